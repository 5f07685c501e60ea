"""MATLAB's arithmetic and indexing on real matrices, within a budget of work."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from oidg.io.bounds import MOST_CELLS, check_size
from oidg.model.values import Floats, Ints

#: One subscript. None stands for a bare colon.
Subscript: TypeAlias = Floats | None

CONSTANTS = {
    "pi": math.pi,
    "Inf": math.inf,
    "inf": math.inf,
    "NaN": math.nan,
    "nan": math.nan,
    "eps": math.ulp(1.0),
}
_ELEMENTWISE: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sind": lambda x: np.sin(np.radians(x)),
    "cosd": lambda x: np.cos(np.radians(x)),
    "tand": lambda x: np.tan(np.radians(x)),
    "acosd": lambda x: np.degrees(np.arccos(x)),
}
FUNCTIONS = frozenset([*_ELEMENTWISE, "zeros", "ones", "size", "length", "numel"])
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
#: Beyond `MOST_CELLS`, a file may compute this many numbers for each of its characters. Reading
#: time therefore grows linearly, and a short file cannot run for long.
_WORK_PER_CHARACTER = 20


class UnsupportedError(Exception):
    """A value cannot be computed. That is an error only if the case's data depend on it."""


def scalar(value: float) -> Floats:
    """A number as the 1-by-1 matrix that it is in MATLAB."""
    return np.array([[value]], dtype=np.float64)


