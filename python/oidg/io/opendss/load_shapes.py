"""Read an OpenDSS script's load shapes as series, and the parts of the feeder that follow them.

Each shape is one or two series, however many loads follow it. Each connection of a load or a unit
becomes a `Part`, so loads on one bus can differ in their phases and in their shapes. A unit
whose control is run is one `Part`, which gives its available power.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oidg.io.opendss.kinds import HOLDS_VOLTAGE
from oidg.io.opendss.loads import MODELS_OF_FIXED_Q, Connection, load_model, load_powers_mva
from oidg.io.opendss.process import solved_script
from oidg.io.opendss.reader import EnergisedCircuit
from oidg.io.opendss.solved import SolvedCircuit
from oidg.model.dg import DG
from oidg.model.errors import FeederError, listing
from oidg.model.profile import Leg, Part
from oidg.model.values import Floats

#: A series in kW or kvar is a factor on this many MW or Mvar.
_ONE_KW = 1e-3
#: A smaller difference from the base case is only rounding.
_NOTHING_MVA = 1e-12


class LoadShapes(NamedTuple):
    """The shapes of a script. `series` is by (step, column), and each step lasts `step_h` hours."""

    series: Floats
    parts: list[Part]
    step_h: float
    notes: list[str]


class _Following(NamedTuple):
    """The MW and Mvar of an element at factors of 1, and the columns of the two factors.

    `q_series` is -1 if the Q stays as it is in the base case.
    """

    s_mva: complex
    p_series: int
    q_series: int


def read_load_shapes(path: Path) -> LoadShapes:
    """Return the yearly or else daily shapes of a script's loads, generators and PV systems."""
    circuit = EnergisedCircuit(solved_script(path, with_shapes=True))
    solved, shapes = circuit.solved, circuit.solved.document["shapes"]
    columns = _Columns(shapes["step_h"] * np.arange(1, shapes["count"] + 1))
    loads, units = dict(_loads(solved, columns)), dict(_units(solved, columns))
    following = loads | units
    connections = [each for each in circuit.connections if each.row in following]
    parts = [p for c in connections for p in _parts(solved, c, following[c.row], columns)]
    controlled = circuit.unit_controls.run
    parts += [_available(controlled[r].dg, units[r], columns) for r in units if r in controlled]
    shaped = sum(map(bool, shapes["of_loads"]))
    notes = [
        f"{shaped:,} of {len(loads):,} loads, and {len(units):,} generators and PV systems, follow "
        f"{len(shapes['tables']):,} shapes. The others stay as they are."
    ]
    if shapes["not_followed"]:
        notes.append(
            "The shapes of storage and sources, and CVR curves, are not followed: "
            f"{listing(shapes['not_followed'], 5)}."
        )
    return LoadShapes(np.column_stack(columns.values), parts, shapes["step_h"], notes)


class _Columns:
    """Collects each series once, in `values`."""

    def __init__(self, hours: Floats) -> None:
        self._hours, self._places = hours, dict[Hashable, int]()
        self.values: list[Floats] = []

    def add(self, key: Hashable, values: Callable[[], Floats]) -> int:
        """The column of the series with this key. `values` is called only if it is new."""
        if key not in self._places:
            self._places[key] = len(self.values)
            self.values.append(values())
        return self._places[key]

    def constant(self, value: float) -> int:
        """The column that holds one value throughout."""
        return self.add(value, lambda: np.full(len(self._hours), value))

    def of_shape(self, name: str, table: dict[str, Any], side: str) -> int:
        """The column of a shape's "p" or "q"."""
        return self.add((name, side), lambda: self._at_steps(name, table, side))

    def _at_steps(self, name: str, table: dict[str, Any], side: str) -> Floats:
        """The values that the engine takes at each step. A shape repeats after its end."""
        values: Floats = np.frombuffer(table[side], dtype=np.float64)
        if not np.isfinite(values).all():
            raise FeederError(f"Loadshape.{name} holds a value that is no number. Correct it.")
        if table["interval_h"]:
            # The first value is for the end of the first interval.
            places = (self._hours / table["interval_h"]).round(9)
            places = np.floor(places) if table["holds_values"] else np.rint(places)
            return np.asarray(values[(places.astype(np.int64) - 1) % len(values)])
        times = np.frombuffer(table["hours"], dtype=np.float64)
        if (np.diff(times) < 0).any() or not times[-1] > 0:
            raise FeederError(f"The hours of Loadshape.{name} do not rise. Put them in order.")
        hours = np.where(self._hours > times[-1], self._hours % times[-1], self._hours)
        if times[0] > 0:  # the engine starts such a shape from 0
            times, values = np.append(0.0, times), np.append(0.0, values)
        if table["holds_values"]:
            return np.take(values, np.searchsorted(times, hours + 1e-5) - 1, mode="clip")
        return np.asarray(np.interp(hours, times, values))


