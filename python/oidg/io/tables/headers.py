"""Read a column's role (what it holds, such as "from" or "r") and its unit from its header.

A header is reduced to lower-case letters and digits, and must then match a role's pattern in full.
A header with an extra word, such as "P loss" or "R (ohm/furlong)", therefore gets no role and is
never misread.
"""

import re
from dataclasses import dataclass
from functools import lru_cache

from oidg.io.tables.wording import LENGTH, LONGEST_NAME, squashed, unit_in

_NODE = "(?:bus(?:bar|es)?|nodes?|end|barra|nodo|noeud|knoten|terminal)"
_NUMBER = "(?:no|nr|num|number|id|idx|index|name|label|n)"
_LINE = (
    "(?:line|branch|section|segment|series|impedance|total|of|the|in|value|positive|sequence){0,4}"
)
_LOAD = (
    "(?:load|loads|demand|power|nominal|peak|total|at|of|the|in|on|receiving|recv|to|end|bus|node"
    "|base|consumption){0,5}"
)
_PER_UNIT = "pu|perunit"
#: A code page or a font without Ω leaves an O or a W in its place.
_OHMS = "(?:(?:m|milli)?ohms?|o|w)"
_OHM = f"(?P<unit>{_OHMS}?per(?:{LENGTH})|{_OHMS}|{_PER_UNIT}|percent)?"
_SIEMENS = f"(?P<unit>(?:u|micro|m)?(?:s|siemens|mho)(?:per(?:{LENGTH}))?|{_PER_UNIT})?"
_WATT = "(?:k|m|kilo|mega)?(?:w|watts?)"
_VAR = "(?:k|m|kilo|mega)?vars?"
_VA = "[km]?va"
_AMPERE = "k?(?:a|amps?|amperes?|ampers?)"
_P_UNIT = f"(?P<unit>{_WATT}|{_PER_UNIT})?"
#: A reactive power's unit is often mistyped as kW or kVA. Only its prefix matters.
_Q_UNIT = f"(?P<unit>{_VAR}|{_WATT}|{_VA}|{_PER_UNIT})?"
_GENERATION = "(?:g|gen|generation|generated|generator|dg|pv)"
_LIMIT = "(?:max|maximum|limit|lim|rated|rating|capacity|thermal|line|branch|nom)"
_VOLTAGE = "(?:bus)?(?:vm?|u|volt|voltage)"
_LOWEST, _HIGHEST = "(?:min|minimum|lower)", "(?:max|maximum|upper)"
_ZIP, _SHARE = "(?:zip|const(?:ant)?)", "(?:share|fraction|(?P<unit>percent))?"
_V_UNIT = f"(?:in)?(?P<unit>{_PER_UNIT}|percent|kv|v)?"

