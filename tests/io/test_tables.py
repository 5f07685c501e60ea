"""Each form in which people type a feeder gives that feeder."""

import math
import zipfile

import openpyxl
import pytest

import oidg

from .small_feeder import BODY, BRANCHES, CSV, HEADER, LOADS, ROWS, assert_is_small_feeder, lines

SPACED = lines("{f} {t} {r} {x} {p} {q}")
NUMBERED = lines("{n} {f} {t} {r} {x} {p} {q}")
BARE_LOADS = "1 0 0\n" + lines("{t} {p} {q}")


@pytest.fixture
def read(write):
    def read(*texts, base_kv=11, **options):
        paths = [write(text, f"table{number}.csv") for number, text in enumerate(texts)]
        return oidg.load_feeder(paths, base_kv=base_kv, **options)

    return read


@pytest.mark.parametrize(
    "header",
    [
        "from_bus,to_bus,r_ohm_,x_ohm_,load_kw,load_kvar",
        "FROM,TO,R,X,PD,QD",
        "From Node,To Node,Resistance,Reactance,kW,kVAr",
        "Sending node No,Receiving node No,R(Ohms),X(Ohms),Receiving node real load (kW),"
        "Receiving node reactive load (kVar)",
        "fbus,tbus,R[Ohm],X[Ohm],P[kW],Q[kVAr]",
        "fb,tb,r,x,PL,QL",
        "f,t,R (Ω),X (Ω),P Load (kW),Q Load (kvar)",
        "ni,nf,Rij,Xij,Active Power (kW),Reactive Power (kVAR)",
        "Bus1,Bus2,R1,X1,Load1,Load2",
        "bus_i,bus_j,r,x,p,q",
        "parent,node,r,x,Pload,Qload",
        "% from,to,R,X,P,Q",
        '"From\nbus","To\nbus","R, ohm","X, ohm","P, kW","Q, kvar"',
        "From,To,R,X,P,Q\n,,(ohm),(ohm),(kW),(kvar)",
        "Sending,Receiving,Resistance,Reactance,Load,\nnode,node,ohm,ohm,kW,kVAr",
        "Bus,,Impedance (ohm),,Load at receiving bus,\nFrom,To,R,X,P (kW),Q (kvar)",
    ],
)
def test_header_spellings(read, header):
    feeder = read(f"{header}\n{BODY}")
    assert_is_small_feeder(feeder)
    assert "known headers" not in feeder.notes[0]


