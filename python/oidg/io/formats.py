"""Tell what a feeder source is by its content, and hand it to the reader of its format.

Readers are imported where they are called, so that `import oidg` stays quick.
"""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from oidg.io.catalogue import builtin_feeder, builtin_names
from oidg.io.draft import Draft
from oidg.io.files import decode, read_bytes
from oidg.io.messages import located
from oidg.io.native.reader import read_native
from oidg.io.native.syntax import SIGNATURE
from oidg.io.options import ReadOptions
from oidg.model.errors import FeederError, InputError, listing, suggestion
from oidg.model.feeder import Feeder

if TYPE_CHECKING:
    from oidg.io.matpower.case import MatpowerCase
    from oidg.io.tables.grids import Grid

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MATPOWER_SIGN = (
    r"(?m)^[^%\n]{0,200}?(?:\b(?:mpc\.bus[ \t]*=|loadcase\b)|function[ \t]*\[ *baseMVA)"
)
#: Version 1 of MATPOWER's format returns four values or more, whatever it calls them.
_MANY_OUTPUTS = re.compile(r"(?m)^[ \t]*+function[ \t]*+\[(?:[ ,]*+\w++){4}")
_NEW_CIRCUIT = re.compile(r"(?im)^[ \t]*+new[ \t]++(?:object ?= ?)?\"?circuit\.")
_OCTAVE_TEXT = re.compile(r"(?m)^# name: \w+\n# type: ")
#: Formats that users may bring and oidg does not read, each with advice on what to do instead.
_UNREAD = dict.fromkeys(
    (".p", ".pkl", ".pickle"), "A pickle can run code. Save the net with to_json."
)
_UNREAD |= dict.fromkeys(
    (".raw", ".glm", ".sav", ".pfd", ".dgs", ".xml", ".pdf", ".docx"),
    "This format is not read. Convert it to MATPOWER, pandapower JSON or CSV tables.",
)
_UNREAD |= dict.fromkeys((".sxst", ".xst"), "CYME's files are not read. Export CSV tables.")
#: More such formats, which only their text gives away. With --columns they are tried as tables.
_UNREAD_TEXTS = {
    "a CYME export": r"(?m)^(?:CYME_VERSION=|FORMAT_(?:SECTION|NODE|LINE|LOADS)=)",
    "power-grid-model's JSON": r'"(?:u_rated|p_specified|from_status)"',
}


@dataclass(frozen=True)
class _File:
    """A file and its format. `content` is set for a binary format, and `text` for a text format."""

    path: Path
    kind: str
    content: bytes = b""
    text: str = ""
    notes: list[str] = field(default_factory=list)


def read_source(sources: list[object], options: ReadOptions) -> Feeder | Draft:
    """Read the sources as one draft, or return the `Feeder` or built-in feeder that they are."""
    match sources:
        case []:
            raise InputError("No feeder was given. Name a built-in feeder or a file.")
        case [Feeder() as feeder]:
            return feeder
        case [str(name)] if name in builtin_names():
            return builtin_feeder(name)
        case [Path() as path] if str(path) in builtin_names() and not path.exists():
            return builtin_feeder(str(path))
        case [Mapping() as net] if "bus" in net and "ext_grid" in net:
            from oidg.io.pandapower.net import read_net
            from oidg.io.pandapower.sources import net_from_object

            with located("pandapower net"):
                draft = read_net(net_from_object(net), "pandapower net", options)
            draft.origin = "pandapower net"
            return draft
    in_memory = [source for source in sources if _is_in_memory(source)]
    paths = (_as_path(source) for source in sources if not _is_in_memory(source))
    files = [_open(path) for path in dict.fromkeys(paths)]
    origin = listing([*(file.path for file in files), *["the tables"] * bool(in_memory)])
    with located(origin):
        draft = _read_all(files, in_memory, options)
    draft.origin = origin
    return draft


def _is_in_memory(source: object) -> bool:
    """Whether a source is a DataFrame, or a dictionary of tables."""
    return isinstance(source, Mapping) or (hasattr(source, "columns") and hasattr(source, "notna"))


def _as_path(source: object) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "A feeder is a built-in name, a path, a DataFrame, a list of these or a pandapower "
            f"net, not a {type(source).__name__}. For arrays, use Feeder.from_branches."
        )
    name = os.fsdecode(source)
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (Path's own raises for an unknown user)
    # The os.path tests take a name that is too long, or holds a NUL, as one that does not exist.
    if name and os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"{name} is a folder. Name its files, as in {path / '*.csv'}.")
    if name and os.path.exists(path):  # noqa: PTH110
        return path
    if name in builtin_names():
        raise InputError(f"{name} is a whole feeder, and cannot be combined with files.")
    hint = suggestion(name[:100], builtin_names()) if path.name == name else ""
    raise InputError(
        f"{name!r} is neither a file nor a built-in feeder."
        + (hint or f" The built-in feeders are {listing(builtin_names())}.")
    )


