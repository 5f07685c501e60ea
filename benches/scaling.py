"""Threads, large feeders, large batches and the time to import."""

import subprocess
import sys
from functools import partial

import numpy as np

import oidg
from memory import in_fresh_process, peak_mb
from plans import random_plans
from timing import duration, median_seconds, print_table, repeated


def threads() -> None:
    """Two threads against one, from the smallest batch up."""
    feeder = oidg.load_feeder("case69")

    def row(count: int) -> list[str]:
        solve = partial(oidg.lambda_max_batch, feeder, *random_plans(feeder, count))
        times = max(1, 5000 // count)
        seconds = median_seconds(
            {n: repeated(partial(solve, threads=n), times) for n in (1, 2)}, 31
        )
        each = [duration(seconds[n] / times) for n in (1, 2)]
        return [f"{count:,}", *each, f"{seconds[1] / seconds[2]:.2f}×"]

    header = ["Plans on case69", "One thread", "Two threads", "Speed-up"]
    print_table("Threads", header, map(row, (8, 100, 500, 2000, 100_000)))


def _large_feeder(shape: str, count: int) -> oidg.Feeder:
    random = np.random.default_rng(0)
    buses = np.arange(1, count)
    parents = buses - 1 if shape == "chain" else (random.random(count - 1) * buses).astype(int)
    r_ohm = random.uniform(0.5, 1.5, count - 1) * (10 / count if shape == "chain" else 1)
    p_mw = random.uniform(0.5, 1.5, count - 1) * 3 / count
    return oidg.Feeder.from_branches(
        from_bus=parents,
        to_bus=buses,
        r_ohm=r_ohm,
        x_ohm=0.7 * r_ohm,
        p_mw=p_mw,
        q_mvar=0.5 * p_mw,
        base_kv=12.66,
    )


def _feeder_memory_mb(shape: str, count: int) -> float:
    oidg.lambda_max(_large_feeder(shape, 10))
    return peak_mb(lambda: oidg.lambda_max(_large_feeder(shape, count)))


def _batch_memory_mb(count: int) -> float:
    """Beyond the arguments, and the result of 8 bytes a plan."""
    feeder = oidg.load_feeder("case69")
    job = partial(oidg.lambda_max_batch, feeder, *random_plans(feeder, count))
    return peak_mb(job) - 8 * count / 2**20


def size() -> None:
    """Ten times the buses, and ten times the plans. The memory figures need Linux."""
    counts = (10_000, 100_000)

    def row(shape: str) -> list[str]:
        feeders = {count: _large_feeder(shape, count) for count in counts}
        dgs = [oidg.DG(5000, 0.5, 0.2)]
        seconds = median_seconds({n: partial(oidg.lambda_max, f, dgs) for n, f in feeders.items()})
        small_s, large_s = seconds.values()
        small_mb, large_mb = (in_fresh_process(_feeder_memory_mb, shape, n) for n in counts)
        return [
            shape,
            f"{duration(small_s)} to {duration(large_s)}, {large_s / small_s:.1f}×",
            f"{small_mb:.1f} to {large_mb:.1f} MB, {large_mb / small_mb:.1f}×",
        ]

    header = ["Shape", "`lambda_max`", "Peak memory to build and solve"]
    print_table("From 10,000 to 100,000 buses", header, map(row, ("bushy", "chain")))
    rows = ([f"{n:,}", f"{in_fresh_process(_batch_memory_mb, n):.1f} MB"] for n in (10**5, 10**6))
    print_table("Working memory of a batch", ["Plans on case69", "Beyond input and result"], rows)


def importing() -> None:
    """Each in a new interpreter, less the time to start one."""
    code = {"nothing": "pass", "numpy": "import numpy", "oidg": "from oidg import lambda_max"}
    jobs = {n: partial(subprocess.check_call, [sys.executable, "-c", c]) for n, c in code.items()}
    seconds = median_seconds(jobs, rounds=31)
    numpy_s, oidg_s = (seconds[name] - seconds["nothing"] for name in ("numpy", "oidg"))
    row = [duration(numpy_s), duration(oidg_s), f"{oidg_s / numpy_s:.2f}×"]
    print_table("Import", ["`import numpy`", "`from oidg import lambda_max`", "Ratio"], [row])
