"""Finds the first violation along a *ramp*, on which one quantity grows from a point that is safe.

That quantity may be a unit's size or the load. Without controls the readings are smooth along a
ramp, and bisection finds where a limit is reached. With controls they are a sawtooth: they drift,
and jump back whenever a tap or a capacitor moves. A limit can then be violated at the tip of a
tooth and hold again just after it, so that any fixed set of samples can miss it.

The solver therefore tells by which *route* the controls settled, which stands for all of their
moves in order. A *stretch* is the part of a ramp between two neighbouring samples:

- If both ends keep the limits and have the same route, no control passes a threshold in between.
  The readings are smooth there, and the stretch is safe. The exception is a hump, as when a voltage
  that rises with a unit falls again under a much larger one. If three samples show one, its top
  is sampled too.
- If both ends keep the limits but their routes differ, the stretch is halved. So the samples close
  in on each jump from both sides, which is where the tips of the teeth are.
- If its far end violates a limit, the stretch is narrowed, by secants where it is smooth. All
  that lies beyond is dropped.

Where that would take too long, a caller can allow a short cut. A stretch then also counts as safe
if the margins at both ends are more than a voltage can drift along it. That still finds the tips of
the teeth, but it can miss a control that jumps out and back within one stretch.

Many ramps are scanned together, so that each iteration is one batch of power flows. Several ramps
may have one *owner*, as the time steps of one site do. The first violation on any of them is then
the owner's.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Bools, Floats, Ints
from oidg.solvers.interface import FlowResults, Solver

#: A solver counts as slow if its `Solver.effort` is above this.
_SLOW_SOLVER_EFFORT = 2000
#: The most ramps × nodes that are scanned only for the teeth of a sawtooth. The time steps of one
#: owner are kept between the other two numbers.
_SCAN_WORK, _LEAST_STEPS, _MOST_STEPS = 100_000, 4, 100
#: About the most that one tap step changes a voltage.
_TAP_STEP_PU = 0.007
#: A jump is located only to this share where it would take more than two tap steps to violate a
#: limit. Controls seldom move that far and back within so short a stretch.
_RESOLUTION_IF_FAR = 5e-3
#: With the short cut, a voltage is taken to drift at most this many pu up to the first violation.
_MOST_DRIFT_PU = 0.3
#: A stretch with a jump may then be as wide as 1/16 of the distance to the first violation. It may
#: be only 1/40 if its margin is so small that one tap step could use it up.
_WIDEST_SHARES = 1 / 16, 1 / 40
#: The error of a secant is taken as at most this times width²/position.
_SECANT_ERROR = 0.3
#: While a batch would have no more than this many flows, each stretch is cut into more than two
#: parts. That fills the SIMD lanes, which cost the same whether they are used or not.
LANES = 8


class Resolution(NamedTuple):
    """How narrow a stretch gets, as a share of max(position of the first violation, 1)."""

    #: For the stretch in which the first violation lies.
    of_violation: float
    #: For a stretch in which the controls jump. A violation that is narrower can be missed.
    of_jump: float
    #: For a stretch that ends without a solution, if that needs less than `of_violation`.
    of_collapse: float = 0.0

    @classmethod
    def for_solver(cls, solver: Solver, of_violation: float, if_slow: float) -> "Resolution":
        """The resolution that a solver can afford. `if_slow` is `of_violation` for a slow one."""
        return cls(if_slow, 1e-3) if is_slow(solver) else cls(of_violation, 1e-5)

    @classmethod
    def rough(cls) -> "Resolution":
        """Enough to rank the many plans of a search, which scans its best ones again."""
        return cls(1e-4, 2e-2)


def is_slow(solver: Solver) -> bool:
    """Whether a power flow takes so long that further digits would take minutes."""
    return solver.effort > _SLOW_SOLVER_EFFORT


def scannable_steps(solver: Solver, owners: int = 1, work: int = _SCAN_WORK) -> int:
    """How many time steps can be scanned for each owner, with so many ramps × nodes of `work`."""
    affordable = work // (owners * max(solver.effort, 1))
    return min(max(affordable, _LEAST_STEPS), _MOST_STEPS)


class Samples(NamedTuple):
    """What the power flows at some points of the ramps show."""

    #: 0 if all limits hold. Any other number is the caller's code for what is violated.
    cause: Ints
    #: As `Extremes.control_route`.
    route: Floats
    #: The least margin to any limit, which is not positive if one is violated.
    margin: Floats

    @classmethod
    def of(cls, flows: FlowResults) -> "Samples":
        """The samples of a batch. The cause is 1 for any violation, and without a solution."""
        fails = ~(flows.violation <= LIMIT_TOLERANCE)
        route = np.nan_to_num(flows.control_route + np.zeros(len(fails)))
        return cls(fails.astype(np.int64), route, -flows.violation)


#: Takes the number of a ramp and a position on it for each power flow, and solves them.
Sampler: TypeAlias = Callable[[Ints, Floats], Samples]


_POSITION, _CAUSE, _ROUTE, _MARGIN = _FIELDS = range(4)


class _Stretches(NamedTuple):
    """The stretches that are not known to be safe. The limits hold at the near end of each."""

    ramp: Ints
    #: By (stretch, near or far end, field): the position, and then the fields of `Samples`.
    ends: Floats

    def rows(self, chosen: Bools) -> "_Stretches":
        return _Stretches(self.ramp[chosen], self.ends[chosen])

    @property
    def near(self) -> Floats:
        return self.ends[:, 0, _POSITION]

    @property
    def width(self) -> Floats:
        return self.ends[:, 1, _POSITION] - self.near

    @property
    def fails(self) -> Bools:
        return np.asarray(self.ends[:, 1, _CAUSE] != 0)

    @property
    def has_smooth_root(self) -> Bools:
        """Whether the margin falls through zero without a jump, so that a secant can find where."""
        (near, far), routes = self.ends[:, :, _MARGIN].T, self.ends[:, :, _ROUTE]
        is_falling = (near > 2 * LIMIT_TOLERANCE) & (near < np.inf) & (far < 0) & (far > -np.inf)
        return np.asarray(self.fails & is_falling & (routes[:, 0] == routes[:, 1]))


def _around_root(stretches: _Stretches, allowed: Floats) -> Floats:
    """For each stretch, two shares of its width: just before and just after the secant's root."""
    (near, far), width = stretches.ends[:, :, _MARGIN].T, stretches.width
    error = np.maximum(_SECANT_ERROR * width / (stretches.near + width), 0.45 * allowed / width)
    root = (near / (near - far)).clip(1.01 * error, 1 - 1.01 * error)
    return np.column_stack([root - error, root + error])


