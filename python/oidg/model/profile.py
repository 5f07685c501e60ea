"""A profile: the time steps of load and generation at which a plan must keep the limits."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oidg.model.dg import as_series_name
from oidg.model.errors import InputError
from oidg.model.values import Floats, Label, as_label

#: Ten years of quarter-hours are 350,000.
MOST_STEPS = 10_000_000
#: The series that a unit can follow in every profile: its `output`, and full output throughout.
BUILT_IN_SERIES = ("output", "constant")
#: Optional arrays by step: one for each of some buses, or one for each name.
ByBus: TypeAlias = Mapping[Any, ArrayLike] | None
ByName: TypeAlias = Mapping[str, ArrayLike] | None


class Leg(NamedTuple):
    """A term of a connection of an unbalanced feeder, by the columns of `Connections`."""

    from_node: int
    to_node: int
    rated_pu: float
    p_exponent: float
    q_exponent: float


class Part(NamedTuple):
    """One of several loads or generators at a bus, whose P and Q follow series of their own.

    `p_series` and `q_series` are columns of `Profile.series`. The rest of the bus's power follows
    the profile's `load` or `generation`. A part without a `leg` is divided among the bus's phases
    as the bus's own power is. A part that names a `unit` gives the power that is available to the
    one of `Feeder.separate_units` with that name.
    """

    bus: Label
    is_load: bool
    p_mw: float
    q_mvar: float
    p_series: int
    q_series: int
    leg: Leg | None = None
    unit: str | None = None


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Profile:
    """Time steps of load and generation, which take the place of today's load.

    Steps are counted from 0. A single number in place of an array applies to all steps. An array by
    (step, bus) has its columns in the order of `feeder.buses`. `load_profile` reads files.

    Args:
        load: The factor on every load, by step or by (step, bus). Default: 1.
        output: By step, the share of its size that a new unit supplies, from 0 to 1. Default: 1.
        hours: By step, its duration in hours, which is its weight in sums of energy. Default: 1.
        q_load: The factor on the loads' Q, by step or by (step, bus). Default: the same as `load`.
        generation: The factor on existing generation, by step or by (step, bus). Default: 1.
        bus_load: Maps a bus to its own factors by step, which replace `load` there. Default: none.
        bus_load_mw: Maps a bus to its load in MW by step. The bus keeps its power factor. Default:
            none.
        series: Factors by (step, series), for the `parts` to follow. Default: none.
        parts: Single loads and generators that follow columns of `series`, each given as (bus,
            is_load, p_mw, q_mvar, column for P, column for Q). Default: none.
        time: The date and time at which each step starts. It only names the steps. Default: none.
        name: What messages and reports call the profile. Default: "profile".
        notes: The assumptions that were made in reading the profile from a file. Default: none.
        outputs: Further series like `output`, by name. A unit follows one of them with `DG(...,
            follows=NAME)`. Default: none.

    Example:
        >>> oidg.Profile(load=[0.4, 1.0, 0.7], output=[0.0, 0.9, 0.2], hours=8)
        <Profile 'profile': 3 steps, 24 hours>
    """

    load: Floats
    output: Floats
    hours: Floats
    q_load: Floats | None
    generation: Floats
    bus_load: Mapping[Label, Floats]
    bus_load_mw: Mapping[Label, Floats]
    series: Floats
    parts: tuple[Part, ...]
    time: NDArray[np.datetime64] | None
    name: str
    notes: tuple[str, ...]
    outputs: Mapping[str, Floats]
    #: False if `generation` was left at its default, so that existing units never vary.
    has_generation: bool = field(init=False)
    #: What `load_profile` read but could not vouch for. Results repeat these.
    warnings: tuple[str, ...] = field(init=False, default=())
    _LEAST_LOAD: ClassVar[float] = 0.0

    def __init__(
        self,
        load: ArrayLike = 1.0,
        output: ArrayLike = 1.0,
        hours: ArrayLike = 1.0,
        *,
        q_load: ArrayLike | None = None,
        generation: ArrayLike = 1.0,
        bus_load: ByBus = None,
        bus_load_mw: ByBus = None,
        series: ArrayLike | None = None,
        parts: Iterable[Part] = (),
        time: ArrayLike | None = None,
        name: str = "profile",
        notes: Iterable[str] = (),
        outputs: ByName = None,
    ) -> None:
        columns = _StepArrays()
        own: dict[str, Any] = {
            "load": columns.add("load", load, least=self._LEAST_LOAD, by_bus=True),
            "output": columns.add("output", output, most=1.0),
            "hours": columns.add("hours", hours),
            "q_load": columns.add("q_load", q_load, least=-np.inf, by_bus=True),
            "generation": columns.add("generation", generation, by_bus=True),
            "series": columns.add("series", series, least=-np.inf, by_bus=True),
        }
        for key, by_bus in (("bus_load", bus_load), ("bus_load_mw", bus_load_mw)):
            if not isinstance(by_bus, Mapping | None):
                raise InputError(f"{key} maps each bus to its values by step, as in {{61: [...]}}.")
            own[key] = {
                as_label(b): columns.add(f"{key}[{b}]", v, least=self._LEAST_LOAD)
                for b, v in (by_bus or {}).items()
            }
        own["outputs"] = {
            name: columns.add(f"outputs[{name!r}]", values, most=1.0)
            for name, values in _by_series_name(outputs).items()
        }
        own["time"] = columns.add_times(time)
        has_generation = bool(own["generation"].ndim or own["generation"] != 1)
        own = {key: columns.filled(value) for key, value in own.items()}
        own["series"] = np.zeros((columns.count, 0)) if series is None else own["series"]
        own |= {
            "parts": tuple(Part(*part) for part in parts),
            "name": str(name),
            "notes": tuple(notes),
        }
        vars(self).update(own, has_generation=has_generation)
        self._check()

    def _check(self) -> None:
        if not self.hours.any():
            raise InputError("Every step lasts 0 hours. Give the steps their hours or weights.")
        if twice := self.bus_load.keys() & self.bus_load_mw.keys():
            raise InputError(f"Bus {twice.pop()} has both factors and MW. Give one of them.")
        known = range(self.series.shape[1] if self.series.ndim == 2 else 0)
        for part in self.parts:
            has_series = part.p_series in known and part.q_series in known
            if not (has_series and np.isfinite(part.p_mw + part.q_mvar)):
                raise InputError(f"{part} must have finite powers, and name columns of series.")

    def __len__(self) -> int:
        return len(self.hours)

    def __repr__(self) -> str:
        return f"<Profile {self.name!r}: {len(self)} steps, {self.hours.sum():g} hours>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Profile) and self.checksum() == other.checksum()

    def __hash__(self) -> int:
        return len(self)

    def time_of(self, step: int) -> str | None:
        """When the `step` with this number starts, as in "2016-07-01 12:15"; None without times."""
        if self.time is None:
            return None
        return (
            str(np.datetime_as_string(self.time[step], "s")).replace("T", " ").removesuffix(":00")
        )

    def checksum(self) -> str:
        """The SHA-256 digest of all the data that can affect a result."""
        by_bus = self.bus_load, self.bus_load_mw
        digest = hashlib.sha256(repr([self.parts, *map(list, by_bus), *self.outputs]).encode())
        arrays = self.load, self.output, self.hours, self.q_load, self.generation, self.series
        by_key = (values for table in (*by_bus, self.outputs) for values in table.values())
        for array in (*arrays, *by_key, self.time):
            digest.update(repr(None if array is None else array.shape).encode())
            if array is not None:
                digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
        return digest.hexdigest()

    def to_dict(self) -> dict[str, Any]:
        """A summary of the profile for JSON. It does not hold the steps themselves."""
        about = {"name": self.name, "steps": len(self), "hours": float(self.hours.sum())}
        return about | {"notes": list(self.notes), "sha256": self.checksum()}


class ReadProfile(Profile):
    """A profile as a reader makes it, with its warnings.

    The reader has checked the signs of the loads, and lets a net load be negative if asked to.
    """

    _LEAST_LOAD = -np.inf

    def __init__(self, *args: Any, warnings: Iterable[str], **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        vars(self).update(warnings=tuple(warnings))


class _StepArrays:
    """Checks a profile's arrays one by one, and that all have the same number of steps."""

    def __init__(self) -> None:
        self.count, self._counted_by = 1, ""

    def add(
        self,
        name: str,
        values: ArrayLike | None,
        *,
        least: float = 0.0,
        most: float = np.inf,
        by_bus: bool = False,
    ) -> Floats | None:
        """The values as a checked array. Only with `by_bus` may it have a second dimension."""
        if values is None:
            return None
        try:
            if np.iscomplexobj(values):
                raise TypeError("it has complex numbers")
            array = np.array(values, dtype=np.float64, order="C")
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{name} must hold real numbers: {error}.") from None
        if array.ndim > 1 + by_bus:
            shapes = "by step, or by (step, bus)" if by_bus else "by step"
            raise InputError(f"{name} has the shape {array.shape}. Give it {shapes}.")
        self._count(name, array)
        if (
            not least <= array.min(initial=0) <= array.max(initial=0) <= most
            or np.isinf(array).any()
        ):
            place = np.argwhere(~(np.isfinite(array) & (array >= least) & (array <= most)))[0]
            raise _bad_value(name, place.tolist(), float(array[tuple(place)]), most)
        return array

    def add_times(self, values: ArrayLike | None) -> NDArray[np.datetime64] | None:
        if values is None:
            return None
        try:
            times = np.array(values, dtype="datetime64[s]")
        except (TypeError, ValueError) as error:
            raise InputError(f"time must hold dates and times: {error}.") from None
        if times.ndim != 1 or np.isnat(times).any():
            raise InputError("time must hold one date and time for each step.")
        self._count("time", times)
        return times

    def _count(self, name: str, array: NDArray[Any]) -> None:
        if array.ndim == 0:
            return
        if not 0 < len(array) <= MOST_STEPS:
            raise InputError(f"{name} has {len(array):,} steps. Give 1 to {MOST_STEPS:,}.")
        if self._counted_by and len(array) != self.count:
            raise InputError(
                f"{name} has {len(array):,} steps and {self._counted_by} {self.count:,}, so they "
                "do not line up. Give each one value for every step."
            )
        self.count, self._counted_by = len(array), name

    def filled(self, value: Any) -> Any:
        """The array, or each array in a dict, as a read-only view with a row for every step."""
        if isinstance(value, dict):
            return {key: self.filled(item) for key, item in value.items()}
        return value if value is None else np.broadcast_to(value, (self.count, *value.shape[1:]))


def _by_series_name(outputs: ByName) -> dict[str, ArrayLike]:
    if not isinstance(outputs, Mapping | None):
        raise InputError("outputs maps each name to its values by step, as in {'wind': [...]}.")
    named: dict[str, ArrayLike] = {}
    for given, values in (outputs or {}).items():
        name = as_series_name(given)
        if name in (*BUILT_IN_SERIES, *named):
            raise InputError(f"There is a series named {name!r} already. Choose another name.")
        named[name] = values
    return named


def _bad_value(name: str, place: list[int], value: float, most: float) -> InputError:
    where = "".join(f" {w} {n}" for w, n in zip(("at step", "in column"), place, strict=False))
    remedy = "It cannot be negative."
    if not np.isfinite(value):
        remedy = "Fill it in, or leave the step out."
    elif value > most:
        remedy = "It is a share of a unit's size, so divide the series by its rated power."
    return InputError(f"{name}{where} is {value:g}. {remedy}")
