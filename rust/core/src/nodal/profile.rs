//! The powers of the connections at the time steps of a profile.
//!
//! They are computed when a step enters a lane, so no table by step and connection is held.

use pulp::Simd;

use super::circuit::Circuit;
use super::demand::Demand;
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

/// Time steps, at which its powers replace the circuit's own loads and generation.
#[derive(Debug)]
pub struct Profile<'a> {
    factors: FactorTable<'a>,
    /// The numbers of the connections that have any power, in the base case or at any step.
    pub(super) loaded: Vec<usize>,
    /// For each part: its place in `loaded`, its column, and the MW and Mvar that it draws at 1 pu.
    parts: Vec<(usize, usize, [f64; 2])>,
    /// By column, the load that follows it, as a fraction of the base case's whole load.
    load_shares: Vec<f64>,
}

impl Circuit {
    /// Checks a profile against this circuit.
    pub fn profile<'a>(
        &self,
        tables: &'a [Factors<'a>],
        powers: &[ProfiledPower],
    ) -> Result<Profile<'a>, Error> {
        let (factors, connections) = (FactorTable::new(tables)?, &self.tables.connections);
        let is_known = |power: &ProfiledPower| {
            power.connection < connections.len() && power.column < factors.columns()
        };
        require(powers.iter().all(is_known), "a power names no connection or no column")?;
        let mut loaded: Vec<usize> = powers.iter().map(|power| power.connection).collect();
        loaded.extend(&self.loaded);
        loaded.sort();
        loaded.dedup();
        let base_mw: f64 = self.tables.buses.iter().map(|bus| bus.powers[0].abs()).sum();
        let (mut parts, mut load_shares) = (Vec::new(), vec![0.0; factors.columns()]);
        for &ProfiledPower { connection, column, p_mw, q_mvar } in powers {
            let place = loaded.partition_point(|&number| number < connection);
            parts.push((place, column, connections[connection].drawn_at_one_pu([p_mw, q_mvar])));
            if connections[connection].is_load {
                load_shares[column] += p_mw / base_mw;
            }
        }
        Ok(Profile { factors, loaded, parts, load_shares })
    }
}

impl Profile<'_> {
    pub(super) fn has_step(&self, step: usize) -> bool {
        step < self.factors.steps()
    }

    /// The total MW of the loads at a step, as a multiple of the base case's.
    pub(super) fn relative_load(&self, step: usize) -> f64 {
        self.factors.row(step).zip(&self.load_shares).map(|(factor, share)| factor * share).sum()
    }

    /// Adds the powers of one step in each lane to the demands of the `loaded` connections.
    #[inline(always)]
    pub(super) fn add_powers<S: Simd>(
        &self,
        simd: S,
        steps: impl Iterator<Item = usize>,
        demands: &mut [Demand<S>],
    ) {
        let mut factors = vec![Lanes::splat(simd, 0.0); self.factors.columns()];
        for (lane, step) in steps.enumerate() {
            self.factors.put_row(step, lane, &mut factors);
        }
        for &(place, column, [p_mw, q_mvar]) in &self.parts {
            let ([p, q], factor) = (&mut demands[place].power, factors[column]);
            (*p, *q) = (factor.mul_add(p.like(p_mw), *p), factor.mul_add(q.like(q_mvar), *q));
        }
    }
}
