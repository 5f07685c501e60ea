//! The kernel: a backward/forward sweep that is an exact Newton iteration, in O(n).
//!
//! For node j with parent i, v is the squared voltage, and P, Q arrive at j through r + jx:
//!
//! ```text
//! P = λ·p_load − p_gen + p_shunt·v + Σ children (P + r·l)        Q alike, with x
//! l = (P² + Q²)/v
//! F = v_i − v − 2(r·P + x·Q) − (r² + x²)·l = 0
//! ```
//!
//! These are the branch flow equations (Baran and Wu, doi:10.1109/61.19265), exact on a tree. The
//! backward pass computes P and Q from v, and with them their linearisation:
//!
//! ```text
//! dP = a·dv + e        dQ = b·dv + f
//! dl = l_v·dv + l_e    l_v = (2P·a + 2Q·b − l)/v       l_e = (2P·e + 2Q·f)/v
//! dv = (dv_i + m)/D    D = 1 + 2(r·a + x·b) + z²·l_v    m = F − 2(r·e + x·f) − z²·l_e
//! ```
//!
//! The forward pass applies the last line. Every pivot D is positive on the stable side of the
//! nose. Four right-hand sides (e, f) share the pivots:
//!
//! - the correction c, Newton's update, driven by F;
//! - the tangent w = dv/dλ, driven by the loads;
//! - the curvature h = d²v/dλ², driven by l'' = 2[(P' − P·w/v)² + (Q' − Q·w/v)²]/v;
//! - the drift g, by which the correction changes the tangent: the same form in w and c.

use std::ops::Add;

use crate::lanes::{Lanes, Vectors};
use crate::plan::Injection;
use crate::power::Power;
use crate::tree::{Node, Tree};

/// The values of a node that the forward passes need. They are kept apart from the [`Terms`]
/// because on a large feeder those passes are limited by memory traffic.
#[derive(Clone, Copy)]
pub(crate) struct State<S: Vectors> {
    pub v: Lanes<S>,
    pub inverse_v: Lanes<S>,
    pub inverse_pivot: Lanes<S>,
    // Each of these four holds its m/D from the backward pass until the forward pass.
    pub correction: Lanes<S>,
    pub tangent: Lanes<S>,
    pub curvature: Lanes<S>,
    pub drift: Lanes<S>,
}

/// The values of a node that only the backward passes need.
#[derive(Clone, Copy)]
pub(crate) struct Terms<S: Vectors> {
    /// Existing generation plus DG.
    pub generation: Power<S>,
    /// (2P/v, 2Q/v), the derivatives of l by P and Q.
    pub l_slope: Power<S>,
    /// (a, b), the derivatives of P and Q by v.
    pub slope: Power<S>,
    /// (e, f) of the correction.
    offset: Power<S>,
    /// (e, f) of the tangent.
    growth: Power<S>,
}

/// What a subtree adds to the equations of its parent: its (P, Q), its (a, b), and the (e, f) of
/// the correction and of the tangent.
#[derive(Clone, Copy)]
struct SubtreeFlow<S: Vectors> {
    flow: Power<S>,
    slope: Power<S>,
    offset: Power<S>,
    growth: Power<S>,
}

impl<S: Vectors> Add for SubtreeFlow<S> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self {
            flow: self.flow + other.flow,
            slope: self.slope + other.slope,
            offset: self.offset + other.offset,
            growth: self.growth + other.growth,
        }
    }
}

/// What a subtree adds to the (e, f) of its parent's curvature and drift.
#[derive(Clone, Copy)]
struct SecondOrder<S: Vectors> {
    curvature: Power<S>,
    drift: Power<S>,
}

impl<S: Vectors> Add for SecondOrder<S> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { curvature: self.curvature + other.curvature, drift: self.drift + other.drift }
    }
}

/// A branch's impedance, in the forms that the equations use.
#[derive(Clone, Copy)]
struct Impedance<S: Vectors> {
    z: Power<S>,
    minus_2z: Power<S>,
    minus_z2: Lanes<S>,
}

