"""What a study finds, and what it writes."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import oidg
from oidg.report.cases import statistics_table
from oidg.report.kinds import describe

from .small_study import LINES, RUNS, read_rows, results_without_times, start_oidg


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def resume(folder):
    return oidg.run_study(folder / "study.toml", folder / "out", workers=1)


def test_a_row_is_what_optimize_returns(finished):
    row = read_rows(finished / "out" / "results.csv")[-1]
    result = oidg.optimize("case33mg", 2, seed=2, iterations=40, polish=False)
    settings = [row[key] for key in ("feeder", "n_dg", "pf", "penetration", "seed", "feasible")]
    assert settings == ["case33mg", "2", "1.0", "1.0", "2", "true"]
    assert oidg.evaluate("case33mg", map(oidg.DG.parse, row["plan"].split())).dgs == result.dgs
    assert float(row["lambda_max"]) == result.lambda_max
    assert {name: float(row[name]) for name in vars(result.indices)} == vars(result.indices)


def test_the_summary_holds_the_statistics_over_seeds(finished):
    values = [float(row["lambda_max"]) for row in read_rows(finished / "out" / "results.csv")[-3:]]
    case = read_rows(finished / "out" / "summary.csv")[-1]
    expected = [max(values), np.mean(values), min(values), np.std(values, ddof=1)]
    assert len(set(values)) == 3
    assert [float(case[key]) for key in ("best", "mean", "worst", "std")] == pytest.approx(expected)


def test_known_optima_and_a_case_without_a_plan(tmp_path):
    with (Path(__file__).parents[1] / "data" / "optima.csv").open() as file:
        keys = ("feeder", "objective", "n_dg", "pf", "penetration")
        known = {tuple(map(row.get, keys)): row["best"] for row in csv.DictReader(file)}
    cases = [{"penetration": [0.5, 1]}, {"objective": "loss", "certify": True}]
    study = oidg.run_study({"feeder": "case33mg", "n_dg": 1, "case": cases}, tmp_path)
    without_plan, loadability, loss = study.summary
    best_nose = float(known["case33mg", "loadability", "1", "1", "1.0"])
    least_kw = float(known["case33mg", "loss", "1", "1", "1.0"])
    assert loadability["best"] == pytest.approx(best_nose, rel=1e-4)
    assert 1000 * loss["best"] == pytest.approx(least_kw, rel=1e-4)
    assert (without_plan["feasible_runs"], without_plan["best"], study.failed) == (0, None, 0)
    assert "below its limit of 0.95 pu" in study.runs[0]["violation"]
    assert [row[-3] for row in statistics_table(study.summary)[1:]] == ["–", "4.3201", "114.79"]
    assert "in 2 of 3 cases" in describe(study).headline()
    assert "at bus 7 (proven optimal)" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_every_setting_reaches_the_worker(tmp_path):
    options = {"objective": "loss", "dg_type": 2, "penetration": "450%", "exclude": [30]}
    options |= {
        "size_step_mw": 0.1,
        "size_max_mw": 1,
        "iterations": 3,
        "population": 4,
        "polish": False,
    }
    case = {"feeder": "mine", "n_dg": 2, "existing": ["18:0.4"], "v_min_pu": 0.5, "seeds": 4}
    feeders = {"mine": oidg.load_feeder("case33bw")}
    study = oidg.run_study(options | case | {"feeders": feeders}, tmp_path)
    others = {"existing": [oidg.DG(18, 0.4)], "limits": oidg.Limits(v_min_pu=0.5)}
    results = [oidg.optimize("case33bw", 2, seed=seed, **options, **others) for seed in range(4)]
    assert [run["plan"] for run in study.runs] == [result.dgs for result in results]
    losses = [result.value for result in results if result.feasible]
    assert (study.summary[0]["best"], study.summary[0]["worst"]) == (min(losses), max(losses))
    assert min(losses) < max(losses)


def test_a_changed_feeder_file_is_run_again(copy, finished):
    (copy / "lines.csv").write_text(LINES.replace("500", "501"))
    assert resume(copy).reused == RUNS // 2
    for new, old in zip(*(results_without_times(f / "out") for f in (copy, finished)), strict=True):
        assert (new == old) == (new["feeder"] == "case33mg")


def test_changed_cases_and_damaged_runs_are_run_again(copy):
    cut, edited, *_ = (copy / "out" / "runs").iterdir()
    cut.write_bytes(cut.read_bytes()[:100])
    edited.write_text(edited.read_text().replace('"lambda_max": ', '"lambda_max": 1'))
    assert resume(copy).reused == RUNS - 2
    study = copy / "study.toml"
    study.write_text(study.read_text().replace("[1, 2]", "[1, 3]"))
    assert resume(copy).reused == RUNS // 2


def test_a_run_in_a_newer_format_is_refused(copy):
    run = next((copy / "out" / "runs").iterdir())
    run.write_text('{"format": 2}')
    with pytest.raises(oidg.InputError, match=r"format 2.*Upgrade oidg"):
        resume(copy)
    assert run.read_text() == '{"format": 2}'


@pytest.mark.parametrize("name", ["results.csv", "summary.csv", "report.html"])
def test_a_file_that_the_user_changed_is_kept(copy, name):
    path = copy / "out" / name
    path.write_bytes(mine := path.read_bytes() + b"my remark")
    shutil.rmtree(copy / "out" / "runs")
    with pytest.raises(oidg.InputError, match=f"{name} exists"):
        resume(copy)
    assert path.read_bytes() == mine
    assert not (copy / "out" / "runs").exists()


def test_the_command_prints_json_and_writes_the_plot(copy):
    plots = ["--plots", "plots", "--plot-format", "pdf"]
    process = start_oidg("study", "study.toml", "--out", "out", "--json", *plots, cwd=copy)
    out, err = process.communicate()
    document = json.loads(out)
    assert process.returncode == 0
    assert (len(document["runs"]), len(document["summary"]), document["reused"]) == (RUNS, 4, RUNS)
    assert "report.html" in err
    assert (copy / "plots" / "study.pdf").read_bytes().startswith(b"%PDF")
