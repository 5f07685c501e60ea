"""What `optimize`, `reconfigure` and `pareto` return.

A search's result is an `Evaluation` of the best plan, together with the objective's value, how the
plan was found, and any `Certificate` of how much better another plan could be.
"""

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
from oidg.planning.problem.objectives import LOADABILITY, Objective, name_of, objective_for

#: The largest relative gap at which a plan is called optimal.
OPTIMAL_GAP = 1e-4


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """What is proven of a result: how much better any plan within the limits could be.

    Attributes:
        status: "optimal" if the gap is at most 1e-4, "infeasible" if it is proven that no plan
            keeps the limits, and otherwise "gap".
        bound: No plan within the limits has a better value than this. It is in the unit of the
            result's `value`. It is None if the status is "infeasible", or if no valid bound is
            known.
        gap: The distance from the plan's value to the bound, as a share of the plan's value. It is
            None without a bound or without a feasible plan.
        message: A sentence that says what was proven, or why nothing was.
        relaxations: How many convex relaxations were solved. `reconfigure` needs none.
        stopped: "time_limit" or "interrupt" (Ctrl-C) if the proof ended early, and otherwise None.
        covers: "everything", or "this configuration" where units and switches were chosen
            together. Another configuration may then do better than the bound.
    """

    status: Literal["optimal", "gap", "infeasible"]
    bound: float | None
    gap: float | None
    message: str
    relaxations: int = 0
    stopped: Literal["time_limit", "interrupt"] | None = None
    covers: Literal["everything", "this configuration"] = "everything"


def no_bound(reason: str) -> Certificate:
    """A certificate that claims nothing, for a problem that the relaxation cannot express."""
    return Certificate(
        status="gap", bound=None, gap=None, message=f"No bound is claimed: {reason}."
    )


PROVEN_INFEASIBLE = Certificate(
    status="infeasible", bound=None, gap=None, message="Proven: no plan meets the limits."
)


@dataclass(frozen=True, kw_only=True)
class SearchResult(Evaluation):
    """The best plan that a search found, or the closest to the limits if none is feasible.

    It has all attributes of an `Evaluation`, and these.

    Attributes:
        settings: The keyword arguments that repeat the result on the feeder as it was passed in.
        evaluations: How many plans and configurations the search scored.
        certificate: What is proven of the result, or None if no proof was tried.
    """

    settings: Mapping[str, Any]
    evaluations: int
    certificate: Certificate | None = None

    @property
    def objective(self) -> str:
        """The name of what was optimised; "function" for a user's own."""
        return name_of(self.settings["objective"])

    @property
    def value(self) -> float | None:
        """The objective's value with the plan, or None if it has none, as without a power flow.

        It is a load factor for "loadability" and "headroom", MW for "loss" (MWh over a profile)
        and for "hosting", and MVA for "least-size". For "weighted" it is the weighted sum, and for
        a function it is what that returned.
        """
        return objective_for(self.settings).value(self.after, self.dgs)

    @property
    def value_before(self) -> float | None:
        """The objective's value without the plan and before any switching, in the same unit."""
        return objective_for(self.settings).value(self.before, ())

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        names = ["objective", "value", "value_before", "evaluations"]
        names += ["certificate"] if self.certificate else []
        own = {name: jsonable(getattr(self, name)) for name in names}
        document = {**super().to_dict(), "seed": self.settings["seed"], **own}
        document["settings"]["objective"] = self.objective  # JSON cannot hold a function
        return document


@dataclass(frozen=True, kw_only=True)
class Reconfiguration(SearchResult):
    """The best configuration without new units, or the closest to the limits if none is feasible.

    It has all attributes of an `Evaluation`, in which `before` is the state of today's
    configuration and `after` is that of the new one.

    Attributes:
        feeder: The feeder in the new configuration.
        switching: The branches to close and to open, and the number of operations.
        open_branches: Every branch that is then open, as a pair of buses.
        objective: The name of what was optimised.
        value: The objective in the new configuration: a load factor for "loadability" and
            "headroom", and MW for "loss" (MWh over a profile). None if it has no value.
        value_before: The objective in today's configuration, in the same unit.
        certificate: Whether the configuration is proven to be the best, and if not, why.
        evaluations: How many configurations were scored, including the proof's bounds.
        settings: The keyword arguments that repeat the result on the feeder as it was passed in.
    """


