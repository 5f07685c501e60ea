"""Line a series of output up with a series of load, which may differ in step, zone and year.

The base series sets the period. It is the load, unless the load is a single day that repeats. Each
of its steps takes the other series' value at the same time, or else at the same time of year.
"""

import math
from dataclasses import replace

import numpy as np

from oidg.io.bounds import check_size
from oidg.io.profiles.clock import Clock, minutes
from oidg.io.profiles.lengths import YEAR_STEPS_S, clock_of, is_day, on_clocks
from oidg.io.profiles.options import ProfileOptions
from oidg.io.profiles.series import ProfileSeries
from oidg.io.profiles.stamps import as_text
from oidg.io.profiles.zones import DAY_S, HOUR_S, standard_offset_s
from oidg.model.errors import InputError
from oidg.model.profile import MOST_STEPS
from oidg.model.values import Ints


def lined_up(load: ProfileSeries, output: ProfileSeries, options: ProfileOptions) -> ProfileSeries:
    """Return one series with the values of both, at a step length that divides both of theirs."""
    name = f"{load.name} + {output.name}"
    if _go_row_by_row(load, output):
        hours = output.hours if load.hours is None else load.hours
        notes = [*load.notes, *output.notes, "Load and output are lined up row by row."]
        values = load.values | output.values
        return ProfileSeries(name, values, hours, load.clock or output.clock, load.parts, notes)
    load, output = on_clocks(load, output)
    notes = load.notes + output.notes
    load_repeats = is_day(clock_of(load)) and clock_of(output).span_s > DAY_S
    base, other = (output, load) if load_repeats else (load, output)
    own, others = clock_of(base), clock_of(other)
    shift_s = _shift_s(base, other, options, notes)
    step_s = math.gcd(own.step_s, others.step_s, shift_s)
    parts = own.step_s // step_s
    check_size(len(base) * parts, MOST_STEPS, "steps in the two series together")
    rows = np.repeat(np.arange(len(base)), parts)
    start_s = own.start_s[rows] + np.tile(np.arange(parts) * step_s, len(base))
    clock = replace(own, start_s=start_s, ahead_s=own.ahead_s[rows], step_s=step_s)
    found = _matching_steps(clock, other, shift_s, notes)
    if (found < 0).any() and options.gaps != "skip":
        first = int(found.argmin())
        raise InputError(
            f"{other.name} has no value for {as_text(start_s[first], own.calendar)}, which is step "
            f"{rows[first]:,} of {base.name}. Give series of the same time of year"
            + (", or leave such steps out with --profile-gaps skip." if found.max() >= 0 else ".")
        )
    for series in (base, other):
        if (held_s := clock_of(series).step_s) > step_s:
            notes.append(
                f"Each value of {series.name} is held for {held_s // step_s} steps of "
                f"{minutes(step_s)}."
            )
    hours = None if base.hours is None else base.hours[rows] / parts
    return ProfileSeries(name, base.at(rows) | other.at(found), hours, clock, load.parts, notes)


def _go_row_by_row(load: ProfileSeries, output: ProfileSeries) -> bool:
    """Whether the two series are paired row by row, and not by their times."""
    if len(load) != len(output) or (load.clock and output.clock):
        return False
    clock = load.clock or output.clock
    is_year = clock and clock.calendar != "none" and len(load) in YEAR_STEPS_S
    if is_year or (clock and clock.utc_offset_s == 0):
        return False
    if load.hours is None or output.hours is None:
        return True
    # The load's hours may be weights on steps whose length the output's times give.
    are_weights = output.clock is not None and load.hours.max() > 1
    return are_weights or bool(np.allclose(load.hours, output.hours))


def _shift_s(
    base: ProfileSeries, other: ProfileSeries, options: ProfileOptions, notes: list[str]
) -> int:
    """Return the seconds by which the standard time of `other` is ahead of that of `base`."""
    offsets = [clock_of(series).utc_offset_s for series in (base, other)]
    if offsets.count(None) == 1:
        zoned, local = (other, base) if offsets[0] is None else (base, other)
        offsets[offsets.index(None)] = _local_offset_s(zoned, local, options)
    for series in (base, other):
        if clock_of(series).ahead_s.any():
            notes.append(f"The summer time of {series.name} is put back an hour to line it up.")
    own_s, others_s = offsets
    if own_s is None or others_s is None:
        notes.append("Both series are taken to keep the same local standard time.")
        return 0
    if own_s != others_s:
        notes.append(
            f"The times of {other.name} are shifted by {(own_s - others_s) / HOUR_S:+g} h, to the "
            f"clock of {base.name}."
        )
    return others_s - own_s


