"""The generators of a MATPOWER case that hold a voltage: its sources and its PV buses."""

from collections import defaultdict

import numpy as np

from oidg.io.draft import Draft
from oidg.io.matpower.column_names import BUS_TYPES
from oidg.io.options import ReadOptions
from oidg.model.dg import DG
from oidg.model.errors import FeederError, InputError, listing
from oidg.model.inverter_control import Control
from oidg.model.tables import Source
from oidg.model.values import Floats, Ints, Label


def add_held_buses(
    draft: Draft,
    bus: dict[str, Floats],
    gen: dict[str, Floats],
    gen_rows: Ints,
    options: ReadOptions,
) -> None:
    """Set the draft's sources, and give it a unit for each other bus whose voltage is held.

    As in `runpf`, a reference or PV bus holds its voltage only while a generator runs there, and
    the last of several generators sets that voltage.

    Args:
        draft: The draft, whose buses are in the order of mpc.bus.
        bus: The columns of mpc.bus.
        gen: The columns of the running generators. "ROW" has their rows in mpc.gen, from 1.
        gen_rows: For each of those generators, the row of its bus.
        options: The user's options, of which `source` can make a PV bus a source.
    """
    at_bus: dict[int, list[int]] = defaultdict(list)
    for at, row in enumerate(gen_rows.tolist()):
        at_bus[row].append(at)
    set_voltages = {row: float(gen["VG"][own[-1]]) for row, own in at_bus.items()}
    pv_rows = _add_sources(draft, bus, set_voltages, options)
    if not pv_rows:
        return
    labels = draft.buses.label
    of_bus = {labels[row]: {n: column[at_bus[row]] for n, column in gen.items()} for row in pv_rows}
    draft.units = tuple(_pv_unit(label, own) for label, own in of_bus.items())
    draft.notes.append(
        f"The generators at PV bus {listing(of_bus)} hold their voltage only within QMIN and QMAX. "
        "runpf ignores these limits unless pf.enforce_q_lims is set. A source has no such limits."
    )
    if differing := [label for label, own in of_bus.items() if np.ptp(own["VG"])]:
        draft.notes.append(
            f"The generators at bus {listing(differing)} differ in VG. The last one's holds, as "
            "in runpf."
        )
    if stuck := [label for label, own in of_bus.items() if (own["QMIN"] == own["QMAX"]).all()]:
        draft.warnings += (
            f"QMIN equals QMAX at PV bus {listing(stuck)}, so Q is fixed there and the voltage is "
            "not held. To hold it as runpf does by default, set them to -Inf and Inf.",
        )


def _pv_unit(label: Label, gen: dict[str, Floats]) -> DG:
    """One unit for all generators of a PV bus, since they reach their limits on Q together."""
    rows = [f"{row:.0f}" for row in gen["ROW"]]
    for row, least, most in zip(rows, gen["QMIN"], gen["QMAX"], strict=True):
        if not least <= most:
            raise FeederError(
                f"mpc.gen, row {row}: QMIN is {least:g} and QMAX is {most:g}. QMAX, in column 4, "
                "must be at least QMIN, in column 5. For no limits, write Inf and -Inf."
            )
    try:
        control = Control(
            v_set_pu=float(gen["VG"][-1]),
            q_min_mvar=float(gen["QMIN"].sum()),
            q_max_mvar=float(gen["QMAX"].sum()),
            works_without_output=True,
        )
        return DG(label, float(gen["PG"].sum()), control=control, name=f"gen {'+'.join(rows)}")
    except InputError as error:
        raise FeederError(f"mpc.gen, row {listing(rows)}: {error}") from None


def _add_sources(
    draft: Draft, bus: dict[str, Floats], set_voltages: dict[int, float], options: ReadOptions
) -> list[int]:
    """Set the draft's sources, and return the rows of the PV buses that are not among them.

    `set_voltages` has the set point in pu of the running generators, by bus row.
    """
    labels, types = draft.buses.label, bus["BUS_TYPE"]
    named = {part.strip() for source in options.source for part in str(source).split(",")}
    references = np.flatnonzero(types == BUS_TYPES["REF"]).tolist()
    controlled = [row for row in set_voltages if types[row] == BUS_TYPES["PV"]]
    rows = [row for row in references if row in set_voltages]
    if not rows and not named and controlled:
        rows = [min(controlled)]
        controlled.remove(rows[0])
        draft.notes.append(f"Bus {labels[rows[0]]}, the first PV bus, is the source, as in runpf.")
    if idle := [labels[row] for row in references if row not in set_voltages]:
        outcome = "it is a load bus" if rows else "its voltage is the VM of mpc.bus"
        draft.notes.append(f"No generator runs at reference bus {listing(idle)}, so {outcome}.")
    rows = (rows or references) + [row for row in controlled if str(labels[row]) in named]
    if not rows and not named:
        raise FeederError("No bus has type 3 (reference). Mark the source so, or give --source.")
    draft.sources = tuple(
        Source(labels[row], set_voltages.get(row, bus["VM"][row]), bus["VA"][row]) for row in rows
    )
    return [row for row in controlled if str(labels[row]) not in named]
