"""How a unit's inverter responds to the voltage at its bus, and the text that names such a control.

The voltage is the mean of the magnitudes on the unit's phases, in pu. A curve is piecewise linear
between its points, and flat beyond the first and the last. rust/core/src/nodal/inverter.rs applies
these rules.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

from oidg.model.errors import InputError, suggestion
from oidg.model.options import Syntax
from oidg.model.values import as_flag, as_number

#: The points of a curve, each as (voltage in pu, value).
Curve: TypeAlias = tuple[tuple[float, float], ...]

#: The share of its rating that a unit which holds a voltage may supply or absorb as Q.
DEFAULT_Q_SHARE = 0.44
#: The standard curves by name. The default is that of IEEE 1547-2018, category B. The other is the
#: region "Australia A" of AS/NZS 4777.2, whose voltages are given in volts of 230.
_STANDARD_CURVES: dict[str, dict[str, Curve]] = {
    "volt-var": {
        "ieee": ((0.92, 0.44), (0.98, 0.0), (1.02, 0.0), (1.08, -0.44)),
        "australia-a": ((207 / 230, 0.44), (220 / 230, 0.0), (240 / 230, 0.0), (258 / 230, -0.6)),
    },
    "volt-watt": {
        "ieee": ((1.06, 1.0), (1.10, 0.0)),
        "australia-a": ((253 / 230, 1.0), (260 / 230, 0.2)),
    },
}
_DEFAULT_CURVE = "ieee"
#: The words of a control's text that each set one field to True.
_SWITCHES = {
    "of-spare-rating": "q_of_spare_rating",
    "p-priority": "has_p_priority",
    "without-output": "works_without_output",
}
#: Each part of a control's text starts with one of these.
CONTROL_WORDS = (*_STANDARD_CURVES, "voltage", *_SWITCHES)
_FORMS = "volt-var, volt-watt, volt-var,volt-watt or voltage:1.0"
#: A voltage above this is surely in volts or in per cent.
_HIGHEST_V_PU = 10.0


@dataclass(frozen=True, kw_only=True, repr=False)
class Control:
    """How a unit sets its P and Q from the voltage at its bus.

    Give `volt_var`, `volt_watt` or both, or else `v_set_pu`. Wherever a control is asked for, a
    text such as "volt-var" will do too; see `Control.parse`.

    Args:
        volt_var: The curve of Q as a share of the unit's rating, as points (voltage in pu, share).
            A positive share is supplied. It may also be the name of a standard curve: "ieee" or
            "australia-a". Default: none.
        volt_watt: The curve of the most P as a share of the unit's size, given in the same way.
            Default: none.
        v_set_pu: The voltage that the unit holds with its Q, in pu. Default: none.
        q_min_mvar, q_max_mvar: The least and the most Mvar with which it holds that voltage. Give
            both or neither; either may be infinite. Default: 0.44 of the rating, either way.
        q_of_spare_rating: Whether the volt-var curve gives shares of the Mvar that the rating
            leaves beside P, and not of the whole rating. Default: False.
        has_p_priority: Whether a volt-var curve's Q gives way if P and Q do not both fit into the
            rating. Default: False, so that P is curtailed.
        works_without_output: Whether the unit still supplies Q at the time steps when it has no P,
            as a solar unit may at night. Default: False.

    Example:
        >>> oidg.Control(volt_var=[(0.95, 0.3), (1.05, -0.3)])
        Control('volt-var:0.95=0.3/1.05=-0.3')
        >>> oidg.Control(v_set_pu=1.0, q_min_mvar=-0.5, q_max_mvar=0.5)
        Control('voltage:1.0:-0.5:0.5')
    """

    volt_var: Curve | None = None
    volt_watt: Curve | None = None
    v_set_pu: float | None = None
    q_min_mvar: float | None = None
    q_max_mvar: float | None = None
    q_of_spare_rating: bool = False
    has_p_priority: bool = False
    works_without_output: bool = False

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "volt_var": _as_curve("volt-var", self.volt_var, least=-1.0),
            "volt_watt": _as_curve("volt-watt", self.volt_watt, least=0.0),
            **{name: as_flag(name, getattr(self, name)) for name in _SWITCHES.values()},
        }
        has_curve = checked["volt_var"] or checked["volt_watt"]
        if self.v_set_pu is None and not has_curve:
            raise InputError(f"A control needs a curve or a voltage to hold, as in {_FORMS}.")
        if self.v_set_pu is not None:
            if has_curve:
                raise InputError("A unit either holds a voltage or follows curves. Choose one.")
            checked["v_set_pu"] = _as_voltage("The voltage that a unit holds", self.v_set_pu)
        if (self.q_min_mvar, self.q_max_mvar) != (None, None):
            checked["q_min_mvar"], checked["q_max_mvar"] = self._q_limits()
        for word, name in list(_SWITCHES.items())[:2]:
            if checked[name] and not checked["volt_var"]:
                raise InputError(f"{word} ({name} in Python) needs a volt-var curve. Leave it out.")
        vars(self).update(checked)

    def _q_limits(self) -> tuple[float, float]:
        if self.v_set_pu is None or self.q_min_mvar is None or self.q_max_mvar is None:
            raise InputError(
                "Limits on Q belong to a unit that holds a voltage, and both must be given, as in "
                "voltage:1.0:-0.5:0.5."
            )
        least, most = (
            limit if limit == unlimited else as_number("A limit on Q", limit)
            for limit, unlimited in ((self.q_min_mvar, -math.inf), (self.q_max_mvar, math.inf))
        )
        if least > most:
            raise InputError(
                f"The least Q ({least:g} Mvar) is above the most ({most:g} Mvar). Swap them."
            )
        return least, most

    @classmethod
    def parse(cls, text: str) -> Control:
        """The control that a `text` describes. Its parts are separated by commas.

        - `volt-var` and `volt-watt` stand for the curves of IEEE 1547-2018. Either may be followed
          by another curve, as in `volt-var:australia-a` or `volt-var:0.95=0.3/1.05=-0.3`.
        - `voltage:1.0` holds 1 pu, and `voltage:1.0:-0.5:0.5` does so within these Mvar.
        - `of-spare-rating`, `p-priority` and `without-output` set the last three arguments.
        """
        given: dict[str, Any] = {}
        for part in text.lower().replace("_", "-").split(","):
            own = _fields_of(*(word.strip() for word in part.partition(":")[::2]))
            if own.keys() & given.keys():
                raise InputError(f"The control {text!r} has {part.strip()} twice. Give it once.")
            given |= own
        return cls(**given)

    def __str__(self) -> str:
        """The text from which `parse` makes this control again."""
        return ",".join(self._parts())

    def __repr__(self) -> str:
        return f"Control({str(self)!r})"

    def _parts(self) -> Iterator[str]:
        for kind, curve in zip(_STANDARD_CURVES, (self.volt_var, self.volt_watt), strict=True):
            if curve is not None:
                names = [name for name, known in _STANDARD_CURVES[kind].items() if known == curve]
                typed = names[0] if names else "/".join(f"{v!r}={value!r}" for v, value in curve)
                yield kind if typed == _DEFAULT_CURVE else f"{kind}:{typed}"
        if self.v_set_pu is not None:
            limits = f":{self.q_min_mvar!r}:{self.q_max_mvar!r}" if self.has_mvar_limits else ""
            yield f"voltage:{self.v_set_pu!r}{limits}"
        yield from (word for word, name in _SWITCHES.items() if getattr(self, name))

    def to_dict(self) -> str:
        """The control as it stands in JSON, which is its text."""
        return str(self)

    @property
    def sets_q(self) -> bool:
        """Whether the control decides the unit's Q. Volt-watt alone does not."""
        return self.volt_var is not None or self.v_set_pu is not None

    @property
    def has_mvar_limits(self) -> bool:
        """Whether the limits on Q are given in Mvar, and so do not follow from a rating."""
        return self.q_min_mvar is not None

    @property
    def _most_q_share(self) -> float:
        return max(abs(q) for _, q in self.volt_var) if self.volt_var else DEFAULT_Q_SHARE

    @property
    def has_default_rating(self) -> bool:
        """Whether some rating lets full P and the control's full Q fit together."""
        return self._most_q_share < 1 and not self.q_of_spare_rating

    @property
    def rating_per_mw(self) -> float:
        """The default rating for each MW of size, into which full P and full Q fit together.

        It is inf if the control needs no rating. It raises if no rating would be enough.
        """
        if not self.sets_q or self.has_mvar_limits:
            return math.inf
        if not self.has_default_rating:
            cause = "uses what the rating leaves" if self.q_of_spare_rating else "reaches ±1"
            raise InputError(
                f"The control {self} has no default rating, because its curve {cause}. Give the "
                "unit its rating, as in --dg 18:2.5,rating=3 or DG(18, 2.5, rating_mva=3)."
            )
        return 1 / math.sqrt(1 - self._most_q_share**2)


