"""Finds the hosting capacity of each site: the size at which one unit first violates a limit.

A site is a bus or some of its phases, and each site is studied alone. The limits must hold at
every time step, but few steps bind, so the search uses constraint generation:

- Estimate. For each site and each criterion (a kind of limit), quick estimates rank the steps.
- Scan. At the tightest step of each criterion, the size grows from zero until a limit is violated.
  `sizes` finds that size, however the controls jump on the way.
- Verify. That size is solved at the other steps. If it violates a limit at some, the worst of
  those are scanned too, and the smaller size is checked again.
- Where controls act, a step that holds at the full size can still fail at a smaller one. So the
  other steps are scanned too: all of them if they are few, and else the tightest.

If verifying every site at every step would take too long, the steps are screened: a site is
verified only at the steps that the estimates rank tightest, unless the ranking proves poor there.

Many sites are searched together, so that each iteration is one batch of power flows. The arrays
`site` and `step` list the (site, step) pairs of such a batch, where `site` indexes `sites`.
"""

import numpy as np
from numpy.typing import NDArray

from oidg.analysis.hosting.estimates import tightest_steps
from oidg.analysis.hosting.sizes import LARGEST_MW, SizeScan
from oidg.analysis.hosting.trials import CAUSES, CRITERIA, Trials
from oidg.analysis.limits.ramps import Resolution, is_slow, scannable_steps
from oidg.model.progress import Progress, ProgressCallback
from oidg.model.values import Floats, Ints

#: Up to this many sites × steps × buses, which is a few seconds' work, nothing is screened.
_EXHAUSTIVE_WORK = 4e8
#: With screening, a site is verified at this many steps for each criterion. If no criterion has its
#: binding step in the first quarter of those, the estimates are poor, and all steps are verified.
_SCREENED_STEPS = 64
#: Up to this many sites × steps × nodes, which is a few seconds' work, every step is scanned for
#: the teeth that controls cause.
_SAWTOOTH_WORK = 2_000_000
#: About this many (site, step) pairs are verified in one batch, which bounds the memory.
_PAIRS_AT_ONCE = 200_000
#: Sites are searched in groups, after each of which the progress is reported. A group has about
#: this many sites × buses, but no fewer sites than this, so that its batches fill the SIMD lanes.
_GROUP_WORK, _LEAST_GROUP = 100_000, 64
#: The capacity is found to this share of max(capacity, 1 MW). The second is for a slow solver.
_RESOLUTIONS = 1e-8, 1e-4
#: The resolution of a rough search, and that with a slow solver.
_ROUGH, _ROUGH_IF_SLOW = Resolution(1e-6, 1e-3, 1e-2), Resolution(1e-2, 0.25, 0.2)
#: A rough search starts from at most this many times the capacity, or from this size.
_ROUGH_START, _LEAST_ROUGH_START_MW = 4, 0.1
#: When a size fails at many steps, this many of the worst are scanned.
_WORST_STEPS_AT_ONCE = 3


