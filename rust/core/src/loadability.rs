//! λmax of one plan, by the chosen method.

use pulp::Scalar;

use crate::error::require;
use crate::newton::Newton;
use crate::nose::{Continuation, start_of};
use crate::plan::Injection;
use crate::reverse_flow::FoldProof;
use crate::sweep::Sweep;
use crate::tree::{Start, Tree};
use crate::{Error, Plans, bracket};

/// How λmax is found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    /// Continuation, with bisection as a fallback if it gives up or its fold is in doubt.
    Nose,
    Bisection,
    /// Load increments of the size of the tolerance.
    Step,
}

pub(crate) fn check_tolerance(tol: f64) -> Result<(), Error> {
    require(tol > 0.0 && tol.is_finite(), "tol must be positive and finite")
}

impl Plans<'_> {
    /// Returns λmax to within `tol`. `self` must hold exactly one plan. The result is NaN if the
    /// plan has no operating point, and infinite if there is no load. [`Method::Step`] can take
    /// long, so it stops when `keep_going` returns false.
    pub fn lambda_max(
        &self,
        method: Method,
        tol: f64,
        keep_going: &mut dyn FnMut() -> bool,
    ) -> Result<f64, Error> {
        check_tolerance(tol)?;
        let (tree, plan) = (&self.network.tree, self.single()?);
        match method {
            Method::Nose => Ok(find_nose(tree, &plan, start_of(tree), tol).0),
            Method::Bisection => Ok(bracket::bisect(&mut Newton::new(tree, &plan), tol)),
            Method::Step => {
                let nose = find_nose(tree, &plan, start_of(tree), 1e-3).0;
                bracket::raise_by_increments(&mut Newton::new(tree, &plan), tol, nose, keep_going)
            }
        }
    }
}

/// Returns λmax and a sweep. If λmax is finite, the sweep holds the pivots and the tangent of a
/// point just below it.
pub(crate) fn find_nose<'a>(
    tree: &'a Tree,
    plan: &[Injection],
    start: &Start,
    tol: f64,
) -> (f64, Sweep<'a, Scalar>) {
    let mut continuation = Continuation::new(Scalar, tree, tol);
    let fold = continuation.alone(plan, start);
    if let Some(nose) = fold
        && FoldProof::new().is_nose(&continuation.sweep, 0, plan.iter().copied(), nose)
    {
        return (nose, continuation.sweep);
    }
    let mut newton = Newton::new(tree, plan);
    let nose = bracket::bisect(&mut newton, tol);
    // The range of loads that have a solution can be so narrow that bisection finds no start in it.
    if let Some(fold) = fold.filter(|_| nose.is_nan()) {
        return (fold, continuation.sweep);
    }
    let mut sweep = newton.into_linearised(nose);
    sweep.differentiate();
    (nose, sweep)
}
