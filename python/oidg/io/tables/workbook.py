"""The sheets of an .xlsx, .xls or .ods file, as text."""

import io
import zipfile

from python_calamine import CalamineWorkbook

from oidg.io.bounds import MOST_BYTES, MOST_CELLS, check_size
from oidg.io.tables.cells import normalised
from oidg.model.errors import FeederError, OidgError

#: A sheet's XML is some ten times longer than the same table as CSV.
_MOST_UNPACKED_BYTES = 4 * MOST_BYTES
#: Sheets that `pandapower.to_excel` writes. Read as tables, its transformers would be lost.
_PANDAPOWER_SHEETS = {"parameters", "bus", "ext_grid"}


def read_sheets(content: bytes) -> list[tuple[str, list[list[str]]]]:
    """The name and the cells of each sheet."""
    try:
        return _read_sheets(content)
    except (OidgError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # damaged files raise errors of many kinds, and Rust panics
        raise FeederError(f"This is no workbook that can be read ({error}).") from None


def _read_sheets(content: bytes) -> list[tuple[str, list[list[str]]]]:
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        check_size(unpacked, _MOST_UNPACKED_BYTES, "bytes in the unpacked workbook")
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    if set(workbook.sheet_names) >= _PANDAPOWER_SHEETS:
        raise FeederError("This is a pandapower net. Save it with pandapower.to_json instead.")
    sheets = []
    for name in workbook.sheet_names:
        sheet = workbook.get_sheet_by_name(name)
        last_row, last_column = sheet.end or (0, 0)
        check_size((last_row + 1) * (last_column + 1), MOST_CELLS, f"cells in sheet {name}")
        rows = sheet.to_python(skip_empty_area=False)
        sheets.append((name, [list(map(_text, row)) for row in rows]))
    return sheets


def _text(value: object) -> str:
    if not isinstance(value, float):
        return normalised(str(value)).strip()
    text = repr(value).removesuffix(".0")
    # A fourth decimal keeps a true number from looking like one with a thousands separator.
    return text + "0" if text[-4:-3] == "." and "e" not in text else text
