"""A best-first branch and bound over all plans. It can stop at any time with a valid bound.

The objective is scaled to be near 1 and is maximised, so every bound here is an upper bound. The
*incumbent* is the best plan so far. A *node* holds a *region*, which is a set of plans, and a bound
on them from their convex relaxation. Each iteration takes the open node with the highest bound:

- If it has only its parent's bound, its own relaxation is solved.
- Otherwise it is split into children. Before that, a relaxed solution that is nearly a real plan
  is rounded and sized, and becomes the incumbent if it is better.

A node is *closed* once its bound is within the optimality gap of the incumbent, or if it cannot be
split. The *global bound* is the highest bound of all nodes, open and closed. Some iterations go to
bound tightening at the root instead.

Most splits decide where the units stand. But the relaxation may evade a limit through currents that
are too large to be real. Once it has done so, it gains *envelopes*, which bound each current by
the range of the total DG below its branch. From then on those ranges are split too (*spatial
branching*), and a region's `total_bounds` record such splits.
"""

import heapq
import itertools
import math
import time
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from oidg.model.progress import Progress, ProgressCallback
from oidg.planning.certificate.branching import branch
from oidg.planning.certificate.regions import Region, SiteRange, TotalBounds, admits
from oidg.planning.certificate.relaxation import Relaxation, RelaxedSolution
from oidg.planning.certificate.tightening import bound_tightening
from oidg.planning.polish.refine import finished
from oidg.planning.polish.sizing import Sized, Sizer
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.scorer import Scorer
from oidg.planning.results import OPTIMAL_GAP, PROVEN_INFEASIBLE, Certificate

#: A node within this relative gap of the incumbent is pruned: just inside `OPTIMAL_GAP`.
_PRUNING_GAP = 0.9 * OPTIMAL_GAP
#: Sizes below this share of a typical plan's total are the solver's noise.
_SIZE_NOISE = 1e-6
#: A relaxed solution is rounded to a plan if at most this share of its size is misplaced, which
#: means that it lies on more sites than there are units.
_NEARLY_A_PLAN = 0.02
#: Two rounded plans on the same sites are both tried if their sizes differ on a grid with this
#: spacing, as a share of a typical plan's total.
_SIZE_GRID = 0.25
#: The accuracy of a bound. If a real plan beats its region's bound by more, the solve went wrong.
_BOUND_TOLERANCE = 1e-7
#: Bound tightening keeps plans up to this far below the incumbent, so as not to cut that off.
_CUTOFF_MARGIN = 10 * _BOUND_TOLERANCE
#: A gap is relative to the incumbent's value, but to no less than this share of the objective
#: without DG.
_NEGLIGIBLE_VALUE = 1e-3
#: While there is no global bound, the search gives up after this many nodes without a bound.
_MOST_UNBOUNDED_NODES = 20
#: Once a closed node has the highest bound, the global bound cannot fall any more. The search then
#: only looks for better plans, for this many iterations.
_MOST_STALLED_ITERATIONS = 150
#: The solver gets at least this much time, even after the deadline.
_LEAST_TIME_S = 1e-3


class _Node(NamedTuple):
    """A node, ordered for a min-heap: the highest bound first, and the newest among equals."""

    minus_bound: float
    minus_serial: int
    region: Region
    #: The solution of the region's relaxation, or None while the node has only its parent's bound.
    relaxed: RelaxedSolution | None


def certify_plan(
    scorer: Scorer,
    plan: Plan,
    deadline: float,
    progress: ProgressCallback,
    resized: Callable[[Plan], Plan | None],
) -> tuple[Plan, Certificate]:
    """Return the best plan found, starting from `plan`, and a certificate that bounds all plans.

    The search ends early at `deadline`, which is a value of `time.monotonic()`, or on Ctrl-C.

    `resized` checks a plan at all time steps. If further steps bind, it adds them to `scorer` and
    returns the plan sized again for them. Otherwise it returns None.
    """
    search = _BranchAndBound(scorer, plan, deadline, resized)
    stopped: Literal["time_limit", "interrupt"] | None = None
    started = time.monotonic()
    try:
        while not search.is_finished():
            if time.monotonic() >= search.deadline:
                stopped = "time_limit"
                break
            search.iterate()
            # How long a proof will take cannot be known, so this is the share of its time limit.
            used = min((time.monotonic() - started) / (deadline - started), 1.0)
            progress(Progress("Certifying", used, search.describe()))
    except KeyboardInterrupt:
        stopped = "interrupt"
    return search.incumbent.plan, search.certificate(stopped)


