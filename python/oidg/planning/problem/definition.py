"""The siting problem, checked once and in the form that the searches need."""

import copy
import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, TypedDict, Unpack

import numpy as np

from oidg.analysis.constraints import Constraint
from oidg.analysis.evaluation import Baseline, Evaluation
from oidg.analysis.nose import lambda_max
from oidg.io.loading import FeederLike
from oidg.model.dg import DG
from oidg.model.errors import InputError, suggestion
from oidg.model.limits import Limits
from oidg.model.tables import label_column
from oidg.model.values import Floats, Ints, Label, as_count, as_number
from oidg.planning.problem.criteria import Criterion, Scaled, WithinLimits, all_of
from oidg.planning.problem.objectives import Loadability, objective_for
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.units import SizeRange, UnitKind
from oidg.solvers.interface import PlanRows

#: Sizes that add up to the cap exactly may pass it by this share in floating point.
CAP_ROUNDING = 1e-13
_SMALLEST_STEP_MW = 1e-6


class ProblemOptions(TypedDict, total=False):
    """The options that state a problem, as `optimize` documents them."""

    objective: str
    dg_type: int | None
    pf: float | str | None
    pf_min: float | None
    pf_max: float | None
    penetration: float | str
    limits: Limits | None
    candidates: Iterable[Label] | None
    exclude: Iterable[Label] | None
    size_min_mw: float
    size_max_mw: float | None
    size_step_mw: float | None
    existing: Iterable[DG] | None


