"""A power flow of an unbalanced feeder, node by node."""

from dataclasses import dataclass, field

from oidg.model.values import Floats, Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class Phases:
    """The first arrays follow `names`, such as "611.3". `taps` are in steps, by transformer.

    `v_pu` is to ground. `limited_pu` is what the limits apply to: the same, or on an ungrounded
    section the voltage to the next phase, and NaN at a neutral.
    """

    names: tuple[str, ...] = field(repr=False)
    bus_rows: Ints = field(repr=False)
    numbers: Ints = field(repr=False)
    v_pu: Floats = field(repr=False)
    angle_deg: Floats = field(repr=False)
    limited_pu: Floats = field(repr=False)
    #: By bus: its highest phase, and the negative sequence over the positive, if it has three.
    highest_pu: Floats = field(repr=False)
    unbalance: Floats = field(repr=False)
    #: By (branch, from or to), in the conductor that carries most.
    i_ka: Floats = field(repr=False)
    taps: dict[str, int]
