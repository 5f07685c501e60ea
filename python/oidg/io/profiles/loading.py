"""`load_profile`: tell what each source is, read it, and join load and output."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta, timezone
from pathlib import Path
from typing import NamedTuple, Unpack

import numpy as np

from oidg.io.files import decode, read_bytes
from oidg.io.formats import WORKBOOK_MARKS
from oidg.io.loading import TableLike
from oidg.io.messages import error_at, located
from oidg.io.profiles import ProfileLike
from oidg.io.profiles.alignment import lined_up
from oidg.io.profiles.cutting import cut
from oidg.io.profiles.formats import USE_PANDAS, refuse_unread
from oidg.io.profiles.frames import table_of_frame
from oidg.io.profiles.lengths import with_hours
from oidg.io.profiles.options import LOAD_PROFILE, LoadProfileOptions, ProfileOptions
from oidg.io.profiles.reading import read_series
from oidg.io.profiles.series import OUTPUT, ProfileSeries
from oidg.io.profiles.simbench import series_of_json, series_of_net
from oidg.io.profiles.table import find_table
from oidg.io.profiles.zones import HOUR_S
from oidg.io.tables.grids import workbook_grids
from oidg.model.errors import InputError, listing
from oidg.model.options import Settings, takes_options
from oidg.model.profile import Profile

_EXAMPLE = "example"
_EXAMPLE_NOTE = "The example profile is invented: a winter and a summer day, weighted to a year."


class ProfileReading(NamedTuple):
    """A profile, with the series of each source and the series that was joined from them."""

    profile: Profile
    sources: list[ProfileSeries]
    joined: ProfileSeries


@takes_options(LOAD_PROFILE)
def load_profile(
    source: ProfileLike, /, *more_paths: TableLike, **keywords: Unpack[LoadProfileOptions]
) -> Profile:
    """Read time steps of load and output. The options supply what the data leave out.

    Args:
        source: The path of a file, a pandas Series or DataFrame, a list of these, a SimBench net,
            or "example". An OpenDSS script (.dss) gives its own load shapes.
        more_paths: A second source, if load and output are in two. Default: none.

    Returns:
        The `Profile`. Its `notes` say how each series was scaled and lined up, and its
        `warnings` what should be checked.

    Example:
        >>> oidg.load_profile("example")
        <Profile 'example': 48 steps, 8760 hours>
    """
    is_alone = not more_paths and keywords.get("output") is None
    if isinstance(source, Profile) and is_alone:
        if ProfileOptions.of(keywords) != ProfileOptions():
            raise InputError("A Profile is read already, and takes no options. Leave them out.")
        return source
    sources = [*(source if isinstance(source, list | tuple) else [source]), *more_paths]
    return read_profile(sources, keywords).profile


def read_profile(sources: Sequence[object], keywords: Settings) -> ProfileReading:
    """Do the work of `load_profile`, and keep what was understood of each source."""
    options, output = ProfileOptions.of(keywords), keywords.get("output")
    is_alone = len(sources) + (output is not None) == 1
    holds = "any" if output is None else "load"
    read = [_read(item, options, holds, is_alone=is_alone) for item in sources]
    loads = [series for series in read if series.values.keys() != {OUTPUT}]
    outputs = [series for series in read if series.values.keys() == {OUTPUT}]
    if output is not None:
        outputs.append(_read(output, options, "output", is_alone=is_alone))
    if not loads + outputs:
        raise InputError("No profile was given. Name a file, or 'example'.")
    with located(listing(series.name for series in loads + outputs)):
        joined = _in_local_time(with_hours(_joined(loads, outputs, options)), options)
        joined.warnings = [warning for series in loads + outputs for warning in series.warnings]
        options.refuse_unused()
        return ProfileReading(joined.as_profile(), loads + outputs, joined)


def _in_local_time(series: ProfileSeries, options: ProfileOptions) -> ProfileSeries:
    """Return the series with its steps named by the local clock, if an option gives that."""
    clock, zone = series.clock, options.timezone
    if clock is None or clock.utc_offset_s is None:
        return series
    is_open = options.utc_offset_s is not None and "utc_offset_s" not in options.used
    if is_open and clock.utc_offset_s in (0, options.utc_offset_s):
        options.used.add("utc_offset_s")
        if clock.utc_offset_s != options.utc_offset_s:
            zone = timezone(timedelta(seconds=options.utc_offset_s or 0))
    if zone is None or clock.calendar != "dated":
        return series
    options.used.add("timezone")
    notes = [*series.notes, f"The steps are named by the clock of {zone}."]
    return replace(series, clock=clock.in_zone(zone), notes=notes)


def _joined(
    loads: list[ProfileSeries], outputs: list[ProfileSeries], options: ProfileOptions
) -> ProfileSeries:
    """Combine at most one source of load and one of output into one series."""
    if len(loads) > 1:
        raise InputError(
            "More than one file reads as load. Give the file of output with --output-profile in "
            "place of --profile (output= in Python), or join the files of load into one table."
        )
    if len(outputs) > 1:
        raise InputError("More than one file holds output. Give one of them.")
    if not (loads and outputs):
        return (loads + outputs)[0]
    load, output = loads[0], outputs[0]
    if output.values.keys() != {OUTPUT}:
        raise InputError(f"{output.name} is a net, and no series of output. Give it as --profile.")
    if OUTPUT in load.values:
        del load.values[OUTPUT]
        output.notes.append(f"{output.name} takes the place of the output in {load.name}.")
    return lined_up(load, output, options)


def _read(source: object, options: ProfileOptions, holds: str, *, is_alone: bool) -> ProfileSeries:
    """Read one source.

    `holds` is "load", "output" or "any", as far as is known. `is_alone` says whether it is the
    profile's only source.
    """
    if hasattr(source, "notna") and hasattr(source, "iloc"):
        table = table_of_frame(source, "output" if holds == "output" else "profile")
        table.prefix = "" if is_alone else f"{table.name}:"
        with located(table.name):
            return read_series(table, options, holds)
    if isinstance(source, Mapping) and "bus" in source:
        with located("SimBench net"):
            return series_of_net(source, "SimBench net", options)
    if isinstance(source, str) and source == _EXAMPLE:
        path = Path(__file__).with_name("example.csv")
        series = _read_file(path, options, holds, is_alone=is_alone)
        return replace(series, name=_EXAMPLE, notes=[_EXAMPLE_NOTE])
    path = _as_path(source)
    with located(str(path)):
        return _read_file(path, options, holds, is_alone=is_alone)


def _as_path(source: object) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "A profile is read from a path, a pandas Series or DataFrame, a SimBench net or "
            f"'example', not from a {type(source).__name__}. For arrays, use "
            "Profile(load=..., output=...)."
        )
    name = os.fsdecode(source)
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (Path's own raises for an unknown user)
    # The os.path tests take a name that is too long, or holds a NUL, as one that does not exist.
    if not name or not os.path.exists(path) or os.path.isdir(path):  # noqa: PTH110, PTH112
        raise InputError(f"{name!r} is not a file. Name one, or the built-in profile 'example'.")
    return path


def _series_of_script(path: Path) -> ProfileSeries:
    """The load shapes of an OpenDSS script."""
    from oidg.io.opendss.load_shapes import read_load_shapes

    values, parts, step_h, notes = read_load_shapes(path)
    notes = [f"{path.name}: {note}" for note in notes]
    series = ProfileSeries(path.name, {("series", None): values}, parts=parts, notes=notes)
    series.hours = np.full(len(values), step_h)
    # Only steps of whole seconds can be lined up with another file.
    step_s = round(step_h * HOUR_S)
    return series.with_step(step_s) if math.isclose(step_s, step_h * HOUR_S) else series


def _read_file(path: Path, options: ProfileOptions, holds: str, *, is_alone: bool) -> ProfileSeries:
    if path.suffix.lower() == ".dss":
        return _series_of_script(path)
    content = read_bytes(path)
    notes: list[str] = []
    if content.startswith(WORKBOOK_MARKS):
        grids = workbook_grids(content, path.name)
    else:
        refuse_unread(content)
        text, notes = decode(content)
        if text.lstrip().startswith("{"):
            return series_of_json(text, path.name, options)
        grids = [cut(text, path.name)]
    tables = [table for table in map(find_table, grids) if table]
    if not tables:
        raise InputError(
            f"There are no rows of numbers under a header such as 'load'. {USE_PANDAS}"
        )
    if len(tables) > 1:
        where = listing(table.name for table in tables)
        message = "Each of these sheets has numbers. Save the profile's sheet as a file of its own."
        raise error_at(where, message, InputError)
    tables[0].notes += notes
    tables[0].prefix = "" if is_alone else f"{path.name}:"
    return replace(read_series(tables[0], options, holds), name=path.name)
