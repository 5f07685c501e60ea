//! The factors that many power flows share.
//!
//! A *reference* is a factorised Jacobian. The circuit keeps one for each level of load, without
//! any unit and with the controls as in the base case. Each is made when it is first needed.
//! `lane_flow` also makes some of its own, which are not kept.
//!
//! Cases that are solved together use the level nearest to the middle case's *net load*. That is
//! its load less any generation beyond the base case's, divided by the base case's load. A large
//! unit makes it negative. Each MW is weighted by the square of the change in its bus's voltage
//! from no load to the base case, so a unit at the source counts for nothing.

use std::ops::RangeInclusive;
use std::sync::OnceLock;

use pulp::Scalar;

use super::circuit::Circuit;
use super::demand::OperatingCondition;
use super::factors::Factors;
use super::flow::{NewtonFlow, Retries};
use super::system::{Stability, System};
use super::units::Unit;
use crate::lanes::Lanes;

/// Levels are this fraction of the base case's load apart.
const LEVEL_SPACING: f64 = 0.125;
const LEVELS: RangeInclusive<i32> = -32..=64;

#[derive(Debug)]
pub(super) struct Reference {
    /// `None` for one that the circuit does not keep.
    pub level: Option<i32>,
    /// The tap of each regulator, and then the closed steps of each capacitor.
    pub positions: Vec<f64>,
    /// Its solution, from which the power flows start.
    pub v: Vec<f64>,
    numbers: Vec<f64>,
    /// The slope K of each of its connections, by column.
    pub slopes: Vec<[f64; 4]>,
}

/// The reference of each level. It is `None` if the circuit has no solution there.
#[derive(Debug)]
pub(super) struct References(Vec<OnceLock<Option<Reference>>>);

impl Default for References {
    fn default() -> Self {
        Self(LEVELS.map(|_| OnceLock::new()).collect())
    }
}

impl Circuit {
    /// By bus, how much one MW there adds to the net load.
    pub(super) fn net_load_weights(&self, no_load_v: &[f64], base_v: &[f64]) -> Vec<f64> {
        let mut weights = vec![0.0; self.bus_count()];
        for (place, (no_load, base)) in no_load_v.iter().zip(base_v).enumerate() {
            if let Some(&bus) = self.bus_of.get(place / 2) {
                weights[bus] += (no_load - base).powi(2) / self.tables.buses[bus].node_count as f64;
            }
        }
        let loads_mw = self.tables.buses.iter().map(|bus| bus.powers[0].abs());
        let base_load: f64 = loads_mw.zip(&weights).map(|(load_mw, weight)| load_mw * weight).sum();
        weights.iter().map(|weight| weight / base_load.max(f64::MIN_POSITIVE)).collect()
    }

    /// Returns the level nearest to a condition's net load.
    pub(super) fn level_of(&self, condition: OperatingCondition) -> i32 {
        let weighted_mw = |unit: &Unit| self.load_weights[unit.bus] * unit.expected_mw();
        let [load, more_generation] = match condition.profile {
            Some(profile) => profile.net_load(condition.step),
            None => [1.0, self.tables.units.iter().map(|own| weighted_mw(&own.as_unit())).sum()],
        };
        let of_units = condition.plan.iter().map(weighted_mw);
        let net_load = load * condition.load_factor - more_generation - of_units.sum::<f64>();
        ((net_load / LEVEL_SPACING).round() as i32).clamp(*LEVELS.start(), *LEVELS.end())
    }

    /// A sort key that brings together the conditions that converge well with the same factors:
    /// those with their largest unit in the same part of the feeder, and with a similar net load.
    pub(super) fn likeness(&self, condition: OperatingCondition) -> (Option<usize>, i32) {
        let largest = condition.plan.iter().max_by(|a, b| a.p_mw.total_cmp(&b.p_mw));
        // Groups are numbered along the feeder.
        (largest.map(|unit| self.groups.of_bus[unit.bus].start), self.level_of(condition))
    }

    /// Returns the reference for conditions that are solved together, which is that of the middle
    /// one. If its level has no solution, it is the nearest towards no load that has one.
    pub(super) fn reference(&self, conditions: &[OperatingCondition]) -> Option<&Reference> {
        let middle = self.level_of(conditions[conditions.len() / 2]);
        (0..=middle.abs()).rev().map(|size| size * middle.signum()).find_map(|level| {
            let cell = &self.references.0[(level - LEVELS.start()) as usize];
            cell.get_or_init(|| self.factorised_at(level)).as_ref()
        })
    }

    fn factorised_at(&self, level: i32) -> Option<Reference> {
        let (mut flow, load_factor) = (NewtonFlow::new(self), f64::from(level) * LEVEL_SPACING);
        flow.reach_without_units(self.base.as_ref()?, load_factor, Retries::Few).then_some(())?;
        flow.system.fill_in_voltages();
        Some(Reference { level: Some(level), ..Reference::of(&mut flow.system)? })
    }
}

impl Reference {
    pub fn factors<'a>(&'a self, circuit: &'a Circuit) -> Factors<'a, f64> {
        Factors { pattern: &circuit.pattern, numbers: &self.numbers }
    }

    /// Factorises a system at its present point. Returns `None` if that is not a stable one.
    pub fn of(system: &mut System<Scalar>) -> Option<Self> {
        system.linearise();
        let signs = system.factorise();
        (system.stability(signs, 0) >= Stability::Fragile).then_some(())?;
        let slopes = system.connections.iter().map(|each| {
            let [by_re, by_im] = each.slope.map(|column| column.get(0));
            [by_re.re, by_re.im, by_im.re, by_im.im]
        });
        let plain = |values: &[Lanes<Scalar>]| values.iter().map(|value| value.get(0)).collect();
        Some(Self {
            level: None,
            positions: plain(&system.state.positions),
            v: plain(&system.state.v),
            numbers: plain(system.factors().numbers),
            slopes: slopes.collect(),
        })
    }
}
