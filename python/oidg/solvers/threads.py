"""How many threads a batch may use."""

import os

from oidg.model.values import as_count

_MOST_THREADS = 1024


def as_threads(threads: int | None) -> int:
    """The checked number of threads. None gives one for each core."""
    if threads is None:
        return usable_cores()
    return as_count("threads", threads, least=1, most=_MOST_THREADS)


def usable_cores() -> int:
    """The number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
