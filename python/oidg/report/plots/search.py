"""Plots of the results of searches: the convergence of `optimize`, and the front of `pareto`."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from oidg.planning.problem.objectives import LOADABILITY, objective_for, objective_named
from oidg.planning.results import OptimizationResult, ParetoFront
from oidg.report.numbers import significant
from oidg.report.plots import style
from oidg.report.plots.labels import Label, add_labels, segments_of


def plot_convergence(result: OptimizationResult, *, ax: Axes | None = None) -> Axes:
    """Plot the best feasible objective value at each iteration of Vortex search.

    The value of the final plan is marked too, and so is the proven bound if there is one.

    Args:
        result: A result of `optimize`.
        ax: The matplotlib axes to draw on. Default: those of a new pyplot figure.

    Returns:
        The axes.

    Example:
        >>> from oidg.report.plots import plot_convergence
        >>> ax = plot_convergence(oidg.optimize("case33mg", 1))
        >>> ax.figure.savefig("convergence.png")
    """
    style.check_kind(result, OptimizationResult)
    ax = style.axes_or_new(ax)
    wording = objective_for(result.settings).wording
    scale, y_label = wording.factor, wording.axis
    history = scale * np.array(result.history)
    final = result.value if result.feasible else None
    if final is None and np.isnan(history).all():
        return style.say(ax, "The search met no plan within the limits.")
    if not np.isnan(history).all():
        name = f"Vortex search, {significant(history[-1], 6)}"
        iterations = np.arange(1, len(history) + 1)
        ax.plot(iterations, history, drawstyle="steps-post", label=name, **style.AFTER)
    if final is not None:
        name = f"Final plan, {significant(scale * final, 6)}"
        ax.plot(len(history), scale * final, "D", color=style.ORANGE, mec=style.INK, label=name)
    if result.certificate is not None and result.certificate.bound is not None:
        bound = scale * result.certificate.bound
        ax.axhline(bound, label=f"Proven bound, {significant(bound, 6)}", **style.LIMIT)
    ax.margins(y=0.1)
    ax.set_xlim(0, 1.03 * len(history))
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return style.finish(ax, "Iteration", y_label)


def plot_pareto(front: ParetoFront, *, ax: Axes | None = None) -> Axes:
    """Plot λmax against losses for each plan of a Pareto front, and for the feeder without new DG.

    The plans are numbered from the one with the least losses.

    Args:
        front: A result of `pareto`.
        ax: The matplotlib axes to draw on. Default: those of a new pyplot figure.

    Returns:
        The axes.

    Example:
        >>> from oidg.report.plots import plot_pareto
        >>> ax = plot_pareto(oidg.pareto("case33mg", 1, points=3))
        >>> ax.figure.savefig("pareto.png")
    """
    style.check_kind(front, ParetoFront)
    ax = style.axes_or_new(ax)
    loss = objective_named("loss", front.points[0].profile)
    factor, losses = loss.wording.factor, [loss.value(point.after, ()) for point in front.points]
    labels = [
        Label(factor * value, point.lambda_max, str(number))
        for number, (point, value) in enumerate(zip(front.points, losses, strict=True), start=1)
        if value is not None and math.isfinite(point.lambda_max)
    ]
    if not labels:
        return style.say(ax, "No plan has both losses and a finite λmax to show.")
    x, y = [label.x for label in labels], [label.y for label in labels]
    name = "Plans" if front.feasible else "Closest plan, which breaks a limit"
    ax.plot(x, y, marker="o" if front.feasible else "X", label=name, **style.AFTER)
    if (before := loss.value(front.before, ())) is not None:
        ax.plot(
            factor * before, front.before.lambda_max, "s", color=style.GREY, label=style.BEFORE_NAME
        )
    ax.margins(0.1)
    ax.ticklabel_format(axis="x", useOffset=False)
    add_labels(ax, labels, segments_of(x, y, subdivisions=16))
    return style.finish(ax, loss.wording.axis, LOADABILITY.wording.axis)
