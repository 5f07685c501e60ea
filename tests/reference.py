"""Answers from outside oidg: PYPOWER's Newton solver and the stored optima."""

import csv
import warnings
from pathlib import Path

import numpy as np
from pypower.api import ppoption, runpf

DATA = Path(__file__).parent / "data"


def newton(feeder, dgs=(), load_factor=1.0):
    """PYPOWER's bus and branch tables for the same case, or None if it does not converge."""
    buses, branches = feeder.buses, feeder.branches
    assert not branches.g_pu.any()
    bus = np.zeros((len(buses), 13))
    bus[:, 0], bus[:, [1, 6, 7, 9, 10]] = np.arange(len(buses)), 1
    bus[:, 2] = load_factor * buses.p_load_mw - buses.p_gen_mw
    bus[:, 3] = load_factor * buses.q_load_mvar - buses.q_gen_mvar
    bus[:, 4], bus[:, 5] = buses.g_shunt_mw, buses.b_shunt_mvar
    for dg in dgs:
        bus[buses.label.index(dg.bus), 2:4] -= dg.p_mw, dg.q_mvar
    gen = np.zeros((len(feeder.sources), 21))
    for row, source in zip(gen, feeder.sources, strict=True):
        at = buses.label.index(source.bus)
        row[[0, 3, 4, 5, 6, 7]] = at, 1e3, -1e3, source.v_pu, 100, 1
        bus[at, [1, 8]] = 3, source.angle_deg
    branch = np.zeros((len(branches), 13))
    branch[:, 0] = [buses.label.index(label) for label in branches.from_bus]
    branch[:, 1] = [buses.label.index(label) for label in branches.to_bus]
    for column, name in {2: "r_pu", 3: "x_pu", 4: "b_pu", 8: "tap", 9: "shift_deg"}.items():
        branch[:, column] = getattr(branches, name)
    branch[:, 10] = branches.in_service
    case = {"version": "2", "baseMVA": feeder.base_mva, "bus": bus, "gen": gen, "branch": branch}
    with warnings.catch_warnings(action="ignore"):
        solved, ok = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10, PF_MAX_IT=40))
    return (solved["bus"], solved["branch"]) if ok else None


def optimum(feeder, objective, n_dg, pf, penetration):
    """A row of optima.csv, with `best` and `bound` as λmax or MW."""
    with (DATA / "optima.csv").open() as lines:
        key = [feeder, objective, str(n_dg), str(pf), str(penetration)]
        (row,) = (row for row in csv.DictReader(lines) if list(row.values())[:5] == key)
    per_mw = 1000 if objective == "loss" else 1
    return row | {name: float(row[name] or "nan") / per_mw for name in ("best", "bound")}
