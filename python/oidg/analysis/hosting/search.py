"""Finds the hosting capacity of each site: the size at which one unit first violates a limit.

A site is a bus that may take the unit, and each site is studied alone. The limits must hold at
every time step, but few steps bind, so the search uses constraint generation:

- Estimate. For each site and each criterion (a kind of limit), quick estimates rank the steps.
- Scan. At the tightest step of each criterion, the size grows from zero until a limit is violated.
  `ramps` finds that size, however the controls jump on the way.
- Verify. That size is solved at the other steps. If it violates a limit at some, the worst of
  those are scanned too, and the smaller size is checked again.
- Where controls act, a step that holds at the full size can still fail at a smaller one. So the
  other steps are scanned too: all of them if they are few, and else the tightest.

If verifying every site at every step would take too long, the steps are screened: a site is
verified only at the steps that the estimates rank tightest, unless the ranking proves poor there.

Many sites are searched together, so that each iteration is one batch of power flows. The arrays
`site` and `step` list the (site, step) pairs of such a batch, where `site` indexes `sites`.
"""

import math
from functools import cached_property

import numpy as np

from oidg.analysis.hosting.estimates import path_impedances, tightest_steps
from oidg.analysis.hosting.trials import Trials
from oidg.analysis.limits.ramps import RampScan, Resolution, Samples, scannable_steps
from oidg.model.progress import Progress, ProgressCallback
from oidg.model.values import Floats, Ints

#: Up to this many sites × steps × buses, which is a few seconds' work, nothing is screened.
_EXHAUSTIVE_WORK = 4e8
#: Up to this many sites × nodes, the scan closes in on every jump of the controls. Beyond it, the
#: short cut of `ramps` is taken.
_EVERY_JUMP_WORK = 100_000
#: With screening, a site is verified at this many steps for each criterion. If its binding step is
#: not in the first quarter of any ranking, the estimates are poor, and it is verified at all steps.
_SCREENED_STEPS = 64
#: About this many (site, step) pairs are verified in one batch, which bounds the memory.
_PAIRS_AT_ONCE = 200_000
#: Sites are searched in groups, after each of which the progress is reported. A group has about
#: this many sites × buses, but no fewer sites than this, so that its batches fill the SIMD lanes.
_GROUP_WORK, _LEAST_GROUP = 100_000, 64
#: The first size that is tried, as a share of the site's least estimate.
_START_SHARE = 0.7
#: The size then grows by these factors. It grows gently at first so as not to jump over a
#: violation: a voltage that rises past its limit falls back below it under a much larger unit.
_GROWTH_FACTORS = (1.12,) * 12 + (2.0,) * 48
#: The range of the first size. A site that is still feasible at the upper end has no limit.
_SMALLEST_MW, _LARGEST_MW = 1e-7, 1e7
#: The capacity is found to this share of itself, or of 1 MW if it is less. The second figure is for
#: a slow solver.
_RESOLUTIONS = 1e-8, 1e-4
#: When a size fails at many steps, this many of the worst are scanned.
_WORST_STEPS_AT_ONCE = 3


