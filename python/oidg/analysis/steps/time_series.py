"""`time_series`: the power flow of a feeder with a plan, at every time step of a profile."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from oidg.analysis.flows.power_flow import try_power_flow
from oidg.analysis.flows.studied import studied_feeder, studied_plan
from oidg.analysis.limits.applied import applied_limits
from oidg.analysis.limits.table import LimitTable
from oidg.analysis.options import TIME_SERIES, TimeSeriesOptions
from oidg.analysis.shown import Shown
from oidg.analysis.steps.operating_points import Steps
from oidg.analysis.steps.unit_series import UnitSeries, unit_series
from oidg.analysis.steps.warnings import generation_warnings, hunting_warnings
from oidg.io.loading import FeederLike, as_feeder
from oidg.io.profiles import ProfileLike, as_profile
from oidg.model.dg import DG
from oidg.model.documents import document_header, jsonable
from oidg.model.limits import LIMIT_TOLERANCE, Limits
from oidg.model.options import checked, takes_options
from oidg.model.values import Floats, Label
from oidg.solvers.injections import power_at

_TOTALS = ("hours", "load_mwh", "generation_mwh", "dg_mwh", "loss_mwh", "series_loss_mwh")
_OF_CONTROLS = ("curtailed_mwh", "controlled_units")


@dataclass(frozen=True, kw_only=True)
class Extreme:
    """The highest or the lowest value of a quantity over all time steps, and where it occurs.

    Attributes:
        value: A voltage in pu, or a loading as a share of the rating.
        step: The number of the time step.
        time: When that step starts, if the profile has times.
        when: The step in words, such as "at step 12".
        bus, branch: The bus of a voltage, or the (from_bus, to_bus) of a loading.
    """

    value: float
    step: int
    time: str | None
    when: str
    bus: Label | None = None
    branch: tuple[Label, Label] | None = None


class TimeSeries(Shown):
    """The power flows at all time steps. `print` shows a summary.

    The arrays are by step. Results are NaN at the `unsolved_steps`, which the sums of the losses
    leave out.

    Attributes:
        feeder, profile, dgs, limits: What was solved. `feeder` includes any existing units.
        step_hours: The duration of each step, in hours.
        hours: The duration of all steps together.
        v_min_pu, v_max_pu: The lowest and the highest voltage of each step, in pu.
        max_loading: The highest flow of each step, as a share of its rating; NaN without ratings.
        p_loss_mw: The I²R loss of the closed branches at each step, in MW.
        total_loss_mw: The whole loss at each step, in MW. It also counts the iron losses, and the
            branches that are open at one end.
        loss_mwh: The energy of `total_loss_mw`, in MWh.
        series_loss_mwh: The I²R part of `loss_mwh`, including branches that are open at one end.
        v_pu: The voltages by (step, bus) in pu, or None unless `voltages=True` was given.
        unsolved_steps: The numbers of the steps at which the power flow has no solution.
        units: A `UnitSeries` with the P and Q of each unit of the plan. The existing units that
            have a control or phases of their own follow.
        curtailed_mwh: The energy that the controls of the plan's units hold back, in MWh.
    """

    def __init__(self, steps: Steps, dgs: tuple[DG, ...], *, with_voltages: bool = False) -> None:
        self.feeder, self.profile, self.dgs = steps.table.feeder, steps.profile, dgs
        self.limits = steps.table.limits
        self._steps, self._plan = steps, steps.injections_of(dgs)
        runs = steps.runs_of(self._plan)._replace(reads_units=self.feeder.has_unit_controls)
        self._found = found = steps.run(runs, with_voltages=with_voltages)
        self.step_hours = steps.hours
        self.v_min_pu, self.v_max_pu = found.v_min_pu, found.v_max_pu
        self.p_loss_mw, self.total_loss_mw = found.p_loss_mw, found.total_loss_mw
        is_rated = np.isfinite(steps.table.ratings).any()
        self.max_loading = found.max_loading if is_rated else np.full(len(steps), np.nan)
        self.v_pu = found.v_pu if with_voltages else None
        self.hours = float(steps.hours.sum())
        self.loss_mwh, self.series_loss_mwh = map(
            self._energy, (self.total_loss_mw, found.series_loss_mw)
        )
        self.unsolved_steps = tuple(np.flatnonzero(np.isnan(self.v_min_pu)).tolist())

    def time_of(self, step: int) -> str | None:
        """When the `step` with this number starts, or None if the profile has no times."""
        return self._steps.time_of(step)

    def _energy(self, p_mw: Floats) -> float:
        return float(np.nansum(p_mw * self.step_hours))

    @cached_property
    def load_mw(self) -> Floats:
        """By step, the MW that all loads draw. Without a solution it is that at rated voltage."""
        return self._steps.total_mw(is_load=True) + np.nan_to_num(self._found.extra_load_mw)

    @cached_property
    def generation_mw(self) -> Floats:
        """By step, the total existing generation in MW."""
        return self._steps.total_mw(is_load=False) - self._curtailed_mw(is_existing=True)

    @property
    def dg_mw(self) -> Floats:
        """By step, the MW that the plan's units supply together."""
        available_mw = power_at(self._plan, self._steps.outputs)[0].sum(axis=1)
        return np.asarray(available_mw - self._curtailed_mw(is_existing=False))

    @cached_property
    def units(self) -> tuple[UnitSeries, ...]:
        """What each unit supplies at each step, once its control has acted."""
        return tuple(unit_series(self._steps, self.dgs, self._found.units))

    @property
    def controlled_units(self) -> tuple[UnitSeries, ...]:
        """Those of the `units` that have a control."""
        has_any = self._found.units is not None
        return tuple(unit for unit in self.units if unit.dg.control) if has_any else ()

    def _curtailed_mw(self, *, is_existing: bool) -> Floats:
        own = (unit for unit in self.controlled_units if unit.is_existing == is_existing)
        return sum((np.nan_to_num(unit.curtailed_mw) for unit in own), 0 * self.step_hours)

    @property
    def curtailed_mwh(self) -> float:
        """The energy that the controls of the plan's units hold back."""
        return self._energy(self._curtailed_mw(is_existing=False))

    @property
    def load_mwh(self) -> float:
        """The energy of all loads."""
        return self._energy(self.load_mw)

    @property
    def generation_mwh(self) -> float:
        """The energy of the existing generation."""
        return self._energy(self.generation_mw)

    @property
    def dg_mwh(self) -> float:
        """The energy of the plan's units."""
        return self._energy(self.dg_mw)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What is easily missed about the profile or the controls, each with its remedy."""
        return (
            self._steps.input_warnings + generation_warnings(self._steps) + self._hunting_warnings
        )

    @cached_property
    def _hunting_warnings(self) -> tuple[str, ...]:
        return hunting_warnings(self._steps, self._plan, self._found)

    @property
    def hours_beyond(self) -> dict[str, float]:
        """The hours for which a limit is violated, by its kind: "v_min", "v_max" or "thermal".

        "collapse" gives the hours for which the power flow has no solution.
        """
        violated = {kind: by > LIMIT_TOLERANCE for kind, by in self._found.violations.items()}
        violated["collapse"] = np.isnan(self.v_min_pu)
        return {kind: float(self.step_hours[steps].sum()) for kind, steps in violated.items()}

    @cached_property
    def lowest_voltage(self) -> Extreme | None:
        """The lowest voltage of any step, in pu. It is None if no step has a solution."""
        return self._extreme(self.v_min_pu, -1, "v_min_bus")

    @cached_property
    def highest_voltage(self) -> Extreme | None:
        """The highest voltage of any step, in pu. It is None if no step has a solution."""
        return self._extreme(self.v_max_pu, 1, "v_max_bus")

    @cached_property
    def highest_loading(self) -> Extreme | None:
        """The highest flow of any step, as a share of its rating. It is None without ratings."""
        return self._extreme(self.max_loading, 1, None)

    def _extreme(self, values: Floats, sign: int, bus_of_flow: str | None) -> Extreme | None:
        """The step where `sign`·`values` is greatest, which is solved again to find the place.

        `bus_of_flow` is the attribute of `PowerFlow` that names the bus, or None for a loading.
        """
        if np.isnan(values).all():
            return None
        step = int(np.nanargmax(sign * values))
        point, branches = self._steps.point(step), self.feeder.branches
        if bus_of_flow is None:
            row = np.nan_to_num(point.table.loading(point.injections(self._plan))).argmax()
            place: dict[str, Any] = {"branch": (branches.from_bus[row], branches.to_bus[row])}
        else:
            flow = try_power_flow(point.table.feeder, point.units(self._plan), 1.0)
            place = {"bus": getattr(flow, bus_of_flow, None)}
        time = self.time_of(step)
        return Extreme(value=float(values[step]), step=step, time=time, when=point.when, **place)

    def summary(self) -> dict[str, Any]:
        """The totals and the extremes as JSON values, without the arrays."""
        extremes = ("lowest_voltage", "highest_voltage", "highest_loading")
        names = (*_TOTALS, *extremes, "hours_beyond", "unsolved_steps", *_OF_CONTROLS)
        return {"steps": len(self.step_hours), **{n: jsonable(getattr(self, n)) for n in names}}

    def to_dict(self) -> dict[str, Any]:
        """The summary as a JSON document."""
        limits = applied_limits(self._steps.table)
        own = jsonable({"profile": self.profile, "dgs": self.dgs, "applied_limits": limits})
        return {
            **document_header(self.feeder),
            **own,
            **self.summary(),
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        return f"<TimeSeries of {len(self.step_hours)} steps: {self.loss_mwh:.6g} MWh lost>"


@takes_options(TIME_SERIES)
def time_series(
    feeder: FeederLike,
    profile: ProfileLike,
    dgs: Iterable[DG] | None = (),
    **options: Unpack[TimeSeriesOptions],
) -> TimeSeries:
    """Solve the power flow at every step of a profile.

    Args:
        feeder: A `Feeder`, or anything that `load_feeder` reads without options.
        profile: A `Profile`, or anything that `load_profile` reads without options.

    Returns:
        A `TimeSeries` with the losses, extreme voltages and highest loading of each step, and
        their totals. A step without a solution holds NaN.

    Example:
        >>> year = oidg.time_series("case69", "example", [oidg.DG(61, 1.8)])
        >>> print(f"{year.loss_mwh:.0f} MWh")
        609 MWh
    """
    settings = checked(TIME_SERIES, {"dgs": dgs, **options})
    with_existing = studied_feeder(as_feeder(feeder), settings)
    table = LimitTable(with_existing, settings["limits"] or Limits())
    steps = Steps(table, as_profile(profile), None, settings["threads"])
    plan = studied_plan(with_existing, settings)
    return TimeSeries(steps, plan, with_voltages=settings["voltages"])
