"""Write a `.feeder` file from which the same feeder is read, to the last bit."""

import os
from pathlib import Path

import numpy as np

from oidg.io.native import syntax
from oidg.io.native.units import unit_tables
from oidg.io.per_unit import branch_kv
from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.tables import Branches, Buses
from oidg.model.values import Floats, Label

#: Rounding ohms to this many digits removes the error of converting them to per unit and back.
_OHM_DIGITS = 13
#: A longer cell sticks out of its column, and does not widen every row.
_WIDEST_COLUMN = 24
_EXISTS = "{} exists. Choose another name, or replace it with overwrite=True (--overwrite)."


def save_feeder(feeder: Feeder, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Save a feeder in oidg's own text format, without loss. `load_feeder` reads it back.

    Args:
        feeder: The `Feeder` to save.
        path: The file to write, usually with the suffix .feeder. Its folder must exist.
        overwrite: Whether to replace a file that exists already. Default: False, which raises an
            `InputError` for such a file.

    Example:
        >>> oidg.save_feeder(oidg.load_feeder("case69"), "copy.feeder")
        >>> oidg.load_feeder("copy.feeder")
        <Feeder 'case69': 69 buses, 3.8021 MW of load>
    """
    if not isinstance(feeder, Feeder):
        raise InputError(f"save_feeder takes a Feeder from load_feeder, not {feeder!r}.")
    content = format_feeder(feeder).encode()
    try:
        with Path(path).open("wb" if overwrite else "xb") as file:
            file.write(content)
    except FileExistsError:
        raise InputError(_EXISTS.format(path)) from None
    except (OSError, TypeError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path} cannot be written: {reason}.") from None


def check_feeder_path(path: Path, *, overwrite: bool) -> None:
    """Raise now if `save_feeder` would clearly be unable to write to this path."""
    if os.path.lexists(path) and not overwrite:
        raise InputError(_EXISTS.format(path))
    if os.path.isdir(path) or not os.access(path.parent, os.W_OK):  # noqa: PTH112 (Path's raises)
        raise InputError(f"{path} cannot be written. Name a file in a folder that exists.")


def format_feeder(feeder: Feeder) -> str:
    """Return the text of the file. Columns that hold only their default are left out."""
    buses, branches = feeder.buses, feeder.branches
    settings = [("name", feeder.name)]
    settings += [("description", feeder.description)] if feeder.description else []
    settings += [("note", note) for note in feeder.notes]
    settings += [("warning", warning) for warning in feeder.warnings]
    settings += [("base_mva", syntax.format_number(feeder.base_mva))]
    settings += [("meshed", "true")] if feeder.meshed else []
    bus_columns = {"bus": list(map(syntax.format_label, buses.label))}
    if (buses.base_kv != buses.base_kv[0]).any():
        bus_columns["base_kv"] = _numbers(buses.base_kv)
    elif buses.base_kv[0]:
        settings.append(("base_kv", syntax.format_number(float(buses.base_kv[0]))))
    bus_columns |= _columns_in_use(buses, syntax.BUS_DEFAULTS)
    branch_columns = {
        "from_bus": list(map(syntax.format_label, branches.from_bus)),
        "to_bus": list(map(syntax.format_label, branches.to_bus)),
        **_impedances(feeder),
        **_columns_in_use(branches, syntax.BRANCH_DEFAULTS),
    }
    if not branches.in_service.all():
        branch_columns["status"] = np.where(branches.in_service, "closed", "open").tolist()
    source_columns = {
        "bus": [syntax.format_label(source.bus) for source in feeder.sources],
        "v_pu": [syntax.format_number(source.v_pu) for source in feeder.sources],
        "angle_deg": [syntax.format_number(source.angle_deg) for source in feeder.sources],
    }
    # Write the oldest format version that can hold this feeder, so that an older oidg can read it.
    version = max(syntax.SINCE_VERSION.get(name, 1) for name in bus_columns | branch_columns)
    records = {"legs": feeder.legs, **(vars(feeder.circuit) if feeder.circuit else {})}
    records = {
        title: table
        for title, table in records.items()
        if table is not None and (len(table) or title not in syntax.OPTIONAL_RECORDS)
    }
    points, of_units = feeder.coordinates, unit_tables(feeder)
    has_later_tables = of_units or points or records.keys() & syntax.OPTIONAL_RECORDS
    if has_later_tables or feeder.meshed or feeder.warnings:
        version = 3
    elif records:
        version = 2
    lines = [f"oidg feeder {version}", ""]
    lines += [f"{key} = {syntax.format_text(value)}" for key, value in settings]
    lines += _table("sources", source_columns) + _table("buses", bus_columns)
    lines += _table("branches", branch_columns)
    for title, table in records.items():
        lines += _table(title, {name: _cells(column) for name, column in table.columns().items()})
    for title, columns in of_units.items():
        lines += _table(title, columns)
    if points:
        x, y = syntax.COORDINATE_COLUMNS[points.is_lon_lat]
        columns = {"bus": _cells(points.bus), x: _cells(points.x), y: _cells(points.y)}
        lines += _table("coordinates", columns)
    return "\n".join([*lines, ""])


def _cells(column: tuple[Label, ...] | Floats) -> list[str]:
    return list(map(syntax.format_label, column)) if isinstance(column, tuple) else _numbers(column)


@np.errstate(all="ignore")
def _impedances(feeder: Feeder) -> dict[str, list[str]]:
    """Return R and X in ohms, which are easier to edit, or in pu if ohms would lose a bit."""
    base = branch_kv(feeder.buses, feeder.branches.to_bus) ** 2 / feeder.base_mva
    per_unit = np.array([feeder.branches.r_pu, feeder.branches.x_pu])
    ohms = np.array([[float(f"{z:.{_OHM_DIGITS}g}") for z in part] for part in per_unit * base])
    if np.array_equal(ohms / base, per_unit):
        return {"r_ohm": _numbers(ohms[0]), "x_ohm": _numbers(ohms[1])}
    return {"r_pu": _numbers(per_unit[0]), "x_pu": _numbers(per_unit[1])}


def _columns_in_use(table: Buses | Branches, defaults: dict[str, float]) -> dict[str, list[str]]:
    columns = table.columns()
    return {
        name: _numbers(columns[name])
        for name, default in defaults.items()
        if (columns[name] != default).any()
    }


def _table(title: str, columns: dict[str, list[str]]) -> list[str]:
    padded = []
    for name, cells in columns.items():
        width = min(max(map(len, [name, *cells])), _WIDEST_COLUMN)
        padded.append([cell.ljust(width) for cell in [name, *cells]])
    return ["", f"[{title}]", *("  ".join(row).rstrip() for row in zip(*padded, strict=True))]


def _numbers(column: Floats) -> list[str]:
    return list(map(syntax.format_number, column.astype(np.float64).tolist()))
