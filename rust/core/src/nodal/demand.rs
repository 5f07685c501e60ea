//! What the loads, the generation and the units draw, in each lane.

use pulp::Simd;

use super::circuit::Circuit;
use super::exponentiation::raised;
use super::inverter::{Inverter, Supply};
use super::phasors::Phasors;
use super::profile::Profile;
use super::tables::Pair;
use super::units::{Unit, UnitModel};
use crate::lanes::Lanes;

/// The loads, the generation and the new units of one power flow.
#[derive(Debug, Clone, Copy)]
pub(super) struct OperatingCondition<'a> {
    /// Without a profile, the powers are the circuit's own and `step` is not used. The conditions
    /// that are solved together have the same profile.
    pub profile: Option<&'a Profile<'a>>,
    pub step: usize,
    pub plan: &'a [Unit<'a>],
    pub load_factor: f64,
}

impl<'a> OperatingCondition<'a> {
    pub fn of(plan: &'a [Unit<'a>], load_factor: f64) -> Self {
        Self { profile: None, step: 0, plan, load_factor }
    }
}

/// A connection of a load, a generator or a unit, with its power in each lane.
#[derive(Clone, Copy)]
pub(super) struct Demand<S: Simd> {
    pub nodes: Pair,
    /// Its conductance and its susceptance are proportional to these powers κ of ρ = |u|².
    pub kappa: [f64; 2],
    /// The rated voltage of a load. It is `None` for generation, which does not grow with λ.
    pub load_rated_pu: Option<f64>,
    /// The MW and Mvar that it draws at 1 pu, at a load factor of 1.
    pub power: [Lanes<S>; 2],
}

impl<S: Simd> Demand<S> {
    /// Returns the admittance that draws `power` at a load factor of 1, where ρ = |u|² and
    /// `per_rho` is 1/ρ.
    #[inline(always)]
    pub fn admittance(&self, rho: Lanes<S>, per_rho: Lanes<S>) -> Phasors<S> {
        let ([p, q], [for_p, for_q]) = (self.power, raised(rho, per_rho, self.kappa));
        Phasors { re: p * for_p, im: q.like(0.0) - q * for_q }
    }

    /// The MW that a load draws at ρ = |u|² beyond those at its rated voltage, at a load factor of
    /// 1.
    #[inline(always)]
    pub fn extra_mw(&self, rho: Lanes<S>) -> Lanes<S> {
        let (zero, kappa) = (rho.like(0.0), self.kappa[0]);
        let Some(rated_pu) = self.load_rated_pu.filter(|_| kappa != -1.0) else { return zero };
        let rated = rho.like(rated_pu * rated_pu);
        let at_rated = rated * raised(rated, rho.like(1.0) / rated, [kappa; 2])[0];
        let extra_mw =
            self.power[0] * (rho * raised(rho, rho.like(1.0) / rho, [kappa; 2])[0] - at_rated);
        self.size().if_above(zero, extra_mw, zero)
    }

    /// Positive in the lanes where it has any power. A unit has none in the lanes of other plans.
    #[inline(always)]
    pub fn size(&self) -> Lanes<S> {
        self.power[0].abs() + self.power[1].abs()
    }
}

/// All that draws or supplies power in the flows that are solved together.
#[derive(Clone)]
pub(super) struct Demands<S: Simd> {
    /// The loaded connections, then those of the existing units, and then those of the plans'
    /// units.
    pub connections: Vec<Demand<S>>,
    /// The units with a control, in the same order.
    pub inverters: Vec<Inverter<S>>,
    /// The place of the first connection that belongs to a plan.
    pub first_of_plans: usize,
}

impl Circuit {
    /// The numbers of the connections that have any power, in the base case or in a profile.
    pub(super) fn loaded_in<'a>(&'a self, profile: Option<&'a Profile>) -> &'a [usize] {
        profile.map_or(&self.loaded, |profile| &profile.loaded)
    }

