"""Grows a unit from zero at some sites and time steps, until it first violates a limit."""

import math
from functools import cached_property

import numpy as np

from oidg.analysis.hosting.estimates import path_impedances
from oidg.analysis.hosting.trials import Trials
from oidg.analysis.limits.ramps import RampScan, Resolution, Samples
from oidg.model.values import Floats, Ints

#: The first size that is tried, as a share of the estimate.
_START_SHARE = 0.7
#: The size then grows by these factors: gently near the estimate, and then fast. A rough
#: scan grows fast from the start.
_GENTLE_STEPS = 12
_GROWTH_FACTORS = (1.12,) * _GENTLE_STEPS + (2.0,) * 48
#: The range of the sizes that are tried. A unit that keeps the limits at the largest has no limit.
_SMALLEST_MW, LARGEST_MW = 1e-7, 1e7
#: A unit whose whole power would raise its voltage by this much is almost wholly curtailed by its
#: control. If it still keeps the limits, its size counts as unlimited.
_LARGEST_RISE_PU = 1e4
#: Up to this many ramps × nodes, a scan closes in on every jump of the controls.
_EVERY_JUMP_WORK = 100_000


class SizeScan:
    """Scans the size of the unit of `trials`."""

    def __init__(
        self, trials: Trials, resolution: Resolution, ramp_count: int, *, is_rough: bool = False
    ) -> None:
        """`ramp_count` is roughly the number of (site, step) pairs that will be scanned.

        If controls act and the pairs are many, the scan takes the short cut that `ramps` describes.
        With `is_rough` it takes that for any number of pairs, and also where the controls hunt.
        """
        self.trials, self._resolution, table = trials, resolution, trials.steps.table
        self._is_rough, is_long = is_rough, ramp_count * table.solver.effort > _EVERY_JUMP_WORK
        self.takes_short_cut = table.feeder.has_acting_controls and (is_rough or is_long)
        #: The site and the size of each trial of the last scan in which some control never settled.
        self.hunting: list[tuple[Ints, Floats]] = []

    def run(
        self, site: Ints, step: Ints, owners: Ints, estimates_mw: Floats, most_mw: Floats
    ) -> RampScan:
        """Scan each (site, step) pair up to its `most_mw`. All arrays are by pair.

        An estimate is inf where there is none. `owners` are as `RampScan` takes them.
        """
        self.hunting = []

        def sample(pair: Ints, size_mw: Floats) -> Samples:
            violation, cause, flows = self.trials.solve(site[pair], step[pair], size_mw)
            hunts = flows.hunting_controls > 0
            self.hunting.append((site[pair[hunts]], size_mw[hunts]))
            # Controls that hunt may stop in any state, so a margin there says nothing of the next.
            margins = np.where(hunts & (not self._is_rough), np.minimum(-violation, 0), -violation)
            return Samples(cause, flows.control_route, margins)

        drifts_pu = self._drifts_pu[site] if self.takes_short_cut else None
        start_routes = self.trials.steps.before.control_route[step]
        scan = RampScan(sample, owners, start_routes, self._resolution, drifts_pu)
        sizes_mw = (_START_SHARE * np.nan_to_num(estimates_mw, posinf=1.0)).clip(min=_SMALLEST_MW)
        pairs, most_mw = np.flatnonzero(most_mw > 0), most_mw.clip(max=LARGEST_MW)
        if self.trials.sites.control is not None:
            most_mw = np.minimum(most_mw, _LARGEST_RISE_PU / self._drifts_pu[site])
        for factor in _GROWTH_FACTORS[_GENTLE_STEPS * self._is_rough :]:
            if not pairs.size:
                break
            scan.advance(pairs, np.minimum(sizes_mw, most_mw)[pairs, None])
            pairs = pairs[np.isinf(scan.fails_at[owners[pairs]]) & (sizes_mw < most_mw)[pairs]]
            sizes_mw = sizes_mw * factor
        scan.narrow()
        return scan

    @cached_property
    def _drifts_pu(self) -> Floats:
        """By site, about the most that 1 MW of size changes a voltage if the controls are held."""
        trials, unit = self.trials, self.trials.unit
        impedances = (
            path_impedances(trials.steps.table.feeder)[trials.sites.rows] * trials.unbalance_factors
        )
        return np.maximum(impedances * math.hypot(unit.active, unit.reactive), 1e-9)
