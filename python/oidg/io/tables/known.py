"""The values that were read, so that an unused number that only repeats one can be ignored."""

from dataclasses import dataclass

import numpy as np

from oidg.io.tables.settings import TOLERANCE
from oidg.io.tables.wording import is_rating
from oidg.model.tables import Buses, Source
from oidg.model.values import Floats

KV_PER_UNIT = {"kv": 1.0, "v": 1e-3, "volt": 1e-3, "volts": 1e-3}


@dataclass(frozen=True)
class KnownValues:
    """The buses, the sources and the base power that were read."""

    buses: Buses
    sources: tuple[Source, ...]
    base_mva: float

    def describes_supply(self, name: str, unit: str, value: float) -> bool:
        """Whether a value rates the transformer that feeds the feeder, or gives its voltages."""
        if unit not in KV_PER_UNIT:
            return is_rating(name, unit)
        is_higher = value * KV_PER_UNIT[unit] > self.buses.base_kv.max()
        return self.has(np.array([value]), unit) or (is_higher and "prim" in name.lower())

    def has(self, values: Floats, unit: str) -> bool:
        """Whether each value is a base, a source's voltage or the total load, in this unit."""
        levels_kv = np.unique(self.buses.base_kv)
        known = [source.v_pu for source in self.sources] if unit in ("", "pu") else []
        if unit in KV_PER_UNIT:
            known += list(levels_kv / KV_PER_UNIT[unit])
        elif not unit:
            known += [1.0, *levels_kv, *levels_kv * 1e3]
        p_mw, q_mvar = self.buses.p_load_mw.sum(), self.buses.q_load_mvar.sum()
        totals = {"w": [p_mw], "var": [q_mvar], "va": [np.hypot(p_mw, q_mvar), self.base_mva]}
        for name, amounts in totals.items():
            for prefix, scale in (("m", 1.0), ("k", 1e3), ("", 1e6)):
                known += [amount * scale for amount in amounts if unit in (prefix + name, "")]
        return all(
            np.isclose(value, known, rtol=TOLERANCE, atol=0).any() for value in np.unique(values)
        )
