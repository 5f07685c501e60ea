"""A table that is wrong or in doubt gets a message with the place, the cause and the remedy."""

import pytest

import oidg

from .small_feeder import BODY, BRANCHES, CSV, HEADER, LOADS, ROWS, lines

BARE = lines("{f} {t} {r} {x} {p} {q}")
RENAMED = [(f"n{start}", f"n{end}", *rest) for start, end, *rest in ROWS]

FAULTS = {
    "a typo": ([CSV.replace("1.125", "1.l25")], r"0\.csv, row 3, column 'R \(ohm\)': '1\.l25'"),
    "a typo without a header": ([BARE.replace("1.125", "1.l25")], "row 2, column 3: '1.l25'"),
    "NaN": ([CSV.replace("1200", "NaN")], "row 3, column 'P .*not a finite number"),
    "no resistance": ([CSV.replace("1.125", "")], "row 3, column 'R .*missing"),
    "half a load": ([CSV.replace("1200", "")], "row 3, column 'P .*Half of this load"),
    "a negative resistance": ([CSV.replace("1.125", "-1")], "row 3.*negative"),
    "no bus": ([BRANCHES, LOADS.replace("3,1200", ",1200")], "row 3, column 'bus'.*missing"),
    "a cell too many": ([CSV.replace("1.125", "1,125")], "row 3: The row has 7 cells"),
    "a cell too few": ([BARE.replace(" 0.75", "")], "row 2: The row has 5 cells"),
    "a cut file": ([CSV.removesuffix(",125\n")], "row 7: The row has 5 cells"),
    "an ambiguous number": (
        [BRANCHES, LOADS.replace("90.5", "90").replace(",", ";").replace("1200", "1.200")],
        "row 3.*decimals or thousands",
    ),
    "an unknown status": ([CSV, "from,to,r,x,status\n6,7,1,1,2\n"], "row 2.*not a status"),
    "an unmarked tie": ([CSV + "6,7,1,1,0,0\n"], "5-6.* form a loop.*--open"),
    "a repeated row": ([CSV + "2,1,0.5,0.25,0,0\n"], r"Duplicate.*1-2 \(.*row 2, .*row 8\)"),
    "a repeated load": ([BRANCHES, LOADS + "2,100,60\n"], "Rows 2 and 8.*same load at bus 2"),
    "an island": ([CSV + "8,9,1,1,5,5\n"], "island.*bus 8, 9"),
    "a branch to itself": ([CSV + "7,7,1,1,0,0\n"], "row 8.*starts and ends at bus 7"),
    "a typo in a wordy row": (
        [BRANCHES, "bus,p,q,a,b,c\n" + lines("{t},{p},{q},x,y,z").replace("3,1200", "e,1200")],
        "row 3.*No branch reaches bus e",
    ),
    "a load at no bus": ([BRANCHES, LOADS + "9,1,1\n"], "row 8.*No branch reaches bus 9"),
    "no loads": ([BRANCHES], "no load columns"),
    "no reactive loads": ([BRANCHES, "bus,p\n" + lines("{t},{p}")], "no Q column"),
    "no branches": ([LOADS], "no table of branches"),
    "loads that disagree": ([CSV, LOADS.replace("1200", "12")], "different values of P"),
    "two columns for one role": ([CSV.replace("Q (kvar)", "PD (kW)")], "could each be p"),
    "an unknown unit": ([CSV.replace("R (ohm)", "R (ohm/chain)")], "no R column.*ohm/chain"),
    "per km without a length": ([CSV.replace("(ohm)", "(ohm/km)")], "no column gives the length"),
    "a length without a unit for R": (
        ["from,to,R,X,length\n" + lines("{f},{t},{r},{x},2"), LOADS],
        "R and X have no unit, and there is a length",
    ),
    "per unit without a base": ([CSV.replace("(ohm)", "(pu)")], "--base-mva"),
    "a unit in the title only": (["Impedances in p.u.\n" + BARE], "--impedance-unit"),
    "watts taken for kW": ([lines("{f} {t} {r} {x} {p}e3 {q}e3")], "no solution.*--load-unit"),
    "MW taken for kW": ([lines("{f} {t} {r} {x} {p}e-3 {q}e-3")], "no voltage drop.*--load-unit"),
    "too many bare columns": ([lines("{f} {t} {r} {x} {p} {q} 3 4")], "8 columns.*--columns"),
    "loads before impedances": ([lines("{f} {t} {p} {q} {r} {x}")], "6 columns.*--columns"),
    "a title in another order": (["Ends, then X and R\n" + BARE], "6 columns.*--columns"),
    "a bare column that is not B": ([lines("{f} {t} {r} {x} 0.3"), LOADS], "column 5.*--columns"),
    "a bare file that is not used": ([CSV, lines("{t} {p} {q}")], r"1\.csv.*--columns"),
    "no clue to the source": (
        ["from,to,r,x\n" + lines("{t},{f},{r},{x}", RENAMED), "bus,p,q\nn3,900,400\n"],
        "--source",
    ),
    "constant-impedance loads": (
        [BRANCHES, "bus,p,q,Zct\n" + lines("{t},{p},{q},1")],
        "row 2, column 'Zct'.*does not model",
    ),
    "a PV bus": (
        [CSV, "bus,type\n1,slack\n2,PQ\n6,PV\n"],
        "Bus 6 has the type of a voltage-controlled generator",
    ),
    "two voltage levels in ohms": ([CSV, "bus,kv\n1,33\n2,11\n"], "row 2.*two base voltages"),
    "code that changes a matrix": (
        [f"d = [\n{BARE}];\nd(:, 3) = d(:, 3) / 2;\n"],
        "rescales column 3.*--impedance-unit",
    ),
    "a scaled matrix": ([f"d = [\n{BARE}] / 1;\n"], "rescales column"),
    "CYME": (["[GENERAL]\nCYME_VERSION=9.0\n"], "CYME export. That format is not read"),
    "power-grid-model": (['{"node": [{"id": 1, "u_rated": 1e4}]}'], "power-grid-model's JSON"),
    "an empty file": ([" \n"], "empty"),
    "a header alone": ([HEADER], "no table of branches"),
    "a picture": ([b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256))], "neither text nor"),
    "a damaged workbook": ([b"PK\x03\x04" + bytes(40)], "no workbook that can be read"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_fault_is_named(write, fault):
    texts, message = FAULTS[fault]
    paths = [write(text, f"{number}.csv") for number, text in enumerate(texts)]
    with pytest.raises(oidg.FeederError, match=message):
        oidg.load_feeder(*paths, base_kv=11)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "need a base voltage.*--base-kv"),
        ({"columns": "from,to,r,x"}, "names 4 columns, but feeder.csv has 6"),
        ({"columns": "from,to,r,x,p,queue"}, "'queue' is no role"),
        ({"columns": "p=Power"}, "'Power', which no table has"),
    ],
)
def test_missing_or_wrong_option_is_named(write, options, message):
    with pytest.raises(oidg.InputError, match=message):
        oidg.load_feeder(write(f"{HEADER}\n{BODY}"), **options)
