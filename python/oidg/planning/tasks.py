"""The problem that a table of settings states, and what solves it."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial
from typing import Any, NamedTuple

from oidg.io.loading import load_feeder
from oidg.model.dg import DG, typed_dg
from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.limits import Limits
from oidg.model.profile import Profile
from oidg.model.values import as_count
from oidg.planning.optimize import solve, switches_for
from oidg.planning.problem.aim import REQUIREMENTS, Aim
from oidg.planning.problem.definition import Problem
from oidg.planning.reconfigure import SwitchingProblem, solve_switching
from oidg.planning.results import SearchResult
from oidg.planning.search import Search
from oidg.planning.settings import (
    LIMIT_KEYS,
    PROBLEM_KEYS,
    READER_KEYS,
    SETTING_KEYS,
    SWITCHING_KEYS,
    picked,
    search_of,
)
from oidg.planning.switching.switches import switching_settings

_ALONE_KEYS = (*(SwitchingProblem.__init__.__kwdefaults__ or ()), *REQUIREMENTS)


class Task(NamedTuple):
    """Checked settings, and what solves their problem with a search."""

    aim: Aim
    settings: dict[str, Any]
    solve: Callable[[Search], SearchResult]


def checked_settings(
    feeder: Feeder, profile: Profile | None, given: Mapping[str, Any]
) -> dict[str, Any]:
    """The settings with their defaults filled in, if they state a problem on this feeder.

    Among them, a profile is only its name. Without units, those of units are None.
    """
    aim, settings, _ = task_of(feeder, profile, given)
    settings |= asdict(aim.table.limits) | asdict(search_of(given))
    settings["existing"] = list(map(typed_dg, aim.base_case.existing))
    settings["profile"] = given.get("profile")
    settings |= picked(given, READER_KEYS)
    settings["v_source_pu"] = given.get("v_source_pu") and aim.feeder.sources[0].v_pu
    return {key: settings.get(key) for key in SETTING_KEYS}


def task_of(feeder: Feeder, profile: Profile | None, settings: Mapping[str, Any]) -> Task:
    """The problem that these settings state. With `reconfigure`, no units is switching alone."""
    options = picked(settings, PROBLEM_KEYS)
    options["profile"] = profile
    options["limits"] = Limits(**picked(settings, LIMIT_KEYS))
    options["existing"] = [_existing_unit(unit) for unit in settings.get("existing", ())]
    feeder = load_feeder(feeder, **picked(settings, READER_KEYS))
    is_switched = settings.get("reconfigure") is True
    if feeder.branches.is_toggled.any() and not is_switched:
        feeder.switched(feeder.branches.closed_in_data)  # raises, since the data are not radial
    if is_switched and as_count("n_dg", settings["n_dg"], least=0) == 0:
        alone = SwitchingProblem(feeder, **picked({**settings, **options}, _ALONE_KEYS))
        own = alone.settings() | {"n_dg": 0, "reconfigure": True}
        return Task(alone.aim, own, partial(solve_switching, alone))
    problem = Problem(feeder, settings["n_dg"], **options)
    switches = switches_for(problem, search_of(settings), **picked(settings, SWITCHING_KEYS))
    own = problem.settings() | switching_settings(switches)
    return Task(problem, own, lambda search: solve(problem, search, switches))


def _existing_unit(unit: object) -> DG:
    if isinstance(unit, str):
        return DG.parse(unit)
    if not isinstance(unit, DG):
        raise InputError(f'existing lists units as "BUS:MW:MVAR", such as "61:1.8:0.9": {unit!r}.')
    return unit
