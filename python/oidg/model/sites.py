"""The buses that may take a unit."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.tables import label_column
from oidg.model.values import Bools, Ints, Label


def require_all_phases(feeder: Feeder, rows: ArrayLike) -> None:
    """Raise unless each of these bus rows has the three phases that a unit needs."""
    rows = np.asarray(rows, dtype=np.int64).ravel()
    if not rows.size:
        return  # finding the phases of a large feeder takes time
    for row in rows[~feeder.has_all_phases[rows]][:1]:
        raise InputError(
            f"Units are three-phase, and bus {feeder.buses.label[row]} does not have three phases. "
            "Choose a bus that has exactly three."
        )


@dataclass(frozen=True, eq=False)
class Sites:
    """The buses that may take a new unit, and the two options that chose them.

    `rows` are in depth-first order, so that neighbours in the list are close on the feeder.
    `candidates` and `exclude` hold the feeder's own labels.
    """

    rows: Ints
    candidates: list[Label] | None
    exclude: list[Label]

    @classmethod
    def of(
        cls, feeder: Feeder, candidates: Iterable[Label] | None, exclude: Iterable[Label] | None
    ) -> "Sites":
        """The `candidates`, or else all three-phase buses but the sources, without `exclude`."""

        def rows_of(name: str, labels: Iterable[Label]) -> list[int]:
            return sorted(set(map(feeder.bus_index, label_column(name, labels))))

        labels, allowed = feeder.buses.label, (feeder.parent_index >= 0) & feeder.has_all_phases
        named = None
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
            named = [labels[row] for row in rows]
        excluded = rows_of("exclude", () if exclude is None else exclude)
        allowed[excluded] = False
        in_order = feeder.depth_first[allowed[feeder.depth_first]]
        return cls(in_order, named, [labels[row] for row in excluded])

    def without(self, feeder: Feeder, is_left_out: Bools) -> "Sites":
        """These sites without the buses that `is_left_out` marks, by bus row."""
        goes = is_left_out[self.rows]
        exclude = [*self.exclude, *(feeder.buses.label[row] for row in self.rows[goes])]
        return Sites(self.rows[~goes], self.candidates, exclude)

    def settings(self) -> dict[str, list[Label] | None]:
        """The options that give these sites again."""
        return {"candidates": self.candidates, "exclude": self.exclude}
