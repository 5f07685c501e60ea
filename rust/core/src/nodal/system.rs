//! The nodal equations at one point in each lane: their Jacobian J, its factors, and its
//! derivatives.
//!
//! The network is linear. So Newton's method needs no product with Y: each connection is replaced
//! by its tangent, of slope K = ∂i/∂u, and the next voltages solve that linear circuit:
//!
//! ```text
//! J = Y + Cᵀ·K·C        J·V_next = Cᵀ·(K·u − i)        with the sources' voltages held
//! ```

use pulp::Simd;

use super::active::Pivots;
use super::blocks::{as_block, negated};
use super::circuit::Circuit;
use super::controls::Controls;
use super::demand::{Demand, Demands};
use super::factors::{Factors, PivotSigns, factorise};
use super::inverter::Inverter;
use super::phasors::{Phasors, across, add_across, at, put, vectorised};
use super::tables::Pair;
use crate::lanes::Lanes;

/// Which side of the nose a point is on, judged by the signs of the pivots.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stability {
    /// The determinant of a bus's block has changed its sign, so the point is beyond a fold.
    Unstable,
    /// An even number of buses' determinants have changed their sign, which leaves that of the
    /// Jacobian positive. Either two laterals are beyond their folds, or a heavy reverse flow has
    /// turned two pivots at once without any fold. Only the way there can tell which.
    Paired,
    /// Two pivots of one bus are negative, which leaves its determinant positive. This happens when
    /// only the symmetry of its phases keeps a feeder from collapsing.
    Fragile,
    /// No pivot is negative, or they are negative in pairs where that is known to be no fold.
    Stable,
}

/// A solution in each lane, or a point on the way to one.
#[derive(Clone)]
pub(super) struct State<S: Simd> {
    /// The voltage of each node, then of ground, and then the regulators' inner voltages.
    pub v: Vec<Lanes<S>>,
    /// The tap of each regulator, and then the closed steps of each capacitor.
    pub positions: Vec<Lanes<S>>,
    /// The position of each inverter on its curves.
    pub on_curves: Vec<Lanes<S>>,
}

impl<S: Simd> State<S> {
    /// All lanes at the voltages `v`, with the controls as in the base case.
    pub fn new(simd: S, circuit: &Circuit, v: &[f64]) -> Self {
        let positions = circuit.tables.base_states().map(|state| state.position());
        Self {
            v: v.iter().map(|&value| Lanes::splat(simd, value)).collect(),
            positions: positions.map(|position| Lanes::splat(simd, position)).collect(),
            on_curves: Vec::new(),
        }
    }

    /// Puts these inverters at the positions from which a solution starts.
    pub fn rest(&mut self, inverters: &[Inverter<S>]) {
        self.on_curves.clear();
        self.on_curves.extend(inverters.iter().map(Inverter::rest));
    }

    /// Takes over another state of the same circuit.
    pub fn copy_from(&mut self, other: &Self) {
        self.v.copy_from_slice(&other.v);
        self.positions.copy_from_slice(&other.positions);
        self.on_curves.clone_from(&other.on_curves);
    }

    pub fn set_positions(&mut self, lane: usize, controls: &Controls) {
        for (position, state) in self.positions.iter_mut().zip(&controls.states) {
            position.set(lane, state.position());
        }
    }

    /// Replaces one lane by the first lane of another state. `inverters` are those of this one.
    pub fn copy_lane(&mut self, lane: usize, from: &State<impl Simd>, inverters: &[Inverter<S>]) {
        let values = from.v.iter().chain(&from.positions).chain(&from.on_curves);
        let of_lane = (self.on_curves.iter_mut().zip(inverters))
            .filter_map(|(own, each)| (each.supply.is_present.get(lane) > 0.0).then_some(own));
        for (own, value) in self.v.iter_mut().chain(&mut self.positions).chain(of_lane).zip(values)
        {
            own.set(lane, value.get(0));
        }
    }
}

/// 1 in the lanes where a capacitor has this many closed steps, and 0 where it has any other whole
/// number. A mean of several lanes is shared between the two nearest numbers.
#[inline(always)]
pub(super) fn share_at<S: Simd>(position: Lanes<S>, closed_steps: usize) -> Lanes<S> {
    (position.like(1.0) - (position - position.like(closed_steps as f64)).abs())
        .max(position.like(0.0))
}

