"""The siting problem, checked once and in the form that the searches need."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, TypedDict, Unpack

import numpy as np

from oidg.analysis.evaluation.base_case import BaseCase, with_constraints
from oidg.analysis.evaluation.result import Evaluation
from oidg.analysis.hosting.estimates import least_estimates
from oidg.analysis.limits.constraints import Constraint
from oidg.io.loading import FeederLike
from oidg.io.profiles import ProfileLike
from oidg.model.dg import DG
from oidg.model.errors import InputError, suggestion
from oidg.model.limits import Limits
from oidg.model.penetration import PenetrationCap, as_penetration
from oidg.model.sites import Sites
from oidg.model.unit_kind import SizeRange, UnitKind
from oidg.model.values import Floats, Label, as_count, as_number
from oidg.planning.problem.aim import Aim
from oidg.planning.problem.objectives import objective_named
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.site_map import SiteMap
from oidg.solvers.interface import InjectionBatch, Injections

#: Sizes that add up to the cap exactly may pass it by this share in floating point.
CAP_ROUNDING = 1e-13
_SMALLEST_STEP_MW = 1e-6
#: Without a cap, sizes are sought up to this many times the estimate of what a site can take.
_BEYOND_ESTIMATE = 3.0


class ProblemOptions(TypedDict, total=False):
    """The options that state a problem, as `optimize` documents them."""

    objective: str
    dg_type: int | None
    pf: float | str | None
    pf_min: float | None
    pf_max: float | None
    penetration: float | str | None
    limits: Limits | None
    candidates: Iterable[Label] | None
    exclude: Iterable[Label] | None
    size_min_mw: float
    size_max_mw: float | None
    size_step_mw: float | None
    existing: Iterable[DG] | None
    light_load: float | None
    profile: ProfileLike | None
    min_lambda_max: float | None
    min_headroom: float | None
    max_loss: float | str | None


class Problem(Aim):
    """Place `n_dg` units on `feeder`, which includes the existing ones."""

    def __init__(
        self, feeder: FeederLike | BaseCase, n_dg: int, **options: Unpack[ProblemOptions]
    ) -> None:
        known = ProblemOptions.__annotations__
        for name in options.keys() - known:
            raise InputError(f"There is no option {name!r}.{suggestion(name, known)}")
        if not isinstance(feeder, BaseCase):
            feeder = BaseCase(
                feeder,
                options.get("limits"),
                options.get("existing"),
                options.get("light_load"),
                options.get("profile"),
            )
        self.base_case, self.feeder, steps = feeder, feeder.feeder, feeder.steps
        self.n_dg = as_count("The number of units", n_dg, least=1)
        self.kind = UnitKind.of(
            options.get("dg_type"), options.get("pf"), options.get("pf_min"), options.get("pf_max")
        )
        objective_name = options.get("objective", "loadability")
        objective = objective_named(objective_name, self.base_case.profile)
        penetration = options.get("penetration")
        fraction = objective.penetration if penetration is None else as_penetration(penetration)
        self.cap = PenetrationCap.of(self.feeder, fraction, unity_pf=self.kind.pf == 1)
        self._sites = Sites(self.feeder, options.get("candidates"), options.get("exclude"))
        objective.restrict(steps, self.kind, self._sites)
        self.sites = self._sites.rows
        if self.n_dg > len(self.sites):
            raise InputError(
                f"{self.n_dg} units need {self.n_dg} distinct buses, but {self.feeder.name} has "
                f"only {len(self.sites)} allowed sites. Ask for fewer units or allow more buses."
            )
        self._size_min = as_number("size_min_mw", options.get("size_min_mw", 0.0), least=0)
        size_max, step = options.get("size_max_mw"), options.get("size_step_mw")
        self._size_max = None if size_max is None else as_number("size_max_mw", size_max, above=0)
        if step is not None:
            step = as_number("size_step_mw", step, least=_SMALLEST_STEP_MW)
        #: The most MVA that the searches try in all: the cap, or else more than the feeder takes.
        self.reach = self.cap.total if math.isfinite(self.cap.total) else self._beyond_capacity()
        self.sizes = self._allowed_sizes(step)
        super().__init__(self.base_case, objective_name, options, self.typical_total)

    @property
    def typical_total(self) -> float:
        """The MVA that a plan may well have."""
        return self.reach / (1 if math.isfinite(self.cap.total) else _BEYOND_ESTIMATE)

    @cached_property
    def site_capacities(self) -> Floats:
        """By site, roughly the greatest size of one unit, at the power factor that allows most."""
        return least_estimates(self.base_case.steps, self.kind)[self.sites]

    @cached_property
    def size_limits(self) -> Floats:
        """By bus, a size that one unit alone will hardly pass. It guides, and rules nothing out."""
        limits = np.zeros(len(self.feeder.buses))
        limits[self.sites] = _BEYOND_ESTIMATE * self.site_capacities
        return limits.clip(self.sizes.least, self.sizes.most)

    @cached_property
    def site_map(self) -> SiteMap:
        """How the sites lie to each other."""
        return SiteMap(self.feeder, self.sites)

    def _beyond_capacity(self) -> float:
        sizes = np.maximum(
            _BEYOND_ESTIMATE * self.site_capacities, self._size_min + _SMALLEST_STEP_MW
        )
        sizes = sizes.clip(max=self._size_max or math.inf)
        if np.isinf(sizes).any():
            bus = self.feeder.buses.label[self.sites[sizes.argmax()]]
            raise InputError(
                f"No limit bounds a unit at bus {bus}. Give ratings (--s-max), a cap "
                f"(--penetration, --size-max), or leave it out (--exclude {bus})."
            )
        return float(
            np.sort(sizes)[-self.n_dg :].sum()
            * self.kind.apparent(np.array(self.kind.ratios)).max()
        )

    def _allowed_sizes(self, step: float | None) -> SizeRange:
        if self.cap.total <= 0:
            raise InputError(
                f"{self.feeder.name} has a net load of {self.feeder.p_load_mw:g} MW, so the "
                "penetration cap leaves no room for DG. Plan for a load level with positive load."
            )
        unit = self.kind.size_unit
        room = self.reach / float(self.kind.apparent(self.kind.leanest_ratio))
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
        return self.base_case.obstacle(self.sites)

    @cached_property
    def usable_cap(self) -> float:
        """The cap, less what whole steps at a fixed power factor cannot fill."""
        if self.kind.has_free_ratio:
            return self.reach
        apparent = float(self.kind.apparent(self.kind.leanest_ratio))
        return apparent * SizeRange.within(0, self.reach / apparent, self.sizes.step).most

    @cached_property
    def usable_size(self) -> float:
        """The size that takes all of `usable_cap`, at the power factor that takes least."""
        return self.usable_cap / float(self.kind.apparent(self.kind.leanest_ratio))

    def has_room_for(self, sizes: Floats) -> bool:
        """Whether units of these sizes fit under the cap, at the power factor that takes least."""
        least_total = sizes.sum() * self.kind.apparent(self.kind.leanest_ratio)
        return bool(least_total <= self.reach * (1 + CAP_ROUNDING))

    def on(self, base_case: BaseCase) -> "Problem":
        """The same problem on another configuration, with values on the same scale."""
        twin = Problem(base_case, **self.settings())
        twin.scale = self.scale
        twin._assemble()
        return twin

    def rows(self, plan: Plan) -> Injections:
        """One plan as the solvers take it."""
        p_mw, q_mvar = self.kind.active * plan.sizes, plan.sizes * plan.ratios
        return Injections(plan.buses.tolist(), p_mw.tolist(), q_mvar.tolist())

    def batch_rows(self, plans: Plan) -> InjectionBatch:
        """A batch as the solvers take it."""
        return InjectionBatch(
            plans.buses, self.kind.active * plans.sizes, plans.sizes * plans.ratios
        )

    def smallest_plan(self) -> Plan:
        """Units of the least size on the first sites, which is always within the cap."""
        sizes, ratios = np.full((2, self.n_dg), [[self.sizes.least], [self.kind.leanest_ratio]])
        return Plan(self.sites[: self.n_dg], sizes, ratios)

    def evaluate(self, plan: Plan) -> Evaluation:
        """ConfigurationScorer a plan by the limits themselves. Its units come in the order of the bus table."""
        labels, order = self.feeder.buses.label, np.argsort(plan.buses, kind="stable")
        units = list(zip(*(column[order].tolist() for column in plan), strict=True))
        dgs = tuple(DG(labels[b], self.kind.active * s, s * ratio + 0.0) for b, s, ratio in units)
        result = self.base_case.judge(dgs, self.cap, self.obstacle)
        of_units = (c for bus, *unit in units for c in self._unit_constraints(labels[bus], *unit))
        return self.with_verdicts(with_constraints(result, of_units))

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
        return {
            "n_dg": self.n_dg,
            **super().settings(),
            "dg_type": self.kind.dg_type,
            "pf": self.kind.pf,
            "pf_min": self.kind.pf_min,
            "pf_max": self.kind.pf_max,
            "penetration": self.cap.fraction if math.isfinite(self.cap.fraction) else None,
            "candidates": self._sites.candidates,
            "exclude": self._sites.exclude,
            "size_min_mw": self._size_min,
            "size_max_mw": self._size_max,
            "size_step_mw": self.sizes.step,
        }
