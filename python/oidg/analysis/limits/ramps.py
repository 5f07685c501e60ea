"""Finds the first violation along a *ramp*, on which one quantity grows from a point that is safe.

That quantity may be a unit's size or the load. Without controls the readings are smooth along a
ramp, and bisection finds where a limit is reached. With controls they are a sawtooth: they drift,
and jump back whenever a tap or a capacitor moves. A limit can then be violated at the tip of a
tooth and hold again just after it, so that any fixed set of samples can miss it.

The solver therefore tells by which *route* the controls settled, which stands for all of their
moves in order. A *stretch* is the part of a ramp between two neighbouring samples:

- If both ends keep the limits and have the same route, no control passes a threshold in between.
  The readings are smooth there, and the stretch is safe.
- If both ends keep the limits but their routes differ, the stretch is halved. So the samples close
  in on each jump from both sides, which is where the tips of the teeth are.
- If its far end violates a limit, the stretch is halved too. All that lies beyond is dropped.

Many ramps are scanned together, so that each iteration is one batch of power flows. Several ramps
may have one *owner*, as the time steps of one site do. The first violation on any of them is then
the owner's.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Bools, Floats, Ints
from oidg.solvers.interface import FlowResults, Solver

#: A solver counts as slow if its `Solver.effort` is above this.
_SLOW_SOLVER_EFFORT = 2000
#: The most ramps × nodes that are scanned only for the teeth of a sawtooth. But each owner gets at
#: least this many time steps.
_SCAN_WORK, _LEAST_STEPS = 500_000, 4
#: While a batch would have no more than this many flows, each stretch is cut into more than two
#: parts. That fills the SIMD lanes, which cost the same whether they are used or not.
LANES = 8


class Resolution(NamedTuple):
    """How narrow a stretch gets: as a share of the first violation, or of 1 if that is less."""

    #: For the stretch in which the first violation lies.
    of_violation: float
    #: For a stretch in which the controls jump. A violation that is narrower can be missed.
    of_jump: float

    @classmethod
    def for_solver(cls, solver: Solver, of_violation: float, if_slow: float) -> "Resolution":
        """The resolution that a solver can afford. `if_slow` is `of_violation` for a slow one."""
        return cls(if_slow, 1e-3) if is_slow(solver) else cls(of_violation, 1e-6)


def is_slow(solver: Solver) -> bool:
    """Whether a power flow takes so long that further digits would take minutes."""
    return solver.effort > _SLOW_SOLVER_EFFORT


def scannable_steps(solver: Solver, owners: int) -> int:
    """How many time steps can be scanned for each of so many owners, in a reasonable time."""
    return max(_SCAN_WORK // (owners * max(solver.effort, 1)), _LEAST_STEPS)


class Samples(NamedTuple):
    """What the power flows at some points of the ramps show."""

    #: 0 if all limits hold. Any other number is the caller's code for what is violated.
    cause: Ints
    #: As `Extremes.control_route`.
    route: Floats

    @classmethod
    def of(cls, flows: FlowResults) -> "Samples":
        """The samples of a batch. The cause is 1 for any violation, and without a solution."""
        fails = ~(flows.violation <= LIMIT_TOLERANCE)
        return cls(fails.astype(np.int64), np.nan_to_num(flows.control_route + np.zeros(len(fails))))


#: Takes the number of a ramp and a position on it for each power flow, and solves them.
Sampler: TypeAlias = Callable[[Ints, Floats], Samples]


class _Stretches(NamedTuple):
    """The stretches that are not known to be safe. The limits hold at the near end of each."""

    ramp: Ints
    near: Floats
    far: Floats
    near_route: Floats
    far_route: Floats
    far_fails: Bools

    def rows(self, chosen: Bools) -> "_Stretches":
        return _Stretches._make(column[chosen] for column in self)

    def joined(self, other: "_Stretches") -> "_Stretches":
        return _Stretches._make(map(np.concatenate, zip(self, other, strict=True)))


class RampScan:
    """The scan of some ramps, each of which starts at 0. Call `advance`, and then `narrow`.

    By owner, `fails_at` is the first position that was found to violate a limit, or inf. `ramp` and
    `cause` tell on which ramp, and what it violates. `holds_to` is the position just before it.
    """

    def __init__(
        self, sample: Sampler, owners: Ints, start_routes: Floats, resolution: Resolution
    ) -> None:
        """`owners` and `start_routes` are by ramp. Owners are numbered from 0."""
        self._sample, self._owners, self._resolution = sample, owners, resolution
        count = int(owners.max(initial=-1)) + 1
        self.fails_at = np.full(count, np.inf)
        self.ramp, self.cause = np.zeros((2, count), dtype=np.int64)
        #: By ramp, its farthest sample and the route there.
        self._front, self._front_route = np.zeros(len(owners)), np.array(start_routes)
        self._open = _Stretches(owners[:0], *np.zeros((4, 0)), np.zeros(0, dtype=np.bool_))

    @property
    def holds_to(self) -> Floats:
        """By owner, the position up to which the limits hold, or inf if none was violated."""
        holds_to, failing = np.full(len(self.fails_at), np.inf), self._open.rows(self._open.far_fails)
        np.minimum.at(holds_to, self._owners[failing.ramp], failing.near)
        return holds_to

    def advance(self, ramps: Ints, positions: Floats) -> None:
        """Sample these ramps further out. `positions` has a row of rising positions for each."""
        cause, route = self._solve(ramps, positions)
        self._add(
            ramps,
            np.column_stack([self._front[ramps], positions]),
            np.column_stack([self._front_route[ramps], route]),
            cause != 0,
        )
        self._front[ramps], self._front_route[ramps] = positions[:, -1], route[:, -1]

    def narrow(self) -> None:
        """Cut the stretches that are not known to be safe, until all are narrow enough."""
        while True:
            stretches, (of_violation, of_jump) = self._open, self._resolution
            end = np.minimum(self.fails_at[self._owners], self._front)[stretches.ramp]
            allowed = np.where(stretches.far_fails, of_violation, of_jump) * np.maximum(end, 1)
            # A narrow stretch is kept, since an earlier violation may yet ask for a finer one.
            is_wide = stretches.far - stretches.near > allowed
            if not is_wide.any():
                return
            self._open = stretches.rows(~is_wide)
            self._cut(stretches.rows(is_wide))

    def _cut(self, wide: _Stretches) -> None:
        parts = 2
        while len(wide.ramp) * (2 * parts - 1) <= LANES:
            parts *= 2
        inner = wide.near[:, None] + np.outer(wide.far - wide.near, np.arange(1, parts) / parts)
        cause, route = self._solve(wide.ramp, inner)
        self._add(
            wide.ramp,
            np.column_stack([wide.near, inner, wide.far]),
            np.column_stack([wide.near_route, route, wide.far_route]),
            np.column_stack([cause != 0, wide.far_fails]),
        )

    def _solve(self, ramps: Ints, positions: Floats) -> Samples:
        """Solve a row of positions for each ramp, and note each owner's first violation."""
        ramp, position = np.repeat(ramps, positions.shape[1]), positions.ravel()
        cause, route = self._sample(ramp, position)
        owner = self._owners[ramp]
        earlier = np.flatnonzero((cause != 0) & (position < self.fails_at[owner]))
        # The last assignment to an index wins, so the nearest positions go last.
        earlier = earlier[np.argsort(position[earlier], kind="stable")[::-1]]
        for by_owner, found in ((self.fails_at, position), (self.ramp, ramp), (self.cause, cause)):
            by_owner[owner[earlier]] = found[earlier]
        return Samples(cause.reshape(positions.shape), route.reshape(positions.shape))

    def _add(self, ramps: Ints, ends: Floats, routes: Floats, far_fails: Bools) -> None:
        """Add the stretches between the `ends` in each row, and drop all that need no more work."""
        columns = ends[:, :-1], ends[:, 1:], routes[:, :-1], routes[:, 1:], far_fails
        new = _Stretches._make([np.repeat(ramps, far_fails.shape[1]), *map(np.ravel, columns)])
        every = self._open.joined(new.rows(new.far_fails | (new.near_route != new.far_route)))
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
            scan.advance(ramps, np.tile(abs(grid[first : first + at_once] - start), (len(ramps), 1)))
    scan.narrow()
    within, beyond = (
        start + sign * np.where(np.isinf(distance), np.nan, distance)
        for distance in (scan.holds_to, scan.fails_at)
    )
    return within, beyond
