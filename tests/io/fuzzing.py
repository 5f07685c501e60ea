"""Damage valid files at random. benches/fuzz_readers.py runs this for longer than the tests do."""

import io
import json
import random
import re
import zipfile

import openpyxl
from scipy.io import savemat

import oidg
from oidg.io import bounds

from .small_feeder import BRANCHES, CSV, HEADER, LOADS, MATPOWER, ROWS, lines


def _frame(**columns):
    data = list(zip(*columns.values(), strict=True))
    split = {"columns": list(columns), "index": list(range(len(data))), "data": data}
    return {"_class": "DataFrame", "_object": json.dumps(split)}


def _one_row(**values):
    return _frame(**{name: [value] for name, value in values.items()}, in_service=[True])


_NET = {
    "sn_mva": 1,
    "f_hz": 50,
    "bus": _frame(vn_kv=[110, 20, 20, 20], in_service=[True] * 4),
    "ext_grid": _one_row(bus=0, vm_pu=1.0),
    "load": _one_row(bus=3, p_mw=1, q_mvar=0.5, const_z_p_percent=0),
    "shunt": _one_row(bus=3, p_mw=0, q_mvar=-0.5, vn_kv=20),
    "switch": _frame(bus=[1, 2], element=[2, 0], et=["b", "l"], closed=[True, True]),
    "line": _one_row(
        from_bus=2, to_bus=3, length_km=2, r_ohm_per_km=0.3, x_ohm_per_km=0.1, c_nf_per_km=200
    ),
    "trafo": _one_row(
        **{"hv_bus": 0, "lv_bus": 1, "sn_mva": 25, "vn_hv_kv": 110, "vn_lv_kv": 20},
        **{"vk_percent": 12, "vkr_percent": 0.3, "pfe_kw": 14, "i0_percent": 0.1},
        **{"tap_side": "hv", "tap_pos": 2, "tap_neutral": 0, "tap_step_percent": 1.5},
    ),
}

#: File name, valid content, and the options with which it is read.
SEEDS = {
    "matpower": ("a.m", MATPOWER + "k = [1:2:5]'; mpc.bus(end, 3) = -sqrt(k(2))^2 / 90;\n", {}),
    "one table": (
        "a.csv",
        f'Title\n{HEADER}\n"",,,,,\n{CSV.partition(chr(10))[2]}',
        {"base_kv": 11},
    ),
    "two tables": (
        "a.csv",
        f"{BRANCHES}\n{LOADS}\nbus,kv,type,vm\n1,11,3,1.02\n2,11,1,1\n".replace(",", ";"),
        {},
    ),
    "many columns": (
        "a.tsv",
        "from\tto\tR (ohm/km)\tX (ohm/km)\tkm\tB (uS)\tImax\ttap\tstatus\tkVA\tpf\n"
        + lines("n{f}\tn{t}\t{r}\t{x}\t1\t3\t200\t1\tclosed\t{p}\t0.9"),
        {"base_kv": 11},
    ),
    "brackets": (
        "a.m",
        f"% n f t r x\nl = [{lines('{n} {f} {t} {r} {x};')}];\nm = [{lines('{t} {p} {q}')}];\n",
        {"base_kv": 11},
    ),
    "settings": (
        "a.csv",
        f"Base kV,Base MVA\n11,10\n\n# Slack bus: 1\n{CSV}Source voltage,1.02,pu\nTotal: 2 MW\n",
        {},
    ),
    "script": (
        "a.m",
        "net.Vs = 1.02; Vbase = 11e3; % V\nk = 2 / 4;\n% from to R (ohm) X (ohm) P (kW) Q (kvar)\n"
        f"d = [\n{lines('{f} {t} {r}*k {x} {p} {q}')}];\nd(:, 5) = d(:, 5) * 1.1; w = [1 2];\n"
        "for n = 1:2\n  w(n) = d(n, 3);\nend\n",
        {},
    ),
    "records": (
        "a.json",
        json.dumps(
            {
                "base": {"kv": 11},
                "lines": [{"from": f, "to": t, "r": r, "x": x} for f, t, r, x, _, _ in ROWS],
                "loads": {t: {"load": {"kw": p, "kvar": q}} for _, t, _, _, p, q in ROWS},
                "cap": {"bus": [4], "qc_kvar": [50]},
            }
        ),
        {},
    ),
    "pandapower": ("a.json", json.dumps({"_object": _NET}), {}),
    "native": (
        "a.feeder",
        'oidg feeder 1\nname = "a"\nbase_kv = 11\n[sources]\nbus\n1\n[buses]\nbus p_load_mw\n1 0\n'
        f"{lines('{t} 0.1')}[branches]\nfrom_bus to_bus r_ohm x_ohm\n{lines('{f} {t} {r} {x}')}",
        {},
    ),
}


