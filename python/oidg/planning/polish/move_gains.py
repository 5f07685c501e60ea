"""Estimates what moving, adding or removing a unit would gain, without solving a power flow.

Sizing a plan yields each bus's *marginal value*: what one more MW or Mvar there would add to the
objective, from the Lagrange multipliers. It also yields the objective's second derivative by the
power at each bus, whose negative is called *curvature* here. Curvature comes from the losses, so it
adds up along a path as resistance does. Moving a power S from bus a to bus b then gains about

    S·(marginal value at b - marginal value at a) - ½·S²·(curvature of the path from a to b).

A unit also pays `cost_per_mva` for its MVA. That is not money, but what the objective loses because
the other units get less of the cap on their total (the cap's Lagrange multiplier). A unit's *ratio*
is its Q divided by its size.

Gains are in units of the scaled objective. They only decide which moves are worth sizing exactly.
"""

from functools import cached_property

import numpy as np

from oidg.model.values import Floats
from oidg.planning.polish.sizing import Sized
from oidg.planning.problem.ranking import VALUE_TOLERANCE
from oidg.planning.problem.space import SearchSpace

#: To err on the high side, an upper bound counts only this share of a path's curvature.
_CURVATURE_SHARE = 0.9
#: For the same reason, it counts this multiple of the estimated gain from re-sizing.
_RESIZING_FACTOR = 2.0
#: Replaces a divisor of 0. It also replaces a negative curvature, which arises where the objective
#: is convex, as under an upper voltage limit.
_TINY = 1e-30


class MoveGains:
    """The estimates for one sized plan. Arrays are by bus, or by (unit, the bus it moves to)."""

    def __init__(self, space: SearchSpace, sized: Sized) -> None:
        self._space, self._marginal_values, self._plan = space, sized.marginal_values, sized.plan
        kind, buses = space.kind, sized.plan.buses
        per_mw, per_mvar, second_derivative = sized.marginal_values
        # The best ratio r maximises per_mvar·r - cost_per_mva·√(1 + r²).
        root = np.sqrt(np.maximum(sized.cost_per_mva**2 - per_mvar**2, 1e-300))
        #: By bus, the best ratio of Q to size for a unit there.
        self.ratios = np.clip(per_mvar / root, *kind.ratios)
        #: By bus, the marginal value of a unit's size at that ratio, less the cost of its MVA.
        self.net_values = kind.per_size(per_mw, per_mvar, self.ratios)
        self.net_values -= sized.cost_per_mva * kind.apparent(self.ratios)
        #: By bus, whether it is an allowed site that has no unit yet.
        self.is_free = space.site_map.is_site.copy()
        self.is_free[buses] = False
        self._curvature_to_source = np.maximum(-second_derivative, _TINY)
        self._curvature_to_unit = np.maximum(
            space.site_map.apart(-second_derivative, buses.tolist()), _TINY
        )
        self._mva = (sized.plan.sizes * kind.apparent(sized.plan.ratios))[:, None]
        self._linear_gains = sized.plan.sizes[:, None] * (
            self.net_values - self.net_values[buses, None]
        )

    @cached_property
    def at_fixed_sizes(self) -> Floats:
        """By (unit, bus), the gain of that move if no size changes; -inf if the bus is not free."""
        gains = self._linear_gains - self._mva**2 / 2 * self._curvature_to_unit
        return np.where(self.is_free, gains, -np.inf)

    def upper_bounds(self, units: list[int], buses: list[int]) -> Floats:
        """For each move of `units[i]` to `buses[i]`, the most that it may gain after re-sizing.

        These are generous estimates, and not strict bounds.
        """
        origins, allowed = self._plan.buses[units], self._space.sizes
        mva, linear_gain = self._mva[units, 0], self._linear_gains[units, buses]
        curvature, marginal = self._curvature_to_unit[units, buses], self._marginal_values
        change = np.hypot(*(marginal[:2, buses] - marginal[:2, origins]))
        if not self._space.kind.has_free_ratio:
            change = abs(self.net_values[buses] - self.net_values[origins])
        # After the move, the objective has a slope by the unit's power. For a larger unit, the
        # slope is at most the `change` in marginal value. For a smaller one, it follows from this
        # module's formula. Re-sizing along the steeper one gains slope² / (2·curvature).
        of_shrinking = mva * curvature - linear_gain / np.maximum(mva, _TINY)
        slope = np.maximum(change, of_shrinking)
        resizing_gain = _RESIZING_FACTOR * slope**2 / 2 * self._inverse_curvature(units, buses)
        quadratic_bound = linear_gain - _CURVATURE_SHARE * mva**2 / 2 * curvature + resizing_gain
        # Where the objective is concave, as it mostly is, no move gains more than the marginal
        # values alone predict with the most favourable size.
        worth = np.maximum(self.net_values * allowed.most, self.net_values * allowed.least)
        return np.asarray(np.minimum(quadratic_bound, worth[buses] - worth[origins]))

    def additions(self, size: float | None = None) -> tuple[Floats, Floats]:
        """By bus, the gain from one more unit there, and that unit's size.

        The size is the best one unless `size` is given, and at most what the bus is likely to take.
        The gain is -inf if the bus is not free.
        """
        inverse = 1 / self._curvature_to_source + (1 / self._curvature_to_unit).sum(axis=0)
        curvature = self._space.kind.apparent(self.ratios) ** 2 / inverse
        most = self._space.likely_most_sizes
        if size is None:
            best_sizes = self.net_values / curvature
            sizes = np.clip(best_sizes, VALUE_TOLERANCE, np.maximum(most, VALUE_TOLERANCE))
        else:
            sizes = np.minimum(size, most)
        gains = sizes * (self.net_values - curvature * sizes / 2)
        return np.where(self.is_free, gains, -np.inf), sizes

    def removal_losses(self) -> Floats:
        """By unit, how much the objective would fall without it, once the others are re-sized."""
        units = list(range(len(self._mva)))
        inverse = self._inverse_curvature(units, self._plan.buses.tolist())
        return np.asarray(self._mva[:, 0] ** 2 / 2 / inverse)

    def _inverse_curvature(self, units: list[int], buses: list[int]) -> Floats:
        """For each `units[i]` placed at `buses[i]`, 1 over the curvature by that unit's power.

        The source and the other units make up for a change in that power. The paths to them act
        like resistances in parallel, so the inverses of their curvatures add.
        """
        by_unit = 1 / self._curvature_to_unit[:, buses]
        by_unit[units, range(len(units))] = 0
        return np.asarray(1 / self._curvature_to_source[buses] + by_unit.sum(axis=0))
