//! λmax of many plans, by the continuation of `nose` in two precisions.
//!
//! 1. The first stage runs in `f32`, which has twice the lanes, until a plan is almost at its nose.
//! 2. The second stage continues from that point in `f64`, and accepts the nose.
//!
//! The first stage only finds a starting point, so it does not limit the accuracy. A plan that
//! keeps failing in it is tested for having any operating point at all. In both stages, a lane
//! takes the next plan as soon as it is free.

use pulp::{Simd, WithSimd};

use crate::Plans;
use crate::lanes::{Lanes, Single, Vectors};
use crate::nose::{Continuation, Outcome, Progress, start_of};
use crate::reverse_flow::FoldProof;
use crate::tree::Start;
use crate::trial_loads::SolvabilityTest;

/// The stages take turns after this many plans, so that each has the cache to itself for a while.
const QUEUE_LENGTH: usize = 64;
/// A plan that needs more sweeps than this in `f32` starts again in `f64`, because rounding may be
/// what holds it back.
const MOST_SINGLE_SWEEPS: u32 = 24;

/// Whether a continuation is going so badly that its plan should be tested for having any operating
/// point.
fn may_have_no_solution(progress: Progress) -> bool {
    let has_failed_twice = progress.has_just_failed && progress.failures == 2;
    (has_failed_twice && !progress.has_met_curve) || progress.sweeps == MOST_SINGLE_SWEEPS
}

/// A job that writes each plan's λmax, or NaN if the plan has no operating point. It returns the
/// numbers of the plans that are left to bisection: those on which the continuation gave up, whose
/// result is NaN, and those whose result is a fold that could not be proven the nose.
pub(crate) struct MixedPrecisionBatch<'a> {
    pub plans: Plans<'a>,
    pub tol: f64,
    pub results: &'a mut [f64],
}

impl WithSimd for MixedPrecisionBatch<'_> {
    type Output = Vec<usize>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<usize> {
        let Self { plans, tol, results } = self;
        let (tree, rounded) = (&plans.network.tree, plans.network.rounded_tree());
        let mut single = Stage::new(Continuation::new(Single(simd), rounded, tol), plans);
        let mut double = Stage::new(Continuation::new(simd, tree, tol), plans);
        let (mut solvability, mut given_up, mut proof) = (None, Vec::new(), FoldProof::new());
        let (mut waiting, mut queue) = ((0..plans.len()).map(|plan| (plan, None)), Vec::new());
        while single.fill(&mut waiting) {
            single.continuation.advance();
            for lane in 0..Lanes::<Single<S>>::COUNT {
                let Some(plan) = single.in_lane[lane] else { continue };
                let progress = single.continuation.progress(lane);
                if single.continuation.has_arrived(lane) {
                    queue.push((plan, Some(single.continuation.next_point(lane))));
                } else if may_have_no_solution(progress)
                    && !solvability
                        .get_or_insert_with(|| SolvabilityTest::new(Single(simd), tree, rounded))
                        .may_have_solution(&plans.injections(plan).collect::<Vec<_>>())
                {
                    results[plan] = f64::NAN;
                } else if progress.sweeps >= MOST_SINGLE_SWEEPS {
                    queue.push((plan, None));
                } else {
                    continue;
                }
                single.release(lane);
            }
            let is_over = waiting.len() == 0 && single.is_idle();
            if queue.len() < QUEUE_LENGTH && !is_over {
                continue;
            }
            let mut arrived = queue.drain(..);
            while double.fill(&mut arrived) && (is_over || double.is_full()) {
                double.continuation.advance();
                proof.reset();
                for lane in 0..Lanes::<S>::COUNT {
                    match (double.in_lane[lane], double.continuation.outcome(lane)) {
                        (None, _) | (_, Outcome::Running) => continue,
                        (Some(plan), Outcome::Nose(fold)) => {
                            results[plan] = fold;
                            let sweep = &double.continuation.sweep;
                            if !proof.is_nose(sweep, lane, plans.injections(plan), fold) {
                                given_up.push(plan);
                            }
                        }
                        (Some(plan), Outcome::GaveUp) => {
                            results[plan] = f64::NAN;
                            given_up.push(plan);
                        }
                    }
                    double.release(lane);
                }
            }
        }
        given_up
    }
}

/// The continuation in one precision, and the number of the plan in each of its lanes.
struct Stage<'a, S: Vectors> {
    continuation: Continuation<'a, S>,
    plans: Plans<'a>,
    in_lane: Vec<Option<usize>>,
}

impl<'a, S: Vectors> Stage<'a, S> {
    #[inline(always)]
    fn new(continuation: Continuation<'a, S>, plans: Plans<'a>) -> Self {
        Self { continuation, plans, in_lane: vec![None; Lanes::<S>::COUNT] }
    }

    /// Gives each free lane a waiting plan. Returns whether any lane has work.
    fn fill(&mut self, waiting: &mut impl Iterator<Item = (usize, Option<Start>)>) -> bool {
        let free = self.in_lane.iter_mut().enumerate().filter(|(_, slot)| slot.is_none());
        for ((lane, slot), (plan, start)) in free.zip(waiting) {
            *slot = Some(plan);
            let start = start.as_ref().unwrap_or(start_of(&self.plans.network.tree));
            self.continuation.begin(lane, self.plans.injections(plan), start);
        }
        !self.is_idle()
    }

    fn release(&mut self, lane: usize) {
        if let Some(plan) = self.in_lane[lane].take() {
            self.continuation.sweep.disconnect(lane, self.plans.injections(plan));
        }
    }

    fn is_idle(&self) -> bool {
        self.in_lane.iter().all(Option::is_none)
    }

    fn is_full(&self) -> bool {
        self.in_lane.iter().all(Option::is_some)
    }
}
