"""The radial configurations of a network, described by its fundamental loops.

In a radial network the closed branches form a spanning tree, with all sources taken as one bus.
Closing one open switch would make exactly one loop: the *fundamental loop* of that switch. A
*branch exchange* closes the switch and opens another one on its loop, which gives another spanning
tree. Every radial configuration can be reached by such exchanges.

An exchange also changes each other loop that ran through the newly opened switch. That loop now
runs the other way round the exchanged loop, so it becomes the sum of the two loops modulo 2. The
loops can therefore be kept up to date without walking the tree again.

Switches that lie on exactly the same loops are in series, and form a *chain*. At most one switch of
a chain can be open, since a second would cut off the buses between them. Whether a configuration is
radial depends only on which chains are open.
"""

from collections.abc import Iterator

import numpy as np

from oidg.model.feeder import Feeder
from oidg.model.values import Bools, Floats, Ints


def fundamental_loops(feeder: Feeder, ties: list[int]) -> list[dict[int, int]]:
    """The loop that each of these open branches would close in a radial feeder.

    Each loop maps the rows of its branches to its direction there: 1 away from the source, and -1
    towards it. The rows are in order: down the tree, across the tie (with 1), and back up.
    """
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
    """The switches on a network's loops, grouped into chains.

    It is made from the `fundamental_loops` of the open `ties`, with only their switches kept.
    Switches are numbered chain by chain, and in order along each chain. A *configuration* is an
    array of the numbers of the open switches. Its entry k is the open switch of its loop k.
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
        #: By switch, its row in the branch table.
        self.rows: Ints = np.array([row for chain in chains.values() for row in chain], np.int64)
        #: By switch, its chain.
        self.chain_of: Ints = np.repeat(np.arange(len(chains)), lengths)
        #: By chain, its last switch.
        self.last: Ints = lengths.cumsum() - 1
        #: By chain, its first switch.
        self.first: Ints = self.last + 1 - lengths
        number_of = {row: number for number, row in enumerate(self.rows.tolist())}
        #: The configuration in which the `ties` are open.
        self.start: Ints = np.array([number_of[tie] for tie in ties], dtype=np.int64)
        first_rows = self.rows[self.first].tolist()
        directions = np.array([[path.get(row, 0) for row in first_rows] for path in paths])
        #: By (loop of `start`, chain): the loop's direction on the chain, or 0 if it is not on it.
        self._loop_matrix = directions.reshape(len(paths), len(first_rows))
        self._start_incidence: Bools = self._loop_matrix != 0

    def incidence(self, configuration: Ints) -> Bools:
        """By (loop, chain), whether the chain lies on that fundamental loop of a configuration.

        It begins with the loops of `start`, and brings in the open chains by one exchange each.
        That is Gauss-Jordan elimination modulo 2.
        """
        incidence, is_used = self._start_incidence.copy(), np.zeros(len(configuration), np.bool_)
        pivots = []
        for chain in self.chain_of[configuration].tolist():
            pivots.append(loop := int((incidence[:, chain] & ~is_used).argmax()))
            is_used[loop] = True
            batch = incidence_after_exchange(incidence[None], np.array([loop]), np.array([chain]))
            incidence = batch[0]
        return incidence[pivots]

    def exchanges(self, configuration: Ints) -> Ints:
        """Every configuration that is one branch exchange away, by (configuration, loop)."""
        loops, switches = self.incidence(configuration)[:, self.chain_of].nonzero()
        others = np.tile(configuration, (len(loops), 1))
        others[np.arange(len(loops)), loops] = switches
        return np.asarray(others[switches != configuration[loops]])

    def count(self, weights: Floats) -> float:
        """The number of radial configurations, if each chain can be opened in `weights` ways.

        That is the sum, over all radial sets of open chains, of the product of their weights. By
        Kirchhoff's matrix-tree theorem it is det(B W Bᵀ), where B is the loop matrix and W has the
        weights on its diagonal.
        """
        with np.errstate(over="ignore"):
            return float(np.linalg.det((self._loop_matrix * weights) @ self._loop_matrix.T))

    def open_chains(self, is_costly: Bools, most_costly: int) -> Iterator[list[int]]:
        """Yield each set of chains whose opening leaves the network radial, exactly once.

        `is_costly` marks the chains whose opening takes a switching operation. Sets with more than
        `most_costly` of those are left out.
        """
        costly = _as_bits(is_costly)

        def choose(loops: list[int], allowed: int, spare: int) -> Iterator[list[int]]:
            """Every way to break `loops` by opening `allowed` chains, at most `spare` of them
            costly. Each loop, like `allowed`, is an integer with one bit for each chain."""
            if not loops:
                yield []
                return
            usable = allowed if spare else allowed & ~costly
            # Branching on the loop with the fewest options finds dead ends soonest.
            loop = min(loops, key=lambda loop: (loop & usable).bit_count())
            rest, options = [other for other in loops if other != loop], loop & usable
            while options:
                # Open the lowest option. Those tried before stay closed, so no set comes twice.
                bit = options & -options
                options, allowed = options ^ bit, allowed ^ bit
                others = [other ^ loop if other & bit else other for other in rest]
                for chosen in choose(others, allowed, spare - bool(bit & costly)):
                    yield [*chosen, bit.bit_length() - 1]

        every_chain = (1 << len(self.first)) - 1
        return choose(list(map(_as_bits, self._start_incidence)), every_chain, most_costly)


def incidence_after_exchange(incidence: Bools, loops: Ints, chains: Ints) -> Bools:
    """The `incidence` of many configurations, by (configuration, loop, chain), after an exchange.

    In configuration i, the open point of loop `loops[i]` moves to chain `chains[i]`. That loop is
    added, modulo 2, to every other loop through the chain.
    """
    each = np.arange(len(incidence))
    is_through = incidence[each, :, chains]
    is_through[each, loops] = False
    return np.asarray(incidence ^ (is_through[:, :, None] & incidence[each, loops][:, None]))


def _as_bits(flags: Bools) -> int:
    """The integer whose bit k is `flags[k]`."""
    return sum(1 << index for index in np.flatnonzero(flags).tolist())
