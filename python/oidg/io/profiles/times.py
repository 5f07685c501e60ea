"""Assemble the time of each row from a table's columns of dates and times, and find its zone."""

import re
import sys
from datetime import tzinfo

import numpy as np

from oidg.io.messages import quoted
from oidg.io.profiles.column import DURATIONS, TIMES, Column, having
from oidg.io.profiles.headers import CALENDAR, SECONDS_PER_UNIT
from oidg.io.profiles.numbers import is_missing, is_number, parse_column
from oidg.io.profiles.options import ProfileOptions
from oidg.io.profiles.stamps import COMMON_YEAR, LEAP_YEAR, Stamps, parse_clocks, parse_days, parted
from oidg.io.profiles.zones import DAY_S, HOUR_S, zones_in
from oidg.model.values import Floats, Ints

_END = re.compile(r"(?<![a-z])(end|ending|ende|bis|to|he)(?![a-z])", re.I)
#: A zone that follows this in a title is not that of the rows: "Made at 12:00 UTC", "Not UTC".
_OTHER_TIME = re.compile(r"(?:[0-9]:[0-9]{2}(?: ?[ap]m)?|\b(?:from|not|relative to))\W*$", re.I)
#: The day number that spreadsheets give to 1 January 1970.
_SPREADSHEET_EPOCH = 25569
#: Days from 1970, seconds from midnight and offsets from UTC, each None if a column lacks it.
_Parts = tuple[Ints | None, Ints | None, Ints | None]


