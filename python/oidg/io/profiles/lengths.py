"""Infer the step length and the start of a series without dates, from its number of steps.

For example, 8,760 steps are a year of hours. Beside another series, 96 are a day of quarter hours.
"""

from dataclasses import replace

import numpy as np

from oidg.io.profiles.clock import Clock, minutes
from oidg.io.profiles.series import ProfileSeries
from oidg.io.profiles.stamps import COMMON_YEAR, LEAP_YEAR
from oidg.io.profiles.zones import DAY_S, HOUR_S
from oidg.model.errors import InputError

_USUAL_STEPS_S = (3600, 1800, 900, 600, 300, 60)
_YEARS = {365 * DAY_S: COMMON_YEAR, 366 * DAY_S: LEAP_YEAR}
#: The length of a step in seconds, by the number of steps in a day, and likewise in a year.
_DAY_STEPS_S = {DAY_S // step_s: step_s for step_s in _USUAL_STEPS_S}
YEAR_STEPS_S = {span_s // step_s: step_s for span_s in _YEARS for step_s in _USUAL_STEPS_S}


def is_day(clock: Clock) -> bool:
    """Whether a clock covers exactly one day and has no date."""
    return clock.calendar == "none" and clock.span_s == DAY_S


def with_hours(series: ProfileSeries) -> ProfileSeries:
    """Give a lone series its hours, if it has none. Its steps fill a year, or else last an hour."""
    if series.hours is not None:
        return series
    return _assuming(series, YEAR_STEPS_S.get(len(series), HOUR_S), "(--profile-step)")


def on_clocks(load: ProfileSeries, output: ProfileSeries) -> tuple[ProfileSeries, ProfileSeries]:
    """Return the load and the output with clocks that can be compared, inferring what they lack."""
    load, output = _on_own_hours(load, output), _on_own_hours(output, load)
    if not load.clock and not output.clock:
        step_s = YEAR_STEPS_S.get(len(load)) or _DAY_STEPS_S.get(len(load), HOUR_S)
        load = _assuming(load, step_s, "(--profile-step)")
    if not load.clock:
        load = _assuming(load, _step_beside(load, output), "(--profile-step)")
    if not output.clock:
        output = _assuming(output, _step_beside(output, load), "(or give it times)")
    return _placed(load, output), _placed(output, load)


def clock_of(series: ProfileSeries) -> Clock:
    """The clock of a series that has been given one."""
    assert series.clock is not None
    return series.clock


def _assuming(series: ProfileSeries, step_s: int, remedy: str) -> ProfileSeries:
    note = f"{series.name}: It has no times, so a step is taken as {minutes(step_s)} {remedy}."
    return replace(series.with_step(step_s), notes=[*series.notes, note])


def _on_own_hours(series: ProfileSeries, other: ProfileSeries) -> ProfileSeries:
    """Give a series without a clock one from its hours, which must be equal durations."""
    hours = series.hours
    if series.clock or hours is None:
        return series
    step_s = round(hours[0] * HOUR_S)
    are_durations = hours[0] <= 1 or hours.sum() <= 24
    if not (step_s and are_durations and np.ptp(hours) == 0):
        raise InputError(
            f"The hours of {series.name} are weights, and place its {len(series):,} steps nowhere "
            f"in the {len(other):,} of {other.name}. Give both the same rows, or both their times."
        )
    return series.with_step(step_s)


def _step_beside(series: ProfileSeries, other: ProfileSeries) -> int:
    """Infer the step length in seconds of a series without times, from the other's clock."""
    count, clock = len(series), clock_of(other)
    if count in YEAR_STEPS_S:
        return YEAR_STEPS_S[count]
    if count == len(other):
        return clock.step_s
    if count * HOUR_S == clock.span_s:
        return HOUR_S
    if count in _DAY_STEPS_S and clock.span_s >= DAY_S - HOUR_S:
        return _DAY_STEPS_S[count]
    if is_day(clock) and count % len(other) == 0:
        return clock.step_s
    is_multiple = count % len(other) == 0 or len(other) % count == 0
    if is_multiple and clock.span_s % (60 * count) == 0:
        return clock.span_s // count
    raise _mismatch(series, other)


def _placed(series: ProfileSeries, other: ProfileSeries) -> ProfileSeries:
    """Take an undated series as a typical day, a year from 1 January, or the other's period."""
    clock, others = clock_of(series), clock_of(other)
    if clock.calendar != "none" or is_day(clock):
        return series
    first_s = int(others.start_s[0] + others.ahead_s[0])
    are_two_years = {clock.span_s, others.span_s} == _YEARS.keys()
    if clock.span_s in _YEARS and (others.calendar != "none" or are_two_years):
        if others.span_s == clock.span_s and "-01-01" not in str(np.datetime64(first_s, "s")):
            raise InputError(
                f"{series.name} is a year without dates. It may start on 1 January, or with the "
                f"first row of {other.name}. Give it a column of times."
            )
        shift_s = int(np.datetime64(f"{_YEARS[clock.span_s]}-01-01", "s").astype(np.int64))
        calendar, start = "yearless", "on 1 January"
    elif is_day(others) and clock.span_s % DAY_S == 0:
        return series
    elif clock.span_s == others.span_s:
        # Times of day keep their place in the day.
        shift_s = first_s - first_s % DAY_S if clock.start_s[0] else int(others.start_s[0])
        calendar, start = others.calendar, f"with {other.name}"
    else:
        raise _mismatch(series, other)
    clock = replace(clock, start_s=clock.start_s + shift_s, calendar=calendar)
    note = f"{series.name}: It has no dates, and is taken to start {start}."
    return replace(series, clock=clock, notes=[*series.notes, note])


def _mismatch(series: ProfileSeries, other: ProfileSeries) -> InputError:
    return InputError(
        f"The {len(series):,} steps of {series.name} do not line up with the {len(other):,} of "
        f"{other.name}. Give both their dates and times, or make them cover the same period, or "
        "make one a single day."
    )
