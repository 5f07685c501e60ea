"""A power flow of an unbalanced feeder, node by node."""

from dataclasses import dataclass, field

from oidg.model.values import Floats, Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class Phases:
    """The power flow of an unbalanced feeder at each node, which is one conductor at one bus.

    Attributes:
        names: By node, its name as BUS.NODE, such as "611.3".
        bus_rows: By node, the row of its bus in `feeder.buses`.
        numbers: By node, its number at that bus.
        v_pu, angle_deg: By node, the voltage to ground, in pu and degrees.
        limited_pu: By node, the voltage in pu that the limits apply to. It equals `v_pu`, except
            that it is the voltage to the next phase on an ungrounded section, and NaN at a neutral.
        highest_pu: By bus, the highest `limited_pu` of its phases.
        unbalance: By bus, the negative-sequence voltage divided by the positive-sequence voltage.
            It is NaN at a bus that does not have three phases.
        i_ka: By (branch, from or to), the current in kA of the conductor that carries most.
        taps: By transformer, the regulator's position in tap steps from the middle of its range.
        capacitors: By name, how many steps of each switched capacitor are closed. 0 is off.
        hunting: The controls that never settle, such as "capacitor c1". The flow is for one of the
            states that they go through.
    """

    names: tuple[str, ...] = field(repr=False)
    bus_rows: Ints = field(repr=False)
    numbers: Ints = field(repr=False)
    v_pu: Floats = field(repr=False)
    angle_deg: Floats = field(repr=False)
    limited_pu: Floats = field(repr=False)
    highest_pu: Floats = field(repr=False)
    unbalance: Floats = field(repr=False)
    i_ka: Floats = field(repr=False)
    taps: dict[str, int]
    capacitors: dict[str, int] = field(default_factory=dict)
    hunting: tuple[str, ...] = ()
