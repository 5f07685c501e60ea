"""The OpenDSS commands that add one new unit, with its control.

A unit without a control is a Generator of constant power, and one that holds a voltage is a
Generator of model 3. A unit with curves is a PVSystem under an InvControl of its own.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from oidg.io.opendss import curves
from oidg.io.opendss.kinds import HOLDS_VOLTAGE, VOLT_VAR, VOLT_VAR_AND_WATT, VOLT_WATT
from oidg.model.dg import DG
from oidg.model.errors import InputError
from oidg.model.inverter_control import Control, Curve

_AT_ANY_VOLTAGE = "vminpu=0.01 vmaxpu=100"
_TOLERANCES = "VoltageChangeTolerance=1e-5 VarChangeTolerance=1e-5 ActivePChangeTolerance=1e-5"
#: In each round, an InvControl moves a share f of the way to its curve. That converges if
#: f < 2 / (1 + slope·ΔV), where ΔV is how far the units' whole power would move their voltage. The
#: share is chosen to be the quickest for this ΔV in pu, and converges up to more than twice that.
_SWING_PU = 0.4
#: With the share f, the error falls below the tolerances within this many rounds divided by f.
_ROUNDS_UNDAMPED = 15


class Wiring(NamedTuple):
    """How a unit is connected to its bus."""

    #: The two nodes of each connection, with 0 for ground.
    pairs: tuple[tuple[int, int], ...]
    #: The nominal kV across each connection, and between the phases of the bus.
    across_kv: float
    bus_kv: float


class _Element(NamedTuple):
    """One OpenDSS element, which has this `share` of a unit's power."""

    name: str
    terminal: str
    share: float


def unit_commands(name: str, dg: DG, wiring: Wiring) -> Iterator[str]:
    """Yield the commands for a unit. One that holds a voltage needs finite limits in Mvar."""
    control = dg.control
    if control is None:
        for each in _elements(name, dg, wiring):
            yield (
                f"New Generator.{each.name} {each.terminal} kw={1000 * dg.p_mw * each.share!r} "
                f"kvar={1000 * dg.q_mvar * each.share!r} model=1 status=fixed {_AT_ANY_VOLTAGE}"
            )
    elif control.v_set_pu is not None:
        yield _holding_generator(name, dg, control, wiring)
    else:
        yield from _inverter(name, dg, control, wiring)


def placeholder(dg: DG, wiring: Wiring) -> list[str]:
    """Commands that keep the script's own controls off the PV systems that are added after them.

    A control without a list takes all PV systems at its first edit or solution that finds any.
    """
    terminal = _elements("", dg, wiring)[0].terminal
    return [
        "! A control that has no units yet takes this PV system of 1 mW, and not the new ones.",
        f"New PVSystem.oidg_placeholder {terminal} pmpp=1e-6 kva=2e-6 {_AT_ANY_VOLTAGE}",
        "BatchEdit InvControl..* EventLog=no",
        "BatchEdit ExpControl..* EventLog=no",
    ]


def control_rounds(control: Control) -> int:
    """How many rounds the InvControl for a control with curves may need to settle."""
    return math.ceil(_ROUNDS_UNDAMPED / _step_share(control))


def _step_share(control: Control) -> float:
    slope = sum(curves.steepest_slope(c) for c in (control.volt_var, control.volt_watt) if c)
    return float(f"{1 / (1 + slope * _SWING_PU):.2g}")


def _is_closed_delta(pairs: tuple[tuple[int, int], ...]) -> bool:
    nodes = {node for pair in pairs for node in pair}
    return len(set(map(frozenset, pairs))) == len(pairs) == len(nodes) == 3 and 0 not in nodes


def _elements(name: str, dg: DG, wiring: Wiring) -> list[_Element]:
    """One element for a wye or a closed delta, or else one for each connection."""
    pairs, (starts, ends) = wiring.pairs, zip(*wiring.pairs, strict=True)
    kv = wiring.across_kv
    if _is_closed_delta(pairs):
        nodes, conn = sorted({*starts, *ends}), "delta"
    elif len(set(ends)) == 1:
        # The engine takes the kV of two or three phases to be between phases.
        kv *= math.sqrt(3) if len(pairs) > 1 else 1
        nodes, conn = [*starts, *filter(None, ends[:1])], "wye"
    else:
        return [
            part._replace(share=1 / len(pairs))
            for k, pair in enumerate(pairs, start=1)
            for part in _elements(f"{name}_{k}", dg, wiring._replace(pairs=(pair,)))
        ]
    place = ".".join(map(str, [dg.bus, *nodes]))
    return [_Element(name, f'bus1="{place}" phases={len(pairs)} conn={conn} kv={kv:.10g}', 1.0)]


