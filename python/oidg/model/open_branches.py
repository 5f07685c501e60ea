"""Opens and closes branches, and finds them by the names that users give.

A branch that is opened at only one end stays energised from the other, where it still draws its
charging current and iron loss. That power is added to the shunt of the bus at the connected end.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from oidg.model.errors import InputError, listing
from oidg.model.tables import Branches, Buses
from oidg.model.values import Bools, Floats, Label, as_label

BranchName = str | tuple[Label, Label]
#: What the option `switchable` accepts.
Switchable = str | Iterable[BranchName] | None


def branch_texts(option: str, names: object) -> tuple[str, ...]:
    """The branches that an option names, each as "FROM-TO".

    `names` is one text, or a list of texts or of pairs of buses.
    """

    def items(value: object) -> list[object]:
        is_many = isinstance(value, Iterable) and not isinstance(value, str)
        return list(value) if isinstance(value, Iterable) and is_many else [value]

    def text(name: object) -> str:
        if isinstance(name, str):
            return name.strip()
        if len(ends := items(name)) != 2:
            raise InputError(f'{option} is a list such as ["8-21"] or [(8, 21)], not of {name!r}.')
        return "-".join(str(as_label(end)) for end in ends)

    return () if names is None else tuple(map(text, items(names)))


def named_branches(branches: Branches, texts: Iterable[str], verb: str) -> Bools:
    """By branch, whether one of the texts names it as FROM-TO or as TO-FROM.

    A text may list several names, with commas between them. `verb` completes the error message.
    """
    rows_of = defaultdict(list)
    for row, (start, end) in enumerate(zip(branches.from_bus, branches.to_bus, strict=True)):
        rows_of[f"{start}-{end}"].append(row)
        rows_of[f"{end}-{start}"].append(row)
    is_named = np.zeros(len(branches), dtype=np.bool_)
    for text in texts:
        # A label may hold a comma, so the whole text is tried before its parts.
        for name in [text] if text in rows_of else [part.strip() for part in text.split(",")]:
            if name not in rows_of:
                raise InputError(
                    f"There is no branch {name} to {verb}. Write FROM-TO, as in "
                    f"{listing(list(rows_of)[:1])}."
                )
            is_named[rows_of[name]] = True
    return is_named


def open_ends(branches: Branches) -> Bools:
    """By (branch, from or to), whether that end is connected when the branch is open.

    For a branch that is open now, the table says so. Opening a closed branch opens all of its
    switches, so an end stays connected only if the branch's one switch is at the other end.
    """
    switches = np.column_stack([branches.has_switch_from, branches.has_switch_to])
    is_live = np.column_stack([branches.is_live_from, branches.is_live_to])
    return np.where(branches.in_service[:, None], switches[:, ::-1] & ~switches, is_live)


@np.errstate(all="ignore")
def drawn_when_open(branches: Branches) -> tuple[NDArray[np.complex128], Floats]:
    """What each branch consumes when it is connected at only one end, to a voltage of 1 pu.

    Returns the complex power that it draws, and the active power that its series impedance loses.
    Both are in pu, by (branch, connected end).
    """
    half = (branches.g_pu + 1j * branches.b_pu) / 2
    current = half / (1 + half * (branches.r_pu + 1j * branches.x_pu))
    scale = np.column_stack([branches.tap**-2, np.ones(len(branches))])
    return scale * (half + current).conj()[:, None], scale * (abs(current) ** 2 * branches.r_pu)[
        :, None
    ]


def shunts_after(
    buses: Buses, branches: Branches, base_mva: float, closed: Bools
) -> dict[str, Floats]:
    """The two shunt columns of the bus table, once exactly the `closed` branches are closed."""
    # By branch: 1 if it is being opened, -1 if it is being closed, and otherwise 0.
    opening = branches.in_service.astype(np.float64) - closed
    drawn_mva, row_of = base_mva * drawn_when_open(branches)[0], None
    g_mw, b_mvar = buses.g_shunt_mw.copy(), buses.b_shunt_mvar.copy()
    for row, end in np.argwhere(open_ends(branches) & (opening != 0)[:, None]).tolist():
        row_of = row_of or {label: place for place, label in enumerate(buses.label)}
        bus = row_of[(branches.from_bus, branches.to_bus)[end][row]]
        g_mw[bus] += opening[row] * drawn_mva[row, end].real
        b_mvar[bus] -= opening[row] * drawn_mva[row, end].imag
    return {"g_shunt_mw": g_mw, "b_shunt_mvar": b_mvar}


def switched_tables(
    buses: Buses, branches: Branches, base_mva: float, closed: Bools, *, is_toggled: bool = False
) -> tuple[Buses, Branches]:
    """The bus and branch tables with the `closed` branches closed and all others open.

    With `is_toggled`, the branches whose state now differs from the input data are marked so.
    """
    is_live = open_ends(branches) & ~closed[:, None]
    changes = {"in_service": closed, "is_live_from": is_live[:, 0], "is_live_to": is_live[:, 1]}
    changes["is_toggled"] = is_toggled & (closed != branches.closed_in_data)
    return (
        Buses(**buses.columns() | shunts_after(buses, branches, base_mva, closed)),
        Branches(**branches.columns() | changes),
    )
