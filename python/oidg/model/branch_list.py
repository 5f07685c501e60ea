"""Turns a list of branches in ohms, each with the load at its far end, into a feeder's tables."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oidg.model.tables import Branches, Buses, check_column, label_column, number_column
from oidg.model.values import Floats, Label, as_number


def tables_of_branches(
    from_bus: Iterable[Any],
    to_bus: Iterable[Any],
    columns: Mapping[str, ArrayLike],
    *,
    base_kv: float,
    base_mva: float,
) -> tuple[Buses, Branches]:
    """The two tables. `columns` has the other arguments by branch of `Feeder.from_branches`."""
    starts, ends = label_column("from_bus", from_bus), label_column("to_bus", to_bus)
    named = Branches(from_bus=starts, to_bus=ends, r_pu=0, x_pu=0)

    def column(name: str) -> Floats:
        numbers = number_column(name, columns[name], len(ends))
        return check_column(name, numbers, lambda row: f"branch {named.name(row)}")

    base_kv = as_number("base_kv", base_kv, above=0)
    base_ohm = base_kv**2 / as_number("base_mva", base_mva, above=0)
    labels = list(dict.fromkeys(bus for pair in zip(starts, ends, strict=True) for bus in pair))
    if all(isinstance(label, int) for label in labels):
        labels.sort()
    row_of = {label: row for row, label in enumerate(labels)}
    load_rows = np.array([row_of[bus] for bus in ends], dtype=np.int64)
    buses = Buses(
        label=labels,
        base_kv=base_kv,
        p_load_mw=np.bincount(load_rows, column("p_mw"), len(labels)),
        q_load_mvar=np.bincount(load_rows, column("q_mvar"), len(labels)),
    )
    return buses, Branches(
        from_bus=starts,
        to_bus=ends,
        r_pu=column("r_ohm") / base_ohm,
        x_pu=column("x_ohm") / base_ohm,
        rating_mva=columns["rating_mva"],
    )


def possible_sources(buses: Buses, branches: Branches) -> list[Label]:
    """The buses at which no branch ends.

    If there are none, the branches hold a loop. Any bus will then do as the source, to report it.
    """
    receiving = set(branches.to_bus)
    return [bus for bus in buses.label if bus not in receiving] or list(buses.label)
