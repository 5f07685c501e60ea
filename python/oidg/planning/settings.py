"""All options of `optimize` as one flat table of plain values, as a study holds them."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from oidg.io.loading import load_feeder
from oidg.model.dg import DG, typed_dg
from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.limits import Limits
from oidg.model.profile import Profile
from oidg.planning.problem.definition import Problem, ProblemOptions
from oidg.planning.search import Search

_LIMIT_KEYS = tuple(field.name for field in fields(Limits))
_SEARCH_KEYS = tuple(field.name for field in fields(Search) if field.name != "seed")
_PROBLEM_KEYS = tuple(key for key in ProblemOptions.__annotations__ if key != "limits")
#: What a study file may set for a case, besides its feeder and seeds.
SETTING_KEYS = ("n_dg", *_PROBLEM_KEYS, *_LIMIT_KEYS, *_SEARCH_KEYS, "v_source_pu")


def checked_settings(
    feeder: Feeder, profile: Profile | None, given: Mapping[str, Any]
) -> dict[str, Any]:
    """The settings with their defaults filled in, if they state a problem on this feeder.

    Among them, a profile is only its name.
    """
    problem, search = problem_of(feeder, profile, given), search_of(given)
    settings = problem.settings() | asdict(problem.table.limits) | asdict(search)
    settings["existing"] = list(map(typed_dg, problem.baseline.existing))
    settings["profile"] = given.get("profile")
    settings["v_source_pu"] = given.get("v_source_pu") and problem.feeder.sources[0].v_pu
    return {key: settings[key] for key in SETTING_KEYS}


def identity(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Checked settings as JSON values that differ wherever the results can."""
    return {**settings, **Limits(**_picked(settings, _LIMIT_KEYS)).to_dict()}


def problem_of(feeder: Feeder, profile: Profile | None, settings: Mapping[str, Any]) -> Problem:
    """The problem that these settings state."""
    options = _picked(settings, _PROBLEM_KEYS)
    options["profile"] = profile
    options["limits"] = Limits(**_picked(settings, _LIMIT_KEYS))
    options["existing"] = [_existing_unit(unit) for unit in settings.get("existing", ())]
    feeder = load_feeder(feeder, v_source_pu=settings.get("v_source_pu"))
    return Problem(feeder, settings["n_dg"], **options)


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
