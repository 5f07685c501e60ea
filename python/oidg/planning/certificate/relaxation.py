"""The convex relaxation of a region of plans, whose optimum is an upper bound on all of them.

A *region* is the set of plans at one node of a branch and bound. The candidate buses, or *sites*,
are listed in depth-first order. A region consists of *site ranges*: runs of consecutive sites, each
with a number of units and bounds on their size. The *cap* limits the total MVA of all units.

The relaxation is a second-order cone program that relaxes two things. The DG of each site range may
be spread over all sites of that range, and the DistFlow equation l·v = P² + Q² becomes
l·v ≥ P² + Q², with l and v the squared current and voltage. The objective is scaled to be near 1,
and is maximised.

The program holds several *copies* of the feeder's equations, which share the same DG. It starts
with those that the objective and the requirements need, and grows by constraint generation:

1. The exact power flow of each relaxed solution is solved at every binding operating point. A
   limit that it violates is added to the copy for that point.
2. If it violates a limit that the program already holds, the solution has used a *relaxation
   error*, l·v > P² + Q², to evade it. That copy then gets *envelopes*, which bound its currents
   from above, given the range of the DG below each branch (the *subtree totals*).

The solver is far more reliable on feasible programs. So the limits, requirements, envelopes and
bounds on totals share one *slack variable*, by which they may be violated at a penalty.

The variables for the units' power are in units of the tree's `base_mva`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oidg.analysis.steps.operating_points import OperatingPoint
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Floats, Ints
from oidg.planning.certificate.cone_program import CONSTANT, ConeProgram
from oidg.planning.certificate.copies import FeederCopy, Tree
from oidg.planning.certificate.envelopes import CurrentEnvelopes, FlowRanges
from oidg.planning.certificate.regions import Region, SiteRanges, TotalBounds
from oidg.planning.certificate.subtree_totals import SubtreeTotals
from oidg.planning.criteria.base import ConvexCriterion, Criterion, Sum
from oidg.planning.problem.binding_steps import BindingSteps
from oidg.planning.problem.definition import Problem
from oidg.planning.problem.plan import Plan

#: A limit is left out of the program until a relaxed solution violates it by more than this.
_VIOLATION_TOLERANCE = 1e-6
#: The slack variable counts as zero up to this value.
_SLACK_TOLERANCE = 1e-6
#: A region is infeasible if the slack variable cannot be brought down to this value. It leaves room
#: for the tolerance within which a plan counts as keeping its limits.
_INFEASIBLE_SLACK = 3 * LIMIT_TOLERANCE
#: What a unit of slack costs in the objective. Any penalty gives a valid bound, and one above the
#: constraints' multipliers gives a tight one.
_SLACK_PENALTY = 200.0
#: An upper bound on a size is raised to at least this, in units of the base. A smaller one would
#: only make the program badly scaled.
_LEAST_SIZE_BOUND = 1e-6
#: Stands in for a size of 0 when a site's Q is divided by its size.
_TINY_SIZE = 1e-12
_NO_ROWS: Ints = np.zeros(0, dtype=np.int64)


class RelaxedSolution(NamedTuple):
    """The result of solving the relaxation of one region."""

    #: An upper bound on what was maximised. It is -inf if the region is infeasible, and inf if the
    #: solve proved nothing.
    bound: float
    #: The solution as a plan with an entry for every site, and as the values of all variables.
    #: Both are None if the solver found no solution.
    plan: Plan | None = None
    x: Floats | None = None
    #: If the program had envelopes: the ranges of the subtree totals that they were built from.
    total_ranges: Floats | None = None
    #: If it had envelopes and was solved: by branch, roughly how much the relaxation error in that
    #: branch adds to the bound.
    error_gains: Floats | None = None
    #: Whether a check of `plan` by the exact power flow was tried, and did not pass.
    violates_limits: bool = False


class _RegionProgram(NamedTuple):
    """The cone program of one region, without an objective."""

    program: ConeProgram
    #: The positions of the region's sites in the site list, and the variable of each one's size.
    positions: Ints
    size: Ints
    #: The Q at each of those sites is `q_factor` times its variable in `reactive`.
    q_factor: float
    reactive: Ints
    total_ranges: Floats
    #: For each copy with envelopes: those, the ranges that they span here, and their rows.
    envelopes: list[tuple[CurrentEnvelopes, FlowRanges, Ints]]

    def subtree_total(self, bounds: TotalBounds, sign: int) -> Sum:
        """The total that `bounds` applies to, times `sign`, as a linear expression."""
        inside = (self.positions >= bounds.start) & (self.positions < bounds.stop)
        factor, variables = (self.q_factor, self.reactive) if bounds.is_reactive else (1, self.size)
        return np.full(inside.sum(), sign * factor), variables[inside]


class Relaxation:
    """Bounds the regions of one problem. It is the `ConvexModel` that the criteria are stated in.

    It keeps the part of the program that all regions share. Each solve adds one region's units and
    envelopes to a copy of that part.
    """

    def __init__(self, problem: Problem, binding: BindingSteps) -> None:
        self._problem, self._binding, feeder = problem, binding, problem.feeder
        base_mva = max(problem.space.typical_mva, math.hypot(feeder.p_load_mw, feeder.q_load_mvar))
        model = problem.base_case.table.solver.branch_flow_model()
        assert model is not None  # `Stages` claims no bound without one
        self._tree = Tree(feeder, model, base_mva)
        self._program = program = ConeProgram()
        self._copies: list[FeederCopy] = []
        #: The copies whose load is that of their operating point.
        self._copy_by_point: dict[OperatingPoint, FeederCopy] = {}
        #: The copies whose load factor is a variable, and which have to keep the limits.
        self._headroom_copies: list[FeederCopy] = []
        self._envelopes: dict[FeederCopy, CurrentEnvelopes] = {}
        self.subtrees = SubtreeTotals(problem, self._tree)
        #: How many programs have been solved.
        self.solves = 0
        self._slack = program.variables(1)
        #: The variables of the units' total P and total MVA.
        self._totals = program.variables(2)
        program.rows(">= 0", 1, (1, self._slack))
        #: The equations that define those two. Each region subtracts its own units from them.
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
        self._objective = weights * problem.objective.sign / problem.scale, variables

    # The quantities that criteria can ask for.

    def load_factor(
        self, points: Sequence[OperatingPoint], typical: float, *, within_limits: bool
    ) -> Sum:
        """See `ConvexModel`. It adds a copy for each point, and all share one load factor."""
        factor = self._program.variables(1)  # in units of `typical`
        self._program.rows(">= 0", 1, (1, factor))
        copies = [
            FeederCopy(self._program, self._tree, at, int(factor[0]), typical) for at in points
        ]
        self._copies += copies
        for copy in copies if within_limits else ():
            copy.add_limits(_NO_ROWS, self._slack)
            self._headroom_copies.append(copy)
        return np.array([typical]), factor

    def loss(self, point: OperatingPoint, *, with_shunts: bool) -> Sum:
        """See `ConvexModel`. It is Σ r·l, plus what the branches' shunts draw if that is asked."""
        copy = self._copy_at(point)
        at_ends = with_shunts * self._tree.model.p_end
        weights = np.concatenate([copy.r * copy.base_mva, at_ends, at_ends])
        return weights, np.concatenate([copy.current, copy.v, copy.parent_v])

    def total(self, *, apparent: bool) -> Sum:
        """See `ConvexModel`."""
        return np.array([self._tree.base_mva]), self._totals[[int(apparent)]]

    def _convex_form(self, criterion: Criterion) -> Sum:
        assert isinstance(criterion, ConvexCriterion)  # `Stages` claims no bound otherwise
        return criterion.convex_form(self)

    def _copy_at(self, point: OperatingPoint) -> FeederCopy:
        """The copy at an operating point's own load, which is added on first use."""
        if point not in self._copy_by_point:
            self._copy_by_point[point] = FeederCopy(self._program, self._tree, point)
            self._copies.append(self._copy_by_point[point])
        return self._copy_by_point[point]

    # What the branch and bound asks for.

    @property
    def has_envelopes(self) -> bool:
        """Whether any copy has envelopes. Only then do narrower subtree totals lower a bound."""
        return bool(self._envelopes)

    def bound(self, region: Region, prune_at: float, time_limit_s: float) -> RelaxedSolution:
        """Bound the objective in a region, adding constraints until none is missing.

        It stops early once the bound is at most `prune_at`. What it adds stays for all regions.
        """
        objective = self._penalised(self._objective)
        relaxed = self._solve(self._program_of(region), objective, time_limit_s)
        while relaxed.bound > prune_at:
            added = self._add_violated_limits(relaxed)
            relaxed = relaxed._replace(violates_limits=bool(added))
            if not any(added):
                break
            tighter = self._solve(self._program_of(region), objective, time_limit_s)
            if tighter.bound == math.inf:
                break
            relaxed = tighter
        if relaxed.bound > prune_at and self._may_need_slack(relaxed):
            minus_slack = -np.ones(1), self._slack
            least_slack = -self._solve(self._program_of(region), minus_slack, time_limit_s).bound
            if least_slack > _INFEASIBLE_SLACK:
                return RelaxedSolution(-math.inf)
        return relaxed

    def maximise_total(
        self, region: Region, bounds: TotalBounds, sign: int, cutoff: float, time_limit_s: float
    ) -> RelaxedSolution:
        """For bound tightening: maximise `sign` times the subtree total that `bounds` applies to.

        Only plans whose scaled objective reaches `cutoff` count. The bound is in MW or Mvar.
        """
        if (built := self._program_of(region)) is None:
            return RelaxedSolution(-math.inf)
        if math.isfinite(cutoff):
            self._require(built.program, self._objective, cutoff)
        found = self._solve(built, self._penalised(built.subtree_total(bounds, sign)), time_limit_s)
        return found._replace(bound=found.bound * self._tree.base_mva)

    # Constraint generation.

    def _add_violated_limits(self, relaxed: RelaxedSolution) -> list[bool]:
        """Check a solution with the real power flow, and add constraints against its violations.

        The list has an entry for each copy with a violation: whether anything could be added to it.
        """
        plan = relaxed.plan and self._problem.space.injections(relaxed.plan)

        def violated(point: OperatingPoint, load_factor: float) -> Ints | None:
            """The violated rows of the point's limit table, or None if all limits are kept.

            If there is no plan, or its power flow fails, that is a violation of no particular row.
            """
            margins = plan and point.table.margins(point.injections(plan), load_factor)
            if margins is None:
                return _NO_ROWS
            rows = np.flatnonzero(margins.values < -_VIOLATION_TOLERANCE)
            return rows if rows.size else None

        added = [
            self._enforce(self._copy_at(point), rows, relaxed)
            for point in self._binding.limits.points
            if (rows := violated(point, 1.0)) is not None
        ]
        if relaxed.x is not None:
            added += [
                copy.add_limits(rows, self._slack)
                for copy in self._headroom_copies
                if (rows := violated(copy.point, copy.scale * relaxed.x[copy.load])) is not None
            ]
        return added

    def _enforce(self, copy: FeederCopy, violated: Ints, relaxed: RelaxedSolution) -> bool:
        """Add the violated limits to a copy or, if it has them already, give it envelopes.

        Returns whether anything was added. A solution that uses the slack gets no envelopes, since
        its violation need not come from a relaxation error.
        """
        if copy.add_limits(violated, self._slack):
            return True
        if copy in self._envelopes or self._may_need_slack(relaxed):
            return False
        self._envelopes[copy] = CurrentEnvelopes(copy, self._problem.space.kind.active)
        return True

    def _may_need_slack(self, relaxed: RelaxedSolution) -> bool:
        """Whether the slack variable is above zero in a solution, or there is no solution."""
        return relaxed.x is None or bool(relaxed.x[self._slack[0]] > _SLACK_TOLERANCE)

    # The program of one region.

    def _program_of(self, region: Region) -> _RegionProgram | None:
        """The shared program plus a region's envelopes, units and bounds on subtree totals.

        It is None if bound propagation alone shows that the region holds no feasible plan.
        """
        program, subtrees, base_mva = self._program.copy(), self.subtrees, self._tree.base_mva
        total_ranges = subtrees.ranges_in(region) if self._envelopes else subtrees.global_ranges
        if total_ranges is None:
            return None
        envelopes = []
        for each in self._envelopes.values():
            if (ranges := each.flow_ranges(total_ranges)) is None:
                return None
            envelopes.append((each, ranges, each.add_to(program, ranges, self._slack)))

        positions, active = region.positions(), self._problem.space.kind.active
        most_by_site = total_ranges[0, 1, subtrees.site_places]
        size = self._add_sizes(program, region.site_ranges, most_by_site)
        program.add(self._total_rows[:1].repeat(len(size)), (-active, size))
        q_factor, reactive = self._add_reactive_power(program, size)
        places = subtrees.site_places[positions]
        for copy in self._copies:
            program.add(copy.p_balance[places], (active * copy.dg_factor, size))
            program.add(copy.q_balance[places], (q_factor * copy.dg_factor, reactive))

        built = _RegionProgram(
            program, positions, size, q_factor, reactive, total_ranges, envelopes
        )
        for bounds in region.total_bounds:
            self._require(program, built.subtree_total(bounds, 1), bounds.least / base_mva)
            self._require(program, built.subtree_total(bounds, -1), -bounds.most / base_mva)
        return built

    def _solve(
        self, built: _RegionProgram | None, objective: Sum, time_limit_s: float
    ) -> RelaxedSolution:
        """Maximise an expression over a region's program. None stands for an infeasible region."""
        if built is None:
            return RelaxedSolution(-math.inf)
        space, envelopes = self._problem.space, built.envelopes
        self.solves += 1
        bound, x, dual = built.program.maximise(*objective, time_limit_s, is_narrow=bool(envelopes))
        if x is None or dual is None:
            return RelaxedSolution(bound, total_ranges=built.total_ranges if envelopes else None)
        size, q = x[built.size], built.q_factor * x[built.reactive]
        sizes, ratios = np.zeros((2, len(space.sites)))
        sizes[built.positions] = self._tree.base_mva * np.maximum(size, 0)
        ratios[built.positions] = q / np.maximum(size, _TINY_SIZE)
        plan = Plan(space.sites, sizes, np.clip(ratios, *space.kind.ratios))
        if not envelopes:
            return RelaxedSolution(bound, plan, x)
        gains = [each.error_gains(ranges, rows, x, dual) for each, ranges, rows in envelopes]
        return RelaxedSolution(bound, plan, x, built.total_ranges, np.sum(gains, axis=0))

    def _require(self, program: ConeProgram, expression: Sum, least: float) -> None:
        """Add the constraint expression + slack ≥ least."""
        row = program.rows(">= 0", 1, (-least, CONSTANT), (1, self._slack))
        program.add(row.repeat(len(expression[1])), expression)

    def _penalised(self, objective: Sum) -> Sum:
        """An objective less the penalty on the slack variable."""
        weights, variables = objective
        return np.append(weights, -_SLACK_PENALTY), np.append(variables, self._slack)

    def _add_sizes(self, program: ConeProgram, ranges: SiteRanges, most_by_site: Floats) -> Ints:
        """Add a size for each site of the ranges, with its bounds, and return those variables.

        `most_by_site` is a further upper bound on the size at each site of the site list.
        """
        sizes, base_mva, usable_size = [], self._tree.base_mva, self._problem.space.usable_size
        for sites in ranges:
            count, least = sites.stop - sites.start, sites.least_size / base_mva
            size = program.variables(count)
            sizes.append(size)
            if sites.is_full and sites.least_size == sites.most_size:
                program.rows("== 0", count, (1, size), (-least, CONSTANT))
                continue
            # Unless every site has a unit, the least size bounds only the sum over the range.
            program.rows(">= 0", count, (1, size), (-least * sites.is_full, CONSTANT))
            if least > 0 and not sites.is_full:
                total = program.rows(">= 0", 1, (-least * sites.units, CONSTANT))
                program.add(total.repeat(count), (1, size))
            # `usable_size` is the most that fits under the cap, or without a cap the largest size
            # that the heuristic searches try. A bound that high is left out: the cap implies it,
            # and without a cap the proof must cover larger sizes too.
            most = most_by_site[sites.start : sites.stop]
            most = most.clip(max=sites.most_size) if sites.most_size < usable_size else most
            if most.min() < usable_size:
                # A size divided by its upper bound is the relaxed binary "this site has a unit".
                # Each of these is at most 1, and their sum is at most the number of units.
                per_size = 1 / np.maximum(most / base_mva, _LEAST_SIZE_BOUND)
                total = program.rows(">= 0", 1, (sites.units, CONSTANT))
                program.add(total.repeat(count), (-per_size, size))
                if sites.units > 1:
                    program.rows(">= 0", count, (-per_size, size), (1, CONSTANT))
        return np.concatenate(sizes)

    def _add_reactive_power(self, program: ConeProgram, size: Ints) -> tuple[float, Ints]:
        """Add each site's Q within the range of the power factor, and count its MVA in the total.

        Returns Q as a factor and the variables that it multiplies. At a fixed power factor those
        are the sizes themselves.
        """
        kind, count = self._problem.space.kind, len(size)
        least_ratio, most_ratio = kind.ratios
        mva_row = self._total_rows[1:]
        if not kind.has_free_ratio:
            program.add(mva_row.repeat(count), (-kind.apparent(least_ratio), size))
            return least_ratio, size
        reactive, apparent = program.variables(count), program.variables(count)
        program.rows(">= 0", count, (1, reactive), (-least_ratio, size))
        program.rows(">= 0", count, (-1, reactive), (most_ratio, size))
        program.norms(count, [(1, apparent)], [(1, size)], [(1, reactive)])
        program.add(mva_row.repeat(count), (-1, apparent))
        return 1.0, reactive
