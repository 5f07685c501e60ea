"""A plan judged: before and after, the indices, and the limits."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from oidg.analysis.evaluation.indices import Indices
from oidg.analysis.evaluation.placement import busbar_warning, independence_warning
from oidg.analysis.evaluation.state import State
from oidg.analysis.evaluation.warnings import output_warning, warnings_of
from oidg.analysis.limits.applied import AppliedLimit
from oidg.analysis.limits.constraints import BINDING_MARGIN, Constraint
from oidg.analysis.shown import Shown
from oidg.model.dg import DG
from oidg.model.documents import document_header, jsonable
from oidg.model.feeder import Feeder
from oidg.model.limits import LIMIT_TOLERANCE, Limits
from oidg.model.profile import Profile
from oidg.model.switching import Pairs, Switching

#: What a document says of the limits themselves.
LIMIT_KEYS = ("applied_limits", "excused", "cause")


@dataclass(frozen=True, kw_only=True)
class Evaluation(Shown):
    """What a plan does. `feeder` includes the `existing` units; `violations` are worst first.

    `excused` are the limits that are broken without the plan and only had to get no worse. `cause`
    says why no plan can keep the limits, where that is plain without a search. After `switching`,
    `feeder` is the new configuration and `before` is the state of today's.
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
    #: The keywords that repeat the result on the feeder as it was passed in.
    settings: Mapping[str, Any] = field(default_factory=dict, hash=False)

    @property
    def open_branches(self) -> Pairs:
        """The two buses of each branch that is open with the plan."""
        return self.feeder.branches.pairs(~self.feeder.branches.in_service)

    @property
    def feeder_before(self) -> Feeder:
        """The feeder of `before`."""
        return self.switching.today if self.switching else self.feeder

    @property
    def changes_anything(self) -> bool:
        """Whether there is an `after` to set against `before`."""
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
        """The paper's indices."""
        return Indices.between(self.before, self.after)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a planner should know before building, each with the option that helps."""
        of_nose: list[str] = []
        if self._is_to_raise_nose():
            of_nose += output_warning(self.after)
            of_nose += independence_warning(self.feeder, self.dgs, self.after)
        of_plan = warnings_of(self.dgs, self.before, self.after, self.light_load)
        return (
            *of_nose,
            *(self.after.series.warnings if self.after.series else ()),
            *self.after.nose_warnings,
            *of_plan,
            *busbar_warning(self.feeder, self.dgs),
        )

    def _is_to_raise_nose(self) -> bool:
        return bool(self.dgs)

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        names = (
            "feasible",
            "violations",
            "binding",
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
