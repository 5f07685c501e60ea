//! One power flow in each SIMD lane, all with the same factors.
//!
//! This is the iteration of `system`, with the slopes K of a reference and without a factorisation
//! in each iteration. It converges linearly, to the same solution, and an iteration costs only a
//! substitution at the active pivots.
//!
//! It starts with the nearest of the circuit's `references`. If a lane converges slowly, as with a
//! large unit, new factors are made at the mean of the lanes that are still running. A lane that
//! stays too slow by the rules of `convergence`, as near the nose, is left to Newton's method.

use pulp::{Scalar, Simd};

use super::active::Pivots;
use super::circuit::Circuit;
use super::controls::{Controls, Solution};
use super::convergence::{LANE_TOLERANCE, Lane, Stage};
use super::coupling::{Coupling, LinearCircuit};
use super::demand::{Demand, Demands, OperatingCondition};
use super::flow::NewtonFlow;
use super::inverter::Inverter;
use super::phasors::{Phasors, across, add_across, add_at, vectorised};
use super::references::Reference;
use super::system::{State, System, larger};
use crate::lanes::Lanes;
use crate::limits::Solved;

/// New factors cost about five iterations. They are not made before this iteration, and the wait
/// doubles each time.
const FIRST_WAIT: usize = 3;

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
    load_factor: Lanes<S>,
    lanes: Vec<Lane>,
    connections: Vec<Connection<S>>,
    /// The place of the first connection that belongs to a plan.
    first_of_plans: usize,
    pub inverters: Vec<Inverter<S>>,
    coupling: Coupling<S>,
    /// The voltages of the iteration before, and then the currents that give the next.
    next_v: Vec<Lanes<S>>,
    /// The currents that the controls sense.
    sensed: Vec<Phasors<S>>,
    pivots: Pivots,
    /// The working memory for new factors, and for the lanes that fail.
    mean: Option<System<'a, Scalar>>,
    newton: Option<NewtonFlow<'a>>,
}

impl<'a, S: Simd> LaneFlow<'a, S> {
    pub fn new(simd: S, circuit: &'a Circuit) -> Self {
        let state = State::new(simd, circuit, &circuit.held);
        Self {
            simd,
            circuit,
            next_v: state.v.clone(),
            state,
            load_factor: Lanes::splat(simd, 0.0),
            lanes: vec![Lane::default(); Lanes::<S>::COUNT],
            connections: Vec::new(),
            first_of_plans: 0,
            inverters: Vec::new(),
            coupling: Coupling::new(),
            sensed: Vec::new(),
            pivots: Pivots::default(),
            mean: None,
            newton: None,
        }
    }

    /// Solves one condition in each lane, and lets the controls settle. Any further lanes stay
    /// idle.
    pub fn solve(&mut self, conditions: &[OperatingCondition], tolerance: f64) {
        let circuit = self.circuit;
        self.lanes.iter_mut().for_each(|lane| lane.stage = Stage::Failed);
        for (number, lane) in self.lanes[..conditions.len()].iter_mut().enumerate() {
            lane.controls.reset(&circuit.tables);
            (lane.stage, lane.worst_ratio) = (Stage::Settling, None);
            self.state.set_positions(number, &lane.controls);
        }
        vectorised(
            self.simd,
            #[inline(always)]
            || {
                let (slope, last_u) = ([0.0; 4], Phasors::splat(self.simd, 0.0.into()));
                self.connections.clear();
                let demands = circuit.demands(self.simd, conditions);
                self.pivots.divide(circuit, &demands.connections);
                (self.inverters, self.first_of_plans) = (demands.inverters, demands.first_of_plans);
                self.state.rest(&self.inverters);
                for demand in demands.connections {
                    self.connections.push(Connection { demand, slope, last_u });
                }
            },
        );
        self.converge(conditions, tolerance, true);
    }

    /// Moves the solved lanes to the load factors of these conditions, with the controls held.
    pub fn grow_to(&mut self, conditions: &[OperatingCondition]) {
        for lane in self.lanes.iter_mut().filter(|lane| lane.stage == Stage::Solved) {
            (lane.stage, lane.worst_ratio) = (Stage::Converging, None);
        }
        self.converge(conditions, LANE_TOLERANCE, false);
    }

    /// Moves the solved lanes to their solutions without the plans' units, with the controls held.
    pub fn trip(&mut self, conditions: &[OperatingCondition]) {
        let first = self.first_of_plans;
        let of_plans = self.inverters.iter_mut().filter(|each| each.first_demand >= first);
        of_plans.for_each(|inverter| inverter.set_share(0.0));
        self.update_inverters();
        for unit in &mut self.connections[first..] {
            unit.demand.power = [Lanes::splat(self.simd, 0.0); 2];
        }
        let without_plan = |&each| OperatingCondition { plan: &[], ..each };
        self.grow_to(&conditions.iter().map(without_plan).collect::<Vec<_>>());
    }