class CapacitySearch:
    """The search for the capacities of the sites of `trials`. `run` fills in arrays by site.

    `feasible` is the size in MW up to which all limits hold, which is the capacity. `infeasible` is
    a size just above it, which violates a limit at `binding_step`. Both sizes are inf if nothing
    limits the unit. `cause` is the limit that is violated most there, as a position in `CAUSES`.
    `hunts` tells whether some control never settles at the feasible size.
    """

    def __init__(self, trials: Trials) -> None:
        self._trials, self._steps, self.sites = trials, trials.steps, trials.sites
        count, table = len(self.sites), self._steps.table
        self._resolution = Resolution.for_solver(table.solver, *_RESOLUTIONS)
        self.feasible, self.infeasible = np.full((2, count), np.inf)
        self.binding_step, self.cause = np.zeros((2, count), dtype=np.int64)
        self.hunts = np.zeros(count, dtype=bool)
        self._output_steps = np.flatnonzero(self._steps.output)
        step_count = len(self._output_steps)
        work = count * step_count * len(table.feeder.buses)
        self._is_screened = work > _EXHAUSTIVE_WORK and step_count > 2 * _SCREENED_STEPS
        #: How many steps of each site are scanned for the sake of the controls.
        self._sawtooth_steps = (
            scannable_steps(table.solver, count) * table.feeder.has_acting_controls
        )
        self._takes_short_cut = (
            table.feeder.has_acting_controls and count * table.solver.effort > _EVERY_JUMP_WORK
        )
        self.is_exhaustive = not (
            self._is_screened or self._takes_short_cut or 0 < self._sawtooth_steps < step_count
        )
        #: The pairs that have been scanned, as `_keys` numbers them.
        self._scanned = np.zeros(0, dtype=np.int64)

    def run(self, progress: ProgressCallback) -> None:
        """Find every site's capacity."""
        count = _SCREENED_STEPS if self._is_screened else 1
        ranked, sizes = tightest_steps(self._steps, self._trials.unit, count)
        # From here on, both are by (site, criterion, rank).
        ranked, sizes = ranked.swapaxes(0, 1)[self.sites], sizes.swapaxes(0, 1)[self.sites]
        # Where a criterion gives no estimate, the step with the most output is the best guess.
        ranked = np.where(np.isfinite(sizes), ranked, self._steps.output.argmax())
        starts_mw = _START_SHARE * np.nan_to_num(sizes.min(axis=(1, 2)), posinf=1.0)
        self._starts_mw = starts_mw.clip(_SMALLEST_MW, _LARGEST_MW)
        feeder, total = self._steps.table.feeder, len(self.sites)
        at_once = max(_GROUP_WORK // len(feeder.buses), _LEAST_GROUP)
        # Neighbours along the feeder have similar power flows, which are solved faster together.
        along_feeder = np.argsort(np.argsort(feeder.depth_first)[self.sites])
        for done in range(0, total, at_once):
            progress(Progress("Hosting capacity", done / total, f"{done} of {total} buses"))
            group = np.sort(along_feeder[done : done + at_once])
            self._search(group, ranked[group])
        progress(Progress("Hosting capacity", 1.0, f"{total} of {total} buses"))

    def _search(self, sites: Ints, ranked: Ints) -> None:
        """Find the capacities of some sites. `ranked` holds steps by (site, criterion, rank)."""
        self._scanned = self._scanned[:0]
        self._scan(self._keys(sites, ranked[:, :, 0]))
        if self._is_screened:
            self._verify(sites, ranked.reshape(len(sites), -1))
            leading = ranked[:, :, : _SCREENED_STEPS // 4]
            sites = sites[(leading != self.binding_step[sites, None, None]).all(axis=(1, 2))]
        at_once = 1 + _PAIRS_AT_ONCE // len(self._output_steps)
        for first in range(0, len(sites), at_once):
            self._verify(sites[first : first + at_once], self._output_steps[None])

    @cached_property
    def _drifts_pu(self) -> Floats:
        """By site, about the most that 1 MW of size changes a voltage if the controls are held."""
        unit = self._trials.unit
        impedances = path_impedances(self._steps.table.feeder)[self.sites]
        return np.maximum(impedances * math.hypot(unit.active, unit.reactive), 1e-9)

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
            violation = self._trials.solve(site, step, before_mw.clip(max=_LARGEST_MW)).violation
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
        hunting: list[tuple[Ints, Floats]] = []

        def sample(pair: Ints, size_mw: Floats) -> Samples:
            violation, cause, flows = self._trials.solve(site[pair], step[pair], size_mw)
            hunts = flows.hunting_controls > 0
            hunting.append((site[pair[hunts]], size_mw[hunts]))
            return Samples(cause, flows.control_route, -violation)

        drifts_pu = self._drifts_pu[site] if self._takes_short_cut else None
        start_routes = self._steps.before.control_route[step]
        scan = RampScan(sample, owners, start_routes, self._resolution, drifts_pu)
        most_mw = self.feasible[site].clip(max=_LARGEST_MW)
        pairs, sizes_mw = np.flatnonzero(most_mw > 0), self._starts_mw[site]
        for factor in _GROWTH_FACTORS:
            if not pairs.size:
                break
            scan.advance(pairs, np.minimum(sizes_mw, most_mw)[pairs, None])
            pairs = pairs[np.isinf(scan.fails_at[owners[pairs]]) & (sizes_mw < most_mw)[pairs]]
            sizes_mw = sizes_mw * factor
        scan.narrow()
        is_lower = np.isfinite(scan.fails_at)
        lowered = sites[is_lower]
        self.feasible[lowered], self.infeasible[lowered] = (
            scan.holds_to[is_lower],
            scan.fails_at[is_lower],
        )
        self.binding_step[lowered], self.cause[lowered] = (
            step[scan.ramp[is_lower]],
            scan.cause[is_lower],
        )
        self.hunts[lowered] = False
        for hunting_site, size_mw in hunting:
            self.hunts[hunting_site[size_mw == self.feasible[hunting_site]]] = True
