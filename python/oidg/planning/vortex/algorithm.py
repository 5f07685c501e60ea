"""Vortex search (Doğan and Ölmez, doi:10.1016/j.ins.2014.08.053). It knows nothing of feeders."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import gammaincinv

from oidg.model.values import Floats

_GAMMA_QUANTILE = 0.1


def radii(iterations: int) -> Floats:
    """The radius of each iteration, as a multiple of half the box."""
    shape = 1 - np.arange(iterations) / iterations
    return np.asarray(gammaincinv(shape, _GAMMA_QUANTILE), np.float64) / _GAMMA_QUANTILE


def vortex_search(
    score: Callable[[Floats], Floats],
    lower: Floats,
    upper: Floats,
    *,
    iterations: int,
    population: int,
    seed: int,
) -> Iterator[Floats]:
    """Maximise `score` over a box, and yield the best point after each iteration.

    `score` takes candidates as rows and returns a number for each.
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
