"""Name the cases of a study, and tabulate their statistics.

A case is one optimisation problem, which is run with one or more random seeds. A `Row` here is a
row of the study's summary: one case's settings, and the statistics of its runs. Cases are named by
only those settings that differ between them.
"""

from collections.abc import Sequence
from typing import Any

from oidg.model.options import TEXT, Syntax
from oidg.planning.problem.objectives import Wording, objective_for
from oidg.planning.study_results import Row
from oidg.planning.study_settings import SETTINGS
from oidg.report.numbers import MISSING, counted, decimals_for, fixed
from oidg.report.text import plain

#: For DG types 1 and 4, these settings usually follow from the power factor. They name a case only
#: if they differ between cases with the same power factor.
_IMPLIED_BY_PF = ("dg_type", "pf_min", "pf_max")
_HEADINGS = {"feeder": "Feeder", "n_dg": "Units", "pf": "pf"}
_HEADINGS |= {"penetration": "Penetration", "objective": "Objective"}


def varying_keys(rows: Sequence[Row]) -> list[str]:
    """The keys of the settings that differ between these cases, and so tell them apart."""
    with_units = [row for row in rows if row["n_dg"]]

    def distinct(*keys: str) -> int:
        """The number of different combinations of values that these keys have."""
        # A case that only switches has no units, so its settings for units are None. That does not
        # count as another value, because `n_dg` already tells such a case apart.
        is_unset = all(row[keys[-1]] is None for row in rows if not row["n_dg"])
        return len({repr([row[key] for key in keys]) for row in (with_units if is_unset else rows)})

    def varies(key: str) -> bool:
        is_implied = key in _IMPLIED_BY_PF and all(row["dg_type"] in (1, 4) for row in with_units)
        return distinct("pf", key) > distinct("pf") if is_implied else distinct(key) > 1

    return list(filter(varies, dict.fromkeys(("feeder", "pf", "penetration", *SETTINGS))))


def grouped(rows: Sequence[Row], keys: Sequence[str]) -> list[list[Row]]:
    """Group the rows that have the same values for `keys`, in the order of first appearance."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(repr([row[key] for key in keys]), []).append(row)
    return list(groups.values())


def wording_of(row: Row) -> Wording:
    """The name, unit and scale factor with which a case's objective is shown."""
    return objective_for(row).wording


def loss_of_best(row: Row) -> float | None:
    """The loss of a case's best plan: in MW, or in MWh if the case has a profile."""
    loss: float | None = row["best_p_loss_mw" if row["profile"] is None else "best_loss_mwh"]
    return loss


def heading(key: str) -> str:
    """The column heading for a setting."""
    return _HEADINGS.get(key, key)


def setting_text(key: str, value: Any) -> str:
    """The value of a study's setting, or the name of its feeder, as a cell of a table."""
    return cell_text(SETTINGS[key].syntax if key in SETTINGS else TEXT, value)


def cell_text(syntax: Syntax, value: Any) -> str:
    """The text of a table cell for an option's value, which is given in its JSON form."""
    if syntax.to_cell is not None and value is not None:
        return syntax.to_cell(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return plain(", ".join(map(str, value))) or MISSING
    if value is None:
        return MISSING
    return f"{value:.8g}" if isinstance(value, float) else plain(value)


def case_in_words(row: Row, keys: Sequence[str]) -> str:
    """Name a case by its values for `keys`, as in "case69, pf optimal, 3 units"."""
    return ", ".join(_setting_in_words(key, row[key]) for key in keys)


def _setting_in_words(key: str, value: Any) -> str:
    if key == "n_dg":
        return counted(value, "unit")
    text = setting_text(key, value)
    return text if key in ("feeder", "objective") else f"{key} {text}"


def statistics_table(rows: list[Row]) -> list[list[str]]:
    """A table of each case's best, mean and worst objective, with the headings in its first row.

    If no case has more than one seed, the mean, the worst and the standard deviation are left out.
    """
    keys = varying_keys(rows) or ["feeder"]
    unit = " or ".join(dict.fromkeys(w.unit or w.noun for w in map(wording_of, rows)))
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
    """Best, mean, worst and standard deviation of the objective."""
    factor = wording_of(row).factor
    *levels, deviation = (
        row[key] and factor * row[key] for key in ("best", "mean", "worst", "std")
    )
    texts = [fixed(level, decimals_for(levels[0], 5)) for level in levels]
    return [*texts, f"{deviation:.1e}" if deviation else fixed(deviation, 0)]
