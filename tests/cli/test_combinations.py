"""Runs every cell of the manual's table of what combines."""

import json
from pathlib import Path

import pytest

import oidg
from oidg.planning.stages import Stages
from oidg.planning.switching.alone import SwitchSearch
from opendss_engine import village

PAGE = Path(__file__).parents[2] / "docs" / "combinations.md"
#: What each column adds, and a word by which a refusal may name it.
COLUMNS = {
    "--light-load": ("--light-load 0.4", "--light-load"),
    "--profile": ("--profile example", "--profile"),
    "--certify": ("--certify", "--certify"),
    "--reconfigure": ("--reconfigure", "--reconfigure"),
    "--load-model": ("--load-model zip:0.2,0.2,0.6", "--load-model"),
    "Unbalanced": ("", "balanced"),
    "--meshed": ("--meshed", "--meshed"),
    "--rules": ("--rules utility", "--rules"),
    "--control": ("--control volt-var", "--control"),
    "--phases": ("--phases any", "--phases"),
}
FILES = {"Unbalanced": "village.feeder", "--phases": "village.feeder", "--meshed": "ring.feeder"}
FEEDER = """oidg feeder 1
base_kv = 11
[sources]
bus
1
[buses]
bus p_load_mw q_load_mvar
1 0 0
2 0.4 0.2
3 0.9 0.3
4 0.5 0.3
5 0.3 0.1
[branches]
from_bus to_bus r_ohm x_ohm rating_mva status
1 2 0.6 0.7 5 closed
2 3 1.4 1.1 4 closed
3 4 1.6 1.0 4 closed
2 5 0.8 0.6 4 closed
5 4 1.0 0.9 4 open
"""


def cells():
    table = PAGE.read_text().split("\n\n")[2].replace("`", "").splitlines()
    heading, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table)
    assert heading[1:] == list(COLUMNS)
    return [
        (command, column, cell)
        for command, *row in rows
        for column, cell in zip(COLUMNS, row, strict=True)
        if cell
    ]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("feeders")
    (folder / "small.feeder").write_text(FEEDER)
    (folder / "ring.feeder").write_text(FEEDER.replace("open", "closed"))
    oidg.save_feeder(village(), folder / "village.feeder")
    return folder


@pytest.mark.parametrize(("command", "column", "cell"), cells())
def test_cell(command, column, cell, folder, run_oidg, monkeypatch):
    feeder = folder / FILES.get(column, "small.feeder")
    option, name = COLUMNS[column]
    arguments = [*command.split(), feeder, *option.split(), "--v-min", "0.9", "--json"]
    arguments += ["--iterations", "3"] if command.startswith(("optimize", "pareto")) else []
    arguments += ["--points", "3"] if command == "pareto" else []
    if cell == "refused":
        for search in (Stages, SwitchSearch):
            monkeypatch.setattr(search, "__init__", lambda *_: pytest.fail("The work began."))
        code, out, err = run_oidg(*arguments)
        assert (code, out) == (2, "")
        assert name in err
        return
    code, out, err = run_oidg(*arguments)
    assert code == 0, err
    document = json.loads(out)
    settings = document.get("settings", {})
    has_rules, has_profile = "--rules" in arguments, "--profile" in arguments
    implies_light_load = has_rules and not has_profile and command != "loadability"
    assert bool(settings.get("light_load")) == ("--light-load" in arguments or implies_light_load)
    assert bool(settings.get("profile")) == has_profile
    assert ("v_tolerance" in [limit["kind"] for limit in document["applied_limits"]]) == has_rules
    if settings:
        assert (settings.get("control") == "volt-var") == (column == "--control")
    if "--certify" in arguments:
        proof = document["certificate"]
        assert (proof["status"], proof["covers"], proof["bound"] is None) == {
            "yes": ("optimal", "everything", False),
            "units only": ("optimal", "this configuration", False),
            "no bound": ("gap", "everything", True),
        }[cell]
    if "--reconfigure" in arguments:
        assert document["dg_alone"]["feasible"]
