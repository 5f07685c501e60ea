"""Results as named columns, from which the CSV files, DataFrames and HTML tables are made."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from oidg.analysis.evaluation import Evaluation
from oidg.analysis.power_flow import PowerFlow
from oidg.model.dg import typed_dg
from oidg.model.documents import fields_of
from oidg.model.errors import InputError
from oidg.model.values import Floats
from oidg.planning.results import ParetoFront
from oidg.planning.study_results import Row, StudyResult

Result: TypeAlias = Evaluation | ParetoFront | StudyResult
#: Columns of equal length, by name. None stands where there is no value.
Columns: TypeAlias = dict[str, list[Any]]

_BRANCH_FLOWS = ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar", "s_mva")


def check_result(result: object) -> None:
    """Raise unless this is a `Result`."""
    if not isinstance(result, Result):
        raise InputError(
            "This takes the result of evaluate, optimize, pareto or run_study, not a "
            f"{type(result).__name__}."
        )


def tables_of(result: Result) -> dict[str, Columns]:
    """Every table of a result, by name."""
    check_result(result)
    if isinstance(result, Evaluation):
        return {"buses": bus_columns(result), "branches": branch_columns(result)}
    if isinstance(result, StudyResult):
        return {"results": _columns(result.runs), "summary": _columns(result.summary)}
    points = result.points
    return {
        "front": _columns([_front_row(n, point) for n, point in enumerate(points, start=1)]),
        "buses": _stacked(list(map(bus_columns, points))),
        "branches": _stacked(list(map(branch_columns, points))),
    }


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
    return {"bus": list(buses.label), **_as_lists(columns)}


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
        **_as_lists(columns),
    }


def _flows(result: Evaluation) -> tuple[tuple[str, PowerFlow | None], ...]:
    return ("", result.after.flow), ("_before", result.before.flow)


def _solved(flow: PowerFlow | None, name: str, rows: int) -> Floats:
    return np.full(rows, np.nan) if flow is None else np.asarray(getattr(flow, name))


def _as_lists(columns: dict[str, Floats]) -> Columns:
    return {
        name: [None if value != value else value for value in column.tolist()]
        for name, column in columns.items()
    }


def _front_row(number: int, point: Evaluation) -> Row:
    after = point.after
    return {
        "point": number,
        "feasible": point.feasible,
        "lambda_max": after.lambda_max,
        "p_loss_mw": after.p_loss_mw,
        "plan": point.dgs,
        **fields_of(point.indices),
        "lowest_v_pu": after.v_min_pu,
        "highest_v_pu": after.v_max_pu,
        "first_limit_load_factor": after.first_limit.load_factor,
    }


def _columns(rows: Sequence[Row]) -> Columns:
    return {name: [_flat(row[name]) for row in rows] for name in rows[0]}


def _flat(value: Any) -> Any:
    """A plan, which is a tuple of units, or a setting's list as one cell."""
    if isinstance(value, tuple):
        return " ".join(map(typed_dg, value))
    return ", ".join(map(str, value)) if isinstance(value, list) else value


def _stacked(tables: Sequence[Columns]) -> Columns:
    """The tables of a front's points one below the other."""
    rows = len(next(iter(tables[0].values())))
    return {
        "point": [number for number in range(1, len(tables) + 1) for _ in range(rows)],
        **{name: [cell for table in tables for cell in table[name]] for name in tables[0]},
    }
