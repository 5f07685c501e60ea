"""Assemble the tables of one or more files into the draft of a feeder.

A grid holds the cells of one file or sheet, and may contain several tables. Each column gets a
role, such as "from" or "p". The tables are sorted into those of branches and those of buses, and
read. The source is then found, and last the data that were not used are checked.
"""

import re
from dataclasses import replace
from itertools import compress, islice

import numpy as np

from oidg.io.draft import Draft, open_branches
from oidg.io.messages import error_at
from oidg.io.options import ReadOptions
from oidg.io.parallel import parallel_groups
from oidg.io.tables import load_models
from oidg.io.tables.account import UnusedDataCheck
from oidg.io.tables.branches import BranchRows, branch_columns, split_off_source_rows
from oidg.io.tables.choices import ColumnChoices, skip_option
from oidg.io.tables.finding import find_tables
from oidg.io.tables.grids import Grid
from oidg.io.tables.guesses import row_counter_doubt, unknown_bus_error
from oidg.io.tables.known import KnownValues
from oidg.io.tables.layouts import apply_layouts, ask_for_layout, infer_layouts
from oidg.io.tables.limits import bus_limits
from oidg.io.tables.loads import TableAtBuses, base_voltages, bus_powers
from oidg.io.tables.parts import SortedTables
from oidg.io.tables.roles import roles_by_unit, settle_units
from oidg.io.tables.settings import FileSettings
from oidg.io.tables.sources import Topology, find_sources
from oidg.io.tables.table import FeederTable
from oidg.io.tables.units import UnitConverter
from oidg.io.tables.wording import holds_no_input
from oidg.model.errors import FeederError, TopologyError, listing
from oidg.model.tables import Branches, Buses, Source
from oidg.model.values import Bools, Floats, Label

#: A load at the source is taken as the total of the others if it matches within this share.
_TOTAL_TOLERANCE = 1e-3
_MOST_FAULTS_SHOWN = 5
_SPEAKS_OF_UNITS = re.compile(r"(?<![a-z])units?(?![a-z])", re.IGNORECASE)


@np.errstate(all="ignore")  # Buses and Branches refuse what is not finite
def read_tables(grids: list[Grid], name: str, options: ReadOptions) -> Draft:
    """Return the draft of the feeder in the grids of all the files. Hidden sheets are not read."""
    hidden = listing(grid.name for grid in grids if grid.is_hidden and grid.rows)
    note = f"Hidden, and so not read: {hidden}. Unhide a sheet to use it." if hidden else ""
    try:
        draft = _assembled([grid for grid in grids if not grid.is_hidden], name, options)
    except FeederError as error:
        error.args = (f"{error} {note}".strip(),)
        raise
    draft.notes += filter(None, [note])
    return draft


