"""Write a plan as an OpenDSS script, to be run after the feeder's own script.

`export_units` writes each unit. This module adds the settings that the whole circuit needs.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from oidg.io.loading import FeederLike, as_feeder
from oidg.io.opendss.export_units import Wiring, control_rounds, placeholder, unit_commands
from oidg.model.circuit import Circuit
from oidg.model.dg import DG, as_plan
from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.values import Floats
from oidg.solvers import solver_for
from oidg.solvers.injections import Injections

#: The engine's defaults of 1e-4 pu and 15 iterations would stop a control far from its solution.
_SOLUTION_SETTINGS = "Set Tolerance=1e-7 MaxIterations=2000"
#: The InvControls settle again after each move of the other controls. This many are allowed for.
_MOST_MOVES = 30
_LEAST_CONTROL_ROUNDS = 2000


def require_circuit(feeder: Feeder) -> None:
    """Raise unless a plan for this feeder can be written as a script."""
    if feeder.circuit is None:
        raise InputError("A .dss file is written only for a feeder that was read from OpenDSS.")


def to_opendss(feeder: FeederLike, dgs: Iterable[DG]) -> str:
    """Write a plan as OpenDSS commands, with each unit at full output and with its control.

    A unit without a control becomes a generator of constant power, and one that holds a voltage a
    generator of model 3. A unit with curves becomes a PV system with an InvControl.

    The commands also set each regulator and each switched capacitor to where it settles in oidg.
    A control can rest anywhere within its band, so OpenDSS might otherwise end in another state.

    Args:
        feeder: A `Feeder` that was read from an OpenDSS script, or the path of that script.
        dgs: The units of the plan, as a list of `DG`, on any phases. A unit that supplies nothing
            at any voltage, as one of size zero, is left out.

    Returns:
        The text of a script. In OpenDSS, redirect it after the feeder's own script and then solve.

    Example:
        >>> feeder = oidg.load_feeder("examples/data/village.dss")
        >>> script = oidg.to_opendss(feeder, [oidg.DG("mill", 0.5)])
        >>> script.splitlines()[1].split()[:4]
        ['New', 'Generator.oidg_1', 'bus1="mill.1.2.3"', 'phases=3']
    """
    feeder = as_feeder(feeder)
    require_circuit(feeder)
    assert feeder.circuit is not None
    plan = feeder.with_own_labels(dg for dg in as_plan(dgs) if not (dg.is_idle or dg.is_off))
    wirings = [_wiring(feeder, dg) for dg in plan]
    with_curves = {
        number: control_rounds(dg.control)
        for number, dg in enumerate(plan)
        if dg.control is not None and dg.control.v_set_pu is None
    }
    lines = ["! New units, by oidg. Redirect this file after the feeder's own, and then Solve."]
    if with_curves:
        lines += placeholder(plan[0], wirings[0])
    for number, (dg, wiring) in enumerate(zip(_as_written(feeder, plan), wirings, strict=True), 1):
        lines += unit_commands(f"oidg_{number}", dg, wiring)
    positions = solver_for(feeder).settled_positions(Injections.of(feeder, plan))
    if positions is not None:
        lines += _control_commands(feeder.circuit, positions)
    if with_curves:
        lines.append("! The InvControls act only if ControlMode is not Off.")
    if any(dg.control for dg in plan):
        rounds = max(_LEAST_CONTROL_ROUNDS, _MOST_MOVES * max(with_curves.values(), default=0))
        lines.append(f"{_SOLUTION_SETTINGS} MaxControlIter={rounds}")
    return "\n".join([*lines, ""])


def _wiring(feeder: Feeder, dg: DG) -> Wiring:
    pairs, rated_pu = solver_for(feeder).unit_connections(dg)
    bus_kv = float(feeder.buses.base_kv[feeder.bus_index(dg.bus)])
    return Wiring(tuple(pairs), rated_pu * bus_kv / math.sqrt(3), bus_kv)


def _as_written(feeder: Feeder, plan: tuple[DG, ...]) -> Iterator[DG]:
    """The units, with each that holds a voltage as a generator of model 3 can have it."""
    if not any(dg.control and dg.control.v_set_pu for dg in plan):
        yield from plan
        return
    flow = solver_for(feeder).power_flow(Injections.of(feeder, plan), 1.0)
    for number, dg in enumerate(plan, start=len(feeder.separate_units)):
        p_mw, q_mvar = flow["_unit_figures"][number, :2].tolist() if flow else (dg.p_mw, 0.0)
        yield _as_generator(dg, p_mw, max(2 * abs(q_mvar), abs(feeder.p_load_mw), 0.1))


def _as_generator(dg: DG, p_mw: float, unlimited_mvar: float) -> DG:
    """A unit that holds a voltage, with the P that it supplies and with finite limits in Mvar.

    Such a generator gives up no P for its Q. The engine sizes its steps by the range of its Q, so
    an infinite limit becomes `unlimited_mvar`, which is well beyond what it needs today.
    """
    control = dg.control
    if control is None or control.v_set_pu is None:
        return dg
    least, most = (max(-dg.rated_mva, min(limit, dg.rated_mva)) for limit in dg.q_limits_mvar)
    least = least if math.isfinite(least) else min(most, 0) - unlimited_mvar
    most = most if math.isfinite(most) else max(least, 0) + unlimited_mvar
    return replace(dg, p_mw=p_mw, control=replace(control, q_min_mvar=least, q_max_mvar=most))


def _control_commands(circuit: Circuit, positions: Floats) -> Iterator[str]:
    """The commands that put each regulator and each switched capacitor at its position."""
    (taps, steps), regulators = circuit.taps_and_steps(positions), circuit.regulators
    for name, winding, tap in zip(
        regulators.transformer, regulators.tapped_winding, taps, strict=True
    ):
        yield f'Edit "Transformer.{name}" wdg={winding} tap={tap:.10g}'
    banks = circuit.capacitors
    for name, count, closed in zip(banks.name, banks.step_count, steps, strict=True):
        states = " ".join("1" if step < closed else "0" for step in range(count))
        yield f'Edit "Capacitor.{name}" states=[{states}]'
        yield f'{"Close" if closed else "Open"} "Capacitor.{name}" term=1'
