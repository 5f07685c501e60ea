"""Reading the IEEE 8500-node feeder, against the engine alone: python benches/reading_opendss.py

The script is not ours to ship. Set OIDG_IEEE_CASES to a folder that holds it at any depth, such as
IEEETestCases of the OpenDSS distribution.
"""

import os
import sys
from functools import partial
from pathlib import Path

import dss

import oidg
from timing import duration, median_seconds, print_table


def _compile_and_solve(script: Path) -> None:
    """The engine is loaded already, whereas oidg's time includes starting it in a new process."""
    dss.DSS.AllowChangeDir = False
    dss.DSS.Text.Commands(
        [f'redirect "{script}"', "set maxiterations=200 maxcontroliter=100", "solve"]
    )
    assert dss.DSS.ActiveCircuit.Solution.Converged


if __name__ == "__main__":
    folder = os.environ.get("OIDG_IEEE_CASES") or sys.exit(__doc__)
    master = next(Path(folder).absolute().rglob("*8500*/Master.dss"))
    runs = {"ours": partial(oidg.load_feeder, master), "peer": partial(_compile_and_solve, master)}
    each = median_seconds(runs, rounds=15)
    row = [duration(each["ours"]), duration(each["peer"]), f"{each['ours'] / each['peer']:.1f}"]
    print_table("Reading a script", ["`load_feeder`", "Compile and solve", "Ratio"], [row])
