"""Combine parallel lines or transformers into one equivalent branch.

Each branch is an ideal transformer at its from end, followed by a π section. If parallel branches
have the same ratio, their series admittances and their shunt admittances add up. Otherwise a
current circulates between them, and they are a loop like any other.
"""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from oidg.model.errors import TopologyError
from oidg.model.loops import SOLVE_AS_MESHED
from oidg.model.tables import Branches
from oidg.model.values import Bools, Floats, Label

_RATIO_TOLERANCE = 1e-9


def parallel_groups(branches: Branches) -> list[list[int]]:
    """Return the rows of each group of closed branches that join the same two buses."""
    groups: dict[frozenset[Label], list[int]] = defaultdict(list)
    for row in np.flatnonzero(branches.in_service).tolist():
        groups[frozenset((branches.from_bus[row], branches.to_bus[row]))].append(row)
    return [rows for ends, rows in groups.items() if len(rows) > 1 and len(ends) == 2]


def combine_parallel(branches: Branches, *, meshed: bool) -> tuple[Branches, list[str]]:
    """Return the branches with each parallel group as one, and the names of those groups.

    A group whose ratios differ is left as it is if `meshed`, and is otherwise an error.
    """
    groups = []
    for rows in parallel_groups(branches):
        if _have_one_ratio(branches, rows):
            groups.append(rows)
        elif not meshed:
            raise TopologyError(
                f"The parallel branches {branches.name(rows[0])} differ in ratio or phase shift, "
                f"so a current circulates between them. {SOLVE_AS_MESHED} Otherwise give them the "
                "same tap, or take one out of service."
            )
    if not groups:
        return branches, []
    columns: dict[str, Any] = {name: list(values) for name, values in branches.columns().items()}
    keep = np.ones(len(branches), dtype=np.bool_)
    for rows in groups:
        for name, value in _equivalent(branches, rows).items():
            columns[name][rows[0]] = value
        keep[rows[1:]] = False
    kept = np.flatnonzero(keep).tolist()
    combined = Branches(**{name: [values[r] for r in kept] for name, values in columns.items()})
    return combined, [branches.name(rows[0]) for rows in groups]


def _are_reversed(branches: Branches, rows: list[int]) -> Bools:
    """For each of these parallel branches, whether it runs the other way than the first."""
    return np.array([branches.from_bus[row] != branches.from_bus[rows[0]] for row in rows])


@np.errstate(all="ignore")
def _have_one_ratio(branches: Branches, rows: list[int]) -> bool:
    ratio = branches.tap[rows] * np.exp(1j * np.radians(branches.shift_deg[rows]))
    ratio = np.where(_are_reversed(branches, rows), 1 / ratio, ratio)
    return np.allclose(ratio, ratio[0], rtol=_RATIO_TOLERANCE, atol=0)


@np.errstate(all="ignore")  # Branches refuses what is not finite
def _equivalent(branches: Branches, rows: list[int]) -> dict[str, float]:
    """Return the columns of the one branch that replaces these rows, directed like the first."""
    series = branches.r_pu[rows] + 1j * branches.x_pu[rows]
    shunt = branches.g_pu[rows] + 1j * branches.b_pu[rows]
    # To reverse a branch, refer its π section to the other side of its ideal transformer.
    is_reversed = _are_reversed(branches, rows)
    referred = np.where(is_reversed, branches.tap[rows] ** 2, 1.0)
    series, shunt = series * referred, shunt / referred
    if (series == 0).any():
        impedance, share = 0j, (series == 0) / (series == 0).sum()
    else:
        impedance = 1 / (1 / series).sum()
        share = np.abs(impedance / series)
    return {
        "r_pu": max(impedance.real, 0.0),
        "x_pu": impedance.imag,
        "g_pu": shunt.sum().real,
        "b_pu": shunt.sum().imag,
        **_ratings(branches, rows, share, is_reversed),
        **_switches(branches, rows, is_reversed),
    }


def _switches(branches: Branches, rows: list[int], is_reversed: Bools) -> dict[str, float]:
    """Return the equivalent's switches. It has none unless all rows have them at the same ends."""
    ends = np.column_stack([branches.has_switch_from, branches.has_switch_to])[rows]
    ends = np.where(is_reversed[:, None], ends[:, ::-1], ends)
    start, end = ends[0] & (ends == ends[0]).all()
    return {"has_switch_from": start, "has_switch_to": end}


def _ratings(
    branches: Branches, rows: list[int], share: Floats, is_reversed: Bools
) -> dict[str, float]:
    """Return the rating columns of the equivalent branch.

    `share` is the fraction of the total current that each branch carries. The equivalent reaches
    its rating, or its greatest allowed loading, as soon as any one of the branches does.
    """
    ratings_mva = np.where(share > 0, branches.rating_mva[rows] / share, math.inf)
    rating_mva = ratings_mva.min()
    columns = {"rating_mva": rating_mva}
    for end, name in enumerate(("from", "to") if rating_mva < math.inf else ()):
        own = rows, np.where(is_reversed, 1 - end, end)
        rated_v_pu = branches.rated_v_pu[own]
        full = ratings_mva / np.where(rated_v_pu > 0, rated_v_pu, 1)
        columns[f"rated_v_{name}_pu"] = rating_mva / full.min() if rated_v_pu.any() else 0.0
        columns[f"max_loading_{name}"] = (full * branches.max_loading[own]).min() / full.min()
    return columns
