"""The keys that a study file may have, and the error message for any other key."""

from collections.abc import Mapping
from typing import Any

from oidg.model.errors import InputError, listing, suggestion
from oidg.planning.study_settings import SETTINGS

CASE_KEYS = ("feeder", *SETTINGS, "seeds")
TOP_KEYS = ("format", "title", "feeders", "profiles", "case", *CASE_KEYS)
#: The key that a user means by one of these words, most of which are names of flags. The key with
#: the closest spelling would be the wrong hint for them.
_FLAG_NAMES = {"dgs": "n_dg", "units": "n_dg", "open": "open_branches", "path": "files"}


def check_keys(table: Mapping[str, Any], known: tuple[str, ...], where: str) -> None:
    """Raise if a table has a key that is not `known`, and suggest the likeliest remedy.

    `where` names the table in the message, as in "in [[case]] 2".
    """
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
    """Whether a value is a list of values. From Python, tuples and ranges count too."""
    return isinstance(value, list | tuple | range)
