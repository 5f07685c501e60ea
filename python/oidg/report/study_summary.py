"""A study in plain words, and the names by which its cases are told apart."""

from collections.abc import Iterator, Sequence
from typing import Any

from oidg.planning.settings import SETTING_KEYS
from oidg.planning.study_results import Row, StudyResult
from oidg.report.numbers import MISSING, counted, decimals_for, fixed, in_words, kilo, significant
from oidg.report.summary import Summary, plan_in_words
from oidg.report.text import plain

#: For DG types 1 and 4, these follow from the power factor unless the study sets them apart.
_IMPLIED_BY_PF = ("dg_type", "pf_min", "pf_max")
_HEADINGS = {"feeder": "Feeder", "n_dg": "Units", "pf": "pf"}
_HEADINGS |= {"penetration": "Penetration", "objective": "Objective"}
_MOST_FEEDERS_IN_WORDS = 8


def varying_keys(rows: Sequence[Row]) -> list[str]:
    """The settings that tell these cases apart."""

    def distinct(*keys: str) -> int:
        return len({repr([row[key] for key in keys]) for row in rows})

    def varies(key: str) -> bool:
        is_implied = key in _IMPLIED_BY_PF and all(row["dg_type"] in (1, 4) for row in rows)
        return distinct("pf", key) > distinct("pf") if is_implied else distinct(key) > 1

    return list(filter(varies, dict.fromkeys(("feeder", "pf", "penetration", *SETTING_KEYS))))


def grouped(rows: Sequence[Row], keys: Sequence[str]) -> list[list[Row]]:
    """The rows that agree in these keys, in the order in which they first appear."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(repr([row[key] for key in keys]), []).append(row)
    return list(groups.values())


def heading(key: str) -> str:
    """A setting's name above a column."""
    return _HEADINGS.get(key, key)


def setting_text(key: str, value: Any) -> str:
    """A setting's value in a table."""
    if key == "penetration":
        return f"{100 * value:.6g} %"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return plain(", ".join(map(str, value))) or MISSING
    if value is None:
        return MISSING
    return f"{value:.8g}" if isinstance(value, float) else plain(value)


def case_in_words(row: Row, keys: Sequence[str]) -> str:
    """Such as "case69, pf optimal, 3 units"."""
    return ", ".join(_setting_in_words(key, row[key]) for key in keys)


def _setting_in_words(key: str, value: Any) -> str:
    if key == "n_dg":
        return counted(value, "unit")
    text = setting_text(key, value)
    return text if key in ("feeder", "objective") else f"{key} {text}"


def summarize_study(study: StudyResult) -> Summary:
    """The best case of each feeder, and the cases without a plan."""
    rows = study.summary
    solved = sum(row["feasible_runs"] > 0 for row in rows)
    runs = counted(sum(row["runs"] for row in rows), "run")
    headline = f"A plan within the limits was found in {solved} of {counted(len(rows), 'case')}"
    return Summary.of(f"{headline} ({runs}).", _details(rows))


def _details(rows: list[Row]) -> Iterator[str]:
    keys = varying_keys(rows)
    if failed := sum(row["failed_runs"] for row in rows):
        yield f"{counted(failed, 'run')} failed. The same command tries them again."
    solved = [row for row in rows if row["feasible_runs"]]
    for group in grouped(solved, ["feeder", "objective"])[:_MOST_FEEDERS_IN_WORDS]:
        yield _best_case(group, [key for key in keys if key not in ("feeder", "objective")])
    unsolved = [r for r in rows if not r["feasible_runs"] and r["failed_runs"] < r["runs"]]
    if unsolved:
        names = [_case_name(row, keys) for row in unsolved]
        yield f"No plan was found within the limits in {in_words(names, 4)}."
    if repeated := [row for row in solved if row["std"] is not None and row["best"]]:
        spread = max(abs(row["worst"] / row["best"] - 1) for row in repeated)
        yield f"Between seeds, feasible results differ by at most {_percent(spread)}."


def _percent(fraction: float) -> str:
    return "0.0001 %" if fraction < 1e-6 else f"{significant(100 * fraction, 2)} %"


def _case_name(row: Row, keys: Sequence[str]) -> str:
    return f"case {row['case']}" + (f" ({case_in_words(row, keys)})" if keys else "")


def _best_case(rows: list[Row], keys: list[str]) -> str:
    if rows[0]["objective"] == "loss":
        row = min(rows, key=lambda row: row["best"])
        aim, other = "least losses", f"λmax {significant(row['best_lambda_max'])}"
        value, before = (significant(kilo(row[key])) for key in ("best", "p_loss_mw_before"))
        value += " kW"
    else:
        row = max(rows, key=lambda row: row["best"])
        aim, other = "greatest λmax", f"{significant(kilo(row['best_p_loss_mw']))} kW of losses"
        value, before = (significant(row[key]) for key in ("best", "lambda_max_before"))
    against = "" if before == MISSING else f" ({before} without new DG)"
    return (
        f"On {row['feeder']}, {_case_name(row, keys)} has the {aim}: {value}{against}, with "
        f"{other}. Its plan is {plan_in_words(row['best_plan'])}."
    )


def statistics_table(rows: list[Row]) -> list[list[str]]:
    """The table that papers print, headings first. With one seed it has no mean or spread."""
    keys = varying_keys(rows) or ["feeder"]
    units = {"loss": "kW", "loadability": "λmax"}
    unit = " or ".join(dict.fromkeys(units[row["objective"]] for row in rows))
    has_spread = any(row["runs"] > 1 for row in rows)
    headings = ["Case", *map(heading, keys), f"Best {unit}"]
    headings += ["Mean", "Worst", "Std"] if has_spread else []
    return [[*headings, "Feasible", "Time, s"]] + [
        [
            str(row["case"]),
            *(setting_text(key, row[key]) for key in keys),
            *_statistics(row)[: None if has_spread else 1],
            f"{row['feasible_runs']}/{row['runs']}",
            fixed(row["time_s"], 2),
        ]
        for row in rows
    ]


def _statistics(row: Row) -> list[str]:
    """Best, mean, worst and standard deviation: of λmax, or of the loss in kW."""
    values = [row[key] for key in ("best", "mean", "worst", "std")]
    *levels, deviation = map(kilo, values) if row["objective"] == "loss" else values
    texts = [fixed(level, decimals_for(levels[0], 5)) for level in levels]
    return [*texts, f"{deviation:.1e}" if deviation else fixed(deviation, 0)]
