"""Convert a profile's table to a series: read its times, scale its numbers and fill its gaps."""

from dataclasses import replace
from datetime import tzinfo
from itertools import compress

import numpy as np

from oidg.io.profiles import scaling
from oidg.io.profiles.clock import Clock, even_steps, minutes, standard_clock, usual_step_s
from oidg.io.profiles.column import DURATIONS, SERIES, TIMES, Column, having
from oidg.io.profiles.durations import stated_hours
from oidg.io.profiles.formats import Calculator, calculator_of
from oidg.io.profiles.headers import FACTOR_PER_UNIT
from oidg.io.profiles.numbers import decimal_mark, is_missing, parse_column
from oidg.io.profiles.options import ProfileOptions
from oidg.io.profiles.roles import assign_roles, confirm
from oidg.io.profiles.series import ColumnSummary, Key, ProfileSeries
from oidg.io.profiles.stamps import Stamps
from oidg.io.profiles.table import ProfileTable
from oidg.io.profiles.times import read_stamps
from oidg.io.profiles.zones import DAY_S, HOUR_S, in_skipped_hour, zones_in
from oidg.model.values import Floats, Ints


def read_series(table: ProfileTable, options: ProfileOptions, holds: str) -> ProfileSeries:
    """The series in a table. `holds` is "load", "output" or "any", as far as is known."""
    calculator = calculator_of(table)
    columns = assign_roles(table, options, calculator, holds)
    series = having(columns, *SERIES)
    if stamps := read_stamps(columns, options):
        if calculator and calculator.zone:
            stamps = _on_the_hour(stamps, calculator.zone, table)
        stamps = _without_skipped_hour(stamps, series, options)
    _parse_numbers(columns, options)
    is_local = stamps and stamps.zone is None and stamps.utc_offsets_s is None
    has_clock = stamps and is_local and (stamps.wall_s % DAY_S).any()
    for column in series:
        confirm(column, columns, stamps.wall_s % DAY_S / HOUR_S if stamps and has_clock else None)
        scaling.check_signs(column, options)
    clock, steps, hours = _time_steps(columns, stamps, options)
    result = ProfileSeries(table.name, {}, hours, clock, zone_hint=_zone_hint(table, calculator))
    # The plain table holds factors by definition, so nothing is assumed that would need a note.
    is_plain = len(series) > 1 and all(c.evidence == "header" and not c.unit for c in series)
    for column in series:
        unit = column.unit
        # Where rows are averaged into a step, each covers its share of the step's hours.
        scaling.energy_as_power(
            column, None if hours is None else hours[steps] / np.bincount(steps)[steps]
        )
        key, factors = _scaled(column, calculator, options, is_timed=clock is not None)
        what = f"load of {column.role_name}" if column.role == "bus" else column.role_name
        if not (is_plain and column.peak <= scaling.HIGHEST_PLAIN_FACTOR):
            table.notes.append(f"The {what} is {column.name}, {column.scaling}.")
        result.values[key], filled = _by_step(column, factors, steps, options)
        result.filled_steps, column.unit = max(result.filled_steps, filled), unit
    result.notes = [f"{table.name}: {note}" for note in dict.fromkeys(table.notes)]
    result.warnings = [f"{table.name}: {warning}" for warning in table.warnings]
    result.columns = list(map(_summary, columns))
    return result


def _on_the_hour(stamps: Stamps, zone: tzinfo, table: ProfileTable) -> Stamps:
    """Round PVGIS's times down to the hour. Their minute is when the satellite saw the place."""
    if (past_s := stamps.wall_s % HOUR_S).any():
        table.notes.append(f"A time of :{past_s[0] // 60:02} stands for the hour that it is in.")
    return Stamps(stamps.wall_s - past_s, stamps.calendar, zone=zone)


def _without_skipped_hour(stamps: Stamps, series: list[Column], options: ProfileOptions) -> Stamps:
    """Remove from the table the empty rows that stand for the hour which spring's clock skips."""
    table = series[0].table
    is_empty = np.all([list(map(is_missing, column.cells)) for column in series], axis=0)
    is_local = stamps.calendar == "dated" and stamps.utc_offsets_s is None
    if not (is_local and is_empty.any()) or is_empty.all() or str(stamps.zone) == "UTC":
        return stamps
    step_s, zone = usual_step_s(stamps.wall_s) or HOUR_S, stamps.zone or options.timezone
    is_kept = ~in_skipped_hour(stamps.wall_s, is_empty, step_s, zone)
    if not is_kept.all():
        first = table.rows[is_kept.argmin()]
        table.notes.append(f"The empty hour from row {first} does not exist: the clock skips it.")
        table.rows = list(compress(table.rows, is_kept))
        table.columns = [list(compress(cells, is_kept)) for cells in table.columns]
    return stamps.at(np.flatnonzero(is_kept))


