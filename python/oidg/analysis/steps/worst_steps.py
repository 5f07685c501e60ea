"""Finds the time steps that set a plan's λmax and its first limit, by solving few in detail.

The load factor multiplies the loads of every step. A few likely steps, such as the peak, are solved
exactly, and the worst of them gives an incumbent load factor. A step that is worse must fail at
that load factor: it has no solution, or violates a limit. So one batch of power flows finds all
such steps. Bisecting the load factor among them leaves the one that fails first.

Where controls act, a step can also fail on the way and hold again at the incumbent load factor. So
the tightest steps are then scanned as well.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from oidg.analysis.limits.first_limit import FirstLimit, LoadScan
from oidg.analysis.limits.ramps import Resolution, Samples, first_violations, scannable_steps
from oidg.analysis.steps.operating_points import Steps
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Bools, Floats, Ints
from oidg.solvers.injections import Injections
from oidg.solvers.interface import DEFAULT_TOLERANCE, Extremes, FlowResults

#: Load factors that differ by less than this share are the same.
_RESOLUTION = 2e-7


class WorstSteps:
    """The worst steps of one plan. `found` holds its power flows at all steps, if known."""

    def __init__(self, steps: Steps, plan: Injections, found: Extremes | None = None) -> None:
        self._steps, self._plan = steps, plan
        self._found = found or steps.run(steps.runs_of(plan))

    def nose(self) -> tuple[float, int]:
        """The least λmax of any step, and that step. λmax is 0 if no load has a solution there."""
        is_solved = not np.isnan(self._found.v_min_pu).any()
        likely = {self._steps.peak, int(np.nan_to_num(self._found.v_min_pu).argmin())}
        least = min((self._nose_at(step), step) for step in likely)
        step = self._first_to_fail(
            lambda found: np.isnan(found.v_min_pu),
            float(is_solved),
            least[0] * (1 - DEFAULT_TOLERANCE),
            holds_taps=True,
        )
        return least if step is None else min(least, (self._nose_at(step), step))

    def first_limit(self) -> FirstLimit:
        """The first limit to be violated as the loads of all steps grow by one factor."""

        def rank(first: FirstLimit) -> float:
            return -1.0 if first.load_factor is None else first.load_factor

        found = self._found
        violated = np.flatnonzero(found.violation > LIMIT_TOLERANCE)
        likely = {
            self._steps.peak,
            *self._steps.tightest(found, LIMIT_TOLERANCE if violated.size else -1),
        }
        first = min(map(self._first_limit_at, sorted(likely)), key=rank)
        if first.load_factor is None:
            return first
        among = violated if violated.size else None
        step = self._first_to_fail(
            _violates, float(not violated.size), first.load_factor * (1 - _RESOLUTION), among
        )
        if step is not None:
            first = min(first, self._first_limit_at(step), key=rank)
        if not violated.size and (step := self._first_tooth(rank(first))) is not None:
            first = min(first, self._first_limit_at(step), key=rank)
        return first

    def light_limit(self) -> FirstLimit | None:
        """The first limit to be violated as all loads fall, for a plan that keeps the limits."""
        step = self._first_to_fail(_violates, 1.0, 0.0)
        light = None if step is None else self._scan(step).light_limit(1.0)
        reached = (light and light.load_factor) or 0.0
        if (tooth := self._first_tooth(reached)) is not None:
            earlier = self._scan(tooth).light_limit(1.0)
            if earlier and (earlier.load_factor or 0.0) > reached:
                step, light = tooth, earlier
        return light and replace(light, step=step)

    def _first_tooth(self, end: float) -> int | None:
        """The step at which the controls first cause a violation between load factors 1 and `end`.

        All steps must keep the limits at 1. It is None without controls or such a violation.
        """
        steps, solver = self._steps, self._steps.table.solver
        if not steps.table.feeder.has_acting_controls or math.isinf(end):
            return None
        chosen, count = np.arange(len(steps)), scannable_steps(solver)
        if len(chosen) > count:
            at_end = steps.run(steps.runs_of(self._plan, chosen, end)).violation
            chosen = np.argsort(-np.maximum(self._found.violation, at_end), kind="stable")[:count]

        def sample(ramp: Ints, load_factors: Floats) -> Samples:
            found = steps.run(steps.runs_of(self._plan, chosen[ramp], load_factors))
            return Samples.of(FlowResults(found.p_loss_mw, found.violation, found.control_route))

        resolution = Resolution.for_solver(solver, 1e-6, 1e-4)
        within, _ = first_violations(sample, np.linspace(1, end, 9), len(chosen), resolution)
        return None if np.isnan(within).all() else int(chosen[np.nanargmin(abs(within - 1))])

    def _first_to_fail(
        self,
        fails: Callable[[Extremes], Bools],
        holds_at: float,
        fails_at: float,
        among: Ints | None = None,
        *,
        holds_taps: bool = False,
    ) -> int | None:
        """The step that fails first as the load factor moves from `holds_at` to `fails_at`.

        `fails` says which runs of a batch fail, and only the steps `among` are tried, if given. It
        is None if no step fails at `fails_at`.
        """

        def failing(steps: Ints, load_factor: float) -> Ints:
            runs = self._steps.runs_of(self._plan, steps, load_factor)
            return steps[fails(self._steps.run(runs._replace(holds_taps=holds_taps)))]

        if math.isinf(fails_at):
            return None
        candidates = failing(np.arange(len(self._steps)) if among is None else among, fails_at)
        while len(candidates) > 1 and abs(fails_at - holds_at) > _RESOLUTION * max(fails_at, 1):
            middle = (holds_at + fails_at) / 2
            if (fewer := failing(candidates, middle)).size:
                candidates, fails_at = fewer, middle
            else:
                holds_at = middle
        return int(candidates[0]) if candidates.size else None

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


def _violates(found: Extremes) -> Bools:
    return found.violation > LIMIT_TOLERANCE
