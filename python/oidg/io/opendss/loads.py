"""The loads and generators of a solved circuit, as one connection between two nodes a phase."""

import math
from collections.abc import Iterator

from oidg.io.opendss.solved import DssElement, SolvedCircuit, phasors
from oidg.model.circuit import GROUND
from oidg.model.connections import CONSTANT_POWER, Draw, LoadTerm, Model, zip_model
from oidg.model.errors import FeederError

GENERATORS = ("generator", "pvsystem")
#: The voltage exponents of P and Q, by OpenDSS's number for the load model.
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1)}
_EXPONENTIAL, _ZIP = 4, 8


def connection_nodes(element: DssElement) -> list[tuple[int, int]]:
    """Return the two nodes that each phase lies between. Ground is never the first."""
    nodes, is_wye = element.nodes[0].tolist(), element.values["conn"].lower() == "wye"
    phases = range(element.values["phases"])
    pairs = [(nodes[k], nodes[-1] if is_wye else nodes[(k + 1) % len(nodes)]) for k in phases]
    if any(start == end for start, end in pairs):
        raise FeederError(f"{element.name} has both ends on one node. Check its bus and conn.")
    return [pair[::-1] if pair[0] == GROUND else pair for pair in pairs]


def draws(solved: SolvedCircuit) -> Iterator[Draw]:
    """Yield each phase of each load and generator. A generator keeps its solved output."""
    for element in solved.of_kind("load", *GENERATORS):
        pairs, is_load = connection_nodes(element), element.kind == "load"
        first = pairs[0][0]
        if is_load:
            factor = (
                solved.document["load_factor"]
                if element.values["status"].lower() == "variable"
                else 1
            )
            s_mva = factor * complex(element.number("kw"), element.number("kvar")) / 1000
            is_between_lines = len(pairs) > 1 and element.values["conn"].lower() == "wye"
            rated_pu = (
                element.number("kv")
                / (math.sqrt(3) if is_between_lines else 1)
                / solved.base_kv[first]
            )
        else:
            v_kv = (solved.v_pu * solved.base_kv)[element.nodes.ravel()]
            s_mva, rated_pu = (
                -complex(v_kv @ phasors(element.values["currents"]).conj()) / 1000,
                1.0,
            )
        share, model = s_mva / len(pairs), _model(element) if is_load else CONSTANT_POWER
        for pair in pairs:
            start, end = solved.numbers[list(pair)].tolist()
            yield Draw(
                solved.label(first),
                share.real,
                share.imag,
                model,
                is_load,
                (start, end),
                float(rated_pu),
            )


def _model(load: DssElement) -> Model:
    number = int(load.number("model"))
    if number == _ZIP:
        shares = list(map(float, load.words("zipv")))
        if max(abs(sum(shares[:3]) - 1), abs(sum(shares[3:6]) - 1)) > 1e-6:
            raise FeederError(f"The ZIPV shares of {load.name} do not add up to 1. Correct them.")
        return zip_model(shares[:3], shares[3:6])
    if number == _EXPONENTIAL:
        return (LoadTerm(1, 1, load.number("cvrwatts"), load.number("cvrvars")),)
    if number not in _EXPONENTS:
        raise FeederError(
            f"{load.name} has model {number}, whose Q does not grow with the load. Give it another."
        )
    return (LoadTerm(1, 1, *_EXPONENTS[number]),)
