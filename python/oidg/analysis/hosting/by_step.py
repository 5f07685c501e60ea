"""The limit on a unit's power at each time step alone, and the size that curtailment allows.

Utilities call the limits by step an export limit or an operating envelope. They do not depend on
the unit's output profile. A flexible connection lets a unit be larger than its firm capacity, and
holds it to those limits.
"""

import numpy as np

from oidg.analysis.hosting.estimates import estimated_chunks
from oidg.analysis.hosting.sizes import SizeScan
from oidg.analysis.hosting.trials import Trials
from oidg.analysis.limits.ramps import Resolution
from oidg.model.progress import Progress, ProgressCallback
from oidg.model.values import Bools, Floats, Ints

#: A limit is found to this share of max(limit, 1 MW). The second figure is for a slow solver.
_RESOLUTIONS = 1e-6, 1e-4
#: A batch has about this many (site, step) pairs × buses, but between these numbers of pairs. That
#: bounds the memory, and the time between two reports of progress.
_BATCH_WORK, _LEAST_PAIRS, _MOST_PAIRS = 300_000, 64, 20_000


class StepLimits:
    """The limits of the sites of `trials` at the `wanted` steps. `run` fills in `p_mw`."""

    def __init__(self, trials: Trials, wanted: Bools) -> None:
        self._trials, self._wanted = trials.at_full_output(), wanted
        resolution = Resolution.for_solver(trials.steps.table.solver, *_RESOLUTIONS)
        self._pair_count = int(wanted.sum()) * len(trials.sites.rows)
        self._scan = SizeScan(self._trials, resolution, self._pair_count)
        self.is_exhaustive = not self._scan.takes_short_cut
        #: By (step, site), the MW at which a limit is first violated. It is inf if there is no such
        #: limit, and NaN at a step that is not wanted.
        self.p_mw: Floats = np.full((len(wanted), len(trials.sites.rows)), np.nan)

    def run(self, progress: ProgressCallback) -> None:
        """Find every limit."""
        trials, done = self._trials, 0
        at_once = _BATCH_WORK // len(trials.steps.table.feeder.buses)
        at_once = min(max(at_once, _LEAST_PAIRS), _MOST_PAIRS)
        for chunk, estimates in estimated_chunks(trials.steps, trials.unit, trials.output):
            least_mw = estimates[:, trials.sites.rows].min(axis=0).T / trials.unbalance_factors
            rows, sites = np.nonzero(np.broadcast_to(self._wanted[chunk, None], least_mw.shape))
            for first in range(0, len(rows), at_once):
                detail = f"{done:,} of {self._pair_count:,} limits"
                progress(Progress("Limits by step", done / self._pair_count, detail))
                row, site = rows[first : first + at_once], sites[first : first + at_once]
                step, owners, no_cap = (
                    chunk.start + row,
                    np.arange(len(row)),
                    np.full(len(row), np.inf),
                )
                scan = self._scan.run(site, step, owners, least_mw[row, site], no_cap)
                self.p_mw[step, site], done = scan.holds_to, done + len(row)

    def binding_steps(self, output: Floats) -> Ints:
        """By site, the step that allows the smallest unit with this series of output."""
        running = np.flatnonzero(output > 0)
        return np.array([running[(mw[running] / output[running]).argmin()] for mw in self.p_mw.T])


def curtailed_size(limits_mw: Floats, output: Floats, hours: Floats, share: float) -> float:
    """The largest unit that loses at most `share` of its energy when it is held to these limits.

    The arrays are by step. A step allows a size of limit ÷ output, and its weight is hours·output.
    W is the sum of all weights. If the k steps that allow least are curtailed, a unit of size P
    loses the energy P·Wₖ − Eₖ, where Wₖ is their weight and Eₖ the energy that their limits let
    through. The true loss is the greatest of these, so each k with Wₖ > share·W bounds P by
    Eₖ/(Wₖ − share·W).
    """
    running = np.flatnonzero(output * hours > 0)
    order = running[np.argsort(limits_mw[running] / output[running])]
    weights, energies = (hours * output)[order].cumsum(), (hours[order] * limits_mw[order]).cumsum()
    beyond_share = weights - share * weights[-1]
    return float((energies[beyond_share > 0] / beyond_share[beyond_share > 0]).min())
