"""Upper bounds on the currents of a feeder copy, for where the SOCP relaxation is not exact.

A *copy* is the feeder's relaxed DistFlow equations at one operating point.

For each branch, P and Q are the power that arrives at its bus, l is its squared current, and v is
the bus's squared voltage. The relaxation keeps only l·v ≥ P² + Q² of the equation l·v = P² + Q².
The difference l·v − P² − Q² is the *relaxation error*. It is a current that does not exist, and the
power that it burns can evade an upper voltage limit, or a rating under reverse flow.

The missing half, l·v ≤ P² + Q², is not convex. But if each variable lies in a known range, from ₀
to ₁, then l·v is above its McCormick envelope and each square is below its secant. That gives two
linear constraints for each branch, one for k = 0 and one for k = 1:

    v_k·l + l_k·v − v_k·l_k  ≤  (P₀ + P₁)·P − P₀·P₁ + (Q₀ + Q₁)·Q − Q₀·Q₁

The error that they still allow shrinks with the square of the ranges' width. The ranges come from
those of the DG below each branch, by backward/forward sweeps in interval arithmetic.
"""

import math
from typing import NamedTuple

import numpy as np

from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Floats, Ints
from oidg.planning.certificate.cone_program import CONSTANT, ConeProgram
from oidg.planning.certificate.copies import FeederCopy
from oidg.solvers.interface import Quantity

#: The number of sweeps. Each narrows the ranges with the voltages that the one before has found.
_SWEEPS = 3
#: The range of v where no limit gives one.
_LEAST_V, _MOST_V = 1e-9, 1e4
#: A range that is empty by no more than this share is so only by rounding.
_ROUNDING = 1e-9
#: In `error_gains`, the weight of the power that an error burns, beside the envelopes' multipliers.
_BURNT_POWER_WEIGHT = 0.01
#: Each envelope is loosened by this, to leave the solver some room between it and the cone.
_CLEARANCE = 1e-7


class FlowRanges(NamedTuple):
    """The ranges of P, Q, l and v, each by (lower or upper bound, branch), in the copy's units."""

    p: Floats
    q: Floats
    current: Floats
    v: Floats


class CurrentEnvelopes:
    """The envelopes of one copy, whose load must be that of its operating point.

    They are valid for the plans that keep the voltage limits at that point. `active` is the MW that
    a unit supplies per unit of its size.
    """

    def __init__(self, copy: FeederCopy, active: float) -> None:
        self._copy, tree, table = copy, copy.tree, copy.point.table
        buses = table.feeder.buses
        #: Turns a total of size and a total of Q into the P and Q that they supply in this copy.
        self._per_total = copy.dg_factor / copy.base_mva * np.array([active, 1])
        drawn = [buses.p_load_mw - buses.p_gen_mw, buses.q_load_mvar - buses.q_gen_mvar]
        self._drawn = np.array(drawn)[:, tree.fed] / copy.base_mva
        self._shunts = np.array([tree.model.p_shunt, tree.model.q_shunt]) / copy.base_mva
        # The limits of the sources land in the extra last column, which is then dropped.
        limits = np.tile([[_LEAST_V], [_MOST_V]], len(tree.fed) + 1)
        rows = np.flatnonzero(table.monitored.quantity == Quantity.VOLTAGE)
        bus, is_upper = table.monitored.bus[rows], table.is_upper[rows]
        v_pu = table.bound[rows] + np.where(is_upper, LIMIT_TOLERANCE, -LIMIT_TOLERANCE)
        limits[is_upper.astype(int), tree.place[bus]] = (v_pu.clip(0) / tree.v_open_pu[bus]) ** 2
        self._v_limits = limits[:, :-1].clip(_LEAST_V, _MOST_V)

    def flow_ranges(self, total_ranges: Floats) -> FlowRanges | None:
        """The ranges of P, Q, l and v, or None if no power flow can keep the voltage limits.

        `total_ranges` bounds the DG below each branch, by (size or Q, lower or upper, branch).
        """
        v, supplied = self._v_limits, total_ranges * self._per_total[:, None, None]
        for _ in range(_SWEEPS):
            p, q, current = self._backward(v, supplied)
            v = self._forward(v, p, q, current)
            found = FlowRanges(p, q, current, v)
            if any((least > most + _ROUNDING * (1 + abs(most))).any() for least, most in found):
                return None
        return found

    def _backward(self, v: Floats, supplied: Floats) -> Floats:
        """From the leaves up: the ranges of P, Q and l, given those of v and of the DG's power."""
        copy, own = self._copy, np.sort(self._shunts[:, None] * v, axis=1) + self._drawn[:, None]
        # These sum up what each subtree draws, losses included and new DG left out. The extra last
        # entry takes what the sources supply.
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
                # By Ohm's law, |I|·|z| is also at most the sum of the voltages at the two ends.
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
        """From the sources down: the ranges of v, narrowed by those of the voltage drops."""
        r, x = self._copy.r, self._copy.x
        drops = np.sort([2 * r * p, 2 * x * q, (r**2 + x**2) * current], axis=1).sum(axis=0)
        lows, highs = ([*side, 1.0] for side in v.tolist())
        for at, (above, least, most) in enumerate(
            zip(self._copy.tree.parent.tolist(), *drops.tolist(), strict=True)
        ):
            lows[at] = max(lows[at], lows[above] - most)
            highs[at] = min(highs[at], highs[above] - least)
        return np.array([lows[:-1], highs[:-1]])

    def add_to(self, program: ConeProgram, ranges: FlowRanges, slack: Ints) -> Ints:
        """Add the envelopes over these ranges to a program, loosened by the variable `slack`.

        Returns their rows, by (k, branch with an impedance).
        """
        copy, lossy = self._copy, self._copy.is_lossy
        p, q, current, v = (each[:, lossy] for each in ranges)
        # Wide ranges give large coefficients, so each row is scaled down for the solver.
        scale = 1 / np.maximum(current[1], 1)
        rows = [
            program.rows(
                ">= 0",
                len(scale),
                (scale * p.sum(axis=0), copy.p[lossy]),
                (scale * q.sum(axis=0), copy.q[lossy]),
                (-scale * v[k], copy.current[lossy]),
                (-scale * current[k], copy.v[lossy]),
                (scale * (v[k] * current[k] - p[0] * p[1] - q[0] * q[1]) + _CLEARANCE, CONSTANT),
                (1, slack),
            )
            for k in (0, 1)
        ]
        return np.array(rows)

    def error_gains(self, ranges: FlowRanges, rows: Ints, x: Floats, dual: Floats) -> Floats:
        """By branch, roughly how much its relaxation error adds to the objective of a solution.

        This is the error times the multipliers of the branch's envelopes. `rows` is the result of
        `add_to`, and `x` and `dual` are the solution's variables and multipliers.
        """
        copy, gains = self._copy, np.zeros(len(self._copy.r))
        error = x[copy.current] * x[copy.v] - x[copy.p] ** 2 - x[copy.q] ** 2
        gains[copy.is_lossy] = dual[rows].sum(axis=0)
        # Envelopes that do not bind have no multiplier. Then the power burnt ranks the branches.
        gains = gains / np.maximum(ranges.current[1], 1) + _BURNT_POWER_WEIGHT * np.hypot(
            copy.r, copy.x
        )
        return np.asarray(gains * error.clip(0))
