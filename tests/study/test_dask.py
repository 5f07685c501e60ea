"""Studies on a real Dask cluster, of separate processes on loopback."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

import oidg
from oidg.study import cluster as cluster_module

from .small_study import RUNS, results_without_times, write_study

pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with ExitStack() as processes:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            processes.enter_context(process)
            processes.callback(process.kill)
            return process

        scheduler = start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        file = folder / "scheduler.json"
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        yield SimpleNamespace(
            address=address,
            scheduler=scheduler,
            add_worker=lambda: start("worker", address, "--nthreads", "1", "--no-nanny"),
        )


def test_losing_a_worker_changes_no_result(tmp_path, finished, cluster):
    """The first worker is the only one when it is killed, so it holds all that is left to do."""
    study, workers, details = write_study(tmp_path), [], []

    def progress(step):
        details.append(step.detail)
        if "waiting" in step.detail:
            (tmp_path / "lines.csv").unlink()  # no worker can read the feeder's file
            workers.append(cluster.add_worker())
        if step.detail == f"1 of {RUNS} runs":
            workers[0].kill()
            workers.append(cluster.add_worker())

    result = oidg.run_study(study, tmp_path / "out", scheduler=cluster.address, progress=progress)
    assert [worker.poll() is None for worker in workers] == [False, True]
    assert result.failed == 0
    assert f"{RUNS} of {RUNS} runs" in details
    assert results_without_times(tmp_path / "out") == results_without_times(finished / "out")


def test_a_profile_reaches_the_workers_and_a_lost_scheduler_is_one_message(tmp_path, cluster):
    study = tmp_path / "year.toml"
    study.write_text('feeder = "case33bw"\nn_dg = 1\nprofile = "example"\nobjective = "loss"\n')
    study.write_text(study.read_text() + "v_min_pu = 0.9\niterations = 5\nseeds = 300\n")
    cluster.add_worker()
    arguments = ["study", study, "--out", tmp_path / "out", "--scheduler", cluster.address]
    command = [sys.executable, "-m", "oidg", *arguments]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while not (stored := list(tmp_path.glob("out/runs/*.json"))):
            assert process.poll() is None
            time.sleep(0.05)
        cluster.scheduler.kill()
        lines = [line for line in process.stderr if not line.startswith("Study: ")]
    assert process.returncode == 2
    assert len(lines) == 1
    assert "was lost" in lines[0]
    here = oidg.optimize(
        "case33bw", profile="example", objective="loss", limits=oidg.Limits(v_min_pu=0.9)
    )
    assert json.loads(stored[0].read_text())["run"]["result"]["value"] == pytest.approx(here.value)


def test_an_address_without_a_scheduler_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(oidg.InputError, match=f"no Dask scheduler at '{address}'"):
            oidg.run_study(write_study(tmp_path), tmp_path / "out", scheduler=address)


@pytest.mark.parametrize("address", ["tpc://127.0.0.1:1", "127.0.0.1", "127.0.0.1:port"])
def test_a_malformed_address_is_refused(tmp_path, address):
    with pytest.raises(oidg.InputError, match=r"as in tcp://127\.0\.0\.1:8786"):
        oidg.run_study(write_study(tmp_path), tmp_path / "out", scheduler=address)
