"""The one statement of a feeder's voltage and thermal limits, as bounds on its solver's monitored.

FlowResults, the first limit, penalties, sizing and the certificate all read this table.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from oidg.analysis.flows.power_flow import PowerFlow
from oidg.analysis.limits.constraints import BINDING_MARGIN, Constraint
from oidg.model.feeder import Feeder
from oidg.model.limits import LIMIT_TOLERANCE, Limits
from oidg.model.values import Bools, Floats, Ints
from oidg.solvers import solver_for
from oidg.solvers.injections import NO_PLAN, Injections
from oidg.solvers.interface import Bounds, Linearised, Monitored, PlaceBounds, Quantity

NO_GRADIENTS: Ints = np.zeros(0, dtype=np.int64)


class LimitTable:
    """A row for each bound. Its margin is in pu or a share of the bound, and negative beyond it."""

    def __init__(self, feeder: Feeder, limits: Limits, allowed: PlaceBounds | None = None) -> None:
        """`allowed` takes the place of the limits' own bounds, and of any excuse."""
        self.feeder, self.limits, self.solver = feeder, limits, solver_for(feeder)
        monitored, self.allowed = self.solver.monitored, allowed
        self.v_min_pu, self.v_max_pu = limits.voltages_pu(feeder)
        rated_v_pu, shares = limits.end_ratings(feeder)
        ratings = limits.ratings_mva(feeder)[:, None] / np.where(rated_v_pu > 0, rated_v_pu, 1)
        lowest = np.where(self.v_min_pu > 0, self.v_min_pu, -np.inf)
        self._places = places = allowed or PlaceBounds(
            lowest, self.v_max_pu, shares * ratings, rated_v_pu > 0
        )
        is_voltage = monitored.quantity == Quantity.VOLTAGE
        end = self._ends(monitored)
        measure = np.where(places.is_current[end], Quantity.CURRENT, Quantity.POWER)
        is_rated = (monitored.quantity == measure) & (monitored.branch >= 0)
        #: By gauge, the flow that counts as a loading of 100 %.
        self.ratings = np.where(is_rated, ratings[end], np.inf)
        self._state(
            np.where(is_voltage, places.v_min_pu[monitored.bus], -np.inf),
            np.select(
                [is_voltage, is_rated], [places.v_max_pu[monitored.bus], places.flow[end]], np.inf
            ),
        )
        #: The bounds before any is excused.
        self.stated = self.bounds
        #: The limits that are broken without a plan, and only have to get no worse.
        self.excused: tuple[Constraint, ...] = ()
        if self.excuses and (before := self.solver.readings(NO_PLAN, 1.0, NO_GRADIENTS)):
            near = self.constraints(self._margins_of(before.values))
            self.excused = tuple(c for c in near if c.severity > LIMIT_TOLERANCE)
            lower, upper = self.bounds
            usage = np.ones(len(feeder.branches) + 1)
            np.maximum.at(usage, monitored.branch, before.values / upper)
            upper = np.where(
                is_voltage, np.maximum(upper, before.values), upper * usage[monitored.branch]
            )
            self._state(np.minimum(lower, before.values), upper)

    @property
    def excuses(self) -> bool:
        """Whether each bound moves out to the reading without a plan."""
        return self.limits.excuse_breaches and self.allowed is None

    @cached_property
    def growth_bounds(self) -> Bounds:
        """Without the upper voltage limits, which are left behind as the load grows."""
        is_voltage = self.solver.monitored.quantity == Quantity.VOLTAGE
        return self.bounds._replace(upper=np.where(is_voltage, np.inf, self.bounds.upper))

    def by_place(self) -> PlaceBounds:
        """The bounds, as they would hold with other branches closed."""
        places, monitored = PlaceBounds._make(map(np.copy, self._places)), self.monitored
        is_voltage, (branch, end) = monitored.quantity == Quantity.VOLTAGE, self._ends(monitored)
        low, high, flow = ~self.is_upper, self.is_upper & is_voltage, ~is_voltage
        np.minimum.at(places.v_min_pu, monitored.bus[low], self.bound[low])
        np.maximum.at(places.v_max_pu, monitored.bus[high], self.bound[high])
        np.maximum.at(places.flow, (branch[flow], end[flow]), self.bound[flow])
        return places

    def _ends(self, monitored: Monitored) -> tuple[Ints, Ints]:
        is_to = monitored.bus == self.feeder.branch_ends[monitored.branch, 1]
        return monitored.branch, is_to.astype(np.int64)

    def _state(self, lower: Floats, upper: Floats) -> None:
        self.bounds = Bounds(lower, upper)
        side, self._monitored_row = np.isfinite(self.bounds).nonzero()
        #: By row: what is limited, whether from above, and to what.
        self.monitored = Monitored._make(
            column[self._monitored_row] for column in self.solver.monitored
        )
        self.is_upper: Bools = side == 1
        self.bound: Floats = np.array(self.bounds)[side, self._monitored_row]
        unit = np.where(self.monitored.quantity == Quantity.VOLTAGE, 1.0, self.bound)
        self._slope: Floats = np.where(self.is_upper, -1, 1) / unit
        self._offset: Floats = np.where(self.is_upper, 1, -1) * (self.bound / unit)

    def _margins_of(self, readings: Floats) -> Floats:
        return self._offset + self._slope * readings[self._monitored_row]

    def margins(
        self, plan: Injections, load_factor: float = 1.0, differentiated: Ints = NO_GRADIENTS
    ) -> Linearised | None:
        """The margin of every row, or None without a solution."""
        read = self.solver.readings(plan, load_factor, self._monitored_row[differentiated])
        return read and Linearised(
            self._margins_of(read.values),
            self._slope[differentiated, None, None] * read.gradients,
        )

    def tightest(self, margins: Floats, below: float) -> Ints:
        """The rows with a margin below this, tightest first. Those that are tighter than their
        neighbours lead, so that a long sagging line cannot crowd out another lateral."""
        close = np.flatnonzero(margins < below)
        is_overshadowed = margins[self._upstream] < margins
        is_overshadowed[self._upstream[margins < margins[self._upstream]]] = True
        return close[np.lexsort((margins[close], is_overshadowed[close]))]

    @cached_property
    def _upstream(self) -> Ints:
        """For each row, that of the same limit one bus nearer the source, or else itself."""
        rows, side = np.arange(len(self.bound)), self.is_upper.astype(np.int64)
        row_of = np.full(np.shape(self.bounds), -1)
        row_of[side, self._monitored_row] = rows
        above = row_of[side, self.monitored.upstream]
        return np.where(above < 0, rows, above)

    def outside(self, flow: PowerFlow) -> Bools:
        """Which buses are outside their voltage limits."""
        is_low = flow.v_pu < self.v_min_pu - LIMIT_TOLERANCE
        return is_low | (flow.v_highest_pu > self.v_max_pu + LIMIT_TOLERANCE)

    def loading(self, plan: Injections) -> Floats:
        """By branch, the flow as a share of the rating; NaN without either."""
        loading = np.full(len(self.feeder.branches), np.nan)
        if read := self.solver.readings(plan, 1.0, NO_GRADIENTS):
            loading[np.isfinite(self.limits.ratings_mva(self.feeder))] = 0.0
            rated = np.flatnonzero(np.isfinite(self.ratings))
            branches = self.solver.monitored.branch[rated]
            np.maximum.at(loading, branches, read.values[rated] / self.ratings[rated])
        return loading

    def constraints(self, margins: Floats) -> Iterator[Constraint]:
        """The limits that are broken or bind, worst first; only the worst of a branch, and of
        each side of a bus's band."""
        near, seen = np.flatnonzero(margins <= BINDING_MARGIN), set()
        for row in near[np.argsort(margins[near], kind="stable")].tolist():
            branch = self.monitored.branch[row]
            place = (self.monitored.bus[row], self.is_upper[row]) if branch < 0 else branch
            if place not in seen:
                seen.add(place)
                yield self.constraint(row, margins[row])

    def constraint(self, row: int, margin: float) -> Constraint:
        """One row with this margin, in the user's terms."""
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
