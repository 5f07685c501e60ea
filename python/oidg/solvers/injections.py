"""Units and loads as the solvers take them: MW and Mvar at bus rows.

Over a profile, each of them follows one column of a table of factors. `power_at` is the one place
where that is applied, for new units, existing units and loads alike.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from oidg.model.dg import DG
from oidg.model.feeder import Feeder
from oidg.model.unit_phases import check_held_voltages
from oidg.model.values import Bools, Floats, Ints
from oidg.solvers.equipment import Equipment, equipment_of, running_unit

#: The column of factors that a new unit follows unless it names another: the profile's `output`.
_OUTPUT_COLUMN = slice(0, 1)


class Injections(NamedTuple):
    """The power that the units of one plan supply, at full output or at one time step.

    For a unit with a control, that is the power which it has available.
    """

    buses: Sequence[int]
    p_mw: Sequence[float]
    q_mvar: Sequence[float]
    #: The column of factors that each unit follows through a profile.
    columns: list[int] | slice = _OUTPUT_COLUMN
    #: None if every unit has constant power on all phases of its bus.
    equipment: Equipment[list[int], list[float]] | None = None

    @classmethod
    def of(cls, feeder: Feeder, dgs: Sequence[DG]) -> "Injections":
        """These units at full output. For use with a profile, call `Steps.injections_of`."""
        buses, p_mw, q_mvar = [], [], []
        for dg in dgs:
            if dg.is_separate or not feeder.has_bus(dg.bus):
                placed = feeder.with_own_labels(dgs)
                check_held_voltages(feeder, (*feeder.separate_units, *placed))
                return cls.with_equipment(feeder, placed)
            buses.append(feeder.bus_index(dg.bus))
            p_mw.append(dg.p_mw)
            q_mvar.append(dg.q_mvar)
        return cls(buses, p_mw, q_mvar)

    @classmethod
    def with_equipment(cls, feeder: Feeder, dgs: Sequence[DG]) -> "Injections":
        """As `of`, for units that have the feeder's own labels and have been checked."""
        return cls(
            [feeder.bus_index(dg.bus) for dg in dgs],
            [dg.p_mw for dg in dgs],
            [dg.q_mvar for dg in dgs],
            equipment=equipment_of(dgs) if any(dg.is_separate for dg in dgs) else None,
        )

    def at(self, factors: Floats) -> "Injections":
        """What the units supply at the time step that has this row of factors."""
        p_mw, q_mvar = power_at(self, factors)
        own = self.equipment
        equipment = own and own._replace(output=own.output * float(factors[0]))
        return Injections(self.buses, p_mw.tolist(), q_mvar.tolist(), equipment=equipment)

    def as_units(self, feeder: Feeder) -> tuple[DG, ...]:
        """Units that have this power available."""
        labels = [feeder.buses.label[row] for row in self.buses]
        if self.equipment is None:
            return tuple(map(DG, labels, self.p_mw, self.q_mvar))
        catalogue, numbers, sizes_mw, _ = self.equipment
        models = (catalogue.models[number] for number in numbers)
        return tuple(map(running_unit, models, labels, self.p_mw, self.q_mvar, sizes_mw))

    def as_batch(self, count: int = 1) -> "InjectionBatch":
        """A batch that holds this plan `count` times."""

        def repeated(values: Sequence[float], dtype: type) -> Any:
            return np.array([values], dtype=dtype).repeat(count, axis=0)

        own = self.equipment
        return InjectionBatch(
            repeated(self.buses, np.int64),
            repeated(self.p_mw, np.float64),
            repeated(self.q_mvar, np.float64),
            own
            and Equipment(
                own.catalogue, repeated(own.model, np.int64), repeated(own.size_mw, np.float64)
            ),
        )


NO_PLAN = Injections((), (), ())


