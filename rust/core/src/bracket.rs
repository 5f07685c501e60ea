//! λmax by trial power flows, for any solver that implements [`Trials`].
//!
//! Both methods begin at any load factor λ that has a solution.
//!
//! - Bisection, the method of the paper, doubles λ until a power flow fails, and then halves the
//!   interval between the solved and the failed λ.
//! - The classical method raises λ by a fixed increment until a power flow fails.
//!
//! Both return a load factor that was solved. They return NaN if no load factor has a solution, and
//! infinity if every one has.

use pulp::Scalar;

use crate::Error;
use crate::lanes::{Lanes, Vectors};

/// A feeder that carries this many times its load is taken never to collapse.
const UNBOUNDED_LAMBDA: f64 = 1e30;
/// Enough to double up to that bound and then halve down to rounding, several times over.
const MOST_TRIALS: usize = 2_000;
const MOST_INCREMENTS: u32 = 100_000_000;

/// Returns the absolute tolerance at a load factor. `tol` is relative below λ = 1, and the result
/// is never finer than rounding allows.
#[inline(always)]
pub(crate) fn tolerance_at<S: Vectors>(lambda: Lanes<S>, tol: f64) -> Lanes<S> {
    let share = lambda.max(lambda.like(1e-6)).min(lambda.like(1.0));
    (lambda.like(tol) * share).max(lambda.like(1e-13) * lambda)
}

/// A solver of one plan's power flows, each of which starts from the last solution.
pub(crate) trait Trials {
    /// Whether a stable solution is found at this load factor.
    fn solve(&mut self, lambda: f64) -> bool;
    /// Finds a load factor that has a solution, if there is any.
    fn first_solution(&mut self) -> Option<f64>;
    /// Whether there is any load for λ to raise.
    fn is_loaded(&self) -> bool;
}

/// Returns a load factor within `tol` below the nose, by bisection.
pub(crate) fn bisect(trials: &mut impl Trials, tol: f64) -> f64 {
    match trials.first_solution() {
        None => f64::NAN,
        Some(_) if !trials.is_loaded() => f64::INFINITY,
        Some(start) => raise_to_nose(trials, start, UNBOUNDED_LAMBDA, tol).unwrap_or(f64::INFINITY),
    }
}

/// Solves at `lambda`, and returns whether that succeeded. If a direct attempt fails, it follows
/// the curve there from another solution.
pub(crate) fn reach(trials: &mut impl Trials, lambda: f64) -> bool {
    trials.solve(lambda)
        || trials.first_solution().is_some_and(|start| {
            if start < lambda {
                raise_to_nose(trials, start, lambda, 1e-12).is_none()
            } else {
                trials.solve(lambda)
            }
        })
}

/// Raises λ from `solved` by doubling and bisection. Returns the nose, or `None` if `ceiling` turns
/// out to have a solution.
fn raise_to_nose(trials: &mut impl Trials, mut solved: f64, ceiling: f64, tol: f64) -> Option<f64> {
    let mut failed = None;
    for _ in 0..MOST_TRIALS {
        let tolerance = tolerance_at(Lanes::splat(Scalar, solved), tol).get(0);
        let closed = |upper: f64| upper - solved <= 0.5 * tolerance;
        let trial = match failed {
            None => (2.0 * solved).max(1.0).min(ceiling),
            // The upper end may have failed only because its start was far away: try it again.
            Some(upper) if closed(upper) => upper,
            Some(upper) => 0.5 * (solved + upper),
        };
        if trials.solve(trial) {
            solved = trial;
            failed = failed.filter(|&upper| upper > solved);
            if solved >= ceiling {
                return None;
            }
        } else if failed.replace(trial) == Some(trial) {
            return Some(solved);
        }
    }
    Some(f64::NAN)
}

/// Raises λ by `increment` until the power flow fails, and returns the last λ that was solved. It
/// calls `keep_going` before each increment. `nose` is an estimate of the result, used only to
/// refuse at once an increment so small that there would be too many.
pub(crate) fn raise_by_increments(
    trials: &mut impl Trials,
    increment: f64,
    nose: f64,
    keep_going: &mut dyn FnMut() -> bool,
) -> Result<f64, Error> {
    let Some(start) = trials.first_solution() else { return Ok(f64::NAN) };
    if !trials.is_loaded() {
        return Ok(f64::INFINITY);
    }
    let after = |count: u32| start + f64::from(count) * increment;
    if after(MOST_INCREMENTS) < nose {
        return Err(Error::TooManyIncrements(MOST_INCREMENTS));
    }
    for count in 0..MOST_INCREMENTS {
        if !keep_going() {
            return Err(Error::Interrupted);
        }
        if !trials.solve(after(count + 1)) {
            return Ok(after(count));
        }
    }
    Err(Error::TooManyIncrements(MOST_INCREMENTS))
}
