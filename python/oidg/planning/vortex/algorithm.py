"""Vortex search (Doğan and Ölmez, doi:10.1016/j.ins.2014.08.053), which maximises over a box.

Each iteration draws a population of candidates from a Gaussian around the best point so far,
beginning at the centre of the box. The Gaussian's standard deviation, the *radius*, shrinks from
about half the box's width towards 0. A coordinate that falls outside the box is drawn again,
uniformly within it. This module knows nothing of feeders.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import gammaincinv

from oidg.model.values import Floats

#: The probability at which the inverse incomplete gamma function is taken to give the radii.
_GAMMA_QUANTILE = 0.1


def radii(iterations: int) -> Floats:
    """The radius of each iteration, as a multiple of half the box's width.

    It follows the inverse incomplete gamma function, whose shape parameter falls from 1 towards 0.
    """
    shape = 1 - np.arange(iterations) / iterations
    return np.asarray(gammaincinv(shape, _GAMMA_QUANTILE), np.float64) / _GAMMA_QUANTILE


def centres(
    score: Callable[[Floats], Floats],
    lower: Floats,
    upper: Floats,
    *,
    iterations: int,
    population: int,
    seed: int,
) -> Iterator[Floats]:
    """Maximise `score` over a box, and yield the best point after each iteration.

    `lower` and `upper` are the corners of the box. `score` takes an array by (candidate,
    coordinate) with `population` rows, and returns a number for each row.
    """
    random = np.random.default_rng(seed)
    width = upper - lower
    centre, best_score = lower + width / 2, -np.inf
    shape = (population, len(width))
    for radius in radii(iterations).tolist():
        candidates = centre + (radius / 2 * width) * random.standard_normal(shape)
        outside = (candidates < lower) | (candidates > upper)
        if outside.any():
            candidates = np.where(outside, lower + width * random.random(shape), candidates)
        scores = score(candidates)
        best = scores.argmax()
        if scores[best] > best_score:
            centre, best_score = candidates[best], scores[best]
        yield centre
