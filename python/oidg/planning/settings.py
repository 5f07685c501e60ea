"""All options of `optimize` as one flat table of plain values, as a study holds them."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from oidg.model.limits import Limits
from oidg.planning.problem.definition import ProblemOptions
from oidg.planning.search import Search

LIMIT_KEYS = tuple(field.name for field in fields(Limits))
_SEARCH_KEYS = tuple(field.name for field in fields(Search) if field.name != "seed")
PROBLEM_KEYS = tuple(key for key in ProblemOptions.__annotations__ if key != "limits")
READER_KEYS = ("v_source_pu", "load_model", "taps")
SWITCHING_KEYS = ("reconfigure", "switchable", "max_operations")
#: What a study file may set for a case, besides its feeder and seeds.
SETTING_KEYS = (
    "n_dg",
    *PROBLEM_KEYS,
    *LIMIT_KEYS,
    *_SEARCH_KEYS,
    *READER_KEYS,
    *SWITCHING_KEYS,
)


def identity(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Checked settings as JSON values that differ wherever the results can."""
    return {**settings, **Limits(**picked(settings, LIMIT_KEYS)).to_dict()}


def search_of(settings: Mapping[str, Any]) -> Search:
    """The search that these settings ask for."""
    return Search(**picked(settings, _SEARCH_KEYS))


def picked(settings: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    """Those of these keys that are set."""
    return {key: settings[key] for key in keys if key in settings}
