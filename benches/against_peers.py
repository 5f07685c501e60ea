"""λmax against other packages: the same plans, in the same run, to the same tolerance."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import oidg
from oidg.solvers import solver_for
from peers import PEERS, TOLERANCE, Floats, Solver
from plans import Plans, balanced_plans, random_plans
from timing import duration, median_seconds, print_table, repeated

FEEDERS = ("case33mg", "case69", "case118zh", "case533mt_hi")
_PLANS = 16_000
_FINALISTS = 4


def as_dgs(plans: Plans) -> list[list[oidg.DG]]:
    """Each plan as `lambda_max` takes it."""
    rows = zip(*(column.tolist() for column in plans), strict=True)
    return [[oidg.DG(*unit) for unit in zip(*plan, strict=True)] for plan in rows]


def _fastest(solvers: dict[str, Solver], plans: Plans, noses: Floats) -> Solver:
    """The fastest of a peer's configurations whose answers agree with ours."""
    answers = {}

    def run(name: str) -> None:
        answers[name] = solvers[name](plans)

    seconds = median_seconds({name: partial(run, name) for name in solvers}, rounds=1)
    errors = {name: np.abs(answer - noses).max() for name, answer in answers.items()}
    agreeing = sorted((name for name in solvers if errors[name] <= TOLERANCE), key=seconds.get)
    if not agreeing:
        raise SystemExit(
            f"No configuration agrees to {TOLERANCE}; the best is off by {min(errors.values())}."
        )
    if len(agreeing) > 1:
        seconds = median_seconds({name: partial(run, name) for name in agreeing[:_FINALISTS]}, 3)
    return solvers[min(seconds, key=seconds.get)]


def peer_jobs(
    feeder: oidg.Feeder, plans: Plans, names: tuple[str, ...] = tuple(PEERS)
) -> dict[str, tuple[Callable[[], object], int]]:
    """For each peer, a job in its fastest configuration and the number of plans in that job."""
    jobs = {}
    for name in names:
        make, count = PEERS[name]
        sample = plans.spread(count)
        noses = oidg.lambda_max_batch(feeder, *sample)
        # A bracket that is known to hold every answer spares the peers the search for one.
        solver = _fastest(make(feeder, 1.1 * noses.max()), sample, noses)
        jobs[name] = partial(solver, sample), count
    return jobs


class PeerCall:
    """The unit of the planning tables: one λmax of the fastest peer on case69."""

    def __init__(self) -> None:
        feeder = oidg.load_feeder("case69")
        self._peers = peer_jobs(
            feeder, random_plans(feeder, 1000), ("lightsim2grid", "power-grid-model")
        )

    def measure(self, job: Callable[[], object], rounds: int) -> tuple[float, float]:
        """A job's seconds and peer calls. It takes turns with the peers, on the same machine."""
        seconds = median_seconds({"job": job} | {n: j for n, (j, _) in self._peers.items()}, rounds)
        call_s = min(seconds[name] / count for name, (_, count) in self._peers.items())
        return seconds["job"], seconds["job"] / call_s


def _row(feeder: oidg.Feeder, kind: str, plans: Plans) -> list[str]:
    singles = as_dgs(plans.spread(200))
    jobs = peer_jobs(feeder, plans) | {
        "batch": (partial(oidg.lambda_max_batch, feeder, *plans), len(plans.buses)),
        "single": (lambda: [oidg.lambda_max(feeder, dgs) for dgs in singles], len(singles)),
    }
    totals = median_seconds({name: job for name, (job, _) in jobs.items()}, rounds=7)
    each = {name: totals[name] / count for name, (_, count) in jobs.items()}
    best_peer = min(each[name] for name in PEERS)
    ours = [f"{duration(each[n])}, **{best_peer / each[n]:.0f}×**" for n in ("batch", "single")]
    return [feeder.name, kind, *ours, *(duration(each[name]) for name in PEERS)]


def _peer_rows(names: tuple[str, ...]) -> Iterator[list[str]]:
    for feeder in map(oidg.load_feeder, names):
        yield _row(feeder, "random", random_plans(feeder, _PLANS))
        yield _row(feeder, "balanced", balanced_plans(feeder))


def peers(names: tuple[str, ...] = FEEDERS) -> None:
    """The headline table."""
    header = ["Feeder", "Plans", "`lambda_max_batch`", "`lambda_max`", *PEERS]
    print_table("Time per plan, and ratio to the fastest peer", header, _peer_rows(names))


def _as_rows(feeder: oidg.Feeder, plans: Plans) -> tuple[Floats, ...]:
    return np.vectorize(feeder.bus_index)(plans.buses), plans.p_mw, plans.q_mvar


def fallbacks() -> None:
    """How often the fast route gives up, and how far it is from a much finer bisection."""

    def cells(feeder: oidg.Feeder, plans: Plans) -> list[str]:
        _, count = solver_for(feeder).network.lambda_max_batch(
            _as_rows(feeder, plans), TOLERANCE, 1
        )
        sample = plans.spread(500)
        exact = [oidg.lambda_max(feeder, d, method="bisection", tol=1e-10) for d in as_dgs(sample)]
        error = np.abs(oidg.lambda_max_batch(feeder, *sample) - exact).max()
        return [f"{100 * count / len(plans.buses):.2f} %", f"{error:.0e}"]

    rows = (
        [f.name, *cells(f, random_plans(f, _PLANS)), *cells(f, balanced_plans(f))]
        for f in map(oidg.load_feeder, oidg.builtin_feeders())
    )
    header = ["Feeder", "Random plans", "Worst error", "Balanced plans", "Worst error"]
    print_table("Fallbacks on bisection", header, rows)


def simd() -> None:
    """The same batch at each SIMD level of this CPU."""
    levels = oidg._core.simd_levels()

    def row(feeder: oidg.Feeder) -> list[str]:
        batch = _as_rows(feeder, random_plans(feeder, 2000))
        solve = partial(solver_for(feeder).network.lambda_max_batch, batch, TOLERANCE, 1)
        seconds = median_seconds({level: partial(solve, level) for level in levels})
        return [feeder.name, *(duration(seconds[level] / 2000) for level in levels)]

    rows = map(row, map(oidg.load_feeder, FEEDERS))
    print_table("Time per plan at each SIMD level", ["Feeder", *levels], rows)


def stepping() -> None:
    """The paper's Table 1."""

    def row(name: str) -> list[str]:
        solve = partial(oidg.lambda_max, oidg.load_feeder(name))
        bisect = repeated(partial(solve, method="bisection"), 20)
        seconds = median_seconds({"step": partial(solve, method="step"), "bisect": bisect})
        step_s, bisect_s = seconds["step"], seconds["bisect"] / 20
        return [
            name,
            duration(step_s),
            duration(bisect_s),
            f"{100 * (1 - bisect_s / step_s):.1f} %",
        ]

    names = ("case10ba", "case16am", "case33mg", "case69", "case85", "case118zh")
    header = ["Feeder", "Stepping by 0.001", "Bisection to 1e-6", "Time saved"]
    print_table("Bisection against stepping", header, map(row, names))