FORMS = {
    "titles, empty rows and a total": [
        f"Feeder 7, 11 kV\n\nData from the 2019 survey,,\n{HEADER}\n,,,,,\n{BODY}\n"
        "TOTAL,,,,1940.5,775\nSource: report 12\n"
    ],
    "a total of every column": [
        f"n,{HEADER}\n{NUMBERED.replace(' ', ',')}Total,17,27,7,4,1940.5,775"
    ],
    "full-width digits": [CSV.replace("1200", "\uff11\uff12\uff10\uff10")],
    "bare, with decimal commas": [SPACED.replace(" ", ";").replace(".", ",")],
    "a total without a name": [f"{CSV},,,,1940.5,775\n"],
    "a commented row and a stray bracket": [f"% Feeder\n{CSV}% 6,7,1,1,0,0\n];\n"],
    "a header over spaces": [
        f"Line No. From bus To bus R (ohm) X (ohm) P (kW) Q (kvar)\n{NUMBERED}"
    ],
    "a commented header over spaces": [f"# from to r x p q\n{SPACED}"],
    "columns lined up with tabs": [
        "from\tto\tR\t\tX\tP\tQ\n" + lines("{f}\t{t}\t{r}\t{x}\t\t{p}\t{q}")
    ],
    "buses as 1.0": [HEADER + "\n" + lines("{f}.0,{t}.0,{r},{x},{p},{q}")],
    "numpy's notation": [lines("{f:.18e} {t:.18e} {r:.18e} {x:.18e} {p:.18e} {q:.18e}")],
    "an index column": [f",{HEADER}\n" + lines("{n},{f},{t},{r},{x},{p},{q}")],
    "blanks for no load": [
        CSV.replace(",0,0", ",,"),
    ],
    "a thousands separator": [CSV.replace("1200", '"1,200"')],
    "a row for the source": [f"{HEADER}\n-,1,-,-,0,0\n{BODY}"],
    "a Nr beside the buses": [f"Nr,{HEADER}\n" + NUMBERED.replace(" ", ",")],
    "two files": [LOADS, BRANCHES],
    "two tables in one file": [f"Lines\n{BRANCHES}\nLoads\n{LOADS}"],
    "two tables side by side": [
        "from,to,r,x,,bus,p,q\n"
        + "".join(
            "{},{},{},{},,".format(*left[:4]) + f"{right[1]},{right[4]},{right[5]}\n"
            for left, right in zip(ROWS, ROWS[::-1], strict=True)
        )
        + ",,,,,1,0,0\n"
    ],
    "ties in a table of their own": [CSV, "from,to,r,x,state\n6,7,,,open\n"],
    "reversed branches": ["from,to,r,x\n" + lines("{t},{f},{r},{x}", ROWS[::-1]), LOADS],
    "impedances by receiving bus": [
        "Sending,Receiving\n" + lines("{f},{t}"),
        "Node,P,Q,R,X\n1,0,0,,\n" + lines("{t},{p},{q},{r},{x}"),
    ],
    "a load out of service": [BRANCHES, "bus,p,q,status\n" + lines("{t},{p},{q},1") + "4,9,9,0\n"],
    "ohms per km": [
        "from,to,r_ohm_per_km,x_ohm_per_km,Length (m)\n"
        + lines(lambda f, t, r, x, **_: f"{f},{t},{r * 4},{x * 4},250"),
        LOADS,
    ],
    "megawatts": [BRANCHES, "id,p_mw,q\n" + lines(lambda t, p, q, **_: f"{t},{p / 1e3},{q / 1e3}")],
    "kVA and power factor": [
        BRANCHES,
        "bus,Load (kVA),pf\n"
        + lines(lambda t, p, q, **_: f"{t},{math.hypot(p, q)},{math.cos(math.atan2(q, p))}"),
    ],
    "bare: from to R X P Q": [SPACED],
    "bare: no from to R X P Q": [f"IEEE 7 bus\n{NUMBERED}"],
    "bare: no from to R X, and loads": [BARE_LOADS, lines("{n} {f} {t} {r} {x}")],
    "bare: from to R X B, and loads": [lines("{f} {t} {r} {x} 1e-6"), BARE_LOADS],
    "bare: status and rating, and loads": [
        lines("{n} {f} {t} {r} {x} 1 400") + "7 6 7 1 1 0 400\n",
        BARE_LOADS,
    ],
    "bare: both in one file": [lines("{f} {t} {r} {x}") + "\n" + BARE_LOADS],
    "unknown names for the buses": [
        "Linea,Da,Verso,R,X\n" + lines("{n},{f},{t},{r},{x}"),
        "Punto,P,Q\n" + lines("{t},{p},{q}"),
    ],
    "a struct that is no MATPOWER case": [
        "data.profile = [0.4 0.5\n0.9 1.0];\n% No.(1)|From(2)|To(3)|Pd(kW)(4)|Qd(5)|r(6)|x(7)|Cap\n"
        "data.branch = [ ...\n" + lines("{n} {f} {t} {p} {q} {r} {x} 5000; ... ") + "];\n"
    ],
    "MATLAB brackets": [
        "clc\n% no from to R X\nline = [" + lines("{n} {f} {t} {r} {x};  % a line") + "];\n"
        "kv = [11];\nloads = [" + BARE_LOADS.replace("\n", "; ") + "];\nR = line(:, 4);\n"
    ],
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(read, form):
    assert_is_small_feeder(read(*FORMS[form]))


@pytest.mark.parametrize("label", [lambda n: n - 1, lambda n: 900 - 10 * n, "Bus{}".format])
@pytest.mark.parametrize("header", [f"no,{HEADER}\n", ""])
def test_bus_labels_are_kept(read, label, header):
    rows = [(label(start), label(end), *rest) for start, end, *rest in ROWS]
    assert_is_small_feeder(read(header + lines("{n},{f},{t},{r},{x},{p},{q}", rows)), label)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
def test_saving_another_way_changes_nothing(read, encoding, line_end):
    named = lines("Süd {f},Süd {t},{r},{x},{p},{q}")
    clean = read(f"{HEADER}\n{named}")
    assert_is_small_feeder(clean, "Süd {}".format)
    for separator, mark in [",.", ";.", ";,", "\t.", "\t,", "|."]:
        for header in (HEADER.upper(), "Réseau 11 kV\n\n" + HEADER.lower()):
            text = f"{header}\n{named}\n".translate(str.maketrans(",.", separator + mark))
            assert read(text.replace("\n", line_end).encode(encoding)) == clean


def test_workbook_with_several_sheets(tmp_path):
    book = openpyxl.Workbook()
    sheets = {
        "Read me": [["Feeder 7"], ["Loads are at peak"]],
        "Buses": [["Bus No.", "Base kV", "Type", "Vm (pu)"], [None, None, "3=Slack"]]
        + [[bus, 11, 3 if bus == 1 else 1, 1.02] for bus in range(1, 8)],
        "Loads": [[], [None, "Bus", "P (MW)", "Q (Mvar)"]]
        + [[None, row[1], row[4] / 1000, row[5] / 1000] for row in ROWS],
        "Lines": [["From", "To", "X (ohm)", "R (pu)", "X (pu)", "in_service"]]
        + [[*row[:2], 99, row[2], row[3], True] for row in ROWS],
        "DG": [["Bus", "P (kW)", "Q (kvar)"], [6, 50, 10]],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "feeder.xlsx")
    feeder = oidg.load_feeder(tmp_path / "feeder.xlsx", base_mva=121)
    assert_is_small_feeder(feeder)
    assert feeder.sources[0].v_pu == 1.02
    assert feeder.buses.p_gen_mw.tolist() == [0, 0, 0, 0, 0, 0.05, 0]


def test_open_document_workbook(tmp_path):
    def cell(text):
        kind = "string" if text[0].isalpha() else f'float" office:value="{text}'
        content = f"<text:p>{text}</text:p>"
        return f'<table:table-cell office:value-type="{kind}">{content}</table:table-cell>'

    rows = ("".join(map(cell, line.split(","))) for line in CSV.splitlines())
    sheet = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "feeder.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="All">{sheet}</table:table>')
    assert_is_small_feeder(oidg.load_feeder(tmp_path / "feeder.ods", base_kv=11))


def test_a_small_drop_under_assumed_units_gets_a_warning(read):
    assert "unusually small" in read(SPACED, base_kv=33).notes[-1]


def test_units_come_from_the_options_then_the_header(read):
    watts = lines(lambda f, t, r, x, p, q, **_: f"{f},{t},{r},{x},{p * 1000},{q * 1000}")
    assert_is_small_feeder(read(watts, load_unit="W", impedance_unit="pu", base_mva=121))
    overruled = read(f"{HEADER}\n{watts}", load_unit="W")
    assert_is_small_feeder(overruled)
    assert "--load-unit W overrules the unit of column 'P (kW)'" in overruled.warnings[0]
    # An option that one table needs leaves the headers of the others alone.
    in_pu = read(
        f"{HEADER}\n{BODY}", "from,to,r,x,status\n6,7,1,1,0\n", impedance_unit="pu", base_mva=1
    )
    assert_is_small_feeder(in_pu)
    assert any("not --impedance-unit pu" in note for note in in_pu.notes)
    notes = " ".join(read(SPACED).notes)
    assert all(said in notes for said in ("kW is assumed", "ohm is assumed", "3 = r in ohm"))


def test_stated_units_are_believed_when_the_feeder_is_overloaded(read):
    assert oidg.lambda_max(read(CSV, base_kv=2)) < 1


@pytest.mark.parametrize(
    ("header", "cell", "column", "value"),
    [
        ("rateA", 5, "rating_mva", 5),
        ("Smax (kVA)", 5000, "rating_mva", 5),
        ("Imax (Amper)", 200, "rating_mva", math.sqrt(3) * 11 * 0.2),
        ("max_i_ka", 0.2, "rating_mva", math.sqrt(3) * 11 * 0.2),
        ("rate_mva", 0, "rating_mva", math.inf),
        ("B (µS)", 10, "b_pu", 10e-6 * 121),
        ("B/2 (S)", 1e-5, "b_pu", 2e-5 * 121),
        ("TAP", 0.98, "tap", 0.98),
    ],
)
def test_further_branch_columns(read, header, cell, column, value):
    feeder = read(f"{HEADER},{header}\n" + BODY.replace("\n", f",{cell}\n"))
    assert getattr(feeder.branches, column) == pytest.approx(value)


@pytest.mark.parametrize(
    ("texts", "columns"),
    [
        ([lines("{p} {q} {t} {f} 7 {x} {r}")], "p,q,to,from,-,x,r"),
        ([lines("{t} 1 {p} {q}"), lines("{f} {t} {r} {x}")], ["from,to,r,x", "bus,-,p,q"]),
        ([f"A,B,R,X,Wirk,Blind\n{BODY}"], {"from": "A", "to": "B", "p": "Wirk", "q": "blind"}),
        ([f"{HEADER},P\n" + lines("{f},{t},{r},{x},7,{q},{p}")], "p_kw=P"),
    ],
)
def test_columns_are_named_by_option(read, texts, columns):
    assert_is_small_feeder(read(*texts, columns=columns))


def test_a_total_on_the_sources_row_is_left_out_with_a_warning(read):
    feeder = read(BRANCHES, LOADS + "1,1940.5,775\n")
    assert_is_small_feeder(feeder)
    assert any("equals the sum of the rest" in note for note in feeder.notes)


def test_options_mend_a_mesh_and_an_unknown_source(read):
    assert_is_small_feeder(read(CSV + "6,7,1,1,0,0\n", open_branches=["7-6"]))
    assert_is_small_feeder(read(BRANCHES.replace("3,4", "4,3"), LOADS, source="1"))
