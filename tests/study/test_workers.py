"""Stopping and resuming, failures, and the life of the worker processes."""

import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import psutil
import pytest

import oidg
from oidg.study import runner
from oidg.study.local import run_locally

from .small_study import RUNS, STUDY, results_without_times, start_oidg, write_study

#: A last case that never ends keeps the study from finishing before it is stopped.
ENDLESS = STUDY + "[[case]]\nseeds = 2\n[[case]]\nn_dg = 3\niterations = 1000000"


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize(("signal_name", "exit_code"), [("SIGKILL", -9), ("SIGINT", 130)])
def test_a_stopped_study_resumes_to_the_same_results(tmp_path, finished, signal_name, exit_code):
    out = tmp_path / "out"
    with start_oidg(
        *("study", write_study(tmp_path, ENDLESS), "--out", out, "--workers", 2),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while len(list(out.glob("runs/*.json"))) < 8:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.02)
        workers = psutil.Process(process.pid).children()
        process.send_signal(getattr(signal, signal_name))
        process.communicate(timeout=120)  # the workers share this pipe, so it waits for them too
    assert (process.returncode, len(workers)) == (exit_code, 2)
    psutil.wait_procs(workers, timeout=0.5)
    assert not any(map(is_running, workers))
    assert not (out / "results.csv").exists()

    assert oidg.run_study(write_study(tmp_path), out, workers=2).reused == 8
    assert results_without_times(out) == results_without_times(finished / "out")


def test_a_failed_run_is_recorded_and_tried_again(tmp_path, finished, monkeypatch):
    jobs_of = runner._jobs
    with monkeypatch.context() as patch:
        patch.setattr(
            runner,
            "_jobs",
            lambda case: [replace(j, version="0") if j.seed == 1 else j for j in jobs_of(case)],
        )
        study = oidg.run_study(write_study(tmp_path), tmp_path / "out", workers=1)
    rows = results_without_times(tmp_path / "out")
    assert study.failed == 4
    assert [bool(row["error"]) for row in rows] == [False, True, False] * 4
    assert (rows[1]["feasible"], rows[1]["lambda_max"]) == ("", "")
    assert "Install 0 on it" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")

    study = oidg.run_study(tmp_path / "study.toml", tmp_path / "out", workers=1)
    assert (study.failed, study.reused) == (0, RUNS - 4)
    assert results_without_times(tmp_path / "out") == results_without_times(finished / "out")


def test_a_job_that_kills_its_worker_fails_alone():
    calls = {
        "crash": partial(os._exit, 3),
        "noise": partial(print, "not a pickle", flush=True),
        "sum": partial(sum, [1, 2]),
    }
    jobs = {key: SimpleNamespace(run=call) for key, call in calls.items()}
    outcomes = dict(run_locally(jobs, workers=1))
    assert "died twice" in outcomes["crash"].error
    assert (outcomes["noise"], outcomes["sum"]) == (None, 3)


def test_a_script_needs_no_main_guard(tmp_path):
    study = {"feeder": "case10ba", "n_dg": 1, "iterations": 5, "polish": False, "seeds": 2}
    script = tmp_path / "script.py"
    script.write_text(f"import oidg\nprint('start')\nprint(oidg.run_study({study}, 'out').failed)")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.returncode) == ("start\n0\n", 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"workers": 0}, "at least 1"), ({"workers": 2, "scheduler": "x"}, "its own workers")],
)
def test_bad_worker_options_are_refused(tmp_path, options, message):
    with pytest.raises(oidg.InputError, match=message):
        oidg.run_study(write_study(tmp_path), tmp_path / "out", **options)
