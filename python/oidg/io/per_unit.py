"""The base voltage and base impedance of each branch, to convert between ohms and per unit."""

from collections.abc import Iterable

import numpy as np

from oidg.model.errors import FeederError
from oidg.model.tables import Buses
from oidg.model.values import Floats, Label


def branch_kv(buses: Buses, ends: Iterable[Label]) -> Floats:
    """Return the base voltage in kV of each bus in `ends`, or 0 where it is unknown."""
    base_kv = dict(zip(buses.label, buses.base_kv.tolist(), strict=True))
    # Any base will do for a bus that is not in the table, because `Feeder` reports that fault.
    return np.array([base_kv.get(bus, 1.0) for bus in ends], dtype=np.float64)


@np.errstate(all="ignore")
def base_ohm(buses: Buses, to_bus: Iterable[Label], base_mva: float) -> Floats:
    """Return each branch's base impedance in ohms, at its `to_bus`, behind any transformer."""
    base_kv = branch_kv(buses, to_bus)
    if not base_kv.all():
        raise FeederError(
            "Ohms and amperes need a base voltage, and no column or setting was recognised as "
            "one. State the line-to-line voltage, as in --base-kv 12.66."
        )
    return base_kv**2 / base_mva
