"""How the objective and the limits respond to DG at any bus: values with exact gradients."""

from typing import NamedTuple

import numpy as np

from oidg.analysis import kernel
from oidg.model.values import Floats, Ints
from oidg.planning.problem.definition import Plan
from oidg.planning.problem.scores import Scorer

_ON_LIMIT = 1e-7


class Linearised(NamedTuple):
    """Some functions of a plan, and their gradients by (function, P or Q, bus)."""

    values: Floats
    gradients: Floats

    def divided_by(self, scale: float) -> "Linearised":
        """These functions in another unit."""
        return Linearised(self.values / scale, self.gradients / scale)

    def followed_by(self, values: Floats, gradients: Floats) -> "Linearised":
        """These functions and then others."""
        return Linearised(
            np.concatenate([self.values, values]), np.concatenate([self.gradients, gradients])
        )


class Today(NamedTuple):
    """A plan at today's load."""

    #: How far within each limit, in pu or as a share of it; negative beyond it.
    margins: Floats
    #: Of the limits asked for.
    gradients: Floats
    loss: Linearised


class Response:
    """The limits of a problem as one list of margins, and its objective as smooth pieces."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer
        self._problem = problem = scorer.problem
        feeder, limits = problem.feeder, problem.limits
        buses = np.arange(len(feeder.buses))
        self._loss = kernel.loss_quantity(feeder)
        ceilings = np.concatenate(
            [problem.feed_ratings, problem.feed_ratings, [scorer.loss_cap_mw]]
        )
        capped = np.flatnonzero(np.isfinite(ceilings))
        # margin = offset + slope * quantity
        self._quantity = np.concatenate([buses, buses, len(buses) + capped])
        counts = [len(buses), len(buses), len(capped)]
        self._offset = np.repeat([-limits.v_min_pu, limits.v_max_pu, 1.0], counts)
        self._slope = np.concatenate([np.repeat([1.0, -1.0], len(buses)), -1 / ceilings[capped]])
        section = kernel.sections(feeder)
        self._in_section = (section == np.arange(section.max() + 1)[:, None])[:, None, :]
        parent = np.where(feeder.parent_index < 0, buses, feeder.parent_index)
        #: For each limit, the same limit one bus nearer the source; itself if there is none.
        self._upstream = np.concatenate(
            [parent, len(buses) + parent, 2 * len(buses) + np.arange(len(capped))]
        )
        nothing = problem.smallest_plan().at(slice(0))
        unchanged = self.today(nothing, nothing.buses)
        #: False for a limit that is just met without DG, as by a source, and may not be clearable.
        self.movable = np.ones(len(self._quantity), dtype=bool)
        if unchanged is not None:
            self.movable = abs(unchanged.margins) > _ON_LIMIT

    def tightest(self, margins: Floats, below: float) -> Ints:
        """The limits with a margin below this, tightest first. Those that are tighter than their
        neighbours lead, so that a long sagging line cannot crowd out another lateral."""
        close = np.flatnonzero(margins < below)
        is_overshadowed = margins[self._upstream] < margins
        is_overshadowed[self._upstream[margins < margins[self._upstream]]] = True
        return close[np.lexsort((margins[close], is_overshadowed[close]))]

    def _rows(self, plan: Plan) -> kernel.PlanRows:
        p_mw, q_mvar = self._problem.kind.active * plan.sizes, plan.sizes * plan.ratios
        return kernel.PlanRows(plan.buses.tolist(), p_mw.tolist(), q_mvar.tolist())

    def today(self, plan: Plan, watched: Ints) -> Today | None:
        """All margins, with the gradients of the `watched` ones. None without a solution."""
        self._scorer.evaluations += 1
        chosen = [*self._quantity[watched].tolist(), self._loss]
        found = kernel.operating_gradients(self._problem.feeder, self._rows(plan), chosen)
        if found is None:
            return None
        values, gradients = found
        return Today(
            self._offset + self._slope * values[self._quantity],
            self._slope[watched, None, None] * gradients[:-1],
            Linearised(values[-1:], gradients[-1:]),
        )

    def noses(self, plan: Plan) -> Linearised:
        """The nose of each section. λmax is the least, so it has kinks that they do not."""
        noses, gradient = kernel.nose_gradient(self._problem.feeder, self._rows(plan))
        if len(noses) == 1 and noses[0] < np.inf:
            return Linearised(noses, gradient[None])
        return Linearised(np.nan_to_num(noses, posinf=1e12), self._in_section * gradient)

    def objective(self, plan: Plan, today: Today) -> Linearised:
        """Pieces whose least is the plan's value, as the searches see it."""
        if self._problem.objective == "loss":
            return today.loss.divided_by(-self._problem.scale)
        return self.noses(plan).divided_by(self._problem.scale)
