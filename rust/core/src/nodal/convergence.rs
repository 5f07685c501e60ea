//! Judges one lane of a `LaneFlow` by its updates, and lets its controls act when they can.
//!
//! An *update* is the largest relative change of a voltage in one iteration. The iteration
//! converges linearly, so the updates shrink by a roughly constant *ratio*.

use pulp::Simd;

use super::circuit::Circuit;
use super::controls::{Controls, Round, Solution};
use super::flow::{LARGEST_UPDATE, STALLED};

/// The error allowed in a result.
pub(super) const LANE_TOLERANCE: f64 = 1e-10;
/// The controls first read a solution when its error is below this.
pub(super) const CONTROL_TOLERANCE: f64 = 5e-4;
/// A lane whose ratio is above this would gain from new factors.
const SLOW_RATIO: f64 = 0.4;
/// A lane is left to Newton's method if its ratio stays above this, or if it needs more than
/// `MOST_ITERATIONS` after a change.
const SLOWEST_RATIO: f64 = 0.7;
const MOST_ITERATIONS: usize = 50;
/// A change takes a few iterations to pass through regulators in series. So a lane does not count
/// as slow before the first number of them, nor as too slow before the second.
const UNTESTED_ITERATIONS: [usize; 2] = [2, 6];
/// At a ratio r, the updates that are still to come add up to r/(1 − r) times the last. The error
/// is taken as this many times r instead, which is more at any ratio up to the slowest.
const ERROR_PER_RATIO: f64 = 6.0;
/// A ratio below this may be luck, and is not relied on.
const LEAST_RATIO: f64 = 0.02;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(super) enum Stage {
    /// The controls may still move.
    Settling,
    Converging,
    Solved,
    /// This iteration has given up on it, or it is not in use. Newton's method may still solve it.
    #[default]
    Failed,
}

/// How far one lane has come.
#[derive(Debug, Clone, Default)]
pub(super) struct Lane {
    pub controls: Controls,
    pub stage: Stage,
    /// The iterations since the last change of its controls, its load or the factors.
    pub iterations: usize,
    /// The last two updates, the older one first.
    updates: [f64; 2],
    /// The greatest ratio so far, up to 1. It is `None` until there have been two updates.
    pub worst_ratio: Option<f64>,
}

impl Lane {
    pub fn is_running(&self) -> bool {
        matches!(self.stage, Stage::Settling | Stage::Converging)
    }

    /// Inverters answer a move of a tap one iteration later, so with them it is judged later too.
    pub fn is_slow(&self, has_inverters: bool) -> bool {
        let [before, last] = self.updates;
        self.is_running()
            && self.iterations >= UNTESTED_ITERATIONS[0] + usize::from(has_inverters)
            && last > STALLED.max(SLOW_RATIO * before)
    }

    /// Takes the update of one more iteration. The lane is solved once its controls have settled
    /// and its error is below `tolerance`. Returns whether its controls have moved.
    pub fn advance(
        &mut self,
        circuit: &Circuit,
        solution: Solution<impl Simd>,
        update: f64,
        tolerance: f64,
    ) -> bool {
        self.iterations += 1;
        let is_too_slow = self.iterations >= UNTESTED_ITERATIONS[1]
            && update > SLOWEST_RATIO * SLOWEST_RATIO * self.updates[0];
        // Updates that are this small and shrink no further are rounding error.
        let is_exact = update < LANE_TOLERANCE || (is_too_slow && update < STALLED);
        if self.iterations > 1 {
            let ratio = (update / self.updates[1]).clamp(LEAST_RATIO, 1.0);
            self.worst_ratio = Some(self.worst_ratio.map_or(ratio, |worst| worst.max(ratio)));
        }
        self.updates = [self.updates[1], update];
        let error = update * ERROR_PER_RATIO * self.worst_ratio.unwrap_or(1.0);
        let goes_on = update < LARGEST_UPDATE && !is_too_slow && self.iterations < MOST_ITERATIONS;
        if !is_exact && !goes_on {
            self.stage = Stage::Failed;
        }
        if self.stage == Stage::Settling && error.max(update) < CONTROL_TOLERANCE {
            // A move can take an iteration to show behind a regulator, so the controls allow for
            // an error of at least a whole update.
            let allowed_for = if is_exact { 0.0 } else { error.max(update) };
            match self.controls.act(circuit, solution, allowed_for) {
                Round::Settled => self.stage = Stage::Converging,
                Round::Moved => self.iterations = 0,
                Round::Undecided => {}
            }
        }
        if self.stage == Stage::Converging && (is_exact || error < tolerance) {
            self.stage = Stage::Solved;
        }
        self.iterations == 0
    }
}
