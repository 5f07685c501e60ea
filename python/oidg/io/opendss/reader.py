"""Read an OpenDSS script as the draft of an unbalanced feeder.

The engine solves the script and reports each element's admittance matrix. From these the reader
builds the tables of nodes, admittances and controls, and a branch for each pair of joined buses.
Last, oidg solves the feeder itself, and refuses it unless the voltages match the engine's. For
that check every unit has the engine's power. `unit_controls` checks that power against its control.
"""

import gc
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from oidg.io.draft import Draft
from oidg.io.opendss import notes
from oidg.io.opendss.agreement import compared
from oidg.io.opendss.bases import check_bases, with_all_bases
from oidg.io.opendss.controls import ControlReader
from oidg.io.opendss.edges import Edges
from oidg.io.opendss.elements import Phasors
from oidg.io.opendss.grounding import grounded_nodes
from oidg.io.opendss.kinds import MODELLED
from oidg.io.opendss.loads import Connection, are_supplied, connections_of, without_cancelling
from oidg.io.opendss.process import solved_script
from oidg.io.opendss.routes import loop_notes
from oidg.io.opendss.shared_buses import (
    check_no_link_within_a_bus,
    check_one_voltage_level,
    check_ungrounded_circuits,
)
from oidg.io.opendss.solved import SolvedCircuit
from oidg.io.opendss.sources import sources_of
from oidg.io.opendss.supply import dead_nodes
from oidg.io.opendss.unit_controls import UnitControls
from oidg.io.opendss.windings import transformers_of
from oidg.io.options import ReadOptions
from oidg.model.circuit import GROUND, SOURCE, Admittances, Circuit, Nodes
from oidg.model.connections import Connections
from oidg.model.coordinates import Coordinates
from oidg.model.errors import FeederError, listing
from oidg.model.tables import Buses
from oidg.model.values import Bools, Ints
from oidg.solvers.nodal import NodalSolver


