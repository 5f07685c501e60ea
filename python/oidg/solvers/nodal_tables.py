"""Builds the tables that the core's nodal solver takes, from a feeder.

A node is one conductor at one bus, and a balanced feeder has one node at each bus. The feeder's own
nodes come first, then those behind the sources' impedances, and ground is the last. A connection is
a part of a load or a generator that lies between two nodes.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from oidg.model.circuit import SHUNT, SOURCE, Admittances, Circuit, Nodes, circuit_starts
from oidg.model.connections import Connections
from oidg.model.controls import Regulators
from oidg.model.errors import FeederError
from oidg.model.feeder import Feeder
from oidg.model.tables import BUS_POWERS
from oidg.model.values import Floats, Ints
from oidg.solvers.balanced import open_branch_losses
from oidg.solvers.circuit_checks import check_branches
from oidg.solvers.control_tables import ControlTables, control_tables
from oidg.solvers.injections import Injections, StepInjections
from oidg.solvers.nodal_units import CorePlan, UnitWiring

#: A branch without impedance has no finite admittance, so it gets this reactance, in pu per MVA.
_COUPLER_PU = 1e-9
#: A share of a bus's power that is smaller than this is only rounding, and is left out.
_NO_SHARE = 1e-9


class NodalTables(NamedTuple):
    """A circuit as the core takes it. rust/bindings/src/circuit.rs reads these fields by name.

    Each comment gives the columns of a table. rust/core/src/nodal/tables.rs says what they mean.
    """

    #: Number of nodes, parent bus, the four `BUS_POWERS`, r and x.
    buses: Floats
    #: The buses in an order in which each comes after its parent.
    order: list[int]
    #: Real and imaginary voltage, which is held at a source, and an offset for each of three
    #: losses.
    nodes: Floats
    #: The connections among which a new unit divides its power: bus, two nodes, and rated voltage.
    unit_legs: Floats
    #: Branch row (or `SHUNT` or `SOURCE`), regulator, two nodes, g and b.
    admittances: Floats
    #: The connections of the loads and generators: two nodes, whether it is a load, shares of P and
    #: Q, exponents of P and Q, and rated voltage.
    legs: Floats
    controls: ControlTables
    #: `Feeder.separate_units`.
    units: CorePlan
    #: The monitored voltages: two nodes, and a factor on the magnitude of the voltage between them.
    probes: Floats
    #: A factor on every monitored flow: 3 if a node is one phase of three, and otherwise 1.
    phases: float
    #: Whether the feeder has a series capacitor.
    is_compensated: bool


class NodalProfile(NamedTuple):
    """The time steps of a profile, as the core takes them."""

    #: As `StepInjections.tables`.
    factors: Sequence[Floats]
    #: The parts of the connections' powers: connection, column of factors, MW and Mvar.
    powers: Floats
    #: By separate unit: the columns that its P and its Q follow, and its MW and Mvar.
    units: Floats


class NodeLayout:
    """The numbering of a feeder's buses and nodes in the core.

    The sources of an unbalanced feeder have an impedance. So each gets an extra bus behind that
    impedance, which holds its EMF. These buses come after the feeder's own.
    """

    def __init__(self, feeder: Feeder) -> None:
        self.feeder, self.circuit = feeder, feeder.circuit or _balanced_circuit(feeder)
        nodes, count = self.circuit.nodes, len(feeder.buses)
        #: By node, the row of its bus.
        self.bus_of: Ints = np.array(list(map(feeder.bus_index, nodes.bus)), dtype=np.int64)
        phases = np.bincount(self.bus_of[nodes.is_phase], minlength=count)
        if (np.diff(self.bus_of) < 0).any() or not phases.all():
            raise FeederError("The nodes must follow the bus table, with a phase at each bus.")
        if feeder.circuit is not None:
            check_branches(feeder, feeder.circuit, self.bus_of)
        self._sources = [feeder.bus_index(source.bus) for source in feeder.sources]
        self._emf_buses = self._sources if feeder.circuit else []
        self._emf_nodes = [np.flatnonzero(self.bus_of == bus) for bus in self._emf_buses]
        self.bus_count = count + len(self._emf_buses)
        #: The number of the ground node, which is also the count of all other nodes.
        self.ground = len(nodes) + sum(map(len, self._emf_nodes))
        #: The monitored voltages, one for each phase of each bus, each as its two nodes.
        self.probes: Ints = self._voltage_pairs()
        #: The factor that puts each in pu: 1 for a voltage to ground, and 1/√3 between two phases.
        self.probe_factors: Floats = np.where(self.probes[:, 1] == self.ground, 1, 3**-0.5)
        self.wiring = UnitWiring(feeder, self.bus_of, self.probes, self.ground)

    @cached_property
    def node_names(self) -> tuple[str, ...]:
        """By node, its name as BUS.NODE."""
        return tuple(map(self.circuit.nodes.name, range(len(self.bus_of))))

    def _voltage_pairs(self) -> Ints:
        """Pair each phase's node with ground or, if ungrounded, with its circuit's next phase."""
        phases = np.flatnonzero(self.circuit.nodes.is_phase)
        first = circuit_starts(self.bus_of[phases])
        end = np.searchsorted(first, first, "right")
        following = phases[first + (np.arange(len(phases)) - first + 1) % (end - first)]
        is_grounded = self.circuit.nodes.is_grounded[phases] | (following == phases)
        return np.column_stack([phases, np.where(is_grounded, self.ground, following)])

    def tables(self) -> NodalTables:
        """The tables from which the core builds its `Circuit`."""
        feeder, branches = self.feeder, self.feeder.branches
        return NodalTables(
            buses=self._buses(),
            order=[*range(len(feeder.buses), self.bus_count), *feeder.depth_first.tolist()],
            nodes=self._nodes(),
            unit_legs=_table(*self.wiring.usual()),
            admittances=self._admittances(),
            legs=self._connections,
            controls=control_tables(self.circuit, self.bus_of, self.ground),
            units=self.wiring.for_core(Injections.with_equipment(feeder, feeder.separate_units)),
            probes=_table(*self.probes.T, self.probe_factors),
            phases=3.0 if feeder.circuit else 1.0,
            is_compensated=bool((branches.x_pu[branches.in_service] < 0).any()),
        )

    def profile(self, steps: StepInjections) -> NodalProfile:
        """Share each entry of `steps` among the connections of its bus's load or generation."""
        connections = self._connections
        owners = 2 * self.bus_of[connections[:, 0].astype(np.int64)] + connections[:, 2]
        by_owner = np.argsort(owners, kind="stable")
        first, end = (
            np.searchsorted(owners[by_owner], 2 * steps.buses + steps.is_load, side)
            for side in ("left", "right")
        )
        legs = np.full(len(first), -1) if steps.legs is None else steps.legs
        entry = np.repeat(np.arange(len(first)), np.where(legs < 0, end - first, 1))
        rank = np.arange(len(entry)) - np.searchsorted(entry, entry)
        is_shared = legs[entry] < 0
        connection = np.where(is_shared, by_owner[first[entry] + rank], legs[entry])
        shares = np.where(is_shared, connections[connection, 3:5].T, 1.0)
        powers = shares * [steps.p_mw[entry], steps.q_mvar[entry]]
        units = _table(*steps.units[2:], *steps.units[:2])
        return NodalProfile(steps.tables, _table(connection, steps.columns[entry], *powers), units)

    def _buses(self) -> Floats:
        feeder, extra = self.feeder, len(self._emf_buses)
        parents, feeds = feeder.parent_index.copy(), feeder.parent_branch
        parents[self._emf_buses] = len(feeder.buses) + np.arange(extra)
        powers = (getattr(feeder.buses, name) for name in BUS_POWERS)
        z_pu = (getattr(feeder.branches, name)[feeds] * (feeds >= 0) for name in ("r_pu", "x_pu"))
        own = _table(
            np.bincount(self.bus_of),
            parents,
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
        # The core's loss is all that the closed branches consume. On a balanced feeder, these MW at
        # 1 pu take the branches' shunts out of the first two losses of `Extremes`, and add the
        # branches that are open at one end to the last two.
        loss_offsets = np.zeros((self.ground, 3))
        if feeder.circuit is None:
            np.subtract.at(loss_offsets[:, 0], feeder.branch_ends, end_conductances(feeder))
            loss_offsets[:, 1] = loss_offsets[:, 0]
            for bus, *lost_mw in open_branch_losses(feeder):
                loss_offsets[bus, 1:] += lost_mw
        return _table(held.real, held.imag, *loss_offsets.T)

    def _admittances(self) -> Floats:
        entries = self.circuit.admittances
        of_source = entries.branch == SOURCE
        own = _table(
            entries.branch,
            entries.regulator,
            entries.row,
            entries.column,
            entries.g_mw,
            entries.b_mvar,
        )
        # A source's current is Y·(V − EMF). So each of its entries is repeated with the opposite
        # sign, in the column of the node behind the impedance.
        behind, to_emf = np.full(len(self.bus_of), -1), own[of_source]
        for rows in self._emf_nodes:
            behind[rows] = max(behind.max() + 1, len(self.bus_of)) + np.arange(len(rows))
        to_emf[:, 3], to_emf[:, 4:] = (
            behind.take(entries.column[of_source], mode="clip"),
            -to_emf[:, 4:],
        )
        return np.concatenate([own, to_emf])

    @cached_property
    def _connections(self) -> Floats:
        given, nodes = self.feeder.legs or Connections.of_rows([]), self.circuit.nodes
        buses = np.array(list(map(self.feeder.bus_index, given.bus)), dtype=np.int64)
        row_of = {
            at: row
            for row, at in enumerate(zip(self.bus_of.tolist(), nodes.node.tolist(), strict=True))
        }
        ends = (
            [
                row_of.get(at, -1) if at[1] else self.ground
                for at in zip(buses.tolist(), end.tolist(), strict=True)
            ]
            for end in (given.from_node, given.to_node)
        )
        shares, exponents = (
            np.array([given.p_share, given.q_share]),
            np.array([given.p_exponent, given.q_exponent]),
        )
        tables = [_table(*ends, given.is_load, *shares, *exponents, given.rated_pu)]
        # The rest of each bus's load and generation is constant power, equal on all its phases.
        at = self.bus_of[self.probes[:, 0]]
        for is_load in (True, False):
            own = shares * (given.is_load == is_load)
            rest = 1 - np.array([np.bincount(buses, part, len(self.feeder.buses)) for part in own])
            rest = (rest * (abs(rest) > _NO_SHARE) / np.bincount(at))[:, at]
            tables.append(
                _table(*self.probes.T, is_load, *rest, 0, 0, 1 / self.probe_factors)[
                    rest.any(axis=0)
                ]
            )
        return np.concatenate(tables)


def end_conductances(feeder: Feeder) -> Floats:
    """By (branch, from or to), the MW that a balanced branch's shunt loses at that end at 1 pu."""
    branches = feeder.branches
    half_mw = feeder.base_mva * branches.in_service * branches.g_pu / 2
    return np.column_stack([half_mw / branches.tap**2, half_mw])


def _balanced_circuit(feeder: Feeder) -> Circuit:
    """A balanced feeder as a circuit with one node at each bus, by MATPOWER's branch model."""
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
        regulators=Regulators.empty(),
    )


def _table(*columns: ArrayLike) -> Floats:
    return np.column_stack(np.broadcast_arrays(*columns)).astype(np.float64)
