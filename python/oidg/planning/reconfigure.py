"""`reconfigure`: the best switches to open, without any new units."""

from __future__ import annotations

import math
import time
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
from oidg.planning.switching.alone import Allowance, SwitchSearch
from oidg.planning.switching.scorer import ConfigurationScorer
from oidg.planning.switching.switches import Switches


@takes_options(RECONFIGURE)
def reconfigure(feeder: FeederLike, **options: Unpack[ReconfigureOptions]) -> Reconfiguration:
    """Find the best radial configuration within the limits, by opening and closing branches.

    One configuration serves all time steps. Among equally good ones, it takes the one with the
    fewest operations. It proves the result best whenever that fits into the time limit. The
    same seed gives the same result, unless the time runs out.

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
    """One call of `reconfigure`. Making it checks all input, and `solve` does the work.

    A time limit counts from `started`, which is a time of `time.monotonic`. The default is now.
    """

    def __init__(self, feeder: FeederLike, options: Settings, started: float | None = None) -> None:
        self._started = time.monotonic() if started is None else started
        settings = checked(RECONFIGURE, options)
        # A proof is always tried. `certify` only gives it more time, and so does a time limit.
        settings["certify"] |= settings["time_limit_s"] is not None
        self.problem = Problem.of(load_feeder(feeder, make_radial=True), settings | {"n_dg": 0})
        self._switches = Switches(self.problem.feeder, settings)
        self._progress = settings["progress"] or ignore_progress
        #: The options as they were understood.
        self.settings = settings_of(
            RECONFIGURE, {**self.problem.settings, **self._switches.settings()}
        )

    @one_blas_thread()
    def solve(self) -> Reconfiguration:
        """Search the configurations, and try to prove the best."""
        scorer, allowance = ConfigurationScorer(self.problem, self._switches), self._allowance()
        search = SwitchSearch(scorer, allowance, self._progress)
        certificate = search.run()
        if not search.result.feasible and (wider := self._switches.on_every_line()):
            is_interrupted = certificate.stopped == "interrupt"
            deadline = -math.inf if is_interrupted else allowance.deadline
            advice = self._advice_on_switches(wider, deadline)
            certificate = replace(certificate, message=f"{certificate.message} {advice}")
        return Reconfiguration(
            **vars(replace(search.result, settings=self.settings)),
            evaluations=scorer.evaluations,
            certificate=certificate,
        )

    def _allowance(self) -> Allowance:
        """A time limit that the user gives covers everything, and the defaults only the proof."""
        settings = self.problem.settings
        if (limit_s := settings["time_limit_s"]) is not None:
            return Allowance(limit_s, self._started + limit_s, is_proof_asked_for=True)
        if settings["certify"]:
            return Allowance(CERTIFY_TIME_LIMIT_S, is_proof_asked_for=True)
        return Allowance(SHORT_TIME_LIMIT_S)

    def _advice_on_switches(self, wider: Switches, deadline: float) -> str:
        """Say that some lines have no switch, and what a search finds if they all may change."""
        feeder, branches = self.problem.feeder, self.problem.feeder.branches
        has_switch = (branches.has_switch_from | branches.has_switch_to)[feeder.is_line]
        count = f"The data give a switch to only {has_switch.sum()} of the {len(has_switch)} lines"
        scorer = ConfigurationScorer(self.problem, wider)
        search = SwitchSearch(scorer, Allowance(proof_s=0, deadline=deadline), self._progress)
        if not search.is_out_of_time:
            search.run()
            if search.result.feasible:
                return f"{count}: --switchable all finds a configuration within the limits."
        if search.is_out_of_time:
            return f"{count}: --switchable all lets the others change too."
        return f"{count}, but a short search with --switchable all found none either."
