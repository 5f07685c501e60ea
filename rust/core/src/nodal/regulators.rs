//! Tap changers, which settle as they do in a static solution of OpenDSS.
//!
//! 1. Each regulator that is outside its band, or above its voltage limit, works out its next tap.
//! 2. Of those regulators, the ones with the shortest delay move.
//! 3. The power flow is solved again, and this repeats until no regulator moves.

use super::flow::COARSE_TOLERANCE;
use super::system::System;
use super::tables::Admittance;
use super::{Phasor, across, at, magnitude};

/// Regulators that still hunt after this many moves stay where they are.
const MOST_MOVES: usize = 40;
/// A move goes this fraction of the way to the set point, and at least one tap step.
const MOVE_SHARE: f64 = 0.7;

impl System<'_> {
    /// Moves the taps until they settle. Returns false if a move leaves the circuit without a
    /// solution.
    pub fn settle_taps(&mut self) -> bool {
        let regulators = &self.circuit.tables.regulators;
        for _ in 0..MOST_MOVES {
            let moves: Vec<(usize, f64)> =
                (0..regulators.len()).filter_map(|k| Some((k, self.next_tap(k)?))).collect();
            let soonest = moves.iter().map(|&(k, _)| regulators[k].delay_s).reduce(f64::min);
            let Some(soonest) = soonest else { break };
            for (k, tap) in moves.into_iter().filter(|&(k, _)| regulators[k].delay_s == soonest) {
                self.taps[k] = tap;
            }
            self.apply_taps();
            if !self.newton(COARSE_TOLERANCE) {
                return false;
            }
        }
        true
    }

    /// Returns the tap to which a regulator would move next, or `None` if it stays.
    fn next_tap(&self, number: usize) -> Option<f64> {
        let (regulator, tap) = (&self.circuit.tables.regulators[number], self.taps[number]);
        let [lowest, highest, tap_step] = regulator.taps;
        let current: Phasor = (self.circuit.tapped.iter())
            .filter(|(_, entry)| {
                entry.regulator == Some(number) && entry.row == regulator.winding[0]
            })
            .map(|(_, entry)| self.at_its_tap(entry) * at(&self.v, entry.column))
            .sum();
        let sensed_pu =
            magnitude(across(&self.v, regulator.sensed) + regulator.compensation * current);
        let room_pu = regulator.limit_pu - magnitude(across(&self.v, regulator.winding));
        let boost_pu = if room_pu < 0.0 { room_pu } else { regulator.set_pu - sensed_pu };
        let tap_steps = (boost_pu * regulator.tap_per_pu / tap_step).round_ties_even();
        if tap_steps == 0.0 || (room_pu >= 0.0 && boost_pu.abs() <= 0.5 * regulator.band_pu) {
            return None;
        }
        let taken = (MOVE_SHARE * tap_steps.abs()).floor().max(1.0).min(regulator.most_tap_steps);
        let next = (tap + taken.copysign(tap_steps) * tap_step).max(lowest).min(highest);
        (taken > 0.0 && (next - tap) * tap_steps > 1e-6 * tap_step).then_some(next)
    }

    pub fn reset_taps(&mut self) {
        let regulators = &self.circuit.tables.regulators;
        self.taps.iter_mut().zip(regulators).for_each(|(tap, regulator)| *tap = regulator.tap);
        self.apply_taps();
    }

    /// Rebuilds the blocks of the edges that have a regulator, from the present taps.
    pub fn apply_taps(&mut self) {
        self.tapped.fill(0.0);
        for (edge, entry) in &self.circuit.tapped {
            let value = self.at_its_tap(entry);
            self.circuit.edges[*edge].add(&mut self.tapped, entry, value);
        }
    }

    /// Returns the value of an entry of Y at the present tap of its regulator.
    fn at_its_tap(&self, entry: &Admittance) -> Phasor {
        let Some(number) = entry.regulator else { return entry.value };
        let tapped_bus = self.circuit.tables.regulators[number].tapped_bus;
        let tapped = [entry.row, entry.column].map(|node| self.circuit.bus_of[node] == tapped_bus);
        entry.value / self.taps[number].powi(i32::from(tapped[0]) + i32::from(tapped[1]))
    }
}
