"""Give roles to columns that no header explains, from `--columns` or from their numbers.

A role is what a column holds. A layout lists a table's roles in order, as in no,from,to,r,x,p,q.
"""

import re
from dataclasses import replace

import numpy as np

from oidg.io.messages import error_at
from oidg.io.tables.cells import BLANKS, count_numeric, label_if_number, looks_numeric
from oidg.io.tables.choices import ColumnChoices, skip_option, with_role
from oidg.io.tables.headers import ColumnHeading, read_heading
from oidg.io.tables.table import FeederTable
from oidg.io.tables.wording import is_no_input, names_device, squashed
from oidg.model.errors import InputError, listing
from oidg.model.groups import Groups
from oidg.model.values import Label

#: Few feeders have a mean branch resistance above this.
_MANY_OHMS = 5.0


def apply_layouts(tables: list[FeederTable], choices: ColumnChoices) -> None:
    """Apply each layout of `--columns` to the best-fitting table with that many columns."""
    for target, layout in choices.layouts:
        name = squashed(target)
        named = [t for t in tables if name in ("", squashed(t.grid.part), squashed(t.grid.file))]
        fitting = [table for table in named if table.width == len(layout)]
        if not fitting:
            widths = listing(f"{table.name} has {table.width}" for table in named or tables)
            whose = f" of {target}" if target else ""
            raise InputError(
                f"--columns names {len(layout)} columns{whose}, but {widths or 'no table is left'}."
            )
        table = max(fitting, key=lambda table: _affinity(table, layout))
        old = table.headings + [ColumnHeading()] * len(layout)
        table.headings = [with_role(*pair) for pair in zip(old, layout, strict=False)]
        tables = [other for other in tables if other is not table]


def infer_layouts(tables: list[FeederTable]) -> None:
    """Infer roles from the numbers, for the branches or loads that no header has provided."""
    for table in tables:
        _infer_keys(table)
    bare = [table for table in tables if not table.headings and len(table.rows) > 1]
    has_loads = any(table.find("p", "s", "load") for table in tables)
    inputs = [t for t in bare if not (names_device(t.grid.part) or is_no_input(t.grid.part))]
    could_be_loads = [t for t in inputs if _width_in_use(t, least=3) == 3 and _holds_labels(t, 0)]
    if could_be_loads and not has_loads:
        if len(could_be_loads) > 1:
            raise ask_for_layout(could_be_loads[1])
        has_loads = True
        _set_layout(could_be_loads[0], "bus p q")
    bare = [table for table in bare if not table.headings]
    if any(table.find("from") for table in tables):
        return
    networks = [table for table in bare if _is_network(table, 0) or _is_network(table, 1)]
    for table in bare:
        # Other sheets and matrices may hold anything, such as results or a load profile.
        if table in networks or not (networks and table.grid.part):
            _set_layout(table, _branch_layout(table, has_loads=has_loads))


def ask_for_layout(table: FeederTable) -> Exception:
    """Return the error for a table whose roles cannot be inferred from its numbers."""
    return error_at(
        f"{table.name}, row {table.rows[0].number}",
        f"There is no known header, and the numbers do not tell what the {table.width} columns "
        "hold. Name them in order, as in --columns no,from,to,r,x,p,q or --columns bus,-,p,q, or "
        f"leave the table out with {skip_option(table.place)}.",
    )


def _infer_keys(table: FeederTable) -> None:
    """Find the bus columns of a table whose header names the quantities but not the buses."""
    if table.find("from", "to", "bus"):
        return
    unknown = [
        at
        for at, heading in enumerate(table.headings)
        if heading.text and not (heading.role or heading.is_chosen or heading.guess)
    ]
    # Footnotes and totals would spoil the test.
    numbers = table.where(count_numeric(row.cells) > 2 for row in table.rows)
    keys = {}
    if table.find("r") and table.find("x"):
        starts = [at for at in unknown if at + 1 in unknown and _is_network(numbers, at)]
        keys = {starts[-1]: "from", starts[-1] + 1: "to"} if starts else {}
    elif table.find("p") and not table.find("id"):
        candidates = [at for at in unknown if at < table.find("p")[0]]
        keys = {at: "bus" for at in candidates if len(candidates) == 1}
    for at, role in keys.items():
        table.amend(at, role=role)
        table.is_inferred = True


def _affinity(table: FeederTable, layout: list[ColumnHeading]) -> tuple[bool, bool, bool]:
    """Return a sort key for how well a table's numbers suit a layout. Higher is better."""
    ends = [at for at, heading in enumerate(layout) if heading.role in ("from", "to")]
    is_network = any(_is_network(table, at) for at in ends[:1] or (0, 1))
    return len(table.rows) > 1, is_network == bool(ends), not table.headings


