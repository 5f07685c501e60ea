"""Rows of cells, and how a text file is cut into them."""

import csv
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice

from oidg.io.bounds import MOST_BUSES, MOST_COLUMNS, check_size
from oidg.io.messages import error_at
from oidg.io.tables.cells import count_numeric, normalised

#: Stands for any run of spaces and tabs.
SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_SAMPLED_LINES = 300
_LONGEST_LINE = 100 * MOST_COLUMNS
_COMMENT_MARK = re.compile(r"\s*+(?:%++(?![RXZ]\b)|#++(?![A-Z/0]+[!?,;\t])|//)")
_SPACED_CELL = re.compile(r'"([^"]*+)"|\'([^\']*+)\'|([%#].*)|(\S++)')


@dataclass(slots=True)
class Row:
    """A line of a file or a row of a sheet. A comment's cells are those after its mark."""

    number: int
    cells: list[str]
    is_comment: bool = False


@dataclass
class Grid:
    """The non-empty rows of a file, or of the sheet or MATLAB matrix in it that `part` names."""

    file: str
    part: str
    separator: str
    rows: list[Row] = field(default_factory=list)
    is_hidden: bool = False
    #: Whether each row is a variable's name, its value and its comment.
    is_scalars: bool = False
    #: The columns that a script multiplied by what may be a change of unit.
    rescaled: set[int] = field(default_factory=set)

    @classmethod
    def of_cells(cls, file: str, part: str, rows: Iterable[list[str]]) -> "Grid":
        """Return the grid of a sheet or an array, with its rows numbered from 1."""
        numbered = enumerate(rows, start=1)
        return cls(file, part, "", [Row(number, cells) for number, cells in numbered if any(cells)])

    def place(self, row: Row) -> str:
        """Name a row for a message. A variable that comes from no text has the row number 0."""
        return f"{self.name}, row {row.number}" if row.number else self.name

    @property
    def name(self) -> str:
        """The file, with the sheet or matrix if there is one."""
        return f"{self.file} [{self.part}]" if self.part else self.file


def plain_grid(text: str, file: str) -> Grid:
    """The grid of a text file."""
    check_size(text.count("\n"), MOST_BUSES, "lines in the file")
    return text_grid(list(enumerate(normalised(text).split("\n"), start=1)), file, "")


def separated_grid(text: str, file: str, separator: str) -> Grid:
    """The grid of a text whose separator is known."""
    lines = _filled_lines(enumerate(text.split("\n"), start=1))
    return _with_rows(Grid(file, "", separator), lines)


def _filled_lines(lines: Iterable[tuple[int, str]]) -> list[tuple[int, str]]:
    # Brackets and a last semicolon are left over from MATLAB; "sep=;" is a hint to Excel.
    bare = ((number, _without_brackets(line)) for number, line in lines)
    return [(n, line) for n, line in bare if line.strip() and not line.startswith("sep=")]


def text_grid(lines: list[tuple[int, str]], file: str, part: str) -> Grid:
    """Return the grid of some numbered lines, detecting their separator."""
    lines = _filled_lines(lines)
    longest = max((len(line) for _, line in lines), default=0)
    check_size(longest, _LONGEST_LINE, "characters in a line")
    uncommented = (line for _, line in lines if not _COMMENT_MARK.match(line))
    sample = list(islice(uncommented, _SAMPLED_LINES))
    separator = max(_SEPARATORS, key=lambda separator: _fitness(sample, separator))
    aligned = separator == "\t" and _is_aligned_with_tabs(sample)
    return _with_rows(Grid(file, part, separator), lines, aligned=aligned)


def _with_rows(grid: Grid, lines: list[tuple[int, str]], *, aligned: bool = False) -> Grid:
    separator, pending = grid.separator, ""
    for number, line in lines:
        mark = None if pending else _COMMENT_MARK.match(line)
        line = pending + (line[mark.end() :] if mark else line)
        # A quoted cell may run over a few lines, as a wrapped header does.
        is_cut = not mark and len(line) < 1000 and _ends_inside_quotes(line, separator)
        pending = line + " " if is_cut else ""
        if not is_cut and any(cells := _split(line, separator, aligned=aligned)):
            grid.rows.append(Row(number, cells, is_comment=bool(mark)))
    if pending:
        raise error_at(f"{grid.name}, row {lines[-1][0]}", "A quote is never closed.")
    return grid


def _without_brackets(line: str) -> str:
    if "]" not in line and "[" not in line:
        return line
    bare = line.strip()
    if line.count("[") != line.count("]") or (bare[0] == "[" and bare[1:2].isdigit()):
        cells = bare.lstrip("[").rstrip(",; \t")
        return cells.rstrip("]") if cells.endswith("]") else bare.lstrip("[")
    return line


def _ends_inside_quotes(line: str, separator: str) -> bool:
    if '"' not in line or line.count('"') % 2 == 0:
        return False
    before = line[: line.rindex('"')]
    return not before or before.endswith(separator)


def _fitness(sample: list[str], separator: str) -> tuple[int, int]:
    """Score a separator by the numbers that it yields, and then by the lines that it splits."""
    if separator == SPACES:  # spaces would also split a number off a name such as "Bus 1"
        sample = [line for line in sample if not _is_delimited(line)]
    rows = (_split(line, separator) for line in sample)
    parted = [row for row in rows if len(row) > 1]
    return sum(map(count_numeric, parted)), len(parted)


def _is_delimited(line: str) -> bool:
    data = re.split("[%#]", line, maxsplit=1)[0].rstrip("; \t")
    has_spaced_name = "\t" in data and re.search(r"[^\W\d] \S", data)
    return bool(has_spaced_name or re.search(r"[;|]|,(?![0-9]++(?:[eE\s]|$))", data))


def _is_aligned_with_tabs(sample: list[str]) -> bool:
    """Whether runs of tabs only line the columns up, and do not stand for empty cells."""
    rows = [line.rstrip("; \t").split("\t") for line in sample]
    shapes = {tuple(bool(cell.strip()) for cell in row) for row in rows}
    shapes = {shape for shape in shapes if sum(shape) > 2}
    return len(shapes) > 1 and len({sum(s) for s in shapes}) == 1


def _split(line: str, separator: str, *, aligned: bool = False) -> list[str]:
    if separator != ";":
        line = line.rstrip(" ").removesuffix(";")
    if separator == SPACES:
        return _split_at_spaces(line)
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell for cell in map(str.strip, cells) if cell or not aligned]


def _split_at_spaces(line: str) -> list[str]:
    if not re.search(r"[\"'%#]", line):
        return line.split()
    cells = _SPACED_CELL.findall(line)
    words = [double or single or bare for double, single, comment, bare in cells if not comment]
    return [word.removesuffix(";") for word in words]
