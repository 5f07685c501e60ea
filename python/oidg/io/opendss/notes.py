"""What the user should know about how a script was read."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import compress

import numpy as np

from oidg.io.opendss.edges import Edges
from oidg.io.opendss.kinds import HOLDS_VOLTAGE, UNITS
from oidg.io.opendss.loads import Connection, load_powers_mva
from oidg.io.opendss.solved import SolvedCircuit
from oidg.model.circuit import Nodes
from oidg.model.errors import listing
from oidg.model.values import Bools

#: A unit whose power is more than this many times its rating gets a warning.
_FAR_ABOVE_RATING = 1.25


def script_notes(solved: SolvedCircuit) -> Iterator[str]:
    """Notes on the commands that were left out, and on those that scale the load."""
    document = solved.document
    if left_out := document["left_out"]:
        yield f"Not run from the script: {listing(left_out, len(left_out))}."
    if count := document["shaped_count"]:
        yield (
            f"Loads and units with a load shape: {count:,}. They follow it only with --profile "
            f"{document['script_name']}."
        )
    if missing := document["missing_shapes"]:
        others = f" {len(missing) - 1} more shapes lack a file." * (len(missing) > 1)
        yield f"Today's load needs no shape, but a run over time does. {missing[0]}{others}"
    for fault in document["coordinate_faults"]:
        yield f"Coordinates are left out. {fault}"
    causes = [f"LoadMult of {document['load_factor']:g}"] * (document["load_factor"] != 1)
    causes += [f"growth up to year {document['year']}"] * (document["year"] != 0)
    if document["mode"]:
        causes.append(f"shapes at hour {document['hour']:g}, where its {document['mode']} run ends")
    if causes and (table := solved.elements.tables.get("load")):
        today_mw = load_powers_mva(solved, table["y"]).real.sum()
        remedy = " For those, end the script with Solve mode=snapshot." * bool(document["mode"])
        yield (
            f"Today's load is with the script's {' and '.join(causes)}. That makes {today_mw:.6g} "
            f"MW of the {sum(table['kw']) / 1000:.6g} MW that the loads state.{remedy}"
        )


def dropped_note(solved: SolvedCircuit, dead: Bools, lost: list[Connection]) -> Iterator[str]:
    """A note on the `dead` nodes, and on the connections that are `lost` for want of a supply."""
    if not (dead.any() or lost):
        return
    load_mw, count = sum(each.draw.p_mw for each in lost if each.draw.is_load), dead.sum()
    parts = [f"node {listing(compress(solved.names, dead), 8)}"] if count else []
    if names := dict.fromkeys(solved.elements.names[each.row] for each in lost):
        parts.append(f"the phases without a supply of {listing(names, 5)}")
    yield f"Left out as de-energised, with {load_mw:.6g} MW of load: {'; and '.join(parts)}."


def unit_notes(solved: SolvedCircuit, connections: list[Connection]) -> Iterator[str]:
    """Notes on the existing units whose power is implausible, or is held although it would vary."""
    power_kva = defaultdict[int, complex](complex)
    for row, _, _, draw in (each for each in connections if not each.draw.is_load):
        power_kva[row] += 1000 * complex(draw.p_mw, draw.q_mvar)
    excessive, held = [], []
    for unit in (unit for unit in solved.of_kind(*UNITS) if unit.row in power_kva):
        values, kva = unit.values, abs(power_kva[unit.row])
        stated_kva = math.hypot(values.get("kw", 0), values.get("kvar", 0))
        rated = max(values.get("kva", math.inf), stated_kva)
        if unit.kind not in ("generator", "pvsystem") or values.get("model") == HOLDS_VOLTAGE:
            held.append(unit.name)
        if kva > _FAR_ABOVE_RATING * rated and values.get("model") != HOLDS_VOLTAGE:
            excessive.append(f"{unit.name} ({kva:.4g} kVA, rated {rated:.4g})")
    if excessive:
        yield (
            f"Warning: in OpenDSS's solution these units are far above their rating, and are kept "
            f"so: {listing(excessive, 5)}. Check each one's kV against its bus."
        )
    if held:
        yield f"Held at their P and Q of the base case: {listing(held, 5)}."


def network_notes(solved: SolvedCircuit, edges: Edges, nodes: Nodes) -> Iterator[str]:
    """Notes on ratings, and on buses whose limits or new units differ from the usual."""
    elements = solved.elements
    is_unrated = elements.are("line") & ~np.array(elements.column("is_rated"), dtype=np.bool_)
    if unrated := (is_unrated & (edges.of_element >= 0)).sum():
        yield f"Lines with OpenDSS's default of 400 A count as unrated: {unrated} of them."
    for edge, buses in enumerate(edges.buses):
        if len(buses) > 2:
            first, *others = (solved.labels[bus] for bus in buses)
            main, *further = (f"{first}-{other}" for other in others)
            yield (
                f"{listing(edges.elements_of(edge))}: branch {main} has the ratings of the first "
                f"two windings, and branch {listing(further)} that of the winding at its far end."
            )
    phases = list(compress(nodes.bus, nodes.is_phase.tolist()))
    # The nodes of a bus follow each other, so a fourth phase is three places after a first.
    if crowded := dict.fromkeys(a for a, b in zip(phases, phases[3:], strict=False) if a == b):
        yield (
            "More than three phases, so limits apply to all, and a unit there must name its own: "
            f"bus {listing(crowded)}."
        )
    if floating := dict.fromkeys(
        compress(nodes.bus, (~nodes.is_grounded & nodes.is_phase).tolist())
    ):
        yield (
            "Ungrounded, so voltages are between phases and units are in delta: "
            f"bus {listing(floating)}."
        )
