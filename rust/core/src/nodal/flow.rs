//! One power flow, by Newton's method from the base case.
//!
//! 1. Start from the voltages, the controls' states and the powers of the base case.
//! 2. Change the powers to those that are wanted, and solve to a coarse tolerance. If that fails,
//!    go back to the last solution and make the change in increments of half the size.
//! 3. Let the controls settle.
//! 4. Solve to the final tolerance.
//!
//! `solve_quickly` first tries to get through steps 1 to 3 in one lane of `lane_flow`.
//!
//! Updates and tolerances are relative: a change in a connection's voltage, divided by that
//! voltage.

use pulp::Scalar;

use super::circuit::{BaseCase, Circuit};
use super::controls::{Controls, Round, Solution};
use super::demand::{Demands, OperatingCondition};
use super::inverter::Stiffness;
use super::lane_flow::LaneFlow;
use super::phasors::across;
use super::system::{Stability, State, System, larger};
use crate::lanes::Lanes;

/// The error allowed in a result.
pub(super) const FINAL_TOLERANCE: f64 = 1e-12;
/// The error allowed in the solutions on the way to a result.
const COARSE_TOLERANCE: f64 = 3e-6;
/// Newton's method takes over from the shared factors at an error of this size.
const HANDOVER_TOLERANCE: f64 = 1e-5;
/// An update below this is only rounding error.
const ROUNDING: f64 = 1e-11;
/// An update below this is also taken for rounding error if the updates have stopped shrinking.
pub(super) const STALLED: f64 = 1e-8;
/// At the nose itself each iteration only halves the error.
const MOST_ITERATIONS: usize = 50;
/// The factors are reused after an update that is below this, and also less than `FAST_RATIO` times
/// the one before.
const SMALL_UPDATE: f64 = 0.02;
const FAST_RATIO: f64 = 0.08;
/// An update of this size or more counts as divergence.
pub(super) const LARGEST_UPDATE: f64 = 0.9;

/// How many load increments may fail before it is concluded that there is no solution.
#[derive(Debug, Clone, Copy)]
pub(super) enum Retries {
    /// For a search, which has no use for a plan that is close to collapse.
    Few = 4,
    Many = 40,
}

impl Circuit {
    /// Solves the circuit without any power, and from there with its own powers. Returns both
    /// solutions, or the first twice if the second does not exist.
    pub(super) fn solve_base(&self) -> Option<[BaseCase; 2]> {
        let mut flow = NewtonFlow::new(self);
        let none = Demands { connections: Vec::new(), inverters: Vec::new(), first_of_plans: 0 };
        flow.system.connect(&none);
        flow.iterate(FINAL_TOLERANCE).then_some(())?;
        let no_load = BaseCase { v: flow.voltages(), share: 0.0 };
        let is_solved =
            flow.reach_without_units(&no_load, 1.0, Retries::Many) && flow.iterate(FINAL_TOLERANCE);
        let base =
            if is_solved { BaseCase { v: flow.voltages(), share: 1.0 } } else { no_load.clone() };
        Some([no_load, base])
    }
}

/// Solves one power flow at a time.
pub(super) struct NewtonFlow<'a> {
    pub system: System<'a, Scalar>,
    pub controls: Controls,
    next_v: Vec<Lanes<Scalar>>,
}

impl<'a> NewtonFlow<'a> {
    pub fn new(circuit: &'a Circuit) -> Self {
        let system = System::new(Scalar, circuit);
        Self { next_v: system.state.v.clone(), system, controls: Controls::default() }
    }

    pub fn voltages(&mut self) -> Vec<f64> {
        self.system.fill_in_voltages();
        self.system.state.v.iter().map(|value| value.get(0)).collect()
    }

    /// Solves a power flow and lets the controls settle, and returns whether there is a solution.
    /// The shared factors do most of the work if they can.
    pub fn solve_quickly(&mut self, condition: OperatingCondition) -> bool {
        let is_solved = (self.settle_with_shared_factors(condition)
            && self.iterate(FINAL_TOLERANCE))
            || self.solve(condition, Retries::Many);
        self.system.fill_in_voltages();
        is_solved
    }

