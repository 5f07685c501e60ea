"""Checks a plan on its way up from zero, where all its units supply the same share of their output.

A plan can keep the limits at full output and violate them on the way there. A voltage that rises
with a unit's power falls again at much higher power, and a regulator taps down only after its
voltage has risen. On the way, a limit that is violated without the plan may only get no worse.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from oidg.analysis.limits.constraints import Constraint
from oidg.analysis.limits.ramps import Resolution, Samples, first_violations, scannable_steps
from oidg.analysis.steps.operating_points import OperatingPoint, Steps
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Floats, Ints
from oidg.solvers.injections import InjectionBatch, Injections
from oidg.solvers.interface import FlowResults

#: The shares at which a plan is sampled first.
_SHARES = np.linspace(0, 1, 17)
#: Around a peak of the violation, the grid of shares is made eight times finer this many times.
_REFINEMENTS = 5
#: Without controls, this many of a profile's tightest steps are examined.
_SMOOTH_STEPS = 3


def at_share(point: OperatingPoint, share: float) -> OperatingPoint:
    """The operating point with the new units at a share of what they supply there."""
    when = f"at {100 * share:.3g} % of the units' output {point.when}".rstrip()
    return OperatingPoint(point.table.excusing, share * point.outputs, point.step, when)


def violations_on_the_way(steps: Steps, plan: Injections) -> Iterator[Constraint]:
    """The limits that a plan violates at part output."""
    for step, share in violated_shares(steps, plan, LIMIT_TOLERANCE):
        point = at_share(steps.point(step), share)
        found = point.constraints(plan)
        for each in [Constraint(kind="collapse", value=1.0, limit=0.0)] if found is None else found:
            if each.severity > LIMIT_TOLERANCE:
                yield replace(each, step=point.step, when=point.when)


def violated_shares(steps: Steps, plan: Injections, above: float) -> Iterator[tuple[int, float]]:
    """The steps at which a plan violates a limit on its way up, each with a share where it does.

    Without controls that is the share of the worst violation, if that is more than `above`. With
    controls it is the share of the first.
    """
    for step in _tightest_steps(steps, plan):
        point = steps.point(step)
        if point.table.feeder.has_acting_controls:
            share = float(first_violated_shares(point, plan.as_batch(), 1, is_exact=True)[0])
        else:
            share = _worst_share(point, plan, above)
        if share < 1:
            yield step, share


def first_violated_shares(
    point: OperatingPoint, plans: InjectionBatch, threads: int, *, is_exact: bool
) -> Floats:
    """By plan, a share of its output just beyond its first violation; NaN if it has none."""

    def sample(plan: Ints, shares: Floats) -> Samples:
        return Samples.of(_flows(point, plans.rows(plan), shares, threads))

    exact = Resolution.for_solver(point.table.solver, 1e-5, 1e-3)
    resolution = exact if is_exact else Resolution.rough()
    return first_violations(sample, _SHARES, len(plans.buses), resolution)[1]


def _flows(
    point: OperatingPoint, plans: InjectionBatch, shares: Floats, threads: int
) -> FlowResults:
    table, scaled = point.table.excusing, point.batch_injections(plans).at(shares[:, None])
    return table.solver.flows(scaled, np.ones(len(shares)), table.bounds, threads)


def _worst_share(point: OperatingPoint, plan: Injections, above: float) -> float:
    """The share at the worst violation short of 1, or 1 if none exceeds `above`."""

    def violations(shares: Floats) -> Floats:
        found = _flows(point, plan.as_batch(shares.size), shares.ravel(), 1).violation
        return np.where(np.isnan(found), np.inf, found).reshape(shares.shape)

    padded = np.pad(violations(_SHARES), 1, constant_values=-np.inf)
    peaks = _SHARES[(padded[1:-1] >= padded[:-2]) & (padded[1:-1] > padded[2:])]
    heights, width = np.zeros(len(peaks)), _SHARES[1]
    for _ in range(_REFINEMENTS):
        grids = (peaks[:, None] + np.linspace(-width, width, 17)).clip(0, 1)
        found = violations(grids)
        peaks, heights = grids[np.arange(len(peaks)), found.argmax(axis=1)], found.max(axis=1)
        width /= 8
    is_violated = (heights > above) & (peaks < 1)
    return float(peaks[is_violated][heights[is_violated].argmax()]) if is_violated.any() else 1.0


def _tightest_steps(steps: Steps, plan: Injections) -> list[int]:
    """The steps with any output, or the tightest of them if they are too many."""
    table, running = steps.table, np.flatnonzero(steps.output)
    has_controls = table.feeder.has_acting_controls
    count = scannable_steps(table.solver) if has_controls else _SMOOTH_STEPS
    if len(running) <= count:
        return [int(step) for step in running]
    runs, worst = steps.runs_of(plan, running), np.full(len(running), -np.inf)
    for share in _SHARES[2:-1:2]:
        part = runs._replace(injections=runs.injections.at(np.array([share])))
        worst = np.maximum(worst, steps.run(part, table.excusing.check).violation)
    return [int(step) for step in running[np.argsort(-worst, kind="stable")[:count]]]
