"""`HostingCapacity`: how large one unit or one load can be at each bus, and what stops it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from oidg.analysis.hosting.study import HostingStudy
from oidg.analysis.limits.applied import AppliedLimit
from oidg.analysis.limits.constraints import Constraint
from oidg.analysis.shown import Shown
from oidg.model.dg import site_name
from oidg.model.documents import document_header, jsonable
from oidg.model.feeder import Feeder
from oidg.model.progress import ProgressCallback, ignore_progress
from oidg.model.values import Floats, Label


@dataclass(frozen=True, kw_only=True)
class BusCapacity:
    """The largest unit that one bus can take, and the limit that sets its size.

    Attributes:
        bus: The label of the bus.
        p_mw, q_mvar: The unit's power at full output, or what the load draws, in MW and Mvar.
            `p_mw` is inf if nothing limits it. With `curtail`, it is the size that loses that share
            of its energy, and the fields from `limit` on are those of `firm_p_mw`. With a control,
            `q_mvar` is what the unit supplies at `step`.
        firm_p_mw: With `curtail`, the capacity without any curtailment. Otherwise None.
        limit: What a larger unit would violate: "v_max", "v_min", "thermal", "v_change" or
            "export". It is "collapse" if the power flow would have no solution, and "none" if
            nothing limits the unit.
        at_bus, at_branch: Where that limit applies: a bus label, or (from_bus, to_bus).
        step: The time step at which it is reached; None without a profile or a light load.
        time: When that step starts, if the profile has times.
        when: That step in words, such as "at light load".
        already_at_limit: Whether the capacity is set by a limit that is violated without the unit,
            or is within a tolerance of that.
        uses_tolerance: Whether the unit takes that place beyond its limit, by a tolerance.
        phases: The phases that the unit is on, if they are only some of the bus's. Otherwise None.
        rating_mva: With a control, the unit's rating in MVA. Otherwise None.
        curtailed_mw: With a control, the MW that it holds back at `step`. Otherwise None.
    """

    bus: Label
    p_mw: float
    q_mvar: float
    limit: Literal["v_max", "v_min", "thermal", "v_change", "export", "collapse", "none"]
    at_bus: Label | None = None
    at_branch: tuple[Label, Label] | None = None
    step: int | None = None
    time: str | None = None
    when: str = ""
    already_at_limit: bool = False
    uses_tolerance: bool = False
    firm_p_mw: float | None = None
    phases: tuple[int, ...] | None = None
    rating_mva: float | None = None
    curtailed_mw: float | None = None

    @property
    def site(self) -> str:
        """The bus as text, followed by any `phases`, as in "65.2"."""
        return site_name(self.bus, self.phases)


@dataclass(frozen=True, kw_only=True)
class HostingCapacity(Shown):
    """The hosting capacity of each bus. `print` shows a summary.

    Each capacity is for a unit at that bus alone, so the capacities cannot be added up.

    Attributes:
        feeder: The feeder, which includes any existing units.
        buses: A `BusCapacity` for each site, in the order of the bus table.
        applied_limits: Which limits applied, and where each came from.
        excused: The limits that are violated without the unit, and may stay so.
        is_exhaustive: Whether every bus was checked at every time step and at every size up to its
            capacity. Otherwise, some of that was done only at the tightest steps.
        settings: The keywords that repeat the result.
        warnings: What is easily missed about the inputs, each with its remedy.
        blocked: If existing violations are what limits some capacities, a message that says so.
        unchecked: The criteria that a utility may apply and that were not checked, such as
            "protection".
        limits_by_step: With `by_step`, the limits in MW by (step, entry of `buses`). Else None.
    """

    feeder: Feeder
    buses: tuple[BusCapacity, ...]
    applied_limits: tuple[AppliedLimit, ...]
    excused: tuple[Constraint, ...]
    is_exhaustive: bool
    settings: Mapping[str, Any]
    warnings: tuple[str, ...] = ()
    blocked: str | None = None
    unchecked: tuple[str, ...] = ()
    limits_by_step: Floats | None = field(default=None, repr=False, compare=False)
    _threads: int = field(default=1, repr=False, compare=False)
    #: For the entries of `buses` whose sizes by criterion have been found, those sizes.
    _by_criterion: dict[int, dict[str, float]] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    @property
    def is_load(self) -> bool:
        """Whether the capacities are for new load, and not for generation."""
        return bool(self.settings.get("load"))

    @property
    def p_mw(self) -> Floats:
        """The capacities in MW, by the rows of `feeder.buses`; NaN at a bus that is not a site.

        A bus that was studied on several choices of its phases has the least of their capacities.
        """
        return self._by_feeder_row(np.array([bus.p_mw for bus in self.buses]))

    @property
    def p_mw_by_step(self) -> Floats | None:
        """With `by_step`, the power in MW at which a limit is first violated at each step alone.

        It is by (step, row of `feeder.buses`), and NaN at a bus that is not a site.
        """
        return None if self.limits_by_step is None else self._by_feeder_row(self.limits_by_step)

    def _by_feeder_row(self, by_site: Floats) -> Floats:
        by_row = np.full((*by_site.shape[:-1], len(self.feeder.buses)), np.nan)
        np.fmin.at(by_row.T, [self.feeder.bus_index(bus.bus) for bus in self.buses], by_site.T)
        return by_row

    @property
    def by_criterion(self) -> dict[str, Floats]:
        """For each criterion that was checked, the MW at which it alone would bind.

        Each array is in the order of `buses`. A size is inf if nothing limits it before a voltage
        leaves 0.6 to 1.4 pu or collapses. The sizes are found on first use, which can take longer
        than the capacities did.
        """
        return self.find_by_criterion(range(len(self.buses)))

    def find_by_criterion(
        self, entries: Sequence[int], progress: ProgressCallback = ignore_progress
    ) -> dict[str, Floats]:
        """`by_criterion` for only these entries of `buses`, with reports of the `progress`."""
        if missing := sorted(set(entries) - set(self._by_criterion)):
            buses = [self.buses[entry] for entry in missing]
            # `feeder` has the existing units already.
            sites = [bus.site if bus.phases else bus.bus for bus in buses]
            own = {"existing": (), "candidates": sites, "exclude": None}
            study = HostingStudy(self.feeder, {**self.settings, **own, "threads": self._threads})
            firm_mw = np.array(
                [bus.p_mw if bus.firm_p_mw is None else bus.firm_p_mw for bus in buses]
            )
            found = study.sizes_by_criterion(firm_mw, [bus.limit for bus in buses], progress)
            for site, entry in enumerate(missing):
                self._by_criterion[entry] = {name: float(mw[site]) for name, mw in found.items()}
        rows = [self._by_criterion[entry] for entry in entries]
        return {name: np.array([row[name] for row in rows]) for name in next(iter(rows), ())}

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        names = (
            "buses",
            "applied_limits",
            "excused",
            "is_exhaustive",
            "settings",
            "warnings",
            "blocked",
            "unchecked",
            "by_criterion",
            "limits_by_step",
        )
        return {**document_header(self.feeder), **{n: jsonable(getattr(self, n)) for n in names}}
