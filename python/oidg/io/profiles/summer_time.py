"""Find where a local clock changed to summer time and back."""

from datetime import date

import numpy as np

from oidg.io.profiles.stamps import DAY_S, HOUR_S
from oidg.model.values import Bools, Ints

#: Each region's start and end of summer time: the first Sunday on or after (month, day).
_RULES = (
    ((3, 25), (10, 25)),  # Europe
    ((3, 8), (11, 1)),  # North America
    ((4, 1), (10, 25)),  # North America until 2006, Mexico until 2022
    ((10, 1), (4, 1)),  # Australia
    ((9, 24), (4, 1)),  # New Zealand
)
_EPOCH = date(1970, 1, 1)
_NIGHT_S = 4 * HOUR_S


def summer_rows(wall_s: Ints, step_s: int) -> Bools | None:
    """Return which times are in summer time, or None if the clock never changes.

    A change shows as a missing or repeated hour on a night when some region changes its clocks. On
    any other night, such an hour is a gap or a fault.
    """
    if step_s > HOUR_S or (np.diff(wall_s) == step_s).all():
        return None
    order = np.argsort(wall_s, kind="stable")
    times = wall_s[order]
    years = np.unique(times.astype("datetime64[s]").astype("datetime64[Y]")).astype(np.int64) + 1970
    readings = [_by_rule(times, step_s, rule, years.tolist()) for rule in _RULES]
    seen, in_summer = max(readings, key=lambda reading: reading[0])
    return in_summer[np.argsort(order)] if seen else None


def _by_rule(
    times: Ints, step_s: int, rule: tuple[tuple[int, int], ...], years: list[int]
) -> tuple[int, Bools]:
    """Return how many of a rule's changes the sorted times show, and which times are in summer."""
    changes = sorted(
        (_sunday_s(year, *day), day == rule[0]) for year in years if year < 9999 for day in rule
    )
    in_summer, seen, done = np.full(len(times), rule[0] > rule[1]), 0, 0
    for midnight_s, is_start in changes:
        first, end = np.searchsorted(times, [midnight_s, midnight_s + _NIGHT_S + 1]).tolist()
        night = times[first:end]
        distances = np.diff(night)
        marks = np.flatnonzero(distances == (step_s + HOUR_S if is_start else 0))
        is_seen = len(marks) == (1 if is_start else HOUR_S // step_s)
        change = marks[-1] + 1 if is_seen else np.searchsorted(night, midnight_s + 2 * HOUR_S)
        in_summer[done : first + change] = not is_start
        if is_seen and not is_start:  # of two equal times, the later in the file is winter's
            in_summer[first + marks + 1] = False
        seen, done = seen + is_seen, first + int(change)
    in_summer[done:] = rule[0] > rule[1]
    return seen, in_summer


def _sunday_s(year: int, month: int, day: int) -> int:
    earliest = date(year, month, day)
    return ((earliest - _EPOCH).days + 6 - earliest.weekday()) * DAY_S
