"""Read a profile column's role (load, output, time and so on) and its unit from its header."""

import re
from typing import NamedTuple

from oidg.io.tables.cells import parse_label
from oidg.model.dg import SERIES_NAME
from oidg.model.values import Label

KW_PER_UNIT = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6}
KWH_PER_UNIT = {f"{unit}h": kw for unit, kw in KW_PER_UNIT.items()}
#: Units that give a series its shape, but no active power.
_SHAPE_UNITS = ("A", "kA", "VA", "kVA", "MVA", "kVAh")
FACTOR_PER_UNIT = {"pu": 1.0, "%": 0.01}
SECONDS_PER_UNIT = {"h": 3600, "min": 60, "s": 1}
_MEASURED = (*KW_PER_UNIT, *KWH_PER_UNIT, *_SHAPE_UNITS)
_UNITS = {unit.lower(): unit for unit in (*_MEASURED, *FACTOR_PER_UNIT, *SECONDS_PER_UNIT)}
_UNITS |= {"p.u.": "pu", "-": "pu", "amps": "A", "amp": "A", "watts": "W", "percent": "%"}
_UNITS |= {"квт": "kW", "мвт": "MW", "hours": "h", "minutes": "min", "seconds": "s"}

#: Columns that together give a time.
CALENDAR = ("year", "month", "day", "hour", "minute")
#: For each role, a pattern for the whole name. "power" is the load, or in an output file, output.
_NAMES = {
    "load": "load|load (factor|multiplier|scale|level|profile)|demand",
    "output": "output|(pv|solar|wind|dg)( (output|power|generation|production))?|capacity factor",
    "generation": "(existing )?generation",
    "hours": "hours|hrs|duration|weights?|hours per year",
    "power": "p|power|active power|values?|wert|leistung|current|mult|multiplier|factor",
    "time": "t|time|date|date ?time|time ?stamp|datum|zeit|uhrzeit|fecha",
    "counter": "step|index|no|nr|n|id|row|period|interval|unnamed 0",
    "year": "year|jahr",
    "month": "month|monat",
    "day": "day|tag",
    "hour": "hour|hr|he|hour (of day|ending|beginning)|stunde|hora|heure",
    "minute": "minute",
}
_SOLAR = re.compile(r"\b(pv|solar|wind|photovolta\w+)\b")
_SUPPLY = re.compile(r"\b(gen|generat\w+|produ[ck]\w+|export\w*|yield|erzeug\w+|einspeis\w+)\b")
_REACTIVE = re.compile(r"\b(q|reactive|[km]?varh?|blind\w*)\b")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_LAST_WORD = re.compile(r"(?:^|(?<=[\s_,/]))([^\s_,/]+)$")
_NAMED_OUTPUT = re.compile(rf"output\s*@\s*({SERIES_NAME.pattern})", re.I)
_BUS = re.compile(r"(?:(?:bus|node)[\s_.#-]*)?([0-9]{1,18})|(?:bus|node)[\s_]+(\S.*)", re.I)


class Meaning(NamedTuple):
    """A column's role ("" if it is not understood) and its unit.

    `bus` tells apart the columns of a role that may have several. It is the bus of a load, or for
    the role "outputs" the name of the series.
    """

    role: str
    unit: str = ""
    bus: Label | None = None


def meaning_of(header: str) -> Meaning:
    """The role and the unit in a header such as "load", "bus 61 (kW)" or "Feeder 3 MW"."""
    name, unit = _without_unit(header[:200].strip())
    if unit is None:
        return Meaning("")
    if series := _NAMED_OUTPUT.fullmatch(name):
        return Meaning("outputs", unit, series[1].lower())
    words = " ".join(re.findall(r"[^\W_]+", name.lower()))
    if bus := _BUS.fullmatch(name):
        return Meaning("bus", unit, parse_label(bus[1] or bus[2]))
    role = next((role for role, names in _NAMES.items() if re.fullmatch(names, words)), "")
    if unit in SECONDS_PER_UNIT:
        return Meaning(role if role in ("hours", "time", *CALENDAR) else "", unit)
    if unit not in _MEASURED or role in ("load", "output", "generation"):
        return Meaning(role, unit)
    if _REACTIVE.search(words):
        return Meaning("", unit)
    if _SOLAR.search(words):
        return Meaning("output", unit)
    # Only the user knows whether a column of "supply" is new or existing generation.
    return Meaning("supply" if _SUPPLY.search(words) else "power", unit)


def is_unit(cell: str) -> bool:
    """Whether a cell holds a unit and nothing else, as in a second row of headers."""
    return cell.strip("()[] ").lower() in _UNITS


def _without_unit(header: str) -> tuple[str, str | None]:
    """Split a header into name and unit. The unit is None if brackets hold an unknown one."""
    brackets = list(_BRACKETS.finditer(header))
    for match in reversed(brackets):
        if unit := _UNITS.get(match[1].strip().lower()):
            return (header[: match.start()] + header[match.end() :]).strip(), unit
    last = _LAST_WORD.search(header)
    if last and (unit := _UNITS.get(last[1].lower())):
        name = header[: last.start()].rstrip(" _,/").removesuffix(" in")
        # A lone letter may be a name, as in "Feeder A" or "bus W".
        is_name = len(last[1]) == 1 and name.lower() in ("bus", "node", "feeder", "phase")
        if not is_name and (name or unit not in SECONDS_PER_UNIT):
            return name, unit
    first, _, rest = header.replace("_", " ").partition(" ")
    if len(first) > 1 and rest and _UNITS.get(first.lower()) in _MEASURED:
        return rest, _UNITS[first.lower()]
    return header, None if brackets else ""