def _local_offset_s(
    zoned: ProfileSeries, local: ProfileSeries, options: ProfileOptions
) -> int | None:
    """Return the offset from UTC of a series that states none, or None if it is that of `zoned`."""
    clock, own = clock_of(zoned), clock_of(local)
    options.used.update(("timezone", "utc_offset_s"))
    if options.timezone:
        return standard_offset_s(options.timezone, int(clock.start_s[0]))
    if options.utc_offset_s is not None:
        return options.utc_offset_s
    if clock.utc_offset_s == 0:
        raise InputError(
            f"{zoned.name} is in {clock.zone}, and {local.name} does not name its time zone. "
            "Name it with --profile-timezone, or give the hours by which its clock is ahead of "
            f"UTC, in winter if it changes, with --profile-utc-offset.{zoned.zone_hint}"
        )
    # Beside a series that lies wholly in summer time, dated local times are in summer time too.
    is_summer = own.calendar == "dated" and clock.ahead_s.all() and not own.ahead_s.any()
    return (clock.utc_offset_s or 0) + int(clock.ahead_s[0]) if is_summer else None


def _matching_steps(clock: Clock, other: ProfileSeries, shift_s: int, notes: list[str]) -> Ints:
    """For each step of `clock`, return the step of `other` that contains its middle, or -1."""
    others = clock_of(other)
    times_s = clock.start_s + clock.step_s // 2 + shift_s
    if is_day(others):
        notes.append(f"{other.name} is one day, lined up by time of day. It repeats every day.")
        return _holding(others, (times_s - others.start_s[0]) % DAY_S + others.start_s[0])
    found = _holding(others, times_s)
    how = "by time" if (found >= 0).all() else "by time of year"
    notes.append(f"Load and output are lined up {how}.")
    if "none" not in (clock.calendar, others.calendar):
        _match_in_other_years(found, times_s, other, notes)
    # A shift of the clock pushes a few hours over the edge of what is otherwise the same period.
    edge = np.flatnonzero(found < 0)
    if 0 < len(edge) * clock.step_s <= abs(shift_s) + HOUR_S * bool(clock.ahead_s.any()):
        inward_s = np.where(edge < len(found) / 2, DAY_S, -DAY_S)
        nearest = _holding(others, times_s[edge] + inward_s)
        _match_in_other_years(nearest, times_s[edge] + inward_s, other, [])
        if (nearest < 0).any():
            return found
        found[edge] = nearest
        notes.append(
            f"{len(edge)} step(s) at the edge of {other.name} take the values of the nearest day."
        )
    return found


def _holding(clock: Clock, times_s: Ints) -> Ints:
    """Return the index of the step that contains each time, or -1 if none does."""
    order = np.argsort(clock.start_s, kind="stable")
    steps = order[np.maximum(np.searchsorted(clock.start_s[order], times_s, side="right") - 1, 0)]
    since_s = times_s - clock.start_s[steps]
    return np.where((since_s >= 0) & (since_s < clock.step_s), steps, -1)


def _match_in_other_years(
    found: Ints, times_s: Ints, other: ProfileSeries, notes: list[str]
) -> None:
    """Fill in each -1 of `found` with the step of `other` at the same date in another year."""
    clock = clock_of(other)
    own_years = clock.start_s.astype("datetime64[s]").astype("datetime64[Y]")
    years, counts = np.unique(own_years, return_counts=True)
    # Try the most complete year first, and the latest among equals. Leap days do not count.
    counts = np.minimum(counts, 365 * DAY_S // clock.step_s)
    for year in years[np.argsort(counts, kind="stable")[::-1]]:
        if not len(missing := np.flatnonzero(found < 0)):
            return
        times = times_s[missing].astype("datetime64[s]")
        months = times.astype("datetime64[M]")
        month = year.astype("datetime64[M]") + months.astype(np.int64) % 12
        moved = month.astype("datetime64[s]") + (times - months)
        is_leap_day = moved.astype("datetime64[M]") != month
        found[missing] = _holding(clock, moved.astype(np.int64) - DAY_S * is_leap_day)
        is_found = found[missing] >= 0
        if is_found.any() and clock.calendar == "dated":
            notes.append(f"{is_found.sum():,} step(s) take the values of {year} in {other.name}.")
        if (is_found & is_leap_day).any():
            notes.append(f"29 February takes the values of 28 February in {other.name}.")
