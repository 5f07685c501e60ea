"""Switching, alone and with units: its time, and the reference values on five seeds."""

import sys
from functools import partial
from pathlib import Path

import numpy as np

import oidg
from timing import duration, print_table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from reference import confirm, switching_cases

_SEEDS = 5


def switching() -> None:
    """Each time includes any proof."""
    from against_peers import PeerCall

    measure = PeerCall().measure

    def row(search, arguments) -> list[object]:
        feeder = oidg.load_feeder(arguments["feeder"])
        job = partial(search, **arguments | {"feeder": feeder})
        (seconds, calls), result = measure(job, 3), job()
        proof = result.certificate.status if result.certificate else ""
        units = arguments.get("n_dg", 0)
        return [feeder.name, result.objective, units, duration(seconds), f"{calls:,.0f}", proof]

    timed = ("case33bw", "case69_ties", "case118zh")
    rows = (row(*case[:2]) for case in switching_cases() if case[1]["feeder"] in timed)
    print_table("Switching", ["Feeder", "Objective", "Units", "Time", "Peer calls", "Proof"], rows)


def _shortfall(search, arguments, best: float, seed: int) -> float:
    result = search(**arguments, seed=seed)
    confirm(result, *np.ones((3, 1)))
    return (result.value / best - 1) * (1 if result.objective == "loss" else -1)


if __name__ == "__main__":
    worst = []
    for case in switching_cases():
        worst.append(max(_shortfall(*case, seed) for seed in range(_SEEDS)))
        print(Path(case[1]["feeder"]).stem, case[1]["objective"], f"{worst[-1]:.0e}", flush=True)
    sys.exit(int(max(worst) > 1e-4))
