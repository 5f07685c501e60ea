"""The bus table, the branch table and the sources of a feeder, each valid on its own."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oidg.model.errors import FeederError
from oidg.model.values import Bools, Floats, Label, as_label, as_number

#: The columns of `Buses` with the load and the generation, in the order that the solvers take.
BUS_POWERS = ("p_load_mw", "q_load_mvar", "p_gen_mw", "q_gen_mvar")


def label_column(name: str, values: Iterable[Any]) -> tuple[Label, ...]:
    """A column of bus labels."""
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise FeederError(f"{name} must be a list of bus labels, not {values!r}.")
    labels = tuple(values)
    kinds = set(map(type, labels))
    if kinds == {int} or (kinds <= {int, str} and all(map(str.strip, map(str, labels)))):
        return labels  # the usual case, which is quicker to check as a whole
    return tuple(map(as_label, labels))


def number_column(name: str, values: ArrayLike, rows: int) -> Floats:
    """A read-only copy of a column of numbers. A single number fills the column."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("it has complex numbers")
        column = np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise FeederError(f"{name} must hold real numbers: {error}.") from None
    if column.ndim == 0:
        column = np.full(rows, column)
    if column.shape != (rows,):
        raise FeederError(f"{name} has {column.size} values for {rows} rows. Give one per row.")
    column.flags.writeable = False
    return column


#: What a column must hold, in words for the error message, and the test of that for each row.
_Rule = tuple[str, Callable[[Floats], Bools]]
_FINITE: _Rule = ("a finite number", np.isfinite)
_NOT_NEGATIVE: _Rule = ("a finite number, 0 or more", lambda x: np.isfinite(x) & (x >= 0))
_POSITIVE: _Rule = ("a finite number above 0", lambda x: np.isfinite(x) & (x > 0))
_RATING: _Rule = ("above 0 (inf for no rating)", lambda x: x > 0)
_UPPER_LIMIT: _Rule = ("above 0 (inf for no limit)", lambda x: x > 0)
_FLAG: _Rule = ("true or false", lambda x: (x == 0) | (x == 1))


def check_column(
    name: str, column: Floats, row_name: Callable[[int], str], rule: _Rule = _FINITE
) -> Floats:
    """Return the column, or raise for the first row that fails the rule."""
    wanted, holds = rule
    bad = np.flatnonzero(~holds(column))
    if bad.size:
        row = int(bad[0])
        raise FeederError(f"{name} of {row_name(row)} is {column[row]:g}. It must be {wanted}.")
    return column


class ColumnTable:
    """Columns of equal length that compare by value and stay read-only through pickling."""

    def columns(self) -> dict[str, Any]:
        """The columns by name, as the constructor takes them."""
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        pairs = zip(self.columns().values(), other.columns().values(), strict=True)
        return all(a == b if isinstance(a, tuple) else np.array_equal(a, b) for a, b in pairs)

    def __setstate__(self, columns: dict[str, Any]) -> None:
        type(self).__init__(self, **columns)


