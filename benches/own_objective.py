"""`evaluate_batch` against other packages, and a user's function against a built-in objective."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import oidg
from against_peers import as_dgs
from plans import Plans, random_plans
from timing import duration, median_seconds, print_table, repeated
from year import fastest_agreeing
from year_peers import PEERS, Floats, Plain

_PLANS, _LOOPED_PLANS = 5000, 500
#: The batch of one iteration of Vortex search, and how many of them are timed together.
_POPULATION, _POPULATIONS = 96, 50


def _net_loads(feeder: oidg.Feeder, plans: Plans) -> Iterator[Floats]:
    """By (plan, bus), the load less the DG: first in MW, and then in Mvar."""
    at = np.arange(len(plans.buses))[:, None], np.vectorize(feeder.bus_index)(plans.buses)
    for load, supplied in zip(
        (feeder.buses.p_load_mw, feeder.buses.q_load_mvar), plans[1:], strict=True
    ):
        net = np.tile(load, (len(plans.buses), 1))
        np.subtract.at(net, at, supplied)
        yield net


def _batch_row(feeder: oidg.Feeder) -> list[str]:
    plans = random_plans(feeder, _PLANS)
    singles, grid = as_dgs(plans), Plain(feeder, *_net_loads(feeder, plans))
    v_pu = np.array([oidg.power_flow(feeder, dgs).v_pu for dgs in singles])
    assert abs(oidg.evaluate_batch(feeder, *plans).v_min_pu - v_pu.min(axis=1)).max() < 1e-9

    def loop() -> list[float]:
        return [oidg.power_flow(feeder, dgs).p_loss_mw for dgs in singles[:_LOOPED_PLANS]]

    population = partial(oidg.evaluate_batch, feeder, *plans.spread(_POPULATION))
    jobs: dict[str, tuple[Callable[[], object], int]] = {
        name: (fastest_agreeing(make(grid), v_pu, grid.node), _PLANS)
        for name, make in PEERS.items()
    } | {
        "batch": (partial(oidg.evaluate_batch, feeder, *plans), _PLANS),
        "population": (repeated(population, _POPULATIONS), _POPULATION * _POPULATIONS),
        "loop": (loop, _LOOPED_PLANS),
    }
    totals = median_seconds({name: job for name, (job, _) in jobs.items()}, rounds=9)
    each = {name: totals[name] / count for name, (_, count) in jobs.items()}
    others = ("loop", *PEERS)
    return [
        feeder.name,
        duration(each["batch"]),
        duration(each["population"]),
        *(f"{duration(each[name])}, **{each[name] / each['batch']:.0f}×**" for name in others),
    ]


def batch() -> None:
    """The peers get their loads ready by (plan, bus), and return only the voltages."""
    header = ["Feeder", "`evaluate_batch`", f"In batches of {_POPULATION}", "`power_flow`", *PEERS]
    rows = map(_batch_row, map(oidg.load_feeder, ("case33mg", "case69", "case118zh")))
    print_table("Time per plan, and ratio to `evaluate_batch`", header, rows)


def function() -> None:
    """The same search, for the built-in loss and for a function that returns the loss."""

    def row(name: str, n_dg: int, pf: float | str) -> list[object]:
        search = partial(oidg.optimize, oidg.load_feeder(name), n_dg, pf=pf)
        jobs = {
            "built in": partial(search, objective="loss"),
            "function": partial(search, objective=lambda batch: batch.p_loss_mw),
        }
        error = abs(jobs["function"]().value / jobs["built in"]().value - 1)
        built_in_s, function_s = median_seconds(jobs, rounds=5).values()
        times = duration(built_in_s), f"{duration(function_s)}, **{function_s / built_in_s:.1f}×**"
        return [name, n_dg, pf, *times, f"{error:.0e}"]

    cases = [("case69", 1, 1), ("case69", 3, 1), ("case69", 3, "optimal"), ("case118zh", 7, 1)]
    cases += [("case533mt_hi", 3, "optimal")]
    header = ["Feeder", "Units", "pf", '`"loss"`', "A function", "Difference in the loss"]
    print_table("A function as the objective", header, (row(*case) for case in cases))