def _holding_generator(name: str, dg: DG, control: Control, wiring: Wiring) -> str:
    element, *others = _elements(name, dg, wiring)
    if others:
        raise InputError(
            f"OpenDSS has no generator that holds a voltage across the nodes of the DG at bus "
            f"{dg.bus}. Connect it in wye, in a closed delta, or across one pair of nodes."
        )
    assert control.q_min_mvar is not None and control.q_max_mvar is not None
    # Setting kvar resets the limits, so it comes before them.
    return (
        f"New Generator.{name} {element.terminal} kw={1000 * dg.p_mw!r} kvar=0 "
        f"model={HOLDS_VOLTAGE} vpu={control.v_set_pu!r} minkvar={1000 * control.q_min_mvar!r} "
        f"maxkvar={1000 * control.q_max_mvar!r} status=fixed {_AT_ANY_VOLTAGE}"
    )


def _inverter(name: str, dg: DG, control: Control, wiring: Wiring) -> Iterator[str]:
    """A PVSystem, its curves and its InvControl."""
    if dg.p_mw < 0:
        raise InputError(
            f"The DG at bus {dg.bus} draws power, which a PV system in OpenDSS cannot. Write it "
            "without its control."
        )
    kva, pmpp = 1000 * dg.rated_mva, 1000 * (dg.full_mw or dg.rated_mva)
    irradiance, elements = 1000 * dg.p_mw / pmpp, _elements(name, dg, wiring)
    for each in elements:
        yield (
            f"New PVSystem.{each.name} {each.terminal} pmpp={pmpp * each.share!r} "
            f"irradiance={irradiance!r} %pmpp={100 * max(irradiance, 1)!r} "
            f"kva={kva * each.share!r} kvar={1000 * dg.q_mvar * each.share!r} "
            f"WattPriority={'yes' if control.has_p_priority else 'no'} %cutin=0 %cutout=0 "
            + _AT_ANY_VOLTAGE
        )
    share, mode = _step_share(control), f"CombiMode={VOLT_VAR_AND_WATT}"
    if not (control.volt_var and control.volt_watt):
        mode = f"Mode={VOLT_VAR if control.volt_var else VOLT_WATT}"
    settings = [f"DERList=[{' '.join(f'PVSystem.{each.name}' for each in elements)}]", mode]
    if control.volt_var:
        yield _xy_curve(f"{name}_var", control.volt_var)
        q_base = "VARAVAL" if control.q_of_spare_rating else "VARMAX"
        settings += [f"VVC_Curve1={name}_var RefReactivePower={q_base} DeltaQ_Factor={share}"]
    if control.volt_watt:
        yield _xy_curve(f"{name}_watt", control.volt_watt)
        settings += [f"VoltWatt_Curve={name}_watt VoltWattYAxis=PMPPPU DeltaP_Factor={share}"]
    if any(end for _, end in wiring.pairs):
        commands, monitored = _sensing_bus(name, dg, wiring)
        yield from commands
        settings.append(monitored)
    yield f"New InvControl.{name} {' '.join(settings)} {_TOLERANCES}"


def _xy_curve(name: str, curve: Curve) -> str:
    points = curves.with_flat_ends(curve)
    x, y = (" ".join(f"{number:.12g}" for number in side) for side in zip(*points, strict=True))
    return f"New XYCurve.{name} npts={len(points)} xarray=[{x}] yarray=[{y}]"


def _sensing_bus(name: str, dg: DG, wiring: Wiring) -> tuple[list[str], str]:
    """The commands for a bus that copies a unit's nodes, and the InvControl's settings to use it.

    An InvControl senses to ground unless MonBus names nodes. The engine counts those in the order
    in which the script first used them, and only at a new bus is that order known.
    """
    nodes = list(dict.fromkeys(node for pair in wiring.pairs for node in pair if node))
    places = {node: str(place) for place, node in enumerate(nodes, start=1)}
    start, end = ".".join(map(str, [dg.bus, *nodes])), ".".join([name, *places.values()])
    commands = [
        f'New Reactor.{name} bus1="{start}" bus2={end} phases={len(nodes)} r=1 x=0',
        "MakeBusList",
        f"SetkVBase bus={name} kVLL={wiring.bus_kv:.10g}",
    ]
    monitored = (".".join([name, *(places[n] for n in pair if n)]) for pair in wiring.pairs)
    volts = " ".join([f"{1000 * wiring.across_kv:.10g}"] * len(wiring.pairs))
    return commands, f"MonBus=[{' '.join(monitored)}] MonBusesVBase=[{volts}]"
