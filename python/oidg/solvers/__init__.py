"""The compiled solvers, behind the one `interface` that all other code uses."""

from oidg.model.feeder import Feeder
from oidg.solvers.balanced import BalancedSolver
from oidg.solvers.interface import Solver


def solver_for(feeder: Feeder) -> Solver:
    """The feeder's solver, which is built on first use."""
    solver: Solver | None = feeder._derived.get("solver")
    if solver is None:
        solver = feeder._derived["solver"] = BalancedSolver(feeder)
    return solver
