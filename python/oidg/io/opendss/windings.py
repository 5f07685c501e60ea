"""The windings of a solved circuit's transformers, and how each is connected."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from oidg.io.opendss.elements import Elements
from oidg.io.opendss.kinds import TRANSFORMERS
from oidg.model.circuit import GROUND


class Winding(NamedTuple):
    """One winding that is not open.

    `ends` are the nodes at which its coils start. In wye they all end at the `star` point. The one
    coil of a single-phase transformer ends there too, and ground is never its start.
    """

    ends: list[int]
    #: It is None in a delta of several phases.
    star: int | None
    kv: float
    has_neutral_impedance: bool

    @property
    def nodes(self) -> list[int]:
        """All its nodes but ground."""
        return [node for node in (*self.ends, self.star) if node is not None and node != GROUND]


class Transformer(NamedTuple):
    """The element in this row of `Elements`."""

    row: int
    phases: int
    is_auto: bool
    windings: list[Winding]


def transformers_of(elements: Elements) -> Iterator[Transformer]:
    """Yield each transformer that passes any current. A conductor that is open is left out."""
    rows = np.flatnonzero(elements.are(*TRANSFORMERS) & elements.is_closed).tolist()
    nodes, is_coupled = elements.nodes.tolist(), elements.is_coupled.tolist()
    kvs, deltas, impedances = map(elements.column, ("kvs", "is_delta", "has_neutral_impedance"))
    first, is_auto = elements.first_slot.tolist(), elements.are("autotrans").tolist()
    phase_counts, conductors = elements.phases.tolist(), elements.conductors.tolist()
    for row in rows:
        phases, windings = phase_counts[row], []
        terminals = pairwise(range(first[row], first[row + 1] + 1, conductors[row]))
        for k, (start, stop) in enumerate(terminals):
            ends = [nodes[slot] for slot in range(start, start + phases) if is_coupled[slot]]
            star = None if deltas[row][k] and phases > 1 else nodes[stop - 1]
            if ends == [GROUND] and star is not None:
                ends, star = [star], GROUND
            if ends := [node for node in ends if node != GROUND]:
                windings.append(Winding(ends, star, kvs[row][k], impedances[row][k]))
        yield Transformer(row, phases, is_auto[row], windings)
