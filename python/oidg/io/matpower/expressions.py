"""Evaluate one MATLAB expression by recursive descent, with MATLAB's precedence."""

import re
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from oidg.io.matpower.arrays import (
    CONSTANTS,
    FUNCTIONS,
    Calculator,
    Subscript,
    UnsupportedError,
    scalar,
)
from oidg.io.matpower.statements import COMMENT, CONTINUATION
from oidg.io.messages import quoted
from oidg.model.values import Floats

NAME = re.compile(r"[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+")
_NUMBER = re.compile(r"(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][+-]?[0-9]++)?")
_SPACE = re.compile(rf"(?:[^\S\n]++|{COMMENT}|{CONTINUATION})*+")
_SIGN = re.compile(r"[+-]")
_PRODUCT = re.compile(r"\.?[*/]")
_POWER = re.compile(r"\.?\^")
_TRANSPOSE = re.compile(r"\.?'")
_COLON = re.compile(r":")
_COMMA = re.compile(r",")
_BARE_COLON = re.compile(r":(?=\s*[,)])")
_ROW_BREAKS = re.compile(rf"(?:[\s;]++|{COMMENT}|{CONTINUATION})*+")
_ROW_END = re.compile(r"(?=[;\n\]])")
_PLAIN_ROW = re.compile(r"[-+0-9.eE \t,]++(?=[;\n\]%])")


