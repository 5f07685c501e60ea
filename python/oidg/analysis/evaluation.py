"""A plan judged: before and after, the indices, and the limits."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from oidg._core import __version__
from oidg.analysis.constraints import (
    BINDING_MARGIN,
    Constraint,
    network_constraints,
    plan_constraints,
)
from oidg.analysis.indices import Indices, State, measure
from oidg.io.loading import FeederLike, as_feeder
from oidg.model.dg import DG, as_plan
from oidg.model.documents import SCHEMA_VERSION, jsonable
from oidg.model.feeder import Feeder
from oidg.model.limits import LIMIT_TOLERANCE, Limits, as_limits
from oidg.model.penetration import PenetrationCap, as_penetration


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """What a plan does. `feeder` includes the `existing` units; `violations` are worst first."""

    feeder: Feeder
    dgs: tuple[DG, ...]
    existing: tuple[DG, ...]
    limits: Limits
    penetration: float
    before: State
    after: State
    violations: tuple[Constraint, ...]
    binding: tuple[Constraint, ...]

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
        names = ("feasible", "violations", "binding", "dgs", "before", "after", "indices")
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
    feeder, existing, plan = as_feeder(feeder), as_plan(existing), as_plan(dgs)
    existing = feeder.with_own_labels(existing)
    if existing:
        feeder = feeder.with_generation(existing)
    fraction = as_penetration(penetration)
    cap = PenetrationCap.of(feeder, fraction, unity_pf=not any(dg.q_mvar for dg in plan))
    return judge(
        feeder, plan, limits=as_limits(limits), penetration=fraction, cap=cap, existing=existing
    )


def judge(
    feeder: Feeder,
    dgs: tuple[DG, ...],
    *,
    limits: Limits,
    penetration: float,
    cap: PenetrationCap,
    existing: tuple[DG, ...],
    unit_constraints: Iterable[Constraint] = (),
) -> Evaluation:
    """`evaluate` for checked arguments, where `feeder` already includes the existing units."""
    dgs = feeder.with_own_labels(dgs)
    before = measure(feeder, (), limits)
    after = measure(feeder, dgs, limits) if dgs else before
    constraints = [*plan_constraints(feeder, dgs, cap), *unit_constraints]
    if after.flow is None:
        # Too much generation, unlike too much load, leaves no solution below the nose.
        nose = after.lambda_max if after.lambda_max < 1 else 0.0
        constraints.append(Constraint(kind="collapse", value=1.0, limit=nose))
    else:
        constraints.extend(network_constraints(after.flow, limits))
    constraints.sort(key=lambda constraint: -constraint.severity)
    return Evaluation(
        feeder=feeder,
        dgs=dgs,
        existing=existing,
        limits=limits,
        penetration=penetration,
        before=before,
        after=after,
        violations=tuple(c for c in constraints if c.severity > LIMIT_TOLERANCE),
        binding=tuple(c for c in constraints if -BINDING_MARGIN <= c.severity <= LIMIT_TOLERANCE),
    )
