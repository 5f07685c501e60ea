"""Split a script into lines and words as the engine does, and find the files that it names."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from oidg.model.errors import FeederError, suggestion

_CLOSING = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_BARE = r"(?:(?!//)[^\s,=!])+"
_VALUE = rf"""(?:"[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{{[^}}]*\}}?|{_BARE})"""
_WORD = re.compile(
    rf"\s*(?:(?P<end>!|//|$)|(?:(?P<name>(?>{_VALUE}))\s*=\s*)?(?P<value>{_VALUE})?\s*[,=]?)",
    re.ASCII,
)


class Word(NamedTuple):
    """`name=value`, or a value alone. The value is without its quotes or brackets."""

    name: str
    value: str
    #: The engine works out a quoted number as a formula, so the quotes must be kept.
    is_quoted: bool = False

    def __str__(self) -> str:
        value = self.value
        if self.is_quoted or value[:1] in _CLOSING or not re.fullmatch(_BARE, value, re.ASCII):
            opening = next((mark for mark, end in _CLOSING.items() if end not in value), None)
            if opening is None:
                raise FeederError(f"{value[:60]!r} holds every kind of bracket. Simplify it.")
            value = opening + value + _CLOSING[opening]
        return f"{self.name}={value}" if self.name else value


def lines_of(text: str) -> Iterator[tuple[int, str]]:
    """Yield the number and the text of each line that is neither blank nor in a block comment."""
    is_comment = False
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if is_comment or line.startswith("/*"):
            is_comment = "*/" not in line
        elif line:
            yield number, line


def words_of(line: str, variable: Callable[[str], str]) -> list[Word]:
    """Return the words of a line up to its first empty value, at which the engine stops too.

    `variable` gives the text of a variable, such as @name. A variable can be followed by nodes.
    """
    words, at = [], 0
    while (word := _WORD.match(line, at)) and word["value"]:
        value, at = _unquoted(word["value"]), word.end()
        is_quoted = value != word["value"]
        if value.startswith("@"):
            name = value.partition("^" if "^" in value else ".")[0]
            value, is_quoted = variable(name) + value.removeprefix(name), True
        if not value:
            break
        words.append(Word(_unquoted(word["name"] or ""), value, is_quoted))
    return words


def _unquoted(value: str) -> str:
    closing = _CLOSING.get(value[:1])
    return value[1:].removesuffix(closing) if closing else value


def resolved(word: str, known: Sequence[str], what: str) -> str:
    """Return the known name that a word is, or else the first that it abbreviates."""
    lower = word.lower()
    name = lower if lower in known else next((k for k in known if k.startswith(lower)), None)
    if not lower or name is None:
        hint = suggestion(word[:60], known) or " Correct it, or make the line a comment with !."
        raise FeederError(f"OpenDSS has no {what} {word[:60]!r}.{hint}")
    return name


def named(words: list[Word], known: Sequence[str], what: str) -> Iterator[Word]:
    """Yield each word with its full name. An unnamed value is for the next name in order."""
    place = -1
    for word in words:
        place = known.index(resolved(word.name, known, what)) if word.name else place + 1
        if place == len(known):
            raise FeederError(f"OpenDSS has no {what} for {word.value[:60]!r}. Write NAME=VALUE.")
        yield word._replace(name=known[place])


def found_path(folder: Path, name: str) -> Path | None:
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