class Expression:
    """A parser that evaluates a statement's text from position `at` on.

    `lookup` returns the value of a variable, or None if there is no such variable.
    """

    def __init__(
        self, text: str, at: int, lookup: Callable[[str], Floats | None], calculator: Calculator
    ) -> None:
        self.text, self.at = text, at
        self._lookup, self._calculator = lookup, calculator
        #: For each open bracket, whether spaces in it separate cells.
        self._in_matrix = [False]
        #: For each open subscript, the value of `end`.
        self._ends: list[int] = []

    def value(self) -> Floats:
        """The value of all the remaining text."""
        value = self._range()
        self._take(_SPACE)
        if self.at < len(self.text):
            raise self._unexpected()
        return value

    def subscripts(self, matrix: Floats) -> list[Subscript]:
        """Read the subscripts in parentheses at the cursor. `matrix` gives `end` its value."""
        subscripts: list[Subscript] = []
        with self._brackets("(", ")"):
            while not subscripts or self._operator(_COMMA):
                # `end` is the last row, the last column, or the last element of a vector.
                is_row_vector = len(matrix) == 1 and self._is_last_subscript()
                self._ends.append(matrix.shape[1 if subscripts or is_row_vector else 0])
                subscripts.append(None if self._operator(_BARE_COLON) else self._range())
                self._ends.pop()
        return subscripts

    def _is_last_subscript(self) -> bool:
        depth = 0
        for at in range(self.at, len(self.text)):
            depth += (self.text[at] in "([") - (self.text[at] in ")]")
            if depth < 0 or (depth == 0 and self.text[at] == ","):
                return depth < 0
        return True

    def _range(self) -> Floats:
        parts = [self._sum()]
        while self._operator(_COLON):
            parts.append(self._sum())
        return parts[0] if len(parts) == 1 else self._calculator.span(parts)

    def _sum(self) -> Floats:
        value = self._product()
        while not self._sign_opens_a_cell() and (operator := self._operator(_SIGN)):
            value = self._calculator.operate(operator, value, self._product())
        return value

    def _sign_opens_a_cell(self) -> bool:
        """`[1 -2]` is two cells, while `[1 - 2]` and `[1-2]` are one."""
        space = _SPACE.match(self.text, self.at)
        if not (self._in_matrix[-1] and space and space[0]):
            return False
        return not self.text[space.end() + 1 : space.end() + 2].isspace()

    def _product(self) -> Floats:
        value = self._signed(self._power)
        while operator := self._operator(_PRODUCT):
            value = self._calculator.operate(operator, value, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Floats]) -> Floats:
        minus_signs = 0
        while sign := self._operator(_SIGN):
            minus_signs += sign == "-"
        if minus_signs % 2:
            return self._calculator.operate("*", scalar(-1), operand())
        return operand()

    def _power(self) -> Floats:
        value = self._atom()
        while True:
            if self._take(_TRANSPOSE):
                value = value.T
            elif operator := self._operator(_POWER):
                value = self._calculator.operate(operator, value, self._signed(self._atom))
            else:
                return value

    def _atom(self) -> Floats:
        self._take(_SPACE)
        if number := self._take(_NUMBER):
            return scalar(float(number.lower().replace("d", "e")))
        if name := self._take(NAME):
            return self._named(name)
        if self.text.startswith("[", self.at):
            with self._brackets("[", "]"):
                return self._matrix()
        with self._brackets("(", ")"):
            return self._range()

    def _named(self, name: str) -> Floats:
        if not self._in_matrix[-1]:
            self._take(_SPACE)
        has_arguments = self.text.startswith("(", self.at)
        if name == "end" and self._ends:
            return scalar(self._ends[-1])
        variable = self._lookup(name)
        if variable is not None and has_arguments:
            return self._calculator.select(variable, self.subscripts(variable))
        if variable is not None:
            return variable
        if name in CONSTANTS and not has_arguments:
            return scalar(CONSTANTS[name])
        if name not in FUNCTIONS:
            raise UnsupportedError(
                f"{quoted(name)} is neither set above nor a function that oidg interprets."
            )
        arguments: list[Floats] = []
        with self._brackets("(", ")"):
            while not arguments or self._operator(_COMMA):
                arguments.append(self._range())
        return self._calculator.call(name, arguments)

    def _matrix(self) -> Floats:
        numbers, width = array("d"), 0
        self._take(_ROW_BREAKS)
        while not self.text.startswith("]", self.at):
            start = self.at
            cells = self._plain_row()
            block = None if cells else self._row()
            row_width = len(cells) if block is None else block.shape[1]
            if width and row_width and row_width != width:
                self.at = start
                raise UnsupportedError(
                    f"This row has {row_width} values, and the rows above it have {width}."
                )
            width = width or row_width
            if block is None:
                numbers.extend(cells)
            else:
                numbers.frombytes(block.tobytes())
            self._take(_ROW_BREAKS)
        self._calculator.spend(len(numbers))
        return np.frombuffer(numbers).reshape(-1, width) if width else np.zeros((0, 0))

    def _plain_row(self) -> list[float]:
        """Read a row of bare numbers quickly, without the parser. Return [] for any other row."""
        row = _PLAIN_ROW.match(self.text, self.at)
        if row is None:
            return []
        try:
            cells = list(map(float, row[0].replace(",", " ").split()))
        except ValueError:
            return []
        self.at = row.end() if cells else self.at
        return cells

    def _row(self) -> Floats:
        blocks = []
        while True:
            blocks.append(self._range())
            separator = self._operator(_COMMA) + self._take(_SPACE)
            if _ROW_END.match(self.text, self.at):
                return self._calculator.join(blocks, axis=1)
            if not separator:
                raise self._unexpected()

    @contextmanager
    def _brackets(self, opener: str, closer: str) -> Iterator[None]:
        self._expect(opener)
        self._in_matrix.append(opener == "[")
        yield
        self._in_matrix.pop()
        self._expect(closer)

    def _expect(self, character: str) -> None:
        self._take(_SPACE)
        if not self.text.startswith(character, self.at):
            raise self._unexpected()
        self.at += 1

    def _take(self, pattern: re.Pattern[str]) -> str:
        match = pattern.match(self.text, self.at)
        if match is None:
            return ""
        self.at = match.end()
        return match[0]

    def _operator(self, pattern: re.Pattern[str]) -> str:
        """Consume spaces and a token. If no token follows, keep the spaces: they separate cells."""
        start = self.at
        self._take(_SPACE)
        token = self._take(pattern)
        if not token:
            self.at = start
        return token

    def _unexpected(self) -> UnsupportedError:
        rest = self.text[self.at : self.at + 20].partition("\n")[0]
        if not rest:
            return UnsupportedError("The expression ends too soon.")
        return UnsupportedError(f"{quoted(rest)} is outside the MATLAB that oidg interprets.")
