"""λmax of one plan: the largest factor on all loads at which the power flow has a solution."""

from __future__ import annotations

import math
from collections.abc import Iterable

from oidg.io.loading import FeederLike, as_feeder
from oidg.model.dg import DG, as_plan
from oidg.model.errors import InputError, NoSolutionError
from oidg.model.values import as_choice, as_number
from oidg.solvers import solver_for
from oidg.solvers.injections import Injections
from oidg.solvers.interface import DEFAULT_TOLERANCE, METHODS, Method

#: The increment of the load factor for the method "step".
_DEFAULT_LOAD_INCREMENT = 1e-3
#: This tolerance is an error as large as today's whole load. With more, a result would say nothing.
_WIDEST_TOLERANCE = 1.0


def as_tolerance(tol: float | None, method: Method = "nose") -> float:
    """The checked tolerance of λmax, as a load factor. None gives the method's default."""
    if tol is None:
        return _DEFAULT_LOAD_INCREMENT if method == "step" else DEFAULT_TOLERANCE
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
    """Find λmax, the largest factor on all loads at which the power flow has a solution.

    This is the nose of the PV curve. The units and any existing generation do not grow with the
    load, though their controls act all the way. Voltage and thermal limits play no part.

    Args:
        feeder: A `Feeder`, or anything that `load_feeder` reads without options.
        dgs: The units of the plan, as a list of `DG`. Default: none.
        method: "nose" is the fast method, "bisection" is the paper's, and "step" is the classical
            one, which raises the load factor in increments of `tol`. Default: "nose".
        tol: How far the result may be below the true nose, as a load factor. Default: 1e-6, or
            0.001 for the method "step".

    Returns:
        λmax. It is below 1 if the feeder cannot carry today's load, and inf if it never collapses,
        as when it has no load.

    Raises:
        NoSolutionError: If the power flow has no solution at any load.

    Example:
        >>> round(oidg.lambda_max("case69"), 3)
        3.212
        >>> round(oidg.lambda_max("case69", [oidg.DG(61, 1.8, 0.9)]), 3)
        4.136
    """
    feeder = as_feeder(feeder)
    plan = Injections.of(feeder, as_plan(dgs))
    as_choice("method", method, METHODS)
    try:
        nose = solver_for(feeder, plan).lambda_max(plan, method, as_tolerance(tol, method))
    except OverflowError as error:
        raise InputError(f"On {feeder.name}, {error}.") from None
    if math.isnan(nose):
        raise NoSolutionError(
            f"{feeder.name} has no operating point at any load"
            + (" with this DG. Check its sizes" if plan.buses else ". Check its generation")
            + ", which are in MW and Mvar."
        )
    return nose
