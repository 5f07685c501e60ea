"""The coordinates of a net's buses. They change no result, so damaged ones are passed over."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from oidg.io.pandapower.elements import Net
from oidg.model.coordinates import Coordinates


def coordinates_of(net: Net) -> Coordinates | None:
    """Return the points in `net.bus.geo`, or in `net.bus_geodata` as before pandapower 3."""
    points = dict(_points(net))
    return Coordinates.of_points((bus, x, y) for bus, (x, y) in points.items())


def _points(net: Net) -> Iterator[tuple[int, tuple[float, float]]]:
    frames = (net.frames.get(name) for name in ("bus_geodata", "bus"))
    for frame in (f for f in frames if f and {"geo", "x"} & set(f.columns)):
        for bus, row in zip(frame.index, frame.data, strict=True):
            cells = dict(zip(frame.columns, row, strict=True))
            with suppress(ArithmeticError, LookupError, RecursionError, TypeError, ValueError):
                x, y, *_ = _geojson(cells["geo"]) if "geo" in cells else (cells["x"], cells["y"])
                if type(bus) is int:
                    yield bus, (float(x), float(y))


def _geojson(cell: Any) -> Any:
    return (json.loads(cell) if isinstance(cell, str) else cell)["coordinates"]
