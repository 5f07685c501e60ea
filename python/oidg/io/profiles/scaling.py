"""Scale a column's numbers to the factors of a profile, and say how."""

import numpy as np

from oidg.io.profiles.column import SERIES, Column
from oidg.io.profiles.formats import Calculator
from oidg.io.profiles.headers import FACTOR_PER_UNIT, KW_PER_UNIT, KWH_PER_UNIT, meaning_of
from oidg.io.profiles.options import ProfileOptions
from oidg.model.values import Floats

#: A series without a name or a unit holds factors if its peak is at most this.
HIGHEST_PLAIN_FACTOR = 1.5
#: Such a series holds power if its peak is at least this. Between the two, the user must say.
_LOWEST_PLAIN_POWER = 3.0
#: Over time, factors reach at least this. A series that does not may be a household's kWh.
_LOWEST_PLAIN_PEAK = 0.5
#: A named column without a unit is refused if its median is above this, since it may be power.
_HIGHEST_USUAL_FACTOR = 10.0
#: The same limit, for a table that has times.
_HIGHEST_USUAL_FACTOR_OVER_TIME = 2.0
#: An inverter draws up to this share of its peak at night.
_STANDBY_SHARE = 0.02


def check_signs(column: Column, options: ProfileOptions) -> None:
    """Refuse negative values. The small power that an inverter draws at night is set to 0."""
    values, is_load = column.values, column.role in ("load", "bus")
    if is_load and options.net_load:
        if count := int((values < 0).sum()):
            column.table.notes.append(f"In {count:,} row(s), {column.name} feeds power back.")
        return
    has_standby = column.role.startswith("output") and column.unit
    if (is_low := values < min(-_STANDBY_SHARE * column.peak if has_standby else 0, 0)).any():
        index = int(is_low.argmax())
        what = "a load" if is_load else column.role if column.role in SERIES else "a duration"
        remedy = "Correct the cell."
        if is_load:
            remedy += " If the meter nets generation off, give --profile-net-load."
        message = f"{column.subject} has {values[index]:g}, and {what} cannot be negative."
        raise column.table.error(index, f"{message} {remedy}")
    if count := int((values < 0).sum()):
        column.values = np.maximum(values, 0.0)
        column.table.notes.append(f"Output a little below 0 is set to 0, in {count:,} row(s).")


def energy_as_power(column: Column, hours: Floats | None) -> None:
    """Turn a column of energy into mean power, in place. Without `hours` it is left as energy."""
    unit, values = column.unit, column.values
    if unit not in KWH_PER_UNIT:
        return
    rises = np.diff(values[~np.isnan(values)])
    if len(rises) > 5 and (rises >= 0).all() and (rises > 0).mean() > 0.25:
        raise column.error_at_peak(
            f"{column.subject} only ever rises, like the reading of a meter's register. "
            "Give the energy of each step, which is the difference between two readings."
        )
    if hours is None:
        return
    if not hours.all():
        raise column.table.error(int(hours.argmin()), "Energy needs hours above 0. Give power.")
    column.values, column.unit = values / hours, unit[:-1]


def load_factors(column: Column, *, is_timed: bool) -> Floats:
    """Return the factors on the stated load or generation. Power is divided by its peak."""
    if column.unit in FACTOR_PER_UNIT:
        column.scaling = "as factors" if column.unit == "pu" else "in per cent"
        return column.values * FACTOR_PER_UNIT[column.unit]
    if column.unit or _is_power(column, is_timed=is_timed):
        return _by_peak(column, f"the feeder's stated {column.role}")
    column.scaling = f"as factors up to {column.peak:g}"
    is_usual = _is_named(column) and _LOWEST_PLAIN_PEAK <= column.peak <= HIGHEST_PLAIN_FACTOR
    if is_timed and column.role == "load" and column.peak != 1 and not is_usual:
        column.table.warnings.append(
            f"{column.subject} has no unit, and is read as factors. {column.unit_advice()}"
        )
    elif not is_usual:
        column.scaling += f". For power, give {column.option(unit='kW')}"
    return column.values


def _is_named(column: Column) -> bool:
    """Whether the header itself names the column's role, as in the plain table of factors."""
    return meaning_of(column.header).role == column.role


