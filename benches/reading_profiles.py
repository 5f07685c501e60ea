"""Time and memory to read a profile, by its rows: python benches/reading_profiles.py [ROWS]

It also times the refusal of inputs that pass the stated limits on size.
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import oidg

ROUNDS = 5


def sources(rows: int, folder: Path) -> Iterator[tuple[str, object]]:
    """One load in quarter-hours of Berlin's clock, in each form."""
    times = pd.date_range("2001-01-01", periods=rows, freq="15min", tz="Europe/Berlin")
    load = pd.Series(np.random.default_rng(1).uniform(100, 900, rows).round(3), times, name="kW")
    load.to_csv(folder / "list.txt", index=False, header=False)
    load.to_csv(folder / "local.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
    load.to_csv(folder / "offsets.csv", date_format="%d %b %Y %H:%M%z")
    yield "A bare list", folder / "list.txt"
    yield "Local times, decimal commas", folder / "local.csv"
    yield "Named months, offsets from UTC", folder / "offsets.csv"
    yield "A pandas Series", load


def cost(source: object) -> tuple[float, float]:
    """The least seconds of several reads, and the peak of allocated memory in MB."""
    seconds = []
    for _ in range(ROUNDS):
        start = time.process_time()
        oidg.load_profile(source)
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    oidg.load_profile(source)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak_bytes / 1e6


def oversized(folder: Path) -> Iterator[tuple[str, object]]:
    """An input beyond each limit."""
    path = folder / "large.csv"
    with path.open("wb") as file:
        file.truncate(500_000_001)
    yield "bytes", path
    texts = {
        "lines": "0.5\n" * 5_000_001,
        "columns": ("0.5," * 1001 + "1\n") * 300,
        "steps between two times": "t,kW\n2024-01-01 0:00,1\n2024-01-01 0:15,1\n9024-01-01 0:00,1",
    }
    for name, text in texts.items():
        path.write_text(text)
        yield name, path
    yield "steps of a Series", pd.Series(np.ones(10_000_001))


if __name__ == "__main__":
    rows = int(sys.argv[1]) if sys.argv[1:] else 35_040
    with tempfile.TemporaryDirectory() as scratch:
        small, large = (
            {name: cost(source) for name, source in sources(count, Path(scratch))}
            for count in (rows, 10 * rows)
        )
        for name, (seconds, mb) in small.items():
            more_seconds, more_mb = large[name]
            took = f"{seconds:.2f} to {more_seconds:.2f} s, {more_seconds / seconds:.1f}×"
            print(f"| {name} | {took} | {mb:.1f} to {more_mb:.0f} MB, {more_mb / mb:.1f}× |")
        for name, source in oversized(Path(scratch)):
            start = time.process_time()
            try:
                oidg.load_profile(source, gaps="fill")
            except oidg.InputError as error:
                print(f"Too many {name}: {time.process_time() - start:.2f} s. {error}")
