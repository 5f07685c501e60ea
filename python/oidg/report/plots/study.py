"""Plot the best objective value of a study's cases against the number of units or the penetration.

A `Row` is a row of the study's summary: one case's settings, and the statistics of its runs.
"""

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
    """Plot each case's best objective value against its number of units.

    There is a line for each penetration, and for each value of any other setting that varies. If
    the penetration varies and the number of units does not, the penetration is on the x axis. Cases
    with different objectives are compared by λmax. A case without a feasible plan leaves a gap.

    Args:
        study: A result of `run_study`.
        where: Values of the summary's columns that select the cases to plot, as in {"feeder":
            "case69", "pf": "optimal"}. Default: all cases.
        ax: The matplotlib axes to draw on. Default: those of a new pyplot figure.

    Returns:
        The axes.

    Example:
        >>> from oidg.report.plots import plot_study
        >>> study = oidg.run_study({"feeder": "case33mg", "n_dg": [1, 2]}, "my_study", workers=1)
        >>> plot_study(study).figure.savefig("study.png")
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
    """Draw the plot of `plot_study` for these rows of the summary."""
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
    """Draw a panel for each group of cases, with the group's values for `keys` as its title.

    Panels with the same feeder and objective share their y axis.
    """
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
