"""Plans over operating points, the further objectives, and floors and caps."""

import json

import numpy as np
import pytest

import oidg
from random_feeders import line
from reference import DATA, confirm, newton, profile_case, rows_of, through_steps

QUICK = {"iterations": 20}
WIDE = oidg.Limits(v_min_pu=0.9, v_max_pu=1.04)


@pytest.mark.parametrize(
    "row", rows_of("profile_optima.csv"), ids=lambda row: " ".join(list(row.values())[:5])
)
def test_the_best_known_plan_is_met_and_other_solvers_confirm_it(row):
    arguments, steps = profile_case(row)
    result = oidg.optimize(**arguments)
    confirm(result, **steps)
    sign = -1 if row["objective"] in ("loss", "least-size") else 1
    assert sign * (result.value / float(row["best"]) - 1) > -1e-4


def year(steps=400):
    """Loads by bus, and an output that is never nothing."""
    random = np.random.default_rng(1)
    load = random.uniform(0.25, 0.9, (steps, 1)) * random.uniform(0.7, 1.3, (steps, 33))
    return {"load": load, "output": random.uniform(0.3, 1, steps), "hours": random.random(steps)}


@pytest.mark.parametrize("objective", ["loss", "headroom", "hosting", "least-size"])
@pytest.mark.parametrize(
    "options", [{}, {"size_step_mw": 0.1, "pf": 0.95}, {"polish": False}], ids=str
)
def test_a_plan_for_a_long_profile_holds_at_every_step(objective, options):
    limits = oidg.Limits(v_min_pu=0.93, v_max_pu=1.04, s_max_mva=6)
    problem = {"objective": objective, "limits": limits, "profile": oidg.Profile(**year())}
    confirm(oidg.optimize("case33bw", 2, **problem, **options, iterations=40), **year())


def test_the_final_sizing_of_energy_is_for_all_steps():
    steps = year()
    result = oidg.optimize(
        "case33bw", 2, objective="loss", limits=WIDE, profile=oidg.Profile(**steps), **QUICK
    )

    def lost_mwh(*changes_mw):
        dgs = [oidg.DG(dg.bus, dg.p_mw + by) for dg, by in zip(result.dgs, changes_mw, strict=True)]
        return through_steps(result.feeder, dgs, steps["load"], steps["output"])[2] @ steps["hours"]

    assert not result.binding
    assert all(lost_mwh(*by) > lost_mwh(0, 0) for by in 2e-4 * np.vstack([np.eye(2), -np.eye(2)]))


def test_the_most_loadability_that_does_not_raise_losses():
    result = oidg.optimize("case33mg", max_loss="100%", certify=True, **QUICK)
    lost_mw = [newton(result.feeder, dgs)[1][:, [13, 15]].sum() for dgs in ((), result.dgs)]
    assert lost_mw[1] == pytest.approx(lost_mw[0], rel=1e-6)
    assert [constraint.kind for constraint in result.binding] == ["loss"]
    assert result.certificate.status == "optimal"
    assert oidg.optimize("case33mg", max_loss="211kW", **QUICK).value == pytest.approx(
        result.value, 1e-4
    )


def test_a_cap_on_the_energy_of_a_long_profile_is_met_exactly():
    steps = year()
    result = oidg.optimize(
        "case33bw", limits=WIDE, max_loss="70%", profile=oidg.Profile(**steps), **QUICK
    )
    before, after = (
        through_steps(result.feeder, dgs, steps["load"], steps["output"])[2] @ steps["hours"]
        for dgs in ((), result.dgs)
    )
    assert result.feasible
    assert after == pytest.approx(0.7 * before, rel=1e-6)


def test_the_least_dg_that_carries_more_load_is_that_for_the_greater_load():
    options = {"objective": "least-size", "certify": True, **QUICK}
    result = oidg.optimize("case69", 2, min_headroom=1.3, **options)
    same = oidg.optimize("case69", 2, profile=oidg.Profile([1, 1.3]), **options)
    assert result.value == pytest.approx(same.value, rel=1e-5)
    assert newton(result.feeder, result.dgs, 1.3)[0][:, 7].min() == pytest.approx(0.95, abs=1e-6)
    assert result.certificate.status == same.certificate.status == "optimal"


def test_a_floor_on_lambda_max_binds_or_is_proven_out_of_reach():
    result = oidg.optimize("case69", objective="loss", min_lambda_max=4.3, **QUICK)
    assert result.feasible
    assert newton(result.feeder, result.dgs, 4.3) is not None
    assert newton(result.feeder, result.dgs, 4.30001) is None
    beyond = oidg.optimize("case69", objective="loss", min_lambda_max=5, certify=True, **QUICK)
    assert [violation.kind for violation in beyond.violations] == ["lambda_max"]
    assert beyond.certificate.status == "infeasible"


def test_without_limits_the_headroom_is_the_nose():
    limits = oidg.Limits(v_min_pu=0, v_max_pu=2)
    results = [
        oidg.optimize("case33bw", objective=o, limits=limits, **QUICK)
        for o in ("headroom", "loadability")
    ]
    assert results[0].value == pytest.approx(results[1].value, rel=1e-5)