@dataclass(frozen=True, init=False, eq=False)
class Buses(ColumnTable):
    """The bus table of a `Feeder`, with one row for each bus.

    Each argument becomes a read-only attribute of the same name, and a single number fills its
    column. The load factor λ scales the loads, but neither the generation nor the shunts.

    Args:
        label: The name of each bus, as a whole number or a text.
        base_kv: The nominal line-to-line voltage in kV, or 0 if it is unknown.
        p_load_mw, q_load_mvar: The load, in MW and Mvar. Default: 0.
        p_gen_mw, q_gen_mvar: The existing generation, in MW and Mvar. Default: 0.
        g_shunt_mw: The MW that the bus's shunt draws at 1 pu. Default: 0.
        b_shunt_mvar: The Mvar that the shunt supplies at 1 pu, as a capacitor does. Default: 0.
        v_min_pu: The feeder's own lower voltage limit, in pu. Default: 0, which is no limit.
        v_max_pu: The feeder's own upper voltage limit, in pu. Default: inf, which is no limit.

    Example:
        >>> buses = oidg.Buses(label=[1, 2, 3], base_kv=11, p_load_mw=[0, 1.0, 0.5])
        >>> buses.base_kv.tolist()
        [11.0, 11.0, 11.0]
    """

    label: tuple[Label, ...]
    base_kv: Floats
    p_load_mw: Floats
    q_load_mvar: Floats
    p_gen_mw: Floats
    q_gen_mvar: Floats
    g_shunt_mw: Floats
    b_shunt_mvar: Floats
    v_min_pu: Floats
    v_max_pu: Floats

    def __init__(
        self,
        *,
        label: Iterable[Any],
        base_kv: ArrayLike,
        p_load_mw: ArrayLike = 0.0,
        q_load_mvar: ArrayLike = 0.0,
        p_gen_mw: ArrayLike = 0.0,
        q_gen_mvar: ArrayLike = 0.0,
        g_shunt_mw: ArrayLike = 0.0,
        b_shunt_mvar: ArrayLike = 0.0,
        v_min_pu: ArrayLike = 0.0,
        v_max_pu: ArrayLike = math.inf,
    ) -> None:
        labels = label_column("label", label)
        object.__setattr__(self, "label", labels)
        for name, values, rule in (
            ("base_kv", base_kv, _NOT_NEGATIVE),
            ("p_load_mw", p_load_mw, _FINITE),
            ("q_load_mvar", q_load_mvar, _FINITE),
            ("p_gen_mw", p_gen_mw, _FINITE),
            ("q_gen_mvar", q_gen_mvar, _FINITE),
            ("g_shunt_mw", g_shunt_mw, _FINITE),
            ("b_shunt_mvar", b_shunt_mvar, _FINITE),
            ("v_min_pu", v_min_pu, _NOT_NEGATIVE),
            ("v_max_pu", v_max_pu, _UPPER_LIMIT),
        ):
            column = number_column(name, values, len(labels))
            check_column(name, column, lambda row: f"bus {labels[row]}", rule)
            object.__setattr__(self, name, column)

    def __len__(self) -> int:
        return len(self.label)


