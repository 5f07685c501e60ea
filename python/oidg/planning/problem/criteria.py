"""What the searches know of a limit or an objective: the least of some smooth functions of a plan.

Higher is better. A condition holds where its least function is not negative.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from oidg.analysis.limit_table import LimitTable
from oidg.model.values import Floats, Ints
from oidg.solvers.interface import BatchRows, Linearised, PlanRows, Solver, Verdicts

#: Only the tightest limits are watched at first, and any that a sizing then breaks are added.
_WATCHED_AT_ONCE = 6
_WATCHED_MARGIN = 0.02


class Trial:
    """A batch of plans, which is solved once for all criteria."""

    def __init__(self, plans: BatchRows, threads: int) -> None:
        self.plans, self.threads = plans, threads
        self._verdicts: dict[LimitTable, Verdicts] = {}
        self._noses: dict[Solver, Floats] = {}

    def noses(self, solver: Solver) -> Floats:
        """λmax of each plan."""
        if solver not in self._noses:
            self._noses[solver] = solver.noses(self.plans, self.threads)
        return self._noses[solver]

    def verdicts(self, table: LimitTable) -> Verdicts:
        """The power flows, against these limits."""
        if table not in self._verdicts:
            self._verdicts[table] = table.solver.verdicts(self.plans, table.bounds, self.threads)
        return self._verdicts[table]


class Criterion(ABC):
    """The least of `count` smooth pieces."""

    count = 1

    @abstractmethod
    def least(self, trial: Trial) -> Floats:
        """By plan; NaN without a solution."""

    @abstractmethod
    def pieces(self, plan: PlanRows, watched: Ints) -> Linearised | None:
        """All pieces, with the gradients of some, in rising order. None without a solution."""

    def worth_watching(self, values: Floats) -> Ints:
        """The pieces that a sizing should follow from a plan with these values."""
        return np.arange(self.count)


class WithinLimits(Criterion):
    """The margins to the voltage and thermal limits."""

    def __init__(self, table: LimitTable) -> None:
        self._table, self.count = table, len(table.bound)

    def least(self, trial: Trial) -> Floats:
        return -trial.verdicts(self._table).breach

    def pieces(self, plan: PlanRows, watched: Ints) -> Linearised | None:
        return self._table.margins(plan, 1.0, watched)

    def worth_watching(self, values: Floats) -> Ints:
        below = max(values.min(), 0) + _WATCHED_MARGIN
        return self._table.tightest(values, below)[:_WATCHED_AT_ONCE]


class Scaled(Criterion):
    """Another criterion divided by `scale`, less `offset`."""

    def __init__(self, inner: Criterion, scale: float, offset: float = 0.0) -> None:
        self._inner, self._scale, self._offset, self.count = inner, scale, offset, inner.count

    def least(self, trial: Trial) -> Floats:
        return self._inner.least(trial) / self._scale - self._offset

    def pieces(self, plan: PlanRows, watched: Ints) -> Linearised | None:
        found = self._inner.pieces(plan, watched)
        return found and Linearised(
            found.values / self._scale - self._offset, found.gradients / self._scale
        )

    def worth_watching(self, values: Floats) -> Ints:
        return self._inner.worth_watching((values + self._offset) * self._scale)


class _AllOf(Criterion):
    def __init__(self, parts: Sequence[Criterion]) -> None:
        starts = np.cumsum([0, *(part.count for part in parts)]).tolist()
        self._parts, self.count = list(zip(parts, starts, starts[1:], strict=False)), starts[-1]

    def least(self, trial: Trial) -> Floats:
        return np.asarray(np.min([part.least(trial) for part, _, _ in self._parts], axis=0))

    def pieces(self, plan: PlanRows, watched: Ints) -> Linearised | None:
        found = []
        for part, start, stop in self._parts:
            own = part.pieces(plan, watched[slice(*watched.searchsorted((start, stop)))] - start)
            if own is None:
                return None
            found.append(own)
        return Linearised(*map(np.concatenate, zip(*found, strict=True)))

    def worth_watching(self, values: Floats) -> Ints:
        return np.concatenate(
            [start + part.worth_watching(values[start:stop]) for part, start, stop in self._parts]
        )


def all_of(parts: Sequence[Criterion]) -> Criterion:
    """The pieces of several criteria, one after another."""
    return parts[0] if len(parts) == 1 else _AllOf(parts)
