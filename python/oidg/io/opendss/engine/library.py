"""The engine's C library, as far as oidg uses it.

dss-python's own classes take several Python calls for each property of each element. The library
below them gives a property of a whole class at once. Arrays are returned as the bytes of their
doubles or 32-bit integers.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

from dss_python_backend import ffi, lib

from oidg.model.errors import FeederError

#: The engine's pointer to one of its objects.
Handle: TypeAlias = Any

CONTEXT = lib.ctx_Get_Prime()
_ERROR_NUMBER = lib.Error_Get_NumberPtr()
#: For each type, the pointer and the sizes of a result. The library reuses the memory.
_RESULTS = {
    kind: (ffi.new(f"{kind}**"), ffi.new("int32_t[4]"), ffi.sizeof(kind))
    for kind in ("double", "int32_t", "char*", "void*")
}
_LONGEST_MESSAGE = 400
#: The engine's code for building Y with its shunts, and not only its series elements.
_WHOLE_MATRIX = 2


class EngineError(FeederError):
    """An error that the engine reported, with its `number`."""

    def __init__(self, message: str, number: int = 0) -> None:
        super().__init__(message)
        self.number = number


def forbid_side_effects() -> None:
    """Forbid the engine to change folder, open editors or windows, and run shell commands."""
    for what in ("ChangeDir", "Editor", "Forms", "DOScmd"):
        getattr(lib, f"DSS_Set_Allow{what}")(False)


def check() -> None:
    """Raise the error of the engine's latest call, if it had one."""
    if number := _ERROR_NUMBER[0]:
        _ERROR_NUMBER[0] = 0
        said = " ".join(text(lib.Error_Get_Description()).split())
        raise EngineError(f"OpenDSS says: {said[:_LONGEST_MESSAGE]}", number)


def run(command: str) -> None:
    """Run one line of the engine's language."""
    lib.Text_Set_Command(command.encode())
    if _ERROR_NUMBER[0]:
        check()


def rebuild_admittances() -> None:
    """Make the engine work out every element's admittance matrix again."""
    lib.Solution_BuildYMatrix(_WHOLE_MATRIX, False)


def answer(command: str) -> str:
    """Run a query, and return its result."""
    run(command)
    return text(lib.Text_Get_Result())


def text(pointer: Any) -> str:
    """Return one of the engine's strings."""
    return str(ffi.string(pointer).decode(errors="replace")) if pointer else ""


def array(kind: str, function: Callable[..., None], *arguments: object) -> bytes:
    """Call a function whose result is an array of the C type `kind`."""
    pointer, sizes, item_size = _RESULTS[kind]
    function(pointer, sizes, *arguments)
    return bytes(ffi.buffer(pointer[0], sizes[0] * item_size)) if sizes[0] else b""


def items(kind: str, function: Callable[..., None], *arguments: object) -> list[Any]:
    """Like `array`, but return a list."""
    pointer, sizes, _ = _RESULTS[kind]
    function(pointer, sizes, *arguments)
    return list(ffi.unpack(pointer[0], sizes[0])) if sizes[0] else []


def texts(function: Callable[..., None], *arguments: object) -> list[str]:
    """Call a function whose result is an array of strings."""
    found = [ffi.string(each) if each else b"" for each in items("char*", function, *arguments)]
    return b"\0".join(found).decode(errors="replace").split("\0") if found else []


@cache
def class_names() -> list[str]:
    """The engine's classes, in lower case and in its own order."""
    return [name.lower() for name in texts(lib.DSS_Get_Classes)]


@cache
def command_names() -> list[str]:
    """The engine's commands. Their order resolves abbreviations."""
    count = lib.DSS_Executive_Get_NumCommands()
    return [text(lib.DSS_Executive_Get_Command(k + 1)).lower() for k in range(count)]


