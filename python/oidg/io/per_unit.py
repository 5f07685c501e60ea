"""The base impedance, on which ohms and per unit are converted."""

from collections.abc import Iterable

import numpy as np

from oidg.model.errors import FeederError
from oidg.model.tables import Buses
from oidg.model.values import Floats, Label


def branch_kv(buses: Buses, ends: Iterable[Label]) -> Floats:
    """The base voltage at one end of each branch; 0 where it is unknown."""
    base_kv = dict(zip(buses.label, buses.base_kv.tolist(), strict=True))
    # Any base will do for a bus that is not in the table, which Feeder reports.
    return np.array([base_kv.get(bus, 1.0) for bus in ends], dtype=np.float64)


@np.errstate(all="ignore")
def base_ohm(buses: Buses, to_bus: Iterable[Label], base_mva: float) -> Floats:
    """The base impedance of each branch: that of its `to_bus`, behind any transformer."""
    base_kv = branch_kv(buses, to_bus)
    if not base_kv.all():
        raise FeederError(
            "Ohms and amperes need a base voltage, and no column or setting was recognised as "
            "one. State the line-to-line voltage, as in --base-kv 12.66."
        )
    return base_kv**2 / base_mva
