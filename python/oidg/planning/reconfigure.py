"""`reconfigure`: the best switches to open, without any new units."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

from oidg.io.loading import FeederLike, load_feeder
from oidg.model.options import Settings, checked, settings_of, takes_options
from oidg.model.progress import ignore_progress
from oidg.planning.blas import one_blas_thread
from oidg.planning.options import (
    CERTIFY_TIME_LIMIT_S,
    RECONFIGURE,
    SHORT_TIME_LIMIT_S,
    ReconfigureOptions,
)
from oidg.planning.problem.definition import Problem
from oidg.planning.results import Reconfiguration
from oidg.planning.switching.alone import SwitchSearch
from oidg.planning.switching.scorer import ConfigurationScorer
from oidg.planning.switching.switches import Switches


@takes_options(RECONFIGURE)
def reconfigure(feeder: FeederLike, **options: Unpack[ReconfigureOptions]) -> Reconfiguration:
    """Find the best radial configuration within the limits, by opening and closing branches.

    One configuration serves all time steps. Among equally good ones, it takes the one with the
    fewest operations. It proves the result best whenever that fits into the time limit.

    Args:
        feeder: A `Feeder`, or anything that `load_feeder` reads without options. Its ties may be
            closed in the data.

    Returns:
        A `Reconfiguration`, whose `switching` says what to open and close. If no configuration
        keeps the limits, it holds the closest one, and `feasible` is False.

    Example:
        >>> limits = oidg.Limits(v_min_pu=0.9)
        >>> result = oidg.reconfigure("case33bw", objective="loss", limits=limits)
        >>> result.switching.operations, round(result.value, 4)
        (8, 0.1396)
    """
    return ReconfigureTask(feeder, options).solve()


class ReconfigureTask:
    """One call of `reconfigure`. Making it checks all input, and `solve` does the work."""

    def __init__(self, feeder: FeederLike, options: Settings) -> None:
        settings = checked(RECONFIGURE, options)
        # A proof is always tried. `certify` only gives it more time, and so does a time limit.
        settings["certify"] |= settings["time_limit_s"] is not None
        self.problem = Problem.of(load_feeder(feeder, make_radial=True), settings | {"n_dg": 0})
        self._switches = Switches(self.problem.feeder, settings)
        #: The options as they were understood.
        self.settings = settings_of(
            RECONFIGURE, {**self.problem.settings, **self._switches.settings()}
        )

    @one_blas_thread()
    def solve(self) -> Reconfiguration:
        """Search the configurations, and try to prove the best."""
        settings = self.problem.settings
        limit_s = settings["time_limit_s"]
        if limit_s is None:
            limit_s = CERTIFY_TIME_LIMIT_S if settings["certify"] else SHORT_TIME_LIMIT_S
        scorer = ConfigurationScorer(self.problem, self._switches)
        search = SwitchSearch(scorer, settings["progress"] or ignore_progress)
        certificate = search.run(limit_s)
        return Reconfiguration(
            **vars(replace(search.result, settings=self.settings)),
            evaluations=scorer.evaluations,
            certificate=certificate,
        )
