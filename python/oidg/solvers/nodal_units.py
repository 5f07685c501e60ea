"""Hands the units of a plan to the core's nodal solver, with their controls and their phases."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from oidg._core import UnitModels
from oidg.model.dg import DG
from oidg.model.feeder import Feeder
from oidg.model.inverter_control import DEFAULT_Q_SHARE, Control, Curve
from oidg.model.unit_phases import MOST_PHASES, require_few_phases
from oidg.model.values import Ints
from oidg.solvers.equipment import Catalogue
from oidg.solvers.injections import InjectionBatch, Injections

#: Pairs of places among the nodes of a bus, with None for ground, and the voltage across each pair
#: that counts as 1 pu.
OwnConnections: TypeAlias = tuple[list[tuple[int, int | None]], float]
#: The bus rows, the MW, the Mvar and any equipment of one plan or a batch, as the core takes them.
CorePlan: TypeAlias = tuple[Any, Any, Any, Any]


class CoreControl(NamedTuple):
    """A control as the core takes it. rust/bindings/src/units.rs reads these fields by name."""

    volt_var: Curve
    volt_watt: Curve
    #: The voltage to hold, with the least and the most Q.
    holds: tuple[float, tuple[float, float]] | None
    #: What Q is given in shares of: "rating", "spare rating" or "Mvar".
    q_base: str
    has_p_priority: bool
    works_without_output: bool

    @classmethod
    def of(cls, control: Control, rating_mva: float | None) -> "CoreControl":
        """The control of a unit with this rating, which is None if it has the default one."""
        q_base = "spare rating" if control.q_of_spare_rating else "rating"
        limits = -DEFAULT_Q_SHARE, DEFAULT_Q_SHARE
        if control.q_min_mvar is not None and control.q_max_mvar is not None:
            most_mvar = math.inf if rating_mva is None else rating_mva
            least, most = np.clip([control.q_min_mvar, control.q_max_mvar], -most_mvar, most_mvar)
            q_base, limits = "Mvar", (float(least), float(most))
        return cls(
            control.volt_var or (),
            control.volt_watt or (),
            None if control.v_set_pu is None else (control.v_set_pu, limits),
            q_base,
            control.has_p_priority,
            control.works_without_output,
        )


class UnitWiring:
    """Between which nodes the units of a feeder lie.

    A unit shares its power equally among its phases. On a grounded bus, each phase returns through
    ground, or through the bus's neutral if the unit has fewer than three phases. On an ungrounded
    bus, it returns through the next phase. The core finds the centre-tapped services by itself.
    """

    def __init__(self, feeder: Feeder, bus_of: Ints, probes: Ints, ground: int) -> None:
        """The arguments are those attributes of `NodeLayout`."""
        self._feeder, self._probes, self._ground = feeder, probes, ground
        self._first_node = np.searchsorted(bus_of, np.arange(len(feeder.buses)))
        self._buses = bus_of[probes[:, 0]]
        others = np.setdiff1d(np.arange(len(bus_of)), probes[:, 0])
        neutrals = others[np.bincount(bus_of[others])[bus_of[others]] == 1]
        neutral_of = np.full(len(feeder.buses), ground)
        neutral_of[bus_of[neutrals]] = neutrals
        #: By phase, the node through which it returns in a unit with fewer than three phases.
        self._returns = np.where(probes[:, 1] == ground, neutral_of[self._buses], probes[:, 1])
        self._rated_pu = np.where(probes[:, 1] == ground, 1.0, math.sqrt(3))
        self._crowded = np.flatnonzero(np.bincount(self._buses) > MOST_PHASES)

    def usual(self) -> tuple[Ints, Ints, Ints, Any]:
        """The connections of a unit on all phases of each bus: bus, two nodes and rated voltage."""
        has_few = np.bincount(self._buses)[self._buses] < MOST_PHASES
        returns = np.where(has_few, self._returns, self._probes[:, 1])
        return self._buses, self._probes[:, 0], returns, self._rated_pu

    def for_core(self, plan: Injections | InjectionBatch) -> CorePlan:
        """One plan or a batch. It raises if a unit would be on more than three phases."""
        equipment = plan.equipment
        if self._crowded.size:
            is_usual = np.isin(plan.buses, self._crowded)
            if equipment is not None:
                is_own = [bool(dg.phases or dg.between) for dg in equipment.catalogue.models]
                is_usual &= ~np.array(is_own)[np.asarray(equipment.model, np.int64)]
            require_few_phases(self._feeder, np.asarray(plan.buses)[is_usual].tolist())
        own = equipment and (self._compiled(equipment.catalogue), *equipment[1:])
        return plan.buses, plan.p_mw, plan.q_mvar, own

    def _compiled(self, catalogue: Catalogue) -> UnitModels:
        """The core's form of a catalogue. It holds for the feeder at every time step."""
        if "models" not in catalogue.compiled:
            controls: dict[CoreControl, int] = {}
            models = []
            for dg in catalogue.models:
                number = None
                if dg.control is not None:
                    control = CoreControl.of(dg.control, dg.rating_mva)
                    number = controls.setdefault(control, len(controls))
                models.append((number, _rating_terms(dg), self._own_connections(dg)))
            at_bus = [] if catalogue.at_bus is None else catalogue.at_bus.tolist()
            catalogue.compiled["models"] = UnitModels(list(controls), models, at_bus)
        compiled: UnitModels = catalogue.compiled["models"]
        return compiled

    def _own_connections(self, dg: DG) -> OwnConnections | None:
        if dg.phases is None and dg.between is None:
            return None
        row = self._feeder.bus_index(dg.bus)
        nodes, phases = self._feeder.node_numbers[row], self._feeder.phase_numbers[row]
        if dg.between is not None:
            pairs = [(nodes.index(a), nodes.index(b) if b else None) for a, b in dg.between]
            return pairs, math.sqrt(3) if set(dg.between[0]) <= set(phases) else 1.0
        return self._on_phases(row, [phases.index(phase) for phase in dg.phases or ()])

    def _on_phases(self, row: int, places: Sequence[int]) -> OwnConnections:
        """The connections of a unit on these of a bus's phases, which are counted from 0."""
        probes = np.searchsorted(self._buses, row) + np.array(places)
        starts, first = self._probes[probes, 0].tolist(), int(self._first_node[row])
        returns = self._returns if len(places) < MOST_PHASES else self._probes[:, 1]
        ends, rated_pu = returns[probes].tolist(), float(self._rated_pu[probes[0]])
        if len(places) == 2 and rated_pu > 1:  # without a ground, two phases make one connection
            starts, ends = starts[:1], starts[1:]
        return [
            (start - first, None if end == self._ground else end - first)
            for start, end in zip(starts, ends, strict=True)
        ], rated_pu


def _rating_terms(dg: DG) -> tuple[float, float]:
    """The rating that limits a model's power, as fixed MVA plus MVA for each MW of its size."""
    if dg.control is not None and dg.rating_mva is not None:
        return dg.rating_mva, 0.0
    per_mw = math.inf if dg.control is None else dg.control.rating_per_mw
    return (math.inf, 0.0) if math.isinf(per_mw) else (0.0, per_mw)
