"""Collect the controls of a solved script into the tables of a `Circuit`.

A control that oidg cannot run is left out, so that its element stays as it is in the base case.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from oidg.io.opendss.capacitors import CapacitorRows, capacitor_rows
from oidg.io.opendss.elements import DssElement
from oidg.io.opendss.kinds import CONTROLS, PROTECTION
from oidg.io.opendss.regulators import regulator_rows
from oidg.io.opendss.solved import Entries, SolvedCircuit
from oidg.model import controls
from oidg.model.circuit import GROUND
from oidg.model.errors import listing
from oidg.model.records import Records
from oidg.model.values import Bools, Ints

_NODE_COLUMNS = ("tapped_node", "sensed_from", "sensed_to", "winding_from", "winding_to")


class ControlReader:
    """Reads all controls when it is made.

    `is_series` marks the elements of the branches, and `row_of` gives the row of `Nodes` for each
    of the engine's nodes.
    """

    def __init__(self, solved: SolvedCircuit, is_series: Bools, row_of: Ints) -> None:
        self._solved, self._row_of = solved, row_of
        self._regulators: list[dict[str, Any]] = []
        self._modes: list[dict[str, Any]] = []
        self._capacitors: list[dict[str, Any]] = []
        self._by_closed_steps: list[tuple[Any, ...]] = []
        self._voltages: list[tuple[int, ...]] = []
        self._currents: list[tuple[Any, ...]] = []
        #: By element, the number of its regulator, or -1.
        self._regulator_of: Ints = np.full(len(solved.elements), -1)
        #: By regulator, the nodes of its tapped winding.
        self._tapped_nodes: list[Ints] = []
        #: The rows in `Elements` of the capacitors that are switched.
        self.switched: list[int] = []
        # The regulators come first, since a capacitor may sense the current in one.
        run = {*self._read_regulators(is_series), *self._read_capacitors()}
        #: The names of the controls that act.
        self._run = run if solved.document["controls_act"] else set()

    def notes(self, of_units: set[str]) -> Iterator[str]:
        """What the user should know about controls that do not act as they do in OpenDSS.

        `of_units` names the controls of units that are run.
        """
        solved, run = self._solved, self._run | of_units
        elements = solved.elements
        is_protection = elements.are(*PROTECTION)
        others = elements.in_order(elements.are(*CONTROLS) & ~is_protection)
        if idle := [elements.names[row] for row in others if elements.names[row] not in run]:
            yield f"Controls that are not run, but stay as in the base case: {listing(idle)}."
        if count := is_protection.sum():
            yield f"Fuses, relays and reclosers stay as in the base case: {count} of them."
        inverse = (each.name for each in solved.of_kind("regcontrol") if each.flag("inversetime"))
        if names := [name for name in inverse if name in self._run]:
            yield (
                f"InverseTime is not run for {listing(names)}. The delay is taken as fixed, which "
                "can change the order in which the controls act."
            )

    def tables(self) -> dict[str, Any]:
        """The fields of `Circuit` that describe the controls."""
        return {
            "regulators": _of_cells(controls.Regulators, self._regulators),
            "regulator_modes": _of_cells(controls.RegulatorModes, self._modes),
            "capacitors": _of_cells(controls.Capacitors, self._capacitors),
            "capacitor_admittances": controls.CapacitorAdmittances.of_rows(self._by_closed_steps),
            "sensed_voltages": controls.SensedVoltages.of_rows(self._voltages),
            "sensed_currents": controls.SensedCurrents.of_rows(self._currents),
        }

    def at_taps_of_one(self, owners: Ints, entries: Entries) -> tuple[Ints, Entries]:
        """The regulator of each entry or else -1, and the entries at tap ratios of 1.

        `owners` holds the element of each entry.
        """
        (rows, columns, values), numbers = entries, self._regulator_of[owners]
        values, regulated = values.copy(), np.flatnonzero(numbers >= 0)
        for number, tapped in enumerate(self._tapped_nodes):
            own = regulated[numbers[regulated] == number]
            tapped_ends = np.isin([rows[own], columns[own]], tapped).sum(axis=0)
            values[own] *= np.float64(self._regulators[number]["tap"]) ** tapped_ends
        return numbers, (rows, columns, values)

    def _read_regulators(self, is_series: Bools) -> list[str]:
        """Add the regulators that oidg runs, and return their controls' names."""
        is_free, run = is_series.copy(), []
        for control in self._solved.of_kind("regcontrol"):
            unit = self._solved.elements.named(f"transformer.{control.values['transformer']}")
            if not control.values["taps"] or unit is None or not is_free[unit.row]:
                continue
            is_free[unit.row] = False
            rows = regulator_rows(self._solved, control, unit)
            if rows is None or self._row_of[rows.main["sensed_from"]] == GROUND:
                continue
            number = self._regulator_of[unit.row] = len(self._regulators)
            self._tapped_nodes.append(unit.nodes[rows.main["tapped_winding"] - 1])
            nodes = {column: self._row_of[rows.main[column]] for column in _NODE_COLUMNS}
            self._regulators.append(rows.main | nodes)
            if rows.modes is not None:
                self._modes.append(rows.modes | {"regulator": number})
            self._voltages += [(number, -1, *self._row_of[pair]) for pair in rows.phases]
            run.append(control.name)
        return run

    def _read_capacitors(self) -> list[str]:
        """Add the switched capacitors that oidg runs, and return their controls' names."""
        elements = self._solved.elements
        banks = {
            control.name: (control, f"capacitor.{control.values['capacitor']}".lower())
            for control in self._solved.of_kind("capcontrol")
        }
        control_counts, run = Counter(name for _, name in banks.values()), []
        for control, name in banks.values():
            bank, watched = elements.named(name), elements.named(control.values["element"])
            if bank is None or watched is None or control_counts[name] > 1:
                continue
            rows = capacitor_rows(self._solved, control, bank, watched)
            if rows is not None and self._is_on_live_nodes(rows):
                self._add_capacitor(rows, watched)
                self.switched.append(bank.row)
                run.append(control.name)
        return run

    def _is_on_live_nodes(self, rows: CapacitorRows) -> bool:
        nodes = np.concatenate(
            [
                *(entries[1] for entries in (*rows.by_closed_steps, rows.currents)),
                [node for pair in rows.voltages for node in pair if node != GROUND],
            ]
        )
        senses_enough = rows.main["measured"] == "voltage" or len(rows.currents[0]) > 0
        return senses_enough and GROUND not in self._row_of[nodes]

    def _add_capacitor(self, rows: CapacitorRows, watched: DssElement) -> None:
        number = len(self._capacitors)
        self._capacitors.append(rows.main)
        for closed_steps, entries in enumerate(rows.by_closed_steps):
            self._by_closed_steps += [(number, closed_steps, *row) for row in self._cells(entries)]
        self._voltages += [(-1, number, *self._row_of[pair]) for pair in rows.voltages]
        _, entries = self.at_taps_of_one(np.full_like(rows.currents[0], watched.row), rows.currents)
        regulator = self._regulator_of[watched.row]
        self._currents += [(number, regulator, *row) for row in self._cells(entries)]

    def _cells(self, entries: Entries) -> list[tuple[Any, ...]]:
        """Each entry's row and column in `Nodes`, its conductance and its susceptance."""
        rows, columns, y = entries
        return list(zip(self._row_of[rows], self._row_of[columns], y.real, y.imag, strict=True))


def _of_cells(kind: type[Records], rows: list[dict[str, Any]]) -> Records:
    """A table from rows that hold their cells by the names of the columns."""
    if not rows:
        return kind.empty()
    return kind(**{name: [row[name] for row in rows] for name in rows[0]})
