"""Chooses how to split a region, so that its relaxed solution is in none of the parts."""

import numpy as np

from oidg.planning.certificate.regions import Region, split_across, split_groups, split_window
from oidg.planning.certificate.relaxation import RelaxedSolution
from oidg.planning.certificate.supplies import Supplies
from oidg.planning.problem.definition import Problem

#: Sites are split first unless false currents account for `_OWED` times what the bound has yet to
#: fall. It takes less in proportion once under `_MISPLACED` of the sizes is on too many sites.
_MISPLACED, _OWED, _LEAST_OWED = 0.3, 1.5, 0.02
#: The slack of the planes, as a share of the square of a range's width.
_PLANE_SLACK = 0.05
#: A window is split no nearer to an end than this share.
_LEAST_PART = 0.2
#: As a share of a typical plan: a window that is too narrow to split.
_NARROW = 1e-4


def parts_of(
    region: Region, relaxed: RelaxedSolution, excess: float, problem: Problem, supplies: Supplies
) -> list[Region]:
    """Empty if no split can help. The bound has to fall by `excess`."""
    sizes = relaxed.spread.sizes if relaxed.spread else np.zeros(len(problem.space.sites))
    by_groups = split_groups(region, sizes, problem.space.sizes.increment)
    if relaxed.supplies is None or not relaxed.is_false:
        return by_groups
    least, most = relaxed.supplies[:, 0], relaxed.supplies[:, 1]
    totals = supplies.of_plan(relaxed.spread) if relaxed.spread else (least + most) / 2
    gains = np.ones(len(supplies.starts)) if relaxed.false_gains is None else relaxed.false_gains
    if by_groups:
        misplaced = sum(group.misplaced(sizes) for group in region.groups) / (sizes.sum() or 1)
        owed = gains.sum() / min(excess, 1.0) if relaxed.spread else 0
        if owed < _OWED * min(misplaced / _MISPLACED, 1) + _LEAST_OWED:
            return by_groups
    # The secants' slack at the solution, and a little for the planes'.
    slack = ((totals - least) * (most - totals)).clip(0) + _PLANE_SLACK * (most - least) ** 2
    slack[most - least < _NARROW * problem.space.typical_mva] = 0
    slack[1] *= problem.space.kind.has_free_ratio
    blame = gains * slack / np.maximum(slack.sum(axis=0), 1e-300)
    # Branches with the same sites of the region below them are narrowed together.
    listed = region.listed()
    keys = listed.searchsorted(supplies.starts) * (len(listed) + 1) + listed.searchsorted(
        supplies.stops
    )
    alike = np.unique(keys, return_inverse=True)[1]
    blame = np.array([np.bincount(alike, each)[alike] for each in blame]) * (slack > 0)
    if not blame.any():
        return by_groups
    part, place = map(int, np.unravel_index(blame.argmax(), blame.shape))
    window = supplies.window(relaxed.supplies, part, place)
    margin = _LEAST_PART * (window.most - window.least)
    return split_across(region, sizes, window) or split_window(
        region, window, min(max(totals[part, place], window.least + margin), window.most - margin)
    )
