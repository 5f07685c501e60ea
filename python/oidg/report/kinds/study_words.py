"""The sentences that sum up a study.

A `Row` is a row of the study's summary: one case's settings, and the statistics of its runs.
"""

from collections.abc import Iterator, Sequence

from oidg.planning.problem.objectives import LOADABILITY, objective_for, objective_named
from oidg.planning.study_results import Row
from oidg.report.cases import case_in_words, grouped, loss_of_best, varying_keys
from oidg.report.kinds.plan.words import loss_in_words, plan_in_words
from oidg.report.numbers import counted, in_words, significant, valued

_MOST_FEEDERS_IN_WORDS = 8


def cases_in_words(rows: list[Row]) -> Iterator[str]:
    """Sentences on failed runs, each feeder's best case, infeasible cases, limits and seeds."""
    keys = varying_keys(rows)
    if failed := sum(row["failed_runs"] for row in rows):
        yield f"{counted(failed, 'run')} failed. The same command tries them again."
    solved = [row for row in rows if row["feasible_runs"]]
    comparable = grouped(solved, ["feeder", "objective", "weights", "profile"])
    for group in comparable[:_MOST_FEEDERS_IN_WORDS]:
        yield _best_case(group, [key for key in keys if key not in ("feeder", "objective")])
    unsolved = [r for r in rows if not r["feasible_runs"] and r["failed_runs"] < r["runs"]]
    if unsolved:
        names = [_case_name(row, keys) for row in unsolved]
        yield f"No plan was found within the limits in {in_words(names, 4)}."
    for feeder, *others in grouped(rows, ["feeder"])[:_MOST_FEEDERS_IN_WORDS]:
        limits = dict.fromkeys(row["limits"] for row in (feeder, *others) if row["limits"])
        if len(limits) == 1:
            yield f"Limits on {feeder['feeder']}: {next(iter(limits))}."
    if repeated := [row for row in solved if row["std"] is not None and row["best"]]:
        spread = max(abs(row["worst"] / row["best"] - 1) for row in repeated)
        yield f"Between seeds, feasible results differ by at most {_percent(spread)}."


def _percent(fraction: float) -> str:
    return "0.0001 %" if fraction < 1e-6 else f"{significant(100 * fraction, 2)} %"


def _case_name(row: Row, keys: Sequence[str]) -> str:
    return f"case {row['case']}" + (f" ({case_in_words(row, keys)})" if keys else "")


def _best_case(rows: list[Row], keys: list[str]) -> str:
    """Describe the best of these cases, which share a feeder, an objective, weights and a profile.

    `keys` are the settings by which the case is named.
    """
    objective = objective_for(rows[0])
    row, wording = max(rows, key=lambda row: objective.sign * row["best"]), objective.wording
    value, before = (valued(row[k], wording.factor, wording.unit) for k in ("best", "value_before"))
    against = (
        f" ({before} {'today' if row['reconfigure'] else 'without new DG'})"
        if row["value_before"]
        else ""
    )
    others = {
        LOADABILITY: f"λmax {significant(row['best_lambda_max'])}",
        objective_named(
            "loss", row["profile"]
        ): f"{loss_in_words(loss_of_best(row), row['profile'])} of losses",
    }
    switching = f", and to {row['best_switching']}" if row["best_switching"] else ""
    besides = in_words([text for kind, text in others.items() if kind is not objective])
    return (
        f"On {row['feeder']}, {_case_name(row, keys)} has the {wording.best}: {value}{against}, "
        f"with {besides}. Its plan is {plan_in_words(row['best_plan'])}{switching}. "
        f"{row['best_warnings'] or ''}"
    ).rstrip()
