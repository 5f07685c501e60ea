"""Small files that are easily misread. Their figures are from an independent solver."""

import csv
import shutil
from pathlib import Path

import openpyxl
import pytest
from scipy.io import savemat

import oidg

from .remedies import offered, read

FOLDER = Path(__file__).parent / "misread"
with (FOLDER / "index.csv").open(encoding="utf-8") as index:
    CASES = {row["folder"]: row for row in csv.DictReader(index)}

SIX_BUSES = (65.034, 7.21387)
FIVE_BUSES = (76.331, 5.73972)
#: For the files that stop: what the message says, and the figures once its first option is given.
STOPS = {
    "settings-contradicted": ("11 kV, but --base-kv says 12.66. Leave the option out", None),
    "generators-in-script": (r"\[net.gen\].* is not used", (34.838, 7.48640)),
    "side-by-side": ("'Sr. No.' lists every bus", SIX_BUSES),
    "two-voltages": (r"'Node-1 \(kV\)' gives voltages \(0.4, 11\)", None),
    "row-counter": ("'id' may only count the rows", SIX_BUSES),
    "name-column": ("Column 'at' holds buses", SIX_BUSES),
    "power-factor-column": ("looks like a power factor", None),
    "three-loops": ("3 loops", SIX_BUSES),
    "zero-base-kv": ("baseKV is 0.*--base-kv", None),
    "error-cells": ("row 4, column 'P .*error #N/A", None),
    "formulas-without-values": ("row 4, column 'P .*no stored value", None),
    "octave-text-mat": ("save -v7", None),
}


def paths_of(name):
    return [FOLDER / name / file for file in CASES[name]["files"].split()]


def stop_of(name):
    with pytest.raises(oidg.InputError, match=STOPS[name][0]) as stop:
        read(paths_of(name), CASES[name]["options"])
    return stop.value


def assert_figures(feeder, loss_kw, lambda_max):
    assert oidg.power_flow(feeder).p_loss_mw * 1000 == pytest.approx(float(loss_kw), abs=5e-4)
    assert oidg.lambda_max(feeder) == pytest.approx(float(lambda_max), abs=5e-6)


@pytest.mark.parametrize("name", [name for name in CASES if name not in STOPS])
def test_is_read(name):
    case = CASES[name]
    assert "read" in case["must"]
    assert_figures(read(paths_of(name), case["options"]), case["loss_kw"], case["lambda_max"])


@pytest.mark.parametrize("name", STOPS)
def test_stops_with_exit_code_2(name, run_oidg):
    assert "stop" in CASES[name]["must"]
    stop_of(name)
    assert run_oidg("inspect", *map(str, paths_of(name)), *CASES[name]["options"].split())[0] == 2


@pytest.mark.parametrize("name", [name for name, (_, figures) in STOPS.items() if figures])
def test_the_option_offered_gives_the_right_figures(name):
    options = f"{CASES[name]['options']} {offered(stop_of(name))}"
    assert_figures(read(paths_of(name), options), *STOPS[name][1])


def test_a_contradicted_base_is_left_to_the_file_or_overruled():
    paths = paths_of("settings-contradicted")
    assert_figures(read(paths), 59.803, 7.80252)
    overruled = read(paths, f"--base-kv 12.66 {offered(stop_of('settings-contradicted'), 'skip')}")
    assert (overruled.buses.base_kv[0], overruled.sources[0].v_pu) == (12.66, 1.04)


def test_a_power_factor_is_read_as_offered():
    name = "power-factor-column"
    feeder = read(paths_of(name), f"--base-kv 11 {offered(stop_of(name))}")
    assert feeder.buses.q_load_mvar.sum() == pytest.approx(2.16 * (1 - 0.85**2) ** 0.5 / 0.85)


def test_a_base_voltage_of_zero_is_supplied_by_the_option():
    assert_figures(read(paths_of("zero-base-kv"), "--base-kv 11"), *SIX_BUSES)


@pytest.mark.parametrize("name", ["error-cells", "formulas-without-values"])
def test_values_typed_over_unreadable_cells(name, tmp_path):
    path = shutil.copy(paths_of(name)[0], tmp_path)
    book = openpyxl.load_workbook(path)
    book.active["E4"], book.active["F4"] = 900, 450
    book.save(path)
    assert_figures(read(path, "--base-kv 11"), *FIVE_BUSES)


def test_octave_text_saved_again_as_version_7(tmp_path):
    blocks = paths_of("octave-text-mat")[0].read_text().split("# name: ")
    rows = {block.split()[0]: block.splitlines()[4:] for block in blocks if "matrix" in block}
    mpc = {
        name: [list(map(float, row.split())) for row in lines if row]
        for name, lines in rows.items()
    }
    savemat(tmp_path / "f.mat", {"mpc": mpc | {"baseMVA": 10}})
    feeder = read(tmp_path / "f.mat")
    assert (feeder.p_load_mw, feeder.sources[0].v_pu) == (4.5, 1.02)
    assert (feeder.branches.tap[0], feeder.branches.b_pu[0]) == (0.95, 0.05)
