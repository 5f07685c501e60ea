"""The IEEE 123-bus and 8500-node feeders, against OpenDSS.

The scripts are not ours to ship. Set OIDG_IEEE_CASES to a folder that holds them at any depth, such
as IEEETestCases of the OpenDSS distribution.
"""

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import dss

import oidg
from profiles import invented_year
from timing import duration, median_seconds, print_table, repeated

#: How to find each, a load factor beyond its nose, and the steps of its time series.
_CASES = {
    "IEEE 123": ("IEEE123Master.dss", 5.0, 8760),
    "IEEE 8500": ("*8500*/Master.dss", 2.0, 720),
}
#: OpenDSS solves this share of the steps.
_PEER_SHARE = 1 / 10
_TOLERANCE = 1e-4
_CALLS = 10


def engine_for(script: Path, reused: dss.IDSS | None = None) -> dss.IDSS:
    """An engine with the script's base case solved. It is a new one, unless one is `reused`."""
    engine = reused or dss.DSS.NewContext()
    engine.AllowChangeDir = engine.AllowEditor = engine.AllowForms = False
    engine.Text.Commands(
        [f'redirect "{script}"', "set maxiterations=200 maxcontroliter=100", "solve"]
    )
    return engine


def stepping(
    engine: dss.IDSS, feeder: oidg.Feeder, profile: oidg.Profile, steps: int
) -> Callable[[], None]:
    """The first steps of a profile in OpenDSS's yearly mode, with the controls on."""
    circuit, shapes = engine.ActiveCircuit, engine.ActiveCircuit.LoadShapes
    for number, load in enumerate(circuit.Loads):
        bus = circuit.ActiveCktElement.BusNames[0].split(".")[0]
        shapes.New(name := f"of_load_{number}")
        shapes.Npts, shapes.HrInterval = steps, 1.0
        shapes.Pmult = profile.load[:steps, feeder.bus_index(bus)].copy()
        load.Yearly = name
    engine.Text.Commands(
        ["batchedit load..* status=variable", f"set mode=yearly number={steps} controlmode=static"]
    )
    return circuit.Solution.Solve


def _bisection(script: Path, beyond: float) -> Callable[[], float]:
    """λmax in OpenDSS with constant-power loads, and with the taps where the base case has them."""
    engine = engine_for(script)
    engine.Text.Commands(
        [
            "batchedit load..* vminpu=0 vlowpu=0 vmaxpu=100 status=variable model=1",
            "set controlmode=off tolerance=1e-5 maxiterations=300",
        ]
    )
    solution = engine.ActiveCircuit.Solution

    def bisect() -> float:
        solved, failed = 1.0, beyond
        while failed - solved > _TOLERANCE:
            solution.LoadMult = trial = (solved + failed) / 2
            solution.Solve()
            if solution.Converged:
                solved = trial
            else:
                failed = trial
                engine.Text.Command = "init"
        return solved

    return bisect


def _nose_rows(folder: Path) -> Iterator[list[str]]:
    for name, (pattern, beyond, _) in _CASES.items():
        script = next(folder.rglob(pattern))
        feeder, bisect = oidg.load_feeder(script), _bisection(script, beyond)
        alike = oidg.load_feeder(feeder, load_model="power", taps="frozen")
        nose = partial(oidg.lambda_max, alike)
        each = median_seconds({"ours": repeated(nose, _CALLS), "peer": bisect}, rounds=7)
        nose_s, peer_s = each["ours"] / _CALLS, each["peer"]
        plan = partial(oidg.optimize, feeder, 3, threads=1)
        plan_s = median_seconds({"plan": plan}, rounds=3)["plan"]
        yield [
            name,
            f"{nose():.5f} in {duration(nose_s)}, **{peer_s / nose_s:.0f}×**",
            f"{bisect():.5f} in {duration(peer_s)}",
            f"{duration(plan_s)}, {plan_s / peer_s:.1f} bisections",
        ]


def _step_rows(folder: Path) -> Iterator[list[str]]:
    for name, (pattern, _, steps) in _CASES.items():
        script = next(folder.rglob(pattern))
        feeder = oidg.load_feeder(script)
        profile = invented_year(len(feeder.buses), steps)
        peer_steps = round(_PEER_SHARE * steps)
        jobs = {
            "ours": partial(oidg.time_series, feeder, profile, threads=1),
            "peer": stepping(engine_for(script), feeder, profile, peer_steps),
        }
        each = median_seconds(jobs, rounds=3)
        each |= median_seconds({"hosting": partial(oidg.hosting_capacity, feeder)}, rounds=1)
        step_s, peer_s = each["ours"] / steps, each["peer"] / peer_steps
        yield [
            name,
            f"{duration(step_s)}, **{peer_s / step_s:.0f}×**",
            duration(peer_s),
            f"{duration(each['hosting'])}, {each['hosting'] / peer_s:.0f} steps",
        ]


def _reading_rows(folder: Path) -> Iterator[list[str]]:
    """The peer's library is loaded already, whereas our time includes starting a new process."""
    script = next(folder.rglob(_CASES["IEEE 8500"][0]))
    jobs = {"ours": partial(oidg.load_feeder, script), "peer": partial(engine_for, script, dss.DSS)}
    ours_s, peer_s = median_seconds(jobs).values()
    yield ["IEEE 8500", duration(ours_s), duration(peer_s), f"{ours_s / peer_s:.1f}×"]


def three_phase() -> None:
    """The plans are with the file's own loads, and with the regulators acting."""
    if folder := os.environ.get("OIDG_IEEE_CASES"):
        header = ["Feeder", "`lambda_max`", "Bisection in OpenDSS", "`optimize`, 3 units"]
        print_table("Three phases", header, _nose_rows(Path(folder).absolute()))
        header = ["Feeder", "A step of `time_series`", "A step in OpenDSS", "`hosting_capacity`"]
        print_table("Three phases, step by step", header, _step_rows(Path(folder).absolute()))
        header = ["Feeder", "`load_feeder`", "Compile and solve in OpenDSS", "Ratio"]
        print_table("Reading a script", header, _reading_rows(Path(folder).absolute()))
    else:
        print(f"\nThe three-phase table is left out. {__doc__}")
