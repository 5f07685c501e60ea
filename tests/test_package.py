import subprocess
import sys

import oidg


def python(*arguments, folder=None):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, cwd=folder)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_stubs_match_the_built_extension(tmp_path):
    python("-m", "mypy.stubtest", "oidg._core", folder=tmp_path)


def test_lambda_max_loads_no_heavy_package():
    loaded = python(
        "-c", "import sys, oidg; oidg.lambda_max('case69'); print(*sys.modules)"
    ).split()
    assert not {"scipy", "matplotlib", "pandas", "typer", "rich", "clarabel"} & set(loaded)


def test_every_public_name_exists_and_is_documented():
    for name in set(oidg.__all__) - {"__version__"}:
        assert getattr(oidg, name).__doc__, name
