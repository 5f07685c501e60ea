"""The load shapes that the circuit's loads and units follow.

An element follows its yearly shape, or else its daily one. The time steps are those of the engine's
yearly mode: step k is at the hour (k + 1)·`step_h`.
"""

import math
from array import array
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from dss_python_backend import lib

from oidg.io.opendss.engine import library
from oidg.io.opendss.engine.elements import admittances
from oidg.io.opendss.engine.inverters import SolarOutput
from oidg.io.opendss.engine.library import Handle, Objects
from oidg.io.opendss.kinds import VOLT_WATT
from oidg.model.errors import FeederError

#: The classes whose shapes oidg follows, and the others that can have one.
_FOLLOWING, _NOT_FOLLOWING = ("load", "generator", "pvsystem"), ("storage", "vsource", "isource")
#: For each class of unit: the property that is its size, and those that go with the size.
_SIZES = {"generator": ("kw", "kvar"), "pvsystem": ("pmpp", "kva kvar kvarmax kvarmaxabs")}
#: The other properties that decide a unit's output.
_BEHAVIOUR = {
    "generator": "yearly status dispmode dispvalue forceon",
    "pvsystem": "yearly tyearly irradiance %pmpp temperature pf %cutin %cutout effcurve p-tcurve "
    "varfollowinverter wattpriority pfpriority %pminnovars %pminkvarmax",
}
_MOST_STEPS = 10_000_000
#: The engine's number for Interpolation=Edge.
_EDGE = 1


def _uses(kinds: tuple[str, ...], *names: str) -> Iterator[tuple[str, Handle, str, Handle]]:
    """Yield each use of a shape by these properties: the class, element, property and shape."""
    for objects in (objects for objects in map(Objects, kinds) if objects.handles):
        for name in (name for name in names if name in library.property_names(objects.kind)):
            for element, shape in zip(objects.handles, objects.references(name), strict=True):
                if shape:
                    yield objects.kind, element, name, shape


def _followed(kinds: tuple[str, ...], prefix: str = "") -> dict[Handle, Handle]:
    """By element that has one, its yearly or else its daily shape. "t" gives the temperatures."""
    return {each: shape for _, each, _, shape in _uses(kinds, f"{prefix}daily", f"{prefix}yearly")}


def _whole(shape: Handle, name: str) -> int:
    return int(lib.Obj_GetInt32(shape, library.place_of("loadshape", name)))


def _check_exists(missing: dict[str, str], element: Handle, shape: Handle) -> None:
    if fault := missing.get(library.full_name(shape).lower()):
        raise FeederError(f"{fault} {library.full_name(element)} takes its power from that file.")


def check_shapes_exist(missing: dict[str, str], mode: str) -> None:
    """Raise if a solution needs a shape whose file is missing. `missing` has their messages.

    A snapshot needs only a shape in kW (UseActual), whose peak becomes the element's power.
    """
    if not missing:
        return
    kinds, names = (*_FOLLOWING, *_NOT_FOLLOWING), ("yearly", "daily", "duty")
    for kind, element, name, shape in _uses(kinds, *names, *(f"t{n}" for n in names)):
        order = library.stated_order(kind, element)
        sets_power = kind in ("load", "generator") and _whole(shape, "useactual")
        is_run = mode == "time" or mode.startswith(name.removeprefix("t"))
        if is_run or (sets_power and order.get("kw", 0) < order.get(name, 0)):
            _check_exists(missing, element, shape)


def shaped_count() -> int:
    """How many loads and units have a shape with more than one value."""
    return sum(_whole(shape, "npts") > 1 for shape in _followed(_FOLLOWING).values())


def shapes(missing: dict[str, str], inverters: dict[str, Any]) -> dict[str, Any]:
    """Return the loads' shapes, and the units' output at each step. It changes the circuit.

    `inverters` is the document's part of that name.
    """
    followed = _followed(_FOLLOWING)
    for element, shape in (*followed.items(), *_followed(("pvsystem",), "t").items()):
        _check_exists(missing, element, shape)
    tables = {library.name_of(shape): _table(shape) for shape in dict.fromkeys(followed.values())}
    step_h, count = _time_steps(list(tables.values()))
    if lib.Solution_Get_Mode():
        library.run("set mode=snapshot")
    loads = Objects("load")
    library.rebuild_admittances()
    orders = (library.stated_order("load", load) for load in loads.handles)
    others = [*_followed(_NOT_FOLLOWING), *(use[1] for use in _uses(("load",), "cvrcurve"))]
    return {
        "step_h": step_h,
        "count": count,
        "tables": tables,
        "of_loads": [library.name_of(followed[h]) if h in followed else "" for h in loads.handles],
        "snapshot_y": admittances(loads),
        # With a shape in kW that has no Q, only a load that states a power factor draws any.
        "power_factors": [
            pf if "pf" in order else 1.0
            for pf, order in zip(loads.numbers("pf"), orders, strict=True)
        ],
        "not_followed": list(map(library.full_name, others)),
        **_unit_outputs(followed, _control_modes(inverters), step_h, count),
    }


