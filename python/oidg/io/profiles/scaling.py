"""Scale a column's numbers to the factors of a profile, and add a note that says how."""

from dataclasses import dataclass

import numpy as np

from oidg.io.messages import quoted
from oidg.io.profiles.headers import FACTOR_PER_UNIT, KW_PER_UNIT, KWH_PER_UNIT, Meaning
from oidg.io.profiles.options import ProfileOptions
from oidg.io.profiles.roles import choice
from oidg.io.profiles.solar import Solar
from oidg.io.profiles.table import ProfileTable
from oidg.model.errors import InputError
from oidg.model.values import Floats

#: A series without a name or a unit holds factors if its peak is at most this.
_HIGHEST_PLAIN_FACTOR = 1.5
#: Such a series holds power if its peak is at least this. Between the two, the user must say.
_LOWEST_PLAIN_POWER = 3.0
#: A named column without a unit is refused if its median is above this, since it may be power.
_HIGHEST_USUAL_FACTOR = 10.0
#: The same limit, for a table that has times.
_HIGHEST_USUAL_FACTOR_OVER_TIME = 2.0
#: An inverter draws up to this share of its peak at night.
_STANDBY_SHARE = 0.02


@dataclass
class Column:
    """The numbers of one column by row, with NaN where there is none."""

    table: ProfileTable
    place: int
    meaning: Meaning
    values: Floats
    is_inferred: bool

    @property
    def name(self) -> str:
        """The column as a message names it."""
        header = self.table.headers[self.place]
        return f"column {quoted(header)}" if header else "the series"

    @property
    def subject(self) -> str:
        """The column's name with a capital letter, to start a sentence."""
        return self.name[0].upper() + self.name[1:]

    @property
    def peak(self) -> float:
        """The greatest value."""
        return float(np.nanmax(self.values))

    def error_at_peak(self, message: str) -> InputError:
        """An error in the row of the greatest value."""
        return self.table.error(int(np.nanargmax(self.values)), message)

    def with_unit(self, unit: str) -> str:
        """Return the command-line option that would give the column this unit."""
        return choice(self.table, f"{self._role('bus')} ({unit})", self.place)

    def note(self, how: str) -> None:
        """Add a note on how the column was read."""
        self.table.notes.append(f"The {self._role('load of bus')} is {self.name}, {how}.")

    def _role(self, of_bus: str) -> str:
        role, _, bus = self.meaning
        if role == "outputs":
            return f"output@{bus}"
        return role if bus is None else f"{of_bus} {bus}"


def check_signs(column: Column) -> None:
    """Refuse negative values. The small power that an inverter draws at night is set to 0."""
    role, values = column.meaning.role, column.values
    least = (
        -_STANDBY_SHARE * column.peak if role.startswith("output") and column.meaning.unit else 0.0
    )
    if (is_low := values < min(least, 0.0)).any():
        index = int(is_low.argmax())
        remedy = "Correct the cell."
        if role in ("load", "bus"):
            remedy = "Correct the cell, or add back the generation that the meter has netted off."
        what = "a duration" if role == "hours" else "a load" if role == "bus" else role
        raise column.table.error(
            index,
            f"{column.subject} has {values[index]:g}, and {what} cannot be negative. " + remedy,
        )
    if count := int((values < 0).sum()):
        column.values = np.maximum(values, 0.0)
        column.table.notes.append(f"Output a little below 0 is set to 0, in {count:,} row(s).")


def energy_as_power(column: Column, hours: Floats | None) -> None:
    """Turn a column of energy into mean power, in place. Without `hours` it is left as energy."""
    unit, values = column.meaning.unit, column.values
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
    column.values, column.meaning = values / hours, column.meaning._replace(unit=unit[:-1])


def load_factors(column: Column, *, is_timed: bool) -> Floats:
    """Return a column as factors on the feeder's stated load or generation.

    A column of power is divided by its peak.
    """
    unit, peak = column.meaning.unit, column.peak
    if unit in FACTOR_PER_UNIT:
        column.note("as factors" if unit == "pu" else "in per cent")
        return column.values * FACTOR_PER_UNIT[unit]
    if not unit:
        if column.is_inferred:
            is_unclear = _HIGHEST_PLAIN_FACTOR < peak < _LOWEST_PLAIN_POWER
        else:
            usual = _HIGHEST_USUAL_FACTOR_OVER_TIME if is_timed else _HIGHEST_USUAL_FACTOR
            is_unclear = bool(np.nanmedian(column.values) > usual)
        if is_unclear:
            raise column.error_at_peak(
                f"{column.subject} has no unit and reaches {peak:g}, which is much for a "
                f"factor. For power, give {column.with_unit('kW')} or another unit; for factors, "
                f"{column.with_unit('pu')}."
            )
        if peak <= _HIGHEST_PLAIN_FACTOR or not column.is_inferred:
            if peak > _HIGHEST_PLAIN_FACTOR or column.is_inferred:
                column.note(f"as factors up to {peak:g}. For power, give {column.with_unit('kW')}")
            return column.values
    return _by_peak(column, f"the feeder's stated {column.meaning.role}")


def bus_mw(column: Column) -> Floats:
    """Return a column as the load of a single bus in MW. It is not scaled to its peak."""
    unit = column.meaning.unit
    if unit not in KW_PER_UNIT:
        remedy = "--profile-step MINUTES" if unit in KWH_PER_UNIT else "the column in kW or MW"
        raise column.table.error(0, f"The {unit} of {column.name} give no MW. Give {remedy}.")
    column.note(f"in {unit} as it stands")
    return column.values * KW_PER_UNIT[unit] / 1000


def output_shares(column: Column, solar: Solar | None, options: ProfileOptions) -> Floats:
    """Return a column of output as shares of a unit's size, from 0 to 1."""
    unit, peak = column.meaning.unit, column.peak
    rated_kw = options.rated_kw or (solar.rated_kw if solar else None)
    if rated_kw is None or rated_kw <= 0 or unit in FACTOR_PER_UNIT:
        if unit not in FACTOR_PER_UNIT and (unit or (column.is_inferred and peak > 1)):
            hint = " (--profile-rated-kw gives the rated power)" * (column.meaning.bus is None)
            return _by_peak(column, f"full output{hint}")
        shares = column.values * FACTOR_PER_UNIT.get(unit, 1.0)
        if (shares > 1).any():
            raise column.table.error(
                index := int((shares > 1).argmax()),
                f"The output is {shares[index]:g}, and a share of a unit's size is at most 1. "
                f"Correct the cell, or if these are powers give {column.with_unit('kW')}.",
            )
        if unit or column.is_inferred:
            column.note("as shares of a unit's size")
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
    if solar and not options.rated_kw:
        how += " of the modules (DC)"
        if solar.dc_to_ac:
            inverter_kw = np.ceil(rated_kw / solar.dc_to_ac * 1000) / 1000
            how += f". To size units by their inverters, give --profile-rated-kw {inverter_kw:.12g}"
    column.note(how)
    return np.minimum(column.values * kw_per_unit / rated_kw, 1.0)


def _by_peak(column: Column, meaning: str) -> Floats:
    peak = column.peak
    if peak == 0:
        raise column.table.error(
            0, f"{column.subject} is 0 throughout, so it has no peak. Use other data."
        )
    row = column.table.rows[int(np.nanargmax(column.values))]
    amount = f"{peak:g} {column.meaning.unit}".strip()
    column.note(f"scaled so that its peak of {amount} in row {row} is {meaning}")
    return column.values / peak
