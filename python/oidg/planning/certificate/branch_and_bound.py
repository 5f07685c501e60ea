"""Best-first branch and bound. At any moment, what it holds is a valid bound."""

import heapq
import itertools
import math
import time
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from oidg.model.progress import Progress, ProgressCallback
from oidg.planning.certificate.branching import parts_of
from oidg.planning.certificate.regions import Group, Region, Window, admits
from oidg.planning.certificate.relaxation import Relaxation, RelaxedSolution
from oidg.planning.certificate.tightening import tightening
from oidg.planning.polish.refine import finished
from oidg.planning.polish.sizing import Sized, Sizer
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.scorer import Scorer
from oidg.planning.results import OPTIMAL_GAP, PROVEN_INFEASIBLE, Certificate

#: A region this close to the best plan is closed: just inside what counts as optimal.
_CLOSING_GAP = 0.9 * OPTIMAL_GAP
#: As a share of the cap: sizes below this are the solver's noise.
_NOISE = 1e-6
#: A relaxed solution with less than this share misplaced is tried as a plan.
_NEARLY_A_PLAN = 0.02
#: As a share of the cap: sizes this far apart are tried as different plans.
_APART = 0.25
#: By how much a real plan must beat a bound to show that the solve went wrong.
_CONTRADICTION = 1e-7
#: A gap is relative to the plan, but to no less than this share of the objective without DG.
_NEGLIGIBLE_VALUE = 1e-3
#: Give up on a bound after this many regions without one.
_MOST_UNBOUNDED_REGIONS = 20
#: Once a region that cannot be split holds the bound up, the rest is searched only for better
#: plans, and only this far.
_MOST_STEPS_ONCE_STUCK = 150


class _Node(NamedTuple):
    """Ordered for a heap: the highest bound first, and the newest among equals."""

    minus_bound: float
    minus_age: int
    region: Region
    #: The region's own solution, or None while it only has its parent's bound.
    relaxed: RelaxedSolution | None


def certify_plan(
    scorer: Scorer,
    plan: Plan,
    deadline: float,
    progress: ProgressCallback,
    resized: Callable[[Plan], Plan | None],
) -> tuple[Plan, Certificate]:
    """Bound every plan, and return the best one met. Ctrl-C ends it early, like the deadline.

    `resized` checks a plan on all steps. If they correct it, the scorer has a truer problem after.
    """
    search = _BranchAndBound(scorer, plan, deadline, resized)
    stopped: Literal["time_limit", "interrupt"] | None = None
    try:
        while not search.is_finished():
            if time.monotonic() >= search.deadline:
                stopped = "time_limit"
                break
            search.advance()
            progress(Progress("Certifying", None, search.describe()))
    except KeyboardInterrupt:
        stopped = "interrupt"
    return search.best.plan, search.certificate(stopped)


