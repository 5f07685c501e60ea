"""Check oidg's power flow of a feeder against the engine's solution of its script."""

from collections.abc import Iterator

import numpy as np

from oidg.io.opendss.elements import Phasors
from oidg.io.opendss.solved import SolvedCircuit
from oidg.model.errors import FeederError
from oidg.model.values import Floats, Ints
from oidg.solvers.injections import NO_PLAN
from oidg.solvers.interface import NO_GRADIENTS
from oidg.solvers.nodal import NodalSolver
from oidg.solvers.nodal_tables import NodeLayout

#: How far oidg's voltages may be from the engine's under the same load models.
_AGREEMENT_PU = 2e-5
#: How far they may be if dead conductors were dropped from beside live ones. The engine keeps the
#: small currents that are induced in those.
_AGREEMENT_WITHOUT_INDUCED_PU = 2e-3
#: A difference from the solution with the script's own settings gets a note from this size on.
_NOTICEABLE_PU = 1e-4
_LOAD_MODEL_NOTE = (
    "OpenDSS turns a load outside vminpu to vmaxpu into an impedance, and oidg does not."
)


def compared(solved: SolvedCircuit, solver: NodalSolver, nodes: Ints) -> Iterator[str]:
    """Raise unless oidg's power flow matches the engine's under the same load models.

    The `solver` is that of the feeder with all controls held. `nodes` holds the engine's row for
    each of the feeder's nodes. Yield a note if OpenDSS with the script's own settings gives
    noticeably other voltages.
    """
    if not solved.document["is_check_solved"]:
        yield f"{_LOAD_MODEL_NOTE} Without that, OpenDSS finds no solution of the base case."
        return
    layout = solver.layout
    read = solver.readings(NO_PLAN, 1.0, NO_GRADIENTS)
    ours = read.values[: len(layout.probes)] if read else np.full(len(layout.probes), np.inf)
    checked, shipped = (
        _limited_pu(layout, solved.in_pu(key)[nodes]) for key in ("voltages", "as_shipped")
    )
    off, shipped_off = abs(ours - checked), abs(shipped - checked)
    if (
        solved.elements.has_cut_conductors
        and _AGREEMENT_PU <= off.max() < _AGREEMENT_WITHOUT_INDUCED_PU
    ):
        yield (
            "The currents that are induced in de-energised conductors are left out. That moves "
            f"today's voltages by up to {off.max():.5f} pu."
        )
    elif not off.max() < _AGREEMENT_PU:
        node = layout.circuit.nodes.name(layout.probes[off.argmax(), 0])
        raise FeederError(
            f"At node {node}, oidg's solution is {off.max():.2g} pu from that of OpenDSS. So the "
            "script uses something that oidg does not model, such as a load with one conductor "
            "open, or far from its rated kV. Check the elements near that node."
        )
    if shipped_off.max() >= _NOTICEABLE_PU:
        yield f"{_LOAD_MODEL_NOTE} That moves today's voltages by up to {shipped_off.max():.4f} pu."


def _limited_pu(layout: NodeLayout, v_pu: Phasors) -> Floats:
    """Return the magnitudes to which limits apply, to ground or between phases."""
    plus, minus = np.append(v_pu, 0)[layout.probes.clip(max=len(v_pu)).T]
    return np.asarray(layout.probe_factors * abs(plus - minus))
