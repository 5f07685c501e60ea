"""A year on the IEEE 123-bus feeder with ten volt-var units, against plain units and OpenDSS.

OIDG_IEEE_CASES must name a folder that holds the feeder's script, as for `three_phase`.
"""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import oidg
from profiles import invented_year
from three_phase import engine_for, stepping
from timing import duration, median_seconds, print_table, repeated

_STEPS = 8760
_BUSES = (18, 29, 48, 54, 65, 76, 83, 97, 108, 450)
#: The sizes of each unit. Together, they are about 60 % and 120 % of the feeder's peak load.
_SIZES_MW = (0.2, 0.4)
#: The IEEE curve as OpenDSS takes it, in shares of the most Q.
_CURVE = "npts=6 xarray=[0.5 0.92 0.98 1.02 1.08 1.5] yarray=[1 1 0 0 -1 -1]"


def _inverter_commands(units: list[oidg.DG], output: np.ndarray) -> list[str]:
    """The units as PV systems under one InvControl, which keeps its default tolerances."""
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
        "new invcontrol.all mode=voltvar vvc_curve1=ieee refreactivepower=varmax",
        "set maxcontroliter=500",
    ]


def _row(script: Path, size_mw: float) -> list[str]:
    feeder = oidg.load_feeder(script)
    year = invented_year(len(feeder.buses), _STEPS)
    plain = [oidg.DG(bus, size_mw) for bus in _BUSES]
    controlled = [oidg.DG(bus, size_mw, control="volt-var") for bus in _BUSES]
    engine = engine_for(script)
    engine.Text.Commands(_inverter_commands(controlled, year.output))
    jobs = {
        "plain": partial(oidg.time_series, feeder, year, plain, threads=1),
        "controlled": partial(oidg.time_series, feeder, year, controlled, threads=1),
        "peer": stepping(engine, feeder, year, _STEPS),
    }
    plain_s, controlled_s, peer_s = median_seconds(jobs, rounds=7).values()
    assert engine.ActiveCircuit.Solution.Converged
    return [
        f"{size_mw:g} MW",
        duration(plain_s),
        f"{duration(controlled_s)}, **{controlled_s / plain_s:.2f}×** as long",
        f"{duration(peer_s)}, **{peer_s / controlled_s:.0f}×** as long",
    ]


def _balanced_rows() -> Iterator[list[str]]:
    """What a control costs on a balanced feeder, where plain units have the faster sweep."""
    feeder = oidg.load_feeder("case69")
    year = invented_year(len(feeder.buses), _STEPS)
    plans = {name: [oidg.DG(61, 2.5, control=name)] for name in (None, "volt-var")}
    for title, job, times in (
        ("`lambda_max`", partial(oidg.lambda_max, feeder), 200),
        ("`time_series`, a year", partial(oidg.time_series, feeder, year, threads=1), 1),
    ):
        jobs = {str(name): repeated(partial(job, plan), times) for name, plan in plans.items()}
        plain_s, controlled_s = (s / times for s in median_seconds(jobs).values())
        ratio = f"{controlled_s / plain_s:.1f}× as long"
        yield [title, duration(plain_s), f"{duration(controlled_s)}, {ratio}"]


def year() -> None:
    """IEEE 123 has the file's own loads, with the regulators acting."""
    print_table("One unit on case69", ["Call", "Constant power", "Volt-var"], _balanced_rows())
    if folder := os.environ.get("OIDG_IEEE_CASES"):
        script = next(Path(folder).absolute().rglob("IEEE123Master.dss"))
        header = ["Each of ten units", "Constant power", "Volt-var", "OpenDSS with InvControl"]
        print_table("A year with inverters", header, (_row(script, mw) for mw in _SIZES_MW))
    else:
        print(f"\nThe table of inverters is left out. {__doc__}")
