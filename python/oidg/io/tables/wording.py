"""Whether a header, a name or a sentence speaks of something electrical, and in what unit."""

import re
import unicodedata

#: Longer texts are prose, and name nothing.
LONGEST_NAME = 80
LENGTH = "km|miles?|mi|meters?|metres?|m|kft|1000ft|feet|ft"

_SPELT_OUT = str.maketrans(
    {"ω": "ohm", "μ": "u", "/": "per", "%": "percent", "φ": "phi", "½": "half"}
)
_CYRILLIC = {"квт": "kw", "мвт": "mw", "квар": "kvar", "мвар": "mvar", "ква": "kva", "мва": "mva"}
_CYRILLIC |= {"кв": "kv", "ом": "ohm", "омperкм": "ohmperkm", "км": "km"}  # noqa: RUF001
_PLAIN_UNIT = f"[km](?:wp?|vars?|va)|kv|m?ohms?(?:per(?:{LENGTH}))?"
_UNIT = re.compile(
    f"{_PLAIN_UNIT}|(?:kilo|mega)?(?:watts?|vars?)|volts?|amps?|amperes?|ka|pu|perunit|km"
    f"|(?:(?:micro|m)?siemens|[nu]f|mh)(?:per(?:{LENGTH}))?"
)
#: These are units only in brackets, or after a number.
_SHORT_UNIT = re.compile(f"[wva]|va|percent|{LENGTH}|m?s(?:per(?:{LENGTH}))")
_NOT_ELECTRICAL_UNIT = re.compile(f"|percent|{LENGTH}")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W\d_]+")

_DEVICE = re.compile(
    r"s?gens?|gener\w+|gera\w+|erzeug\w+|dgs?|ders?|pvs?|solar|wind|chp|capacitors?|[ck]ondens\w+"
    r"|shunts?|reactors?|transformers?|trafos?|xfmr|taps?|regulators?|batter\w+|storage|bess|evs?"
    r"|motors?|inject\w+|compens\w+|statcom|svc|[pq](?:g|dg|pv|gen|inj)|qc|qcap|qsh"
)
_VOLTAGE = re.compile(r"[vu]m?|vmag|vpu|volt\w*|tens[ai]\w+|\w*spannung")
_QUANTITY = re.compile(
    r"(?:imped|resist|react|suscept|conduct|admitt|capacit|induct)ances?|loads?|demands?|power"
    r"|voltages?|scal(?:e|ing)|multiplier|growth|pf|zip|[pq](?:d|l|load)|[vu](?:slack|source|s)"
    r"|[rxz](?:s|source|th|grid)"
)
#: Results, costs, limits and data for other studies.
_NO_INPUT = re.compile(
    r"[pq]?loss\w*|perd\w+|pertes?|verlust\w*|flows?|drop|results?|solution|solved|compar\w+"
    r"|cumulative|downstream|difference|error|mismatch|tol|tolerance|\w*costs?|price|tariff|usd|eur"
    r"|coord\w*|xy|geo\w*|zero|emergency|vmin|vmax|[zi]b|[zi]base|index|profiles?|curves?"
)
#: Without a unit, "load type" or "candidate PV" only describes a row.
_LABEL = re.compile(
    r"id|no|nr|n|num|number|count|name|type|class|category|code|candidates?|priority|zone|area"
    r"|year|max|min|maximum|minimum|limit"
)
_HARMLESS_PHRASE = re.compile(
    r"[rxbc]0|rate[bc]|base(?:impedance|current)|(?:min|max|lowest|highest)(?:imum)?(?:bus)?v"
    r"|(?:line|branch)?(?:i|current)(?:ka|a|amps?|pu)?$|v(?:oltage)?(?:min|max|limit|ang)"
)


def squashed(text: str) -> str:
    """Return the text in lower case, without accents, spaces and punctuation."""
    plain = unicodedata.normalize("NFKD", text).lower().replace("\u2044", "/")
    plain = re.sub(r"(?<![a-z])[uμ]s(?![a-z])", "microsiemens", plain)  # B (µS) is no bus
    return re.sub(r"[\W_]+", "", plain.translate(_SPELT_OUT))


def words(text: str) -> list[str]:
    """The words of a name in lower case, be it written load_scale, LoadScale or "load scale"."""
    plain = unicodedata.normalize("NFKD", text[: 3 * LONGEST_NAME])
    return [word.lower() for word in _WORD.findall(re.sub("[\u0300-\u036f]", "", plain))]


