"""The time series that were read from one source, before they are joined into a `Profile`."""

from dataclasses import dataclass, field, replace

import numpy as np

from oidg.io.profiles.clock import Clock
from oidg.io.profiles.zones import HOUR_S
from oidg.model.errors import InputError
from oidg.model.profile import Part, Profile, ReadProfile
from oidg.model.values import Floats, Ints, Label

#: An argument of `Profile`, and the bus or output name if that argument takes several series.
Key = tuple[str, Label | None]
OUTPUT: Key = ("output", None)


@dataclass(frozen=True)
class ColumnSummary:
    """What was made of one column of a source, as `oidg inspect` shows it."""

    column: str
    role: str
    unit: str
    evidence: str
    scaling: str


@dataclass
class ProfileSeries:
    """The values of one source at each time step.

    NaN marks a step that is left out once load and output have been lined up.
    """

    name: str
    values: dict[Key, Floats]
    #: The duration or weight of each step. It is None if the source does not give it.
    hours: Floats | None = None
    clock: Clock | None = None
    parts: list[Part] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: What the source suggests about the local time zone, as a sentence with an option.
    zone_hint: str = ""
    columns: list[ColumnSummary] = field(default_factory=list)
    #: How many steps lacked a value in the source, and were filled in.
    filled_steps: int = 0

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def at(self, steps: Ints) -> dict[Key, Floats]:
        """Return the values at these step indices, with NaN for an index of -1."""
        taken = {key: values[steps] for key, values in self.values.items()}
        for values in taken.values():
            values[steps < 0] = np.nan
        return taken

    def with_step(self, step_s: int, start_s: int = 0, calendar: str = "none") -> "ProfileSeries":
        """Return the series with a clock of evenly spaced steps, each `step_s` seconds long."""
        starts_s = start_s + np.arange(len(self)) * step_s
        clock = Clock(starts_s, np.zeros_like(starts_s), step_s, calendar)
        hours = np.full(len(self), step_s / HOUR_S) if self.hours is None else self.hours
        return replace(self, clock=clock, hours=hours)

    def as_profile(self) -> Profile:
        """Return the finished `Profile`, without the steps that lack a value."""
        notes, clock = list(self.notes), self.clock
        kept = np.ones(len(self), np.bool_)
        for values in self.values.values():
            kept &= ~np.isnan(values.reshape(len(self), -1)).any(axis=1)
        if not kept.any():
            raise InputError("No step has all of its values. Give series of the same period.")
        if not kept.all():
            notes.append(f"Left out for want of a value: {(~kept).sum():,} of {len(kept):,} steps.")
        time = None
        if clock and clock.calendar != "none":
            time = (clock.start_s + clock.ahead_s)[kept].astype("datetime64[s]")
            if clock.calendar == "yearless":
                notes.append(f"The steps have no year, and are dated {str(time[0])[:4]}.")
        whole = {role: values[kept] for (role, bus), values in self.values.items() if bus is None}
        by_bus = {
            role: {bus: v[kept] for (own, bus), v in self.values.items() if own == role}
            for role in ("bus_load", "bus_load_mw", "outputs")
        }
        if "load" not in whole and not self.parts:
            others = "other " if by_bus["bus_load"] or by_bus["bus_load_mw"] else ""
            notes.append(
                f"There is no series for the {others}loads: they stay as the feeder has them."
            )
        return ReadProfile(
            whole.get("load", 1.0),
            whole.get("output", 1.0),
            1.0 if self.hours is None else self.hours[kept],
            generation=whole.get("generation", 1.0),
            bus_load=by_bus["bus_load"],
            bus_load_mw=by_bus["bus_load_mw"],
            outputs={str(name): values for name, values in by_bus["outputs"].items()},
            series=whole.get("series"),
            parts=self.parts,
            time=time,
            name=self.name,
            notes=notes,
            warnings=self.warnings,
        )
