//! One power flow in each SIMD lane, all with the factors of one reference.
//!
//! This is the iteration of `system`, with the reference's slopes K and without any new
//! factorisation. It converges linearly, to the same solution, and each iteration costs only a
//! substitution. That skips the passive groups, whose voltages are filled in at the end.
//!
//! Each lane lets its controls act as soon as its own solution is exact enough. A lane that has
//! converged is frozen, so its result does not depend on the other lanes. A lane that converges too
//! slowly, as near the nose, is solved by Newton's method instead.

use pulp::Simd;

use super::blocks::{part_mut, sized};
use super::circuit::Circuit;
use super::controls::{Controls, Round};
use super::demand::{Demand, OperatingCondition};
use super::factors::Factors;
use super::flow::{LARGEST_UPDATE, NewtonFlow, STALLED};
use super::pattern::Pivot;
use super::phasors::{Phasors, across, add_across, add_at, at, vectorised};
use super::references::{Reference, SharedLayout};
use super::system::{State, larger};
use super::tables::Pair;
use crate::lanes::Lanes;

/// The last update of a result. Its error is several times smaller.
pub(super) const LANE_TOLERANCE: f64 = 1e-10;
/// The controls first read a solution when its update is below this.
pub(super) const CONTROL_TOLERANCE: f64 = 2e-4;
/// Newton's method is faster for a lane that needs more iterations than this after a move, or whose
/// update shrinks to more than `SLOWEST_RATIO` of itself in two iterations.
const MOST_ITERATIONS: usize = 50;
const SLOWEST_RATIO: f64 = 0.5;
/// A move takes a few iterations to pass through regulators in series, so the ratio is not tested
/// before this many.
const UNTESTED_ITERATIONS: usize = 6;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stage {
    Settling,
    Converging,
    Solved,
    Failed,
}

/// How far one lane has come.
#[derive(Debug, Clone)]
struct Lane {
    controls: Controls,
    stage: Stage,
    /// The iterations since the last change, and the updates of the last two.
    iterations: usize,
    updates: [f64; 2],
}

/// A connection, with the slope that the reference has for it.
struct Connection<S: Simd> {
    demand: Demand<S>,
    slope: [f64; 4],
    /// Its voltage in the iteration before.
    last_u: Phasors<S>,
}

pub(super) struct LaneFlow<'a, S: Simd> {
    pub simd: S,
    pub circuit: &'a Circuit,
    pub state: State<S>,
    layout: &'a SharedLayout,
    /// The numbers of the circuit's connections that have any power in this batch.
    loaded: &'a [usize],
    lanes: Vec<Lane>,
    connections: Vec<Connection<S>>,
    /// The voltages of the iteration before, and then the currents that give the next.
    next_v: Vec<Lanes<S>>,
    /// The pivots that every iteration solves, and the rest.
    active: Vec<Pivot>,
    passive: Vec<Pivot>,
    /// The connections for which the pivots were divided so.
    divided_for: Option<Vec<Pair>>,
    newton: Option<NewtonFlow<'a>>,
}

impl<'a, S: Simd> LaneFlow<'a, S> {
    pub fn new(simd: S, circuit: &'a Circuit, loaded: &'a [usize]) -> Self {
        let state = State::new(simd, circuit, &circuit.held);
        let controls = Controls::default();
        let lane = Lane { controls, stage: Stage::Failed, iterations: 0, updates: [0.0; 2] };
        Self {
            simd,
            circuit,
            next_v: state.v.clone(),
            state,
            layout: circuit.shared_layout(),
            loaded,
            lanes: vec![lane; Lanes::<S>::COUNT],
            connections: Vec::new(),
            active: Vec::new(),
            passive: Vec::new(),
            divided_for: None,
            newton: None,
        }
    }

