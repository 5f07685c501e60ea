"""Warnings about units at sites where they do little good, which a plan's figures do not show."""

import math
from collections.abc import Iterator

import numpy as np

from oidg.analysis.evaluation.state import State
from oidg.analysis.flows.nose import lambda_max
from oidg.model.dg import DG
from oidg.model.errors import listing
from oidg.model.feeder import Feeder
from oidg.solvers import solver_for
from oidg.solvers.injections import Injections
from oidg.solvers.interface import DEFAULT_TOLERANCE

#: Noses within this share of each other are taken to set λmax together.
_TIED = 1e-4


def _path_to_source(feeder: Feeder, row: int) -> list[int]:
    """The rows of the buses from this one to its source, including both."""
    rows = [row]
    while feeder.parent_index[rows[-1]] >= 0:
        rows.append(int(feeder.parent_index[rows[-1]]))
    return rows


def busbar_warning(feeder: Feeder, dgs: tuple[DG, ...]) -> Iterator[str]:
    """Warn of units that have only transformers and couplers between them and a source."""
    branches = feeder.branches
    has_length = feeder.is_line & ((branches.r_pu != 0) | (branches.x_pu != 0))
    buses = [
        str(dg.bus)
        for dg in dgs
        if not dg.is_idle
        and not has_length[
            feeder.parent_branch[_path_to_source(feeder, feeder.bus_index(dg.bus))[:-1]]
        ].any()
    ]
    if buses:
        yield (
            f"The DG at bus {listing(buses)} stands on the substation's own busbar, where it "
            f"relieves no line: oidg optimize --exclude {','.join(buses)} rules out that site."
        )


def independence_warning(feeder: Feeder, dgs: tuple[DG, ...], after: State) -> Iterator[str]:
    """Warn of units that add nothing to λmax, because it is set in another section.

    A source holds its voltage, so the sections of the feeder that it feeds collapse independently.
    The critical sections are those whose nose is λmax. A unit elsewhere is useless if λmax stays
    the same without it. There is also a warning if one section is critical and a unit has size 0.
    """
    if point := after.nose_point:
        if not point.highest_output(after._plan):
            return
        feeder, dgs = point.table.feeder, point.units(after._plan)
    solver = solver_for(feeder)
    if math.isinf(after.lambda_max) or (len(feeder.sources) == 1 and solver.sections.max() < 1):
        return
    noses, gradient = solver.nose_gradient(Injections.of(feeder, dgs))
    critical = np.flatnonzero(noses <= after.lambda_max * (1 + _TIED))
    matters = np.isin(solver.sections, critical) & gradient[0, :2].any(axis=0)
    needed = [dg for dg in dgs if not dg.is_idle]
    for dg in [dg for dg in needed if not matters[feeder.bus_index(dg.bus)]]:
        rest = [other for other in needed if other is not dg]
        if lambda_max(feeder, rest) >= after.lambda_max - 2 * DEFAULT_TOLERANCE:
            needed = rest
    useless = [dg.bus for dg in dgs if not dg.is_idle and dg not in needed]
    # Sources that a path joins share their load, so there may be no independent part.
    is_divided = matters.any() and not matters[solver.sections >= 0].all()
    if is_divided and (useless or (len(critical) == 1 and any(dg.is_idle for dg in dgs))):
        *_, head, source = (
            feeder.buses.label[r] for r in _path_to_source(feeder, int(matters.argmax()))
        )
        units = f"The DG at bus {listing(useless)}" if useless else "DG anywhere else"
        yield (
            f"λmax is set by the part that the source at bus {source} feeds through bus {head}, "
            f"which is independent of the rest. {units} adds nothing to it."
        )
