"""λmax of one plan: the largest factor on all loads at which the power flow has a solution."""

import math
from collections.abc import Iterable

from oidg.analysis.options import METHODS, Method
from oidg.io.loading import FeederLike, as_feeder
from oidg.model.dg import DG, as_plan
from oidg.model.errors import InputError, NoSolutionError
from oidg.model.values import as_choice, as_number
from oidg.solvers import solver_for
from oidg.solvers.injections import Injections
from oidg.solvers.interface import DEFAULT_TOLERANCE

_CLASSICAL_STEP = 1e-3
#: An error of today's whole load. Beyond that, a result says nothing.
_WIDEST_TOLERANCE = 1.0


def as_tolerance(tol: float | None, method: Method = "nose") -> float:
    """How far λmax may be off, where None is the method's default."""
    if tol is None:
        return _CLASSICAL_STEP if method == "step" else DEFAULT_TOLERANCE
    tol = as_number("tol", tol, above=0)
    if tol > _WIDEST_TOLERANCE:
        raise InputError(
            f"A tol of {tol:g} would let λmax be off by more than today's whole load. Give a small "
            f"number, such as {DEFAULT_TOLERANCE:g}."
        )
    return tol


def lambda_max(
    feeder: FeederLike,
    dgs: Iterable[DG] | None = (),
    *,
    method: Method = "nose",
    tol: float | None = None,
) -> float:
    """The nose of the PV curve, to within `tol`, with DG and existing generation held fixed.

    "nose" is the fast route, "bisection" the paper's method, and "step" the classical one, whose
    step is `tol`. The default `tol` is 1e-6, or 0.001 for "step". An overloaded feeder gives less
    than 1 and one without load gives inf. Raises NoSolutionError if no load can be carried.
    """
    feeder = as_feeder(feeder)
    plan = Injections.of(feeder, as_plan(dgs))
    as_choice("method", method, METHODS)
    try:
        nose = solver_for(feeder).lambda_max(plan, method, as_tolerance(tol, method))
    except OverflowError as error:
        raise InputError(f"On {feeder.name}, {error}.") from None
    if math.isnan(nose):
        raise NoSolutionError(
            f"{feeder.name} has no operating point at any load"
            + (" with this DG. Check its sizes" if plan.buses else ". Check its generation")
            + ", which are in MW and Mvar."
        )
    return nose
