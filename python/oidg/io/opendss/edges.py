"""Combine all the OpenDSS elements between the same buses into one edge.

A bank of single-phase transformers or a centre-tapped service then needs no special code. An edge
between two buses is one row of the branch table. A transformer between more buses has a row from
its first bus to each of the others, as `FurtherWindings` describes. Buses are the engine's rows.
"""

import math
from itertools import pairwise

import numpy as np

from oidg._core import IslandError, find_tree
from oidg.io.opendss.elements import Phasors, places_in, starts_of
from oidg.io.opendss.kinds import PASSIVE, TRANSFORMERS
from oidg.io.opendss.solved import SolvedCircuit
from oidg.model.circuit import GROUND, SHUNT, FurtherWindings
from oidg.model.errors import FeederError, TopologyError, listing
from oidg.model.groups import Groups
from oidg.model.tables import Branches
from oidg.model.values import Bools, Floats, Ints

_POSITIVE_SEQUENCE = np.exp(-2j * np.pi / 3 * np.arange(3))


class Edges:
    """The edges of a circuit, in the order of the script.

    Elements that end on different circuits of a bus are kept apart, so that each has its rating.
    """

    def __init__(self, solved: SolvedCircuit) -> None:
        self._solved, elements = solved, solved.elements
        #: By element, the number of its edge, or -1 if it is not in series.
        self.of_element: Ints = np.full(len(elements), -1)
        #: By edge, its buses in the order of its first element's terminals.
        self.buses: list[list[int]] = []
        is_node = elements.nodes != GROUND
        nodes = elements.nodes[is_node]
        buses, circuits = solved.bus_of[nodes].tolist(), solved.circuit_of[nodes].tolist()
        spans = list(pairwise(starts_of(is_node)[elements.first_slot].tolist()))
        number_of: dict[frozenset[int], int] = {}
        for row in elements.in_order(elements.are(*PASSIVE) & elements.is_closed).tolist():
            start, stop = spans[row]
            if len(own := dict.fromkeys(buses[start:stop])) > 1:
                number = number_of.setdefault(frozenset(circuits[start:stop]), len(self.buses))
                self.of_element[row] = number
                if number == len(self.buses):
                    self.buses.append(list(own))
        if not self.buses:
            raise FeederError(
                "No line or transformer is connected to the source. Check the source's bus1."
            )
        #: By branch, its two buses.
        self.pairs: Ints = np.array([(own[0], bus) for own in self.buses for bus in own[1:]])
        counts = np.array(list(map(len, self.buses))) - 1
        self._first_branch = starts_of(counts)
        self._edge_of_branch, places = places_in(counts)
        self._is_further = places > 0

    def elements_of(self, edge: int) -> list[str]:
        """The names of the elements of one edge."""
        elements = self._solved.elements
        return [elements.names[row] for row in elements.in_order(self.of_element == edge)]

    def further_windings(self) -> FurtherWindings:
        """The branches of the third and later buses of the edges."""
        branches = np.flatnonzero(self._is_further)
        main_branches = self._first_branch[self._edge_of_branch[branches]]
        return FurtherWindings(branch=branches, main_branch=main_branches)

    def branch_of(self, elements: Ints, rows: Ints) -> Ints:
        """For entries with these elements and rows, the branch that holds each, or `SHUNT`."""
        edges = self.of_element[elements]
        branches = np.where(edges < 0, SHUNT, self._first_branch[edges])
        for branch in np.flatnonzero(self._is_further).tolist():
            is_own = self._solved.bus_of[rows] == self.pairs[branch, 1]
            branches[is_own & (edges == self._edge_of_branch[branch])] = branch
        return branches

    def fed_buses(self, buses: Ints, sources: list[int]) -> Ints:
        """Return the bus that each branch feeds in a spanning tree, or else its second bus.

        It raises if none of the `sources` reaches one of the `buses`, which are in ascending order.
        """
        in_tree = np.ones(len(self.pairs), dtype=np.bool_)
        if len(self.pairs) + len(sources) > len(buses):
            groups = Groups((sources[0], source) for source in sources)
            in_tree[:] = [groups.join(*pair) for pair in self.pairs.tolist()]
        ends, roots = np.searchsorted(buses, self.pairs), np.searchsorted(buses, sources).tolist()
        try:
            _, feeds, _ = find_tree(len(buses), ends, in_tree, roots)
        except IslandError as error:
            names = listing(self._solved.labels[buses[row]] for row in error.args[0])
            raise TopologyError(f"No source reaches bus {names}. Connect or remove it.") from None
        fed = self.pairs[:, 1].copy()
        fed[feeds[feeds >= 0]] = buses[feeds >= 0]
        return fed

    def upstream_buses(self, fed: Ints) -> Ints:
        """By element, the bus that feeds its edge. `fed` is the result of `fed_buses`."""
        upstream = self.pairs[self._first_branch[:-1], 0]
        is_turned = fed == self.pairs[:, 0]
        upstream[self._edge_of_branch[is_turned]] = self.pairs[is_turned, 1]
        return np.append(upstream, GROUND)[self.of_element]

    def branches(self, fed: Ints) -> Branches:
        """Return the branch table. `fed` is the result of `fed_buses`.

        The impedance is only a balanced approximation. The power flow uses the full admittances.
        """
        ports, labels = _Ports(self._solved, self.of_element), self._solved.labels
        y = ports.admittances()[ports.find(self._edge_of_branch, fed)]
        z = np.divide(1, y, out=np.zeros_like(y), where=abs(y) > 0)
        # A further winding's branch carries only that winding's rating.
        rated_buses = np.where(self._is_further[:, None], self.pairs[:, 1:], self.pairs)
        at_from, at_to = ports.ratings_mva()[ports.find(self._edge_of_branch, rated_buses.T)]
        is_rated = np.isfinite(at_from + at_to)
        return Branches(
            from_bus=[labels[bus] for bus in self.pairs[:, 0].tolist()],
            to_bus=[labels[bus] for bus in self.pairs[:, 1].tolist()],
            r_pu=z.real.clip(min=0),
            x_pu=z.imag,
            rating_mva=np.where(is_rated, at_from, math.inf),
            rated_v_from_pu=is_rated,
            rated_v_to_pu=np.divide(at_from, at_to, out=np.zeros(len(y)), where=is_rated),
        )


