"""The time to optimise, certify and run a study, in λmax calls of the fastest peer."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy.optimize import differential_evolution

import oidg
from against_peers import PeerCall
from oidg.model.progress import ignore_progress
from oidg.planning.optimize import OptimizeTask
from oidg.planning.problem.definition import Problem
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.scorer import Scorer
from oidg.planning.vortex.explore import explore
from optima import reference_rows
from timing import duration, print_table

_PAPER_GRID = Path(__file__).parents[1] / "examples" / "paper_grid.toml"


def _differential_evolution(problem: Problem) -> float:
    """SciPy's defaults but for a tolerance near ours, on our penalised objective in batches."""
    scorer, count = Scorer(problem), problem.space.n_dg

    def plans(points: np.ndarray) -> Plan:
        sites, sizes, ratios = (np.ascontiguousarray(p.T) for p in points.reshape(3, count, -1))
        return Plan(problem.space.sites[np.rint(sites).astype(int)], sizes, ratios)

    ranges = [
        (0, len(problem.space.sites) - 1),
        (0, problem.space.sizes.most),
        problem.space.kind.ratios,
    ]
    found = differential_evolution(
        lambda points: -scorer(plans(points)).penalised,
        np.repeat(ranges, count, axis=0),
        integrality=np.arange(3 * count) < count,
        vectorized=True,
        updating="deferred",
        tol=1e-6,
        rng=0,
    )
    return problem.evaluate(plans(found.x).at(0)).lambda_max


def _share_in_core(problem: Problem) -> float:
    in_core_s = 0.0

    def timed(solver: Callable[..., Any], *arguments: Any) -> Any:
        nonlocal in_core_s
        start = time.perf_counter()
        result = solver(*arguments)
        in_core_s += time.perf_counter() - start
        return result

    solver = problem.base_case.table.solver
    wrapped = {name: partial(timed, getattr(solver, name)) for name in ("noses", "flows")}
    with mock.patch.multiple(solver, **wrapped):
        start = time.perf_counter()
        for seed in range(10):
            settings = {**problem.settings, "seed": seed, "polish": False}
            explore(Scorer(replace(problem, settings=settings)), ignore_progress)
        return in_core_s / (time.perf_counter() - start)


def _study() -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "oidg", "study", _PAPER_GRID, "--out", folder]
        subprocess.run(command, check=True, capture_output=True)


def planning() -> None:
    """Each job takes turns with the peer, so that both meet the same machine."""
    feeder = oidg.load_feeder("case69")
    problem = OptimizeTask(feeder, {"n_dg": 3, "pf": "optimal"}).problem
    measure = PeerCall().measure

    def row(name: str, job: Callable[[], object], rounds: int, value: str = "") -> list[str]:
        seconds, calls = measure(job, rounds)
        return [name, duration(seconds), f"{calls:,.0f}", value]

    ours = partial(oidg.optimize, feeder, n_dg=3, pf="optimal")
    theirs = partial(_differential_evolution, problem)
    certified = [
        measure(partial(oidg.optimize, **case.arguments, certify=True), 1)
        for case in reference_rows()
    ]
    seconds, calls = map(statistics.median, zip(*certified, strict=True))
    rows = [
        row('`optimize(case69, n_dg=3, pf="optimal")`', ours, 9, f"{ours().lambda_max:.6f}"),
        row("`differential_evolution` on the same", theirs, 3, f"{theirs():.6f}"),
        [
            f"`certify=True`, median of {len(certified)} cases",
            duration(seconds),
            f"{calls:.0f}",
            "",
        ],
        row("`oidg study examples/paper_grid.toml`, all cores", _study, 3),
    ]
    print_table("Planning", ["Job", "Time", "Peer calls", "λmax"], rows)
    print(
        f"\nThe paper's Vortex search on case69 spends {_share_in_core(problem):.0%} of its time "
        "in the core."
    )