class Problem:
    """Place `n_dg` units on `feeder`, which includes the existing ones."""

    def __init__(self, feeder: FeederLike, n_dg: int, **options: Unpack[ProblemOptions]) -> None:
        known = ProblemOptions.__annotations__
        for name in options.keys() - known:
            raise InputError(f"There is no option {name!r}.{suggestion(name, known)}")
        self.baseline = Baseline(
            feeder, options.get("limits"), options.get("penetration", 1.0), options.get("existing")
        )
        self.feeder, self.table = self.baseline.feeder, self.baseline.table
        self.n_dg = as_count("The number of units", n_dg, least=1)
        self.kind = UnitKind.of(
            options.get("dg_type"), options.get("pf"), options.get("pf_min"), options.get("pf_max")
        )
        self.cap = self.baseline.cap(unity_pf=self.kind.pf == 1)
        self._candidates = self._buses("candidates", options.get("candidates"))
        self._exclude = self._buses("exclude", options.get("exclude")) or []
        self.sites = self._allowed_sites()
        self._size_min = as_number("size_min_mw", options.get("size_min_mw", 0.0), least=0)
        size_max, step = options.get("size_max_mw"), options.get("size_step_mw")
        self._size_max = None if size_max is None else as_number("size_max_mw", size_max, above=0)
        if step is not None:
            step = as_number("size_step_mw", step, least=_SMALLEST_STEP_MW)
        self.sizes = self._allowed_sizes(step)
        lambda_max(self.feeder)  # refuses a feeder without any operating point
        #: What tells plans apart that cannot carry the load.
        self.noses = Loadability(self.table)
        #: What a plan must keep, besides the rules for its units.
        self.conditions: Criterion = WithinLimits(self.table)
        self._aim_at(options.get("objective", "loadability"))

    def _aim_at(self, name: str) -> None:
        self._objective_name = name
        self.objective = objective_for({"objective": name})(self.table)
        self.scale = self.objective.typical() or self.cap.total
        #: The objective as the searches see it: near 1, and best if high.
        self.goal = Scaled(self.objective, self.scale)

    def _buses(self, name: str, labels: Iterable[Label] | None) -> list[int] | None:
        if labels is None:
            return None
        return sorted(set(map(self.feeder.bus_index, label_column(name, labels))))

    def _allowed_sites(self) -> Ints:
        """Bus rows in depth-first order, which keeps neighbours in the list close on the feeder."""
        feeder = self.feeder
        allowed = feeder.parent_index >= 0
        if self._candidates is not None:
            for row in self._candidates:
                if not allowed[row]:
                    raise InputError(
                        f"Bus {feeder.buses.label[row]} is a source, where DG has no effect. "
                        "Take it off the candidates."
                    )
            allowed &= np.isin(np.arange(len(allowed)), self._candidates)
        allowed[self._exclude] = False
        if self.n_dg > allowed.sum():
            raise InputError(
                f"{self.n_dg} units need {self.n_dg} distinct buses, but {feeder.name} has only "
                f"{allowed.sum()} allowed sites. Ask for fewer units or allow more buses."
            )
        return feeder.depth_first[allowed[feeder.depth_first]]

    def _allowed_sizes(self, step: float | None) -> SizeRange:
        if self.cap.total <= 0:
            raise InputError(
                f"{self.feeder.name} has a net load of {self.feeder.p_load_mw:g} MW, so the "
                "penetration cap leaves no room for DG. Plan for a load level with positive load."
            )
        unit = self.kind.size_unit
        room = self.cap.total / float(self.kind.apparent(self.kind.leanest_ratio))
        if self._size_max is not None and self._size_min > self._size_max:
            raise InputError(
                f"The least size ({self._size_min:g} {unit}) must not be above the greatest "
                f"({self._size_max:g} {unit})."
            )
        most = min(room, self._size_max or math.inf)
        sizes = SizeRange.within(self._size_min, most, step)
        if self.n_dg * sizes.least > room * (1 + CAP_ROUNDING):
            raise InputError(
                f"{self.n_dg} units of at least {sizes.least:g} {unit} pass the penetration cap of "
                f"{self.cap.total:.5g} {self.cap.unit}. Lower the least size or the number of "
                "units, or raise the penetration."
            )
        if step is not None and (sizes.least > sizes.most or sizes.most == 0):
            raise InputError(
                f"No size above 0 from {self._size_min:g} to {most:.5g} {unit} is a multiple of "
                f"{step:g} {unit}. Use a smaller step."
            )
        return SizeRange(least=sizes.least, most=max(sizes.least, sizes.most), step=step)

    @cached_property
    def obstacle(self) -> str | None:
        """Why no plan can keep the limits, if that is plain without a search."""
        return self.baseline.obstacle(self.sites)

    @cached_property
    def usable_cap(self) -> float:
        """The cap, less what whole steps at a fixed power factor cannot fill."""
        least_ratio, most_ratio = self.kind.ratios
        if least_ratio < most_ratio:
            return self.cap.total
        apparent = float(self.kind.apparent(least_ratio))
        return apparent * SizeRange.within(0, self.cap.total / apparent, self.sizes.step).most

    def has_room_for(self, sizes: Floats) -> bool:
        """Whether units of these sizes fit under the cap, at the power factor that takes least."""
        least_total = sizes.sum() * self.kind.apparent(self.kind.leanest_ratio)
        return bool(least_total <= self.cap.total * (1 + CAP_ROUNDING))

    def with_objective(self, name: str) -> "Problem":
        """The same problem with another objective."""
        twin = copy.copy(self)
        twin._aim_at(name)
        return twin

    def with_condition(self, condition: Criterion) -> "Problem":
        """The same problem with one more condition."""
        twin = copy.copy(self)
        twin.conditions = all_of([self.conditions, condition])
        return twin

    def rows(self, plan: Plan) -> PlanRows:
        """One plan as the solvers take it."""
        p_mw, q_mvar = self.kind.active * plan.sizes, plan.sizes * plan.ratios
        return PlanRows(plan.buses.tolist(), p_mw.tolist(), q_mvar.tolist())

    def smallest_plan(self) -> Plan:
        """Units of the least size on the first sites, which is always within the cap."""
        sizes, ratios = np.full((2, self.n_dg), [[self.sizes.least], [self.kind.leanest_ratio]])
        return Plan(self.sites[: self.n_dg], sizes, ratios)

    def objective_of(self, value: float) -> float:
        """The objective in its own unit, from a value of the `goal`."""
        return self.objective.sign * value * self.scale

    def evaluate(self, plan: Plan) -> Evaluation:
        """Judge a plan by the limits themselves. Its units come in the order of the bus table."""
        labels, order = self.feeder.buses.label, np.argsort(plan.buses, kind="stable")
        units = list(zip(*(column[order].tolist() for column in plan), strict=True))
        return self.baseline.judge(
            tuple(DG(labels[b], self.kind.active * s, s * ratio + 0.0) for b, s, ratio in units),
            self.cap,
            [c for bus, *unit in units for c in self._unit_constraints(labels[bus], *unit)],
            self.obstacle,
        )

    def _unit_constraints(self, bus: Label, size: float, ratio: float) -> Iterator[Constraint]:
        sizes, unit = self.sizes, self.kind.size_unit
        if sizes.least > 0:
            yield Constraint(
                kind="size", value=size, limit=sizes.least, unit=unit, bus=bus, is_upper=False
            )
        if self._size_max is not None:
            yield Constraint(kind="size", value=size, limit=self._size_max, unit=unit, bus=bus)
        if size > 0 and self.kind.pf_min is not None and self.kind.pf_max is not None:
            pf = 1 / math.hypot(1, ratio)
            yield Constraint(kind="pf", value=pf, limit=self.kind.pf_min, bus=bus, is_upper=False)
            yield Constraint(kind="pf", value=pf, limit=self.kind.pf_max, bus=bus)

    def settings(self) -> dict[str, Any]:
        """`n_dg` and every option, with the defaults filled in."""
        labels = self.feeder.buses.label
        return {
            "n_dg": self.n_dg,
            "objective": self._objective_name,
            "dg_type": self.kind.dg_type,
            "pf": self.kind.pf,
            "pf_min": self.kind.pf_min,
            "pf_max": self.kind.pf_max,
            "penetration": self.baseline.penetration,
            "limits": self.table.limits,
            "candidates": self._candidates and [labels[row] for row in self._candidates],
            "exclude": [labels[row] for row in self._exclude],
            "size_min_mw": self._size_min,
            "size_max_mw": self._size_max,
            "size_step_mw": self.sizes.step,
            "existing": self.baseline.existing,
        }