def _assembled(grids: list[Grid], name: str, options: ReadOptions) -> Draft:
    choices = ColumnChoices(options.columns)
    grids = choices.without_skipped(grids)
    settings = FileSettings.taken_from(grids, choices)
    options = settings.completed(options)
    found = [table for grid in grids for table in find_tables(grid, choices)]
    tables = [table for table in found if not choices.skips(table.place)]
    parts = _sorted_tables(tables, grids, choices)
    units = UnitConverter(
        options, parts.branches + parts.buses, settings.base_powers_mva(options.base_mva)
    )
    parts.buses += filter(None, map(split_off_source_rows, parts.branches))
    for table in parts.branches + parts.buses:
        _refuse_unmodelled(table)
    links = list(map(BranchRows.read, parts.branches))
    from_bus = [bus for link in links for bus in link.from_bus]
    to_bus = [bus for link in links for bus in link.to_bus]
    labels = list(dict.fromkeys(bus for pair in zip(from_bus, to_bus, strict=True) for bus in pair))
    if all(isinstance(label, int) for label in labels):
        labels.sort()
    row_of = {label: row for row, label in enumerate(labels)}
    by_bus = [_placed(table, _bus_labels(table, row_of), row_of) for table in parts.buses]
    placed = by_bus + [_placed(link.table, link.to_bus, row_of) for link in links]
    powers, legs = bus_powers(placed, len(labels), units)
    for table in parts.branches + parts.buses:
        _refuse_models_apart(table)
    buses = Buses(label=labels, base_kv=base_voltages(placed, len(labels), units), **powers)
    limits = bus_limits(placed, buses.base_kv)
    keyed = [(each.table, each.labels) for each in by_bus]
    columns = [branch_columns(link, keyed, buses, units) for link in links]
    branches = Branches(
        from_bus=from_bus,
        to_bus=to_bus,
        in_service=np.concatenate([link.closed for link in links]),
        **{key: np.concatenate([part[key] for part in columns]) for key in columns[0]},
    )
    as_operated = open_branches(branches, options.open_branches)
    if not options.meshed:
        _refuse_duplicates(as_operated, links)
    topology = _topology(buses, as_operated)
    sources = find_sources(topology, by_bus, units, settings)
    loaded = topology.loaded.intersection(source.bus for source in sources)
    units.doubts += filter(None, (row_counter_doubt(*each, labels, loaded) for each in keyed))
    asked = [replace(each, v_pu=options.v_source_pu or each.v_pu) for each in sources]
    known = KnownValues(buses, (*sources, *asked), options.base_mva or 1.0)
    account = UnusedDataCheck(known, found, parts.buses + parts.branches, choices, settings)
    units.doubts += islice(account.faults(grids, options), _MOST_FAULTS_SHOWN)
    units.warnings += account.warnings
    choices.refuse_unmatched(found)
    if choices.skipped:
        units.note(f"Left out as asked: {listing(choices.skipped)}.")
    if others := [each.name for each in settings.stated[""]]:
        units.note(f"Scalars that are not used: {listing(others)}.")
    _clear_source_rows(powers, [(row_of[source.bus], source) for source in sources], units)
    used = {table.whole: table for table in parts.buses + parts.branches}
    return Draft(
        buses=Buses(label=labels, base_kv=buses.base_kv, **powers, **limits),
        branches=branches,
        sources=sources,
        base_mva=options.base_mva or 1.0,
        legs=legs,
        name=name,
        notes=[*map(_columns_note, used.values()), *parts.notes, *settings.notes, *units.notes],
        warnings=tuple(units.warnings),
        unit_advice=units.advice(),
        units_assumed=bool(units.assumed),
        unmodelled=units.doubts,
    )


def _sorted_tables(
    tables: list[FeederTable], grids: list[Grid], choices: ColumnChoices
) -> SortedTables:
    """Give the columns their roles, and sort the tables into those of branches and of buses."""
    parts = SortedTables()
    choices.refuse_unmatched(tables, roles_only=True)
    apply_layouts(tables, choices)
    roles_by_unit(tables, parts.notes)
    infer_layouts(tables)
    with_tables = {id(table.grid) for table in tables}
    others = [grid for grid in grids if grid.rows and id(grid) not in with_tables]
    # What a sheet of notes or a scalar says of units counts as a title of every table.
    texts = (" ".join(row.cells) for grid in others for row in grid.rows)
    of_units = [text for text in texts if _SPEAKS_OF_UNITS.search(text)]
    for table in tables:
        table.titles = of_units + table.titles
        settle_units(table)
    unused = [table for table in tables if not parts.add(table)]
    if not any(table.rows for table in parts.branches):
        headers = [repr(h.text[:60]) for table in tables for h in table.headings if h.text]
        seen = f" The headers are {listing(headers, 30)}." if headers else ""
        if not headers and (names := [grid.part for grid in grids if grid.part]):
            seen = f" There is only {listing(names)}."
        raise FeederError(
            f"There is no table of branches, with columns such as from, to, R and X.{seen} "
            "Add its file, or name the columns with --columns from=HEADER,to=HEADER."
        )
    files_in_use = {table.grid.file for table in parts.branches + parts.buses}
    for table in unused:
        if table.grid.file not in files_in_use and not table.headings:
            raise ask_for_layout(table)
        has_inputs = table.find("p", "q", "r") or any(
            table.headings[at].unit for at in table.find("x")
        )
        headers = [repr(heading.text[:60]) for heading in table.headings if heading.text]
        if has_inputs and not holds_no_input(table.grid.part):
            raise error_at(
                table.name,
                "The table has loads or impedances, but no column says at which bus. The headers "
                f"are {listing(headers, 30)}. Name it with --columns bus=HEADER or "
                f"from=HEADER,to=HEADER, or leave the table out with {skip_option(table.place)}.",
            )
        what = f"with the columns {listing(headers, 6)}" if headers else "without a known header"
        parts.notes.append(
            f"{table.name}: the table from row {table.rows[0].number} {what} is not used."
        )
    if empty := [grid.name for grid in others if not grid.is_scalars]:
        parts.notes.append(f"No table was found in {listing(empty)}.")
    return parts