class InjectionBatch(NamedTuple):
    """The power that many plans supply, as C-ordered arrays of shape (plans, units)."""

    buses: Ints
    p_mw: Floats
    q_mvar: Floats
    #: None if every unit has constant power on all phases of its bus.
    equipment: Equipment[Ints, Floats] | None = None

    @property
    def columns(self) -> slice:
        """The plans of a batch come from a search, whose units all follow the `output`."""
        return _OUTPUT_COLUMN

    def rows(self, which: Ints | Bools | slice) -> "InjectionBatch":
        """The batch of the plans that `which` selects."""
        own = self.equipment
        equipment = own and own._replace(model=own.model[which], size_mw=own.size_mw[which])
        return InjectionBatch(self.buses[which], self.p_mw[which], self.q_mvar[which], equipment)

    def plan(self, row: int) -> Injections:
        """One of the plans."""
        own = self.equipment
        return Injections(
            self.buses[row].tolist(),
            self.p_mw[row].tolist(),
            self.q_mvar[row].tolist(),
            equipment=own
            and Equipment(own.catalogue, own.model[row].tolist(), own.size_mw[row].tolist()),
        )

    def at(self, factors: Floats) -> "InjectionBatch":
        """What the plans supply at one row of factors, or each plan at a row of its own."""
        return InjectionBatch(self.buses, *power_at(self, factors), self.equipment)


class UnitPowers(NamedTuple):
    """By separate unit of a feeder, its MW and Mvar at a factor of 1, and the column of each."""

    p_mw: Floats = np.zeros(0)
    q_mvar: Floats = np.zeros(0)
    p_columns: Ints = np.zeros(0, dtype=np.int64)
    q_columns: Ints = np.zeros(0, dtype=np.int64)


class StepInjections(NamedTuple):
    """The loads and the existing generation of a feeder at every time step.

    The arrays have an entry for each part of a bus's power that follows a column of its own. So
    the memory grows with the number of series, and not with buses times steps.
    """

    #: By (step, column). The columns are numbered on from one table to the next. The first table
    #: holds the series that a unit can follow.
    tables: Sequence[Floats]
    buses: Ints
    p_mw: Floats
    q_mvar: Floats
    columns: Ints
    is_load: Bools
    #: For an entry that is the power of one of `Feeder.legs`, the row of that leg. It is -1, or
    #: None for all, if the entry is shared among the bus's legs as the bus's own power is.
    legs: Ints | None = None
    #: What `Feeder.separate_units` have available. They are not among the entries above.
    units: UnitPowers = UnitPowers()

    def factors(self, steps: int | Ints) -> Floats:
        """The row of factors of one step, or of each of several."""
        return np.concatenate([table[steps] for table in self.tables], axis=-1)

    def available_to(self, unit: int) -> tuple[Floats, Floats]:
        """By step, the MW and Mvar that the separate unit with this number has available."""
        p_mw, q_mvar, p_column, q_column = (each[unit] for each in self.units)
        return p_mw * self._column(p_column), q_mvar * self._column(q_column)

    def _column(self, number: int) -> Floats:
        for table in self.tables:
            if number < table.shape[1]:
                break
            number -= table.shape[1]
        return table[:, number]

    def by_bus(self, factors: Floats, bus_count: int) -> Floats:
        """By (row of `factors`, bus): the load's MW and Mvar, and the generation's MW and Mvar."""
        first_cell = 4 * (bus_count * np.arange(len(factors))[:, None] + self.buses)
        cells = (first_cell + 2 * ~self.is_load)[..., None] + [0, 1]
        powers = np.stack(power_at(self, factors), axis=-1)
        sums = np.bincount(cells.ravel(), powers.ravel(), 4 * bus_count * len(factors))
        return sums.astype(np.float64).reshape(len(factors), bus_count, 4)


def power_at(
    units: Injections | InjectionBatch | StepInjections, factors: Floats
) -> tuple[Floats, Floats]:
    """The MW and Mvar of each unit or load, at the time steps that have these rows of factors."""
    followed = factors[..., units.columns]
    return followed * units.p_mw, followed * units.q_mvar
