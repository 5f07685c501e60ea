"""A distributed generation unit. The same object stands for a new unit and for an existing one."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any

from oidg.model.errors import InputError
from oidg.model.inverter_control import CONTROL_WORDS, DEFAULT_Q_SHARE, Control, as_control
from oidg.model.options import Syntax
from oidg.model.values import Label, as_count, as_label, as_number

#: These characters would be ambiguous in BUS:MW:MVAR@SERIES, or in a list of units.
SERIES_NAME = re.compile(r"[^\s:@,]+")
#: The details that may follow a unit's text as `,WORD=VALUE`, with the field that each sets.
_DETAILS = {
    "rating": "rating_mva",
    "phases": "phases",
    "size": "size_mw",
    "between": "between",
    "name": "name",
}
#: The comma after which a unit's text has its control and its details.
_FIRST_DETAIL = re.compile(
    rf",\s*(?=(?:{'|'.join(CONTROL_WORDS)})\b|(?:{'|'.join(_DETAILS)})\s*=)", re.IGNORECASE
)
#: A series that is named after the control or the rating, and not before them.
_LATE_SERIES = re.compile(rf"@{SERIES_NAME.pattern}")
#: A rating may be this share below the size, since both are typed with few digits.
_ROUNDING = 1e-9


@dataclass(frozen=True, repr=False)
class DG:
    """A generating unit: where it is connected, how large it is, and how its power is set.

    Args:
        bus: The label of its bus. "65.2" stands for phase 2 of bus 65, unless the feeder has a bus
            of that very name.
        p_mw: Its active power at full output, in MW. Positive power is supplied to the feeder. A
            negative value, as of a charging battery, can be analysed, but counts as a violation
            in a plan.
        q_mvar: The reactive power that it supplies at full output, in Mvar. Default: 0. It must
            stay 0 if a control sets Q.
        follows: The series of a profile that scales its P and Q at each time step: "output",
            "constant" (full output at every step), or a name in the profile's `outputs`. Default:
            a new unit follows "output", and an existing unit the profile's `generation`. Without
            a profile, every unit runs at full output.
        control: How its inverter responds to the voltage: a `Control`, or a text such as
            "volt-var", "volt-watt", "volt-var,volt-watt" or "voltage:1.0". Default: none, so that
            its power is constant.
        rating_mva: The rating of its inverter, in MVA. Default: just enough for full P and the
            control's full Q together, which is 1.1136 times `p_mw` for the standard controls.
        phases: The numbers of the phases among which it shares its power equally, such as (2,).
            Default: all phases of its bus.
        between: In place of `phases`, the pairs of nodes across which it is connected, such as
            [(1, 2)] for one connection between two phases. Node 0 is ground. Default: none.
        size_mw: For a unit that now supplies less than it can, the MW of which its volt-watt curve
            gives shares. Default: `p_mw`.
        name: What its feeder's file calls it. Default: none.

    Example:
        >>> oidg.DG(61, p_mw=1.2, q_mvar=0.9).s_mva
        1.5
        >>> oidg.DG.parse("18:0.4@output")
        DG(bus='18', p_mw=0.4, q_mvar=0.0, follows='output')
        >>> round(oidg.DG(18, 2.5, control="volt-var").rated_mva, 3)
        2.784
    """

    bus: Label
    p_mw: float
    q_mvar: float = 0.0
    follows: str | None = field(default=None, kw_only=True)
    control: Control | None = field(default=None, kw_only=True)
    rating_mva: float | None = field(default=None, kw_only=True)
    phases: tuple[int, ...] | None = field(default=None, kw_only=True)
    between: tuple[tuple[int, int], ...] | None = field(default=None, kw_only=True)
    size_mw: float | None = field(default=None, kw_only=True)
    name: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "bus", as_label(self.bus))
        where = f"of the DG at bus {self.bus}"
        object.__setattr__(self, "p_mw", as_number(f"p_mw {where}", self.p_mw))
        object.__setattr__(self, "q_mvar", as_number(f"q_mvar {where}", self.q_mvar))
        if self.follows is not None:
            object.__setattr__(self, "follows", as_series_name(self.follows))
        if self.is_separate or self.rating_mva is not None or self.size_mw is not None:
            vars(self).update(self._checked_details(where))
            self._check_rating()

    def _checked_details(self, where: str) -> Iterator[tuple[str, Any]]:
        if self.control is not None:
            yield "control", as_control(f"The control {where}", self.control)
        for name in ("rating_mva", "size_mw"):
            if (value := getattr(self, name)) is not None:
                yield name, as_number(f"{name} {where}", value, least=0)
        if self.phases is not None:
            if self.between is not None:
                raise InputError(f"Give either the phases {where} or its pairs of nodes, not both.")
            yield "phases", _as_phases(f"The phases {where}", self.phases)
        if self.between is not None:
            yield "between", _as_node_pairs(f"The pairs of nodes {where}", self.between)

    def _check_rating(self) -> None:
        unit = f"The DG at bus {self.bus}"
        if self.control is not None and self.control.sets_q and self.q_mvar:
            raise InputError(
                f"{unit} has both a fixed Q and the control {self.control}, which sets Q. Leave "
                "out one of them."
            )
        if self.rating_mva is None:
            _ = self.rated_mva  # raises if the control has no default rating
        elif self.rating_mva < self.s_mva * (1 - _ROUNDING):
            raise InputError(
                f"{unit} has a rating of {self.rating_mva:g} MVA, which is below its size of "
                f"{self.s_mva:g} {'MVA' if self.q_mvar else 'MW'}. Raise the rating, or leave it "
                "out to get one that fits."
            )

    @classmethod
    def parse(cls, text: str) -> DG:
        """The unit that a `text` such as "61:1.8", "61:1.8:0.9" or "61:1.8@wind" describes.

        The form is BUS:MW[:MVAR][@SERIES]. If the bus's label holds a colon, MVAR must be given.
        A control and a rating may follow after commas, as in "18:2.5,volt-var,rating=3".
        """
        plain, *details = _FIRST_DETAIL.split(text, maxsplit=1)
        if details and "name=" not in details[0] and (late := _LATE_SERIES.search(details[0])):
            plain, details = plain + late[0], [details[0].replace(late[0], "", 1)]
        unit, at_sign, series = plain.rpartition("@")
        has_series = at_sign and ":" not in series  # otherwise the @ is part of the bus's label
        bus, *sizes = (unit if has_series else plain).rsplit(":", 2)
        try:
            p_mw, *q_mvar = map(float, sizes)
            given = _parsed_details(details[0]) if details else {}
        except ValueError:
            raise InputError(
                f"{text!r} is not a DG. Write BUS:MW or BUS:MW:MVAR, as in 61:1.8:0.9."
                + " A control and a rating may follow, as in 18:2.5,volt-var,rating=3."
                * ("," in text)
            ) from None
        if p_mw < 0:
            raise InputError(
                f"{text!r} has negative MW. Give a unit's output as a positive number."
            )
        follows = series.strip() if has_series else None
        return cls(bus.strip(), p_mw, *q_mvar, follows=follows, **given)

    def _given(self) -> dict[str, Any]:
        """The keyword-only fields that were given."""
        named = ((each.name, getattr(self, each.name)) for each in fields(self) if each.kw_only)
        return {name: value for name, value in named if value is not None}

    def __repr__(self) -> str:
        given = "".join(f", {name}={value!r}" for name, value in self._given().items())
        return f"DG(bus={self.bus!r}, p_mw={self.p_mw!r}, q_mvar={self.q_mvar!r}{given})"

    @property
    def s_mva(self) -> float:
        """The apparent power at full output, in MVA. It leaves out any Q that a control sets."""
        return math.hypot(self.p_mw, self.q_mvar)

    @property
    def pf(self) -> float:
        """The power factor, without sign. It is 1 for a unit of size zero."""
        return abs(self.p_mw) / self.s_mva if self.s_mva else 1.0

    @property
    def full_mw(self) -> float:
        """The MW of which a volt-watt curve gives shares: `size_mw`, or else `p_mw`."""
        return abs(self.p_mw) if self.size_mw is None else self.size_mw

    @property
    def rated_mva(self) -> float:
        """The rating in MVA: `rating_mva`, or else the default. It is inf if Q is unlimited."""
        control = self.control
        if self.rating_mva is not None:
            return self.rating_mva
        if control is None or not control.sets_q:
            return math.hypot(self.full_mw, self.q_mvar)
        if control.q_min_mvar is not None and control.q_max_mvar is not None:
            return math.hypot(self.full_mw, max(-control.q_min_mvar, control.q_max_mvar))
        return self.full_mw * control.rating_per_mw

    @property
    def is_idle(self) -> bool:
        """Whether it supplies nothing at any voltage, as a unit of size zero does."""
        return not (self.s_mva or (self.control and self.control.sets_q and self.rated_mva))

    @property
    def is_off(self) -> bool:
        """Whether it has a size but no output, and a control that stops with its output."""
        control = self.control
        return bool(control and not control.works_without_output and self.full_mw and not self.p_mw)

    @property
    def q_limits_mvar(self) -> tuple[float, float]:
        """The least and the most Mvar with which it holds a voltage: as given, or the default."""
        control = self.control
        if control is None or control.q_min_mvar is None or control.q_max_mvar is None:
            return -DEFAULT_Q_SHARE * self.rated_mva, DEFAULT_Q_SHARE * self.rated_mva
        return control.q_min_mvar, control.q_max_mvar

    @property
    def is_separate(self) -> bool:
        """Whether it has a control or phases of its own, and so is no part of its bus's total."""
        return self.control is not None or self.phases is not None or self.between is not None

    @property
    def site(self) -> str:
        """Its bus as text, followed by any phases of its own, as in "65.2"."""
        return site_name(self.bus, self.phases)

    def to_dict(self) -> dict[str, Any]:
        """The unit as it stands in JSON. It has only those keyword arguments that were given.

        A unit with a control always has its `rating_mva`.
        """
        plain = {"bus": self.bus, "p_mw": self.p_mw, "q_mvar": self.q_mvar, "pf": self.pf}
        if self.control is None:
            return plain | self._given()
        return plain | self._given() | {"control": str(self.control), "rating_mva": self.rated_mva}


