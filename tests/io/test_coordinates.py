"""Bus coordinates: read from OpenDSS and pandapower, saved, and drawn."""

import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import oidg
from oidg.report.plots import plot_one_line
from opendss_engine import feeder_of
from opendss_networks import line, load, script

from .fuzzing import SEEDS

TEXT = script(line("grid", "mill"), line("mill", "farm"), line("mill", 7 * "x"), load("farm", 500))


def test_coordinates_come_from_a_script_and_survive_in_a_feeder_file(tmp_path):
    (tmp_path / "XY.csv").write_text("GRID, 60.0, 10.0\nmill 60.0 10.02\nfarm,60.01,10.02\nno,1,1")
    feeder = feeder_of(f"{TEXT}\nLatLongCoords xy.csv", tmp_path)
    oidg.save_feeder(feeder, tmp_path / "saved.feeder")
    for each in (feeder, oidg.load_feeder(tmp_path / "saved.feeder", v_source_pu=1.0)):
        points = each.coordinates
        assert (points.bus, points.is_lon_lat) == (("grid", "mill", "farm"), True)
        assert (points.x.tolist(), points.y.tolist()) == ([10, 10.02, 10.02], [60, 60, 60.01])
    # At 60° north a degree of longitude is half as long, and the last bus is drawn on its parent.
    ax = plot_one_line(oidg.evaluate(feeder), ax=Figure().subplots())
    drawn = sorted(map(tuple, ax.collections[0].get_offsets().tolist()))
    assert np.array(drawn) == pytest.approx(np.array([(0, 0), (1, 0), (1, 0), (1, 1)]), abs=1e-3)
    assert ax.get_aspect() == 1


def test_a_missing_file_of_coordinates_is_a_note(tmp_path):
    feeder = feeder_of(f"{TEXT}\nBusCoords absent.csv", tmp_path)
    assert feeder.coordinates is None
    assert "line 8: The file absent.csv" in " ".join(feeder.notes)


@pytest.mark.parametrize(
    ("points", "count", "is_lon_lat"),
    [
        ([(-97.61, 30.42), (-97.63, 30.44), (0, 0)], 2, True),
        ([(636391.0, 3373903.0), (636334.9, 3373890.5), (0, 0)], 2, False),
        ([(0, 0), (0.5, 1.5), (1, 2)], 3, False),
        ([(10, 10), (11, 10), (12, 11)], 3, False),
        ([(10.5, 10), (40, 10), (float("nan"), 1)], 2, False),
    ],
)
def test_longitude_and_latitude_are_told_from_other_coordinates(points, count, is_lon_lat):
    found = oidg.Coordinates.of_points((bus, *point) for bus, point in enumerate(points))
    assert (len(found.bus), found.is_lon_lat) == (count, is_lon_lat)


@pytest.mark.parametrize("version", [2, 3])
def test_coordinates_come_from_a_pandapower_net(version, write):
    net = json.loads(SEEDS["pandapower"][1])["_object"]
    if version == 2:
        table = {"columns": ["x", "y"], "index": [1, 3], "data": [[7.9, 48.4], [7.8, 48.5]]}
        net["bus_geodata"] = {"_class": "DataFrame", "_object": json.dumps(table)}
    else:
        table = json.loads(net["bus"]["_object"])
        table["columns"].append("geo")
        for row, point in zip(table["data"], [None, [7.9, 48.4], [], [7.8, 48.5]], strict=True):
            row.append(point and json.dumps({"type": "Point", "coordinates": point}))
        net["bus"]["_object"] = json.dumps(table)
    points = oidg.load_feeder(write(json.dumps({"_object": net}), "net.json")).coordinates
    assert (points.bus, points.x.tolist(), points.is_lon_lat) == ((1, 3), [7.9, 7.8], True)


def test_a_map_shows_loops_and_switching():
    radial = oidg.load_feeder("case33bw")
    x, y = np.random.default_rng(0).uniform(0, 900, (2, 33))
    radial = replace(radial, coordinates=oidg.Coordinates(bus=radial.buses.label, x=x, y=y))
    meshed = radial.switched(np.ones(len(radial.branches), dtype=bool), meshed=True)
    for result, name in (
        (oidg.evaluate(meshed), "Branch that"),
        (oidg.reconfigure(radial), "Close"),
    ):
        ax = plot_one_line(result, ax=Figure().subplots())
        (path,) = (each.get_xydata() for each in ax.lines if each.get_label().startswith(name))
        buses = set(map(tuple, ax.collections[0].get_offsets().tolist()))
        assert set(map(tuple, path[~np.isnan(path[:, 0])].tolist())) <= buses
