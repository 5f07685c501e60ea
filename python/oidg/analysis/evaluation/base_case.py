"""The base case: a feeder with its existing units, limits and time steps, but without a plan.

`evaluate` and every search compare their plans with one, so they agree on what a plan does.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from oidg.analysis.evaluation.obstacles import obstacle, obstacle_without_output
from oidg.analysis.evaluation.result import Evaluation, with_constraints
from oidg.analysis.evaluation.state import State, measure, measure_over
from oidg.analysis.flows.studied import studied_feeder
from oidg.analysis.limits.applied import applied_limits
from oidg.analysis.limits.constraints import BINDING_MARGIN, Constraint
from oidg.analysis.limits.table import LimitTable
from oidg.analysis.limits.unit_rules import UnitRules
from oidg.analysis.steps.operating_points import OperatingPoint, Steps
from oidg.io.loading import FeederLike, as_feeder
from oidg.io.profiles import as_profile
from oidg.model.dg import DG
from oidg.model.feeder import Feeder
from oidg.model.limits import LIMIT_TOLERANCE, UTILITY_LIGHT_LOAD, Limits
from oidg.model.options import Settings
from oidg.model.profile import Profile
from oidg.model.switching import Switching
from oidg.model.values import Bools, Ints
from oidg.solvers.injections import NO_PLAN, Injections
from oidg.solvers.interface import Extremes, PlaceBounds

#: For each kind of limit, how many of the tightest steps a result names.
_STEPS_NAMED = 3


@dataclass(frozen=True, kw_only=True, eq=False)
class BaseCase:
    """What a plan is compared with. `feeder` includes the `existing` units."""

    feeder: Feeder
    existing: tuple[DG, ...]
    limits: Limits
    light_load: float | None
    profile: Profile | None
    threads: int
    #: If switching has changed `feeder`: the base case as it is today.
    unswitched: "BaseCase | None" = None
    #: A plan for which the controls settle once at each step, to stay there for all other plans.
    controls_for: Injections | None = None

    @classmethod
    def of(cls, feeder: FeederLike, settings: Settings) -> "BaseCase":
        """The base case that these checked options describe. Some of them may be absent."""
        feeder, profile = as_feeder(feeder), settings.get("profile")
        existing = feeder.with_own_labels(settings["existing"])
        limits, light_load = settings["limits"] or Limits(), settings.get("light_load")
        if settings.get("rules") == "utility":
            limits = limits.under_utility_rules()
            # A function without the option, such as `loadability`, checks no light load.
            if "light_load" in settings and light_load is None and profile is None:
                light_load = UTILITY_LIGHT_LOAD
        return cls(
            feeder=studied_feeder(feeder, settings),
            existing=existing,
            limits=limits,
            light_load=light_load,
            profile=None if profile is None else as_profile(profile),
            threads=settings.get("threads", 1),
        )

    def settings(self) -> dict[str, Any]:
        """The options that state this base case, in the form in which they were understood."""
        return {key: getattr(self, key) for key in ("limits", "existing", "light_load", "profile")}

    @cached_property
    def table(self) -> LimitTable:
        """The limits at today's load."""
        allowed = self.unswitched._widest_bounds if self.unswitched else None
        return LimitTable(self.feeder, self.limits, allowed)

    @cached_property
    def steps(self) -> Steps:
        """The time steps at which the limits must hold."""
        return Steps(
            self.table, self.profile, self.light_load, self.threads, controls_for=self.controls_for
        )

    @property
    def has_steps(self) -> bool:
        """Whether there is more to check than today's load."""
        return self.profile is not None or self.light_load is not None

    @property
    def today(self) -> "BaseCase":
        """The base case before any switching."""
        return self.unswitched or self

    def switched(self, closed: Bools) -> "BaseCase":
        """The base case with these branches closed, and all others open.

        Only today's violations can be excused, and not those that the new configuration brings.
        So an excused limit may then be no worse than today's worst at the same place.
        """
        return replace(self.today, feeder=self.today.feeder.switched(closed), unswitched=self.today)

    def holding_controls(self, plan: Injections) -> "BaseCase":
        """The base case with the controls frozen where this plan leaves them.

        Without tap steps every quantity is a smooth function of the plan, so gradients apply.
        """
        return replace(self, controls_for=plan)

    @cached_property
    def _widest_bounds(self) -> PlaceBounds:
        """The limits by bus and branch, moved out until they excuse the violations of every step.

        They start as the excused bounds of the peak step. The steps that still violate them most,
        with the tolerances added, are taken in until none is left.
        """
        if not self.table.excuses:
            return self.table.by_place()
        allowed, seen = self.steps.point(self.steps.peak).table.by_place(), {self.steps.peak}
        while True:
            table = LimitTable(self.feeder, self.limits, allowed)
            steps = Steps(table, self.profile, self.light_load)
            before, (v_pu, loading, _) = steps.before, table.tolerances
            tolerated = before._replace(
                under_pu=before.under_pu + v_pu,
                over_pu=before.over_pu + v_pu,
                overload=before.overload + loading,
            )
            violated = set(steps.tightest(tolerated, LIMIT_TOLERANCE / 2, count=_STEPS_NAMED))
            if violated <= seen:
                return allowed
            for step in violated - seen:
                allowed = allowed.widened_to(self.steps.point(step).table.by_place())
            seen |= violated

    @cached_property
    def before(self) -> State:
        """The state without a plan."""
        return self._measure(())

    def _measure(self, dgs: tuple[DG, ...], *, with_range: bool = True) -> State:
        if self.has_steps:
            return measure_over(self.steps, dgs, with_range=with_range)
        return measure(self.table, dgs, with_range=with_range)

    def _tightest_points(self, found: Extremes | None, above: float) -> list[OperatingPoint]:
        """The operating points whose violations in `found` are greatest, and exceed `above`.

        Without `found`, today's load is the only point.
        """
        steps = [0] if found is None else self.steps.tightest(found, above, count=_STEPS_NAMED)
        return list(map(self.steps.point, dict.fromkeys(steps)))

    @cached_property
    def _violated_before(self) -> list[OperatingPoint]:
        return self._tightest_points(self.steps.before if self.has_steps else None, LIMIT_TOLERANCE)

    @cached_property
    def excused(self) -> tuple[Constraint, ...]:
        """The limits that may stay violated, each at the step where it is violated most."""
        return _worst_at_each_place(
            point.dated(each) for point in self._violated_before for each in point.table.excused
        )

    @cached_property
    def violations_before(self) -> tuple[Constraint, ...]:
        """The limits that are violated without a plan, whether or not they are excused."""
        if self.table.excuses:
            return self.excused
        found = (c for point in self._violated_before for c in point.constraints(NO_PLAN) or ())
        return _worst_at_each_place(c for c in found if c.severity > LIMIT_TOLERANCE)

    @cached_property
    def _without_tolerances(self) -> "BaseCase":
        today = self.unswitched and self.unswitched._without_tolerances
        return replace(self, limits=self.limits.without_tolerances(), unswitched=today)

    def obstacle(self, sites: Ints, units: Injections = NO_PLAN) -> str | None:
        """Why no plan on these bus rows can keep the limits, if that is clear without a search.

        The plan's units follow the same series as `units`, or by default the profile's output.
        """
        causes = (obstacle(point, sites) for point in self._violated_before)
        cause = next(filter(None, causes), None)
        if cause is None and self.profile and not self.table.excuses:
            is_idle = ~self.steps.outputs[:, units.columns].any(axis=1)
            violations = np.where(is_idle, self.steps.before.violation, 0.0)
            if violations.max() > LIMIT_TOLERANCE:
                return obstacle_without_output(self.steps.point(int(violations.argmax())))
        return cause

    def evaluate(
        self,
        dgs: tuple[DG, ...],
        rules: UnitRules,
        cause: str | None = None,
        *,
        with_range: bool = True,
    ) -> Evaluation:
        """What a plan does, and which limits and rules it violates.

        `cause` is any `obstacle`, and `with_range` is that of `measure`.
        """
        dgs, today = self.feeder.with_own_labels(dgs), self.today
        after = self._measure(dgs, with_range=with_range) if dgs else self.before
        found = after.series._found if after.series else None
        of_network = _worst_at_each_place(self._network_constraints(dgs, after, found))
        is_changed = bool(dgs or self.unswitched)
        result = Evaluation(
            feeder=self.feeder,
            dgs=dgs,
            existing=self.existing,
            limits=self.limits,
            penetration=rules.cap.fraction,
            before=today.before,
            after=after,
            violations=(),
            binding=(),
            applied_limits=applied_limits(self.table),
            excused=today.excused,
            tolerated=self._tolerated(dgs, after, of_network) if is_changed else (),
            cause=cause,
            blocked=self._blocked(dgs, of_network) if is_changed else None,
            profile=self.profile,
            light_load=self.light_load,
            switching=Switching.between(today.feeder, self.feeder) if self.unswitched else None,
            settings=rules.settings() | self.settings(),
        )
        return with_constraints(result, (*rules.constraints(self.feeder, dgs), *of_network))

    def _tolerated(
        self, dgs: tuple[DG, ...], after: State, of_network: tuple[Constraint, ...]
    ) -> tuple[Constraint, ...]:
        """The limits that the plan keeps only thanks to a tolerance."""
        if not (self.limits.v_tolerance_pu or self.limits.loading_tolerance):
            return ()
        strict = self._without_tolerances
        found = strict.steps.run(strict.steps.runs_of(self.steps.injections_of(dgs)))
        violated = {_place(c) for c in of_network if c.severity > LIMIT_TOLERANCE}
        return tuple(
            c
            for c in _worst_at_each_place(strict._network_constraints(dgs, after, found))
            if c.severity > LIMIT_TOLERANCE and c.kind != "collapse" and _place(c) not in violated
        )

    def _blocked(self, dgs: tuple[DG, ...], of_network: tuple[Constraint, ...]) -> str | None:
        """A message if violations that exist without the plan are what stands in its way.

        They are if the plan violates one of those limits too, or if one keeps it from any unit.
        """
        is_idle = bool(dgs) and all(dg.is_idle for dg in dgs)
        in_the_way = {_place(c) for c in of_network if is_idle or c.severity > LIMIT_TOLERANCE}
        if self.limits.has_tolerances or not in_the_way:
            return None
        before = self.today.violations_before
        if in_the_way.isdisjoint(map(_place, before)):
            return None
        count = "1 limit is" if len(before) == 1 else f"{len(before):,} limits are"
        return (
            f"Existing violations are in the way: {count} violated without the plan. "
            "--rules utility accepts such violations, with a small tolerance."
        )

    def _network_constraints(
        self, dgs: tuple[DG, ...], after: State, found: Extremes | None
    ) -> Iterator[Constraint]:
        """The voltage and thermal limits that are violated or bind, at the tightest steps.

        `found` holds the plan's power flows at all steps, if there is more than today's load.
        """
        plan = self.steps.injections_of(dgs)
        for point in self._tightest_points(found, -BINDING_MARGIN):
            if (constraints := point.constraints(plan)) is None:
                # If λmax is above 1, the cause is too much generation, and no load factor is named.
                nose = after.lambda_max if after.lambda_max < 1 else 0.0
                yield point.dated(Constraint(kind="collapse", value=1.0, limit=nose))
            else:
                # A limit cannot bind a plan at a step where its units supply nothing.
                is_running = point.highest_output(plan) > 0
                yield from (c for c in constraints if is_running or c.severity > LIMIT_TOLERANCE)


def _worst_at_each_place(constraints: Iterable[Constraint]) -> tuple[Constraint, ...]:
    """The most severe constraint of each kind at each bus or branch, worst first."""
    worst: dict[object, Constraint] = {}
    for constraint in sorted(constraints, key=lambda constraint: -constraint.severity):
        worst.setdefault(_place(constraint), constraint)
    return tuple(worst.values())


def _place(constraint: Constraint) -> object:
    """What two constraints have in common if they are the same limit at the same bus or branch."""
    return constraint.kind, constraint.bus, constraint.branch
