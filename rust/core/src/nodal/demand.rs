//! What the loads, the generation and the new units draw, in each lane.

use pulp::Simd;

use super::circuit::Circuit;
use super::exponentiation::raised;
use super::phasors::Phasors;
use super::profile::Profile;
use super::tables::{Pair, Unit};
use crate::lanes::Lanes;

/// The loads, the generation and the new units of one power flow.
#[derive(Debug, Clone, Copy)]
pub(super) struct OperatingCondition<'a> {
    /// Without a profile, the powers are the circuit's own and `step` is not used. The conditions
    /// that are solved together have the same profile.
    pub profile: Option<&'a Profile<'a>>,
    pub step: usize,
    pub plan: &'a [Unit],
    pub load_factor: f64,
}

impl<'a> OperatingCondition<'a> {
    pub fn of(plan: &'a [Unit], load_factor: f64) -> Self {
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

    /// The MW that a load draws at ρ = |u|² beyond those at its rated voltage, at a load factor of 1.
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

impl Circuit {
    /// The numbers of the connections that have any power, in the base case or in a profile.
    pub(super) fn loaded_in<'a>(&'a self, profile: Option<&'a Profile>) -> &'a [usize] {
        profile.map_or(&self.loaded, |profile| &profile.loaded)
    }

    /// Returns the loaded connections, and then those of each lane's units. There is one condition
    /// for each lane.
    #[inline(always)]
    pub(super) fn demands<S: Simd>(
        &self,
        simd: S,
        conditions: &[OperatingCondition],
    ) -> Vec<Demand<S>> {
        let (none, profile) = ([Lanes::splat(simd, 0.0); 2], conditions[0].profile);
        let unit_count: usize = conditions.iter().map(|condition| condition.plan.len()).sum();
        let mut demands = Vec::with_capacity(self.loaded_in(profile).len() + 3 * unit_count);
        for &number in self.loaded_in(profile) {
            let connection = &self.tables.connections[number];
            let [p, q] = if profile.is_some() { [0.0; 2] } else { self.base_powers[number] };
            demands.push(Demand {
                nodes: connection.nodes,
                kappa: [0.5 * connection.exponents[0] - 1.0, 0.5 * connection.exponents[1] - 1.0],
                load_rated_pu: connection.is_load.then_some(connection.rated_pu),
                power: [Lanes::splat(simd, p), Lanes::splat(simd, q)],
            });
        }
        if let Some(profile) = profile {
            profile.add_powers(simd, conditions.iter().map(|each| each.step), &mut demands);
        }
        let most_units = conditions.iter().map(|condition| condition.plan.len()).max();
        for number in 0..most_units.unwrap_or(0) {
            // Lanes share a connection only for units of the same number, so that each lane adds
            // up its currents in the same order whatever the others hold.
            let first = demands.len();
            for (lane, condition) in conditions.iter().enumerate() {
                let Some(unit) = condition.plan.get(number) else { continue };
                let connections = &self.tables.buses[unit.bus].unit_connections;
                let known =
                    demands[first..].iter().position(|d| Some(&d.nodes) == connections.first());
                let start = first + known.unwrap_or(demands.len() - first);
                demands.extend(connections.iter().filter(|_| known.is_none()).map(|&nodes| {
                    Demand { nodes, kappa: [-1.0; 2], load_rated_pu: None, power: none }
                }));
                for demand in &mut demands[start..start + connections.len()] {
                    demand.power[0].set(lane, -unit.p_mw / connections.len() as f64);
                    demand.power[1].set(lane, -unit.q_mvar / connections.len() as f64);
                }
            }
        }
        demands
    }
}
