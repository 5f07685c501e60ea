"""The keys of a study file, and the check of a table's."""

from collections.abc import Mapping
from typing import Any

from oidg.model.errors import InputError, listing, suggestion
from oidg.planning.study_settings import SETTINGS

CASE_KEYS = ("feeder", *SETTINGS, "seeds")
TOP_KEYS = ("format", "title", "feeders", "profiles", "case", *CASE_KEYS)
#: The command line's words for which the nearest spelling would be a wrong hint.
_FLAG_NAMES = {"dgs": "n_dg", "units": "n_dg", "open": "open_branches", "path": "files"}


def check_keys(table: Mapping[str, Any], known: tuple[str, ...], where: str) -> None:
    """Refuse an unknown key, with the likeliest remedy."""
    for key in table:
        if key in known:
            continue
        if key in TOP_KEYS:
            hint = " Move it above the first [table] of the file."
        else:
            word = str(key).lower()
            hint = suggestion(_FLAG_NAMES.get(word, word), known)
        hint = hint or f" The keys are {listing(known, len(known))}."
        raise InputError(f"There is no key {key!r} {where}.{hint}")


def is_list(value: object) -> bool:
    """Whether a value holds several."""
    return isinstance(value, list | tuple | range)
