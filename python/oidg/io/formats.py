"""Tell what a feeder source is by its content, and hand it to the reader of its format.

Readers are imported where they are called, so that `import oidg` stays quick.
"""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from oidg.io.catalogue import builtin_feeder, builtin_names
from oidg.io.draft import Draft
from oidg.io.files import decode, read_bytes
from oidg.io.messages import error_at, located
from oidg.io.native.reader import read_native
from oidg.io.native.syntax import SIGNATURE
from oidg.io.options import ReadOptions
from oidg.model.errors import FeederError, InputError, listing, suggestion
from oidg.model.feeder import Feeder

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MATPOWER_SIGN = (
    r"(?m)^[^%\n]{0,200}?(?:\b(?:mpc\.bus[ \t]*=|loadcase\b)|function[ \t]*\[ *baseMVA)"
)
#: Formats that users may bring and oidg does not read, with the way round.
_UNREAD = dict.fromkeys(
    (".p", ".pkl", ".pickle"), "A pickle can run code. Save the net with to_json."
)
_UNREAD |= dict.fromkeys(
    (".dss", ".raw", ".glm", ".sav", ".pfd", ".dgs", ".xml", ".pdf", ".docx"),
    "This format is not read. Convert it to MATPOWER, pandapower JSON or CSV tables.",
)


@dataclass(frozen=True)
class _File:
    path: Path
    kind: str
    content: bytes = b""
    text: str = ""
    notes: list[str] = field(default_factory=list)


def read_source(sources: list[object], options: ReadOptions) -> Feeder | Draft:
    """A feeder that is finished already, or the draft of one."""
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
    files = [_open(path) for path in dict.fromkeys(map(_as_path, sources))]
    origin = listing(file.path for file in files)
    with located(origin):
        draft = _read_files(files, options)
    draft.origin = origin
    return draft


def _as_path(source: object) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "A feeder is a built-in name, a path, a list of paths or a pandapower net, not a "
            f"{type(source).__name__}. For arrays, use Feeder.from_branches."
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
    with located(str(path)):
        if path.suffix.lower() in _UNREAD:
            raise FeederError(_UNREAD[path.suffix.lower()])
        content = read_bytes(path)
        if content.startswith(WORKBOOK_MARKS):
            return _File(path, "workbook", content)
        is_binary_mat = path.suffix.lower() == ".mat" and b"\0" in content
        if is_binary_mat or content.startswith(b"MATLAB 5.0"):
            return _File(path, "mat", content)
        text, notes = decode(content)
    if SIGNATURE.match(text) or path.suffix.lower() == ".feeder":
        kind = "native"
    elif re.match(r"\s*\{", text):
        kind = "json"
    else:
        kind = "matpower" if _is_matpower(text) else "text"
    return _File(path, kind, text=text, notes=[f"{path.name}: {note}" for note in notes])


def _is_matpower(text: str) -> bool:
    """A struct with buses and branches is a case only if it has MATPOWER's other marks too."""
    if "=" not in text:
        return False
    has_fields = all(field in text for field in (".bus", ".branch", ".baseMVA"))
    return has_fields or re.search(_MATPOWER_SIGN, text) is not None


def _read_files(files: list[_File], options: ReadOptions) -> Draft:
    whole = [file for file in files if file.kind not in ("text", "workbook")]
    if not whole:
        return _read_tables(files, options)
    file, origin = whole[0], str(whole[0].path)
    if len(files) > 1:
        raise error_at(origin, "This is a whole feeder. Only tables combine; give it alone.")
    if file.kind == "native":
        draft = read_native(file.text, origin, options)
        draft.notes += file.notes
        return draft
    if file.kind == "json":
        from oidg.io.pandapower.net import read_net
        from oidg.io.pandapower.sources import net_from_json

        return read_net(net_from_json(file.text), file.path.stem, options)
    from oidg.io.matpower.case import read_case

    if file.kind == "mat":
        from oidg.io.matpower.mat_file import read_mat

        return read_case(read_mat(file.content), file.path.stem, options)
    from oidg.io.matpower.script import read_script

    return read_case(read_script(file.text, origin), file.path.stem, options)


def _read_tables(files: list[_File], options: ReadOptions) -> Draft:
    from oidg.io.tables.grids import text_grids, workbook_grids
    from oidg.io.tables.network import read_tables

    grids = []
    for file in files:
        with located(str(file.path)):
            if file.kind == "workbook":
                grids += workbook_grids(file.content, file.path.name)
            else:
                grids += text_grids(file.text, file.path.name)
    draft = read_tables(grids, files[0].path.stem, options)
    draft.notes += [note for file in files for note in file.notes]
    return draft
