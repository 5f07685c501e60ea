"""Runs every example script, and every Python block and `oidg` command of the manual."""

import re
import runpy
import shlex
import shutil
import warnings
from pathlib import Path

import pytest

import oidg

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"(?:^|/)oidg ([^#\n]*)(?:# exits with (\d))?", re.MULTILINE)


@pytest.fixture(autouse=True)
def in_a_copy_of_the_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pandapower|pandera")
        yield


def examples_of(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [
        (kind, code)
        for kind, code in blocks
        if kind == "python" or (kind == "sh" and COMMAND.search(code)) or kind == "output"
    ]


@pytest.mark.parametrize("page", list(filter(examples_of, PAGES)), ids=lambda page: page.name)
def test_page(page, run_oidg, capsys):
    """An `output` block must hold lines that the block before it prints."""
    names, printed = {}, ""
    for kind, code in examples_of(page):
        if kind == "python":
            exec(code, names)
            printed = capsys.readouterr().out
        elif kind == "sh":
            for arguments, expected in COMMAND.findall(code):
                exit_code, printed, errors = run_oidg(*shlex.split(arguments))
                assert exit_code == int(expected or 0), (arguments, errors)
        else:
            lines = [line.split() for line in printed.splitlines()]
            assert [line for line in code.splitlines() if line and line.split() not in lines] == []


@pytest.mark.parametrize("command", re.findall(r"`oidg ([^`]+)`", PAGES[0].read_text("utf-8")))
def test_the_commands_in_the_readme_s_text(command, run_oidg):
    exit_code, printed, errors = run_oidg(*shlex.split(command))
    assert exit_code == 0 and printed.startswith("case69"), errors


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_script(script, monkeypatch, capsys):
    seeds = ["1"] if script.name == "compare_optimisers.py" else []  # 30 would take too long
    monkeypatch.setattr("sys.argv", [str(script), *seeds])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out or list(Path().glob("*.png"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_manual_names_all_that_is_public():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in oidg.__all__ if not re.search(rf"\b{name}\b", manual)] == []