@dataclass(frozen=True, init=False, eq=False)
class Branches(ColumnTable):
    """The branch table of a `Feeder`, with one row for each line, transformer or switch.

    The model is MATPOWER's: an ideal transformer at `from_bus`, followed by a π section. Impedances
    and admittances are per unit on the feeder's `base_mva`. Each argument becomes a read-only
    attribute of the same name, and a single number fills its column.

    Args:
        from_bus, to_bus: The labels of the buses at the two ends.
        r_pu, x_pu: The series resistance and reactance, in pu.
        g_pu, b_pu: The total shunt conductance and susceptance, in pu. Half is at each end of the π
            section. Default: 0.
        tap: The off-nominal turns ratio of the ideal transformer. Default: 1.
        shift_deg: Its phase shift, in degrees. Default: 0.
        rating_mva: The thermal rating, in MVA. Default: inf, which is no rating.
        in_service: Whether the branch is closed. An open branch is a tie. Default: True.
        rated_v_from_pu, rated_v_to_pu: If this is above 0, the rating limits the current at that
            end, to the current that `rating_mva` gives at this voltage in pu. Default: 0, so that
            the rating limits the apparent power.
        max_loading_from, max_loading_to: The share of the rating that may be used at that end.
            Default: 1.
        is_live_from, is_live_to: Whether an open branch is still connected at that end. The power
            that it draws there must be included in that bus's shunt, and counts as an energy loss.
            Default: False.
        has_switch_from, has_switch_to: Whether the data show a switch at that end. Default: False.
        is_toggled: Whether the branch was opened or closed only to make the feeder radial, so that
            the input data have it in the other state. Default: False.

    Example:
        >>> branches = oidg.Branches(from_bus=[1, 2], to_bus=[2, 3], r_pu=0.004, x_pu=0.002)
        >>> len(branches), branches.name(1)
        (2, '2-3')
    """

    from_bus: tuple[Label, ...]
    to_bus: tuple[Label, ...]
    r_pu: Floats
    x_pu: Floats
    g_pu: Floats
    b_pu: Floats
    tap: Floats
    shift_deg: Floats
    rating_mva: Floats
    in_service: Bools
    rated_v_from_pu: Floats
    rated_v_to_pu: Floats
    max_loading_from: Floats
    max_loading_to: Floats
    is_live_from: Bools
    is_live_to: Bools
    has_switch_from: Bools
    has_switch_to: Bools
    is_toggled: Bools

    def __init__(
        self,
        *,
        from_bus: Iterable[Any],
        to_bus: Iterable[Any],
        r_pu: ArrayLike,
        x_pu: ArrayLike,
        g_pu: ArrayLike = 0.0,
        b_pu: ArrayLike = 0.0,
        tap: ArrayLike = 1.0,
        shift_deg: ArrayLike = 0.0,
        rating_mva: ArrayLike = math.inf,
        in_service: ArrayLike = True,
        rated_v_from_pu: ArrayLike = 0.0,
        rated_v_to_pu: ArrayLike = 0.0,
        max_loading_from: ArrayLike = 1.0,
        max_loading_to: ArrayLike = 1.0,
        is_live_from: ArrayLike = False,
        is_live_to: ArrayLike = False,
        has_switch_from: ArrayLike = False,
        has_switch_to: ArrayLike = False,
        is_toggled: ArrayLike = False,
    ) -> None:
        object.__setattr__(self, "from_bus", label_column("from_bus", from_bus))
        object.__setattr__(self, "to_bus", label_column("to_bus", to_bus))
        if len(self.to_bus) != len(self):
            raise FeederError(
                f"from_bus has {len(self)} values and to_bus {len(self.to_bus)}. "
                "Give one of each per branch."
            )
        for name, values, rule in (
            ("r_pu", r_pu, _NOT_NEGATIVE),
            ("x_pu", x_pu, _FINITE),
            ("g_pu", g_pu, _FINITE),
            ("b_pu", b_pu, _FINITE),
            ("tap", tap, _POSITIVE),
            ("shift_deg", shift_deg, _FINITE),
            ("rating_mva", rating_mva, _RATING),
            ("in_service", in_service, _FLAG),
            ("rated_v_from_pu", rated_v_from_pu, _NOT_NEGATIVE),
            ("rated_v_to_pu", rated_v_to_pu, _NOT_NEGATIVE),
            ("max_loading_from", max_loading_from, _POSITIVE),
            ("max_loading_to", max_loading_to, _POSITIVE),
            ("is_live_from", is_live_from, _FLAG),
            ("is_live_to", is_live_to, _FLAG),
            ("has_switch_from", has_switch_from, _FLAG),
            ("has_switch_to", has_switch_to, _FLAG),
            ("is_toggled", is_toggled, _FLAG),
        ):
            column = number_column(name, values, len(self))
            check_column(name, column, lambda row: f"branch {self.name(row)}", rule)
            kept = column.astype(np.bool_) if rule is _FLAG else column
            kept.flags.writeable = False
            object.__setattr__(self, name, kept)

    def __len__(self) -> int:
        return len(self.from_bus)

    @property
    def rated_v_pu(self) -> Floats:
        """`rated_v_from_pu` and `rated_v_to_pu` side by side, with the shape (branches, 2)."""
        return np.column_stack([self.rated_v_from_pu, self.rated_v_to_pu])

    @property
    def max_loading(self) -> Floats:
        """`max_loading_from` and `max_loading_to` side by side, with the shape (branches, 2)."""
        return np.column_stack([self.max_loading_from, self.max_loading_to])

    @property
    def closed_in_data(self) -> Bools:
        """By branch, whether it is closed in the input data, before any was toggled."""
        return np.asarray(self.in_service ^ self.is_toggled)

    def pairs(self, which: Bools) -> tuple[tuple[Label, Label], ...]:
        """The (from_bus, to_bus) of each branch for which the boolean array `which` is true."""
        return tuple(compress(zip(self.from_bus, self.to_bus, strict=True), which))

    def name(self, row: int) -> str:
        """The name of the branch in this `row` of the table, as users write it: FROM-TO."""
        return f"{self.from_bus[row]}-{self.to_bus[row]}"


@dataclass(frozen=True)
class Source:
    """A bus whose voltage the upstream grid holds: a slack bus.

    Args:
        bus: The label of the bus.
        v_pu: The magnitude of the voltage, in pu. Default: 1.
        angle_deg: Its angle, in degrees. Default: 0.

    Example:
        >>> oidg.Source(1, v_pu=1.03)
        Source(bus=1, v_pu=1.03, angle_deg=0.0)
    """

    bus: Label
    v_pu: float = 1.0
    angle_deg: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "bus", as_label(self.bus))
        where = f"of the source at bus {self.bus}"
        object.__setattr__(self, "v_pu", as_number(f"v_pu {where}", self.v_pu, above=0))
        object.__setattr__(self, "angle_deg", as_number(f"angle_deg {where}", self.angle_deg))
