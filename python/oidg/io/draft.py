"""A `Draft` is the network as a reader found it. `build_feeder` makes a `Feeder` of it.

The options that apply to every format, such as `--source` and `--open`, are applied here.
"""

from dataclasses import dataclass, field, fields, replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oidg.io.bounds import MOST_BUSES, check_size
from oidg.io.loop_notes import loop_notes
from oidg.io.options import ReadOptions
from oidg.io.parallel import combine_parallel
from oidg.model.circuit import Circuit
from oidg.model.connections import Connections, Draw, as_load_model, balanced_connections
from oidg.model.coordinates import Coordinates
from oidg.model.dg import DG
from oidg.model.errors import FeederError, InputError, listing
from oidg.model.feeder import Feeder
from oidg.model.limits import HIGHEST_V_PU
from oidg.model.open_branches import named_branches, switched_tables
from oidg.model.spanning import likely_ties, loop_closers, spanning
from oidg.model.tables import Branches, Buses, Source
from oidg.model.values import Bools, Floats, Label

#: How far a base in an option may lie from the file's, which may be rounded.
_BASE_TOLERANCE = 1e-4


@dataclass(kw_only=True)
class Draft:
    """A network whose topology is still unchecked, with the fields of `Feeder` and a few more.

    Attributes:
        origin: The names of the files that were read, for messages.
        unit_advice: What the user should do if the units prove wrong. It is "" if the format fixes
            its units.
        units_assumed: Whether the reader guessed the units. An absurd power flow is then an error.
        parallel_is_ordinary: Whether the format allows parallel branches, which are then combined.
        unmodelled: Error messages that are raised only after the topology has been checked, because
            a loop may be their real cause.
        has_opened: Whether the reader has already applied `--open`.
        is_checked: Whether the reader has already solved the feeder, so that its numbers are sound.
        is_from_file: False if it was made from a `Feeder`, whose limits are taken as they are.
    """

    buses: Buses
    branches: Branches
    sources: tuple[Source, ...]
    base_mva: float
    legs: Connections | None = None
    circuit: Circuit | None = None
    meshed: bool = False
    units: tuple[DG, ...] = ()
    coordinates: Coordinates | None = None
    name: str
    description: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: tuple[str, ...] = ()
    origin: str = ""
    unit_advice: str = ""
    units_assumed: bool = False
    parallel_is_ordinary: bool = False
    unmodelled: list[str] = field(default_factory=list)
    has_opened: bool = False
    is_checked: bool = False
    is_from_file: bool = True

    @classmethod
    def of(cls, feeder: Feeder) -> "Draft":
        """Turn a finished feeder back into a draft, so that options can be applied to it."""
        draft = cls(**_feeder_fields(feeder), origin=feeder.name, is_from_file=False)
        return replace(draft, notes=list(feeder.notes))

    def feeder(self) -> Feeder:
        """Build the `Feeder`, which raises for an island, and for a loop unless it is `meshed`."""
        # `with_generation` also knows what to do with a unit that names all phases of its bus.
        in_bus_table = tuple(unit for unit in self.units if not unit.is_separate)
        feeder = Feeder(**_feeder_fields(replace(self, units=in_bus_table)))
        return feeder.with_generation(unit for unit in self.units if unit.is_separate)


def build_feeder(draft: Draft, options: ReadOptions) -> Feeder:
    """Apply the options that hold for every format, and return the validated feeder."""
    check_size(len(draft.buses), MOST_BUSES, "buses")
    draft = replace(draft, notes=list(draft.notes), meshed=draft.meshed or options.meshed)
    if draft.circuit is not None and (
        options.source or (options.open_branches and not draft.has_opened)
    ):
        raise InputError(
            "An unbalanced feeder takes no --source, and --open only as its script is read."
        )
    _apply_bases(draft, options)
    if options.load_model is not None:
        _replace_load_models(draft, options.load_model)
    if options.taps == "frozen" and draft.circuit is not None:
        draft.circuit = draft.circuit.frozen()
        held = "controls" if len(draft.circuit.capacitors) else "regulators' taps"
        draft.notes.append(f"The {held} are frozen as asked, where the base case has them.")
    if options.source:
        _move_sources(draft, options.source)
    if draft.is_from_file:
        _set_aside_placeholder_limits(draft)
    if (v_pu := options.v_source_pu) is not None:
        before = listing(dict.fromkeys(f"{source.v_pu:g}" for source in draft.sources))
        draft.sources = tuple(replace(source, v_pu=v_pu) for source in draft.sources)
        draft.notes.append(f"The source's voltage is {v_pu:g} pu as asked, in place of {before}.")
    if options.open_branches:
        if not draft.has_opened:
            draft.branches = open_branches(draft.branches, options.open_branches)
        draft.notes.append(f"Opened as asked: {listing(options.open_branches)}.")
    if draft.parallel_is_ordinary:
        draft.branches, combined = combine_parallel(draft.branches, meshed=draft.meshed)
        if combined:
            draft.notes.append(f"Parallel branches are combined into one: {listing(combined)}.")
    if options.make_radial and not _keeps_loops(draft):
        _make_radial(draft)
    feeder = draft.feeder()
    if draft.unmodelled:
        raise FeederError(" ".join(draft.unmodelled))
    if not feeder.meshed or feeder.circuit is not None:
        return feeder
    # A feeder that is read again has its notes already.
    notes = [note for note in loop_notes(feeder) if note not in feeder.notes]
    return replace(feeder, notes=(*feeder.notes, *notes)) if notes else feeder