#: In order of precedence. A role may have several patterns.
_PATTERNS = (
    (
        "from",
        f"{_NODE}?(?:from|fr|frm|f|sending|send|se|start|source|src|origin|parent|upstream|de|desde"
        f"|von){_NODE}{{0,2}}{_NUMBER}?|{_NODE}[1a]|inbus|fb|fn|sb|ni|nl|n1|i|u",
    ),
    (
        "to",
        f"{_NODE}?(?:to|t|receiving|recieving|receive|recv|rec|re|target|dest|destination|dst|child"
        f"|downstream|para|hasta|nach){_NODE}{{0,2}}{_NUMBER}?|end{_NODE}?{_NUMBER}?|{_NODE}[2bj]"
        "|outbus|tb|tn|rb|nf|nj|nr|n2|j",
    ),
    ("bus", f"(?:load|at)?{_NODE}(?:{_NUMBER}|i)?|{_NUMBER}(?:of)?{_NODE}"),
    ("id", _NUMBER),
    ("r", f"{_LINE}(?:r|r1|rij|rl|brr|res|resist[ae]nc(?:e|ia)|widerstand){_LINE}{_OHM}"),
    ("x", f"{_LINE}(?:x|x1|xij|xl|brx|react|reac?tanc(?:e|ia)|reaktanz){_LINE}{_OHM}"),
    ("r", "percentr(?P<percent>)"),
    ("x", "percentx(?P<percent>)"),
    ("half_b", f"(?:bper2|1per2b|12b|halfb|bhalf){_SIEMENS}"),
    ("b_shunt", f"(?:bs|bsh|qc|qsh|qcap|qshunt|shuntq?|capacitors?(?:bank|size)?){_Q_UNIT}"),
    ("b_shunt", f"cap(?P<unit>{_VAR})"),  # without its unit, this may be a capacity
    ("g_shunt", f"(?:gs|gsh){_P_UNIT}"),
    ("b", f"{_LINE}(?:b|bc|b1|brb|susceptance|charging){_LINE}{_SIEMENS}"),
    ("length", f"{_LINE}(?:length|len|l|distance)(?:in)?(?P<unit>{LENGTH})?"),
    ("length", "(?P<unit>km)"),
    ("p_gen", f"(?:p{_GENERATION}|{_GENERATION}p){_P_UNIT}"),
    ("p_gen", f"{_GENERATION}(?P<unit>{_WATT})"),
    ("q_gen", f"(?:q{_GENERATION}|{_GENERATION}q){_Q_UNIT}"),
    ("q_gen", f"{_GENERATION}(?P<unit>{_VAR})"),
    ("p", f"{_LOAD}(?:(?:real|active){_LOAD}p?l?|p[dli0]?|pli){_LOAD}{_P_UNIT}{_LOAD}"),
    ("q", f"{_LOAD}(?:reactive{_LOAD}q?l?|q[dli0]?|qli){_LOAD}{_Q_UNIT}{_LOAD}"),
    ("p", f"{_LOAD}(?P<unit>{_WATT}){_LOAD}"),
    ("q", f"{_LOAD}(?P<unit>{_VAR}){_LOAD}"),
    ("s", f"{_LOAD}(?:s[dl]?|apparent)?{_LOAD}(?P<unit>[km]va){_LOAD}"),
    ("load", "(?:load|demand)[12]?"),
    ("pf", "(?:load)?(?:pf|powerfactor|cosphi)"),
    ("status", f"{_LINE}(?:br|switch|gen)?(?:status|state|inservice|(?:is)?closed|enabled)"),
    ("open", "(?:is|normally)?(?:open|tie)(?:line|switch)?"),
    ("rating", f"rate(?:a|a(?P<unit>{_VA}))"),
    (
        "current",
        f"(?:(?:i|current){_LIMIT}+|{_LIMIT}+(?:i|current)|ampacity)(?P<unit>{_AMPERE}|pu)?",
    ),
    ("current", f"(?:{_LIMIT}+|ratea?)(?P<unit>{_AMPERE})"),
    ("rating", f"(?:s?{_LIMIT}+s?|rate)(?P<unit>{_VA}|{_PER_UNIT})?"),
    ("kv", "(?:bus|base|nominal|rated|nom|[vu]n?|voltage|level|ll)*(?P<unit>kv)(?:base|ll)?"),
    ("kv", "(?:(?:base|nominal|rated)(?:v|voltage)|[vu](?:n|nom|base))(?P<unit>v|volts?)?"),
    ("v_min", f"(?:{_VOLTAGE}{_LOWEST}|{_LOWEST}{_VOLTAGE})(?:lim|limit)?{_V_UNIT}"),
    ("v_max", f"(?:{_VOLTAGE}{_HIGHEST}|{_HIGHEST}{_VOLTAGE})(?:lim|limit)?{_V_UNIT}"),
    (
        "max_loading",
        f"(?:{_HIGHEST}loading|loading(?:{_HIGHEST}|limit))(?P<unit>percent|pct|{_PER_UNIT})?",
    ),
    ("v", f"(?:vm|vg|v|vset|voltage)(?:mag|magnitude)?(?:{_PER_UNIT})?"),
    ("type", f"{_NODE}?(?:type|code)"),
    ("slack", "(?:is)?(?:slack|swing)(?:bus)?"),
    ("tap", "tap|ratio|tapratio|tapsetting"),
    *((f"zip_{part}", f"{_ZIP}{part}p?{_SHARE}") for part in "zi"),
    *((f"zip_{part}_q", f"{_ZIP}{part}q{_SHARE}") for part in "zi"),
    ("zip_p", f"{_ZIP}p{{1,2}}{_SHARE}"),
    *((f"exp_{side}", f"exp(?:onent)?{side}|{side}exp(?:onent)?") for side in "pq"),
    # What oidg does not model in tables. These columns must hold their neutral value.
    ("must_be_0", "ict|zct|ip|iq|yp|yq|c[nu]f(?:perkm)?|gusperkm"),
    ("must_be_1", "scaling|parallel"),
    ("shift", "(?:shift|angle)(?:deg|degrees?)?"),
)
_COMPILED = tuple((role, re.compile(pattern)) for role, pattern in _PATTERNS)
_BY_UNIT = {
    "p": f"{_WATT}p?",
    "q": _VAR,
    "s": "[km]va",
    "r": "m?ohm.*",
    "length": LENGTH,
    "current": _AMPERE,
}


