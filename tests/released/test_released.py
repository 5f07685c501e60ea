"""Programs written against a release keep working, and what it stored still opens."""

import csv
import json
import re
import shutil
from pathlib import Path

import pytest

import oidg
from oidg.study.store import RunStore
from released import surface

FOLDER = Path(__file__).parent
RELEASES = sorted(path.parent.name for path in FOLDER.glob("*/signatures.json"))
#: These tell how a result was reached, not what it is.
MAY_CHANGE = {"version", "evaluations", "relaxations", "time_s", "gap", "best_gap", "bound", "std"}
#: Advice that promised what no search had checked: a pattern of its old words, and today's.
CORRECTED_ADVICE = {
    r"keeps the limits down to (\d+) %": r"rules out plans that break a limit at \1 % load",
    r"keeps them from rising": "rules out plans that raise them",
    r"supply (\d+ % of their size), so they raise it little": r"supply only \1",
    r"hosting suits such": "hosting may suit such",
}


@pytest.fixture(params=RELEASES, autouse=True)
def release(request, tmp_path, monkeypatch):
    """Each test runs in a copy of a release's folder."""
    monkeypatch.chdir(shutil.copytree(FOLDER / request.param, tmp_path / "release"))


def pinned(name, folder=Path()):
    return json.loads((folder / f"{name}.json").read_text(encoding="utf-8"))


def assert_holds(new, old, path="document"):
    """Everything in `old` stands in `new`, which may have more keys."""
    if isinstance(old, dict):
        assert set(old) <= set(new), path
        for key in old.keys() - MAY_CHANGE:
            if not path.endswith("certificate") or key != "message":
                assert_holds(new[key], old[key], f"{path}.{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), path
        for place, (new_item, old_item) in enumerate(zip(new, old, strict=True)):
            assert_holds(new_item, old_item, f"{path}[{place}]")
    elif isinstance(old, str):
        for pattern, corrected in CORRECTED_ADVICE.items():
            old = re.sub(pattern, corrected, old)
        assert new == old, path
    else:
        assert new == (pytest.approx(old, rel=1e-5, abs=1e-6) if type(old) is float else old), path


def test_every_name_takes_the_same_arguments():
    now = surface.signatures()
    for name, old in pinned("signatures").items():
        assert name in now
        if old is None:
            continue
        new = now[name]
        assert {key: new.get(key) for key in old} == old, name
        positional = [key for key, (kind, _) in old.items() if "POSITIONAL" in kind]
        assert list(new)[: len(positional)] == positional, name
        assert [key for key in new.keys() - old if new[key][1] == "required"] == [], name


def test_every_flag_is_there():
    """Their defaults show in the settings of the documents."""
    now = surface.flags()
    assert {flag: now.get(flag) for flag in pinned("flags")} == pinned("flags")


@pytest.mark.parametrize(
    ("release", "command"),
    [(name, command) for name in RELEASES for command in pinned("documents", FOLDER / name)],
    indirect=["release"],
)
def test_a_command_prints_the_same_document(command, run_oidg):
    code, out, _ = run_oidg(*command.split(), "--json")
    document, old = json.loads(out), pinned("documents")[command]
    if command == "feeders":  # later ones stand last
        del document["feeders"][len(old["document"]["feeders"]) :]
    assert_holds({"exit_code": code, "document": document}, old)


def test_a_feeder_file_opens_whole():
    written, saved = oidg.load_feeder("written.feeder"), oidg.load_feeder("saved.feeder")
    assert saved == written
    for path in Path().glob("saved*.feeder"):
        oidg.save_feeder(oidg.load_feeder(path), "again.feeder", overwrite=True)
        assert Path("again.feeder").read_bytes() == path.read_bytes(), path


def test_stored_runs_open_whole():
    paths = list(Path("study/runs").glob("*.json"))
    assert len(paths) == len(pinned("study")["document"]["runs"])
    for path in paths:
        stored = json.loads(path.read_bytes())["run"]
        assert RunStore(path.parent).load(path.stem) == (stored["result"], stored["seconds"], None)


def test_a_study_runs_on_in_its_folder_and_loses_nothing(run_oidg):
    def columns(name):
        with Path(f"study/{name}.csv").open(encoding="utf-8-sig") as lines:
            return next(csv.reader(lines))

    runs = {path: path.read_bytes() for path in Path("study/runs").iterdir()}
    tables = {name: columns(name) for name in ("results", "summary")}
    code, out, _ = run_oidg("study", "study.toml", "--out", "study", "--workers", "1", "--json")
    # `reused` is 0 as it was then, since another version's runs are made again.
    assert_holds({"exit_code": code, "document": json.loads(out)}, pinned("study"))
    assert {path: path.read_bytes() for path in runs} == runs
    for name, old in tables.items():
        assert columns(name)[: len(old)] == old
