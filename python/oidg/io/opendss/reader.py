"""Read an OpenDSS script as the draft of an unbalanced feeder.

The engine solves the script and reports each element's admittance matrix. From these the reader
builds the tables of nodes, admittances and controls, and a branch for each pair of joined buses.
Last, oidg solves the feeder itself, and refuses it unless the voltages match the engine's.
"""

import math
from pathlib import Path

import numpy as np

from oidg.io.draft import Draft
from oidg.io.opendss.controls import CONTROLS, ControlReader
from oidg.io.opendss.edges import (
    TRANSFORMERS,
    as_branches,
    edges_of,
    has_default_rating,
    is_closed,
    tree_of,
)
from oidg.io.opendss.loads import GENERATORS, connection_nodes, draws
from oidg.io.opendss.process import solved_script
from oidg.io.opendss.solved import DssElement, Phasors, SolvedCircuit, phasors
from oidg.io.options import ReadOptions
from oidg.model.circuit import GROUND, SHUNT, SOURCE, Admittances, Circuit, Nodes
from oidg.model.connections import Connections
from oidg.model.errors import FeederError, TopologyError, listing
from oidg.model.feeder import Feeder
from oidg.model.groups import Groups
from oidg.model.tables import Buses, Source
from oidg.model.values import Floats, Ints, Label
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
#: A node whose voltage is below this is a neutral.
_NEUTRAL_PU = 0.3
#: A bus whose voltage is outside this range has a wrong base voltage.
_LEAST_PU, _MOST_PU = 0.45, 1.8
#: How far oidg's voltages may be from the engine's under the same load models.
_AGREEMENT_PU = 2e-5
#: A difference from the solution with the script's own settings gets a note from this size on.
_NOTICEABLE_PU = 1e-4
#: A bus has at most three phases and a neutral.
_MOST_NODES = 4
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
    draft = reader.draft(path.stem)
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
        self._notes: list[str] = []

    def _live_nodes(self, passive: list[DssElement]) -> tuple[list[Label], list[int]]:
        """Return the buses in use, and their nodes bus by bus. Raise if a node is not supplied."""
        solved, groups, used = self._solved, Groups(), set[int]()
        for element in (*passive, *self._sources):
            rows, _, _ = solved.entries(element)
            used.update(rows.tolist())
            nodes, y = element.nodes.tolist(), element.y_siemens
            if element.kind == "vsource":
                pairs = [(_SUPPLY, node) for node in nodes[0]]
            elif element.kind in TRANSFORMERS:
                pairs = [(int(rows[0]), node) for node in rows.tolist() if is_closed(element)]
            else:
                count = len(nodes[0])
                ends = nodes[1] if len(nodes) > 1 else nodes[0][1:] + nodes[0][:1]
                is_joined = y[:count, count:].diagonal() if len(nodes) > 1 else y.diagonal()
                pairs = [
                    pair
                    for pair, on in zip(zip(nodes[0], ends, strict=True), is_joined, strict=True)
                    if on
                ]
            for pair in (pair for pair in pairs if GROUND not in pair):
                groups.join(*pair)
        connections = [
            pair for each in solved.of_kind("load", *GENERATORS) for pair in connection_nodes(each)
        ]
        used.update(node for pair in connections for node in pair if node != GROUND)
        # A neutral is tied to no source, and has next to no voltage.
        neutrals = {
            node
            for node in used
            if solved.numbers[node] > 3 and abs(solved.v_pu[node]) < _NEUTRAL_PU
        }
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
        for bus, nodes in by_bus.items():
            self._check_bus(bus, nodes)
        return list(by_bus), [
            n for own in by_bus.values() for n in sorted(own, key=solved.numbers.item)
        ]

    def _check_bus(self, bus: Label, nodes: list[int]) -> None:
        v_pu = abs(self._solved.v_pu[nodes])
        if len(nodes) > _MOST_NODES or (v_pu > _NEUTRAL_PU).sum() > 3:
            raise FeederError(f"Bus {bus} has more than three phases and a neutral. Split it.")
        if self._solved.document["has_converged"] and not _LEAST_PU < v_pu.max() < _MOST_PU:
            raise FeederError(
                f"Bus {bus} is at {v_pu.max():.3g} pu of its base of "
                f"{math.sqrt(3) * self._solved.base_kv[nodes[0]]:.4g} kV. Add its voltage level to "
                "Set VoltageBases, or check the transformer that feeds it."
            )

    def draft(self, stem: str) -> Draft:
        solved, labels = self._solved, self._labels
        sources = [self._source(each) for each in self._sources]
        if not sources:
            raise FeederError("The circuit has no Vsource that is enabled. Enable one.")
        parents, feeds, order = tree_of(self._edges, labels, [source.bus for source, _ in sources])
        fed_bus = {int(edge): labels[row] for row, edge in enumerate(feeds)}
        is_grounded = {
            source.bus: _is_grounded(each)
            for (source, _), each in zip(sources, self._sources, strict=True)
        }
        for row in order[parents[order] >= 0].tolist():
            above = is_grounded[labels[parents[row]]]
            is_grounded[labels[row]] = self._edges[feeds[row]].grounds(labels[row], above)
        series = [each for edge in self._edges for each in edge.elements]
        controls = ControlReader(solved, series, self._row_of)
        self._notes += controls.notes()
        circuit = Circuit(
            nodes=self._node_table(is_grounded, sum(emf for _, emf in sources)),
            admittances=self._admittances(controls),
            **controls.tables(),
        )
        self._take_notes(is_grounded)
        return Draft(
            buses=self._buses(),
            branches=as_branches([edge.columns(fed_bus[k]) for k, edge in enumerate(self._edges)]),
            sources=tuple(source for source, _ in sources),
            base_mva=1.0,
            legs=Connections.of(self._draws),
            circuit=circuit,
            name=solved.document["name"] or stem,
            notes=self._notes,
            has_opened=True,
        )

    def _source(self, element: DssElement) -> tuple[Source, Phasors]:
        """Return a Vsource as a `Source`, and its EMF at each node per pu of its set voltage."""
        solved, nodes = self._solved, element.nodes[0]
        if (element.nodes[1] != GROUND).any() or GROUND in nodes or not element.number("pu") > 0:
            raise FeederError(f"{element.name} must lie between a bus and ground, above 0 pu.")
        own = slice(len(nodes))
        drop_v = np.linalg.solve(
            element.y_siemens[own, own], phasors(element.values["currents"])[own]
        )
        emf = np.zeros_like(solved.v_pu)
        emf[nodes] = (
            solved.v_pu[nodes] - drop_v / (1000 * solved.base_kv[nodes])
        ) / element.number("pu")
        return Source(solved.label(nodes[0]), element.number("pu")), emf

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

    def _node_table(self, is_grounded: dict[Label, bool], emf: Phasors | int) -> Nodes:
        solved, nodes = self._solved, self._nodes
        buses = tuple(map(solved.label, nodes))
        grounded = np.array([is_grounded[bus] for bus in buses])
        return Nodes(
            bus=buses,
            node=solved.numbers[nodes],
            is_phase=(abs(solved.v_pu[nodes]) > _NEUTRAL_PU)
            | (~grounded & (solved.numbers[nodes] < 4)),
            is_grounded=grounded,
            emf_real=np.asarray(emf)[nodes].real,
            emf_imag=np.asarray(emf)[nodes].imag,
        )

    def _admittances(self, controls: ControlReader) -> Admittances:
        """Return the entries of the admittance matrix, with each regulator at a tap of 1."""
        solved, parts = self._solved, []
        groups = [(k, edge.elements) for k, edge in enumerate(self._edges)]
        shunts = [each for each in self._shunts if each.name not in controls.switched]
        for branch, elements in (*groups, (SHUNT, shunts), (SOURCE, self._sources)):
            for element in elements:
                number, entries = controls.at_tap_of_one(element, solved.entries(element))
                rows, columns, values = entries
                tags = np.full((2, len(rows)), [[branch], [number]])
                parts.append(
                    [*tags, self._row_of[rows], self._row_of[columns], values.real, values.imag]
                )
        names = ("branch", "regulator", "row", "column", "g_mw", "b_mvar")
        return Admittances(
            **dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))
        )

    def _take_notes(self, is_grounded: dict[Label, bool]) -> None:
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
        if floating := [bus for bus, is_tied in is_grounded.items() if not is_tied]:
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


def _is_grounded(source: DssElement) -> bool:
    own = source.y_siemens[: source.nodes.shape[1], : source.nodes.shape[1]]
    return bool(abs(own.sum(axis=1)).max() > 0.01 * abs(own).max())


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