class Calculator:
    """Operations on 2-D arrays. It counts the numbers that they produce, and limits the total."""

    def __init__(self, characters: int) -> None:
        self._most_work = MOST_CELLS + _WORK_PER_CHARACTER * characters
        self._work = 0.0

    def spend(self, *shape: float) -> None:
        """Count a matrix of this shape against the budget, before it is made."""
        cells = math.prod(max(side, 1) for side in shape)
        self._work += cells
        check_size(cells, MOST_CELLS, "numbers in one matrix")
        check_size(self._work, self._most_work, "numbers to compute in this file")

    def operate(self, operator: str, left: Floats, right: Floats) -> Floats:
        """Apply a binary operator elementwise. Matrix products and powers are not supported."""
        is_matrix_algebra = {
            "*": left.size != 1 and right.size != 1,
            "/": right.size != 1,
            "^": left.size != 1 or right.size != 1,
        }
        if is_matrix_algebra.get(operator):
            raise UnsupportedError(f"{operator} is matrix algebra here. Did you mean .{operator}?")
        try:
            shape = np.broadcast_shapes(left.shape, right.shape)
        except ValueError:
            raise UnsupportedError(f"The two sides of {operator} differ in size.") from None
        self.spend(*shape)
        return np.asarray(_OPERATORS[operator[-1]](left, right))

    def call(self, name: str, arguments: list[Floats]) -> Floats:
        """Call one of `FUNCTIONS`."""
        match name, arguments:
            case (("zeros" | "ones"), [_] | [_, _]):
                sides = [_whole(side) for argument in arguments for side in argument.flat[:3]]
                if len(sides) in (1, 2):
                    self.spend(sides[0], sides[-1])
                    return np.full((sides[0], sides[-1]), float(name == "ones"))
            case "size", [matrix]:
                return np.array([matrix.shape], dtype=np.float64)
            case "size", [matrix, axis] if axis.size == 1 and axis.item() in (1, 2):
                return scalar(matrix.shape[int(axis.item()) - 1])
            case "length", [matrix]:
                return scalar(max(matrix.shape) if matrix.size else 0)
            case "numel", [matrix]:
                return scalar(matrix.size)
            case _, [matrix] if name in _ELEMENTWISE:
                self.spend(*matrix.shape)
                return _ELEMENTWISE[name](matrix)
        raise UnsupportedError(f"{name} does not take these arguments.")

    def span(self, parts: list[Floats]) -> Floats:
        """The row `first:last` or `first:step:last`."""
        if len(parts) > 3 or any(p.size != 1 or not np.isfinite(p).all() for p in parts):
            raise UnsupportedError("A range is first:last or first:step:last, in single numbers.")
        first, last = parts[0].item(), parts[-1].item()
        step = parts[1].item() if len(parts) == 3 else 1.0
        count = max((last - first) / step + 1 + 1e-10, 0) if step else 0
        self.spend(count)
        return (first + step * np.arange(int(count), dtype=np.float64)).reshape(1, -1)

    def join(self, blocks: list[Floats], axis: int) -> Floats:
        """Blocks side by side (axis 1), or above each other (axis 0)."""
        blocks = [block for block in blocks if block.size]
        if len({block.shape[1 - axis] for block in blocks}) > 1:
            raise UnsupportedError("The parts of this matrix differ in size.")
        self.spend(sum(block.size for block in blocks))
        return np.concatenate(blocks, axis) if blocks else np.zeros((0, 0))

    def select(self, matrix: Floats, subscripts: list[Subscript]) -> Floats:
        """`matrix(subscripts)`."""
        rows, columns = self._places(matrix, subscripts)
        _check_inside(matrix, rows, columns)
        selected = matrix[np.ix_(rows, columns)]
        index = subscripts[0]
        if (
            len(subscripts) == 1
            and index is not None
            and (min(index.shape) > 1 or matrix.size == 1)
        ):
            return selected.reshape(index.shape, order="F")  # MATLAB gives it the index's shape
        return selected

    def assign(self, matrix: Floats, subscripts: list[Subscript], value: Floats) -> Floats:
        """`matrix(subscripts) = value`, in place unless the matrix grows or `[]` deletes."""
        rows, columns = self._places(matrix, subscripts)
        if value.shape == (0, 0):
            return self._delete(matrix, subscripts, rows, columns)
        shape = (len(rows), len(columns))
        both_are_vectors = 1 in shape and 1 in value.shape and value.size == math.prod(shape)
        if value.size != 1 and value.shape != shape and not both_are_vectors:
            raise UnsupportedError("The two sides of = differ in size.")
        growth = [
            (0, max(int(places.max(initial=-1)) + 1 - side, 0))
            for places, side in zip((rows, columns), matrix.shape, strict=True)
        ]
        if growth != [(0, 0), (0, 0)]:
            self.spend(matrix.shape[0] + growth[0][1], matrix.shape[1] + growth[1][1])
            matrix = np.pad(matrix, growth)
        matrix[np.ix_(rows, columns)] = value.item() if value.size == 1 else value.reshape(shape)
        return matrix

    def _delete(
        self, matrix: Floats, subscripts: list[Subscript], rows: Ints, columns: Ints
    ) -> Floats:
        if len(subscripts) != 2 or all(subscript is not None for subscript in subscripts):
            raise UnsupportedError("[] deletes whole rows or whole columns only.")
        _check_inside(matrix, rows, columns)
        self.spend(*matrix.shape)
        if subscripts[1] is None:
            return np.delete(matrix, rows, axis=0)
        return np.delete(matrix, columns, axis=1)

    def _places(self, matrix: Floats, subscripts: list[Subscript]) -> tuple[Ints, Ints]:
        if len(subscripts) == 1 and subscripts[0] is not None and 1 in matrix.shape:
            one = scalar(1)
            subscripts = [one, subscripts[0]] if len(matrix) == 1 else [subscripts[0], one]
        if len(subscripts) != 2:
            raise UnsupportedError("Index a matrix by row and column, as in mpc.bus(18, PD).")
        rows, columns = map(_zero_based, subscripts, matrix.shape)
        self.spend(len(rows), len(columns))
        return rows, columns


def _zero_based(subscript: Subscript, side: int) -> Ints:
    if subscript is None:
        return np.arange(side)
    places = subscript.ravel(order="F")
    if not ((places >= 1) & (places <= MOST_CELLS) & (places == np.floor(places))).all():
        raise UnsupportedError(f"An index must be a whole number from 1 to {MOST_CELLS:,}.")
    return places.astype(np.int64) - 1


def _check_inside(matrix: Floats, rows: Ints, columns: Ints) -> None:
    height, width = matrix.shape
    if (rows >= height).any() or (columns >= width).any():
        raise UnsupportedError(f"An index lies outside the {height} by {width} matrix.")


def _whole(value: float) -> int:
    if not (value >= 0 and float(value).is_integer()):
        raise UnsupportedError(f"{value:g} is not a size.")
    return int(value)
