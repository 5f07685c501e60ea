"""The time steps at which a plan is checked. Each is an operating point of the feeder."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from oidg.analysis.flows.power_flow import with_settled_controls
from oidg.analysis.limits.constraints import Constraint
from oidg.analysis.limits.table import LimitTable
from oidg.analysis.steps.injections import step_injections, unit_injections
from oidg.analysis.steps.legs import feeder_at
from oidg.model.dg import DG
from oidg.model.profile import Profile
from oidg.model.values import Floats, Ints
from oidg.solvers.injections import NO_PLAN, InjectionBatch, Injections, StepInjections
from oidg.solvers.interface import Extremes, LimitCheck, Runs


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """The feeder at one time step. `table` holds the limits, on a feeder with the step's power."""

    table: LimitTable
    #: The share of its size that a unit supplies here, for each series that units can follow.
    outputs: Floats = field(repr=False)
    #: None for today's load, and for the mean of several steps.
    step: int | None = None
    #: Such as "at step 12 (2016-07-01 12:00)"; "" for today's load.
    when: str = ""

    @cached_property
    def output(self) -> float:
        """The share of its size that a unit supplies here if it follows the profile's `output`."""
        return float(self.outputs[0])

    @cached_property
    def _is_at_full_output(self) -> bool:
        return bool((self.outputs == 1).all())

    def injections(self, plan: Injections) -> Injections:
        """What the units of a plan supply here."""
        return plan if self._is_at_full_output else plan.at(self.outputs)

    def batch_injections(self, plans: InjectionBatch) -> InjectionBatch:
        """What the units of many plans supply here."""
        return plans if self._is_at_full_output else plans.at(self.outputs)

    def units(self, plan: Injections) -> tuple[DG, ...]:
        """The units of a plan, with the power that they supply here."""
        return self.injections(plan).as_units(self.table.feeder)

    def highest_output(self, plan: Injections) -> float:
        """The greatest share of its size that any unit of a plan supplies here."""
        return float(self.outputs[plan.columns].max())

    def constraints(self, plan: Injections) -> list[Constraint] | None:
        """The limits that a plan violates or only just keeps here, worst first.

        It is None if the power flow has no solution.
        """
        margins = self.table.margins(self.injections(plan))
        return margins and list(map(self.dated, self.table.constraints(margins.values)))

    def dated(self, constraint: Constraint) -> Constraint:
        """The constraint with this step's number and time."""
        if self.step is None:
            return constraint
        return replace(constraint, step=self.step, when=self.when)


