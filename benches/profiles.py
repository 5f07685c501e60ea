"""The profile over which the benchmarks run."""

import numpy as np

import oidg

HOURS_A_YEAR = 8760


def invented_year(bus_count: int, steps: int = HOURS_A_YEAR) -> oidg.Profile:
    """Hourly loads by bus with a daily and a yearly swing, and wind that never quite stops."""
    random, hour = np.random.default_rng(0), np.arange(steps)
    swing = (
        0.6
        - 0.18 * np.cos(2 * np.pi * (hour - 3) / 24)
        + 0.12 * np.cos(2 * np.pi * hour / HOURS_A_YEAR)
    )
    load = swing[:, None] * random.uniform(0.8, 1.2, (steps, bus_count))
    return oidg.Profile(load, output=0.4 + 0.6 * random.beta(2, 2, steps))