def as_control(name: str, value: object) -> Control:
    """A `Control`, from one or from its text."""
    if isinstance(value, Control):
        return value
    if not isinstance(value, str):
        raise InputError(f"{name} must be an oidg.Control or a text: {_FORMS}. It is {value!r}.")
    return Control.parse(value)


def _fields_of(word: str, rest: str) -> dict[str, Any]:
    """The arguments of `Control` for one part of its text, which is `word`:`rest`."""
    if word in _SWITCHES and not rest:
        return {_SWITCHES[word]: True}
    if word in _STANDARD_CURVES:
        points = [tuple(_numbers(point, "=")) for point in rest.split("/")] if "=" in rest else []
        return {word.replace("-", "_"): points or rest or _DEFAULT_CURVE}
    if word != "voltage":
        hint = suggestion(word, CONTROL_WORDS)
        raise InputError(f"There is no control {word!r}.{hint} Choose from {_FORMS}.")
    numbers = _numbers(rest, ":") if rest else []
    if len(numbers) not in (1, 3):
        raise InputError(
            "Give the voltage to hold in pu, as in voltage:1.0. The least and the most Mvar may "
            "follow, as in voltage:1.0:-0.5:0.5."
        )
    return dict(zip(("v_set_pu", "q_min_mvar", "q_max_mvar"), numbers, strict=False))


