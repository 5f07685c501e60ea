"""A plan judged: before and after, the indices, and the limits."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from oidg._core import __version__
from oidg.analysis.applied_limits import AppliedLimit, applied_limits
from oidg.analysis.constraints import BINDING_MARGIN, Constraint, plan_constraints
from oidg.analysis.indices import Indices, State, measure
from oidg.analysis.limit_table import LimitTable
from oidg.analysis.obstacles import obstacle
from oidg.io.loading import FeederLike, as_feeder
from oidg.model.dg import DG, as_plan
from oidg.model.documents import SCHEMA_VERSION, jsonable
from oidg.model.feeder import Feeder
from oidg.model.limits import LIMIT_TOLERANCE, Limits, as_limits
from oidg.model.penetration import PenetrationCap, as_penetration
from oidg.model.values import Ints
from oidg.solvers.interface import PlanRows

#: What a document says of the limits themselves.
LIMIT_KEYS = ("applied_limits", "excused", "cause")


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """What a plan does. `feeder` includes the `existing` units; `violations` are worst first.

    `excused` are the limits that are broken without the plan and only had to get no worse. `cause`
    says why no plan can keep the limits, where that is plain without a search.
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
        )
        return {
            **document_header(self.feeder),
            **{name: jsonable(getattr(self, name)) for name in names},
            "settings": jsonable(self._settings()),
        }

    def _settings(self) -> dict[str, Any]:
        return {"penetration": self.penetration, "limits": self.limits, "existing": self.existing}


def document_header(feeder: Feeder) -> dict[str, Any]:
    """The keys that every result document starts with."""
    return {
        "schema_version": SCHEMA_VERSION,
        "version": __version__,
        "feeder": feeder.name,
        "notes": list(feeder.notes),
    }


def evaluate(
    feeder: FeederLike,
    dgs: Iterable[DG] | None = (),
    *,
    limits: Limits | None = None,
    penetration: float | str = 1.0,
    existing: Iterable[DG] | None = (),
) -> Evaluation:
    """Compare the feeder before and after a plan, and check the plan against the limits.

    `existing` units are there both before and after, and do not count towards the penetration.
    """
    baseline, plan = Baseline(feeder, limits, penetration, existing), as_plan(dgs)
    cap = baseline.cap(unity_pf=not any(dg.q_mvar for dg in plan))
    return baseline.judge(plan, cap, cause=baseline.obstacle(baseline.feeder.depth_first))


class Baseline:
    """A feeder with its existing units and its limits, against which plans are judged."""

    def __init__(
        self,
        feeder: FeederLike,
        limits: Limits | None,
        penetration: float | str,
        existing: Iterable[DG] | None,
    ) -> None:
        feeder = as_feeder(feeder)
        self.existing = feeder.with_own_labels(as_plan(existing))
        self.feeder = feeder.with_generation(self.existing) if self.existing else feeder
        self.penetration = as_penetration(penetration)
        self.table = LimitTable(self.feeder, as_limits(limits))

    @cached_property
    def before(self) -> State:
        """The state without a plan."""
        return measure(self.table, ())

    def obstacle(self, sites: Ints) -> str | None:
        """Why no plan on these bus rows can keep the limits, if that is plain."""
        return obstacle(self.table, sites)

    def cap(self, *, unity_pf: bool) -> PenetrationCap:
        """The cap on a plan's total size."""
        return PenetrationCap.of(self.feeder, self.penetration, unity_pf=unity_pf)

    def judge(
        self,
        dgs: tuple[DG, ...],
        cap: PenetrationCap,
        more: Iterable[Constraint] = (),
        cause: str | None = None,
    ) -> Evaluation:
        """What a plan does. `more` are limits of the caller's own."""
        feeder, table, dgs = self.feeder, self.table, self.feeder.with_own_labels(dgs)
        after = measure(table, dgs) if dgs else self.before
        constraints = [*plan_constraints(feeder, dgs, cap), *more]
        if margins := table.margins(PlanRows.of(feeder, dgs)):
            constraints.extend(table.constraints(margins.values))
        else:
            # Too much generation, unlike too much load, leaves no solution below the nose.
            nose = after.lambda_max if after.lambda_max < 1 else 0.0
            constraints.append(Constraint(kind="collapse", value=1.0, limit=nose))
        constraints.sort(key=lambda constraint: -constraint.severity)
        kept = [c for c in constraints if c.severity <= LIMIT_TOLERANCE]
        return Evaluation(
            feeder=feeder,
            dgs=dgs,
            existing=self.existing,
            limits=table.limits,
            penetration=self.penetration,
            before=self.before,
            after=after,
            violations=tuple(c for c in constraints if c.severity > LIMIT_TOLERANCE),
            binding=tuple(c for c in kept if c.severity >= -BINDING_MARGIN),
            applied_limits=applied_limits(table),
            excused=table.excused,
            cause=cause,
        )
