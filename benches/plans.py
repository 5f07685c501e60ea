"""The sets of plans that every solver is timed on."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import oidg
from oidg.model.progress import ignore_progress
from oidg.planning.optimize import OptimizeTask
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.ranking import Scores
from oidg.planning.problem.scorer import Scorer
from oidg.planning.vortex.explore import explore

UNITS = 3


class Plans(NamedTuple):
    """Bus labels, MW and Mvar, each of shape (plans, units)."""

    buses: NDArray[np.int64]
    p_mw: NDArray[np.float64]
    q_mvar: NDArray[np.float64]

    def spread(self, count: int) -> "Plans":
        """`count` of the plans, evenly spaced."""
        rows = np.linspace(0, len(self.buses) - 1, count).astype(int)
        return Plans(*(column[rows] for column in self))


def random_plans(feeder: oidg.Feeder, count: int) -> Plans:
    """Three units at distinct buses, P up to a third of the load each, Q from 0 to 0.75 P."""
    random = np.random.default_rng(0)
    sites = np.array(feeder.buses.label)[feeder.parent_index >= 0]
    drawn = np.sort(random.integers(len(sites) - UNITS + 1, size=(count, UNITS)))
    p_mw = random.uniform(0, feeder.p_load_mw / 3, (count, UNITS))
    q_mvar = p_mw * random.uniform(0, 0.75, (count, UNITS))
    return Plans(sites[drawn + np.arange(UNITS)], p_mw, q_mvar)


def balanced_plans(feeder: oidg.Feeder) -> Plans:
    """The candidates of the last half of several searches, where laterals collapse together."""
    batches: list[Plan] = []

    class Recorder(Scorer):
        def score_promising(
            self, plans: Plan, *bars: Any
        ) -> tuple[NDArray[np.int64], Scores] | None:
            batches.append(plans)
            return super().score_promising(plans, *bars)

    # Without limits to hold it back, a search goes all the way to where the laterals balance.
    limits = oidg.Limits(v_min_pu=0, v_max_pu=2, s_max_mva=1e6)
    options = {"n_dg": UNITS, "pf": "optimal", "limits": limits}
    options |= {"iterations": 100, "population": 40, "polish": False}
    kept: list[Plan] = []
    for seed in range(8):
        problem = OptimizeTask(feeder, options | {"seed": seed}).problem
        explore(Recorder(problem), ignore_progress)
        kept += batches[-50:]
    rows, sizes, ratios = map(np.concatenate, zip(*kept, strict=True))
    distinct = np.diff(np.sort(rows)).all(axis=1)
    plans = np.array(feeder.buses.label)[rows], sizes, sizes * ratios
    return Plans(*(column[distinct] for column in plans))