def _table(shape: Handle) -> dict[str, Any]:
    """One shape. It has an `interval_h`, or else the `hours` of its values."""
    name, count = library.name_of(shape), _whole(shape, "npts")
    lib.LoadShapes_Set_Name(name.encode())
    p = library.array("double", lib.LoadShapes_Get_Pmult)  # this also converts single precision
    q, hours = (
        library.array("double", lib.Obj_GetFloat64Array, shape, library.place_of("loadshape", each))
        for each in ("qmult", "hour")
    )
    interval_h = lib.LoadShapes_Get_HrInterval()
    library.check()
    if not count or len(p) != 8 * count or not (interval_h > 0 or len(hours) == len(p)):
        raise FeederError(f"Loadshape.{name} lacks its values or their times. Give it all of them.")
    return {
        "p": p,
        "q": q if len(q) == len(p) else b"",
        "interval_h": max(interval_h, 0),
        "hours": hours,
        "is_actual": bool(_whole(shape, "useactual")),
        "holds_values": _whole(shape, "interpolation") == _EDGE,
    }


def _time_steps(tables: list[dict[str, Any]]) -> tuple[float, int]:
    """The shortest interval of any shape in hours, and how many of those fill the longest shape."""
    steps_h, spans_h = [], []
    for table in (table for table in tables if len(table["p"]) > 8):
        hours = [0, *memoryview(table["hours"]).cast("d")] if table["hours"] else []
        gaps = (end - start for start, end in pairwise(hours) if end > start)
        steps_h.append(table["interval_h"] or min(gaps, default=1.0))
        spans_h.append(table["interval_h"] * len(table["p"]) / 8 or hours[-1])
    if not steps_h:
        raise FeederError(
            "No load, generator or PV system has a yearly or daily shape with more than one value. "
            "Give the script its shapes, or give a table as the profile."
        )
    count = max(spans_h) / min(steps_h)
    if not 1 <= count <= _MOST_STEPS:
        raise FeederError(
            f"The shapes make {count:.3g} steps of {3600 * min(steps_h):.3g} s, and a profile has "
            f"1 to {_MOST_STEPS:,}. Check their intervals."
        )
    return min(steps_h), math.floor(count + 1e-6)


def _control_modes(inverters: dict[str, Any]) -> dict[str, str]:
    """By a unit's name in lower case, the mode of its control. One that sets Q counts first."""
    controls = sorted(inverters["controls"], key=lambda control: control["mode"] != VOLT_WATT)
    return {name: each["mode"] for each in controls if each["mode"] for name in each["units"]}


def _unit_outputs(
    followed: dict[Handle, Handle], modes: dict[str, str], step_h: float, count: int
) -> dict[str, Any]:
    """Return "outputs", the P and Q by step of each kind of unit per kW of its size, and "units".

    That maps a unit's name to its size in kW, its place in "outputs", and whether a control sets
    its Q. The engine works the output out, with the inverter's efficiency and limits. It does so
    once for units that differ only in their size. For a unit in `modes`, P is what is available.
    """
    units, examples = {}, dict[tuple[Any, ...], tuple[int, str, Handle, float, bool]]()
    for prefix, kinds in (("", tuple(_SIZES)), ("t", ("pvsystem",))):
        for unit, shape in _followed(kinds, prefix).items():
            library.run(
                f'edit "{library.full_name(unit)}" {prefix}yearly="{library.name_of(shape)}"'
            )
    for objects in (objects for objects in map(Objects, _SIZES) if objects.handles):
        kind, (size_name, scaled) = objects.kind, _SIZES[objects.kind]
        columns = [objects.texts(name) for name in _BEHAVIOUR[kind].split()]
        amounts = {name: objects.numbers(name) for name in scaled.split()}
        for row, (unit, kw) in enumerate(
            zip(objects.handles, objects.numbers(size_name), strict=True)
        ):
            if unit in followed:
                size, order = kw or 1.0, library.stated_order(kind, unit)
                name = library.full_name(unit)
                mode = modes.get(name.lower())
                sets_q = mode not in (None, VOLT_WATT)
                key = (
                    *(kind, size if _whole(followed[unit], "useactual") else bool(kw)),
                    *(mode, order.get("kvar", 0) > order.get("pf", 0)),
                    *(column[row] for column in columns),
                    *(
                        round(column[row] / size, 9)
                        for amount, column in amounts.items()
                        if not (sets_q and amount == "kvar")
                    ),
                )
                example = len(examples), kind, unit, size, mode is not None
                units[name] = size, examples.setdefault(key, example)[0], sets_q
    library.run("set mode=yearly")
    outputs = [
        _output(kind, unit, size, step_h, count, is_controlled=is_controlled)
        for _, kind, unit, size, is_controlled in examples.values()
    ]
    library.check()
    return {"units": units, "outputs": outputs}


def _output(
    kind: str, unit: Handle, size_kw: float, step_h: float, count: int, *, is_controlled: bool
) -> bytes:
    """A unit's P and Q in turn for each step, per kW of its size."""
    prefix, powers = "Generators" if kind == "generator" else "PVSystems", array("d")
    get_kw, get_kvar = (getattr(lib, f"{prefix}_Get_{name}") for name in ("kW", "kvar"))
    getattr(lib, f"{prefix}_Set_Name")(library.name_of(unit).encode())
    if is_controlled:
        get_kw = SolarOutput(unit).available_kw
    for step in range(1, count + 1):
        lib.Solution_Set_dblHour(step * step_h)
        # At the end of any edit, the engine works out the unit's power at the present hour.
        lib.Obj_BeginEdit(unit)
        lib.Obj_EndEdit(unit, 0)
        powers.extend((get_kw() / size_kw, get_kvar() / size_kw))
    return powers.tobytes()
