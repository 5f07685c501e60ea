"""Decide what each column of a profile holds. A column is used only on positive evidence.

`assign_roles` goes from the weakest evidence to the strongest: the header and the kind of the
cells, a known format, and the user's options. One column that is still open may then be the load,
or the output of a file of output. Any more stop the read.

Once the numbers and the times are parsed, `confirm` stops the read where evidence disagrees.
"""

import re

import numpy as np

from oidg.io.messages import quoted
from oidg.io.profiles.column import DURATIONS, SERIES, TIMES, Column, having
from oidg.io.profiles.formats import Calculator
from oidg.io.profiles.headers import (
    CALENDAR,
    FACTOR_PER_UNIT,
    MEASURED,
    as_unit,
    meaning_of,
    unit_in_titles,
)
from oidg.io.profiles.numbers import is_missing, is_number
from oidg.io.profiles.options import ProfileOptions
from oidg.io.profiles.scaling import HIGHEST_PLAIN_FACTOR
from oidg.io.profiles.stamps import is_stamp
from oidg.io.profiles.table import ProfileTable
from oidg.io.profiles.zones import ZONE, zones_in
from oidg.model.errors import InputError, listing
from oidg.model.values import Floats

#: The roles of columns of numbers whose header does not say whether or how they are to be used.
_OPEN = ("", "power", "factor", "supply")
_SAMPLED_CELLS = 200
#: With fewer rows than this, the values say too little about what they are.
_FEWEST_TELLING_ROWS = 12
#: Voltages and power factors nearly always stay above this share of their top. Loads do not.
_NARROW_BAND = 0.82
#: Sunlight is next to nothing for at least this share of any day outside the polar circles.
_DARK_SHARE = 0.2


def assign_roles(
    table: ProfileTable, options: ProfileOptions, calculator: Calculator | None, holds: str
) -> list[Column]:
    """Return every column with its role. `holds` is "load", "output" or "any", as far as known."""
    columns = [_by_header(table, place, holds) for place in range(len(table.headers))]
    _apply_options(columns, options, "output" if calculator else holds)
    is_output_chosen = any(column.evidence == "option" for column in having(columns, "output"))
    if calculator and not is_output_chosen:
        place = calculator.place
        columns[place] = Column(table, place, "output", calculator.unit, evidence="format")
    _leave_out_the_rest(columns)
    own = "output" if holds == "output" else "load"
    _settle_lone_column(columns, own)
    _refuse_unless_settled(columns, own)
    _refuse_doubles(columns)
    for column in having(columns, "other") if having(columns, "load") else ():
        if re.search(r"(?i)var|\bq\b|reactive", column.header):
            table.warnings.append(
                f"{column.subject} is not used: each load keeps the power factor that it has in "
                f"the feeder. To confirm that, give {column.skip_option()}."
            )
    unused = [c for c in having(columns, "text", "other", "unused") if any(c.cells)]
    if unused and not calculator:
        table.notes.append(f"Columns not used: {listing(quoted(c.key) for c in unused)}.")
    return columns


