"""Which phases of its bus a unit is on, and the checks of that against a feeder.

A user names some phases of a bus as OpenDSS does: "65.2" is phase 2 of bus 65, and "65.1.3" is its
phases 1 and 3. A bus that has such a name itself comes first.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from oidg.model.dg import DG, site_name
from oidg.model.errors import InputError, listing
from oidg.model.values import Label

if TYPE_CHECKING:
    from oidg.model.feeder import Feeder

_LAST_PHASE = re.compile(r"(.+)\.([0-9]{1,3})")
#: The most phases among which a unit shares its power.
MOST_PHASES = 3


def site_of(feeder: Feeder, name: Label) -> tuple[int, tuple[int, ...] | None]:
    """The bus row and the phases that a name such as "65.2" stands for; None for all phases."""
    bus, phases = name, list[int]()
    while not feeder.has_bus(bus) and (match := _LAST_PHASE.fullmatch(str(bus))):
        bus = match[1]
        phases.append(int(match[2]))
    row = feeder.bus_index(bus if feeder.has_bus(bus) else name)
    if len(set(phases)) < len(phases):
        raise InputError(f"{name} names a phase twice. Name each phase once.")
    return row, checked_phases(feeder, row, tuple(sorted(phases)) or None)


def checked_phases(
    feeder: Feeder, row: int, phases: tuple[int, ...] | None
) -> tuple[int, ...] | None:
    """The `phases` of a unit at this bus row, or None if they are all that the bus has."""
    if phases is None:
        return None
    own, bus = feeder.phase_numbers[row], feeder.buses.label[row]
    if sorted(own) == list(phases) and len(own) <= MOST_PHASES:
        return None
    if feeder.circuit is None:
        raise InputError(
            f"{feeder.name} is balanced, so a unit cannot be on only some phases, as at "
            f"{site_name(bus, phases)}. Leave out the phases, or use the feeder's OpenDSS script."
        )
    for phase in phases:
        if phase not in own:
            has = f"only phase {own[0]}" if len(own) == 1 else f"the phases {listing(own)}"
            raise InputError(
                f"Bus {bus} has no phase {phase}: it has {has}. Name a phase that it has, as in "
                f"{site_name(bus, own[:1])}."
            )
    if len(phases) > MOST_PHASES:
        raise InputError(f"A unit has at most three phases. Choose three of those at bus {bus}.")
    return phases


def require_few_phases(feeder: Feeder, rows: Iterable[int]) -> None:
    """Raise if one of these bus rows has more phases than one unit can share its power among."""
    for row in rows:
        if len(own := feeder.phase_numbers[row]) > MOST_PHASES:
            bus = feeder.buses.label[row]
            raise InputError(
                f"Bus {bus} has {len(own)} phases, and a unit has at most three. Name them, as in "
                f"{site_name(bus, own[:MOST_PHASES])}."
            )


def placed(feeder: Feeder, dg: DG) -> DG:
    """The unit with its bus as the feeder labels it, and with its phases checked."""
    row, named = site_of(feeder, dg.bus)
    if named is not None and (dg.phases not in (None, named) or dg.between is not None):
        raise InputError(f"The phases of the DG at {dg.bus} are given twice. Give them once.")
    if dg.between is not None:
        _check_nodes(feeder, row, dg.between)
    bus, phases = feeder.buses.label[row], named or checked_phases(feeder, row, dg.phases)
    is_same = type(bus) is type(dg.bus) and (bus, phases) == (dg.bus, dg.phases)
    return dg if is_same else replace(dg, bus=bus, phases=phases)


def _check_nodes(feeder: Feeder, row: int, pairs: Iterable[tuple[int, int]]) -> None:
    bus = feeder.buses.label[row]
    if feeder.circuit is None:
        raise InputError(f"{feeder.name} is balanced, so the DG at bus {bus} can name no nodes.")
    own = feeder.node_numbers[row]
    for node in (node for pair in pairs for node in pair if node and node not in own):
        raise InputError(f"Bus {bus} has no node {node}. Choose from {listing(own)}, or 0.")


def phases_used(feeder: Feeder, dg: DG) -> set[int]:
    """The phases that a unit is on. Its bus must be as the feeder labels it."""
    own = feeder.phase_numbers[feeder.bus_index(dg.bus)]
    nodes = dg.phases or (own if dg.between is None else sum(dg.between, ()))
    return set(own).intersection(nodes)


def coupled_to(feeder: Feeder, row: int) -> int:
    """The row of the bus nearest the source that branches without impedance join to this one."""
    branches = feeder.branches
    while feeder.circuit is None and (branch := feeder.parent_branch[row]) >= 0:
        if branches.r_pu[branch] or branches.x_pu[branch] or branches.tap[branch] != 1:
            break
        row = int(feeder.parent_index[row])
    return row


def held_voltages(feeder: Feeder, dgs: Iterable[DG]) -> dict[tuple[int, int], set[float]]:
    """By (bus row, phase), the voltages in pu at which these units or a source hold it.

    Buses that couplers join count as one, under the row that `coupled_to` gives.
    """
    held: dict[tuple[int, int], set[float]] = defaultdict(set)
    for dg in dgs:
        if dg.control is not None and dg.control.v_set_pu is not None and not dg.is_idle:
            for phase in phases_used(feeder, dg):
                held[coupled_to(feeder, feeder.bus_index(dg.bus)), phase].add(dg.control.v_set_pu)
    # An unbalanced feeder's source has an impedance, so its bus is not held.
    for source in feeder.sources if feeder.circuit is None else ():
        held[feeder.bus_index(source.bus), 1].add(source.v_pu)
    return held


def check_held_voltages(feeder: Feeder, dgs: Iterable[DG]) -> None:
    """Raise if two of these units, or one and a source, hold a bus at different voltages."""
    for (row, _), voltages in held_voltages(feeder, dgs).items():
        if len(voltages) > 1:
            is_source = any(feeder.bus_index(source.bus) == row for source in feeder.sources)
            holders = "The source and a unit" if is_source and not feeder.circuit else "Two units"
            raise InputError(
                f"{holders} hold bus {feeder.buses.label[row]} at different voltages, "
                f"{min(voltages):g} and {max(voltages):g} pu, and would work against each other. "
                "Give both the same voltage, or move one to another bus."
            )
