"""The IEEE 123-bus and 8500-node feeders, against bisection in OpenDSS.

The scripts are not ours to ship. Set OIDG_IEEE_CASES to a folder that holds them at any depth, such
as IEEETestCases of the OpenDSS distribution.
"""

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import dss

import oidg
from timing import duration, median_seconds, print_table, repeated

#: How to find each, and a load factor beyond its nose.
_CASES = {"IEEE 123": ("IEEE123Master.dss", 5.0), "IEEE 8500": ("*8500*/Master.dss", 2.0)}
_TOLERANCE = 1e-4
_CALLS = 10


def _bisection(script: Path, beyond: float) -> Callable[[], float]:
    """λmax in OpenDSS with constant-power loads, and with the taps where the base case has them."""
    engine = dss.DSS.NewContext()
    engine.AllowChangeDir = engine.AllowEditor = engine.AllowForms = False
    engine.Text.Commands(
        [
            f'redirect "{script}"',
            "set maxiterations=200 maxcontroliter=100",
            "solve",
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


def _rows(folder: Path) -> Iterator[list[str]]:
    for name, (pattern, beyond) in _CASES.items():
        script = next(folder.rglob(pattern))
        feeder, bisect = oidg.load_feeder(script), _bisection(script, beyond)
        alike = oidg.load_feeder(feeder, load_model="power", taps="frozen")
        nose = partial(oidg.lambda_max, alike)
        each = median_seconds({"ours": repeated(nose, _CALLS), "peer": bisect}, rounds=7)
        nose_s, peer_s = each["ours"] / _CALLS, each["peer"]
        plan_s = median_seconds({"plan": partial(oidg.optimize, feeder, 3)}, rounds=1)["plan"]
        yield [
            name,
            f"{nose():.5f} in {duration(nose_s)}, **{peer_s / nose_s:.0f}×**",
            f"{bisect():.5f} in {duration(peer_s)}",
            f"{duration(plan_s)}, {plan_s / peer_s:.0f} bisections",
        ]


def three_phase() -> None:
    """The plans are with the file's own loads, and with the regulators acting."""
    if folder := os.environ.get("OIDG_IEEE_CASES"):
        header = ["Feeder", "`lambda_max`", "Bisection in OpenDSS", "`optimize`, 3 units"]
        print_table("Three phases", header, _rows(Path(folder).absolute()))
    else:
        print(f"\nThe three-phase table is left out. {__doc__}")
