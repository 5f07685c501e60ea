"""Maximises the least of several smooth functions under smooth constraints, with SciPy's SLSQP.

The least has kinks, so each step maximises a level t that the tangents of all terms stay above.
SLSQP starts from unit curvature, so it works in variables for which that is about right.
This module knows nothing of feeders.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from oidg.model.values import Bools, Floats

#: Of the objective and of the constraints, for functions of size 1.
ACCURACY = 5e-9
#: The curvature that is assumed where none is known, and the share of it that is always added.
_PLAIN_CURVATURE, _ADDED_SHARE = 1 / 6, 1e-3
_NO_CURVATURE = 1e-3
#: A step mends the constraints if it leaves this share of their violation, at no more than this
#: multiple of the cost that the gradient foretold.
_MENDED_SHARE, _MENDING_COST = 0.2, 2.0
#: The unit of t. A large one keeps SLSQP's unit curvature from holding t back.
_LEVEL_UNIT = 30.0
#: A variable that ends this near a bound is on it.
_ROUNDING = 1e-11
#: A search is hopeless if this many times its last gain would still not reach the target.
_HOPE = 30.0


class Point(NamedTuple):
    """The terms followed by the constraints, which must not be negative, and their Jacobian."""

    values: Floats
    jacobian: Callable[[], Floats]


class Maximum(NamedTuple):
    """`weights` are the Lagrange multipliers of the terms and constraints, at the last point."""

    x: Floats
    weights: Floats
    converged: bool
    #: If the search gave up on its target: the most that it could still have hoped for.
    hope: float | None = None


class _GivenUp(Exception):
    """Carries a `Maximum` out of SLSQP, which before SciPy 1.17 cannot be asked to stop."""

    def __init__(self, so_far: Maximum) -> None:
        self.so_far = so_far


def maximin(
    evaluate: Callable[[Floats], Point],
    term_count: int,
    start: Floats,
    bounds: tuple[Floats, Floats],
    curvature: Floats,
    *,
    target: float = -math.inf,
    accuracy: float = ACCURACY,
    most_iterations: int,
) -> Maximum:
    """Search from `start`, and give up early if the result will clearly stay below `target`.

    `curvature` is a guess at the negative Hessian, which bears only on the speed.
    """
    program = _Program(evaluate, term_count, start, bounds, curvature)

    def give_up_if_hopeless(_: Floats) -> None:
        if len(program.reached) > 2:
            older, old, last = program.reached[-3:]
            hope = last + _HOPE * abs(last - old) + abs(old - older)
            if hope < target:
                raise _GivenUp(Maximum(program.x, np.zeros(program.count), False, hope))

    try:
        result = minimize(  # type: ignore[call-overload]  # the stubs lack vector constraints
            program.cost,
            np.zeros(len(program.cost_gradient)),
            jac=lambda _: program.cost_gradient.copy(),
            method="SLSQP",
            constraints={"type": "ineq", "fun": program.margins, "jac": program.jacobian},
            callback=give_up_if_hopeless,
            options={"ftol": accuracy, "maxiter": most_iterations},
        )
    except _GivenUp as given_up:
        return given_up.so_far
    if not np.isfinite(result.x).all():
        return Maximum(start, np.zeros(program.count), converged=False)
    weights = np.array(result["multipliers"][: program.count])
    weights[~np.isfinite(weights)] = 0
    return Maximum(program.x_at(result.x), weights, bool(result.success))


class _Iterate(NamedTuple):
    zt: Floats
    least: float
    violation: float


class _Program:
    """What SLSQP sees. The variables are z, where x = start + axes·z, and last t, which is taken
    to be at the least term wherever a step has left it."""

    def __init__(
        self,
        evaluate: Callable[[Floats], Point],
        term_count: int,
        start: Floats,
        bounds: tuple[Floats, Floats],
        curvature: Floats,
    ) -> None:
        self._evaluate, self._term_count, self._start = evaluate, term_count, start
        self._lower, self._upper = lower, upper = bounds
        is_free = lower < upper
        self._axes = axes = _axes(curvature, is_free)
        self.cost_gradient = np.append(np.zeros(axes.shape[1]), -_LEVEL_UNIT)
        #: The latest x, and the least term at each iterate.
        self.x, self.reached = start, list[float]()
        self._point = evaluate(start)
        self.count = len(self._point.values)
        self._rows = np.zeros((self.count + 2 * axes.shape[1], axes.shape[1] + 1))
        self._rows[self.count :, :-1] = np.concatenate([axes[is_free], -axes[is_free]])
        self._rows[:term_count, -1] = -_LEVEL_UNIT
        self._room = np.concatenate([(start - lower)[is_free], (upper - start)[is_free]])
        self._key, self._credit = b"", 0.0
        self._iterate: _Iterate | None = None

    def x_at(self, zt: Floats) -> Floats:
        x, lower, upper = self._start + self._axes @ zt[:-1], self._lower, self._upper
        return np.where(x < lower + _ROUNDING, lower, np.where(x > upper - _ROUNDING, upper, x))

    def margins(self, zt: Floats) -> Floats:
        """Of the terms above the least, of the constraints, and of the bounds."""
        if (key := zt.tobytes()) != self._key:
            if self._key:
                self.x = self.x_at(zt)
                self._point = self._evaluate(self.x)
            margins = np.concatenate(
                [self._point.values, self._room + self._rows[self.count :] @ zt]
            )
            least = float(margins[: self._term_count].min())
            margins[: self._term_count] -= least
            self._key, self._margins = key, margins
            self._latest = _Iterate(zt.copy(), least, -float(margins.min()))
        return self._margins

    def jacobian(self, zt: Floats) -> Floats:
        self.margins(zt)
        if self._iterate is not self._latest:
            self._rows[: self.count, :-1] = self._point.jacobian() @ self._axes
            self._iterate = self._latest
            self.reached.append(self._latest.least)
        return self._rows

    def cost(self, zt: Floats) -> float:
        """SLSQP's line search gives no credit for a margin, so it refuses a step that mends a
        violation and overshoots a little, again and again. Such a step's cost is told as a gain."""
        self.margins(zt)
        here, before = self._latest, self._iterate
        if before is not None and here.violation < _MENDED_SHARE * before.violation:
            paid, foretold = before.least - here.least, _LEVEL_UNIT * (before.zt[-1] - zt[-1])
            self._credit += 2 * paid * (0 < paid < _MENDING_COST * foretold)
        return -here.least - self._credit


def _axes(curvature: Floats, is_free: Bools) -> Floats:
    """As columns, steps in the free variables along which the curvature is 1."""
    own, directions = np.linalg.eigh(curvature[is_free][:, is_free])
    greatest = own.max(initial=0.0)
    added = _ADDED_SHARE * greatest if greatest > _NO_CURVATURE else _PLAIN_CURVATURE
    axes = np.zeros((len(is_free), len(own)))
    axes[is_free] = directions / np.sqrt(np.maximum(own, 0) + added)
    return axes
