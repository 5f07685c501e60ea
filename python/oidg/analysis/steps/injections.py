"""Applies a profile to a feeder, by giving each part of a bus's power a column of factors.

A column holds one factor for each time step. Units and loads that have a series of their own are
split off first. The rest of each bus's power follows the profile's `load` or `generation`.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from oidg.analysis.steps.legs import parts_with_legs
from oidg.model.dg import DG
from oidg.model.errors import InputError, listing
from oidg.model.feeder import Feeder
from oidg.model.profile import BUILT_IN_SERIES, Profile
from oidg.model.values import Floats, Ints, Label
from oidg.solvers.injections import Injections, StepInjections, UnitPowers

#: A part of a bus's power that is smaller than this is only rounding, and is left out.
_NOTHING_MW = 1e-12


def unit_injections(feeder: Feeder, dgs: Iterable[DG], profile: Profile | None) -> Injections:
    """These units at full output, each with the column of factors that it follows."""
    units = list(dgs)
    injections = Injections.of(feeder, units)
    if profile is None or all(unit.follows is None for unit in units):
        return injections
    return injections._replace(columns=_series_columns(units, profile))


def _series_columns(units: Sequence[DG], profile: Profile) -> list[int]:
    """By unit, the column of the series that it names, or else that of the `output`."""
    names = [*BUILT_IN_SERIES, *profile.outputs]
    for unit in units:
        if unit.follows not in (None, *names):
            raise InputError(
                f"The unit at bus {unit.bus} follows {unit.follows!r}, and {profile.name} has no "
                f"such series. Choose from {listing(names)}, or give the profile a column with "
                f"the header output@{unit.follows}."
            )
    return [names.index(unit.follows or "output") for unit in units]


def step_injections(
    feeder: Feeder, profile: Profile | None, light_load: float | None
) -> StepInjections:
    """The feeder's power at each step of the profile, or else at today's load as the only step.

    With `light_load`, one more step follows. It has that share of the load and full generation.
    """
    units = unit_injections(feeder, feeder.units_with_series if profile else (), profile)
    _check_phases(feeder, units)
    has_profile, profile = profile is not None, profile or Profile()
    columns, buses = _FactorColumns(feeder, profile), feeder.buses
    # By bus, the MW and Mvar of the load and of the generation that have no series of their own.
    rest = {
        True: np.column_stack([buses.p_load_mw, buses.q_load_mvar]),
        False: np.column_stack([buses.p_gen_mw, buses.q_gen_mvar]),
    }
    load, q_load = _load_columns(feeder, profile, columns)
    generation = columns.add_by_bus("generation", profile.generation, is_load=False)
    entries: list[tuple[Ints, Floats, Floats, Ints, Ints, Ints]] = []

    def follow(
        rows: Ints, series: Sequence[Ints], power: Floats, is_load: bool, legs: Ints | int = -1
    ) -> None:
        # P and Q that follow the same column share one entry, which halves the core's work.
        (p_mw, q_mvar), (p_columns, q_columns) = power.T, series
        is_same, place = p_columns == q_columns, (np.full(len(rows), is_load), 0 * rows + legs)
        entries.append((rows, p_mw, q_mvar * is_same, p_columns, *place))
        entries.append((rows, 0 * p_mw, q_mvar * ~is_same, q_columns, *place))
        np.subtract.at(rest[is_load], rows, power)

    if units.buses:
        own, power = np.array(units.columns), np.column_stack([units.p_mw, units.q_mvar])
        follow(np.array(units.buses), (own, own), power, is_load=False)
    placed = list(parts_with_legs(feeder, profile))
    for is_load, by_bus in ((True, (load, q_load)), (False, (generation,) * 2)):
        if parts := [part for part, _ in placed if part.is_load == is_load]:
            rows = np.array([columns.row_of(part.bus) for part in parts])
            legs = np.array([leg for part, leg in placed if part.is_load == is_load])
            power = np.array([(part.p_mw, part.q_mvar) for part in parts])
            series = np.array([(part.p_series, part.q_series) for part in parts])
            first = columns.of_series(is_load and light_load is not None)
            follow(rows, list(first + series.T), power, is_load, legs)
            # The rest of a bus is shared among all its legs, even those that have a series. So
            # where there is a rest, such a leg's power goes back into it, and is taken off the leg.
            is_mixed = (legs >= 0) & (abs(rest[is_load][rows]).max(axis=1) > _NOTHING_MW)
            common = [column[rows[is_mixed]] for column in by_bus]
            follow(rows[is_mixed], common, -power[is_mixed], is_load, legs[is_mixed])
        follow(np.arange(len(buses)), by_bus, rest[is_load].copy(), is_load)
    rows, p_mw, q_mvar, followed, is_loads, legs = map(np.concatenate, zip(*entries, strict=True))
    kept = np.maximum(abs(p_mw), abs(q_mvar)) > _NOTHING_MW
    rows, p_mw, q_mvar, followed, is_loads = (
        a[kept] for a in (rows, p_mw, q_mvar, followed, is_loads)
    )
    own_legs = legs[kept] if (legs >= 0).any() else None
    separate = _unit_powers(feeder, profile if has_profile else None, columns, generation)
    return StepInjections(
        columns.tables(light_load), rows, p_mw, q_mvar, followed, is_loads, own_legs, separate
    )


def _unit_powers(
    feeder: Feeder, profile: Profile | None, columns: "_FactorColumns", generation: Ints
) -> UnitPowers:
    """What the feeder's separate units have available. `generation` is the column of each bus."""
    units = feeder.separate_units
    parts = {part.unit: part for part in (profile.parts if profile else ()) if part.unit}
    if profile and (unknown := parts.keys() - {unit.name for unit in units}):
        raise InputError(
            f"{profile.name} has a series for the unit {min(unknown)}, which {feeder.name} does "
            "not have. Read the feeder and the profile from the same file."
        )
    rows: list[tuple[float, float, int, int]] = []
    for unit in units:
        if unit.name in parts:
            part, first = parts[unit.name], columns.of_series(is_lightened=False)
            rows.append((part.p_mw, part.q_mvar, first + part.p_series, first + part.q_series))
        else:
            column = int(generation[feeder.bus_index(unit.bus)])
            if profile and unit.follows is not None:
                (column,) = _series_columns([unit], profile)
            rows.append((unit.p_mw, unit.q_mvar, column, column))
    return UnitPowers._make(map(np.array, zip(*rows, strict=True))) if rows else UnitPowers()


