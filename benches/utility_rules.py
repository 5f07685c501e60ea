"""Replays hosting capacities and plans under the utility rules in the OpenDSS engine.

    python benches/utility_rules.py Master.dss [Other.dss ...]

For each script it finds every bus's capacity and the one-unit plan of least loss. The engine then
solves sampled buses at 30, 60 and 99 % of their capacity, and the plan, at peak and at light load.
Each solution starts from the base case's taps, with the controls on. The table gives the worst
excess over the rules, which is negative if they all hold.
"""

import os
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import dss
import numpy as np

import oidg
from timing import duration, print_table

_SAMPLED_BUSES, _SHARES, _LOADS = 6, (0.3, 0.6, 0.99), (1.0, 0.3)
_V_TOLERANCE_PU, _LOADING_TOLERANCE = 0.005, 0.03
#: A line with exactly this many amperes has OpenDSS's default, and counts as unrated.
_DEFAULT_AMPS = 400


class _Solution(NamedTuple):
    """The voltage of each phase in pu, and the loading and the complex MVA of each branch."""

    v_pu: np.ndarray
    loading: np.ndarray
    s_mva: np.ndarray


def _solved(script: Path, feeder: oidg.Feeder, dgs: list[oidg.DG], load: float) -> _Solution:
    engine, circuit = dss.DSS, dss.DSS.ActiveCircuit
    engine.AllowChangeDir = engine.AllowEditor = engine.AllowForms = False
    units = [line for line in oidg.to_opendss(feeder, dgs).splitlines() if line.startswith("New")]
    engine.Text.Commands(["clear", f'redirect "{script}"', "set maxiterations=500", "solve"])
    engine.Text.Commands(
        [
            "batchedit load..* vminpu=0 vlowpu=0 vmaxpu=100 status=variable",
            f"set maxcontroliter=2000 tolerance=1e-8 loadmult={load * circuit.Solution.LoadMult}",
            *units,
            "solve",
        ]
    )
    assert circuit.Solution.Converged
    phases = oidg.power_flow(feeder).phases
    by_name = dict(zip(circuit.AllNodeNames, circuit.AllBusVmagPu, strict=True))
    v_pu = [by_name[name] for name in np.array(phases.names)[~np.isnan(phases.limited_pu)]]
    loading, s_mva = [], []
    for branch in circuit.PDElements:
        element, kind = circuit.ActiveCktElement, branch.Name.split(".")[0].lower()
        if kind == "transformer" or (kind == "line" and element.NormalAmps != _DEFAULT_AMPS):
            amps = element.CurrentsMagAng[: 2 * element.NumPhases : 2].max()
            loading.append(amps / element.NormalAmps)
            s_mva.append(complex(*element.TotalPowers[:2]) / 1000)
    return _Solution(*map(np.array, (v_pu, loading, s_mva)))


def _excess(before: _Solution, after: _Solution, hosted_mw: float | None) -> tuple[float, float]:
    """How far the worst voltage is beyond the rules in pu, and the worst flow in % of a rating."""
    lower = np.minimum(0.95, before.v_pu - _V_TOLERANCE_PU)
    upper = np.maximum(1.05, before.v_pu + _V_TOLERANCE_PU)
    is_supply = abs(after.s_mva - before.s_mva) > 0.5 * (hosted_mw or np.inf)
    allowed = np.maximum(1, before.loading + _LOADING_TOLERANCE * ~is_supply)
    v_excess_pu = max((lower - after.v_pu).max(), (after.v_pu - upper).max())
    return v_excess_pu, 100 * (after.loading - allowed).max()


def _row(script: Path) -> list[str]:
    feeder, started = oidg.load_feeder(script), time.perf_counter()
    buses = oidg.hosting_capacity(feeder, rules="utility").buses
    seconds = time.perf_counter() - started
    plan = oidg.optimize(feeder, objective="loss", rules="utility")
    assert plan.feasible
    limited = [bus for bus in buses if np.isfinite(bus.p_mw)]
    sampled = limited[:: -(-len(limited) // _SAMPLED_BUSES)]
    of_capacities, of_plan = [], []
    for load in _LOADS:
        before = _solved(script, feeder, [], load)
        of_plan.append(_excess(before, _solved(script, feeder, list(plan.dgs), load), None))
        for unit in (oidg.DG(bus.bus, share * bus.p_mw) for bus in sampled for share in _SHARES):
            of_capacities.append(_excess(before, _solved(script, feeder, [unit], load), unit.p_mw))
    excesses = ("{:+.4f} pu, {:+.1f} %".format(*np.max(x, 0)) for x in (of_capacities, of_plan))
    return [
        feeder.name,
        f"{np.median([bus.p_mw for bus in buses]):.3f} MW",
        f"{len(buses)} in {duration(seconds)}",
        next(excesses),
        f"{plan.dgs[0].p_mw:.3f} MW, {100 * (1 - plan.value / plan.value_before):.0f} % less loss",
        next(excesses),
    ]


if __name__ == "__main__":
    scripts = [Path(name).absolute() for name in sys.argv[1:]] or sys.exit(__doc__)
    header = ["Feeder", "Median capacity", "Buses", "Worst excess", "Plan", "Worst excess"]
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)  # some scripts write files
        dss.DSS.DataPath = folder
        print_table("Utility rules, replayed in OpenDSS", header, map(_row, scripts))
