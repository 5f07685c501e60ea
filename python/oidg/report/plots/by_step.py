"""A heat map of the limits by step at one bus, by month and by hour of the day."""

import numpy as np
from matplotlib.axes import Axes

from oidg.analysis.hosting.result import HostingCapacity
from oidg.model.dg import site_name
from oidg.model.errors import InputError
from oidg.model.profile import Profile
from oidg.model.unit_phases import site_of
from oidg.model.values import Ints, Label
from oidg.report.plots import style

_MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
_HOURS_PER_DAY, _DAYS_PER_MONTH = 24, 365 / 12
#: A profile without times gets a row for each day if it has no more days than this.
_MOST_DAYS = 31
#: Without times, a step of more hours than this stands for many like it, and has no time of day.
_LONGEST_STEP_HOURS = 6


def plot_hosting_by_step(
    result: HostingCapacity, *, bus: Label | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a heat map of one bus's limit in MW, by month and by hour of the day.

    A cell shows the least limit of its time steps, and is blank without a step or a limit. A
    profile without times is taken to start at midnight, and its months are counted from its start.
    If its steps are weighted, as the example's are, they are drawn in their order, 24 to a row.

    Args:
        result: A result of `hosting_capacity` with `by_step=True`.
        bus: The label of one of its buses. Default: the bus with the least capacity.
        ax: The matplotlib axes to draw on. Default: those of a new pyplot figure.

    Returns:
        The axes.

    Example:
        >>> from oidg.report.plots import plot_hosting_by_step
        >>> result = oidg.hosting_capacity("case33mg", profile="example", by_step=True)
        >>> plot_hosting_by_step(result, bus=18).figure.savefig("by_step.png")
    """
    style.check_kind(result, HostingCapacity)
    if result.limits_by_step is None:
        raise InputError("This plot needs the limits by step. Give by_step=True (--by-step).")
    site = min(result.buses, key=lambda each: each.p_mw).site
    if bus is not None:
        row, phases = site_of(result.feeder, bus)
        site = site_name(result.feeder.buses.label[row], phases)
    sites = [each.site for each in result.buses]
    if site not in sites:
        raise InputError(f"Bus {site} was not studied. Add it to the candidates.")
    rows, hours, names, row_label, column_label = _cells(result.settings["profile"])
    least_mw = np.full((len(names), _HOURS_PER_DAY), np.inf)
    np.minimum.at(least_mw, (rows, hours), result.limits_by_step[:, sites.index(site)])
    ax = style.axes_or_new(ax)
    edges = np.arange(_HOURS_PER_DAY + 1), np.arange(len(names) + 1) - 0.5
    mesh = ax.pcolormesh(*edges, np.ma.masked_invalid(least_mw), cmap="viridis")
    ax.figure.colorbar(mesh, ax=ax, label=f"Least limit at bus {style.shown(site)} (MW)")
    stride = 1 + len(names) // 13
    ax.set_yticks(range(0, len(names), stride), names[::stride])
    ax.set(xticks=range(0, _HOURS_PER_DAY + 1, 3), xlabel=column_label, ylabel=row_label)
    ax.invert_yaxis()
    return ax


def _cells(profile: Profile) -> tuple[Ints, Ints, list[str], str, str]:
    """By step, its row and its column. Then the rows' names, and the titles of the two axes."""
    if profile.time is not None:
        months, rows = np.unique(
            profile.time.astype("datetime64[M]").astype(np.int64) % 12, return_inverse=True
        )
        hours = profile.time.astype("datetime64[h]").astype(np.int64) % _HOURS_PER_DAY
        return rows, hours, [_MONTHS[month] for month in months], "Month", "Hour of the day"
    if profile.hours.max() > _LONGEST_STEP_HOURS:
        rows, places = np.divmod(np.arange(len(profile)), _HOURS_PER_DAY)
        firsts = list(map(str, range(0, len(profile), _HOURS_PER_DAY)))
        return rows, places, firsts, "First step of the row", "Steps after that"
    # The small addend keeps a sum of short steps from falling just below a whole hour.
    elapsed = np.floor(profile.hours.cumsum() - profile.hours + 1e-6).astype(np.int64)
    rows, hours = np.divmod(elapsed, _HOURS_PER_DAY)
    counted = "Day"
    if rows[-1] >= _MOST_DAYS:
        rows, counted = (rows / _DAYS_PER_MONTH).astype(np.int64), "Month"
    names = [str(row + 1) for row in range(rows[-1] + 1)]
    return rows, hours, names, f"{counted} of the profile", "Hour of the day"
