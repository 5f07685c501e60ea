"""Bounds a copy's currents from above.

The cone lets a current be larger than its flow warrants. Such a false current burns power, and so
dodges an upper voltage limit, or a rating under reverse flow. Where P, Q, v and l are known to lie
in ranges, l·v = P² + Q² holds between the McCormick planes of the left side and the secants of the
right. The slack shrinks with the square of the ranges' width.
"""

import math
from typing import NamedTuple

import numpy as np

from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Floats, Ints
from oidg.planning.certificate.cone_program import CONSTANT, ConeProgram
from oidg.planning.certificate.copies import FeederCopy
from oidg.solvers.interface import Quantity

#: Each sweep narrows the ranges by the voltages of the one before.
_SWEEPS = 3
#: The range of v where no limit gives one.
_LEAST_V, _MOST_V = 1e-9, 1e4
_ROUNDING = 1e-9
#: What the power burnt in a false current counts for, beside the price of its planes.
_BURNT_SHARE = 0.01
#: Leaves the solver some room between a cone and its planes.
_SLACK = 1e-7


class Ranges(NamedTuple):
    """Each by (least or most, fed bus), in the copy's units."""

    p: Floats
    q: Floats
    current: Floats
    v: Floats


class CurrentBounds:
    """For a copy at its point's own load, and for plans that keep the point's limits."""

    def __init__(self, copy: FeederCopy, active: float) -> None:
        self._copy, tree, table = copy, copy.tree, copy.point.table
        buses, self._per_mw = (
            table.feeder.buses,
            copy.supply / copy.base_mva * np.array([active, 1]),
        )
        drawn = [buses.p_load_mw - buses.p_gen_mw, buses.q_load_mvar - buses.q_gen_mvar]
        self._drawn = np.array(drawn)[:, tree.fed] / copy.base_mva
        self._shunts = np.array([tree.model.p_shunt, tree.model.q_shunt]) / copy.base_mva
        # The last column takes the limits of the sources.
        limits = np.tile([[_LEAST_V], [_MOST_V]], len(tree.fed) + 1)
        rows = np.flatnonzero(table.monitored.quantity == Quantity.VOLTAGE)
        bus, is_upper = table.monitored.bus[rows], table.is_upper[rows]
        v_pu = table.bound[rows] + np.where(is_upper, LIMIT_TOLERANCE, -LIMIT_TOLERANCE)
        limits[is_upper.astype(int), tree.place[bus]] = (v_pu.clip(0) / tree.v_open_pu[bus]) ** 2
        self._v_limits = limits[:, :-1].clip(_LEAST_V, _MOST_V)

    def ranges(self, supplies: Floats) -> Ranges | None:
        """From the ranges of the DG below each branch. None if no flow keeps the voltage limits."""
        v, supplied = self._v_limits, supplies * self._per_mw[:, None, None]
        for _ in range(_SWEEPS):
            p, q, current = self._backward(v, supplied)
            v = self._forward(v, p, q, current)
            found = Ranges(p, q, current, v)
            if any((least > most + _ROUNDING * (1 + abs(most))).any() for least, most in found):
                return None
        return found

    def _backward(self, v: Floats, supplied: Floats) -> Floats:
        copy, own = self._copy, np.sort(self._shunts[:, None] * v, axis=1) + self._drawn[:, None]
        # What each subtree draws, without its DG. The last entry takes what the sources supply.
        p_lows, p_highs, q_lows, q_highs = ([*side, 0.0] for side in own.reshape(4, -1).tolist())
        columns = np.vstack([copy.r, copy.x, v, *supplied])[:, ::-1].tolist()
        places, found = range(len(copy.r) - 1, -1, -1), []
        for at, above, r, x, v_low, v_high, least_p, most_p, least_q, most_q in zip(
            places, copy.tree.parent[::-1].tolist(), *columns, strict=True
        ):
            p_low, p_high = p_lows[at] - most_p, p_highs[at] - least_p
            q_low, q_high = q_lows[at] - most_q, q_highs[at] - least_q
            low = high = 0.0
            if r or x:
                low = (max(p_low, -p_high, 0) ** 2 + max(q_low, -q_high, 0) ** 2) / v_high
                high = (max(-p_low, p_high) ** 2 + max(-q_low, q_high) ** 2) / v_low
                # No more than the two voltages together drives a current through the branch.
                v_above = v[1, above] if above != CONSTANT else 1.0
                if high * (r * r + x * x) > v_high:
                    high = min(
                        high, (math.sqrt(v_high) + math.sqrt(v_above)) ** 2 / (r * r + x * x)
                    )
            found.append((p_low, p_high, q_low, q_high, low, high))
            p_lows[above] += p_lows[at] + r * (low if r > 0 else high)
            p_highs[above] += p_highs[at] + r * (high if r > 0 else low)
            q_lows[above] += q_lows[at] + x * (low if x > 0 else high)
            q_highs[above] += q_highs[at] + x * (high if x > 0 else low)
        return np.array(found[::-1]).T.reshape(3, 2, -1)

    def _forward(self, v: Floats, p: Floats, q: Floats, current: Floats) -> Floats:
        r, x = self._copy.r, self._copy.x
        drops = np.sort([2 * r * p, 2 * x * q, (r**2 + x**2) * current], axis=1).sum(axis=0)
        lows, highs = ([*side, 1.0] for side in v.tolist())
        for at, (above, least, most) in enumerate(
            zip(self._copy.tree.parent.tolist(), *drops.tolist(), strict=True)
        ):
            lows[at] = max(lows[at], lows[above] - most)
            highs[at] = min(highs[at], highs[above] - least)
        return np.array([lows[:-1], highs[:-1]])

    def state(self, program: ConeProgram, ranges: Ranges, violation: Ints) -> Ints:
        """Add the bounds, which `violation` may pass. Returns their rows by (plane, lossy branch)."""
        copy, lossy = self._copy, self._copy.is_lossy
        p, q, current, v = (each[:, lossy] for each in ranges)
        # Wide ranges make large numbers, which the solver does not like.
        scale = 1 / np.maximum(current[1], 1)
        planes = [
            program.rows(
                ">= 0",
                len(scale),
                (scale * p.sum(axis=0), copy.p[lossy]),
                (scale * q.sum(axis=0), copy.q[lossy]),
                (-scale * v[end], copy.current[lossy]),
                (-scale * current[end], copy.v[lossy]),
                (scale * (v[end] * current[end] - p[0] * p[1] - q[0] * q[1]) + _SLACK, CONSTANT),
                (1, violation),
            )
            for end in (0, 1)
        ]
        return np.array(planes)

    def gains(self, ranges: Ranges, rows: Ints, x: Floats, dual: Floats) -> Floats:
        """By fed bus, roughly what a solution owes to the false current in its branch."""
        copy, gains = self._copy, np.zeros(len(self._copy.r))
        false = x[copy.current] * x[copy.v] - x[copy.p] ** 2 - x[copy.q] ** 2
        gains[copy.is_lossy] = dual[rows].sum(axis=0)
        # Planes that do not bind have no price, and then the power that is burnt must tell.
        gains = gains / np.maximum(ranges.current[1], 1) + _BURNT_SHARE * np.hypot(copy.r, copy.x)
        return np.asarray(gains * false.clip(0))