def read_stamps(columns: list[Column], options: ProfileOptions) -> Stamps | None:
    """Return the times of a table's rows, if it has any. Columns that add nothing become unused."""
    table = columns[0].table
    fields = {column.role: column for column in having(columns, *CALENDAR)}
    days, seconds, offsets, calendar, used = None, None, None, "none", []
    for column in sorted(having(columns, "time"), key=_precedence):
        if days is not None and seconds is not None and seconds.any():
            break
        (dates, clocks, zones), own_calendar = _read_column(column, options)
        if days is None and dates is not None:
            days, calendar = dates, own_calendar
            used.append(column)
        # A date may carry a midnight that means nothing, beside a column with the time of day.
        if clocks is not None and (seconds is None or not seconds.any()):
            seconds, offsets = clocks, zones
            used.append(column)
    if days is None and "month" in fields and "day" in fields:
        days, calendar = _calendar_days(fields), "dated" if "year" in fields else "yearless"
        used += having(columns, "year", "month", "day")
    if "hour" in fields and (seconds is None or not seconds.any()):
        used += having(columns, "hour", "minute")
        minutes = _numbers(fields["minute"]) if "minute" in fields else 0
        seconds = np.rint(_numbers(fields["hour"]) * HOUR_S + minutes * 60).astype(np.int64)
    if spare := [column for column in having(columns, *TIMES) if column not in used]:
        table.notes.append(f"Not used as times: {', '.join(quoted(c.key) for c in spare)}.")
        for column in spare:
            column.role = "unused"
    if not used:
        return None
    if seconds is None:
        if not having(columns, *DURATIONS):
            _refuse_repeated_dates(days, used, options)
        seconds = np.zeros(len(table.rows), np.int64)
    if days is None:  # a new day starts wherever the time of day falls by more than 12 hours
        days = np.cumsum(np.diff(seconds, prepend=seconds[0]) < -DAY_S // 2)
    elif seconds.max() > DAY_S and days.min() < days.max():
        raise table.error(
            int(seconds.argmax()),
            f"The time of day is past 24:00. Correct it, or give {used[-1].skip_option()}.",
        )
    else:
        seconds = _with_closing_midnights(days, seconds)
    is_ending = any(_END.search(column.header) for column in used)
    are_ends = is_ending or bool(seconds.max() == DAY_S and seconds.min() > 0)
    zone = _stated_zone(used, [column.cells[0] for column in having(columns, "zone")])
    return Stamps(days * DAY_S + seconds, calendar, offsets, zone, are_ends)


def _refuse_repeated_dates(days: Ints | None, used: list[Column], options: ProfileOptions) -> None:
    """Raise if each date has several rows, and no column tells their times of day."""
    rows_a_day = 1 if days is None else int(np.median(np.unique(days, return_counts=True)[1]))
    if rows_a_day > 1 and not options.step_s:
        skips = " ".join(column.skip_option() for column in used)
        raise used[0].table.error(
            0,
            f"Each date has {rows_a_day} rows, and no time of day. If the rows follow each other "
            f"evenly, give {skips} --profile-step {1440 / rows_a_day:g}.",
        )


def _precedence(column: Column) -> tuple[bool, bool, bool]:
    """Sort key: the user's choice, then starts, and then local time if the first has no zone."""
    first = Column(column.table, 0, "time")
    is_local = "local" in column.header.lower() and not _stated_zone([first], [])
    return column.evidence != "option", bool(_END.search(column.header)), not is_local


def _stated_zone(used: list[Column], zone_cells: list[str]) -> tzinfo | None:
    """Return the zone of the times from an option, their headers, a column of zones or a title."""
    headers = [column.header for column in used]
    texts = [*(column.chosen_as for column in used), *headers, *zone_cells]
    if named := [zone for text in texts for _, zone in zones_in(text)]:
        return named[0]
    titles = [line[:2000] for line in used[0].table.above if "offset" not in line.lower()]
    stated = [pair for line in titles for pair in zones_in(line) if not _OTHER_TIME.search(pair[0])]
    for before, zone in stated:  # as in "time in UTC, local_time in Europe/Berlin"
        if any(re.search(rf"(?i)\b{re.escape(h)}\W+(?:in )?$", before) for h in headers if h):
            return zone
    is_local = any("local" in header.lower() for header in headers)
    zones = {zone for _, zone in stated}
    return zones.pop() if len(zones) == 1 and not is_local else None


def _with_closing_midnights(days: Ints, seconds: Ints) -> Ints:
    """Read 00:00 as 24:00 if it always follows the last time of its own date."""
    midnights = np.flatnonzero(seconds == 0)
    before = midnights - 1
    closes_day = (before >= 0) & (days[before] == days[midnights]) & (seconds[before] >= DAY_S / 2)
    return np.where(seconds == 0, DAY_S, seconds) if closes_day.all() else seconds


def _read_column(column: Column, options: ProfileOptions) -> tuple[_Parts, str]:
    """Return the parts of a column's times, and its calendar."""
    table, cells = column.table, _filled(column)
    date, clock = parted(cells[0])
    is_compact_date = re.fullmatch(r"(19|20)[0-9]{6}", date)
    if is_number(date) and date.count(".") < 2 and not (clock or is_compact_date):
        return _from_numbers(column), "dated"
    dates, clocks = [], []
    for date, clock in map(parted, cells):  # interned, since a long file repeats both many times
        dates.append(sys.intern(date))
        clocks.append(sys.intern(clock))
    days, calendar = None, "none"
    if any(dates):
        days, calendar = parse_days(dates, options, table.error, table.notes)
    seconds, offsets = parse_clocks(clocks, table.error) if any(clocks) else (None, None)
    return (days, seconds, offsets), calendar


def _from_numbers(column: Column) -> _Parts:
    """Read spreadsheet day numbers, Unix time, or elapsed time in the column's unit."""
    table, numbers = column.table, _numbers(column, most=4e12)
    if 20_000 < numbers.min() <= numbers.max() < 80_000 and not column.unit:
        table.notes.append("The times are read as a spreadsheet's day numbers.")
        seconds = np.rint((numbers - _SPREADSHEET_EPOCH) * DAY_S).astype(np.int64)
        return seconds // DAY_S, seconds % DAY_S, None
    if numbers.min() > 6e11:  # milliseconds
        numbers = numbers / 1000
    if 6e8 < numbers.min() <= numbers.max() < 4e9:
        table.notes.append("The times are read as Unix time.")
        seconds = np.rint(numbers).astype(np.int64)
        return seconds // DAY_S, seconds % DAY_S, np.zeros_like(seconds)
    if column.unit in SECONDS_PER_UNIT:
        return None, np.rint(numbers * SECONDS_PER_UNIT[column.unit]).astype(np.int64), None
    if column.counts_rows():
        return None, None, None
    raise table.error(
        0,
        f"The times in {column.name} are numbers without a unit. Give {column.option(unit='h')} or "
        f"{column.option(unit='min')}, or leave the column out with {column.skip_option()}.",
    )


def _filled(column: Column) -> list[str]:
    if (empty := next(filter(is_missing, column.cells), None)) is not None:
        index = column.cells.index(empty)
        raise column.table.error(index, "The time is missing. Fill it in, or remove the row.")
    return column.cells


def _numbers(column: Column, most: float = 4e9) -> Floats:
    # The hour that repeats in autumn may carry a mark, as in 02X.
    cells = [cell.rstrip("X*") or cell for cell in _filled(column)]
    numbers = parse_column(cells, "," if "," in "".join(cells) else ".", column.table.error)
    if (is_bad := ~((numbers >= 0) & (numbers < most))).any():
        index = int(is_bad.argmax())
        raise column.table.error(
            index, f"{quoted(cells[index])} is no time. Write it as 2024-12-31 13:45."
        )
    return numbers


def _calendar_days(fields: dict[str, Column]) -> Ints:
    month, day = (_numbers(fields[name]).astype(np.int64) for name in ("month", "day"))
    if "year" in fields:
        year = _numbers(fields["year"]).astype(np.int64)
    else:
        year = np.full_like(day, LEAP_YEAR if ((month == 2) & (day == 29)).any() else COMMON_YEAR)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    is_bad = (days.astype("datetime64[M]") != months) | (month < 1) | (month > 12)
    if (is_bad := is_bad | (year < 1000) | (year > 9999)).any():
        raise fields["day"].table.error(
            int(is_bad.argmax()), "There is no such date. Correct the row."
        )
    return np.asarray(days, np.int64)
