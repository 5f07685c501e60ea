"""A time series on an unbalanced feeder, with ten times the nodes and ten times the steps."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import oidg
from memory import in_fresh_process, peak_mb
from profiles import invented_year
from timing import duration, median_seconds, print_table

#: The buses and the steps of the smallest case, and of the two larger ones.
_SMALL, _MORE_BUSES, _MORE_STEPS = (1000, 876), (10_000, 876), (1000, 8760)


def _script(bus_count: int) -> str:
    """A random tree behind a regulator, with 5 MW of single-phase loads."""
    random = np.random.default_rng(0)
    lines = [
        "New Circuit.tree basekv=12.47 bus1=source",
        "New Transformer.ltc buses=[source b0] kvs=[12.47 12.47] kvas=[10000 10000] xhl=4",
        "New RegControl.ltc transformer=ltc winding=2 vreg=123 band=2 ptratio=60",
    ]
    for bus in range(1, bus_count):
        ends, kw = f"bus1=b{random.integers(bus)} bus2=b{bus}", 5000 / bus_count
        lines.append(f"New Line.l{bus} {ends} r1=0.2 x1=0.3 r0=0.5 x0=0.9 length=1")
        lines.append(f"New Load.p{bus} bus1=b{bus}.{random.integers(1, 4)} phases=1 kv=7.2 kw={kw}")
    return "\n".join([*lines, "Set VoltageBases=[12.47]", "CalcVoltageBases"])


def _job(path: str, steps: int) -> partial[oidg.TimeSeries]:
    profile = oidg.Profile(invented_year(1, steps).load[:, 0])
    return partial(oidg.time_series, oidg.load_feeder(path), profile)


def _memory_mb(path: str, steps: int) -> float:
    """With the solver that the first call builds."""
    return peak_mb(_job(path, steps))


def size() -> None:
    """The feeders go through `.feeder` files, so that reading leaves no solver behind."""
    with tempfile.TemporaryDirectory() as folder:
        cases = {}
        for bus_count, steps in (_SMALL, _MORE_BUSES, _MORE_STEPS):
            script = Path(folder, f"tree{bus_count}.dss")
            script.write_text(_script(bus_count))
            saved = script.with_suffix(".feeder")
            oidg.save_feeder(oidg.load_feeder(script), saved, overwrite=True)
            cases[bus_count, steps] = str(saved), steps
        seconds = median_seconds({key: _job(*case) for key, case in cases.items()}, rounds=5)
        memory = {key: in_fresh_process(_memory_mb, *case) for key, case in cases.items()}
    rows = (
        [
            *(f"{count:,}" for count in key),
            f"{duration(seconds[key])}, {seconds[key] / seconds[_SMALL]:.1f}×",
            f"{memory[key]:.1f} MB, {memory[key] / memory[_SMALL]:.1f}×",
        ]
        for key in cases
    )
    print_table("Three phases, larger", ["Buses", "Steps", "`time_series`", "Peak memory"], rows)