def _numbers(text: str, separator: str) -> list[float]:
    try:
        return [float(number) for number in text.split(separator)]
    except ValueError:
        raise InputError(
            f"{text!r} in a control is not made of numbers. Write a curve as "
            "volt-var:0.95=0.3/1.05=-0.3, and a voltage as voltage:1.0."
        ) from None


def _as_voltage(name: str, value: object) -> float:
    v_pu = as_number(name, value, above=0)
    if v_pu > _HIGHEST_V_PU:
        raise InputError(f"{name} is in pu, such as 1.02, not {v_pu:g}. Divide it by the nominal.")
    return v_pu


def _as_curve(kind: str, given: Iterable[Any] | None, least: float) -> Curve | None:
    """The checked points of a curve, whose values lie between `least` and 1."""
    if given is None:
        return None
    if isinstance(given, str):
        if given not in _STANDARD_CURVES[kind]:
            raise InputError(
                f"There is no {kind} curve {given!r}. Choose {' or '.join(_STANDARD_CURVES[kind])}"
                f", or give its points as in {kind}:1.05=0.3/1.1=0."
            )
        return _STANDARD_CURVES[kind][given]
    try:
        pairs = [(v_pu, value) for v_pu, value in given]
    except (TypeError, ValueError):
        pairs = []
    if len(pairs) < 2:
        raise InputError(
            f"A {kind} curve needs two or more points, each as (voltage in pu, value). "
            f"It is {given!r}."
        )
    where = f"of a {kind} curve"
    curve = tuple(
        (_as_voltage(f"A voltage {where}", v_pu), as_number(f"A value {where}", value))
        for v_pu, value in pairs
    )
    for (v_pu, value), (next_v_pu, next_value) in pairwise(curve):
        if next_v_pu <= v_pu:
            raise InputError(
                f"The voltages {where} must rise, but {next_v_pu:g} pu follows {v_pu:g} pu. "
                "List its points from the lowest voltage to the highest."
            )
        if next_value > value:
            raise InputError(
                f"The values {where} must not rise with the voltage, but {next_value:g} follows "
                f"{value:g}. A positive value is supplied, and raises the voltage: check the signs."
            )
    if curve[0][1] > 1 or curve[-1][1] < least:
        whole = "the rating" if least else "the size"
        raise InputError(
            f"The values {where} are shares of {whole}, from {least:g} to 1. For 44 % give 0.44."
        )
    return curve


#: How an option that holds a control is typed and stored.
CONTROL = Syntax(str, to_plain=str)
