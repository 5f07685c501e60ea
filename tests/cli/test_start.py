"""What a command loads, how its help reads, and how it ends early."""

import re
import signal
import subprocess
import sys

import pytest
import typer

from oidg.cli.help import COMMON_FLAGS
from oidg.cli.program import COMMANDS, app_of

HEAVY = {"scipy", "matplotlib", "clarabel", "pandas", "oidg.io.tables", "oidg.io.profiles.loading"}


def started(arguments, before="", **options):
    program = f"import sys\n{before}\nfrom oidg.cli import main\nmain()"
    command = [sys.executable, "-c", program, *arguments.split()]
    return subprocess.run(command, **{"capture_output": True, "text": True} | options)


@pytest.mark.parametrize(
    ("arguments", "used"),
    [
        ("--help", set()),
        ("loadability case69", set()),
        ("reconfigure case33bw --v-min 0.9", set()),
        ("optimize case10ba --v-min 0.8", {"scipy"}),
    ],
)
def test_a_command_loads_only_what_it_uses(arguments, used):
    ended = started(arguments, "import atexit; atexit.register(lambda: print(*sys.modules))")
    assert ended.returncode == 0
    assert HEAVY & set(ended.stdout.splitlines()[-1].split()) == used


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
@pytest.mark.parametrize("module", ["typer", "numpy._core._multiarray_umath", "scipy.optimize"])
def test_ctrl_c_while_a_package_loads_prints_nothing(module):
    hook = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"sys.addaudithook(lambda event, about: event == 'import' and about[0] == {module!r}"
        f" and signal.raise_signal({signal.SIGINT}))"
    )
    ended = started("optimize case69", hook)
    assert (ended.returncode, ended.stdout, ended.stderr.strip()) == (130, "", "")


def test_a_closed_pipe_loses_no_file(tmp_path):
    command = [sys.executable, "-m", "oidg", "hosting", "case69", "--csv", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert b"Traceback" not in process.stderr.read()
    assert (tmp_path / "hosting.csv").exists()


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_shows_no_flag_with_a_type(command, run_oidg):
    code, out, _ = run_oidg(*command.split(), "--help")
    assert code == 0
    assert "<bool>" not in out


def test_the_common_options_come_first(run_oidg):
    _, out, _ = run_oidg("optimize", "--help-all")
    flags = ("--dgs", "--pf", "--v-max", "--light-load", "--report", "--seed", "--profile-gaps")
    places = [out.rindex(f"│ {flag} ") for flag in flags]
    assert places == sorted(places)


def flags_in(help_text):
    return set(re.findall(r"^│ [ *]*(--[a-z-]+)", help_text, re.MULTILINE))


def test_the_help_is_short_and_all_flags_are_within_reach(run_oidg):
    commands, in_short_help = typer.main.get_command(app_of()).commands, set()
    for name, command in commands.items():
        own = {each.opts[0] for each in command.params if each.opts[0].startswith("--")}
        shown = flags_in(run_oidg(name, "--help")[1])
        in_short_help |= shown
        assert len(shown) <= 18
        if not own <= shown:
            assert "--help-all" in shown
            assert own <= flags_in(run_oidg(name, "--help-all")[1])
    assert in_short_help >= COMMON_FLAGS
