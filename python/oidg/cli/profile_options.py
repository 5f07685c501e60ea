"""The options that name a profile and say how to read it."""

import functools
from typing import Annotated, Any

import oidg
from oidg.cli.feeder_options import print_notes
from oidg.cli.help import OPERATING_POINTS, READING_PROFILE
from oidg.cli.option_groups import option
from oidg.model.errors import InputError
from oidg.model.profile import Profile

_option = functools.partial(option, panel=READING_PROFILE)


# The parameters carry a prefix, as they share a command's signature with the feeder's.
def profile_options(
    *,
    profile_files: Annotated[
        list[str] | None,
        _option(
            "--profile",
            "FILE",
            "Steps of load and output: a table, a meter export, PVWatts or PVGIS hours, a SimBench "
            "net, or 'example'. Repeat for load and output in two files.",
            panel=OPERATING_POINTS,
        ),
    ] = None,
    profile_output: Annotated[
        str | None,
        _option("--output-profile", "FILE", "The new units' output, if its content does not tell."),
    ] = None,
    profile_columns: Annotated[
        list[str] | None,
        _option(
            "--profile-column",
            "ROLE=HEADER",
            "What a column holds, as in 'load=Feeder 3' or '61 (kW)=#4'. Repeat for more.",
        ),
    ] = None,
    profile_skip: Annotated[
        list[str] | None,
        _option("--profile-skip", "HEADER", "A column to leave out. Repeat for more."),
    ] = None,
    profile_step_minutes: Annotated[
        float | None,
        _option("--profile-step", "MINUTES", "The step's length. Timed rows are averaged into it."),
    ] = None,
    profile_gaps: Annotated[
        str | None,
        _option("--profile-gaps", "fill|skip", "Interpolate missing steps, or leave them out."),
    ] = None,
    profile_dates: Annotated[
        str | None, _option("--profile-dates", "dmy|mdy|ymd", "The order of day, month and year.")
    ] = None,
    profile_decimal: Annotated[
        str | None, _option("--profile-decimal", "MARK", "The decimal mark: a point or a comma.")
    ] = None,
    profile_stamps: Annotated[
        str | None,
        _option("--profile-stamps", "start|end", "Which end of its step a time of the load marks."),
    ] = None,
    profile_utc_offset_hours: Annotated[
        float | None,
        _option("--profile-utc-offset", "HOURS", "How far local standard time is ahead of UTC."),
    ] = None,
    profile_rated_kw: Annotated[
        float | None,
        _option("--profile-rated-kw", "KW", "The rated power that the output is divided by."),
    ] = None,
) -> Profile | None:
    """The profile that the options name, if any. Its notes go to standard error."""
    reading: dict[str, tuple[str, Any]] = {
        "--profile-column": ("columns", profile_columns or None),
        "--profile-skip": ("skip_columns", profile_skip or None),
        "--profile-step": ("step_minutes", profile_step_minutes),
        "--profile-gaps": ("gaps", profile_gaps),
        "--profile-dates": ("date_order", profile_dates),
        "--profile-decimal": ("decimal_mark", profile_decimal),
        "--profile-stamps": ("stamps", profile_stamps),
        "--profile-utc-offset": ("utc_offset_hours", profile_utc_offset_hours),
        "--profile-rated-kw": ("rated_kw", profile_rated_kw),
    }
    if not profile_files and profile_output is None:
        for flag, (_, value) in reading.items():
            if value is not None:
                raise InputError(f"{flag} says how to read a profile. Give --profile FILE too.")
        return None
    profile = oidg.load_profile(
        profile_files or [], output=profile_output, **dict(reading.values())
    )
    print_notes(profile)
    return profile
