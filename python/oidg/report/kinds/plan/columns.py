"""A plan's results by bus, by node and by branch, as columns for CSV files and long HTML tables.

A column whose name ends in `_before` holds the value without the plan. A value is missing if the
power flow has no solution. A node is one conductor of a bus on an unbalanced feeder.
"""

import numpy as np

from oidg.analysis.evaluation.result import Evaluation
from oidg.analysis.evaluation.state import State
from oidg.analysis.flows.solved_units import solved_units
from oidg.analysis.limits.constraints import Constraint
from oidg.model.values import Floats
from oidg.report.columns import Columns, columns_of_arrays

_BRANCH_FLOWS = ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar", "s_mva")


def violations_by_status(result: Evaluation) -> dict[str, tuple[Constraint, ...]]:
    """The limits that the plan violates, those that it keeps by a tolerance, and the excused."""
    return {
        "violated": result.violations,
        "tolerated": result.tolerated,
        "existing": result.excused,
    }


def bus_columns(result: Evaluation) -> Columns:
    """A table with a row for each bus: its load, generation, voltage and voltage limits."""
    feeder, flow = result.feeder, result.after.flow
    # Over a profile, the power flow is that of one step, so the powers are taken from that step
    # too.
    buses = (flow.feeder if flow else feeder).buses
    # By (new or existing, MW or Mvar, bus).
    powers = np.array([np.zeros((2, len(buses))), [buses.p_gen_mw, buses.q_gen_mvar]])
    for unit in flow.units if flow else solved_units(feeder, result.dgs, None):
        powers[int(unit.is_existing), :, feeder.bus_index(unit.dg.bus)] += unit.p_mw, unit.q_mvar
    (p_dg_mw, q_dg_mvar), (p_existing_mw, q_existing_mvar) = powers
    columns = {
        "base_kv": np.where(buses.base_kv > 0, buses.base_kv, np.nan),
        "p_load_mw": buses.p_load_mw,
        "q_load_mvar": buses.q_load_mvar,
        "p_existing_mw": p_existing_mw,
        "q_existing_mvar": q_existing_mvar,
        "p_dg_mw": p_dg_mw,
        "q_dg_mvar": q_dg_mvar,
    }
    for suffix, state in _states(result):
        for name in ("v_pu", "angle_deg", "stability_index"):
            columns[name + suffix] = _solved(state.flow, name, len(buses))
    lowest, highest = result.limits.voltages_pu(feeder)
    columns |= {"v_min_pu": lowest, "v_max_pu": np.where(np.isfinite(highest), highest, np.nan)}
    for suffix, state in _states(result) if feeder.circuit else ():
        phases = state.flow and state.flow.phases
        columns["v_highest_pu" + suffix] = _solved(phases, "highest_pu", len(buses))
        columns["unbalance_percent" + suffix] = 100 * _solved(phases, "unbalance", len(buses))
    return {"bus": list(buses.label), **columns_of_arrays(columns)}


def node_columns(result: Evaluation) -> Columns:
    """A table with a row for each node of an unbalanced feeder, and its voltage."""
    assert result.feeder.circuit is not None
    nodes = result.feeder.circuit.nodes
    columns = {
        name + suffix: _solved(state.flow and state.flow.phases, name, len(nodes))
        for suffix, state in _states(result)
        for name in ("v_pu", "angle_deg", "limited_pu")
    }
    return {"bus": list(nodes.bus), "node": nodes.node.tolist(), **columns_of_arrays(columns)}


def branch_columns(result: Evaluation) -> Columns:
    """A table with a row for each branch: its rating, flows, losses and any switching operation."""
    branches = result.feeder.branches
    ratings_mva = result.limits.ratings_mva(result.feeder)
    ratings_mva = np.where(np.isfinite(ratings_mva), ratings_mva, np.nan)
    columns = {"rating_mva": ratings_mva}
    for suffix, state in _states(result):
        flow = state.flow
        for name in (*_BRANCH_FLOWS, "i_from_ka", "i_to_ka"):
            columns[name + suffix] = _solved(flow, name, len(branches))
        columns["loading_percent" + suffix] = 100 * _solved(state, "loading", len(branches))
        for name in ("p_loss_mw", "q_loss_mvar"):
            columns[name + suffix] = _solved(flow, f"branch_{name}", len(branches))
    shares = result.limits.end_ratings(result.feeder)[1].min(axis=1)
    columns["max_loading_percent"] = np.where(np.isnan(ratings_mva), np.nan, 100 * shares)
    switched = {}
    if result.switching:
        was_closed = result.feeder_before.branches.closed_in_data
        verbs = np.where(branches.in_service, "close", "open")
        switched["operation"] = np.where(was_closed == branches.in_service, "", verbs).tolist()
    return {
        "from_bus": list(branches.from_bus),
        "to_bus": list(branches.to_bus),
        "in_service": branches.in_service.tolist(),
        **columns_of_arrays(columns),
        **switched,
    }


def _states(result: Evaluation) -> tuple[tuple[str, State], ...]:
    """The states after and before the plan, each with the suffix of its columns."""
    return ("", result.after), ("_before", result.before)


def _solved(holder: object, name: str, rows: int) -> Floats:
    """The array `holder.name`, or `rows` NaNs if the holder or that array is None."""
    values = getattr(holder, name) if holder else None
    return np.full(rows, np.nan) if values is None else np.asarray(values)
