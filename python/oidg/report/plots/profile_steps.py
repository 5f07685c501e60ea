"""The plot of `oidg inspect --profile`: the load and the output as they were read."""

import math

import numpy as np
from matplotlib.figure import Figure

from oidg.model.profile import Profile
from oidg.report.plots import style
from oidg.report.profile_days import day_means, total_load

#: A longer series is drawn as a band between the extremes of each day, or of several days.
_MOST_POINTS = 1500


def draw_profile(profile: Profile, figure: Figure) -> None:
    """Draw the series through time and, if the steps have dates, their average day below."""
    series = [("Load", total_load(profile), style.BLUE, "-")]
    if (profile.output != 1).any():
        series.append(("Output", profile.output, style.ORANGE, "--"))
    axes = figure.subplots(1 if profile.time is None else 2, squeeze=False)[:, 0]
    steps = np.arange(len(profile))
    steps_a_day = max(1, round(24 / profile.hours.mean()))
    starts = steps[:: steps_a_day * math.ceil(len(steps) / steps_a_day / _MOST_POINTS)]
    for name, values, colour, line in series:
        look: style.Look = {"label": name, "color": colour, "linestyle": line}
        if len(steps) <= _MOST_POINTS or len(starts) == 1:
            axes[0].stairs(values, np.append(steps, len(steps)), baseline=None, **look)
        else:
            lowest, highest = (f.reduceat(values, starts) for f in (np.minimum, np.maximum))
            axes[0].fill_between(starts, lowest, highest, alpha=0.5, linewidth=0.5, **look)
        if (means := day_means(profile, values)) is not None:
            axes[1].stairs(means, np.arange(25), baseline=None, linewidth=1.6, **look)
    if profile.time is not None:
        ticks = np.unique(np.linspace(0, len(profile), 6, endpoint=False).astype(int))
        axes[0].set_xticks(ticks, [str(profile.time_of(k)).replace(" ", "\n") for k in ticks])
        axes[1].set_xticks(range(0, 25, 3))
        style.finish(axes[1], "Hour of the day", "Mean factor")
    style.finish(axes[0], "Time step" if profile.time is None else "", "Factor")
