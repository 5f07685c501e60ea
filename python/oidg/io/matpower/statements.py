"""Split MATLAB source into statements."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from oidg.io.bounds import MOST_NESTING
from oidg.io.messages import error_at

#: An apostrophe straight after a value transposes it; elsewhere it opens a string.
STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
#: Octave, in which MATPOWER also runs, opens comments with # too.
COMMENT = r"[%#].*"
CONTINUATION = r"\.\.\..*\n?"

_MARKS = rf"{STRING}|{COMMENT}|{CONTINUATION}|[()\[\]{{}}]"
# The look-aheads let the search pass quickly over the digits of a long matrix.
_INSIDE_BRACKETS = re.compile(rf"""(?=['"%#.()\[\]{{}}])(?:{_MARKS})""")
_OUTSIDE_BRACKETS = re.compile(rf"{_MARKS}|[;,\n]|[=~<>!]=|=|\Z")
_BLOCK_COMMENT_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_BETWEEN_STATEMENTS = re.compile(rf"(?:[\s;,]++|{COMMENT}|{CONTINUATION})*+")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


@dataclass(frozen=True)
class MatlabStatement:
    """The text of a statement, its first line, and where in the text its `=` stands, if any."""

    text: str
    line: int
    equals_at: int | None


def split_statements(source: str, origin: str) -> Iterator[MatlabStatement]:
    """Yield the statements of a file in order, splitting only as far as the caller reads."""
    source = without_block_comments(source)
    line, counted_to, end = 1, 0, 0
    while (start := _skip_gap(source, end)) < len(source):
        line += source.count("\n", counted_to, start)
        counted_to = start
        end, equals_at = _find_end(source, start, f"{origin}, line {line}")
        yield MatlabStatement(source[start:end], line, equals_at)


def _skip_gap(source: str, at: int) -> int:
    gap = _BETWEEN_STATEMENTS.match(source, at)
    return gap.end() if gap else at


def _find_end(source: str, start: int, where: str) -> tuple[int, int | None]:
    """Return where the statement at `start` ends, and the offset of its `=` if it has one."""
    expected: list[str] = []
    equals_at = None
    at = start
    while mark := (_INSIDE_BRACKETS if expected else _OUTSIDE_BRACKETS).search(source, at):
        text, at = mark[0], mark.end()
        if text in _CLOSERS:
            expected.append(_CLOSERS[text])
            if len(expected) > MOST_NESTING:
                raise error_at(where, f"Brackets are nested beyond the limit of {MOST_NESTING}.")
        elif text in _CLOSERS.values():
            if not expected or expected.pop() != text:
                raise error_at(where, f"This statement has a {text} that matches no bracket.")
        elif text == "=" and equals_at is None:
            equals_at = mark.start() - start
        elif not expected and text[:1] in ("", ";", ",", "\n", "%", "#"):
            return mark.start(), equals_at
    raise error_at(where, f"This statement lacks a closing {expected[-1]}. Is the file cut short?")


def without_block_comments(source: str) -> str:
    """Replace block comments, which may nest, with empty lines, to keep the line numbers."""
    pieces, depth, kept_from, opened_at = [], 0, 0, 0
    for mark in _BLOCK_COMMENT_MARK.finditer(source):
        if mark[1] == "{":
            opened_at = opened_at if depth else mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                pieces += [
                    source[kept_from:opened_at],
                    "\n" * source.count("\n", opened_at, mark.end()),
                ]
                kept_from = mark.end()
    return "".join([*pieces, source[kept_from : opened_at if depth else None]])