    /// Solves one condition in each lane, from the reference of a level, and lets the controls
    /// settle. Any further lanes stay idle.
    pub fn solve(&mut self, conditions: &[OperatingCondition], level: usize, tolerance: f64) {
        let (circuit, mut load_factor) = (self.circuit, Lanes::splat(self.simd, 0.0));
        self.lanes.iter_mut().for_each(|lane| lane.stage = Stage::Failed);
        let Some(reference) = circuit.reference(level) else { return };
        for (number, (lane, condition)) in self.lanes.iter_mut().zip(conditions).enumerate() {
            lane.controls.reset(&circuit.tables);
            lane.stage = Stage::Settling;
            self.state.set_positions(number, &lane.controls);
            load_factor.set(number, condition.load_factor);
        }
        vectorised(
            self.simd,
            #[inline(always)]
            || {
                for (v, &start) in self.state.v.iter_mut().zip(&reference.v) {
                    *v = v.like(start);
                }
                let (slope, last_u) = ([0.0; 4], Phasors::splat(self.simd, 0.0.into()));
                self.connections.clear();
                for demand in circuit.demands(self.simd, conditions) {
                    self.connections.push(Connection { demand, slope, last_u });
                }
            },
        );
        self.divide_pivots();
        self.converge(reference, load_factor, tolerance);
    }

    /// Moves the solved lanes to other load factors, with the controls held.
    pub fn grow_to(&mut self, load_factor: Lanes<S>, level: usize) {
        let reference = self.circuit.reference(level);
        for lane in self.lanes.iter_mut().filter(|lane| lane.stage == Stage::Solved) {
            lane.stage = if reference.is_some() { Stage::Converging } else { Stage::Failed };
        }
        if let Some(reference) = reference {
            self.converge(reference, load_factor, LANE_TOLERANCE);
        }
    }

    /// Hands each of the first `count` lanes that has failed to `solve`, with its number, and takes
    /// over the solution if that returns true.
    pub fn rescue(&mut self, count: usize, solve: impl Fn(&mut NewtonFlow, usize) -> bool) {
        for (number, lane) in self.lanes[..count].iter_mut().enumerate() {
            if lane.stage == Stage::Failed {
                let newton = self.newton.get_or_insert_with(|| NewtonFlow::new(self.circuit));
                if solve(newton, number) {
                    self.state.copy_lane(number, &newton.system.state);
                    lane.controls.clone_from(&newton.controls);
                    lane.stage = Stage::Solved;
                }
            }
        }
    }

    pub fn is_solved(&self, lane: usize) -> bool {
        self.lanes[lane].stage == Stage::Solved
    }

    pub fn hunting_count(&self, lane: usize) -> usize {
        self.lanes[lane].controls.hunting.len()
    }

    /// Finds the pivots that a load, a unit or a control reaches.
    fn divide_pivots(&mut self) {
        let pairs: Vec<Pair> = self.connections.iter().map(|each| each.demand.nodes).collect();
        if self.divided_for.as_ref() == Some(&pairs) {
            return;
        }
        let SharedLayout { pattern, control_nodes, .. } = self.layout;
        let nodes = pairs.as_flattened().iter().chain(control_nodes).copied();
        let is_reached = pattern.reach(&self.circuit.groups, nodes);
        self.active.clear();
        self.passive.clear();
        for (pivot, is_active) in pattern.pivots.iter().zip(is_reached) {
            (if is_active { &mut self.active } else { &mut self.passive }).push(pivot.clone());
        }
        self.divided_for = Some(pairs);
    }

    /// Iterates until every lane is solved or has failed.
    fn converge(&mut self, reference: &Reference, load_factor: Lanes<S>, tolerance: f64) {
        let mut slopes = self.circuit.loaded.iter().zip(&reference.slopes).peekable();
        for (each, number) in self.connections.iter_mut().zip(self.loaded) {
            each.slope =
                slopes.next_if(|slope| slope.0 == number).map_or([0.0; 4], |slope| *slope.1);
        }
        self.lanes.iter_mut().for_each(|lane| lane.iterations = 0);
        let factors = Factors { pattern: &self.layout.pattern, numbers: &reference.numbers };
        loop {
            let updates = self.inject_demands(load_factor);
            let mut is_running = load_factor;
            for number in 0..self.lanes.len() {
                let stage = self.advance(number, updates.get(number), tolerance);
                is_running
                    .set(number, f64::from(matches!(stage, Stage::Settling | Stage::Converging)));
            }
            if is_running.sum() == 0.0 {
                break;
            }
            self.substitute(factors, is_running);
        }
        vectorised(
            self.simd,
            #[inline(always)]
            || clear(&self.passive, &mut self.state.v),
        );
        factors.substitute_back(self.simd, &self.passive, &mut self.state.v);
    }

