"""Turn a table's times into evenly spaced time steps, and report every row that does not fit.

Wall time is what the file writes, and may jump for summer time. Standard time does not jump.
"""

from dataclasses import dataclass, replace
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from oidg.io.bounds import check_size
from oidg.io.profiles import zones
from oidg.io.profiles.options import ProfileOptions
from oidg.io.profiles.stamps import Stamps, as_text
from oidg.io.profiles.table import ProfileTable
from oidg.io.profiles.zones import DAY_S, HOUR_S
from oidg.model.profile import MOST_STEPS
from oidg.model.values import Ints

#: If the steps are at least this long, the times are rounded to whole minutes to remove jitter.
_SHORTEST_ROUNDED_STEP_S = 240


@dataclass(frozen=True)
class Clock:
    """The times of a series' steps, in seconds.

    Attributes:
        start_s: The start of each step in standard time.
        ahead_s: For each step, how far the wall time is ahead of standard time.
        step_s: The length of a step.
        calendar: "dated", "yearless" (days and months only) or "none" (no dates).
        utc_offset_s: How far standard time is ahead of UTC, if that is known.
        zone: The name of the time zone, if that is known.
    """

    start_s: Ints
    ahead_s: Ints
    step_s: int
    calendar: str
    utc_offset_s: int | None = None
    zone: str = ""

    @property
    def span_s(self) -> int:
        """The time from the start of the first step to the end of the last."""
        return int(self.start_s[-1] - self.start_s[0]) + self.step_s

    def in_zone(self, zone: tzinfo) -> "Clock":
        """Return the same instants on the clock of a zone. The offset from UTC must be known."""
        utc_s = self.start_s - (self.utc_offset_s or 0)
        standard_s = zones.standard_offset_s(zone, int(utc_s[0]))
        ahead_s = zones.offsets_at(zone, utc_s) - standard_s
        return Clock(utc_s + standard_s, ahead_s, self.step_s, self.calendar, standard_s, str(zone))


def usual_step_s(times_s: Ints) -> int | None:
    """Return the most common interval between the times, or None if there is only one time."""
    distances, counts = np.unique(np.diff(np.unique(times_s)), return_counts=True)
    return int(distances[counts.argmax()]) if len(distances) else None


def minutes(seconds: float) -> str:
    """A step's length as a message shows it."""
    return f"{seconds / 60:g} min"


def standard_clock(stamps: Stamps, step_s: int, options: ProfileOptions, notes: list[str]) -> Clock:
    """Return a clock with one step for each row, converted from wall time to standard time."""
    wall_s, offsets_s, zone = stamps.wall_s, stamps.utc_offsets_s, stamps.zone
    is_dated = stamps.calendar == "dated"
    if offsets_s is None and is_dated:
        zone = zone or options.timezone
    standard_s = None if zone is None else zones.standard_offset_s(zone, int(wall_s[0]))
    ahead_s = np.zeros_like(wall_s)
    if offsets_s is not None:
        if not isinstance(zone, ZoneInfo):
            zone = timezone(timedelta(seconds=int(offsets_s.min())))
        standard_s = zones.standard_offset_s(zone, int(wall_s[0]))
        # Whole days keep their length over a change of the clock.
        ahead_s = offsets_s - standard_s if step_s < DAY_S else ahead_s
    elif is_dated and isinstance(zone, ZoneInfo):
        if (offsets_s := zones.offsets_of_wall_times(zone, wall_s, step_s)[0]) is None:
            notes.append(f"The times skip and repeat no hour, so they are standard time in {zone}.")
        else:
            ahead_s = offsets_s - (standard_s or 0)
    elif is_dated:
        ahead_s = zones.summer_time_s(wall_s, step_s)
    if len(changes := np.flatnonzero(np.diff(ahead_s))):
        days = sorted({as_text(time_s, "dated")[:10] for time_s in wall_s[changes + 1]})
        notes.append(
            f"The clock changes for summer time on {', '.join(days[:4])}"
            f"{' and later' if days[4:] else ''}. Each row still counts as one step."
        )
    return Clock(wall_s - ahead_s, ahead_s, step_s, stamps.calendar, standard_s, str(zone or ""))


