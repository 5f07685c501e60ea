"""Uses an installed oidg in the current folder: use_installed.py EXAMPLE_DATA [EXTRA]."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

DATA, EXTRA = Path(sys.argv[1]), "".join(sys.argv[2:])
#: Of three units on case69, from tests/data/optima.csv.
BEST_LAMBDA_MAX = 4.678692


def oidg(*arguments: object, exit_code: int = 0) -> subprocess.CompletedProcess[str]:
    done = subprocess.run(["oidg", *map(str, arguments)], capture_output=True, encoding="utf-8")
    assert done.returncode == exit_code, done.stderr
    return done


def result_of(*arguments: object) -> Any:
    return json.loads(oidg(*arguments, "--json").stdout)


def main_job() -> None:
    result = result_of("optimize", "case69", "--dgs", 3, "--certify")
    assert abs(result["after"]["lambda_max"] - BEST_LAMBDA_MAX) < 1e-5
    assert result["certificate"]["status"] == "optimal"
    files = DATA / "lines.csv", DATA / "loads.csv"
    oidg("optimize", *files, "--base-kv", 11, "--dgs", 2, "--report", "plan.html")
    page = Path("plan.html").read_text(encoding="utf-8")
    assert "data:image/svg+xml" in page and "leaflet-container" in page


def opendss() -> None:
    command = "optimize", DATA / "village.dss", "--dss", "plan.dss"
    if EXTRA == "opendss":
        assert result_of(*command)["feasible"]
        assert "generator" in Path("plan.dss").read_text().lower()
    else:
        assert "pip install" in oidg(*command, exit_code=2).stderr


def dask() -> None:
    Path("study.toml").write_text('feeder = "case69"\nn_dg = 3\n')
    command = "study", "study.toml", "--out", "study", "--scheduler"
    if EXTRA == "dask":
        from distributed import LocalCluster

        with LocalCluster(n_workers=1, threads_per_worker=1, dashboard_address=None) as cluster:
            (case,) = result_of(*command, cluster.scheduler_address)["summary"]
        assert abs(case["best"] - BEST_LAMBDA_MAX) < 1e-5
    else:
        assert "pip install" in oidg(*command, "tcp://scheduler.invalid:1", exit_code=2).stderr


def pandapower() -> None:
    if EXTRA == "pandapower":
        from pandapower import networks, to_json

        to_json(networks.case33bw(), "net.json")
        result = result_of("optimize", "net.json", "--dgs", 2)
        assert result["feasible"]
        assert abs(result["before"]["p_loss_mw"] - 0.202677) < 1e-6  # Baran and Wu's feeder


if __name__ == "__main__":
    for job in (main_job, opendss, dask, pandapower):
        job()
