"""The buses that may take a unit."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.tables import label_column
from oidg.model.values import Ints, Label


def require_all_phases(feeder: Feeder, rows: ArrayLike) -> None:
    """Raise unless a unit can be connected at each of these bus rows."""
    rows = np.asarray(rows, dtype=np.int64).ravel()
    for row in rows[~feeder.has_all_phases[rows]][:1]:
        raise InputError(
            f"Units are three-phase, and bus {feeder.buses.label[row]} does not have three phases. "
            "Choose a bus that has."
        )


class Sites:
    """`rows` are in depth-first order, which keeps neighbours in the list close on the feeder."""

    def __init__(
        self, feeder: Feeder, candidates: Iterable[Label] | None, exclude: Iterable[Label] | None
    ) -> None:
        def rows_of(name: str, labels: Iterable[Label]) -> list[int]:
            return sorted(set(map(feeder.bus_index, label_column(name, labels))))

        labels, allowed = feeder.buses.label, (feeder.parent_index >= 0) & feeder.has_all_phases
        self.candidates = None
        if candidates is not None:
            rows = rows_of("candidates", candidates)
            require_all_phases(feeder, rows)
            for row in rows:
                if not allowed[row]:
                    raise InputError(
                        f"Bus {labels[row]} is a source, where DG has no effect. "
                        "Take it off the candidates."
                    )
            allowed &= np.isin(np.arange(len(allowed)), rows)
            self.candidates = [labels[row] for row in rows]
        self._labels = labels
        self.rows: Ints = feeder.depth_first[allowed[feeder.depth_first]]
        excluded = rows_of("exclude", () if exclude is None else exclude)
        self.exclude = [labels[row] for row in excluded]
        self.leave_out(excluded)

    def leave_out(self, rows: list[int]) -> None:
        """Exclude those of these buses that are sites."""
        goes = np.isin(self.rows, rows)
        self.exclude = list(
            dict.fromkeys([*self.exclude, *(self._labels[row] for row in self.rows[goes])])
        )
        self.rows = self.rows[~goes]
