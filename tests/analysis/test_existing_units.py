"""Existing units are part of the case without the plan, and any unit can follow its own series."""

import json
import pickle

import numpy as np
import pytest

import oidg
from opendss_engine import village
from reference import newton

LOAD, SUN, WIND = [0.4, 0.7, 1.0, 0.5], [0, 1, 0.2, 0], [0.9, 0.1, 0.5, 0.3]
SOLAR_DAY = oidg.Profile(LOAD, SUN, outputs={"Wind": WIND})
WIDE = oidg.Limits(v_min_pu=0.85)


def test_loadability_and_evaluate_excuse_the_same_violations(run_oidg):
    flags = ("case33bw", "--existing", "18:0.4", "--excuse-breaches", "--json")
    alone, evaluated = (
        json.loads(run_oidg(name, *flags)[1]) for name in ("loadability", "evaluate")
    )
    assert alone["first_limit"] == evaluated["after"]["first_limit"]
    assert alone["first_limit"]["load_factor"] == pytest.approx(1, abs=1e-6)
    lowest_pu = newton(oidg.load_feeder("case33bw"), [oidg.DG(18, 0.4)])[0][:, 7].min()
    assert alone["excused"][0]["value"] == pytest.approx(lowest_pu)
    assert alone["excused"] == evaluated["excused"]


def test_limits_are_equal_only_if_they_act_alike():
    assert oidg.Limits() != oidg.Limits(v_min_pu=0.95) != oidg.Limits(v_max_pu=1.1)
    assert len({oidg.Limits(), oidg.Limits(), oidg.Limits(v_min_pu=0.95)}) == 2
    for limits in (oidg.Limits(), oidg.Limits(v_min_pu=0.95), oidg.Limits(s_max_mva=3)):
        assert limits == oidg.Limits(**limits.to_dict()) == pickle.loads(pickle.dumps(limits))


@pytest.mark.parametrize("load_model", [None, "zip:0,1e-12,1"], ids=["sweep", "nodal"])
def test_each_unit_follows_its_own_series(load_model):
    feeder, generation = oidg.load_feeder("case33bw"), [0.5, 0.6, 0.7, 0.8]
    profile = oidg.Profile(LOAD, SUN, generation=generation, outputs={"wind": WIND})
    existing = [oidg.DG(18, 0.4, follows="output"), oidg.DG(18, 0.3, 0.1, follows="wind")]
    existing += [oidg.DG(25, 0.2, follows="constant"), oidg.DG(18, 0.1)]
    plan = [oidg.DG(30, 0.9, 0.2, follows="wind"), oidg.DG(12, 0.5)]
    outputs = np.array([SUN, WIND, np.ones(4), generation, WIND, SUN]).T
    solved = oidg.load_feeder(feeder, load_model=load_model)
    series = oidg.time_series(solved, profile, plan, existing=existing, voltages=True)
    for step, shares in enumerate(outputs):
        units = zip(existing + plan, shares, strict=True)
        supplied = [oidg.DG(dg.bus, share * dg.p_mw, share * dg.q_mvar) for dg, share in units]
        assert series.v_pu[step] == pytest.approx(newton(feeder, supplied, LOAD[step])[0][:, 7])
    assert series.generation_mw == pytest.approx(outputs[:, :4] @ [0.4, 0.3, 0.2, 0.1])
    assert series.dg_mw == pytest.approx(outputs[:, 4:] @ [0.9, 0.5])

    result = oidg.evaluate(solved, plan, existing=existing, profile=profile)
    assert result.after.v_min_pu == pytest.approx(series.v_pu.min())
    assert result.after.flow.v_pu == pytest.approx(series.v_pu[2])
    assert result.violations[0].value == pytest.approx(series.v_pu.min())
    at_peak = [
        oidg.DG(dg.bus, s * dg.p_mw, s * dg.q_mvar)
        for dg, s in zip(existing + plan, outputs[2], strict=True)
    ]
    assert result.lambda_max == pytest.approx(oidg.lambda_max(feeder, at_peak), abs=1e-5)


