"""The power flow of a feeder with a plan in place."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from oidg.analysis.flows.nose import lambda_max
from oidg.analysis.flows.solved_units import SolvedUnit, solved_units
from oidg.io.loading import FeederLike, as_feeder
from oidg.model.dg import DG, as_plan
from oidg.model.errors import NoSolutionError
from oidg.model.feeder import Feeder
from oidg.model.phases import Phases
from oidg.model.values import Floats, Label, as_number
from oidg.solvers import solver_for
from oidg.solvers.injections import Injections


@dataclass(frozen=True, kw_only=True, eq=False)
class PowerFlow:
    """A solved power flow. Its arrays follow the rows of `feeder.buses` or `feeder.branches`.

    On an unbalanced feeder, `v_pu` is that of each bus's lowest phase, powers are summed over the
    phases, currents are those of the most loaded conductor, and losses include the iron losses.

    Attributes:
        feeder, dgs, load_factor: The feeder, the units and the factor on all loads that were
            solved.
        v_pu, angle_deg: By bus, the voltage in pu and its angle in degrees.
        stability_index: By bus, the voltage stability index of the branch that feeds it. It is NaN
            at a source, and on an unbalanced or meshed feeder.
        p_from_mw, q_from_mvar: By branch, the MW and Mvar that enter it at `from_bus`, as in
            MATPOWER. An open branch has zeros.
        p_to_mw, q_to_mvar: By branch, the MW and Mvar that enter it at `to_bus`.
        branch_p_loss_mw, branch_q_loss_mvar: By branch, the losses in its series impedance, I²R in
            MW and I²X in Mvar.
        phases: On an unbalanced feeder, the results for each node, as `Phases`. Otherwise None.
        units: A `SolvedUnit` with the P and Q of each unit of the plan. The existing units that
            have a control or phases of their own follow.
    """

    feeder: Feeder
    dgs: tuple[DG, ...]
    load_factor: float
    v_pu: Floats = field(repr=False)
    angle_deg: Floats = field(repr=False)
    stability_index: Floats = field(repr=False)
    p_from_mw: Floats = field(repr=False)
    q_from_mvar: Floats = field(repr=False)
    p_to_mw: Floats = field(repr=False)
    q_to_mvar: Floats = field(repr=False)
    branch_p_loss_mw: Floats = field(repr=False)
    branch_q_loss_mvar: Floats = field(repr=False)
    phases: Phases | None = field(default=None, repr=False)
    _unit_figures: Floats | None = field(default=None, repr=False)

    @property
    def units(self) -> tuple[SolvedUnit, ...]:
        """What each unit supplies, once its control has acted."""
        return tuple(solved_units(self.feeder, self.dgs, self._unit_figures))

    @property
    def v_highest_pu(self) -> Floats:
        """By bus, the voltage of its highest phase."""
        return self.phases.highest_pu if self.phases else self.v_pu

    @property
    def p_loss_mw(self) -> float:
        """The total active loss, in MW."""
        return float(self.branch_p_loss_mw.sum())

    @property
    def q_loss_mvar(self) -> float:
        """The total reactive loss, in Mvar."""
        return float(self.branch_q_loss_mvar.sum())

    @property
    def v_min_pu(self) -> float:
        """The lowest voltage."""
        return float(self.v_pu.min())

    @property
    def v_max_pu(self) -> float:
        """The highest voltage."""
        return float(self.v_highest_pu.max())

    @property
    def v_min_bus(self) -> Label:
        """The bus with the lowest voltage."""
        return self.feeder.buses.label[int(self.v_pu.argmin())]

    @property
    def v_max_bus(self) -> Label:
        """The bus with the highest voltage."""
        return self.feeder.buses.label[int(self.v_highest_pu.argmax())]

    @property
    def s_mva(self) -> Floats:
        """By branch, the apparent power at the end where it is larger."""
        at_from = np.hypot(self.p_from_mw, self.q_from_mvar)
        return np.maximum(at_from, np.hypot(self.p_to_mw, self.q_to_mvar))

    @property
    def i_from_ka(self) -> Floats:
        """By branch, the current at `from_bus`; NaN where the base voltage is unknown."""
        return self._current_ka(0, self.p_from_mw, self.q_from_mvar)

    @property
    def i_to_ka(self) -> Floats:
        """By branch, the current at `to_bus`; NaN where the base voltage is unknown."""
        return self._current_ka(1, self.p_to_mw, self.q_to_mvar)

    def _current_ka(self, end: int, p_mw: Floats, q_mvar: Floats) -> Floats:
        if self.phases:
            return self.phases.i_ka[:, end]
        v_kv = (self.v_pu * self.feeder.buses.base_kv)[self.feeder.branch_ends[:, end]]
        return np.hypot(p_mw, q_mvar) / (math.sqrt(3) * np.where(v_kv > 0, v_kv, np.nan))


def with_settled_controls(feeder: Feeder, plan: Injections) -> Feeder:
    """The feeder with its regulators and capacitors frozen where they settle with this plan.

    If that power flow has no solution, they are frozen where they are in the base case.
    """
    if not feeder.has_acting_controls:
        return feeder
    return feeder.with_frozen_controls(solver_for(feeder).settled_positions(plan))


def try_power_flow(feeder: Feeder, dgs: tuple[DG, ...], load_factor: float) -> PowerFlow | None:
    """The power flow, or None if it has no solution."""
    plan = Injections.of(feeder, dgs)
    arrays = solver_for(feeder, plan).power_flow(plan, load_factor)
    if arrays is None:
        return None
    return PowerFlow(feeder=feeder, dgs=dgs, load_factor=load_factor, **arrays)


def power_flow(
    feeder: FeederLike, dgs: Iterable[DG] | None = (), *, load_factor: float = 1.0
) -> PowerFlow:
    """Solve the power flow of a feeder with these units connected.

    Args:
        feeder: A `Feeder`, or anything that `load_feeder` reads without options.
        dgs: The units of the plan, as a list of `DG`. Default: none.
        load_factor: The factor on all loads. Generation is not scaled. Default: 1.

    Returns:
        A `PowerFlow` with the voltage of each bus, and the flows and losses of each branch.

    Raises:
        NoSolutionError: If the feeder cannot carry that load, or export that much generation.

    Example:
        >>> flow = oidg.power_flow("case69")
        >>> round(flow.v_min_pu, 4), flow.v_min_bus, round(flow.p_loss_mw, 3)
        (0.9092, 65, 0.225)
    """
    feeder, plan = as_feeder(feeder), as_plan(dgs)
    load_factor = as_number("load_factor", load_factor, least=0)
    flow = try_power_flow(feeder, plan, load_factor)
    if flow is not None:
        return flow
    nose = lambda_max(feeder, plan)
    cause = (
        "the loads take its voltage down to nothing. Lower the load"
        if math.isinf(nose) and feeder.legs is not None
        else f"its voltage collapses at λmax = {nose:.6g}. Lower the load or add DG"
        if load_factor >= nose
        else "it cannot export that much generation. Make the DG smaller"
    )
    raise NoSolutionError(
        f"{feeder.name} has no power flow solution at load factor {load_factor:g}: {cause}."
    )
