"""Maximises the least of several smooth functions under smooth constraints, with SciPy's SLSQP.

The functions are called *terms*. Their least value has kinks, so the problem is put in epigraph
form, with one more variable t:

    maximise t   subject to   term(x) ≥ t for each term,   constraint(x) ≥ 0,   lower ≤ x ≤ upper.

SLSQP's quasi-Newton Hessian starts as the identity. So x is first transformed into variables for
which that is about right, from the caller's estimate of the curvature. This module knows nothing of
feeders.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from oidg.model.values import Bools, Floats

#: The default accuracy of the objective and of the constraints, for functions of order 1.
ACCURACY = 5e-9
#: This share of the greatest curvature is added in every direction, so that none is flat.
_REGULARISATION = 1e-3
#: If no direction has more curvature than this, the estimate counts as saying nothing.
_NEGLIGIBLE_CURVATURE = 1e-3
#: The curvature that is then assumed in every direction.
_DEFAULT_CURVATURE = 1 / 6
#: A point of the line search restores feasibility if it leaves less than this share of the
#: violation.
_RESTORED_SHARE = 0.2
#: Such a point is favoured if its least term falls by under this multiple of the predicted fall.
_MOST_RESTORATION_COST = 2.0
#: SLSQP's variable is t divided by this. The scale is large, so that the identity Hessian hardly
#: restrains t, in which the problem is linear.
_T_SCALE = 30.0
#: A variable that is this near to a bound is put on it.
_ROUNDING = 1e-11
#: All further iterations together are assumed to gain at most this multiple of the last one's
#: change, plus the change of the one before.
_REMAINING_GAIN_FACTOR = 30.0


class FunctionValues(NamedTuple):
    """The terms and the constraints at one x."""

    #: The terms, followed by the constraints, which must not be negative.
    values: Floats
    #: Computes their derivatives, by (function, variable). The line search does not need them.
    jacobian: Callable[[], Floats]


class Maximum(NamedTuple):
    """The point at which a search ended."""

    x: Floats
    #: The Lagrange multipliers of the terms and the constraints; 0 if it gave up or failed.
    multipliers: Floats
    converged: bool
    #: If the search gave up on its target: an estimate of the most that it could have reached.
    upper_bound: float | None = None


class _GivenUp(Exception):
    """Carries a `Maximum` out of SLSQP, which before SciPy 1.17 cannot be asked to stop."""

    def __init__(self, so_far: Maximum) -> None:
        self.so_far = so_far


def maximin(
    evaluate: Callable[[Floats], FunctionValues],
    term_count: int,
    start: Floats,
    bounds: tuple[Floats, Floats],
    curvature: Floats,
    *,
    target: float = -math.inf,
    accuracy: float = ACCURACY,
    most_iterations: int,
) -> Maximum:
    """Search from `start`, and give up early if the least term will clearly stay below `target`.

    The first `term_count` values of `evaluate` are the terms, and its first call gets the very
    array `start`. `curvature` is an estimate of the negative Hessian, and affects only the speed.
    """
    form = _EpigraphForm(evaluate, term_count, start, bounds, curvature)

    def give_up_if_below_target(_: Floats) -> None:
        if len(form.history) > 2:
            older, old, last = form.history[-3:]
            upper_bound = last + _REMAINING_GAIN_FACTOR * abs(last - old) + abs(old - older)
            if upper_bound < target:
                raise _GivenUp(Maximum(form.x, np.zeros(form.function_count), False, upper_bound))

    try:
        result = minimize(  # type: ignore[call-overload]  # the stubs lack vector constraints
            form.cost,
            np.zeros(len(form.cost_gradient)),
            jac=lambda _: form.cost_gradient.copy(),
            method="SLSQP",
            constraints={"type": "ineq", "fun": form.margins, "jac": form.jacobian},
            callback=give_up_if_below_target,
            options={"ftol": accuracy, "maxiter": most_iterations},
        )
    except _GivenUp as given_up:
        return given_up.so_far
    if not np.isfinite(result.x).all():
        return Maximum(start, np.zeros(form.function_count), converged=False)
    multipliers = np.array(result["multipliers"][: form.function_count])
    multipliers[~np.isfinite(multipliers)] = 0
    return Maximum(form.x_at(result.x), multipliers, bool(result.success))


class _Iterate(NamedTuple):
    """A point that SLSQP has tried, with its least term and its worst violation."""

    zt: Floats
    least: float
    violation: float


class _EpigraphForm:
    """The problem as SLSQP sees it: minimise `cost` while no entry of `margins` is negative.

    SLSQP's vector `zt` holds the transformed variables z, with x = start + axes·z, and then the
    scaled t. The bounds on x are linear constraints on z.

    Only the derivatives treat t as a variable. The values are computed as if t were equal to the
    least term, which is the best t for any x. So no term ever counts as violated.
    """

    def __init__(
        self,
        evaluate: Callable[[Floats], FunctionValues],
        term_count: int,
        start: Floats,
        bounds: tuple[Floats, Floats],
        curvature: Floats,
    ) -> None:
        self._evaluate, self._term_count, self._start = evaluate, term_count, start
        self._lower, self._upper = lower, upper = bounds
        is_free = lower < upper
        self._axes = axes = _unit_curvature_axes(curvature, is_free)
        self.cost_gradient = np.append(np.zeros(axes.shape[1]), -_T_SCALE)
        #: The x that was evaluated last, and the least term at each iteration so far.
        self.x, self.history = start, list[float]()
        self._functions = evaluate(start)
        self.function_count = count = len(self._functions.values)
        # The rows are the terms, the constraints, the lower bounds and the upper bounds.
        self._jacobian = np.zeros((count + 2 * axes.shape[1], axes.shape[1] + 1))
        self._jacobian[count:, :-1] = np.concatenate([axes[is_free], -axes[is_free]])
        self._jacobian[:term_count, -1] = -_T_SCALE
        self._room_at_start = np.concatenate([(start - lower)[is_free], (upper - start)[is_free]])
        #: The bytes of the last `zt`. SLSQP asks for cost, margins and Jacobian in separate calls.
        self._cache_key = b""
        #: The total that `cost` has subtracted so far, for points that restore feasibility.
        self._credit = 0.0
        #: The point from which the line search started: the last whose Jacobian was asked for.
        self._accepted: _Iterate | None = None

    def x_at(self, zt: Floats) -> Floats:
        """The caller's variables for one of SLSQP's vectors, clipped to their bounds."""
        x, lower, upper = self._start + self._axes @ zt[:-1], self._lower, self._upper
        return np.where(x < lower + _ROUNDING, lower, np.where(x > upper - _ROUNDING, upper, x))

    def margins(self, zt: Floats) -> Floats:
        """Each term less the least term, then the constraints, then the distances to the bounds."""
        if (key := zt.tobytes()) != self._cache_key:
            if self._cache_key:  # the first call is at the start, which is evaluated already
                self.x = self.x_at(zt)
                self._functions = self._evaluate(self.x)
            to_bounds = self._room_at_start + self._jacobian[self.function_count :] @ zt
            margins = np.concatenate([self._functions.values, to_bounds])
            least = float(margins[: self._term_count].min())
            margins[: self._term_count] -= least
            self._cache_key, self._margins = key, margins
            self._latest = _Iterate(zt.copy(), least, -float(margins.min()))
        return self._margins

    def jacobian(self, zt: Floats) -> Floats:
        """The derivatives of `margins` by `zt`. SLSQP asks for them once in each iteration."""
        self.margins(zt)
        if self._accepted is not self._latest:
            self._jacobian[: self.function_count, :-1] = self._functions.jacobian() @ self._axes
            self._accepted = self._latest
            self.history.append(self._latest.least)
        return self._jacobian

    def cost(self, zt: Floats) -> float:
        """The least term with a minus sign, less a credit that steers the line search.

        SLSQP's merit function gives no reward for ending inside a constraint. So it rejects, again
        and again, a point that removes a violation and overshoots a little. To have such a point
        accepted, the fall of its least term is reported as a rise of the same size.
        """
        self.margins(zt)
        here, before = self._latest, self._accepted
        if before is not None and here.violation < _RESTORED_SHARE * before.violation:
            fall, predicted_fall = before.least - here.least, _T_SCALE * (before.zt[-1] - zt[-1])
            if 0 < fall < _MOST_RESTORATION_COST * predicted_fall:
                self._credit += 2 * fall  # it stays, so that later costs compare with this one
        return -here.least - self._credit


def _unit_curvature_axes(curvature: Floats, is_free: Bools) -> Floats:
    """The eigenvectors of the curvature, scaled so that the curvature along each is about 1.

    They are the columns of the result, which is by (variable, axis). Fixed variables get zero rows.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(curvature[is_free][:, is_free])
    greatest = eigenvalues.max(initial=0.0)
    added = _REGULARISATION * greatest if greatest > _NEGLIGIBLE_CURVATURE else _DEFAULT_CURVATURE
    axes = np.zeros((len(is_free), len(eigenvalues)))
    axes[is_free] = eigenvectors / np.sqrt(np.maximum(eigenvalues, 0) + added)
    return axes