def _check_phases(feeder: Feeder, units: Injections) -> None:
    """Raise if a unit with its own series shares a bus with a generator on given phases.

    The nodal solver spreads a bus's generation over its phases in fixed shares. That would be wrong
    for a bus whose generators differ both in their phases and in their series.
    """
    if feeder.circuit is None or feeder.legs is None or not units.buses:
        return
    for bus, is_load in zip(feeder.legs.bus, feeder.legs.is_load, strict=True):
        if not is_load and feeder.bus_index(bus) in units.buses:
            raise InputError(
                f"Bus {bus} of {feeder.name} has a generator already, so an existing unit there "
                "cannot follow a series of its own. Let both follow the profile's generation, or "
                "put the unit at the next bus."
            )


def _load_columns(feeder: Feeder, profile: Profile, columns: "_FactorColumns") -> tuple[Ints, Ints]:
    """By bus, the columns that its load's P and Q follow."""
    buses = feeder.buses
    load = columns.add_by_bus("load", profile.load, is_load=True)
    q_load = load.copy()
    if profile.q_load is not None:
        q_load = columns.add_by_bus("q_load", profile.q_load, is_load=True)
    for bus, values in (*profile.bus_load.items(), *profile.bus_load_mw.items()):
        row, is_in_mw = columns.row_of(bus), bus in profile.bus_load_mw
        stated_mw = buses.p_load_mw[row]
        if not stated_mw and (is_in_mw or not buses.q_load_mvar[row]):
            raise InputError(
                f"{profile.name} has a column for bus {bus}, where {feeder.name} has no load to "
                "scale. Give the bus its load in the feeder, or leave the column out."
            )
        factors = values / stated_mw if is_in_mw else values
        load[row] = q_load[row] = columns.add(factors, is_load=True)
    return load, q_load


class _FactorColumns:
    """Collects the tables of factors, and numbers their columns.

    A profile's arrays by (step, bus) can be large, so they are used as they are, without a copy.
    """

    def __init__(self, feeder: Feeder, profile: Profile) -> None:
        self._feeder, self._profile, self._count = feeder, profile, 0
        self._tables: list[tuple[Floats, bool]] = []
        self._series: dict[bool, int] = {}
        # In the order of the names in `unit_injections`.
        outputs = [profile.output, np.ones(len(profile)), *profile.outputs.values()]
        self.add(np.column_stack(outputs), is_load=False)

    def add(self, factors: Floats, *, is_load: bool) -> int:
        """Add one column or several, and return the number of the first."""
        table = np.ascontiguousarray(factors).reshape(len(factors), -1)
        self._tables.append((table, is_load))
        self._count += table.shape[1]
        return self._count - table.shape[1]

    def add_by_bus(self, name: str, factors: Floats, *, is_load: bool) -> Ints:
        """Add one column for all buses or one for each, and return the column of each bus."""
        count = len(self._feeder.buses)
        if factors.ndim == 2 and factors.shape[1] != count:
            raise InputError(
                f"{name} of the profile has {factors.shape[1]} columns, and {self._feeder.name} "
                f"has {count} buses. Give one for each bus, in the order of feeder.buses.label."
            )
        return self.add(factors, is_load=is_load) + np.arange(count) * (factors.ndim == 2)

    def of_series(self, is_lightened: bool) -> int:
        """The first column of `Profile.series`.

        Loads and generators share those columns, unless there is a step of light load. It lowers
        only the loads, so they then get a copy.
        """
        if is_lightened not in self._series:
            self._series[is_lightened] = self.add(self._profile.series, is_load=is_lightened)
        return self._series[is_lightened]

    def row_of(self, bus: Label) -> int:
        """The row of a bus that the profile names."""
        try:
            return self._feeder.bus_index(bus)
        except InputError as error:
            raise InputError(
                f"{self._profile.name} has values for bus {bus}, but {error} Correct that name, or "
                "leave its column out."
            ) from None

    def tables(self, light_load: float | None) -> list[Floats]:
        """The finished tables, with a last row for any light load."""
        if light_load is None:
            return [table for table, _ in self._tables]
        return [
            np.pad(table, ((0, 1), (0, 0)), constant_values=light_load if is_load else 1.0)
            for table, is_load in self._tables
        ]
