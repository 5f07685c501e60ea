"""`Evaluation`: the feeder before and after a plan, and the limits that the plan violates."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from oidg.analysis.evaluation.indices import Indices
from oidg.analysis.evaluation.placement import busbar_warning, independence_warning
from oidg.analysis.evaluation.state import State
from oidg.analysis.evaluation.warnings import output_warning, warnings_of
from oidg.analysis.flows.hunting import hunting_warning
from oidg.analysis.limits.applied import AppliedLimit
from oidg.analysis.limits.constraints import BINDING_MARGIN, Constraint
from oidg.analysis.shown import Shown
from oidg.model.dg import DG
from oidg.model.documents import document_header, jsonable
from oidg.model.feeder import Feeder
from oidg.model.limits import LIMIT_TOLERANCE, Limits
from oidg.model.profile import Profile
from oidg.model.switching import Pairs, Switching

#: The keys of a JSON document that describe the limits themselves.
LIMIT_KEYS = ("applied_limits", "excused", "cause", "blocked")


@dataclass(frozen=True, kw_only=True)
class Evaluation(Shown):
    """What a plan does to a feeder. `print` shows a summary.

    Attributes:
        feeder: The feeder, which includes the `existing` units and any `switching`.
        dgs: The units of the plan.
        existing: The units that were given as connected already.
        limits: The voltage and thermal `Limits`.
        penetration: The cap on the plan's total size, as a share of the load; inf for no cap.
        before: The `State` without the plan, and before any switching.
        after: The `State` with the plan.
        violations: A `Constraint` for each limit that the plan violates, worst first.
        binding: A `Constraint` for each limit that the plan only just keeps.
        applied_limits: Which limits applied, and where each came from.
        excused: The limits that are violated without the plan, and may stay so.
        tolerated: The limits that the plan keeps only thanks to a tolerance. The `limit` of each is
            the one without it: the stated limit, or the value without the plan if that is worse.
        blocked: If existing violations stand in the plan's way, a message that says so.
        cause: Why no plan can keep the limits, if that is clear without a search.
        profile: The `Profile` at whose time steps the plan was checked, if any.
        light_load: The share of today's load at which it was also checked, if any.
        switching: The branches that the plan opens and closes, if it reconfigures the feeder.
        settings: The keywords that repeat the result on the feeder as it was passed in.
    """

    feeder: Feeder
    dgs: tuple[DG, ...]
    existing: tuple[DG, ...]
    limits: Limits
    penetration: float
    before: State
    after: State
    violations: tuple[Constraint, ...]
    binding: tuple[Constraint, ...]
    applied_limits: tuple[AppliedLimit, ...] = ()
    excused: tuple[Constraint, ...] = ()
    cause: str | None = None
    profile: Profile | None = None
    light_load: float | None = None
    switching: Switching | None = None
    settings: Mapping[str, Any] = field(default_factory=dict, hash=False)
    tolerated: tuple[Constraint, ...] = ()
    blocked: str | None = None

    @property
    def open_branches(self) -> Pairs:
        """The two buses of each branch that is open with the plan."""
        return self.feeder.branches.pairs(~self.feeder.branches.in_service)

    @property
    def feeder_before(self) -> Feeder:
        """The feeder before any switching, which is the one that `before` describes."""
        return self.switching.today if self.switching else self.feeder

    @property
    def changes_anything(self) -> bool:
        """Whether the plan has any unit or switching, so that `after` can differ from `before`."""
        return bool(self.dgs or self.switching)

    @property
    def feasible(self) -> bool:
        """Whether the plan keeps every limit."""
        return not self.violations

    @property
    def lambda_max(self) -> float:
        """λmax with the plan."""
        return self.after.lambda_max

    @property
    def indices(self) -> Indices:
        """The improvements that the plan brings, in per cent."""
        return Indices.between(self.before, self.after)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a planner should know before building, each with the option that helps."""
        of_nose: list[str] = []
        if self._is_to_raise_nose():
            of_nose += output_warning(self.after)
            of_nose += independence_warning(self.feeder, self.dgs, self.after)
        series = self.after.series
        cured = () if _hunting_in(self.after) else _hunting_in(self.before)
        of_plan = warnings_of(self.dgs, self.before, self.after, self.light_load)
        return (
            *of_nose,
            *(series.warnings if series else self.feeder.warnings + _hunting_in(self.after)),
            *(f"Without the plan: {warning}" for warning in cured),
            *self.after.nose_warnings,
            *of_plan,
            *busbar_warning(self.feeder, self.dgs),
        )

    def _is_to_raise_nose(self) -> bool:
        """Whether the plan is taken to aim at a higher λmax, so that warnings about that apply."""
        return bool(self.dgs)

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        names = (
            "feasible",
            "violations",
            "binding",
            "tolerated",
            "dgs",
            "before",
            "after",
            "indices",
            *LIMIT_KEYS,
            "warnings",
            "open_branches",
            "switching",
        )
        return {
            **document_header(self.feeder),
            **{name: jsonable(getattr(self, name)) for name in names},
            "time_series": self.profile
            and {
                name: state.series and state.series.summary()
                for name, state in (("before", self.before), ("after", self.after))
            },
            "settings": jsonable(dict(self.settings)),
        }


def with_constraints(result: Evaluation, more: Iterable[Constraint]) -> Evaluation:
    """The result with more limits checked. Those that are neither violated nor bind are dropped."""
    every = sorted((*result.violations, *result.binding, *more), key=lambda c: -c.severity)
    return replace(
        result,
        violations=tuple(c for c in every if c.severity > LIMIT_TOLERANCE),
        binding=tuple(c for c in every if -BINDING_MARGIN <= c.severity <= LIMIT_TOLERANCE),
    )


def _hunting_in(state: State) -> tuple[str, ...]:
    return state.series._hunting_warnings if state.series else hunting_warning(state.flow)
