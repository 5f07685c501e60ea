"""The Python side of the compiled solvers. All other code uses them through `interface.Solver`.

`balanced` solves balanced radial feeders with constant-power loads and units, and `nodal` all
others. `configurations` solves one balanced feeder with many different sets of open branches.
"""

from oidg.model.feeder import Feeder
from oidg.solvers.balanced import BalancedSolver
from oidg.solvers.injections import NO_PLAN, Injections
from oidg.solvers.interface import Solver


def solver_for(feeder: Feeder, plan: Injections = NO_PLAN) -> Solver:
    """The feeder's solver, which is built on first use. Give any `plan` that may have controls."""
    if plan.equipment is not None and feeder.circuit is None:
        feeder = feeder.for_controls()
    solver: Solver | None = feeder._derived.get("solver")
    if solver is None:
        is_plain = feeder.legs is None and feeder.circuit is None
        if is_plain and not (feeder.meshed or feeder.has_unit_controls):
            solver = BalancedSolver(feeder)
        else:
            from oidg.solvers.nodal import NodalSolver  # so that `import oidg` stays quick

            solver = NodalSolver(feeder)
        feeder._derived["solver"] = solver
    return solver