impl<S: Vectors> Impedance<S> {
    #[inline(always)]
    fn of(simd: S, node: &Node<S::Real>) -> Self {
        let [minus_2r, minus_2x, minus_z2] = node.drop_factors;
        Self {
            z: Power::splat(simd, node.r, node.x),
            minus_2z: Power::splat(simd, minus_2r, minus_2x),
            minus_z2: Lanes::splat(simd, minus_z2),
        }
    }

    /// `v − 2(r·P + x·Q) − z²·l`.
    #[inline(always)]
    fn drop(self, v: Lanes<S>, flow: Power<S>, l: Lanes<S>) -> Lanes<S> {
        self.minus_z2.mul_add(l, self.minus_2z.dot_add(flow, v))
    }
}

/// A branch with its pivot, which is all that is needed to eliminate it from a right-hand side.
#[derive(Clone, Copy)]
struct FactorisedBranch<S: Vectors> {
    branch: Impedance<S>,
    inverse_pivot: Lanes<S>,
    sent_slope: Power<S>,
}

impl<S: Vectors> FactorisedBranch<S> {
    /// Rebuilds it from what `linearise::<true>` stored. Recomputing is cheaper than storing more.
    #[inline(always)]
    fn of(branch: Impedance<S>, terms: &Terms<S>, inverse_pivot: Lanes<S>) -> Self {
        let Terms { l_slope, slope, .. } = *terms;
        let l_v = l_slope.dot(slope.plus(l_slope, inverse_pivot.like(-0.25)));
        Self { branch, inverse_pivot, sent_slope: slope.plus(branch.z, l_v).times(inverse_pivot) }
    }

    /// Eliminates the node from one right-hand side. Returns its m/D, and the (e, f) that it adds
    /// to its parent.
    #[inline(always)]
    fn carry(self, ef: Power<S>, l_e: Lanes<S>, residual: Lanes<S>) -> (Lanes<S>, Power<S>) {
        let m = self.branch.drop(residual, ef, l_e);
        (m * self.inverse_pivot, ef.plus(self.branch.z, l_e).plus(self.sent_slope, m))
    }
}

/// The working memory to solve one plan in each lane, all on the same tree.
pub(crate) struct Sweep<'a, S: Vectors> {
    pub simd: S,
    pub tree: &'a Tree<S::Real>,
    /// One for each node. The root's v is 1, and its c, w, h and g are 0.
    pub states: Vec<State<S>>,
    pub terms: Vec<Terms<S>>,
    subtree_slots: Vec<SubtreeFlow<S>>,
    second_order_slots: Vec<SecondOrder<S>>,
    flow_slots: Vec<Power<S>>,
}

impl<'a, S: Vectors> Sweep<'a, S> {
    #[inline(always)]
    pub fn new(simd: S, tree: &'a Tree<S::Real>) -> Self {
        let (zero, none) = (Lanes::splat(simd, 0.0), Power::splat(simd, 0.0, 0.0));
        let one = Lanes::splat(simd, 1.0);
        let flat = State {
            v: one,
            inverse_v: one,
            inverse_pivot: zero,
            correction: zero,
            tangent: zero,
            curvature: zero,
            drift: zero,
        };
        let states = vec![flat; tree.nodes.len()];
        let mut terms = Vec::with_capacity(tree.nodes.len());
        for node in &tree.nodes {
            terms.push(Terms {
                generation: Power::splat(simd, node.p_gen, node.q_gen),
                l_slope: none,
                slope: none,
                offset: none,
                growth: none,
            });
        }
        let no_flow = SubtreeFlow { flow: none, slope: none, offset: none, growth: none };
        let subtree_slots = vec![no_flow; tree.slot_count];
        let second_order_slots =
            vec![SecondOrder { curvature: none, drift: none }; tree.slot_count];
        Self {
            simd,
            tree,
            states,
            terms,
            subtree_slots,
            second_order_slots,
            flow_slots: vec![none; tree.slot_count],
        }
    }

    /// Returns the derivative of the (P, Q) sent into a node's branch by the parent's v.
    #[inline(always)]
    pub fn sent_slope(&self, node: usize) -> Power<S> {
        let branch = Impedance::of(self.simd, &self.tree.nodes[node]);
        FactorisedBranch::of(branch, &self.terms[node], self.states[node].inverse_pivot).sent_slope
    }