@dataclass(frozen=True)
class ColumnHeading:
    """A column's role and unit, each "" if the header names none, and the header as written."""

    role: str = ""
    unit: str = ""
    text: str = ""
    #: For a header without a role, the one that its unit suggests.
    guess: str = ""
    #: Whether the user chose the role, or chose to skip the column.
    is_chosen: bool = False
    #: Whether the user also chose the unit.
    is_unit_chosen: bool = False


@lru_cache(maxsize=4096)
def read_heading(text: str) -> ColumnHeading:
    """Return the role and the unit that one header names."""
    # Neither a legend, "(1 = closed)", nor the column's number, "(4)", is part of the name.
    name = (
        squashed(re.sub(r"[(\[][^(\[]*=.*|\([0-9]+\)", "", text))
        if len(text) <= LONGEST_NAME
        else ""
    )
    if name == "ratea" and re.search(r"(?i)[(\[/,] ?a", text):  # amperes, and not MATPOWER's rateA
        return ColumnHeading("current", "a", text)
    for role, pattern in _COMPILED if name else ():
        if match := pattern.fullmatch(name):
            groups = match.groupdict()
            unit = "percent" if "percent" in groups else groups.get("unit") or ""
            unit = "mva" if name == "ratea" else unit.replace("perunit", "pu")  # MATPOWER's name
            return ColumnHeading(role, unit, text)
    unit = unit_in(text)
    guess = next((role for role, units in _BY_UNIT.items() if re.fullmatch(units, unit)), "")
    return ColumnHeading("", unit, text, guess)


def read_two_rows(upper: list[str], lower: list[str]) -> list[ColumnHeading]:
    """Read a header that spans two rows: names above units, or groups above names."""
    headings, group = [], ""
    for at in range(max(len(upper), len(lower))):
        above, below = (row[at] if at < len(row) else "" for row in (upper, lower))
        group = above or (group if below else "")  # a merged cell reaches over its neighbours
        texts = (f"{group} {below}", f"{below} {group}", below, above)
        readings = [read_heading(text.strip()) for text in texts]
        headings.append(next((reading for reading in readings if reading.role), readings[0]))
    return headings


def join_words(words: list[str], width: int) -> list[str]:
    """Rejoin the words of headers that were split at spaces, aiming at `width` columns."""
    joined: list[str] = []
    for at, word in enumerate(words):
        both = f"{joined[-1]} {word}" if joined else ""
        has_words_to_spare = len(joined) + len(words) - at > width
        continues = word.startswith(("(", "[")) or re.fullmatch(_NUMBER, squashed(word))
        role = read_heading(both).role
        keeps_role = role and read_heading(joined[-1]).role in (role, "", "load")
        if joined and has_words_to_spare and (continues or keeps_role):
            joined[-1] = both
        else:
            joined.append(word)
    return joined
