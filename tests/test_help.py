"""What `help()` shows of everything public: a short signature, each argument, and an example."""

import doctest
import inspect
import re
import shutil
import warnings
from pathlib import Path

import pytest

import oidg
from oidg.report import plots

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (oidg, plots)
    for name in module.__all__
    if name != "__version__"
}
#: The classes that users make themselves. The others are results, which oidg makes.
INPUT_CLASSES = (oidg.DG, oidg.Limits, oidg.Profile, oidg.Feeder, oidg.Buses, oidg.Branches)
INPUT_CLASSES += (oidg.Source,)
CALLED = {
    name: value
    for name, value in PUBLIC.items()
    if inspect.isfunction(value) or value in INPUT_CLASSES
} | {"oidg.Feeder.from_branches": oidg.Feeder.from_branches}
#: Four lines of a terminal.
LONGEST_SIGNATURE = 400
#: A table has an argument for each of its many columns.
TABLES = (oidg.Buses, oidg.Branches)


@pytest.mark.parametrize("name", CALLED)
def test_every_argument_is_documented_with_its_default(name):
    value = CALLED[name]
    arguments = re.search(r"^Args:\n((?: +.*\n?)+)", inspect.getdoc(value), re.MULTILINE)
    entries = (
        re.findall(r"^ {4}(\w+(?:, \w+)*): (.*(?:\n {8}.*)*)", arguments[1], re.M)
        if arguments
        else []
    )
    documented = {key: text for keys, text in entries for key in keys.split(", ")}
    for key, parameter in inspect.signature(value).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            continue
        assert key in documented
        assert parameter.default is parameter.empty or "Default:" in documented[key], key


@pytest.mark.parametrize("name", CALLED)
def test_help_says_what_is_returned_and_shows_a_short_signature(name):
    value, signature = CALLED[name], inspect.signature(CALLED[name])
    if not inspect.isclass(value) and signature.return_annotation not in (None, "None"):
        assert "\nReturns:\n" in inspect.getdoc(value)
    assert "numpy." not in str(signature)
    assert len(str(signature)) <= LONGEST_SIGNATURE * (2 if value in TABLES else 1)


@pytest.mark.parametrize("name", CALLED)
def test_the_example_runs_as_shown(name, tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[1] / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(CALLED[name])
    example = doctest.DocTestParser().get_doctest(text, {"oidg": oidg}, name, None, 0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pandapower|pandera")
        failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