def even_steps(
    table: ProfileTable, stamps: Stamps, options: ProfileOptions, *, may_resample: bool
) -> tuple[Clock, Ints]:
    """Return a clock of evenly spaced steps, and for each row the index of its step.

    With --profile-gaps, some steps have no row. With --profile-step, several rows may share a step.
    That option applies if the times are uneven, or if `may_resample` is true.
    """
    notes, rows = table.notes, np.arange(len(table.rows))
    distances = np.diff(stamps.wall_s)
    if (distances < 0).sum() > (distances > 0).sum():
        rows = rows[::-1]  # the newest comes first; sorting alone would not order a repeated hour
    stamps = stamps.at(rows)
    stamps.wall_s = _rounded(stamps.wall_s, notes)
    step_s = usual_step_s(stamps.wall_s) or options.step_s or HOUR_S
    if len(rows) == 1:
        notes.append(f"Its one step is taken to last {minutes(step_s)} (--profile-step).")
    clock = standard_clock(stamps, step_s, options, notes)
    order = np.argsort(clock.start_s, kind="stable")
    rows, start_s, ahead_s = rows[order], clock.start_s[order], clock.ahead_s[order]
    if (np.diff(rows) < 0).any():
        notes.append("The rows are put in the order of their times.")
    distances = np.diff(start_s)
    is_uneven = (distances == 0) | (distances % step_s != 0)
    written_s = start_s + ahead_s
    if _are_ends(stamps, written_s, step_s, options):
        start_s = start_s - step_s
        notes.append("Each time is taken as the end of its step (--profile-stamps).")
    if options.step_s and (may_resample or is_uneven.any()):
        options.used.add("step_s")
        if is_uneven.any() or options.step_s != step_s:
            step_s = options.step_s
            start_s = start_s - start_s % step_s
            notes.append(f"Each step of {minutes(step_s)} is the mean of the rows in it.")
    elif is_uneven.any():
        at = int(is_uneven.argmax()) + 1
        fault = f"is not a whole number of steps of {minutes(step_s)} after"
        raise table.error(
            int(rows[at]),
            f"The time {as_text(written_s[at], clock.calendar)} "
            f"{fault if distances[at - 1] else 'repeats'} that of row {table.rows[rows[at - 1]]}. "
            "Correct or remove the row, give each row its duration in a column 'hours', or average "
            f"the rows into even steps with --profile-step {max(1, round(step_s / 60))}."
            + _zone_hint(written_s[at], distances[at - 1] == 0, clock),
        )
    steps = (start_s - start_s[0]) // step_s
    if len(gaps := np.flatnonzero(np.diff(steps) > 1)) and not options.gaps:
        at = int(gaps[0])
        raise table.error(
            int(rows[at + 1]),
            f"The times jump from {as_text(written_s[at], clock.calendar)} to "
            f"{as_text(written_s[at + 1], clock.calendar)}, where a step is {minutes(step_s)}. Add "
            "the rows, draw a straight line across each gap with --profile-gaps fill, or leave "
            "the gaps out with --profile-gaps skip."
            + _zone_hint(written_s[at], distances[at] == step_s + HOUR_S, clock),
        )
    check_size(steps[-1] + 1, MOST_STEPS, "steps from the first time to the last")
    every = np.arange(steps[-1] + 1)
    ahead_s = ahead_s[np.searchsorted(steps, every, side="right") - 1]
    clock = replace(clock, start_s=start_s[0] + every * step_s, ahead_s=ahead_s, step_s=step_s)
    return clock, steps[np.argsort(rows)]


def _zone_hint(wall_s: int, is_an_hour_off: bool, clock: Clock) -> str:
    """Return the advice for a fault in the small hours, which may be a change of the clock."""
    if (
        not is_an_hour_off
        or clock.calendar != "dated"
        or (wall_s + 2 * HOUR_S) % DAY_S > 6 * HOUR_S
    ):
        return ""
    if clock.zone:
        return f" The clock of {clock.zone} does not change then."
    return " If the clock changed that night, name the time zone with --profile-timezone."


def _rounded(wall_s: Ints, notes: list[str]) -> Ints:
    if not (wall_s % 60).any() or (usual_step_s(wall_s) or 0) < _SHORTEST_ROUNDED_STEP_S:
        return wall_s
    notes.append("The times are rounded to whole minutes.")
    return (wall_s + 30) // 60 * 60


def _are_ends(stamps: Stamps, written_s: Ints, step_s: int, options: ProfileOptions) -> bool:
    """Whether the times mark the ends of their steps, and not the starts."""
    if options.stamps:
        options.used.add("stamps")
        return options.stamps == "end"
    # Times that run from one step after midnight up to a midnight are the ends of whole days.
    first_s, last_s = written_s[0] % DAY_S, written_s[-1] % DAY_S
    return stamps.are_ends or bool(first_s == step_s and last_s == 0)