class _BranchAndBound:
    """The state of the search. The incumbent may be infeasible, and then it prunes nothing."""

    def __init__(
        self, scorer: Scorer, plan: Plan, deadline: float, resized: Callable[[Plan], Plan | None]
    ) -> None:
        self._sizer, self._resized = Sizer(scorer), resized
        self.incumbent, self.deadline = self._sizer.assess(plan), deadline
        self._problem, space = scorer.problem, scorer.problem.space
        self._size_noise = _SIZE_NOISE * space.typical_mva
        self._serials = itertools.count()
        #: A key for each rounded plan that has been tried, made of its sites and rough sizes.
        self._tried: set[tuple[float, ...]] = set()
        self._unbounded_nodes = self._stalled_iterations = 0
        #: For the row of each site's bus, its position in the list of sites.
        self._position_of = {bus: position for position, bus in enumerate(space.sites.tolist())}
        all_sites = SiteRange(0, len(space.sites), space.n_dg, space.sizes.least, space.sizes.most)
        self._root = Region((all_sites,))
        self._build_relaxation()
        self._open = [_Node(-math.inf, 0, self._root, None)]
        #: The highest bound of the closed nodes.
        self._closed_bound = -math.inf
        #: The best bound known to hold for all plans. It is set only at the end of an iteration, so
        #: that it is still valid if an interrupt comes while a node is off the heap.
        self._global_bound = math.inf

    def _build_relaxation(self) -> None:
        """Start a new relaxation, and its bound tightening, for the time steps that now bind."""
        self._relaxation = Relaxation(self._problem, self._sizer.binding)
        has_free_ratio = self._problem.space.kind.has_free_ratio
        self._tightening = bound_tightening(
            self._relaxation, self._root, has_free_ratio, self._maximise_total
        )

    def _maximise_total(self, bounds: TotalBounds, sign: int) -> RelaxedSolution:
        """One solve of the bound tightening, with the present incumbent as its cutoff."""
        cutoff = -math.inf if self.incumbent.violation else self.incumbent.value - _CUTOFF_MARGIN
        return self._relaxation.maximise_total(
            self._root, bounds, sign, cutoff, self._time_left_s()
        )

    def _highest_open_bound(self) -> float:
        return -self._open[0].minus_bound if self._open else -math.inf

    def _time_left_s(self) -> float:
        return max(self.deadline - time.monotonic(), _LEAST_TIME_S)

    def _prune_at(self) -> float:
        """The bound at or below which a node is pruned."""
        if self.incumbent.violation:
            return -math.inf
        return self.incumbent.value + _PRUNING_GAP * self._gap_base()

    def is_finished(self) -> bool:
        """Whether no open node is worth more work, or the search has given up."""
        if self._unbounded_nodes > _MOST_UNBOUNDED_NODES and self._global_bound == math.inf:
            return True
        if self._stalled_iterations > _MOST_STALLED_ITERATIONS:
            return True
        return min(self._global_bound, self._highest_open_bound()) <= self._prune_at()

    def iterate(self) -> None:
        """Advance the bound tightening if it is due. Otherwise solve or split the best node."""
        if (turn := next(self._tightening)) == "pass_done":
            self._global_bound = min(self._global_bound, self._checked_solution(self._root).bound)
        if turn != "idle":
            return
        node = heapq.heappop(self._open)
        self._stalled_iterations += -node.minus_bound <= self._closed_bound
        if node.relaxed is None:
            self._solve(node.region, -node.minus_bound)
        else:
            self._split(node.region, -node.minus_bound, node.relaxed)
        highest = max(self._closed_bound, self._highest_open_bound())
        self._global_bound = min(self._global_bound, highest)

    def _add_node(self, region: Region, bound: float, relaxed: RelaxedSolution | None) -> None:
        """Put a node on the heap, or close it if its bound is low enough."""
        if bound > self._prune_at():
            heapq.heappush(self._open, _Node(-bound, -next(self._serials), region, relaxed))
        else:
            self._closed_bound = max(self._closed_bound, bound)

    def _checked_solution(self, region: Region) -> RelaxedSolution:
        """Solve a region's relaxation, and discard the result if the incumbent contradicts it."""
        relaxed = self._relaxation.bound(region, self._prune_at(), self._time_left_s())
        is_below_incumbent = relaxed.bound < self.incumbent.value - _BOUND_TOLERANCE
        if is_below_incumbent and self._contains_incumbent(region):
            return RelaxedSolution(math.inf, total_ranges=relaxed.total_ranges)
        return relaxed

    def _contains_incumbent(self, region: Region) -> bool:
        """Whether the incumbent is feasible, and is a point of the region's relaxation."""
        buses, sizes, ratios = self.incumbent.plan
        by_site = np.zeros((2, len(self._position_of)))
        by_site[:, [self._position_of[bus] for bus in buses.tolist()]] = sizes, ratios
        return not self.incumbent.violation and admits(
            region, Plan(self._problem.space.sites, *by_site), 0.0
        )

    def _solve(self, region: Region, parent_bound: float) -> None:
        """Solve the relaxation of a node, and put the node back with its own bound."""
        relaxed = self._checked_solution(region)
        # A solve that failed proves nothing, and then the node keeps its parent's bound.
        bound = min(parent_bound, relaxed.bound)
        if self._problem.objective.sign < 0 and bound < math.inf:
            bound = min(bound, 0.0)  # a quantity that is minimised, such as a loss, is not negative
        self._unbounded_nodes += bound == math.inf
        self._add_node(region, bound, relaxed)

    def _split(self, region: Region, bound: float, relaxed: RelaxedSolution) -> None:
        """Replace a solved node by its children, or close it if it has none."""
        self._try_rounding(region, relaxed)
        excess = max(bound - self._prune_at(), _BOUND_TOLERANCE)
        children = branch(region, relaxed, excess, self._problem, self._relaxation.subtrees)
        had_envelopes = relaxed.total_ranges is not None
        if not children and not had_envelopes and self._relaxation.has_envelopes:
            self._add_node(region, bound, None)  # to be solved again, now with envelopes
        elif not children:
            self._closed_bound = max(self._closed_bound, bound)
        # A child that admits its parent's solution need not be solved. That does not hold with
        # envelopes, which are tighter in the child and may cut the solution off.
        plan = None if had_envelopes else relaxed.plan
        for child in children:
            is_solved = plan is not None and admits(child, plan, self._size_noise)
            self._add_node(child, bound, relaxed if is_solved else None)

    def _try_rounding(self, region: Region, relaxed: RelaxedSolution) -> None:
        """The primal heuristic: round a relaxed solution to a plan, and size that plan locally.

        The units go to the sites with the largest relaxed sizes. A plan that then beats the
        incumbent replaces it.
        """
        if relaxed.plan is None:
            return
        space, relaxed_sizes = self._problem.space, relaxed.plan.sizes
        misplaced = sum(sites.misplaced(relaxed_sizes) for sites in region.site_ranges)
        if misplaced > _NEARLY_A_PLAN * relaxed_sizes.sum():
            return
        positions = np.sort(
            np.concatenate([sites.largest(relaxed_sizes) for sites in region.site_ranges])
        )
        sizes = space.sizes.nearest(relaxed_sizes[positions])
        has_increments = space.sizes.increment is not None
        # Continuous sizes are optimised anyway, so one try for each set of sites is enough. But
        # where spatial branching was needed, the same sites may have several local optima.
        rough = np.zeros_like(sizes)
        if region.total_bounds:
            rough = np.round(sizes / (_SIZE_GRID * space.typical_mva))
        key = (*positions.tolist(), *(sizes if has_increments else rough).tolist())
        if key in self._tried or (has_increments and not space.has_room_for(sizes)):
            return
        self._tried.add(key)
        plan = Plan(space.sites[positions], sizes, relaxed.plan.ratios[positions])
        sized = self._sizer.size(plan, (sizes, sizes) if has_increments else None)
        if sized.beats(self.incumbent):
            trimmed = finished(self._sizer, sized)
            self._update_incumbent(sized if self.incumbent.beats(trimmed) else trimmed)

    def _update_incumbent(self, sized: Sized) -> None:
        """Make a plan the incumbent, unless it is worse once it has been checked at all time steps.

        If that check finds further binding steps, the relaxation is built again with them.
        """
        if (plan := self._resized(sized.plan)) is not None:
            self._sizer = Sizer(self._sizer.scorer)
            solves = self._relaxation.solves
            self._build_relaxation()
            self._relaxation.solves = solves
            sized = self._sizer.assess(plan)
        self.incumbent = self.incumbent if self.incumbent.beats(sized) else sized

    def _gap_base(self) -> float:
        """The value that a gap is relative to."""
        return max(abs(self.incumbent.value), _NEGLIGIBLE_VALUE)

    def _gap(self) -> float | None:
        """The relative gap, or None without a feasible incumbent or without a bound."""
        if self.incumbent.violation or self._global_bound == math.inf:
            return None
        excess = max(self._global_bound - self.incumbent.value, 0.0)
        return excess / self._gap_base()

    def describe(self) -> str:
        """The text for the progress display."""
        gap = self._gap()
        return f"{self._relaxation.solves} relaxations" + (
            "" if gap is None else f", gap {gap:.3%}"
        )

    def certificate(self, stopped: Literal["time_limit", "interrupt"] | None) -> Certificate:
        """What has been proven so far. `stopped` says why the search ended early, if it did."""
        gap = self._gap()
        value = (
            self._global_bound
            if self.incumbent.violation
            else max(self._global_bound, self.incumbent.value)
        )
        bound = self._problem.objective_of(value) if math.isfinite(value) else None
        why = {
            "time_limit": "the time limit was reached",
            "interrupt": "the search was interrupted",
            None: "the convex relaxation is not exact here"
            if self._sizer.binding.objective.covers_all_steps
            else "the bound comes from averages of the profile's steps, which understate the loss",
        }[stopped]
        status: Literal["optimal", "gap", "infeasible"] = "gap"
        if value == -math.inf:
            status, message = PROVEN_INFEASIBLE.status, PROVEN_INFEASIBLE.message
        elif bound is None:
            cause = why if stopped else "the convex relaxation gave none for this feeder"
            message = f"No bound is claimed: {cause}."
        elif gap is None:
            message = f"No feasible plan was found, and none is ruled out: {why}."
        elif gap <= OPTIMAL_GAP:
            status, message = "optimal", f"Proven optimal, to a relative gap of {gap:.1e}."
        else:
            message = f"A gap of {100 * gap:.3g} % to the bound on all plans stays open: {why}."
        return Certificate(
            status=status,
            bound=bound,
            gap=gap,
            message=message,
            relaxations=self._relaxation.solves,
            stopped=stopped,
        )
