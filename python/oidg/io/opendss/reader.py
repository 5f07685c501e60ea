"""Read an OpenDSS script as the draft of an unbalanced feeder.

The engine solves the script and reports each element's admittance matrix. From these the reader
builds the tables of nodes, admittances and controls, and a branch for each pair of joined buses.
Last, oidg solves the feeder itself, and refuses it unless the voltages match the engine's.
"""

import math
from collections import Counter
from itertools import compress
from pathlib import Path

import numpy as np

from oidg.io.draft import Draft
from oidg.io.opendss.controls import CONTROLS, ControlReader
from oidg.io.opendss.edges import (
    TRANSFORMERS,
    Edge,
    as_branches,
    closed_conductors,
    coupled_terminals,
    edges_of,
    fed_buses,
    has_default_rating,
    is_closed,
)
from oidg.io.opendss.grounding import grounded_nodes
from oidg.io.opendss.loads import GENERATORS, connection_nodes, draws
from oidg.io.opendss.process import solved_script
from oidg.io.opendss.routes import refuse_true_loops
from oidg.io.opendss.shared_buses import (
    check_no_link_within_a_bus,
    check_one_voltage_level,
    check_ungrounded_circuits,
)
from oidg.io.opendss.solved import DssElement, Phasors, SolvedCircuit
from oidg.io.opendss.sources import sources_of
from oidg.io.options import ReadOptions
from oidg.model.circuit import GROUND, SHUNT, SOURCE, Admittances, Circuit, FurtherWindings, Nodes
from oidg.model.connections import Connections
from oidg.model.errors import FeederError, TopologyError, listing
from oidg.model.feeder import Feeder
from oidg.model.groups import Groups
from oidg.model.tables import Buses
from oidg.model.values import Bools, Floats, Ints, Label
from oidg.solvers import solver_for
from oidg.solvers.injections import NO_PLAN
from oidg.solvers.nodal_tables import NodeLayout

_PASSIVE = ("line", *TRANSFORMERS, "reactor", "capacitor")
_MODELLED = (
    *_PASSIVE,
    *CONTROLS,
    *GENERATORS,
    "load",
    "vsource",
    "monitor",
    "energymeter",
    "sensor",
)
#: A bus whose voltage is outside this range has a wrong base voltage.
_LEAST_PU, _MOST_PU = 0.45, 1.8
#: How far oidg's voltages may be from the engine's under the same load models.
_AGREEMENT_PU = 2e-5
#: A difference from the solution with the script's own settings gets a note from this size on.
_NOTICEABLE_PU = 1e-4
#: An extra node that is joined to every source, to find the nodes that are supplied.
_SUPPLY = -2
_LOAD_MODEL_NOTE = (
    "OpenDSS turns a load outside vminpu to vmaxpu into an impedance, and oidg does not."
)


def read_opendss(path: Path, options: ReadOptions) -> Draft:
    """Return the draft of the circuit as the script leaves it, solved once with its controls."""
    options.refuse(
        "load_unit", "impedance_unit", "columns", "base_mva", because="OpenDSS names its units"
    )
    solved = SolvedCircuit(solved_script(path, options.open_branches))
    if others := [each.name for each in solved.elements if each.kind not in _MODELLED]:
        raise FeederError(
            f"Not modelled: {listing(others, 5)}. Disable it (enabled=no), or replace it by a Load "
            "or a Generator."
        )
    reader = _CircuitReader(solved)
    draft = reader.draft(path.stem, meshed=options.meshed)
    if not solved.document["has_converged"]:
        raise FeederError("OpenDSS finds no solution of the base case. Check its loads and units.")
    draft.notes += reader.compared(draft)
    return draft


