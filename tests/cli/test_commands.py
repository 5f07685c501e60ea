import json
import os
import signal
import subprocess
import sys

import pytest

import oidg
from random_feeders import line, nose_of_line
from reference import optimum

STATE_KEYS = {"lambda_max", "p_loss_mw", "q_loss_mvar", "v_min_pu", "v_max_pu", "vp", "vsi", "nbvv"}


def test_optimize_prints_the_promised_json(run_oidg):
    code, out, _ = run_oidg("optimize", "case69", "--dgs", "3", "--certify", "--json")
    document, known = json.loads(out), optimum("case69", "loadability", 3, 1, 1.0)
    assert code == 0
    assert (document["schema_version"], document["feasible"], document["violations"]) == (
        1,
        True,
        [],
    )
    assert (document["seed"], document["version"]) == (0, oidg.__version__)
    assert [dg["bus"] for dg in document["dgs"]] == [61, 64, 65]
    assert set(document["dgs"][0]) == {"bus", "p_mw", "q_mvar", "pf"}
    assert set(document["before"]) == set(document["after"]) >= STATE_KEYS
    assert set(document["indices"]) == {"alr", "rlr", "sli", "vpi", "vsim", "nbvv"}
    assert document["vortex_value"] <= document["after"]["lambda_max"]
    assert document["after"]["lambda_max"] == pytest.approx(known["best"], abs=1e-6)
    assert document["certificate"]["status"] == "optimal"


def test_every_flag_reaches_the_library(run_oidg):
    flags = (
        "--dgs 2 --objective loss --dg-type 4 --pf optimal --pf-min 0.85 --pf-max 0.99 "
        "--penetration 60% --v-min 0.9 --v-max 1.05 --s-max 6 --candidates 12,20,61 "
        "--candidates 62 --exclude 20 --size-min 0.2 --size-max 1.5 --size-step 0.1 "
        "--existing 27:0.1:0.05 --seed 7 --iterations 30 --population 20 "
        "--light-load 0.9 --min-lambda-max 3.3 --min-headroom 1.01 --max-loss 90% "
        "--feeder-limits --excuse-breaches --no-polish --certify --time-limit 50 --json "
        "--rules utility --v-tolerance 0.001 --loading-tolerance 0.02"
    )
    assert json.loads(run_oidg("optimize", "case69", *flags.split())[1])["settings"] == {
        "reconfigure": False,
        "switchable": None,
        "max_operations": None,
        "n_dg": 2,
        "objective": "loss",
        "dg_type": 4,
        "pf": "optimal",
        "pf_min": 0.85,
        "pf_max": 0.99,
        "penetration": 0.6,
        "limits": {
            "v_min_pu": 0.9,
            "v_max_pu": 1.05,
            "s_max_mva": 6,
            "feeder_limits": True,
            "excuse_breaches": True,
            "v_tolerance_pu": 0.001,
            "loading_tolerance": 0.02,
            "defaults": [],
        },
        "rules": "utility",
        "weights": None,
        "control": None,
        "phases": "three",
        "candidates": [12, 20, 61, 62],
        "exclude": [20],
        "size_min_mw": 0.2,
        "size_max_mw": 1.5,
        "size_step_mw": 0.1,
        "existing": [oidg.DG(27, 0.1, 0.05).to_dict()],
        "light_load": 0.9,
        "profile": None,
        "min_lambda_max": 3.3,
        "min_headroom": 1.01,
        "max_loss": "90%",
        "seed": 7,
        "iterations": 30,
        "population": 20,
        "polish": False,
        "certify": True,
        "time_limit_s": 50,
    }


@pytest.mark.parametrize("command", ["optimize", "pareto"])
def test_no_feasible_plan_exits_1_and_says_which_limit_fails(run_oidg, command):
    code, out, _ = run_oidg(command, "case33mg", "--dgs", "1", "--penetration", "50%")
    assert code == 1
    assert "The closest is 1.857 MW at bus 8" in out
    assert "Voltage at bus 33 is 0.94409 pu, 0.00591 pu below its limit" in out


