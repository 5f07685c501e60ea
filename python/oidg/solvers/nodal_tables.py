"""A feeder as the nodal solver of the core takes it. A balanced one has one node a bus."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from oidg.model.circuit import GROUND, SHUNT, SOURCE, Admittances, Circuit, Nodes, Regulators
from oidg.model.connections import Connections
from oidg.model.errors import FeederError
from oidg.model.feeder import Feeder
from oidg.model.values import Floats, Ints
from oidg.solvers.balanced import stubs_of

#: In pu per MVA. It stands for no impedance, which has no admittance.
_COUPLER_PU = 1e-9
_NO_SHARE = 1e-9
_BUS_POWERS = ("p_load_mw", "q_load_mvar", "p_gen_mw", "q_gen_mvar")


class NodalTables(NamedTuple):
    """See rust/bindings/src/circuit.rs for the columns. Ground is the node after the last."""

    buses: Floats
    order: list[int]
    nodes: Floats
    unit_legs: Floats
    admittances: Floats
    legs: Floats
    regulators: Floats
    probes: Floats
    phases: float
    is_compensated: bool


class NodeLayout:
    """Where a feeder's buses and nodes are in the core.

    Each source with an impedance has one more bus behind it, after the feeder's own.
    """

    def __init__(self, feeder: Feeder) -> None:
        self.feeder, self.circuit = feeder, feeder.circuit or _single_line(feeder)
        nodes, count = self.circuit.nodes, len(feeder.buses)
        #: By node.
        self.bus_of: Ints = np.array(list(map(feeder.bus_index, nodes.bus)), dtype=np.int64)
        phases = np.bincount(self.bus_of[nodes.is_phase], minlength=count)
        if (np.diff(self.bus_of) < 0).any() or not ((phases > 0) & (phases < 4)).all():
            raise FeederError(
                "The nodes must follow the bus table, with 1 to 3 phases at each bus."
            )
        self._sources = [feeder.bus_index(source.bus) for source in feeder.sources]
        self._emf_buses = self._sources if feeder.circuit else []
        self._emf_nodes = [np.flatnonzero(self.bus_of == bus) for bus in self._emf_buses]
        self.bus_count = count + len(self._emf_buses)
        self.ground = len(nodes) + sum(map(len, self._emf_nodes))
        #: By phase: its node, and what it is measured against.
        self.probes: Ints = self._probes()
        self.probe_factors: Floats = np.where(self.probes[:, 1] == self.ground, 1, 3**-0.5)

    @cached_property
    def node_names(self) -> tuple[str, ...]:
        """BUS.NODE, by node."""
        return tuple(map(self.circuit.nodes.name, range(len(self.bus_of))))

    def _probes(self) -> Ints:
        phases = np.flatnonzero(self.circuit.nodes.is_phase)
        buses = self.bus_of[phases]
        first, end = (np.searchsorted(buses, buses, side) for side in ("left", "right"))
        following = phases[first + (np.arange(len(phases)) - first + 1) % (end - first)]
        is_grounded = self.circuit.nodes.is_grounded[phases] | (following == phases)
        return np.column_stack([phases, np.where(is_grounded, self.ground, following)])

    def tables(self) -> NodalTables:
        """All that the core needs."""
        feeder, branches = self.feeder, self.feeder.branches
        return NodalTables(
            buses=self._buses(),
            order=[*range(len(feeder.buses), self.bus_count), *feeder.depth_first.tolist()],
            nodes=self._nodes(),
            unit_legs=_table(self.bus_of[self.probes[:, 0]], *self.probes.T),
            admittances=self._admittances(),
            legs=self._legs(),
            regulators=self._regulators(),
            probes=_table(*self.probes.T, self.probe_factors),
            phases=3.0 if feeder.circuit else 1.0,
            is_compensated=bool((branches.x_pu[branches.in_service] < 0).any()),
        )

    def _buses(self) -> Floats:
        feeder, extra = self.feeder, len(self._emf_buses)
        parents, feeds = feeder.parent_index.copy(), feeder.parent_branch
        parents[self._emf_buses] = len(feeder.buses) + np.arange(extra)
        powers = (getattr(feeder.buses, name) for name in _BUS_POWERS)
        z_pu = (getattr(feeder.branches, name)[feeds] * (feeds >= 0) for name in ("r_pu", "x_pu"))
        own = _table(
            np.bincount(self.bus_of),
            parents,
            feeds >= 0,
            *powers,
            *(z / feeder.base_mva for z in z_pu),
        )
        behind = np.zeros((extra, own.shape[1]))
        behind[:, 0], behind[:, 1] = list(map(len, self._emf_nodes)), -1
        return np.concatenate([own, behind])

    def _nodes(self) -> Floats:
        feeder, nodes = self.feeder, self.circuit.nodes
        set_pu = np.zeros(len(feeder.buses), dtype=np.complex128)
        set_pu[self._sources] = [
            s.v_pu * np.exp(1j * np.radians(s.angle_deg)) for s in feeder.sources
        ]
        emf = set_pu[self.bus_of] * (nodes.emf_real + 1j * nodes.emf_imag)
        held = np.concatenate([emf, *(emf[rows] for rows in self._emf_nodes)])
        shifts = np.zeros((self.ground, 3))
        if feeder.circuit is None:
            np.subtract.at(shifts[:, 0], feeder.branch_ends, end_conductances(feeder))
            shifts[:, 1] = shifts[:, 0]
            for bus, *lost_mw in stubs_of(feeder):
                shifts[bus, 1:] += lost_mw
        return _table(held.real, held.imag, *shifts.T)

    def _admittances(self) -> Floats:
        feeder, entries = self.feeder, self.circuit.admittances
        fed_bus = np.full(len(feeder.branches), len(feeder.buses) + self.bus_count)  # none is valid
        fed = np.flatnonzero(feeder.parent_branch >= 0)
        fed_bus[feeder.parent_branch[fed]] = fed
        of_source = entries.branch == SOURCE
        edge = np.where(entries.branch >= 0, fed_bus.take(entries.branch, mode="clip"), -1)
        edge[of_source] = self.bus_of.take(entries.row[of_source], mode="clip")
        own = _table(
            edge, entries.regulator, entries.row, entries.column, entries.g_mw, entries.b_mvar
        )
        # A source's current goes with the voltage across its impedance.
        behind, to_emf = np.full(len(self.bus_of), -1), own[of_source]
        for rows in self._emf_nodes:
            behind[rows] = max(behind.max() + 1, len(self.bus_of)) + np.arange(len(rows))
        to_emf[:, 3], to_emf[:, 4:] = (
            behind.take(entries.column[of_source], mode="clip"),
            -to_emf[:, 4:],
        )
        return np.concatenate([own, to_emf])

    def _legs(self) -> Floats:
        legs, nodes = self.feeder.legs or Connections.of_rows([]), self.circuit.nodes
        buses = np.array(list(map(self.feeder.bus_index, legs.bus)), dtype=np.int64)
        row_of = {
            at: row
            for row, at in enumerate(zip(self.bus_of.tolist(), nodes.node.tolist(), strict=True))
        }
        ends = (
            [
                row_of.get(at, -1) if at[1] else self.ground
                for at in zip(buses.tolist(), end.tolist(), strict=True)
            ]
            for end in (legs.from_node, legs.to_node)
        )
        shares, exponents = (
            np.array([legs.p_share, legs.q_share]),
            np.array([legs.p_exponent, legs.q_exponent]),
        )
        tables = [_table(*ends, legs.is_load, *shares, *exponents, legs.rated_pu)]
        at = self.bus_of[self.probes[:, 0]]
        for is_load in (True, False):
            own = shares * (legs.is_load == is_load)
            rest = 1 - np.array([np.bincount(buses, part, len(self.feeder.buses)) for part in own])
            rest = (rest * (abs(rest) > _NO_SHARE) / np.bincount(at))[:, at]
            tables.append(
                _table(*self.probes.T, is_load, *rest, 0, 0, 1 / self.probe_factors)[
                    rest.any(axis=0)
                ]
            )
        return np.concatenate(tables)

    def _regulators(self) -> Floats:
        _, _, _, tapped, *columns = self.circuit.regulators.columns().values()
        nodes = (np.where(column == GROUND, self.ground, column) for column in columns[:4])
        return _table(self.bus_of.take(tapped, mode="clip"), *nodes, *columns[4:])


def end_conductances(feeder: Feeder) -> Floats:
    """By (branch, from or to) of a balanced feeder, the MW that its shunt loses at 1 pu."""
    branches = feeder.branches
    half_mw = feeder.base_mva * branches.in_service * branches.g_pu / 2
    return np.column_stack([half_mw / branches.tap**2, half_mw])


def _single_line(feeder: Feeder) -> Circuit:
    buses, branches = feeder.buses, feeder.branches
    z = (branches.r_pu + 1j * branches.x_pu) / feeder.base_mva
    series = 1 / np.where(abs(z) < _COUPLER_PU, _COUPLER_PU * 1j, z)
    own = series + feeder.base_mva * (branches.g_pu + 1j * branches.b_pu) / 2
    ratio = branches.tap * np.exp(1j * np.radians(branches.shift_deg))
    closed, (start, end) = (
        np.flatnonzero(branches.in_service),
        feeder.branch_ends[branches.in_service].T,
    )
    values = np.array([own / branches.tap**2, -series / ratio.conj(), -series / ratio, own])[
        :, closed
    ]
    shunts = buses.g_shunt_mw + 1j * buses.b_shunt_mvar
    shunted = np.flatnonzero(shunts)
    entries = np.concatenate([*values, shunts[shunted]])
    return Circuit(
        nodes=Nodes.of_rows([(bus, 1, True, True, 1.0, 0.0) for bus in buses.label]),
        admittances=Admittances(
            branch=np.concatenate([*[closed] * 4, np.full(len(shunted), SHUNT)]),
            regulator=np.full(len(entries), -1),
            row=np.concatenate([start, start, end, end, shunted]),
            column=np.concatenate([start, end, start, end, shunted]),
            g_mw=entries.real,
            b_mvar=entries.imag,
        ),
        regulators=Regulators.of_rows([]),
    )


def _table(*columns: ArrayLike) -> Floats:
    return np.column_stack(np.broadcast_arrays(*columns)).astype(np.float64)