def _open(path: Path) -> _File:
    """Read a file, and tell its format from its content and its suffix."""
    with located(str(path)):
        if path.suffix.lower() == ".dss":
            return _File(path, "opendss")
        if path.suffix.lower() in _UNREAD:
            raise FeederError(_UNREAD[path.suffix.lower()])
        content = read_bytes(path)
        if content.startswith(WORKBOOK_MARKS):
            return _File(path, "workbook", content)
        is_binary_mat = path.suffix.lower() == ".mat" and b"\0" in content
        if is_binary_mat or content.startswith(b"MATLAB 5.0"):
            return _File(path, "mat", content)
        text, notes = decode(content)
        if _OCTAVE_TEXT.search(text[:2000]):
            raise FeederError("Octave's text format is not read. In Octave: save -v7 case.mat")
    if SIGNATURE.match(text) or path.suffix.lower() == ".feeder":
        kind = "native"
    elif re.match(r"\s*+(?:\[\s*+)?\{", text) or (path.suffix == ".json" and "{" in text):
        kind = "json"
    elif _NEW_CIRCUIT.search(text):
        kind = "opendss"
    else:
        kind = "text"
    return _File(path, kind, text=text, notes=[f"{path.name}: {note}" for note in notes])


def _is_matpower(text: str) -> bool:
    """Whether a script is a MATPOWER case. A struct with buses and branches is not enough."""
    if "=" not in text:
        return False
    has_fields = all(field in text for field in (".bus", ".branch", ".baseMVA"))
    return has_fields or re.search(_MATPOWER_SIGN, text) is not None


def _read_all(files: list[_File], in_memory: list[object], options: ReadOptions) -> Draft:
    """Read one file that holds a whole feeder, or assemble the tables of all the sources."""
    grids: list[Grid] = []
    for file in files:
        with located(str(file.path)):
            content = _read_file(file, options)
            if isinstance(content, list):
                grids += content
            elif len(files) + len(in_memory) > 1:
                raise FeederError("This is a whole feeder. Only tables combine; give it alone.")
            else:
                return content
    from oidg.io.tables.nested import nested_grids
    from oidg.io.tables.network import read_tables

    for number, value in enumerate(in_memory, start=1):
        grids += nested_grids(value, f"table {number}")
    draft = read_tables(grids, files[0].path.stem if files else "feeder", options)
    draft.notes += [note for file in files for note in file.notes]
    return draft


def _read_file(file: _File, options: ReadOptions) -> "Draft | list[Grid]":
    """Return the draft of a file that holds a whole feeder, or else the grids of its tables."""
    name, stem = file.path.name, file.path.stem
    for what, sign in _UNREAD_TEXTS.items() if not options.columns else ():
        if re.search(sign, file.text[:100_000]):
            raise FeederError(
                f"This is {what}. That format is not read. Convert it to MATPOWER, pandapower JSON "
                "or CSV tables, or give oidg.load_feeder its tables as pandas DataFrames."
            )
    if file.kind == "native":
        draft = read_native(file.text, str(file.path), options)
        draft.notes += file.notes
        return draft
    if file.kind == "opendss":
        from oidg.io.opendss.reader import read_opendss

        return read_opendss(file.path, options)
    if file.kind == "json":
        from oidg.io.pandapower.sources import is_net, net_from_document, parse_json

        if is_net(values := parse_json(file.text)):
            from oidg.io.pandapower.net import read_net

            return read_net(net_from_document(values), stem, options)
    elif file.kind == "mat":
        from oidg.io.matpower.case import read_case
        from oidg.io.matpower.mat_file import find_case, read_variables

        values = read_variables(file.content)
        if not options.columns and (case := find_case(values)) and case.has_matpower_widths:
            return read_case(case, stem, options)
    elif file.kind == "text" and not options.columns and (case := _script_case(file, options)):
        from oidg.io.matpower.case import read_case

        return read_case(case, stem, options)
    from oidg.io.tables.grids import plain_grid, workbook_grids
    from oidg.io.tables.nested import nested_grids
    from oidg.io.tables.scripts import script_grids

    if file.kind == "workbook":
        return workbook_grids(file.content, name)
    if file.kind == "text":
        return script_grids(file.text, name) or [plain_grid(file.text, name)]
    return nested_grids(values, name)


def _script_case(file: _File, options: ReadOptions) -> "MatpowerCase | None":
    """Return the MATPOWER case in a text file, or None if the file is not one."""
    from oidg.io.matpower.script import read_script

    if _is_matpower(file.text):
        return read_script(file.text, str(file.path), options.base_kv)
    if "function" in file.text and _MANY_OUTPUTS.search(file.text):
        with suppress(InputError):
            case = read_script(file.text, str(file.path), options.base_kv)
            return case if case.has_matpower_widths else None
    return None
