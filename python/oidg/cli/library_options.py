"""Gives a command the flags of the library function that it calls, and reads any profile."""

from collections.abc import Callable
from typing import Any, TypeAlias

import oidg
from oidg.cli.feeder_options import print_notes
from oidg.cli.option_groups import Command, filled_by, flags_of
from oidg.io.profiles.options import LOAD_PROFILE
from oidg.model.errors import InputError
from oidg.model.options import Options
from oidg.model.profile import Profile

#: What a command passes on to the library.
Keywords: TypeAlias = dict[str, Any]


def takes_flags(options: Options) -> Callable[[Command], Command]:
    """Replace a command's parameter `keywords` by a flag for each of these options."""
    own = flags_of(options)
    if "profile" not in options:
        return filled_by("keywords", own)

    @filled_by("reading", flags_of(LOAD_PROFILE, prefix="profile_"))
    @filled_by("keywords", own)
    def with_profile(keywords: Keywords, reading: Keywords) -> Keywords:
        return keywords | {"profile": _read_profile(keywords.get("profile", []), reading)}

    return filled_by("keywords", with_profile)


def names_profile(files: list[str], reading: Keywords) -> bool:
    """Whether the flags name a profile. Raise if they only say how to read one."""
    if files or "output" in reading:
        return True
    for key in reading:
        flag = LOAD_PROFILE[key].flags[0]
        raise InputError(f"{flag} says how to read a profile. Give --profile FILE too.")
    return False


def _read_profile(files: list[str], reading: Keywords) -> Profile | None:
    """The profile that the flags name, if any. Its notes go to standard error."""
    if not names_profile(files, reading):
        return None
    profile = oidg.load_profile(files, **reading)
    print_notes(profile)
    return profile