def _keeps_loops(draft: Draft) -> bool:
    """Whether the draft has loops that are to be solved, which `make_radial` must not open."""
    return bool(
        draft.meshed and draft.sources and loop_closers(draft.branches, draft.sources).any()
    )


def _replace_load_models(draft: Draft, text: str) -> None:
    model, buses = as_load_model(text), draft.buses
    if draft.circuit is not None and draft.legs is not None:
        draft.legs = draft.legs.with_model(model)
    else:
        powers = zip(buses.label, buses.p_load_mw.tolist(), buses.q_load_mvar.tolist(), strict=True)
        draft.legs = balanced_connections(Draw(*load, model) for load in powers)
    draft.notes.append(f"Every load has the model {text} as asked.")


def _feeder_fields(network: Draft | Feeder) -> dict[str, Any]:
    return {column.name: getattr(network, column.name) for column in fields(Feeder)}


def voltage_limits(v_min_pu: ArrayLike, v_max_pu: ArrayLike) -> dict[str, Floats]:
    """Return the voltage limit columns of `Buses`, with 0 and infinity for no limit.

    Files write 0 or a blank for no limit. pandapower also writes 2 for no upper limit.
    """
    lowest, highest = np.asarray(v_min_pu, np.float64), np.asarray(v_max_pu, np.float64)
    return {
        "v_min_pu": np.where(np.isfinite(lowest) & (lowest > 0), lowest, 0.0),
        "v_max_pu": np.where((highest > 0) & (highest != HIGHEST_V_PU), highest, np.inf),
    }


def _set_aside_placeholder_limits(draft: Draft) -> None:
    """Drop equal lower and upper voltage limits, which only a source's bus could keep."""
    buses, sources = draft.buses, {source.bus for source in draft.sources}
    is_placeholder = buses.v_min_pu == buses.v_max_pu
    for row in np.flatnonzero(is_placeholder):
        is_placeholder[row] = buses.label[row] not in sources
    if is_placeholder.any():
        draft.notes.append(
            "Equal lower and upper voltage limits are taken for placeholders and set aside, at "
            f"bus {listing(compress(buses.label, is_placeholder))}."
        )
        _drop_voltage_limits(draft, is_placeholder)


def _drop_voltage_limits(draft: Draft, dropped: ArrayLike) -> None:
    """Remove both voltage limits of the buses at which `dropped` is true."""
    own = draft.buses.columns()
    limits = (np.where(dropped, 0.0, own[name]) for name in ("v_min_pu", "v_max_pu"))
    draft.buses = Buses(**own | voltage_limits(*limits))


def without_buses(draft: Draft, dropped: Bools, reason: str) -> Draft:
    """Return the draft without the `dropped` buses, their branches and their units, with a note."""
    if not dropped.any():
        return draft
    labels = dict.fromkeys(compress(draft.buses.label, dropped))
    ends = zip(draft.branches.from_bus, draft.branches.to_bus, strict=True)
    kept = np.array([start not in labels and end not in labels for start, end in ends], dtype=bool)
    load_mw = draft.buses.p_load_mw[dropped].sum()
    note = f"Left out as {reason}, with {load_mw:.6g} MW of load: bus {listing(labels)}."
    return replace(
        draft,
        buses=Buses(**_rows(draft.buses, ~dropped)),
        branches=Branches(**_rows(draft.branches, kept)),
        sources=tuple(source for source in draft.sources if source.bus not in labels),
        units=tuple(unit for unit in draft.units if unit.bus not in labels),
        legs=draft.legs
        and (Connections.of_rows([r for r in draft.legs.rows() if r[0] not in labels]) or None),
        notes=[*draft.notes, note],
    )


