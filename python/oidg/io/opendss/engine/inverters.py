"""Report the InvControls and ExpControls, and the PV systems and storage that they control."""

from functools import cache
from typing import Any

from dss_python_backend import lib

from oidg.io.opendss.engine import library
from oidg.io.opendss.engine.library import Handle, Objects

#: These are reported in upper case, as the engine's manual writes them.
_CHOICES = "voltage_curvex_ref voltwattyaxis rateofchangemode refreactivepower monvoltagecalc"
_CONTROL_NUMBERS = (
    "hysteresis_offset voltagechangetolerance varchangetolerance activepchangetolerance"
)
_CURVES = "vvc_curve1 voltwatt_curve voltwattch_curve"
_UNIT_NUMBERS = "kv kva kvar pf kvarmax kvarmaxabs %pminnovars %pminkvarmax"
_UNIT_INTEGERS = "model controlmode varfollowinverter wattpriority pfpriority balanced"
#: By class: the property that is a unit's size in kW, the one that limits its output to a
#: percentage of that, and the variable in which a control leaves the voltage that it has sensed.
_NAMES = {"pvsystem": ("pmpp", "%pmpp", b"Vreg"), "storage": ("kwrated", "%kwrated", b"Vref")}
#: The engine's number for storage that neither charges nor discharges.
_IDLING = 0


def inverters(*, controls_act: bool) -> dict[str, Any]:
    """Return the enabled "controls", and their "units" by name in lower case."""
    controls = [*_inv_controls(), *_exp_controls()] if controls_act else []
    names = {name for control in controls for name in control["units"]}
    units = {name: unit for kind in _NAMES if names for name, unit in _units(kind) if name in names}
    library.check()
    return {"controls": controls, "units": units}


def _rows(columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _names_in(objects: Objects, name: str) -> list[list[str]]:
    """A property of each object that is a list of names, in lower case."""
    place = library.place_of(objects.kind, name)
    lists = (library.texts(lib.Obj_GetStringArray, handle, place) for handle in objects.handles)
    return [[each.lower() for each in names if each] for names in lists]


def _inv_controls() -> list[dict[str, Any]]:
    objects = Objects("invcontrol")
    if not objects.handles:
        return []
    modes = zip(objects.texts("combimode"), objects.texts("mode"), strict=True)
    monitored = _names_in(objects, "monbus")
    return _rows(
        {
            "name": list(map(library.full_name, objects.handles)),
            "mode": [(combined or single).upper() for combined, single in modes],
            # If the script gives no list, the engine has filled it in by now.
            "units": _names_in(objects, "derlist"),
            "monbus": monitored,
            "monbusesvbase": objects.lists("monbusesvbase"),
            **{name: list(map(str.upper, objects.texts(name))) for name in _CHOICES.split()},
            **{name: objects.numbers(name) for name in _CONTROL_NUMBERS.split()},
            **{name: list(map(_points, objects.references(name))) for name in _CURVES.split()},
        }
    )


def _exp_controls() -> list[dict[str, Any]]:
    objects = Objects("expcontrol")
    return [
        {
            "name": library.full_name(handle),
            "mode": "ExpControl",
            "units": [f"pvsystem.{name.removeprefix('pvsystem.')}" for name in names],
        }
        for handle, names in zip(objects.handles, _names_in(objects, "pvsystemlist"), strict=True)
    ]


@cache
def _points(curve: Handle) -> tuple[tuple[float, float], ...]:
    """The points of an XYCurve, if there is one. An InvControl ignores its scales and shifts."""
    if not curve:
        return ()
    x, y = (
        library.items("double", lib.Obj_GetFloat64Array, curve, library.place_of("xycurve", name))
        for name in ("xarray", "yarray")
    )
    return tuple(zip(x, y, strict=False))


def _units(kind: str) -> list[tuple[str, dict[str, Any]]]:
    objects, (size, percentage, sensed) = Objects(kind), _NAMES[kind]
    if not (handles := objects.handles):
        return []
    orders = [library.stated_order(kind, each) for each in handles]
    columns: dict[str, list[Any]] = {
        "size_kw": objects.numbers(size),
        "percentage": objects.numbers(percentage),
        "sensed_pu": [lib.Alt_PCE_Get_VariableSValue(each, sensed) for each in handles],
        "states_kvar": [order.get("kvar", 0) > order.get("pf", 0) for order in orders],
        **{name: objects.numbers(name) for name in _UNIT_NUMBERS.split()},
        **{name: objects.integers(name) for name in _UNIT_INTEGERS.split()},
    }
    if kind == "pvsystem":
        columns["available_kw"] = [SolarOutput(each).available_kw() for each in handles]
        columns["is_idling"] = [False] * len(handles)
    else:
        columns["available_kw"] = list(map(_dispatched_kw, handles))
        columns["is_idling"] = [state == _IDLING for state in objects.integers("state")]
    return list(zip((library.full_name(h).lower() for h in handles), _rows(columns), strict=True))


def _numbers(kind: str, unit: Handle, *names: str) -> list[float]:
    return [lib.Obj_GetFloat64(unit, library.place_of(kind, name)) for name in names]


class SolarOutput:
    """Works out the kW that a PV system would supply if no control held it back.

    Making one selects that PV system in the engine, and it must stay selected.
    """

    def __init__(self, unit: Handle) -> None:
        names = "pmpp", "%pmpp", "kva", "%cutin", "%cutout"
        pmpp, percentage, kva, *thresholds = _numbers("pvsystem", unit, *names)
        self._unit, self._most_kw = unit, min(pmpp * percentage / 100, kva)
        self._surely_on_kw = kva * max(thresholds) / 100
        lib.PVSystems_Set_Name(library.name_of(unit).encode())

    def available_kw(self) -> float:
        """The kW at the engine's present hour."""
        variable = lib.Alt_PCE_Get_VariableSValue
        # Between the two thresholds the inverter stays as it was, which only its output shows.
        if not lib.PVSystems_Get_kW() and variable(self._unit, b"PanelkW") < self._surely_on_kw:
            return 0.0
        return float(min(variable(self._unit, b"kW_out_desired"), self._most_kw))


def _dispatched_kw(unit: Handle) -> float:
    """The kW that storage would supply if no InvControl held it back. Charging is negative."""
    kw, rated_kw, percentage, kva = _numbers("storage", unit, "kw", "kwrated", "%kwrated", "kva")
    most_kw = min(rated_kw * percentage / 100, kva)
    # While it idles, nothing is asked of it, and it draws its losses.
    asked_kw = lib.Alt_PCE_Get_VariableSValue(unit, b"kWDesired") or kw
    return float(max(-most_kw, min(asked_kw, most_kw)))
