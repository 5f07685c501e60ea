"""Feed damaged files to the readers: python benches/fuzz_readers.py [FILES_PER_KIND [FIRST_SEED]]

A fault is a warning, an exception that is no OidgError, or a file that takes seconds. There
are fewer OpenDSS scripts than other files, because each starts a process.
"""

import sys
import tempfile
import time
import traceback
import warnings
from importlib import import_module
from pathlib import Path

_SLOWEST_SECONDS = 3.0


def fuzz(seeds: range, folder: Path) -> int:
    """Print one line for each kind of file and one for each fault, and count the faults."""
    sys.path.insert(0, str(Path(__file__).parents[1]))
    fuzzing = import_module("tests.io.fuzzing")
    faults = 0
    for kind in fuzzing.SEEDS:
        read, slowest = 0, 0.0
        own = seeds[: len(seeds) * fuzzing.COUNTS[kind] // max(fuzzing.COUNTS.values())]
        for seed in own:
            start = time.perf_counter()
            try:
                read += fuzzing.read_damaged(kind, seed, folder)
            except Exception as error:
                faults += 1
                place = traceback.extract_tb(error.__traceback__)[-1]
                print(
                    f"FAULT {kind}, seed {seed}: {error!r:.100} at {place.filename}:{place.lineno}"
                )
            slowest = max(slowest, time.perf_counter() - start)
        faults += slowest > _SLOWEST_SECONDS
        print(f"{kind}: {len(own)} files, {read} read, slowest {slowest * 1000:.0f} ms")
    return faults


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000
    first = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    warnings.simplefilter("error")
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(1 if fuzz(range(first, first + count), Path(scratch)) else 0)
