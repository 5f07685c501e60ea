//! The fast route for many plans, in two legs: in `f32` almost to the top, and the rest in `f64`.
//!
//! The first leg only finds a place to start from, so every nose is still accepted in `f64`.
//! A lane takes the next plan as soon as it is done.

use pulp::{Simd, WithSimd};

use crate::Plans;
use crate::ladder::Ladder;
use crate::lanes::{Lanes, Single, Vectors};
use crate::nose::{Climb, Outcome, Progress, start_of};
use crate::tree::Start;

/// The legs take turns after this many plans, so that each has the cache to itself for a while.
const QUEUE_LENGTH: usize = 64;
/// A plan that needs more of the first leg starts afresh, as `f32` may be what holds it back.
const MOST_ROUGH_SWEEPS: u32 = 24;

/// Whether it is time to ask if a plan has any operating point at all.
fn is_doubtful(progress: Progress) -> bool {
    let has_failed_twice = progress.has_just_failed && progress.failures == 2;
    (has_failed_twice && !progress.has_met_curve) || progress.sweeps == MOST_ROUGH_SWEEPS
}

/// Writes each plan's nose, or NaN if it has none. Returns the plans that it gave up on.
pub(crate) struct Relay<'a> {
    pub plans: Plans<'a>,
    pub tol: f64,
    pub results: &'a mut [f64],
}

impl WithSimd for Relay<'_> {
    type Output = Vec<usize>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<usize> {
        let Self { plans, tol, results } = self;
        let (tree, rounded) = (&plans.network.tree, plans.network.rounded_tree());
        let mut rough = Leg::new(Climb::new(Single(simd), rounded, tol), plans);
        let mut exact = Leg::new(Climb::new(simd, tree, tol), plans);
        let (mut ladder, mut given_up) = (None, Vec::new());
        let (mut waiting, mut queue) = ((0..plans.len()).map(|plan| (plan, None)), Vec::new());
        while rough.fill(&mut waiting) {
            rough.climb.advance();
            for lane in 0..Lanes::<Single<S>>::COUNT {
                let Some(plan) = rough.in_lane[lane] else { continue };
                let progress = rough.climb.progress(lane);
                if rough.climb.has_arrived(lane) {
                    queue.push((plan, Some(rough.climb.next_point(lane))));
                } else if is_doubtful(progress)
                    && !ladder
                        .get_or_insert_with(|| Ladder::new(Single(simd), tree, rounded))
                        .may_hold(&plans.injections(plan).collect::<Vec<_>>())
                {
                    results[plan] = f64::NAN;
                } else if progress.sweeps >= MOST_ROUGH_SWEEPS {
                    queue.push((plan, None));
                } else {
                    continue;
                }
                rough.release(lane);
            }
            let is_over = waiting.len() == 0 && rough.is_idle();
            if queue.len() < QUEUE_LENGTH && !is_over {
                continue;
            }
            let mut arrived = queue.drain(..);
            while exact.fill(&mut arrived) && (is_over || exact.is_full()) {
                exact.climb.advance();
                for lane in 0..Lanes::<S>::COUNT {
                    match (exact.in_lane[lane], exact.climb.outcome(lane)) {
                        (None, _) | (_, Outcome::Climbing) => continue,
                        (Some(plan), Outcome::Nose(nose)) => results[plan] = nose,
                        (Some(plan), Outcome::GaveUp) => given_up.push(plan),
                    }
                    exact.release(lane);
                }
            }
        }
        given_up
    }
}

/// A climb, and the plan in each of its lanes.
struct Leg<'a, S: Vectors> {
    climb: Climb<'a, S>,
    plans: Plans<'a>,
    in_lane: Vec<Option<usize>>,
}

impl<'a, S: Vectors> Leg<'a, S> {
    #[inline(always)]
    fn new(climb: Climb<'a, S>, plans: Plans<'a>) -> Self {
        Self { climb, plans, in_lane: vec![None; Lanes::<S>::COUNT] }
    }

    /// Gives each free lane a waiting plan. Returns whether any lane has work.
    fn fill(&mut self, waiting: &mut impl Iterator<Item = (usize, Option<Start>)>) -> bool {
        let free = self.in_lane.iter_mut().enumerate().filter(|(_, slot)| slot.is_none());
        for ((lane, slot), (plan, start)) in free.zip(waiting) {
            *slot = Some(plan);
            let start = start.as_ref().unwrap_or(start_of(&self.plans.network.tree));
            self.climb.begin(lane, self.plans.injections(plan), start);
        }
        !self.is_idle()
    }

    fn release(&mut self, lane: usize) {
        if let Some(plan) = self.in_lane[lane].take() {
            self.climb.sweep.disconnect(lane, self.plans.injections(plan));
        }
    }

    fn is_idle(&self) -> bool {
        self.in_lane.iter().all(Option::is_none)
    }

    fn is_full(&self) -> bool {
        self.in_lane.iter().all(Option::is_some)
    }
}
