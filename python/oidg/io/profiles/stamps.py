"""Parse time stamps. A cell is split into its date and its time of day, which both recur often.

dateutil knows the English spellings of dates, and dateparser the months of other languages. Dates
in digits go to `strptime`, because both would swap day and month in a row where the order fails.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from functools import lru_cache

import numpy as np
from dateutil import parser

from oidg.io.messages import quoted
from oidg.io.profiles.options import DATE_ORDERS, ProfileOptions
from oidg.io.profiles.zones import DAY_S, HOUR_S, abbreviations
from oidg.model.errors import InputError
from oidg.model.values import Ints

#: Makes the error for the row at an index.
RowError = Callable[[int, str], InputError]
#: The years that are assumed for dates without a year.
COMMON_YEAR, LEAP_YEAR = 2001, 2000

#: Stands for a missing year while dates are parsed. It is a leap year, and no file's own.
_NO_YEAR = 1004
_ENGLISH = parser.parserinfo()
_MARK = "[-/., 年月]{1,2}"
_DIGITS = re.compile(rf"([0-9]{{1,4}}){_MARK}([0-9]{{1,2}})(?:{_MARK}([0-9]{{1,4}}))?[.日]?")
_WITH_WORD = re.compile(rf"([0-9]{{1,4}}){_MARK}([^\W\d_]{{3,12}}){_MARK}([0-9]{{2,4}})")
_COMPACT_DAY = r"((?:19|20)[0-9]{2})([01][0-9])([0-3][0-9])"
_COMPACT = re.compile(_COMPACT_DAY + r"[:T _]?([0-2][0-9])([0-5][0-9])([0-5][0-9])?(Z?)")
_RANGE = re.compile(r"\s(?:[-–]|to)\s")
_CLOCK_START = re.compile(
    r"(?<![0-9])[0-9]{1,2}(?::[0-9]{2}| ?[AaPp][Mm]$)|(?<= )[0-9]{1,2}\.[0-9.]{2,5}$|^[0-9]{3,4}:"
)
#: No date parser takes 24:00 or the hours beyond it. A last label such as "DST" or "(CET)" marks
#: the repeated hour, which the order of the rows tells as well.
_CLOCK = re.compile(
    r"([0-9]{1,4})(?:[:.]([0-5][0-9])|(?= ?[ap]m))(?:[:.]([0-5][0-9](?:[.,][0-9]{1,9})?))? ?"
    r"(?:([ap])\.?m\.?)? ?(?:uhr|dst|([a-z]{1,4}))? ?(?:([+-])([0-2]?[0-9])(?::?([0-9]{2}))?)?"
    r"(?:\((?!utc|gmt)[a-z]+\)|\*)?"
)


@dataclass
class Stamps:
    """The time of each row as the file writes it.

    Attributes:
        wall_s: Seconds from 1970 or, without dates, from the first midnight.
        calendar: "dated", "yearless" (days and months only) or "none" (no dates).
        utc_offsets_s: Each row's offset from UTC, if the cells state it.
        zone: The time zone, if a header, a title or the format states it.
        are_ends: Whether the times mark the ends of their steps.
    """

    wall_s: Ints
    calendar: str
    utc_offsets_s: Ints | None = None
    zone: tzinfo | None = None
    are_ends: bool = False

    def at(self, rows: Ints) -> "Stamps":
        """Return the stamps of the rows with these indices."""
        offsets_s = None if self.utc_offsets_s is None else self.utc_offsets_s[rows]
        return Stamps(self.wall_s[rows], self.calendar, offsets_s, self.zone, self.are_ends)


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day alone."""
    day, clock = parted(cell)
    return not day and _clock(clock) is not None


def is_stamp(cell: str) -> bool:
    """Whether a cell is a date, a time of day, or both."""
    day, clock = parted(cell)
    if not day:
        return _clock(clock) is not None
    # On their own, 20240105, 1.5 and 1-2 are numbers or ranges.
    is_number = re.fullmatch(r"[0-9]+(?:[-., ][0-9]+)?", day)
    return bool(clock or not is_number) and any(_date(day, order) for order in DATE_ORDERS)


def parted(cell: str) -> tuple[str, str]:
    """Split a cell into its date and its time of day. A range gives those of its start."""
    cell = " ".join(_RANGE.split(cell[:100], maxsplit=1)[0].split())
    cell = cell.replace("2A:", "2:").replace("2B:", "2:")  # the repeated hour, in Germany
    if compact := _COMPACT.fullmatch(cell):
        return cell[:8], f"{compact[4]}:{compact[5]}:{compact[6] or '00'}{compact[7]}"
    start = _CLOCK_START.search(cell)
    return (cell[: start.start()].rstrip(" T,_:"), cell[start.start() :]) if start else (cell, "")


