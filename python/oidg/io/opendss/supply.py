"""Find the nodes that no source reaches, and the neutrals that are tied to ground."""

import numpy as np
from numpy.typing import ArrayLike

from oidg.io.opendss.solved import SolvedCircuit
from oidg.io.opendss.windings import Transformer
from oidg.model.circuit import GROUND
from oidg.model.values import Bools

#: A coil with less than this share of its rated voltage has no supply.
_IDLE_SHARE = 1e-3


def joined_to(starts: ArrayLike, pairs: ArrayLike, count: int) -> Bools:
    """By item of `count`, whether a chain of the pairs joins it to one of the `starts`."""
    # Each set is a tree. In each round, roots are hung under lower ones, and paths are shortened.
    ends, roots = np.reshape(pairs, (-1, 2)).astype(np.int64).T, np.arange(count)
    while (differs := roots[ends[0]] != roots[ends[1]]).any():
        ends = roots[ends[:, differs]]
        np.minimum.at(roots, ends.max(axis=0), ends.min(axis=0))
        while (roots != (above := roots[roots])).any():
            roots = above
    return np.isin(roots, roots[np.asarray(starts, dtype=np.int64)])


def earthed_nodes(solved: SolvedCircuit, transformers: list[Transformer]) -> Bools:
    """By node, whether it is ground, or a neutral that wires, reactors or an Rneut tie to it."""
    owners, pairs = solved.elements.closed_conductors
    is_tie = ~solved.elements.are("capacitor")[owners] & ~solved.is_live[pairs].any(axis=1)
    windings = (winding for each in transformers for winding in each.windings)
    stars = [each.star for each in windings if each.has_neutral_impedance and each.star is not None]
    return joined_to([GROUND, *stars], pairs[is_tie], len(solved.bus_of))


def dead_nodes(solved: SolvedCircuit, transformers: list[Transformer]) -> Bools:
    """By node, whether no source reaches it. A neutral is dead only if its whole bus is."""
    pairs = solved.elements.closed_conductors[1]
    pairs = pairs[(pairs != GROUND).all(axis=1)]
    through = [pair for each in transformers for pair in _magnetic_links(solved, each)]
    sources = [n for each in solved.of_kind("vsource") for n in each.nodes[0] if n != GROUND]
    links = np.concatenate([pairs, np.reshape(through, (-1, 2))])
    is_fed = joined_to(sources, links, len(solved.bus_of))
    is_neutral = ~solved.may_be_phase | earthed_nodes(solved, transformers)
    is_dead = ~is_fed & ~(is_neutral & np.isin(solved.bus_of, solved.bus_of[is_fed]))
    is_dead[GROUND] = False
    return is_dead


def _magnetic_links(solved: SolvedCircuit, transformer: Transformer) -> list[tuple[int, int]]:
    """Pairs of nodes, either of which has a voltage if the other has."""
    windings, phases = transformer.windings, transformer.phases
    # Between grounded wye windings, each phase feeds only its own. A delta feeds them all.
    if phases > 1 and all(
        each.star is not None and not solved.may_be_phase[each.star] and len(each.ends) == phases
        for each in windings
    ):
        return [pair for each in windings for pair in zip(windings[0].ends, each.ends, strict=True)]
    # A coil between a live and a dead phase has no voltage across it, and feeds nothing.
    if phases == 1 and windings and (coil := windings[0]).star is not None:
        across_pu = abs(solved.v_pu[coil.ends[0]] - solved.v_pu[coil.star])
        if across_pu * solved.base_kv[coil.ends[0]] < _IDLE_SHARE * coil.kv:
            return []
    nodes = [node for each in windings for node in each.nodes]
    nodes = [node for node in nodes if solved.may_be_phase[node]] or nodes
    return [(nodes[0], node) for node in nodes[1:]]
