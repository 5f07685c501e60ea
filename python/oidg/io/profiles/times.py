"""Assemble the time of each row from a table's columns of dates and times."""

import re
import shlex

import numpy as np

from oidg.io.messages import quoted
from oidg.io.profiles.headers import CALENDAR, SECONDS_PER_UNIT
from oidg.io.profiles.numbers import is_missing, is_number, parse_column
from oidg.io.profiles.options import ProfileOptions
from oidg.io.profiles.roles import Roles, choice, counts_rows
from oidg.io.profiles.stamps import DAY_S, HOUR_S, Stamps, parse_clocks, parse_days, parted
from oidg.io.profiles.table import ProfileTable
from oidg.model.values import Floats, Ints

#: The years that are assumed for dates without a year.
COMMON_YEAR, LEAP_YEAR = 2001, 2000

_END = re.compile(r"(?<![a-z])(end|ending|ende|bis|to|he)(?![a-z])", re.I)
_UTC = re.compile(r"(?<![a-z])(?:UTC|GMT)(?![a-z/]) ?(?:([+-])([0-9]{1,2})(?::([0-9]{2}))?)?", re.I)
#: The day number that spreadsheets give to 1 January 1970.
_SPREADSHEET_EPOCH = 25569


def read_stamps(table: ProfileTable, roles: Roles, options: ProfileOptions) -> Stamps | None:
    """The times of a table's rows, if it has any."""
    fields = {roles.meanings[k].role: k for k in roles.having(*CALENDAR)}
    for k in roles.having("time", *CALENDAR):
        if (empty := next(filter(is_missing, table.columns[k]), None)) is not None:
            index = table.columns[k].index(empty)
            raise table.error(index, "The time is missing. Fill it in, or remove the row.")
    days, seconds, offsets, calendar, used = None, None, None, "none", []
    for k in roles.having("time"):
        dates, clocks, zones = _read_column(table, k, roles.meanings[k].unit, options)
        if days is None and dates is not None:
            days, calendar = dates, "dated"
            used.append(k)
        # A date may carry a midnight that means nothing, beside a column with the time of day.
        if clocks is not None and (seconds is None or (dates is None and not seconds.any())):
            seconds, offsets = clocks, zones
            used.append(k)
    if days is None and "month" in fields and "day" in fields:
        days, calendar = _calendar_days(table, fields), "dated" if "year" in fields else "yearless"
    if "hour" in fields and (seconds is None or not seconds.any()):
        used.append(fields["hour"])
        hours = _numbers(table, fields["hour"])
        minutes = _numbers(table, fields["minute"]) if "minute" in fields else 0
        seconds = np.rint(hours * HOUR_S + minutes * 60).astype(np.int64)
    if days is None and seconds is None:
        if fields:
            table.notes.append(
                f"The columns of {', '.join(fields)} give no time, and are not used."
            )
        return None
    seconds = np.zeros(len(table.rows), np.int64) if seconds is None else seconds
    headers = " ".join(table.headers[k] for k in used)
    are_ends = bool(_END.search(headers)) or (seconds.max() == DAY_S and seconds.min() > 0)
    if days is None:  # a new day starts wherever the time of day falls by more than 12 hours
        days = np.cumsum(np.diff(seconds, prepend=seconds[0]) < -DAY_S // 2)
    if offsets is None and (zone := _UTC.search(headers)):
        offset_s = int(zone[2] or 0) * HOUR_S + int(zone[3] or 0) * 60
        offsets = np.full(len(days), -offset_s if zone[1] == "-" else offset_s)
    return Stamps(days * DAY_S + seconds, calendar, offsets, are_ends)


def _read_column(
    table: ProfileTable, column: int, unit: str, options: ProfileOptions
) -> tuple[Ints | None, Ints | None, Ints | None]:
    """Return a column's days, seconds from midnight and UTC offsets, with None for any it lacks."""
    cells = table.columns[column]
    date, clock = parted(cells[0])
    is_compact_date = re.fullmatch(r"(19|20)[0-9]{6}", date)
    if is_number(date) and date.count(".") < 2 and not (clock or is_compact_date):
        return _from_numbers(table, column, unit)
    pairs = list(map(parted, cells))
    dates, clocks = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    days = parse_days(dates, options, table.error, table.notes) if any(dates) else None
    return (days, *parse_clocks(clocks, table.error)) if any(clocks) else (days, None, None)


def _from_numbers(
    table: ProfileTable, column: int, unit: str
) -> tuple[Ints | None, Ints | None, Ints | None]:
    """Like `_read_column`, for spreadsheet day numbers, Unix time or elapsed time in `unit`."""
    numbers = _numbers(table, column)
    if 20_000 < numbers.min() <= numbers.max() < 80_000 and not unit:
        table.notes.append("The times are read as a spreadsheet's day numbers.")
        seconds = np.rint((numbers - _SPREADSHEET_EPOCH) * DAY_S).astype(np.int64)
        return seconds // DAY_S, seconds % DAY_S, None
    if 6e8 < numbers.min() <= numbers.max() < 4e9:
        table.notes.append("The times are read as Unix time.")
        seconds = np.rint(numbers).astype(np.int64)
        return seconds // DAY_S, seconds % DAY_S, np.zeros_like(seconds)
    if unit in SECONDS_PER_UNIT:
        return None, np.rint(numbers * SECONDS_PER_UNIT[unit]).astype(np.int64), None
    if counts_rows(table.columns[column]):
        return None, None, None
    raise table.error(
        0,
        f"The times in column {quoted(table.key(column))} are numbers without a unit. Give it, as "
        f"in {choice(table, 'time (h)', column)} or (min), or leave the column out with "
        f"--profile-skip {shlex.quote(table.key(column))}.",
    )


def _numbers(table: ProfileTable, column: int) -> Floats:
    cells = table.columns[column]
    numbers = parse_column(cells, "," if "," in "".join(cells) else ".", table.error)
    if (is_bad := ~((numbers >= 0) & (numbers < 4e9))).any():
        index = int(is_bad.argmax())
        raise table.error(
            index, f"{quoted(cells[index])} is no time. Write it as 2024-12-31 13:45."
        )
    return numbers


def _calendar_days(table: ProfileTable, fields: dict[str, int]) -> Ints:
    month, day = (_numbers(table, fields[name]).astype(np.int64) for name in ("month", "day"))
    if "year" in fields:
        year = _numbers(table, fields["year"]).astype(np.int64)
    else:
        year = np.full_like(day, LEAP_YEAR if ((month == 2) & (day == 29)).any() else COMMON_YEAR)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    is_bad = (days.astype("datetime64[M]") != months) | (month < 1) | (month > 12)
    if (is_bad := is_bad | (year < 1000) | (year > 9999)).any():
        raise table.error(int(is_bad.argmax()), "There is no such date. Correct the row.")
    return np.asarray(days, np.int64)
