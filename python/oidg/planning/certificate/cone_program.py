"""A second-order cone program for Clarabel, and a bound on it that does not rest on a status."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import clarabel
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from oidg.model.values import Floats, Ints

#: coefficient · variable, for each row. The variable -1 stands for the constant 1.
Term = tuple[ArrayLike, Ints | int]
CONSTANT = -1

#: The dual's residual is charged as if each variable could be this many times its solved size.
_RESIDUAL_REACH = 10.0
#: The same for a proof of infeasibility, which has no solved sizes. Variables are scaled to near 1.
_INFEASIBLE_REACH = 1e4
_TOLERANCE = 1e-10
#: A program with thin slabs would spend half of its iterations on the last digit.
_THIN_TOLERANCE = 1e-9


class Solution(NamedTuple):
    """No point of the program is above `bound`: -inf if there is none, inf if nothing is known."""

    bound: float
    x: Floats | None = None
    #: By row: how much the maximum would rise with each unit added to it.
    dual: Floats | None = None


class ConeProgram:
    """Maximise a linear function, with affine expressions that must lie in cones."""

    def __init__(self) -> None:
        self.variable_count = 0
        self._row_count = 0
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._cones: list[object] = []

    def copy(self) -> "ConeProgram":
        """A program to which more can be added without changing this one."""
        twin = ConeProgram()
        twin.variable_count, twin._row_count = self.variable_count, self._row_count
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        self._entries = [(rows, columns, values)]
        twin._entries, twin._cones = self._entries.copy(), self._cones.copy()
        return twin

    def variables(self, count: int) -> Ints:
        """The numbers of `count` new variables."""
        self.variable_count += count
        return np.arange(self.variable_count - count, self.variable_count)

    def rows(self, sense: Literal["== 0", ">= 0"], count: int, *terms: Term) -> Ints:
        """Require `count` sums of terms to be zero, or not negative. Returns the rows."""
        cone = clarabel.ZeroConeT if sense == "== 0" else clarabel.NonnegativeConeT
        self._cones += [cone(count)] if count else []
        rows = self._row_count + np.arange(count)
        self._row_count += count
        self.add(rows, *terms)
        return rows

    def norms(self, count: int, limit: Sequence[Term], *parts: Sequence[Term]) -> None:
        """Require `count` times that ‖parts‖ ≤ limit."""
        size = 1 + len(parts)
        self._cones += [clarabel.SecondOrderConeT(size)] * count
        for offset, terms in enumerate((limit, *parts)):
            self.add(self._row_count + offset + size * np.arange(count), *terms)
        self._row_count += size * count

    def add(self, rows: Ints, *terms: Term) -> None:
        """Add terms to rows that exist. A row may occur more than once."""
        for coefficient, variable in terms:
            columns, values = np.empty_like(rows), np.empty(len(rows))
            columns[:], values[:] = variable, coefficient
            self._entries.append((rows, columns, values))

    def maximise(
        self, weights: ArrayLike, variables: Ints, time_limit_s: float, *, is_thin: bool
    ) -> Solution:
        """Solve, and take the bound from the dual solution as it checks out here."""
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        is_constant = columns == CONSTANT
        constants = np.bincount(rows[is_constant], values[is_constant], self._row_count)
        kept = ~is_constant & (values != 0)
        shape = (self._row_count, self.variable_count)
        matrix = sparse.csc_matrix((-values[kept], (rows[kept], columns[kept])), shape)
        # The constant's weight lands in the last place.
        summed = np.zeros(self.variable_count + 1)
        np.add.at(summed, variables, weights)
        cost, offset = -summed[:-1], summed[-1]

        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.time_limit = False, 1, time_limit_s
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = (
            _THIN_TOLERANCE if is_thin else _TOLERANCE
        )
        # Refinement costs a third of the time, and the residual is charged to the bound anyway.
        settings.iterative_refinement_enable = False
        no_squares = sparse.csc_matrix((shape[1], shape[1]))
        solver = clarabel.DefaultSolver(no_squares, cost, matrix, constants, self._cones, settings)
        solved = solver.solve()
        status, dual = clarabel.SolverStatus, np.array(solved.z)
        # For any dual z in the cones and any feasible x: -cost·x ≤ constants·z - (Aᵀz + cost)·x.
        if solved.status in (status.Solved, status.AlmostSolved):
            x = np.array(solved.x)
            doubt = _RESIDUAL_REACH * abs(matrix.T @ dual + cost) @ np.maximum(abs(x), 1)
            bound = float(offset + constants @ dual + doubt)
            return Solution(bound, x, dual) if math.isfinite(bound) else Solution(math.inf)
        if solved.status in (status.PrimalInfeasible, status.AlmostPrimalInfeasible):
            doubt = _INFEASIBLE_REACH * abs(matrix.T @ dual).sum()
            return Solution(-math.inf if constants @ dual + doubt < 0 else math.inf)
        return Solution(math.inf)
