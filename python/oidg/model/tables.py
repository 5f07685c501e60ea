"""The bus table, the branch table and the sources of a feeder, each valid on its own."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oidg.model.errors import FeederError
from oidg.model.values import Bools, Floats, Label, as_label, as_number


def label_column(name: str, values: Iterable[Any]) -> tuple[Label, ...]:
    """A column of bus labels."""
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise FeederError(f"{name} must be a list of bus labels, not {values!r}.")
    return tuple(map(as_label, values))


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


_Rule = tuple[str, Callable[[Floats], Bools]]
_FINITE: _Rule = ("a finite number", np.isfinite)
_NOT_NEGATIVE: _Rule = ("a finite number, 0 or more", lambda x: np.isfinite(x) & (x >= 0))
_POSITIVE: _Rule = ("a finite number above 0", lambda x: np.isfinite(x) & (x > 0))
_RATING: _Rule = ("above 0 (inf for no rating)", lambda x: x > 0)
_CEILING: _Rule = ("above 0 (inf for no limit)", lambda x: x > 0)
_FLAG: _Rule = ("true or false", lambda x: (x == 0) | (x == 1))


def check_column(
    name: str, column: Floats, row_name: Callable[[int], str], rule: _Rule = _FINITE
) -> Floats:
    """The column, if every row keeps the rule."""
    wanted, holds = rule
    bad = np.flatnonzero(~holds(column))
    if bad.size:
        row = int(bad[0])
        raise FeederError(f"{name} of {row_name(row)} is {column[row]:g}. It must be {wanted}.")
    return column


class Table:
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
class Buses(Table):
    """One row per bus. Loads grow with λ; generation and shunts do not.

    A shunt draws `g_shunt_mw` and supplies `b_shunt_mvar` at 1 pu. A `base_kv` of 0 is unknown.
    `v_min_pu` and `v_max_pu` are the feeder's own voltage limits; 0 and inf are none.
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
            ("v_max_pu", v_max_pu, _CEILING),
        ):
            column = number_column(name, values, len(labels))
            check_column(name, column, lambda row: f"bus {labels[row]}", rule)
            object.__setattr__(self, name, column)

    def __len__(self) -> int:
        return len(self.label)


@dataclass(frozen=True, init=False, eq=False)
class Branches(Table):
    """One row per branch, in MATPOWER's model and per unit of the feeder's `base_mva`.

    An ideal transformer (`tap`, `shift_deg`) sits at `from_bus`. A π section follows it, with
    half of `g_pu + j·b_pu` at each end. A branch that is not `in_service` is an open tie.

    A rating limits apparent power at an end whose `rated_v_…_pu` is 0. Otherwise it limits the
    current there, to that of `rating_mva` at this voltage. `max_loading_…` is the share of the
    rating that may be used at each end.

    An open branch that `is_live_from` or `is_live_to` is still connected at that end. What it draws
    is part of that bus's shunt, and counts as a loss of energy. `has_switch_…` tells at which ends
    it can be opened, where the data say so. A branch `is_toggled` if the data have it the other
    way, and it was opened or closed only to make the feeder radial.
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
        """By (branch, from or to)."""
        return np.column_stack([self.rated_v_from_pu, self.rated_v_to_pu])

    @property
    def max_loading(self) -> Floats:
        """By (branch, from or to)."""
        return np.column_stack([self.max_loading_from, self.max_loading_to])

    @property
    def closed_in_data(self) -> Bools:
        """`in_service`, before any branch was toggled."""
        return np.asarray(self.in_service ^ self.is_toggled)

    def pairs(self, which: Bools) -> tuple[tuple[Label, Label], ...]:
        """The two buses of each of some branches."""
        return tuple(compress(zip(self.from_bus, self.to_bus, strict=True), which))

    def name(self, row: int) -> str:
        """A branch as users write it: FROM-TO."""
        return f"{self.from_bus[row]}-{self.to_bus[row]}"


@dataclass(frozen=True)
class Source:
    """A bus whose voltage the upstream grid holds."""

    bus: Label
    v_pu: float = 1.0
    angle_deg: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "bus", as_label(self.bus))
        where = f"of the source at bus {self.bus}"
        object.__setattr__(self, "v_pu", as_number(f"v_pu {where}", self.v_pu, above=0))
        object.__setattr__(self, "angle_deg", as_number(f"angle_deg {where}", self.angle_deg))
