"""CSV files, DataFrames and plot files, and that no file of the user's is lost to them."""

import csv
import subprocess
import sys

import pytest

import oidg
from oidg.cli.files import OutputFiles
from oidg.report.own_files import write_page

from .odd_results import ODD_RESULTS, tree


def read_columns(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}


def test_tables_balance_power_and_match_the_paper(tmp_path, plan):
    buses, branches = map(read_columns, oidg.write_csv(plan, tmp_path))

    def total(table, name):
        return sum(map(float, table[name]))

    assert (len(buses["bus"]), branches["in_service"].count("false")) == (33, 5)
    assert total(branches, "p_loss_mw_before") == pytest.approx(0.2110, abs=5e-5)
    supplied = float(branches["p_from_mw"][0]) + total(buses, "p_dg_mw")
    assert supplied == pytest.approx(total(buses, "p_load_mw") + total(branches, "p_loss_mw"))
    assert float(branches["loading_percent"][0]) == pytest.approx(20 * float(branches["s_mva"][0]))


def test_what_has_no_value_is_an_empty_cell(tmp_path):
    buses, branches = map(read_columns, oidg.write_csv(ODD_RESULTS["rescued"](), tmp_path))
    assert set(buses["v_pu_before"] + branches["rating_mva"] + branches["loading_percent"]) == {""}
    assert buses["v_pu"][0] == "1.0"


def test_a_spreadsheet_finds_no_formula(tmp_path):
    labels = ["=1+1", " @SUM(A1)", "a;+b", "-x", "x\n=1", -7, "Öst"]
    result = oidg.evaluate(tree([0] * 6, labels=labels))
    path, _ = oidg.write_csv(result, tmp_path)
    assert read_columns(path)["bus"] == [
        "'=1+1",
        "' @SUM(A1)",
        "a;'+b",
        "'-x",
        r"x\n=1",
        "-7",
        "Öst",
    ]
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")


def test_dataframes_keep_names_and_hold_numbers(front):
    pytest.importorskip("pandas")
    frames = oidg.to_dataframes(ODD_RESULTS["hostile"]())
    assert frames["buses"]["bus"][1] == "=1+1"
    assert frames["branches"]["rating_mva"].dtype == float
    frames = oidg.to_dataframes(front)
    losses = frames["branches"].groupby("point")["p_loss_mw"].sum()
    assert list(losses) == pytest.approx(list(frames["front"]["p_loss_mw"]))


@pytest.mark.parametrize(
    ("plot_format", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_a_curve_is_written_in_each_format(tmp_path, capsys, plot_format, start):
    OutputFiles(plots=tmp_path, plot_format=plot_format).write(oidg.pv_curve("case10ba"))
    assert (tmp_path / f"pv_curves.{plot_format}").read_bytes().startswith(start)
    assert f"pv_curves.{plot_format}" in capsys.readouterr().err


def test_oidg_replaces_its_own_files_until_the_user_changes_them(tmp_path, plan):
    page = tmp_path / "plan.html"
    for result, text in ((oidg.evaluate("case10ba"), "first"), (plan, "second")):
        buses, _ = oidg.write_csv(result, tmp_path)
        write_page(page, text)
    assert len(read_columns(buses)["bus"]) == 33
    assert page.read_text().startswith("second")
    for path, write in ((buses, oidg.write_csv), (page, oidg.write_report)):
        path.write_bytes(edited := b"mine" + path.read_bytes())
        with pytest.raises(oidg.InputError, match=f"{path.name} exists"):
            write(plan, page if path == page else tmp_path)
        assert path.read_bytes() == edited


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"report": "buses.csv"}, "did not write it"),
        ({"report": "."}, "is a folder"),
        ({"report": "buses.csv/plan.html"}, "is a file, where a folder is needed"),
        ({"report": "x" * 300}, "cannot be written"),
        ({"report": "new", "csv": "new/tables"}, "both the report and a folder"),
        ({"csv": "."}, "buses.csv exists"),
        ({"plots": "buses.csv"}, "is a file"),
        ({"plots": "new", "plot_format": "jpg"}, "must be one of 'png', 'svg', 'pdf'"),
        ({"plot_format": "svg"}, "needs --plots"),
    ],
)
def test_bad_paths_are_refused_before_the_work(tmp_path, options, message):
    (tmp_path / "buses.csv").write_text("my loads")
    paths = {key: tmp_path / name for key, name in options.items() if key != "plot_format"}
    with pytest.raises(oidg.InputError, match=message):
        OutputFiles(**options | paths)
    assert [path.name for path in tmp_path.iterdir()] == ["buses.csv"]


def test_checking_paths_does_not_load_matplotlib(tmp_path):
    script = "import pathlib, sys; from oidg.cli.files import OutputFiles;"
    script += "OutputFiles(plots=pathlib.Path()); print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).strip() == b"False"
