"""Recognise formats: the tables of solar calculators, and files that are not read."""

import re
from dataclasses import dataclass
from datetime import UTC, tzinfo

from oidg.io.profiles.table import ProfileTable
from oidg.io.tables.cells import parse_number
from oidg.model.errors import InputError

USE_PANDAS = "Save it as CSV, or give oidg.load_profile a pandas Series or DataFrame of it."
#: Each format that is not read, with a pattern for the start of its files.
_UNREAD = {
    "NEM12 or NEM13 meter data": rb'"?100"?,"?NEM1[23]|200,\w{10},\w+,\w*,\w+,.*\s+300,',
    "an EPW weather file": rb"LOCATION,.*\s+DESIGN CONDITIONS,",
    "XML or HTML, as Green Button's XML is": rb"<[?!a-zA-Z]",
    "MSCONS or another EDIFACT message": rb"UN[AB][:+]",
    "a Parquet, HDF5, NetCDF, NumPy or MATLAB file": rb"PAR1|\x89HDF|CDF[\1\2]|\x93NUMPY|MATLAB ",
    "JSON, but no SimBench net": rb'(?s)\[\s*\{|\{(?!.*"bus)',
}
_NUMBER = r"[^0-9-]*(-?[0-9]+(?:[.,][0-9]+)*)"
_RATED_KW = r'(?:DC System Size \(kW\)|Nominal power of the PV system.*\(kWp\)|\bcapacity"?:)'
_PVGIS_TIME = re.compile(r"[0-9]{8}:[0-9]{4}")


@dataclass(frozen=True)
class Calculator:
    """The column of output in a solar calculator's table, and the settings that bear on it."""

    name: str
    place: int
    unit: str
    zone: tzinfo | None
    rated_kw: float | None
    dc_to_ac: float | None
    longitude_deg: float | None


def refuse_unread(content: bytes) -> None:
    """Raise if a file is in a format that is known and not read."""
    content = content.removeprefix(b"\xef\xbb\xbf").lstrip()
    for name, start in _UNREAD.items():
        if re.match(start, content):
            raise InputError(f"This is {name}. That format is not read. {USE_PANDAS}")


def calculator_of(table: ProfileTable) -> Calculator | None:
    """Recognise a table of PVWatts, PVGIS or Renewables.ninja, or return None."""
    headers = [header.lower() for header in table.headers]
    is_pvgis = any(_PVGIS_TIME.fullmatch(column[0]) for column in table.columns)
    is_pvgis = is_pvgis or not {"g(i)", "gb(i)", "g(h)", "h_sun"}.isdisjoint(headers)
    if "ac system output (w)" in headers:
        name, place, unit = "PVWatts", headers.index("ac system output (w)"), "W"
    elif any(header.startswith("ac system output") for header in headers) and "day" not in headers:
        raise table.error(0, "These are PVWatts' monthly results. Download the hourly ones.")
    elif is_pvgis and "p" in headers:
        name, place, unit = "PVGIS", headers.index("p"), "W"
    elif is_pvgis and any(header.endswith(("(i)", "(h)")) for header in headers):
        raise table.error(
            0, "This PVGIS table has no column P. Download the hourly data with 'PV power' ticked."
        )
    elif "electricity" in headers and any(re.search(r'params"?:', line) for line in table.above):
        name, place, unit = "Renewables.ninja", headers.index("electricity"), "kW"
    else:
        return None
    settings = (_setting(table, name) for name in (_RATED_KW, "DC to AC Size Ratio", "Longitude"))
    return Calculator(name, place, unit, UTC if name == "PVGIS" else None, *settings)


def _setting(table: ProfileTable, name: str) -> float | None:
    for line in table.above:
        if match := re.search(name + _NUMBER, line[:2000], re.I):
            try:
                return parse_number(match[1], max(".,", key=match[1].rfind))
            except InputError:
                raise InputError(f"The number in {match[0]!r} is not valid. Correct it.") from None
    return None
