"""Run only those commands of an OpenDSS script that build and solve a circuit.

A script is a program, which could write files or load libraries. Every command is therefore parsed
and written anew, so that the engine sees only what was checked.
"""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from oidg.io.files import decode, read_bytes
from oidg.model.errors import FeederError

_EDITS = {"new", "edit", "batchedit"}
_CONTINUATIONS = {"more", "m", "~"}
_INCLUDES = {"redirect", "compile"}
_SELECTIONS = {"select", "open", "close", "enable", "disable"}
_PLAIN = {
    *("clear", "clearall", "calcvoltagebases", "setkvbase", "buildy", "init", "makebuslist"),
    *("reprocessbuses", "var", "setloadandgenkv", "allocateloads"),
}
#: These change the circuit in ways that write files, or that oidg cannot follow.
_REFUSED = {
    *("makeposseq", "reduce", "reconductor", "rephase", "remove", "obfuscate", "distribute"),
    *("estimate", "capacity", "next", "updatestorage", "finishtimestep", "newactor", "clone"),
    "solveall",
}
#: These only place buses on a map, so they are skipped without a note.
_WITHOUT_MENTION = {"buscoords", "latlongcoords", "giscoords", "setbusxy", "interpolate"}
_OPTIONS = {
    *("voltagebases", "defaultbasefrequency", "basefrequency", "frequency", "loadmult", "genmult"),
    *("controlmode", "earthmodel", "allocationfactors", "cfactors", "allowduplicates"),
    *("longlinecorrection", "cktmodel", "terminal", "bus"),
}
#: oidg sets these options itself, so they are skipped without a note.
_OPTIONS_WITHOUT_MENTION = {"maxiterations", "maxcontroliter", "tolerance", "algorithm"}
_LIBRARIES = {"usermodel", "shaftmodel", "dynadll"}
_ACTIONS_THAT_WRITE = {"loadshape", "tshape", "priceshape", "monitor", "energymeter"}
_VALUE = r"""(?:"[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:(?!//)[^\s,=!])+)"""
_WORD = re.compile(
    rf"\s*(?:(?P<end>!|//|$)|(?:(?P<name>{_VALUE})\s*=\s*)?(?P<value>{_VALUE})?\s*[,=]?)"
)
_FILE_IN_ARRAY = re.compile(r"^(.\s*\w*file\s*=\s*)(\"[^\"]*\"|'[^']*'|[^\s,)\]}]+)", re.IGNORECASE)
_MOST_DEPTH = 100


class Word(NamedTuple):
    """`name=value`, or a value alone. The value keeps its quotes or brackets."""

    name: str
    value: str

    @property
    def bare(self) -> str:
        """The value without its quotes or brackets."""
        return _unquoted(self.value)

    def __str__(self) -> str:
        return f"{self.name}={self.value}" if self.name else self.value


class Language(NamedTuple):
    """The engine's commands, options and properties. Their order resolves abbreviations."""

    commands: Sequence[str]
    options: Sequence[str]
    properties: Callable[[str], Sequence[str]]