/// A connection at the point of the last linearisation.
#[derive(Clone, Copy)]
pub(super) struct Connection<S: Simd> {
    pub demand: Demand<S>,
    pub u: Phasors<S>,
    /// 1/|u|², and 0 in the lanes where it has no power.
    pub per_rho: Lanes<S>,
    /// Its admittance at a load factor of 1.
    pub y: Phasors<S>,
    /// K·1 and K·j, as of the last factorisation.
    pub slope: [Phasors<S>; 2],
}

impl<S: Simd> Connection<S> {
    /// The derivative of an admittance by ln ρ, under this connection's load model.
    #[inline(always)]
    fn by_ln_rho(&self, y: Phasors<S>) -> Phasors<S> {
        let [k_p, k_q] = self.demand.kappa;
        Phasors { re: y.re * y.re.like(k_p), im: y.im * y.re.like(k_q) }
    }

    #[inline(always)]
    pub fn is_load(&self) -> bool {
        self.demand.load_rated_pu.is_some()
    }

    #[inline(always)]
    fn admittance_at(&self, load_factor: Lanes<S>) -> Phasors<S> {
        if self.is_load() { self.y * load_factor } else { self.y }
    }
}

/// An operating point in each lane, with the working memory to solve for it.
pub(super) struct System<'a, S: Simd> {
    pub simd: S,
    pub circuit: &'a Circuit,
    pub state: State<S>,
    pub load_factor: Lanes<S>,
    pub connections: Vec<Connection<S>>,
    pub inverters: Vec<Inverter<S>>,
    /// The place of the first connection that belongs to a plan.
    pub first_of_plans: usize,
    /// Whether a continuation has seen two pivots turn negative on this curve without a fold.
    pub has_passed_pair: bool,
    pivots: Pivots,
    pub(super) numbers: Vec<Lanes<S>>,
    /// The blocks of the constant part of Y, and the pivots' signs, once the passive pivots have
    /// been eliminated.
    reduced: (Vec<f64>, PivotSigns<S>),
}

impl<'a, S: Simd> System<'a, S> {
    pub fn new(simd: S, circuit: &'a Circuit) -> Self {
        Self {
            simd,
            circuit,
            has_passed_pair: false,
            state: State::new(simd, circuit, &circuit.held),
            load_factor: Lanes::splat(simd, 1.0),
            connections: Vec::new(),
            inverters: Vec::new(),
            first_of_plans: 0,
            pivots: Pivots::default(),
            numbers: vec![Lanes::splat(simd, 0.0); circuit.pattern.size],
            reduced: (Vec::new(), PivotSigns::none(simd)),
        }
    }

    /// Replaces the connections, with any inverters at rest. This must come before any solving.
    pub fn connect(&mut self, demands: &Demands<S>) {
        let zero = Phasors::splat(self.simd, 0.0.into());
        self.connections.clear();
        self.connections.extend(demands.connections.iter().map(|&demand| Connection {
            demand,
            u: zero,
            per_rho: zero.re,
            y: zero,
            slope: [zero; 2],
        }));
        self.inverters.clone_from(&demands.inverters);
        self.first_of_plans = demands.first_of_plans;
        self.state.rest(&self.inverters);
        if self.pivots.divide(self.circuit, &demands.connections) {
            self.eliminate_passive_pivots();
        }
    }

    fn eliminate_passive_pivots(&mut self) {
        let (simd, pattern) = (self.simd, &self.circuit.pattern);
        let matrix = &mut self.numbers[..pattern.matrix_size];
        vectorised(
            simd,
            #[inline(always)]
            || {
                matrix.fill(Lanes::splat(simd, 0.0));
                for &(corner, value) in &pattern.plain {
                    corner.add(matrix, scaled(as_block(value), Lanes::splat(simd, 1.0)));
                }
            },
        );
        let (passive, none) = (&self.pivots.passive, PivotSigns::none(simd));
        let signs = factorise(simd, pattern, passive, &mut self.numbers, none);
        let matrix = self.numbers[..pattern.matrix_size].iter().map(|number| number.get(0));
        self.reduced = (matrix.collect(), signs);
    }

    /// Computes the voltages of the passive pivots, which the iterations leave out.
    pub fn fill_in_voltages(&mut self) {
        let factors = Factors { pattern: &self.circuit.pattern, numbers: &self.numbers };
        self.pivots.fill_in(self.simd, factors, &mut self.state.v);
    }