def test_evaluate_exits_0_whatever_is_broken(run_oidg):
    code, out, _ = run_oidg("evaluate", "case69", "--dg", "27:6", "--dg", "61:1.8:0.9")
    assert code == 0
    assert all(words in out for words in ("Before", "above its limit", "Total DG size", "ALR"))


def test_loadability_of_an_overloaded_feeder(run_oidg, tmp_path):
    oidg.save_feeder(line(9, 3), tmp_path / "heavy.feeder")
    code, out, _ = run_oidg("loadability", tmp_path / "heavy.feeder")
    assert code == 0
    assert f"λmax is {nose_of_line(9, 3):.6f}" in out


def test_loadability_lists_weak_buses_and_best_sites(run_oidg):
    document = json.loads(run_oidg("loadability", "case69", "--method", "step", "--json")[1])
    assert document["lambda_max"] == pytest.approx(3.211)
    assert document["weakest_buses"][0]["bus"] == document["best_sites"][0]["bus"] == 65
    assert document["first_limit"]["bus"] == document["pv_curve"]["bus"] == 65


def test_a_coarse_nose_is_not_shown_as_exact(run_oidg):
    out = run_oidg("loadability", "case69", "--method", "step", "--tol", "0.5")[1]
    assert "λmax is 3.00, to within 0.5," in out


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_a_legacy_code_page_keeps_signs_and_words(encoding):
    def run(*arguments):
        command = [sys.executable, "-m", "oidg", *arguments]
        environment = os.environ | {"PYTHONIOENCODING": encoding}
        done = subprocess.run(command, capture_output=True, env=environment)
        return (done.stdout + done.stderr).decode(encoding)

    text = run("evaluate", "case33mg", "--dg", "13:3.715")
    rows = [line for line in text.splitlines() if "SLI" in line or "ALR" in line]
    assert "lambdamax" in rows[0]
    assert "ALR   -92.6 %" in rows[1]
    assert rows[0].index("SLI") == rows[1].index("ALR")
    text += run("loadability", "--help") + run("loadability", "case69", "--tol", "9")
    assert "?" not in text
    assert "\\u" not in text


def test_names_cannot_steer_the_terminal(run_oidg, tmp_path):
    oidg.save_feeder(line(0.1, 0.05, to_bus=["[red]\x1b[2J"]), tmp_path / "odd.feeder")
    for command in ("optimize", "loadability", "pareto"):
        out = run_oidg(command, tmp_path / "odd.feeder")[1]
        assert "\x1b" not in out
        assert "[red]\\x1b[2J" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("optimize case96", "Did you mean 'case69'"),
        ("optimize case69 --dgs 99", "only 68 allowed sites"),
        ("optimize case69 --pf 1.5", "at most 1"),
        ("optimize case69 --penetration 60", "write 0.6 or 60%"),
        ("optimize case69 --v-min nan", "finite"),
        ("evaluate case69 --dg 99:1", "no bus 99"),
        ("evaluate case69 --dg 61:nan", "finite"),
        ("evaluate case69 --dg 61", "BUS:MW"),
        ("evaluate case69 --dg 61:0:-1e5", "no operating point"),
        ("loadability case69 --method newton", "bisection"),
        ("loadability case69 --tol 1e9", "more than today's whole load"),
        ("loadability case69 --method step --tol 1e-12", "would take over 100000000 steps"),
        ("optimize case69 --v-source 12.66", "is per unit"),
        ("optimize case69 --objective losses", "Did you mean 'loss'"),
    ],
)
def test_bad_input_gets_one_message_and_exit_2(run_oidg, arguments, message):
    code, out, err = run_oidg(*arguments.split())
    assert (code, out) == (2, "")
    assert message in err


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_stops_a_long_call_into_the_core():
    # This would step for hours. The timer fires once the call is under way.
    program = (
        "import os, signal, sys, threading; from oidg.cli import main;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        f"threading.Timer(1, os.kill, (os.getpid(), {signal.SIGINT})).start();"
        "sys.argv[1:] = 'loadability case533mt_hi --method step --tol 1e-7'.split(); main()"
    )
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=60)
    assert ended.returncode == 130
    assert b"Traceback" not in ended.stderr
