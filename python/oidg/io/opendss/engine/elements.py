"""Report the buses and the elements of the solved circuit, class by class."""

from typing import Any

from dss_python_backend import ffi, lib

from oidg.io.opendss.engine import library
from oidg.io.opendss.engine.library import CONTEXT, Handle, Objects
from oidg.io.opendss.kinds import CONTROLS, METERS, PASSIVE, TRANSFORMERS, UNITS

#: The classes before this one are data, such as line codes, and no elements of the circuit.
_FIRST_ELEMENT_CLASS = "line"
_NUMBERS = {
    "line": "normamps",
    "reactor": "normamps",
    "transformer": "normamps",
    "load": "kv kw kvar cvrwatts cvrvars basefreq",
    "generator": "kv kva kw kvar vpu maxkvar minkvar",
    "pvsystem": "kv kva",
    "storage": "kv kva",
    "vsource": "pu basekv",
}
_INTEGERS = {"load": "model", "generator": "model"}
_TEXTS = {
    "load": "conn status",
    **dict.fromkeys(("generator", "pvsystem", "storage", "indmach012"), "conn"),
    "regcontrol": "transformer winding tapwinding vreg band ptratio ctprim r x bus delay "
    "reversible maxtapchange vlimit ptphase remoteptratio ldc_z cogen revvreg revband revr revx "
    "rev_z revthreshold revdelay revneutral tapdelay inversetime",
    "capacitor": "conn kvar states",
    "capcontrol": "element terminal capacitor type ptratio ctratio onsetting offsetting delay "
    "voltoverride vmax vmin delayoff deadtime ctphase ptphase vbus pctminkvar",
}
#: The emergency rating of a line whose script states none. Set %Normal leaves it as it is.
_DEFAULT_EMERGENCY_AMPS = 600.0
_DELTA, _ZIP = 1, 8


def buses() -> dict[str, Any]:
    """Return the names of the nodes and buses, each bus's base, and the coordinates by bus."""
    handles = ffi.unpack(lib.Alt_Bus_GetListPtr(CONTEXT), lib.Circuit_Get_NumBuses())
    names = library.texts(lib.Circuit_Get_AllBusNames)
    return {
        "nodes": [name.lower() for name in library.texts(lib.Circuit_Get_YNodeOrder)],
        "buses": [name.lower() for name in names],
        "base_kv": [lib.Alt_Bus_Get_kVBase(CONTEXT, bus) for bus in handles],
        "coordinates": [
            (row, lib.Alt_Bus_Get_X(CONTEXT, bus), lib.Alt_Bus_Get_Y(CONTEXT, bus))
            for row, bus in enumerate(handles)
            if lib.Alt_Bus_Get_CoordDefined(CONTEXT, bus)
        ],
    }


def elements() -> dict[str, dict[str, list[Any]]]:
    """Return a table for each class that has enabled elements, as its columns by name."""
    kinds = library.class_names()
    kinds = [k for k in kinds[kinds.index(_FIRST_ELEMENT_CLASS) :] if k not in METERS]
    found = [objects for objects in map(Objects, kinds) if objects.handles]
    tables = {objects.kind: _table(objects) for objects in found}
    library.check()
    # This comes last, because it switches the capacitors.
    if "capcontrol" in tables and "capacitor" in tables:
        switched = {name.lower() for name in tables["capcontrol"]["capacitor"]}
        tables["capacitor"]["y_by_steps"] = _by_closed_steps(Objects("capacitor"), switched)
    library.check()
    return tables


def admittances(objects: Objects) -> list[bytes]:
    """Return the admittance matrix of each element, column by column."""
    return [library.array("double", lib.Alt_CE_Get_YPrim, each) for each in objects.handles]


def _table(objects: Objects) -> dict[str, list[Any]]:
    kind, handles = objects.kind, objects.handles
    prefix = library.text(lib.Obj_GetClassName(handles[0]))
    table: dict[str, list[Any]] = {
        "name": [f"{prefix}.{library.name_of(each)}" for each in handles],
        "position": list(map(lib.Alt_CE_Get_Handle, handles)),
        "phases": list(map(lib.Alt_CE_Get_NumPhases, handles)),
        "conductors": list(map(lib.Alt_CE_Get_NumConductors, handles)),
    }
    for get, names in (
        (objects.numbers, _NUMBERS),
        (objects.integers, _INTEGERS),
        (objects.texts, _TEXTS),
    ):
        table |= {name: get(name) for name in names.get(kind, "").split()}
    if kind not in CONTROLS:
        table["nodes"] = [library.array("int32_t", lib.Alt_CE_Get_NodeRef, h) for h in handles]
    if kind in (*PASSIVE, "vsource", "load"):
        table["y"] = admittances(objects)
    if kind in (*UNITS, "vsource"):
        table["currents"] = [library.array("double", lib.Alt_CE_Get_Currents, h) for h in handles]
    return table | _further_columns(objects, table)


