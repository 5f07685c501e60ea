"""The buses and branches of a feeder, with their results, as GeoJSON (RFC 7946)."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from oidg.model.documents import jsonable
from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.values import Floats
from oidg.report.columns import Columns
from oidg.report.map.points import bus_points


def require_coordinates(feeder: Feeder) -> None:
    """Raise unless at least one bus of the feeder has coordinates."""
    if not bus_points(feeder)[1].any():
        raise InputError(
            f"GeoJSON needs the coordinates of the buses, and {feeder.name} has none. Give them "
            "with BusCoords in an OpenDSS script, as net.bus.geo in pandapower, or as the table "
            "[coordinates] of a .feeder file. The map of --report needs none."
        )


def coordinate_notes(feeder: Feeder) -> Iterator[str]:
    """What a user of the file must know about its points."""
    assert feeder.coordinates is not None
    if not feeder.coordinates.is_lon_lat:
        yield (
            "The coordinates are not longitude and latitude, as GeoJSON expects, but the feeder's "
            "own x and y. Assign their coordinate system to the layer in your GIS."
        )
    if missing := np.count_nonzero(~bus_points(feeder)[1]):
        yield (
            f"Buses without coordinates ({missing:,} of {len(feeder.buses):,}) lie on the nearest "
            "bus along the feeder that has some. Their has_coordinates is false."
        )


def unclosed_geojson(feeder: Feeder, buses: Columns, branches: Columns) -> str:
    """The text of a FeatureCollection, without its closing brace, which comes with the seal.

    `buses` and `branches` hold the properties, with a row for each row of the feeder's tables.
    """
    require_coordinates(feeder)
    assert feeder.coordinates is not None
    points, is_own = bus_points(feeder)
    buses = buses | {"has_coordinates": is_own.tolist()}
    features = [
        *_features("bus", [_point(point) for point in points], buses),
        *_features("branch", [_line(ends) for ends in points[feeder.branch_ends]], branches),
    ]
    head = {
        "type": "FeatureCollection",
        "name": feeder.name,
        "description": " ".join(coordinate_notes(feeder)),
        "is_lon_lat": feeder.coordinates.is_lon_lat,
    }
    lines = ",\n".join(json.dumps(feature, allow_nan=False) for feature in features)
    return f'{json.dumps(head).removesuffix("}")},\n"features": [\n{lines}\n]'


def _point(xy: Floats) -> dict[str, Any] | None:
    return None if np.isnan(xy).any() else {"type": "Point", "coordinates": xy.tolist()}


def _line(ends: Floats) -> dict[str, Any] | None:
    # A GIS rejects a line of no length as invalid.
    if np.isnan(ends).any() or (ends[0] == ends[1]).all():
        return None
    return {"type": "LineString", "coordinates": ends.tolist()}


def _features(
    element: str, geometries: list[dict[str, Any] | None], columns: Columns
) -> Iterator[dict[str, Any]]:
    for geometry, *cells in zip(geometries, *columns.values(), strict=True):
        properties = {name: _cell(name, cell) for name, cell in zip(columns, cells, strict=True)}
        yield {
            "type": "Feature",
            "geometry": geometry,
            "properties": {"element": element, **properties},
        }


def _cell(name: str, value: Any) -> Any:
    """A bus's name is text even if it is a number, since a field of a GIS has one type."""
    is_bus_name = name == "bus" or name.endswith("_bus")
    return str(value) if is_bus_name and value is not None else jsonable(value)