    /// Sets `next_v` to the currents K·u − i. Returns the update that the last iteration made.
    fn inject_demands(&mut self, load_factor: Lanes<S>) -> Lanes<S> {
        let Self { state: State { v, .. }, next_v: x, .. } = self;
        vectorised(
            self.simd,
            #[inline(always)]
            || {
                let (zero, one) = (load_factor.like(0.0), load_factor.like(1.0));
                let mut most = zero;
                for &nodes in &self.layout.watched {
                    most = larger(most, (across(v, nodes) - across(x, nodes)).norm_sqr());
                }
                clear(&self.active, x);
                for Connection { demand, slope, last_u } in &mut self.connections {
                    let u = across(v, demand.nodes);
                    let size = demand.size() + one.like(slope[0].abs() + slope[1].abs());
                    let rho = size.if_above(zero, u.norm_sqr(), one);
                    let per_rho = size.if_above(zero, one / rho, zero);
                    most = larger(most, (u - *last_u).norm_sqr() * per_rho);
                    *last_u = u;
                    let mut drawn = demand.admittance(rho, per_rho) * u;
                    if demand.load_rated_pu.is_some() {
                        drawn = drawn * load_factor;
                    }
                    let injected = Phasors {
                        re: u.re.mul_add(one.like(slope[0]), u.im * one.like(slope[2])),
                        im: u.re.mul_add(one.like(slope[1]), u.im * one.like(slope[3])),
                    } - drawn;
                    if demand.nodes[1] == self.circuit.ground() {
                        add_at(x, demand.nodes[0], injected);
                    } else {
                        add_across(x, demand.nodes, injected);
                    }
                }
                most.sqrt()
            },
        )
    }

    /// Judges a lane by its last update, and lets its controls act. Returns its new stage.
    fn advance(&mut self, number: usize, update: f64, tolerance: f64) -> Stage {
        let lane = &mut self.lanes[number];
        lane.iterations += 1;
        if lane.iterations == 1 || matches!(lane.stage, Stage::Solved | Stage::Failed) {
            return lane.stage;
        }
        let is_slow =
            lane.iterations > UNTESTED_ITERATIONS && update > SLOWEST_RATIO * lane.updates[0];
        let is_exact = update < LANE_TOLERANCE || (is_slow && update < STALLED);
        lane.updates = [lane.updates[1], update];
        let goes_on = update < LARGEST_UPDATE && !is_slow && lane.iterations < MOST_ITERATIONS;
        if !is_exact && !goes_on {
            lane.stage = Stage::Failed;
        }
        if lane.stage == Stage::Settling && update < CONTROL_TOLERANCE {
            let voltage = |node: usize| at(&self.state.v, node).get(number);
            match lane.controls.act(self.circuit, &voltage, if is_exact { 0.0 } else { update }) {
                Round::Settled => lane.stage = Stage::Converging,
                Round::Moved => {
                    self.state.set_positions(number, &lane.controls);
                    lane.iterations = 1;
                }
                Round::Undecided => {}
            }
        }
        if lane.stage == Stage::Converging && (is_exact || update < tolerance) {
            lane.stage = Stage::Solved;
        }
        lane.stage
    }

    /// Finds the next voltages of the lanes that are still running, from the currents in `next_v`.
    fn substitute(&mut self, factors: Factors<f64>, is_running: Lanes<S>) {
        let Self { circuit, state, next_v: x, active, .. } = self;
        let has_solved_lane = self.lanes.iter().any(|lane| lane.stage == Stage::Solved);
        vectorised(
            self.simd,
            #[inline(always)]
            || circuit.inject_controls(self.simd, state, x),
        );
        factors.solve(self.simd, active, Some(&circuit.held), x);
        vectorised(
            self.simd,
            #[inline(always)]
            || {
                circuit.update_inner_voltages(state, x);
                if has_solved_lane {
                    let (zero, inner) = (is_running.like(0.0), 2 * circuit.ground()..x.len());
                    for places in active.iter().map(|pivot| pivot.own.places()).chain([inner]) {
                        for (next, &now) in x[places.clone()].iter_mut().zip(&state.v[places]) {
                            *next = is_running.if_above(zero, *next, now);
                        }
                    }
                }
            },
        );
        std::mem::swap(&mut state.v, x);
    }
}

/// Sets a vector to 0 at these pivots.
#[inline(always)]
fn clear<S: Simd>(pivots: &[Pivot], x: &mut [Lanes<S>]) {
    let zero = x[0].like(0.0);
    for pivot in pivots {
        sized!(pivot.own.rows(), N => {
            *part_mut(x, pivot.own.start()) = [zero; N];
        });
    }
}
