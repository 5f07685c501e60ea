"""All options of `optimize` as one flat table of plain values, as a study holds them."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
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
from oidg.planning.problem.definition import Problem, ProblemOptions
from oidg.planning.reconfigure import SwitchingProblem, solve_switching
from oidg.planning.results import SearchResult
from oidg.planning.search import Search
from oidg.planning.switching.switches import switching_settings

_LIMIT_KEYS = tuple(field.name for field in fields(Limits))
_SEARCH_KEYS = tuple(field.name for field in fields(Search) if field.name != "seed")
_PROBLEM_KEYS = tuple(key for key in ProblemOptions.__annotations__ if key != "limits")
_READER_KEYS = ("v_source_pu", "load_model", "taps")
_SWITCHING_KEYS = ("reconfigure", "switchable", "max_operations")
_ALONE_KEYS = (*(SwitchingProblem.__init__.__kwdefaults__ or ()), *REQUIREMENTS)
#: What a study file may set for a case, besides its feeder and seeds.
SETTING_KEYS = (
    "n_dg",
    *_PROBLEM_KEYS,
    *_LIMIT_KEYS,
    *_SEARCH_KEYS,
    *_READER_KEYS,
    *_SWITCHING_KEYS,
)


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
    settings["existing"] = list(map(typed_dg, aim.baseline.existing))
    settings["profile"] = given.get("profile")
    settings |= _picked(given, _READER_KEYS)
    settings["v_source_pu"] = given.get("v_source_pu") and aim.feeder.sources[0].v_pu
    return {key: settings.get(key) for key in SETTING_KEYS}


def identity(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Checked settings as JSON values that differ wherever the results can."""
    return {**settings, **Limits(**_picked(settings, _LIMIT_KEYS)).to_dict()}


def task_of(feeder: Feeder, profile: Profile | None, settings: Mapping[str, Any]) -> Task:
    """The problem that these settings state. With `reconfigure`, no units is switching alone."""
    options = _picked(settings, _PROBLEM_KEYS)
    options["profile"] = profile
    options["limits"] = Limits(**_picked(settings, _LIMIT_KEYS))
    options["existing"] = [_existing_unit(unit) for unit in settings.get("existing", ())]
    feeder = load_feeder(feeder, **_picked(settings, _READER_KEYS))
    is_switched = settings.get("reconfigure") is True
    if feeder.branches.is_toggled.any() and not is_switched:
        feeder.switched(feeder.branches.closed_in_data)  # raises, since the data are not radial
    if is_switched and as_count("n_dg", settings["n_dg"], least=0) == 0:
        alone = SwitchingProblem(feeder, **_picked({**settings, **options}, _ALONE_KEYS))
        own = alone.settings() | {"n_dg": 0, "reconfigure": True}
        return Task(alone.aim, own, partial(solve_switching, alone))
    problem = Problem(feeder, settings["n_dg"], **options)
    switches = switches_for(problem, search_of(settings), **_picked(settings, _SWITCHING_KEYS))
    own = problem.settings() | switching_settings(switches)
    return Task(problem, own, lambda search: solve(problem, search, switches))


def search_of(settings: Mapping[str, Any]) -> Search:
    """The search that these settings ask for."""
    return Search(**_picked(settings, _SEARCH_KEYS))


def _picked(settings: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: settings[key] for key in keys if key in settings}


def _existing_unit(unit: object) -> DG:
    if isinstance(unit, str):
        return DG.parse(unit)
    if not isinstance(unit, DG):
        raise InputError(f'existing lists units as "BUS:MW:MVAR", such as "61:1.8:0.9": {unit!r}.')
    return unit
