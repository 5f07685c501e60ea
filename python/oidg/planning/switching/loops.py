"""Which sets of open switches leave a network radial.

Each open switch has the one loop that closing it would make. A branch exchange closes it and opens
another on that loop, and every other loop through the new one then runs round the other way: the
two loops add up modulo 2. All configurations are reached like this.
"""

from collections.abc import Iterator

import numpy as np

from oidg.model.feeder import Feeder
from oidg.model.values import Bools, Floats, Ints


def loops_of(feeder: Feeder, ties: list[int]) -> list[dict[int, int]]:
    """For each open branch, the rows of its loop in order, from the source's side and back. Each
    has the loop's direction there: 1 away from the source, and -1 towards it."""
    parents, feeds = feeder.parent_index.tolist(), feeder.parent_branch.tolist()

    def to_source(bus: int) -> list[int]:
        path = []
        while parents[bus] >= 0:
            path.append(feeds[bus])
            bus = parents[bus]
        return path

    loops = []
    for tie in ties:
        left, right = map(to_source, feeder.branch_ends[tie].tolist())
        while left and right and left[-1] == right[-1]:
            del left[-1], right[-1]
        loops.append(dict.fromkeys([*reversed(left), tie], 1) | dict.fromkeys(right, -1))
    return loops


class Loops:
    """Switches that lie on the very same loops form a chain, of which at most one can be open.

    They are numbered chain by chain, and in order along each.
    """

    def __init__(self, paths: list[dict[int, int]], ties: list[int]) -> None:
        lies_on: dict[int, set[int]] = {}
        for number, path in enumerate(paths):
            for row in path:
                lies_on.setdefault(row, set()).add(number)
        chains: dict[frozenset[int], list[int]] = {}
        for row, loops in lies_on.items():
            chains.setdefault(frozenset(loops), []).append(row)
        lengths = np.array(list(map(len, chains.values())), dtype=np.int64)
        #: By switch: its branch, and its chain.
        self.rows: Ints = np.array([row for chain in chains.values() for row in chain], np.int64)
        self.chain_of: Ints = np.repeat(np.arange(len(chains)), lengths)
        #: By chain: its first and its last switch.
        self.last: Ints = lengths.cumsum() - 1
        self.first: Ints = self.last + 1 - lengths
        number_of = {row: number for number, row in enumerate(self.rows.tolist())}
        #: The configuration that the loops were found on.
        self.start: Ints = np.array([number_of[tie] for tie in ties], dtype=np.int64)
        heads = self.rows[self.first].tolist()
        self._directed = np.array([[path.get(row, 0) for row in heads] for path in paths])
        self._directed = self._directed.reshape(len(paths), len(heads))
        self._table: Bools = self._directed != 0

    def table(self, configuration: Ints) -> Bools:
        """By (open switch, chain): whether the chain is on its loop."""
        table, is_placed = self._table.copy(), np.zeros(len(configuration), dtype=np.bool_)
        places = []
        for chain in self.chain_of[configuration].tolist():
            places.append(place := int((table[:, chain] & ~is_placed).argmax()))
            is_placed[place] = True
            table = exchanged(table[None], np.array([place]), np.array([chain]))[0]
        return table[places]

    def exchanges(self, configuration: Ints) -> Ints:
        """Every configuration that is one branch exchange away."""
        places, switches = self.table(configuration)[:, self.chain_of].nonzero()
        others = np.tile(configuration, (len(places), 1))
        others[np.arange(len(places)), places] = switches
        return np.asarray(others[switches != configuration[places]])

    def count(self, weights: Floats) -> float:
        """The sum, over all sets of open chains, of the product of their weights. By Kirchhoff's
        theorem that is a determinant, here of the loops."""
        with np.errstate(over="ignore"):
            return float(np.linalg.det((self._directed * weights) @ self._directed.T))

    def open_chains(self, is_costly: Bools, most_costly: int) -> Iterator[list[int]]:
        """Every set of chains that can be open together, with at most so many costly ones."""
        costly = _bits(is_costly)

        def choose(loops: list[int], allowed: int, spare: int) -> Iterator[list[int]]:
            if not loops:
                yield []
                return
            usable = allowed if spare else allowed & ~costly
            loop = min(loops, key=lambda loop: (loop & usable).bit_count())
            rest, options = [other for other in loops if other != loop], loop & usable
            while options:
                # This is the first open chain of the loop, so those before it stay closed.
                bit = options & -options
                options, allowed = options ^ bit, allowed ^ bit
                others = [other ^ loop if other & bit else other for other in rest]
                for chosen in choose(others, allowed, spare - bool(bit & costly)):
                    yield [*chosen, bit.bit_length() - 1]

        return choose(list(map(_bits, self._table)), (1 << len(self.first)) - 1, most_costly)


def exchanged(tables: Bools, places: Ints, chains: Ints) -> Bools:
    """Each of some tables, after the switch at one place has given way to one of this chain."""
    each = np.arange(len(tables))
    is_through = tables[each, :, chains]
    is_through[each, places] = False
    return np.asarray(tables ^ (is_through[:, :, None] & tables[each, places][:, None]))


def _bits(flags: Bools) -> int:
    return sum(1 << place for place in np.flatnonzero(flags).tolist())
