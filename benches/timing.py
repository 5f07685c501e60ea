"""Timing that holds up on a noisy machine, and tables in Markdown."""

import statistics
import time
from collections.abc import Callable, Iterable, Sequence


def median_seconds(jobs: dict[str, Callable[[], object]], rounds: int = 15) -> dict[str, float]:
    """The median time of each job. They take turns, so that a slow spell hits them all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(times) for name, times in seconds.items()}


def repeated(job: Callable[[], object], times: int) -> Callable[[], None]:
    """A job that is long enough to time."""

    def run() -> None:
        for _ in range(times):
            job()

    return run


def duration(seconds: float) -> str:
    """Three digits, in the unit that suits."""
    unit, factor = ("µs", 1e6) if seconds < 1e-3 else ("ms", 1e3) if seconds < 1 else ("s", 1)
    return f"{seconds * factor:.3g} {unit}"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print each row as soon as it is measured."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
