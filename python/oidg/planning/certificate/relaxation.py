"""The convex relaxation of a region of plans.

It is the kernel's model with l·v ≥ P² + Q² in place of equality, and with DG spread freely over
each group's sites. One copy of the feeder runs at λ, and one at today's load within the limits.
The limits may be passed at a price, as the solver is far more reliable on feasible programs.
Every real plan of the region is a point of it, whatever the shunts, taps and sources.
"""

import math
from typing import NamedTuple

import numpy as np

from oidg.model.feeder import Feeder
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Floats, Ints
from oidg.planning.certificate.cone_program import CONSTANT, ConeProgram, Term
from oidg.planning.certificate.regions import Region
from oidg.planning.problem.definition import Problem
from oidg.planning.problem.objectives import Sum
from oidg.planning.problem.plan import Plan
from oidg.solvers.interface import BranchFlowModel, Quantity

#: The limits are left out until a relaxed solution breaks one by this much.
_BREACH = 1e-6
#: Of passing the limits. Any price gives a valid bound, and one above their worth a tight one.
_BREACH_PRICE = 200.0
_LEAST_TYPICAL_FLOW = 0.01


class Relaxed(NamedTuple):
    """`bound` is a value as the searches see it. Sizes and ratios are by site, if solved."""

    bound: float
    sizes: Floats | None = None
    ratios: Floats | None = None
    passes_limits: bool = False


class _Copy(NamedTuple):
    """The variables and balance rows of one copy of the feeder, by fed bus."""

    p: Ints
    q: Ints
    current: Ints
    v: Ints
    parent_v: Ints
    p_balance: Ints
    q_balance: Ints
    #: Its unit of power, as a multiple of the DG's.
    scale: float