def parse_clocks(texts: list[str], error: RowError) -> tuple[Ints, Ints | None]:
    """Seconds from midnight, and the offsets from UTC if the times state them."""
    seconds, offsets = {}, {}
    for text in dict.fromkeys(texts):
        if (clock := _clock(text or "0:00")) is None:
            message = f"{quoted(text)} is no time of day. Write it as 13:45, or as 13:45+01:00."
            raise error(texts.index(text), message)
        seconds[text], offsets[text] = clock
    zones = set(offsets.values())
    # In "00:15-00:30" the second part ends a range. An offset would not change from row to row.
    has_zones = zones != {None} and len(zones) <= 2 and all(abs(z or 0) < DAY_S for z in zones)
    if has_zones and None in zones:
        index = next(k for k, text in enumerate(texts) if offsets[text] is None)
        raise error(index, "This time lacks the offset from UTC that others have. Add it.")
    offsets_s = np.array([offsets[text] for text in texts], np.int64) if has_zones else None
    return np.array([seconds[text] for text in texts], np.int64), offsets_s


def parse_days(
    texts: list[str], options: ProfileOptions, error: RowError, notes: list[str]
) -> tuple[Ints, str]:
    """Return each date as days from 1970, and the calendar: "dated" or "yearless"."""
    options.used.add("date_order")
    distinct = list(dict.fromkeys(texts))
    orders = [options.date_order] if options.date_order else DATE_ORDERS
    readings = {order: [_date(text, order) for text in distinct] for order in orders}
    valid = {order: list(filter(None, days)) for order, days in readings.items() if all(days)}
    if not valid:
        text = distinct[max(days.index(None) for days in readings.values())]
        raise error(
            texts.index(text),
            f"{quoted(text)} is no date in the order of the others, or of --profile-dates. "
            "Write it as 2024-12-31, or correct that option.",
        )
    order = next(iter(valid))
    lacks_year = [day.year == _NO_YEAR for day in valid[order]]
    if any(lacks_year) and not all(lacks_year):
        text = distinct[lacks_year.index(True)]
        raise error(texts.index(text), f"{quoted(text)} lacks the year that others have. Add it.")
    if all(lacks_year) and "mdy" in valid:
        valid.pop("ymd", None)
    if any(days != valid[order] for days in valid.values()):
        unbroken = [o for o, days in valid.items() if (max(days) - min(days)).days < len(days)]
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
    days = valid[order]
    if all(lacks_year):
        year = LEAP_YEAR if date(_NO_YEAR, 2, 29) in days else COMMON_YEAR
        days = [day.replace(year=year) for day in days]
    known = dict(zip(distinct, np.array(days, "datetime64[D]").astype(np.int64), strict=True))
    return np.array([known[text] for text in texts]), "yearless" if all(lacks_year) else "dated"


def as_text(seconds: int, calendar: str) -> str:
    """A time as a message shows it."""
    text = str(np.datetime64(int(seconds), "s")).replace("T", " ").removesuffix(":00")
    return text[{"dated": 0, "yearless": 5, "none": 11}[calendar] :]


def _clock(text: str) -> tuple[int, int | None] | None:
    """Parse a time of day as (seconds from midnight, UTC offset in seconds if any), or None."""
    match = _CLOCK.fullmatch(text.lower())
    if not match or (match[5] and match[5] not in abbreviations()):
        return None
    hour, offset_s = int(match[1]), abbreviations()[match[5]] if match[5] else None
    if match[4]:
        hour = hour % 12 + 12 * (match[4] == "p")
    if match[6]:
        offset_s = int(f"{match[6]}1") * (int(match[7]) * HOUR_S + int(match[8] or 0) * 60)
    second = round(float((match[3] or "0").replace(",", ".")))
    return hour * HOUR_S + int(match[2] or 0) * 60 + second, offset_s


@lru_cache(maxsize=4096)
def _date(text: str, order: str) -> date | None:
    """Parse a date, or return None. `order` applies if the text leaves it open."""
    first_word, *rest = re.split(r"\W+", text, maxsplit=1)
    text = "".join(rest) if _ENGLISH.weekday(first_word) is not None else text
    numbers, words = re.findall("[0-9]+", text), re.findall(r"[^\W\d_]+", text)
    try:
        if match := re.fullmatch(_COMPACT_DAY, text) or _DIGITS.fullmatch(text):
            return _from_digits(list(filter(None, match.groups())), order)
        has_day = len(numbers) == 2 or (len(numbers) == 1 and 0 < int(numbers[0]) <= 31)
        if has_day and any(map(_ENGLISH.month, words)):
            parsed: datetime = parser.parse(text, default=datetime(_NO_YEAR, 1, 1), ignoretz=True)
            return parsed.date()
        if (match := _WITH_WORD.fullmatch(text)) and (month := _foreign_month(match[2])):
            return _from_digits([match[1], str(month), match[3]], "dmy")
    except (ValueError, OverflowError):
        pass
    return None


def _from_digits(fields: list[str], order: str) -> date:
    if len(fields) == 2:
        fields, order = [*fields, str(_NO_YEAR)], order.replace("y", "") + "y"
    elif len(fields[0]) == 4:
        order = "ymd"
    if len(fields[order.index("y")]) == 4:
        order = order.replace("y", "Y")
    return datetime.strptime(" ".join(fields), "%" + " %".join(order)).date()


@lru_cache(maxsize=256)
def _foreign_month(word: str) -> int | None:
    import dateparser  # slow to load, and few files need it

    parsed = dateparser.parse(
        f"15 {word} 2001", settings={"PARSERS": ["absolute-time"], "STRICT_PARSING": True}
    )
    return parsed.month if parsed else None