    /// Lets the controls settle in one lane of a [`LaneFlow`], and takes over its solution.
    pub fn settle_with_shared_factors(&mut self, condition: OperatingCondition) -> bool {
        let circuit = self.system.circuit;
        let mut lane = LaneFlow::new(Scalar, circuit);
        lane.solve(&[condition], HANDOVER_TOLERANCE);
        if lane.is_solved(0) {
            self.system.connect(&circuit.demands(Scalar, &[condition]));
            self.system.load_factor.set(0, condition.load_factor);
            self.system.state.copy_from(&lane.state);
            self.controls.clone_from(lane.controls(0));
        }
        lane.is_solved(0)
    }

    /// As `solve_quickly`, by Newton's method alone. It leaves out the passive pivots' voltages.
    pub fn solve(&mut self, condition: OperatingCondition, retries: Retries) -> bool {
        self.reach_from_base(condition, retries)
            && self.settle_controls()
            && self.iterate(FINAL_TOLERANCE)
    }

    /// Solves a power flow to the coarse tolerance, with the controls as in the base case.
    pub fn reach_from_base(&mut self, condition: OperatingCondition, retries: Retries) -> bool {
        let circuit = self.system.circuit;
        let wanted = circuit.demands(Scalar, &[condition]);
        circuit.base.as_ref().is_some_and(|base| self.reach_from(base, condition, &wanted, retries))
    }

    /// The same for the circuit without any of its units, at a load factor.
    pub fn reach_without_units(
        &mut self,
        base: &BaseCase,
        load_factor: f64,
        retries: Retries,
    ) -> bool {
        let condition = OperatingCondition::of(&[], load_factor);
        let (wanted, _) = self.system.circuit.demands_without_units(Scalar, &[condition]);
        self.reach_from(base, condition, &wanted, retries)
    }

    /// Moves a solution to another load factor, with the controls held.
    pub fn grow_to(&mut self, load_factor: f64, retries: Retries) -> bool {
        let from = self.system.load_factor.get(0);
        let set_share = |system: &mut System<Scalar>, share: f64| {
            system.load_factor.set(0, (1.0 - share) * from + share * load_factor);
        };
        self.reach(set_share, retries) && self.iterate(FINAL_TOLERANCE)
    }

    /// Moves a solution to that without the plan's units, with the controls held.
    pub fn trip(&mut self) -> bool {
        let first = self.system.first_of_plans;
        let powers: Vec<_> =
            self.system.connections[first..].iter().map(|unit| unit.demand.power).collect();
        let set_share = |system: &mut System<Scalar>, share: f64| {
            for (unit, power) in system.connections[first..].iter_mut().zip(&powers) {
                unit.demand.power = power.map(|part| part * part.like(1.0 - share));
            }
            let of_plan = system.inverters.iter_mut().filter(|each| each.first_demand >= first);
            of_plan.for_each(|inverter| inverter.set_share(1.0 - share));
        };
        self.reach(set_share, Retries::Many) && self.iterate(FINAL_TOLERANCE)
    }

    /// Runs the controls until they settle or hunt. Returns false if an action leaves the circuit
    /// without a solution.
    pub fn settle_controls(&mut self) -> bool {
        let (mut error, mut sensed) = (COARSE_TOLERANCE, Vec::new());
        loop {
            let System { circuit, state, .. } = &mut self.system;
            circuit.currents.sense(state, &mut sensed);
            let solution = Solution { v: &state.v, sensed: &sensed, lane: 0 };
            let is_solved;
            (is_solved, error) = match self.controls.act(circuit, solution, error) {
                Round::Settled => return true,
                Round::Moved => (self.follow_controls(), COARSE_TOLERANCE),
                Round::Undecided => (self.iterate(FINAL_TOLERANCE), 0.0),
            };
            if !is_solved {
                return false;
            }
        }
    }

    /// Moves the solution to the positions that the controls have just taken.
    fn follow_controls(&mut self) -> bool {
        let from = self.system.state.positions.iter().map(|position| position.get(0));
        let moves: Vec<_> = from.zip(self.controls.states.iter().map(|to| to.position())).collect();
        let set_share = |system: &mut System<Scalar>, share: f64| {
            for (position, (from, to)) in system.state.positions.iter_mut().zip(&moves) {
                position.set(0, (1.0 - share) * from + share * to);
            }
        };
        self.reach(set_share, Retries::Few)
    }

