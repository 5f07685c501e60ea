"""The load shapes that the circuit's loads and units follow."""

from collections.abc import Iterator

from dss_python_backend import lib

from oidg.io.opendss.engine import library
from oidg.io.opendss.engine.library import Handle, Objects
from oidg.model.errors import FeederError

#: By class, its properties that name a shape.
_SHAPE_PROPERTIES = {
    "load": ("yearly", "daily", "duty"),
    "generator": ("yearly", "daily", "duty"),
    "pvsystem": ("yearly", "daily", "duty", "tyearly", "tdaily", "tduty"),
    "storage": ("yearly", "daily", "duty"),
    "vsource": ("yearly", "daily", "duty"),
}


def _uses() -> Iterator[tuple[str, Handle, str, Handle]]:
    """Yield each use of a shape: the element's class, the element, the property and the shape."""
    for kind, names in _SHAPE_PROPERTIES.items():
        objects = Objects(kind)
        for name in names if objects.handles else ():
            for element, shape in zip(objects.handles, objects.references(name), strict=True):
                if shape:
                    yield kind, element, name, shape


def _full_name(handle: Handle) -> str:
    return f"{library.text(lib.Obj_GetClassName(handle))}.{library.name_of(handle)}"


def _value(shape: Handle, name: str) -> int:
    return int(lib.Obj_GetInt32(shape, library.place_of("loadshape", name)))


def check_shapes_exist(missing: dict[str, str], *, in_snapshot: bool) -> None:
    """Raise if the solution needs a shape whose file is missing. `missing` has their messages.

    A snapshot needs only a shape in kW (UseActual), whose peak becomes the element's power.
    """
    for kind, element, name, shape in _uses() if missing else ():
        if (fault := missing.get(_full_name(shape).lower())) is None:
            continue
        order = library.stated_order(kind, element)
        sets_power = kind in ("load", "generator") and _value(shape, "useactual")
        if not in_snapshot or (sets_power and order.get("kw", 0) < order.get(name, 0)):
            raise FeederError(f"{fault} {_full_name(element)} takes its power from that file.")
