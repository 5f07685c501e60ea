"""Cut text files and workbooks into rows of cells."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from oidg.io.bounds import MOST_BUSES, MOST_COLUMNS, MOST_TABLES, check_size
from oidg.io.messages import error_at, quoted
from oidg.io.tables.cells import count_numeric, normalised

#: Stands for any run of spaces and tabs.
SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_SAMPLED_LINES = 300
_LONGEST_LINE = 100 * MOST_COLUMNS
_COMMENT_MARK = re.compile(r"\s*+(?:%++(?![RXZ]\b)|#++(?![A-Z/0]+[!?,;\t])|//)")
_SPACED_CELL = re.compile(r'"([^"]*+)"|\'([^\']*+)\'|([%#].*)|(\S++)')
_MATRIX_START = re.compile(r"^[ \t]*+([A-Za-z][\w.]*+)[ \t]*+=\s*+(?:\.\.\.\s*+)?\[", re.MULTILINE)
_MATRIX_END = re.compile(r"%.*|\](.*)")


@dataclass(slots=True)
class Row:
    """A line of a file or a row of a sheet. A comment's cells are those after its mark."""

    number: int
    cells: list[str]
    is_comment: bool = False


@dataclass
class Grid:
    """The rows of a file, a sheet or a MATLAB matrix that are not empty."""

    file: str
    part: str
    separator: str
    rows: list[Row] = field(default_factory=list)

    @property
    def name(self) -> str:
        """The file, with the sheet or matrix if there is one."""
        return f"{self.file} [{self.part}]" if self.part else self.file


def text_grids(text: str, file: str) -> list[Grid]:
    """The one grid of a text file, or one for each `name = [ ... ];` in it."""
    check_size(text.count("\n"), MOST_BUSES, "lines in the file")
    text = normalised(text)
    matrices = list(_matrices(text, file)) if "[" in text else []
    check_size(len(matrices), MOST_TABLES, "matrices")
    if matrices:
        return [_text_grid(lines, file, name) for name, lines in matrices]
    return [_text_grid(list(enumerate(text.split("\n"), start=1)), file, "")]


def separated_grid(text: str, file: str, separator: str) -> Grid:
    """The grid of a text whose separator is known."""
    lines = _filled_lines(enumerate(text.split("\n"), start=1))
    return _with_rows(Grid(file, "", separator), lines, aligned=False)


def workbook_grids(content: bytes, file: str) -> list[Grid]:
    """One grid for each sheet of an .xlsx, .xls or .ods file."""
    from oidg.io.tables.workbook import read_sheets

    grids = []
    for name, rows in read_sheets(content):
        numbered = (Row(number, cells) for number, cells in enumerate(rows, start=1))
        grids.append(Grid(file, name, "", [row for row in numbered if any(row.cells)]))
    return grids


def _matrices(text: str, file: str) -> Iterator[tuple[str, list[tuple[int, str]]]]:
    """The numbered rows of each matrix, after the comments above it, which may be its header."""
    names: set[str] = set()
    at, line = 0, 1
    while start := _MATRIX_START.search(text, at):
        end = next((e for e in _MATRIX_END.finditer(text, start.end()) if e[1] is not None), None)
        above = text[at : start.end()].split("\n")
        _refuse_changes(above[:-1], names, file, line)
        rows = [(line + k, row) for k, row in enumerate(above) if row.lstrip().startswith("%")]
        line += len(above) - 1
        body = text[start.end() : end.start() if end else None].split("\n")
        for number, row in enumerate(body, start=line):
            code, mark, comment = row.partition("%")
            parts = code.partition("...")[0].split(";") if code.strip() else [mark + comment]
            rows += [(number, part) for part in parts]
        line += len(body) - 1
        if end and end[1].partition("%")[0].strip("; \t") and len(body) > 1:
            raise _changed(end[0], file, line)
        if len(body) > 1 or body[0].count(";") > 1:  # a lone row is a setting, not a table
            names.add(start[1])
            yield start[1], rows
        at = end.end() if end else len(text)
    _refuse_changes(text[at:].split("\n"), names, file, line)


def _refuse_changes(lines: list[str], names: set[str], file: str, first_line: int) -> None:
    for number, line in enumerate(lines, start=first_line):
        for statement in line.partition("%")[0].split(";"):
            target, equals, _ = statement.partition("=")
            if equals and target.partition("(")[0].strip() in names:
                raise _changed(statement, file, number)


def _changed(code: str, file: str, line: int) -> Exception:
    return error_at(
        f"{file}, line {line}",
        f"{quoted(code.strip())} changes a matrix, and code is interpreted in MATPOWER cases only. "
        "Remove it, and state the units with --load-unit and --impedance-unit.",
    )


def _filled_lines(lines: Iterable[tuple[int, str]]) -> list[tuple[int, str]]:
    # Brackets and a last semicolon are left over from MATLAB; "sep=;" is a hint to Excel.
    bare = ((number, _without_brackets(line)) for number, line in lines)
    return [(n, line) for n, line in bare if line.strip() and not line.startswith("sep=")]


def _text_grid(lines: list[tuple[int, str]], file: str, part: str) -> Grid:
    lines = _filled_lines(lines)
    check_size(
        max((len(line) for _, line in lines), default=0), _LONGEST_LINE, "characters in a line"
    )
    uncommented = (line for _, line in lines if not _COMMENT_MARK.match(line))
    sample = list(islice(uncommented, _SAMPLED_LINES))
    separator = max(_SEPARATORS, key=lambda separator: _fitness(sample, separator))
    aligned = separator == "\t" and _is_aligned_with_tabs(sample)
    return _with_rows(Grid(file, part, separator), lines, aligned=aligned)


def _with_rows(grid: Grid, lines: list[tuple[int, str]], *, aligned: bool) -> Grid:
    separator = grid.separator
    split = _splitter(separator, aligned=aligned)
    pending = ""
    for number, line in lines:
        mark = None if pending else _COMMENT_MARK.match(line)
        line = pending + (line[mark.end() :] if mark else line)
        # A quoted cell may run over a few lines, as a wrapped header does.
        is_cut = not mark and len(line) < 1000 and _ends_inside_quotes(line, separator)
        pending = line + " " if is_cut else ""
        if not is_cut and any(cells := split(line)):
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
    """The right separator frees the most numbers, or failing any, parts the most lines."""
    if separator == SPACES:  # they also free the number in a name such as "Bus 1"
        sample = [line for line in sample if not _is_delimited(line)]
    rows = map(_splitter(separator, aligned=False), sample)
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


def _splitter(separator: str, *, aligned: bool) -> Callable[[str], list[str]]:
    def split(line: str) -> list[str]:
        if separator != ";":
            line = line.rstrip(" ").removesuffix(";")
        if separator == SPACES:
            return _split_at_spaces(line)
        if '"' in line:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        else:
            cells = line.split(separator)
        return [cell for cell in map(str.strip, cells) if cell or not aligned]

    return split


def _split_at_spaces(line: str) -> list[str]:
    if not re.search(r"[\"'%#]", line):
        return line.split()
    cells = _SPACED_CELL.findall(line)
    words = [double or single or bare for double, single, comment, bare in cells if not comment]
    return [word.removesuffix(";") for word in words]
