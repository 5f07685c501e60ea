"""Read the matrices and scalars of a MATLAB script that is not a MATPOWER case.

Such a script often goes on to solve the feeder. Its data are the variables whose numbers are typed
out. The other statements are interpreted only as far as they change those data.
"""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from oidg.io.bounds import MOST_BUSES, MOST_TABLES, check_size
from oidg.io.matpower.arrays import Calculator
from oidg.io.matpower.expressions import NAME
from oidg.io.matpower.script import CONTROL_FLOW, MatlabInterpreter
from oidg.io.matpower.statements import (
    COMMENT,
    MatlabStatement,
    split_statements,
    without_block_comments,
)
from oidg.io.messages import error_at, quoted
from oidg.io.tables.cells import looks_numeric, normalised, number_text
from oidg.io.tables.grids import Grid, Row, text_grid
from oidg.io.tables.headers import read_heading
from oidg.io.tables.nested import nested_grids
from oidg.io.tables.settings import kind_of
from oidg.io.tables.statements import StatedValue
from oidg.io.tables.wording import names_device
from oidg.model.errors import InputError
from oidg.model.values import Floats

_MATRIX_START = re.compile(r"^[ \t]*+([A-Za-z][\w.]*+)[ \t]*+=\s*+(?:\.\.\.\s*+)?\[", re.MULTILINE)
_MATRIX_END = re.compile(r"%.*|\]([^;%\n]*+)")
#: An operator or a letter, unless it is the sign or the exponent of a number.
_ARITHMETIC = re.compile(r"[*/^(A-Za-z_+-](?<![0-9.][eE])(?<![\s,;eE][+-](?=[0-9.]))")
_TWO_NUMBERS = re.compile(r"[0-9][^0-9\s,;]*+[\s,;][^0-9]*+[0-9]")
_THREE_NUMBERS = re.compile(r"(?:(?<![\w.])[0-9.]++[ \t,]++){2}[0-9]")
_TYPED_LIST = re.compile(r"\[(?=[^1-9]*+[1-9])[^A-Za-z]*\]")
_DEAD_CODE = re.compile(r"\s*+%++\s*+[\w.(), :]++=.*;")
_BLOCK_END = re.compile(r"end(?:if|for|while|switch|_try_catch)?$|until\b")
#: No change of unit multiplies by a factor in this range.
_LEAST_SCALING, _MOST_SCALING = 0.25, 4.0


@dataclass
class _Matrix:
    """A matrix as it is typed. Its text is used, unless arithmetic changes its numbers."""

    comments: list[tuple[int, str]]
    rows: list[tuple[int, str]]
    #: The statement that defines the matrix, or None once it has been run.
    unrun: MatlabStatement | None
    is_one_row: bool
    is_computed: bool = False
    rescaled: set[int] = field(default_factory=set)


def script_grids(text: str, file: str) -> list[Grid]:
    """A grid for each `name = [ ... ];` and one for the scalars. Empty if the text is no script."""
    if not _MATRIX_START.search(text):
        return []
    check_size(text.count("\n"), MOST_BUSES, "lines in the file")
    reader = _ScriptReader(file, len(text))
    with np.errstate(all="ignore"):
        reader.read(without_block_comments(normalised(text)))
        return reader.grids()


