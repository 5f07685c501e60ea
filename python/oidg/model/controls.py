"""The controls of an unbalanced feeder: its regulators and its switched capacitors.

A column that names a node holds a row of `Nodes`, or -1 for ground. Voltages are in pu of the bus's
base voltage to ground, and a current is given as the MVA that one phase would carry at 1 pu.

Controls act in rounds. In each, those that want to act and have the shortest delay do so. A
control's *position* is its tap ratio, or its number of closed steps.
"""

import numpy as np

from oidg.model.records import Labels, Records
from oidg.model.values import Bools, Floats, Ints

#: Which of several phases' values a control acts on. With one phase they all mean the same.
PICKS = ("highest", "lowest", "mean")
#: What a regulator does while power flows backwards. See `RegulatorModes`.
REVERSE_MODES = ("ignore", "other_side", "cogeneration", "neutral")
#: The quantities by which a capacitor may be switched. See `Capacitors`.
MEASURED = ("voltage", "current", "reactive_power", "power_factor")
#: Stands for a voltage limit that is not set, since the tables hold only finite numbers.
NO_LIMIT_PU = 1e3


class Regulators(Records):
    """The tap changers.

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


class RegulatorModes(Records):
    """Further settings, for those regulators that have any. `regulator` is a row of `Regulators`.

    A regulator that has rows in `SensedVoltages` acts on the "highest" or the "lowest" of those
    phases, as `pick` says. `z_pu` is a compensation by magnitudes: z·|i| is taken off |u|.

    Once more than `threshold_mw` flows against its present direction, a regulator changes over
    after `changeover_delay_s`. While it `is_reversed`, `on_reverse_flow` says what it does:

    - "ignore": it never changes over.
    - "other_side": it regulates its other side, with the `reverse_` settings.
    - "cogeneration": it regulates the same side, with the `reverse_` settings.
    - "neutral": it goes to a tap ratio of 1, with `neutral_delay_s` before each move.
    """

    regulator: Ints
    pick: Labels
    z_pu: Floats
    on_reverse_flow: Labels
    is_reversed: Bools
    threshold_mw: Floats
    changeover_delay_s: Floats
    neutral_delay_s: Floats
    reverse_set_pu: Floats
    reverse_band_pu: Floats
    reverse_r_pu: Floats
    reverse_x_pu: Floats
    reverse_z_pu: Floats


class Capacitors(Records):
    """The switched banks. Each has `step_count` steps, and `closed_steps` are on in the base case.

    A bank that `acts` closes or opens one step at a time, by the quantity that is `measured`:

    - "voltage", in pu: it closes below `on`, and opens above `off`.
    - "current", and "reactive_power" in Mvar: it closes above `on`, and opens below `off`.
    - "power_factor", which counts from 0 to 1 if it lags and from 1 to 2 if it leads: it closes
      below `on`, and opens above `off`. The first step closes only if more than `first_step_mvar`
      flows, and any other only above `further_step_mvar`.

    Whatever it measures, a bank that is off closes its first step below `override_low_pu`, and any
    bank opens a step above `override_high_pu`.

    The two picks are among the phases in `SensedVoltages` and in `SensedCurrents`. After it has
    switched off, `dead_time_s` is added to the delay before it closes again.
    """

    name: Labels
    step_count: Ints
    closed_steps: Ints
    acts: Bools
    measured: Labels
    on: Floats
    off: Floats
    first_step_mvar: Floats
    further_step_mvar: Floats
    override_low_pu: Floats
    override_high_pu: Floats
    voltage_pick: Labels
    current_pick: Labels
    on_delay_s: Floats
    off_delay_s: Floats
    dead_time_s: Floats


class CapacitorAdmittances(Records):
    """The entries of the admittance matrix that a switched bank has with `closed_steps` closed."""

    capacitor: Ints
    closed_steps: Ints
    row: Ints
    column: Ints
    g_mw: Floats
    b_mvar: Floats


class SensedVoltages(Records):
    """One row for each phase that a control senses. Either `regulator` or `capacitor` is -1."""

    regulator: Ints
    capacitor: Ints
    from_node: Ints
    to_node: Ints


class SensedCurrents(Records):
    """The admittances that give the currents which a capacitor senses, as in `Admittances`.

    The current at the node `row` is the sum of its entries, each times the voltage at `column`.
    """

    capacitor: Ints
    regulator: Ints
    row: Ints
    column: Ints
    g_mw: Floats
    b_mvar: Floats
