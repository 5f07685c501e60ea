"""Read and reshape the curves of inverter controls, which are flat beyond their ends."""

from itertools import pairwise

from oidg.model.inverter_control import Curve

#: Any two voltages in pu will do for a curve that is flat throughout.
_ANY_V_PU = (0.9, 1.1)


def value_at(curve: Curve, v_pu: float) -> float:
    """The curve's value at this voltage."""
    for (start_pu, start), (end_pu, end) in pairwise(curve):
        if v_pu < end_pu:
            return start + (end - start) * max(v_pu - start_pu, 0) / (end_pu - start_pu)
    return curve[-1][1]


def scaled(curve: Curve, factor: float, absorbing: float | None = None) -> Curve:
    """The curve times `factor`. If `absorbing` is given, that is the factor on negative values."""
    if absorbing is None or absorbing == factor:
        return tuple((v_pu, value * factor) for v_pu, value in curve)
    cornered = _with_points_at(curve, 0.0)
    return tuple((v_pu, value * (factor if value > 0 else absorbing)) for v_pu, value in cornered)


def clipped(curve: Curve, least: float, most: float) -> Curve:
    """The curve with its values held between two limits."""
    cornered = _with_points_at(curve, least, most)
    return tuple((v_pu, min(max(value, least), most)) for v_pu, value in cornered)


def _with_points_at(curve: Curve, *levels: float) -> Curve:
    """The same curve, with a point wherever it crosses one of these values."""
    points = list(curve[:1])
    for (v_pu, value), (next_v_pu, next_value) in pairwise(curve):
        crossings = sorted(
            (v_pu + (next_v_pu - v_pu) * (level - value) / (next_value - value), level)
            for level in set(levels)
            if min(value, next_value) < level < max(value, next_value)
        )
        # Rounding can put a crossing on a point that is there already.
        points += [point for point in crossings if v_pu < point[0] < next_v_pu]
        points.append((next_v_pu, next_value))
    return tuple(points)


def trimmed(curve: Curve) -> Curve:
    """The same curve without repeated points and flat ends, such as a first point at 0 pu."""
    points = [*curve[:1], *(point for before, point in pairwise(curve) if point != before)]
    slopes = [at for at, (start, end) in enumerate(pairwise(points)) if start[1] != end[1]]
    if not slopes:
        return tuple((v_pu, curve[0][1]) for v_pu in _ANY_V_PU)
    return tuple(points[slopes[0] : slopes[-1] + 2])