class _ScriptReader:
    """Goes through a script, and collects its typed matrices, scalars and comments."""

    def __init__(self, file: str, characters: int) -> None:
        self._file = file
        self._script = MatlabInterpreter(file, Calculator(characters))
        self._all: list[tuple[str, _Matrix]] = []
        self._matrices: dict[str, _Matrix] = {}
        self._scalars: dict[str, Row] = {}
        self._comments: list[tuple[int, str]] = []
        #: For each variable, the names that went into it.
        self._inputs: dict[str, set[str]] = {}
        #: How many blocks, such as `if` or `for`, are open.
        self._depth = 0

    def read(self, text: str) -> None:
        at, line = 0, 1
        while start := _MATRIX_START.search(text, at):
            ends = _MATRIX_END.finditer(text, start.end())
            end = next((each for each in ends if each[1] is not None), None)
            self._code(text[at : start.start()], line)
            line += text.count("\n", at, start.start())
            at = end.end() if end else len(text)
            body_line = line + start[0].count("\n")
            body = text[start.end() : end.start() if end else None]
            source = text[start.start() : at].strip()
            statement = MatlabStatement(source, line, source.index("="))
            has_tail = bool(end and end[1].strip(" \t,"))
            self._matrix(start[1], body, body_line, statement, has_tail=has_tail)
            line += text.count("\n", start.start(), at)
        self._code(text[at:], line)

    def grids(self) -> list[Grid]:
        columns = self._columns()
        typed = [(name, matrix) for name, matrix in self._all if name not in columns]
        if not columns and all(matrix.is_one_row for _, matrix in typed):
            return []
        grids = [self._grid(name, matrix) for name, matrix in typed]
        for grid in nested_grids(columns, self._file)[:-1]:
            header = enumerate(grid.rows[0].cells)
            grid.rescaled = {at for at, n in header if n in columns and self._matrices[n].rescaled}
            grids.append(grid)
        used = {name for matrix in self._matrices for name in self._inputs.get(matrix, ())}
        rows = [row for name, row in self._scalars.items() if name not in used or _setting(name)]
        rows += [Row(n, [text.lstrip("% \t")], is_comment=True) for n, text in self._comments]
        return [*grids, Grid(self._file, "", "", rows, is_scalars=True)]

    def _columns(self) -> dict[str, Floats | None]:
        """The vectors that make a table of branches between them, as from, to, R and X do."""
        roles = {name: read_heading(name).role for name in self._matrices}
        if not {"from", "to"} <= set(roles.values()):
            return {}
        names = [name for name, role in roles.items() if role]
        for name in names:
            self._compute(name)
        values = {name: self._script.value(name) for name in names}
        return {name: v for name, v in values.items() if v is not None and 1 in v.shape}

    def _grid(self, name: str, matrix: _Matrix) -> Grid:
        rows = matrix.rows
        # A solver's own vectors change in ways that need not be followed.
        value = self._value if matrix.is_one_row and not names_device(name) else self._script.value
        if matrix.is_computed and (values := value(name)) is not None:
            lines = [line for line, text in rows if text.strip() and not _is_comment(text)] or [0]
            rows = [(line, text) for line, text in rows if line <= lines[0] and _is_comment(text)]
            for at, row in enumerate(values.tolist()):
                rows.append((lines[min(at, len(lines) - 1)], " ".join(map(number_text, row))))
        grid = text_grid(matrix.comments + rows, self._file, name)
        grid.rescaled = matrix.rescaled
        return grid

    def _matrix(
        self, name: str, body: str, line: int, statement: MatlabStatement, *, has_tail: bool
    ) -> None:
        code = re.sub(r"\.\.\..*", "", re.sub(COMMENT, "", body))
        has_arithmetic = _ARITHMETIC.search(" " + code)
        names = _names(code) if has_arithmetic else set()
        has_typed_row = names and _THREE_NUMBERS.search(re.sub(r"\([^()]*\)", "", code))
        is_derived = any(map(self._is_array, names)) and not has_typed_row
        if name in names or is_derived or not _TWO_NUMBERS.search(code):
            self._statement(statement, "")
            return
        rows = []
        for number, row in enumerate(body.split("\n"), start=line):
            cells, mark, comment = row.partition("%")
            parts = cells.partition("...")[0].split(";") if cells.strip() else [mark + comment]
            rows += [(number, part) for part in parts]
        is_one_row = not re.search(r"[;\n]", code.strip("; \t\n"))
        matrix = self._matrices[name] = _Matrix(self._comments, rows, statement, is_one_row)
        self._comments = []
        self._all.append((name, matrix))
        check_size(len(self._all), MOST_TABLES, "or more matrices")
        if has_tail or has_arithmetic:
            self._note_inputs(name, _names(re.sub(COMMENT, "", statement.text)))
            self._compute(name)
            # Words among the numbers are left to the table, which may explain them.
            values = self._value(name)
            matrix.is_computed = has_tail or values is not None
            if values is not None and re.search(r"\][^\]\n]*[*/][^\]\n]*$", statement.text):
                matrix.rescaled = set(range(values.shape[1]))

    def _code(self, text: str, first_line: int) -> None:
        for number, line in enumerate(text.split("\n"), start=first_line):
            if _is_comment(line):
                self._comments += [] if _DEAD_CODE.match(line) else [(number, line)]
                continue
            try:
                statements = list(split_statements(line, self._file))
            except InputError:  # prose, or a statement that goes on in the next line
                at = line.strip().find("=")
                statements = [MatlabStatement(line.strip(), 1, at if at > 0 else None)]
            comment = line.partition("%")[2] if len(statements) == 1 else ""
            for each in statements:
                statement = MatlabStatement(each.text.rstrip(), number, each.equals_at)
                self._statement(statement, comment)

    def _statement(self, statement: MatlabStatement, comment: str) -> None:
        text = statement.text
        if CONTROL_FLOW.match(text) and not text.startswith("global"):
            self._depth += 1
            return
        if _BLOCK_END.match(text):
            self._depth = max(self._depth - 1, 0)
        target = NAME.match(text)
        if statement.equals_at is None or target is None or target[0] == "function":
            return
        name, left = target[0], text[: statement.equals_at].strip()
        inputs = _names(text[target.end() :])
        if name in self._matrices:
            self._change(name, statement, inputs)
            return
        self._note_inputs(name, inputs)
        self._run(statement, name, inputs)
        if not any(map(self._is_array, inputs)):
            self._scalar(statement, name, left, comment, is_update=name in inputs)

    def _scalar(
        self, statement: MatlabStatement, name: str, left: str, comment: str, *, is_update: bool
    ) -> None:
        """Keep a variable that is typed out, with an empty cell if it is no single number."""
        right = statement.text.partition("=")[2].strip()
        kind = _setting(left)
        if re.search("['\"{]", right) or (is_update and kind != "v_source"):
            return  # text, or a base in another unit
        value = self._value(name) if left == name else None
        if self._depth:  # whether it runs is not known
            is_not_1 = looks_numeric(right) and not re.fullmatch(r"1\.?0*", right)
            is_kept, cell = kind == "v_source" and is_not_1, ""
        elif value is not None and value.size and (value.size == 1 or name == "V"):
            is_kept, cell = True, number_text(float(value.flat[0]))
        elif looks_numeric(right):  # one element, as in V(1) = 1.05
            is_kept, cell = True, right
        else:
            is_kept, cell = kind == "v_source" or bool(_TYPED_LIST.fullmatch(right)), ""
        if is_kept:
            self._scalars[left] = Row(statement.line, [left, cell, comment.strip()])

    def _change(self, name: str, statement: MatlabStatement, inputs: set[str]) -> None:
        """Apply a statement to a matrix of data, and mark columns whose unit it may change."""
        matrix = self._matrices[name]
        self._compute(name)
        is_one_cell = re.match(r"[\w.]++\([\w ]++,[\w ]++\)", statement.text)
        before = None if is_one_cell else self._value(name)
        before = None if before is None else before.copy()
        self._note_inputs(name, inputs)
        self._run(statement, name, inputs)
        matrix.is_computed = True
        after = self._value(name)
        if before is None or after is None or before.shape != after.shape:
            return
        may_convert = re.search(r"(?i)/|base|\b[zs]b\b|mva", statement.text)
        if len(before) == 1:
            before, after = before.T, after.T
        for at in np.flatnonzero((before != after).any(axis=0)).tolist():
            factors = (after[:, at] / before[:, at])[before[:, at] != 0]
            if len(factors) < 2 or (factors == 1).mean() > 0.5 or not factors.all():
                continue
            is_even = np.allclose(factors, factors[0])
            if may_convert or not (is_even and _LEAST_SCALING <= factors[0] <= _MOST_SCALING):
                matrix.rescaled.add(at)

    def _run(self, statement: MatlabStatement, name: str, inputs: set[str]) -> None:
        for each in inputs & self._matrices.keys():
            self._compute(each)
        if not self._depth:
            with suppress(InputError):
                return self._script.run(statement)
        code = quoted(statement.text.partition("\n")[0])
        message = (
            f"{code} changes the data in a way that is not interpreted. Write the numbers out."
        )
        return self._script.forget(name, error_at(f"{self._file}, line {statement.line}", message))

    def _compute(self, name: str) -> None:
        """Run the statement that defines a matrix, unless it has been run already."""
        matrix = self._matrices[name]
        if (statement := matrix.unrun) is not None:
            matrix.unrun = None
            depth, self._depth = self._depth, 0
            self._run(statement, name, self._inputs.get(name, set()))
            self._depth = depth

    def _value(self, name: str) -> Floats | None:
        with suppress(InputError):
            return self._script.value(name)
        return None

    def _is_array(self, name: str) -> bool:
        """Whether a variable is a matrix of data, or was worked out from one."""
        return not self._matrices.keys().isdisjoint([name, *self._inputs.get(name, ())])

    def _note_inputs(self, name: str, inputs: set[str]) -> None:
        names = inputs.union(*(self._inputs.get(each, ()) for each in inputs))
        known = {each for each in names if each in self._scalars or each in self._matrices}
        self._inputs.setdefault(name, set()).update(known)


def _names(code: str) -> set[str]:
    return set(re.findall(rf"(?<![\w.]){NAME.pattern}", code))


def _setting(name: str) -> str:
    return kind_of(StatedValue("", name, math.nan, ""))


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("%")
