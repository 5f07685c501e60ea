"""The compiled solvers by bus row, for code that has already checked its input."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from oidg.model.dg import DG
from oidg.model.feeder import Feeder
from oidg.model.values import Floats, Ints

DEFAULT_TOLERANCE = 1e-6


class PlanRows(NamedTuple):
    """One plan."""

    buses: Sequence[int]
    p_mw: Sequence[float]
    q_mvar: Sequence[float]

    @classmethod
    def of(cls, feeder: Feeder, dgs: Iterable[DG]) -> "PlanRows":
        """The plan of these units."""
        buses, p_mw, q_mvar = [], [], []
        for dg in dgs:
            buses.append(feeder.bus_index(dg.bus))
            p_mw.append(dg.p_mw)
            q_mvar.append(dg.q_mvar)
        return cls(buses, p_mw, q_mvar)


class BatchRows(NamedTuple):
    """Many plans, as C-ordered arrays of shape (plans, units)."""

    buses: Ints
    p_mw: Floats
    q_mvar: Floats


class Extremes(NamedTuple):
    """By plan, at today's load; NaN where the power flow has no solution."""

    p_loss_mw: Floats
    v_min_pu: Floats
    v_max_pu: Floats
    loading: Floats


class BranchFlowModel(NamedTuple):
    """The coefficients of the kernel's equations, by bus, with taps and the MVA base folded in.

    They go with power in MW and Mvar, and with v = (V / `v_open_pu`)², which is 1 at a source.
    """

    v_open_pu: Floats
    #: Of the branch that feeds the bus.
    r: Floats
    x: Floats
    #: Drawn per unit of v by the bus's shunt and all branch ends at it.
    p_shunt: Floats
    q_shunt: Floats
    #: Drawn per unit of v by each end of the branch that feeds the bus.
    p_end: Floats
    q_end: Floats

    @classmethod
    def of(cls, feeder: Feeder) -> "BranchFlowModel":
        """The model of a feeder."""
        return cls(**feeder._network.model())


def noses(
    feeder: Feeder, plans: BatchRows, threads: int = 1, tol: float = DEFAULT_TOLERANCE
) -> Floats:
    """λmax of each plan."""
    return feeder._network.lambda_max_batch(plans, tol, threads)[0]


def extremes(feeder: Feeder, plans: BatchRows, feed_ratings: Floats, threads: int = 1) -> Extremes:
    """What the limits and the loss objective need of each plan."""
    return Extremes(*feeder._network.extremes_batch(plans, feed_ratings, threads))


def ratings_by_fed_bus(feeder: Feeder, ratings_mva: Floats) -> Floats:
    """For each bus, the rating of the branch that feeds it; inf at a source."""
    return np.append(ratings_mva, np.inf)[feeder.parent_branch]


def sections(feeder: Feeder) -> Ints:
    """For each bus, the number of the part of the feeder that collapses with it, or -1."""
    return feeder._network.section_of_buses()


def nose_gradient(feeder: Feeder, plan: PlanRows) -> tuple[Floats, Floats]:
    """The nose of each section, and by (P or Q, bus) the gradient of that bus's section."""
    return feeder._network.nose_gradient(*plan)


def operating_gradients(
    feeder: Feeder, plan: PlanRows, chosen: Sequence[int]
) -> tuple[Floats, Floats] | None:
    """All quantities at today's load, and the gradients of some by (chosen, P or Q, bus).

    The quantities are each bus's voltage, the MVA sent towards each bus, the MVA received by each
    bus, and last the loss in MW.
    """
    return feeder._network.operating_gradients(*plan, chosen)


def loss_quantity(feeder: Feeder) -> int:
    """The place of the loss among the quantities of `operating_gradients`."""
    return 3 * len(feeder.buses)