def _by_header(table: ProfileTable, place: int, holds: str) -> Column:
    """Return a column with the role that its header gives, unless its cells contradict that.

    The cells may also show a column of "text", of each row's "unit", or of the time "zone".
    """
    column = Column(table, place, *meaning_of(table.headers[place]))
    filled = [cell for cell in column.cells if not is_missing(cell)]
    sample = filled[:: len(filled) // _SAMPLED_CELLS + 1]
    if 2 * sum(map(is_stamp, sample)) > len(sample):
        column.role = "text" if column.role == "duration" else "time"
    elif column.role in (*SERIES, *DURATIONS, "power", "factor", "time"):
        # Beside a meter's "Net", its "Generation" is what was exported, and no factor.
        is_meter_export = column.role == "generation" and "Net" in table.headers
        if is_meter_export or (holds == "output" and column.role in ("load", "bus", "generation")):
            column.role, column.bus = "supply", None
        elif (
            column.role == "hours" and len(filled) >= _FEWEST_TELLING_ROWS and column.counts_rows()
        ):
            column.role = "hour"
    elif 2 * sum(map(is_number, sample)) <= len(sample) and not column.unit:
        # A lone letter is more often a status than a unit, as A is for "actual".
        is_named = column.header.lower().startswith("unit")
        are_units = sample and all(as_unit(c) and (is_named or len(c) > 1) for c in sample)
        is_zone = len(set(sample)) == 1 and ZONE.fullmatch(sample[0]) and any(zones_in(sample[0]))
        column.role = "unit" if are_units else "zone" if is_zone else "text"
    elif not column.role and _are_unix_times(sample):
        column.role = "time"
    elif column.role == "counter" or (not column.header and len(table.headers) > 1):
        column.role = "counter" if column.counts_rows() else ""
    return column


def _are_unix_times(cells: list[str]) -> bool:
    """Whether the cells rise, and count the seconds or milliseconds from 1970 to 2001 or later."""
    are_whole = all(re.fullmatch("1[0-9]{9}(?:[0-9]{3})?", cell) for cell in cells)
    return are_whole and len(cells) > 2 and cells == sorted(set(cells))


def _apply_options(columns: list[Column], options: ProfileOptions, holds: str) -> None:
    """Apply --profile-skip and --profile-column. An option wins over a header."""
    table = columns[0].table
    # In "any" mode a place such as #1 could mean a column of either file, so the headers decide.
    own_kinds = {column.role for column in having(columns, "load", "power", "output")}
    for name in options.skip_columns:
        for column in _named(columns, name):
            column.role, column.evidence = "skipped", "option"
            options.used.add(name)
    for text, name in options.columns:
        role, unit, bus = meaning_of(text)
        if role not in (*SERIES, *DURATIONS, *TIMES):
            raise InputError(
                "--profile-column takes load, output, output@NAME, generation, hours, time, hour "
                f"or a bus such as 61, perhaps with a unit as in 'load (kW)', not {quoted(text)}."
            )
        if role in SERIES and holds != "any" and (role == "output") != (holds == "output"):
            continue
        is_ambiguous = role in SERIES and holds == "any" and table.prefix and name[0] == "#"
        if is_ambiguous and own_kinds == {"load" if role == "output" else "output"}:
            continue
        for column in _named(columns, name):
            stated = meaning_of(column.header)
            # Irradiance has the shape of a solar unit's output, and may stand in for it.
            is_sunlight = role.startswith("output") and "w/m" in stated.unit.lower()
            is_foreign = stated.unit not in ("", *MEASURED, *FACTOR_PER_UNIT)
            if stated.role == "other" and is_foreign and not is_sunlight:
                raise table.error(
                    0, f"{column.subject} is in {stated.unit}, so it is no {text}. Choose another."
                )
            column.role, column.unit, column.bus = role, unit or stated.unit, bus
            column.evidence, column.chosen_as = "option", text
            options.used.add((text, name))


def _named(columns: list[Column], name: str) -> list[Column]:
    name = " ".join(name.removeprefix(columns[0].table.prefix).lower().split())
    return [c for c in columns if name in (" ".join(c.header.lower().split()), f"#{c.place + 1}")]


def _leave_out_the_rest(columns: list[Column]) -> None:
    """Once the user or the format has picked the series, leave out their rivals and the open."""
    picked = [column for column in columns if column.evidence != "header"]
    taken = {(column.role, column.bus) for column in picked if column.role != "time"}
    for column in columns:
        is_open = column.role in _OPEN and having(picked, *SERIES)
        if column.evidence == "header" and (is_open or (column.role, column.bus) in taken):
            column.role = "unused"


def _settle_lone_column(columns: list[Column], own: str) -> None:
    """Give the role `own` to the only open column, if nothing speaks against that."""
    for column in having(columns, "") if len(having(columns, *_OPEN, *SERIES)) > 1 else ():
        is_meter_number = column.cells[0].isdigit() and len(column.cells[0]) > 4
        if is_meter_number and len(set(column.cells)) == 1 < len(column.cells):
            column.role = "unused"
    unsettled = having(columns, *_OPEN)
    if len(unsettled) != 1 or having(columns, own):
        return
    (column,) = unsettled
    if column.role == "supply" and own != "output":
        return  # only the user knows whether it is new or existing generation
    # Brackets that hold no known unit may hold that of another quantity.
    has_odd_unit = column.unit not in FACTOR_PER_UNIT and (
        column.unit or re.search(r"[(\[]", column.header)
    )
    if not column.role and (has_odd_unit or having(columns, "other", *SERIES)):
        return
    column.role, column.evidence = own, "unit" if column.unit in MEASURED else "values"


def _refuse_unless_settled(columns: list[Column], own: str) -> None:
    """Raise if a column of numbers is still open, or if none holds a series."""
    table, others, series = columns[0].table, having(columns, "other"), having(columns, *SERIES)
    sunlight = [column for column in others if re.search(r"(?i)w/m|\b[gd][hn]i\b", column.header)]
    if sunlight and not series:
        raise table.error(
            0,
            "This looks like a weather file, which is not read. Turn it into power with PVWatts or "
            f"PVGIS, or let the output follow the sun with {sunlight[0].option('output', 'kW')}. "
            "For a model of your own, give oidg.load_profile a pandas Series.",
        )
    if unsettled := having(columns, *_OPEN):
        raise _not_understood(unsettled, own, has_own=bool(having(columns, own)))
    if not series:
        names = listing(quoted(column.key) for column in others)
        cause = f"Column {names} holds another quantity. " if others else ""
        raise table.error(
            0,
            f"No column holds load or output. {cause}Add one, with a header such as '{own} (kW)'.",
        )


def _not_understood(unsettled: list[Column], own: str, *, has_own: bool) -> InputError:
    """Return the error that lists the open columns, each with the option that would use it."""
    names = listing(quoted(column.key) for column in unsettled)
    skips = " ".join(column.skip_option() for column in unsettled[:20])
    advice = f"Leave them out with {skips}, or give each a header such as 'output' or 'bus 61'."
    if not has_own:
        choices = [
            column.option("output" if column.role == "supply" else own, "" if column.unit else "kW")
            for column in unsettled[:20]
        ]
        advice = f"Choose the one to use: {' or '.join(choices)}."
        if not all(column.unit for column in unsettled):
            advice += " For factors, write (pu) in place of (kW)."
    message = f"It is not clear what the numbers in column {names} are. {advice}"
    return unsettled[0].table.error(0, message)


def _refuse_doubles(columns: list[Column]) -> None:
    seen: dict[object, Column] = {}
    for column in having(columns, *SERIES, *DURATIONS, *CALENDAR):
        role = "hours" if column.role in DURATIONS else column.role
        if (first := seen.setdefault((role, column.bus), column)) is not column:
            raise column.table.error(
                0,
                f"Columns {quoted(first.key)} and {quoted(column.key)} hold the same. Leave one "
                f"out, with {column.skip_option()} or {first.skip_option()}.",
            )


def confirm(column: Column, columns: list[Column], hours_of_day: Floats | None) -> None:
    """Check a series against its values, and against a unit that stands outside its header.

    `hours_of_day` has each row's local time, if that is known.
    """
    _take_unit_from_outside(column, columns)
    if not column.header and column.evidence == "values":
        _refuse_leading_count(column)
    is_named = re.search("(?i)load|demand", column.header)
    if column.role == "load" and column.evidence in ("unit", "values") and not is_named:
        _refuse_unless_it_fits_a_load(column, hours_of_day)
    if column.evidence == "values":
        is_unknown = column.header and not (is_named or meaning_of(column.header).role)
        remarks = column.table.warnings if is_unknown else column.table.notes
        remarks.append(f"Nothing says what {column.name} holds. It is taken as the {column.role}.")


def _take_unit_from_outside(column: Column, columns: list[Column]) -> None:
    """Take a series' unit from a column of units or from a title, unless the header disagrees."""
    table, series = column.table, having(columns, *SERIES)
    stated = meaning_of(column.header)
    if column.evidence == "format" or (column.evidence == "option" and column.unit):
        return
    unit, where = unit_in_titles(table.above), "a title"
    is_factors = column.unit in FACTOR_PER_UNIT or column.peak <= HIGHEST_PLAIN_FACTOR
    if column.unit in MEASURED or (is_factors and len(series) > 1):
        unit = ""  # a title speaks of the whole table, and so may mean another column
    for units in having(columns, "unit"):
        if min(series, key=lambda each: abs(each.place + 0.5 - units.place)) is column:
            found = [as_unit(cell) for cell in units.cells if not is_missing(cell)]
            if len(set(found)) > 1 or found[0] not in (*MEASURED, *FACTOR_PER_UNIT):
                listed = listing(dict.fromkeys(found))
                raise table.error(
                    0, f"{units.subject} has {listed}. Keep the rows of active power."
                )
            unit, where = found[0], units.name
    if not unit or unit == column.unit:
        return
    may_be_factors = where == "a title" and is_factors and stated.role in (*SERIES, "factor")
    if (column.unit or may_be_factors) and column.peak * FACTOR_PER_UNIT.get(column.unit, 1) != 1:
        raise table.error(
            0,
            f"{column.subject} reads as {column.unit or 'factors'}, but {where} says {unit}. "
            f"Choose with {column.option(unit=unit)} or {column.option(unit=column.unit or 'pu')}.",
        )
    column.unit = unit
    column.evidence = "unit" if column.evidence == "values" else column.evidence
    table.notes.append(f"The unit of {column.name} is {unit}, as {where} says.")


def _refuse_leading_count(column: Column) -> None:
    """Raise if the first number of a column without a header looks like a bus or a count."""
    first, rest = column.values[0], np.nan_to_num(column.values[1:])
    if first.is_integer() and rest.any() and first > max(2, 5 * rest.max()):
        raise column.table.error(
            0,
            f"{first:g} stands far above the rest, like a bus or a count. Write 'bus {first:g}' or "
            f"remove it. If it is a value, give {column.option(unit='kW')}.",
        )


def _refuse_unless_it_fits_a_load(column: Column, hours_of_day: Floats | None) -> None:
    """Raise if a column that is not called a load looks like sunlight, or like voltages."""
    is_known = ~np.isnan(column.values)
    values = column.values[is_known]
    is_constant_factor = np.ptp(values) == 0 and (not column.header or values[0] <= 1)
    if len(values) < _FEWEST_TELLING_ROWS or is_constant_factor:
        return
    as_load = f"Give {column.option()}." if column.unit else column.unit_advice()
    is_dark = np.abs(values) <= 0.01 * np.percentile(values, 99)
    has_unit = column.unit in MEASURED and not column.header.endswith(" A")  # that may be a phase
    if is_dark.mean() >= _DARK_SHARE:
        message = (
            f"{column.subject} is 0 for hours on end, as sunlight is at night. If it is the units' "
            f"output, give {column.option('output')}. Is it the load after all? {as_load}"
        )
        is_night = is_dark if hours_of_day is None else hours_of_day[is_known] < 3
        if not has_unit or is_dark[is_night].sum() > 0.9 * is_night.sum():
            raise column.table.error(0, message)
        column.table.warnings.append(message)  # street lights, or the sun in another zone
    low, high = np.percentile(values[values != 0], [5, 95])
    is_vouched_for = has_unit or meaning_of(column.header).role == "factor"
    if low > _NARROW_BAND * high and not is_vouched_for:
        raise column.table.error(
            0,
            f"{column.subject} stays near {np.median(values):g}, as a voltage or a power factor "
            f"does, and nothing says that it is a load. Is it one after all? {as_load}",
        )
