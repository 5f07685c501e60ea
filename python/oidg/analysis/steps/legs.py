"""Match the parts of a profile with the legs of a feeder, which are its connections' terms.

Loads on one bus can differ both in their phases and in their series. The shares in which the legs
divide the bus's power then change from step to step.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from oidg.model.connections import Connections
from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.profile import Part, Profile
from oidg.model.tables import BUS_POWERS, Buses
from oidg.model.values import Floats, Ints, Label
from oidg.solvers.equipment import running_unit
from oidg.solvers.injections import StepInjections, power_at

#: Powers that differ by less than this, in MW or Mvar, are the same.
_SAME_MW = 1e-9
#: A connection: its bus, whether it is a load, its two nodes and its rated voltage.
_Place = tuple[Label, bool, int, int, float]


def parts_with_legs(feeder: Feeder, profile: Profile) -> Iterator[tuple[Part, int]]:
    """Yield the profile's parts, each with its row of `feeder.legs`, or -1 for its whole bus."""
    by_place: dict[_Place, list[Part]] = defaultdict(list)
    for part in (part for part in profile.parts if part.unit is None):
        if part.leg is None or feeder.circuit is None:
            yield part, -1
        else:
            by_place[part.bus, part.is_load, *part.leg[:3]].append(part)
    if not by_place:
        return
    legs = feeder.legs or Connections.empty()
    powers = _leg_powers(feeder, legs)
    #: By place, the row of the leg with each pair of exponents.
    rows_at: dict[_Place, dict[tuple[float, ...], int]] = defaultdict(dict)
    for row, (bus, start, end, is_load, rated_pu, *exponents, _, _) in enumerate(legs.rows()):
        rows_at[bus, is_load, start, end, rated_pu][tuple(exponents)] = row
    for place, parts in by_place.items():
        if not (rows := rows_at.get(place)):
            raise InputError(
                f"{profile.name} has a {'load' if place[1] else 'unit'} at node {place[0]}."
                f"{place[2]} that {feeder.name} does not have. Read the feeder and the profile "
                "from the same script, and open any branch in the script itself."
            )
        yield from _shared_out(parts, rows, powers)


def _shared_out(
    parts: list[Part], rows: dict[tuple[float, ...], int], powers: list[complex]
) -> Iterator[tuple[Part, int]]:
    """Give each part at one connection its own leg, or a share of each if the model has changed."""
    if len(rows) == 1:
        yield from ((part, row) for part in parts for row in rows.values())
        return
    own = [rows.get(part.leg[3:], -1) if part.leg else -1 for part in parts]
    surplus = {row: powers[row] for row in rows.values()} | {-1: 0j}
    for part, row in zip(parts, own, strict=True):
        surplus[row] -= complex(part.p_mw, part.q_mvar)
    if -1 not in own and max(map(abs, surplus.values())) < _SAME_MW:
        yield from zip(parts, own, strict=True)
        return
    # `load_model` has replaced the models, and every load here has the same one.
    total = sum(powers[row] for row in rows.values())
    for row in rows.values():
        p_share = powers[row].real / total.real if total.real else 1 / len(rows)
        q_share = powers[row].imag / total.imag if total.imag else p_share
        for part in parts:
            yield part._replace(p_mw=p_share * part.p_mw, q_mvar=q_share * part.q_mvar), row


def _owners(feeder: Feeder, legs: Connections) -> tuple[Ints, Ints]:
    """By leg, the row of its bus, and 0 for a load or 1 for generation."""
    return np.array(list(map(feeder.bus_index, legs.bus)), dtype=np.int64), 1 - legs.is_load


def _leg_powers(feeder: Feeder, legs: Connections) -> list[complex]:
    """By leg, its MW + j·Mvar at today's load."""
    by_bus = np.column_stack([getattr(feeder.buses, name) for name in BUS_POWERS])
    p_mw, q_mvar = by_bus.reshape(-1, 2, 2)[_owners(feeder, legs)].T
    return list((p_mw * legs.p_share + 1j * q_mvar * legs.q_share).tolist())


def feeder_at(feeder: Feeder, steps: StepInjections, factors: Floats) -> Feeder:
    """A copy of the feeder with the loads and the generation of one row of factors."""
    (powers,), legs = steps.by_bus(factors[None], len(feeder.buses)), feeder.legs
    if steps.legs is not None and legs is not None:
        totals, owners = powers.reshape(-1, 2, 2), _owners(feeder, legs)
        of_leg = steps.legs >= 0
        own, named = np.zeros((len(legs), 2)), np.zeros_like(totals)
        np.add.at(own, steps.legs[of_leg], np.column_stack(power_at(steps, factors))[of_leg])
        np.add.at(named, owners, own)
        own += (totals - named)[owners] * np.column_stack([legs.p_share, legs.q_share])
        # Where the legs cancel each other out, a trace of power lets their shares be stated.
        totals[owners] = np.where(abs(totals[owners]) < _SAME_MW, _SAME_MW, totals[owners])
        p_share, q_share = (own / totals[owners]).T
        legs = legs.with_columns(p_share=p_share, q_share=q_share)
    buses = Buses(**feeder.buses.columns() | dict(zip(BUS_POWERS, powers.T, strict=True)))
    p_mw, q_mvar, p_columns, q_columns = steps.units
    available = zip(p_mw * factors[p_columns], q_mvar * factors[q_columns], strict=True)
    units = tuple(
        running_unit(unit, unit.bus, *power, unit.full_mw)
        for unit, power in zip(feeder.separate_units, available, strict=True)
    )
    return replace(feeder, buses=buses, legs=legs, units=units)
