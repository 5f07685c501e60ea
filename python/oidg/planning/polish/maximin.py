"""Maximises the least of several smooth functions under smooth constraints, with SciPy's SLSQP.

The least has kinks, so SLSQP is given: maximise f₀ − u, where u ≥ 0 and fᵢ ≥ f₀ − u for the rest.
This module knows nothing of feeders.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from oidg.model.values import Floats

#: Of the objective and of the constraints, for functions of size 1.
ACCURACY = 5e-9
#: SLSQP starts from unit curvature. Magnifying the problem brings the true one nearer to that.
_MAGNIFY = 6.0
_MOST_ITERATIONS = 50
#: A search is hopeless if this many times its last gain would still not reach the target.
_HOPE = 30.0


class Point(NamedTuple):
    """The pieces followed by the constraints, which must not be negative, and their Jacobian."""

    values: Floats
    jacobian: Callable[[], Floats]


class Maximum(NamedTuple):
    """`weights` are the Lagrange multipliers of the pieces and constraints, at the last point."""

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
    piece_count: int,
    start: Floats,
    bounds: tuple[Floats, Floats],
    *,
    target: float = -math.inf,
    accuracy: float = ACCURACY,
) -> Maximum:
    """Search from `start`, and give up early if the result will clearly stay below `target`."""
    latest, latest_key = evaluate(start), start.tobytes()
    latest_jacobian: Floats | None = None
    reached: list[float] = []

    def values(xu: Floats) -> Floats:
        nonlocal latest, latest_key, latest_jacobian
        key = xu[:-1].tobytes()
        if key != latest_key:
            latest, latest_key, latest_jacobian = evaluate(xu[:-1].copy()), key, None
        return latest.values

    def jacobian(xu: Floats) -> Floats:
        nonlocal latest_jacobian
        values(xu)
        if latest_jacobian is None:
            latest_jacobian = np.empty((len(latest.values), len(xu)))
            latest_jacobian[:, :-1], latest_jacobian[:, -1] = latest.jacobian(), 0
            latest_jacobian[0, -1] = -1
            latest_jacobian[1:piece_count] -= latest_jacobian[0]
            latest_jacobian *= _MAGNIFY
            reached.append(float(latest.values[:piece_count].min()))
        return latest_jacobian

    def constraints(xu: Floats) -> Floats:
        rows = _MAGNIFY * values(xu)
        rows[1:piece_count] -= rows[0] - _MAGNIFY * xu[-1]
        return rows[1:]

    def give_up_if_hopeless(xk: Floats) -> None:
        if len(reached) > 2:
            older, old, last = reached[-3:]
            hope = last + _HOPE * abs(last - old) + abs(old - older)
            if hope < target:
                raise _GivenUp(Maximum(xk[:-1].copy(), np.zeros(len(first)), False, hope))

    first = latest.values
    try:
        result = minimize(  # type: ignore[call-overload]  # the stubs lack vector constraints
            lambda xu: _MAGNIFY * (xu[-1] - values(xu)[0]),
            np.append(start, first[0] - first[:piece_count].min()),
            jac=lambda xu: -jacobian(xu)[0],
            method="SLSQP",
            bounds=Bounds(np.append(bounds[0], 0), np.append(bounds[1], math.inf)),
            constraints={"type": "ineq", "fun": constraints, "jac": lambda xu: jacobian(xu)[1:]},
            callback=give_up_if_hopeless,
            options={"ftol": _MAGNIFY * accuracy, "maxiter": _MOST_ITERATIONS},
        )
    except _GivenUp as given_up:
        return given_up.so_far
    if not np.isfinite(result.x).all():
        return Maximum(start, np.zeros(len(first)), converged=False)
    weights = np.nan_to_num(np.append(0.0, result["multipliers"]))
    weights[0] = max(1 - weights[1:piece_count].sum(), 0)
    return Maximum(result.x[:-1], weights, bool(result.success))
