"""Whatever is electrical is used, or stops the read with an option that works."""

import random

import openpyxl
import pytest

import oidg

from .remedies import offered, read
from .small_feeder import BODY, BRANCHES, CSV, HEADER, LOADS, ROWS, assert_is_small_feeder, lines

KV = "--base-kv 11"
SPACED = lines("{f} {t} {r} {x} {p} {q}")
SCRIPT = f"lines = [\n{SPACED}];\n"
NAMES = ["Extra", "DG", "Capacitor", "Banco", "Zusatz", "Pump", "EV", "电容", "Night load", "Aux"]
UNITS = ["kW", "MW", "W", "kvar", "MVAr", "kVA", "ohm", "Ω", "Ω/km", "µS", "kV", "A", "pu"]


def with_column(header, cell):
    return f"{HEADER},{header}\n" + BODY.replace("\n", f",{cell}\n")


@pytest.mark.parametrize("seed", range(150))
def test_an_added_column_row_or_sheet_is_used_or_stops_the_read(seed, write, tmp_path):
    rng = random.Random(seed)
    name, unit, value = rng.choice(NAMES), rng.choice(UNITS), round(rng.uniform(13, 90), 1)
    label = rng.choice(["{} ({})", "{} [{}]", "{}_{}"] if len(unit) > 1 else ["{} ({})"])
    label = label.format(name, unit)
    table = [HEADER.split(","), *map(list, ROWS)]
    sheets = {"Feeder": table}
    match rng.choice(["column", "row", "sheet"]):
        case "column":
            at = rng.randrange(len(table[0]) + 1)
            for row, cell in zip(table, [label, 0, value, 0, 2 * value, 0, 0], strict=True):
                row.insert(at, cell)
        case "row":
            row = rng.choice([[label, value], [name, value, unit], [f"{name} = {value} {unit}"]])
            table.insert(rng.choice([0, len(table)]), row)
        case "sheet":
            key = rng.choice(["Bus", "Site"])
            sheets["More"] = rng.choice([[[key, label], [4, value], [6, value]], [[label, value]]])
    if rng.random() < 0.3:
        book, paths = openpyxl.Workbook(), tmp_path / "feeder.xlsx"
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(paths)
    else:
        texts = ("\n".join(",".join(map(str, row)) for row in rows) for rows in sheets.values())
        paths = [write(text, f"{title}.csv") for title, text in zip(sheets, texts, strict=True)]
    plain = read(write(CSV, "plain.csv"), KV)
    try:
        assert read(paths, KV) != plain
    except oidg.FeederError as stop:
        assert read(paths, f"{KV} {offered(stop, 'skip=')}") == plain


@pytest.mark.parametrize(
    "text",
    [
        f"Load scale,1.2\n{CSV}",
        f"{CSV}Load multiplier,1.2\n",
        f"{CSV}Note: a 300 kvar capacitor is at bus 4\n",
        with_column("Rooftop solar", 50),
        with_column("Remark", "300 kvar"),
        with_column("S (kVA)", 30),
        with_column("Spare (kW)", "#REF!"),
        f"{CSV}\nFrom,To,Size (kVA),Z (%)\n1,2,5000,6\n",
        f"{SCRIPT}cap = [4 300];",
        f"{SCRIPT}DG_bus = 4; DG_size = 1;",
        f"{SCRIPT}Pdg = zeros(7, 1); Pdg(4) = 300;",
        f"{SCRIPT}Qc = [0; 0; 0; 300; 0; 0; 0];",
        f"{SCRIPT}if peak\n Vslack = 1.05;\nend",
    ],
)
def test_what_is_not_used_stops_the_read_until_it_is_skipped(write, text):
    with pytest.raises(oidg.FeederError) as stop:
        read(write(text), KV)
    assert_is_small_feeder(read(write(text), f"{KV} {offered(stop.value, 'skip=')}"))


