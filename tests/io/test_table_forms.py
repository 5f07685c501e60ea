"""Tables in scripts, JSON, .mat files, DataFrames and workbooks give the same feeder."""

import json
import zipfile

import numpy as np
import openpyxl
import pytest
import xlwt
from scipy.io import savemat

import oidg

from .small_feeder import BRANCHES, HEADER, ROWS, assert_is_small_feeder, lines

NAMES = ["from", "to", "r_ohm", "x_ohm", "p_kw", "q_kvar"]
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]
COLUMNS = {name: [record[name] for record in RECORDS] for name in NAMES}
SPACED = lines("{f} {t} {r} {x} {p} {q}")
IN_MEMORY = {
    "records": {"lines": RECORDS},
    "columns": COLUMNS,
    "a matrix": {"name": "Feeder 7", "net": {"data": ROWS}},
    "two matrices": {"bus": [(r[1], *r[4:]) for r in ROWS], "branch": [r[:4] for r in ROWS]},
}


@pytest.mark.parametrize(
    "document",
    [
        *IN_MEMORY.values(),
        RECORDS,
        {"columns": NAMES, "index": list(range(6)), "data": ROWS},
        {name: dict(enumerate(column)) for name, column in COLUMNS.items()},
        {"lines": [r[:4] for r in ROWS], "loads": {r[1]: {"p": r[4], "q": r[5]} for r in ROWS}},
    ],
)
def test_json(write, document):
    assert_is_small_feeder(oidg.load_feeder(write(json.dumps(document), "f.json"), base_kv=11))


@pytest.mark.parametrize("form", IN_MEMORY)
def test_mat_file(tmp_path, form):
    savemat(tmp_path / "f.mat", IN_MEMORY[form] | {"Vbase": 11, "Vslack": 1.03})
    feeder = oidg.load_feeder(tmp_path / "f.mat")
    assert_is_small_feeder(feeder)
    assert feeder.sources[0].v_pu == 1.03


def test_a_unit_named_apart_from_the_table_is_not_passed_over(write):
    path = write(json.dumps({"units": {"impedance": "pu"}, "lines": ROWS}), "f.json")
    with pytest.raises(oidg.FeederError, match="--impedance-unit"):
        oidg.load_feeder(path, base_kv=11)
    assert_is_small_feeder(oidg.load_feeder(path, base_kv=11, base_mva=121, impedance_unit="pu"))


def test_data_frames(write):
    pd = pytest.importorskip("pandas")
    whole = pd.DataFrame(RECORDS)
    branches, loads = whole[NAMES[:4]], whole.set_index("to").rename_axis("bus")[NAMES[4:]]
    for given in (
        whole,
        whole.iloc[::-1],
        pd.DataFrame(np.array(ROWS)),
        [branches, loads],
        [write(BRANCHES), loads.rename_axis(None)],
        {"lines": branches, "loads": loads},
    ):
        assert_is_small_feeder(oidg.load_feeder(given, base_kv=11))
    with pytest.raises(oidg.FeederError, match="'extra_kvar' is not used"):
        oidg.load_feeder(whole.assign(extra_kvar=5), base_kv=11)


@pytest.mark.parametrize(
    "text",
    [
        "k = 2;\nd = [\n" + lines("{f} {t} {r}*k/2 ({x} + 1 - 1) {p} {q}") + "];",
        f"d = [\n{SPACED.replace('1200', '7')}];\nd(2, 5) = 1200;",
        "d = [\n" + lines("{f} {t} {r} {x} {p}/2 {q}/2") + "];\nk = 2; d(:, 5:6) = k * d(:, 5:6);",
        f"d = [\n{SPACED.rpartition('4 7')[0]}];\nd = [d; 4 7 0.625 0.375 250 125];",
        "".join(f"{name} = {column};\n" for name, column in COLUMNS.items()),
        f"%{{\nold = [\n{SPACED}];\n%}}\nd = [\n{SPACED}];",
    ],
)
def test_scripts(write, text):
    assert_is_small_feeder(oidg.load_feeder(write(text, "f.m"), base_kv=11))


def test_a_column_that_a_script_converts_loses_its_headers_unit(write):
    path = write(f"% {HEADER}\nd = [\n{SPACED}];\nd(:, 5:6) = d(:, 5:6) / 1000;", "f.m")
    with pytest.raises(oidg.FeederError, match=r"rescales column 'P \(kW\)'.*--load-unit"):
        oidg.load_feeder(path, base_kv=11)
    assert_is_small_feeder(oidg.load_feeder(path, base_kv=11, load_unit="MW"))