class _CircuitReader:
    """Builds the tables of a draft from a solved circuit."""

    def __init__(self, solved: SolvedCircuit) -> None:
        self._solved, self._sources = solved, list(solved.of_kind("vsource"))
        passive = list(solved.of_kind(*_PASSIVE))
        series = [each for each in passive if len(solved.buses(each)) > 1 and is_closed(each)]
        names = {each.name for each in series}
        self._shunts = [each for each in passive if each.name not in names]
        self._draws = list(draws(solved))
        self._labels, self._nodes = self._live_nodes(passive)
        self._row_of: Ints = np.full(len(solved.numbers), GROUND)
        self._row_of[self._nodes] = np.arange(len(self._nodes))
        self._edges = edges_of(solved, series)
        #: By edge, the row of its first branch.
        self._first_branch = np.cumsum([0, *(len(edge.pairs) for edge in self._edges)])[:-1]
        self._notes: list[str] = []

    def _live_nodes(self, passive: list[DssElement]) -> tuple[list[Label], list[int]]:
        """Return the buses in use, and their nodes bus by bus. Raise if a node is not supplied."""
        solved, groups, used = self._solved, Groups(), set[int]()
        for element in (*passive, *self._sources):
            rows, _, _ = solved.entries(element)
            used.update(rows.tolist())
            if element.kind == "vsource":
                pairs = [(_SUPPLY, node) for node in element.nodes[0].tolist()]
            elif element.kind in TRANSFORMERS:
                closed = rows[np.isin(rows, element.nodes[coupled_terminals(element)])].tolist()
                pairs = [(closed[0], node) for node in closed]
            else:
                pairs = closed_conductors(element)
            for pair in (pair for pair in pairs if GROUND not in pair):
                groups.join(*pair)
        connections = [
            pair for each in solved.of_kind("load", *GENERATORS) for pair in connection_nodes(each)
        ]
        used.update(node for pair in connections for node in pair if node != GROUND)
        # A neutral is tied to no source, and has next to no voltage.
        neutrals = {node for node in used if not solved.may_be_phase[node]}
        dead = {node for node in used - neutrals if groups.of(node) != groups.of(_SUPPLY)}
        dead.update(a for a, b in connections if abs(solved.v_pu[a] - solved.v_pu[b]) < 1e-3)
        if dead:
            names = listing(solved.names[node] for node in sorted(dead))
            raise TopologyError(
                f"No source reaches the dead node {names}. Check the phases of what is connected "
                "there, or close the line that feeds it."
            )
        by_bus: dict[Label, list[int]] = {}
        for node in sorted(used):
            by_bus.setdefault(solved.label(node), []).append(node)
        check_one_voltage_level(solved, by_bus)
        for bus, nodes in by_bus.items():
            self._check_bus(bus, nodes)
        return list(by_bus), [
            n for own in by_bus.values() for n in sorted(own, key=solved.numbers.item)
        ]

    def _check_bus(self, bus: Label, nodes: list[int]) -> None:
        v_pu = abs(self._solved.v_pu[nodes])
        if self._solved.document["has_converged"] and not _LEAST_PU < v_pu.max() < _MOST_PU:
            raise FeederError(
                f"Bus {bus} is at {v_pu.max():.3g} pu of its base of "
                f"{math.sqrt(3) * self._solved.base_kv[nodes[0]]:.4g} kV. Add its voltage level to "
                "Set VoltageBases, or check the transformer that feeds it."
            )

    def draft(self, stem: str, *, meshed: bool) -> Draft:
        """Return the draft. It raises for a true loop, unless `meshed`."""
        solved, edges = self._solved, self._edges
        sources, emf = sources_of(solved)
        check_no_link_within_a_bus(solved, self._shunts)
        branches = [(edge, pair) for edge in edges for pair in edge.pairs]
        pairs = [pair for _, pair in branches]
        fed = fed_buses(pairs, self._labels, [source.bus for source in sources])
        # With fewer branches, the buses form a tree, and so does every conductor.
        has_bus_loops = len(pairs) + len(sources) > len(self._labels)
        if has_bus_loops and not meshed:
            refuse_true_loops(solved, edges)
            self._notes.append(
                "The buses form loops, but only by phases that take separate routes or run in "
                "parallel. These are solved as they are."
            )
        upstream = [
            next(bus for bus in edge.buses if bus not in fed[row : row + len(edge.pairs)])
            for row, edge in zip(self._first_branch, edges, strict=True)
        ]
        is_grounded = grounded_nodes(solved, edges, upstream)
        check_ungrounded_circuits(solved, self._nodes, is_grounded)
        series = [each for edge in edges for each in edge.elements]
        controls = ControlReader(solved, series, self._row_of)
        self._notes += controls.notes()
        circuit = Circuit(
            nodes=self._node_table(is_grounded, emf),
            admittances=self._admittances(controls),
            further_windings=self._further_windings(),
            **controls.tables(),
        )
        self._take_notes(circuit.nodes)
        rows = [edge.columns(pair, bus) for (edge, pair), bus in zip(branches, fed, strict=True)]
        return Draft(
            buses=self._buses(),
            branches=as_branches(rows),
            sources=sources,
            base_mva=1.0,
            legs=Connections.of(self._draws),
            circuit=circuit,
            meshed=has_bus_loops,
            name=solved.document["name"] or stem,
            notes=self._notes,
            has_opened=True,
        )

    def _further_windings(self) -> FurtherWindings:
        return FurtherWindings.of_rows(
            [
                (first + further, first)
                for first, edge in zip(self._first_branch, self._edges, strict=True)
                for further in range(1, len(edge.pairs))
            ]
        )

    def _buses(self) -> Buses:
        row_of = {label: row for row, label in enumerate(self._labels)}
        base_kv, powers = np.zeros(len(row_of)), np.zeros((2, 2, len(row_of)))
        for node in self._nodes:
            base_kv[row_of[self._solved.label(node)]] = math.sqrt(3) * self._solved.base_kv[node]
        for draw in self._draws:
            powers[int(draw.is_load), :, row_of[draw.bus]] += draw.p_mw, draw.q_mvar
        names = ("p_gen_mw", "q_gen_mvar", "p_load_mw", "q_load_mvar")
        own = dict(zip(names, powers.reshape(4, -1), strict=True))
        return Buses(label=self._labels, base_kv=base_kv.round(12), **own)

    def _node_table(self, is_grounded: Bools, emf: Phasors) -> Nodes:
        solved, nodes = self._solved, self._nodes
        return Nodes(
            bus=tuple(map(solved.label, nodes)),
            node=solved.numbers[nodes],
            is_phase=np.where(is_grounded, solved.is_live, solved.may_be_phase)[nodes],
            is_grounded=is_grounded[nodes],
            emf_real=emf[nodes].real,
            emf_imag=emf[nodes].imag,
        )

    def _admittances(self, controls: ControlReader) -> Admittances:
        """Return the entries of the admittance matrix, with each regulator at a tap of 1."""
        solved, parts = self._solved, []
        shunts = [each for each in self._shunts if each.name not in controls.switched]
        groups: list[tuple[int, Edge | None, list[DssElement]]] = [
            *((k, e, e.elements) for k, e in zip(self._first_branch, self._edges, strict=True)),
            (SHUNT, None, shunts),
            (SOURCE, None, self._sources),
        ]
        for branch, edge, elements in groups:
            for element in elements:
                number, entries = controls.at_tap_of_one(element, solved.entries(element))
                rows, columns, values = entries
                tags = np.full((2, len(rows)), [[branch], [number]])
                tags[0] += edge.pair_of(rows) if edge else 0
                parts.append(
                    [*tags, self._row_of[rows], self._row_of[columns], values.real, values.imag]
                )
        names = ("branch", "regulator", "row", "column", "g_mw", "b_mvar")
        return Admittances(
            **dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))
        )

    def _take_notes(self, nodes: Nodes) -> None:
        solved = self._solved
        if left_out := solved.document["left_out"]:
            self._notes.append(f"Not run from the script: {listing(left_out, len(left_out))}.")
        if (factor := solved.document["load_factor"]) != 1:
            self._notes.append(f"Today's load is with the script's LoadMult of {factor:g}.")
        if unrated := sum(
            has_default_rating(each) for edge in self._edges for each in edge.elements
        ):
            self._notes.append(
                f"Lines with OpenDSS's default of 400 A count as unrated: {unrated} of them."
            )
        for edge in (edge for edge in self._edges if len(edge.pairs) > 1):
            main, *further = ("{}-{}".format(*pair) for pair in edge.pairs)
            self._notes.append(
                f"{listing(each.name for each in edge.elements)}: branch {main} has the ratings of "
                f"the first two windings, and branch {listing(further)} that of the winding at its "
                "far end."
            )
        phases = Counter(compress(nodes.bus, nodes.is_phase))
        if crowded := [bus for bus, count in phases.items() if count > 3]:
            self._notes.append(
                "More than three phases, so limits apply to all but no new unit can be placed: "
                f"bus {listing(crowded)}."
            )
        if floating := dict.fromkeys(compress(nodes.bus, ~nodes.is_grounded & nodes.is_phase)):
            self._notes.append(
                "Ungrounded, so voltages are between phases and units are in delta: "
                f"bus {listing(floating)}."
            )

    def compared(self, draft: Draft) -> list[str]:
        """Raise unless oidg's power flow matches the engine's under the same load models.

        Return a note if OpenDSS with the script's own settings gives noticeably other voltages.
        """
        if not self._solved.document["is_check_solved"]:
            return [f"{_LOAD_MODEL_NOTE} Without that, OpenDSS finds no solution of the base case."]
        feeder = draft.feeder()
        ours = _limited_pu(feeder.with_frozen_controls())
        off, shipped_off = (
            abs(ours - _limited_pu(feeder, self._solved.in_pu(key)[self._nodes]))
            for key in ("voltages", "as_shipped")
        )
        if not off.max() < _AGREEMENT_PU:
            raise FeederError(
                f"oidg's solution is {off.max():.2g} pu from that of OpenDSS, so the script uses "
                "something that oidg does not model, such as a load's Rneut or a growth shape."
            )
        if shipped_off.max() < _NOTICEABLE_PU:
            return []
        return [
            f"{_LOAD_MODEL_NOTE} That moves today's voltages by up to {shipped_off.max():.4f} pu."
        ]


def _limited_pu(feeder: Feeder, v_pu: Phasors | None = None) -> Floats:
    """Return the voltage magnitudes to which limits apply, to ground or between phases.

    They are taken from `v_pu`, a phasor for each node, or without it from oidg's own solution.
    """
    layout = NodeLayout(feeder)
    if v_pu is None:
        read = solver_for(feeder).readings(NO_PLAN, 1.0, np.zeros(0, dtype=np.int64))
        return read.values[: len(layout.probes)] if read else np.full(len(layout.probes), np.inf)
    plus, minus = np.append(v_pu, 0)[layout.probes.clip(max=len(v_pu)).T]
    return np.asarray(layout.probe_factors * abs(plus - minus))