def _further_columns(objects: Objects, table: dict[str, list[Any]]) -> dict[str, list[Any]]:
    kind, handles = objects.kind, objects.handles
    if kind == "line":
        return {"is_rated": _are_rated(objects)}
    if kind == "reactor":
        return {"is_rated": ["normamps" in library.stated_order(kind, each) for each in handles]}
    if kind in TRANSFORMERS:
        conns = objects.lists("conns", "int32_t")
        return {
            "kvs": objects.lists("kvs"),
            "kvas": objects.lists("kvas"),
            "is_delta": [[conn == _DELTA for conn in own] for own in conns],
            "has_neutral_impedance": _have_neutral_impedances(objects, conns),
        }
    if kind == "load":
        kv, phases, conn = (library.place_of(kind, name) for name in ("kv", "phases", "conn"))
        orders = map(lib.Obj_GetPropSeqPtr, handles)
        return {
            "zipv": objects.lists("zipv") if _ZIP in table["model"] else [[]] * len(handles),
            "states_voltage": [bool(own[kv] or own[phases] or own[conn]) for own in orders],
        }
    if kind == "regcontrol":
        return {"taps": list(map(_taps, objects.references("transformer"), table["tapwinding"]))}
    if kind in ("capcontrol", "capacitor"):
        stated = (library.stated_order(kind, each) for each in handles)
        return {
            "order": [sorted(order, key=order.__getitem__) for order in stated],
            "is_open": [kind == "capacitor" and bool(lib.Alt_CE_IsOpen(h, 1, 0)) for h in handles],
        }
    return {}


def _are_rated(lines: Objects) -> list[bool]:
    """By line, whether the script states its rating: on the line, its line code or its wires."""
    codes = {
        code: bool({"normamps", "emergamps"} & library.stated_order("linecode", code).keys())
        for code in Objects("linecode", are_elements=False).handles
    }
    at_code, at_normal, at_emergency = (
        library.place_of("line", name) for name in ("linecode", "normamps", "emergamps")
    )
    rated = []
    for line, code, amps in zip(
        lines.handles, lines.references("linecode"), lines.numbers("emergamps"), strict=True
    ):
        order = lib.Obj_GetPropSeqPtr(line)
        # A line code sets the line's Ratings, NormAmps and EmergAmps in turn, even to defaults.
        handed_down = (order[at_code] + 2, order[at_code] + 3) if order[at_code] else (0, 0)
        is_own = (order[at_normal], order[at_emergency]) != handed_down
        rated.append(is_own or codes.get(code, False) or amps != _DEFAULT_EMERGENCY_AMPS)
    return rated


def _have_neutral_impedances(objects: Objects, conns: list[list[int]]) -> list[list[bool]]:
    """By transformer and winding, whether Rneut ties the star point to ground."""
    found = [[False] * len(own) for own in conns]
    if objects.kind == "transformer":
        at_winding, at_rneut = (library.place_of(objects.kind, name) for name in ("wdg", "rneut"))
        for own, handle in zip(found, objects.handles, strict=True):
            for winding in range(len(own)) if lib.Obj_GetPropSeqPtr(handle)[at_rneut] else ():
                lib.Obj_SetInt32(handle, at_winding, winding + 1, 0)
                own[winding] = lib.Obj_GetFloat64(handle, at_rneut) >= 0
    return found


def _taps(transformer: Handle, winding: str) -> list[float]:
    """Return a winding's tap, its lowest and highest tap, and its number of taps.

    The list is empty for an autotransformer, whose regulator is not run.
    """
    if not transformer or library.text(lib.Obj_GetClassName(transformer)) != "Transformer":
        return []
    lib.Obj_SetInt32(transformer, library.place_of("transformer", "wdg"), int(winding), 0)
    *ratios, count = (
        library.place_of("transformer", name) for name in ("tap", "mintap", "maxtap", "numtaps")
    )
    return [
        *(lib.Obj_GetFloat64(transformer, place) for place in ratios),
        lib.Obj_GetInt32(transformer, count),
    ]


def _by_closed_steps(banks: Objects, switched: set[str]) -> list[list[bytes]]:
    """By capacitor, its admittance matrix with 0 steps closed, with 1 closed, and so on.

    The list is empty for one whose name is not among the `switched`.
    """
    names = list(map(library.name_of, banks.handles))
    counts = {
        row: count
        for row, count in enumerate(banks.integers("numsteps"))
        if names[row].lower() in switched
    }
    matrices: list[list[bytes]] = [[] for _ in names]
    # Building Y is slow on a large feeder, so all banks take each step together.
    for closed in range(max(counts.values(), default=-1) + 1):
        rows = [row for row, count in counts.items() if closed <= count]
        for row in rows:
            lib.Capacitors_Set_Name(names[row].encode())
            lib.Capacitors_Set_States([1] * closed + [0] * (counts[row] - closed), counts[row])
            (lib.CktElement_Close if closed else lib.CktElement_Open)(1, 0)
        library.rebuild_admittances()
        for row in rows:
            matrices[row].append(library.array("double", lib.Alt_CE_Get_YPrim, banks.handles[row]))
    return matrices