def test_a_loop_that_changes_the_data_is_refused(write):
    path = write(f"d = [\n{SPACED}];\nfor k = 1:6\n  d(k, 5) = 1;\nend", "f.m")
    with pytest.raises(oidg.FeederError, match=r"line 10: .*not interpreted"):
        oidg.load_feeder(path, base_kv=11)


def write_xlsx(path, rows, merged):
    book = openpyxl.Workbook()
    for r, row in enumerate(rows, start=1):
        for c, value in enumerate(row, start=1):
            cell = book.active.cell(r, c, value[0] if isinstance(value, tuple) else value)
            cell.number_format = "0.000%" if isinstance(value, tuple) else '0" %"'
    for r, c in merged:
        book.active.merge_cells(None, r + 1, c + 1, r + 2, c + 1)
    book.save(path)


def write_xls(path, rows, merged):
    book, percent = xlwt.Workbook(), xlwt.easyxf(num_format_str="0.000%")
    sheet = book.add_sheet("Sheet")
    for r, row in enumerate(rows):
        for c, value in enumerate(row):
            if (r, c) in merged:
                sheet.write_merge(r, r + 1, c, c, value)
            elif value == "#N/A":
                sheet.row(r).set_cell_error(c, "#N/A!")
            elif isinstance(value, tuple):
                sheet.write(r, c, value[0], percent)
            elif value is not None:
                sheet.write(r, c, value)
    book.save(path)


def write_ods(path, rows, merged):
    def cell(r, c, value):
        if value is None:
            return "<table:covered-table-cell/>"
        own = 'table:number-rows-spanned="2" ' * ((r, c) in merged) + "office:value-type="
        if value == "#N/A":
            own += '"string" office:string-value="" table:formula="of:=NA()"'
        elif isinstance(value, tuple):
            own += f'"percentage" office:value="{value[0]}"'
        else:
            own += '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return f"<table:table-cell {own}><text:p>{value}</text:p></table:table-cell>"

    cells = ("".join(cell(r, *each) for each in enumerate(row)) for r, row in enumerate(rows))
    sheet = "".join(f"<table:table-row>{row}</table:table-row>" for row in cells)
    spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("table", "office", "text"))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml", f'<table:table {spaces} table:name="A">{sheet}</table:table>'
        )


@pytest.fixture(params=[write_xlsx, write_xls, write_ods])
def read_sheet(request, tmp_path):
    """Read rows from a workbook. A tuple is a percentage, and `merged` cells cover the next row."""

    def read(rows, merged=(), header=NAMES):
        request.param(tmp_path / "book", [header, *rows], merged)
        return oidg.load_feeder(tmp_path / "book", base_kv=11, base_mva=1.21)

    return read


@pytest.mark.parametrize("unit", ["", " (%)", " (pu)"])
def test_percent_cells(read_sheet, unit):
    rows = [(f, t, (r / 100,), (x / 100,), p, q) for f, t, r, x, p, q in ROWS]  # of 100 ohms
    assert_is_small_feeder(
        read_sheet(rows, header=["from", "to", f"R{unit}", f"X{unit}", "P", "Q"])
    )


def test_error_cells_are_no_blanks(read_sheet):
    with pytest.raises(oidg.FeederError, match=r"row 7, column 'p_kw'.*error #N/A"):
        read_sheet([*ROWS[:-1], (*ROWS[-1][:4], "#N/A", "#N/A")])


def test_merged_cells_are_no_blanks(read_sheet):
    rows = [ROWS[0], ROWS[1], (None, *ROWS[3][1:]), ROWS[2], *ROWS[4:]]
    assert_is_small_feeder(read_sheet(rows, merged=[(2, 0)]))
    rows = [*ROWS[:2], (*ROWS[2][:4], None, None), *ROWS[3:]]
    with pytest.raises(oidg.FeederError, match=r"row 4, column 'p_kw'.*Unmerge"):
        read_sheet(rows, merged=[(2, 4), (2, 5)])


def test_a_hidden_sheet_is_named_when_the_data_lack_it(tmp_path):
    book = openpyxl.Workbook()
    hidden = book.create_sheet("Loads")
    hidden.sheet_state = "hidden"
    for row in [["from", "bus", *NAMES[2:]], *ROWS]:
        book.active.append(row[:4])
        hidden.append([row[1], *row[4:]])
    book.save(tmp_path / "f.xlsx")
    with pytest.raises(oidg.FeederError, match=r"no load columns.*Hidden.*\[Loads\]"):
        oidg.load_feeder(tmp_path / "f.xlsx", base_kv=11)
