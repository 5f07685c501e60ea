"""Recognise the hourly tables of the solar calculators PVWatts and PVGIS, and their settings."""

import re
from dataclasses import dataclass

from oidg.io.profiles.table import ProfileTable
from oidg.io.tables.cells import parse_number
from oidg.model.errors import InputError

_NUMBER = r"[^0-9-]*(-?[0-9]+(?:[.,][0-9]+)*)"
_RATED_KW = r"(?:DC System Size \(kW\)|Nominal power of the PV system.*\(kWp\))"
_PVGIS_TIME = re.compile(r"[0-9]{8}:[0-9]{4}")


@dataclass(frozen=True)
class Solar:
    """The column of output in a calculator's table, and the settings that bear on it."""

    column: int
    unit: str
    is_utc: bool
    rated_kw: float | None
    dc_to_ac: float | None
    longitude_deg: float | None


def solar_table(table: ProfileTable) -> Solar | None:
    """Return the output column and settings of a PVWatts or PVGIS table, or else None."""
    headers = [header.lower() for header in table.headers]
    is_pvgis = any(_PVGIS_TIME.fullmatch(column[0]) for column in table.columns)
    is_pvgis = is_pvgis or not {"g(i)", "gb(i)", "g(h)", "h_sun"}.isdisjoint(headers)
    if "ac system output (w)" in headers:
        column, is_pvgis = headers.index("ac system output (w)"), False
    elif any(header.startswith("ac system output") for header in headers) and "day" not in headers:
        raise table.error(0, "These are PVWatts' monthly results. Download the hourly ones.")
    elif is_pvgis and "p" in headers:
        column = headers.index("p")
    elif is_pvgis and any(header.endswith(("(i)", "(h)")) for header in headers):
        raise table.error(
            0, "This PVGIS table has no column P. Download the hourly data with 'PV power' ticked."
        )
    else:
        return None
    settings = (_setting(table, name) for name in (_RATED_KW, "DC to AC Size Ratio", "Longitude"))
    return Solar(column, "W", is_pvgis, *settings)


def _setting(table: ProfileTable, name: str) -> float | None:
    for line in table.above:
        if match := re.search(name + _NUMBER, line[:200], re.I):
            try:
                return parse_number(match[1], max(".,", key=match[1].rfind))
            except InputError:
                raise InputError(f"The number in {match[0]!r} is not valid. Correct it.") from None
    return None
