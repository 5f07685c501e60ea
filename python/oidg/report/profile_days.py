"""A profile's overall load and its average day, by which a reader can check its times."""

import numpy as np

from oidg.model.profile import Profile
from oidg.model.values import Floats


def total_load(profile: Profile) -> Floats:
    """By step, the factor on the loads. Loads with series of their own are weighted by their P."""
    loads = [part for part in profile.parts if part.is_load]
    if not (total_mw := sum(part.p_mw for part in loads)):
        return profile.load
    columns, p_mw = [part.p_series for part in loads], [part.p_mw for part in loads]
    weights = np.bincount(columns, p_mw, minlength=profile.series.shape[1])
    factors: Floats = profile.series @ weights / total_mw
    return factors


def day_means(profile: Profile, values: Floats) -> Floats | None:
    """The mean of the values in each hour of the day, or None if the steps have no dates."""
    if profile.time is None:
        return None
    hours = profile.time.astype("datetime64[h]").astype(np.int64) % 24
    with np.errstate(invalid="ignore"):  # an hour without a step has no mean
        means: Floats = np.bincount(hours, values, 24) / np.bincount(hours, minlength=24)
    return means