def _workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["from", "to", "R", "X (%)", "P (kW)", "Q (kvar)", "note"])
    for number, (start, end, r, x, p, q) in enumerate(ROWS, start=2):
        book.active.append([start, end, r / 100, x, p, q, "=A1" if p else "#N/A"])
        book.active.cell(number, 3).number_format = "0.0%"
    book.active.merge_cells("G2:G3")
    book.create_sheet("old").sheet_state = "hidden"
    book.save(file)
    return file.getvalue()


def _mat():
    file = io.BytesIO()
    savemat(file, {"net": {"lines": ROWS, "Vbase": 11, "name": "a"}, "hours": [[1, 2, 3]]})
    return file.getvalue()


def _controller(kind, **attributes):
    return {"_module": "pandapower.control", "_class": kind, "_object": attributes}


_CONTROLLERS = [
    _controller(
        "CharacteristicControl",
        **{"input_element": "res_bus", "input_variable": "vm_pu", "input_element_index": 3},
        **{"output_element": "sgen", "output_variable": "q_mvar", "output_element_index": [0]},
        characteristic_index=0,
    ),
    _controller(
        "DERController",
        **{"element": "sgen", "element_index": [1], "bus": 3, "sn_mva": 1, "q_prio": True},
        saturate_sn_mva="nan",
    ),
]
_CONTROLLED_NET = _NET | {
    "gen": _one_row(bus=3, p_mw=0.5, vm_pu=1.0, min_q_mvar=-1, max_q_mvar=1),
    "sgen": _frame(bus=[3, 3], p_mw=[1, 0.2], q_mvar=[0, 0], in_service=[True] * 2),
    "characteristic": _frame(
        object=[_controller("Characteristic", x_vals=[0.9, 1.1], y_vals=[0.3, -0.3])]
    ),
    "controller": _frame(object=_CONTROLLERS, in_service=[True] * 2),
}
SEEDS["pandapower controls"] = ("a.json", json.dumps({"_object": _CONTROLLED_NET}), {})
SEEDS["PV bus"] = (
    "a.m",
    MATPOWER + "mpc.bus(6, 2) = 2; mpc.gen(2, :) = [6 0.2 0 0.5 -0.5 1.01 100 1 10 0];\n",
    {},
)
SEEDS["native units"] = (
    "a.feeder",
    SEEDS["native"][1].replace("feeder 1", "feeder 3")
    + "[inverter_controls]\nname control\nc volt-var:0.95=0.3/1.05=-0.3,volt-watt\n"
    + "[separate_units]\nbus p_mw rating_mva phases name control\n"
    + '3 0.2 0.25 - "roof 1" c\n5 0.1 - 1.2.3 - -\n6 0 - - - voltage:1.0:-0.1:inf\n',
    {},
)
SEEDS["workbook"] = ("a.xlsx", _workbook(), {"base_mva": 1})
SEEDS["mat"] = ("a.mat", _mat(), {})
SEEDS["opendss"] = (
    "a.dss",
    """Clear
New Circuit.a bus1=grid basekv=69 pu=1.02
New Transformer.t buses=[grid bar.1.2.3.4] conns=[delta wye] kvs=[69 12.47] kvas=[5000 5000]
New Reactor.n phases=1 bus1=bar.4 x=0.4
New RegControl.t transformer=t winding=2 vreg=122 ptratio=60
New Linecode.c r1=0.3 x1=0.4 r0=0.6 x0=1.2 units=km normamps=300
New Line.a bar mill c 2
~ units=km
New Line.b phases=1 bus1=mill.2 bus2=farm.2 length=(1 2 +)
New Loadshape.s npts=3 interval=8 mult=[0.5 1 0.8]
New Load.mill bus1=mill kw=900 pf=0.95 model=8 zipv=[0.3 0.3 0.4 0.5 0.2 0.3 0] daily=s
New Load.farm bus1=farm.2 phases=1 kv=7.2 kw=200 model=4
New PVSystem.p bus1=mill pmpp=300 kva=330 conn=delta
New Capacitor.c bus1=mill kvar=300
New CapControl.c capacitor=c element=Line.a type=voltage on=115 off=128 ptratio=60
New Fuse.f Line.b 1 ratedcurrent=100 action=close
var @x=Load.farm
Edit @x kw=250 ! more
Load.mill.kw=950
Set VoltageBases=[69 12.47] loadmult=0.9
CalcV
SetBusXY mill 3 4
Solve
""",
    {},
)
#: How many damaged files of a kind the tests read. Each script starts a process, which is slow.
COUNTS = dict.fromkeys(SEEDS, 150) | {"opendss": 15}

