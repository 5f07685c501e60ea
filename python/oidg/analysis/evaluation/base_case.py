"""`evaluate`, and what it shares with every search: a feeder, its limits and its steps."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from oidg.analysis.evaluation.obstacles import obstacle, obstacle_without_output
from oidg.analysis.evaluation.result import Evaluation
from oidg.analysis.evaluation.state import State, measure
from oidg.analysis.limits.applied import applied_limits
from oidg.analysis.limits.constraints import BINDING_MARGIN, Constraint, plan_constraints
from oidg.analysis.limits.table import LimitTable
from oidg.analysis.steps.operating_points import OperatingPoint, Steps, as_light_load
from oidg.analysis.steps.worst_steps import measure_over
from oidg.io.loading import FeederLike, as_feeder
from oidg.io.profiles import ProfileLike, as_profile
from oidg.model.dg import DG, as_plan
from oidg.model.limits import LIMIT_TOLERANCE, Limits, as_limits
from oidg.model.penetration import PenetrationCap, as_penetration
from oidg.model.switching import Switching
from oidg.model.values import Bools, Ints
from oidg.solvers.interface import Extremes, Injections, PlaceBounds

#: For each kind of limit, how many of the tightest steps a result names.
_STEPS_NAMED = 3


def evaluate(
    feeder: FeederLike,
    dgs: Iterable[DG] | None = (),
    *,
    limits: Limits | None = None,
    penetration: float | str = 1.0,
    existing: Iterable[DG] | None = (),
    light_load: float | None = None,
    profile: ProfileLike | None = None,
) -> Evaluation:
    """Compare the feeder before and after a plan, and check the plan against the limits.

    `existing` units are there both before and after, and do not count towards the penetration.
    The limits are checked at every step of a `profile`, and also at a `light_load` such as 0.3.
    """
    base_case, plan = BaseCase(feeder, limits, existing, light_load, profile), as_plan(dgs)
    cap = PenetrationCap.of(
        base_case.feeder, as_penetration(penetration), unity_pf=not any(dg.q_mvar for dg in plan)
    )
    return base_case.judge(plan, cap, cause=base_case.obstacle(base_case.feeder.depth_first))


class BaseCase:
    """A feeder with its existing units, limits and steps, against which plans are judged."""

    def __init__(
        self,
        feeder: FeederLike,
        limits: Limits | None,
        existing: Iterable[DG] | None,
        light_load: float | None,
        profile: ProfileLike | None,
    ) -> None:
        feeder = as_feeder(feeder)
        self.existing = feeder.with_own_labels(as_plan(existing))
        self.feeder = feeder.with_generation(self.existing) if self.existing else feeder
        self.table = LimitTable(self.feeder, as_limits(limits))
        self.light_load = as_light_load(light_load)
        self.profile = None if profile is None else as_profile(profile)
        #: Whether there is more to check than today's load.
        self.has_steps = self.profile is not None or self.light_load is not None
        self.steps = Steps(self.table, self.profile, self.light_load)
        self._unswitched: BaseCase | None = None

    @property
    def today(self) -> "BaseCase":
        """The base_case before any switching."""
        return self._unswitched or self

    def switched(self, closed: Bools) -> "BaseCase":
        """The same with these branches closed. An excused limit is then no worse than today's
        worst at its place, since another configuration has no violations of its own to excuse."""
        today, twin = self.today, BaseCase.__new__(BaseCase)
        twin._unswitched, twin.feeder = today, today.feeder.switched(closed)
        twin.existing, twin.has_steps = today.existing, today.has_steps
        twin.profile, twin.light_load = today.profile, today.light_load
        twin.table = LimitTable(twin.feeder, today.table.limits, today._allowed)
        twin.steps = Steps(twin.table, twin.profile, twin.light_load, today.steps.threads)
        return twin

    def holding_taps(self, plan: Injections) -> "BaseCase":
        """A smooth model of this one, in which the regulators stay where a plan has them."""
        twin = copy.copy(self)
        twin.steps = Steps(
            self.table, self.profile, self.light_load, self.steps.threads, taps_for=plan
        )
        return twin

    @cached_property
    def _allowed(self) -> PlaceBounds:
        if not self.table.excuses:
            return self.table.by_place()
        allowed, seen = self.steps.point(self.steps.peak).table.by_place(), {self.steps.peak}
        while True:
            table = LimitTable(self.feeder, self.table.limits, allowed)
            steps = Steps(table, self.profile, self.light_load)
            broken = set(steps.tightest(steps.before, LIMIT_TOLERANCE / 2, count=_STEPS_NAMED))
            if broken <= seen:
                return allowed
            for step in broken - seen:
                allowed = allowed.widened_to(self.steps.point(step).table.by_place())
            seen |= broken

    @cached_property
    def before(self) -> State:
        """The state without a plan."""
        return self._measure(())

    def _measure(self, dgs: tuple[DG, ...]) -> State:
        return measure_over(self.steps, dgs) if self.has_steps else measure(self.table, dgs)

    def _tightest(self, found: Extremes | None, above: float) -> list[OperatingPoint]:
        steps = [0] if found is None else self.steps.tightest(found, above, count=_STEPS_NAMED)
        return list(map(self.steps.point, dict.fromkeys(steps)))

    @cached_property
    def _broken_before(self) -> list[OperatingPoint]:
        return self._tightest(self.steps.before if self.has_steps else None, LIMIT_TOLERANCE)

    @cached_property
    def excused(self) -> tuple[Constraint, ...]:
        """The limits that only have to get no worse, at the steps where they are broken most."""
        return _worst_at_each_place(
            p.dated(c) for p in self._broken_before for c in p.table.excused
        )

    def obstacle(self, sites: Ints) -> str | None:
        """Why no plan on these bus rows can keep the limits, if that is plain."""
        causes = (obstacle(point, sites) for point in self._broken_before)
        cause = next(filter(None, causes), None)
        if cause is None and self.profile and not self.table.excuses:
            idle = np.where(self.steps.output == 0, self.steps.before.violation, 0.0)
            if idle.max() > LIMIT_TOLERANCE:
                return obstacle_without_output(self.steps.point(int(idle.argmax())))
        return cause

    def judge(
        self, dgs: tuple[DG, ...], cap: PenetrationCap, cause: str | None = None
    ) -> Evaluation:
        """What a plan does. `cause` is the caller's `obstacle`."""
        dgs = self.feeder.with_own_labels(dgs)
        after = self._measure(dgs) if dgs else self.before
        network = _worst_at_each_place(self._network_constraints(dgs, after))
        result = Evaluation(
            feeder=self.feeder,
            dgs=dgs,
            existing=self.existing,
            limits=self.table.limits,
            penetration=cap.fraction,
            before=self.today.before,
            after=after,
            violations=(),
            binding=(),
            applied_limits=applied_limits(self.table),
            excused=self.today.excused,
            cause=None if self._unswitched else cause,  # another configuration may lift it
            profile=self.profile,
            light_load=self.light_load,
            switching=Switching.between(self.today.feeder, self.feeder)
            if self._unswitched
            else None,
        )
        return with_constraints(result, (*plan_constraints(self.feeder, dgs, cap), *network))

    def _network_constraints(self, dgs: tuple[DG, ...], after: State) -> Iterator[Constraint]:
        plan = Injections.of(self.feeder, dgs)
        for point in self._tightest(after.series._found if after.series else None, -BINDING_MARGIN):
            if (constraints := point.constraints(plan)) is None:
                # Too much generation, unlike too much load, leaves no solution below the nose.
                nose = after.lambda_max if after.lambda_max < 1 else 0.0
                yield point.dated(Constraint(kind="collapse", value=1.0, limit=nose))
            else:
                # Where the units supply nothing, no limit holds them back.
                yield from (c for c in constraints if point.output or c.severity > LIMIT_TOLERANCE)


def with_constraints(result: Evaluation, more: Iterable[Constraint]) -> Evaluation:
    """The result with those of these limits that are broken or bind."""
    every = sorted((*result.violations, *result.binding, *more), key=lambda c: -c.severity)
    return replace(
        result,
        violations=tuple(c for c in every if c.severity > LIMIT_TOLERANCE),
        binding=tuple(c for c in every if -BINDING_MARGIN <= c.severity <= LIMIT_TOLERANCE),
    )


def _worst_at_each_place(constraints: Iterable[Constraint]) -> tuple[Constraint, ...]:
    worst: dict[object, Constraint] = {}
    for constraint in sorted(constraints, key=lambda constraint: -constraint.severity):
        worst.setdefault((constraint.kind, constraint.bus, constraint.branch), constraint)
    return tuple(worst.values())
