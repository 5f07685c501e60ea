//! Lets the regulators and the switched capacitors settle, as a static solution of OpenDSS does.
//!
//! 1. Each control reads the present solution, and may ask for an action, which has a delay.
//! 2. The actions with the shortest delay are taken.
//! 3. The power flow is solved again, and this repeats until no control asks for anything.
//!
//! Controls *hunt* if they come back to a state that they have been in, since they would then go
//! round for ever. They are stopped in that state, and are reported as unsettled.
//!
//! A round needs no exact solution. It is enough that the controls would act alike anywhere within
//! the solution's error, so the outcome does not depend on how the solution was found.

use pulp::Simd;

use super::Phasor;
use super::circuit::Circuit;
use super::phasors::Phasors;
use super::tables::{CircuitTables, Pair};
use crate::lanes::Lanes;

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
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Action {
    pub delay_s: f64,
    pub change: Change,
}

#[derive(Debug, Clone, Copy, PartialEq)]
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
    pub(super) fn base_states(&self) -> impl Iterator<Item = ControlState> {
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

/// The solution in one lane.
#[derive(Clone, Copy)]
pub(super) struct Solution<'a, S: Simd> {
    pub v: &'a [Lanes<S>],
    /// The current into each terminal of `Currents::of_controls`.
    pub sensed: &'a [Phasors<S>],
    pub lane: usize,
}

/// A solution as the controls see it.
pub(super) struct Sensor<'a, S: Simd> {
    pub circuit: &'a Circuit,
    solution: Solution<'a, S>,
    states: &'a [ControlState],
    /// A relative error that is put into every reading.
    bias: f64,
}

impl<S: Simd> Sensor<'_, S> {
    pub fn across(&self, nodes: Pair) -> Phasor {
        let Solution { v, lane, .. } = self.solution;
        let [plus, minus] =
            nodes.map(|node| Phasor::new(v[2 * node].get(lane), v[2 * node + 1].get(lane)));
        (plus - minus) * (1.0 + self.bias)
    }

    /// The node and the current of each terminal that a control senses, if `is_wanted` holds of that
    /// node. The bias also turns a current, since its P and its Q are each uncertain by a fraction of
    /// the whole.
    pub fn currents(
        &self,
        control: usize,
        is_wanted: impl Fn(usize) -> bool,
    ) -> impl Iterator<Item = (usize, Phasor)> {
        let (Solution { sensed, lane, .. }, all) = (self.solution, &self.circuit.currents);
        let (places, error) =
            (all.of_control[control].clone(), Phasor::new(1.0 + self.bias, 2.0 * self.bias));
        (all.of_controls[places.clone()].iter().zip(&sensed[places]))
            .filter(move |(terminal, _)| is_wanted(terminal.node))
            .map(move |(terminal, current)| (terminal.node, current.get(lane) * error))
    }

    /// The total MVA into those terminals.
    pub fn mva_into(&self, control: usize, is_wanted: impl Fn(usize) -> bool) -> Phasor {
        let v = |node: usize| self.across([node, self.circuit.ground()]);
        self.currents(control, is_wanted).map(|(node, current)| v(node) * current.conj()).sum()
    }

    /// Lists every action that a control asks for, with the number of that control.
    fn list_actions(&self, actions: &mut Vec<(usize, Action)>) {
        actions.clear();
        for (control, &state) in self.states.iter().enumerate() {
            let wanted = match state {
                ControlState::Regulator { tap, is_reversed } => {
                    self.regulator_actions(control, tap, is_reversed)
                }
                ControlState::Capacitor { closed_steps, has_opened } => {
                    [self.capacitor_action(control, closed_steps, has_opened), None]
                }
            };
            actions.extend(wanted.into_iter().flatten().map(|action| (control, action)));
        }
    }
}

/// Adds a word to a hash. The factor is 2⁶⁴ divided by the golden ratio, which spreads the bits.
fn mixed(hash: u64, word: u64) -> u64 {
    (hash.rotate_left(29) ^ word).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

/// How a round of the controls ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Round {
    /// Nothing moves any more, or the controls hunt and have been stopped.
    Settled,
    /// Some controls have moved, so the power flow must be solved again.
    Moved,
    /// A control is so near a threshold that it needs a more exact solution.
    Undecided,
}

/// The controls of one power flow, on their way from the base case to where they settle.
#[derive(Debug, Clone, Default)]
pub(super) struct Controls {
    /// The state of each regulator, and then of each capacitor.
    pub states: Vec<ControlState>,
    /// The numbers of the controls that did not settle.
    pub hunting: Vec<usize>,
    /// A hash of all moves so far, and 0 if there has been none.
    route: u64,
    /// The states before each earlier round, one round after another.
    history: Vec<ControlState>,
    /// What the controls ask for with readings that are too high, and with those that are too low.
    actions: [Vec<(usize, Action)>; 2],
}

impl Controls {
    /// Puts every control back to where it is in the base case.
    pub fn reset(&mut self, tables: &CircuitTables) {
        self.states.clear();
        self.states.extend(tables.base_states());
        self.hunting.clear();
        self.history.clear();
        self.route = 0;
    }

    /// The `control_route` of [`crate::EXTREMES`], with as many bits as a float holds exactly.
    pub fn route(&self) -> f64 {
        (self.route >> (u64::BITS - f64::MANTISSA_DIGITS)) as f64
    }

    /// Lets the controls act once. The relative error of the solution is at most
    /// `error`. With an error of 0, the round is never undecided.
    pub fn act(&mut self, circuit: &Circuit, solution: Solution<impl Simd>, error: f64) -> Round {
        let sensor = |bias: f64| Sensor { circuit, solution, states: &self.states, bias };
        let [if_high, if_low] = &mut self.actions;
        sensor(error).list_actions(if_high);
        sensor(-error).list_actions(if_low);
        if if_high != if_low {
            return Round::Undecided;
        }
        let soonest = if_high.iter().map(|(_, action)| action.delay_s).reduce(f64::min);
        if soonest.is_none() || self.finds_hunting() {
            return Round::Settled;
        }
        self.history.extend(&self.states);
        for &(control, action) in &self.actions[0] {
            if Some(action.delay_s) == soonest {
                action.change.apply_to(&mut self.states[control]);
                self.route = mixed(self.route, (self.history.len() + control) as u64);
                self.route = mixed(self.route, self.states[control].position().to_bits());
            }
        }
        Round::Moved
    }

    /// Returns whether the controls have been in their present state before. If so, it lists those
    /// that have moved since then.
    fn finds_hunting(&mut self) -> bool {
        let rounds = self.history.chunks(self.states.len());
        let is_now = |past: &[ControlState]| {
            past.iter().zip(&self.states).all(|(past, now)| past.is_same_as(*now))
        };
        let has_run_out = rounds.len() >= MOST_ROUNDS;
        let Some(first) = rounds.clone().position(is_now).or(has_run_out.then_some(0)) else {
            return false;
        };
        let has_moved = |&control: &usize| {
            rounds.clone().skip(first).any(|past| !past[control].is_same_as(self.states[control]))
        };
        self.hunting = (0..self.states.len()).filter(has_moved).collect();
        true
    }
}
