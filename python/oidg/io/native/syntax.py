"""The tables and columns of the `.feeder` format, and how it writes labels and text."""

import json
import math
import re

from oidg.io.messages import quoted
from oidg.model import controls
from oidg.model.circuit import Admittances, FurtherWindings, Nodes
from oidg.model.connections import Connections
from oidg.model.errors import FeederError
from oidg.model.records import Records
from oidg.model.values import Label

VERSION = 3
#: Finds the line that opens every file, after any comments.
SIGNATURE = re.compile(r"(?:[^\S\n]*+(?:#.*)?+\n)*+[^\S\n]*+oidg[ \t]+feeder\b(.*)", re.IGNORECASE)

_BUS_LIMITS = {"v_min_pu": 0.0, "v_max_pu": math.inf}
_BRANCH_LIMITS = {"rated_v_from_pu": 0.0, "rated_v_to_pu": 0.0}
_BRANCH_LIMITS |= {"max_loading_from": 1.0, "max_loading_to": 1.0}
_SWITCHING = dict.fromkeys(
    ("is_live_from", "is_live_to", "has_switch_from", "has_switch_to", "is_toggled"), 0.0
)
#: The format version that introduced each column. The other columns are from version 1.
SINCE_VERSION = dict.fromkeys(_BUS_LIMITS | _BRANCH_LIMITS | _SWITCHING, 2)

#: The columns that may be left out, and the values that they then have.
BUS_DEFAULTS = (
    dict.fromkeys(
        ("p_load_mw", "q_load_mvar", "p_gen_mw", "q_gen_mvar", "g_shunt_mw", "b_shunt_mvar"), 0.0
    )
    | _BUS_LIMITS
)
BRANCH_DEFAULTS = {"g_pu": 0.0, "b_pu": 0.0, "tap": 1.0, "shift_deg": 0.0, "rating_mva": math.inf}
BRANCH_DEFAULTS |= _BRANCH_LIMITS | _SWITCHING
SOURCE_DEFAULTS = {"v_pu": 1.0, "angle_deg": 0.0}

#: The tables of version 2 that hold load models and an unbalanced circuit.
RECORDS: dict[str, type[Records]] = {
    "legs": Connections,
    "nodes": Nodes,
    "admittances": Admittances,
    "regulators": controls.Regulators,
}
#: The tables of a circuit that version 3 brought. One that has no rows is left out.
OPTIONAL_RECORDS: dict[str, type[Records]] = {
    "regulator_modes": controls.RegulatorModes,
    "capacitors": controls.Capacitors,
    "capacitor_admittances": controls.CapacitorAdmittances,
    "sensed_voltages": controls.SensedVoltages,
    "sensed_currents": controls.SensedCurrents,
    "further_windings": FurtherWindings,
}
RECORDS |= OPTIONAL_RECORDS
#: The columns of [coordinates] after `bus`, by whether they are in degrees. Version 3 brought it.
COORDINATE_COLUMNS = {False: ("x", "y"), True: ("longitude", "latitude")}

_CELL = re.compile(r'"(?:[^"\\]|\\.)*+"|#.*|\S[^\s#]*')
_WHOLE_NUMBER = re.compile(r"([+-]?[0-9]{1,4000})(?:\.0*)?")
_PLAIN_LABEL = re.compile(r"[^\W\d][\w./-]*")


def split_cells(line: str) -> list[str]:
    """The cells of a row, without its comment. Quoted cells keep their quotes."""
    if '"' not in line:
        return line.partition("#")[0].split()
    return [cell for cell in _CELL.findall(line) if not cell.startswith("#")]


def parse_text(cell: str) -> str:
    """Return the text in a cell. A cell in quotes is read as a JSON string."""
    if not cell.startswith('"'):
        return cell
    try:
        return str(json.loads(cell))
    except ValueError:
        raise FeederError(f"{quoted(cell)} is not properly quoted text.") from None


def format_text(text: str) -> str:
    """The inverse of `parse_text`, for the value of a setting."""
    is_plain = text.isprintable() and text == text.strip() and not text.startswith('"')
    return text if is_plain and text else _quote(text)


def parse_label(cell: str) -> Label:
    """Return the bus label in a cell: a whole number, or text. In quotes, "7" is text."""
    number = _WHOLE_NUMBER.fullmatch(cell)
    return int(number[1]) if number else parse_text(cell)


def format_label(label: Label) -> str:
    """The inverse of `parse_label`."""
    return str(label) if isinstance(label, int) or _PLAIN_LABEL.fullmatch(label) else _quote(label)


def parse_number(cell: str) -> float:
    """Return the number in a cell."""
    try:
        return float(cell.replace("_", " "))  # Python alone reads 1_0 as ten
    except ValueError:
        raise FeederError(f"{quoted(cell)} is not a number such as 0.5 or 1e-3.") from None


def format_number(value: float) -> str:
    """The shortest text from which `parse_number` gets this very number."""
    return repr(value).removesuffix(".0")


def _quote(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable())