@pytest.mark.parametrize(
    ("text", "word", "column"),
    [
        (with_column("Banco (Mvar)", 0.05), "qc", "b_shunt_mvar"),
        (with_column("Usina (kW)", 50), "p_gen", "p_gen_mw"),
        (f"{CSV}\nBus,Banco (kvar)\n4,300\n", "qc", "b_shunt_mvar"),
        (f"{SCRIPT}caps = [4 100; 5 200];", "qc", "b_shunt_mvar"),
        (f"{CSV}\nBus,Pg (kW),Qg (kvar),V (pu),Mode\n4,300,0,1.01,2\n", "skip", "p_gen_mw"),
        (f"{SCRIPT}dg = [4 300 0];", "p_gen", "p_gen_mw"),
    ],
)
def test_the_option_that_uses_it_works(write, text, word, column):
    with pytest.raises(oidg.FeederError) as stop:
        read(write(text), KV)
    feeder = read(write(text), f"{KV} {offered(stop.value, word)}")
    assert_is_small_feeder(feeder)
    assert getattr(feeder.buses, column).sum() == pytest.approx(0.3)


def test_an_unknown_column_in_kw_is_not_first_offered_as_generation(write):
    with pytest.raises(oidg.FeederError) as stop:
        read(write(with_column("Extra (kW)", 50)), KV)
    assert "skip=" in offered(stop.value)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Einspeisung", 90),
        ("No of circuits", 2),
        ("Schalter", "open"),
        ("Load type", 3),
        ("Energy (kWh)", 3),
        ("Rating", 400),
        ("Rated power (MVA)", 10),
        ("Transformer capacity (kVA)", 630),
    ],
)
def test_an_unknown_column_is_a_warning_in_the_result_until_it_is_skipped(write, header, cell):
    path = write(with_column(header, cell))
    feeder = read(path, KV)
    assert_is_small_feeder(feeder)
    (warning,) = feeder.warnings
    assert repr(header) in warning
    results = oidg.evaluate(feeder), oidg.hosting_capacity(feeder)
    for result in (*results, oidg.evaluate(feeder, profile="example")):
        assert result.warnings.count(warning) == 1
    assert oidg.loadability(feeder).to_dict()["warnings"] == [warning]
    assert read(path, f"{KV} {offered(warning, 'skip=')}").warnings == ()


@pytest.mark.parametrize(
    "text",
    [
        "Rated power (MVA),Primary voltage (kV),Secondary voltage (kV)\n10,63,11\n",
        "Bus,Rated power (MVA),Primary voltage (kV)\n1,10,63\n",
        "Rated power (MVA),10\nPrimary voltage (kV),63\n",
    ],
)
def test_the_plate_of_the_supply_transformer_is_only_a_warning(tmp_path, text):
    book = openpyxl.Workbook()
    for sheet, lines_of_text in ((book.active, CSV), (book.create_sheet("Transformer"), text)):
        for line in lines_of_text.splitlines():
            sheet.append(line.split(","))
    book.save(tmp_path / "feeder.xlsx")
    feeder = read(tmp_path / "feeder.xlsx", KV)
    assert_is_small_feeder(feeder)
    assert "[Transformer]" in feeder.warnings[0]


@pytest.mark.parametrize(
    ("rows", "is_read"),
    [
        (f"0,1,0,0,0,0,63\n{BODY}", True),
        (f"0,1,0.5,4,0,0,63\n{BODY}", False),  # its ohms may hold at either voltage
        (f"{BODY}7,8,0,0,0,0,63\n", False),
        (f"0,1,0,0,0,0,0.4\n{BODY}", False),
    ],
)
def test_only_the_grids_voltage_before_an_ideal_transformer_is_harmless(write, rows, is_read):
    path = write(f"{HEADER},Primary voltage (kV)\n{rows}")
    if is_read:
        assert "Primary voltage" in read(path, KV).warnings[0]
    else:
        with pytest.raises(oidg.FeederError, match="other than the base"):
            read(path, KV)