class DssScriptRunner:
    """Reads script files, and passes the allowed commands on to the engine.

    `run` sends one command to the engine. `left_out` collects the commands that were not run.
    """

    def __init__(self, language: Language, run: Callable[[str], None]) -> None:
        self._language, self._run = language, run
        self.left_out: dict[str, None] = {}
        self._open: list[Path] = []
        self._folder, self._kind = Path(), ""

    def include(self, path: Path, *, stays: bool = False) -> None:
        """Run a file. With `stays`, as after Compile, later paths are relative to its folder."""
        if path.resolve() in self._open or len(self._open) > _MOST_DEPTH:
            chain = " > ".join(each.name for each in (*self._open, path))
            raise FeederError(f"The script includes itself ({chain}). Remove that Redirect.")
        before, self._folder = self._folder, path.parent
        self._open.append(path.resolve())
        for number, words in _commands(decode(read_bytes(path))[0]):
            try:
                self._obey(words)
            except FeederError as error:
                if not hasattr(error, "is_placed"):
                    error.args, vars(error)["is_placed"] = (
                        (f"{path.name}, line {number}: {error}",),
                        True,
                    )
                raise
        self._open.pop()
        self._folder = self._folder if stays else before

    def _obey(self, words: list[Word]) -> None:
        """Run, skip or refuse one command."""
        first, *rest = words
        if first.name:  # Class.object.property=value, or property=value for the latest object
            owner, _, name = first.name.rpartition(".")
            opening = [Word("", "edit"), Word("", owner)] if owner else [Word("", "~")]
            first, rest = opening[0], [*opening[1:], Word(name, first.value), *rest]
        command = _resolved(first.bare, self._language.commands)
        if command is None:
            raise FeederError(f"OpenDSS has no command {first.bare[:60]!r}.")
        if command in _EDITS | _SELECTIONS and rest:
            kind, dot, _ = rest[0].bare.lower().partition(".")
            self._kind = {"circuit": "vsource"}.get(kind, kind) if dot else self._kind
            target = rest[0].bare if dot else f"{self._kind}.{rest[0].bare}"
            others = self._properties(rest[1:]) if command in _EDITS else rest[1:]
            self._send(command, [Word("", f'"{target}"'), *others])
        elif command in _CONTINUATIONS:
            self._send("~", self._properties(rest))
        elif command in _INCLUDES and rest:
            self.include(self._file(rest[0].bare, ".dss"), stays=command == "compile")
        elif command == "cd" and rest:
            self._folder = _found(self._folder, rest[0].bare) or self._folder
        elif command in ("set", "solve"):
            self._set(rest)
            if command == "solve":
                self._run("solve")
        elif command in _PLAIN:
            self._send(command, rest)
        elif command in _REFUSED:
            raise FeederError(
                f"oidg does not run the command {first.bare}. Run the script in OpenDSS, write the "
                "outcome with Save Circuit, and read that."
            )
        elif command not in _WITHOUT_MENTION:
            self.left_out[command.capitalize()] = None

    def _send(self, command: str, words: list[Word]) -> None:
        self._run(" ".join([command, *map(str, words)]))

    def _set(self, words: list[Word]) -> None:
        for name, word in _named(words, self._language.options, "option"):
            if name in _OPTIONS:
                self._send("set", [Word(name, word.value)])
            elif name in ("object", "element"):
                self._obey([Word("", "select"), Word("", word.value)])
            elif name == "datapath":
                self._folder = _found(self._folder, word.bare) or self._folder
            elif name not in _OPTIONS_WITHOUT_MENTION and not word.bare.lower().startswith("snap"):
                self.left_out[f"Set {name}"] = None

    def _properties(self, words: list[Word]) -> list[Word]:
        """Return the properties with full names and paths, without those that write files."""
        kept = []
        for name, word in _named(
            words, self._language.properties(self._kind), f"property of {self._kind}"
        ):
            value = word.value
            if name in _LIBRARIES and word.bare.strip().lower() not in ("", "none"):
                raise FeederError(f"{name} loads a program, which oidg does not run. Remove it.")
            is_saving = name == "action" and self._kind in _ACTIONS_THAT_WRITE
            if name == "debugtrace" or (is_saving and not word.bare.lower().startswith("n")):
                continue
            if name.endswith("file"):
                value = f'"{self._file(word.bare)}"'
            elif in_array := _FILE_IN_ARRAY.match(value):
                value = (
                    f'{in_array[1]}"{self._file(_unquoted(in_array[2]))}"{value[in_array.end() :]}'
                )
            kept.append(Word(name, value))
        return kept

    def _file(self, name: str, usual_suffix: str = "") -> Path:
        for each in (name, name + usual_suffix):
            if (path := _found(self._folder, each)) and path.is_file():
                return path.absolute()
        raise FeederError(
            f"The file {name} is not in {self._folder.absolute()}. Put it there, or correct the "
            "name."
        )


def _commands(text: str) -> Iterator[tuple[int, list[Word]]]:
    """Yield the line number and the words of each command, without comments."""
    is_comment = False
    for number, line in enumerate(re.split(r"\r\n?|\n", text), start=1):
        is_comment = is_comment or line.lstrip().startswith("/*")
        words, at = [], 0
        line = re.sub(r"^\s*~", "~ ", line).replace("\0", " ")
        while not is_comment and (word := _WORD.match(line, at)) and word["end"] is None:
            words.append(Word(_unquoted(word["name"] or ""), word["value"] or ""))
            at = word.end()
        if words:
            yield number, words
        is_comment = is_comment and "*/" not in line


def _unquoted(value: str) -> str:
    closing = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}.get(value[:1])
    return value[1:].removesuffix(closing) if closing else value


def _resolved(word: str, known: Sequence[str]) -> str | None:
    """Return the known name that a word is, or else the first that it abbreviates, or None."""
    word = word.lower()
    return word if word in known else next((k for k in known if word and k.startswith(word)), None)


def _named(words: list[Word], known: Sequence[str], what: str) -> Iterator[tuple[str, Word]]:
    """Yield each word with its full name. An unnamed value is for the next property in order."""
    name: str | None = None
    for word in words:
        if not word.bare:
            return  # as in the engine, an empty value ends the line
        if word.name:
            name = _resolved(word.name, known)
        else:
            place = known.index(name) + 1 if name else 0
            name = known[place] if place < len(known) else None
        if name is None:
            raise FeederError(f"OpenDSS has no {what} for {str(word)[:60]!r}.")
        yield name, word


def _found(folder: Path, name: str) -> Path | None:
    """Find a path as Windows would, in any letter case and with backslashes, or return None."""
    path = Path("/") if name.startswith("/") else folder
    if os.path.exists(folder / name):  # noqa: PTH110 (Path's can raise)
        return folder / name
    for part in filter(None, re.split(r"[\\/]", name)):
        if os.path.exists(path / part):  # noqa: PTH110
            path /= part
            continue
        entries = sorted(path.iterdir()) if os.path.isdir(path) else []  # noqa: PTH112
        match = next((entry for entry in entries if entry.name.lower() == part.lower()), None)
        if match is None:
            return None
        path = match
    return path
