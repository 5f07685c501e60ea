"""GeoJSON: the form that RFC 7946 asks for, the place on Earth, and the results in it."""

import json
from dataclasses import replace

import numpy as np
import pytest

import oidg
from public_nets import public_net, pytestmark  # noqa: F401
from reference import rows_of

from .odd_results import HOSTILE_LABELS, hostile_feeder, two_sources


def read(path):
    """The document, and its buses by name and its branches by their ends."""
    document = json.loads(path.read_text(encoding="utf-8"), parse_constant=pytest.fail)
    buses, branches = {}, {}
    for feature in document["features"]:
        own = feature["properties"]
        if own["element"] == "bus":
            buses[own["bus"]] = feature
        else:
            branches[own["from_bus"], own["to_bus"]] = feature
    return document, buses, branches


def on_a_drawing(feeder, labels=None):
    """The feeder with these buses, or all, at (0, 5), (1000, 5), (2000, 5) and so on."""
    labels = labels or feeder.buses.label
    x, y = 1000 * np.arange(len(labels)), np.full(len(labels), 5)
    return replace(feeder, coordinates=oidg.Coordinates(bus=labels, x=x, y=y))


@pytest.fixture
def drawn(tmp_path):
    oidg.save_feeder(on_a_drawing(oidg.load_feeder("case33bw")), tmp_path / "drawn.feeder")
    return tmp_path / "drawn.feeder"


def test_oberrhein_follows_the_rfc_and_lies_in_the_upper_rhine_plain(tmp_path):
    net = public_net("Oberrhein")
    result = oidg.hosting_capacity(net, candidates=[39])
    document, buses, branches = read(oidg.write_geojson(result, tmp_path / "rhine.geojson"))
    assert (document["type"], document["is_lon_lat"]) == ("FeatureCollection", True)
    # Section 7.1 forbids the first four in a FeatureCollection, and section 4 has dropped "crs".
    assert not {"coordinates", "geometries", "geometry", "properties", "crs"} & set(document)
    for feature in document["features"]:
        assert (set(feature), feature["type"]) == ({"type", "geometry", "properties"}, "Feature")
    assert {name: bus["geometry"] for name, bus in buses.items()} == {
        str(bus): json.loads(point) for bus, point in net.bus.geo.items()
    }
    # Between Lahr (7.87° E, 48.34° N) and Offenburg (7.94° E, 48.47° N), longitude first.
    points = np.array([bus["geometry"]["coordinates"] for bus in buses.values()])
    assert (abs(points - (7.85, 48.4)) < 0.15).all()
    assert len(branches) == len(net.line) + len(net.trafo)
    for start, end in zip(net.line.from_bus, net.line.to_bus, strict=True):
        ends = [json.loads(net.bus.geo[bus])["coordinates"] for bus in (start, end)]
        line = branches[str(start), str(end)]["geometry"]
        assert line == {"type": "LineString", "coordinates": ends}


def test_hosting_has_each_capacity_and_says_that_x_and_y_are_not_degrees(drawn, tmp_path, run_oidg):
    path = tmp_path / "hosting.geojson"
    options = "--v-max", 1.05, "--s-max", 5, "--exclude", 33, "--geojson", path
    code, _, err = run_oidg("hosting", drawn, *options)
    document, buses, branches = read(path)
    assert (code, document["is_lon_lat"]) == (0, False)
    assert "not longitude and latitude" in err and document["description"] in err
    expected = {r["bus"]: r for r in rows_of("hosting.csv") if r["load_factor"] == "1"}
    for name, row in expected.items():
        own = buses[name]["properties"]
        if name == "33":
            assert (own["is_site"], own["p_mw"], own["limit"]) == (False, None, None)
            continue
        assert (own["is_site"], own["limit"]) == (True, row["limit"])
        assert own["p_mw"] == pytest.approx(float(row["hosting_mw"]), abs=1e-5)
        assert own[f"p_mw_{row['limit']}"] == pytest.approx(float(row["hosting_mw"]), abs=1e-5)
    assert buses["18"]["geometry"]["coordinates"] == [17000, 5]
    assert buses["18"]["properties"]["at_bus"] == "18"
    lesser_mw = float(expected["18"]["hosting_mw"])
    assert branches["17", "18"]["properties"]["p_mw"] == pytest.approx(lesser_mw, abs=1e-5)


