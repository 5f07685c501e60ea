"""Infer the base voltages that a script leaves out, from its sources and its transformers."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from oidg.io.opendss.elements import phasors
from oidg.io.opendss.solved import SolvedCircuit
from oidg.io.opendss.windings import Winding, transformers_of
from oidg.model.circuit import GROUND
from oidg.model.errors import FeederError, listing
from oidg.model.values import Bools, Floats

#: A bus whose voltage is outside this range has a wrong base voltage.
_LEAST_PU, _MOST_PU = 0.45, 1.8
#: Two windings whose ratings are this close are of one voltage level, as in a regulator.
_SAME_LEVEL = 1e-3
#: A coil lies between two phases if both its ends have this share of its rated voltage to ground.
_PHASE_SHARE = 0.25


def with_all_bases(solved: SolvedCircuit) -> tuple[SolvedCircuit, list[str]]:
    """Return the circuit with a base at each bus that a source feeds, and a note on new ones.

    A bus has none without CalcVoltageBases. It has a wrong one if the script's VoltageBases lack
    its level, since the engine then takes the nearest of the others, or of its own defaults.
    """
    stated, highest_kv = solved.bus_base_kv, _highest_kv(solved)
    is_trusted = _is_plausible(highest_kv, stated)
    if not solved.document["used"] & {"voltagebases", "setkvbase"}:
        is_trusted[:] = False
    if is_trusted.all():
        return solved, []
    inferred = _inferred_kv(solved, np.where(is_trusted, stated, 0))
    is_new = ~is_trusted & (inferred > 0) & ((stated == 0) | _is_plausible(highest_kv, inferred))
    is_new &= ~np.isclose(inferred, stated, rtol=_SAME_LEVEL, atol=0)
    if not is_new.any():
        return solved, []
    levels = dict.fromkeys(f"{math.sqrt(3) * kv:.4g}" for kv in np.unique(inferred[is_new])[::-1])
    note = (
        f"The script gives no fitting base voltage for {is_new.sum()} of its buses. Theirs follow "
        f"from the source and the transformers: {listing(levels)} kV."
    )
    return replace(solved, bus_base_kv=np.where(is_new, inferred, stated)), [note]


def check_bases(solved: SolvedCircuit, is_used: Bools) -> None:
    """Raise if a bus is far from its base voltage. `is_used` marks the nodes that are kept."""
    highest_kv, base_kv = _highest_kv(solved), solved.bus_base_kv
    buses = solved.bus_of[is_used]
    for bus in buses[~_is_plausible(highest_kv, base_kv)[buses]][:1].tolist():
        raise FeederError(
            f"Bus {solved.labels[bus]} is at {math.sqrt(3) * highest_kv[bus]:.4g} kV, and its base "
            f"is {math.sqrt(3) * base_kv[bus]:.4g} kV. Check the phases and the kV of the "
            "transformer that feeds it, or add its voltage level to Set VoltageBases."
        )


def _node_kv(solved: SolvedCircuit) -> Floats:
    return np.append(abs(phasors(solved.document["voltages"])) / 1000, 0)


def _highest_kv(solved: SolvedCircuit) -> Floats:
    """By bus, its highest voltage to ground."""
    highest = np.zeros(len(solved.bus_base_kv))
    np.maximum.at(highest, solved.bus_of[:-1], _node_kv(solved)[:-1])
    return highest


def _is_plausible(highest_kv: Floats, base_kv: Floats) -> Bools:
    return (_LEAST_PU * base_kv < highest_kv) & (highest_kv < _MOST_PU * base_kv)


def _inferred_kv(solved: SolvedCircuit, known_kv: Floats) -> Floats:
    """By bus, its base to ground: the known one, or else that of what feeds it, or else 0."""
    bus_of, node_kv = solved.bus_of.tolist(), _node_kv(solved)
    #: By bus, each neighbour, with the rating of the winding there if the level changes.
    links: dict[int, list[tuple[int, float]]] = defaultdict(list)
    for start, end in solved.bus_of[solved.elements.closed_conductors[1]].tolist():
        if GROUND not in (start, end):
            links[start].append((end, 0))
            links[end].append((start, 0))
    for transformer in transformers_of(solved.elements):
        sides = [
            (bus_of[winding.ends[0]], _rated_kv(winding, transformer.phases, node_kv))
            for winding in transformer.windings
        ]
        for bus, kv in sides:
            links[bus] += [
                (other, 0 if math.isclose(kv, own, rel_tol=_SAME_LEVEL) else own)
                for other, own in sides
            ]
    base_kv, waiting = known_kv.copy(), []
    for source in solved.of_kind("vsource"):
        if (bus := bus_of[source.nodes[0].max()]) != GROUND:
            # BasekV is between neighbouring phases, unless there is only one.
            phases = source.values["phases"]
            per_phase = 1 if phases == 1 else 2 * math.sin(math.pi / phases)
            base_kv[bus] = base_kv[bus] or source.number("basekv") / per_phase
            waiting.append(bus)
    reached = set(waiting)
    for bus in waiting:
        for other, kv in links[bus]:
            if other not in reached:
                base_kv[other] = base_kv[other] or kv or base_kv[bus]
                reached.add(other)
                waiting.append(other)
    return base_kv


def _rated_kv(winding: Winding, phases: int, node_kv: Floats) -> float:
    """The voltage to ground of the system that a winding is rated for."""
    lowest_kv = math.inf
    if phases == 1 and winding.star is not None:
        lowest_kv = min(node_kv[winding.ends[0]], node_kv[winding.star])
    return winding.kv / (math.sqrt(3) if lowest_kv > _PHASE_SHARE * winding.kv else 1)
