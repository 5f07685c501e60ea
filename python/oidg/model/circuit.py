"""An unbalanced feeder as a circuit: its nodes, its admittance matrix and its regulators.

A node is one conductor at one bus, either a phase or a neutral. Voltages are in pu of each bus's
line-to-ground base voltage.
"""

from dataclasses import dataclass

import numpy as np

from oidg.model.records import Labels, Records
from oidg.model.values import Bools, Floats, Ints

#: The values of `Admittances.branch` for the entries of a shunt, and of a source's impedance.
SHUNT, SOURCE = -1, -2
#: Stands for ground in a column that holds rows of `Nodes`.
GROUND = -1


@dataclass(frozen=True, eq=False, kw_only=True)
class Nodes(Records):
    """One row for each node. A bus has one to four, and the buses follow the bus table's order.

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


@dataclass(frozen=True, eq=False, kw_only=True)
class Admittances(Records):
    """The entries g + jb of the admittance matrix, in MW and Mvar at 1 pu.

    `row` and `column` are rows of `Nodes`. `branch` is the row of the branch that an entry belongs
    to, or else `SHUNT` or `SOURCE`. `regulator` is the row of the regulator whose transformer it
    belongs to, or -1. A regulator's entries are given for a tap ratio of 1.
    """

    branch: Ints
    regulator: Ints
    row: Ints
    column: Ints
    g_mw: Floats
    b_mvar: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Regulators(Records):
    """The tap changers. A column that names a node holds a row of `Nodes`, or `GROUND`.

    Each keeps |u + (r + jx)·i| within a band of width `band_pu` around `set_pu`. Here u is the
    voltage across the sensed nodes, i is the current into the winding, and r + jx is the line drop
    compensation. It also keeps the winding's own voltage below `limit_pu`. `tap` is the ratio in
    the base case.
    """

    name: Labels
    transformer: Labels
    tapped_winding: Ints
    tapped_node: Ints
    sensed_from: Ints
    sensed_to: Ints
    winding_from: Ints
    winding_to: Ints
    r_pu: Floats
    x_pu: Floats
    set_pu: Floats
    band_pu: Floats
    limit_pu: Floats
    tap: Floats
    tap_min: Floats
    tap_max: Floats
    tap_step: Floats
    #: The change of the tap that raises u by 1 pu.
    tap_per_pu: Floats
    #: The most tap steps in one move. It is 0 for a regulator that is frozen.
    most_steps: Floats
    delay_s: Floats

    def frozen_at(self, taps: Floats) -> "Regulators":
        """A copy in which the regulators are held at these tap ratios."""
        return self.with_columns(tap=taps, most_steps=0.0)

    def positions(self, taps: Floats) -> dict[str, int]:
        """By transformer, its tap ratio as a number of tap steps from the middle of its range."""
        steps = np.rint((taps - (self.tap_min + self.tap_max) / 2) / self.tap_step)
        return {str(name): int(step) for name, step in zip(self.transformer, steps, strict=True)}


@dataclass(frozen=True, kw_only=True)
class Circuit:
    """The model of an unbalanced feeder that is solved.

    The branch table of such a feeder gives its topology, but only approximates its impedances.
    """

    nodes: Nodes
    admittances: Admittances
    regulators: Regulators
