"""Study files: what they mean, and what is refused before anything runs."""

import itertools
from pathlib import Path

import pytest

import oidg
from oidg.study.definition import read_study

from .small_study import STUDY, write_study

BASE = 'feeder = "case69"\nn_dg = 2\n'


def test_the_paper_grid_has_its_sixty_cases():
    cases = read_study(Path(__file__).parents[2] / "examples" / "paper_grid.toml").cases
    keys = ("pf", "penetration", "n_dg")
    assert [(case.feeder_name, *map(case.settings.get, keys)) for case in cases] == list(
        itertools.product(["case33mg", "case69"], [1, "optimal"], [0.5, 0.75, 1], range(1, 6))
    )


def test_cases_inherit_and_override_the_top_level(tmp_path):
    text = BASE + "v_min_pu = 0.9\n[[case]]\npf = [0.9, 1]\n[[case]]\nn_dg = 4\nseeds = [7, 3]"
    cases = read_study(write_study(tmp_path, text)).cases
    found = [(*map(case.settings.get, ("n_dg", "pf", "v_min_pu")), case.seeds) for case in cases]
    assert found == [(2, 0.9, 0.9, (0,)), (2, 1, 0.9, (0,)), (4, 1, 0.9, (7, 3))]


def test_a_list_of_buses_is_one_value_and_a_list_of_lists_an_axis():
    study = {"feeder": "case69", "n_dg": 1, "exclude": [5, 6], "candidates": [[7, 8], [9]]}
    found = [(c.settings["exclude"], c.settings["candidates"]) for c in read_study(study).cases]
    assert found == [([5, 6], [7, 8]), ([5, 6], [9])]


def test_a_run_that_is_listed_twice_counts_once():
    tables = [{"seeds": [0, 1, 1]}, {"seeds": [1, 2], "penetration": [1, "100%"]}]
    (case,) = read_study({"feeder": "case69", "n_dg": 1, "case": tables}).cases
    assert case.seeds == (0, 1, 2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read_and_finds_its_feeder(tmp_path, encoding):
    path = write_study(tmp_path)
    path.write_bytes(STUDY.replace("\n", "\r\n").encode(encoding))
    assert read_study(path).cases[0].feeder.p_load_mw == pytest.approx(1.2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE + "penetation = 0.5", "no key 'penetation' at the top.*Did you mean 'penetration'"),
        (BASE + "dgs = 2", "Did you mean 'n_dg'"),
        (BASE + "[[case]]\n[[case]]\nseed = 1", r"'seed' in \[\[case\]\] 2. Did you mean 'seeds'"),
        (BASE + "[[case]]\ntitle = 'x'", "Move it above the first"),
        (BASE + "[case]\npf = 1", "double brackets"),
        (BASE + "format = 2\nnew_key = 1", "format 2.*Upgrade oidg"),
        (BASE + "pf = [1, 1.2]", "at pf = 1.2: pf must be a power factor"),
        (BASE + "pf = []", "pf is an empty list"),
        (BASE + "pf = optimal", "not valid TOML.*line 3"),
        (BASE + "penetration = 50", "write 0.5 or 50%"),
        (BASE + "seeds = 0", "seeds.*at least 1"),
        (BASE + "seeds = [1.5]", "whole number"),
        (BASE + "seeds = 100000\npf = [1, 0.9]", "200,000 runs"),
        (BASE + "candidates = 5", "must be a list"),
        (BASE + "candidates = [5, 700]", "no bus 700"),
        (BASE + "existing = [5]", "BUS:MW:MVAR"),
        (BASE + "v_min_pu = 1979-05-27", "v_min_pu must be a finite number"),
        (BASE + "feeders = ['case69']", r"write feeder = \["),
        (BASE + "[feeders.a]\nfiles = ['lines.csv']\nbasekv = 11", "Did you mean 'base_kv'"),
        (BASE + "[feeders.a]\nfiles = 'lines.csv'", r"In \[feeders.a\].*base"),
        ("feeder = 'case69'", "no n_dg"),
        ("feeder = 'case96'\nn_dg = 1", "Did you mean 'case69'"),
        ("feeder = [['a', 'b']]\nn_dg = 1", r"go in a \[feeders.NAME\]"),
        ("feeder = ['case69', 'case10ba']\nn_dg = 12", "feeder = 'case10ba'.*only 9 allowed"),
    ],
)
def test_a_fault_is_named_before_anything_is_written(tmp_path, text, message):
    with pytest.raises(oidg.InputError, match=message):
        oidg.run_study(write_study(tmp_path, text), tmp_path / "out")
    assert not (tmp_path / "out").exists()