    pub fn factors(&self) -> Factors<'_, Lanes<S>> {
        Factors { pattern: &self.circuit.pattern, numbers: &self.numbers }
    }

    /// Computes the connections' voltages and admittances from the nodes' voltages.
    pub fn linearise(&mut self) {
        vectorised(
            self.simd,
            #[inline(always)]
            || {
                let (zero, one) = (Lanes::splat(self.simd, 0.0), Lanes::splat(self.simd, 1.0));
                self.let_inverters_respond();
                for each in &mut self.connections {
                    each.u = across(&self.state.v, each.demand.nodes);
                    let size = each.demand.size();
                    let rho = size.if_above(zero, each.u.norm_sqr(), one);
                    each.per_rho = size.if_above(zero, one / rho, zero);
                    each.y = each.demand.admittance(rho, each.per_rho);
                }
            },
        );
    }

    /// Computes the regulators' inner voltages from the nodes' voltages.
    pub fn find_inner_voltages(&mut self) {
        let State { v, positions, .. } = &mut self.state;
        for tapped in &self.circuit.currents.tapped_nodes {
            let tap = positions[tapped.regulator];
            let inner = at(v, tapped.node) * (tap.like(1.0) / tap);
            put(v, tapped.inner, inner);
        }
    }

    /// Factorises the Jacobian, and returns its pivots' signs. It must follow `linearise`.
    pub fn factorise(&mut self) -> PivotSigns<S> {
        vectorised(
            self.simd,
            #[inline(always)]
            || {
                for pivot in &self.pivots.active {
                    for block in self.circuit.pattern.blocks_of(pivot) {
                        let reduced = &self.reduced.0[block.clone()];
                        for (number, &value) in self.numbers[block].iter_mut().zip(reduced) {
                            *number = number.like(value);
                        }
                    }
                }
                self.add_controls();
                self.add_connections();
                self.add_inverters();
            },
        );
        let (pattern, active) = (&self.circuit.pattern, &self.pivots.active);
        factorise(self.simd, pattern, active, &mut self.numbers, self.reduced.1)
    }

    pub fn stability(&self, signs: PivotSigns<S>, lane: usize) -> Stability {
        let (negative, odd_groups) = (signs.negative.get(lane), signs.odd_groups.get(lane));
        match self.circuit.tables.is_compensated {
            _ if negative == 0.0 => Stability::Stable,
            true if negative % 2.0 == 0.0 => Stability::Stable,
            false if negative > 0.0 && odd_groups == 0.0 => Stability::Fragile,
            false if negative % 2.0 == 0.0 && self.has_passed_pair => Stability::Stable,
            false if negative % 2.0 == 0.0 => Stability::Paired,
            _ => Stability::Unstable,
        }
    }

    /// Adds the entries of Y that depend on each lane's taps and capacitors.
    #[inline(always)]
    fn add_controls(&mut self) {
        let Self { circuit, numbers, state, .. } = self;
        let (pattern, one) = (&circuit.pattern, Lanes::splat(self.simd, 1.0));
        for entry in &circuit.tapped {
            let Some(regulator) = entry.regulator else { continue };
            let mut factor = one;
            for node in [entry.row, entry.column] {
                if circuit.is_tapped(regulator, node) {
                    factor = factor / state.positions[regulator];
                }
            }
            let corner = pattern.corner(&circuit.groups, entry.row, entry.column);
            corner.add(numbers, scaled(as_block(entry.value), factor));
        }
        for (control, capacitor) in
            (circuit.tables.regulators.len()..).zip(&circuit.tables.capacitors)
        {
            for (closed_steps, entries) in capacitor.admittances.iter().enumerate() {
                let is_closed = share_at(state.positions[control], closed_steps);
                for entry in entries {
                    let corner = pattern.corner(&circuit.groups, entry.row, entry.column);
                    corner.add(numbers, scaled(as_block(entry.value), is_closed));
                }
            }
        }
    }

    #[inline(always)]
    fn add_connections(&mut self) {
        let Self { circuit, numbers, .. } = self;
        for each in &mut self.connections {
            let (y, u, zero) = (each.admittance_at(self.load_factor), each.u, each.u.re.like(0.0));
            let by_magnitude = each.by_ln_rho(y) * u * (each.per_rho + each.per_rho);
            let turned = Phasors { re: zero - y.im, im: y.re };
            let [by_re, by_im] = [y + by_magnitude * u.re, turned + by_magnitude * u.im];
            each.slope = [by_re, by_im];
            let (slope, nodes) = ([by_re.re, by_re.im, by_im.re, by_im.im], each.demand.nodes);
            circuit.add_slope(numbers, nodes, nodes, slope);
        }
    }

    /// Sets x to the voltages of the next iteration, by the last factors. It must follow
    /// `linearise`, and with any inverter also `factorise`.
    pub fn next_voltages(&self, x: &mut [Lanes<S>]) {
        self.solve_for(
            Some(&self.circuit.held),
            x,
            #[inline(always)]
            |each| {
                let current = each.admittance_at(self.load_factor) * each.u;
                each.slope[0] * each.u.re + each.slope[1] * each.u.im - current
            },
            #[inline(always)]
            |x| self.inject_targets(x),
        );
    }

    /// Sets x to the tangent dV/dλ. It must follow `factorise`.
    pub fn tangent(&self, x: &mut [Lanes<S>]) {
        self.solve_for(
            None,
            x,
            #[inline(always)]
            |each| each.y * each.u * each.per_rho.like(-f64::from(each.is_load())),
            |_| (),
        );
    }

    /// Sets x to the curvature d²V/dλ², given the tangent. It must follow `factorise`.
    pub fn curvature(&self, tangent: &[Lanes<S>], x: &mut [Lanes<S>]) {
        self.solve_for(
            None,
            x,
            #[inline(always)]
            |each| {
                let (u, w, two) = (each.u, across(tangent, each.demand.nodes), each.u.re.like(2.0));
                // These are the first and the second derivative of ln ρ along the curve.
                let first = two * u.dot(w) * each.per_rho;
                let second = two * w.norm_sqr() * each.per_rho - first * first;
                let slope = each.by_ln_rho(each.admittance_at(self.load_factor));
                let grown = each.y * two.like(f64::from(each.is_load()));
                let times_u = each.by_ln_rho(slope) * (first * first)
                    + slope * second
                    + each.by_ln_rho(grown) * (two * first);
                (times_u * u + (slope * first + grown) * w * two) * two.like(-1.0)
            },
            #[inline(always)]
            |x| self.inject_curvature(tangent, x),
        );
    }

    /// Sets x to the voltages that arise when each connection injects the given current, and
    /// `inject_more` adds those of the inverters.
    #[inline(always)]
    fn solve_for(
        &self,
        held: Option<&[f64]>,
        x: &mut [Lanes<S>],
        injected: impl Fn(&Connection<S>) -> Phasors<S>,
        inject_more: impl Fn(&mut [Lanes<S>]),
    ) {
        vectorised(
            self.simd,
            #[inline(always)]
            || {
                self.pivots.clear_active(x);
                for each in &self.connections {
                    add_across(x, each.demand.nodes, injected(each));
                }
                inject_more(x);
            },
        );
        self.factors().solve(self.simd, &self.pivots.active, held, x);
    }
}

