//! What a tap changer does next, by the rules of OpenDSS's RegControl.
//!
//! It moves its tap if the voltage that it senses is outside its band, or if its winding is above
//! its voltage limit. Some also watch the direction of the power, and change over to other settings
//! once it has reversed.

use pulp::Simd;

use super::control_tables::{Regulator, ReverseMode, Setting};
use super::controls::{Action, Change, Sensor};
use super::tables::Pair;
use super::{Phasor, magnitude};

/// A move goes this fraction of the way to the set point, and at least one tap step.
const MOVE_SHARE: f64 = 0.7;

impl<S: Simd> Sensor<'_, S> {
    /// The move of the tap, and the change of direction, that a regulator asks for.
    pub fn regulator_actions(
        &self,
        number: usize,
        tap: f64,
        is_reversed: bool,
    ) -> [Option<Action>; 2] {
        let regulator = &self.circuit.tables.regulators[number];
        if regulator.most_tap_steps == 0.0 {
            return [None; 2];
        }
        let changeover = regulator.reverse.and_then(|reverse| {
            let forward_mw = self.forward_mw(number);
            let against_mw = if is_reversed { forward_mw } else { -forward_mw };
            (against_mw > reverse.threshold_mw)
                .then_some(Action { delay_s: reverse.delay_s, change: Change::Reverse })
        });
        let (wanted, delay_s) = match regulator.reverse.filter(|_| is_reversed) {
            None => {
                let boost_pu = self.boost_pu(number, regulator.forward, 1.0);
                (boost_pu * regulator.tap_per_pu, regulator.delay_s)
            }
            Some(reverse) => match reverse.mode {
                ReverseMode::Neutral => (1.0 - tap, reverse.neutral_delay_s),
                ReverseMode::Cogeneration => {
                    let boost_pu = self.boost_pu(number, reverse.setting, 1.0);
                    (boost_pu * regulator.tap_per_pu, regulator.delay_s)
                }
                // The other side is at the sensed voltage divided by the tap, so a higher tap
                // lowers it.
                ReverseMode::OtherSide => {
                    let boost_pu = self.boost_pu(number, reverse.setting, tap);
                    (-boost_pu * regulator.tap_per_pu.abs(), regulator.delay_s)
                }
            },
        };
        let next = next_tap(regulator, tap, wanted);
        [next.map(|to| Action { delay_s, change: Change::MoveTap(to) }), changeover]
    }

    /// By how much a regulator wants its voltage to rise, which is 0 within its band. The voltage
    /// that it senses is first divided by `ratio`.
    fn boost_pu(&self, number: usize, setting: Setting, ratio: f64) -> f64 {
        let regulator = &self.circuit.tables.regulators[number];
        let v_pu = |nodes: Pair| magnitude(self.across(nodes));
        let (sensed, winding) = match regulator.pick.among(&regulator.phases, v_pu) {
            Some(phase) => (phase, phase),
            None => (regulator.sensed, regulator.winding),
        };
        if self.across(winding).norm_sqr() > regulator.limit_pu.powi(2) {
            return regulator.limit_pu - v_pu(winding);
        }
        let into_winding = self.currents(number, |node| node == winding[0]);
        let current: Phasor = into_winding.map(|(_, current)| current).sum();
        let mut sensed_pu = magnitude(self.across(sensed) + setting.compensation * current);
        if setting.z_pu != 0.0 {
            sensed_pu -= setting.z_pu * magnitude(current);
        }
        let boost_pu = setting.set_pu - sensed_pu.abs() / ratio;
        if boost_pu.abs() <= 0.5 * setting.band_pu { 0.0 } else { boost_pu }
    }

    /// The MW that flow out of the winding that a regulator watches.
    fn forward_mw(&self, number: usize) -> f64 {
        let bus_of = &self.circuit.bus_of;
        let bus = bus_of[self.circuit.tables.regulators[number].winding[0]];
        -self.mva_into(number, |node| bus_of[node] == bus).re
    }
}

/// The tap after one move towards a `wanted` change of it, or `None` if the regulator stays.
fn next_tap(regulator: &Regulator, tap: f64, wanted: f64) -> Option<f64> {
    if wanted == 0.0 {
        return None;
    }
    let [lowest, highest, tap_step] = regulator.taps;
    let tap_steps = (wanted / tap_step).round_ties_even();
    let taken = (MOVE_SHARE * tap_steps.abs()).floor().max(1.0).min(regulator.most_tap_steps);
    let next = (tap + taken.copysign(tap_steps) * tap_step).max(lowest).min(highest);
    (taken > 0.0 && (next - tap) * tap_steps > 1e-6 * tap_step).then_some(next)
}
