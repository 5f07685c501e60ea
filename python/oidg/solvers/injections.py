"""Units and loads as the solvers take them: MW and Mvar at bus rows.

Over a profile, each of them follows one column of a table of factors. `power_at` is the one place
where that is applied, for new units, existing units and loads alike.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from oidg.model.dg import DG
from oidg.model.feeder import Feeder
from oidg.model.values import Bools, Floats, Ints

#: The column of factors that a new unit follows unless it names another: the profile's `output`.
_OUTPUT_COLUMN = slice(0, 1)


class Injections(NamedTuple):
    """The power that the units of one plan supply, at full output or at one time step."""

    buses: Sequence[int]
    p_mw: Sequence[float]
    q_mvar: Sequence[float]
    #: The column of factors that each unit follows through a profile.
    columns: list[int] | slice = _OUTPUT_COLUMN

    @classmethod
    def of(cls, feeder: Feeder, dgs: Iterable[DG]) -> "Injections":
        """These units at full output. For use with a profile, call `Steps.injections_of`."""
        buses, p_mw, q_mvar = [], [], []
        for dg in dgs:
            buses.append(feeder.bus_index(dg.bus))
            p_mw.append(dg.p_mw)
            q_mvar.append(dg.q_mvar)
        return cls(buses, p_mw, q_mvar)

    def at(self, factors: Floats) -> "Injections":
        """What the units supply at the time step that has this row of factors."""
        p_mw, q_mvar = power_at(self, factors)
        return Injections(self.buses, p_mw.tolist(), q_mvar.tolist())

    def as_units(self, feeder: Feeder) -> tuple[DG, ...]:
        """Units whose full output is this power."""
        labels = (feeder.buses.label[row] for row in self.buses)
        return tuple(map(DG, labels, self.p_mw, self.q_mvar))

    def as_batch(self) -> "InjectionBatch":
        """A batch that holds only this plan."""
        powers = (np.array([column], dtype=np.float64) for column in (self.p_mw, self.q_mvar))
        return InjectionBatch(np.array([self.buses], dtype=np.int64), *powers)


NO_PLAN = Injections((), (), ())


class InjectionBatch(NamedTuple):
    """The power that many plans supply, as C-ordered arrays of shape (plans, units)."""

    buses: Ints
    p_mw: Floats
    q_mvar: Floats

    @property
    def columns(self) -> slice:
        """The plans of a batch come from a search, whose units all follow the `output`."""
        return _OUTPUT_COLUMN

    def rows(self, which: Ints | Bools | slice) -> "InjectionBatch":
        """The batch of the plans that `which` selects."""
        return InjectionBatch(self.buses[which], self.p_mw[which], self.q_mvar[which])

    def at(self, factors: Floats) -> "InjectionBatch":
        """What the plans supply at one row of factors, or each plan at a row of its own."""
        return InjectionBatch(self.buses, *power_at(self, factors))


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

    def factors(self, steps: int | Ints) -> Floats:
        """The row of factors of one step, or of each of several."""
        return np.concatenate([table[steps] for table in self.tables], axis=-1)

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