@pytest.mark.parametrize("command", ["evaluate", "optimize --iterations 3", "reconfigure"])
def test_a_plan_has_its_voltages_and_losses(command, drawn, tmp_path, run_oidg):
    code, _, err = run_oidg(*command.split(), drawn, "--v-min", 0.9, "--geojson", tmp_path / "a")
    assert code == 0, err
    _, buses, branches = read(tmp_path / "a")
    loss_mw = sum(each["properties"]["p_loss_mw_before"] for each in branches.values())
    # Baran and Wu's feeder
    assert buses["18"]["properties"]["v_pu_before"] == pytest.approx(0.91309, abs=1e-5)
    assert loss_mw == pytest.approx(0.202677, abs=1e-6)


def test_names_stay_text(tmp_path):
    result = oidg.evaluate(on_a_drawing(hostile_feeder()))
    document, buses, _ = read(oidg.write_geojson(result, tmp_path / "names.geojson"))
    assert (document["name"], list(buses)) == (result.feeder.name, HOSTILE_LABELS)


def test_a_bus_without_coordinates_borrows_a_point_and_says_so(tmp_path):
    result = oidg.evaluate(on_a_drawing(two_sources(), ["A", "B"]))
    document, buses, branches = read(oidg.write_geojson(result, tmp_path / "some.geojson"))
    assert "Buses without coordinates (5 of 7)" in document["description"]
    assert [name for name, b in buses.items() if b["properties"]["has_coordinates"]] == ["A", "B"]
    assert buses["D"]["geometry"] == {"type": "Point", "coordinates": [1000, 5]}
    assert [f["geometry"] for f in (buses["F"], branches["B", "D"], branches["C", "F"])] == [
        None
    ] * 3


@pytest.mark.parametrize("command", ["hosting", "evaluate", "optimize", "reconfigure"])
def test_without_coordinates_it_is_refused_before_the_work(
    command, tmp_path, run_oidg, monkeypatch
):
    function = command.replace("hosting", "hosting_capacity")
    monkeypatch.setattr(oidg, function, lambda *_, **__: pytest.fail("The work began."))
    code, out, err = run_oidg(command, "case33bw", "--geojson", tmp_path / "none.geojson")
    assert (code, out, list(tmp_path.iterdir())) == (2, "", [])
    assert "BusCoords" in err


def test_the_library_refuses_what_has_no_map(tmp_path):
    with pytest.raises(oidg.InputError, match="case69 has none"):
        oidg.write_geojson(oidg.evaluate("case69"), tmp_path / "a")
    with pytest.raises(oidg.InputError, match="not for a Loadability"):
        oidg.write_geojson(oidg.loadability("case69"), tmp_path / "a")


def test_only_an_unchanged_file_of_oidg_is_replaced(drawn, tmp_path, run_oidg):
    path = tmp_path / "plan.geojson"
    assert [run_oidg("evaluate", drawn, "--geojson", path)[0] for _ in range(2)] == [0, 0]
    edited = path.read_text().replace("17000", "17001")
    path.write_text(edited)
    code, out, err = run_oidg("evaluate", drawn, "--geojson", path)
    assert (code, out, path.read_text()) == (2, "", edited)
    assert "changed" in err
    code, out, err = run_oidg(
        "evaluate", drawn, "--geojson", tmp_path / "a", "--report", tmp_path / "a"
    )
    assert (code, out) == (2, "") and "both" in err
