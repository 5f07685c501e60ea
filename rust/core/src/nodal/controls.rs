//! Lets the regulators and the switched capacitors settle, as a static solution of OpenDSS does.
//!
//! 1. Each control reads the present solution, and may ask for an action, which has a delay.
//! 2. The actions with the shortest delay are taken.
//! 3. The power flow is solved again, and this repeats until no control asks for anything.
//!
//! Controls *hunt* if they come back to a state that they have been in, since they would then go
//! round for ever. They are stopped in that state, and are reported as unsettled.

use super::flow::COARSE_TOLERANCE;
use super::system::System;
use super::tables::{Admittance, CircuitTables};
use super::{Phasor, at};

/// Controls that have neither settled nor repeated a state after this many rounds count as hunting.
const MOST_ROUNDS: usize = 2000;
/// Two taps that differ by less than this are the same, but for rounding.
const SAME_TAP: f64 = 1e-9;

/// Where one control stands.
#[derive(Debug, Clone, Copy)]
pub enum ControlState {
    Regulator {
        tap: f64,
        /// Whether it uses its settings for reverse flow.
        is_reversed: bool,
    },
    Capacitor {
        closed_steps: usize,
        /// Whether it has switched off since the base case, and so must discharge before it closes.
        has_opened: bool,
    },
}

impl ControlState {
    /// The tap of a regulator, or the number of closed steps of a capacitor.
    pub fn position(self) -> f64 {
        match self {
            Self::Regulator { tap, .. } => tap,
            Self::Capacitor { closed_steps, .. } => closed_steps as f64,
        }
    }

    fn is_same_as(self, other: Self) -> bool {
        let flag = |state| match state {
            Self::Regulator { is_reversed, .. } => is_reversed,
            Self::Capacitor { has_opened, .. } => has_opened,
        };
        (self.position() - other.position()).abs() < SAME_TAP && flag(self) == flag(other)
    }
}

/// What a control asks for.
#[derive(Debug, Clone, Copy)]
pub(super) struct Action {
    pub delay_s: f64,
    pub change: Change,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Change {
    MoveTap(f64),
    Reverse,
    CloseStep,
    OpenStep,
}

impl Change {
    fn apply_to(self, state: &mut ControlState) {
        use ControlState::{Capacitor, Regulator};
        match (self, state) {
            (Self::MoveTap(to), Regulator { tap, .. }) => *tap = to,
            (Self::Reverse, Regulator { is_reversed, .. }) => *is_reversed = !*is_reversed,
            (Self::CloseStep, Capacitor { closed_steps, .. }) => *closed_steps += 1,
            (Self::OpenStep, Capacitor { closed_steps, has_opened }) => {
                *closed_steps -= 1;
                *has_opened |= *closed_steps == 0;
            }
            _ => {}
        }
    }
}

impl CircuitTables {
    /// The states of the base case. Controls are numbered in this order: the regulators, and then
    /// the capacitors.
    fn base_states(&self) -> impl Iterator<Item = ControlState> {
        let regulators = self.regulators.iter().map(|regulator| ControlState::Regulator {
            tap: regulator.tap,
            is_reversed: regulator.reverse.is_some_and(|reverse| reverse.is_reversed),
        });
        regulators.chain(self.capacitors.iter().map(|capacitor| ControlState::Capacitor {
            closed_steps: capacitor.closed_steps,
            has_opened: false,
        }))
    }
}

impl System<'_> {
    /// Runs the controls until they settle or hunt, and sets `hunting`. Returns false if an action
    /// leaves the circuit without a solution.
    pub fn settle_controls(&mut self) -> bool {
        let mut history: Vec<Vec<ControlState>> = Vec::new();
        loop {
            let actions = self.wanted_actions();
            let soonest = actions.iter().map(|(_, action)| action.delay_s).reduce(f64::min);
            let Some(soonest) = soonest else { return true };
            let is_now = |past: &Vec<ControlState>| {
                past.iter().zip(&self.controls).all(|(past, now)| past.is_same_as(*now))
            };
            let has_run_out = history.len() >= MOST_ROUNDS;
            if let Some(first) = history.iter().position(is_now).or(has_run_out.then_some(0)) {
                let has_moved = |&control: &usize| {
                    let now = self.controls[control];
                    history[first..].iter().any(|past| !past[control].is_same_as(now))
                };
                self.hunting = (0..self.controls.len()).filter(has_moved).collect();
                return true;
            }
            history.push(self.controls.clone());
            for (control, action) in actions.into_iter().filter(|(_, a)| a.delay_s == soonest) {
                action.change.apply_to(&mut self.controls[control]);
            }
            self.apply_controls();
            if !self.newton(COARSE_TOLERANCE) {
                return false;
            }
        }
    }

    /// Every action that a control asks for, with the number of that control.
    fn wanted_actions(&self) -> Vec<(usize, Action)> {
        let CircuitTables { regulators, capacitors, .. } = &self.circuit.tables;
        let of_control = |(control, &state): (usize, &ControlState)| {
            let actions = match state {
                ControlState::Regulator { tap, is_reversed } => {
                    self.regulator_actions(control, tap, is_reversed)
                }
                ControlState::Capacitor { closed_steps, has_opened } => {
                    let capacitor = &capacitors[control - regulators.len()];
                    [self.capacitor_action(capacitor, closed_steps, has_opened), None]
                }
            };
            actions.into_iter().flatten().map(move |action| (control, action))
        };
        self.controls.iter().enumerate().flat_map(of_control).collect()
    }

    /// Puts every control back to where it is in the base case.
    pub fn reset_controls(&mut self) {
        self.controls.clear();
        self.controls.extend(self.circuit.tables.base_states());
        self.hunting.clear();
        self.apply_controls();
    }

    /// Rebuilds the parts of Y that depend on the controls' states.
    fn apply_controls(&mut self) {
        self.tapped.fill(0.0);
        for (edge, entry) in &self.circuit.tapped {
            let value = self.at_its_tap(entry);
            self.circuit.edges[*edge].add(&mut self.tapped, entry, value);
        }
        let CircuitTables { regulators, capacitors, .. } = &self.circuit.tables;
        self.switched_shunts.clear();
        for (capacitor, state) in capacitors.iter().zip(&self.controls[regulators.len()..]) {
            self.switched_shunts.extend(&capacitor.admittances[state.position() as usize]);
        }
    }

    /// The part of the current into an entry's row that this entry of Y carries.
    pub fn current_of(&self, entry: &Admittance) -> Phasor {
        self.at_its_tap(entry) * at(&self.v, entry.column)
    }

    /// Returns the value of an entry of Y at the present tap of its regulator.
    fn at_its_tap(&self, entry: &Admittance) -> Phasor {
        let Some(number) = entry.regulator else { return entry.value };
        let tapped_bus = self.circuit.tables.regulators[number].tapped_bus;
        let tapped = [entry.row, entry.column].map(|node| self.circuit.bus_of[node] == tapped_bus);
        let tap = self.controls[number].position();
        entry.value / tap.powi(i32::from(tapped[0]) + i32::from(tapped[1]))
    }
}
