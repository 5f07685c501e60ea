"""The main job: the best sites, sizes and power factors for new units."""

import math
from dataclasses import asdict
from typing import Unpack

from oidg.io.loading import FeederLike, load_feeder
from oidg.model.errors import InputError
from oidg.model.progress import ProgressCallback, ignore_progress
from oidg.model.values import as_flag
from oidg.planning.blas import one_blas_thread
from oidg.planning.problem.definition import Problem, ProblemOptions
from oidg.planning.results import PROVEN_INFEASIBLE, OptimizationResult
from oidg.planning.search import Search
from oidg.planning.stages import Stages
from oidg.planning.switching.joint import solve_jointly
from oidg.planning.switching.switches import Switchable, Switches, switching_settings
from oidg.solvers.threads import as_threads


def optimize(
    feeder: FeederLike,
    n_dg: int = 1,
    *,
    seed: int = Search.seed,
    iterations: int = Search.iterations,
    population: int = Search.population,
    polish: bool = True,
    certify: bool = False,
    time_limit_s: float | None = None,
    reconfigure: bool = False,
    switchable: Switchable = None,
    max_operations: int | None = None,
    threads: int | None = 1,
    progress: ProgressCallback | None = None,
    **options: Unpack[ProblemOptions],
) -> OptimizationResult:
    """Find the best plan of `n_dg` units within the limits, or the closest if there is none.

    The problem:
        objective: "loadability" (the default), "loss", "headroom", "hosting" or "least-size".
        min_lambda_max, min_headroom: Floors that the plan must reach.
        max_loss: A cap on the loss: "100%" of that without DG, "150kW", or a number of MW; over
            a profile, of MWh.
        light_load: A share of today's load, such as 0.3, at which the limits must hold too.
        profile: A `Profile`, or what `load_profile` reads. Its steps replace today's load.
        dg_type: 1 supplies P, 2 supplies Q, 3 supplies P and absorbs Q, 4 supplies P and Q.
            The default is 1 at unity power factor, else 4.
        pf: A fixed power factor, or "optimal". The default is 1, or "optimal" for types 3 and 4.
        pf_min, pf_max: The range of an optimal power factor; 0.8 to 1 by default.
        penetration: The cap on the new units' total size, as a share of the load: 0.6 or "60%".
            The default is 1, and for "hosting" none.
        limits: Voltage and thermal `Limits`.
        candidates, exclude: The only buses that may, and buses that may not, take a unit.
        size_min_mw, size_max_mw, size_step_mw: Each unit's P, or for type 2 its Q in Mvar.
        existing: Units that are already there. They do not count towards the cap.
        reconfigure: Choose the open switches too, and report what each means gives alone.
        switchable, max_operations: With `reconfigure`, as for the function of that name.

    The search:
        seed, iterations, population: Of Vortex search.
        polish: Then size the units exactly, and move them while that helps.
        certify: Then bound every possible plan, for at most `time_limit_s` (600 by default).
        threads: For batches of plans; None uses every core. The result does not depend on it.
        progress: Is called with a `Progress` as the work goes on.
    """
    if as_flag("reconfigure", reconfigure):
        feeder = load_feeder(feeder, make_radial=True)
    problem = Problem(feeder, n_dg, **options)
    search = Search(
        seed=seed,
        iterations=iterations,
        population=population,
        polish=polish,
        certify=certify,
        time_limit_s=time_limit_s,
    )
    switches = switches_for(problem, search, reconfigure, switchable, max_operations)
    return solve(problem, search, switches, threads=threads, progress=progress)


def switches_for(
    problem: Problem,
    search: Search,
    reconfigure: bool = False,
    switchable: Switchable = None,
    max_operations: int | None = None,
) -> Switches | None:
    """These options of `optimize`, checked."""
    if not as_flag("reconfigure", reconfigure):
        if switchable is not None or max_operations is not None:
            raise InputError("--switchable and --max-operations need --reconfigure.")
        return None
    if not search.polish:
        raise InputError("--reconfigure needs the polish. Leave out --no-polish.")
    return Switches(problem.feeder, switchable, max_operations)


@one_blas_thread()
def solve(
    problem: Problem,
    search: Search,
    switches: Switches | None = None,
    *,
    threads: int | None = 1,
    progress: ProgressCallback | None = None,
) -> OptimizationResult:
    """`optimize`, for a problem and settings that are already checked."""
    threads, progress = as_threads(threads), progress or ignore_progress
    stages, is_certified = Stages(problem, threads, progress), search.certify and switches is None
    if problem.obstacle is not None:
        plan = by_search = problem.smallest_plan()
        history = [math.nan] * search.iterations
        certificate = PROVEN_INFEASIBLE if is_certified else None
    else:
        by_search, history = stages.explored(search)
        plan, certificate = stages.polished(by_search) if search.polish else by_search, None
        if is_certified:
            plan, certificate = stages.certified(plan, search.time_limit_s)
    by_vortex = problem.evaluate(by_search)
    final = by_vortex if plan is by_search else problem.evaluate(plan)
    result = OptimizationResult(
        **vars(final),
        settings=problem.settings() | asdict(search) | switching_settings(switches),
        evaluations=stages.scorer.evaluations,
        vortex_value=problem.objective.value(by_vortex.after, by_vortex.dgs),
        vortex_feasible=by_vortex.feasible,
        history=tuple(history),
        certificate=certificate,
    )
    if switches is None:
        return result
    return solve_jointly(problem, search, switches, (plan, result), threads, progress)
