"""The loads and existing units of a solved circuit, as one connection between two nodes a phase."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from oidg.io.opendss.elements import DssElement, Phasors, phasors
from oidg.io.opendss.kinds import UNITS
from oidg.io.opendss.solved import SolvedCircuit
from oidg.model.circuit import GROUND
from oidg.model.connections import CONSTANT_POWER, Draw, LoadTerm, Model, zip_model
from oidg.model.errors import FeederError
from oidg.model.values import Bools, Floats

#: The voltage exponents of P and Q, by OpenDSS's number for the load model.
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}
_IMPEDANCE, _EXPONENTIAL, _ZIP = 2, 4, 8
#: In these models, no load factor and no shape changes the Q.
MODELS_OF_FIXED_Q = (6, 7)
#: The engine rates a load at this, and not at 12.47/√3, until its kV, phases or conn are set.
_DEFAULT_KV = 7.2
#: A connection with less than this across it has no supply.
_DEAD_PU = 0.05
#: A share of a bus's power that no result shows.
_TRACE = 1e-8
#: A load's power comes from its admittance. Rounding to this many digits undoes that detour.
_DIGITS = 13


class Connection(NamedTuple):
    """One phase of the load or the unit in this `row` of `Elements`, between two nodes."""

    row: int
    start: int
    end: int
    draw: Draw


def connections_of(solved: SolvedCircuit) -> list[Connection]:
    """Return each phase of each load, and then of each unit."""
    units = (each for unit in solved.of_kind(*UNITS) for each in _unit_connections(solved, unit))
    return [*_load_connections(solved), *units]


def are_supplied(solved: SolvedCircuit, connections: list[Connection], dead: Bools) -> Bools:
    """By connection, whether it has a supply. `dead` marks the nodes that no source reaches."""
    ends = np.array([(each.start, each.end) for each in connections], np.int64).reshape(-1, 2)
    has_voltage = abs(solved.v_pu[ends[:, 0]] - solved.v_pu[ends[:, 1]]) > _DEAD_PU
    is_fed_back = has_voltage & dead[ends].any(axis=1) & solved.is_live[ends].all(axis=1)
    for row in np.flatnonzero(is_fed_back & ~dead[ends].all(axis=1))[:1].tolist():
        node = ends[row][dead[ends[row]]][0]
        raise FeederError(
            f"No line feeds the node {solved.names[node]}, so the phases of "
            f"{solved.elements.names[connections[row].row]} are in series through it. Connect "
            "that element to the phases that its bus has."
        )
    return np.asarray(has_voltage & ~dead[ends].any(axis=1))


def without_cancelling(solved: SolvedCircuit, connections: list[Connection]) -> list[Connection]:
    """Return the connections, with a trace of power added where those of a bus cancel out.

    Each is kept as a share of its bus's power, which must therefore not be 0. Rounding alone can
    make the Q of a unit's phases cancel.
    """
    draws, kept = [each.draw for each in connections], list(connections)
    buses = solved.bus_of[[each.start for each in connections]]
    owners = 2 * buses + np.array([draw.is_load for draw in draws], dtype=np.int64)
    for name in ("p_mw", "q_mvar"):
        powers = np.array([getattr(draw, name) for draw in draws])
        least = _TRACE * np.bincount(owners, abs(powers))
        for owner in np.flatnonzero(abs(np.bincount(owners, powers)) < least).tolist():
            row = int(np.argmax(owners == owner))
            more: dict[str, Any] = {name: float(powers[row] + 2 * least[owner])}
            kept[row] = kept[row]._replace(draw=kept[row].draw._replace(**more))
    return kept


def load_powers_mva(solved: SolvedCircuit, matrices: list[bytes]) -> Phasors:
    """By load, its power at its rated voltage, from the engine's matrices of the loads.

    The engine builds each from the power that the load has in the present solution. So that power
    includes the load factor, the growth, the allocation and the hour's value of any shape.
    """
    table = solved.elements.tables["load"]
    # The entry between a phase and the other end of its connection is minus its admittance.
    places = np.where(_are_wye(table["conn"]), np.array(table["conductors"]) - 1, 1).tolist()
    y = phasors(b"".join(m[16 * k : 16 * k + 16] for m, k in zip(matrices, places, strict=True)))
    s_mva = -y.conj() * _rated_kv(solved) ** 2 * table["phases"]
    q_mvar = s_mva.imag * solved.document["frequency"] / np.array(table["basefreq"])
    if not solved.document["loads_are_impedances"]:
        has_fixed_q = np.isin(table["model"], MODELS_OF_FIXED_Q)
        q_mvar = np.where(has_fixed_q, np.array(table["kvar"]) / 1000, q_mvar)
    return np.asarray(s_mva.real.round(_DIGITS) + 1j * q_mvar.round(_DIGITS))


def _are_wye(conns: list[str]) -> Bools:
    return np.asarray(np.array(conns) == "wye")


def _rated_kv(solved: SolvedCircuit) -> Floats:
    """By load, the rated voltage across each of its connections."""
    table = solved.elements.tables["load"]
    is_between_lines = _are_wye(table["conn"]) & np.isin(table["phases"], (2, 3))
    rated_kv = np.array(table["kv"]) / np.where(is_between_lines, math.sqrt(3), 1)
    return np.where(table["states_voltage"], rated_kv, _DEFAULT_KV)


def _node_pairs(name: str, nodes: list[int], phases: int, conn: str) -> list[tuple[int, int]]:
    """Return the two nodes that each phase lies between, in the direction of its current."""
    ends = [nodes[-1]] * phases if conn == "wye" else [*nodes[1:], nodes[0]]
    pairs = list(zip(nodes[:phases], ends, strict=False))
    if any(start == end != GROUND for start, end in pairs):
        raise FeederError(f"{name} has both ends on one node. Check its bus and conn.")
    return pairs


def _load_connections(solved: SolvedCircuit) -> Iterator[Connection]:
    elements = solved.elements
    if (table := elements.tables.get("load")) is None:
        return
    powers, rated_kv = load_powers_mva(solved, table["y"]).tolist(), _rated_kv(solved).tolist()
    nodes, first = elements.nodes.tolist(), elements.first_slot.tolist()
    numbers, bus_of, base_kv = (a.tolist() for a in (solved.numbers, solved.bus_of, solved.base_kv))
    for k, row in enumerate(np.flatnonzero(elements.are("load")).tolist()):
        name, phases = table["name"][k], table["phases"][k]
        model, p_sum, q_sum = load_model(solved, k)
        p_mw, q_mvar = powers[k].real * p_sum / phases, powers[k].imag * q_sum / phases
        is_load = p_mw >= 0 or table["status"][k].lower() == "variable"
        sign, own = 1 if is_load else -1, nodes[first[row] : first[row + 1]]
        for pair in _node_pairs(name, own, phases, table["conn"][k]):
            start, end = pair[::-1] if pair[0] == GROUND else pair
            bus, at = solved.labels[bus_of[start]], (numbers[start], numbers[end])
            draw = Draw(
                bus, sign * p_mw, sign * q_mvar, model, is_load, at, rated_kv[k] / base_kv[start]
            )
            yield Connection(row, start, end, draw)


def load_model(solved: SolvedCircuit, k: int) -> tuple[Model, float, float]:
    """Return the model of load `k`, and the shares of its P and Q that it draws at rated voltage.

    Those are not 1 if the ZIP shares are rounded, since the engine takes them as they are.
    """
    table = solved.elements.tables["load"]
    number = _IMPEDANCE if solved.document["loads_are_impedances"] else table["model"][k]
    return _model(number, table["cvrwatts"][k], table["cvrvars"][k], tuple(table["zipv"][k]))


@cache
def _model(
    number: int, cvr_watts: float, cvr_vars: float, zipv: tuple[float, ...]
) -> tuple[Model, float, float]:
    if number == _EXPONENTIAL:
        return (LoadTerm(1, 1, cvr_watts, cvr_vars),), 1.0, 1.0
    if number != _ZIP:
        return (LoadTerm(1, 1, *_EXPONENTS.get(number, (2, 2))),), 1.0, 1.0
    of_p, of_q = ([*zipv, *[0.0] * 6][first : first + 3] for first in (0, 3))
    p_sum, q_sum = math.fsum(of_p), math.fsum(of_q)
    model = zip_model((x / (p_sum or 1) for x in of_p), (x / (q_sum or 1) for x in of_q))
    return model, p_sum, q_sum


def _unit_connections(solved: SolvedCircuit, unit: DssElement) -> Iterator[Connection]:
    """Yield each phase of a unit, at the power that it supplies in the base case."""
    nodes, phases = unit.nodes[0].tolist(), unit.values["phases"]
    if unit.kind == "isource":
        if len(solved.buses(unit)) > 1:
            raise FeederError(f"{unit.name} lies between two buses. Connect it to one.")
        pairs = list(zip(nodes, unit.nodes[1].tolist(), strict=True))
    else:
        pairs = _node_pairs(unit.name, nodes, phases, unit.values["conn"])
    v_kv = (solved.v_pu * solved.base_kv)[np.array(pairs)] @ [1, -1]
    amps = phasors(unit.values["currents"])[:phases]
    if unit.values.get("conn") == "delta":
        amps = np.cumsum(amps)
        # The terminals do not show a current around a closed delta. It follows from equal powers.
        if phases == len(nodes) and abs(v_kv).min() > _DEAD_PU * solved.base_kv[nodes].min():
            amps += np.mean(((v_kv @ amps.conj()) / phases / v_kv).conj() - amps)
    for pair, s_mva in zip(pairs, (-v_kv * amps.conj() / 1000).tolist(), strict=True):
        start, end = pair[::-1] if pair[0] == GROUND else pair
        at = int(solved.numbers[start]), int(solved.numbers[end])
        draw = Draw(solved.label(start), s_mva.real, s_mva.imag, CONSTANT_POWER, False, at)
        yield Connection(unit.row, start, end, draw)
