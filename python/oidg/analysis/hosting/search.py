"""For each site alone, the size of one unit at which the first limit breaks at any step.

Estimates pick each site's likeliest steps. The size is raised on those until a limit breaks, and
bisected. It is then checked on the other steps, and bisected again on any that it fails.
"""

import numpy as np

from oidg.analysis.hosting.estimates import tightest_steps
from oidg.analysis.steps.operating_points import Steps
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.progress import Progress, ProgressCallback
from oidg.model.values import Bools, Floats, Ints
from oidg.solvers.injections import InjectionBatch
from oidg.solvers.interface import HostedUnit, Runs

#: Up to this many sites × steps × buses, a few seconds' work, every step is solved for every site.
_EXHAUSTIVE_WORK = 4e8
#: Beyond that, so many steps for each criterion. A site whose worst step was not among the first
#: quarter is solved at all of them after all.
_SCREENED_STEPS = 64
_RUNS_AT_ONCE = 200_000
#: The search starts at this share of the estimate, and climbs by these factors: gently at first,
#: since a voltage that rises past its limit falls back below it under a much larger unit.
_START = 0.7
_CLIMB = (1.12,) * 12 + (2.0,) * 48
_SMALLEST, _LARGEST = 1e-7, 1e7
#: Of a size, as a share or in MW.
_RESOLUTION, _COARSE_RESOLUTION = 1e-8, 1e-4
#: Above this `Solver.effort`, the digits between the two would take minutes.
_GREAT_EFFORT = 2000
_OFFENDERS_AT_ONCE = 3


class CapacitySearch:
    """By site: `within` keeps all limits, and `beyond`, just above it, breaks one at `step`."""

    def __init__(
        self, steps: Steps, sites: Ints, unit: HostedUnit, progress: ProgressCallback
    ) -> None:
        self._steps, self.sites, self._unit, self._progress = steps, sites, unit, progress
        is_slow = steps.table.solver.effort > _GREAT_EFFORT
        self._resolution, self._solved = _COARSE_RESOLUTION if is_slow else _RESOLUTION, 0
        broken_before = (steps.before.violation > LIMIT_TOLERANCE).any()
        self._with_before = bool(broken_before or np.isfinite(unit.v_change_pu))
        self.within, self.beyond = np.zeros(len(sites)), np.full(len(sites), np.inf)
        self.step = np.zeros(len(sites), dtype=np.int64)
        self._active = np.flatnonzero(steps.output)
        work = len(sites) * len(self._active) * len(steps.table.feeder.buses)
        self.is_exhaustive = work <= _EXHAUSTIVE_WORK or len(self._active) <= 2 * _SCREENED_STEPS

    def run(self) -> None:
        """Find every site's capacity."""
        ranked, sizes = tightest_steps(
            self._steps, self._unit, 1 if self.is_exhaustive else _SCREENED_STEPS
        )
        ranked, sizes = ranked.swapaxes(0, 1)[self.sites], sizes.swapaxes(0, 1)[self.sites]
        ranked = np.where(np.isfinite(sizes), ranked, self._steps.output.argmax())
        doubtful = everyone = np.arange(len(self.sites))
        self._climb(*self._pairs(everyone, ranked[:, :, 0]), sizes.min(axis=(1, 2)))
        if not self.is_exhaustive:
            self._check(everyone, ranked.reshape(len(everyone), -1))
            leading = ranked[:, :, : _SCREENED_STEPS // 4]
            doubtful = np.flatnonzero((leading != self.step[:, None, None]).all(axis=(1, 2)))
        self._check(doubtful, np.broadcast_to(self._active, (len(doubtful), len(self._active))))
        self.within[np.isinf(self.beyond)] = np.inf

    def violations(self, site: Ints, step: Ints, sizes: Floats) -> dict[str, Floats]:
        """By criterion, how far it is broken with each of these sites at its step, and of the
        size that `sizes` has for that site. An export that is there already is no violation."""
        powers = (np.nan_to_num(sizes, posinf=0)[:, None] * part for part in self._unit[:2])
        plans = InjectionBatch(self.sites[:, None], *powers)
        runs = Runs.of_pairs(plans, site, step, self._steps.outputs)
        found = self._steps.run(runs, with_before=self._with_before)
        allowed_mw = np.maximum(self._unit.export_mw, self._steps.before.export_mw[step])
        return found.violations | {
            "v_change": found.v_change_pu - self._unit.v_change_pu,
            "export": found.export_mw - allowed_mw,
        }

    def _violation(self, site: Ints, step: Ints, sizes: Floats) -> Floats:
        self._progress(Progress("Hosting capacity", None, f"{self._solved:,} power flows"))
        self._solved += len(site)
        worst = np.max(list(self.violations(site, step, sizes).values()), axis=0)
        return np.where(np.isnan(worst), np.inf, worst) - LIMIT_TOLERANCE / 2

    def _pairs(self, sites: Ints, steps: Ints) -> tuple[Ints, Ints]:
        """Each site with each of its row of steps, once."""
        count = len(self._steps)
        site, step = np.divmod(np.unique(sites[:, None] * count + steps), count)
        return site, step

    def _climb(self, site: Ints, step: Ints, estimates: Floats) -> None:
        sizes = (_START * np.nan_to_num(estimates, posinf=1.0)).clip(_SMALLEST, _LARGEST)
        found_site, found_step = [], []
        for factor in _CLIMB:
            fails = self._narrow(site, step, sizes)
            found_site.append(site[fails])
            found_step.append(step[fails])
            goes_on = np.isinf(self.beyond[site]) & (sizes[site] < _LARGEST)
            site, step, sizes = site[goes_on], step[goes_on], sizes * factor
            if not site.size:
                break
        self._bisect(np.concatenate(found_site), np.concatenate(found_step))

    def _narrow(self, site: Ints, step: Ints, sizes: Floats) -> Bools:
        """Move one end of each site's bracket to its size. Returns which pairs fail there."""
        fails = self._violation(site, step, sizes) > 0
        passed = np.setdiff1d(site, site[fails])
        self.within[passed], self.beyond[site[fails]] = sizes[passed], sizes[site[fails]]
        self.step[site[fails][::-1]] = step[fails][::-1]
        return fails

    def _bisect(self, site: Ints, step: Ints) -> None:
        """These pairs fail at `beyond`. One that passes where another fails plays no more part."""
        while site.size:
            middles = (self.within + self.beyond) / 2
            fails = self._narrow(site, step, middles)
            is_wide = self.beyond - self.within > self._resolution * np.maximum(self.within, 1)
            goes_on = (fails | (self.within[site] == middles[site])) & is_wide[site]
            site, step = site[goes_on], step[goes_on]

    def _check(self, sites: Ints, steps: Ints) -> None:
        """Lower each site's size until it holds at each of its row of steps."""
        at_once = 1 + _RUNS_AT_ONCE // steps.shape[1]
        for first in range(0, len(sites), at_once):
            site, step = self._pairs(sites[first : first + at_once], steps[first : first + at_once])
            while site.size:
                violation = self._violation(site, step, self.within)
                failing = np.flatnonzero((violation > 0) & (self.within[site] > 0))
                order = failing[np.lexsort((-violation[failing], site[failing]))]
                site, step = site[order], step[order]
                is_worst = np.arange(len(site)) - np.searchsorted(site, site) < _OFFENDERS_AT_ONCE
                self.beyond[site], self.within[site] = self.within[site], 0.0
                self.step[site[::-1]] = step[::-1]
                self._bisect(site[is_worst], step[is_worst])
                site, step = site[~is_worst], step[~is_worst]