def _loads(solved: SolvedCircuit, columns: _Columns) -> Iterator[tuple[int, _Following]]:
    """Yield each load's row in `Elements`, and what it follows."""
    shapes, table = solved.document["shapes"], solved.elements.tables.get("load")
    if table is None:
        return
    powers = load_powers_mva(solved, shapes["snapshot_y"]).tolist()
    for k, row in enumerate(np.flatnonzero(solved.elements.are("load")).tolist()):
        s_mva, name = powers[k], shapes["of_loads"][k]
        if not name or table["status"][k].lower() == "fixed":
            p_series = q_series = columns.constant(1.0)
        else:
            shape = shapes["tables"][name]
            p_series = columns.of_shape(name, shape, "p")
            q_series = columns.of_shape(name, shape, "q") if shape["q"] else p_series
            if shape["is_actual"]:
                pf = shapes["power_factors"][k] or 1.0
                per_kw = 1.0 if shape["q"] else math.tan(math.acos(max(-1.0, min(pf, 1.0))))
                s_mva = _ONE_KW * complex(1, per_kw)
        if table["model"][k] in MODELS_OF_FIXED_Q:
            s_mva, q_series = complex(s_mva.real, powers[k].imag), columns.constant(1.0)
        _, p_sum, q_sum = load_model(solved, k)
        yield row, _Following(complex(p_sum * s_mva.real, q_sum * s_mva.imag), p_series, q_series)


def _units(solved: SolvedCircuit, columns: _Columns) -> Iterator[tuple[int, _Following]]:
    """Yield the row in `Elements` of each unit with a shape, and what it follows."""
    shapes = solved.document["shapes"]
    outputs = [np.frombuffer(each, dtype=np.float64).reshape(-1, 2).T for each in shapes["outputs"]]
    for name, (size_kw, place, has_q_control) in shapes["units"].items():
        if (unit := solved.elements.named(name)) is not None:
            holds_q = has_q_control or unit.values.get("model") == HOLDS_VOLTAGE
            p = columns.add((place, 0), outputs[place][0].copy)
            q = -1 if holds_q else columns.add((place, 1), outputs[place][1].copy)
            yield unit.row, _Following(size_kw * _ONE_KW * (1 + 1j), p, q)


def _available(dg: DG, following: _Following, columns: _Columns) -> Part:
    """The part that gives a controlled unit its P, and its Q unless the control sets that."""
    s_mva, p_series, q_series = following
    q_mvar, q_series = (0.0, columns.constant(0.0)) if q_series < 0 else (s_mva.imag, q_series)
    return Part(dg.bus, False, s_mva.real, q_mvar, p_series, q_series, unit=dg.name)


def _parts(
    solved: SolvedCircuit, connection: Connection, following: _Following, columns: _Columns
) -> Iterator[Part]:
    """Yield the parts of one connection. Together they have its power in the base case."""
    draw, elements = connection.draw, solved.elements
    s_mva = following.s_mva / elements.phases[connection.row]
    if not draw.is_load and elements.names[connection.row].startswith("Load."):
        s_mva = -s_mva  # a negative load that counts as generation
    p_series, q_series = following[1:]
    if q_series < 0:
        s_mva, q_series = complex(s_mva.real, draw.q_mvar), columns.constant(1.0)
    powers = [(s_mva, p_series, q_series)]
    # The base case can differ from that, as a PV system's does. No step keeps the difference.
    if abs(surplus := complex(draw.p_mw, draw.q_mvar) - s_mva) > _NOTHING_MVA:
        powers.append((surplus, columns.constant(0.0), columns.constant(0.0)))
    for power, *series in powers:
        for p_share, q_share, *exponents in draw.model:
            leg = Leg(*draw.nodes, draw.rated_pu, *map(float, exponents))
            p_mw, q_mvar = float(p_share * power.real), float(q_share * power.imag)
            yield Part(draw.bus, draw.is_load, p_mw, q_mvar, series[0], series[1], leg)
