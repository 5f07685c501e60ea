import subprocess
import sys

import oidg


def python(*arguments, folder=None):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, cwd=folder)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_stubs_match_the_built_extension(tmp_path):
    # Following the imports of the package around it would take a minute, and check nothing more.
    skipped = ",".join(
        f"oidg.{layer}.*"
        for layer in ("model", "solvers", "io", "analysis", "planning", "study", "report")
    )
    (tmp_path / "mypy.ini").write_text(f"[mypy]\n[mypy-{skipped}]\nfollow_imports = skip\n")
    python("-m", "mypy.stubtest", "oidg._core", "--mypy-config-file", "mypy.ini", folder=tmp_path)


def test_lambda_max_loads_no_heavy_package():
    loaded = python(
        "-c", "import sys, oidg; oidg.lambda_max('case69'); print(*sys.modules)"
    ).split()
    assert not {"scipy", "matplotlib", "pandas", "typer", "rich", "clarabel"} & set(loaded)
    assert not {"oidg.analysis.options", "oidg.model.profile", "difflib"} & set(loaded)


def test_every_public_name_exists_and_is_documented():
    for name in set(oidg.__all__) - {"__version__"}:
        assert getattr(oidg, name).__doc__, name