def _rows(table: Buses | Branches, kept: Bools) -> dict[str, Any]:
    return {
        name: tuple(compress(column, kept)) if isinstance(column, tuple) else column[kept]
        for name, column in table.columns().items()
    }


def open_branches(branches: Branches, names: tuple[str, ...]) -> Branches:
    """Return the branches with those in `names` (FROM-TO, either way round) out of service."""
    if not names:
        return branches
    in_service = branches.in_service & ~named_branches(branches, names, "open")
    return Branches(**branches.columns() | {"in_service": in_service})


def _make_radial(draft: Draft) -> None:
    """Open a branch of each loop, and close a tie to each island."""
    branches = draft.branches
    order = np.lexsort((likely_ties(branches), ~branches.in_service)).tolist()
    closed = spanning(branches, draft.sources, order) if draft.sources else branches.in_service
    changes = [
        f"{listing(map(branches.name, np.flatnonzero(rows).tolist()), 40)} {state}"
        for rows, state in (
            (branches.in_service > closed, "open"),
            (closed > branches.in_service, "closed"),
        )
        if rows.any()
    ]
    if changes:
        draft.buses, draft.branches = switched_tables(
            draft.buses, branches, draft.base_mva, closed, is_toggled=True
        )
        draft.notes.append(
            f"The data are not radial, so the figures for today are with {' and '.join(changes)}."
        )


def find_buses(wanted: tuple[Label, ...], labels: tuple[Label, ...]) -> list[Label]:
    """Return the labels of the buses that `--source` names. The text "61" finds bus 61."""
    known: dict[Label, Label] = {str(label): label for label in labels}
    known |= {label: label for label in labels}
    found = []
    for bus in wanted:
        whole = bus in known or str(bus) in known
        for part in [bus] if whole else [part.strip() for part in str(bus).split(",")]:
            label = known.get(part, known.get(str(part)))
            if label is None:
                raise InputError(
                    f"There is no bus {part} to be the source. The buses are {listing(labels, 8)}."
                )
            found.append(label)
    return list(dict.fromkeys(found))


def _move_sources(draft: Draft, wanted: tuple[Label, ...]) -> None:
    before = {source.bus: source for source in draft.sources}
    buses = find_buses(wanted, draft.buses.label)
    held = _take_over_voltage_holding(draft, [bus for bus in buses if bus not in before])
    draft.sources = tuple(before.get(bus) or Source(bus, held.get(bus, 1.0)) for bus in buses)
    if before and set(buses) != set(before):
        now = listing(f"{source.bus} at {source.v_pu:g} pu" for source in draft.sources)
        draft.notes.append(f"The source is bus {now} as asked, not bus {listing(before)}.")
        # Drop the voltage limits at the file's own source: they only served to fix its voltage.
        _drop_voltage_limits(draft, [bus in before for bus in draft.buses.label])


def _take_over_voltage_holding(draft: Draft, new_sources: list[Label]) -> dict[Label, float]:
    """Remove the units that hold the voltage of these buses, and return it in pu for each bus.

    The source stands for such a unit from now on, as it does for the generator of a slack bus.
    """
    label_of = {str(bus): bus for bus in new_sources}
    held: dict[Label, float] = {}
    kept = []
    for unit in draft.units:
        if unit.control and unit.control.v_set_pu is not None and str(unit.bus) in label_of:
            held[label_of[str(unit.bus)]] = unit.control.v_set_pu
        else:
            kept.append(unit)
    draft.units = tuple(kept)
    if held:
        draft.notes.append(
            f"The source replaces the generator that held the voltage at bus {listing(held)}."
        )
    return held


def _apply_bases(draft: Draft, options: ReadOptions) -> None:
    """Fill in missing base voltages, and raise if an option contradicts the file's bases."""
    if options.base_mva and abs(draft.base_mva / options.base_mva - 1) > _BASE_TOLERANCE:
        raise FeederError(
            f"The data are on a base of {draft.base_mva:g} MVA, but --base-mva says "
            f"{options.base_mva:g}. Leave the option out, or correct the data."
        )
    if options.base_kv is None:
        return
    stated = draft.buses.base_kv
    if not stated.all():
        filled = np.where(stated > 0, stated, options.base_kv)
        draft.buses = Buses(**draft.buses.columns() | {"base_kv": filled})
    elif not np.isclose(stated, options.base_kv, rtol=_BASE_TOLERANCE, atol=0).any():
        levels = listing(f"{kv:g}" for kv in np.unique(stated))
        raise FeederError(
            f"The data give a base voltage of {levels} kV, but --base-kv says "
            f"{options.base_kv:g}. Leave the option out, or correct the data."
        )
