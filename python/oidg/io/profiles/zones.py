"""Time zones and their changes of the clock. All rules and their history come from `zoneinfo`."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from oidg.model.values import Bools, Ints

HOUR_S, DAY_S = 3600, 86400
#: A file that names no zone may follow the clock changes of one of these. Among all the zones of
#: the world, too many a missing hour would pass for a change.
_COMMON_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "Australia/Sydney", "Pacific/Auckland"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    "America/Mexico_City",
)
#: Matches "UTC", "GMT-08:00", and what may be a name such as "Europe/Berlin".
ZONE = re.compile(
    r"(?<![a-z])(?:UTC|GMT)(?![a-z/]) ?(?:([+-])([01]?[0-9])(?::?([0-5][0-9]))?)?"
    r"|\b[a-z]+(?:/[a-z][\w+-]+){1,2}",
    re.I,
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
#: The years 2 to 9998, which `datetime` can convert to any zone.
_EARLIEST_S, _LATEST_S = -62_100_000_000, 253_370_000_000


class _Change(NamedTuple):
    """A change of the clock: its instant, and the offsets from UTC before and after it."""

    utc_s: int
    before_s: int
    after_s: int

    def night(self, sorted_wall_s: Ints) -> slice:
        """The rows around the change. Files differ by an hour or two in where they show it."""
        wall_s = self.utc_s + self.before_s
        return slice(
            *np.searchsorted(sorted_wall_s, [wall_s - 3 * HOUR_S, wall_s + 2 * HOUR_S + 1])
        )


def zones_in(text: str) -> Iterator[tuple[str, tzinfo]]:
    """Yield each time zone that a text names, with the text before it."""
    for match in ZONE.finditer(text):
        if "/" not in match[0]:
            offset = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
            yield text[: match.start()], timezone(-offset if match[1] == "-" else offset)
        elif zone := named_zone(match[0]):
            yield text[: match.start()], zone


def named_zone(name: str) -> ZoneInfo | None:
    """Return the zone with a name such as "Europe/Berlin", or None if there is none."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


@cache
def abbreviations() -> dict[str, int]:
    """The offset from UTC, in seconds, of each abbreviation of the common zones, such as "cest"."""
    zones = map(ZoneInfo, _COMMON_ZONES)
    times = (datetime(2020, month, 1, tzinfo=zone) for zone in zones for month in (1, 7))
    found = {f"{time:%Z}".lower(): _seconds(time) for time in times}
    return found | {"z": 0, "utc": 0, "mez": found["cet"], "mesz": found["cest"]}


def standard_offset_s(zone: tzinfo, near_s: int) -> int:
    """How far a zone's standard time is ahead of UTC, in the year around an instant."""
    return min(_offset_s(zone, near_s + days * DAY_S) for days in (-180, -90, 0, 90, 180))


def offsets_at(zone: tzinfo, utc_s: Ints) -> Ints:
    """How far a zone's clock is ahead of UTC at each instant, in seconds."""
    changes = _changes(zone, utc_s)
    offsets_s = [changes[0].before_s if changes else _offset_s(zone, int(utc_s[0]))]
    offsets_s += [change.after_s for change in changes]
    return np.array(offsets_s)[np.searchsorted([c.utc_s for c in changes], utc_s, side="right")]


def offsets_of_wall_times(zone: tzinfo, wall_s: Ints, step_s: int) -> tuple[Ints | None, int]:
    """Return each wall time's offset from UTC, and how many of the zone's changes the times show.

    A change shows as a missing or a repeated hour. The offsets are None if the times run evenly
    through the changes instead, as those of a logger that keeps standard time all year do.
    """
    order = np.argsort(wall_s, kind="stable")
    times_s, changes = wall_s[order], _changes(zone, wall_s)
    offsets_s = np.full(len(wall_s), _offset_s(zone, int(times_s[-1]) + 2 * DAY_S))
    shown, ignored, done = 0, 0, 0
    for change in changes:
        rows, jump_s = change.night(times_s), change.after_s - change.before_s
        marks = np.flatnonzero(np.diff(times_s[rows]) == (step_s + jump_s if jump_s > 0 else 0))
        is_shown = step_s <= abs(jump_s) and len(marks) == max(1, -jump_s // step_s)
        at = int(np.searchsorted(times_s, change.utc_s + change.before_s))
        if is_shown:
            at = rows.start + marks[-1] + 1
        elif 0 < at < len(times_s) and times_s[at] - times_s[at - 1] == step_s:
            ignored += 1
        offsets_s[done:at] = change.before_s
        if is_shown and jump_s < 0:  # of two equal times, the later in the file is winter's
            offsets_s[rows.start + marks + 1] = change.after_s
        shown, done = shown + is_shown, at
    return None if ignored and not shown else offsets_s[np.argsort(order)], shown


def summer_time_s(wall_s: Ints, step_s: int) -> Ints:
    """How far each time is ahead of standard time, if it shows the changes of a common zone."""
    if not (np.diff(wall_s) == step_s).all():
        zones = list(map(ZoneInfo, _COMMON_ZONES))
        readings = [(*offsets_of_wall_times(zone, wall_s, step_s), zone) for zone in zones]
        offsets_s, shown, zone = max(readings, key=lambda reading: reading[1])
        if shown and offsets_s is not None:
            return offsets_s - standard_offset_s(zone, int(wall_s[0]))
    return np.zeros_like(wall_s)


def in_skipped_hour(wall_s: Ints, is_empty: Bools, step_s: int, zone: tzinfo | None) -> Bools:
    """Which of the empty rows stand for the hour that the clock skips in spring."""
    rows = np.flatnonzero(is_empty)
    rows = rows[np.argsort(wall_s[rows], kind="stable")]
    times_s, is_skipped = wall_s[rows], np.zeros_like(is_empty)
    for each in [zone] if isinstance(zone, ZoneInfo) else map(ZoneInfo, _COMMON_ZONES):
        for change in _changes(each, times_s):
            start_s, jump_s = change.utc_s + change.before_s, change.after_s - change.before_s
            # Times that mark the ends of their steps lie one step later.
            hour = rows[slice(*np.searchsorted(times_s, [start_s, start_s + jump_s + 1]))]
            if jump_s > 0 and len(hour) * step_s == jump_s:
                is_skipped[hour] = True
    return is_skipped


def _changes(zone: tzinfo, times_s: Ints) -> list[_Change]:
    """Find a zone's changes among these times. `zoneinfo` does not list them, so probe days."""
    days = np.unique(times_s // DAY_S)
    probes_s = (np.unique([days - 1, days, days + 1, days + 2]) * DAY_S).tolist()
    offsets_s = [_offset_s(zone, probe_s) for probe_s in probes_s]
    changes = []
    for k in np.flatnonzero(np.diff(offsets_s)).tolist():
        seconds = range(probes_s[k], probes_s[k + 1] + 1)
        at = bisect_left(seconds, True, key=lambda s: _offset_s(zone, s) != offsets_s[k])
        changes.append(_Change(seconds[at], offsets_s[k], offsets_s[k + 1]))
    return changes


def _offset_s(zone: tzinfo, utc_s: int) -> int:
    instant = _EPOCH + timedelta(seconds=min(max(utc_s, _EARLIEST_S), _LATEST_S))
    return _seconds(instant.astimezone(zone))


def _seconds(time: datetime) -> int:
    return int((time.utcoffset() or timedelta()).total_seconds())
