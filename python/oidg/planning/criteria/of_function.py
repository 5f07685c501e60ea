"""Any function F of a batch's figures as a criterion. F is minimised, so the criterion is −F.

The gradient follows from the chain rule. The solver gives the exact gradient of each figure that F
reads, such as the loss or VP, and finite differences of F alone give the factors:

    ∇F = Σ over figures f of  ∂F/∂f · ∇f   +   ∂F/∂(P, Q) of the units themselves

Term 0 is −F. But v_min, v_max, VSI and λmax are each the worst of many smooth values, so F has
kinks where another of those becomes the worst. Each of those values therefore has a term too: what
−F would be, to first order, if that value were the worst. The least of all terms is still −F, and
the sizing can see a kink before it gets there.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from oidg.analysis.evaluation.batch import indices_over
from oidg.analysis.steps.operating_points import Steps
from oidg.model.values import Floats, Ints
from oidg.planning.criteria.base import AllOf, Criterion
from oidg.planning.criteria.batch import PlanBatch
from oidg.planning.criteria.extremes import StabilityIndices, Voltages
from oidg.planning.criteria.noses import NosesAtPoint
from oidg.planning.criteria.user_function import Slopes, UserFunction
from oidg.solvers.injections import NO_PLAN, Injections
from oidg.solvers.interface import GRADIENT_ROWS, NO_GRADIENTS, Linearised

#: The scale of F is at least this share of the most that DG as large as the load could change it.
_LEAST_SCALE_SHARE = 0.1
#: How many sections' noses join the active set at once.
_ACTIVE_NOSES = 4


class _Extreme(NamedTuple):
    """A figure that is `sign` times the least term of `criterion`, and the range of its terms."""

    figure: str
    sign: int
    criterion: Criterion
    terms: slice


class OfFunction(Criterion):
    """For a problem without a profile, whose steps are today's load and perhaps a light load."""

    def __init__(self, steps: Steps, function: UserFunction) -> None:
        self._function, self._points = function, list(map(steps.point, range(len(steps))))
        self._today, self._feeder = self._points[0], steps.table.feeder
        self._noses = NosesAtPoint(self._today)
        worst_of: list[tuple[str, int, Criterion]] = [
            ("v_min_pu", 1, AllOf([Voltages(point, 1) for point in self._points])),
            ("v_max_pu", -1, AllOf([Voltages(point, -1) for point in self._points])),
            ("lambda_max", 1, self._noses),
        ]
        if self._feeder.has_stability_index:
            worst_of.append(("vsi", 1, StabilityIndices(self._today)))
        self._extremes: list[_Extreme] = []
        for figure, sign, criterion in worst_of:
            terms = slice(self.count, self.count + criterion.count)
            self._extremes.append(_Extreme(figure, sign, criterion, terms))
            self.count = terms.stop
        # Sizing asks for the same plan twice in a row, so the last result is kept.
        self._latest: tuple[Injections | None, Slopes | None] = None, None

    def least(self, batch: PlanBatch) -> Floats:
        """−F of each plan. A plan that F rules out gets NaN, and so ranks with the unsolved."""
        found = indices_over(self._points, batch.plans, batch.threads)
        values = self._function.values(batch.plans, found, lambda: batch.noses(self._today))
        return np.where(values < np.inf, -values, np.nan)

    def value(self, plan: Injections) -> float | None:
        """F for one plan; None if its power flow has no solution, or if F rules it out."""
        (least,) = self.least(PlanBatch(plan.as_batch(), threads=1)).tolist()
        return None if np.isnan(least) else -least

    def terms(self, plan: Injections, differentiated: Ints) -> Linearised | None:
        if (slopes := self._slopes(plan)) is None:
            return None
        # The terms of a figure that F does not read, or that it wants worse, stay out of the way.
        values = np.full(self.count, -slopes.value + 1 + abs(slopes.value))
        values[0] = -slopes.value
        gradients = np.zeros((len(differentiated), GRADIENT_ROWS, len(self._feeder.buses)))
        if len(differentiated):
            if (smooth := self._smooth_gradient(plan, slopes)) is None:
                return None
            gradients -= smooth
        for figure, sign, criterion, terms in self._extremes:
            if not (weight := -sign * slopes.by_figure[figure]):
                continue
            if (found := criterion.terms(plan, NO_GRADIENTS)) is None:
                return None
            worst = found.values.argmin()
            # For each differentiated term, the one of the figure's own terms that it depends on.
            followed = np.full(len(differentiated), worst)
            if weight > 0:
                values[terms] = values[0] + weight * (found.values - found.values[worst])
                is_own = (differentiated >= terms.start) & (differentiated < terms.stop)
                followed[is_own] = differentiated[is_own] - terms.start
            if len(differentiated):
                distinct = np.unique(followed)
                if (found := criterion.terms(plan, distinct)) is None:
                    return None
                gradients += weight * found.gradients[distinct.searchsorted(followed)]
        return Linearised(values, gradients)

    def nearly_active(self, values: Floats) -> Ints:
        active = [np.zeros(1, dtype=np.int64)]
        for _, _, criterion, terms in self._extremes:
            own = values[terms]
            if criterion.count < 2 or own.min() > values[0]:
                continue
            # These terms keep only the order of the figure's own. That is enough to choose among
            # buses, but not to tell how near a nose is, so the lowest few noses are taken.
            is_nose = criterion is self._noses
            near = np.argsort(own)[:_ACTIVE_NOSES] if is_nose else criterion.nearly_active(own)
            active.append(terms.start + np.sort(near))
        return np.concatenate(active)

    def typical_value(self) -> float | None:
        """F without a plan, unless that says little about how much a plan can change F.

        It says little if F has a large constant part, or is about 0 without a plan.
        """
        before = self.terms(NO_PLAN, np.zeros(1, dtype=np.int64))
        if before is None:
            return None
        size = abs(float(before.values[0]))
        reach = float(abs(before.gradients[0, :2]).max() * self._load_mva)
        return float(np.clip(size, _LEAST_SCALE_SHARE * reach, reach)) if reach else size

    @cached_property
    def _load_mva(self) -> float:
        buses = self._feeder.buses
        return float(np.hypot(buses.p_load_mw, buses.q_load_mvar).sum())

    def _slopes(self, plan: Injections) -> Slopes | None:
        def nose() -> float:
            found = self._noses.terms(plan, NO_GRADIENTS)
            return float(found.values.min(initial=np.inf)) if found else np.nan

        if plan != self._latest[0]:
            batch = plan.as_batch()
            found = indices_over(self._points, batch, threads=1)
            is_solved = found.violation[0] < np.inf
            self._latest = plan, self._function.slopes(batch, found, nose) if is_solved else None
        return self._latest[1]

    def _smooth_gradient(self, plan: Injections, slopes: Slopes) -> Floats | None:
        """The part of ∇F that comes from the losses, from VP and from the units' own power."""
        solver = self._today.table.solver
        gradient = np.zeros((GRADIENT_ROWS, len(self._feeder.buses)))
        if slopes.by_power.any():
            # A further unit is taken to cost what the present ones do on average.
            gradient[:2] = slopes.by_power.mean(axis=1, keepdims=True)
            own = plan.buses[: slopes.by_power.shape[1]]
            gradient[:2, list(own)] = slopes.by_power[:, : len(own)]
        if weight := slopes.by_figure["p_loss_mw"]:
            if (loss := solver.loss(plan)) is None:
                return None
            gradient += weight * loss.gradients[0]
        for index in ("q_loss_mvar", "vp"):
            if weight := slopes.by_figure[index]:
                if (found := solver.index_gradient(plan, index)) is None:
                    return None
                gradient += weight * found
        return gradient
