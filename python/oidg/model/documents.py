"""Converts results to values that strict JSON can hold."""

import math
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from oidg._core import __version__
from oidg.model.feeder import Feeder

#: The version of every JSON document. Keys may be added without raising it.
SCHEMA_VERSION = 1


def document_header(feeder: Feeder) -> dict[str, Any]:
    """The keys that every result document starts with."""
    return {
        "schema_version": SCHEMA_VERSION,
        "version": __version__,
        "feeder": feeder.name,
        "notes": list(feeder.notes),
    }


def jsonable(value: Any) -> Any:
    """The value as plain dicts, lists and scalars. JSON lacks NaN and inf, so they become None."""
    if hasattr(value, "to_dict"):
        return jsonable(value.to_dict())
    if is_dataclass(value):
        return fields_of(value)
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def fields_of(record: Any) -> dict[str, Any]:
    """The fields of a dataclass as JSON values, without the bulky ones that its repr omits."""
    return {f.name: jsonable(getattr(record, f.name)) for f in fields(record) if f.repr}
