"""Profiles of load and generation, from tables, meter exports, solar calculators and SimBench.

`cutting`, `rows` and `table` find the table in a file, and `frames` makes one of a pandas object.
`roles` decides what each `column` holds, and is the place to start reading. `times` and `zones`
give each row its time, and `clock` turns those into evenly spaced steps. `reading` and `scaling`
turn the numbers into factors, and `alignment` lines the output up with the load.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from oidg.io.loading import TableLike
from oidg.model.profile import Profile

#: A profile, "example", a path or a pandas object, several of those, or a SimBench net.
ProfileLike: TypeAlias = Profile | TableLike | Sequence[TableLike] | Mapping[str, Any]


def as_profile(value: ProfileLike) -> Profile:
    """Return a `Profile` as it is, and read anything else with `load_profile` and no options."""
    if isinstance(value, Profile):
        return value
    from oidg.io.profiles.loading import load_profile  # only a file needs the readers

    return load_profile(value)