class RampScan:
    """The scan of some ramps, each of which starts at 0. Call `advance`, and then `narrow`.

    By owner, `fails_at` is the first position that was found to violate a limit, or inf. `ramp` and
    `cause` tell on which ramp, and what it violates. `holds_to` is the position just before it.
    """

    def __init__(
        self,
        sample: Sampler,
        owners: Ints,
        start_routes: Floats,
        resolution: Resolution,
        drifts_pu: Floats | None = None,
    ) -> None:
        """The arrays are by ramp, and owners are numbered from 0.

        `drifts_pu` allows the short cut. It is the most that a voltage changes for one unit of
        position, with the controls held.
        """
        self._sample, self._owners = sample, owners
        self._resolution, self._drifts_pu = resolution, drifts_pu
        count = int(owners.max(initial=-1)) + 1
        self.fails_at = np.full(count, np.inf)
        self.ramp, self.cause = np.zeros((2, count), dtype=np.int64)
        #: By ramp, its farthest sample. The start's margin is not known, and is not counted.
        self._front = np.zeros((len(owners), len(_FIELDS)))
        self._front[:, _ROUTE], self._front[:, _MARGIN] = start_routes, np.inf
        self._behind_front = self._front.copy()
        self._open = _Stretches(owners[:0], np.zeros((0, 2, len(_FIELDS))))

    @property
    def holds_to(self) -> Floats:
        """By owner, the position up to which the limits hold, or inf if none was violated."""
        holds_to, failing = np.full(len(self.fails_at), np.inf), self._open.rows(self._open.fails)
        np.minimum.at(holds_to, self._owners[failing.ramp], failing.near)
        return holds_to

    def advance(self, ramps: Ints, positions: Floats) -> None:
        """Sample these ramps further out. `positions` has a row of rising positions for each."""
        known = self._behind_front[ramps, None], self._front[ramps, None]
        points = np.hstack([*known, self._solve(ramps, positions)])
        self._add(ramps, points[:, 1:])
        self._behind_front[ramps], self._front[ramps] = points[:, -2], points[:, -1]
        self._sample_humps(ramps, points)

    def _sample_humps(self, ramps: Ints, points: Floats) -> None:
        """Where a point has less margin than both neighbours, sample their parabola's vertex."""
        margins = points[:, :, _MARGIN]
        with np.errstate(invalid="ignore"):  # a margin is inf at the start, and NaN if unsolved
            rises = np.diff(margins)
        is_smooth = (np.diff(points[:, :, _ROUTE]) == 0) & np.isfinite(rises)
        is_top = (rises[:, :-1] < -LIMIT_TOLERANCE) & (rises[:, 1:] > 0) & (margins[:, 1:-1] > 0)
        row, first = np.nonzero(is_top & is_smooth[:, :-1] & is_smooth[:, 1:])
        if not row.size:
            return
        a, b, c = (points[row, first + k, _POSITION] for k in range(3))
        falling, rising = rises[row, first] / (b - a), rises[row, first + 1] / (c - b)
        vertex = (a + b) / 2 + (c - a) / 2 * falling / (falling - rising)
        before, after = (points[row, first + (vertex > b) + k, None] for k in range(2))
        self._add(ramps[row], np.hstack([before, self._solve(ramps[row], vertex[:, None]), after]))

    def narrow(self) -> None:
        """Cut the stretches that are not known to be safe, until all are narrow enough."""
        for iteration in itertools.count():
            # A narrow stretch is kept, since an earlier violation may yet ask for a finer one.
            allowed = self._allowed_widths(self._open)
            if not (is_wide := self._open.width > allowed).any():
                return
            wide, self._open = self._open.rows(is_wide), self._open.rows(~is_wide)
            parts = 2
            while len(wide.ramp) * (2 * parts - 1) <= LANES:
                parts *= 2
            # A secant can stall at a kink, so every third iteration bisects.
            by_secant = wide.has_smooth_root & (parts == 2) & (iteration % 3 != 2)
            smooth, rest = wide.rows(by_secant), wide.rows(~by_secant)
            evenly = np.tile(np.arange(1, parts) / parts, (len(rest.ramp), 1))
            self._cut((smooth, _around_root(smooth, allowed[is_wide][by_secant])), (rest, evenly))

    def _cut(self, *groups: tuple[_Stretches, Floats]) -> None:
        """Cut groups of stretches, each stretch at its own row of shares of its width."""
        ramps = [np.repeat(each.ramp, shares.shape[1]) for each, shares in groups]
        inner = [
            (each.near[:, None] + each.width[:, None] * shares).ravel() for each, shares in groups
        ]
        solved = self._solve(np.concatenate(ramps), np.concatenate(inner)[:, None])
        starts = np.cumsum([len(each) for each in ramps])[:-1]
        for (each, shares), points in zip(groups, np.split(solved, starts), strict=True):
            points = points.reshape(*shares.shape, len(_FIELDS))
            self._add(each.ramp, np.hstack([each.ends[:, :1], points, each.ends[:, 1:]]))

    def _allowed_widths(self, stretches: _Stretches) -> Floats:
        end = np.minimum(self.fails_at[self._owners], self._front[:, _POSITION])[stretches.ramp]
        of_violation, of_jump = (share * np.maximum(end, 1) for share in self._resolution[:2])
        has_collapsed = stretches.ends[:, 1, _MARGIN] == -np.inf
        of_violation = np.maximum(of_violation, has_collapsed * self._resolution.of_collapse * end)
        margin = stretches.ends[:, :, _MARGIN].min(axis=1)
        if_far = np.maximum(of_jump, _RESOLUTION_IF_FAR * end)
        of_jump = np.where(margin > 2 * _TAP_STEP_PU, if_far, of_jump)
        if self._drifts_pu is not None:
            width_per_pu = np.maximum(1 / self._drifts_pu[stretches.ramp], end / _MOST_DRIFT_PU)
            widest = np.where(margin > _TAP_STEP_PU, *_WIDEST_SHARES) * end
            of_jump = np.maximum(of_jump, np.minimum(margin * width_per_pu, widest))
        return np.asarray(np.where(stretches.fails, of_violation, of_jump))

    def _solve(self, ramps: Ints, positions: Floats) -> Floats:
        """Solve a row of positions for each ramp, and note each owner's first violation.

        The result is by (ramp, position, field).
        """
        ramp, position = np.repeat(ramps, positions.shape[1]), positions.ravel()
        samples, owner = self._sample(ramp, position), self._owners[ramp]
        earlier = np.flatnonzero((samples.cause != 0) & (position < self.fails_at[owner]))
        # The last assignment to an index wins, so the nearest positions go last.
        earlier = earlier[np.argsort(position[earlier], kind="stable")[::-1]]
        self.fails_at[owner[earlier]] = position[earlier]
        self.ramp[owner[earlier]], self.cause[owner[earlier]] = (
            ramp[earlier],
            samples.cause[earlier],
        )
        return np.asarray(np.column_stack([position, *samples]).reshape(*positions.shape, -1))

    def _add(self, ramps: Ints, points: Floats) -> None:
        """Add the stretches between the `points` of each ramp, and drop all that need no work."""
        ends = np.stack([points[:, :-1], points[:, 1:]], axis=2).reshape(-1, 2, len(_FIELDS))
        new = _Stretches(np.repeat(ramps, points.shape[1] - 1), ends)
        new = new.rows(new.fails | (ends[:, 0, _ROUTE] != ends[:, 1, _ROUTE]))
        every = _Stretches._make(map(np.concatenate, zip(self._open, new, strict=True)))
        self._open = every.rows(every.near < self.fails_at[self._owners[every.ramp]])


def first_violations(
    sample: Sampler, grid: Floats, count: int, resolution: Resolution
) -> tuple[Floats, Floats]:
    """Scan `count` separate ramps along one `grid` of positions, which may rise or fall.

    The limits must hold at its start. The result holds, by ramp, the last position that keeps the
    limits and the first that does not. Both are NaN if the limits hold to the end of the grid.
    """
    start, sign, ramps = grid[0], np.sign(grid[-1] - grid[0]), np.arange(count)

    def at_distance(ramp: Ints, distance: Floats) -> Samples:
        return sample(ramp, start + sign * distance)

    scan = RampScan(at_distance, ramps, at_distance(ramps, np.zeros(count)).route, resolution)
    at_once = max(LANES // count, 1)
    for first in range(1, len(grid), at_once):
        if (ramps := ramps[np.isinf(scan.fails_at[ramps])]).size:
            scan.advance(
                ramps, np.tile(abs(grid[first : first + at_once] - start), (len(ramps), 1))
            )
    scan.narrow()
    within, beyond = (
        start + sign * np.where(np.isinf(distance), np.nan, distance)
        for distance in (scan.holds_to, scan.fails_at)
    )
    return within, beyond
