//! The powers of the connections at the time steps of a profile.
//!
//! They are computed when a step enters a lane, so no table by step and connection is held.

use pulp::Simd;

use super::circuit::Circuit;
use super::demand::Demand;
use super::tables::LoadConnection;
use super::units::Unit;
use crate::error::require;
use crate::lanes::Lanes;
use crate::profile::FactorTable;
use crate::{Error, Factors};

/// A part of a connection's power: at each step, (`p_mw`, `q_mvar`) times the factor in one column.
/// It is what a load draws, or a generator supplies, at its rated voltage.
#[derive(Debug, Clone, Copy)]
pub struct ProfiledPower {
    pub connection: usize,
    pub column: usize,
    pub p_mw: f64,
    pub q_mvar: f64,
}

/// What one of the circuit's own units has available: (`p_mw`, `q_mvar`), each times the factor in
/// its own column.
#[derive(Debug, Clone, Copy)]
pub struct ProfiledUnit {
    pub columns: [usize; 2],
    pub p_mw: f64,
    pub q_mvar: f64,
}

/// Time steps, at which its powers replace the circuit's own loads and generation.
#[derive(Debug)]
pub struct Profile<'a> {
    circuit: &'a Circuit,
    factors: FactorTable<'a>,
    /// The numbers of the connections that have any power, in the base case or at any step.
    pub(super) loaded: Vec<usize>,
    /// For each part: its place in `loaded`, its column, and the MW and Mvar that it draws at 1 pu.
    parts: Vec<(usize, usize, [f64; 2])>,
    units: &'a [ProfiledUnit],
    /// By column, the load and the generation at a factor of 1, weighted as in `references`.
    net_load: [Vec<f64>; 2],
    base_generation: f64,
}

impl Circuit {
    /// Checks a profile against this circuit. `units` has an entry for each of its own units.
    pub fn profile<'a>(
        &'a self,
        tables: &'a [Factors<'a>],
        powers: &[ProfiledPower],
        units: &'a [ProfiledUnit],
    ) -> Result<Profile<'a>, Error> {
        let (factors, connections) = (FactorTable::new(tables)?, &self.tables.connections);
        let is_known = |power: &ProfiledPower| {
            power.connection < connections.len() && power.column < factors.columns()
        };
        require(powers.iter().all(is_known), "a power names no connection or no column")?;
        let is_finite = |power: &ProfiledPower| (power.p_mw + power.q_mvar).is_finite();
        require(powers.iter().all(is_finite), "the powers must be finite")?;
        let fits = |unit: &ProfiledUnit| {
            unit.columns.iter().all(|&column| column < factors.columns())
                && (unit.p_mw + unit.q_mvar).is_finite()
        };
        let is_whole = units.len() == self.tables.units.len() && units.iter().all(fits);
        require(is_whole, "give each existing unit its columns and a finite power")?;
        let mut loaded: Vec<usize> =
            powers.iter().map(|power| self.numbering.own_connection[power.connection]).collect();
        loaded.extend(&self.loaded);
        loaded.sort();
        loaded.dedup();
        let (mut parts, mut net_load) = (Vec::new(), [0; 2].map(|_| vec![0.0; factors.columns()]));
        for &ProfiledPower { connection, column, p_mw, q_mvar } in powers {
            let connection = self.numbering.own_connection[connection];
            let place = loaded.partition_point(|&number| number < connection);
            parts.push((place, column, connections[connection].drawn_at_one_pu([p_mw, q_mvar])));
            let LoadConnection { nodes, is_load, .. } = connections[connection];
            net_load[usize::from(!is_load)][column] +=
                p_mw * self.load_weights[self.bus_of[nodes[0]]];
        }
        for (unit, own) in units.iter().zip(&self.tables.units) {
            let expected_mw = Unit { p_mw: unit.p_mw, ..own.as_unit() }.expected_mw();
            net_load[1][unit.columns[0]] += expected_mw * self.load_weights[own.bus];
        }
        parts.sort_by_key(|&(place, ..)| place);
        let buses = self.tables.buses.iter().zip(&self.load_weights);
        let base_generation = buses.map(|(bus, weight)| bus.powers[2] * weight).sum();
        Ok(Profile { circuit: self, factors, loaded, parts, units, net_load, base_generation })
    }
}

impl Profile<'_> {
    /// Whether it is a profile of this circuit, and has this step.
    pub(super) fn has_step(&self, circuit: &Circuit, step: usize) -> bool {
        std::ptr::eq(self.circuit, circuit) && step < self.factors.steps()
    }

    /// The load at a step, and the generation beyond the base case's, as `references` counts them.
    pub(super) fn net_load(&self, step: usize) -> [f64; 2] {
        let [load, generation] = [0, 1].map(|k| self.factors.weighted_sum(step, &self.net_load[k]));
        [load, generation - self.base_generation]
    }

    /// By column, the factor of one step in each lane.
    #[inline(always)]
    pub(super) fn factors_at<S: Simd>(
        &self,
        simd: S,
        steps: impl Iterator<Item = usize>,
    ) -> Vec<Lanes<S>> {
        let mut factors = vec![Lanes::splat(simd, 0.0); self.factors.columns()];
        for (lane, step) in steps.enumerate() {
            self.factors.put_row(step, lane, &mut factors);
        }
        factors
    }

    /// The MW and Mvar that the circuit's own unit with this number has available at these factors.
    #[inline(always)]
    pub(super) fn unit_power<S: Simd>(&self, number: usize, factors: &[Lanes<S>]) -> [Lanes<S>; 2] {
        let ProfiledUnit { columns: [of_p, of_q], p_mw, q_mvar } = self.units[number];
        [factors[of_p] * factors[of_p].like(p_mw), factors[of_q] * factors[of_q].like(q_mvar)]
    }

    /// Adds the powers at these factors to the demands of the `loaded` connections.
    #[inline(always)]
    pub(super) fn add_powers<S: Simd>(&self, factors: &[Lanes<S>], demands: &mut [Demand<S>]) {
        for &(place, column, [p_mw, q_mvar]) in &self.parts {
            let ([p, q], factor) = (&mut demands[place].power, factors[column]);
            (*p, *q) = (factor.mul_add(p.like(p_mw), *p), factor.mul_add(q.like(q_mvar), *q));
        }
    }
}