def _is_power(column: Column, *, is_timed: bool) -> bool:
    """Whether a column without a unit holds power, and not factors. Raise if that is unclear."""
    peak, median = column.peak, np.nanmedian(column.values)
    is_high = peak >= _LOWEST_PLAIN_POWER
    if _is_named(column) or (column.evidence == "option" and not is_timed):
        usual = _HIGHEST_USUAL_FACTOR_OVER_TIME if is_timed else _HIGHEST_USUAL_FACTOR
        is_power, is_unclear = (
            False,
            median > usual or (is_timed and is_high and column.role == "load"),
        )
    else:
        may_be_small = (
            is_timed and column.role == "load" and meaning_of(column.header).role != "factor"
        )
        is_low = may_be_small and peak < _LOWEST_PLAIN_PEAK
        is_power, is_unclear = is_high, is_low or HIGHEST_PLAIN_FACTOR < peak < _LOWEST_PLAIN_POWER
    if is_unclear:
        raise column.error_at_peak(
            f"{column.subject} has no unit, and its peak of {peak:g} is unusual for a factor. "
            + column.unit_advice()
        )
    return is_power


def bus_mw(column: Column) -> Floats:
    """Return a column as the load of a single bus in MW. It is not scaled to its peak."""
    unit = column.unit
    if unit not in KW_PER_UNIT:
        remedy = (
            "the minutes of a step, as in --profile-step 60"
            if unit in KWH_PER_UNIT
            else "the column in kW or MW"
        )
        raise column.table.error(0, f"The {unit} of {column.name} give no MW. Give {remedy}.")
    column.scaling = f"in {unit} as it stands"
    return column.values * KW_PER_UNIT[unit] / 1000


def output_shares(column: Column, calculator: Calculator | None, options: ProfileOptions) -> Floats:
    """Return a column of output as shares of a unit's size, from 0 to 1."""
    unit, peak = column.unit, column.peak
    rated_kw = options.rated_kw or (calculator.rated_kw if calculator else None)
    if rated_kw is None or rated_kw <= 0 or unit in FACTOR_PER_UNIT:
        if unit not in FACTOR_PER_UNIT and (unit or (peak > 1 and not _is_named(column))):
            hint = " (--profile-rated-kw gives the rated power)" * (column.bus is None)
            return _by_peak(column, f"full output{hint}")
        shares = column.values * FACTOR_PER_UNIT.get(unit, 1.0)
        if (shares > 1).any():
            raise column.table.error(
                index := int((shares > 1).argmax()),
                f"The output is {shares[index]:g}, and a share of a unit's size is at most 1. "
                f"Correct the cell, or if these are powers give {column.option(unit='kW')}.",
            )
        column.scaling = "as shares of a unit's size"
        return shares
    options.used.add("rated_kw")
    if unit and unit not in KW_PER_UNIT:
        raise column.table.error(
            0, f"The {unit} of {column.name} give no kW. Leave --profile-rated-kw out."
        )
    kw_per_unit = KW_PER_UNIT[unit or "kW"]
    if peak * kw_per_unit > rated_kw * (1 + 1e-12):
        raise column.error_at_peak(
            f"The output of {peak * kw_per_unit:g} kW is above the rated power of {rated_kw:g} kW. "
            f"Give --profile-rated-kw {np.ceil(peak * kw_per_unit * 1000) / 1000:.12g} or more."
        )
    how = f"in {unit or 'kW'}, divided by the rated {rated_kw:g} kW"
    if calculator and not options.rated_kw:
        how += " of the modules (DC)" if unit == "W" else ""
        if calculator.dc_to_ac:
            inverter_kw = np.ceil(rated_kw / calculator.dc_to_ac * 1000) / 1000
            how += f". To size units by their inverters, give --profile-rated-kw {inverter_kw:.12g}"
    column.scaling = how
    return np.minimum(column.values * kw_per_unit / rated_kw, 1.0)


def _by_peak(column: Column, meaning: str) -> Floats:
    peak = column.peak
    if peak <= 0:
        raise column.table.error(
            0,
            f"{column.subject} has no peak above 0. Replace it, or give {column.skip_option()}.",
        )
    row = column.table.rows[int(np.nanargmax(column.values))]
    amount = f"{peak:g} {column.unit}".strip()
    column.scaling = f"scaled so that its peak of {amount} in row {row} is {meaning}"
    return column.values / peak