    /// Adds a plan's DG to a lane.
    #[inline(always)]
    pub fn connect(&mut self, lane: usize, plan: impl IntoIterator<Item = Injection>) {
        for unit in plan {
            let generation = &mut self.terms[unit.node].generation;
            generation.p.set(lane, generation.p.get(lane) + unit.p);
            generation.q.set(lane, generation.q.get(lane) + unit.q);
        }
    }

    /// Removes a plan's DG from a lane. It restores the tree's own generation instead of
    /// subtracting, so that no rounding error is left for the next plan.
    #[inline(always)]
    pub fn disconnect(&mut self, lane: usize, plan: impl IntoIterator<Item = Injection>) {
        for unit in plan {
            let generation = &mut self.terms[unit.node].generation;
            generation.p.set(lane, self.tree.nodes[unit.node].p_gen.into());
            generation.q.set(lane, self.tree.nodes[unit.node].q_gen.into());
        }
    }

    /// The backward pass for the correction. With `TANGENT`, it also starts the tangent and stores
    /// the [`Terms`]. Every v must be positive. Returns 1 in the lanes where every pivot is
    /// positive, and 0 in the rest.
    #[inline(always)]
    pub fn linearise<const TANGENT: bool>(&mut self, lambda: Lanes<S>) -> Lanes<S> {
        let simd = self.simd;
        let (zero, one) = (Lanes::splat(simd, 0.0), Lanes::splat(simd, 1.0));
        let (minus_one, none) = (Lanes::splat(simd, -1.0), Power::splat(simd, 0.0, 0.0));
        let (states, all_terms) = (&mut self.states[..], &mut self.terms[..]);
        let (has_shunts, mut stable) = (self.tree.has_shunts, one);
        self.tree.backward(
            SubtreeFlow { flow: none, slope: none, offset: none, growth: none },
            &mut self.subtree_slots,
            #[inline(always)]
            |j, node, below| {
                let parent_v = states[node.parent].v;
                let (state, terms) = (&mut states[j], &mut all_terms[j]);
                let branch = Impedance::of(simd, node);
                let load = Power::splat(simd, node.p_load, node.q_load);

                let v = state.v;
                let inverse_v = one / v;
                let mut flow = below.flow.plus(load, lambda) - terms.generation;
                let mut slope = below.slope;
                if has_shunts {
                    let shunt = Power::splat(simd, node.p_shunt, node.q_shunt);
                    (flow, slope) = (flow.plus(shunt, v), slope + shunt);
                }
                let per_v = flow.times(inverse_v);
                let l = flow.dot(per_v);
                let residual = branch.drop(parent_v - v, flow, l);

                let l_slope = per_v + per_v;
                let l_v = l_slope.dot_add(slope, zero - l * inverse_v);
                // Starting `drop` from −1 gives −D.
                let inverse_pivot = minus_one / branch.drop(minus_one, slope, l_v);
                stable = inverse_pivot.if_above(zero, stable, zero);

                let sent_slope = slope.plus(branch.z, l_v).times(inverse_pivot);
                let factor = FactorisedBranch { branch, inverse_pivot, sent_slope };
                (state.inverse_v, state.inverse_pivot) = (inverse_v, inverse_pivot);

                let mut sent =
                    SubtreeFlow { flow: flow.plus(branch.z, l), slope: sent_slope, ..below };
                (state.correction, sent.offset) =
                    factor.carry(below.offset, l_slope.dot(below.offset), residual);
                if TANGENT {
                    (terms.l_slope, terms.slope) = (l_slope, slope);
                    (terms.offset, terms.growth) = (below.offset, below.growth + load);
                    (state.tangent, sent.growth) =
                        factor.carry(terms.growth, l_slope.dot(terms.growth), zero);
                }
                sent
            },
        );
        stable
    }

