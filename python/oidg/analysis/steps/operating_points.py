"""Operating points: today's load, or each of the steps that take its place."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from oidg.analysis.flows.power_flow import with_settled_taps
from oidg.analysis.limits.constraints import Constraint
from oidg.analysis.limits.table import LimitTable
from oidg.analysis.steps.injections import shares_of
from oidg.model.dg import DG
from oidg.model.errors import InputError
from oidg.model.profile import Profile
from oidg.model.tables import Buses
from oidg.model.values import Floats, Ints, as_number
from oidg.solvers.interface import NO_PLAN, Extremes, Injections, Runs, StepInjections


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """The feeder and its limits at one step, where each new unit supplies `output` of its size."""

    table: LimitTable
    output: float = 1.0
    step: int | None = None
    #: Such as "at step 12 (2016-07-01 12:00)"; "" for today's load.
    when: str = ""

    def supplied(self, dgs: tuple[DG, ...]) -> tuple[DG, ...]:
        """The units at this output."""
        if self.output == 1:
            return dgs
        return tuple(DG(dg.bus, self.output * dg.p_mw, self.output * dg.q_mvar) for dg in dgs)

    def constraints(self, plan: Injections) -> list[Constraint] | None:
        """The limits that are broken or bind, worst first. None without a solution."""
        margins = self.table.margins(plan.times(self.output))
        return margins and list(map(self.dated, self.table.constraints(margins.values)))

    def dated(self, constraint: Constraint) -> Constraint:
        """A constraint that says at which step it applies."""
        return (
            constraint if self.step is None else replace(constraint, step=self.step, when=self.when)
        )


def as_light_load(value: float | None) -> float | None:
    """A share of today's load."""
    if value is None:
        return None
    share = as_number("light_load (--light-load)", value, least=0)
    if share > 1:
        raise InputError(
            f"light_load (--light-load) is a share of today's load, such as 0.3, not {share:g}."
        )
    return share


class Steps:
    """The steps of a profile, or else today's load as step 0; and last any step of light load."""

    def __init__(
        self,
        table: LimitTable,
        profile: Profile | None,
        light_load: float | None,
        threads: int = 1,
        *,
        taps_for: Injections | None = None,
    ) -> None:
        """With `taps_for`, each `point` has its regulators frozen where that plan has them."""
        self._taps_for = taps_for
        self.table, self.profile, self.light_load, self.threads = (
            table,
            profile,
            light_load,
            threads,
        )
        self.shares = shares_of(table.feeder, profile or Profile(), light_load)
        self.solver = table.solver.over(self.shares)
        self.output: Floats = self.shares.tables[0][:, 0]
        self.hours: Floats = np.zeros(len(self.output))
        self.hours[: len(profile or [0])] = 1.0 if profile is None else profile.hours
        self._points = {} if profile else {0: self._point_with(table, 1.0)}

    def __len__(self) -> int:
        return len(self.hours)

    def time_of(self, step: int) -> str | None:
        """When a step starts, if the profile has times."""
        return self.profile.time_of(step) if self.profile and step < len(self.profile) else None

    def when(self, step: int) -> str:
        """A step in words."""
        if self.light_load is not None and step == len(self) - 1:
            return "at light load"
        time = self.time_of(step)
        return "" if self.profile is None else f"at step {step}" + (f" ({time})" if time else "")

    def point(self, step: int) -> OperatingPoint:
        """One step as a feeder of its own."""
        if step not in self._points:
            factors = np.concatenate([table[step] for table in self.shares.tables])
            self._points[step] = replace(self.point_of(factors), step=step, when=self.when(step))
        return self._points[step]

    def point_of(self, factors: Floats) -> OperatingPoint:
        """The operating point of one row of factors, which need not be that of any step."""
        feeder, (bus, column, is_load) = self.table.feeder, self.shares.places.T
        power = np.zeros((2, len(feeder.buses), 2))
        np.add.at(power, (is_load, bus), self.shares.powers * factors[column, None])
        names = ("p_gen_mw", "q_gen_mvar", "p_load_mw", "q_load_mvar")
        own = dict(zip(names, (*power[0].T, *power[1].T), strict=True))
        feeder = replace(feeder, buses=Buses(**feeder.buses.columns() | own))
        table = LimitTable(feeder, self.table.limits, self.table.allowed)
        return self._point_with(table, float(factors[0]))

    def _point_with(self, table: LimitTable, output: float) -> OperatingPoint:
        if self._taps_for is not None:
            frozen = with_settled_taps(table.feeder, self._taps_for.times(output))
            table = LimitTable(frozen, table.limits, table.by_place())
        return OperatingPoint(table, output)

    def total_mw(self, *, is_load: bool) -> Floats:
        """By step, the P of all loads, or of all existing generation."""
        (_, column, kind), tables = self.shares.places.T, self.shares.tables
        ends = np.cumsum([table.shape[1] for table in tables])
        by_column = np.bincount(column, self.shares.powers[:, 0] * (kind == is_load), ends[-1])
        parts = np.split(by_column.astype(np.float64), ends[:-1])
        return np.asarray(sum(table @ part for table, part in zip(tables, parts, strict=True)))

    @cached_property
    def peak(self) -> int:
        """The step with the most load."""
        return int(self.total_mw(is_load=True).argmax())

    @cached_property
    def before(self) -> Extremes:
        """Every step without a plan, against the limits as they are stated."""
        return self.run(self.runs_of(NO_PLAN), with_before=False)

    def runs_of(
        self, plan: Injections, steps: Ints | None = None, load_factor: float = 1.0
    ) -> Runs:
        """One plan at these steps, or at all."""
        steps = np.arange(len(self)) if steps is None else steps
        return Runs(plan.as_batch(), np.zeros_like(steps), steps, load_factor)

    def run(
        self, runs: Runs, *, with_before: bool | None = None, with_voltages: bool = False
    ) -> Extremes:
        """Solve some runs. By default, violations are excused if the limits say so."""
        return self.solver.extremes(
            runs,
            self.table.stated,
            self.table.ratings,
            with_before=self.table.excuses if with_before is None else with_before,
            with_voltages=with_voltages,
            threads=self.threads,
        )

    def tightest(self, found: Extremes, above: float, *, count: int = 1) -> Iterator[int]:
        """The first step without a solution, and of each kind of limit the `count` steps at which
        it is tightest, as far as their violation is above this."""
        yield from np.flatnonzero(np.isnan(found.v_min_pu))[:1].tolist()
        for violation in found.violations.values():
            near = np.flatnonzero(violation > above)
            for _ in range(min(count, len(near))):
                worst = violation[near].argmax()
                yield int(near[worst])
                # A step that is just the same would show nothing new.
                if not (near := near[violation[near] != violation[near[worst]]]).size:
                    break

    def averaged(self, groups: list[Ints]) -> tuple[StepInjections, Floats]:
        """The mean step of each group, and its hours."""
        hours = np.array([self.hours[group].sum() for group in groups])
        means = [
            np.concatenate([self.hours[g] @ table[g] for table in self.shares.tables])
            for g in groups
        ]
        return self.shares._replace(tables=[np.array(means) / hours[:, None]]), hours