@pytest.mark.parametrize(
    ("header", "options"),
    [
        *((header, "") for header in ("Rate (A)", "RATE [A]", "Rate (Amps)", "Rate A (A)")),
        ("Rate (A)", "--columns 'rating=Rate (A)'"),
        ("Rate (A)", "--columns from,to,r,x,p,q,rating"),
    ],
)
def test_a_rating_in_amperes_is_never_taken_for_mva(write, header, options):
    path = write(with_column(header, 100))
    assert read(path, f"{KV} {options}").branches.rating_mva == pytest.approx(3**0.5 * 1.1)
    with pytest.raises(oidg.InputError, match="its unit is that of a current"):
        read(path, f"{KV} --columns 'rating_mva={header}'")


def test_matpowers_name_for_a_rating_gets_a_warning_if_it_looks_like_amperes(write):
    path = write(with_column("rate_a", 100))
    feeder = read(path, f"{KV} {offered(read(path, KV).warnings[0])}")
    assert (feeder.branches.rating_mva[0], feeder.warnings) == (pytest.approx(3**0.5 * 1.1), ())


@pytest.mark.parametrize(
    "text",
    [
        *(with_column(h, 3) for h in ("Ploss (kW)", "Cost ($/kW)", "R0 (ohm)", "Line ID")),
        *(with_column(h, 3) for h in ("Length (km)", "Latitude", "Voltage angle (deg)")),
        with_column("Spare (kW)", 0),
        with_column("Tensão (kV)", 11),
        f"{HEADER},Z (ohm)\n"
        + lines(lambda f, t, r, x, p, q, **_: f"{f},{t},{r},{x},{p},{q},{abs(r + 1j * x):.3f}"),
        f"Total load (kW),1941\nPeak load: 1.9405 MW\nLosses (kW),60\nFrequency (Hz),50\n{CSV}",
        "tol = 1e-6; Sbase = 1e6; Zbase = 11e3^2 / Sbase;\n% Vslack = 1.05;\n"
        f"{SCRIPT}P = lines(:, 5) / 1e3; V = ones(7, 1); w = [1 2];\n"
        "for k = 1:6\n  V(1) = 1; w(k) = P(k);\nend\nplot(V)\n",
    ],
)
def test_what_cannot_change_the_answer_passes(write, text):
    feeder = read(write(text), KV)
    assert_is_small_feeder(feeder)
    assert (feeder.sources[0].v_pu, feeder.warnings) == (1, ())


@pytest.mark.parametrize(
    "text",
    [
        f"{CSV}\nSlack voltage,1.04,pu\nBase voltage,11,kV\n",
        f"Base kV,Base MVA,Vslack (pu)\n11,10,1.04\n\n{CSV}",
        f"Base kV,11,Base MVA,10,Vsource,1.04\n{CSV}",
        CSV.replace("(kvar)\n", "(kvar),,Base kV,11\n").replace(",60\n", ",60,,V source,1.04\n"),
        f"Nominal voltage (V),11000\nSource voltage (kV),11.44\n{CSV}",
        f"Base kV,11\nSlack voltage [%],104\n{CSV}".replace(",", ";").replace(".", ","),
        f"# Base voltage: 11 kV\n# Substation voltage = 1.04 pu\n{SPACED}",
        f"Feeder 7 (Vbase = 11 kV, V0 = 1.04 pu)\n{CSV}",
        f"{SPACED}Vbase 11 kV\nSource voltage 1.04 pu\n",
        f"Base kV,11\nSource voltage at bus 1 (pu),1.04\n{CSV}",
        f"a = 11; % base voltage\nE = 1.04; % slack voltage\n{SCRIPT}",
        f"KVb = 11; Vs = 1; Vs = Vs * 1.04;\n{SCRIPT}",
        f"Vbase = 11e3 / sqrt(3);\n{SCRIPT}V = ones(7, 1); V(1) = 1.04;",
    ],
)
def test_settings_beside_the_table_are_read(write, text):
    feeder = read(write(text))
    assert_is_small_feeder(feeder)
    assert feeder.sources[0].v_pu == pytest.approx(1.04)
    assert read(write(text), "--v-source 0.99").sources[0].v_pu == 0.99