@dataclass(frozen=True, kw_only=True)
class Alone:
    """The best result of new units alone or of switching alone, to compare with both together.

    Attributes:
        value: The objective, in the unit of the joint result's `value`. None if it has no value.
        feasible: Whether every limit is kept.
        dgs: The new units. There are none for switching alone.
        open_branches: Every branch that is open, as a pair of buses.
    """

    value: float | None
    feasible: bool
    dgs: tuple[DG, ...]
    open_branches: Pairs

    @classmethod
    def of(cls, result: Evaluation, objective: Objective) -> "Alone":
        """The summary of a full `result`, with its value under `objective`."""
        return cls(
            value=objective.value(result.after, result.dgs),
            feasible=result.feasible,
            dgs=result.dgs,
            open_branches=result.open_branches,
        )


@dataclass(frozen=True, kw_only=True)
class OptimizationResult(SearchResult):
    """The best plan found, or the closest to the limits if none is feasible, and how it was found.

    It has all attributes of an `Evaluation`, such as `dgs`, `feasible`, `before` and `after`. With
    `reconfigure`, the figures of Vortex search are those of today's configuration.

    Attributes:
        objective: The name of what was optimised.
        value: The objective with the plan. It is a load factor for "loadability" and "headroom",
            MW for "loss" (MWh over a profile) and for "hosting", and MVA for "least-size". It is
            the sum for "weighted", and what a function returns. None if it has no value. All
            values below are in the same unit.
        value_before: The objective without the plan, and before any switching.
        certificate: How much better any other plan could be. None without `certify`.
        idle_buses: The buses of the units whose best size is zero.
        evaluations: How many plans and configurations the search scored.
        vortex_value: The objective with the plan of Vortex search, before the polish.
        vortex_feasible: Whether that plan keeps every limit.
        history: The best feasible value after each iteration of Vortex search. It is NaN until a
            feasible plan is found.
        dg_alone: With `reconfigure`, the best plan on today's configuration. Otherwise None.
        switching_alone: With `reconfigure`, the best configuration without new units. None
            otherwise, and for "hosting" and "least-size", which mean nothing without units.
        settings: The keyword arguments that repeat the result on the feeder as it was passed in.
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
        """Whether λmax was the objective, which `Evaluation` asks for its warnings."""
        return objective_for(self.settings) is LOADABILITY


@dataclass(frozen=True, kw_only=True)
class ParetoFront(Shown):
    """The trade-off between loss and λmax: plans of which none is better than another in both.

    Attributes:
        points: An `Evaluation` of each plan, from the least loss to the greatest λmax. If no plan
            is feasible, it holds only the one that is closest to the limits.
        feeder: The feeder, with its existing units.
        before: The state of the feeder without any of the plans.
        feasible: Whether the plans keep every limit.
        settings: The keyword arguments that repeat the result on the feeder as it was passed in.
    """

    points: tuple[Evaluation, ...]
    settings: Mapping[str, Any]

    @property
    def feeder(self) -> Feeder:
        """The feeder, with its existing units."""
        return self.points[0].feeder

    @property
    def before(self) -> State:
        """The state of the feeder without any of the plans."""
        return self.points[0].before

    @property
    def feasible(self) -> bool:
        """Whether the plans keep every limit."""
        return self.points[0].feasible

    @property
    def blocked(self) -> str | None:
        """If existing violations stand in the way of any plan, a message that says so."""
        return self.points[0].blocked

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        names = (
            "feasible",
            "violations",
            "binding",
            "dgs",
            "after",
            "indices",
            "warnings",
            "tolerated",
        )
        return {
            **document_header(self.feeder),
            "feasible": self.feasible,
            **{key: jsonable(getattr(self.points[0], key)) for key in LIMIT_KEYS},
            "before": jsonable(self.before),
            "points": [{n: jsonable(getattr(point, n)) for n in names} for point in self.points],
            "settings": jsonable(dict(self.settings)),
        }