@cache
def option_names() -> list[str]:
    """The options of Set and Solve. Their order resolves abbreviations."""
    count = lib.DSS_Executive_Get_NumOptions()
    return [text(lib.DSS_Executive_Get_Option(k + 1)).lower() for k in range(count)]


@cache
def _scratch() -> Any:
    """A second engine, in which objects can be made without touching the script's circuit."""
    context = lib.ctx_New()
    lib.ctx_Text_Set_Command(context, b"new circuit.scratch")
    return context


@cache
def property_names(kind: str) -> list[str]:
    """The properties of a class. Their order resolves abbreviations and unnamed values."""
    if kind not in class_names():
        raise FeederError(f"OpenDSS has no class {kind[:60]!r}. Write Class.name, as in Line.a.")
    lib.ctx_Text_Set_Command(_scratch(), f"new {kind}.scratch".encode())
    lib.ctx_Error_Get_Number(_scratch())  # a control complains that it has nothing to control
    lib.ctx_DSS_SetActiveClass(_scratch(), kind.encode())
    names = texts(lambda *result: lib.ctx_DSSElement_Get_AllPropertyNames(_scratch(), *result))
    return [name.lower() for name in names]


def place_of(kind: str, name: str) -> int:
    """The engine's number for a property of a class."""
    return property_names(kind).index(name) + 1


def stated_order(kind: str, handle: Handle) -> dict[str, int]:
    """By property that has been set on an object, a number that is higher if it was set later."""
    names = property_names(kind)
    order = ffi.unpack(lib.Obj_GetPropSeqPtr(handle) + 1, len(names))
    return {name: when for name, when in zip(names, order, strict=True) if when}


def name_of(handle: Handle) -> str:
    """An object's name, without its class."""
    return text(lib.Obj_GetName(handle))


def full_name(handle: Handle) -> str:
    """An object's name with its class, as in Line.a."""
    return f"{text(lib.Obj_GetClassName(handle))}.{name_of(handle)}"


class Objects:
    """The objects of one class. Of a class of circuit elements, only those that are enabled."""

    def __init__(self, kind: str, *, are_elements: bool = True) -> None:
        self.kind, number = kind, class_names().index(kind) + 1
        count = lib.Obj_GetCount(CONTEXT, number)
        pointer = lib.Obj_GetListPointer(CONTEXT, number)
        self._keep(ffi.unpack(pointer, count) if count else [])
        if are_elements and count:
            pairs = zip(self.handles, self.integers("enabled"), strict=True)
            self._keep([handle for handle, is_enabled in pairs if is_enabled])

    def _keep(self, handles: list[Handle]) -> None:
        self.handles = handles
        self._batch = ffi.new("void*[]", handles), len(handles)

    def numbers(self, name: str) -> list[float]:
        """A numeric property of each object."""
        return items("double", lib.Batch_GetFloat64S, *self._batch, name.encode())

    def integers(self, name: str) -> list[int]:
        """A property of each object that is a whole number, a flag or a choice."""
        return items("int32_t", lib.Batch_GetInt32S, *self._batch, name.encode())

    def texts(self, name: str) -> list[str]:
        """A property of each object, as a script would write it."""
        return texts(lib.Batch_GetAsStringS, *self._batch, name.encode())

    def references(self, name: str) -> list[Handle]:
        """The object that a property of each object names. It is falsy where there is none."""
        return items("void*", lib.Batch_GetObjectS, *self._batch, name.encode())

    def lists(self, name: str, kind: str = "double") -> list[list[Any]]:
        """A property of each object that is a list of the C type `kind`."""
        get = lib.Obj_GetFloat64Array if kind == "double" else lib.Obj_GetInt32Array
        place = place_of(self.kind, name)
        return [items(kind, get, handle, place) for handle in self.handles]

    def set_number(self, name: str, value: float) -> None:
        """Give every object the same value of a numeric property."""
        if self.handles:
            lib.Batch_Float64S(*self._batch, name.encode(), 0, value, 0)
