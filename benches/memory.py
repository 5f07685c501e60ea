"""The peak memory of a job. It needs Linux."""

import json
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path


def _status_mb(field: str) -> float:
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status[field].split()[0]) / 1024


def peak_mb(job: Callable[[], object]) -> float:
    """How far the memory of this process rises while the job runs."""
    Path("/proc/self/clear_refs").write_text("5")
    before = _status_mb("VmRSS")
    job()
    return _status_mb("VmHWM") - before


def in_fresh_process(function: Callable[..., float], *arguments: object) -> float:
    """Call a module's function in a new process, where freed memory cannot be reused unseen."""
    module = function.__module__
    code = f"import {module}; print({module}.{function.__name__}(*{arguments!r}))"
    options = {"cwd": Path(__file__).parent, "env": {"MALLOC_MMAP_THRESHOLD_": "65536"}}
    return json.loads(subprocess.check_output([sys.executable, "-c", code], **options))