class _BranchAndBound:
    def __init__(
        self, scorer: Scorer, plan: Plan, deadline: float, resized: Callable[[Plan], Plan | None]
    ) -> None:
        self._sizer, self._resized = Sizer(scorer), resized
        self.best, self.deadline = self._sizer.assess(plan), deadline
        self._problem = problem = scorer.problem
        self._noise = _NOISE * problem.space.typical_mva
        self._ages = itertools.count()
        self._tried: set[tuple[float, ...]] = set()
        self._unbounded_regions = self._steps_since_stuck = 0
        self._place_of = {bus: place for place, bus in enumerate(problem.space.sites.tolist())}
        everything = Group(
            0,
            len(problem.space.sites),
            problem.space.n_dg,
            problem.space.sizes.least,
            problem.space.sizes.most,
        )
        self._everything = Region((everything,))
        self._relax()
        self._open = [_Node(-math.inf, 0, self._everything, None)]
        #: The highest bound of the regions that are done with.
        self._closed_bound = -math.inf
        #: The highest bound known to hold for all plans. It is set only between whole steps, so
        #: an interrupt cannot catch it while a region is off the heap.
        self._bound = math.inf

    def _relax(self) -> None:
        self._relaxation = Relaxation(self._problem, self._sizer.binding)
        self._tightening = tightening(
            self._relaxation,
            self._everything,
            self._problem.space.kind.has_free_ratio,
            self._farthest,
        )

    def _farthest(self, window: Window, sign: int) -> RelaxedSolution:
        cutoff = -math.inf if self.best.violation else self.best.value - 10 * _CONTRADICTION
        return self._relaxation.farthest(
            self._everything, window, sign, cutoff, self._time_left_s()
        )

    def _highest_open(self) -> float:
        return -self._open[0].minus_bound if self._open else -math.inf

    def _time_left_s(self) -> float:
        return max(self.deadline - time.monotonic(), 1e-3)

    def _good_enough(self) -> float:
        """No region with a bound up to this needs more work."""
        if self.best.violation:
            return -math.inf
        return self.best.value + _CLOSING_GAP * self._gap_base()

    def is_finished(self) -> bool:
        if self._unbounded_regions > _MOST_UNBOUNDED_REGIONS and self._bound == math.inf:
            return True
        if self._steps_since_stuck > _MOST_STEPS_ONCE_STUCK:
            return True
        return min(self._bound, self._highest_open()) <= self._good_enough()

    def advance(self) -> None:
        """Narrow a range for all regions, or solve or split the one with the highest bound."""
        if (turn := next(self._tightening)) == "narrowed":
            self._bound = min(self._bound, self._relaxed(self._everything).bound)
        if turn != "idle":
            return
        node = heapq.heappop(self._open)
        self._steps_since_stuck += -node.minus_bound <= self._closed_bound
        if node.relaxed is None:
            self._solve(node.region, -node.minus_bound)
        else:
            self._split(node.region, -node.minus_bound, node.relaxed)
        self._bound = min(self._bound, max(self._closed_bound, self._highest_open()))

    def _push(self, region: Region, bound: float, relaxed: RelaxedSolution | None) -> None:
        if bound > self._good_enough():
            heapq.heappush(self._open, _Node(-bound, -next(self._ages), region, relaxed))
        else:
            self._closed_bound = max(self._closed_bound, bound)

    def _relaxed(self, region: Region) -> RelaxedSolution:
        relaxed = self._relaxation.bound(region, self._good_enough(), self._time_left_s())
        if relaxed.bound < self.best.value - _CONTRADICTION and self._holds_best(region):
            return RelaxedSolution(math.inf, supplies=relaxed.supplies)
        return relaxed

    def _solve(self, region: Region, inherited: float) -> None:
        relaxed = self._relaxed(region)
        # A solve that ended in trouble proves nothing: the region keeps its parent's bound.
        bound = min(inherited, relaxed.bound)
        if self._problem.objective.sign < 0 and bound < math.inf:
            bound = min(bound, 0.0)  # nothing that is to be lowered is negative
        self._unbounded_regions += bound == math.inf
        self._push(region, bound, relaxed)

    def _holds_best(self, region: Region) -> bool:
        (buses, *own), columns = self.best.plan, np.zeros((2, len(self._place_of)))
        columns[:, [self._place_of[bus] for bus in buses.tolist()]] = own
        return not self.best.violation and admits(
            region, Plan(self._problem.space.sites, *columns), 0.0
        )

    def _split(self, region: Region, bound: float, relaxed: RelaxedSolution) -> None:
        self._try_as_plan(region, relaxed)
        excess = max(bound - self._good_enough(), _CONTRADICTION)
        parts = parts_of(region, relaxed, excess, self._problem, self._relaxation.supplies)
        if not parts and relaxed.supplies is None and self._relaxation.bounds_currents:
            self._push(region, bound, None)  # it was solved before currents were bounded
        elif not parts:
            self._closed_bound = max(self._closed_bound, bound)
        for part in parts:
            # A smaller region has narrower ranges, which may cut off what it admits.
            spread = relaxed.spread if relaxed.supplies is None else None
            is_unchanged = spread is not None and admits(part, spread, self._noise)
            self._push(part, bound, relaxed if is_unchanged else None)

    def _try_as_plan(self, region: Region, relaxed: RelaxedSolution) -> None:
        if relaxed.spread is None:
            return
        problem = self._problem
        misplaced = sum(group.misplaced(relaxed.spread.sizes) for group in region.groups)
        if misplaced > _NEARLY_A_PLAN * relaxed.spread.sizes.sum():
            return
        places = np.sort(
            np.concatenate([group.largest(relaxed.spread.sizes) for group in region.groups])
        )
        sizes = problem.space.sizes.nearest(relaxed.spread.sizes[places])
        is_stepped = problem.space.sizes.increment is not None
        # Where currents are bounded, the same buses may have several local optima.
        rough = np.round(sizes / (_APART * problem.space.typical_mva)) * bool(region.windows)
        key = (*places.tolist(), *(sizes if is_stepped else rough).tolist())
        if key in self._tried or not problem.space.has_room_for(sizes if is_stepped else sizes[:0]):
            return
        self._tried.add(key)
        plan = Plan(problem.space.sites[places], sizes, relaxed.spread.ratios[places])
        sized = self._sizer.size(plan, (sizes, sizes) if is_stepped else None)
        if sized.beats(self.best):
            lean = finished(self._sizer, sized)
            self._adopt(sized if self.best.beats(lean) else lean)

    def _adopt(self, sized: Sized) -> None:
        """Take a better plan, unless it is no better once it holds at all steps."""
        if (plan := self._resized(sized.plan)) is not None:
            self._sizer = Sizer(self._sizer.scorer)
            solves = self._relaxation.solves
            self._relax()
            self._relaxation.solves = solves
            sized = self._sizer.assess(plan)
        self.best = self.best if self.best.beats(sized) else sized

    def _gap_base(self) -> float:
        return max(abs(self.best.value), _NEGLIGIBLE_VALUE)

    def _gap(self) -> float | None:
        """Relative to the best plan."""
        if self.best.violation or self._bound == math.inf:
            return None
        excess = max(self._bound - self.best.value, 0.0)
        return excess / self._gap_base()

    def describe(self) -> str:
        gap = self._gap()
        return f"{self._relaxation.solves} relaxations" + (
            "" if gap is None else f", gap {gap:.3%}"
        )

    def certificate(self, stopped: Literal["time_limit", "interrupt"] | None) -> Certificate:
        gap = self._gap()
        value = self._bound if self.best.violation else max(self._bound, self.best.value)
        bound = self._problem.objective_of(value) if math.isfinite(value) else None
        why = {
            "time_limit": "the time limit was reached",
            "interrupt": "the search was interrupted",
            None: "the convex relaxation is not exact here"
            if self._sizer.binding.objective.covers_all_steps
            else "the bound is that of a few mean steps, which lose less than all steps",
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
