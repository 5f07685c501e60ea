"""Interpret the statements of a case file, in order, to find its matrices.

A value that cannot be computed is kept as the error that says why. It is raised only if the case's
data need that value, so costs, names and plots may use any MATLAB they like.
"""

import re
from collections import defaultdict

import numpy as np

from oidg.io.matpower.arrays import Calculator, UnsupportedError, scalar
from oidg.io.matpower.case import FIELDS, MatpowerCase
from oidg.io.matpower.column_names import BUS, INDEX_FUNCTIONS
from oidg.io.matpower.expressions import NAME, Expression
from oidg.io.matpower.statements import COMMENT, CONTINUATION, MatlabStatement, split_statements
from oidg.io.messages import error_at, located, quoted
from oidg.model.errors import FeederError, InputError
from oidg.model.values import Floats

#: Calls that cannot change a variable. Any other bare name may be a script, which can.
_HARMLESS = re.compile(
    r"(?:clc|close|format|disp|display|fprintf|warning|tic|toc|addpath|figure|plot|bar|hold|grid"
    r"|title|xlabel|ylabel|legend|runpf|runopf|runcpf|printpf|savecase|save|assert)\b"
)
_RUNS_TEXT = re.compile(r"\b(?:eval|evalc|evalin|feval|assignin)\s*\(")
CONTROL_FLOW = re.compile(r"(?:if|for|parfor|while|do|switch|try|global|unwind_protect)\b")
_FUNCTION_OUTPUTS = re.compile(r"function\s*+\[?([\w\s,]++)\]?\s*+=")
#: A case file of format version 1 returns these matrices in this order, under any names.
_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch")
_ADVICE = "Write the numbers out, or run the file in MATLAB and give oidg the .mat from savecase."


class _UnknownValueError(UnsupportedError):
    """A variable was read whose own statement failed."""

    def __init__(self, cause: InputError) -> None:
        self.cause = cause


def read_script(text: str, origin: str, base_kv: float | None) -> MatpowerCase:
    """Return the case that a `.m` file describes. `base_kv` replaces any baseKV that is 0."""
    script = MatlabInterpreter(origin, Calculator(len(text)), base_kv)
    output = None
    for number, statement in enumerate(split_statements(text, origin)):
        first_word = statement.text.split(maxsplit=1)[0].partition("[")[0]
        if first_word == "function" and number == 0:
            output = _FUNCTION_OUTPUTS.match(re.sub(CONTINUATION, " ", statement.text))
        elif first_word in ("function", "return", "end", "endfunction"):
            break  # with no block open, the main function is over
        else:
            with located(f"{origin}, line {statement.line}"), np.errstate(all="ignore"):
                script.run(statement)
    return script.case(output[1].replace(",", " ").split() if output else [])


