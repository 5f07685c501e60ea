"""The colour scales of voltage and of hosting capacity, for the diagrams and the report's map."""

import numpy as np
from matplotlib.colors import LogNorm, Normalize

from oidg.model.values import Floats

#: The colour map of all scales. Its lightness rises evenly, so colour-blind readers can use it.
COLOUR_MAP = "viridis"
#: A colour scale spans at least this much, so that tiny differences do not look large.
_LEAST_VOLTAGE_SPAN_PU, _LEAST_CAPACITY_SPAN_MW = 0.01, 0.001
#: The colour scale is logarithmic if the greatest capacity is over this many times the lower
#: quartile.
_LINEAR_RANGE = 30
#: The greatest ratio between the two ends of a logarithmic scale.
_LOGARITHMIC_RANGE = 1e4


def voltage_scale(v_pu: Floats) -> Normalize:
    """A scale from the lowest to the highest of these voltages. NaN is passed over."""
    known = v_pu[np.isfinite(v_pu)]
    if not known.size:
        return Normalize(0, 1)
    widening = max(_LEAST_VOLTAGE_SPAN_PU - np.ptp(known), 0) / 2
    return Normalize(known.min() - widening, known.max() + widening)


def capacity_scale(p_mw: Floats) -> Normalize:
    """A scale up to the greatest finite capacity. A logarithmic one may start above the least."""
    known = p_mw[np.isfinite(p_mw)]
    most = known.max(initial=0)
    if most < _LEAST_CAPACITY_SPAN_MW:
        return Normalize(0, _LEAST_CAPACITY_SPAN_MW)
    if most > _LINEAR_RANGE * np.quantile(known, 0.25) > 0:
        return LogNorm(max(known.min(), most / _LOGARITHMIC_RANGE), most)
    return Normalize(0, most)
