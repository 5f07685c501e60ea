"""The sheets of an .xlsx, .xls or .ods file, as text."""

import io
import zipfile
from collections import defaultdict
from datetime import date

from python_calamine import CalamineWorkbook, SheetVisibleEnum

from oidg.io.bounds import MOST_BYTES, MOST_CELLS, check_size
from oidg.io.tables.cells import Merged, cell_text, count_numeric, looks_numeric, number_text
from oidg.io.tables.shown import MERGED, PERCENT, shown_cells
from oidg.model.errors import FeederError, OidgError

#: A sheet's XML is some ten times longer than the same table as CSV.
_MOST_UNPACKED_BYTES = 4 * MOST_BYTES
#: Sheets that `pandapower.to_excel` writes. Read as tables, its transformers would be lost.
_PANDAPOWER_SHEETS = {"parameters", "bus", "ext_grid"}


def read_sheets(content: bytes) -> list[tuple[str, list[list[str]], bool]]:
    """The name and the cells of each sheet as they are shown, and whether it is hidden."""
    try:
        return _read_sheets(content)
    except (OidgError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # damaged files raise errors of many kinds, and Rust panics
        raise FeederError(f"This is no workbook that can be read ({error}).") from None


def _read_sheets(content: bytes) -> list[tuple[str, list[list[str]], bool]]:
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        check_size(unpacked, _MOST_UNPACKED_BYTES, "bytes in the unpacked workbook")
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    if set(workbook.sheet_names) >= _PANDAPOWER_SHEETS:
        raise FeederError("This is a pandapower net. Save it with pandapower.to_json instead.")
    shown: dict[str, list[tuple[int, int, str]]] = defaultdict(list)
    for name, row, column, text in shown_cells(content):
        shown[name].append((row, column, text))
    sheets = []
    for about in workbook.sheets_metadata:
        sheet = workbook.get_sheet_by_name(about.name)
        merged = sheet.merged_cell_ranges or ()
        places = [sheet.end or (0, 0), *(cell[:2] for cell in shown[about.name])]
        height, width = (max(side) + 1 for side in zip(*places, strict=True))
        check_size(height * width, MOST_CELLS, f"cells in sheet {about.name}")
        rows = [list(map(_text, row)) for row in sheet.to_python(skip_empty_area=False)]
        covered = [
            (row, left, MERGED)
            for (top, left), (bottom, _) in merged
            for row in range(top + 1, min(bottom + 1, height) if left < width else 0)
        ]
        for row, column, text in shown[about.name] + covered:
            _show(rows, row, column, text)
        sheets.append((about.name, rows, about.visible != SheetVisibleEnum.Visible))
    return sheets


def _text(value: object) -> str:
    """A cell's text. Times that were filled down past 24:00 are stored as dates of 1900."""
    if isinstance(value, date) and value.year == 1900:
        return "24:00" if f"{value:%j %H:%M}" == "001 00:00" else f"{value:%H:%M:%S.%f}"
    return cell_text(value)


def _show(rows: list[list[str]], row: int, column: int, text: str) -> None:
    """Put a cell's shown text in place of its stored value. It may be `MERGED` or `PERCENT`."""
    rows += [[] for _ in range(row + 1 - len(rows))]
    cells = rows[row]
    cells += [""] * (column + 1 - len(cells))
    if text == MERGED:
        if count_numeric(cells):  # in a header of two rows, the lower cell stays empty
            cells[column] = Merged("".join(rows[row - 1][column : column + 1]))
    elif text != PERCENT:
        cells[column] = text
    elif looks_numeric(cells[column]):
        cells[column] = number_text(round(float(cells[column]) * 100, 12)) + "%"
