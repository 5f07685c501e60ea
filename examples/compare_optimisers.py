"""Vortex search against two optimisers of SciPy, at an equal number of evaluations.

Each places three units on the 69-bus feeder for the least loss. The script prints the statistics
over all seeds beside the proven optimum, and draws the convergence in convergence.png.

python examples/compare_optimisers.py [SEEDS]      30 seeds by default
"""

import sys
import time

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import differential_evolution, dual_annealing

import oidg

SEEDS = int(sys.argv[1]) if len(sys.argv) > 1 else 30
UNITS, POPULATION, ITERATIONS = 3, 48, 100
EVALUATIONS = POPULATION * ITERATIONS
#: What a violation adds to the loss: of 1 pu, of the whole penetration cap, or one shared bus.
PENALTY_KW = 1e4

feeder = oidg.load_feeder("case69")
#: A point holds each unit's bus, which is rounded, and then each unit's MW. Bus 1 is the source.
BOUNDS = [(1.501, 69.499)] * UNITS + [(0, feeder.p_load_mw)] * UNITS


class Cost:
    """The penalised loss in kW of an array of points. It records every plan that it is given."""

    def __init__(self) -> None:
        #: The loss of each plan in the order of evaluation; inf for one that is not feasible.
        self.losses_kw: list[float] = []

    def __call__(self, points: np.ndarray) -> np.ndarray:
        buses, p_mw = np.rint(points[:, :UNITS]).astype(int), points[:, UNITS:]
        batch = oidg.evaluate_batch(feeder, buses, p_mw)
        # The batch checks the voltages and the flows. These two are the other rules of `optimize`.
        over_cap = np.maximum(p_mw.sum(axis=1) / feeder.p_load_mw - 1, 0)
        shared_buses = (np.diff(np.sort(buses)) == 0).sum(axis=1)
        violation, loss_kw = batch.violation + over_cap + shared_buses, 1000 * batch.p_loss_mw
        self.losses_kw += np.where(violation == 0, loss_kw, np.inf).tolist()
        return np.nan_to_num(loss_kw) + PENALTY_KW * violation


def vortex(cost: Cost, seed: int) -> None:
    oidg.vortex_search(cost, BOUNDS, iterations=ITERATIONS, population=POPULATION, seed=seed)


def evolution(cost: Cost, seed: int) -> None:
    differential_evolution(
        lambda columns: cost(columns.T),
        BOUNDS,
        popsize=POPULATION // len(BOUNDS),
        maxiter=ITERATIONS - 1,  # its first population is not counted as an iteration
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=seed,
    )


def annealing(cost: Cost, seed: int) -> None:
    dual_annealing(lambda point: cost(point[None])[0], BOUNDS, maxfun=EVALUATIONS, rng=seed)


def best_so_far_kw(optimiser, seed: int) -> np.ndarray:
    """The least feasible loss after each evaluation. Any beyond the budget does not count."""
    optimiser(cost := Cost(), seed)
    unused = [np.inf] * (EVALUATIONS - len(cost.losses_kw))
    return np.minimum.accumulate(cost.losses_kw[:EVALUATIONS] + unused)


proven = oidg.optimize(feeder, UNITS, objective="loss", certify=True)
assert proven.certificate.status == "optimal"
optimum_kw = 1000 * proven.value

axes = Figure(figsize=(7, 4), layout="constrained").subplots()
print(f"Loss in kW on {feeder.name}: {UNITS} units, {SEEDS} seeds, {EVALUATIONS} evaluations each")
print(f"{'Optimiser':24}{'Best':>9}{'Mean':>9}{'Worst':>9}{'Std':>9}{'Within 1 %':>12}{'s/run':>7}")
for name, optimiser in {
    "Vortex search": vortex,
    "Differential evolution": evolution,
    "Dual annealing": annealing,
}.items():
    started = time.perf_counter()
    curves = np.array([best_so_far_kw(optimiser, seed) for seed in range(SEEDS)])
    seconds, final = (time.perf_counter() - started) / SEEDS, curves[:, -1]
    figures = final.min(), final.mean(), final.max(), final.std(ddof=min(SEEDS - 1, 1))
    near = f"{(final <= 1.01 * optimum_kw).sum()}/{SEEDS}"
    print(f"{name:24}{''.join(f'{kw:9.3f}' for kw in figures)}{near:>12}{seconds:7.2f}")
    counts = np.arange(1, EVALUATIONS + 1)
    # A run that has no feasible plan yet is drawn above the top of the plot.
    low, median, high = np.quantile(np.minimum(curves, 2 * optimum_kw), [0.25, 0.5, 0.75], axis=0)
    axes.plot(counts, median, label=name)
    axes.fill_between(counts, low, high, alpha=0.15)
print(f"{'Proven optimum':24}{optimum_kw:9.3f}   at buses {[dg.bus for dg in proven.dgs]}")

axes.axhline(optimum_kw, color="black", linestyle="--", label=f"Proven optimum, {optimum_kw:.2f}")
axes.set(xlim=(0, EVALUATIONS), ylim=(optimum_kw - 1, optimum_kw + 30))
axes.set(xlabel="Evaluations", ylabel="Least feasible loss so far (kW)")
axes.set_title(f"{feeder.name}, {UNITS} units: the median and the quartiles of {SEEDS} seeds")
axes.legend()
axes.figure.savefig("convergence.png", dpi=120)
