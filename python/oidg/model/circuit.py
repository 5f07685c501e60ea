"""An unbalanced feeder node by node. Voltages are in pu of each bus's base to ground."""

from dataclasses import dataclass

import numpy as np

from oidg.model.records import Labels, Records
from oidg.model.values import Bools, Floats, Ints

#: In `Admittances.branch`; and in a column of nodes.
SHUNT, SOURCE = -1, -2
GROUND = -1


@dataclass(frozen=True, eq=False, kw_only=True)
class Nodes(Records):
    """One to four rows for each bus, in the order of the bus table.

    Limits hold for the phases: to ground or, where that is not tied down, between them. At a
    source, `emf_…` is the voltage behind its impedance, per pu of the source's `v_pu`.
    """

    bus: Labels
    node: Ints
    is_phase: Bools
    is_grounded: Bools
    emf_real: Floats
    emf_imag: Floats

    def name(self, row: int) -> str:
        """As OpenDSS writes it: BUS.NODE."""
        return f"{self.bus[row]}.{self.node[row]}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Admittances(Records):
    """The entries of the admittance matrix, in MVA at 1 pu, between rows of the nodes.

    Each belongs to a row of the branches, to a `SHUNT` or to a `SOURCE`'s impedance. One that is of
    a `regulator` (else -1) is for a tap of 1.
    """

    branch: Ints
    regulator: Ints
    row: Ints
    column: Ints
    g_mw: Floats
    b_mvar: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Regulators(Records):
    """Tap changers. Nodes are rows of the nodes, or `GROUND`.

    Each holds |u + (r + jx)·i| within a band, where u is across the sensed nodes and i enters the
    winding. The winding's own voltage stays below `limit_pu`. `tap` is the base case's ratio.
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
    #: In one move; 0 if it is frozen.
    most_steps: Floats
    delay_s: Floats

    def frozen_at(self, taps: Floats) -> "Regulators":
        """Held at these ratios."""
        return self.with_columns(tap=taps, most_steps=0.0)

    def positions(self, taps: Floats) -> dict[str, int]:
        """Ratios as steps from the middle of the range, by transformer."""
        steps = np.rint((taps - (self.tap_min + self.tap_max) / 2) / self.tap_step)
        return {str(name): int(step) for name, step in zip(self.transformer, steps, strict=True)}


@dataclass(frozen=True, kw_only=True)
class Circuit:
    """What is solved of an unbalanced feeder. Its branch table then only outlines this."""

    nodes: Nodes
    admittances: Admittances
    regulators: Regulators
