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


def voltages_and_currents(feeder, p_mw, q_mvar, load_factor=1.0):
    """Many power flows at once by the Z-bus iteration, for DG given by (plan, bus).

    Returns complex voltages by (plan, bus), NaN where they do not settle, and the currents into
    the branches by (plan, branch, from or to), in MVA at 1 pu.
    """
    buses, branches, count = feeder.buses, feeder.branches, len(feeder.buses)
    ends = np.array(
        [[buses.label.index(b) for b in end] for end in (branches.from_bus, branches.to_bus)]
    ).T
    series = branches.in_service / (branches.r_pu + 1j * branches.x_pu)
    own = series + branches.in_service * (branches.g_pu + 1j * branches.b_pu) / 2
    ratio = branches.tap * np.exp(1j * np.radians(branches.shift_deg))
    two_ports = feeder.base_mva * np.array(
        [[own / abs(ratio) ** 2, -series / ratio.conj()], [-series / ratio, own]]
    ).transpose(2, 0, 1)
    admittance = np.diag(buses.g_shunt_mw + 1j * buses.b_shunt_mvar)
    np.add.at(admittance, (ends[:, :, None], ends[:, None, :]), two_ports)
    held = [buses.label.index(source.bus) for source in feeder.sources]
    free = np.setdiff1d(np.arange(count), held)
    impedance = np.linalg.inv(admittance[np.ix_(free, free)])
    v = np.zeros((len(p_mw), count), dtype=complex)
    v[:, held] = [s.v_pu * np.exp(1j * np.radians(s.angle_deg)) for s in feeder.sources]
    v[:, free] = no_load = -v[:, held] @ (impedance @ admittance[np.ix_(free, held)]).T
    power = p_mw + buses.p_gen_mw + 1j * (q_mvar + buses.q_gen_mvar)
    power = (power - load_factor * (buses.p_load_mw + 1j * buses.q_load_mvar))[:, free]
    for _ in range(60):
        change = no_load + (power / v[:, free]).conj() @ impedance.T - v[:, free]
        v[:, free] += change
        if abs(change).max() < 1e-13:
            break
    v[abs(change).max(axis=1) > 1e-9] = np.nan
    return v, np.einsum("bij,pbj->pbi", two_ports, v[:, ends]), ends
