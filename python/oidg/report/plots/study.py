"""A study's best values against the number of units and the penetration."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from oidg.model.errors import InputError
from oidg.model.values import as_choice
from oidg.planning.study_results import Row, StudyResult
from oidg.report.numbers import KW_PER_MW
from oidg.report.plots import style
from oidg.report.study_summary import case_in_words, grouped, varying_keys

_MARKERS = "os^DvP"
_LONGEST_LEGEND = 60


def plot_study(
    study: StudyResult, *, where: Mapping[str, Any] | None = None, ax: Axes | None = None
) -> Axes:
    """The best λmax of each case against its units, with a line for each penetration.

    Any other setting that varies also gets lines of its own, unless `where` picks one value, as in
    {"feeder": "case69", "pf": "optimal"}. If every case minimises losses, these are shown instead.
    """
    style.check_kind(study, StudyResult)
    rows = study.summary
    for key, value in (where or {}).items():
        as_choice("A key of where", key, list(rows[0]))
        rows = [row for row in rows if row[key] == value]
        if not rows:
            raise InputError(f"No case of the study has {key} = {value!r}. Leave it out of where.")
    return draw_cases(style.axes_or_new(ax), rows)


def draw_cases(ax: Axes, rows: Sequence[Row]) -> Axes:
    """`plot_study` for some rows of the summary. A case without a feasible plan leaves a gap."""
    if not any(row["feasible_runs"] for row in rows):
        return style.say(ax, "No plan within the limits")
    keys = varying_keys(rows)
    x_key = "penetration" if "penetration" in keys and "n_dg" not in keys else "n_dg"
    keys = [key for key in keys if key != x_key]
    is_loss = all(row["objective"] == "loss" for row in rows)
    y_key, y_scale = ("p_loss_mw", KW_PER_MW) if is_loss else ("lambda_max", 1)
    looks = zip(itertools.cycle(style.SERIES_COLOURS), itertools.cycle(_MARKERS))
    for line, (colour, marker) in zip(grouped(rows, keys), looks, strict=False):
        line.sort(key=lambda row: row[x_key])
        x = [row[x_key] * (100 if x_key == "penetration" else 1) for row in line]
        y = [y_scale * row[f"best_{y_key}"] if row["feasible_runs"] else math.nan for row in line]
        name = case_in_words(line[0], keys).removeprefix("penetration ") or "Best plan"
        # The space keeps matplotlib from hiding a name that starts with an underscore.
        ax.plot(x, y, color=colour, marker=marker, label=f" {style.shown(name, _LONGEST_LEGEND)}")
    before = {row[f"{y_key}_before"] for row in rows if row["feasible_runs"]}
    if len(before) == 1 and (value := before.pop()) is not None:
        ax.axhline(y_scale * value, label="No new DG", **style.BEFORE)
    if x_key == "n_dg":
        counts = [row["n_dg"] for row in rows]
        ax.set_xlim(min(counts) - 0.3, max(counts) + 0.3)
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    x_label = "Number of units" if x_key == "n_dg" else "Penetration (% of the load)"
    return style.finish(ax, x_label, style.LOSS_AXIS if is_loss else style.LAMBDA_AXIS)
