"""Write a plan as an OpenDSS script of generators, to be run after the feeder's own script."""

from collections.abc import Iterable, Iterator

from oidg.model.circuit import Circuit
from oidg.model.dg import DG, as_plan
from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.sites import require_all_phases
from oidg.model.values import Floats
from oidg.solvers import solver_for
from oidg.solvers.injections import Injections

_CONSTANT_POWER = "model=1 status=fixed vminpu=0.01 vmaxpu=100"


def require_circuit(feeder: Feeder) -> None:
    """Raise unless a plan for this feeder can be written as a script."""
    if not isinstance(feeder, Feeder) or feeder.circuit is None:
        raise InputError("A .dss file is written only for a feeder that was read from OpenDSS.")


def to_opendss(feeder: Feeder, dgs: Iterable[DG]) -> str:
    """Write a plan as OpenDSS commands, with each unit as a generator of constant power.

    The commands also set each regulator and each switched capacitor to where it settles in oidg.
    A control can rest anywhere within its band, so OpenDSS might otherwise end in another state.

    Args:
        feeder: A `Feeder` that was read from an OpenDSS script.
        dgs: The units of the plan, as a list of `DG`. Each must be at a three-phase bus. A unit
            of size zero is left out.

    Returns:
        The text of a script. In OpenDSS, redirect it after the feeder's own script and then solve.

    Example:
        >>> feeder = oidg.load_feeder("examples/data/village.dss")
        >>> script = oidg.to_opendss(feeder, [oidg.DG("mill", 0.5)])
        >>> script.splitlines()[1].split()[:4]
        ['New', 'Generator.oidg_1', 'bus1="mill.1.2.3"', 'phases=3']
    """
    require_circuit(feeder)
    assert feeder.circuit is not None
    plan = [dg for dg in feeder.with_own_labels(as_plan(dgs)) if not dg.is_idle]
    controls = [dg.control for dg in plan if dg.control]
    feeder = feeder.for_controls() if controls else feeder
    solver, rows = solver_for(feeder), Injections.of(feeder, plan)
    with_curves = [control for control in controls if control.v_set_pu is None]
    lines = ["! New units, by oidg. Redirect this file after the feeder's own, and then Solve."]
    for number, dg in enumerate(plan, start=1):
        pairs, rated_pu = solver.unit_connections(dg)
        bus_kv = float(feeder.buses.base_kv[feeder.bus_index(dg.bus)])
        wiring = Wiring(tuple(pairs), rated_pu * bus_kv / math.sqrt(3), bus_kv)
        lines += unit_commands(f"oidg_{number}", dg, wiring, unlimited_mvar=1.0)
    if (positions := solver.settled_positions(rows)) is not None:
        lines += _control_commands(feeder.circuit, positions)
    return "\n".join([*lines, ""])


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
