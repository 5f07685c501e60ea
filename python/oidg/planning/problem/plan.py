"""A plan as the searches hold it."""

from typing import Any, NamedTuple

import numpy as np

from oidg.model.values import Floats, Ints


class Plan(NamedTuple):
    """Units by bus row, size and ratio (see `UnitKind`). A batch has one plan in each row."""

    buses: Ints
    sizes: Floats
    ratios: Floats

    def at(self, index: Any) -> "Plan":
        """The same numpy index applied to each column: some units, or some plans of a batch."""
        return Plan(self.buses[index], self.sizes[index], self.ratios[index])

    def copies(self, count: int) -> "Plan":
        """A batch that holds one plan so many times."""
        return Plan._make(np.tile(column, (count, 1)) for column in self)

    def plus(self, bus: int, size: float, ratio: float) -> "Plan":
        """One plan with one more unit."""
        return Plan(
            np.append(self.buses, bus), np.append(self.sizes, size), np.append(self.ratios, ratio)
        )