    /// Hands each of the first `count` lanes that has failed to `solve`, with its number, and takes
    /// over the solution if that returns true.
    pub fn rescue(&mut self, count: usize, solve: impl Fn(&mut NewtonFlow, usize) -> bool) {
        for (number, lane) in self.lanes[..count].iter_mut().enumerate() {
            if lane.stage == Stage::Failed {
                let newton = self.newton.get_or_insert_with(|| NewtonFlow::new(self.circuit));
                if solve(newton, number) {
                    newton.system.fill_in_voltages();
                    self.state.copy_lane(number, &newton.system.state, &self.inverters);
                    lane.controls.clone_from(&newton.controls);
                    lane.stage = Stage::Solved;
                }
            }
        }
        self.update_inverters();
    }

    pub fn is_solved(&self, lane: usize) -> bool {
        self.lanes[lane].stage == Stage::Solved
    }

    pub fn solved(&self) -> Solved<S> {
        let mut solved = Lanes::splat(self.simd, 0.0);
        for lane in 0..Lanes::<S>::COUNT {
            solved.set(lane, f64::from(self.is_solved(lane)));
        }
        Solved(solved)
    }

    pub fn controls(&self, lane: usize) -> &Controls {
        &self.lanes[lane].controls
    }

    /// What the loads draw in each lane beyond their power at their rated voltage.
    #[inline(always)]
    pub fn extra_load_mw(&self) -> Lanes<S> {
        let mut sum_mw = Lanes::splat(self.simd, 0.0);
        for Connection { demand, .. } in &self.connections {
            sum_mw = sum_mw + demand.extra_mw(across(&self.state.v, demand.nodes).norm_sqr());
        }
        sum_mw * self.load_factor
    }

    /// Iterates until every lane is solved or has failed. It starts from the reference's voltages,
    /// or else from the present ones.
    fn converge(&mut self, conditions: &[OperatingCondition], tolerance: f64, starts_anew: bool) {
        for (lane, condition) in conditions.iter().enumerate() {
            self.load_factor.set(lane, condition.load_factor);
        }
        let Some(reference) = self.circuit.reference(conditions) else {
            return self.lanes.iter_mut().for_each(|lane| lane.stage = Stage::Failed);
        };
        if starts_anew {
            vectorised(
                self.simd,
                #[inline(always)]
                || {
                    for (v, &start) in self.state.v.iter_mut().zip(&reference.v) {
                        *v = v.like(start);
                    }
                },
            );
        }
        let loaded = self.circuit.loaded_in(conditions[0].profile);
        let mut slopes = self.circuit.loaded.iter().zip(&reference.slopes).peekable();
        // A connection that has no power in the base case has no slope in the circuit's references.
        self.set_slopes(loaded.iter().map(|number| {
            slopes.next_if(|slope| slope.0 == number).map_or([0.0; 4], |slope| *slope.1)
        }));
        let mut is_running = self.running_lanes();
        let (mut at_mean, mut wait, mut waited) = (None, FIRST_WAIT, 0);
        if starts_anew {
            self.start_inverters(reference, is_running);
        }
        self.inject_demands();
        while is_running.sum() > 0.0 {
            self.substitute(at_mean.as_ref().unwrap_or(reference), is_running);
            let to_come = self.move_inverters(is_running);
            let updates = larger(to_come, self.inject_demands());
            self.advance_lanes(updates, tolerance);
            (is_running, waited) = (self.running_lanes(), waited + 1);
            let is_slow = |lane: &Lane| lane.is_slow(!self.inverters.is_empty());
            if waited >= wait && self.lanes.iter().any(is_slow) {
                (wait, waited) = (2 * wait, 0);
                if let Some(fresh) = self.reference_at_mean(is_running) {
                    self.set_slopes(fresh.slopes.iter().copied());
                    self.measure_coupling(&fresh);
                    self.inject_demands();
                    at_mean = Some(fresh);
                }
            }
        }
        self.pivots.fill_in(self.simd, reference.factors(self.circuit), &mut self.state.v);
    }

    /// Lets the inverters respond to the reference's voltages. Those reflect none of their Q, and
    /// only the P that `references` expects.
    fn start_inverters(&mut self, reference: &Reference, is_running: Lanes<S>) {
        self.measure_coupling(reference);
        self.update_inverters();
        for inverter in &mut self.inverters {
            let (p_mw, zero) = (inverter.supply.p_mw, is_running.like(0.0));
            inverter.response.power =
                [if inverter.control.has_volt_watt() { zero } else { p_mw }, zero];
        }
        self.move_inverters(is_running);
    }

    fn measure_coupling(&mut self, reference: &Reference) {
        if !self.inverters.is_empty() {
            let (factors, level) = (reference.factors(self.circuit), reference.level);
            let linear = LinearCircuit { factors, pivots: &self.pivots, v: &self.state.v, level };
            self.coupling.measure(self.simd, &self.inverters, linear);
        }
    }

    /// Moves the inverters of the running lanes for the present voltages. Returns the largest
    /// change of a voltage that is to come from that.
    fn move_inverters(&mut self, is_running: Lanes<S>) -> Lanes<S> {
        if self.inverters.is_empty() {
            return Lanes::splat(self.simd, 0.0);
        }
        vectorised(
            self.simd,
            #[inline(always)]
            || {
                let to_come =
                    self.coupling.respond(&mut self.inverters, &mut self.state, is_running);
                self.apply_inverters();
                to_come
            },
        )
    }

