"""The measures of a plan over all steps, from the few steps that decide them.

One step gives a first value. Any step that does worse then fails a power flow at that load factor,
so one pass through the profile finds them all, and a bisection among those finds the worst.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from oidg.analysis.limits.first_limit import FirstLimit, LoadScan
from oidg.analysis.steps.operating_points import Steps
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Bools, Ints
from oidg.solvers.injections import Injections
from oidg.solvers.interface import DEFAULT_TOLERANCE, Extremes

#: Load factors that differ by less than this share are the same.
_RESOLUTION = 2e-7


class WorstSteps:
    """For one plan, the step that sets each measure, and its value there."""

    def __init__(self, steps: Steps, plan: Injections, found: Extremes | None = None) -> None:
        self._steps, self._plan = steps, plan
        self._found = found or steps.run(steps.runs_of(plan))

    def nose(self) -> tuple[float, int]:
        """The least λmax. It is 0 if some step has no operating point at any load."""
        is_solved = not np.isnan(self._found.v_min_pu).any()
        seeds = {self._steps.peak, int(np.nan_to_num(self._found.v_min_pu).argmin())}
        least = min((self._nose_at(step), step) for step in seeds)
        step = self._first_to_fail(
            lambda found: np.isnan(found.v_min_pu),
            float(is_solved),
            least[0] * (1 - DEFAULT_TOLERANCE),
            holds_taps=True,
        )
        return least if step is None else min(least, (self._nose_at(step), step))

    def first_limit(self) -> FirstLimit:
        """The first limit to break as every step's loads grow."""

        def rank(first: FirstLimit) -> float:
            return -1.0 if first.load_factor is None else first.load_factor

        found = self._found
        broken = np.flatnonzero(found.violation > LIMIT_TOLERANCE)
        seeds = {
            self._steps.peak,
            *self._steps.tightest(found, LIMIT_TOLERANCE if broken.size else -1),
        }
        first = min(map(self._first_limit_at, sorted(seeds)), key=rank)
        if first.load_factor is None:
            return first
        among = broken if broken.size else None
        step = self._first_to_fail(
            _breaks, float(not broken.size), first.load_factor * (1 - _RESOLUTION), among
        )
        return first if step is None else min(first, self._first_limit_at(step), key=rank)

    def light_limit(self) -> FirstLimit | None:
        """The first limit to break as every step's loads fall, for a plan that keeps them all."""
        step = self._first_to_fail(_breaks, 1.0, 0.0)
        light = None if step is None else self._scan(step).light_limit(1.0)
        return light and replace(light, step=step)

    def _first_to_fail(
        self,
        fails: Callable[[Extremes], Bools],
        holds_at: float,
        tried_at: float,
        among: Ints | None = None,
        *,
        holds_taps: bool = False,
    ) -> int | None:
        """On the way from one load factor to another, or None if no step fails at the second."""

        def failing(steps: Ints, load_factor: float) -> Ints:
            runs = self._steps.runs_of(self._plan, steps, load_factor)
            return steps[fails(self._steps.run(runs._replace(holds_taps=holds_taps)))]

        if math.isinf(tried_at):
            return None
        suspects = failing(np.arange(len(self._steps)) if among is None else among, tried_at)
        while len(suspects) > 1 and abs(tried_at - holds_at) > _RESOLUTION * max(tried_at, 1):
            middle = (holds_at + tried_at) / 2
            if (fewer := failing(suspects, middle)).size:
                suspects, tried_at = fewer, middle
            else:
                holds_at = middle
        return int(suspects[0]) if suspects.size else None

    def _nose_at(self, step: int) -> float:
        point = self._steps.point(step)
        nose = point.table.solver.lambda_max(
            point.injections(self._plan), "nose", DEFAULT_TOLERANCE
        )
        return 0.0 if math.isnan(nose) else nose

    def _scan(self, step: int) -> LoadScan:
        point = self._steps.point(step)
        return LoadScan(point.table, point.injections(self._plan), self._nose_at(step))

    def _first_limit_at(self, step: int) -> FirstLimit:
        return replace(self._scan(step).first_limit(), step=step)


def _breaks(found: Extremes) -> Bools:
    return found.violation > LIMIT_TOLERANCE
