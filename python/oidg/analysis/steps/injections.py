"""A profile laid onto a feeder: which power at which bus follows which column of factors."""

import numpy as np

from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.profile import Profile
from oidg.model.values import Floats, Ints, Label
from oidg.solvers.interface import StepInjections

#: What is left of a bus's power beside its parts is rounding if it is below this.
_NOTHING_MW = 1e-12


def shares_of(feeder: Feeder, profile: Profile, light_load: float | None) -> StepInjections:
    """The steps of the profile, and last that of light load if there is one."""
    columns, buses = _Columns(feeder, profile), feeder.buses
    rest = {
        True: np.column_stack([buses.p_load_mw, buses.q_load_mvar]),
        False: np.column_stack([buses.p_gen_mw, buses.q_gen_mvar]),
    }
    load = columns.by_bus("load", profile.load, is_load=True)
    q_load = (
        load.copy()
        if profile.q_load is None
        else columns.by_bus("q_load", profile.q_load, is_load=True)
    )
    generation = columns.by_bus("generation", profile.generation, is_load=False)
    for bus, values in (*profile.bus_load.items(), *profile.bus_load_mw.items()):
        row = columns.row_of(bus)
        stated_mw = buses.p_load_mw[row]
        if not (stated_mw if bus in profile.bus_load_mw else rest[True][row].any()):
            raise InputError(
                f"{profile.name} has a column for bus {bus}, where {feeder.name} has no load to "
                "scale. Give the bus its load in the feeder, or leave the column out."
            )
        factors = values / stated_mw if bus in profile.bus_load_mw else values
        load[row] = q_load[row] = columns.add(factors, is_load=True)

    places: list[Ints] = []
    powers: list[Floats] = []

    def follow(rows: Ints, p_columns: Ints, q_columns: Ints, power: Floats, is_load: bool) -> None:
        # P and Q that follow one column are one share, which halves the kernel's work.
        is_one = p_columns == q_columns
        for own, parts in (
            (p_columns, (np.ones_like(is_one), is_one)),
            (q_columns, (0 * is_one, ~is_one)),
        ):
            places.append(np.column_stack([rows, own, np.full(len(rows), int(is_load))]))
            powers.append(power * np.column_stack(parts))

    for is_load, (p_columns, q_columns) in ((True, (load, q_load)), (False, (generation,) * 2)):
        if parts := [part for part in profile.parts if part.is_load == is_load]:
            rows = np.array([columns.row_of(part.bus) for part in parts])
            power = np.array([(part.p_mw, part.q_mvar) for part in parts])
            series = np.array([(part.p_series, part.q_series) for part in parts])
            p_series, q_series = columns.of_series(is_load and light_load is not None) + series.T
            follow(rows, p_series, q_series, power, is_load)
            np.subtract.at(rest[is_load], rows, power)
        follow(np.arange(len(buses)), p_columns, q_columns, rest[is_load], is_load)
    kept = (abs(np.concatenate(powers)) > _NOTHING_MW).any(axis=1)
    return StepInjections(
        columns.tables(light_load), np.concatenate(places)[kept], np.concatenate(powers)[kept]
    )


class _Columns:
    """The tables of factors. A profile's own arrays serve as they are, without a copy."""

    def __init__(self, feeder: Feeder, profile: Profile) -> None:
        self._feeder, self._profile, self._count = feeder, profile, 0
        self._tables: list[tuple[Floats, bool]] = []
        self._series: dict[bool, int] = {}
        self.add(profile.output, is_load=False)

    def add(self, factors: Floats, *, is_load: bool) -> int:
        """Returns the number of the first new column."""
        table = np.ascontiguousarray(factors).reshape(len(factors), -1)
        self._tables.append((table, is_load))
        self._count += table.shape[1]
        return self._count - table.shape[1]

    def of_series(self, is_lightened: bool) -> int:
        """The first column of the profile's series. Only light load needs them a second time."""
        if is_lightened not in self._series:
            self._series[is_lightened] = self.add(self._profile.series, is_load=is_lightened)
        return self._series[is_lightened]

    def by_bus(self, name: str, factors: Floats, *, is_load: bool) -> Ints:
        """Returns the column that each bus follows."""
        count = len(self._feeder.buses)
        if factors.ndim == 2 and factors.shape[1] != count:
            raise InputError(
                f"{name} of the profile has {factors.shape[1]} columns, and {self._feeder.name} "
                "has "
                f"{count} buses. Give one for each bus, in the order of feeder.buses.label."
            )
        return self.add(factors, is_load=is_load) + np.arange(count) * (factors.ndim == 2)

    def row_of(self, bus: Label) -> int:
        try:
            return self._feeder.bus_index(bus)
        except InputError as error:
            raise InputError(
                f"{self._profile.name} has values for bus {bus}, but {error} Correct that name, or "
                "leave its column out."
            ) from None

    def tables(self, light_load: float | None) -> list[Floats]:
        if light_load is None:
            return [table for table, _ in self._tables]
        return [
            np.pad(table, ((0, 1), (0, 0)), constant_values=light_load if is_load else 1.0)
            for table, is_load in self._tables
        ]