def _parse_numbers(columns: list[Column], options: ProfileOptions) -> None:
    """Fill in the `values` of the series and the durations."""
    table, numeric = columns[0].table, having(columns, *SERIES, *DURATIONS)
    cells = [column.cells for column in numeric]
    # Columns that are not used still show the file's decimal mark.
    others = [c.cells[:1000] for c in columns if c.role not in (*SERIES, *DURATIONS, *TIMES)]
    mark = options.decimal_mark or decimal_mark(cells, table.separator)
    mark = mark or decimal_mark(cells + others, table.separator)
    for column in numeric:
        column.values = parse_column(column.cells, mark, table.error)
        if "%" in "".join(column.cells):
            _check_all_are_per_cent(column)
            column.unit = "pu"
        is_empty = np.isnan(column.values)
        if is_empty.all():
            raise table.error(0, f"{column.subject} is empty. Give {column.skip_option()}.")
        if is_empty.any() and not (options.gaps and column.role in SERIES):
            index = int(is_empty.argmax())
            place = f" at place {index + 1}" if table.rows[0] == table.rows[-1] and index else ""
            can_mend = column.role in SERIES
            can_mend = column.role in SERIES
            remedy = ", or give --profile-gaps fill or --profile-gaps skip" if can_mend else ""
            raise table.error(index, f"{column.subject} has no value{place}. Fill it in{remedy}.")


def _check_all_are_per_cent(column: Column) -> None:
    has_sign = np.array([cell.endswith("%") for cell in column.cells])
    if (lacks_sign := ~has_sign & (np.nan_to_num(column.values) != 0)).any():
        raise column.table.error(
            int(lacks_sign.argmax()),
            f"Row {column.table.rows[has_sign.argmax()]} is in per cent, and this row is not. "
            "Write the whole column in one unit.",
        )


def _time_steps(
    columns: list[Column], stamps: Stamps | None, options: ProfileOptions
) -> tuple[Clock | None, Ints, Floats | None]:
    """Return the clock, the index of each row's step, and each step's hours, as far as known."""
    table = columns[0].table
    rows = np.arange(len(table.rows))
    # With two files, --profile-step and --profile-stamps apply to the file of load.
    is_main = not table.prefix or having(columns, *SERIES) != having(columns, "output")
    for column in having(columns, *DURATIONS):
        scaling.check_signs(column, options)
        if (hours := stated_hours(column, stamps)) is None:
            # The rows say how long they last, so the time between them needs no explanation.
            options = replace(options, gaps=options.gaps or "skip")
        elif stamps and stamps.calendar != "none":
            step_s = usual_step_s(stamps.wall_s) or HOUR_S
            return standard_clock(stamps, step_s, options, table.notes), rows, hours
        else:
            return None, rows, hours
    if stamps:
        own = options if is_main else replace(options, stamps=None)
        clock, steps = even_steps(table, stamps, own, may_resample=is_main)
        zone = f" in {clock.zone}" if clock.zone else ""
        table.notes.append(f"Its times{zone} give steps of {minutes(clock.step_s)}.")
        return clock, steps, np.full(len(clock.start_s), clock.step_s / HOUR_S)
    if options.step_s and is_main:
        options.used.add("step_s")
        return None, rows, np.full(len(rows), options.step_s / HOUR_S)
    return None, rows, None


def _scaled(
    column: Column, calculator: Calculator | None, options: ProfileOptions, *, is_timed: bool
) -> tuple[Key, Floats]:
    role, bus = column.role, column.bus
    if role == "output":
        return (role, None), scaling.output_shares(column, calculator, options)
    if role == "outputs":  # the rated power in the options is that of the main output
        return (role, bus), scaling.output_shares(column, None, replace(options, rated_kw=None))
    if role == "bus" and column.unit and column.unit not in FACTOR_PER_UNIT:
        return ("bus_load_mw", bus), scaling.bus_mw(column)
    factors = scaling.load_factors(column, is_timed=is_timed)
    return ("bus_load" if role == "bus" else role, bus), factors


def _by_step(
    column: Column, by_row: Floats, steps: Ints, options: ProfileOptions
) -> tuple[Floats, int]:
    """Return the mean of each step's rows, and how many gaps were filled. Others are NaN."""
    has_value, count = ~np.isnan(by_row), int(steps.max()) + 1
    rows = np.bincount(steps[has_value], minlength=count)
    known = np.flatnonzero(rows)
    values = np.full(count, np.nan)
    values[known] = np.bincount(steps[has_value], by_row[has_value])[known] / rows[known]
    if options.gaps != "fill" or len(known) == count:
        return values, 0
    longest = np.diff(known, prepend=-1, append=count).max() - 1
    column.table.notes.append(
        f"In {column.name}, {count - len(known):,} missing step(s) are filled by straight lines "
        f"between their neighbours. The longest gap has {longest:,}."
    )
    return np.interp(np.arange(count), known, values[known]), count - len(known)


def _zone_hint(table: ProfileTable, calculator: Calculator | None) -> str:
    """Return the option that the titles suggest for the local time zone, as a sentence, or ""."""
    zones = [zone for line in table.above for _, zone in zones_in(line[:2000]) if "/" in str(zone)]
    if zones:
        return f" Its title suggests --profile-timezone {zones[0]}."
    if calculator and calculator.longitude_deg is not None:
        return (
            f" The longitude suggests --profile-utc-offset {round(calculator.longitude_deg / 15)}."
        )
    return ""


def _summary(column: Column) -> ColumnSummary:
    if column.role in (*SERIES, *DURATIONS, *TIMES):
        return ColumnSummary(
            column.key, column.role_name, column.unit, column.evidence, column.scaling
        )
    return ColumnSummary(
        column.key,
        column.role if column.role in ("unit", "zone") else "not used",
        column.unit,
        "",
        "",
    )
