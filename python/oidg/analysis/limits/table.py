"""A feeder's voltage and thermal limits, as bounds on the quantities that its solver monitors.

The monitored quantities are the voltages, and the power and the current at the ends of the
branches. A reading is the value of one of them in a power flow. Each finite bound is one row of the
table, and the margin of a row says how far the reading is inside that bound:

- for a lower voltage limit, reading − bound, in pu;
- for an upper voltage limit, bound − reading, in pu;
- for a flow, 1 − reading / bound.

So a negative margin is a violation. If the limits excuse existing violations, each bound moves out
to the reading without a plan plus its tolerance, where that is wider.

Batches of power flows, the first limit, the penalties, the sizing and the certificate all take
their limits from this table, so they agree with each other.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from oidg.analysis.flows.power_flow import PowerFlow
from oidg.analysis.limits.constraints import BINDING_MARGIN, Constraint
from oidg.model.feeder import Feeder
from oidg.model.limits import (
    LIMIT_TOLERANCE,
    UTILITY_LOADING_TOLERANCE,
    UTILITY_V_TOLERANCE_PU,
    Limits,
)
from oidg.model.values import Bools, Floats, Ints
from oidg.solvers import solver_for
from oidg.solvers.injections import NO_PLAN, Injections
from oidg.solvers.interface import (
    NO_GRADIENTS,
    Bounds,
    LimitCheck,
    Linearised,
    Monitored,
    PlaceBounds,
    Quantity,
    Tolerances,
)


class LimitTable:
    """The limits of one feeder, in two forms.

    `bounds` and `ratings` are by monitored quantity, as the solver takes them.
    `monitored`, `is_upper`, `bound` and all margins are by row, with the lower bounds first.
    `v_min_pu` and `v_max_pu` are the voltage limits by bus, with nothing excused.
    """

    def __init__(
        self,
        feeder: Feeder,
        limits: Limits,
        allowed: PlaceBounds | None = None,
        *,
        excuses: bool = False,
    ) -> None:
        """If `allowed` is given, it replaces the bounds of `limits`, and no more is excused.

        With `excuses`, the violations without a plan are excused in any case.
        """
        #: Whether the bounds move out for the readings without a plan.
        self.excuses = excuses or (limits.excuses and allowed is None)
        self.feeder, self.limits, self.solver = feeder, limits, solver_for(feeder)
        monitored, self.allowed = self.solver.monitored, allowed
        self.v_min_pu, self.v_max_pu = limits.voltages_pu(feeder)
        rated_v_pu, max_loading = limits.end_ratings(feeder)
        # By (branch, end). A current rating is converted to MVA at 1 pu, as currents are read.
        ratings = limits.ratings_mva(feeder)[:, None] / np.where(rated_v_pu > 0, rated_v_pu, 1)
        lowest = np.where(self.v_min_pu > 0, self.v_min_pu, -np.inf)
        self._place_bounds = places = allowed or PlaceBounds(
            lowest, self.v_max_pu, max_loading * ratings, rated_v_pu > 0
        )
        is_voltage = monitored.quantity == Quantity.VOLTAGE
        end = self._branch_ends(monitored)
        measure = np.where(places.is_current[end], Quantity.CURRENT, Quantity.POWER)
        # Each branch end has both a monitored power and a current. Its rating limits one of them.
        is_rated = (monitored.quantity == measure) & (monitored.branch >= 0)
        #: By monitored quantity, the flow that counts as a loading of 100 %; inf if there is none.
        self.ratings = np.where(is_rated, ratings[end], np.inf)
        self._set_bounds(
            np.where(is_voltage, places.v_min_pu[monitored.bus], -np.inf),
            np.select(
                [is_voltage, is_rated], [places.v_max_pu[monitored.bus], places.flow[end]], np.inf
            ),
        )
        #: The check of a batch against the bounds as the limits state them.
        self.unexcused_check = LimitCheck(self.bounds, self.ratings)
        self.tolerances = Tolerances(limits.v_tolerance_pu or 0.0, limits.loading_tolerance or 0.0)
        #: The check of a batch against the limits, which at each step excuses what they excuse.
        self.check = self.unexcused_check._replace(excuse=self.tolerances if self.excuses else None)
        #: The limits that are violated without a plan, and may stay so.
        self.excused: tuple[Constraint, ...] = ()
        if self.excuses and self._before is not None:
            near = self.constraints(self.margins_of(self._before))
            self.excused = tuple(c for c in near if c.severity > LIMIT_TOLERANCE)
            self._set_bounds(*self._widened(self._before, self.tolerances))

    @cached_property
    def _before(self) -> Floats | None:
        """The readings without a plan, if that has a solution."""
        found = self.solver.readings(NO_PLAN, 1.0, NO_GRADIENTS)
        return found and found.values

    def _widened(self, before: Floats, tolerances: Tolerances) -> Bounds:
        """The stated bounds, each moved out to its reading plus the tolerance if that is wider."""
        monitored, (lower, upper) = self.solver.monitored, self.unexcused_check.bounds
        # All bounds of a branch grow by the same factor, which follows from its worst loading.
        # The extra last entry takes the voltages, whose branch is -1, and is not used.
        factor = np.ones(len(self.feeder.branches) + 1)
        np.maximum.at(factor, monitored.branch, before / upper + tolerances.loading)
        is_voltage = monitored.quantity == Quantity.VOLTAGE
        highest = np.maximum(upper, before + tolerances.v_pu)
        return Bounds(
            np.minimum(lower, before - tolerances.v_pu),
            np.where(is_voltage, highest, upper * factor[monitored.branch]),
        )

    @cached_property
    def excusing(self) -> "LimitTable":
        """This table, or else the same with the violations without a plan excused."""
        if self.excuses:
            return self
        # `allowed` already holds any tolerances.
        return LimitTable(self.feeder, self.limits.without_tolerances(), self.allowed, excuses=True)

    @cached_property
    def without_tolerances(self) -> "LimitTable":
        """The table in which an existing violation may only get no worse. Its rows are the same."""
        return LimitTable(self.feeder, self.limits.without_tolerances())

    @cached_property
    def is_near_before(self) -> Bools:
        """By row, whether the limit is violated without a plan, or is within a tolerance of that.

        If the limits have no tolerances, those of the utility rules are taken.
        """
        if self._before is None:
            return np.zeros(len(self.bound), dtype=np.bool_)
        usual = Tolerances(UTILITY_V_TOLERANCE_PU, UTILITY_LOADING_TOLERANCE)
        widened = self._widened(
            self._before, self.tolerances if self.limits.has_tolerances else usual
        )
        has_moved = np.array(widened) != np.array(self.unexcused_check.bounds)
        return np.asarray(has_moved[self.is_upper.astype(np.int64), self._monitored_row])

    @cached_property
    def growth_bounds(self) -> Bounds:
        """The bounds without the upper voltage limits, which matter less as the load grows."""
        is_voltage = self.solver.monitored.quantity == Quantity.VOLTAGE
        return self.bounds._replace(upper=np.where(is_voltage, np.inf, self.bounds.upper))

    def by_place(self) -> PlaceBounds:
        """The bounds by bus and by branch end, including any that were moved out as excused.

        In this form they can be applied to the feeder with other branches closed or other taps.
        """
        places, monitored = PlaceBounds._make(map(np.copy, self._place_bounds)), self.monitored
        is_voltage, (branch, end) = (
            monitored.quantity == Quantity.VOLTAGE,
            self._branch_ends(monitored),
        )
        low, high, flow = ~self.is_upper, self.is_upper & is_voltage, ~is_voltage
        np.minimum.at(places.v_min_pu, monitored.bus[low], self.bound[low])
        np.maximum.at(places.v_max_pu, monitored.bus[high], self.bound[high])
        np.maximum.at(places.flow, (branch[flow], end[flow]), self.bound[flow])
        return places

    def _branch_ends(self, monitored: Monitored) -> tuple[Ints, Ints]:
        """For each monitored flow, its branch and its end: 0 for from, and 1 for to."""
        is_to = monitored.bus == self.feeder.branch_ends[monitored.branch, 1]
        return monitored.branch, is_to.astype(np.int64)

    def _set_bounds(self, lower: Floats, upper: Floats) -> None:
        """Take these bounds by monitored quantity, and make a row for each finite one."""
        self.bounds = Bounds(lower, upper)
        side, self._monitored_row = np.isfinite(self.bounds).nonzero()
        #: By row: the quantity that is limited, whether the bound is an upper one, and the bound.
        self.monitored = Monitored._make(
            column[self._monitored_row] for column in self.solver.monitored
        )
        self.is_upper: Bools = side == 1
        self.bound: Floats = np.array(self.bounds)[side, self._monitored_row]
        # A margin is linear in the reading: offset + slope·reading.
        unit = np.where(self.monitored.quantity == Quantity.VOLTAGE, 1.0, self.bound)
        self._slope: Floats = np.where(self.is_upper, -1, 1) / unit
        self._offset: Floats = np.where(self.is_upper, 1, -1) * (self.bound / unit)

    def margins_of(self, readings: Floats) -> Floats:
        """The margin of every row, given the value of every monitored quantity."""
        return self._offset + self._slope * readings[self._monitored_row]

    def margins(
        self, plan: Injections, load_factor: float = 1.0, differentiated: Ints = NO_GRADIENTS
    ) -> Linearised | None:
        """The margin of every row with this plan, and the gradients of the `differentiated` rows.

        It is None if the power flow has no solution.
        """
        read = self.solver.readings(plan, load_factor, self._monitored_row[differentiated])
        return read and Linearised(
            self.margins_of(read.values),
            self._slope[differentiated, None, None] * read.gradients,
        )

    def tightest(self, margins: Floats, below: float) -> Ints:
        """The rows whose margin is less than `below`, with the most important first.

        The local minima of the margin along the feeder come first, and then the other rows. Each
        group is sorted by margin. So the many low buses of one long line cannot crowd out the
        lowest bus of another lateral.
        """
        close = np.flatnonzero(margins < below)
        has_tighter_neighbour = margins[self._upstream_row] < margins
        has_tighter_neighbour[self._upstream_row[margins < margins[self._upstream_row]]] = True
        return close[np.lexsort((margins[close], has_tighter_neighbour[close]))]

    @cached_property
    def _upstream_row(self) -> Ints:
        """By row, the row of the same voltage limit one bus nearer the source, or else itself."""
        rows, side = np.arange(len(self.bound)), self.is_upper.astype(np.int64)
        row_of = np.full(np.shape(self.bounds), -1)
        row_of[side, self._monitored_row] = rows
        above = row_of[side, self.monitored.upstream]
        return np.where(above < 0, rows, above)

    def outside(self, flow: PowerFlow) -> Bools:
        """By bus, whether its voltage is outside its limits, whether or not that is excused."""
        is_low = flow.v_pu < self.v_min_pu - LIMIT_TOLERANCE
        return is_low | (flow.v_highest_pu > self.v_max_pu + LIMIT_TOLERANCE)

    def loading(self, plan: Injections) -> Floats:
        """By branch, the flow as a share of the rating; NaN without a rating or a solution."""
        loading = np.full(len(self.feeder.branches), np.nan)
        if read := self.solver.readings(plan, 1.0, NO_GRADIENTS):
            loading[np.isfinite(self.limits.ratings_mva(self.feeder))] = 0.0
            rated = np.flatnonzero(np.isfinite(self.ratings))
            branches = self.solver.monitored.branch[rated]
            np.maximum.at(loading, branches, read.values[rated] / self.ratings[rated])
        return loading

    def constraints(self, margins: Floats) -> Iterator[Constraint]:
        """The limits that are violated or bind at these margins, worst first.

        Each branch gives only its worst row. Each bus gives at most its worst lower limit and its
        worst upper limit.
        """
        near, seen = np.flatnonzero(margins <= BINDING_MARGIN), set()
        for row in near[np.argsort(margins[near], kind="stable")].tolist():
            branch = self.monitored.branch[row]
            place = (self.monitored.bus[row], self.is_upper[row]) if branch < 0 else branch
            if place not in seen:
                seen.add(place)
                yield self.constraint(row, margins[row])

    def constraint(self, row: int, margin: float) -> Constraint:
        """The `Constraint` of one row at this margin, with the user's labels and units."""
        reading = (margin - self._offset[row]) / self._slope[row]
        value, limit, is_upper = float(reading), float(self.bound[row]), bool(self.is_upper[row])
        number = int(self.monitored.phase[row])
        phase = "-".join(str(number)) if number else None
        if self.monitored.quantity[row] == Quantity.VOLTAGE:
            return Constraint(
                kind="v_max" if is_upper else "v_min",
                value=value,
                limit=limit,
                unit="pu",
                bus=self.feeder.buses.label[self.monitored.bus[row]],
                is_upper=is_upper,
                phase=phase,
            )
        branches, branch = self.feeder.branches, self.monitored.branch[row]
        ends = branches.from_bus[branch], branches.to_bus[branch]
        unit, base_kv = "MVA", float(self.feeder.buses.base_kv[self.monitored.bus[row]])
        if self.monitored.quantity[row] == Quantity.CURRENT:
            unit, mva = ("kA", math.sqrt(3) * base_kv) if base_kv else ("MVA at 1 pu", 1.0)
            value, limit = value / mva, limit / mva
        return Constraint(
            kind="thermal", value=value, limit=limit, unit=unit, branch=ends, phase=phase
        )
