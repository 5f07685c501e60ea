"""What `optimize` and `pareto` return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from oidg.analysis.evaluation.result import LIMIT_KEYS, Evaluation
from oidg.analysis.evaluation.state import State
from oidg.analysis.shown import Shown
from oidg.model.dg import DG
from oidg.model.documents import document_header, jsonable
from oidg.model.feeder import Feeder
from oidg.model.switching import Pairs
from oidg.model.values import Label
from oidg.planning.problem.objectives import LOADABILITY, Objective, objective_for

#: The largest relative gap at which a plan is called optimal.
OPTIMAL_GAP = 1e-4


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """How far any plan within the limits could be better than the one returned.

    No such plan has a value better than `bound`. `gap` is the distance from the
    plan to the bound, relative to the plan. `bound` is None if the status is "infeasible" or if
    no valid bound is known, and `gap` is also None without a feasible plan. `message` says why.
    Where units and switches were chosen together, it `covers` only "this configuration".
    """

    status: Literal["optimal", "gap", "infeasible"]
    bound: float | None
    gap: float | None
    message: str
    relaxations: int = 0
    stopped: Literal["time_limit", "interrupt"] | None = None
    covers: Literal["everything", "this configuration"] = "everything"


def no_bound(reason: str) -> Certificate:
    """The certificate of a problem that the convex relaxation cannot express."""
    return Certificate(
        status="gap", bound=None, gap=None, message=f"No bound is claimed: {reason}."
    )


PROVEN_INFEASIBLE = Certificate(
    status="infeasible", bound=None, gap=None, message="Proven: no plan meets the limits."
)


@dataclass(frozen=True, kw_only=True)
class SearchResult(Evaluation):
    """The best that a search found, or the closest if nothing is feasible.

    `settings` are the keyword arguments that repeat the result on the feeder as it was passed in.
    """

    settings: Mapping[str, Any]
    evaluations: int
    certificate: Certificate | None = None

    @property
    def objective(self) -> str:
        """The name of what was optimised."""
        return str(self.settings["objective"])

    @property
    def value(self) -> float | None:
        """The objective with the plan: a load factor, or MW, MWh or MVA."""
        return objective_for(self.settings).value(self.after, self.dgs)

    @property
    def value_before(self) -> float | None:
        """The same without the plan."""
        return objective_for(self.settings).value(self.before, ())

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        names = ["objective", "value", "value_before", "evaluations"]
        names += ["certificate"] if self.certificate else []
        own = {name: jsonable(getattr(self, name)) for name in names}
        return {**super().to_dict(), "seed": self.settings["seed"], **own}


@dataclass(frozen=True, kw_only=True)
class Reconfiguration(SearchResult):
    """The best configuration without new units. `feeder` has it, and `switching` leads to it."""


@dataclass(frozen=True, kw_only=True)
class Alone:
    """The best that one means gives without the other, in the objective's unit."""

    value: float | None
    feasible: bool
    dgs: tuple[DG, ...]
    open_branches: Pairs

    @classmethod
    def of(cls, result: Evaluation, objective: Objective) -> "Alone":
        """The outline of a result."""
        return cls(
            value=objective.value(result.after, result.dgs),
            feasible=result.feasible,
            dgs=result.dgs,
            open_branches=result.open_branches,
        )


@dataclass(frozen=True, kw_only=True)
class OptimizationResult(SearchResult):
    """The best plan found, or the closest if none is feasible, and how it was found.

    Values are in the objective's unit. `vortex_value` is that of Vortex search alone, and `history`
    holds its best feasible value after each iteration (NaN before the first). With `reconfigure`
    both are of today's configuration, as is `dg_alone`.
    """

    vortex_value: float | None
    vortex_feasible: bool
    history: tuple[float, ...] = field(repr=False)
    dg_alone: Alone | None = None
    switching_alone: Alone | None = None

    @property
    def idle_buses(self) -> tuple[Label, ...]:
        """The buses of the units whose best size is zero: they add nothing."""
        return tuple(dg.bus for dg in self.dgs if dg.s_mva == 0)

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        names = ("vortex_value", "vortex_feasible", "idle_buses", "dg_alone", "switching_alone")
        return super().to_dict() | {name: jsonable(getattr(self, name)) for name in names}

    def _is_to_raise_nose(self) -> bool:
        return objective_for(self.settings) is LOADABILITY


@dataclass(frozen=True, kw_only=True)
class ParetoFront(Shown):
    """Plans from the least loss to the greatest λmax, none of them better than another in both.

    If no plan is feasible, `points` holds only the closest.
    """

    points: tuple[Evaluation, ...]
    settings: Mapping[str, Any]

    @property
    def feeder(self) -> Feeder:
        """The feeder, with its existing units."""
        return self.points[0].feeder

    @property
    def before(self) -> State:
        """The feeder without any of the plans."""
        return self.points[0].before

    @property
    def feasible(self) -> bool:
        """Whether the plans keep every limit."""
        return self.points[0].feasible

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        names = ("feasible", "violations", "binding", "dgs", "after", "indices", "warnings")
        return {
            **document_header(self.feeder),
            "feasible": self.feasible,
            **{key: jsonable(getattr(self.points[0], key)) for key in LIMIT_KEYS},
            "before": jsonable(self.before),
            "points": [{n: jsonable(getattr(point, n)) for n in names} for point in self.points],
            "settings": jsonable(dict(self.settings)),
        }
