"""A year of power flows in other packages. Each builds its model once, and returns the voltages
by (step, bus) from loads and generation that are ready as arrays by (step, bus)."""

import contextlib
import io
import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import power_grid_model as pgm
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.network import init_from_matpower
from lightsim2grid.timeSerie import TimeSeriesCPP
from numpy.typing import NDArray
from tensorpowerflow import GridTensor

import oidg

Floats = NDArray[np.float64]
#: By configuration, a job that returns the voltages.
Jobs = dict[str, Callable[[], Floats]]
TOLERANCES = (1e-5, 1e-6, 1e-7, 1e-8, 1e-9)
_KV = 10.0


class Plain:
    """A feeder as all peers can take it: one source first, no taps, and coupled buses as one."""

    def __init__(self, feeder: oidg.Feeder, p_mw: Floats, q_mvar: Floats) -> None:
        branches, fed = feeder.branches, feeder.depth_first[1:]
        assert len(feeder.sources) == 1 and (branches.tap == 1).all()
        #: For each of the feeder's buses, its node here.
        self.node = np.zeros(len(feeder.buses), dtype=np.int64)
        rows = []
        for bus in fed:
            row = feeder.parent_branch[bus]
            is_coupler = branches.r_pu[row] == branches.x_pu[row] == 0
            rows += [] if is_coupler else [row]
            self.node[bus] = self.node[feeder.parent_index[bus]] if is_coupler else len(rows)
        self.count, self.ends = len(rows) + 1, self.node[feeder.branch_ends[rows]]
        self.base_mva, self.v_source_pu = feeder.base_mva, feeder.sources[0].v_pu
        self.z_pu = branches.r_pu[rows] + 1j * branches.x_pu[rows]
        merge = np.eye(self.count)[self.node]
        self.p_mw, self.q_mvar = p_mw @ merge, q_mvar @ merge
        self.shunt_mva = (feeder.buses.g_shunt_mw + 1j * feeder.buses.b_shunt_mvar) @ merge
        halves = self.base_mva * (branches.g_pu[rows] + 1j * branches.b_pu[rows]) / 2
        np.add.at(self.shunt_mva, self.ends, halves[:, None])


def tensorpowerflow(grid: Plain) -> Jobs:
    """Its dense fixed point, in chunks that fit the cache. It holds its source at 1 pu, and has no
    shunts at buses, so the powers are scaled and the shunts are added to its admittances."""
    base_ohm = _KV**2 / grid.base_mva
    nodes = pd.DataFrame({"NODES": 1 + np.arange(grid.count), "Tb": np.arange(grid.count) == 0})
    nodes = nodes.astype(int).assign(PD=0.0, QD=0.0, Pct=1.0, Ict=0.0, Zct=0.0)
    lines = pd.DataFrame({"FROM": grid.ends[:, 0] + 1, "TO": grid.ends[:, 1] + 1})
    lines = lines.assign(
        R=grid.z_pu.real * base_ohm, X=grid.z_pu.imag * base_ohm, B=0.0, STATUS=1, TAP=1.0
    )

    class WithShunts(GridTensor):
        def _make_y_bus(self) -> None:
            super()._make_y_bus()
            self.Ydd = self.Ydd + np.diag(grid.shunt_mva[1:] / grid.base_mva)
            self.Ydd_sparse = type(self.Ydd_sparse)(self.Ydd)

    with contextlib.redirect_stdout(io.StringIO()):
        model = WithShunts(
            "",
            "",
            s_base=1e3 * grid.base_mva,
            v_base=_KV,
            from_file=False,
            nodes_frame=nodes,
            lines_frame=lines,
        )
    p_kw, q_kvar = (
        np.ascontiguousarray(1e3 * s[:, 1:] / grid.v_source_pu**2) for s in (grid.p_mw, grid.q_mvar)
    )

    def solve(chunk: int, tolerance: float) -> Floats:
        v_pu = np.ones((len(p_kw), grid.count))
        for first in range(0, len(p_kw), chunk):
            part = slice(first, first + chunk)
            solved = model.run_pf(p_kw[part], q_kvar[part], algorithm="tensor", tolerance=tolerance)
            v_pu[part, 1:] = abs(solved["v"])
        return grid.v_source_pu * v_pu

    return {f"{c} {t}": partial(solve, c, t) for c in (120, 365, 1460) for t in TOLERANCES[1:4]}


