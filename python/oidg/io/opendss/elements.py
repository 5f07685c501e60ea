"""The elements of a solved circuit: as arrays over all of them, and one by one.

A large feeder has too many elements to go through in Python, so the common ones are handled as
arrays. A *slot* is one conductor of one terminal of an element, and is connected to one node.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oidg.io.opendss.kinds import PASSIVE, TRANSFORMERS
from oidg.model.circuit import GROUND
from oidg.model.values import Bools, Ints

Phasors = NDArray[np.complex128]
#: The engine gives an open conductor a tiny admittance, which is far below this.
_OPEN_SIEMENS = 1e-10


def phasors(parts: bytes) -> Phasors:
    """Return the complex array of bytes that alternate real and imaginary parts."""
    return np.frombuffer(parts, dtype=np.complex128)


def starts_of(sizes: Ints) -> Ints:
    """Where each of some runs starts, if they follow each other. The last entry is their end."""
    return np.concatenate([[0], np.cumsum(sizes)])


def places_in(sizes: Ints) -> tuple[Ints, Ints]:
    """For each item of runs with these sizes, the number of its run and its place in that run."""
    runs = np.repeat(np.arange(len(sizes)), sizes)
    return runs, np.arange(len(runs)) - starts_of(sizes)[runs]


@dataclass(frozen=True)
class DssElement:
    """One element of the circuit, such as a line or a load.

    `kind` is its OpenDSS class, and `row` its place in `Elements`. `nodes` holds the row of each
    node, indexed by (terminal, conductor). `values` holds its properties as the engine gave them.
    """

    kind: str
    name: str
    row: int
    nodes: Ints
    #: The admittance matrix between its slots.
    y_siemens: Phasors
    values: dict[str, Any]

    def number(self, name: str) -> float:
        """Return a property as a number."""
        return float(self.values[name])

    def flag(self, name: str) -> bool:
        """Return a property that is yes or no."""
        return str(self.values[name]).lower() in ("yes", "true")

    def words(self, name: str) -> list[str]:
        """Return the items of a property that is a list, in lower case."""
        return re.findall(r"[^\s,\[\]()]+", self.values[name].lower())

    def with_matrix(self, parts: bytes) -> "DssElement":
        """A copy with another admittance matrix, which the engine lists column by column."""
        return replace(self, y_siemens=phasors(parts).reshape(self.nodes.size, -1).T)


class Slots(NamedTuple):
    """By slot: its element, its terminal and its conductor there, each counted from 0."""

    element: Ints
    terminal: Ints
    conductor: Ints
    node: Ints


@dataclass(frozen=True)
class Elements:
    """All enabled elements but the meters, class by class as the engine's `tables` have them."""

    tables: dict[str, dict[str, list[Any]]]
    #: By element, how many slots it has, and how many entries its admittance matrix has.
    slot_counts: Ints
    entry_counts: Ints
    #: By slot, its node.
    nodes: Ints
    #: All admittance matrices, one after the other and each column by column.
    y_siemens: Phasors
    #: Whether `without` has taken a dead conductor out of an element that is still closed.
    has_cut_conductors: bool = False

    @classmethod
    def of(cls, tables: dict[str, dict[str, list[Any]]]) -> "Elements":
        """The elements of the engine's tables."""
        nodes, y = (_joined(tables, name, b"") for name in ("nodes", "y"))
        slot_counts = np.array(list(map(len, nodes)), dtype=np.int64) // 4
        entry_counts = np.array(list(map(len, y)), dtype=np.int64) // 16
        rows = np.frombuffer(b"".join(nodes), dtype=np.int32).astype(np.int64) - 1
        found = cls(tables, slot_counts, entry_counts, rows, phasors(b"".join(y)).copy())
        is_passive = np.repeat(found.are("line", "reactor", "fault"), entry_counts)
        found.y_siemens[is_passive & (abs(found.y_siemens) < _OPEN_SIEMENS)] = 0
        return found

    def __len__(self) -> int:
        return len(self.slot_counts)

    def column(self, name: str, default: Any = 0) -> list[Any]:
        """By element, a property, or the default for a class that does not have it."""
        return _joined(self.tables, name, default)

    @cached_property
    def names(self) -> list[str]:
        """By element, its name with its class, as in Line.a."""
        return self.column("name")

    @cached_property
    def phases(self) -> Ints:
        """By element, its number of phases."""
        return np.array(self.column("phases"), dtype=np.int64)

    @cached_property
    def conductors(self) -> Ints:
        """By element, the number of conductors at each terminal."""
        return np.array(self.column("conductors"), dtype=np.int64).clip(min=1)

    @cached_property
    def positions(self) -> Ints:
        """By element, its place in the script."""
        return np.array(self.column("position"), dtype=np.int64)

    @cached_property
    def _kinds(self) -> tuple[Ints, Ints]:
        """By element, the number of its table and its row there."""
        return places_in(np.array([len(table["name"]) for table in self.tables.values()], np.int64))

    def are(self, *kinds: str) -> Bools:
        """By element, whether it is of one of these classes."""
        return np.array([kind in kinds for kind in self.tables], dtype=np.bool_)[self._kinds[0]]

    def in_order(self, which: Bools) -> Ints:
        """The rows of some elements, in the order of the script."""
        rows = np.flatnonzero(which)
        return rows[np.argsort(self.positions[rows])]

    def each(self, which: Bools) -> Iterator[DssElement]:
        """Some elements one by one, in the order of the script."""
        return map(self.one, self.in_order(which).tolist())

    def named(self, name: str) -> DssElement | None:
        """The element with this name and class, in any letter case."""
        row = self._row_of.get(name.lower())
        return None if row is None else self.one(row)

    @cached_property
    def _row_of(self) -> dict[str, int]:
        return {name.lower(): row for row, name in enumerate(self.names)}

    def one(self, row: int) -> DssElement:
        """The element in this row."""
        kind, place = list(self.tables)[self._kinds[0][row]], self._kinds[1][row]
        values = {name: column[place] for name, column in self.tables[kind].items()}
        nodes = self.nodes[slice(*self.first_slot[row : row + 2])]
        y = self.y_siemens[slice(*self.first_entry[row : row + 2])]
        y = y.reshape(nodes.size, -1).T if y.size else y.reshape(0, 0)
        nodes = nodes.reshape(-1, self.conductors[row])
        return DssElement(kind, values["name"], row, nodes, y, values)

    @cached_property
    def first_slot(self) -> Ints:
        """By element, its first slot. One more entry follows, for the end of the last."""
        return starts_of(self.slot_counts)

    @cached_property
    def first_entry(self) -> Ints:
        """By element, where its matrix starts in `y_siemens`. One more entry follows."""
        return starts_of(self.entry_counts)

    @cached_property
    def slots(self) -> Slots:
        """The slots of all elements, element by element."""
        elements, places = places_in(self.slot_counts)
        return Slots(elements, *np.divmod(places, self.conductors[elements]), self.nodes)

    @cached_property
    def terminal_of(self) -> Ints:
        """By slot, a number for its terminal that no other element's terminal has."""
        return np.asarray(np.cumsum(self.slots.conductor == 0) - 1)

    @cached_property
    def matrix_entries(self) -> tuple[Ints, Ints, Phasors]:
        """The two slots and the siemens of each entry of the passive elements and the sources."""
        is_counted = np.repeat(self.are(*PASSIVE, "vsource"), self.entry_counts)
        at = np.flatnonzero(is_counted & (self.y_siemens != 0))
        elements = np.repeat(np.arange(len(self)), self.entry_counts)[at]
        columns, rows = np.divmod(at - self.first_entry[elements], self.slot_counts[elements])
        first = self.first_slot[elements]
        return first + rows, first + columns, self.y_siemens[at]

    @cached_property
    def is_coupled(self) -> Bools:
        """By slot, whether current can pass from it to another terminal of its element."""
        rows, columns, _ = self.matrix_entries
        is_across = self.terminal_of[rows] != self.terminal_of[columns]
        return np.bincount(rows[is_across], minlength=len(self.nodes)) > 0

    @cached_property
    def is_closed(self) -> Bools:
        """By element, whether any current can pass from one of its terminals to another."""
        return np.bincount(self.slots.element[self.is_coupled], minlength=len(self)) > 0

    @cached_property
    def closed_conductors(self) -> tuple[Ints, Ints]:
        """The element and the two nodes of each closed conductor, except in transformers."""
        (rows, columns, _), slots = self.matrix_entries, self.slots
        elements = slots.element[rows]
        step, counts = columns - rows, self.conductors[elements]
        # An element with one terminal is in delta.
        is_along = np.where(self.slot_counts[elements] > counts, step == counts, step > 0)
        is_along &= (self.are(*PASSIVE) & ~self.are(*TRANSFORMERS))[elements]
        return elements[is_along], slots.node[np.column_stack([rows[is_along], columns[is_along]])]

    def without(self, dead: Bools) -> "Elements":
        """A copy whose passive elements list the `dead` nodes as ground, with no current there.

        Such a conductor is eliminated (Kron reduction), as the engine does with an open one.
        """
        nodes, y_siemens = self.nodes.copy(), self.y_siemens.copy()
        is_cut = dead[nodes] & self.are(*PASSIVE)[self.slots.element]
        for row in np.unique(self.slots.element[is_cut]).tolist():
            own = slice(*self.first_slot[row : row + 2])
            gone, y = is_cut[own], y_siemens[slice(*self.first_entry[row : row + 2])]
            y = y.reshape(len(gone), -1)
            if (~gone & (nodes[own] != GROUND)).any():
                y -= y[:, gone] @ np.linalg.lstsq(y[gone][:, gone], y[gone], rcond=None)[0]
                y[gone] = y[:, gone] = 0
            else:
                y[:] = 0
        nodes[is_cut] = GROUND
        cut = replace(self, nodes=nodes, y_siemens=y_siemens)
        return replace(
            cut, has_cut_conductors=bool(cut.is_closed[self.slots.element[is_cut]].any())
        )


def _joined(tables: dict[str, dict[str, list[Any]]], name: str, default: Any) -> list[Any]:
    cells: list[Any] = []
    for table in tables.values():
        cells += table.get(name) or [default] * len(table["name"])
    return cells
