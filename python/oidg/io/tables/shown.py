"""Find the cells of a workbook whose stored value is not what a spreadsheet shows.

They are errors, formulas that were never calculated, and percentages. python-calamine, which reads
the values, does not report them. The formats are Office Open XML (ECMA-376), OpenDocument, and the
.xls that xlrd reads.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree.ElementTree import Element, fromstring, iterparse

from oidg.io.bounds import MOST_CELLS, check_size

#: Stands for "the stored number, as a percentage".
PERCENT = "%"
#: Stands for "the cell above, with which this one is merged".
MERGED = "^"
#: A sheet's name, a row and a column from 0, and what is shown there.
Shown = tuple[str, int, int, str]

#: The numbers of the built-in formats 0% and 0.00%.
_PERCENT_FORMATS = ("9", "10")
_UNCALCULATED = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*/>)\s*+(?!<(?:\w+:)?v>[^<])")


def shown_cells(content: bytes) -> Iterator[Shown]:
    """Yield each cell of a workbook that is shown differently from its stored value."""
    if not content.startswith(b"PK"):
        yield from _xls_cells(content)
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" in archive.namelist():
            yield from _xlsx_cells(archive)
        elif "content.xml" in archive.namelist():
            yield from _ods_cells(archive.read("content.xml"))


def _is_percent(number_format: str) -> bool:
    """Whether a number format is a percentage. A % in quotes or after a backslash is only text."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)


def _xlsx_cells(archive: zipfile.ZipFile) -> Iterator[Shown]:
    percent_styles = set()
    if "xl/styles.xml" in archive.namelist():
        styles = fromstring(archive.read("xl/styles.xml"))
        formats = dict.fromkeys(_PERCENT_FORMATS, "%")
        for each in styles.iterfind("{*}numFmts/{*}numFmt"):
            formats[each.get("numFmtId", "")] = each.get("formatCode", "")
        for at, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
            if _is_percent(formats.get(style.get("numFmtId", ""), "")):
                percent_styles.add(str(at))
    relations = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {each.get("Id"): each.get("Target", "") for each in relations}
    for sheet in fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet"):
        xml = archive.read(posixpath.join("xl", targets[_attributes(sheet)["id"]]).lstrip("/"))
        # Most sheets have none of these, and parsing is what takes the time.
        marks = [b't="e"', b"t='e'", *(f's="{style}"'.encode() for style in percent_styles)]
        has_formulas = any(mark in xml for mark in (b"<f>", b"<f ", b":f>", b":f "))
        if any(mark in xml for mark in marks) or (has_formulas and _UNCALCULATED.search(xml)):
            yield from _xlsx_sheet(sheet.get("name", ""), xml, percent_styles)


def _xlsx_sheet(name: str, xml: bytes, percent_styles: set[str]) -> Iterator[Shown]:
    row = -1
    for _, element in iterparse(io.BytesIO(xml)):
        if _local(element.tag) != "row":
            continue
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element:
            column = _column(cell.get("r", ""), column + 1)
            parts = {_local(part.tag): part.text or "" for part in cell}
            has_value = "v" in parts if cell.get("t") == "str" else parts.get("v")
            if cell.get("t") == "e":
                yield name, row, column, parts.get("v") or "#N/A"
            elif "f" in parts and not has_value:
                yield name, row, column, f"={parts['f'] or '...'}"
            elif cell.get("s", "0") in percent_styles and parts.get("v"):
                yield name, row, column, PERCENT
        element.clear()


def _column(reference: str, default: int) -> int:
    number = 0
    for letter in reference.rstrip("0123456789"):
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1 if number else default


def _ods_cells(xml: bytes) -> Iterator[Shown]:
    if not any(mark in xml for mark in (b"percentage", b":formula=", b"rows-spanned")):
        return
    name, row, count = "", 0, 0
    for event, element in iterparse(io.BytesIO(xml), ("start", "end")):
        if (event, _local(element.tag)) == ("start", "table"):
            name, row = _attributes(element).get("name", ""), 0
        if (event, _local(element.tag)) != ("end", "table-row"):
            continue
        height, column = int(_attributes(element).get("number-rows-repeated", 1)), 0
        for cell in element:
            own = _attributes(cell)
            width = int(own.get("number-columns-repeated", 1))
            span = int(own.get("number-rows-spanned", 1))
            text = _ods_shown(cell, own)
            count += height * width * bool(text) + span - 1
            check_size(count, MOST_CELLS, "or more cells")
            for at in range(height * width if text else 0):
                yield name, row + at // width, column + at % width, text
            yield from ((name, row + below, column, MERGED) for below in range(1, span))
            column += width
        row += height
        element.clear()


def _ods_shown(cell: Element, own: dict[str, str]) -> str:
    text = "".join(cell.itertext()).strip()
    if "formula" in own and re.match("#[A-Z]|Err:", text):
        return text if text.startswith("#") else "#VALUE!"
    if "formula" in own and not text and "value-type" not in own:
        return "=" + own["formula"].partition("=")[2]
    return PERCENT if own.get("value-type") == "percentage" else ""


def _xls_cells(content: bytes) -> Iterator[Shown]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    formats = {key: each.format_str or "" for key, each in book.format_map.items()}
    is_percent = [_is_percent(formats.get(style.format_key, "")) for style in book.xf_list]
    for sheet in book.sheets():
        for row in range(sheet.nrows):
            for column, kind in enumerate(sheet.row_types(row)):
                if kind == xlrd.XL_CELL_ERROR:
                    code = sheet.cell_value(row, column)
                    yield sheet.name, row, column, xlrd.error_text_from_code.get(code, "#N/A")
                elif kind == xlrd.XL_CELL_NUMBER and is_percent[sheet.cell_xf_index(row, column)]:
                    yield sheet.name, row, column, PERCENT


def _attributes(element: Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


def _local(name: str) -> str:
    return name.rpartition("}")[2]
