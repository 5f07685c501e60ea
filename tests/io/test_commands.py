"""`oidg inspect`, `oidg feeders` and the reader's options on the command line."""

import json

import pytest

import oidg

from .small_feeder import BRANCHES, CSV, LOADS, assert_is_small_feeder, lines


def test_inspect_shows_the_published_base_case(run_oidg):
    code, out, err = run_oidg("inspect", "case33bw")
    assert (code, err) == (0, "")
    for fact in ("bus 1 at 1 pu", "3.715 MW", "202.68 kW", "0.9131 pu at bus 18", "21-8, 9-15"):
        assert fact in out


def test_inspect_lists_columns_and_assumptions(run_oidg, write):
    code, out, _ = run_oidg("inspect", write(lines("{f} {t} {r} {x} {p} {q}")), "--base-kv", 11)
    assert code == 0
    for fact in ("3 = r in ohm", "kW is assumed", "Bus 1 is assumed to be the source"):
        assert fact in out


def test_every_reader_option_reaches_the_saved_feeder(run_oidg, write, tmp_path):
    branches = write(lines("{x} {r} {f} {t}") + "1 1 6 7\n", "lines.txt")
    loads = write(lines("{t} {p}e3 {q}e3"), "loads.txt")
    options = "--base-kv 11 --base-mva 121 --load-unit W --impedance-unit pu --source 1 --open 6-7"
    saved = tmp_path / "saved.feeder"
    arguments = ["inspect", branches, loads, *options.split(), "--columns", "x,r,from,to"]
    code, out, err = run_oidg(*arguments, "--json", "--save", saved)
    document = json.loads(out)
    assert code == 0
    assert (document["schema_version"], document["buses"]) == (1, 7)
    assert document["open_ties"] == [[6, 7]]
    assert document["p_load_mw"] == pytest.approx(1.9405)
    assert document["notes"][0] in err
    assert_is_small_feeder(oidg.load_feeder(saved))
    assert run_oidg(*arguments, "--save", saved)[0] == 2
    assert run_oidg(*arguments, "--save", saved, "--overwrite")[0] == 0


def test_inspect_describes_an_overloaded_feeder(run_oidg, write):
    code, out, _ = run_oidg("inspect", write(CSV), "--base-kv", 2, "--json")
    assert code == 0
    assert json.loads(out)["p_loss_mw"] is None
    assert json.loads(out)["lambda_max"] < 1
    assert "no solution" in run_oidg("inspect", write(CSV), "--base-kv", 2)[1]


def test_other_commands_print_the_notes_to_standard_error(run_oidg, write):
    paths = write(BRANCHES, "a.csv"), write(LOADS, "b.csv")
    code, out, err = run_oidg("evaluate", *paths, "--base-kv", 11, "--json")
    assert (code, json.loads(out)["schema_version"]) == (0, 1)
    assert "assumed to be the source" in err


def test_bad_input_is_one_message_and_exit_code_2(run_oidg, write):
    code, out, err = run_oidg("inspect", write(CSV))
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert "--base-kv" in err


def test_names_in_a_file_cannot_steer_the_terminal(run_oidg, write):
    text = CSV.replace("4,7,", "4,\x1b[2J[/b],") + "6,\x1b[2J[/b],1,1,0,0\n"
    code, out, err = run_oidg("inspect", write(text), "--base-kv", 11, "--open", "6-\x1b[2J[/b]")
    assert code == 0
    assert "[/b]" in out
    assert "\x1b" not in out + err


def test_feeders_says_which_33_bus_feeder_is_which(run_oidg):
    listed = {
        entry["name"]: entry for entry in json.loads(run_oidg("feeders", "--json")[1])["feeders"]
    }
    assert len(listed) == 10
    assert "211.0 kW" in listed["case33mg"]["description"]
    assert "202.7 kW" in listed["case33bw"]["description"]
    assert "CC BY 4.0" in listed["case533mt_hi"]["citation"]
    out = run_oidg("feeders")[1]
    assert all(name in out for name in listed)
