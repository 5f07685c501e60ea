"""Read the time series of a SimBench net, where each load and generator names its own series."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from oidg.io.messages import error_at
from oidg.io.options import ReadOptions
from oidg.io.pandapower.elements import Net, NetElement
from oidg.io.pandapower.net import read_with_generators
from oidg.io.pandapower.sources import net_from_json, net_from_object, profiles_from_json
from oidg.io.profiles.clock import Clock, minutes, standard_clock, usual_step_s
from oidg.io.profiles.options import ProfileOptions
from oidg.io.profiles.series import ProfileSeries
from oidg.io.profiles.stamps import Stamps, parse_clocks, parse_days, parted
from oidg.io.profiles.zones import DAY_S, HOUR_S
from oidg.model.errors import InputError
from oidg.model.profile import Part
from oidg.model.values import Floats

#: The columns of each table in `net.profiles`, by name.
_Tables = dict[str, dict[str, Any]]
_TABLES_OF = {"load": ("load",)} | dict.fromkeys(("sgen", "gen"), ("powerplants", "renewables"))
_SIMBENCH_STEP_S = 900


def series_of_net(net: Mapping[str, Any], name: str, options: ProfileOptions) -> ProfileSeries:
    """Return the series of a pandapower net object."""
    profiles = net.get("profiles")
    frames = profiles.items() if isinstance(profiles, Mapping) else ()
    tables = {
        key: {str(column): frame[column].to_numpy() for column in frame.columns}
        for key, frame in frames
        if hasattr(frame, "columns")
    }
    return _series(net_from_object(net), tables, name, options)


def series_of_json(text: str, name: str, options: ProfileOptions) -> ProfileSeries:
    """The series of a net that `pandapower.to_json` saved."""
    net = net_from_json(text)
    tables = {
        key: dict(zip(frame.columns, zip(*frame.data, strict=True), strict=False))
        for key, frame in profiles_from_json(text).items()
    }
    return _series(net, tables, name, options)


def _series(net: Net, tables: _Tables, name: str, options: ProfileOptions) -> ProfileSeries:
    timed = (tables.get(key, {}).get("time", ()) for key in ("load", "renewables", "powerplants"))
    times = [str(time) for time in max(timed, key=len)]
    if not times:
        raise InputError(
            "The net has no profiles with times. Take one from simbench.get_simbench_net, or give "
            "a table of load."
        )
    draft, generators = read_with_generators(net, name, ReadOptions())
    supplied = set(draft.buses.label)
    columns = _NamedSeries(tables, len(times), name)
    parts = []
    for load in net.elements("load"):
        if load.in_service and (bus := load.reference("bus")) in supplied:
            scaling = load.number("scaling", 1)
            p_mw, q_mvar = (load.number(power) * scaling for power in ("p_mw", "q_mvar"))
            p_series, q_series = (columns.place(load, suffix) for suffix in ("_pload", "_qload"))
            parts.append(Part(bus, True, p_mw, q_mvar, p_series, q_series))
    for generator in generators:
        power, unit = generator.power_mva, generator.unit
        p_series = q_series = columns.place(generator.element, "")
        # SimBench has no series for a generator's Q, which therefore stays as it is.
        if power.imag and not generator.q_follows_p:
            q_series = columns.place(generator.element, None)
        part = Part(generator.bus, False, power.real, power.imag, p_series, q_series)
        parts.append(part._replace(bus=unit.bus, unit=unit.name) if unit else part)
    if not parts:
        raise InputError("The net has no load or sgen in service. Put one in service.")
    notes: list[str] = []
    clock = _clock(times, name, options, notes)
    notes.append(
        f"{len(parts):,} loads and generators follow their own series, row by row in steps of "
        f"{minutes(clock.step_s)}."
    )
    if columns.unnamed:
        notes.append(f"{len(columns.unnamed):,} of them name no profile, and stay as they are.")
    hours = np.full(len(times), clock.step_s / HOUR_S)
    values = np.column_stack(columns.values)
    notes = [f"{name}: {note}" for note in notes]
    return ProfileSeries(name, {("series", None): values}, hours, clock, parts, notes)


def _clock(times: list[str], name: str, options: ProfileOptions, notes: list[str]) -> Clock:
    def error(message: str, index: int) -> InputError:
        return error_at(f"{name}, row {index} of its profiles", message, InputError)

    dates, clocks = map(list, zip(*map(parted, times), strict=True))
    days, _ = parse_days(dates, replace(options, date_order="dmy"), error, notes)
    wall_s = days * DAY_S + parse_clocks(clocks, error)[0]
    step_s = usual_step_s(wall_s) or _SIMBENCH_STEP_S
    return standard_clock(Stamps(wall_s, "dated"), step_s, options, notes)


class _NamedSeries:
    """Collects the series that the loads and generators name, each one once, in `values`."""

    def __init__(self, tables: _Tables, count: int, name: str) -> None:
        self._tables, self._count, self._name = tables, count, name
        self._places: dict[tuple[str, str], int] = {}
        self.values: list[Floats] = []
        self.unnamed: set[str] = set()

    def place(self, element: NetElement, suffix: str | None) -> int:
        """Return the index in `values` of the series named by an element's profile and `suffix`.

        If the element has no profile, or the suffix is None, the series is all ones.
        """
        profile = element.text("profile")
        if not profile:
            self.unnamed.add(str(element))
        key = (element.table, profile + suffix) if profile and suffix is not None else ("", "")
        if key not in self._places:
            self._places[key] = len(self.values)
            self.values.append(self._read(element, key[1]) if key[1] else np.ones(self._count))
        return self._places[key]

    def _read(self, element: NetElement, column: str) -> Floats:
        keys = _TABLES_OF[element.table]
        key = next((key for key in keys if column in self._tables.get(key, {})), None)
        if key is None:
            raise InputError(
                f"{element} follows {column!r:.60}, which is not in the profiles of "
                f"{' or '.join(keys)}. Add it there, or correct the element's profile."
            )
        where = f"{self._name}, column {column!r:.60} of profiles[{key!r}]"
        try:
            values = np.array(self._tables[key][column], dtype=np.float64)
        except (TypeError, ValueError, OverflowError):
            raise error_at(where, "It holds more than numbers. Correct it.", InputError) from None
        if values.shape != (self._count,):
            message = f"It has {len(values):,} rows, not {self._count:,}. Cut all tables alike."
            raise error_at(where, message, InputError)
        if not (is_finite := np.isfinite(values)).all():
            message = "There is no finite number. Fill it in."
            raise error_at(f"{where}, row {is_finite.argmin()}", message, InputError)
        return values
