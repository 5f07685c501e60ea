"""Does the default search end on the best plan? A long run; exits with 1 if it falls short.

python benches/optima.py            every reference case: five seeds, and a certificate
python benches/optima.py profiles   the reference cases with operating points: five seeds
python benches/optima.py others     larger feeders, against our own certificate
"""

import itertools
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import oidg
from timing import print_table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from reference import confirm, profile_case, rows_of

_SEEDS = range(5)
_ALLOWED_SHORTFALL = 1e-4
_TIME_LIMIT_S = 40


class Case(NamedTuple):
    """The arguments of `optimize`, and what is known of the answer."""

    arguments: dict[str, Any]
    status: str = ""
    best: float | None = None


class Outcome(NamedTuple):
    """Of one case. The shortfall is that of the worst seed from the best plan known."""

    shortfall: float
    seeds_agree: bool
    certificate: oidg.Certificate
    is_right: bool


def reference_rows() -> Iterator[Case]:
    """The cases that an independent branch and bound has solved."""
    for row in rows_of("optima.csv"):
        arguments = {name: row[name] for name in ("feeder", "objective", "pf", "penetration")}
        per_mw = 1000 if row["objective"] == "loss" else 1
        best = float(row["best"]) / per_mw if row["best"] else None
        yield Case(arguments | {"n_dg": int(row["n_dg"])}, row["status"], best)


def profile_rows() -> list[dict[str, Any]]:
    """The arguments of the reference cases with operating points and further objectives."""
    return [profile_case(row)[0] for row in rows_of("profile_optima.csv")]


def _profile_shortfall(row: dict[str, str]) -> float:
    """Of the worst seed. Other solvers confirm each plan at every step."""
    (arguments, steps), sign = (
        profile_case(row),
        -1 if row["objective"] in ("loss", "least-size") else 1,
    )
    results = [oidg.optimize(**arguments, seed=seed) for seed in _SEEDS]
    for result in results:
        confirm(result, **steps)
    return max(sign * (1 - result.value / float(row["best"])) for result in results)


def _profiles() -> int:
    with ProcessPoolExecutor() as pool:
        shortfalls = list(pool.map(_profile_shortfall, rows_of("profile_optima.csv")))
    print(
        f"{len(shortfalls)} cases, with shortfalls from {min(shortfalls):.1e} to "
        f"{max(shortfalls):.1e}."
    )
    return int(max(shortfalls) > _ALLOWED_SHORTFALL)


def _other_cases() -> Iterator[Case]:
    grid = ("case85", "case118zh", "case141"), (3, 4, 5), (1, "optimal"), (0.5, 1.0)
    for values in itertools.product(*grid):
        yield Case(dict(zip(("feeder", "n_dg", "pf", "penetration"), values, strict=True)))


def _run(case: Case) -> Outcome:
    certified = oidg.optimize(**case.arguments, certify=True, time_limit_s=_TIME_LIMIT_S)
    others = [oidg.optimize(**case.arguments, seed=seed) for seed in _SEEDS]
    certificate = certified.certificate
    agree = len({tuple(dg.bus for dg in result.dgs) for result in others}) == 1
    if not certified.feasible:
        is_proven = certificate.status == "infeasible" and case.best is None
        return Outcome(0.0, agree, certificate, is_proven and not any(r.feasible for r in others))
    sign = -1 if certified.objective == "loss" else 1
    best = max(sign * value for value in (certified.value, case.best) if value is not None)
    shortfall = max((best - sign * result.value) / abs(best) for result in others)
    is_right = (
        all(result.feasible for result in others)
        and shortfall <= _ALLOWED_SHORTFALL
        and sign * certificate.bound >= best - 1e-6 * abs(best)
        and case.status != "infeasible"
        and (case.status != "proven" or certificate.status == "optimal")
    )
    return Outcome(shortfall, agree, certificate, is_right)


def _summary(feeder: str, outcomes: list[Outcome]) -> list[object]:
    statuses = Counter(outcome.certificate.status for outcome in outcomes)
    gaps = [o.certificate.gap for o in outcomes if o.certificate.status == "gap"]
    return [
        feeder,
        len(outcomes),
        f"{max(outcome.shortfall for outcome in outcomes):.0e}",
        sum(outcome.seeds_agree for outcome in outcomes),
        *(statuses[status] for status in ("optimal", "infeasible", "gap")),
        f"{min(gaps):.2%} to {max(gaps):.2%}" if gaps else "",
    ]


def main() -> int:
    if sys.argv[1:] == ["profiles"]:
        return _profiles()
    cases = list(_other_cases() if sys.argv[1:] == ["others"] else reference_rows())
    by_feeder: dict[str, list[Outcome]] = {}
    with ProcessPoolExecutor() as pool:
        for case, outcome in zip(cases, pool.map(_run, cases), strict=True):
            by_feeder.setdefault(case.arguments["feeder"], []).append(outcome)
            verdict = "ok" if outcome.is_right else "WRONG"
            print(verdict, *case.arguments.values(), outcome.certificate.message, file=sys.stderr)
    header = ["Feeder", "Cases", "Worst shortfall", "Same buses on all seeds"]
    header += ["Proven optimal", "Proven infeasible", "Open", "Open gaps"]
    print_table(
        "Five seeds and a certificate", header, itertools.starmap(_summary, by_feeder.items())
    )
    return int(not all(o.is_right for outcomes in by_feeder.values() for o in outcomes))


if __name__ == "__main__":
    sys.exit(main())
