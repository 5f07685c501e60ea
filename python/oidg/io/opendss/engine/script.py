"""Run a script line by line, without the commands that show, write or run a program.

A line that can only describe an element goes to the engine as it is. Any other is parsed and
written anew, with full names and paths, so that the engine sees only what was checked.
"""

import re
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from dss_python_backend import lib

from oidg.io.files import decode, read_bytes
from oidg.io.messages import located
from oidg.io.opendss.engine import commands, library
from oidg.io.opendss.engine.syntax import Word, found_path, lines_of, named, resolved, words_of
from oidg.model.errors import FeederError, InputError

_DESCRIBES_AN_ELEMENT = re.compile(
    rf"(?:new|edit)[ \t]+(?:object=)?\"?(?:{'|'.join(commands.HARMLESS_CLASSES)})\.",
    re.IGNORECASE | re.ASCII,
)
#: Any list of numbers can come from a file, as in mult=(file=a.csv).
_LIST_FROM_FILE = re.compile(r"""[ \t=,][(\[{"'][ \t]*\w+[ \t]*=""")
_MOST_DEPTH = 100
#: A fuse has at most this many phases.
_FUSE_PHASES = 6


class MissingFileError(FeederError):
    """A file that a script names does not exist."""


class Script:
    """Runs script files in the engine. It calls `solve` for each Solve of a power flow.

    With `is_traced`, it writes the place of each line to standard error before it runs the line.
    """

    def __init__(self, solve: Callable[["Script"], None], *, is_traced: bool = False) -> None:
        self._solve, self._is_traced = solve, is_traced
        #: The commands that were not run.
        self.left_out: dict[str, None] = {}
        #: By full name, each shape whose file is missing, and a message that says so.
        self.missing_shapes: dict[str, str] = {}
        #: Why coordinates could not be read.
        self.coordinate_faults: list[str] = []
        #: The commands and options that were run.
        self.used: set[str] = set()
        self._open: list[Path] = []
        self._folder, self._place = Path(), ""
        self._is_study = False

    def include(self, path: Path, *, stays: bool = False) -> None:
        """Run a file. With `stays`, as after Compile, later paths are relative to its folder."""
        if path.resolve() in self._open or len(self._open) > _MOST_DEPTH:
            chain = " > ".join(each.name for each in (*self._open, path))
            raise FeederError(f"The script includes itself ({chain}). Remove that Redirect.")
        before, self._folder = self._folder, path.parent
        self._open.append(path.resolve())
        text = decode(read_bytes(path, may_be_empty=True), nul_is_space=True)[0]
        is_harmless = False
        for number, line in lines_of(text):
            if line.startswith(("!", "//")):
                continue
            if line[0] == "~":
                line = f"~ {line[1:]}"
            else:
                is_harmless = bool(_DESCRIBES_AN_ELEMENT.match(line))
            if self._is_traced:
                print(f"{path.name}, line {number}", file=sys.stderr, flush=True)
            try:
                if is_harmless and "@" not in line and not _LIST_FROM_FILE.search(line):
                    library.run(line)
                else:
                    self._place = f"{path.name}, line {number}"
                    self._obey(words_of(line, _variable))
            except InputError:
                with located(f"{path.name}, line {number}"):
                    raise
        self._open.pop()
        self._folder = self._folder if stays else before

    def _obey(self, words: list[Word]) -> None:
        """Run, leave out or refuse one command."""
        if not words:
            return
        first, *rest = words
        if first.name:
            self._assign(first, rest)
            return
        command = resolved(first.value, library.command_names(), "command")
        if command in commands.EDITS and rest:
            self._edit(command, rest[0].value, rest[1:])
        elif command in commands.CONTINUATIONS:
            _send("~", self._properties(_active_object(), rest))
        elif command in commands.INCLUDES and rest:
            self.include(self._file(rest[0].value, ".dss"), stays=command == "compile")
        elif command in ("set", "solve"):
            self._set(rest)
            if command == "solve" and not self._is_study:
                self._solve(self)
        elif command == "cd" and rest:
            self._change_folder(rest[0].value)
        elif command in commands.COORDINATE_FILES and rest:
            self._read_coordinates(command, rest[0].value)
        elif command == "interpolate":
            with suppress(library.EngineError):  # it only adds coordinates, and needs a meter
                _send(command, rest)
        elif command == "estimate":  # it allocates the loads, and then writes a report
            _send("allocateloads", [])
        elif command == "var":  # without a value, it only shows a variable
            _send(command, [word for word in rest if word.name])
        elif command in commands.RUN:
            _send(command, rest)
        elif command in commands.LEFT_OUT:
            self.left_out[command.capitalize()] = None
        elif command in (*commands.EDITS, *commands.INCLUDES, *commands.COORDINATE_FILES, "cd"):
            raise FeederError(f"{first.value} is followed by no name. Add it, or remove the line.")
        else:
            raise FeederError(
                f"oidg does not run the command {first.value}. Run the script in OpenDSS, write "
                "the outcome with Save Circuit, and read that."
            )
        if command in ("clear", "clearall"):
            self.used, self.missing_shapes, self._is_study = set(), {}, False
        self.used.add(command)

    def _assign(self, first: Word, rest: list[Word]) -> None:
        """Run Class.object.property=value, from which the class or both may be left out."""
        owner, _, name = first.name.rpartition(".")
        words = [first._replace(name=name), *rest]
        if not owner:
            _send("~", self._properties(_active_object(), words))
            return
        kind = _active_object().partition(".")[0] if "." not in owner else ""
        target = f"{kind}.{owner}" if kind else owner
        _send("select", [Word("", target, True)])  # unlike Edit, this fails for an unknown object
        self._edit("edit", target, words)

    def _edit(self, command: str, target: str, words: list[Word]) -> None:
        _send(command, [Word("", target, True), *self._properties(target.lower(), words)])

    def _set(self, words: list[Word]) -> None:
        for word in named(words, library.option_names(), "option"):
            if word.name == "mode":
                self._set_mode(word)
            elif word.name == "datapath":
                self._change_folder(word.value)
            elif word.name in commands.OPTIONS_LEFT_OUT:
                self.left_out[f"Set {word.name}"] = None
            elif not (self._is_study and word.name == "frequency"):
                _send("set", [self._with_path(word)])
                self.used.add(word.name)

    def _set_mode(self, word: Word) -> None:
        mode = word.value.lower()
        self._is_study = mode.startswith(commands.STUDY_MODES)
        if self._is_study:
            self.left_out[f"Solve mode={word.value[:20]}"] = None
        elif mode.startswith(commands.POWER_FLOW_MODES):
            _send("set", [word])
        else:
            raise FeederError(
                f"oidg runs no solution of the mode {word.value[:20]}. Remove it, or end the "
                "script before it."
            )

    def _change_folder(self, name: str) -> None:
        # Scripts often name a folder on their author's machine, and then only write to it.
        if (folder := found_path(self._folder, name)) is None:
            self.left_out[f"the change to the missing folder {name[:100]}"] = None
        self._folder = folder or self._folder

    def _read_coordinates(self, command: str, name: str) -> None:
        try:
            _send(command, [Word("", str(self._file(name)), True)])
        except FeederError as error:
            self.coordinate_faults.append(f"{self._place}: {error}")

    def _properties(self, target: str, words: list[Word]) -> list[Word]:
        """Return an object's properties with full names and paths, and without those that write."""
        kind, kept = target.partition(".")[0], []
        kind = "vsource" if kind == "circuit" else kind
        for word in named(words, library.property_names(kind), f"property of {kind}"):
            name, value = word.name, word.value.strip().lower()
            if name in commands.LIBRARIES and value not in ("", "none"):
                raise FeederError(f"{name} loads a program, which oidg does not run. Remove it.")
            if name == "like" and (fault := self.missing_shapes.get(f"{kind}.{value}")):
                self.missing_shapes[target] = fault
            if name == "action" and kind == "fuse":
                # The engine's own Action writes past the end of an array, and crashes it later.
                kept.append(Word("state", " ".join([value] * _FUSE_PHASES), True))
            elif name == "action" and kind in commands.HARMLESS_ACTIONS:
                is_harmless = value.startswith(commands.HARMLESS_ACTIONS[kind])
                kept += [word] if is_harmless and target not in self.missing_shapes else []
            elif name not in commands.PROPERTIES_LEFT_OUT:
                try:
                    kept.append(self._with_path(word))
                except MissingFileError as error:
                    if kind not in commands.SHAPES:
                        raise
                    self.missing_shapes[target] = f"{self._place}: {error}"
        return kept

    def _with_path(self, word: Word) -> Word:
        """Return a word with the full path of the file that it names, if it names one."""
        if word.name.endswith("file"):
            return Word(word.name, str(self._file(word.value)), True)
        inner = words_of(word.value, _variable) if word.is_quoted and "=" in word.value else []
        name = inner[0].name.lower() if inner else ""
        if name == "file" or (name and any(f.startswith(name) for f in ("sngfile", "dblfile"))):
            inner[0] = Word(name, str(self._file(inner[0].value)), True)
            return word._replace(value=" ".join(map(str, inner)))
        return word

    def _file(self, name: str, usual_suffix: str = "") -> Path:
        for each in (name, name + usual_suffix):
            if (path := found_path(self._folder, each)) and path.is_file():
                return path.absolute()
        raise MissingFileError(
            f"The file {name[:200]} is not in {self._folder.absolute()}. Put it there, or correct "
            "the name."
        )


def _send(command: str, words: list[Word]) -> None:
    library.run(" ".join([command, *map(str, words)]))


def _variable(name: str) -> str:
    """The text of one of the script's variables. The engine leaves an unknown name as it is."""
    return library.answer(f"var {Word('', name)}") if len(name) > 1 else name


def _active_object() -> str:
    """The full name of the object that a continuation edits."""
    kind = library.text(lib.ActiveClass_Get_ActiveClassName())
    name = library.text(lib.ActiveClass_Get_Name())
    library.check()
    if not kind:
        raise FeederError("There is no object to go on with. Start the line with New or Edit.")
    return f"{kind}.{name}".lower()
