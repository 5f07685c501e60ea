"""Convert a profile's table to a series: read its times, scale its numbers and fill its gaps."""

from dataclasses import replace

import numpy as np

from oidg.io.profiles.clock import Clock, even_steps, minutes, standard_clock, usual_step_s
from oidg.io.profiles.headers import FACTOR_PER_UNIT, KWH_PER_UNIT, SECONDS_PER_UNIT
from oidg.io.profiles.numbers import decimal_mark, parse_column
from oidg.io.profiles.options import ProfileOptions
from oidg.io.profiles.roles import Roles, assign_roles
from oidg.io.profiles.scaling import (
    Column,
    bus_mw,
    check_signs,
    energy_as_power,
    load_factors,
    output_shares,
)
from oidg.io.profiles.series import Key, ProfileSeries
from oidg.io.profiles.solar import Solar, solar_table
from oidg.io.profiles.stamps import HOUR_S, Stamps
from oidg.io.profiles.table import ProfileTable
from oidg.io.profiles.times import read_stamps
from oidg.model.values import Floats, Ints


def read_series(
    table: ProfileTable, options: ProfileOptions, holds: str, *, is_alone: bool
) -> ProfileSeries:
    """The series in a table. `holds` is "load", "output" or "any", as far as is known."""
    solar = solar_table(table)
    roles = assign_roles(table, options, solar, holds)
    columns = _columns(table, roles, options)
    stated = next((c for c in columns if c.meaning.role == "hours"), None)
    columns = [column for column in columns if column is not stated]
    # With two files, --profile-step and --profile-stamps apply to the file of load.
    takes_time_options = is_alone or any(column.meaning.role != "output" for column in columns)
    stamps = read_stamps(table, roles, options)
    if stamps and solar and solar.is_utc:
        stamps = _on_the_hour(stamps, table)
    clock, steps, hours = None, np.arange(len(table.rows)), None
    if stated:
        hours = stated.values * (SECONDS_PER_UNIT.get(stated.meaning.unit, HOUR_S) / HOUR_S)
        if not hours.any():
            raise table.error(0, "Every step lasts 0 hours. Give the steps their hours or weights.")
        if stamps and stamps.calendar != "none":
            clock = standard_clock(stamps, usual_step_s(stamps.wall_s) or HOUR_S, table.notes)
    elif stamps:
        own = options if takes_time_options else replace(options, stamps=None)
        clock, steps = even_steps(table, stamps, own, may_resample=takes_time_options)
        hours = np.full(len(clock.start_s), clock.step_s / HOUR_S)
    elif options.step_s and takes_time_options:
        options.used.add("step_s")
        hours = np.full(len(steps), options.step_s / HOUR_S)
    values = {}
    for column in columns:
        energy_as_power(column, _hours_by_row(column, hours, steps))
        key, factors = _scaled(column, solar, options, clock)
        values[key] = _by_step(column, factors, steps, options)
    if clock and not stated:
        zone = " in UTC" if clock.utc_offset_s == 0 else ""
        table.notes.append(f"Its times{zone} give steps of {minutes(clock.step_s)}.")
    notes = [f"{table.name}: {note}" for note in dict.fromkeys(table.notes)]
    longitude_deg = solar.longitude_deg if solar else None
    return ProfileSeries(table.name, values, hours, clock, [], notes, longitude_deg)


