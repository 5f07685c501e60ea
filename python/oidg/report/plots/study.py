"""A study's best values against the number of units and the penetration."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from oidg.model.errors import InputError
from oidg.model.values import as_choice
from oidg.planning.problem.objectives import LOADABILITY
from oidg.planning.study_results import Row, StudyResult
from oidg.report.cases import case_in_words, grouped, varying_keys, wording_of
from oidg.report.plots import style

_MARKERS = "os^DvP"
_LONGEST_LEGEND = 60


def plot_study(
    study: StudyResult, *, where: Mapping[str, Any] | None = None, ax: Axes | None = None
) -> Axes:
    """The best λmax of each case against its units, with a line for each penetration.

    Any other setting that varies also gets lines of its own, unless `where` picks one value, as in
    {"feeder": "case69", "pf": "optimal"}. If all cases share another objective, that is shown.
    """
    style.check_kind(study, StudyResult)
    rows = study.summary
    for key, value in (where or {}).items():
        as_choice("A key of where", key, list(rows[0]))
        rows = [row for row in rows if row[key] == value]
        if not rows:
            raise InputError(f"No case of the study has {key} = {value!r}. Leave it out of where.")
    return _draw_cases(style.axes_or_new(ax), rows)


def _draw_cases(ax: Axes, rows: Sequence[Row]) -> Axes:
    """`plot_study` for some rows of the summary. A case without a feasible plan leaves a gap."""
    if not any(row["feasible_runs"] for row in rows):
        return style.say(ax, "No plan within the limits")
    keys = varying_keys(rows)
    is_capped = all(row["penetration"] for row in rows)
    x_key = "penetration" if is_capped and "penetration" in keys and "n_dg" not in keys else "n_dg"
    keys = [key for key in keys if key != x_key]
    # Cases with different objectives are compared by λmax, which all of them have.
    is_mixed = len(set(map(wording_of, rows))) > 1
    wording = LOADABILITY.wording if is_mixed else wording_of(rows[0])
    best, before_key = (
        ("best_lambda_max", "lambda_max_before") if is_mixed else ("best", "value_before")
    )
    looks = zip(itertools.cycle(style.SERIES_COLOURS), itertools.cycle(_MARKERS))
    for line, (colour, marker) in zip(grouped(rows, keys), looks, strict=False):
        line.sort(key=lambda row: row[x_key])
        x = [row[x_key] * (100 if x_key == "penetration" else 1) for row in line]
        y = [wording.factor * row[best] if row["feasible_runs"] else math.nan for row in line]
        name = case_in_words(line[0], keys).removeprefix("penetration ") or "Best plan"
        # The space keeps matplotlib from hiding a name that starts with an underscore.
        ax.plot(x, y, color=colour, marker=marker, label=f" {style.shown(name, _LONGEST_LEGEND)}")
    before = {row[before_key] for row in rows if row["feasible_runs"]}
    if len(before) == 1 and (value := before.pop()):
        ax.axhline(wording.factor * value, label="No new DG", **style.BEFORE)
    if x_key == "n_dg":
        counts = [row["n_dg"] for row in rows]
        ax.set_xlim(min(counts) - 0.3, max(counts) + 0.3)
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    x_label = "Number of units" if x_key == "n_dg" else "Penetration (% of the load)"
    return style.finish(ax, x_label, wording.axis)


def draw_panels(figure: Figure, panels: list[list[Row]], keys: list[str]) -> None:
    """A panel for each group of cases, titled by these settings."""
    columns = min(len(panels), 2)
    parts = figure.subfigures(math.ceil(len(panels) / columns), columns, squeeze=False)
    first_of_feeder: dict[tuple[str, str], Any] = {}
    for part, rows in zip(parts.flat, panels, strict=False):
        scale = rows[0]["feeder"], rows[0]["objective"]
        ax = part.subplots()
        if first_of_feeder.setdefault(scale, ax) is not ax:
            ax.sharey(first_of_feeder[scale])
        title = style.shown(case_in_words(rows[0], keys or ["feeder"]), 100 // columns)
        part.suptitle(title, fontsize="medium", fontweight="bold")
        _draw_cases(ax, rows)
