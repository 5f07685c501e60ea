"""λmax of many plans in one call."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oidg.analysis.flows.nose import as_tolerance
from oidg.io.loading import FeederLike, as_feeder
from oidg.model.dg import DG
from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.inverter_control import Control, as_control
from oidg.model.unit_phases import check_held_voltages
from oidg.model.values import Floats, Ints, as_number
from oidg.solvers import solver_for
from oidg.solvers.equipment import Catalogue, Equipment
from oidg.solvers.injections import InjectionBatch
from oidg.solvers.interface import DEFAULT_TOLERANCE
from oidg.solvers.threads import as_threads

#: The most plans × buses for each thread in one call of the core. This bounds the memory, and the
#: wait for Ctrl-C.
_CHUNK_SIZE = 4_000_000
_LEAST_PLANS_PER_CHUNK = 64
_MOST_PLANS_PER_CHUNK = 65_536


def lambda_max_batch(
    feeder: FeederLike,
    buses: ArrayLike,
    p_mw: ArrayLike,
    q_mvar: ArrayLike = 0.0,
    *,
    control: Control | str | None = None,
    tol: float = DEFAULT_TOLERANCE,
    threads: int | None = 1,
) -> Floats:
    """Find λmax for many plans at once, which is much faster than calling `lambda_max` for each.

    The three arrays must broadcast to one shape, (plans, units). No plan's result depends on the
    other plans, or on `threads`.

    Args:
        feeder: A `Feeder`, or anything that `load_feeder` reads without options.
        buses: The label of each unit's bus.
        p_mw: The active power that each unit supplies, in MW.
        q_mvar: The reactive power that each unit supplies, in Mvar. Default: 0.
        control: The control of every unit, as in `DG`. Each has the default rating. Default: none.
        tol: How far a result may be below the true nose, as a load factor. Default: 1e-6.
        threads: The number of threads, or None for one on each core. Default: 1.

    Returns:
        An array with λmax of each plan. It is NaN for a plan that has no solution at any load.

    Example:
        >>> oidg.lambda_max_batch("case69", buses=[[27], [61]], p_mw=1.8).round(3).tolist()
        [3.289, 3.918]
    """
    feeder, threads = as_feeder(feeder), as_threads(threads)
    tol, control = as_tolerance(tol), None if control is None else as_control("control", control)
    solver = solver_for(feeder if control is None else feeder.for_controls())
    labels, active, reactive = _same_shape(buses, p_mw, q_mvar)
    rows_of = _label_lookup(feeder, labels)
    chunk = min(_CHUNK_SIZE // len(feeder.buses), _MOST_PLANS_PER_CHUNK)
    chunk = threads * max(chunk, _LEAST_PLANS_PER_CHUNK)
    results = np.empty(len(labels))
    for first in range(0, len(labels), chunk):
        part = slice(first, first + chunk)
        plans = InjectionBatch(
            rows_of(labels[part]),
            _sizes("p_mw", active[part], first),
            _sizes("q_mvar", reactive[part], first),
        )
        results[part] = solver.noses(_controlled(feeder, plans, control), threads, tol)
    return results


def checked_plans(
    feeder: Feeder, buses: ArrayLike, p_mw: ArrayLike, q_mvar: ArrayLike, control: Control | None
) -> InjectionBatch:
    """A user's arrays of plans as a batch, which shares no memory with them."""
    labels, active, reactive = _same_shape(buses, p_mw, q_mvar)
    plans = InjectionBatch(
        _label_lookup(feeder, labels)(labels),
        _sizes("p_mw", active.copy(), 0),
        _sizes("q_mvar", reactive.copy(), 0),
    )
    return _controlled(feeder, plans, control)


def _controlled(feeder: Feeder, plans: InjectionBatch, control: Control | None) -> InjectionBatch:
    """The plans with this control on every unit."""
    if control is None or not plans.buses.size:
        return plans
    # Making units checks the control against their Q, and against the voltages that are held.
    rows, q_mvar = np.unique(plans.buses).tolist(), float(abs(plans.q_mvar).max())
    units = [DG(feeder.buses.label[row], 1.0, q_mvar, control=control) for row in rows]
    check_held_voltages(feeder, (*feeder.separate_units, *units))
    equipment = Equipment(Catalogue(units[:1]), np.zeros_like(plans.buses), abs(plans.p_mw))
    return plans._replace(equipment=equipment)


def _same_shape(*columns: ArrayLike) -> tuple[NDArray[Any], ...]:
    try:
        arrays = tuple(map(np.asarray, columns))
        if not arrays[0].shape == arrays[1].shape == arrays[2].shape:
            arrays = np.broadcast_arrays(*arrays)
    except ValueError as error:
        raise InputError(
            f"buses, p_mw and q_mvar must share one shape, (plans, units): {error}"
        ) from None
    if arrays[0].ndim != 2:
        raise InputError(
            f"buses, p_mw and q_mvar must have the shape (plans, units), not {arrays[0].shape}. "
            "For one unit per plan, use buses[:, None]."
        )
    return arrays


def _sizes(name: str, values: NDArray[Any], first_plan: int) -> Floats:
    """The powers as a float array for the core. It raises for the first that is not finite."""
    if values.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers, not {values.dtype}.")
    sizes = np.require(values, np.float64, ["C", "A"])
    valid = np.isfinite(sizes)
    if not valid.all():
        plan, unit = np.argwhere(~valid)[0]
        as_number(f"{name}[{first_plan + plan}, {unit}]", float(sizes[plan, unit]))
    return sizes


def _label_lookup(feeder: Feeder, labels: NDArray[Any]) -> Callable[[NDArray[Any]], Ints]:
    """A function that turns an array of labels into bus rows, by a lookup table if there is one."""

    def one_by_one(part: NDArray[Any]) -> Ints:
        flat = part.ravel().tolist()
        row_of = {label: feeder.bus_index(label) for label in dict.fromkeys(flat)}
        return np.fromiter(map(row_of.get, flat), np.int64, len(flat)).reshape(part.shape)

    table = feeder._row_table if labels.dtype.kind == "i" else None
    if table is None:
        return one_by_one

    def by_table(part: NDArray[Any]) -> Ints:
        # Labels beyond the table are clipped to its ends, which hold -1.
        rows = np.ascontiguousarray(table.take(np.add(part, 1, dtype=np.int64), mode="clip"))
        return rows if rows.min(initial=0) >= 0 else one_by_one(part)

    return by_table
