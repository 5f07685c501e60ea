"""Certificates in the usual voltage band, and with operating points."""

import itertools
import re
import statistics
import sys
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import oidg
from against_peers import PeerCall
from oidg.model.progress import Progress
from optima import profile_rows
from timing import duration, print_table

_BAND = oidg.Limits(v_min_pu=0.95, v_max_pu=1.05)
#: On the largest feeder, the time to this gap is measured.
_NEAR_PERCENT = 1.0


def _in_band(feeders: Iterable[str], units: Iterable[int]) -> Iterator[dict[str, Any]]:
    for values in itertools.product(feeders, units, (1, "optimal"), ("loadability", "loss")):
        yield dict(zip(("feeder", "n_dg", "pf", "objective"), values, strict=True), limits=_BAND)


def _stop_when_near(progress: Progress) -> None:
    gap = re.search(r"gap ([\d.]+)%", progress.detail)
    if gap and float(gap[1]) < _NEAR_PERCENT:
        raise KeyboardInterrupt


def _row(name: str, cases: Iterable[dict[str, Any]], peer: PeerCall) -> list[object]:
    certificates: list[oidg.Certificate] = []

    def run(case: dict[str, Any]) -> None:
        certificates.append(oidg.optimize(**case, certify=True).certificate)

    times = []
    for case in cases:
        times.append(peer.measure(partial(run, case), 1))
        print(*list(case.values())[:4], duration(times[-1][0]), certificates[-1], file=sys.stderr)
    (seconds, calls), statuses = zip(*times, strict=True), [each.status for each in certificates]
    return [
        name,
        *map(statuses.count, ("optimal", "infeasible", "gap")),
        f"{max(each.gap or 0 for each in certificates):.1e}",
        f"{duration(statistics.median(seconds))}, {statistics.median(calls):,.0f} calls",
        duration(max(seconds)),
    ]


def proofs() -> None:
    """Each time includes the search."""
    jobs = {
        "case33bw, case33mg, case69 and case85; 1 to 3 units": _in_band(
            ("case33bw", "case33mg", "case69", "case85"), (1, 2, 3)
        ),
        "`tests/data/profile_optima.csv`": profile_rows(),
        f"case118zh; 3 and 4 units; stopped below {_NEAR_PERCENT:g} %": (
            case | {"progress": _stop_when_near} for case in _in_band(["case118zh"], (3, 4))
        ),
    }
    header = ["Cases", "Optimal", "Infeasible", "Open", "Widest gap", "Median", "Longest"]
    peer = PeerCall()
    print_table("Certificates", header, (_row(name, cases, peer) for name, cases in jobs.items()))