class _Ports:
    """A port is where an edge meets one of its buses, and a *pin* is one node of a port."""

    def __init__(self, solved: SolvedCircuit, edge_of_element: Ints) -> None:
        self._solved, slots = solved, solved.elements.slots
        edges = edge_of_element[slots.element]
        self._is_at_pin: Bools = (edges >= 0) & (slots.node != GROUND)
        nodes, count = slots.node[self._is_at_pin], len(solved.bus_of)
        keys = self._key(edges[self._is_at_pin], solved.bus_of[nodes]) * count + nodes
        pins, pin_of_slot = np.unique(keys, return_inverse=True)
        self._pin_of_slot = np.full(len(edges), -1)
        self._pin_of_slot[self._is_at_pin] = pin_of_slot
        self._node_of_pin = pins % count
        self._keys, self._sizes = np.unique(pins // count, return_counts=True)
        self._port_of_pin, self._place_of_pin = places_in(self._sizes)

    def _key(self, edges: Ints, buses: Ints) -> Ints:
        return edges * len(self._solved.labels) + buses

    def find(self, edges: Ints, buses: Ints) -> Ints:
        """The numbers of the ports of these edges at these buses."""
        return np.searchsorted(self._keys, self._key(edges, buses))

    def admittances(self) -> Phasors:
        """By port, its positive-sequence admittance, or with fewer phases the sum of theirs."""
        rows, columns, y = self._solved.elements.matrix_entries
        rows, columns = self._pin_of_slot[rows], self._pin_of_slot[columns]
        ports = self._port_of_pin[rows]
        is_own = (rows >= 0) & (columns >= 0) & (ports == self._port_of_pin[columns])
        rows, columns, ports, y = rows[is_own], columns[is_own], ports[is_own], y[is_own]
        turn = np.append(_POSITIVE_SEQUENCE, 0)[self._place_of_pin.clip(max=3)]
        weights = np.where(
            self._sizes[ports] > 2, turn[rows].conj() * turn[columns], rows == columns
        )
        sums = np.zeros(len(self._keys), dtype=np.complex128)
        np.add.at(sums, ports, weights * y * self._solved.base_kv[self._node_of_pin[rows]] ** 2)
        return sums

    def ratings_mva(self) -> Floats:
        """By port, the rated current of its weakest phase, as three-phase MVA at 1 pu."""
        elements = self._solved.elements
        slots, terminal_of = elements.slots, elements.terminal_of
        has_ground = np.bincount(terminal_of, slots.node == GROUND)[terminal_of] > 0
        is_wye = has_ground | ~elements.are(*TRANSFORMERS)[slots.element]
        is_rated = self._is_at_pin & (~is_wye | (slots.conductor < elements.phases[slots.element]))
        amps, count, wye_count = (
            np.bincount(self._pin_of_slot[is_rated], weights[is_rated], len(self._node_of_pin))
            for weights in (self._amps(), np.ones(len(is_wye)), is_wye)
        )
        # Two windings of a delta that meet at a node carry √3 times the current of one.
        share = np.where((count > 1) & (wye_count == 0), math.sqrt(3) / 2, 1)
        mva = 3e-3 * self._solved.base_kv[self._node_of_pin] * amps * share
        ratings = np.full(len(self._keys), math.inf)
        np.minimum.at(ratings, self._port_of_pin[count > 0], mva[count > 0])
        return ratings

    def _amps(self) -> Floats:
        """By slot, its element's rated current in amperes there, or infinity if it is unrated."""
        elements = self._solved.elements
        amps = np.array(elements.column("normamps"), dtype=np.float64)
        is_rated = np.array(elements.column("is_rated", True), dtype=np.bool_) & (amps > 0)
        by_slot = np.where(is_rated, amps, math.inf)[elements.slots.element]
        if table := elements.tables.get("transformer"):
            # NormAmps is that of the first winding. The others follow from their own kV and kVA.
            kvs, kvas = (np.array([x for own in table[n] for x in own]) for n in ("kvs", "kvas"))
            is_own = elements.are("transformer")[elements.slots.element]
            windings = elements.terminal_of[is_own] - elements.terminal_of[is_own][0]
            first = windings - elements.slots.terminal[is_own]
            by_slot[is_own] *= kvs[first] / kvs[windings] * (kvas[windings] / kvas[first])
        return by_slot
