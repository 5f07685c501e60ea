"""Existing units with controls: in a .feeder file, under the reading options, and in `inspect`."""

import json
import math
from dataclasses import replace
from pathlib import Path

import pytest

import oidg
from oidg import DG, Control

#: Versions 1 and 2 are kept in tests/released, as their releases wrote them.
VERSION_3 = Path(__file__).parent / "versions" / "3.feeder"
VILLAGE = Path(__file__).parents[1] / "released" / "0.3.0" / "saved_village.feeder"
OWN_CURVE = Control(volt_var=[(0.95, 0.3), (1.05, -0.3)], volt_watt="ieee")
ODD_CURVE = Control(
    volt_var=[(0.9 + 1e-16, 1 / 3), (1.1, -1e-7)],
    volt_watt=[(1 / 0.95, 1.0), (1.1, 0.1 + 0.2)],
    q_of_spare_rating=True,
    has_p_priority=True,
    works_without_output=True,
)
UNLIMITED = Control(v_set_pu=1 / 0.99, q_min_mvar=-math.inf, q_max_mvar=math.inf)


def saved_again(feeder, tmp_path):
    oidg.save_feeder(feeder, path := tmp_path / "saved.feeder", overwrite=True)
    return oidg.load_feeder(path), path.read_text()


def test_version_3_opens_whole_and_is_written_alike(tmp_path):
    feeder = oidg.load_feeder(VERSION_3)
    holding = Control(
        v_set_pu=1.01, q_min_mvar=-0.5, q_max_mvar=math.inf, works_without_output=True
    )
    sizes = {"rating_mva": 0.3, "size_mw": 0.25}
    assert feeder.units == (
        DG(2, 0.3, follows="wind"),
        DG(3, 0.2, follows="output", control=OWN_CURVE, name="roof 1", **sizes),
        DG(4, 0.1, control=OWN_CURVE),
        DG(4, 0, control=holding, name="mill"),
    )
    assert feeder.generation[0].tolist() == [0, 0.3, 0.2, 0.1]
    assert feeder.warnings == ("controller 0 (DiscreteTapControl) is not run.",)
    assert saved_again(feeder, tmp_path)[1] == VERSION_3.read_text()


def test_every_field_survives_on_a_balanced_feeder(tmp_path):
    names = ["-", "7", "", "a b", '"', "#", "[buses]", "control1", "Süd\n"]
    units = [DG(18, 1 / 7, control=ODD_CURVE, rating_mva=math.pi, name=name) for name in names]
    units += [
        DG(6, -0.1, control=UNLIMITED, follows="-"),
        DG(7, 0.2, -0.1, control="volt-watt:australia-a", size_mw=1 / 3),
        DG(8, 0.3, 0.1, follows="wind", rating_mva=0.4, size_mw=0.35, name="plain"),
    ]
    feeder = oidg.load_feeder("case33bw").with_generation(units)
    again, _ = saved_again(feeder, tmp_path)
    assert again == feeder
    assert set(again.units) == set(units)


def test_phases_and_node_pairs_survive(tmp_path):
    units = (
        DG("market", 0.1, 0.02, phases=(1, 3)),
        DG("mill", 0.1, phases=(2,), control="volt-var"),
        DG("plant", 0.05, between=[(1, 2), (2, 3), (3, 1)], control=OWN_CURVE),
        DG("house", 0.005, between=[(1, 2)]),
    )
    feeder = oidg.load_feeder(VILLAGE).with_generation(units)
    again, _ = saved_again(feeder, tmp_path)
    assert (again, again.separate_units) == (feeder, units)


def test_a_shared_curve_is_written_once(tmp_path):
    feeder = oidg.load_feeder("case33bw")
    units = [DG(2 + at % 32, 0.001, control=ODD_CURVE, rating_mva=0.002) for at in range(2000)]
    again, text = saved_again(feeder.with_generation(units), tmp_path)
    assert again.units == tuple(units)
    assert text.count("volt-var") == 1
    assert len(text) - len(saved_again(feeder, tmp_path)[1]) < 50 * len(units)


def test_a_unit_on_all_phases_keeps_its_power(write):
    text = VILLAGE.read_text() + "[separate_units]\nbus p_mw phases\nmill 0.25 1.2.3\n"
    expected = oidg.load_feeder(VILLAGE).with_generation([DG("mill", 0.25)])
    assert oidg.load_feeder(write(text, "typed.feeder")) == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-         control1", "- control2", "line 38, column control: 'control2' is neither"),
        ("-         control1", "- -", "line 38: The unit has neither a control nor phases"),
        ("control1  volt-var", "volt-var volt-var", "line 33: The name 'volt-var' has a meaning"),
        ("1.05=-0.3", "1.05=0.4", "line 33, column control: .*must not rise"),
        ("voltage:1.01", "voltage:1,01", "line 39, column control"),
        ("0.3         0.25", "0.1 0.25", "line 37: .*rating of 0.1 MVA"),
        ("4    0.1 ", "4 - ", "line 38, column p_mw: '-' is not a number"),
        ("4    0.1 ", "9 0.1 ", "has no bus 9"),
        ("size_mw", "phases", "line 37, column phases|line 37: The phases"),
        ("4    0     0", "1 0 0", "hold bus 1 at different voltages"),
    ],
)
def test_a_slip_is_named(write, old, new, message):
    text = VERSION_3.read_text()
    assert old in text
    with pytest.raises(oidg.InputError, match=f"typed.feeder.*({message})"):
        oidg.load_feeder(write(text.replace(old, new), "typed.feeder"))


@pytest.mark.parametrize(
    "options",
    [
        {"open_branches": "2-4"},
        {"load_model": "current"},
        {"v_source_pu": 1.04},
        {"source": 3},
        {"base_kv": 11, "base_mva": 1},
        {"taps": "frozen", "make_radial": True},
    ],
)
def test_options_keep_the_units(options):
    feeder = oidg.load_feeder(VERSION_3)
    for changed in (oidg.load_feeder(feeder, **options), oidg.load_feeder(VERSION_3, **options)):
        assert (changed.units, changed.warnings) == (feeder.units, feeder.warnings)
        assert changed.generation[0].tolist() == feeder.generation[0].tolist()


def test_a_source_replaces_the_unit_that_held_its_bus():
    moved = oidg.load_feeder(VERSION_3, source=4)
    assert moved.sources == (oidg.Source(4, 1.01),)
    assert [unit.name for unit in moved.separate_units] == ["roof 1", None]
    assert "replaces the generator" in " ".join(moved.notes)


def test_a_saved_feeder_is_solved_alike(tmp_path):
    feeder = oidg.load_feeder(VILLAGE).with_generation([DG("mill.2", 0.6, control="volt-var")])
    again, _ = saved_again(feeder, tmp_path)
    assert oidg.power_flow(again).units == oidg.power_flow(feeder).units


def test_inspect_counts_the_units_and_their_power(run_oidg, tmp_path):
    summary = json.loads(run_oidg("inspect", VERSION_3, "--json")[1])
    assert summary["p_gen_mw"] == pytest.approx(0.6)
    assert summary["separate_units"] == 3
    assert summary["unit_controls"] == {"volt-var,volt-watt": 2, "voltage": 1}
    units = DG("mill", 0.1, phases=(2,)), DG("mill", 0.2, control="volt-var")
    oidg.save_feeder(replace(oidg.load_feeder(VILLAGE), units=units), tmp_path / "a.feeder")
    assert "1 with volt-var; 1 without a control" in run_oidg("inspect", tmp_path / "a.feeder")[1]