def test_a_plan_that_runs_at_night_is_not_told_that_it_cannot_help_then():
    night = oidg.Profile([1, 0.3], [0, 1])
    assert "supply nothing" in oidg.evaluate("case69", [oidg.DG(61, 1.8)], profile=night).cause
    result = oidg.evaluate("case69", [oidg.DG(61, 1.8, follows="constant")], profile=night)
    assert (result.feasible, result.cause) == (True, None)
    assert not any("supply nothing" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "solve",
    [
        lambda **case: oidg.evaluate("case33bw", **case),
        lambda **case: oidg.optimize("case33bw", iterations=3, objective="loss", **case),
        lambda **case: oidg.hosting_capacity("case33bw", candidates=[6], **case),
        lambda profile, **case: oidg.time_series("case33bw", profile, **case),
    ],
    ids=["evaluate", "optimize", "hosting", "time_series"],
)
def test_a_result_says_when_existing_units_run_all_night(solve):
    def warnings(unit, profile=SOLAR_DAY):
        result = solve(existing=[unit], profile=profile, limits=WIDE)
        found = [text for text in result.to_dict()["warnings"] if "existing generation" in text]
        assert all(text in result._repr_html_() for text in found)
        return found

    (warning,) = warnings(oidg.DG(18, 0.4))
    assert "0.4 MW" in warning and "generation column" in warning
    remedy = warning.partition("--existing ")[2].split()[0]
    assert oidg.DG.parse(remedy) == oidg.DG("18", 0.4, follows="output")
    assert not warnings(oidg.DG.parse(remedy))
    assert not warnings(oidg.DG(18, 0.4, follows="constant"))
    assert not warnings(oidg.DG(18, 0.4), oidg.Profile(LOAD, SUN, generation=SUN))
    assert not warnings(oidg.DG(18, 0.4), oidg.Profile(LOAD))


def test_by_default_an_existing_unit_runs_at_full_output():
    result = oidg.evaluate("case33bw", existing=[oidg.DG(18, 0.4)], profile=SOLAR_DAY)
    assert result.after.series.generation_mw == pytest.approx([0.4] * 4)


def test_a_file_gives_a_unit_its_series(run_oidg, tmp_path):
    path = tmp_path / "day.csv"
    path.write_text("load,output,Output@Wind (kW),Hydro\n0.5,0,200,0.5\n1,1,50,0.25\n")
    flags = ("--profile-column", "output@river=Hydro", "--existing", "18:0.4@wind")
    flags += ("--existing", "25:1@river", "--json")
    document = json.loads(run_oidg("evaluate", "case33bw", "--profile", path, *flags)[1])
    assert document["time_series"]["after"]["generation_mwh"] == pytest.approx(0.4 * 1.25 + 0.75)
    assert document["settings"]["existing"][0]["follows"] == "wind"


def test_a_saved_feeder_keeps_the_series_of_its_units(tmp_path):
    plain = oidg.load_feeder("case33bw").with_generation([oidg.DG(18, 0.4), oidg.DG(7, 0.1)])
    windy = oidg.load_feeder("case33bw").with_generation(
        [oidg.DG("18", 0.4, follows="wind"), oidg.DG(7, 0.1)]
    )
    assert plain != windy
    for feeder, version in ((plain, 1), (windy, 3)):
        oidg.save_feeder(feeder, path := tmp_path / f"{version}.feeder")
        assert path.read_text().startswith(f"oidg feeder {version}\n")
        assert oidg.load_feeder(path) == feeder == pickle.loads(pickle.dumps(feeder))
    with_option = oidg.load_feeder(tmp_path / "3.feeder", v_source_pu=1.02)
    series = oidg.time_series(with_option, SOLAR_DAY)
    assert series.generation_mw == pytest.approx(0.4 * np.array(WIND) + 0.1)


def test_an_existing_unit_on_an_unbalanced_feeder_acts_like_a_new_one():
    unit = oidg.DG("mill", 0.8, 0.2, follows="wind")
    new, existing = (
        oidg.time_series(oidg.load_feeder(village(), taps="frozen"), SOLAR_DAY, **{key: [unit]})
        for key in ("dgs", "existing")
    )
    assert existing.v_min_pu == pytest.approx(new.v_min_pu, abs=1e-9)
    assert existing.loss_mwh == pytest.approx(new.loss_mwh)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("a@b:0.4", oidg.DG("a@b", 0.4)),
        ("a@b:0.4:0.1@Wind", oidg.DG("a@b", 0.4, 0.1, follows="wind")),
    ],
)
def test_an_at_sign_in_a_label_is_no_series(text, unit):
    assert oidg.DG.parse(text) == unit


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: oidg.DG(18, 1, follows=[0, 1]), "cannot be the name of a series"),
        (lambda: oidg.DG.parse("18:1@"), "cannot be the name of a series"),
        (lambda: oidg.Profile(outputs={"output": [1]}), "named 'output' already"),
        (lambda: oidg.Profile(outputs={"wind": [2]}), "share of a unit's size"),
        (lambda: oidg.Profile([1, 1], outputs={"wind": [1]}), "do not line up"),
        (
            lambda: oidg.time_series("case69", SOLAR_DAY, [oidg.DG(9, 1, follows="tide")]),
            "Choose from output, constant, wind, or .* output@tide",
        ),
    ],
)
def test_bad_input_names_the_cause(call, message):
    with pytest.raises(oidg.InputError, match=message):
        call()
