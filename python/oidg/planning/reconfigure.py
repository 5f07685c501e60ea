"""The best open switches, without any new units."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from oidg.analysis.evaluation.base_case import BaseCase
from oidg.io.loading import FeederLike, load_feeder
from oidg.io.profiles import ProfileLike
from oidg.model.dg import DG
from oidg.model.limits import Limits
from oidg.model.progress import ProgressCallback, ignore_progress
from oidg.model.values import as_choice
from oidg.planning.blas import one_blas_thread
from oidg.planning.problem.aim import Aim
from oidg.planning.problem.objectives import SWITCHING_OBJECTIVES
from oidg.planning.results import Reconfiguration
from oidg.planning.search import DEFAULT_TIME_LIMIT_S, Search
from oidg.planning.switching.alone import SHORT_TIME_LIMIT_S, SwitchSearch
from oidg.planning.switching.scorer import ConfigurationScorer
from oidg.planning.switching.switches import Switchable, Switches
from oidg.solvers.threads import as_threads


def reconfigure(
    feeder: FeederLike,
    *,
    objective: str = "loadability",
    switchable: Switchable = None,
    max_operations: int | None = None,
    limits: Limits | None = None,
    existing: Iterable[DG] | None = (),
    light_load: float | None = None,
    profile: ProfileLike | None = None,
    min_lambda_max: float | None = None,
    min_headroom: float | None = None,
    max_loss: float | str | None = None,
    seed: int = Search.seed,
    certify: bool = False,
    time_limit_s: float | None = None,
    threads: int | None = 1,
    progress: ProgressCallback | None = None,
) -> Reconfiguration:
    """Find the best radial configuration within the limits, or the closest if there is none.

    One configuration serves all steps. Among equal ones, it takes the fewest operations. The data
    may have their ties closed. The arguments that are not named here are those of `optimize`.

    Args:
        objective: "loadability", "headroom" or "loss".
        switchable: The branches that may change, as ["8-21"] or [(8, 21)], or "all" lines. The
            default is the data's switches if they have any, and else every line.
        max_operations: How many branches may change. Moving an open point takes two.
        certify, time_limit_s: A proof is tried wherever it may fit the time limit. That is 20 s,
            or 600 s with `certify`.
    """
    problem = SwitchingProblem(
        feeder,
        objective=objective,
        switchable=switchable,
        max_operations=max_operations,
        limits=limits,
        existing=existing,
        light_load=light_load,
        profile=profile,
        min_lambda_max=min_lambda_max,
        min_headroom=min_headroom,
        max_loss=max_loss,
    )
    search = Search(
        seed=seed, certify=certify or time_limit_s is not None, time_limit_s=time_limit_s
    )
    return solve_switching(problem, search, threads=threads, progress=progress)


class SwitchingProblem:
    """The arguments of `reconfigure`, checked. `asked` are its floors and its cap on the loss."""

    def __init__(
        self,
        feeder: FeederLike,
        *,
        objective: str = "loadability",
        switchable: Switchable = None,
        max_operations: int | None = None,
        limits: Limits | None = None,
        existing: Iterable[DG] | None = (),
        light_load: float | None = None,
        profile: ProfileLike | None = None,
        **asked: Any,
    ) -> None:
        feeder = load_feeder(feeder, make_radial=True)
        base_case = BaseCase(feeder, limits, existing, light_load, profile)
        as_choice("The objective of switching alone", objective, SWITCHING_OBJECTIVES)
        self.switches = Switches(base_case.feeder, switchable, max_operations)
        self.aim = Aim(base_case.switched(base_case.feeder.branches.in_service), objective, asked)

    def settings(self) -> dict[str, Any]:
        """Every argument, with the defaults filled in."""
        return self.aim.settings() | self.switches.settings()


@one_blas_thread()
def solve_switching(
    problem: SwitchingProblem,
    search: Search,
    *,
    threads: int | None = 1,
    progress: ProgressCallback | None = None,
) -> Reconfiguration:
    """`reconfigure`, for a problem and settings that are already checked."""
    judge = ConfigurationScorer(problem.aim, problem.switches, as_threads(threads))
    switching, limit_s = (
        SwitchSearch(judge, search.seed, progress or ignore_progress),
        search.time_limit_s,
    )
    if limit_s is None:
        limit_s = DEFAULT_TIME_LIMIT_S if search.certify else SHORT_TIME_LIMIT_S
    certificate = switching.run(limit_s)
    used = {key: asdict(search)[key] for key in ("seed", "certify", "time_limit_s")}
    return Reconfiguration(
        **vars(switching.result),
        settings=problem.settings() | used,
        evaluations=judge.evaluations,
        certificate=certificate,
    )