#: For each limit on size: what makes a text beyond it, and a part of the message that refuses it.
BEYOND_LIMITS = {
    "nesting": (lambda: MATPOWER + "x = " + "(" * 10**5, "nested beyond the limit of 50"),
    "range": (lambda: MATPOWER + "x = 1:1e12;", "limit is 50,000,000"),
    "zeros": (lambda: MATPOWER + "x = zeros(1e5);", "limit is 50,000,000"),
    "growth": (lambda: MATPOWER + "mpc.bus(4e7, 3) = 1;", "limit is 50,000,000"),
    "JSON nesting": (lambda: '{"bus":' + "[" * 10**5, "nested too deeply"),
    "columns": (lambda: CSV + "1," * 2000, "limit is 1,000"),
    "long line": (lambda: CSV + "1" * 10**6, "characters in a line"),
    "lines": (lambda: CSV + "\n" * (bounds.MOST_LINES + 1), "limit is 5,000,000"),
    "buses": (lambda: f"{HEADER}\n" + "1,2,1,1,1,1\n" * 2_500_050, "limit is 2,500,000"),
}

_SCRAPS = [
    *"[](){}'\"%#;,:=.-+*/^~|\\\t\n\r\0 Ω²١\ufeff",
    *(
        "",
        "0",
        "-1",
        "2",
        "1e308",
        "1e-320",
        "1e99",
        "1e-99",
        "9" * 400,
        "9" * 5000,
        "0.5",
        "1,200",
    ),
    *("Inf", "NaN", "null", "true", "[]", "{}", "...", "%{\n", "\n%}", "end", "1:1e9", "zeros(9)"),
    *("#N/A", "=A1", "5%", "kV", "(kW)", "Vs = ", "300 kvar", "Base MVA", "*k", "(:, 3)"),
    *("TOTAL", "open", "bus", "from", "to", "P", "R (pu)", "x = [", "];", "\n\n", "function "),
]
_OPTIONS = [
    {"source": 2},
    {"open_branches": ["2-3"]},
    {"load_unit": "pu", "base_mva": 10},
    {"impedance_unit": "ohm"},
    {"columns": "from,to,r,x,p,q"},
    {"columns": "-,from,to,r,x"},
    {"columns": "bus=to"},
    {"columns": "skip=to"},
    {"columns": "d:from,to,r,x,p,pf"},
]


def damaged(text, rng):
    """The text with a few of its tokens or lines replaced, repeated, moved or cut."""
    for _ in range(rng.choice([1, 1, 2, 3, 6])):
        by_line = rng.random() < 0.25
        pieces = text.splitlines(True) if by_line else re.findall(r"[\w.]+|\W", text)
        pieces = pieces or [""]
        at, other = rng.randrange(len(pieces)), rng.choice(pieces)
        scrap = rng.choice(_SCRAPS)
        pieces[at] = rng.choice([scrap, scrap, scrap + pieces[at], other, other + pieces[at], ""])
        text = "".join(pieces[: at + 1] if rng.random() < 0.03 else pieces)
    return text


def damaged_bytes(content, rng):
    """A workbook with one of its parts damaged as text, or any other file with a few bytes."""
    if not content.startswith(b"PK"):
        changed = bytearray(content)
        for _ in range(rng.choice([1, 2, 4])):
            changed[rng.randrange(len(changed))] = rng.randrange(256)
        return bytes(changed)
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file, "w") as new:
        target = rng.choice(["xl/worksheets/sheet1.xml"] * 4 + ["xl/styles.xml", "xl/workbook.xml"])
        for name in old.namelist():
            text = old.read(name).decode()
            if name == target:  # between quotes and tags, so that most of it stays XML
                pieces = re.split(r'((?<==")[^"]*|(?<=>)[^<]+)', text)
                at = rng.randrange(1, len(pieces), 2)
                pieces[at] = damaged(pieces[at], rng)
                text = "".join(pieces)
            new.writestr(name, text)
    return file.getvalue()


def read_damaged(kind, seed, folder):
    """True for a feeder and False for a refusal. Any other exception is a fault, and escapes."""
    rng = random.Random(f"{kind} {seed}")
    name, text, options = SEEDS[kind]
    path = folder / name
    if isinstance(text, bytes):
        path.write_bytes(damaged_bytes(text, rng))
    else:
        encoding = rng.choice(["utf-8"] * 8 + ["utf-16", "cp1252"])
        path.write_bytes(damaged(text, rng).encode(encoding, "replace"))
    extra = rng.choice(_OPTIONS) if rng.random() < 0.15 else {}
    try:
        return isinstance(oidg.load_feeder(path, **options | extra), oidg.Feeder)
    except oidg.OidgError as error:
        # An exception in the engine's process is reported as a crash, and is a fault too.
        if re.search(r"crashed on this script \(\w+Error", str(error)):
            raise AssertionError(error) from None
        return False
