"""Run the OpenDSS engine in a child process.

The engine can crash, and its safety switches apply to the whole process that it runs in.
"""

import marshal
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from oidg.model.errors import FeederError

TIME_LIMIT_S = 300.0
_PLACE = re.compile(r"(?m)^.*, line \d+")
_COMMAND = (sys.executable, "-B", "-P", "-m", "oidg.io.opendss.engine")


def solved_script(
    path: Path, opened: Iterable[str] = (), *, with_shapes: bool = False
) -> dict[str, Any]:
    """Solve a script with the branches `opened` (FROM-TO), and return `engine`'s document."""
    if find_spec("dss_python_backend") is None:
        raise FeederError(
            "OpenDSS scripts are read with dss-python, which is not installed. Install oidg's "
            'opendss extra (pip install ".[opendss]" in a clone), or pip install dss-python.'
        )
    child = _run(path, "shapes" if with_shapes else "circuit", *opened)
    if child.returncode:
        cause, traced = _last_words(child) or f"code {child.returncode}", _run(path, "trace")
        places = _PLACE.findall(traced.stderr.decode(errors="replace")) if traced.returncode else []
        raise FeederError(
            "".join(f"{place}: " for place in places[-1:])
            + f"The OpenDSS engine crashed on this script ({cause}). Check that it runs in OpenDSS "
            "itself."
        )
    document: dict[str, Any] = marshal.loads(child.stdout)
    if "error" in document:
        raise FeederError(document["error"])
    return document


def _run(path: Path, *arguments: str) -> subprocess.CompletedProcess[bytes]:
    search_path = os.pathsep.join(os.path.abspath(p) for p in sys.path if p)  # noqa: PTH100
    with tempfile.TemporaryDirectory() as empty:
        try:
            return subprocess.run(
                [*_COMMAND, path.absolute(), *arguments],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                cwd=empty,
                env=os.environ | {"PYTHONPATH": search_path},
                timeout=TIME_LIMIT_S,
            )
        except subprocess.TimeoutExpired:
            raise FeederError(
                f"OpenDSS did not finish the script in {TIME_LIMIT_S:g} s. Keep only the commands "
                "that build the circuit, and remove any long run over time."
            ) from None


def _last_words(child: subprocess.CompletedProcess[bytes]) -> str:
    return child.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
