"""Builds a second-order cone program, solves it with Clarabel, and checks the bound.

Variables and rows are numbered. A *row* is an affine expression that must lie in a cone. Rows are
added many at a time, as sums of *terms*. Clarabel takes the program in the form

    minimise c·x    subject to    b − A·x in the cones.

The solver's status is not taken on trust. By weak duality, any z in the dual cones and any feasible
x satisfy

    −c·x ≤ b·z − (Aᵀz + c)·x.

So b·z is an upper bound on the maximum of −c·x if the dual residual Aᵀz + c is zero. In floating
point it is not quite zero, and the bound is raised by a generous estimate of that last term.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import clarabel
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from oidg.model.values import Floats, Ints

#: A coefficient and the variable that it multiplies. Each is one for all rows, or an array by row.
Term = tuple[ArrayLike, Ints | int]
#: In place of a variable, this stands for the constant 1.
CONSTANT = -1

#: The bound allows for the dual residual as if each variable could be this many times its solved
#: magnitude, or this many times 1 if that is more.
_RESIDUAL_SAFETY = 10.0
#: A proof of infeasibility comes with no solved values, so it must hold for variables up to this
#: magnitude. The variables are scaled to be near 1.
_LARGEST_VARIABLE = 1e4
#: The solver's tolerance on the duality gap and on feasibility.
_TOLERANCE = 1e-10
#: The same for a very narrow feasible set, where the last digit would take half of the iterations.
_NARROW_TOLERANCE = 1e-9


class ConeSolution(NamedTuple):
    """The result of a solve. `x` and `dual` are None unless the solver found an optimum."""

    #: An upper bound on the maximum: -inf if the program is infeasible, inf if nothing is known.
    bound: float
    #: The value of each variable.
    x: Floats | None = None
    #: The multiplier of each row: how much the maximum would rise per unit added to that row.
    dual: Floats | None = None


class ConeProgram:
    """A program that maximises a linear function, subject to rows that must lie in cones."""

    def __init__(self) -> None:
        self.variable_count = 0
        self._row_count = 0
        #: The coefficients, in blocks of (rows, variables, values). Repeated entries add up.
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._cones: list[object] = []

    def copy(self) -> "ConeProgram":
        """A copy, to which more can be added without changing this program."""
        twin = ConeProgram()
        twin.variable_count, twin._row_count = self.variable_count, self._row_count
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        self._entries = [(rows, columns, values)]  # merged once, and not again for each copy
        twin._entries, twin._cones = self._entries.copy(), self._cones.copy()
        return twin

    def variables(self, count: int) -> Ints:
        """Add `count` variables, and return their numbers."""
        self.variable_count += count
        return np.arange(self.variable_count - count, self.variable_count)

    def rows(self, sense: Literal["== 0", ">= 0"], count: int, *terms: Term) -> Ints:
        """Add `count` linear constraints, each on the sum of the terms, and return their rows."""
        cone = clarabel.ZeroConeT if sense == "== 0" else clarabel.NonnegativeConeT
        self._cones += [cone(count)] if count else []
        rows = self._row_count + np.arange(count)
        self._row_count += count
        self.add(rows, *terms)
        return rows

    def norms(self, count: int, limit: Sequence[Term], *parts: Sequence[Term]) -> None:
        """Add `count` cones ‖parts‖ ≤ limit. The limit and each part are sums of terms."""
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
        self, weights: ArrayLike, variables: Ints, time_limit_s: float, *, is_narrow: bool
    ) -> ConeSolution:
        """Maximise the weighted sum of some variables, and bound it from the dual solution.

        `is_narrow` says that the feasible set is very narrow, and loosens the solver's tolerance.
        """
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        is_constant = columns == CONSTANT
        constants = np.bincount(rows[is_constant], values[is_constant], self._row_count)
        kept = ~is_constant & (values != 0)
        shape = (self._row_count, self.variable_count)
        matrix = sparse.csc_matrix((-values[kept], (rows[kept], columns[kept])), shape)
        # `CONSTANT` is -1, so the weight of the constant lands in the extra last entry.
        summed = np.zeros(self.variable_count + 1)
        np.add.at(summed, variables, weights)
        cost, offset = -summed[:-1], summed[-1]

        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.time_limit = False, 1, time_limit_s
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = (
            _NARROW_TOLERANCE if is_narrow else _TOLERANCE
        )
        # Refinement costs a third of the time, and the bound allows for the residual anyway.
        settings.iterative_refinement_enable = False
        no_quadratic = sparse.csc_matrix((shape[1], shape[1]))
        solver = clarabel.DefaultSolver(
            no_quadratic, cost, matrix, constants, self._cones, settings
        )
        solved = solver.solve()
        status, dual = clarabel.SolverStatus, np.array(solved.z)
        if solved.status in (status.Solved, status.AlmostSolved):
            x = np.array(solved.x)
            allowance = _RESIDUAL_SAFETY * abs(matrix.T @ dual + cost) @ np.maximum(abs(x), 1)
            bound = float(offset + constants @ dual + allowance)
            return ConeSolution(bound, x, dual) if math.isfinite(bound) else ConeSolution(math.inf)
        if solved.status in (status.PrimalInfeasible, status.AlmostPrimalInfeasible):
            # The dual is a Farkas certificate: Aᵀz = 0 and b·z < 0 rule out every x.
            allowance = _LARGEST_VARIABLE * abs(matrix.T @ dual).sum()
            return ConeSolution(-math.inf if constants @ dual + allowance < 0 else math.inf)
        return ConeSolution(math.inf)