def as_unit(text: str) -> str:
    """Return the text as a squashed unit if the whole of it is one, and otherwise ""."""
    name = squashed(text[:LONGEST_NAME])
    name = _CYRILLIC.get(name, name)
    return (
        name.replace("perunit", "pu")
        if _UNIT.fullmatch(name) or _SHORT_UNIT.fullmatch(name)
        else ""
    )


def unit_in(text: str) -> str:
    """The unit that a name carries: in brackets, as a word, or at its end as in dgKW. Else ""."""
    text = text[: 3 * LONGEST_NAME]
    for bracketed in reversed(re.findall(r"[(\[]([^()\[\]]*)[)\]]", text)):
        if unit := as_unit(re.sub(r"^(m?)S\b", r"\1siemens", bracketed)):
            return unit
    pieces = re.split(r"[\s_,;:()\[\]-]+", re.sub(r"(?i)[\s_]+per[\s_]+", "/", text))
    for word in reversed([part for piece in pieces for part in (*piece.split("."), piece)]):
        if _UNIT.fullmatch(unit := as_unit(word)):
            return unit
    if short := re.search(r"\w_(w|W|va|VA)$", text):
        return short[1].lower()
    ending = re.search(f"(?:{_PLAIN_UNIT})(?:perphase)?$", squashed(text))
    return ending[0] if ending else ""


def is_electrical_unit(unit: str) -> bool:
    """Whether a unit is neither a length, nor a share, nor missing."""
    return not _NOT_ELECTRICAL_UNIT.fullmatch(unit)


def names_device(text: str) -> bool:
    """Whether a text mentions a generator, a capacitor, a transformer or the like."""
    return any(map(_DEVICE.fullmatch, words(text)))


def names_voltage(text: str) -> bool:
    """Whether a name is that of a voltage, in words or as a symbol such as V0 or Uin."""
    is_symbol = re.fullmatch(r"[VU]\w{0,4}|E[s0]?", text.rpartition(".")[2])
    is_limit = re.search("(?i)low|hi|up|lim|min|max|^v[lu]b?$", text)
    return bool(is_symbol and not is_limit) or any(map(_VOLTAGE.fullmatch, words(text)))


def names_capacitor(text: str) -> bool:
    """Whether a name is a capacitor's. In a header, "cap" may as well be a capacity."""
    named = words(text)
    is_short = not {"cap", "caps"}.isdisjoint(named) and not any(map(_LABEL.fullmatch, named))
    return is_short or any(word.startswith("capacitor") for word in named)


def is_rating(text: str, unit: str) -> bool:
    """Whether a name rates a line or a transformer. That may set a limit, but changes no flow."""
    rest, transformers = re.subn("(?i)transformer|trafo|xfmr", "", text)
    is_rated = (
        transformers or unit == "ka" or re.search(r"(?i)rat(?:ed|ing)|capacity|nom|^sn", text)
    )
    is_load = re.search("(?i)load|demand", text)
    return (
        bool(is_rated) and unit in ("kva", "mva", "a", "ka") and not (is_load or names_device(rest))
    )


def holds_no_input(name: str) -> bool:
    """Whether a sheet or a file is one of results or the like. "Load flow data" is not."""
    return is_no_input(re.sub("(?i)flow", "", name))


def is_no_input(text: str) -> bool:
    """Whether a name denotes a result, a cost or something else that no power flow needs."""
    name = squashed(text[: 3 * LONGEST_NAME])
    if re.search("noload|iron(?!m)|coreloss", name):  # these losses are drawn like a load
        return False
    is_money = re.search("[$€£]", text)
    return bool(
        is_money or _HARMLESS_PHRASE.match(name) or any(map(_NO_INPUT.fullmatch, words(text)))
    )


def could_matter(text: str, unit: str = "") -> bool:
    """Whether numbers under this name could change the power flow."""
    if is_no_input(text):
        return False
    if is_electrical_unit(unit or unit_in(text)):
        return True
    named = words(text)
    if any(map(_LABEL.fullmatch, named)) or re.search("(?i)(?:bus(?:es)?|nodes?)$", text):
        return False
    has_symbol = text == "V" or (len(text) > 1 and named[:1] in (["p"], ["q"]))
    return has_symbol or names_device(text) or any(map(_QUANTITY.fullmatch, named))
