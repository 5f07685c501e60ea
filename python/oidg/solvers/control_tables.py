"""Builds the tables of numbers in which the core takes a circuit's controls."""

from typing import NamedTuple

import numpy as np

from oidg.model.circuit import GROUND, Circuit
from oidg.model.controls import MEASURED, PICKS, REVERSE_MODES
from oidg.model.errors import FeederError, listing
from oidg.model.records import Labels, Records
from oidg.model.values import Floats, Ints

#: The columns that hold words. The core takes each word's place in its list.
_CHOICES = {
    "on_reverse_flow": REVERSE_MODES,
    "measured": MEASURED,
    "pick": PICKS[:2],
    "voltage_pick": PICKS,
    "current_pick": PICKS,
}
#: The columns that may hold `GROUND`, which has another number in the core.
_NODES = ("sensed_from", "sensed_to", "winding_from", "winding_to", "from_node", "to_node")
#: The columns that serve only to name a control.
_NAMES = ("name", "transformer", "tapped_winding")


class ControlTables(NamedTuple):
    """The tables of `Circuit` with the same names. rust/bindings/src/controls.rs reads them.

    Each has the columns of its `Records` in order, less those in `_NAMES`. A regulator's tapped
    node is replaced by that node's bus.
    """

    regulators: Floats
    regulator_modes: Floats
    capacitors: Floats
    capacitor_admittances: Floats
    sensed_voltages: Floats
    sensed_currents: Floats


def control_tables(circuit: Circuit, bus_of: Ints, ground: int) -> ControlTables:
    """`bus_of` gives the row of each node's bus, and `ground` is the core's number for ground."""

    def numbers(name: str, column: Labels | Floats) -> Floats | Ints:
        if isinstance(column, tuple):
            return _places(name, column)
        if name == "tapped_node":
            return bus_of.take(column.astype(np.int64), mode="clip")
        return np.where(column == GROUND, ground, column) if name in _NODES else column

    def table(records: Records) -> Floats:
        columns = records.columns().items()
        kept = [numbers(name, column) for name, column in columns if name not in _NAMES]
        return np.column_stack(kept).astype(np.float64)

    _check_capacitors(circuit)
    return ControlTables._make(table(getattr(circuit, name)) for name in ControlTables._fields)


def _check_capacitors(circuit: Circuit) -> None:
    """Raise unless each bank has a name of its own, and an admittance for each of its steps."""
    banks, entries = circuit.capacitors, circuit.capacitor_admittances
    for number, name in enumerate(map(str, banks.name)):
        if name in map(str, banks.name[:number]):
            raise FeederError(f"Two switched capacitors are named {name}. Rename one.")
        given = set(entries.closed_steps[entries.capacitor == number].tolist()) - {0}
        if len(given) != banks.step_count[number]:
            raise FeederError(
                f"Capacitor {name} has a step_count of {banks.step_count[number]}, but admittances "
                f"for {len(given)} steps. Correct the count, or [capacitor_admittances]."
            )


def _places(name: str, words: Labels) -> Ints:
    choices = _CHOICES[name]
    if unknown := [word for word in words if word not in choices]:
        raise FeederError(
            f"A control's {name} cannot be {unknown[0]!r}. Choose from {listing(choices)}."
        )
    return np.array([choices.index(str(word)) for word in words], dtype=np.int64)
