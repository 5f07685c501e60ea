"""λmax by other power flow packages, each with its model built once and in its fastest mode.

They take feeders of plain lines with one source, whose buses are numbered from 1 in order.
"""

import itertools
import logging
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandapower as pp
import power_grid_model as pgm
from lightsim2grid import ContinuationPowerFlow
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.network import init_from_matpower
from numpy.typing import NDArray

import oidg
from plans import UNITS, Plans

Floats = NDArray[np.float64]
Solver = Callable[[Plans], Floats]

TOLERANCE = 1e-6
_KV = 10.0


def _lines(feeder: oidg.Feeder) -> tuple[NDArray[np.int64], NDArray[np.int64], Floats, Floats]:
    """Rows of both ends, and r and x in pu."""
    branches, closed = feeder.branches, feeder.branches.in_service
    assert feeder.buses.label == tuple(range(1, len(feeder.buses) + 1))
    starts, ends = (np.array(buses)[closed] - 1 for buses in (branches.from_bus, branches.to_bus))
    return starts, ends, branches.r_pu[closed], branches.x_pu[closed]


def _bisect(solves: Callable[[Floats], NDArray[np.bool_]], count: int, upper: float) -> Floats:
    """Bisects all plans together, between today's load and `upper`."""
    low, high = np.ones(count), np.full(count, upper)
    while (high - low).max() > 1.5 * TOLERANCE:  # the middle is then well within it
        middle = (low + high) / 2
        solved = solves(middle)
        low, high = np.where(solved, middle, low), np.where(solved, high, middle)
    return (low + high) / 2


def lightsim2grid(feeder: oidg.Feeder, upper: float) -> dict[str, Solver]:
    """Its continuation power flow on KLU, with a range of step controls."""
    count = len(feeder.buses)
    bus = np.zeros((count, 13))
    bus[:, 0], bus[:, 1] = feeder.buses.label, np.where(feeder.parent_index < 0, 3, 1)
    bus[:, 2], bus[:, 3] = feeder.buses.p_load_mw, feeder.buses.q_load_mvar
    bus[:, [6, 7, 9, 10, 11]] = 1, 1, _KV, 1, 2
    starts, ends, r_pu, x_pu = _lines(feeder)
    branch = np.zeros((len(starts), 13))
    branch[:, :4], branch[:, 10] = np.column_stack([starts + 1, ends + 1, r_pu, x_pu]), 1
    gen = np.zeros((1, 21))
    gen[0, [0, 3, 4, 5, 6, 7, 8]] = feeder.sources[0].bus, 1e3, -1e3, 1, 100, 1, 1e3
    grid = init_from_matpower(
        {"bus": bus, "gen": gen, "branch": branch, "baseMVA": feeder.base_mva}
    )
    grid.init_sgens(*np.zeros((6, count)), np.arange(count, dtype=np.int32))

    def connect(buses: NDArray[np.int64], p_mw: Floats, q_mvar: Floats) -> None:
        for row, p, q in zip(buses - 1, p_mw, q_mvar, strict=True):
            grid.change_p_sgen(row, p)
            grid.change_q_sgen(row, q)

    def solve(plans: Plans, factor: float, **control: float) -> Floats:
        noses = []
        for buses, p_mw, q_mvar in zip(*plans, strict=True):
            connect(buses, p_mw, q_mvar)
            # It copies the grid when it is made, so each plan needs its own.
            curve = ContinuationPowerFlow(grid, AlgorithmType.NRSing_KLU).run(
                loading_factor=factor, gen_steering=0, adapt_step=True, step_max=1, **control
            )
            noses.append(1 + (factor - 1) * curve.lam_max)
            connect(buses, 0 * p_mw, 0 * q_mvar)
        return np.array(noses)

    # With the default mismatch tolerance, a large feeder can seem to be solved beyond its nose.
    controls = [
        *itertools.product((2.0, upper), (0.2, 0.5), (5e-4, 4e-4, 3e-4, 1e-4), (4, 5, 10), [1e-8]),
        *itertools.product([upper], (0.2, 0.5), (3e-4, 1e-4), (5, 10), [1e-10]),
    ]
    names = ("factor", "step", "step_min", "max_iter", "tol")
    return {str(c): partial(solve, **dict(zip(names, c, strict=True))) for c in controls}