def site_name(bus: Label, phases: Iterable[int] | None) -> str:
    """A bus with some of its phases, as in "65.2". Without `phases` it is the bus alone."""
    return ".".join(map(str, [bus, *(phases or ())]))


def with_control(dgs: Iterable[DG], control: Control | None) -> tuple[DG, ...]:
    """The units, with this control for each that has none of its own."""
    return tuple(dg if dg.control or not control else replace(dg, control=control) for dg in dgs)


def _as_phases(name: str, given: Any) -> tuple[int, ...]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    phases = [as_count(name, phase, least=1) for phase in (given if is_list else [given])]
    if not 1 <= len(set(phases)) == len(phases) <= 3:
        raise InputError(f"{name} must be one, two or three different numbers, not {given!r}.")
    return tuple(sorted(phases))


def _as_node_pairs(name: str, given: Any) -> tuple[tuple[int, int], ...]:
    try:
        pairs = [(start, end) for start, end in given]
    except (TypeError, ValueError):
        pairs = []
    if not 1 <= len(pairs) <= 3 or any(start == end for start, end in pairs):
        raise InputError(f"{name} must be one to three pairs of different nodes, not {given!r}.")
    return tuple((as_count(name, a, least=1), as_count(name, b, least=0)) for a, b in pairs)