class MatlabInterpreter:
    """Runs the statements of a file one by one, and holds the variables that they set."""

    def __init__(self, origin: str, calculator: Calculator, base_kv: float | None = None) -> None:
        self._origin = origin
        self._base_kv = base_kv
        self._calculator = calculator
        #: By name and then by field. A plain variable has the one field "".
        self._variables: dict[str, dict[str, Floats | InputError]] = defaultdict(dict)
        self._rewritten: dict[str, set[int]] = defaultdict(set)

    def run(self, statement: MatlabStatement) -> None:
        """Carry out one statement."""
        text = statement.text.rstrip()
        if CONTROL_FLOW.match(text) or (
            ("eval" in text or "assignin" in text) and _RUNS_TEXT.search(text)
        ):
            raise _could_change_data(text)
        if statement.equals_at is None:
            self._command(text)
        elif text.startswith("["):
            self._assign_several(statement, statement.equals_at)
        else:
            self._assign(statement, statement.equals_at)

    def case(self, outputs: list[str]) -> MatpowerCase:
        """The case in the function's outputs, or else in the one struct that has buses."""
        output = outputs[0] if len(outputs) == 1 else None
        structs = [name for name, fields in self._variables.items() if "bus" in fields]
        if output is None and len(structs) > 1:
            raise FeederError(f"The file holds several cases ({', '.join(structs)}). Keep one.")
        struct = output or next(iter(structs), None)
        paths = {name: f"{struct}.{name}" if struct else name for name in FIELDS}
        if len(outputs) >= len(_VERSION_1_OUTPUTS):
            paths |= zip(_VERSION_1_OUTPUTS, outputs, strict=False)
        found = {name: self.value(path) for name, path in paths.items()}
        return MatpowerCase(
            matrices={name: matrix for name, matrix in found.items() if matrix is not None},
            rewritten={name: self._rewritten[path] for name, path in paths.items()},
        )

    def value(self, path: str) -> Floats | None:
        """Return a variable or field, or None if it is unset. Raise if it failed to compute."""
        try:
            return self._lookup(path)
        except _UnknownValueError as error:
            raise error.cause from None

    def forget(self, path: str, reason: InputError) -> None:
        """Mark a variable as unknown. `reason` is raised if its value is needed."""
        self._store(path, reason)

    def _lookup(self, path: str) -> Floats | None:
        name, _, field = path.partition(".")
        fields = self._variables.get(name, {})
        value = fields.get(field)
        if value is None and "bus" not in fields and isinstance(fields.get(""), InputError):
            value = fields[""]
        if isinstance(value, InputError):
            raise _UnknownValueError(value)
        return value

    def _store(self, path: str, value: Floats | InputError) -> None:
        name, _, field = path.partition(".")
        if not field:
            self._variables[name].clear()
        is_bus = (field or name) == "bus" and self._base_kv
        if is_bus and isinstance(value, np.ndarray) and value.shape[1] >= BUS["BASE_KV"]:
            stated_kv = value[:, BUS["BASE_KV"] - 1]
            stated_kv[stated_kv == 0] = self._base_kv
        self._variables[name][field] = value

    def _command(self, text: str) -> None:
        if text == "define_constants":
            for names in INDEX_FUNCTIONS.values():
                for name, column in names.items():
                    self._store(name, scalar(column))
        elif re.fullmatch(r"clear(?:vars)?(?:\s+all)?", text):
            self._variables.clear()
        elif re.fullmatch(r"clear(?:vars)?(?:\s++\w++)++", text):
            for name in text.split()[1:]:
                self._variables.pop(name, None)
        elif not _HARMLESS.match(text) and not self._shows_a_variable(text):
            raise _could_change_data(text)

    def _shows_a_variable(self, text: str) -> bool:
        return bool(NAME.fullmatch(text)) and text.partition(".")[0] in self._variables

    def _assign_several(self, statement: MatlabStatement, equals_at: int) -> None:
        """Run `[a, b, ...] = f`. The values are known only if f is `idx_bus` or its like."""
        targets, call = statement.text[:equals_at], statement.text[equals_at + 1 :]
        gaps = f"{CONTINUATION}|{COMMENT}"
        names = re.sub(gaps, " ", targets).strip("[] \t").replace(",", " ").split()
        if not all(name == "~" or NAME.fullmatch(name) for name in names):
            raise _could_change_data(targets)
        function = re.sub(gaps, " ", call).strip().removesuffix("()")
        columns = list(INDEX_FUNCTIONS.get(function, {}).values())
        where = f"{self._origin}, line {statement.line}"
        unknown = error_at(where, f"{quoted(function)} is not interpreted. {_ADVICE}")
        for at, name in enumerate(names):
            self._store(name, scalar(columns[at]) if at < len(columns) else unknown)

    def _assign(self, statement: MatlabStatement, equals_at: int) -> None:
        target = NAME.match(statement.text)
        if target is None:
            raise _could_change_data(statement.text)
        path = target[0]
        cursor = Expression(statement.text, equals_at + 1, self._lookup, self._calculator)
        try:
            value = cursor.value()
            self._calculator.spend(value.size)
            value = value.copy()  # variables are changed in place, so none may share its numbers
            if statement.text[target.end() : equals_at].strip():
                cursor.at = target.end()
                value = self._assign_part(path, cursor, equals_at, value)
            self._store(path, value)
        except _UnknownValueError as error:
            self._store(path, error.cause)
        except UnsupportedError as error:
            line = statement.line + statement.text.count("\n", 0, cursor.at)
            self._store(path, error_at(f"{self._origin}, line {line}", f"{error} {_ADVICE}"))

    def _assign_part(self, path: str, cursor: Expression, equals_at: int, value: Floats) -> Floats:
        """Run `path(subscripts) = value`, and return the changed matrix."""
        matrix = self._lookup(path)
        matrix = np.zeros((0, 0)) if matrix is None else matrix
        subscripts = cursor.subscripts(matrix)
        if cursor.text[cursor.at : equals_at].strip():
            raise UnsupportedError("This kind of assignment is not interpreted.")
        matrix = self._calculator.assign(matrix, subscripts, value)
        if len(subscripts) == 2 and subscripts[1] is not None and value.size >= len(matrix):
            self._rewritten[path].update(np.unique(subscripts[1]).astype(int).tolist())
        return matrix


def _could_change_data(text: str) -> FeederError:
    statement = quoted(text.partition("\n")[0])
    return FeederError(f"{statement} is not interpreted, and could change the data. {_ADVICE}")