def _set_layout(table: FeederTable, names: str) -> None:
    roles = [role.strip("-") for role in names.split()]
    # A header that could not be matched to the columns may still show that the order is another.
    words = re.split(r"[\s,;|]+", table.titles[-1]) if table.titles else []
    named = dict.fromkeys(read_heading(word).role for word in words)
    order = [roles.index(role) for role in named if role in ("r", "x", "p", "q") and role in roles]
    if order != sorted(order):
        raise ask_for_layout(table)
    table.headings = list(map(ColumnHeading, roles + [""] * (table.width - len(roles))))
    table.is_inferred = True


def _branch_layout(table: FeederTable, *, has_loads: bool) -> str:
    """Infer the roles of a table of branches without a header, or raise if they are unclear."""
    first = _first_end(table)
    tail = range(first + 4, _width_in_use(table, least=first + 4))
    names = "- " * first + "from to r x "
    if table.width < first + 4:
        raise ask_for_layout(table)
    if not tail:
        return names
    if _is_status(table, tail[0]) and len(tail) <= 2:
        return names + ("status" if len(tail) == 1 else "status rating")
    if _values(table, tail[0]) == {0} and all(_values(table, at) <= {0, 1} for at in tail):
        # No charging, then taps and statuses. Only a column that varies has any effect.
        varying = [at for at in tail if len(_values(table, at)) > 1]
        if len(varying) <= 1 and all(_is_status(table, at) for at in varying):
            return names + " ".join("status" if at in varying else "-" for at in tail)
    elif not has_loads and len(tail) <= 2 <= table.width - tail[0]:
        if not _has_loads_first(table, first + 2):
            return names + "p q"
    elif len(tail) == 1:
        return names + "b"
    raise ask_for_layout(table)


def _has_loads_first(table: FeederTable, at: int) -> bool:
    """Whether the four columns from `at` on look like P Q R X, and not R X P Q.

    The swap would still give a plausible voltage drop, so no later check would catch it.
    """
    as_rxpq = replace(table, headings=list(map(ColumnHeading, [""] * at + [*"rxpq"])), used={})
    r, x, p = (np.abs(np.nan_to_num(as_rxpq.numbers(at + k))) for k in range(3))
    has_gaps_like_loads = int(((r + x) == 0).sum()) > max(int((p == 0).sum()), 1)
    return has_gaps_like_loads or float(r.mean()) > max(float(p.mean()), _MANY_OHMS)


def _first_end(table: FeederTable) -> int:
    """Return the index of the from column: 0, or 1 if the branch's own number comes first."""
    starts = [at for at in (0, 1) if _is_network(table, at)]
    if len(starts) == 2 and len(set(table.cells(0))) == len(table.rows) and table.width > 4:
        return 1  # a branch that is numbered after its receiving bus
    if len(starts) != 1:
        raise ask_for_layout(table)
    return starts[0]


def _is_network(table: FeederTable, first: int) -> bool:
    """Whether column `first` and the next join buses into a tree, allowing for ties and islands."""
    if not (_holds_labels(table, first) and _holds_labels(table, first + 1)):
        return False
    starts, ends = (map(label_if_number, table.cells(at)) for at in (first, first + 1))
    pairs = list(zip(starts, ends, strict=True))
    groups = Groups(pairs)
    parts = len({groups.of(start) for start, _ in pairs})
    joins_itself = any(start == end for start, end in pairs)
    is_one_code = len({end for _, end in pairs}) == 1 < len(pairs)  # a bus and its type
    return not joins_itself and not is_one_code and parts <= 1 + len(pairs) // 5


def _holds_labels(table: FeederTable, at: int) -> bool:
    values = _values(table, at)
    return bool(values) and all(isinstance(v, int) or not looks_numeric(v) for v in values)


def _values(table: FeederTable, at: int) -> set[Label]:
    return set(map(label_if_number, set(table.cells(at)) - BLANKS))


def _is_status(table: FeederTable, at: int) -> bool:
    words = [str(label_if_number(cell)).lower() for cell in table.cells(at)]
    closed = words.count("1") + words.count("closed")
    return set(words) <= {"0", "1", "open", "closed"} and closed > len(words) / 2


def _width_in_use(table: FeederTable, *, least: int) -> int:
    """Return the width without trailing columns of zeros, which have no effect in any role."""
    width = table.width
    while width > least and _values(table, width - 1) <= {0}:
        width -= 1
    return width
