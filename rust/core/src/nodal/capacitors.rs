//! What a switched capacitor does next, by the rules of OpenDSS's CapControl.
//!
//! It measures one quantity at a terminal of some element, and closes or opens one step of its bank
//! when that passes a setting. A voltage outside its override limits comes first.

use pulp::Simd;

use super::control_tables::{Capacitor, Measured};
use super::controls::{Action, Change, Sensor};
use super::{Phasor, magnitude};

impl<S: Simd> Sensor<'_, S> {
    /// The switching that a capacitor asks for, if any.
    pub fn capacitor_action(
        &self,
        control: usize,
        closed_steps: usize,
        has_opened: bool,
    ) -> Option<Action> {
        let tables = &self.circuit.tables;
        let capacitor = &tables.capacitors[control - tables.regulators.len()];
        if !capacitor.acts {
            return None;
        }
        let (is_off, is_full) = (closed_steps == 0, closed_steps == capacitor.step_count());
        let voltages = capacitor.voltages.iter().map(|&nodes| magnitude(self.across(nodes)));
        let v_pu = capacitor.voltage_pick.of(voltages);
        let [low_pu, high_pu] = capacitor.override_pu;
        let (wants_more, wants_less) = if is_off && v_pu < low_pu {
            (true, false)
        } else if v_pu > high_pu && !is_off {
            (false, true)
        } else {
            self.demand(capacitor, control, v_pu, is_off)
        };
        if wants_less && !is_off {
            Some(Action { delay_s: capacitor.off_delay_s, change: Change::OpenStep })
        } else if wants_more && !is_full {
            let discharge_s = if has_opened { capacitor.dead_time_s } else { 0.0 };
            Some(Action { delay_s: capacitor.on_delay_s + discharge_s, change: Change::CloseStep })
        } else {
            None
        }
    }

    /// Whether the measured quantity is beyond the setting to switch on, and that to switch off.
    fn demand(
        &self,
        capacitor: &Capacitor,
        control: usize,
        v_pu: f64,
        is_off: bool,
    ) -> (bool, bool) {
        let (on, off) = (capacitor.on, capacitor.off);
        let s_mva = || self.mva_into(control, |_| true);
        match capacitor.measured {
            Measured::Voltage => (v_pu < on, v_pu > off),
            Measured::Current => {
                let currents =
                    self.currents(control, |_| true).map(|(_, current)| magnitude(current));
                let i_pu = capacitor.current_pick.of(currents);
                (i_pu > on, i_pu < off)
            }
            Measured::ReactivePower => {
                let s_mva = s_mva();
                (s_mva.im > on, s_mva.im < off)
            }
            Measured::PowerFactor => {
                let s_mva = s_mva();
                let (pf, [first_mvar, further_mvar]) = (rising_pf(s_mva), capacitor.least_mvar);
                (pf < on && s_mva.im > if is_off { first_mvar } else { further_mvar }, pf > off)
            }
        }
    }
}

/// The power factor on a scale that rises as Q falls: lagging from 0 to 1, and leading from 1 to 2.
fn rising_pf(s_mva: Phasor) -> f64 {
    let pf = if s_mva == Phasor::ZERO { 1.0 } else { s_mva.re.abs() / magnitude(s_mva) };
    if s_mva.im < 0.0 { 2.0 - pf } else { pf }
}
