"""The colours, line styles and helper functions that all plots share.

The colours are Okabe and Ito's, which colour-blind readers can tell apart. No meaning rests on
colour alone: series also differ in their marker, line or fill.
"""

from typing import Any, TypeAlias

from matplotlib.axes import Axes

from oidg.model.errors import InputError
from oidg.report.text import plain

#: Keyword arguments of matplotlib's drawing functions.
Look: TypeAlias = dict[str, Any]

BLUE, ORANGE, GREEN, VERMILLION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SERIES_COLOURS = (BLUE, ORANGE, GREEN, VERMILLION, "#CC79A7", "#56B4E9", "#000000")
INK, GREY = "#222222", "#808080"

BEFORE: Look = {"color": GREY, "linestyle": "--", "linewidth": 1.2}
AFTER: Look = {"color": BLUE, "linewidth": 1.6}
LIMIT: Look = {"color": VERMILLION, "linestyle": ":", "linewidth": 1.3}
UNIT: Look = {"marker": "^", "s": 80, "color": ORANGE, "edgecolors": INK, "zorder": 5}
BEFORE_NAME, AFTER_NAME = "Without new DG", "With the plan"
NO_SOLUTION = "The power flow has no solution at today's load."

#: With more buses than this, the data are rasterised, so that SVG and PDF files stay small.
MOST_VECTOR_BUSES = 3000
_LONGEST_NAME = 24


def check_kind(result: object, *kinds: type) -> None:
    """Raise an `InputError` unless the result is of one of the kinds that a plot can show."""
    if not isinstance(result, kinds):
        names = " or ".join(f"oidg.{kind.__name__}" for kind in kinds)
        raise InputError(f"This plot takes an {names}, not a {type(result).__name__}.")


def axes_or_new(ax: Axes | None) -> Axes:
    """The caller's axes, or those of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def shown(name: object, longest: int = _LONGEST_NAME) -> str:
    """Make a name from a user's file fit for a plot.

    A name of more than `longest` characters is shortened in the middle. Dollar signs are escaped,
    so that matplotlib does not read a formula.
    """
    text = plain(name)
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[len(text) - (longest - 1) // 2 :]}"
    return text.replace("$", r"\$")


def finish(ax: Axes, x_label: str, y_label: str) -> Axes:
    """Name the axes, and add the grid and the legend."""
    ax.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#E6E6E6", linewidth=0.6)
    ax.ticklabel_format(axis="y", useOffset=False)
    add_legend(ax)
    return ax


def add_legend(ax: Axes, *, columns: int = 4) -> None:
    """Add a legend above the axes, where it covers no data, in as many `columns` as fit."""
    handles, names = ax.get_legend_handles_labels()
    if not handles:
        return
    width_points = 72 * ax.bbox.width / ax.figure.dpi
    entry_points = 24 + 3.8 * sum(map(len, names)) / len(names)
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1.01),
        ncols=max(1, min(columns, int(width_points / entry_points))),
        frameon=False,
        borderaxespad=0,
        columnspacing=1.0,
        handlelength=1.8,
        handletextpad=0.5,
        fontsize="small",
    )


def say(ax: Axes, message: str) -> Axes:
    """Show a message in place of the plot, to say why there is nothing to draw."""
    ax.text(0.5, 0.5, message, ha="center", va="center", transform=ax.transAxes, color=GREY)
    ax.set_axis_off()
    return ax