def power_grid_model(grid: Plain) -> Jobs:
    """Columnar batches, with only the nodes' voltages as output."""
    base_ohm, ids, every = _KV**2 / grid.base_mva, itertools.count(), np.arange(grid.count)

    def table(kind: str, rows: int, **columns: object) -> NDArray[np.void]:
        array = pgm.initialize_array("input", kind, rows)
        for name, values in (columns | {"id": list(itertools.islice(ids, rows))}).items():
            array[name] = values
        return array

    ends = {
        "from_node": grid.ends[:, 0],
        "to_node": grid.ends[:, 1],
        "from_status": 1,
        "to_status": 1,
    }
    series = {"r1": grid.z_pu.real * base_ohm, "x1": grid.z_pu.imag * base_ohm, "c1": 0, "tan1": 0}
    siemens, loaded = grid.shunt_mva / _KV**2, np.flatnonzero(grid.p_mw.any(axis=0))
    shunted = np.flatnonzero(siemens)
    idle = {"status": 1, "type": pgm.LoadGenType.const_power, "p_specified": 0, "q_specified": 0}
    model = pgm.PowerGridModel(
        {
            "node": table("node", len(every), u_rated=1e3 * _KV),
            "line": table("line", len(grid.z_pu), **ends, **series),
            "sym_load": table("sym_load", len(loaded), node=loaded, **idle),
            "shunt": table(
                "shunt",
                len(shunted),
                node=shunted,
                status=1,
                g1=siemens[shunted].real,
                b1=siemens[shunted].imag,
            ),
            "source": table("source", 1, node=0, status=1, u_ref=grid.v_source_pu, sk=1e40),
        }
    )
    powers = (np.ascontiguousarray(1e6 * s[:, loaded]) for s in (grid.p_mw, grid.q_mvar))
    update = {"sym_load": dict(zip(("p_specified", "q_specified"), powers, strict=True))}

    def solve(method: str, tolerance: float) -> Floats:
        output = model.calculate_power_flow(
            update_data=update,
            calculation_method=method,
            error_tolerance=tolerance,
            output_component_types={"node": ["u_pu"]},
        )
        return output["node"]["u_pu"]

    methods = ("iterative_current", "newton_raphson")
    return {f"{m} {t}": partial(solve, m, t) for m in methods for t in TOLERANCES[:4]}


def lightsim2grid(grid: Plain) -> Jobs:
    """Its time series in C++, each step starting from the last."""
    bus = np.zeros((grid.count, 13))
    bus[:, 0], bus[:, [1, 6, 7, 9, 10]], bus[0, 1] = 1 + np.arange(grid.count), 1, 3
    bus[:, 2], bus[:, 4], bus[:, 5] = 1e-3, grid.shunt_mva.real, grid.shunt_mva.imag
    branch = np.zeros((len(grid.z_pu), 13))
    branch[:, :2], branch[:, 2], branch[:, 3], branch[:, 10] = (
        grid.ends + 1,
        grid.z_pu.real,
        grid.z_pu.imag,
        1,
    )
    gen = np.zeros((1, 21))
    gen[0, [0, 3, 4, 5, 6, 7, 8]] = 1, 1e4, -1e4, grid.v_source_pu, 100, 1, 1e4
    model = init_from_matpower({"baseMVA": grid.base_mva, "bus": bus, "branch": branch, "gen": gen})
    model.change_algorithm(AlgorithmType.NRSing_KLU)
    series = TimeSeriesCPP(model)
    series.change_algorithm(AlgorithmType.NRSing_KLU)
    steps, start = len(grid.p_mw), np.full(model.total_bus(), grid.v_source_pu, dtype=complex)

    def solve(tolerance: float) -> Floats:
        series.compute_Vs(
            np.zeros((steps, 1)), np.zeros((steps, 0)), grid.p_mw, grid.q_mvar, start, 20, tolerance
        )
        return abs(series.get_voltages()[:, : grid.count])

    return {str(tolerance): partial(solve, tolerance) for tolerance in TOLERANCES}


PEERS = {
    "tensorpowerflow": tensorpowerflow,
    "power-grid-model": power_grid_model,
    "lightsim2grid": lightsim2grid,
}