def test_a_result_warns_of_light_load_and_of_losses_and_the_remedies_work():
    result = oidg.evaluate("case33mg", [oidg.DG(13, 3.715)])
    lightest = result.after.load_range[0]
    assert newton(result.feeder, result.dgs, lightest)[0][:, 7].max() == pytest.approx(
        1.1, abs=1e-7
    )
    of_load, of_loss = result.warnings
    assert f"Below {100 * lightest:.3g} %" in of_load
    assert "--light-load 0.3" in of_load
    assert "by 92.6 %: --max-loss 100%" in of_loss
    mended = oidg.optimize("case33mg", light_load=0.3, max_loss="100%", **QUICK)
    assert mended.feasible
    assert mended.warnings == ()
    broken = oidg.evaluate("case33mg", result.dgs, light_load=0.3).violations[0]
    assert str(broken).startswith("Voltage at bus 13 at light load is 1.1")


def test_advice_does_not_promise_a_plan_that_no_search_has_found():
    # A unit that lifts today's voltage to 0.999 pu takes it above 1.04 pu at light load.
    limits = oidg.Limits(v_min_pu=0.999, v_max_pu=1.04)
    options = {"limits": limits, "objective": "least-size", "penetration": "300%", **QUICK}
    result = oidg.optimize(line(), **options)
    of_load, of_loss = result.warnings
    assert of_load.endswith("--light-load 0.3 rules out plans that break a limit at 30 % load.")
    assert of_loss.endswith("--max-loss 100% rules out plans that raise them.")
    assert result.feasible
    assert not oidg.optimize(line(), light_load=0.3, **options).feasible
    assert not oidg.optimize(line(), max_loss="100%", **options).feasible


def test_solar_cannot_mend_an_evening_peak_and_the_result_says_so(run_oidg):
    code, out, _ = run_oidg("optimize", "case69", "--profile", "example")
    assert code == 1
    assert "The new units supply nothing then" in out
    out = run_oidg("optimize", "case69", "--profile", "example", "--excuse-breaches")[1]
    assert "where the new units supply nothing, so no plan can raise it" in out


def test_a_front_trades_energy_over_a_profile():
    front = oidg.pareto(
        "case33bw", points=3, profile=DATA / "three_levels.csv", limits=WIDE, **QUICK
    )
    lost_mwh = [
        through_steps(p.feeder, p.dgs, [0.5, 0.8, 1], [1] * 3)[2] @ [2000, 5260, 1500]
        for p in front.points
    ]
    assert [point.after.loss_mwh for point in front.points] == pytest.approx(lost_mwh)
    assert lost_mwh[1] == pytest.approx(0.75 * lost_mwh[0] + 0.25 * lost_mwh[2], rel=1e-6)


def test_a_study_takes_profiles_and_runs_again_when_one_changes(tmp_path):
    levels = tmp_path / "levels.csv"
    levels.write_text((DATA / "three_levels.csv").read_text())
    (tmp_path / "study.toml").write_text(
        'feeder = "case33bw"\nn_dg = 2\nv_max_pu = 1.05\ns_max_mva = 5\niterations = 20\n'
        '[[case]]\nobjective = "loss"\nprofile = ["levels.csv", "own"]\n'
        "[[case]]\nlight_load = 0.3\n"
        '[[case]]\nobjective = "hosting"\nn_dg = 1\n'
        '[profiles.own]\nfiles = ["levels.csv"]\n'
    )
    study = oidg.run_study(tmp_path / "study.toml", tmp_path / "out", workers=1)
    most_mw = max(float(row["hosting_mw"]) for row in rows_of("hosting.csv"))
    values = [row["best"] for row in study.summary]
    assert values[:3] == pytest.approx([479.7412875, 479.7412875, 4.5675883], rel=1e-6)
    assert values[3] <= most_mw
    levels.write_text("hours,load\n8760,0.9\n")
    assert oidg.run_study(tmp_path / "study.toml", tmp_path / "out", workers=1).reused == 2


def test_evaluate_reports_the_year(run_oidg, tmp_path):
    files = [
        "--csv",
        tmp_path,
        "--plots",
        tmp_path,
        "--plot-format",
        "svg",
        "--report",
        tmp_path / "r.html",
    ]
    command = ["evaluate", "case69", "--dg", "61:5", "--profile", DATA / "solar_day.csv", *files]
    document = json.loads(run_oidg(*command, "--json")[1])
    load, output = np.loadtxt(DATA / "solar_day.csv", delimiter=",", skiprows=1).T[1:]
    v_pu, _, lost_mw = through_steps(oidg.load_feeder("case69"), [oidg.DG(61, 5)], load, output)
    year = document["time_series"]["after"]
    assert year["loss_mwh"] == document["after"]["loss_mwh"] == pytest.approx(lost_mw.sum())
    assert year["highest_voltage"]["step"] == v_pu.max(axis=1).argmax()
    assert year["hours_beyond"]["v_max"] == (v_pu.max(axis=1) > 1.1).sum()
    assert len((tmp_path / "steps.csv").read_text().splitlines()) == 25
    assert {"voltage_range.svg", "duration.svg"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_loss": 200}, "more than the whole load.*150kW"),
        ({"max_loss": "900MWh"}, "in MW here"),
        ({"max_loss": "low"}, "100%"),
        ({"min_headroom": 0.3}, "give --min-headroom 1.3"),
        ({"objective": "hosting", "dg_type": 2}, "supply no P"),
    ],
    ids=str,
)
def test_bad_options_name_the_cause(options, message):
    with pytest.raises(oidg.InputError, match=message):
        oidg.optimize("case69", **options)


def test_the_proof_closes_where_light_load_sets_the_size():
    (row,) = (r for r in rows_of("profile_optima.csv") if r["plan"].startswith("6:3.79"))
    result = oidg.optimize(**profile_case(row)[0], certify=True, iterations=1, polish=False)
    assert result.certificate.status == "optimal"
    assert float(row["best"]) - 1e-6 <= result.certificate.bound <= 1.0001 * float(row["best"])
