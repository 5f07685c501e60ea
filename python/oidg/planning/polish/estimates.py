"""Two estimates that speed up the sizing of a plan, both from the gradients at its starting point.

An upper bound tells whether sizing is worth starting, and a curvature matrix scales the variables
for the optimiser. The function to maximise is the least of several smooth *terms*. A term's
gradient has a column for each bus and three rows: the derivative by MW, the derivative by Mvar,
and an estimate of the second derivative by either.

A unit supplies P = `kind.active`·size and Q = *ratio*·size, where `kind.active` is 1, or 0 for a
unit that supplies only Q. The *cap*, `usable_mva`, is the greatest total MVA of all units, and
`usable_size` is the greatest sum of sizes that fits under it.
"""

import numpy as np

from oidg.model.values import Floats
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.space import SearchSpace

#: For the curvature by its ratio, a unit counts as having at least this share of the cap. The
#: ratio of a unit of size 0 would otherwise have no curvature.
_LEAST_SHARE = 0.02


def tangent_upper_bound(
    space: SearchSpace, plan: Plan, values: Floats, gradients: Floats, per_mva: float
) -> float:
    """An upper bound on the least term, for any sizes and ratios on the plan's buses.

    A concave term lies below its tangent plane at `plan`. That plane is highest with all of the
    usable size at the best of the buses, and at the better end of the range of ratios.

    `values` are by term and `gradients` by (term, row, bus). `per_mva` is each term's derivative by
    the units' total MVA, which the gradients leave out. It is negative where size has a price.
    """
    kind, end_ratios = space.kind, np.array(space.kind.ratios)[:, None, None]
    at_units = gradients.take(plan.buses, axis=2)
    by_p, by_q = at_units[:, 0], at_units[:, 1]
    slopes = kind.per_size(by_p, by_q, plan.ratios) + per_mva * kind.apparent(plan.ratios)
    without_units = values - slopes @ plan.sizes
    end_slopes = kind.per_size(by_p, by_q, end_ratios)
    # A negative `per_mva` is left out, which can only raise the bound. With it, the best ratio
    # might lie between the two ends.
    if per_mva > 0:
        end_slopes += per_mva * kind.apparent(end_ratios)
    best_slope = end_slopes.max(axis=(0, 2), initial=0.0)
    return float((without_units + space.usable_size * best_slope).min())


def curvature(space: SearchSpace, plan: Plan, gradient: Floats) -> Floats:
    """An estimate of the negative Hessian of the Lagrangian, from one term's gradient.

    The variables are those of `SizingVariables`: each size divided by the cap, and then each ratio
    if the power factor is free. Two units interact through the losses on the path that they share,
    so their mixed second derivative is that at the last bus that they have in common.
    """
    kind, cap, (buses, sizes, ratios) = space.kind, space.usable_mva, plan
    forks, count = space.site_map.forks(buses.tolist())[:, buses], len(buses)
    of_paths = cap**2 * np.maximum(-gradient[2, forks], 0)
    by_sizes = of_paths * (kind.active + np.outer(ratios, ratios))
    if not kind.has_free_ratio:
        return np.asarray(by_sizes)
    shares = np.maximum(sizes / cap, _LEAST_SHARE)
    # The cap adds curvature, since MVA is convex in the ratio. The length of the gradient by P and
    # Q stands in for the cap's Lagrange multiplier.
    of_cap = cap * np.hypot(*gradient[:2, buses]) / kind.apparent(ratios) ** 3
    matrix = np.empty((2 * count, 2 * count))
    matrix[:count, :count], matrix[:count, count:] = by_sizes, of_paths * np.outer(ratios, shares)
    matrix[count:, :count] = matrix[:count, count:].T
    matrix[count:, count:] = of_paths * np.outer(shares, shares) + np.diag(of_cap * shares)
    return matrix
