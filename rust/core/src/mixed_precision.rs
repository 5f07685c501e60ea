//! The fast route for many plans, in two legs: in `f32` almost to the top, and the rest in `f64`.
//!
//! The first leg only finds a place to start from, so every nose is still accepted in `f64`.
//! A lane takes the next plan as soon as it is done.

use pulp::{Simd, WithSimd};

use crate::Plans;
use crate::lanes::{Lanes, Single, Vectors};
use crate::nose::{Continuation, Outcome, Progress, start_of};
use crate::tree::Start;
use crate::trial_loads::SolvabilityTest;

/// The legs take turns after this many plans, so that each has the cache to itself for a while.
const QUEUE_LENGTH: usize = 64;
/// A plan that needs more of the first leg starts afresh, as `f32` may be what holds it back.
const MOST_SINGLE_SWEEPS: u32 = 24;

/// Whether it is time to ask if a plan has any operating point at all.
fn may_have_no_solution(progress: Progress) -> bool {
    let has_failed_twice = progress.has_just_failed && progress.failures == 2;
    (has_failed_twice && !progress.has_met_curve) || progress.sweeps == MOST_SINGLE_SWEEPS
}

/// Writes each plan's nose, or NaN if it has none. Returns the plans that it gave up on.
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
        let (mut solvability, mut given_up) = (None, Vec::new());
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
                for lane in 0..Lanes::<S>::COUNT {
                    match (double.in_lane[lane], double.continuation.outcome(lane)) {
                        (None, _) | (_, Outcome::Running) => continue,
                        (Some(plan), Outcome::Nose(nose)) => results[plan] = nose,
                        (Some(plan), Outcome::GaveUp) => given_up.push(plan),
                    }
                    double.release(lane);
                }
            }
        }
        given_up
    }
}

/// A climb, and the plan in each of its lanes.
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
