"""The Python side of the compiled solvers. All other code uses them through `interface.Solver`.

`balanced` solves balanced radial feeders with constant-power loads, and `nodal` solves all others.
`configurations` solves one balanced feeder with many different sets of open branches.
"""

from oidg.model.feeder import Feeder
from oidg.solvers.balanced import BalancedSolver
from oidg.solvers.interface import Solver


def solver_for(feeder: Feeder) -> Solver:
    """The feeder's solver, which is built on first use."""
    solver: Solver | None = feeder._derived.get("solver")
    if solver is None:
        if feeder.legs is None and feeder.circuit is None and not feeder.meshed:
            solver = BalancedSolver(feeder)
        else:
            from oidg.solvers.nodal import NodalSolver  # so that `import oidg` stays quick

            solver = NodalSolver(feeder)
        feeder._derived["solver"] = solver
    return solver