def _parsed_details(text: str) -> dict[str, Any]:
    """The keyword arguments of a `DG`, from the part of its text after the first comma."""
    given: dict[str, Any] = {}
    of_control = []
    for part in text.split(","):
        word, _, value = (side.strip() for side in part.partition("="))
        match key := _DETAILS.get(word.lower()):
            case None:
                of_control.append(part)
            case "phases":
                given[key] = [int(phase) for phase in value.split(".")]
            case "between":
                given[key] = [list(map(int, pair.split("-"))) for pair in value.split("/")]
            case _:
                given[key] = value if key == "name" else float(value)
    return given | ({"control": ",".join(of_control)} if of_control else {})


def as_series_name(name: object) -> str:
    """The name of a series of output, in lower case."""
    if not (isinstance(name, str) and SERIES_NAME.fullmatch(name)):
        raise InputError(
            f"{name!r} cannot be the name of a series. Use one word, such as 'output' or 'wind'."
        )
    return name.lower()


def as_plan(dgs: Iterable[DG] | DG | None) -> tuple[DG, ...]:
    """The given units as a tuple. It raises if anything among them is not a `DG`."""
    if dgs is None:
        return ()
    plan = tuple(dgs) if isinstance(dgs, Iterable) else (dgs,)
    for dg in plan:
        if not isinstance(dg, DG):
            raise InputError(f"A plan is a list of oidg.DG(bus, p_mw, q_mvar), not of {dg!r}.")
    return plan


def typed_dg(dg: DG) -> str:
    """The text from which `DG.parse` makes this very unit again."""
    plain = f"{dg.bus}:{dg.p_mw!r}:{dg.q_mvar!r}" + ("" if dg.follows is None else f"@{dg.follows}")
    values = dg._given() | {
        "phases": ".".join(map(str, dg.phases or ())),
        "between": "/".join(f"{start}-{end}" for start, end in dg.between or ()),
    }
    details = [f"{word}={values[key]}" for word, key in _DETAILS.items() if key in dg._given()]
    return ",".join([plain, *([str(dg.control)] if dg.control else []), *details])


def _parsed_units(units: Iterable[object]) -> list[DG]:
    parsed = []
    for unit in units:
        if not isinstance(unit, str | DG):
            raise InputError(f'Write each unit as "BUS:MW:MVAR", such as "61:1.8:0.9": {unit!r}.')
        parsed.append(DG.parse(unit) if isinstance(unit, str) else unit)
    return parsed


#: How an option that lists units is typed and stored.
UNITS = Syntax(list[str], from_plain=_parsed_units, to_plain=lambda dgs: list(map(typed_dg, dgs)))
