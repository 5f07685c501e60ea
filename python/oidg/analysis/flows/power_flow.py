"""The power flow of a feeder with a plan in place."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from oidg.analysis.flows.nose import lambda_max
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
    """A solution. Arrays follow the rows of `feeder.buses` or of `feeder.branches`.

    Flows enter the branch at the named end, as in MATPOWER; an open branch has zeros. Losses are
    those of the series impedance, I²R and I²X. `stability_index` is NaN at a source.

    An unbalanced feeder has its nodes in `phases`. `v_pu` is then each bus's lowest phase, powers
    are of all phases, currents of the highest, and losses include the iron losses.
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

    @property
    def v_highest_pu(self) -> Floats:
        """By bus, the voltage of its highest phase."""
        return self.phases.highest_pu if self.phases else self.v_pu

    @property
    def p_loss_mw(self) -> float:
        """Total active loss."""
        return float(self.branch_p_loss_mw.sum())

    @property
    def q_loss_mvar(self) -> float:
        """Total reactive loss."""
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


def with_settled_taps(feeder: Feeder, plan: Injections) -> Feeder:
    """The feeder with its regulators frozen where they settle with a plan, if they do."""
    if feeder.circuit is None or not feeder.has_acting_taps:
        return feeder
    taps = solver_for(feeder).settled_taps(plan)
    return feeder.with_taps(feeder.circuit.regulators.tap if taps is None else taps)


def try_power_flow(feeder: Feeder, dgs: tuple[DG, ...], load_factor: float) -> PowerFlow | None:
    """The solution, or None if there is none."""
    arrays = solver_for(feeder).power_flow(Injections.of(feeder, dgs), load_factor)
    if arrays is None:
        return None
    return PowerFlow(feeder=feeder, dgs=dgs, load_factor=load_factor, **arrays)


def power_flow(
    feeder: FeederLike, dgs: Iterable[DG] | None = (), *, load_factor: float = 1.0
) -> PowerFlow:
    """Solve the feeder with these units connected and all loads times `load_factor`.

    Raises NoSolutionError if the feeder cannot carry that load.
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
