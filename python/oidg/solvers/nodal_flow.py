"""Works out the fields of a `PowerFlow` from the nodal solver's complex voltages and currents."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oidg.model.circuit import FurtherWindings
from oidg.model.feeder import Feeder
from oidg.model.phases import Phases
from oidg.model.values import Floats, Ints
from oidg.solvers.nodal_tables import NodeLayout, end_conductances

Phasors = NDArray[np.complex128]
#: Its rows turn three phase voltages into 3 times their positive and negative sequence.
_TO_SEQUENCES = np.exp(2j * np.pi / 3 * np.array([[0, 1, 2], [0, 2, 1]]))
#: Added to each winding's power, so that idle windings share their transformer's loss equally.
_IDLE_MVA = 1e-6


def flow_fields(
    layout: NodeLayout,
    ends: tuple[Ints, Ints],
    v: Phasors,
    currents: Phasors,
    positions: Floats,
    hunting: list[int],
    units: Floats,
) -> dict[str, Any]:
    """The keyword arguments of a `PowerFlow`, from the solver's result.

    `v` is the voltage of each node in pu. `currents` are those that enter the branches, and `ends`
    holds the branch row and the node of each of them. `positions` are those of the controls, and
    `hunting` the numbers of any that never settle. `units` is one run of `Extremes.units`. The
    voltage that is reported for a bus is that of its lowest phase.
    """
    feeder, (branch, node), (plus, minus) = layout.feeder, ends, layout.probes.T
    # For each current, its branch and the end at which it enters: 0 for from, and 1 for to.
    at = branch, (layout.bus_of[node] == feeder.branch_ends[branch, 1]).astype(np.int64)
    s_mva = np.zeros((len(feeder.branches), 2), dtype=np.complex128)
    np.add.at(s_mva, at, v[node] * currents.conj())
    limited_pu = layout.probe_factors * abs(v[plus] - np.append(v, 0)[minus])
    # By bus, the index of the first of its monitored voltages.
    first_phase = np.searchsorted(layout.bus_of[plus], np.arange(len(feeder.buses)))
    _share_among_windings(s_mva, layout.circuit.further_windings)
    lost = s_mva.sum(axis=1)
    fields: dict[str, Any] = {
        "v_pu": np.minimum.reduceat(limited_pu, first_phase),
        "angle_deg": np.degrees(np.angle(v[plus[first_phase]])),
        "stability_index": stability_index(feeder, v),
        "_unit_figures": units,
        "p_from_mw": s_mva[:, 0].real,
        "q_from_mvar": s_mva[:, 0].imag,
        "p_to_mw": s_mva[:, 1].real,
        "q_to_mvar": s_mva[:, 1].imag,
    }
    if feeder.circuit is None:
        lost = _series_losses(feeder, v, lost)
    else:
        nodes, count = feeder.circuit.nodes, len(feeder.circuit.nodes)
        i_ka, by_node = np.zeros(s_mva.shape), np.full(count, np.nan)
        np.maximum.at(
            i_ka, at, abs(currents) * math.sqrt(3) / feeder.buses.base_kv[layout.bus_of[node]]
        )
        further = feeder.circuit.further_windings
        i_ka[further.branch, 0] = i_ka[further.main_branch, 0]
        by_node[plus], unbalance = limited_pu, np.full(len(feeder.buses), np.nan)
        phase_voltages = v[plus[first_phase[feeder.has_all_phases, None] + np.arange(3)]]
        # The larger one is taken as the positive sequence, whichever way the phases rotate.
        sequences = np.sort(abs(phase_voltages @ _TO_SEQUENCES.T), axis=1)
        unbalance[feeder.has_all_phases] = sequences[:, 0] / sequences[:, 1]
        circuit = feeder.circuit
        taps, steps = circuit.taps_and_steps(positions)
        fields["phases"] = Phases(
            names=layout.node_names,
            bus_rows=layout.bus_of,
            numbers=nodes.node,
            v_pu=np.abs(v[:count]),
            angle_deg=np.degrees(np.angle(v[:count])),
            limited_pu=by_node,
            highest_pu=np.maximum.reduceat(limited_pu, first_phase),
            unbalance=unbalance,
            i_ka=i_ka,
            taps=circuit.regulators.positions(taps),
            capacitors=dict(zip(map(str, circuit.capacitors.name), steps.tolist(), strict=True)),
            hunting=tuple(circuit.control_names[number] for number in hunting),
        )
    return fields | {"branch_p_loss_mw": lost.real, "branch_q_loss_mvar": lost.imag}


def _share_among_windings(s_mva: Phasors, further: FurtherWindings) -> None:
    """Divide the power that enters a transformer's first winding among the transformer's branches.

    `s_mva` is the power that enters each (branch, from or to), and is changed in place. Each branch
    gets what leaves at its other end, and a share of the loss in proportion to that.
    """
    for main in np.unique(further.main_branch).tolist():
        rows = np.append(main, further.branch[further.main_branch == main])
        sizes = abs(s_mva[rows, 1]) + _IDLE_MVA
        s_mva[rows, 0] = s_mva[rows].sum() * sizes / sizes.sum() - s_mva[rows, 1]


def _series_losses(feeder: Feeder, v: Phasors, lost: Phasors) -> Phasors:
    """By branch, I²R + jI²X: all the power that is `lost` in it, less what its shunts draw."""
    drawn_mva = end_conductances(feeder) - 1j * charging_mvar(feeder)
    return np.asarray(lost - (drawn_mva * abs(v[feeder.branch_ends]) ** 2).sum(axis=1))


def charging_mvar(feeder: Feeder) -> Floats:
    """By (branch, from or to), the Mvar that a balanced branch supplies at that end at 1 pu."""
    branches = feeder.branches
    half_mvar = feeder.base_mva * branches.in_service * branches.b_pu / 2
    return np.column_stack([half_mvar / branches.tap**2, half_mvar])


def stability_index(feeder: Feeder, v: Phasors) -> Floats:
    """By bus, the voltage stability index of Chakravorty and Das; NaN at a source.

    The sending voltage is first referred through the branch's ratio and phase shift. The index is
    defined only for a balanced radial feeder, and is NaN on any other. `v` is by bus, or by
    (plan, bus).
    """
    if not feeder.has_stability_index:
        return np.full(len(feeder.buses), np.nan)
    branches, feeds = feeder.branches, feeder.parent_branch
    ratio = (branches.tap * np.exp(1j * np.radians(branches.shift_deg)))[feeds]
    is_to_end = feeder.branch_ends[feeds, 1] == np.arange(len(feeds))
    sent = v[..., feeder.parent_index] * np.where(is_to_end, 1 / ratio, ratio)
    drop, square = v.conj() * (sent - v), abs(sent) ** 2
    return np.where(feeds < 0, np.nan, square**2 - 4 * drop.real * square - 4 * drop.imag**2)
