"""How loads and generators are connected, and how their power depends on the voltage.

A connection is a part of a bus's load or generation that lies between two nodes of the bus. A wye
load has one from each phase to the neutral or to ground, and a delta load has three between the
phases. A load model is a sum of terms, each of which varies as a power of the voltage.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from oidg.model.errors import FeederError, InputError
from oidg.model.records import Labels, Records
from oidg.model.values import Bools, Floats, Ints, Label

_FORMS = (
    "power, current, impedance, zip:Z,I,P such as zip:0.4,0.3,0.3, or exp:P,Q such as exp:1.5,3"
)
#: The exponent of the voltage in each load model that has a name.
_NAMED = {"power": 0.0, "current": 1.0, "impedance": 2.0}
#: The shares of a ZIP model may miss a sum of 1 by this much, as they are typed with few digits.
_ROUNDING = 1e-6
STEEPEST_EXPONENT = 20.0


class LoadTerm(NamedTuple):
    """One term of a load model: it draws `p_share`·P·V^`p_exponent`, and likewise for Q."""

    p_share: float = 1.0
    q_share: float = 1.0
    p_exponent: float = 0.0
    q_exponent: float = 0.0


Model = tuple[LoadTerm, ...]
CONSTANT_POWER: Model = (LoadTerm(),)


def zip_model(of_p: Iterable[float], of_q: Iterable[float]) -> Model:
    """The ZIP model with these shares of constant impedance, current and power, for P and for Q."""
    parts = zip(of_p, of_q, (2.0, 1.0, 0.0), strict=True)
    return tuple(LoadTerm(p, q, exponent, exponent) for p, q, exponent in parts if p or q)


def as_load_model(text: object) -> Model:
    """The load model that a value of `--load-model` describes."""
    kind, _, rest = str(text).strip().lower().partition(":")
    if kind in _NAMED and not rest:
        return (LoadTerm(1, 1, _NAMED[kind], _NAMED[kind]),)
    try:
        numbers = [float(part) for part in rest.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != {"zip": 3, "exp": 2}.get(kind) or not math.isfinite(sum(numbers)):
        raise InputError(f"load_model (--load-model) is {_FORMS}; not {text!r}.")
    if kind == "exp":
        if max(map(abs, numbers)) > STEEPEST_EXPONENT:
            raise InputError(f"The exponents in {text} must be within ±{STEEPEST_EXPONENT:g}.")
        return (LoadTerm(1, 1, *numbers),)
    if abs(sum(numbers) - 1) > _ROUNDING:
        raise InputError(f"The shares in {text} add up to {sum(numbers):g}. They must make 1.")
    shares = [number / sum(numbers) for number in numbers]
    return zip_model(shares, shares)


class Draw(NamedTuple):
    """A load or a generator between two nodes of a bus. Node 0 is ground."""

    bus: Label
    p_mw: float
    q_mvar: float
    model: Model = CONSTANT_POWER
    is_load: bool = True
    nodes: tuple[int, int] = (1, 0)
    rated_pu: float = 1.0


class Connections(Records):
    """One row for each term of each connection of a load or a generator.

    A row takes `p_share` of its bus's P when the voltage across it is `rated_pu`, and that power
    varies with the voltage to the power of `p_exponent`. The same holds for Q. Whatever part of a
    bus's power the rows leave over is constant power. On a balanced feeder, every connection lies
    between node 1 and node 0, which is ground.
    """

    bus: Labels
    from_node: Ints
    to_node: Ints
    is_load: Bools
    rated_pu: Floats
    p_exponent: Floats
    q_exponent: Floats
    p_share: Floats
    q_share: Floats

    @classmethod
    def of(cls, draws: Iterable[Draw], *, with_idle: bool = False) -> "Connections":
        """The connections of these loads and generators, which must be all those at their buses.

        `with_idle` keeps those that have no power, since a profile may give them some.
        """
        totals: dict[tuple[Label, bool], complex] = defaultdict(complex)
        parts: dict[tuple[Label, int, int, bool, float, float, float], complex] = defaultdict(
            complex
        )
        for draw in draws:
            totals[draw.bus, draw.is_load] += complex(draw.p_mw, draw.q_mvar)
            for p_share, q_share, p_exponent, q_exponent in draw.model:
                key = draw.bus, *draw.nodes, draw.is_load, draw.rated_pu, p_exponent, q_exponent
                parts[key] += complex(p_share * draw.p_mw, q_share * draw.q_mvar)
        rows = []
        for key, part in parts.items():
            total = totals[key[0], key[3]]
            shares = (
                _share(key[0], *both) for both in ((part.real, total.real), (part.imag, total.imag))
            )
            rows += [(*key, *shares)] if part or with_idle else []
        return cls.of_rows(rows)

    @property
    def depends_on_voltage(self) -> bool:
        """Whether the power of any connection varies with the voltage."""
        return bool(
            (self.p_exponent * self.p_share).any() or (self.q_exponent * self.q_share).any()
        )

    def with_model(self, model: Model) -> "Connections":
        """A copy in which every load has this model. Generators keep their own."""
        merged: dict[tuple[Label, int, int, bool, float], complex] = defaultdict(complex)
        kept = []
        for *place, p_exponent, q_exponent, p_share, q_share in self.rows():
            # `place` holds the bus, the two nodes, `is_load` and `rated_pu`.
            if place[3]:
                merged[place[0], place[1], place[2], True, place[4]] += complex(p_share, q_share)
            else:
                kept.append((*place, p_exponent, q_exponent, p_share, q_share))

        def terms() -> Iterator[tuple[object, ...]]:
            for place, shares in merged.items():
                for p_share, q_share, *exponents in model:
                    yield *place, *exponents, p_share * shares.real, q_share * shares.imag

        return self.of_rows([*terms(), *kept])


def balanced_connections(draws: Iterable[Draw]) -> Connections | None:
    """The connections of a balanced feeder's loads, or None if all draw constant power."""
    draws = list(draws)
    varied = {draw.bus for draw in draws if any(term[2:] != (0, 0) for term in draw.model)}
    connections = Connections.of(draw for draw in draws if draw.bus in varied)
    return connections if connections.depends_on_voltage else None


def _share(bus: Label, part: float, total: float) -> float:
    if abs(part) > 1e9 * abs(total):
        raise FeederError(
            f"The powers at bus {bus} cancel each other out, but differ in their phases or load "
            "models. Change one of them slightly, or move it to a bus of its own."
        )
    return part / total if part else 0.0