def power_grid_model(feeder: oidg.Feeder, upper: float) -> dict[str, Solver]:
    """Bisection of all plans in one batch per halving, on its Newton-Raphson."""
    count = len(feeder.buses)
    starts, ends, r_pu, x_pu = _lines(feeder)
    base_ohm = _KV**2 / feeder.base_mva
    loaded = np.flatnonzero(np.hypot(feeder.buses.p_load_mw, feeder.buses.q_load_mvar))
    ids = itertools.count()

    def table(kind: str, rows: int, **columns: object) -> NDArray[np.void]:
        array = pgm.initialize_array("input", kind, rows)
        for name, values in (columns | {"id": list(itertools.islice(ids, rows))}).items():
            array[name] = values
        return array

    idle = {"status": 1, "type": pgm.LoadGenType.const_power, "p_specified": 0, "q_specified": 0}
    ends_closed = {"from_node": starts, "to_node": ends, "from_status": 1, "to_status": 1}
    series = {"r1": r_pu * base_ohm, "x1": x_pu * base_ohm, "c1": 0, "tan1": 0, "i_n": 1e3}
    data = {
        "node": table("node", count, u_rated=1e3 * _KV),
        "line": table("line", len(starts), **ends_closed, **series),
        "sym_load": table("sym_load", len(loaded), node=loaded, **idle),
        "sym_gen": table("sym_gen", count, node=np.arange(count), **idle),
        "source": table("source", 1, node=feeder.sources[0].bus - 1, status=1, u_ref=1, sk=1e40),
    }
    model = pgm.PowerGridModel(data)

    def solve(plans: Plans, iterations: int) -> Floats:
        units = {
            "id": data["sym_gen"]["id"][plans.buses - 1],
            "p_specified": 1e6 * plans.p_mw,
            "q_specified": 1e6 * plans.q_mvar,
        }

        def solves(factors: Floats) -> NDArray[np.bool_]:
            loads = {
                "p_specified": np.outer(1e6 * factors, feeder.buses.p_load_mw[loaded]),
                "q_specified": np.outer(1e6 * factors, feeder.buses.q_load_mvar[loaded]),
            }
            model.calculate_power_flow(
                update_data={"sym_load": loads, "sym_gen": units},
                error_tolerance=1e-6,
                max_iterations=iterations,
                output_component_types={"source": ["p"]},
                continue_on_batch_error=True,
            )
            solved = np.ones(len(factors), dtype=bool)
            if model.batch_error is not None:
                solved[model.batch_error.failed_scenarios] = False
            return solved

        return _bisect(solves, len(plans.buses), upper)

    return {f"max_iterations {n}": partial(solve, iterations=n) for n in (10, 12, 14, 17, 20, 30)}


def pandapower(feeder: oidg.Feeder, upper: float) -> dict[str, Solver]:
    """Bisection on `runpp` with numba, reusing the admittance matrix."""
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    net = pp.create_empty_network(sn_mva=feeder.base_mva)
    rows = pp.create_buses(net, len(feeder.buses), _KV)
    starts, ends, r_pu, x_pu = _lines(feeder)
    base_ohm = _KV**2 / feeder.base_mva
    pp.create_lines_from_parameters(net, starts, ends, 1, r_pu * base_ohm, x_pu * base_ohm, 0, 1)
    pp.create_loads(net, rows, feeder.buses.p_load_mw, feeder.buses.q_load_mvar)
    pp.create_sgens(net, rows[:UNITS], 0.0)
    pp.create_ext_grid(net, feeder.sources[0].bus - 1)
    options = {"init": "flat", "max_iteration": 25, "voltage_depend_loads": False}

    def solves(factors: Floats) -> NDArray[np.bool_]:
        net.load["scaling"] = factors[0]
        try:
            with warnings.catch_warnings(action="ignore"):
                pp.runpp(net, recycle={"bus_pq": True, "trafo": False, "gen": False}, **options)
        except pp.LoadflowNotConverged:
            net._ppc["bus"] = solved_buses[0].copy()  # or the next trial starts from the wreck
            return np.array([False])
        solved_buses[:] = [net._ppc["bus"].copy()]
        return np.array([True])

    def solve(plans: Plans, tolerance_mva: float) -> Floats:
        options["tolerance_mva"] = tolerance_mva
        noses = []
        for buses, p_mw, q_mvar in zip(*plans, strict=True):
            net.sgen["bus"], net.sgen["p_mw"], net.sgen["q_mvar"] = buses - 1, p_mw, q_mvar
            net.load["scaling"] = 1.0
            pp.runpp(net, **options)
            solved_buses[:] = [net._ppc["bus"].copy()]
            noses.append(_bisect(solves, 1, upper)[0])
        return np.array(noses)

    solved_buses: list[Floats] = []
    return {f"tolerance {mva}": partial(solve, tolerance_mva=mva) for mva in (1e-8, 1e-10)}


#: Each peer, and how many plans it is timed on.
PEERS = {
    "lightsim2grid": (lightsim2grid, 24),
    "power-grid-model": (power_grid_model, 24),
    "pandapower": (pandapower, 2),
}
