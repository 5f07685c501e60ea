"""The convex relaxation of a region of plans, with DG spread freely over each group's sites.

Copies of the feeder share the DG: those that the objective asks for, and one within the limits at
each operating point where a relaxed solution has broken one. The limits may be passed at a price,
as the solver is far more reliable on feasible programs. Once a solution dodges a limit that the
program holds, the currents of that copy are bounded from above too.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oidg.analysis.limits.table import NO_GRADIENTS
from oidg.analysis.steps.operating_points import OperatingPoint
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Floats, Ints
from oidg.planning.certificate.cone_program import CONSTANT, ConeProgram
from oidg.planning.certificate.copies import FeederCopy, Tree
from oidg.planning.certificate.currents import CurrentBounds
from oidg.planning.certificate.regions import Groups, Region, Window
from oidg.planning.certificate.supplies import Supplies
from oidg.planning.criteria.base import ConvexCriterion, Criterion, Sum
from oidg.planning.problem.binding_steps import BindingSteps
from oidg.planning.problem.definition import Problem
from oidg.planning.problem.plan import Plan

#: The limits are left out until a relaxed solution breaks one by this much.
_BREACH = 1e-6
#: Of passing the limits. Any price gives a valid bound, and one above their worth a tight one.
_BREACH_PRICE = 200.0
#: In units of the base: no size is held to less, which would only upset the solver.
_LEAST_BOUND = 1e-6


class RelaxedSolution(NamedTuple):
    """`bound` is a value of the goal. The plan, with a unit at each site, is there if solved."""

    bound: float
    spread: Plan | None = None
    x: Floats | None = None
    #: Where currents are bounded: the region's `Supplies`, and by fed bus what the bound owes to
    #: the false current in its branch.
    supplies: Floats | None = None
    false_gains: Floats | None = None
    #: Whether the true power flow of the plan breaks a limit.
    is_false: bool = False


class _Probe(NamedTuple):
    """The arguments of `Relaxation.farthest`."""

    window: Window
    sign: int
    cutoff: float


class Relaxation:
    """Bounds regions of one problem."""

    def __init__(self, problem: Problem, binding: BindingSteps) -> None:
        self._problem, self._binding, feeder = problem, binding, problem.feeder
        base_mva = max(problem.space.typical_mva, math.hypot(feeder.p_load_mw, feeder.q_load_mvar))
        model = problem.base_case.table.solver.branch_flow_model()
        assert model is not None  # `Stages` claims no bound without one
        self._tree = Tree(feeder, model, base_mva)
        self._program = program = ConeProgram()
        self._copies: list[FeederCopy] = []
        #: The copies at a point's own load, and those at a grown one that keep the limits.
        self._at: dict[OperatingPoint, FeederCopy] = {}
        self._grown: list[FeederCopy] = []
        self._currents: dict[FeederCopy, CurrentBounds] = {}
        self.supplies, self.solves = Supplies(problem, self._tree), 0
        self._violation, self._totals = program.variables(1), program.variables(2)
        program.rows(">= 0", 1, (1, self._violation))
        #: Each region adds its units' P and their MVA to these two.
        self._total_rows = program.rows("== 0", 2, (1, self._totals))
        if problem.space.is_capped:
            program.rows(
                ">= 0", 1, (problem.space.usable_mva / base_mva, CONSTANT), (-1, self._totals[1:])
            )
        for each, criterion in binding.requirements:
            weights, variables = self._convex_form(criterion)
            sign = each.objective.sign
            self._require(program, (sign * weights / each.limit, variables), sign)
        weights, variables = self._convex_form(binding.objective)
        self._objective = self._priced(weights * problem.objective.sign / problem.scale, variables)

    def _convex_form(self, criterion: Criterion) -> Sum:
        assert isinstance(criterion, ConvexCriterion)  # `Stages` claims no bound otherwise
        return criterion.convex_form(self)

    def load_factor(
        self, points: Sequence[OperatingPoint], typical: float, *, within_limits: bool
    ) -> Sum:
        """See `ConvexModel`."""
        share = self._program.variables(1)
        self._program.rows(">= 0", 1, (1, share))
        copies = [
            FeederCopy(self._program, self._tree, at, int(share[0]), typical) for at in points
        ]
        self._copies += copies
        for copy in copies if within_limits else ():
            copy.state_limits(NO_GRADIENTS, self._violation)
            self._grown.append(copy)
        return np.array([typical]), share

    def loss(self, point: OperatingPoint, *, with_shunts: bool) -> Sum:
        """See `ConvexModel`."""
        copy = self._copy_at(point)
        at_ends = with_shunts * self._tree.model.p_end
        weights = np.concatenate([copy.r * copy.base_mva, at_ends, at_ends])
        return weights, np.concatenate([copy.current, copy.v, copy.parent_v])

    def total(self, *, apparent: bool) -> Sum:
        """See `ConvexModel`."""
        return np.array([self._tree.base_mva]), self._totals[[int(apparent)]]

    def _copy_at(self, point: OperatingPoint) -> FeederCopy:
        if point not in self._at:
            self._at[point] = FeederCopy(self._program, self._tree, point)
            self._copies.append(self._at[point])
        return self._at[point]

    def bound(self, region: Region, low_enough: float, time_limit_s: float) -> RelaxedSolution:
        """Bound a region, with no more effort once the bound is `low_enough`.

        A limit joins the program, for good, once a solution breaks it.
        """
        relaxed = self._solve(region, self._objective, time_limit_s)
        while relaxed.bound > low_enough:
            added = self._add_broken_limits(relaxed)
            relaxed = relaxed._replace(is_false=bool(added))
            if not any(added):
                break
            tighter = self._solve(region, self._objective, time_limit_s)
            if tighter.bound == math.inf:
                break
            relaxed = tighter
        if relaxed.bound > low_enough and (
            relaxed.x is None or relaxed.x[self._violation[0]] > _BREACH
        ):
            least_breach = -self._solve(region, (-np.ones(1), self._violation), time_limit_s).bound
            if least_breach > 3 * LIMIT_TOLERANCE:
                return RelaxedSolution(-math.inf)
        return relaxed

    @property
    def bounds_currents(self) -> bool:
        """Whether the ranges of `supplies` bear on the bounds."""
        return bool(self._currents)

    def farthest(
        self, region: Region, window: Window, sign: int, cutoff: float, time_limit_s: float
    ) -> RelaxedSolution:
        """Bound `sign` times the total of a window, over the plans whose goal reaches `cutoff`."""
        return self._solve(region, self._objective, time_limit_s, _Probe(window, sign, cutoff))

    def _add_broken_limits(self, relaxed: RelaxedSolution) -> list[bool]:
        """For each copy with a broken limit, whether the program has gained anything."""
        plan = relaxed.spread and self._problem.space.injections(relaxed.spread)

        def broken(point: OperatingPoint, load_factor: float) -> Ints | None:
            margins = plan and point.table.margins(point.injections(plan), load_factor)
            if margins is None:
                return NO_GRADIENTS
            return rows if (rows := np.flatnonzero(margins.values < -_BREACH)).size else None

        added = [
            self._hold(self._copy_at(point), rows, relaxed)
            for point in self._binding.limits.points
            if (rows := broken(point, 1.0)) is not None
        ]
        for copy in self._grown:
            rows = (
                None if relaxed.x is None else broken(copy.point, copy.scale * relaxed.x[copy.load])
            )
            added += [] if rows is None else [copy.state_limits(rows, self._violation)]
        return added

    def _hold(self, copy: FeederCopy, broken: Ints, relaxed: RelaxedSolution) -> bool:
        """State the broken limits or, if that is done, bound the currents. False if that is too."""
        if copy.state_limits(broken, self._violation):
            return True
        if copy in self._currents or relaxed.x is None or relaxed.x[self._violation[0]] > _BREACH:
            return False
        self._currents[copy] = CurrentBounds(copy, self._problem.space.kind.active)
        return True

    def _solve(
        self,
        region: Region,
        objective: Sum,
        time_limit_s: float,
        probe: _Probe | None = None,
    ) -> RelaxedSolution:
        problem, program, base_mva = self._problem, self._program.copy(), self._tree.base_mva
        supplies = self.supplies.of_region(region) if self._currents else self.supplies.known
        if supplies is None:
            return RelaxedSolution(-math.inf)
        bounded = []
        for currents in self._currents.values():
            if (ranges := currents.ranges(supplies)) is None:
                return RelaxedSolution(-math.inf)
            bounded.append((currents, ranges, currents.state(program, ranges, self._violation)))
        listed = region.listed()
        size = self._add_sizes(program, region.groups, supplies[0, 1, self.supplies.site_places])
        program.add(self._total_rows[:1].repeat(len(size)), (-problem.space.kind.active, size))
        ratio, reactive = self._add_apparent(program, size)
        at = self.supplies.site_places[listed]
        for copy in self._copies:
            program.add(copy.p_balance[at], (problem.space.kind.active * copy.supply, size))
            program.add(copy.q_balance[at], (ratio * copy.supply, reactive))

        def total(window: Window, sign: int) -> Sum:
            inside = (listed >= window.start) & (listed < window.stop)
            factor, variables = (ratio, reactive) if window.is_reactive else (1, size)
            return np.full(inside.sum(), sign * factor), variables[inside]

        for window in region.windows:
            self._require(program, total(window, 1), window.least / base_mva)
            self._require(program, total(window, -1), -window.most / base_mva)
        if probe is not None:
            if math.isfinite(probe.cutoff):
                self._require(program, (objective[0][:-1], objective[1][:-1]), probe.cutoff)
            objective = self._priced(*total(probe.window, probe.sign))
        self.solves += 1
        bound, x, dual = program.maximise(*objective, time_limit_s, is_thin=bool(bounded))
        bound *= 1 if probe is None else base_mva
        if x is None or dual is None:
            return RelaxedSolution(bound, supplies=supplies if bounded else None)
        sizes, ratios = np.zeros((2, len(problem.space.sites)))
        sizes[listed] = base_mva * np.maximum(x[size], 0)
        ratios[listed] = ratio * x[reactive] / np.maximum(x[size], 1e-12)
        spread = Plan(problem.space.sites, sizes, np.clip(ratios, *problem.space.kind.ratios))
        if not bounded:
            return RelaxedSolution(bound, spread, x)
        gains = np.sum(
            [each.gains(ranges, rows, x, dual) for each, ranges, rows in bounded], axis=0
        )
        return RelaxedSolution(bound, spread, x, supplies, gains)

    def _require(self, program: ConeProgram, total: Sum, least: float) -> None:
        """That a sum reaches `least`, but for the violation."""
        row = program.rows(">= 0", 1, (-least, CONSTANT), (1, self._violation))
        program.add(row.repeat(len(total[1])), total)

    def _priced(self, weights: Floats, variables: Ints) -> Sum:
        return np.append(weights, -_BREACH_PRICE), np.append(variables, self._violation)

    def _add_sizes(self, program: ConeProgram, groups: Groups, most_by_site: Floats) -> Ints:
        """A size for each site of the groups, within the bounds of its group and of its site."""
        sizes, base_mva, whole_cap = [], self._tree.base_mva, self._problem.space.usable_size
        for group in groups:
            count, least = group.stop - group.start, group.least_size / base_mva
            size = program.variables(count)
            sizes.append(size)
            if group.is_full and group.least_size == group.most_size:
                program.rows("== 0", count, (1, size), (-least, CONSTANT))
                continue
            program.rows(">= 0", count, (1, size), (-least * group.is_full, CONSTANT))
            if least > 0 and not group.is_full:
                total = program.rows(">= 0", 1, (-least * group.units, CONSTANT))
                program.add(total.repeat(count), (1, size))
            most = most_by_site[group.start : group.stop]
            most = most.clip(max=group.most_size) if group.most_size < whole_cap else most
            if most.min() < whole_cap:
                # Each size takes its share of one unit.
                shares = 1 / np.maximum(most / base_mva, _LEAST_BOUND)
                total = program.rows(">= 0", 1, (group.units, CONSTANT))
                program.add(total.repeat(count), (-shares, size))
                if group.units > 1:
                    program.rows(">= 0", count, (-shares, size), (1, CONSTANT))
        return np.concatenate(sizes)

    def _add_apparent(self, program: ConeProgram, size: Ints) -> tuple[float, Ints]:
        """The total MVA, and the power factor's range. Returns Q as factor and variable."""
        kind, count = self._problem.space.kind, len(size)
        least_ratio, most_ratio = kind.ratios
        cap = self._total_rows[1:]
        if not kind.has_free_ratio:
            program.add(cap.repeat(count), (-kind.apparent(least_ratio), size))
            return least_ratio, size
        reactive, apparent = program.variables(count), program.variables(count)
        program.rows(">= 0", count, (1, reactive), (-least_ratio, size))
        program.rows(">= 0", count, (-1, reactive), (most_ratio, size))
        program.norms(count, [(1, apparent)], [(1, size)], [(1, reactive)])
        program.add(cap.repeat(count), (-1, apparent))
        return 1.0, reactive