impl Circuit {
    /// Adds to a Jacobian the slope of the current through one pair of nodes by the voltage across
    /// another pair of the same bus.
    #[inline(always)]
    pub(super) fn add_slope<S: Simd>(
        &self,
        numbers: &mut [Lanes<S>],
        [row, other_row]: Pair,
        [column, other_column]: Pair,
        slope: [Lanes<S>; 4],
    ) {
        let (pattern, groups, ground) = (&self.pattern, &self.groups, self.ground());
        pattern.corner(groups, row, column).add(numbers, slope);
        if other_column != ground {
            pattern.corner(groups, row, other_column).add(numbers, negated(slope));
        }
        if other_row != ground {
            pattern.corner(groups, other_row, column).add(numbers, negated(slope));
            if other_column != ground {
                pattern.corner(groups, other_row, other_column).add(numbers, slope);
            }
        }
    }
}

/// Returns the larger of two numbers, or NaN if either is NaN.
#[inline(always)]
pub(super) fn larger<S: Simd>(most: Lanes<S>, value: Lanes<S>) -> Lanes<S> {
    value.mul_add(value.like(0.0), value.max(most))
}

#[inline(always)]
fn scaled<S: Simd>(values: [f64; 4], factor: Lanes<S>) -> [Lanes<S>; 4] {
    let [a, b, c, d] = values;
    [
        factor.like(a) * factor,
        factor.like(b) * factor,
        factor.like(c) * factor,
        factor.like(d) * factor,
    ]
}
