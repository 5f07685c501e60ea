"""Read a column of durations or weights, and check it against the times."""

import numpy as np

from oidg.io.profiles.clock import minutes, usual_step_s
from oidg.io.profiles.column import Column
from oidg.io.profiles.headers import SECONDS_PER_UNIT
from oidg.io.profiles.stamps import Stamps
from oidg.io.profiles.zones import HOUR_S
from oidg.model.values import Floats

#: The lengths of a meter's intervals, in minutes or in seconds.
_METER_INTERVALS = (5, 10, 15, 30, 60, 300, 600, 900, 1800, 3600)
_FEWEST_METER_ROWS = 24


def stated_hours(column: Column, stamps: Stamps | None) -> Floats | None:
    """Return each row's hours, or None if the column only repeats the even step of the times.

    A column "hours" holds weights, which need not agree with the times. A "duration" must agree,
    and the times then tell its unit.
    """
    table, values = column.table, column.values
    if not values.any():
        raise table.error(0, "Every step lasts 0 hours. Give the steps their hours or weights.")
    is_even, is_in_doubt = np.ptp(values) == 0, column.evidence != "option" and not column.unit
    as_hours = column.option("hours", "h")
    if is_in_doubt and len(values) > 3 and column.counts_rows():
        raise table.error(
            0,
            f"{column.subject} counts up like a time, and its header says durations. Give "
            f"{column.option('hour')} or {as_hours}.",
        )
    step_s = usual_step_s(stamps.wall_s) if stamps else None
    if stamps and step_s and column.role == "duration":
        units = [column.unit] if column.unit in SECONDS_PER_UNIT else list(SECONDS_PER_UNIT)
        agreeing = [u for u in units if _agree(values * SECONDS_PER_UNIT[u], stamps)]
        if not agreeing:
            raise table.error(
                0,
                f"{column.subject} has {values[0]:g}, but the times step by {minutes(step_s)}. Go "
                f"by the times with {column.skip_option()}, or weight the rows by the column with "
                f"{column.option('hours', column.unit or 'h')}.",
            )
        column.unit = agreeing[0]
        if is_even:
            column.scaling = "the same as the step of the times"
            return None
    elif is_in_doubt and is_even and values[0] in _METER_INTERVALS:
        is_metered = column.role == "duration" and len(values) >= _FEWEST_METER_ROWS
        repeats_step = (
            step_s in (values[0], 60 * values[0]) and "weight" not in column.header.lower()
        )
        if is_metered or repeats_step:
            unit = "s" if values[0] > 60 else "min"
            raise table.error(
                0,
                f"{column.subject} has {values[0]:g} throughout, which may not be in hours. Give "
                f"{column.option('hours', unit)} or {as_hours}.",
            )
    hours = values * (SECONDS_PER_UNIT.get(column.unit, HOUR_S) / HOUR_S)
    column.scaling = f"in {column.unit or 'h'}, and adds up to {hours.sum():,g} hours"
    if column.header.lower() != "hours":
        table.notes.append(f"The weight of each step is {column.name}, {column.scaling}.")
    return hours


def _agree(durations_s: Floats, stamps: Stamps) -> bool:
    """Whether most rows last until the next one starts, or from when the one before ends."""
    distances_s = np.abs(np.diff(stamps.wall_s))
    sides = (durations_s[:-1], durations_s[1:])
    return any(np.isclose(side, distances_s, rtol=0.02).mean() >= 0.5 for side in sides)
