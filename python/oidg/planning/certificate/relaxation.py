"""The convex relaxation of a region of plans.

It is the kernel's model with l·v ≥ P² + Q² in place of equality, and with DG spread freely over
each group's sites. One copy of the feeder runs at λ, and one at today's load within the limits.
The limits may be passed at a price, as the solver is far more reliable on feasible programs.
Every real plan of the region is a point of it, whatever the shunts, taps and sources.
"""

import math
from typing import NamedTuple

import numpy as np

from oidg.analysis import kernel
from oidg.model.feeder import Feeder
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Floats, Ints
from oidg.planning.certificate.cone_program import CONSTANT, ConeProgram, Term
from oidg.planning.certificate.regions import Region
from oidg.planning.problem.definition import Problem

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
        self._model = kernel.BranchFlowModel._make(
            column[self._fed] for column in kernel.BranchFlowModel.of(feeder)
        )
        self._r, self._x = self._base * self._model.r, self._base * self._model.x
        self._typical_flow = _typical_flows(feeder, self._base)[self._fed]
        self._program = ConeProgram()
        self._copies: list[_Copy] = []
        self._today: _Copy | None = None
        self._is_rated = np.zeros(len(self._fed), dtype=bool)
        self.solves = 0
        self._breach = self._program.variables(1)
        self._program.rows(">= 0", 1, (1, self._breach))
        if problem.objective == "loadability":
            weights, variables = np.ones(1), self._program.variables(1)
            self._program.rows(">= 0", 1, (1, variables))
            self._add_copy(problem.scale, int(variables[0]))
        else:
            weights, variables = -self._r * self._base / problem.scale, self._limited_copy().current
        self._objective = np.append(weights, -_BREACH_PRICE), np.append(variables, self._breach)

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
            limits, count = self._problem.limits, len(self._fed)
            for sign, limit_pu in ((1, limits.v_min_pu), (-1, limits.v_max_pu)):
                limit = (limit_pu / self._model.v_open_pu) ** 2
                margin: list[Term] = [(sign, today.v), (-sign * limit, CONSTANT)]
                self._program.rows(">= 0", count, *margin, (1, self._breach))
        return self._today

    def _add_ratings(self, rated: Ints) -> None:
        today, model = self._limited_copy(), self._model
        p, q, current, v, parent_v = (variables[rated] for variables in today[:5])
        limit = self._problem.feed_ratings[self._fed[rated]] / self._base
        rating: list[Term] = [(limit, CONSTANT), (limit, self._breach)]
        p_end, q_end = model.p_end[rated] / self._base, model.q_end[rated] / self._base
        self._program.norms(
            len(rated),
            rating,
            [(1, p), (self._r[rated], current), (p_end, parent_v)],
            [(1, q), (self._x[rated], current), (q_end, parent_v)],
        )
        self._program.norms(len(rated), rating, [(1, p), (-p_end, v)], [(1, q), (-q_end, v)])
        self._is_rated[rated] = True

    def _add_broken_limits(self, relaxed: Relaxed) -> bool:
        problem, had_limits = self._problem, self._today is not None
        found = None
        if relaxed.sizes is not None and relaxed.ratios is not None:
            p_mw, q_mvar = problem.kind.active * relaxed.sizes, relaxed.sizes * relaxed.ratios
            spread = kernel.PlanRows(problem.sites.tolist(), p_mw.tolist(), q_mvar.tolist())
            found = kernel.operating_gradients(problem.feeder, spread, [])
        if found is None:
            self._limited_copy()
            return not had_limits
        v_pu, sent, received = found[0][:-1].reshape(3, -1)[:, self._fed]
        loading = np.maximum(sent, received) / problem.feed_ratings[self._fed]
        overloaded = np.flatnonzero((loading > 1 + _BREACH) & ~self._is_rated)
        if overloaded.size:
            self._add_ratings(overloaded)
            return True
        if (
            max(problem.limits.v_min_pu - v_pu.min(), v_pu.max() - problem.limits.v_max_pu)
            > _BREACH
        ):
            self._limited_copy()
            return not had_limits
        return False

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
