"""A study that is quick, yet long enough to be stopped halfway."""

import csv
import subprocess
import sys

LINES = "from,to,r_ohm,x_ohm,p_kw,q_kvar\n1,2,1,1,400,200\n2,3,2,1,500,200\n2,4,1,2,300,100\n"
STUDY = """
feeder = ["north", "case33mg"]
n_dg = [1, 2]
seeds = 3
iterations = 40
polish = false

[feeders.north]
files = ["lines.csv"]
base_kv = 11
"""
RUNS = 12


def write_study(folder, text=STUDY):
    (folder / "lines.csv").write_text(LINES)
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"


def read_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def results_without_times(out):
    return [row | {"time_s": None} for row in read_rows(out / "results.csv")]


def start_oidg(*arguments, **options):
    command = [sys.executable, "-c", "from oidg.cli import main; main()", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    return subprocess.Popen(command, **pipes, **options)
