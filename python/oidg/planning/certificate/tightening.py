"""Narrows the DG below each branch, once for all regions, to what a better plan could have."""

import math
from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np

from oidg.model.values import Floats
from oidg.planning.certificate.regions import Region, Window
from oidg.planning.certificate.relaxation import Relaxation, RelaxedSolution

#: An end of a range is left alone if a solution has come within this share of the width.
_NEAR = 0.05
#: A pass that narrows the ranges by this share, on average, is made again at once.
_FRUITFUL = 0.08
#: As a share of a range's width, against the solver's error.
_MARGIN = 1e-6
#: The first round is due after so many solves for each branch. The pause after a round is this
#: many times all solves so far, less those before that round.
_HEAD_START, _PAUSE = 1.5, 3

#: Bounds a sign times the total of a window, over all plans that could still be the best.
Farthest = Callable[[Window, int], RelaxedSolution]
Turn = Literal["idle", "narrowing", "narrowed"]


def tightening(
    relaxation: Relaxation, everything: Region, has_free_ratio: bool, farthest: Farthest
) -> Iterator[Turn]:
    """Solves one program at a time, and is idle while it is the branching's turn."""
    due = _HEAD_START * len(relaxation.supplies.starts)
    while True:
        while not relaxation.bounds_currents or relaxation.solves < due:
            yield "idle"
        first = relaxation.solves
        for end in (1, 0):
            for part in range(1 + has_free_ratio):
                width: Floats | float = math.inf
                while (narrower := _widths(relaxation, everything, part)) is not None and (
                    np.mean(narrower / width) < 1 - _FRUITFUL
                ):
                    width = narrower
                    yield from _narrow(relaxation, everything, part, end, farthest)
                    yield "narrowed"
        due = relaxation.solves + _PAUSE * max(relaxation.solves, 1) - first


def _widths(relaxation: Relaxation, everything: Region, part: int) -> Floats | None:
    ranges = relaxation.supplies.of_region(everything)
    return None if ranges is None else np.maximum(ranges[part, 1] - ranges[part, 0], 1e-3)


def _narrow(
    relaxation: Relaxation, everything: Region, part: int, end: int, farthest: Farthest
) -> Iterator[Turn]:
    """One end of each range, from the leaves inwards, as each narrows the flows above it."""
    supplies, sign = relaxation.supplies, 2 * end - 1
    ranges, seen = supplies.of_region(everything), np.full(len(supplies.starts), -math.inf)
    for place in reversed(range(len(seen))):
        if ranges is None:
            return
        window, known = supplies.window(ranges, part, place), sign * ranges[part, end, place]
        width = window.most - window.least
        if width <= 0 or known - seen[place] <= _NEAR * width:
            continue
        found = farthest(window, sign)
        if -math.inf < (bound := found.bound + _MARGIN * width) < known:
            supplies.known[part, end, place] = sign * bound
            ranges = supplies.of_region(everything)
        if found.spread is not None:
            seen = np.maximum(seen, sign * supplies.of_plan(found.spread)[part])
        yield "narrowing"
