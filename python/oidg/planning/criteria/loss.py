"""The loss at today's load as a criterion.

A criterion is the least of some smooth *terms*, and is maximised. This one has a single term: the
loss in the branches' series impedances in MW, with a minus sign.
"""

from oidg.analysis.steps.operating_points import Steps
from oidg.model.values import Floats, Ints
from oidg.planning.criteria.base import ConvexCriterion, ConvexModel, Sum
from oidg.planning.criteria.batch import PlanBatch
from oidg.solvers.injections import Injections
from oidg.solvers.interface import Linearised


class PowerLoss(ConvexCriterion):
    """For a problem without a profile, whose step 0 is today's load. Others use `EnergyLoss`."""

    def __init__(self, steps: Steps) -> None:
        self._today = steps.point(0)

    def least(self, batch: PlanBatch) -> Floats:
        return -batch.flows(self._today).p_loss_mw

    def terms(self, plan: Injections, differentiated: Ints) -> Linearised | None:
        """The term, with its gradient unless `differentiated` is empty."""
        loss = self._today.table.solver.loss(plan)
        return loss and Linearised(-loss.values, -loss.gradients[: len(differentiated)])

    def convex_form(self, model: ConvexModel) -> Sum:
        """The loss itself. The certificate applies the sign."""
        return model.loss(self._today, with_shunts=False)
