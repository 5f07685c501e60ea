"""How λmax and the losses respond to a little more DG at each bus."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from oidg.analysis.flows.nose import lambda_max
from oidg.io.loading import FeederLike, as_feeder
from oidg.model.dg import DG, as_plan
from oidg.model.feeder import Feeder
from oidg.model.values import Floats, Label, as_count
from oidg.solvers import solver_for
from oidg.solvers.injections import Injections


@dataclass(frozen=True, kw_only=True, eq=False)
class Sensitivities:
    """Derivatives by the power that is supplied at each bus, in the order of `feeder.buses`.

    Attributes:
        feeder: The feeder that was solved.
        lambda_max: λmax with the plan.
        lambda_per_mw, lambda_per_mvar: The rise of λmax per MW and per Mvar. They are 0 outside the
            part of the feeder that collapses first.
        loss_per_mw, loss_per_mvar: The rise of the active loss at today's load, in MW per MW and
            per Mvar. They are NaN if the feeder cannot carry that load.
    """

    feeder: Feeder
    lambda_max: float
    lambda_per_mw: Floats = field(repr=False)
    lambda_per_mvar: Floats = field(repr=False)
    loss_per_mw: Floats = field(repr=False)
    loss_per_mvar: Floats = field(repr=False)

    def best_sites(self, count: int = 5) -> list[Label]:
        """The buses where one more MW raises λmax most, best first.

        Args:
            count: The most buses to list. Default: 5.

        Returns:
            The labels of three-phase buses. One where more power does not raise λmax is left out.
        """
        count = as_count("count", count, least=0)
        best = np.argsort(-self.lambda_per_mw, kind="stable")
        best = best[self.feeder.has_all_phases[best]][:count]
        return [self.feeder.buses.label[row] for row in best if self.lambda_per_mw[row] > 0]


def sensitivities(feeder: FeederLike, dgs: Iterable[DG] | None = ()) -> Sensitivities:
    """Find how λmax and the losses change with a little more power at each bus.

    The derivatives are exact, and are found for all buses at once.

    Args:
        feeder: A `Feeder`, or anything that `load_feeder` reads without options.
        dgs: The units that are in place, as a list of `DG`. Default: none.

    Returns:
        `Sensitivities`, with the derivatives per MW and per Mvar as arrays by bus.

    Example:
        >>> oidg.sensitivities("case69").best_sites(3)
        [65, 64, 63]
    """
    feeder, plan = as_feeder(feeder), as_plan(dgs)
    nose = lambda_max(feeder, plan)
    rows = Injections.of(feeder, plan)
    solver = solver_for(feeder, rows)
    section_noses, (gradient,) = solver.nose_gradient(rows)
    if section_noses.size:
        gradient[:, solver.sections != section_noses.argmin()] = 0.0
    loss = solver.loss(rows)
    of_loss = np.full_like(gradient, np.nan) if loss is None else loss.gradients[0]
    return Sensitivities(
        feeder=feeder,
        lambda_max=nose,
        lambda_per_mw=gradient[0],
        lambda_per_mvar=gradient[1],
        loss_per_mw=of_loss[0],
        loss_per_mvar=of_loss[1],
    )
