"""`evaluate_batch`: the losses, the voltage indices and the violation of many plans in one call."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oidg.analysis.evaluation.base_case import BaseCase
from oidg.analysis.flows.nose_batch import checked_plans
from oidg.analysis.options import EVALUATE_BATCH, EvaluateBatchOptions
from oidg.analysis.steps.operating_points import OperatingPoint
from oidg.io.loading import FeederLike, as_feeder
from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.options import Settings, checked, settings_of, takes_options
from oidg.model.values import Bools, Floats
from oidg.solvers import solver_for
from oidg.solvers.injections import InjectionBatch
from oidg.solvers.interface import FlowIndices


@dataclass(frozen=True, kw_only=True, eq=False)
class BatchEvaluation:
    """What each of many plans does to a feeder. Its arrays have one entry for each plan.

    The figures are those of `State`, at today's load. With a light load, the extreme voltages and
    the violation cover that load too. A plan whose power flow has no solution has NaN for each
    figure, and an infinite `violation`.

    Attributes:
        p_loss_mw, q_loss_mvar: The total losses, in MW and Mvar.
        v_min_pu, v_max_pu: The lowest and the highest voltage, in pu.
        vp: The voltage profile index, Σ(V − 1)² over all buses.
        vsi: The least voltage stability index of any bus; NaN on an unbalanced or meshed feeder.
        violation: How far the worst voltage or thermal limit is violated: in pu for a voltage, and
            as a share of the limit for a flow. It is 0 if all of them hold.
        feasible: Whether `violation` is 0.
        lambda_max: λmax, as `lambda_max_batch` gives it. It is computed on first use.
        buses, p_mw, q_mvar: The plans themselves, by (plan, unit).
    """

    p_loss_mw: Floats
    q_loss_mvar: Floats
    v_min_pu: Floats
    v_max_pu: Floats
    vp: Floats
    vsi: Floats
    violation: Floats
    _feeder: Feeder = field(repr=False)
    _plans: InjectionBatch = field(repr=False)
    _find_noses: Callable[[], Floats] = field(repr=False)

    @classmethod
    def of(
        cls, feeder: Feeder, plans: InjectionBatch, found: FlowIndices, noses: Callable[[], Floats]
    ) -> BatchEvaluation:
        """The evaluation of these plans. `noses` is called only if their λmax is asked for."""
        return cls(**found._asdict(), _feeder=feeder, _plans=plans, _find_noses=noses)

    def __len__(self) -> int:
        return len(self.violation)

    @property
    def feasible(self) -> Bools:
        """Whether each plan keeps every voltage and thermal limit."""
        return np.asarray(self.violation == 0)

    @cached_property
    def lambda_max(self) -> Floats:
        """λmax of each plan. It takes several times as long as all other figures together."""
        return self._find_noses()

    @cached_property
    def buses(self) -> NDArray[Any]:
        """By (plan, unit), the label of the unit's bus."""
        labels = self._feeder.buses.label
        is_mixed = len(set(map(type, labels))) > 1  # numpy would turn the numbers into text
        return np.array(labels, dtype=object if is_mixed else None).take(self._plans.buses)

    # These two are copies, so that nothing that a caller does to them can change λmax.

    @cached_property
    def p_mw(self) -> Floats:
        """By (plan, unit), the active power that the unit supplies, in MW."""
        return self._plans.p_mw.copy()

    @cached_property
    def q_mvar(self) -> Floats:
        """By (plan, unit), the reactive power that the unit supplies, in Mvar."""
        return self._plans.q_mvar.copy()


@takes_options(EVALUATE_BATCH)
def evaluate_batch(
    feeder: FeederLike,
    buses: ArrayLike,
    p_mw: ArrayLike,
    q_mvar: ArrayLike = 0.0,
    **options: Unpack[EvaluateBatchOptions],
) -> BatchEvaluation:
    """Solve many plans at once, which is much faster than calling `evaluate` for each.

    The three arrays must broadcast to one shape, (plans, units). The voltage and thermal limits
    are those of `evaluate`. The rules for the units themselves, such as the penetration cap, are
    not checked, and units at the same bus add up.

    Args:
        feeder: A `Feeder`, or anything that `load_feeder` reads without options.
        buses: The label of each unit's bus.
        p_mw: The active power that each unit supplies, in MW.
        q_mvar: The reactive power that each unit supplies, in Mvar. Default: 0.

    Returns:
        A `BatchEvaluation`, with the arrays `p_loss_mw`, `q_loss_mvar`, `v_min_pu`, `v_max_pu`,
        `vp`, `vsi` and `violation`, and `lambda_max` on first use. A plan without an operating
        point has NaN in them, and an infinite `violation`.

    Example:
        >>> batch = oidg.evaluate_batch("case69", buses=[[27], [61]], p_mw=1.8)
        >>> batch.p_loss_mw.round(4).tolist(), batch.feasible.tolist()
        ([0.2722, 0.0834], [False, True])
    """
    if "profile" in options:
        raise InputError(
            "evaluate_batch solves today's load and any light load, and takes no profile. "
            "Over a profile, call evaluate or time_series for each plan."
        )
    settings = checked(EVALUATE_BATCH, options)
    points, threads = _operating_points(as_feeder(feeder), settings), settings["threads"]
    feeder = points[0].table.feeder
    plans = checked_plans(feeder, buses, p_mw, q_mvar, settings["control"])
    found = indices_over(points, plans, threads)
    return BatchEvaluation.of(feeder, plans, found, partial(_noses, feeder, plans, threads))


def indices_over(
    points: Sequence[OperatingPoint], plans: InjectionBatch, threads: int
) -> FlowIndices:
    """The figures of `BatchEvaluation`. The first of the `points` is today's load."""
    found, *others = (
        point.table.solver.indices(point.batch_injections(plans), point.table.bounds, threads)
        for point in points
    )
    for other in others:
        np.fmin(found.v_min_pu, other.v_min_pu, out=found.v_min_pu)
        np.fmax(found.v_max_pu, other.v_max_pu, out=found.v_max_pu)
        np.maximum(found.violation, other.violation, out=found.violation)
    found.violation[found.violation <= LIMIT_TOLERANCE] = 0.0
    found.violation[np.isnan(found.violation)] = np.inf
    return found


def _noses(feeder: Feeder, plans: InjectionBatch, threads: int) -> Floats:
    return solver_for(feeder).noses(plans, threads)


def _operating_points(feeder: Feeder, settings: Settings) -> list[OperatingPoint]:
    """Today's load and any light load, each with its limits.

    An optimiser asks for the same ones again and again, and setting them up takes longer than
    solving a small batch. So the feeder keeps the latest.
    """
    asked = settings_of(EVALUATE_BATCH, settings)
    kept, points = feeder._derived.get("batch_points", (None, []))
    if kept != asked:
        steps = BaseCase.of(feeder, settings).steps
        points = list(map(steps.point, range(len(steps))))
        feeder._derived["batch_points"] = asked, points
    return list(points)
