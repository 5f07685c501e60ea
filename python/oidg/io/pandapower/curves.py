"""Reshape piecewise linear curves that are flat beyond their ends, as pandapower's are too."""

from itertools import pairwise

from oidg.model.inverter_control import Curve

#: Any two voltages in pu will do for a curve that is flat throughout.
_ANY_V_PU = (0.9, 1.1)


def scaled(curve: Curve, factor: float) -> Curve:
    """The curve with each value multiplied by `factor`."""
    return tuple((v_pu, value * factor) for v_pu, value in curve)


def clipped(curve: Curve, least: float, most: float) -> Curve:
    """The curve held between two values, with a new point wherever it crosses one of them."""
    points = list(curve[:1])
    for (v_pu, value), (next_v_pu, next_value) in pairwise(curve):
        crossings = sorted(
            (v_pu + (next_v_pu - v_pu) * (limit - value) / (next_value - value), limit)
            for limit in {least, most}
            if min(value, next_value) < limit < max(value, next_value)
        )
        # Rounding can put a crossing on a point that is there already.
        points += [point for point in crossings if v_pu < point[0] < next_v_pu]
        points.append((next_v_pu, next_value))
    return tuple((v_pu, min(max(value, least), most)) for v_pu, value in points)


def trimmed(curve: Curve) -> Curve:
    """The same curve without repeated points and flat ends, such as a first point at 0 pu."""
    points = [*curve[:1], *(point for before, point in pairwise(curve) if point != before)]
    slopes = [at for at, (start, end) in enumerate(pairwise(points)) if start[1] != end[1]]
    if not slopes:
        return tuple((v_pu, curve[0][1]) for v_pu in _ANY_V_PU)
    return tuple(points[slopes[0] : slopes[-1] + 2])
