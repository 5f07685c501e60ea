"""`vortex_search`: Vortex search for a user's own function, apart from any feeder."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from oidg.model.errors import InputError
from oidg.model.options import checked, takes_options
from oidg.model.values import Floats
from oidg.planning.criteria.user_function import one_number_each
from oidg.planning.options import VORTEX, VortexOptions
from oidg.planning.vortex.algorithm import centres


@dataclass(frozen=True, kw_only=True, eq=False)
class VortexResult:
    """The best point that `vortex_search` met.

    Attributes:
        x: Its coordinates.
        value: The function's value there. It is inf if no point had a lower one.
        evaluations: How many points were evaluated: the iterations times the population.
        history: The least value so far, after each iteration.
    """

    x: Floats
    value: float
    evaluations: int
    history: Floats = field(repr=False)


@takes_options(VORTEX)
def vortex_search(
    function: Callable[[Floats], ArrayLike], bounds: ArrayLike, **options: Unpack[VortexOptions]
) -> VortexResult:
    """Minimise a vectorised function within bounds, by the Vortex search of Doğan and Ölmez.

    Each iteration draws a population from a Gaussian around the best point so far, with a radius
    that shrinks. It is the first stage of `optimize`. For a variable that must be a whole number,
    round its coordinate in the function.

    Args:
        function: Takes an array by (point, variable), and returns a number for each point. It may
            return inf to rule a point out, but not NaN.
        bounds: A finite (lower, upper) pair for each variable, or a `Bounds` of SciPy.

    Returns:
        A `VortexResult` with the best point `x`, its `value`, and the `history` of the best value.

    Example:
        >>> found = oidg.vortex_search(lambda x: ((x - [1, 2]) ** 2).sum(axis=1), [(-5, 5)] * 2)
        >>> found.x.round(4).tolist(), found.evaluations
        ([1.0, 2.0], 19200)
    """
    settings, (lower, upper) = checked(VORTEX, options), _corners(bounds)
    if not callable(function):
        raise InputError(f"function must be a function of an array of points, not {function!r}.")
    history: list[float] = []

    def score(points: Floats) -> Floats:
        # The function gets a copy, since it may well round some coordinates in place.
        values = one_number_each(function(points.copy()), len(points), "The function", "point")
        if np.isnan(values).any():
            raise InputError(
                f"The function returned NaN at {points[np.isnan(values).argmax()].tolist()}. "
                "Return a number, or inf to rule a point out."
            )
        history.append(min(float(values.min()), *history[-1:], np.inf))
        return -values

    for centre in centres(score, lower, upper, **settings):
        best = centre
    return VortexResult(
        x=best.copy(),
        value=history[-1],
        evaluations=settings["iterations"] * settings["population"],
        history=np.array(history),
    )


def _corners(bounds: Any) -> tuple[Floats, Floats]:
    """The lower and the upper bound of each variable."""
    form = "bounds must hold a (lower, upper) pair for each variable, as in [(0, 1), (-5, 5)]"
    try:
        pairs = np.column_stack([bounds.lb, bounds.ub]) if hasattr(bounds, "lb") else bounds
        pairs = np.array(pairs, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{form}, not {bounds!r}.") from None
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not pairs.size:
        raise InputError(f"{form}, and not have the shape {pairs.shape}.")
    for number, (lower, upper) in enumerate(pairs.tolist()):
        if not 0 <= upper - lower < np.inf:
            raise InputError(
                f"bounds[{number}] is ({lower:g}, {upper:g}). Give two finite numbers, the lower "
                "one first."
            )
    return pairs[:, 0], pairs[:, 1]
