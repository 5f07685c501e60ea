"""A plan in the variables of the searches. `SearchSpace` turns it into units and injections."""

from typing import Any, NamedTuple

import numpy as np

from oidg.model.values import Floats, Ints


class Plan(NamedTuple):
    """One plan as arrays by unit, or a batch of plans as arrays by (plan, unit)."""

    #: The row of each unit's bus.
    buses: Ints
    #: In MW, or in Mvar for units that supply only Q.
    sizes: Floats
    #: Each unit's Q divided by its size, which stands for its power factor.
    ratios: Floats

    def at(self, index: Any) -> "Plan":
        """Each array at the same numpy index: some units of a plan, or some plans of a batch."""
        return Plan(self.buses[index], self.sizes[index], self.ratios[index])

    def copies(self, count: int) -> "Plan":
        """A batch that holds this one plan `count` times."""
        return Plan._make(np.tile(column, (count, 1)) for column in self)

    def plus(self, bus: int, size: float, ratio: float) -> "Plan":
        """This one plan with one more unit."""
        return Plan(
            np.append(self.buses, bus), np.append(self.sizes, size), np.append(self.ratios, ratio)
        )
