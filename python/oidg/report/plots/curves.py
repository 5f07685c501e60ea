"""Plot PV curves: a bus's voltage against the load factor, up to the nose, where it collapses."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from oidg.analysis.evaluation.result import Evaluation
from oidg.analysis.flows.pv_curve import PVCurve, pv_curve
from oidg.model.errors import OidgError
from oidg.report.kinds.plan.words import before_name
from oidg.report.numbers import significant
from oidg.report.plots import style
from oidg.report.plots.labels import Label, add_labels, segments_of

#: The position of the second x axis, in MW, as a share of the plot's height. It is negative because
#: that axis lies below the axis of the load factor.
_MW_AXIS_AT = -0.24


def plot_pv_curves(result: Evaluation | PVCurve, *, ax: Axes | None = None) -> Axes:
    """Plot the weakest bus's voltage, in pu, as all loads grow together up to the collapse.

    The weakest bus is the one with the lowest voltage at the nose. A plan has one curve without it
    and one with it, and each nose is labelled with its λmax.

    Args:
        result: A result of `evaluate`, `optimize`, `reconfigure` or `pv_curve`.
        ax: The matplotlib axes to draw on. Default: those of a new pyplot figure.

    Returns:
        The axes.

    Example:
        >>> from oidg.report.plots import plot_pv_curves
        >>> ax = plot_pv_curves(oidg.evaluate("case69", [oidg.DG(61, 1.8, 0.9)]))
        >>> ax.figure.savefig("pv_curves.png")
    """
    style.check_kind(result, Evaluation, PVCurve)
    ax = style.axes_or_new(ax)
    noses, segments, loads_mw = [], [], set()
    for name, curve, look in _curves(result):
        v_pu = curve.v_pu[:, curve.feeder.bus_index(curve.weakest_bus)]
        ax.plot(curve.load_factor, v_pu, label=f"{name} {style.shown(curve.weakest_bus)}", **look)
        ax.plot(curve.lambda_max, v_pu[-1], "o", color=look["color"])
        words = f"λmax {significant(curve.lambda_max)} ({significant(curve.load_mw[-1], 3)} MW)"
        noses.append(Label(curve.lambda_max, v_pu[-1], words))
        loads_mw.add(round(curve.feeder.p_load_mw, 12))
        segments.append(segments_of(curve.load_factor, v_pu))
    if not noses:
        return style.say(ax, "There is no PV curve: the feeder has no nose to climb to.")
    if isinstance(result, Evaluation):
        lowest_pu = result.limits.voltages_pu(result.feeder)[0]
        ax.axhline(
            lowest_pu[result.feeder.bus_index(curve.weakest_bus)],
            label="Lower limit",
            **style.LIMIT,
        )
    ax.axvline(1, color=style.INK, linewidth=0.7, label="Today's load")
    ax.margins(0.14)
    ax.set_xlim(left=0)
    # The axis in MW needs one base load. Over a profile, the curves can be those of time steps with
    # different loads, and then that axis is left out.
    if len(loads_mw) == 1 and (load_mw := loads_mw.pop()) > 0:
        both_ways = partial(np.multiply, load_mw), partial(np.multiply, 1 / load_mw)
        ax.secondary_xaxis(_MW_AXIS_AT, both_ways).set_xlabel("Load (MW)")
    add_labels(ax, noses, np.concatenate(segments))
    feeder = result.feeder
    acting = ["capacitors"] * feeder.has_acting_capacitors + ["taps"] * feeder.has_acting_taps
    held = f", with the {' and '.join(acting)} held" if acting else ""
    return style.finish(ax, f"Load factor λ (× today's load){held}", "Voltage (pu)")


def _curves(result: Evaluation | PVCurve) -> Iterator[tuple[str, PVCurve, style.Look]]:
    """The curves to draw, each with its style and its legend text up to the bus's name."""
    if isinstance(result, PVCurve):
        yield "Bus", result, style.AFTER
        return
    plans = [(style.BEFORE_NAME, result.after, result.dgs, style.AFTER)]
    if result.changes_anything:
        plans = [
            (before_name(result), result.before, (), style.BEFORE),
            (style.AFTER_NAME, result.after, result.dgs, style.AFTER),
        ]
    for name, state, dgs, look in plans:
        point = state.nose_point
        feeder = result.feeder if state is result.after else result.feeder_before
        at = (point.table.feeder, point.units(state._plan)) if point else (feeder, dgs)
        with suppress(OidgError):  # a feeder that never collapses has no curve
            yield name + (f", step {point.step}, bus" if point else ", bus"), pv_curve(*at), look