def test_a_base_power_and_a_source_on_a_sheet_of_their_own(write):
    settings = write(
        "Name,Value,Unit\nBase power,121000,kVA\nSlack bus,1,\nBase voltage,11,kV", "s"
    )
    turned = BRANCHES.replace("_ohm", "_pu").replace("3,4", "4,3")
    paths = [settings, write(turned, "lines"), write(LOADS, "loads")]
    assert_is_small_feeder(read(paths))
    with pytest.raises(oidg.FeederError, match="121 MVA, but --base-mva says 10"):
        read(paths, "--base-mva 10")
    assert_is_small_feeder(read([settings, write(CSV)], "--base-mva 10"))  # ohms need no base


@pytest.mark.parametrize(
    "texts",
    [
        [f"Tensão da fonte (pu),1.04\n{CSV}"],
        [CSV, "Bus,Initial voltage (pu)\n1,1.04\n2,1\n"],
        [with_column("Source voltage (pu)", 1.04)],
        [f"The source is held at 1.04 pu\n{CSV}"],
        [f"Quellspannung,1.04\n{CSV}"],
        [f"Vin = 1.04;\n{SCRIPT}"],
    ],
)
def test_what_may_be_the_sources_voltage_is_offered_as_such(write, texts):
    paths = [write(text, f"{number}.csv") for number, text in enumerate(texts)]
    with pytest.raises(oidg.FeederError) as stop:
        read(paths, KV)
    assert read(paths, f"{KV} {offered(stop.value)}").sources[0].v_pu == 1.04


@pytest.mark.parametrize(
    "header",
    [
        "Od,Do,Rezystancja (Ω),Reaktancja (Ω),Moc czynna (kW),Moc bierna (kvar)",
        "首端,末端,电阻(Ω),电抗(Ω),有功(kW),无功(kvar)",
        "Начало,Конец,Активное (Ом),Реактивное (Ом),Нагрузка (кВт),Нагрузка (квар)",
    ],
)
def test_a_unit_tells_the_role(write, header):
    assert_is_small_feeder(read(write(f"{header}\n{BODY}"), KV))


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ([BRANCHES, "No,kW,kvar\n" + lines("{n},{p},{q}")], "only count the rows.*on the source"),
        ([BRANCHES, lines("{t} 1 {p}")], "power factor of 0.00"),
        ([BRANCHES, "Bus,kW,kvar\n" + lines("{t},{p},0.9")], "looks like a power factor"),
        ([CSV.replace("5,6,2.25", "6,5,2.25")], "two branches bring a load to bus 5"),
    ],
)
def test_a_guess_that_looks_wrong_stops_until_it_is_confirmed(write, texts, message):
    paths = [write(text, f"{number}.csv") for number, text in enumerate(texts)]
    with pytest.raises(oidg.FeederError, match=message) as stop:
        read(paths, KV)
    confirmation = offered(str(stop.value).rpartition(" give ")[2])
    assert len(read(paths, f"{KV} {confirmation}").buses) == 7


def test_one_list_opens_a_mesh_of_any_size(write):
    chain = "".join(f"bus {n},bus {n + 1},0.1,0.1,10,5\n" for n in range(60))
    ties = "".join(f"bus {n},bus {n + 2},1,1,0,0\n" for n in range(1, 51))
    path = write(f"{HEADER}\n{chain}{ties}")
    with pytest.raises(oidg.TopologyError, match="50 loops") as stop:
        read(path, KV)
    closed = read(path, f"{KV} {offered(stop.value)}").branches.in_service
    assert closed.tolist() == [True] * 60 + [False] * 50
