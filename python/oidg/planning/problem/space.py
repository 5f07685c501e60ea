"""The search space: the variables of a plan, their bounds, and the penetration cap.

Each of the `n_dg` units has three variables, which a `Plan` holds: its site, its size, and the
ratio of its Q to its size. Sizes are in MW, or in Mvar for units that supply only Q. The *leanest*
ratio is the allowed one that is nearest to 0, and so takes the least MVA for a given size.

The cap limits the sum of the units' MVA. Four figures follow from it:

    most_mva      the cap, or without a cap a total that is more than the feeder can host
    usable_mva    the part of `most_mva` that sizes in whole increments can fill
    usable_size   the greatest sum of sizes that fits into `usable_mva`
    typical_mva   a guess at the total of a good plan, which scales steps and tolerances

Every search gets these rules from here, and holds none of its own.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from oidg.analysis.hosting.estimates import least_estimates
from oidg.analysis.limits.constraints import Constraint
from oidg.analysis.limits.unit_rules import UnitRules
from oidg.analysis.steps.operating_points import Steps
from oidg.model.dg import DG
from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.options import Settings
from oidg.model.penetration import as_penetration
from oidg.model.sites import Sites
from oidg.model.unit_kind import SizeRange, UnitKind
from oidg.model.values import Floats, Ints
from oidg.planning.options import SMALLEST_INCREMENT_MW
from oidg.planning.problem.objectives import Objective
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.site_map import SiteMap
from oidg.solvers.equipment import Catalogue, Equipment
from oidg.solvers.injections import InjectionBatch, Injections

#: The least and the greatest size of each unit.
SizeBounds: TypeAlias = tuple[Floats, Floats]

#: Sizes that add up to the cap exactly may exceed it by this share in floating point.
_CAP_ROUNDING = 1e-13
#: Sizes are searched up to this many times the estimate of a site's hosting capacity.
_BEYOND_ESTIMATE = 3.0
#: A ratio this close to the leanest one differs from it only by the optimiser's noise.
_RATIO_NOISE = 1e-10
#: To fill a total, the other units may grow by at most this factor.
_MOST_GROWTH = 1e9


@dataclass(frozen=True, kw_only=True, eq=False)
class SearchSpace:
    """All plans that keep the rules for units. With `n_dg` 0, as for switching, there is one."""

    steps: Steps
    n_dg: int
    kind: UnitKind
    rules: UnitRules
    allowed_sites: Sites
    size_min: float
    size_max: float | None
    size_increment: float | None

    @classmethod
    def of(cls, steps: Steps, objective: Objective, settings: Settings) -> "SearchSpace":
        """The space that some checked options of `optimize` state. It raises if that is empty."""
        feeder, penetration = steps.table.feeder, settings["penetration"]
        kind = UnitKind.of(*(settings[key] for key in ("dg_type", "pf", "pf_min", "pf_max")))
        share = (
            objective.default_penetration if penetration is None else as_penetration(penetration)
        )
        kind.check_control(settings["control"])
        sites = Sites.of(feeder, settings)
        space = cls(
            steps=steps,
            n_dg=settings["n_dg"],
            kind=kind,
            rules=UnitRules.of_kind(feeder, kind, share if settings["n_dg"] else math.inf),
            allowed_sites=objective.usable_sites(steps, kind, sites),
            size_min=settings["size_min_mw"],
            size_max=settings["size_max_mw"],
            size_increment=settings["size_step_mw"],
        )
        if space.n_dg:
            space._check()
        return space

    def settings(self) -> dict[str, Any]:
        """The options that this space has filled in, or has put into the feeder's own labels."""
        return self.rules.settings() | self.allowed_sites.settings()

    @property
    def feeder(self) -> Feeder:
        """The feeder, with its existing units."""
        return self.steps.table.feeder

    # The bounds of the variables.

    @property
    def sites(self) -> Ints:
        """The rows of the buses that may take a unit, in depth-first order."""
        return self.allowed_sites.rows

    @cached_property
    def site_map(self) -> SiteMap:
        """Which sites are neighbours, and the paths between them."""
        return SiteMap(self.feeder, self.sites)

    @cached_property
    def sizes(self) -> SizeRange:
        """The sizes that any one unit may have."""
        asked = self._asked_sizes
        return SizeRange(
            least=asked.least, most=max(asked.least, asked.most), increment=asked.increment
        )

    def size_bounds(self, count: int) -> SizeBounds:
        """The bounds on the sizes of a plan with `count` units.

        The polish passes through plans with a unit more or less than `n_dg`. Those only serve to
        rank its moves, and need not keep the least size.
        """
        least = self.sizes.least if count == self.n_dg else 0.0
        return np.full(count, least), np.full(count, self.sizes.most)

    @cached_property
    def site_capacities(self) -> Floats:
        """By site, an estimate of the largest unit that it can host alone."""
        return least_estimates(self.steps, self.kind, self.allowed_sites)

    @cached_property
    def likely_most_sizes(self) -> Floats:
        """By bus, a size that a unit there is unlikely to pass. It guides, but is no bound."""
        sizes = np.zeros(len(self.feeder.buses))
        sizes[self.sites] = _BEYOND_ESTIMATE * self.site_capacities
        return sizes.clip(self.sizes.least, self.sizes.most)

    def smallest_plan(self) -> Plan:
        """Units of the least size on the first sites. This plan always keeps the rules."""
        sizes, ratios = np.full((2, self.n_dg), [[self.sizes.least], [self.kind.leanest_ratio]])
        return Plan(self.sites[: self.n_dg], sizes, ratios)

    def box(self) -> tuple[Floats, Floats]:
        """The lower and upper corner of the space, for a search on real numbers alone.

        A point holds all sites, then all sizes, then all ratios. Site number k covers the range
        from k to k + 1, so that every site is equally likely to be drawn.
        """
        least_ratio, most_ratio = self.kind.ratios
        return (
            np.repeat([0.0, self.sizes.least, least_ratio], self.n_dg),
            np.repeat([len(self.sites), self.sizes.most, most_ratio], self.n_dg),
        )

    def plans_at(self, points: Floats, *, sizes_by_site: bool) -> Plan:
        """The plans at these points of the `box`, which are its rows.

        With `sizes_by_site`, the box's range of sizes stands for each site's likely range. Few
        draws are then wasted on units that are far too large for a weak bus.
        """
        n_dg, allowed = self.n_dg, self.sizes
        buses = self.sites.take(points[:, :n_dg].astype(np.int64), mode="clip")
        scales = self._likely_shares[buses] if sizes_by_site else 1.0
        sizes = allowed.least + (points[:, n_dg:-n_dg] - allowed.least) * scales
        return Plan(buses, allowed.nearest(sizes), points[:, -n_dg:])

    @cached_property
    def _likely_shares(self) -> Floats:
        least, most = self.sizes.least, self.sizes.most
        return (self.likely_most_sizes - least) / (most - least or 1.0)

    # The penetration cap.

    @property
    def is_capped(self) -> bool:
        """Whether there is a penetration cap."""
        return math.isfinite(self.rules.cap.total)

    @cached_property
    def most_mva(self) -> float:
        """The greatest total that is searched: the cap, or else more than the feeder can host."""
        if self.is_capped:
            return self.rules.cap.total
        sizes = _BEYOND_ESTIMATE * self.site_capacities
        sizes = np.maximum(sizes, self.size_min + SMALLEST_INCREMENT_MW)
        sizes = sizes.clip(max=self.size_max or math.inf)
        if np.isinf(sizes).any():
            bus = self.feeder.buses.label[self.sites[sizes.argmax()]]
            raise InputError(
                f"No limit bounds a unit at bus {bus}. Give ratings (--s-max), a cap "
                f"(--penetration, --size-max), or leave it out (--exclude {bus})."
            )
        most_mva_per_size = self.kind.apparent(np.array(self.kind.ratios)).max()
        return float(np.sort(sizes)[-self.n_dg :].sum() * most_mva_per_size)

    @property
    def typical_mva(self) -> float:
        """Roughly the total of a good plan. It sets the scale of steps and tolerances."""
        return self.most_mva / (1 if self.is_capped else _BEYOND_ESTIMATE)

    @cached_property
    def usable_mva(self) -> float:
        """`most_mva`, less what whole increments of size cannot fill at a fixed power factor."""
        if self.kind.has_free_ratio:
            return self.most_mva
        total_size = SizeRange.within(
            0, self.most_mva / self._least_mva_per_size, self.size_increment
        )
        return self._least_mva_per_size * total_size.most

    @cached_property
    def usable_size(self) -> float:
        """The greatest sum of sizes that fits into `usable_mva`."""
        return self.usable_mva / self._least_mva_per_size

    @cached_property
    def _least_mva_per_size(self) -> float:
        return float(self.kind.apparent(self.kind.leanest_ratio))

    def has_room_for(self, sizes: Floats) -> bool:
        """Whether units of these sizes fit under the cap, at some allowed power factor."""
        return bool(sizes.sum() * self._least_mva_per_size <= self.most_mva * (1 + _CAP_ROUNDING))

    def within_cap(self, plans: Plan, bounds: SizeBounds | None = None) -> Plan:
        """One plan or a batch, changed as little as it takes to keep the bounds and the cap.

        The sizes shrink towards their lower bounds, all by the same share. If even those bounds do
        not fit, the power factors move towards the one that takes the least MVA. Sizes are not
        rounded to whole increments.
        """
        least, most = bounds or self.size_bounds(self.n_dg)
        leanest = self.kind.leanest_ratio
        room = self.usable_mva * (1 - 1e-15 * len(least))  # a little less, since the sum is rounded
        ratios = plans.ratios.clip(*self.kind.ratios)
        ratios[abs(ratios - leanest) < _RATIO_NOISE] = leanest
        clipped = Plan(plans.buses, plans.sizes.clip(least, most), ratios)
        mva_per_size = self.kind.apparent(ratios)
        if (np.vecdot(clipped.sizes, mva_per_size) <= room).all():
            return clipped
        if not least.any():  # shrinking the sizes is then always enough
            return self.scaled_to(room, clipped, least)
        # The MVA of units at their least sizes: with their own ratios, and with the leanest ratio.
        at_own, at_leanest = mva_per_size @ least, least.sum() * self._least_mva_per_size
        # Each ratio keeps this share of its distance from the leanest. It is below 1 only if the
        # least sizes do not fit. MVA is convex in the ratio, so this share makes them fit.
        kept = _share(room - at_leanest, at_own - at_leanest, most=1.0)
        ratios = np.where(kept < 1, leanest + kept * (ratios - leanest), ratios)
        return self.scaled_to(room, clipped, least)._replace(ratios=ratios)

    def scaled_to(
        self, total_mva: float, plans: Plan, least: Floats | float, *, may_grow: bool = False
    ) -> Plan:
        """The plans with the part of each size above `least` scaled, so that they fit a total."""
        mva_per_size, spare = self.kind.apparent(plans.ratios), plans.sizes - least
        room = total_mva - (least * mva_per_size).sum(axis=-1)
        share = _share(room, np.vecdot(spare, mva_per_size), _MOST_GROWTH if may_grow else 1.0)
        return plans._replace(sizes=np.where(share == 1, plans.sizes, least + share * spare))

    def with_room_for(self, plans: Plan, unit: int, total_mva: float | None = None) -> Plan:
        """A batch in which one unit keeps its size, and the others shrink to fit under the cap.

        That unit shrinks too if it is too large even beside others of the least size. With
        `total_mva`, the others shrink or grow so that each plan has that total. The sizes are then
        rounded to whole increments, which may take a plan over the cap.
        """
        allowed, total = self.sizes, total_mva or self.usable_mva
        sizes, mva_per_size = (
            plans.sizes.clip(allowed.least, allowed.most),
            self.kind.apparent(plans.ratios),
        )
        room = np.maximum(total - allowed.least * mva_per_size.sum(axis=1), 0)
        sizes[:, unit] = np.minimum(sizes[:, unit], allowed.least + room / mva_per_size[:, unit])
        least = np.where(np.arange(self.n_dg) == unit, sizes, allowed.least)
        scaled = self.scaled_to(total, plans._replace(sizes=sizes), least, may_grow=bool(total_mva))
        return self.rounded(scaled._replace(sizes=scaled.sizes.clip(allowed.least, allowed.most)))

    def rounded(self, plans: Plan) -> Plan:
        """The plans with each size at the nearest whole increment. They may then exceed the cap."""
        return plans._replace(sizes=self.sizes.nearest(plans.sizes))

    def rule_violation(self, plans: Plan) -> Floats:
        """By plan: the share by which it exceeds the cap, plus how many units share a site."""
        total_mva = (plans.sizes * self.kind.apparent(plans.ratios)).sum(axis=1)
        in_order = np.sort(plans.buses, axis=1)
        shared_sites = (in_order[:, 1:] == in_order[:, :-1]).sum(axis=1)
        excess = np.maximum(total_mva / self.most_mva - (1 + _CAP_ROUNDING), 0)
        return np.asarray(excess + shared_sites)

    # From the variables to power.

    def injections(self, plan: Plan) -> Injections:
        """What one plan supplies at full output."""
        p_mw, q_mvar = self.kind.power(plan.sizes, plan.ratios)
        equipment = None
        if (own := self._equipment(plan)) is not None:
            equipment = Equipment(own.catalogue, own.model.tolist(), own.size_mw.tolist())
        return Injections(plan.buses.tolist(), p_mw.tolist(), q_mvar.tolist(), equipment=equipment)

    def batch_injections(self, plans: Plan) -> InjectionBatch:
        """What each plan of a batch supplies at full output."""
        p_mw, q_mvar = self.kind.power(plans.sizes, plans.ratios)
        return InjectionBatch(plans.buses, p_mw, q_mvar, self._equipment(plans))

    def _equipment(self, plans: Plan) -> Equipment[Ints, Floats] | None:
        catalogue = self._catalogue
        if catalogue is None or catalogue.at_bus is None:
            return None
        return Equipment(catalogue, catalogue.at_bus[plans.buses], plans.sizes)

    @cached_property
    def _catalogue(self) -> Catalogue | None:
        return Catalogue.for_sites(self.feeder, self.allowed_sites)

    def units(self, plan: Plan) -> tuple[DG, ...]:
        """The units of one plan, in the order of the bus table."""
        in_order = plan.at(np.argsort(plan.buses, kind="stable"))
        # Adding 0 turns the -0.0 of an idle unit that absorbs Q into 0.0.
        supplied = self.injections(in_order)
        return supplied._replace(q_mvar=[q + 0.0 for q in supplied.q_mvar]).as_units(self.feeder)

    def size_constraints(self, dgs: tuple[DG, ...]) -> Iterator[Constraint]:
        """Each unit's size beside those bounds on it that the user gave."""
        for dg in dgs:
            size, unit = dg.p_mw if self.kind.active else dg.q_mvar, self.kind.size_unit
            for limit, is_upper in ((self.sizes.least, False), (self.size_max, True)):
                if limit:
                    yield Constraint(
                        kind="size",
                        value=size,
                        limit=limit,
                        unit=unit,
                        bus=dg.bus,
                        is_upper=is_upper,
                    )

    # Whether there is any plan at all.

    @cached_property
    def _largest_size(self) -> float:
        return min(self.most_mva / self._least_mva_per_size, self.size_max or math.inf)

    @cached_property
    def _asked_sizes(self) -> SizeRange:
        return SizeRange.within(self.size_min, self._largest_size, self.size_increment)

    def _check(self) -> None:
        feeder, cap, unit = self.feeder, self.rules.cap, self.kind.size_unit
        for row in self.sites[1:][self.sites[1:] == self.sites[:-1]][:1]:
            raise InputError(
                f"Bus {feeder.buses.label[row]} is among the candidates with different phases, but "
                "a search takes one choice of phases for each bus. Run it once for each choice."
            )
        if self.n_dg > len(self.sites):
            raise InputError(
                f"{self.n_dg} units need {self.n_dg} distinct buses, but {feeder.name} has "
                f"only {len(self.sites)} allowed sites. Ask for fewer units or allow more buses."
            )
        if cap.total <= 0:
            raise InputError(
                f"{feeder.name} has a net load of {feeder.p_load_mw:g} MW, so the "
                "penetration cap leaves no room for DG. Plan for a load level with positive load."
            )
        if self.size_max is not None and self.size_min > self.size_max:
            raise InputError(
                f"The least size ({self.size_min:g} {unit}) must not be above the greatest "
                f"({self.size_max:g} {unit})."
            )
        sizes = self._asked_sizes
        if not self.has_room_for(np.array(self.n_dg * sizes.least)):
            raise InputError(
                f"{self.n_dg} units of at least {sizes.least:g} {unit} pass the penetration cap of "
                f"{cap.total:.5g} {cap.unit}. Lower the least size or the number of "
                "units, or raise the penetration."
            )
        if sizes.increment is not None and (sizes.least > sizes.most or sizes.most == 0):
            raise InputError(
                f"No size above 0 from {self.size_min:g} to {self._largest_size:.5g} {unit} is a "
                f"multiple of {sizes.increment:g} {unit}. Use a smaller step."
            )


def _share(room: Floats | float, wanted: Floats, most: float) -> Floats:
    """For each plan, the share of `wanted` that fits into `room`, shaped to multiply its units."""
    with np.errstate(over="ignore"):
        share = np.divide(room, np.maximum(wanted, 1e-300)).clip(0, most)
    return np.asarray(share)[..., None]
