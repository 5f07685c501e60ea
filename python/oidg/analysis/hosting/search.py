"""Finds the hosting capacity of each site: the largest size of one unit that violates no limit.

A site is a bus that may take the unit, and each site is studied alone. The limits must hold at
every time step, but few steps bind, so the search uses constraint generation:

- Estimate. For each site and each criterion (a kind of limit), quick estimates rank the steps.
- Bracket. At the tightest step of each criterion, the size grows from below the estimate until a
  limit is violated. The capacity then lies between a feasible size and an infeasible one.
- Bisect. That bracket is halved until it is narrow enough.
- Verify. The feasible size is solved at the other steps. If it violates a limit at some, it is
  bisected again at the worst of those, and checked again at the rest.

If verifying every site at every step would take too long, the steps are screened: a site is
verified only at the steps that the estimates rank tightest, unless the ranking proves poor there.

All sites are searched together, so that each iteration is one batch of power flows. The arrays
`site` and `step` list the (site, step) pairs of such a batch, where `site` indexes `sites`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oidg.analysis.hosting.estimates import tightest_steps
from oidg.analysis.steps.operating_points import Steps
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.progress import Progress, ProgressCallback
from oidg.model.values import Bools, Floats, Ints
from oidg.solvers.injections import InjectionBatch
from oidg.solvers.interface import HostedUnit, Runs

#: Up to this many sites × steps × buses, which is a few seconds' work, nothing is screened.
_EXHAUSTIVE_WORK = 4e8
#: With screening, a site is verified at this many steps for each criterion. If its binding step is
#: not in the first quarter of any ranking, the estimates are poor, and it is verified at all steps.
_SCREENED_STEPS = 64
#: About this many (site, step) pairs are verified in one batch, which bounds the memory.
_PAIRS_AT_ONCE = 200_000
#: The first size that is tried, as a share of the site's least estimate.
_START_SHARE = 0.7
#: The size then grows by these factors. It grows gently at first so as not to jump over a
#: violation: a voltage that rises past its limit falls back below it under a much larger unit.
_GROWTH_FACTORS = (1.12,) * 12 + (2.0,) * 48
#: The range of the first size. A site that is still feasible at the upper end has no limit.
_SMALLEST_MW, _LARGEST_MW = 1e-7, 1e7
#: Bisection stops at a bracket this wide: as a share of the size, or in MW for sizes below 1 MW.
_RESOLUTION = 1e-8
#: The resolution that is used with a slow solver, where the further digits would take minutes.
_COARSE_RESOLUTION = 1e-4
#: A solver counts as slow if its `Solver.effort` is above this.
_SLOW_SOLVER_EFFORT = 2000
#: When a size fails at many steps, it is bisected at this many of the worst.
_WORST_STEPS_AT_ONCE = 3


class _Outcomes(NamedTuple):
    """What was found for each (site, step) pair of a batch."""

    #: It is positive if any limit is violated, and inf without a solution.
    violation: Floats
    #: The criterion that is violated most.
    limit: NDArray[np.str_]
    #: Whether some control never settles.
    hunts: Bools


class CapacitySearch:
    """The search for the capacities of the bus rows `sites`. `run` fills in arrays by site.

    `feasible` is the largest size in MW that was found to keep all limits, which is the capacity.
    `infeasible` is a size just above it, which violates a limit at `binding_step`. Both sizes are
    inf if nothing limits the unit. `limit` is the criterion that is violated most there, or
    "collapse". `hunts` tells whether some control never settles at the feasible size.
    """

    def __init__(
        self, steps: Steps, sites: Ints, unit: HostedUnit, progress: ProgressCallback
    ) -> None:
        self._steps, self.sites, self._unit, self._progress = steps, sites, unit, progress
        is_slow = steps.table.solver.effort > _SLOW_SOLVER_EFFORT
        self._resolution, self._solved = _COARSE_RESOLUTION if is_slow else _RESOLUTION, 0
        # Each step is also solved without the unit only if that is needed: to excuse a violation,
        # or to measure the change of the voltages.
        is_violated_before = (steps.before.violation > LIMIT_TOLERANCE).any()
        self._with_before = bool(is_violated_before or np.isfinite(unit.v_change_pu))
        self.feasible, self.infeasible = np.zeros(len(sites)), np.full(len(sites), np.inf)
        self.binding_step = np.zeros(len(sites), dtype=np.int64)
        self.limit, self.hunts = np.full(len(sites), "collapse"), np.zeros(len(sites), dtype=bool)
        self._output_steps = np.flatnonzero(steps.output)
        work = len(sites) * len(self._output_steps) * len(steps.table.feeder.buses)
        self.is_exhaustive = (
            work <= _EXHAUSTIVE_WORK or len(self._output_steps) <= 2 * _SCREENED_STEPS
        )

    def run(self) -> None:
        """Find every site's capacity."""
        ranked, sizes = tightest_steps(
            self._steps, self._unit, 1 if self.is_exhaustive else _SCREENED_STEPS
        )
        # From here on, both are by (site, criterion, rank).
        ranked, sizes = ranked.swapaxes(0, 1)[self.sites], sizes.swapaxes(0, 1)[self.sites]
        # Where a criterion gives no estimate, the step with the most output is the best guess.
        ranked = np.where(np.isfinite(sizes), ranked, self._steps.output.argmax())
        unscreened = all_sites = np.arange(len(self.sites))
        self._bracket_and_bisect(*self._pairs(all_sites, ranked[:, :, 0]), sizes.min(axis=(1, 2)))
        if not self.is_exhaustive:
            self._verify(all_sites, ranked.reshape(len(all_sites), -1))
            leading = ranked[:, :, : _SCREENED_STEPS // 4]
            is_ranked_poorly = (leading != self.binding_step[:, None, None]).all(axis=(1, 2))
            unscreened = np.flatnonzero(is_ranked_poorly)
        all_steps = np.broadcast_to(self._output_steps, (len(unscreened), len(self._output_steps)))
        self._verify(unscreened, all_steps)
        self.feasible[np.isinf(self.infeasible)] = np.inf

    def _solve(self, site: Ints, step: Ints, sizes: Floats) -> _Outcomes:
        """Solve each (site, step) pair. `sizes` holds the unit's size in MW for every site."""
        self._progress(Progress("Hosting capacity", None, f"{self._solved:,} power flows"))
        self._solved += len(site)
        powers = (np.nan_to_num(sizes, posinf=0)[:, None] * part for part in self._unit[:2])
        plans = InjectionBatch(self.sites[:, None], *powers)
        runs = Runs.of_pairs(plans, site, step, self._steps.outputs)
        found = self._steps.run(runs, with_before=self._with_before)
        # An export that is there without the unit is not a violation.
        allowed_mw = np.maximum(self._unit.export_mw, self._steps.before.export_mw[step])
        violations = found.violations | {
            "v_change": found.v_change_pu - self._unit.v_change_pu,
            "export": found.export_mw - allowed_mw,
            "collapse": np.where(np.isnan(found.v_min_pu), np.inf, -np.inf),
        }
        by_criterion = np.nan_to_num(list(violations.values()), nan=-np.inf, posinf=np.inf)
        # Only half of the tolerance is allowed, so that a later check of the capacity passes.
        return _Outcomes(
            by_criterion.max(axis=0) - LIMIT_TOLERANCE / 2,
            np.array(list(violations))[by_criterion.argmax(axis=0)],
            found.hunting_controls > 0,
        )

    def _note_failures(self, site: Ints, step: Ints, limit: NDArray[np.str_]) -> None:
        """Take each site's first failing pair as the one that binds."""
        # The last assignment to an index wins, so reversing keeps the first.
        self.binding_step[site[::-1]], self.limit[site[::-1]] = step[::-1], limit[::-1]

    def _pairs(self, sites: Ints, steps: Ints) -> tuple[Ints, Ints]:
        """Pair `sites[k]` with each step in row k of `steps`. The pairs are sorted and distinct."""
        count = len(self._steps)
        site, step = np.divmod(np.unique(sites[:, None] * count + steps), count)
        return site, step

    def _bracket_and_bisect(self, site: Ints, step: Ints, estimates: Floats) -> None:
        """Grow each site's size from below its estimate until a pair fails, and then bisect."""
        sizes = _START_SHARE * np.nan_to_num(estimates, posinf=1.0)
        sizes = sizes.clip(_SMALLEST_MW, _LARGEST_MW)
        failed_site, failed_step = [], []
        for factor in _GROWTH_FACTORS:
            fails = self._try_sizes(site, step, sizes)
            failed_site.append(site[fails])
            failed_step.append(step[fails])
            goes_on = np.isinf(self.infeasible[site]) & (sizes[site] < _LARGEST_MW)
            site, step, sizes = site[goes_on], step[goes_on], sizes * factor
            if not site.size:
                break
        self._bisect(np.concatenate(failed_site), np.concatenate(failed_step))

    def _try_sizes(self, site: Ints, step: Ints, sizes: Floats) -> Bools:
        """Solve the pairs at their sites' `sizes`, and return which pairs violate a limit.

        A site's size becomes its `feasible` size if all its pairs pass, and else its `infeasible`.
        """
        found = self._solve(site, step, sizes)
        fails = found.violation > 0
        passed = np.setdiff1d(site, site[fails])
        self.feasible[passed], self.infeasible[site[fails]] = sizes[passed], sizes[site[fails]]
        self.hunts[passed] = np.isin(passed, site[found.hunts])
        self._note_failures(site[fails], step[fails], found.limit[fails])
        return fails

    def _bisect(self, site: Ints, step: Ints) -> None:
        """Narrow the sites' brackets, given pairs that fail at their site's `infeasible` size.

        If a pair passes at a size where another pair of its site fails, it cannot be the binding
        one, and is dropped.
        """
        while site.size:
            middles = (self.feasible + self.infeasible) / 2
            fails = self._try_sizes(site, step, middles)
            width = self.infeasible - self.feasible
            is_wide = width > self._resolution * np.maximum(self.feasible, 1)
            goes_on = (fails | (self.feasible[site] == middles[site])) & is_wide[site]
            site, step = site[goes_on], step[goes_on]

    def _verify(self, sites: Ints, steps: Ints) -> None:
        """Lower the size of each `sites[k]` until it is feasible at all the steps `steps[k]`."""
        at_once = 1 + _PAIRS_AT_ONCE // steps.shape[1]
        for first in range(0, len(sites), at_once):
            site, step = self._pairs(sites[first : first + at_once], steps[first : first + at_once])
            # Bisection has already shown that the binding step holds.
            is_new = (step != self.binding_step[site]) | np.isinf(self.infeasible[site])
            site, step = site[is_new], step[is_new]
            while site.size:
                violation, limit, _ = self._solve(site, step, self.feasible)
                failing = np.flatnonzero((violation > 0) & (self.feasible[site] > 0))
                # Keep the failing pairs, sorted by site and then with the worst violation first.
                order = failing[np.lexsort((-violation[failing], site[failing]))]
                site, step = site[order], step[order]
                is_worst = np.arange(len(site)) - np.searchsorted(site, site) < _WORST_STEPS_AT_ONCE
                # The size that failed is the upper end of a new bracket, which starts from zero.
                self.infeasible[site], self.feasible[site] = self.feasible[site], 0.0
                self.hunts[site] = False
                self._note_failures(site, step, limit[order])
                self._bisect(site[is_worst], step[is_worst])
                site, step = site[~is_worst], step[~is_worst]