def read_opendss(path: Path, options: ReadOptions) -> Draft:
    """Return the draft of the circuit as the script leaves it, solved once with its controls."""
    options.refuse(
        "load_unit", "impedance_unit", "columns", "base_mva", because="OpenDSS names its units"
    )
    with _without_garbage_collection():
        circuit = EnergisedCircuit(solved_script(path, options.open_branches))
        draft = circuit.draft(path.stem, meshed=options.meshed)
        solver = NodalSolver(
            replace(draft, circuit=draft.circuit and draft.circuit.frozen()).feeder()
        )
        draft.notes += compared(circuit.solved, solver, circuit.nodes)
        return circuit.with_unit_controls(draft, solver)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Reading makes many small lists and no cycles. Searching them takes a third of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class EnergisedCircuit:
    """The part of the engine's circuit that its sources reach, from which a draft is built."""

    def __init__(self, document: dict[str, Any]) -> None:
        solved = SolvedCircuit.of(document)
        elements = solved.elements
        if others := list(compress(elements.names, ~elements.are(*MODELLED))):
            raise FeederError(
                f"Not modelled: {listing(others, 5)}. Disable it (enabled=no), or replace it by a "
                "Load or a Generator."
            )
        if not document["has_converged"]:
            raise FeederError(
                "OpenDSS finds no solution of the base case. Check its loads and units."
            )
        solved, self._notes = with_all_bases(solved)
        self._transformers = list(transformers_of(elements))
        dead, connections = dead_nodes(solved, self._transformers), connections_of(solved)
        is_supplied = are_supplied(solved, connections, dead)
        self._notes += notes.dropped_note(solved, dead, list(compress(connections, ~is_supplied)))
        self._supplied = list(compress(connections, is_supplied))
        self.solved = solved.without(dead)
        self.unit_controls = UnitControls(self.solved, self._supplied)
        #: The connections of the loads, and of the units that have no control which is run.
        self.connections = without_cancelling(
            solved, [each for each in self._supplied if each.row not in self.unit_controls.run]
        )
        if dead.any():
            self._transformers = list(transformers_of(self.solved.elements))
        is_used = np.zeros(len(dead), dtype=np.bool_)
        is_used[self.solved.all_entries[1][0]] = True
        is_used[[node for each in self._supplied for node in (each.start, each.end)]] = True
        is_used[GROUND] = False
        check_one_voltage_level(self.solved, is_used)
        check_bases(self.solved, is_used)
        nodes = np.flatnonzero(is_used)
        #: The nodes in use, bus by bus.
        self.nodes: Ints = nodes[np.lexsort((solved.numbers[nodes], solved.bus_of[nodes]))]
        self._row_of: Ints = np.full(len(dead), GROUND)
        self._row_of[self.nodes] = np.arange(len(nodes))
        self._buses: Ints = np.unique(solved.bus_of[nodes])

    def draft(self, stem: str, *, meshed: bool) -> Draft:
        """Return the draft with all units at their solved power. A true loop needs `meshed`."""
        solved = self.solved
        (sources, emf), edges = sources_of(solved), Edges(solved)
        check_no_link_within_a_bus(solved, edges.of_element < 0)
        fed = edges.fed_buses(self._buses, [solved.labels.index(each.bus) for each in sources])
        # With fewer branches, the buses form a tree, and so does every conductor.
        has_bus_loops = len(edges.pairs) + len(sources) > len(self._buses)
        of_loops = loop_notes(solved, edges, self._transformers) if has_bus_loops > meshed else []
        is_grounded = grounded_nodes(solved, self._transformers, edges.upstream_buses(fed))
        check_ungrounded_circuits(solved, self.nodes, is_grounded)
        controls = ControlReader(solved, edges.of_element >= 0, self._row_of)
        circuit = Circuit(
            nodes=self._node_table(is_grounded, emf),
            admittances=self._admittances(edges, controls),
            further_windings=edges.further_windings(),
            **controls.tables(),
        )
        has_controls = bool(self.unit_controls.run)
        connections = (
            without_cancelling(solved, self._supplied) if has_controls else self.connections
        )
        return Draft(
            **self._powers(connections),
            branches=edges.branches(fed),
            sources=sources,
            base_mva=1.0,
            circuit=circuit,
            meshed=has_bus_loops,
            coordinates=self._coordinates(),
            name=solved.document["name"] or stem,
            notes=[
                *self._notes,
                *of_loops,
                *controls.notes(self.unit_controls.control_names),
                *notes.script_notes(solved),
                *notes.unit_notes(solved, self.connections),
                *notes.network_notes(solved, edges, circuit.nodes),
            ],
            warnings=tuple(self.unit_controls.warnings()),
            has_opened=True,
            is_checked=True,
        )

    def with_unit_controls(self, draft: Draft, solver: NodalSolver) -> Draft:
        """Return the `draft` with its controlled units apart from the power of their buses."""
        if not self.unit_controls.run:
            return draft
        units = self.unit_controls.units(lambda dg: solver.unit_connections(dg)[1])
        return replace(draft, units=units, **self._powers(self.connections))

    def _powers(self, connections: list[Connection]) -> dict[str, Any]:
        """The fields of a draft that hold the power of these connections."""
        legs = Connections.of((each.draw for each in connections), with_idle=True)
        return {"buses": self._bus_table(connections), "legs": legs}

    def _coordinates(self) -> Coordinates | None:
        document, labels, kept = self.solved.document, self.solved.labels, set(self._buses.tolist())
        points = ((labels[bus], x, y) for bus, x, y in document["coordinates"] if bus in kept)
        return Coordinates.of_points(points, stated_lon_lat="latlongcoords" in document["used"])

    def _bus_table(self, connections: list[Connection]) -> Buses:
        solved, draws = self.solved, [each.draw for each in connections]
        buses = solved.bus_of[[each.start for each in connections]]
        powers = np.zeros((2, len(solved.labels)), dtype=np.complex128)
        at = np.array([draw.is_load for draw in draws], dtype=np.int64), buses
        np.add.at(powers, at, [complex(draw.p_mw, draw.q_mvar) for draw in draws])
        generation, load = powers[:, self._buses]
        return Buses(
            label=[solved.labels[bus] for bus in self._buses.tolist()],
            base_kv=(math.sqrt(3) * solved.bus_base_kv[self._buses]).round(12),
            p_load_mw=load.real,
            q_load_mvar=load.imag,
            p_gen_mw=generation.real,
            q_gen_mvar=generation.imag,
        )

    def _node_table(self, is_grounded: Bools, emf: Phasors) -> Nodes:
        solved, nodes = self.solved, self.nodes
        return Nodes(
            bus=tuple(solved.labels[bus] for bus in solved.bus_of[nodes].tolist()),
            node=solved.numbers[nodes],
            is_phase=np.where(is_grounded, solved.is_live, solved.may_be_phase)[nodes],
            is_grounded=is_grounded[nodes],
            emf_real=emf[nodes].real,
            emf_imag=emf[nodes].imag,
        )

    def _admittances(self, edges: Edges, controls: ControlReader) -> Admittances:
        """Return the entries of the admittance matrix, with each regulator at a tap of 1."""
        owners, entries = self.solved.all_entries
        regulators, (rows, columns, y) = controls.at_taps_of_one(owners, entries)
        branches = edges.branch_of(owners, rows)
        branches[self.solved.elements.are("vsource")[owners]] = SOURCE
        kept = ~np.isin(owners, controls.switched)
        return Admittances(
            branch=branches[kept],
            regulator=regulators[kept],
            row=self._row_of[rows[kept]],
            column=self._row_of[columns[kept]],
            g_mw=y.real[kept],
            b_mvar=y.imag[kept],
        )
