"""The cases of a study: the names by which they are told apart, and their statistics."""

from collections.abc import Sequence
from typing import Any

from oidg.model.options import TEXT, Syntax
from oidg.planning.problem.objectives import Wording, objective_for
from oidg.planning.study_results import Row
from oidg.planning.study_settings import SETTINGS
from oidg.report.numbers import MISSING, counted, decimals_for, fixed
from oidg.report.text import plain

#: For DG types 1 and 4, these follow from the power factor unless the study sets them apart.
_IMPLIED_BY_PF = ("dg_type", "pf_min", "pf_max")
_HEADINGS = {"feeder": "Feeder", "n_dg": "Units", "pf": "pf"}
_HEADINGS |= {"penetration": "Penetration", "objective": "Objective"}


def varying_keys(rows: Sequence[Row]) -> list[str]:
    """The settings that tell these cases apart."""

    with_units = [row for row in rows if row["n_dg"]]

    def distinct(*keys: str) -> int:
        # Switching alone has none of the settings of units, and is told apart by having no units.
        is_unset = all(row[keys[-1]] is None for row in rows if not row["n_dg"])
        return len({repr([row[key] for key in keys]) for row in (with_units if is_unset else rows)})

    def varies(key: str) -> bool:
        is_implied = key in _IMPLIED_BY_PF and all(row["dg_type"] in (1, 4) for row in with_units)
        return distinct("pf", key) > distinct("pf") if is_implied else distinct(key) > 1

    return list(filter(varies, dict.fromkeys(("feeder", "pf", "penetration", *SETTINGS))))


def grouped(rows: Sequence[Row], keys: Sequence[str]) -> list[list[Row]]:
    """The rows that agree in these keys, in the order in which they first appear."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(repr([row[key] for key in keys]), []).append(row)
    return list(groups.values())


def wording_of(row: Row) -> Wording:
    """How the values of a case are shown."""
    return objective_for(row).wording


def loss_of_best(row: Row) -> float | None:
    """That of a case's best plan: MW, or over a profile MWh."""
    loss: float | None = row["best_p_loss_mw" if row["profile"] is None else "best_loss_mwh"]
    return loss


def heading(key: str) -> str:
    """A setting's name above a column."""
    return _HEADINGS.get(key, key)


def setting_text(key: str, value: Any) -> str:
    """The value of a study's setting, or the name of its feeder, as a cell of a table."""
    return cell_text(SETTINGS[key].syntax if key in SETTINGS else TEXT, value)


def cell_text(syntax: Syntax, value: Any) -> str:
    """The plain value of an option as a cell of a table."""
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
    """Such as "case69, pf optimal, 3 units"."""
    return ", ".join(_setting_in_words(key, row[key]) for key in keys)


def _setting_in_words(key: str, value: Any) -> str:
    if key == "n_dg":
        return counted(value, "unit")
    text = setting_text(key, value)
    return text if key in ("feeder", "objective") else f"{key} {text}"


def statistics_table(rows: list[Row]) -> list[list[str]]:
    """The table that papers print, headings first. With one seed it has no mean or spread."""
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
