"""A plan's results by bus and by branch."""

import numpy as np

from oidg.analysis.evaluation import Evaluation
from oidg.analysis.power_flow import PowerFlow
from oidg.model.values import Floats
from oidg.report.columns import Columns, columns_of_arrays

_BRANCH_FLOWS = ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar", "s_mva")


def bus_columns(result: Evaluation) -> Columns:
    """A row for each bus. Columns that end in `_before` are without the plan."""
    feeder, buses = result.feeder, result.feeder.buses
    p_dg_mw, q_dg_mvar = np.zeros((2, len(buses)))
    for dg in result.dgs:
        p_dg_mw[feeder.bus_index(dg.bus)] += dg.p_mw
        q_dg_mvar[feeder.bus_index(dg.bus)] += dg.q_mvar
    columns = {
        "base_kv": np.where(buses.base_kv > 0, buses.base_kv, np.nan),
        "p_load_mw": buses.p_load_mw,
        "q_load_mvar": buses.q_load_mvar,
        "p_existing_mw": buses.p_gen_mw,
        "q_existing_mvar": buses.q_gen_mvar,
        "p_dg_mw": p_dg_mw,
        "q_dg_mvar": q_dg_mvar,
    }
    for suffix, flow in _flows(result):
        for name in ("v_pu", "angle_deg", "stability_index"):
            columns[name + suffix] = _solved(flow, name, len(buses))
    return {"bus": list(buses.label), **columns_of_arrays(columns)}


def branch_columns(result: Evaluation) -> Columns:
    """A row for each branch. Columns that end in `_before` are without the plan."""
    branches = result.feeder.branches
    ratings_mva = result.limits.ratings_mva(result.feeder)
    ratings_mva = np.where(np.isfinite(ratings_mva), ratings_mva, np.nan)
    columns = {"rating_mva": ratings_mva}
    for suffix, flow in _flows(result):
        for name in (*_BRANCH_FLOWS, "i_from_ka", "i_to_ka"):
            columns[name + suffix] = _solved(flow, name, len(branches))
        columns["loading_percent" + suffix] = 100 * columns["s_mva" + suffix] / ratings_mva
        for name in ("p_loss_mw", "q_loss_mvar"):
            columns[name + suffix] = _solved(flow, f"branch_{name}", len(branches))
    return {
        "from_bus": list(branches.from_bus),
        "to_bus": list(branches.to_bus),
        "in_service": branches.in_service.tolist(),
        **columns_of_arrays(columns),
    }


def _flows(result: Evaluation) -> tuple[tuple[str, PowerFlow | None], ...]:
    return ("", result.after.flow), ("_before", result.before.flow)


def _solved(flow: PowerFlow | None, name: str, rows: int) -> Floats:
    return np.full(rows, np.nan) if flow is None else np.asarray(getattr(flow, name))
