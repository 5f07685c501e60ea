"""Profiles of load and generation, from tables, meter exports, solar calculators and SimBench.

`cutting`, `rows` and `table` find the table in a file, and `roles` what each column holds.
`times` reads the times, and `clock` turns them into evenly spaced time steps. `reading` and
`scaling` turn the numbers into factors, and `alignment` lines the output up with the load.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from oidg.io.loading import PathLike
from oidg.model.profile import Profile

#: A profile, "example", a path, several paths, or a SimBench net (which is a mapping).
ProfileLike: TypeAlias = Profile | PathLike | Sequence[PathLike] | Mapping[str, Any]


def as_profile(value: ProfileLike) -> Profile:
    """Return a `Profile` as it is, and read anything else with `load_profile` and no options."""
    if isinstance(value, Profile):
        return value
    from oidg.io.profiles.loading import load_profile  # only a file needs the readers

    return load_profile(value)