class Relaxation:
    """Bounds regions of one problem. Power is in units of the load, to keep numbers near 1."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        feeder = problem.feeder
        self._base = max(problem.cap.total, math.hypot(feeder.p_load_mw, feeder.q_load_mvar))
        self._fed = np.flatnonzero(feeder.parent_index >= 0)
        self._place = np.full(len(feeder.buses), CONSTANT)
        self._place[self._fed] = np.arange(len(self._fed))
        self._parent = self._place[feeder.parent_index[self._fed]]
        self._model = BranchFlowModel._make(
            column[self._fed] for column in problem.table.solver.branch_flow_model()
        )
        self._r, self._x = self._base * self._model.r, self._base * self._model.x
        self._typical_flow = _typical_flows(feeder, self._base)[self._fed]
        self._program = ConeProgram()
        self._copies: list[_Copy] = []
        self._today: _Copy | None = None
        #: Which rows of the limit table the program holds.
        self._is_stated = np.zeros(len(problem.table.bound), dtype=bool)
        self.solves = 0
        self._breach = self._program.variables(1)
        self._program.rows(">= 0", 1, (1, self._breach))
        weights, variables = problem.objective.relaxed(self)
        weights = weights * problem.objective.sign / problem.scale
        self._objective = np.append(weights, -_BREACH_PRICE), np.append(variables, self._breach)

    def nose(self, typical: float) -> Sum:
        """λmax, from a copy of the feeder without limits."""
        share = self._program.variables(1)
        self._program.rows(">= 0", 1, (1, share))
        self._add_copy(typical, int(share[0]))
        return np.array([typical]), share

    def loss(self) -> Sum:
        """The loss in MW."""
        return self._r * self._base, self._limited_copy().current

    def bound(self, region: Region, low_enough: float, time_limit_s: float) -> Relaxed:
        """Bound a region, with no more effort once the bound is `low_enough`.

        A limit joins the program, for good, once a solution breaks it.
        """
        relaxed = self._solve(region, self._objective, time_limit_s)
        while relaxed.bound > low_enough and self._add_broken_limits(relaxed):
            tighter = self._solve(region, self._objective, time_limit_s)
            if tighter.bound == math.inf:
                break
            relaxed = tighter
        if relaxed.bound > low_enough and (relaxed.passes_limits or relaxed.sizes is None):
            least_breach = -self._solve(region, (-np.ones(1), self._breach), time_limit_s).bound
            if least_breach > 3 * LIMIT_TOLERANCE:
                return Relaxed(-math.inf)
        return relaxed

    def _add_copy(self, load_scale: float, load_variable: int) -> _Copy:
        program, count, model = self._program, len(self._fed), self._model
        base = load_scale * self._base
        r, x = base * model.r, base * model.x
        buses, has_parent = self._problem.feeder.buses, self._parent != CONSTANT
        p, q, current, v = (program.variables(count) for _ in range(4))
        parent_v = np.where(has_parent, v[self._parent], CONSTANT)

        def balance(flow: Ints, z: Floats, load: Floats, supply: Floats, shunt: Floats) -> Ints:
            rows = program.rows(
                "== 0",
                count,
                (1, flow),
                (-load[self._fed] / self._base, load_variable),
                (supply[self._fed] / base, CONSTANT),
                (-shunt / base, v),
            )
            sent: tuple[Term, ...] = (-1, flow[has_parent]), (-z[has_parent], current[has_parent])
            program.add(rows[self._parent[has_parent]], *sent)
            return rows

        p_balance = balance(p, r, buses.p_load_mw, buses.p_gen_mw, model.p_shunt)
        q_balance = balance(q, x, buses.q_load_mvar, buses.q_gen_mvar, model.q_shunt)
        drop: list[Term] = [(-2 * r, p), (-2 * x, q), (-(r**2) - x**2, current)]
        program.rows("== 0", count, (1, parent_v), (-1, v), *drop)
        # Without impedance the current plays no part, and would be left without an upper end.
        lossy = (r != 0) | (x != 0)
        program.rows("== 0", int((~lossy).sum()), (1, current[~lossy]))
        flow = self._typical_flow[lossy]
        program.norms(
            int(lossy.sum()),
            [(1 / flow, current[lossy]), (flow, v[lossy])],
            [(1 / flow, current[lossy]), (-flow, v[lossy])],
            [(2, p[lossy])],
            [(2, q[lossy])],
        )
        self._copies.append(_Copy(p, q, current, v, parent_v, p_balance, q_balance, load_scale))
        return self._copies[-1]

    def _limited_copy(self) -> _Copy:
        """The copy at today's load with the voltage limits, made on first use."""
        if self._today is None:
            self._today = today = self._add_copy(1.0, CONSTANT)
            table = self._problem.table
            is_voltage = table.gauges.quantity == Quantity.VOLTAGE
            rows = np.flatnonzero(is_voltage & (self._place[table.gauges.bus] != CONSTANT))
            at, sign = self._place[table.gauges.bus[rows]], np.where(table.is_upper[rows], -1, 1)
            limit = (table.bound[rows] / self._model.v_open_pu[at]) ** 2
            margin: list[Term] = [(sign, today.v[at]), (-sign * limit, CONSTANT)]
            self._program.rows(">= 0", len(rows), *margin, (1, self._breach))
            self._is_stated |= is_voltage
        return self._today

    def _add_ratings(self, rows: Ints) -> None:
        today, model, table = self._limited_copy(), self._model, self._problem.table
        feeder, bus, branch = table.feeder, table.gauges.bus[rows], table.gauges.branch[rows]
        is_sent = feeder.parent_branch[bus] != branch
        at = self._place[np.where(is_sent, feeder.branch_ends[branch].sum(axis=1) - bus, bus)]
        v, side = np.where(is_sent, today.parent_v[at], today.v[at]), np.where(is_sent, 1, -1)
        parts: list[list[Term]] = [
            [(1, flow[at]), (is_sent * z[at], today.current[at]), (side * end[at] / self._base, v)]
            for flow, z, end in ((today.p, self._r, model.p_end), (today.q, self._x, model.q_end))
        ]
        limit = table.bound[rows] / self._base
        # Power within limit·t, or current: P² + Q² ≤ limit²·V²·t, a rotated cone.
        is_current = table.gauges.quantity[rows] == Quantity.CURRENT
        v_open_pu = table.solver.branch_flow_model().v_open_pu[bus]
        by_v = np.where(is_current, limit * v_open_pu / 2, 0.0)
        by_t = np.where(is_current, by_v, limit)
        self._program.norms(
            len(rows),
            [(by_v, v), (by_t, CONSTANT), (by_t * (1 + is_current), self._breach)],
            [(by_v, v), (-by_v, CONSTANT), (-2 * by_v, self._breach)],
            *parts,
        )
        self._is_stated[rows] = True

    def _add_broken_limits(self, relaxed: Relaxed) -> bool:
        problem, stated_count = self._problem, self._is_stated.sum()
        margins = None
        if relaxed.sizes is not None and relaxed.ratios is not None:
            spread = Plan(problem.sites, relaxed.sizes, relaxed.ratios)
            margins = problem.table.margins(problem.rows(spread))
        if margins is None or (margins.values < -_BREACH).any():
            self._limited_copy()
        if margins is not None:
            broken = np.flatnonzero((margins.values < -_BREACH) & ~self._is_stated)
            if broken.size:
                self._add_ratings(broken)
        return bool(self._is_stated.sum() > stated_count)

    def _solve(
        self, region: Region, objective: tuple[Floats, Ints], time_limit_s: float
    ) -> Relaxed:
        problem, program = self._problem, self._program.copy()
        listed = np.concatenate([np.arange(group.start, group.stop) for group in region])
        size = self._add_sizes(program, region)
        ratio, reactive = self._add_cap(program, size)
        at = self._place[problem.sites[listed]]
        for copy in self._copies:
            program.add(copy.p_balance[at], (problem.kind.active / copy.scale, size))
            program.add(copy.q_balance[at], (ratio / copy.scale, reactive))
        self.solves += 1
        bound, x = program.maximise(*objective, time_limit_s)
        if x is None:
            return Relaxed(bound)
        sizes, ratios = np.zeros((2, len(problem.sites)))
        sizes[listed] = self._base * np.maximum(x[size], 0)
        ratios[listed] = ratio * x[reactive] / np.maximum(x[size], 1e-12)
        return Relaxed(
            bound, sizes, np.clip(ratios, *problem.kind.ratios), x[self._breach[0]] > _BREACH
        )

    def _add_sizes(self, program: ConeProgram, region: Region) -> Ints:
        """A size for each site of the region, within the bounds of its group."""
        sizes = []
        whole_cap = self._problem.usable_cap / self._problem.kind.apparent(
            self._problem.kind.leanest_ratio
        )
        for group in region:
            count = group.stop - group.start
            size = program.variables(count)
            sizes.append(size)
            least, most = group.least_size / self._base, group.most_size / self._base
            if group.is_full and least == most:
                program.rows("== 0", count, (1, size), (-least, CONSTANT))
                continue
            program.rows(">= 0", count, (1, size), (-least * group.is_full, CONSTANT))
            if least > 0 and not group.is_full:
                total = program.rows(">= 0", 1, (-least * group.units, CONSTANT))
                program.add(total.repeat(count), (1, size))
            if group.most_size < whole_cap:
                program.rows(">= 0", count, (-1, size), (most, CONSTANT))
                total = program.rows(">= 0", 1, (most * group.units, CONSTANT))
                program.add(total.repeat(count), (-1, size))
        return np.concatenate(sizes)

    def _add_cap(self, program: ConeProgram, size: Ints) -> tuple[float, Ints]:
        """The penetration cap and the power factor's range. Returns Q as factor and variable."""
        kind, count = self._problem.kind, len(size)
        least_ratio, most_ratio = kind.ratios
        cap = program.rows(">= 0", 1, (self._problem.usable_cap / self._base, CONSTANT))
        if least_ratio == most_ratio:
            program.add(cap.repeat(count), (-kind.apparent(least_ratio), size))
            return least_ratio, size
        reactive, apparent = program.variables(count), program.variables(count)
        program.rows(">= 0", count, (1, reactive), (-least_ratio, size))
        program.rows(">= 0", count, (-1, reactive), (most_ratio, size))
        program.norms(count, [(1, apparent)], [(1, size)], [(1, reactive)])
        program.add(cap.repeat(count), (-1, apparent))
        return 1.0, reactive


def _typical_flows(feeder: Feeder, base_mva: float) -> Floats:
    """Roughly the flow into each bus. Any positive numbers give the same cones; these balance
    their two sides, which the solver needs to be accurate on small laterals."""
    below = [*np.hypot(feeder.buses.p_load_mw, feeder.buses.q_load_mvar).tolist(), 0.0]
    parent = feeder.parent_index.tolist()
    for bus in feeder.depth_first[::-1].tolist():
        below[parent[bus]] += below[bus]
    shares: Floats = np.array(below[:-1]) / base_mva
    return shares.clip(_LEAST_TYPICAL_FLOW, 1.0)