def _columns(table: ProfileTable, roles: Roles, options: ProfileOptions) -> list[Column]:
    places = roles.having("load", "output", "generation", "bus", "outputs", "hours")
    cells = [table.columns[k] for k in places]
    # Columns that are not used still show the file's decimal mark.
    others = [column[:1000] for k, column in enumerate(table.columns) if k not in roles.meanings]
    mark = options.decimal_mark or decimal_mark(cells, table.separator)
    mark = mark or decimal_mark(cells + others, table.separator)
    columns = []
    for k in places:
        meaning, values = roles.meanings[k], parse_column(table.columns[k], mark, table.error)
        if "%" in "".join(table.columns[k]):
            _check_all_are_per_cent(table, k, values)
            meaning = meaning._replace(unit="pu")
        column = Column(table, k, meaning, values, k in roles.inferred)
        is_empty = np.isnan(values)
        can_mend = meaning.role != "hours" and not is_empty.all()
        if is_empty.any() and not (options.gaps and can_mend):
            index = int(is_empty.argmax())
            place = f" at place {index + 1}" if table.rows[0] == table.rows[-1] and index else ""
            options_too = ", or give --profile-gaps fill or --profile-gaps skip" if can_mend else ""
            raise table.error(
                index, f"{column.subject} has no value{place}. Fill it in{options_too}."
            )
        check_signs(column)
        if not table.headers[k] and column.is_inferred:
            _check_first_is_a_value(column)
        columns.append(column)
    return columns


def _check_all_are_per_cent(table: ProfileTable, place: int, values: Floats) -> None:
    has_sign = np.array([cell.endswith("%") for cell in table.columns[place]])
    if (lacks_sign := ~has_sign & (np.nan_to_num(values) != 0)).any():
        raise table.error(
            int(lacks_sign.argmax()),
            f"Row {table.rows[has_sign.argmax()]} is in per cent, and this row is not. Write the "
            "whole column in one unit.",
        )


def _check_first_is_a_value(column: Column) -> None:
    """Raise if the first number of a column without a header looks like a bus or a count."""
    first, rest = column.values[0], np.nan_to_num(column.values[1:])
    if first.is_integer() and rest.any() and first > max(2, 5 * rest.max()):
        raise column.table.error(
            0,
            f"{first:g} stands far above the rest, like a bus or a count. Write 'bus {first:g}', "
            "remove it, or put the header 'load (kW)' above it.",
        )


def _on_the_hour(stamps: Stamps, table: ProfileTable) -> Stamps:
    """Round PVGIS's times down to the hour. Their minute is when the satellite saw the place."""
    if (past_s := stamps.wall_s % HOUR_S).any():
        table.notes.append(f"A time of :{past_s[0] // 60:02} stands for the hour that it is in.")
    return Stamps(stamps.wall_s - past_s, stamps.calendar, np.zeros_like(past_s))


def _hours_by_row(column: Column, hours: Floats | None, steps: Ints) -> Floats | None:
    """Return the hours that each row covers, if the column holds energy and they are known."""
    if hours is None or column.meaning.unit not in KWH_PER_UNIT:
        return None
    shares: Floats = hours[steps] / np.bincount(steps)[steps]
    return shares


def _scaled(
    column: Column, solar: Solar | None, options: ProfileOptions, clock: Clock | None
) -> tuple[Key, Floats]:
    role, unit, bus = column.meaning
    if role == "output":
        return (role, None), output_shares(column, solar, options)
    if role == "outputs":  # the rated power in the options is that of the main output
        return (role, bus), output_shares(column, None, replace(options, rated_kw=None))
    if role == "bus" and unit and unit not in FACTOR_PER_UNIT:
        return ("bus_load_mw", bus), bus_mw(column)
    factors = load_factors(column, is_timed=clock is not None)
    return ("bus_load" if role == "bus" else role, bus), factors


def _by_step(column: Column, by_row: Floats, steps: Ints, options: ProfileOptions) -> Floats:
    """Average the rows of each step. A step without a value is NaN, unless gaps are filled."""
    has_value, count = ~np.isnan(by_row), int(steps.max()) + 1
    rows = np.bincount(steps[has_value], minlength=count)
    known = np.flatnonzero(rows)
    values = np.full(count, np.nan)
    values[known] = np.bincount(steps[has_value], by_row[has_value])[known] / rows[known]
    if options.gaps != "fill" or len(known) == count:
        return values
    longest = np.diff(known, prepend=-1, append=count).max() - 1
    column.table.notes.append(
        f"In {column.name}, {count - len(known):,} missing step(s) are filled by straight lines "
        f"between their neighbours. The longest gap has {longest:,}."
    )
    filled: Floats = np.interp(np.arange(count), known, values[known])
    return filled