class CapacitySearch:
    """The search for the capacities of the sites of `trials`. `run` fills in arrays by site.

    `feasible` is the size in MW up to which all limits hold, which is the capacity. `infeasible` is
    a size just above it, which violates a limit at `binding_step`. Both sizes are inf if nothing
    limits the unit. `limits` names the limit that is violated most at the infeasible size. `hunts`
    tells whether some control never settles at the feasible size.
    """

    def __init__(self, trials: Trials, *, beyond_mw: Floats | None = None) -> None:
        """`beyond_mw` asks for a rough search, for sizes that only inform. It holds each site's
        capacity under all criteria, which the size that is sought lies beyond."""
        self._beyond_mw, is_rough = beyond_mw, beyond_mw is not None
        self._trials, self._steps, self.sites = trials, trials.steps, trials.sites.rows
        count, table = len(self.sites), self._steps.table
        resolution = Resolution.for_solver(table.solver, *_RESOLUTIONS)
        if is_rough:
            resolution = _ROUGH_IF_SLOW if is_slow(table.solver) else _ROUGH
        self._sizes = SizeScan(trials, resolution, count, is_rough=is_rough)
        self.feasible, self.infeasible = np.full((2, count), np.inf)
        self.binding_step, self._cause = np.zeros((2, count), dtype=np.int64)
        self._estimates_mw = np.full(count, np.inf)
        self.hunts = np.zeros(count, dtype=bool)
        self._output_steps = np.flatnonzero(trials.output)
        step_count = len(self._output_steps)
        work = count * step_count * len(table.feeder.buses)
        self._is_screened = work > _EXHAUSTIVE_WORK and step_count > 2 * _SCREENED_STEPS
        has_teeth = table.feeder.has_acting_controls and not is_rough
        #: How many steps of each site are scanned for the sake of the controls.
        self._sawtooth_steps = (
            scannable_steps(table.solver, count, _SAWTOOTH_WORK) if has_teeth else 0
        )
        self.is_exhaustive = not (
            self._is_screened
            or self._sizes.takes_short_cut
            or 0 < self._sawtooth_steps < step_count
        )
        #: The pairs that have been scanned, as `_keys` numbers them.
        self._scanned = np.zeros(0, dtype=np.int64)

    @property
    def limits(self) -> NDArray[np.str_]:
        """By site, the name of the limit that sets its capacity."""
        return np.asarray(np.array(CAUSES)[self._cause])

    def run(self, progress: ProgressCallback, binding_steps: Ints | None = None) -> None:
        """Find every site's capacity. If each site's binding step is known, only it is solved."""
        trials, ranks = self._trials, _SCREENED_STEPS if self._is_screened else 1
        ranked, sizes = tightest_steps(self._steps, trials.unit, trials.output, ranks)
        # From here on, both are by (site, criterion, rank).
        chosen = np.ix_(self.sites, np.flatnonzero(np.isin(CRITERIA, trials.criteria)))
        ranked, sizes = ranked.swapaxes(0, 1)[chosen], sizes.swapaxes(0, 1)[chosen]
        # Where a criterion gives no estimate, the step with the most output is the best guess.
        ranked = np.where(np.isfinite(sizes), ranked, trials.output.argmax())
        self._estimates_mw = sizes.min(axis=(1, 2)) / trials.unbalance_factors
        if self._beyond_mw is not None:
            # So far out, an estimate may lie beyond the collapse, where power flows are slow.
            most_mw = np.maximum(_ROUGH_START * self._beyond_mw, _LEAST_ROUGH_START_MW)
            self._estimates_mw = np.minimum(self._estimates_mw, most_mw)
        feeder, total = self._steps.table.feeder, len(self.sites)
        at_once = max(_GROUP_WORK // len(feeder.buses), _LEAST_GROUP)
        # Neighbours along the feeder have similar power flows, which are solved faster together.
        along_feeder = np.argsort(np.argsort(feeder.depth_first)[self.sites])
        for done in range(0, total, at_once):
            progress(Progress("Hosting capacity", done / total, f"{done} of {total} buses"))
            group = np.sort(along_feeder[done : done + at_once])
            self._scanned = self._scanned[:0]
            if binding_steps is None:
                self._search(group, ranked[group])
            else:
                self._scan(self._keys(group, binding_steps[group, None]))
        progress(Progress("Hosting capacity", 1.0, f"{total} of {total} buses"))

    def _search(self, sites: Ints, ranked: Ints) -> None:
        """Find the capacities of some sites. `ranked` holds steps by (site, criterion, rank)."""
        self._scan(self._keys(sites, ranked[:, :, 0]))
        if self._is_screened:
            self._verify(sites, ranked.reshape(len(sites), -1))
            leading = ranked[:, :, : _SCREENED_STEPS // 4]
            sites = sites[(leading != self.binding_step[sites, None, None]).all(axis=(1, 2))]
        at_once = 1 + _PAIRS_AT_ONCE // len(self._output_steps)
        for first in range(0, len(sites), at_once):
            self._verify(sites[first : first + at_once], self._output_steps[None])

    def _keys(self, sites: Ints, steps: Ints) -> Ints:
        """One number for each pair of `sites[k]` with a step in row k of `steps`, sorted."""
        return np.unique(sites[:, None] * len(self._steps) + steps)

    def _verify(self, sites: Ints, steps: Ints) -> None:
        """Lower the size of each `sites[k]` until it is feasible at all the steps `steps[k]`."""
        keys, sawtooth_steps = self._keys(sites, steps), self._sawtooth_steps
        if sawtooth_steps >= steps.shape[1]:
            self._scan(np.setdiff1d(keys, self._scanned))
        while (keys := np.setdiff1d(keys, self._scanned)).size:
            site, step = np.divmod(keys, len(self._steps))
            before_mw = self.feasible[site]
            violation = self._trials.solve(site, step, before_mw.clip(max=LARGEST_MW)).violation
            # Each pair's rank among those of its site, from the worst violation down.
            order = np.lexsort((-violation, site))
            rank = np.empty_like(order)
            rank[order] = np.arange(len(site)) - np.searchsorted(site, site)
            fails = (violation > 0) & (before_mw > 0)
            self._scan(keys[(fails & (rank < _WORST_STEPS_AT_ONCE)) | (rank < sawtooth_steps)])
            sawtooth_steps = 0  # the tightest steps are picked only once
            # With controls, a step that held must be solved again at a smaller size.
            is_stale = (self.feasible[site] < before_mw) & (self._sawtooth_steps > 0)
            keys = keys[fails | is_stale]

    def _scan(self, keys: Ints) -> None:
        """Lower each site's capacity to the first violation at these pairs, if that is less."""
        if not keys.size:
            return
        self._scanned = np.union1d(self._scanned, keys)
        site, step = np.divmod(keys, len(self._steps))
        sites, owners = np.unique(site, return_inverse=True)
        scan = self._sizes.run(site, step, owners, self._estimates_mw[site], self.feasible[site])
        is_lower = np.isfinite(scan.fails_at)
        lowered = sites[is_lower]
        self.feasible[lowered], self.infeasible[lowered] = (
            scan.holds_to[is_lower],
            scan.fails_at[is_lower],
        )
        self.binding_step[lowered], self._cause[lowered] = (
            step[scan.ramp[is_lower]],
            scan.cause[is_lower],
        )
        self.hunts[lowered] = False
        for hunting_site, size_mw in self._sizes.hunting:
            self.hunts[hunting_site[size_mw == self.feasible[hunting_site]]] = True