    /// Returns the demands of the loaded connections alone. There is one condition for each lane.
    /// The second result holds the factors of the profile, if there is one.
    #[inline(always)]
    pub(super) fn demands_without_units<S: Simd>(
        &self,
        simd: S,
        conditions: &[OperatingCondition],
    ) -> (Demands<S>, Vec<Lanes<S>>) {
        let profile = conditions[0].profile;
        let of_plans: usize = conditions.iter().map(|condition| condition.plan.len()).sum();
        let (loaded, unit_count) = (self.loaded_in(profile), self.tables.units.len() + of_plans);
        let mut connections = Vec::with_capacity(loaded.len() + 3 * unit_count);
        for &number in loaded {
            let connection = &self.tables.connections[number];
            let [p, q] = if profile.is_some() { [0.0; 2] } else { self.base_powers[number] };
            connections.push(Demand {
                nodes: connection.nodes,
                kappa: [0.5 * connection.exponents[0] - 1.0, 0.5 * connection.exponents[1] - 1.0],
                load_rated_pu: connection.is_load.then_some(connection.rated_pu),
                power: [Lanes::splat(simd, p), Lanes::splat(simd, q)],
            });
        }
        let mut factors = Vec::new();
        if let Some(profile) = profile {
            factors = profile.factors_at(simd, conditions.iter().map(|each| each.step));
            profile.add_powers(&factors, &mut connections);
        }
        (Demands { connections, inverters: Vec::new(), first_of_plans: loaded.len() }, factors)
    }

    /// Returns all demands, with one condition in each lane.
    #[inline(always)]
    pub(super) fn demands<S: Simd>(
        &self,
        simd: S,
        conditions: &[OperatingCondition],
    ) -> Demands<S> {
        let (mut demands, factors) = self.demands_without_units(simd, conditions);
        let (zero, existing) = (Lanes::splat(simd, 0.0), &self.tables.units);
        for (number, unit) in existing.iter().enumerate() {
            let [p_mw, q_mvar] = match conditions[0].profile {
                Some(profile) => profile.unit_power(number, &factors),
                None => [zero.like(unit.p_mw), zero.like(unit.q_mvar)],
            };
            let (size_mw, is_present) = (zero.like(unit.size_mw), zero.like(1.0));
            let rating_mva = zero.like(unit.model.rating_at(unit.size_mw));
            let supply = Supply { p_mw, q_mvar, size_mw, rating_mva, is_present };
            self.connect_unit(&mut demands, number, (unit.bus, &unit.model), supply);
        }
        demands.first_of_plans = demands.connections.len();
        let most_units = conditions.iter().map(|condition| condition.plan.len()).max();
        for number in 0..most_units.unwrap_or(0) {
            // Lanes share a connection only for units of the same number, so that each lane adds
            // up its currents in the same order whatever the others hold.
            let unit_in = |lane: usize| conditions[lane].plan.get(number);
            for first in 0..conditions.len() {
                let Some(unit) = unit_in(first) else { continue };
                let is_alike =
                    |other: &&Unit| other.bus == unit.bus && std::ptr::eq(other.model, unit.model);
                if (0..first).any(|lane| unit_in(lane).filter(is_alike).is_some()) {
                    continue;
                }
                let mut columns = [zero; 5];
                for lane in first..conditions.len() {
                    let Some(own) = unit_in(lane).filter(is_alike) else { continue };
                    let rating_mva = own.model.rating_at(own.size_mw);
                    let values = [own.p_mw, own.q_mvar, own.size_mw, rating_mva, 1.0];
                    columns.iter_mut().zip(values).for_each(|(all, value)| all.set(lane, value));
                }
                let [p_mw, q_mvar, size_mw, rating_mva, is_present] = columns;
                let supply = Supply { p_mw, q_mvar, size_mw, rating_mva, is_present };
                let at = (unit.bus, unit.model);
                self.connect_unit(&mut demands, existing.len() + number, at, supply);
            }
        }
        demands
    }

    /// Appends the connections of the unit with this number, and its inverter if it has a control.
    #[inline(always)]
    fn connect_unit<S: Simd>(
        &self,
        demands: &mut Demands<S>,
        number: usize,
        (bus, model): (usize, &UnitModel),
        supply: Supply<S>,
    ) {
        if let Some(control) = &model.control {
            let places = [number, demands.connections.len()];
            demands.inverters.push(Inverter::new(control, self.site(bus, model), places, supply));
        }
        let minus_count = supply.p_mw.like(-(self.unit_connections(bus, model).count() as f64));
        let power = [supply.p_mw / minus_count, supply.q_mvar / minus_count];
        for nodes in self.unit_connections(bus, model) {
            demands.connections.push(Demand {
                nodes,
                kappa: [-1.0; 2],
                load_rated_pu: None,
                power,
            });
        }
    }
}
