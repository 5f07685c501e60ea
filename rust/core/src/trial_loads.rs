//! The load factors at which a plan is tried before it is said to have no operating point.
//!
//! One trial is not enough. An overloaded feeder has no solution at λ = 1, and a feeder with very
//! large DG has none at λ = 0, because it needs load to absorb the power. So 1 and 0 are tried
//! first, and then factors above and below 1 in turn, spaced more widely the further they are from
//! 1.
//!
//! The lossless (LinDistFlow) voltages give each trial its start, and rule out the factors that
//! cannot have a solution.

use crate::lanes::{Lanes, Vectors};
use crate::plan::Injection;
use crate::sweep::Sweep;
use crate::tree::{Start, Tree};

const TRIALS_EACH_WAY: i32 = 40;
/// A load factor that changes no lossless v by more than this is skipped, as being the same as 0.
const NEGLIGIBLE_DV: f64 = 1.0 / 64.0;
/// Near the nose, the true v has fallen about this many times as far as the lossless one.
const NEAR_NOSE_FALL: f64 = 1.35;
const LEAST_START_V: f64 = 0.3;
/// A trial is taken to converge once its relative update is this small, or once it has made
/// `TRIAL_SWEEPS` sweeps without failing.
const PROMISING_UPDATE: f64 = 0.05;
const TRIAL_SWEEPS: usize = 6;

/// The v of each node if the branches had no losses, which is `unloaded − λ·fall`.
pub(crate) struct Lossless {
    unloaded: Vec<f64>,
    fall: Vec<f64>,
    /// Whether this is an upper bound on the true v, as it is unless a reactance is negative.
    is_bound: bool,
}

impl Lossless {
    pub fn of(tree: &Tree, plan: &[Injection]) -> Self {
        let mut flows: Vec<[f64; 4]> = (tree.nodes.iter())
            .map(|n| [n.p_shunt - n.p_gen, n.q_shunt - n.q_gen, n.p_load, n.q_load])
            .collect();
        for unit in plan {
            flows[unit.node][0] -= unit.p;
            flows[unit.node][1] -= unit.q;
        }
        for (j, node) in tree.nodes.iter().enumerate().skip(1).rev() {
            flows[node.parent] = std::array::from_fn(|k| flows[node.parent][k] + flows[j][k]);
        }
        let (mut unloaded, mut fall) = (vec![1.0; flows.len()], vec![0.0; flows.len()]);
        for (j, node) in tree.forward() {
            let [p, q, p_load, q_load] = flows[j];
            unloaded[j] = unloaded[node.parent] - 2.0 * (node.r * p + node.x * q);
            fall[j] = fall[node.parent] + 2.0 * (node.r * p_load + node.x * q_load);
        }
        Self { unloaded, fall, is_bound: !tree.is_compensated }
    }

    /// Starts a sweep above the solution, where the pivots are positive. Each v is set to its
    /// lossless value or to 1, whichever is higher.
    #[inline(always)]
    pub fn start<S: Vectors>(&self, sweep: &mut Sweep<S>, lambda: Lanes<S>) {
        for ((state, &v), &fall) in sweep.states.iter_mut().zip(&self.unloaded).zip(&self.fall) {
            state.v = (lambda.like(v) - lambda * lambda.like(fall)).max(lambda.like(1.0));
        }
    }

    /// Returns the least load factor at which a lossless v reaches 0. No nose lies above it.
    fn vanishing(&self) -> f64 {
        (self.unloaded.iter().zip(&self.fall))
            .filter(|&(_, &fall)| self.is_bound && fall > 0.0)
            .fold(f64::INFINITY, |least, (v, fall)| least.min(v / fall))
    }

    /// Returns a start for a continuation when no solution is known. Its λ is half of that at which
    /// a lossless v reaches 0, which is where a single line has its nose.
    pub fn near_nose(mut self) -> Start {
        let half = 0.5 * self.vanishing();
        let lambda = if half > 0.0 && half.is_finite() { half } else { 0.0 };
        for (v, fall) in self.unloaded.iter_mut().zip(&self.fall) {
            *v = (*v - NEAR_NOSE_FALL * lambda * fall).max(LEAST_START_V);
        }
        Start { lambda, v: self.unloaded }
    }

    /// Returns the load factors to try, in order. Those at which a lossless v would reach 0 are
    /// left out.
    pub fn load_factors(&self) -> impl Iterator<Item = f64> + use<> {
        let steepest = self.fall.iter().fold(0.0, |most: f64, fall| most.max(fall.abs()));
        let vanishing = self.vanishing();
        let load_factors = (1..=TRIALS_EACH_WAY).map(|k| (f64::from(k * (k + 20)) / 120.0).exp2());
        let others = load_factors.flat_map(|factor| [factor, 1.0 / factor]);
        let distinct = others.filter(move |lambda| lambda * steepest > NEGLIGIBLE_DV);
        [1.0, 0.0].into_iter().chain(distinct).filter(move |&lambda| lambda < vanishing)
    }
}

/// A quick test of whether a plan has any operating point, with one trial load factor in each lane.
pub(crate) struct SolvabilityTest<'a, S: Vectors> {
    tree: &'a Tree,
    sweep: Sweep<'a, S>,
}

impl<'a, S: Vectors> SolvabilityTest<'a, S> {
    #[inline(always)]
    pub fn new(simd: S, tree: &'a Tree, in_lanes: &'a Tree<S::Real>) -> Self {
        Self { tree, sweep: Sweep::new(simd, in_lanes) }
    }

    /// Returns false only if the plan's power flow fails at every trial load factor.
    #[inline(always)]
    pub fn may_have_solution(&mut self, plan: &[Injection]) -> bool {
        if self.tree.is_compensated {
            // Behind a series capacitor, a negative pivot does not prove a failure.
            return true;
        }
        let lossless = Lossless::of(self.tree, plan);
        let load_factors: Vec<f64> = lossless.load_factors().collect();
        (0..Lanes::<S>::COUNT).for_each(|lane| self.sweep.connect(lane, plan.iter().copied()));
        let mut converges = false;
        for load_factors in load_factors.chunks(Lanes::<S>::COUNT) {
            converges = converges || self.any_converges(&lossless, load_factors);
        }
        (0..Lanes::<S>::COUNT).for_each(|lane| self.sweep.disconnect(lane, plan.iter().copied()));
        converges
    }

    #[inline(always)]
    fn any_converges(&mut self, lossless: &Lossless, load_factors: &[f64]) -> bool {
        let zero = Lanes::splat(self.sweep.simd, 0.0);
        let (mut lambda, mut alive) = (zero, zero.like(1.0));
        for lane in 0..Lanes::<S>::COUNT {
            lambda.set(lane, load_factors[lane % load_factors.len()]);
        }
        lossless.start(&mut self.sweep, lambda);
        for _ in 0..TRIAL_SWEEPS {
            alive = alive * self.sweep.linearise::<false>(lambda);
            if alive.sum() == 0.0 {
                return false;
            }
            let update = self.sweep.correct(alive);
            alive = zero.like(f64::INFINITY).if_above(update, alive, zero);
            if zero.like(PROMISING_UPDATE).if_above(update, alive, zero).sum() > 0.0 {
                return true;
            }
        }
        alive.sum() > 0.0
    }
}