    /// A backward pass that updates only the flows. Returns the sum of |F| over all nodes.
    #[inline(always)]
    pub fn flow(&mut self, lambda: Lanes<S>) -> Lanes<S> {
        let simd = self.simd;
        let (states, all_terms) = (&mut self.states[..], &mut self.terms[..]);
        let (has_shunts, mut mismatch) = (self.tree.has_shunts, Lanes::splat(simd, 0.0));
        self.tree.backward(
            Power::splat(simd, 0.0, 0.0),
            &mut self.flow_slots,
            #[inline(always)]
            |j, node, below| {
                let (v, parent_v, terms) = (states[j].v, states[node.parent].v, &mut all_terms[j]);
                let (branch, inverse_v) = (Impedance::of(simd, node), v.like(1.0) / v);
                let load = Power::splat(simd, node.p_load, node.q_load);
                let mut flow = below.plus(load, lambda) - terms.generation;
                if has_shunts {
                    flow = flow.plus(Power::splat(simd, node.p_shunt, node.q_shunt), v);
                }
                let per_v = flow.times(inverse_v);
                let l = flow.dot(per_v);
                mismatch = mismatch + branch.drop(parent_v - v, flow, l).abs();
                (states[j].inverse_v, terms.l_slope) = (inverse_v, per_v + per_v);
                flow.plus(branch.z, l)
            },
        );
        mismatch
    }

    /// The forward pass that completes the correction and applies it in the lanes where `active`
    /// is positive. Returns the largest |dv|/v, or infinity where a v would not stay positive.
    #[inline(always)]
    pub fn correct(&mut self, active: Lanes<S>) -> Lanes<S> {
        let (zero, lost) = (Lanes::splat(self.simd, 0.0), Lanes::splat(self.simd, f64::INFINITY));
        let mut largest = zero;
        self.tree.descend(
            &mut self.states,
            #[inline(always)]
            |_, state, above| {
                state.correction = above.correction.mul_add(state.inverse_pivot, state.correction);
                state.v = active.if_above(zero, state.v + state.correction, state.v);
                let change = (state.correction * state.inverse_v).abs();
                largest = state.v.if_above(zero, largest.max(change), lost);
            },
        );
        largest
    }

    /// Completes c, w, h and g, and must follow `linearise::<true>`. Returns the number of the
    /// weakest node, which is the one with the largest curvature.
    #[inline(always)]
    pub fn differentiate(&mut self) -> Lanes<S> {
        let simd = self.simd;
        let (zero, minus_half) = (Lanes::splat(simd, 0.0), Lanes::splat(simd, -0.5));
        let (states, all_terms) = (&mut self.states[..], &self.terms[..]);
        self.tree.descend(
            states,
            #[inline(always)]
            |_, state, State { correction, tangent, .. }| {
                state.correction = correction.mul_add(state.inverse_pivot, state.correction);
                state.tangent = tangent.mul_add(state.inverse_pivot, state.tangent);
            },
        );
        let none = Power::splat(simd, 0.0, 0.0);
        self.tree.backward(
            SecondOrder { curvature: none, drift: none },
            &mut self.second_order_slots,
            #[inline(always)]
            |j, node, below| {
                let (state, terms) = (&mut states[j], &all_terms[j]);
                let factor =
                    FactorisedBranch::of(Impedance::of(simd, node), terms, state.inverse_pivot);
                let per_dv = terms.slope.plus(terms.l_slope, minus_half);
                let along_w = terms.growth.plus(per_dv, state.tangent);
                let along_c = terms.offset.plus(per_dv, state.correction);
                let weighted = along_w.times(state.inverse_v + state.inverse_v);
                let mut sent = below;
                let l_e = terms.l_slope.dot_add(below.curvature, weighted.dot(along_w));
                (state.curvature, sent.curvature) = factor.carry(below.curvature, l_e, zero);
                let l_e = terms.l_slope.dot_add(below.drift, weighted.dot(along_c));
                (state.drift, sent.drift) = factor.carry(below.drift, l_e, zero);
                sent
            },
        );
        let (mut weakest, mut largest) = (zero, zero);
        self.tree.descend(
            states,
            #[inline(always)]
            |j, state, State { curvature, drift, .. }| {
                state.curvature = curvature.mul_add(state.inverse_pivot, state.curvature);
                state.drift = drift.mul_add(state.inverse_pivot, state.drift);
                let size = state.curvature.abs();
                weakest = size.if_above(largest, Lanes::splat(simd, j as f64), weakest);
                largest = largest.max(size);
            },
        );
        weakest
    }
}
