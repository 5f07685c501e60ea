"""Convert between OpenDSS's XYCurves and the curves of a `Control`.

The engine extends a curve's first and last segments, and then limits the value. A `Control`'s curve
is flat beyond its ends, so the limits become corners.
"""

from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from oidg.io.control_curves import clipped
from oidg.model.inverter_control import Control, Curve

#: The voltages in pu between which a converted curve equals the engine's.
_LOWEST_PU, _HIGHEST_PU = 0.01, 3.0
#: Rounding to this many digits makes the curves of like units equal.
DIGITS = 10


def steepest_slope(curve: Curve) -> float:
    """The most by which the value falls for each pu of voltage."""
    return max((a[1] - b[1]) / (b[0] - a[0]) for a, b in pairwise(curve))


def falls_steadily(points: Curve) -> bool:
    """Whether an XYCurve has its voltages in order, with no jump, and its values never rise."""
    steps = pairwise(points)
    return bool(points) and all(a == b or (a[0] < b[0] and a[1] >= b[1]) for a, b in steps)


def extended(points: Curve) -> Curve:
    """An XYCurve that falls steadily, with its end segments drawn on as the engine does."""
    points = tuple(dict.fromkeys(points))
    if len(points) == 1:
        return (_LOWEST_PU, points[0][1]), (_HIGHEST_PU, points[0][1])

    def point_at(v_pu: float) -> tuple[float, float]:
        segments = list(pairwise(points))
        (start_pu, start), (end_pu, end) = next(
            (s for s in segments if v_pu < s[1][0]), segments[-1]
        )
        return v_pu, start + (end - start) * (v_pu - start_pu) / (end_pu - start_pu)

    inner = (point for point in points if _LOWEST_PU < point[0] < _HIGHEST_PU)
    return point_at(_LOWEST_PU), *inner, point_at(_HIGHEST_PU)


def with_flat_ends(curve: Curve) -> Curve:
    """The points of an XYCurve that the engine keeps flat beyond the ends of this curve."""
    return (curve[0][0] / 2, curve[0][1]), *curve, (2 * curve[-1][0], curve[-1][1])


def limited(curve: Curve, least: float, most: float) -> Curve:
    """The curve held between two limits, in round numbers and with only its corners."""
    return _simplified(clipped(curve, least, most))


@lru_cache(maxsize=1024)
def on_other_base(control: Control, ratio: float) -> Control:
    """The control with each of its voltages multiplied by `ratio`."""
    volt_var, volt_watt = (
        curve and tuple((round(v_pu * ratio, DIGITS + 2), value) for v_pu, value in curve)
        for curve in (control.volt_var, control.volt_watt)
    )
    v_set_pu = control.v_set_pu and round(control.v_set_pu * ratio, DIGITS)
    return replace(control, volt_var=volt_var, volt_watt=volt_watt, v_set_pu=v_set_pu)


def _simplified(curve: Curve) -> Curve:
    # Adding 0 turns -0.0 into 0.0.
    points = list({round(v_pu, DIGITS): round(y, DIGITS) + 0.0 for v_pu, y in curve}.items())
    slopes = [0.0, *((b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(points)), 0.0]
    is_corner = ~np.isclose(slopes[:-1], slopes[1:], rtol=1e-7, atol=0)
    corners = tuple(point for point, is_kept in zip(points, is_corner, strict=True) if is_kept)
    return corners or (points[0], points[-1])
