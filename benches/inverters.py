"""A year on the IEEE 123-bus feeder with ten volt-var units, against plain units and OpenDSS.

OIDG_IEEE_CASES must name a folder that holds the feeder's script, as for `three_phase`.
"""

import os
from functools import partial
from pathlib import Path

import numpy as np

import oidg
from profiles import invented_year
from three_phase import engine_for, stepping
from timing import duration, median_seconds, print_table

_STEPS = 8760
_BUSES = (18, 29, 48, 54, 65, 76, 83, 97, 108, 450)
#: The sizes of each unit. Together, they are about 60 % and 120 % of the feeder's peak load.
_SIZES_MW = (0.2, 0.4)
#: The IEEE curve as OpenDSS takes it, in shares of the most Q.
_CURVE = "npts=6 xarray=[0.5 0.92 0.98 1.02 1.08 1.5] yarray=[1 1 0 0 -1 -1]"
#: By default an InvControl rests up to 2.5 % of its most Q away from its curve, while oidg solves
#: the curve exactly. So the engine is also timed with a tolerance of 0.1 %.
_PEER_TOLERANCES = {"default": "", "close": "varchangetolerance=0.001"}


def _inverter_commands(units: list[oidg.DG], output: np.ndarray, tolerance: str) -> list[str]:
    """The units as PV systems under one InvControl."""
    commands = [f"new loadshape.sun npts={len(output)} interval=1 mult={output.round(6).tolist()}"]
    for unit in units:
        kva = 1000 * unit.rated_mva
        commands.append(
            f"new pvsystem.at_{unit.bus} bus1={unit.bus} kv=4.16 pmpp={1000 * unit.p_mw} kva={kva} "
            f"kvarmax={0.44 * kva} kvarmaxabs={0.44 * kva} %cutin=0.001 %cutout=0.001 "
            "varfollowinverter=yes yearly=sun"
        )
    return [
        *commands,
        f"new xycurve.ieee {_CURVE}",
        f"new invcontrol.all mode=voltvar vvc_curve1=ieee refreactivepower=varmax {tolerance}",
        "set maxcontroliter=500",
    ]


def _row(script: Path, size_mw: float) -> list[str]:
    feeder = oidg.load_feeder(script)
    year = invented_year(len(feeder.buses), _STEPS)
    plain = [oidg.DG(bus, size_mw) for bus in _BUSES]
    controlled = [oidg.DG(bus, size_mw, control="volt-var") for bus in _BUSES]
    jobs = {
        "plain": partial(oidg.time_series, feeder, year, plain, threads=1),
        "controlled": partial(oidg.time_series, feeder, year, controlled, threads=1),
    }
    engines = {name: engine_for(script) for name in _PEER_TOLERANCES}
    for name, engine in engines.items():
        engine.Text.Commands(_inverter_commands(controlled, year.output, _PEER_TOLERANCES[name]))
        jobs[name] = stepping(engine, feeder, year, _STEPS)
    plain_s, controlled_s, *peers_s = median_seconds(jobs, rounds=5).values()
    assert all(engine.ActiveCircuit.Solution.Converged for engine in engines.values())
    return [
        f"{size_mw:g} MW",
        duration(plain_s),
        f"{duration(controlled_s)}, **{controlled_s / plain_s:.2f}×** as long",
        *(f"{duration(s)}, **{s / controlled_s:.0f}×** as long" for s in peers_s),
    ]


def year() -> None:
    """The file's own loads, with the regulators acting."""
    if folder := os.environ.get("OIDG_IEEE_CASES"):
        script = next(Path(folder).absolute().rglob("IEEE123Master.dss"))
        header = ["Each of ten units", "Constant power", "Volt-var"]
        header += ["OpenDSS, default tolerance", "OpenDSS, Q within 0.1 %"]
        print_table("A year with inverters", header, (_row(script, mw) for mw in _SIZES_MW))
    else:
        print(f"\nThe table of inverters is left out. {__doc__}")