    fn reach_from(
        &mut self,
        base: &BaseCase,
        condition: OperatingCondition,
        wanted: &Demands<Scalar>,
        retries: Retries,
    ) -> bool {
        let circuit = self.system.circuit;
        self.controls.reset(&circuit.tables);
        self.system.state = State::new(Scalar, circuit, &base.v);
        self.system.connect(wanted);
        let (loaded, wanted) = (circuit.loaded_in(condition.profile), &wanted.connections);
        let base_power = |place: usize| {
            loaded.get(place).map_or([0.0; 2], |&number| circuit.base_powers[number])
        };
        let set_share = |system: &mut System<Scalar>, share: f64| {
            // Until the end, the load factor is part of the powers.
            let is_there = share == 1.0;
            system.load_factor.set(0, if is_there { condition.load_factor } else { 1.0 });
            system.inverters.iter_mut().for_each(|inverter| inverter.set_share(share));
            for (place, (each, to)) in system.connections.iter_mut().zip(wanted).enumerate() {
                each.demand.power = to.power;
                if !is_there {
                    let factor = if each.is_load() { condition.load_factor } else { 1.0 };
                    for (power, from) in each.demand.power.iter_mut().zip(base_power(place)) {
                        power.set(
                            0,
                            (1.0 - share) * base.share * from + share * factor * power.get(0),
                        );
                    }
                }
            }
        };
        self.reach(set_share, retries)
    }

    /// Makes a change, in smaller increments wherever Newton's method fails. `set_share` applies a
    /// fraction of it. Returns whether it got all the way.
    fn reach(&mut self, set_share: impl Fn(&mut System<Scalar>, f64), retries: Retries) -> bool {
        let mut solved = self.system.state.clone();
        let (mut done, mut increment, mut failures) = (0.0, 1.0_f64, 0);
        while done < 1.0 {
            let share = (done + increment).min(1.0);
            set_share(&mut self.system, share);
            if self.iterate(COARSE_TOLERANCE) {
                done = share;
                solved.copy_from(&self.system.state);
            } else if failures < retries as u32 {
                (increment, failures) = (0.5 * (share - done), failures + 1);
                self.system.state.copy_from(&solved);
            } else {
                return false;
            }
        }
        true
    }

    /// Iterates from the present voltages, and returns whether it converged on the stable side of
    /// the nose. The test is on the updates, because a switch would inflate the mismatches.
    pub fn iterate(&mut self, tolerance: f64) -> bool {
        self.set_stiffness(Stiffness::ForSolving);
        let has_converged = self.converges(tolerance);
        self.set_stiffness(Stiffness::ForDerivatives);
        has_converged
    }

    fn set_stiffness(&mut self, stiffness: Stiffness) {
        self.system.inverters.iter_mut().for_each(|inverter| inverter.set_stiffness(stiffness));
    }

    fn converges(&mut self, tolerance: f64) -> bool {
        let Self { system, next_v, .. } = self;
        let (mut last, mut reuses_factors) = (f64::INFINITY, false);
        // The iterations since the start, or since an inverter has passed a corner of its curve.
        let mut count = 0;
        for _ in 0..MOST_ITERATIONS {
            system.linearise();
            if !(reuses_factors && system.inverters.is_empty()) {
                let signs = system.factorise();
                if system.stability(signs, 0) < Stability::Fragile {
                    return false;
                }
            }
            system.next_voltages(next_v);
            let squares = system
                .connections
                .iter()
                .map(|each| (across(next_v, each.demand.nodes) - each.u).norm_sqr() * each.per_rho);
            let of_voltages = squares.fold(Lanes::splat(Scalar, 0.0), larger).sqrt();
            let (of_inverters, has_passed_corner) = system.move_inverters(next_v);
            let change = larger(of_inverters, of_voltages).get(0);
            count = if has_passed_corner { 0 } else { count + 1 };
            if !(change < LARGEST_UPDATE && (count <= 4 || change < last)) {
                return change < STALLED;
            }
            std::mem::swap(&mut system.state.v, next_v);
            system.find_inner_voltages();
            let ratio = match count {
                0 => 1.0,
                1 => 100.0 * change,
                _ => 3.0 * change / last,
            };
            if change * ratio.min(1.0) < tolerance || change < ROUNDING {
                return true;
            }
            (reuses_factors, last) = (change < SMALL_UPDATE && change < FAST_RATIO * last, change);
        }
        // Rounding can push an inverter back and forth across a corner on which the solution lies.
        count == 0 && last < STALLED
    }
}
