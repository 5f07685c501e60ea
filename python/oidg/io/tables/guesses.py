"""Check the reader's guesses of which columns hold the bus, P and Q.

A doubt is the message of an error that is raised after the topology has been checked.
"""

import numpy as np

from oidg.io.tables.cells import BLANKS
from oidg.io.tables.choices import columns_option, layout_option, skip_option
from oidg.io.tables.table import FeederTable
from oidg.model.errors import listing
from oidg.model.values import Floats, Label

_LOWEST_USUAL_PF = 0.7
#: Q is this many times P at a power factor of 0.1.
_ABSURD_Q_TO_P = 10.0
#: With fewer loads than this, the ratio of Q to P says too little to raise a doubt.
_FEWEST_LOADS = 3


def refuse_loads_of_own_buses(table: FeederTable) -> None:
    """Raise if the loads in a table of branches follow a column that lists every bus.

    They may then be at those buses, and not at the branches' receiving ends.
    """
    for at in (p_at - 1 for p_at in table.find("p") if p_at):
        heading = table.headings[at]
        if heading.role not in ("", "id") or heading.is_chosen or not heading.text:
            continue
        ends = {cell for end in table.find("from", "to") for cell in table.cells(end)}
        if set(table.cells(at)) - BLANKS == ends - BLANKS:
            raise table.refusal(
                f"Column {table.column_name(at)} lists every bus, so the loads beside it may be at "
                f"those buses: give {columns_option('bus', heading.text)}. If each is at its "
                f"branch's receiving bus, give {skip_option(heading.text)}."
            )


def unknown_bus_error(table: FeederTable, at: int, rows: list[int], buses: set[str]) -> Exception:
    """Return the error for rows whose bus no branch reaches. The column may be the wrong one."""
    cells = table.cells(at)
    start = f"No branch reaches bus {listing(dict.fromkeys(cells[row] for row in rows))}"
    is_guess = table.headings[at].role == "id" or table.is_inferred
    is_mostly_wrong = len(rows) > len(cells) / 2
    rivals = _rivals(table, at, buses) if is_guess or is_mostly_wrong else []
    if rivals:
        advice = f". {_use_instead(table, rivals[0])}"
    elif is_mostly_wrong:
        headers = listing(table.headers())
        advice = (
            f", so this may be the wrong column{f' of {headers}' if headers else ''}. Name the "
            "right one with --columns bus=HEADER, or spell the buses as the branches do."
        )
    else:
        advice = ", so it is an island. Add its branch, or correct or remove the row."
    return table.error(rows[0], at, start + advice)


def row_counter_doubt(
    table: FeederTable, labels: list[Label], buses: list[Label], loaded_sources: set[Label]
) -> str:
    """Return a message if a column that was guessed to hold buses may only count rows, or ""."""
    at = next(at for at, use in table.used.items() if use == "bus")
    heading = table.headings[at]
    is_guess = not heading.is_chosen and (heading.role == "id" or table.is_inferred)
    counts_rows = labels in (list(range(len(labels))), list(range(1, len(labels) + 1)))
    if not (is_guess and labels and counts_rows):
        return ""
    start = f"{table.column_place(at)} may only count the rows"
    confirm = f"To keep {table.column_name(at)} as the bus, give {_as_role(table, at, 'bus')}."
    if rivals := _rivals(table, at, set(map(str, buses))):
        return f"{start}. {_use_instead(table, rivals[0])} {confirm}"
    if len(labels) < len(buses) and loaded_sources.intersection(labels) and table.find("p"):
        return f"{start}, since it puts a load on the source. Add a column of buses. {confirm}"
    return ""


def power_doubt(table: FeederTable, p_at: int, q_at: int, p_mw: Floats, q_mvar: Floats) -> str:
    """Return a message if the column taken for Q looks like something else, or ""."""
    p, q = table.headings[p_at], table.headings[q_at]
    is_loaded = q_mvar != 0
    if q.is_chosen or is_loaded.sum() < _FEWEST_LOADS:
        return ""
    typed = table.numbers(q_at)[is_loaded]
    q_to_p = np.abs(q_mvar).sum() / np.abs(p_mw).sum()
    is_odd = q_to_p < 1 / _ABSURD_Q_TO_P or (not q.unit and (q_to_p > 1 or np.ptp(typed) == 0))
    start = f"{table.column_place(q_at)} was taken for Q, but"
    confirm = f"If it is Q, give {_as_role(table, q_at, 'q')}."
    if ((typed >= _LOWEST_USUAL_PF) & (typed <= 1)).all() and is_odd:
        return f"{start} looks like a power factor: give {_as_role(table, q_at, 'pf')}. {confirm}"
    if q_to_p > _ABSURD_Q_TO_P and not (p.unit and q.unit):
        return (
            f"{start} the load then has a power factor of {1 / np.hypot(1, q_to_p):.2g}. Name the "
            f"columns and their units with --columns, from p_kw, p_mw, q_kvar and q_mvar. {confirm}"
        )
    return ""


def _rivals(table: FeederTable, at: int, buses: set[str]) -> list[int]:
    """The other columns without a role whose cells are buses, and mostly different ones."""
    own = table.cells(at)
    return [
        other
        for other in table.find("", "id")
        if not (table.headings[other].is_chosen or table.headings[other].unit)
        and (cells := table.cells(other)) != own
        and buses.issuperset(cells)
        and len(set(cells)) > len(cells) / 2
    ]


def _use_instead(table: FeederTable, at: int) -> str:
    return f"Column {table.column_name(at)} holds buses: give {_as_role(table, at, 'bus')}."


def _as_role(table: FeederTable, at: int, role: str) -> str:
    if text := table.headings[at].text:
        return columns_option(role, text)
    roles = ["" if heading.role == role else heading.role for heading in table.headings]
    return layout_option(table, [*roles[:at], role, *roles[at + 1 :]])
