"""Parse time stamps: dates and times of day, in the many forms that exported files use."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np

from oidg.io.messages import quoted
from oidg.io.profiles.options import DATE_ORDERS, ProfileOptions
from oidg.model.errors import InputError
from oidg.model.values import Ints

HOUR_S, DAY_S = 3600, 86400
#: Makes the error for the row at an index.
RowError = Callable[[int, str], InputError]

_EPOCH = date(1970, 1, 1).toordinal()
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_ZONE_HOURS |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7}
_ZONE_HOURS |= {"mdt": -6, "pst": -8, "pdt": -7}
_MONTH_NAMES = "jan feb|fév mar|mär|mrz apr|avr may|mai jun|juin jul|juil aug|aoû sep oct|okt nov"
_MONTHS = [*_MONTH_NAMES.split(), "dec|dez|déc"]
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
_DATE = re.compile(r"([^\W_]{1,10})[-/., 年]{1,2}([^\W_]{1,10})[-/., 月]{1,2}([0-9]{1,4})[.日]?")
_COMPACT_DAY = r"((?:19|20)[0-9]{2})([01][0-9])([0-3][0-9])"
_COMPACT = re.compile(_COMPACT_DAY + r"[:T _]?([0-2][0-9])([0-5][0-9])([0-5][0-9])?(Z?)")
_CLOCK_START = re.compile(r"(?<![0-9])[0-9]{1,2}:[0-9]{2}|(?<= )[0-9]{1,2}\.[0-9.]{2,5}$")
_CLOCK = re.compile(
    r"([0-9]{1,2})[:.]([0-5][0-9])(?:[:.]([0-5][0-9](?:[.,][0-9]{1,9})?))? ?(?:([ap])\.?m\.?)? ?"
    r"(?:uhr|([a-z]{1,4}))? ?(?:([+-])([0-9]{1,2})(?::?([0-9]{2}))?)?"
)


@dataclass
class Stamps:
    """The time of each row as the file writes it.

    `wall_s` counts seconds from 1970 or, without dates, from the first midnight. `are_ends` says
    whether the times mark the ends of their steps.
    """

    wall_s: Ints
    #: "dated", "yearless" or "none".
    calendar: str
    utc_offsets_s: Ints | None = None
    are_ends: bool = False


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day alone."""
    day, clock = parted(cell)
    return not day and _clock(clock) is not None


def is_stamp(cell: str) -> bool:
    """Whether a cell is a date, a time of day, or both."""
    day, clock = parted(cell)
    if not day:
        return _clock(clock) is not None
    return (bool(clock) or not day.isdigit()) and any(_day(day, o) is not None for o in DATE_ORDERS)


def parted(cell: str) -> tuple[str, str]:
    """Split a cell into its date and its time of day. A range gives those of its start."""
    cell = cell[:100].partition(" - ")[0]
    if compact := _COMPACT.fullmatch(cell):
        return cell[:8], f"{compact[4]}:{compact[5]}:{compact[6] or '00'}{compact[7]}"
    start = _CLOCK_START.search(cell)
    return (cell[: start.start()].rstrip(" T,_"), cell[start.start() :]) if start else (cell, "")


def parse_clocks(texts: list[str], error: RowError) -> tuple[Ints, Ints | None]:
    """Seconds from midnight, and the offsets from UTC if the times state them."""
    known = {text: _clock(text or "0:00") for text in dict.fromkeys(texts)}
    seconds, offsets = {}, {}
    for text, clock in known.items():
        if clock is None:
            raise error(texts.index(text), f"{quoted(text)} is no time of day. Write it as 13:45.")
        seconds[text], offsets[text] = clock
    zones = set(offsets.values())
    # In "00:15-00:30" the second part ends a range. An offset would not change from row to row.
    has_zones = zones != {None} and len(zones) <= 2
    if has_zones and None in zones:
        index = next(k for k, text in enumerate(texts) if offsets[text] is None)
        raise error(index, "This time lacks the offset from UTC that others have. Add it.")
    offsets_s = np.array([offsets[text] for text in texts], np.int64) if has_zones else None
    return np.array([seconds[text] for text in texts], np.int64), offsets_s


