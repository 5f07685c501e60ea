"""An unbalanced feeder as a circuit: its nodes, its admittance matrix and its controls.

A node is one conductor at one bus, either a phase or a neutral. Voltages are in pu of each bus's
line-to-ground base voltage.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from oidg.model.controls import (
    CapacitorAdmittances,
    Capacitors,
    RegulatorModes,
    Regulators,
    SensedCurrents,
    SensedVoltages,
)
from oidg.model.records import Labels, Records
from oidg.model.values import Bools, Floats, Ints

#: The values of `Admittances.branch` for the entries of a shunt, and of a source's impedance.
SHUNT, SOURCE = -1, -2
#: Stands for ground in a column that holds rows of `Nodes`.
GROUND = -1


class Nodes(Records):
    """One row for each node. A bus has at least one, and the buses follow the bus table's order.

    `node` is the node's number at its bus. Voltage limits apply only to phases: to the voltage to
    ground where the node `is_grounded`, and otherwise to the voltage between phases. At a source,
    `emf_real` + j·`emf_imag` is the voltage behind its impedance, divided by the source's `v_pu`.
    """

    bus: Labels
    node: Ints
    is_phase: Bools
    is_grounded: Bools
    emf_real: Floats
    emf_imag: Floats

    def name(self, row: int) -> str:
        """The name of a node as OpenDSS writes it: BUS.NODE."""
        return f"{self.bus[row]}.{self.node[row]}"


def circuit_starts(buses: Ints) -> Ints:
    """For each phase, the index of the first phase of its circuit.

    `buses` holds the bus of each phase, in ascending order. The first three phases of a bus are one
    circuit, the next three another, and so on.
    """
    places = np.arange(len(buses))
    return np.asarray(places - (places - np.searchsorted(buses, buses)) % 3)


class Admittances(Records):
    """The entries g + jb of the admittance matrix, in MW and Mvar at 1 pu.

    `row` and `column` are rows of `Nodes`. `branch` is the row of the branch that an entry belongs
    to, or else `SHUNT` or `SOURCE`. `regulator` is the row of the regulator whose transformer it
    belongs to, or -1. A regulator's entries are given for a tap ratio of 1. Those of switched
    capacitors are not here, but in `CapacitorAdmittances`.
    """

    branch: Ints
    regulator: Ints
    row: Ints
    column: Ints
    g_mw: Floats
    b_mvar: Floats


class FurtherWindings(Records):
    """The third and later windings of the transformers that join more than two buses.

    Such a transformer has a branch from its first winding's bus to each of the others. Its
    `main_branch` holds the rows of the admittance matrix of the first two windings, and each
    further `branch` only those of the winding at its `to_bus`. So every winding's whole current is
    monitored exactly once, and can be compared with its own rating.
    """

    branch: Ints
    main_branch: Ints


@dataclass(frozen=True, kw_only=True)
class Circuit:
    """The model of an unbalanced feeder that is solved.

    The branch table of such a feeder gives its topology, but only approximates its impedances.
    """

    nodes: Nodes
    admittances: Admittances
    regulators: Regulators
    regulator_modes: RegulatorModes = field(default_factory=RegulatorModes.empty)
    capacitors: Capacitors = field(default_factory=Capacitors.empty)
    capacitor_admittances: CapacitorAdmittances = field(default_factory=CapacitorAdmittances.empty)
    sensed_voltages: SensedVoltages = field(default_factory=SensedVoltages.empty)
    sensed_currents: SensedCurrents = field(default_factory=SensedCurrents.empty)
    further_windings: FurtherWindings = field(default_factory=FurtherWindings.empty)

    @property
    def control_names(self) -> list[str]:
        """Each control in words: first the regulators, and then the switched capacitors."""
        return [
            *(f"regulator {name}" for name in self.regulators.transformer),
            *(f"capacitor {name}" for name in self.capacitors.name),
        ]

    def taps_and_steps(self, positions: Floats) -> tuple[Floats, Ints]:
        """Split the positions of all controls into the tap ratios and the closed steps."""
        taps, steps = np.split(positions, [len(self.regulators)])
        return taps, steps.astype(np.int64)

    def frozen(self, positions: Floats | None = None) -> "Circuit":
        """A copy with all controls held at these positions, or else at those of the base case."""
        taps, steps = self.regulators.tap, self.capacitors.closed_steps
        if positions is not None:
            taps, steps = self.taps_and_steps(positions)
        return replace(
            self,
            regulators=self.regulators.frozen_at(taps),
            capacitors=self.capacitors.with_columns(closed_steps=steps, acts=False),
        )
