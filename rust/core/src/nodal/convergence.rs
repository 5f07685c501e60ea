//! Judges one lane of a `LaneFlow` by its updates, and lets its controls act when they can.
//!
//! An *update* is the largest relative change of a voltage in one iteration. The iteration converges
//! linearly, so the updates shrink by a roughly constant *ratio*.

use super::circuit::Circuit;
use super::controls::{Controls, Round, Solution};
use super::flow::{LARGEST_UPDATE, STALLED};

/// The error allowed in a result.
pub(super) const LANE_TOLERANCE: f64 = 1e-10;
/// The controls first read a solution when its update is below this.
pub(super) const CONTROL_TOLERANCE: f64 = 1e-3;
/// A lane whose ratio is above this would gain from new factors.
const SLOW_RATIO: f64 = 0.4;
/// A lane is left to Newton's method if its ratio stays above this, or if it needs more than
/// `MOST_ITERATIONS` after a change.
const SLOWEST_RATIO: f64 = 0.7;
const MOST_ITERATIONS: usize = 50;
/// A change takes a few iterations to pass through regulators in series. So a lane does not count as
/// slow before the first number of them, nor as too slow before the second.
const UNTESTED_ITERATIONS: [usize; 2] = [2, 6];
/// The error of a solution is at most this many times its update. At a ratio r, all the updates that
/// are still to come add up to r/(1 − r) times the last, which is 2.3 at the slowest.
const ERROR_PER_UPDATE: f64 = 4.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(super) enum Stage {
    /// The controls may still move.
    Settling,
    Converging,
    Solved,
    /// It has no solution, or it is not in use.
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
}

impl Lane {
    pub fn is_running(&self) -> bool {
        matches!(self.stage, Stage::Settling | Stage::Converging)
    }

    pub fn is_slow(&self) -> bool {
        let [before, last] = self.updates;
        self.is_running()
            && self.iterations >= UNTESTED_ITERATIONS[0]
            && last > STALLED.max(SLOW_RATIO * before)
    }

    /// Takes the update of one more iteration. The lane is solved once its controls have settled
    /// and its error is below `tolerance`. Returns whether its controls have moved.
    pub fn advance(
        &mut self,
        circuit: &Circuit,
        solution: Solution,
        update: f64,
        tolerance: f64,
    ) -> bool {
        self.iterations += 1;
        let is_too_slow = self.iterations >= UNTESTED_ITERATIONS[1]
            && update > SLOWEST_RATIO * SLOWEST_RATIO * self.updates[0];
        // Updates that are this small and shrink no further are rounding error.
        let is_exact = update < LANE_TOLERANCE || (is_too_slow && update < STALLED);
        // The next update is predicted by the worse of the last two ratios.
        let [older, old] = self.updates;
        let ratio = if self.iterations < 3 { 1.0 } else { (update / old).max(old / older) };
        self.updates = [old, update];
        let goes_on = update < LARGEST_UPDATE && !is_too_slow && self.iterations < MOST_ITERATIONS;
        if !is_exact && !goes_on {
            self.stage = Stage::Failed;
        }
        if self.stage == Stage::Settling && update < CONTROL_TOLERANCE {
            let error = if is_exact { 0.0 } else { ERROR_PER_UPDATE * update };
            match self.controls.act(circuit, solution, error) {
                Round::Settled => self.stage = Stage::Converging,
                Round::Moved => self.iterations = 0,
                Round::Undecided => {}
            }
        }
        if self.stage == Stage::Converging
            && (is_exact || update * (ERROR_PER_UPDATE * ratio).min(1.0) < tolerance)
        {
            self.stage = Stage::Solved;
        }
        self.iterations == 0
    }
}
