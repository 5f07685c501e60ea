"""Tries a unit of some size at some site and time step, and tells which limit it violates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from oidg.analysis.hosting.estimates import single_units, unbalance_factors
from oidg.analysis.hosting.supply import supply_branches
from oidg.analysis.steps.operating_points import Steps
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.sites import Sites
from oidg.model.values import Floats, Ints
from oidg.solvers.equipment import Catalogue
from oidg.solvers.injections import InjectionBatch
from oidg.solvers.interface import Extremes, HostedUnit, LimitCheck, Runs

#: The kinds of limit, in the order of the estimates.
CRITERIA = ("v_min", "v_max", "thermal", "v_change", "export")
#: What can limit a unit. A cause is a position in this list, so 0 means that all limits hold.
CAUSES = ("none", *CRITERIA, "collapse")
#: With one criterion alone, a voltage outside this range counts as a collapse. No upgrade would
#: make use of such a size, and the power flows near a true collapse are slow.
_MEANINGFUL_V_PU = 0.6, 1.4


class Outcomes(NamedTuple):
    """What was found for each trial of a batch."""

    #: It is positive if any limit is violated, and inf without a solution.
    violation: Floats
    #: The limit that is violated most, as a position in `CAUSES`.
    cause: Ints
    flows: Extremes


@dataclass(frozen=True, eq=False)
class Trials:
    """Solves trials of one unit at each of the `sites`, which are in the order of the bus table."""

    steps: Steps
    sites: Sites
    unit: HostedUnit
    #: By step, the share of its size that the unit supplies.
    output: Floats
    check: LimitCheck
    #: The kinds of limit that count. A collapse always does.
    criteria: tuple[str, ...] = CRITERIA

    @classmethod
    def of(cls, steps: Steps, sites: Sites, unit: HostedUnit, output: Floats) -> "Trials":
        """The trials that check all limits, and excuse those that are violated without the unit."""
        table = steps.table
        excuse = table.tolerances
        if excuse.loading:
            excuse = excuse._replace(supply=supply_branches(table.feeder, np.unique(sites.rows)))
        # Solving each step without the unit takes time, and is needless if nothing is excused.
        is_excused = (
            excuse.v_pu or excuse.loading or (steps.before.violation > LIMIT_TOLERANCE).any()
        )
        check = table.check._replace(
            excuse=excuse if is_excused else None, with_trip=bool(np.isfinite(unit.v_change_pu))
        )
        return cls(steps, sites, unit, output, check)

    def at_full_output(self) -> "Trials":
        """The same, with the unit at full output at every step."""
        return replace(self, output=np.ones(len(self.output)))

    def for_one(self, criterion: str, site: Ints) -> "Trials":
        """The trials of some of the sites, in which only one kind of limit counts."""
        check = self.check._replace(with_trip=criterion == "v_change")
        return replace(self, sites=self.sites.some(site), check=check, criteria=(criterion,))

    def injections(self, site: Ints, step: Ints, size_mw: Floats) -> InjectionBatch:
        """For each k, what a unit of `size_mw[k]` at site `site[k]` has available at `step[k]`."""
        plans = single_units(self.sites, self._catalogue, self.unit, site, size_mw)
        return plans.at(self.output[step, None])

    @cached_property
    def _catalogue(self) -> Catalogue | None:
        return Catalogue.for_sites(self.steps.table.feeder, self.sites)

    @cached_property
    def unbalance_factors(self) -> Floats:
        """By site, how many times more its unit changes a voltage than the estimates assume."""
        return unbalance_factors(self.steps.table.feeder, self.sites)

    def solve(self, site: Ints, step: Ints, size_mw: Floats) -> Outcomes:
        """Solve those units, each at its own time step."""
        steps, unit = self.steps, self.unit
        flows = steps.run(Runs(self.injections(site, step, size_mw), step), self.check)
        # An export that is there without the unit is not a violation.
        allowed_mw = np.maximum(unit.export_mw, steps.before.export_mw[step])
        # The change is NaN if there is no solution, with the unit or after its trip.
        has_collapsed = np.isnan(flows.v_change_pu)
        if self.criteria != CRITERIA:
            lowest, highest = _MEANINGFUL_V_PU
            has_collapsed |= (flows.v_min_pu < lowest) | (flows.v_max_pu > highest)
        violations = flows.violations | {
            "v_change": flows.v_change_pu - unit.v_change_pu,
            "export": flows.export_mw - allowed_mw,
            "collapse": np.where(has_collapsed, np.inf, -np.inf),
        }
        by_cause = np.array([violations[cause] for cause in CAUSES[1:]])
        by_cause[np.isnan(by_cause)] = -np.inf
        by_cause[[k for k, name in enumerate(CRITERIA) if name not in self.criteria]] = -np.inf
        # Only half of the allowance for rounding is used, so that a later check passes.
        violation = by_cause.max(axis=0) - LIMIT_TOLERANCE / 2
        return Outcomes(violation, np.where(violation > 0, 1 + by_cause.argmax(axis=0), 0), flows)