def _refuse_unmodelled(table: FeederTable) -> None:
    neutral = {"must_be_0": 0, "must_be_1": 1} | ({"shift": 0} if table.find("from") else {})
    for at in table.find(*neutral):
        values = table.numbers(at)
        del table.used[at]
        heading = table.headings[at]
        table.require(
            np.isnan(values) | (values == neutral[heading.role]),
            at,
            f"oidg does not model this column of a table, so it must be {neutral[heading.role]}. "
            f"To go on without it, give {skip_option(heading.text)}.",
        )


def _refuse_models_apart(table: FeederTable) -> None:
    """Refuse a column of load models in a table that does not hold the loads' P and Q."""
    for at in table.find(*load_models.ROLES):
        if at not in table.used:
            name = table.column_name(at)
            raise FeederError(
                f"{table.name}: {name} is a load model, and must stand beside the loads' P and Q. "
                f"Move it there, or give {skip_option(table.headings[at].text)}."
            )


def _bus_labels(table: FeederTable, row_of: dict[Label, int]) -> list[Label]:
    """Return each row's bus. Of several bus columns, use the one that matches the branches best."""
    candidates = table.find("bus") or table.find("id")
    texts = set(map(str, row_of)) if len(candidates) > 1 else set()
    at = max(candidates, key=lambda at: len(texts.intersection(table.cells(at))))
    labels = table.labels(at, "bus")
    if unknown := [row for row, bus in enumerate(labels) if bus not in row_of]:
        raise unknown_bus_error(table, at, unknown, set(map(str, row_of)))
    return labels


def _placed(table: FeederTable, labels: list[Label], row_of: dict[Label, int]) -> TableAtBuses:
    return TableAtBuses(table, labels, np.array([row_of[bus] for bus in labels], dtype=np.int64))


def _topology(buses: Buses, branches: Branches) -> Topology:
    ends = zip(branches.from_bus, branches.to_bus, strict=True)
    has_load = (buses.p_load_mw != 0) | (buses.q_load_mvar != 0)
    return Topology(
        labels=list(buses.label),
        closed=list(compress(ends, branches.in_service)),
        loaded=set(compress(buses.label, has_load & ~_is_total(buses.p_load_mw))),
        base_kv=buses.base_kv,
    )


def _is_total(p_mw: Floats) -> Bools:
    """For each bus, whether its load is the sum of at least three others, with either sign."""
    rest = p_mw.sum() - p_mw
    matches = np.isclose(np.abs(p_mw), rest, rtol=_TOTAL_TOLERANCE, atol=0)
    return np.asarray(matches & (rest > 0) & (np.count_nonzero(p_mw) > 3), dtype=np.bool_)


def _refuse_duplicates(branches: Branches, links: list[BranchRows]) -> None:
    groups = parallel_groups(branches)
    if not groups:
        return
    places = [(link.table.name, row.number) for link in links for row in link.table.rows]
    names = [
        f"{branches.name(rows[0])} ({listing('{} row {}'.format(*places[r]) for r in rows[:3])})"
        for rows in groups
    ]
    raise TopologyError(
        f"Duplicate branches form loops: {listing(names, 6)}. Remove the repeated rows. If the "
        "lines truly run in parallel, enter them as one row with their combined impedance, or "
        "give --meshed."
    )


def _clear_source_rows(
    powers: dict[str, Floats], sources: list[tuple[int, Source]], units: UnitConverter
) -> None:
    """Remove what a source's row holds as a result: the feeder's total, or the grid's supply."""
    p_mw = powers["p_load_mw"]
    is_total, all_mw = _is_total(p_mw), p_mw.sum()
    for row, source in sources:
        load = f"The load of {p_mw[row]:.6g} MW at the source, bus {source.bus},"
        cleared = ["p_gen_mw", "q_gen_mvar"]
        if is_total[row]:
            units.note(f"{load} equals the sum of the rest. It is taken as a total and left out.")
            cleared += ["p_load_mw", "q_load_mvar"]
        elif abs(p_mw[row]) > 0.9 * abs(all_mw - p_mw[row]):
            units.note(f"{load} is kept as a load. If it is a total, set it to 0.")
        for name in set(cleared) & set(powers):
            powers[name][row] = 0


def _columns_note(table: FeederTable) -> str:
    used = [f"{table.column_name(at)} = {use}" for at, use in sorted(table.used.items())]
    others = [
        table.column_name(at)
        for at, heading in enumerate(table.headings)
        if at not in table.used and (heading.text or any(table.cells(at)))
    ]
    how = (
        "for want of known headers, the columns are assumed to be"
        if table.is_inferred
        else "columns"
    )
    rest = f"; not used: {listing(others)}" if others else ""
    return f"{table.name}: {how} {listing(used, 30)}{rest}."