class Steps:
    """The steps of a profile, or else today's load as step 0. A step of light load comes last.

    `run` solves many steps at once and gives a few figures for each. `point` gives one step as a
    feeder of its own, for everything that needs more detail or gradients.
    """

    def __init__(
        self,
        table: LimitTable,
        profile: Profile | None,
        light_load: float | None,
        threads: int = 1,
        *,
        controls_for: Injections | None = None,
    ) -> None:
        """With `controls_for`, each `point` has its controls frozen where that plan puts them."""
        self.table, self.profile, self.light_load = table, profile, light_load
        self.threads, self._controls_for = threads, controls_for
        self.injections = step_injections(table.feeder, profile, light_load)
        self.solver = table.solver.over(self.injections)
        #: By (step, series), the share of its size that a unit supplies.
        self.outputs: Floats = self.injections.tables[0]
        #: By step, the share for the units that follow the profile's `output`.
        self.output: Floats = self.outputs[:, 0]
        #: By step, how long it lasts. The step of light load takes no time.
        self.hours: Floats = np.zeros(len(self.output))
        self.hours[: len(profile or [0])] = 1.0 if profile is None else profile.hours
        self._points = {} if profile else {0: self._point_with(table, self.outputs[0])}

    def __len__(self) -> int:
        return len(self.hours)

    def injections_of(self, dgs: Iterable[DG]) -> Injections:
        """A plan's units at full output, each with the series that it follows."""
        return unit_injections(self.table.feeder, dgs, self.profile)

    def time_of(self, step: int) -> str | None:
        """When a step starts, if the profile has times."""
        return self.profile.time_of(step) if self.profile and step < len(self.profile) else None

    def when(self, step: int) -> str:
        """A step in words, such as "at step 12" or "at light load"; "" for today's load."""
        if self.light_load is not None and step == len(self) - 1:
            return "at light load"
        time = self.time_of(step)
        return "" if self.profile is None else f"at step {step}" + (f" ({time})" if time else "")

    def point(self, step: int) -> OperatingPoint:
        """The operating point of one step."""
        if step not in self._points:
            point = self.point_of(self.injections.factors(step))
            self._points[step] = replace(point, step=step, when=self.when(step))
        return self._points[step]

    def point_of(self, factors: Floats) -> OperatingPoint:
        """The operating point of any row of factors, such as the mean of several steps."""
        at_step = feeder_at(self.table.feeder, self.injections, factors)
        table = LimitTable(at_step, self.table.limits, self.table.allowed)
        return self._point_with(table, factors[: self.outputs.shape[1]])

    def _point_with(self, table: LimitTable, outputs: Floats) -> OperatingPoint:
        if self._controls_for is not None:
            frozen = with_settled_controls(table.feeder, self._controls_for.at(outputs))
            table = LimitTable(frozen, table.limits, table.by_place())
        return OperatingPoint(table, outputs)

    def total_mw(self, *, is_load: bool) -> Floats:
        """By step, the P of all loads, or that all existing generation has available."""
        injections, tables = self.injections, self.injections.tables
        ends = np.cumsum([table.shape[1] for table in tables])
        p_mw = injections.p_mw * (injections.is_load == is_load)
        by_column = np.bincount(injections.columns, p_mw, ends[-1]).astype(np.float64)
        if not is_load:
            np.add.at(by_column, injections.units.p_columns, injections.units.p_mw)
        parts = np.split(by_column, ends[:-1])
        return np.asarray(sum(table @ part for table, part in zip(tables, parts, strict=True)))

    @property
    def input_warnings(self) -> tuple[str, ...]:
        """What the readers of the feeder and of the profile could not vouch for."""
        return self.table.feeder.warnings + (self.profile.warnings if self.profile else ())

    @cached_property
    def peak(self) -> int:
        """The step with the most load."""
        return int(self.total_mw(is_load=True).argmax())

    @cached_property
    def before(self) -> Extremes:
        """The power flow of every step without a plan. None of its violations is excused."""
        return self.run(self.runs_of(NO_PLAN), self.table.unexcused_check)

    def runs_of(
        self, plan: Injections, steps: Ints | None = None, load_factor: float | Floats = 1.0
    ) -> Runs:
        """The runs of one plan at these steps, or at all steps."""
        steps = np.arange(len(self)) if steps is None else steps
        return Runs.of_plan(plan, steps, self.outputs)._replace(load_factor=load_factor)

    def run(
        self, runs: Runs, check: LimitCheck | None = None, *, with_voltages: bool = False
    ) -> Extremes:
        """Solve these runs, and check them against the limits, or by another `check` if given."""
        return self.solver.extremes(
            runs, check or self.table.check, with_voltages=with_voltages, threads=self.threads
        )

    def tightest(self, found: Extremes, above: float, *, count: int = 1) -> Iterator[int]:
        """The worst steps in `found`, which holds one run for each step.

        They are the first step without a solution, and for each kind of limit up to `count` steps
        whose violation is greatest and is more than `above`.
        """
        yield from np.flatnonzero(np.isnan(found.v_min_pu))[:1].tolist()
        for violation in found.violations.values():
            near = np.flatnonzero(violation > above)
            for _ in range(min(count, len(near))):
                worst = violation[near].argmax()
                yield int(near[worst])
                # A step with the very same violation is a repeat, and would show nothing new.
                if not (near := near[violation[near] != violation[near[worst]]]).size:
                    break

    def averaged(self, groups: list[Ints]) -> tuple[StepInjections, Floats]:
        """Replace each group of steps by one step with its mean factors, weighted by hours.

        Returns the injections at those mean steps, and the total hours of each.
        """
        hours = np.array([self.hours[group].sum() for group in groups])
        sums = [
            np.concatenate([self.hours[group] @ table[group] for table in self.injections.tables])
            for group in groups
        ]
        return self.injections._replace(tables=[np.array(sums) / hours[:, None]]), hours