def parse_days(
    texts: list[str], options: ProfileOptions, error: RowError, notes: list[str]
) -> Ints:
    """Return each date as days from 1970, inferring the order of day and month from the dates."""
    distinct = list(dict.fromkeys(texts))
    orders = [options.date_order] if options.date_order else DATE_ORDERS
    readings = {order: [_day(text, order) for text in distinct] for order in orders}
    valid = {o: [d for d in days if d is not None] for o, days in readings.items()}
    if all(len(days) < len(distinct) for days in valid.values()):
        text = distinct[max(days.index(None) for days in readings.values())]
        raise error(
            texts.index(text),
            f"{quoted(text)} is no date in the order of the others, or of --profile-dates. "
            "Write it as 2024-12-31, or correct that option.",
        )
    valid = {order: days for order, days in valid.items() if len(days) == len(distinct)}
    order = next(iter(valid))
    if any(days != valid[order] for days in valid.values()):
        unbroken = [o for o, days in valid.items() if max(days) - min(days) < len(days)]
        if len(unbroken) == 1 and not options.gaps:
            order, reason = unbroken[0], "only so do the days follow each other"
        elif order == "dmy" and "." in distinct[0]:
            reason = "they are written with dots"
        else:
            text = next(t for t, *d in zip(distinct, *valid.values(), strict=True) if len({*d}) > 1)
            choices = " or ".join(f"--profile-dates {order}" for order in valid)
            raise error(
                texts.index(text),
                f"In {quoted(text)} the day or the month may come first. Give {choices}.",
            )
        notes.append(f"Dates are read in the order {order}, as {reason} (--profile-dates).")
    known = dict(zip(distinct, valid[order], strict=True))
    return np.array([known[text] for text in texts], np.int64)


def as_text(seconds: int, calendar: str) -> str:
    """A time as a message shows it."""
    text = str(np.datetime64(int(seconds), "s")).replace("T", " ").removesuffix(":00")
    return text[{"dated": 0, "yearless": 5, "none": 11}[calendar] :]


def _clock(text: str) -> tuple[int, int | None] | None:
    """Parse a time of day as (seconds from midnight, UTC offset in seconds if any), or None."""
    match = _CLOCK.fullmatch(text.lower().replace("\u202f", " "))
    if not match or (match[5] and match[5] not in _ZONE_HOURS):
        return None
    hour, offset_s = int(match[1]), _ZONE_HOURS[match[5]] * HOUR_S if match[5] else None
    if match[4]:
        hour = hour % 12 + 12 * (match[4] == "p")
    if match[6]:
        offset_s = int(f"{match[6]}1") * (int(match[7]) * HOUR_S + int(match[8] or 0) * 60)
    seconds = hour * HOUR_S + int(match[2]) * 60 + round(float((match[3] or "0").replace(",", ".")))
    return (seconds, offset_s) if seconds <= DAY_S else None


def _day(text: str, order: str) -> int | None:
    """Return a date as days from 1970, or None. `order` applies if the text leaves it open."""
    text = _WEEKDAY.sub("", text.lower())
    match = re.fullmatch(_COMPACT_DAY, text) or _DATE.fullmatch(text)
    if not match:
        return None
    fields = list(match.groups())
    if len(fields[0]) == 4 and fields[0].isdigit():
        order = "ymd"
    elif not fields[0].isdigit():
        order = "mdy"
    elif not fields[1].isdigit():
        order = "dmy"
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    named = (str(k) for k, names in enumerate(_MONTHS, start=1) if re.match(names, month))
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
        return date(century + int(year), int(next(named, month)), int(day)).toordinal() - _EPOCH
    except ValueError:
        return None
