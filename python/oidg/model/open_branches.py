"""Opening and closing branches. One that stays connected at an end is a shunt there."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from oidg.model.errors import InputError, listing
from oidg.model.tables import Branches, Buses
from oidg.model.values import Bools, Floats, Label, as_label

BranchName = str | tuple[Label, Label]
#: The value of the option `switchable`.
Switchable = str | Iterable[BranchName] | None


def branch_texts(option: str, names: object) -> tuple[str, ...]:
    """Branches as FROM-TO, from one text or from a list of texts or pairs."""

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
    """Which branches are named FROM-TO, in either direction. A text may list several."""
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
    """By (branch, from or to): where it is connected while open. Opening a closed branch opens
    all its switches, so that is the far end of one with a single switch."""
    switches = np.column_stack([branches.has_switch_from, branches.has_switch_to])
    is_live = np.column_stack([branches.is_live_from, branches.is_live_to])
    return np.where(branches.in_service[:, None], switches[:, ::-1] & ~switches, is_live)


@np.errstate(all="ignore")
def drawn_when_open(branches: Branches) -> tuple[NDArray[np.complex128], Floats]:
    """By (branch, the end that is connected), in pu at 1 pu: the power that it draws, and the
    part of that which its series impedance loses."""
    half = (branches.g_pu + 1j * branches.b_pu) / 2
    current = half / (1 + half * (branches.r_pu + 1j * branches.x_pu))
    scale = np.column_stack([branches.tap**-2, np.ones(len(branches))])
    return scale * (half + current).conj()[:, None], scale * (abs(current) ** 2 * branches.r_pu)[
        :, None
    ]


def shunts_after(
    buses: Buses, branches: Branches, base_mva: float, closed: Bools
) -> dict[str, Floats]:
    """The shunt columns of the buses once these branches, and no others, are closed."""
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
    """The tables with these branches closed and the others open. `is_toggled` records that the
    data had it otherwise."""
    is_live = open_ends(branches) & ~closed[:, None]
    changes = {"in_service": closed, "is_live_from": is_live[:, 0], "is_live_to": is_live[:, 1]}
    changes["is_toggled"] = is_toggled & (closed != branches.closed_in_data)
    return (
        Buses(**buses.columns() | shunts_after(buses, branches, base_mva, closed)),
        Branches(**branches.columns() | changes),
    )
