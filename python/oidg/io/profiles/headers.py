"""Read a profile column's role (load, output, time and so on) and its unit from its header."""

import re
from typing import NamedTuple

from oidg.io.profiles.zones import ZONE
from oidg.io.tables.cells import parse_label
from oidg.model.dg import SERIES_NAME
from oidg.model.values import Label

KW_PER_UNIT = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6}
KWH_PER_UNIT = {f"{unit}h": kw for unit, kw in KW_PER_UNIT.items()}
#: Units that give a series its shape, but no active power.
_SHAPE_UNITS = ("A", "kA", "VA", "kVA", "MVA", "kVAh")
FACTOR_PER_UNIT = {"pu": 1.0, "%": 0.01}
SECONDS_PER_UNIT = {"h": 3600, "min": 60, "s": 1}
MEASURED = (*KW_PER_UNIT, *KWH_PER_UNIT, *_SHAPE_UNITS)
_UNITS = {unit.lower(): unit for unit in (*MEASURED, *FACTOR_PER_UNIT, *SECONDS_PER_UNIT)}
_UNITS |= {"p.u.": "pu", "-": "pu", "amps": "A", "amp": "A", "percent": "%"}
_UNITS |= {"квт": "kW", "мвт": "MW", "hours": "h", "minutes": "min", "seconds": "s"}

#: Columns that together give a time.
CALENDAR = ("year", "month", "day", "hour", "minute")
#: For each role, a pattern for the whole name. "power" and "factor" do not say of what.
_NAMES = {
    "load": "load|load (factor|multiplier|scale|level|profile)|demand",
    "output": "output|(pv|solar|wind|dg)( (output|power|generation|production))?|capacity factor",
    "generation": "(existing )?generation",
    "hours": "hours|hrs|weights?|hours per year",
    "duration": "duration",
    "power": "p|power|active power|values?|wert|leistung|current",
    "factor": "mult|multiplier|factor",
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
_OTHER_QUANTITY = re.compile(
    r"^[uv]$|\b(volt|temp(erat|\b)|price|freq|irradia|[gd][hn]i\b|speed"
    r"|pf\b|power factor|cos ?(phi|φ))"
)
_OTHER_UNIT = re.compile(r"k?v|[km]?varh?|°?[cf]|hz|.*(?:[$€£]|/(?:m\^?[2²]|s|[km]wh))", re.I)
#: A unit that ends a phrase, unlike those of "Peak: 4 MW", "Size (kW): 4" and "from MW data".
_STATED_UNIT = re.compile(
    r"(?<![0-9/])(?<![0-9] )\b(?:[kmg]wh?|wh|[km]vah?)\b(?!/|\W*[0-9]| (?!per|for|at)\w)", re.I
)
_IN_UTC = re.compile(rf"[(\[](?=UTC|GMT|[a-z]{{4,}}/)(?:{ZONE.pattern})[)\]]", re.I)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
#: Money for each unit of energy, as in "EUR/MWh". In "Energy/kWh" the slash only sets off the unit.
_PRICE_UNIT = re.compile(r"(?:(?<![A-Za-z])(?:[A-Z]{3}|(?i:ct|cents?)|[cp])|[$€£¢])/(?i:[km]wh)$")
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
    """The role and the unit in a header such as "load", "bus 61 (kW)" or "Feeder 3 MW".

    Besides those of `_NAMES`, the roles are "bus", "outputs", "supply" for generation that may be
    new or existing, and "other" for another quantity, such as a voltage.
    """
    name, unit = _without_unit(" ".join(_IN_UTC.sub("", header[:200]).split()))
    if unit in ("C", "F") and re.search("(?i)load|feeder|phase", name):
        return Meaning("")  # a label, and no temperature
    if _OTHER_UNIT.fullmatch(unit):
        return Meaning("other", unit)
    if series := _NAMED_OUTPUT.fullmatch(name):
        return Meaning("outputs", unit, series[1].lower())
    if bus := _BUS.fullmatch(name):
        return Meaning("bus", unit, parse_label(bus[1] or bus[2]))
    words = " ".join(re.findall(r"[^\W_]+", name.lower()))
    role = next((role for role, names in _NAMES.items() if re.fullmatch(names, words)), "")
    if unit in SECONDS_PER_UNIT:
        return Meaning(role if role in ("hours", "duration", "time", *CALENDAR) else "", unit)
    # The A of "Voltage A" is a phase. A unit of power is surer than a word: "Low voltage (kW)".
    if _REACTIVE.search(words) or (unit in ("", "A", "pu", "%") and _OTHER_QUANTITY.search(words)):
        return Meaning("other", unit)
    if unit not in MEASURED or role in ("load", "output", "generation"):
        return Meaning(role, unit)
    if _SOLAR.search(words):
        return Meaning("output", unit)
    return Meaning("supply" if _SUPPLY.search(words) else "power", unit)


def as_unit(text: str) -> str:
    """Return the unit that a text consists of, such as "kWh" for "[kilowatt-hours]", or else ""."""
    text = text.strip("()[] ")
    short = re.sub(r"watts?[ -]?(?:(h)ours?)?$", r"w\1", text.lower().rpartition(" in ")[2])
    short = short.replace("kilo", "k").replace("mega", "m").removesuffix("h/h")
    return _UNITS.get(short) or (text if _OTHER_UNIT.fullmatch(text) else "")


def unit_in_titles(titles: list[str]) -> str:
    """Return the one unit of power or energy that the titles state, as in "Units: kWh", or ""."""
    units = {as_unit(word) for line in titles for word in _STATED_UNIT.findall(line[:500])}
    return units.pop() if len(units) == 1 else ""


def _without_unit(header: str) -> tuple[str, str]:
    """Split a header into its name and its unit."""
    for match in reversed(list(_BRACKETS.finditer(header))):
        if unit := as_unit(match[1]):
            return (header[: match.start()] + header[match.end() :]).strip(), unit
    if price := _PRICE_UNIT.search(header):
        return header[: price.start()].rstrip(" _,"), price[0]
    last = _LAST_WORD.search(header)
    if last and (unit := _UNITS.get(last[1].lower(), "")):
        name = header[: last.start()].rstrip(" _,/").removesuffix(" in")
        # A lone letter may be a name, as in "Feeder A" or "bus W".
        is_name = len(last[1]) == 1 and name.lower() in ("bus", "node", "feeder", "phase")
        if not is_name and (name or unit not in SECONDS_PER_UNIT):
            return name, unit
    first, *others = header.replace("_", " ").split(" ")
    if len(first) > 1 and others and as_unit(first) in MEASURED:
        return " ".join(others), as_unit(first)
    # "Voltage kV" has a unit, and "Feeder 11 kV" is a name.
    other = re.search(r"(?<![0-9]) (\S{2,})$", " ".join([first, *others]))
    return header, other[1] if other and _OTHER_UNIT.fullmatch(other[1]) else ""