    /// Gives the inverters and their connections the power of their present positions.
    fn update_inverters(&mut self) {
        vectorised(
            self.simd,
            #[inline(always)]
            || {
                for (inverter, &position) in self.inverters.iter_mut().zip(&self.state.on_curves) {
                    inverter.respond(position);
                }
                self.apply_inverters();
            },
        );
    }

    #[inline(always)]
    fn apply_inverters(&mut self) {
        for inverter in &self.inverters {
            for each in &mut self.connections[inverter.first_demand..][..inverter.site.count] {
                each.demand.power = inverter.drawn_by_each();
            }
        }
    }

    /// Gives each running lane its update, and takes over the moves of its controls.
    fn advance_lanes(&mut self, updates: Lanes<S>, tolerance: f64) {
        let Self { circuit, state, sensed, lanes, .. } = self;
        if lanes.iter().any(|lane| lane.stage == Stage::Settling) {
            vectorised(
                self.simd,
                #[inline(always)]
                || circuit.currents.sense(state, sensed),
            );
        }
        for (number, lane) in lanes.iter_mut().enumerate().filter(|(_, lane)| lane.is_running()) {
            let solution = Solution { v: &state.v, sensed, lane: number };
            if lane.advance(circuit, solution, updates.get(number), tolerance) {
                state.set_positions(number, &lane.controls);
            }
        }
    }

    /// 1 in the lanes that are still running, and 0 in the rest.
    fn running_lanes(&self) -> Lanes<S> {
        let mut is_running = Lanes::splat(self.simd, 0.0);
        for (number, lane) in self.lanes.iter().enumerate() {
            is_running.set(number, f64::from(lane.is_running()));
        }
        is_running
    }

    /// Takes the slopes of new factors. Any further connections get none.
    fn set_slopes(&mut self, mut slopes: impl Iterator<Item = [f64; 4]>) {
        self.connections.iter_mut().for_each(|each| each.slope = slopes.next().unwrap_or_default());
        self.lanes.iter_mut().for_each(|lane| lane.iterations = 0);
    }

    /// Factorises at the mean of the lanes that are running. Returns `None` if that is unstable.
    fn reference_at_mean(&mut self, is_running: Lanes<S>) -> Option<Reference> {
        let system = self.mean.get_or_insert_with(|| System::new(Scalar, self.circuit));
        let connections = vectorised(
            self.simd,
            #[inline(always)]
            || {
                let (zero, per_count) = (is_running.like(0.0), 1.0 / is_running.sum());
                let mean = |values: Lanes<S>| {
                    Lanes::splat(Scalar, is_running.if_above(zero, values, zero).sum() * per_count)
                };
                for pivot in &self.pivots.active {
                    for place in pivot.own.places() {
                        system.state.v[place] = mean(self.state.v[place]);
                    }
                }
                for (own, &lanes) in system.state.positions.iter_mut().zip(&self.state.positions) {
                    *own = mean(lanes);
                }
                system.load_factor = mean(self.load_factor);
                let mut demands = Vec::with_capacity(self.connections.len());
                for each in &self.connections {
                    let Demand { nodes, kappa, load_rated_pu, power: [p, q] } = each.demand;
                    demands.push(Demand { nodes, kappa, load_rated_pu, power: [mean(p), mean(q)] });
                }
                demands
            },
        );
        system.connect(&Demands { connections, inverters: Vec::new(), first_of_plans: 0 });
        Reference::of(system)
    }

    /// Sets `next_v` to the currents K·u − i. Returns the update that the last iteration made.
    fn inject_demands(&mut self) -> Lanes<S> {
        let load_factor = self.load_factor;
        let Self { state: State { v, .. }, next_v: x, .. } = self;
        vectorised(
            self.simd,
            #[inline(always)]
            || {
                let (zero, one) = (load_factor.like(0.0), load_factor.like(1.0));
                let mut most = zero;
                for &nodes in &self.circuit.control_nodes.watched {
                    most = larger(most, (across(v, nodes) - across(x, nodes)).norm_sqr());
                }
                self.pivots.clear_active(x);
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

    /// Finds the next voltages of the lanes that are still running, from the currents in `next_v`.
    fn substitute(&mut self, reference: &Reference, is_running: Lanes<S>) {
        let Self { circuit, state, next_v: x, pivots: Pivots { active, .. }, .. } = self;
        let has_solved_lane = self.lanes.iter().any(|lane| lane.stage == Stage::Solved);
        vectorised(
            self.simd,
            #[inline(always)]
            || circuit.inject_controls(self.simd, &reference.positions, state, x),
        );
        reference.factors(circuit).solve(self.simd, active, Some(&circuit.held), x);
        vectorised(
            self.simd,
            #[inline(always)]
            || {
                circuit.update_inner_voltages(&reference.positions, state, x);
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
