"""Turn a `FeederMap` into the plain data that map.js draws: points, lines, colours and texts."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize, to_hex
from matplotlib.ticker import Locator, LogLocator, MaxNLocator

from oidg.model.feeder import Feeder
from oidg.model.values import Floats
from oidg.report.map.content import FeederMap, Mark, View, branch_values
from oidg.report.map.points import bus_points
from oidg.report.numbers import decimals_for, fixed
from oidg.report.plots.layout import lay_out, loop_arcs
from oidg.report.plots.map_layout import map_points
from oidg.report.plots.scales import COLOUR_MAP
from oidg.report.text import plain

#: A shade is an index into the palette. The scale has this many, and two more follow them.
_SHADES = 64
_NO_LIMIT, _NO_VALUE = _SHADES, _SHADES + 1
#: The colours of those two. No limit is drawn hollow or dotted, so that it needs no hue of its own.
_NO_LIMIT_COLOUR, _NO_VALUE_COLOUR = "#56606e", "#b4b9c0"
#: A schematic is stretched towards this ratio of width to height, but by no more than this factor.
_WIDTH_TO_HEIGHT, _MOST_STRETCH = 1.8, 2.5
#: The decimals of a point, where a usual branch is 1 long.
_DECIMALS = 4
_MOST_TICKS, _MOST_VALUE_DECIMALS = 7, 5


def drawing(content: FeederMap) -> dict[str, Any]:
    """The data for map.js. Lists go by bus or by branch, and `rows` are indices into those."""
    feeder, buses = content.feeder, content.feeder.buses
    points, paths, remark = _geometry(feeder)
    colours = colormaps[COLOUR_MAP](np.linspace(0, 1, _SHADES))
    supplies = [
        Mark("existing", "Existing generation", feeder.has_generation),
        Mark("source", "Source", feeder.parent_index < 0),
    ]
    return {
        "names": [plain(label) for label in buses.label],
        "points": points.round(_DECIMALS).tolist(),
        "paths": [path.round(_DECIMALS).tolist() for path in paths],
        "closed": np.flatnonzero(feeder.branches.in_service).tolist(),
        "palette": [*map(to_hex, colours), _NO_LIMIT_COLOUR, _NO_VALUE_COLOUR],
        "scaleShades": _SHADES,
        "noLimitShade": _NO_LIMIT,
        "noValueShade": _NO_VALUE,
        "views": [_view(content, view) for view in content.views],
        "remarks": {row: list(map(plain, texts)) for row, texts in content.remarks.items()},
        "labels": dict(content.labels),
        "busMarks": _marks(*supplies, *content.bus_marks),
        "branchMarks": _marks(*content.branch_marks),
        "caption": f"{content.caption} A branch has the lesser value of its buses. {remark}",
    }


def _geometry(feeder: Feeder) -> tuple[Floats, list[Floats], str]:
    """Each bus's point, each branch's path, and a sentence on where they come from."""
    if (points := map_points(feeder)) is not None:
        remark = ""
        if borrowed := np.count_nonzero(~bus_points(feeder)[1]):
            remark = (
                f"Buses without coordinates ({borrowed:,}) are drawn on the bus that feeds them, "
                "with the lowest value on top."
            )
        return points, list(points[feeder.branch_ends]), remark
    layout = lay_out(feeder)
    points = np.column_stack(layout).astype(float)
    paths = list(points[feeder.branch_ends])
    for row in np.flatnonzero(feeder.branches.in_service).tolist():
        start, end = sorted(paths[row].tolist())
        paths[row] = np.array([start, (start[0], end[1]), end])
    closers = np.flatnonzero(feeder.closes_loop).tolist()
    for row, arc in zip(closers, loop_arcs(feeder, layout), strict=True):
        paths[row] = arc
    width, height = np.ptp(points, axis=0) + 1
    stretch = [1, np.clip(width / height / _WIDTH_TO_HEIGHT, 1 / _MOST_STRETCH, _MOST_STRETCH)]
    remark = "This is a schematic, because the feeder has too few coordinates or none."
    return points * stretch, [path * stretch for path in paths], remark


def _view(content: FeederMap, view: View) -> dict[str, Any]:
    def text(value: float) -> str:
        if not np.isfinite(value):
            return "" if np.isnan(value) else view.infinite
        decimals = view.decimals or min(decimals_for(value), _MOST_VALUE_DECIMALS)
        return f"{fixed(value, decimals)} {view.unit}"

    shades = _shades(view.values, view.scale)
    keys = {_NO_LIMIT: view.infinite.capitalize(), _NO_VALUE: content.no_value}
    return {
        "name": view.name,
        "unit": view.unit,
        "texts": [text(value) for value in view.values.tolist()],
        "noValue": content.no_value,
        # NaN is sorted last.
        "lowestFirst": np.argsort(view.values, kind="stable").tolist(),
        "busShades": shades,
        "branchShades": _shades(branch_values(content.feeder, view.values), view.scale),
        "ticks": _ticks(view.scale) if np.isfinite(view.values).any() else [],
        "keys": [(shade, name) for shade, name in keys.items() if shade in shades],
    }


def _shades(values: Floats, scale: Normalize) -> list[int]:
    shades, is_finite = np.where(np.isnan(values), _NO_VALUE, _NO_LIMIT), np.isfinite(values)
    if is_finite.any():
        shares = scale(np.clip(values[is_finite], scale.vmin, scale.vmax))
        shades[is_finite] = np.rint((_SHADES - 1) * shares)
    return list(shades.tolist())


def _ticks(scale: Normalize) -> list[tuple[float, str]]:
    """Round values on the scale, each as its share of the scale's length and its text."""
    least, most = scale.vmin, scale.vmax
    assert least is not None and most is not None
    locators: list[Locator] = [MaxNLocator(_MOST_TICKS - 1, steps=[1, 2, 5, 10])]
    if isinstance(scale, LogNorm):
        locators = [LogLocator(subs=(1, 3)), LogLocator()]
    for locator in locators:
        values = [value for value in locator.tick_values(least, most) if least <= value <= most]
        if len(values) <= _MOST_TICKS:
            break
    return [(float(scale(value)), f"{value:g}") for value in values]


def _marks(*marks: Mark) -> list[dict[str, Any]]:
    return [
        {"kind": mark.kind, "name": mark.name, "rows": np.flatnonzero(mark.which).tolist()}
        for mark in marks
        if mark.which.any()
    ]
