"""What one gradient tells of a sizing before it starts."""

import numpy as np

from oidg.model.values import Floats
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.space import SearchSpace

#: A unit's ratio is taken to matter as if it had at least this share of the cap.
_LEAST_SHARE = 0.02


def ceiling(
    space: SearchSpace, plan: Plan, values: Floats, gradients: Floats, per_mva: float
) -> float:
    """The most that the least term could reach on these buses, if all are concave."""
    kind, ratios = space.kind, np.array(space.kind.ratios)[:, None, None]
    at_units = gradients.take(plan.buses, axis=2)
    by_p, by_q = at_units[:, 0], at_units[:, 1]
    slopes = kind.per_size(by_p, by_q, plan.ratios) + per_mva * kind.apparent(plan.ratios)
    now = slopes @ plan.sizes
    per_size = kind.per_size(by_p, by_q, ratios).max(axis=(0, 2), initial=0.0)
    return float((values - now + space.usable_size * per_size).min())


def curvature(space: SearchSpace, plan: Plan, gradient: Floats) -> Floats:
    """Roughly that of a term, from its bends and from the cap's circle. The variables are the
    sizes over the cap, then any ratios."""
    kind, cap, (buses, sizes, ratios) = space.kind, space.usable_mva, plan
    forks, count = space.site_map.forks(buses.tolist())[:, buses], len(buses)
    bends = cap**2 * np.maximum(-gradient[2, forks], 0)
    by_sizes = bends * (kind.active + np.outer(ratios, ratios))
    if not kind.has_free_ratio:
        return np.asarray(by_sizes)
    shares = np.maximum(sizes / cap, _LEAST_SHARE)
    worth = cap * np.hypot(*gradient[:2, buses]) / kind.apparent(ratios) ** 3
    whole = np.empty((2 * count, 2 * count))
    whole[:count, :count], whole[:count, count:] = by_sizes, bends * np.outer(ratios, shares)
    whole[count:, :count] = whole[:count, count:].T
    whole[count:, count:] = bends * np.outer(shares, shares) + np.diag(worth * shares)
    return whole
