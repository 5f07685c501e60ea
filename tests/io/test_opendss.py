"""Reading OpenDSS scripts: what is run, what is refused, and what remains."""

import pickle
import re
import sys

import pytest

import oidg
from oidg.io.opendss import process
from opendss_engine import VILLAGE, Engine, feeder_of, village

SCRIPT = VILLAGE.read_text()
BASES = "Set VoltageBases"
ABSENT_SHAPE = "New Loadshape.s npts=2 mult=(file=absent.csv) action=normalize"


def with_lines(*lines):
    return SCRIPT.replace(BASES, "\n".join([*lines, BASES]))


def test_the_feeder_needs_no_engine(tmp_path, monkeypatch):
    oidg.save_feeder(village(), tmp_path / "saved.feeder")
    monkeypatch.setattr(process, "find_spec", lambda _: None)
    with pytest.raises(oidg.FeederError, match=r"pip install dss-python"):
        oidg.load_feeder(VILLAGE)
    for copy in (
        oidg.load_feeder(tmp_path / "saved.feeder"),
        pickle.loads(pickle.dumps(village())),
    ):
        assert copy == village()
        assert oidg.lambda_max(copy) == oidg.lambda_max(village())


def test_a_script_writes_nothing_and_runs_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "Shape.CSV").write_text("1\n0.5\n")
    hostile = [
        "Set DemandInterval=yes log=yes querylog=yes",
        "New EnergyMeter.m Line.a 1 action=zonedump",
        "Solve mode=daily number=3",
        "Solve mode=harmonics",
        "? Load.farms.kw",
        f"sa circuit dir={tmp_path / 'saved'}",
        f"exp voltages {tmp_path / 'v.csv'}",
        "sh voltages",
        f"DOScmd touch {tmp_path / 'ran'}",
        f"Set DataPath={tmp_path / 'made'} tracecontrol=yes record=yes",
        "RegControl.reg1.debug=yes",
        "New Loadshape.s npts=2 mult=(file=shape.csv) act=dblsave",
        "var @what=Loadshape.s @how=sngsave",
        "Edit @what action=@how",
        "Select Loadshape.s",
        "~ action=d",
        "New Monitor.m Line.a 1 0 save",
        "New CapControl.c element=Line.c capacitor=market type=voltage on=100 off=140 ptratio=60",
        "New RegControl.back transformer=sub winding=2 reversible=yes vreg=120 band=9",
    ]
    feeder = feeder_of("\n".join([SCRIPT, *hostile]), tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["Shape.CSV", "master.dss"]
    assert oidg.lambda_max(feeder) == pytest.approx(oidg.lambda_max(village()), abs=1e-6)
    notes = " ".join(feeder.notes)
    for name in ("Save", "Export", "Show", "Doscmd", "Set tracecontrol", "Solve mode=harmonics"):
        assert name in notes


def test_a_script_from_windows_is_read_as_it_is_there(tmp_path):
    head, _, tail = SCRIPT.partition("New Line.a")
    (tmp_path / "Parts").mkdir()
    (tmp_path / "Parts" / "Rest Of It.DSS").write_text(
        f"redirect last\nNew Line.a{tail}", newline="\r\n"
    )
    (tmp_path / "Parts" / "LAST.dss").write_text("/* not\nthis */\n// nor \0 this\nredirect none")
    (tmp_path / "Parts" / "none.dss").write_text("")
    text = (
        head
        + 'Red "parts\\rest of it.dss" ! the lines\nLoad.church.kw = 600, kvar=300\nkw=700 kvar=300'
    )
    assert feeder_of(text, tmp_path) == village()


def test_a_loop_opens_as_its_message_says(tmp_path):
    text = with_lines("New Line.tie bus1=quarry bus2=church linecode=trunk length=4")
    with pytest.raises(oidg.TopologyError, match=r"Line\.tie.* form a loop.*--open quarry-church$"):
        feeder_of(text, tmp_path)
    for opened in (
        feeder_of(text, tmp_path, open_branches="quarry-church"),
        feeder_of(f"{text}\nOpen Line.tie 1\nOpen Line.tie 2", tmp_path),
    ):
        assert oidg.lambda_max(opened) == pytest.approx(oidg.lambda_max(village()), abs=1e-6)


def test_a_script_s_load_factor_and_neutral_wires_count(tmp_path):
    text = with_lines(
        "New Transformer.t buses=[church shop.1.2.3.4] conns=[delta wye] kvs=[12.47 .48]",
        "~ kvas=[300 300]",
        "New Reactor.earth phases=1 bus1=shop.4 bus2=shop.0 r=2 x=0",
        "New Line.w phases=4 bus1=shop.1.2.3.4 bus2=yard.1.2.3.4 r1=0.05 x1=0.02 r0=0.06 x0=0.05",
        "New Load.yard bus1=yard.1.4 phases=1 kv=0.277 kw=40 kvar=9 status=fixed",
        "Set loadmult=0.7",
    )
    feeder, engine = feeder_of(text, tmp_path), Engine(text)
    assert feeder.p_load_mw == pytest.approx(0.7 * village().p_load_mw + 0.04)
    assert engine.solves(0.7)
    phases = oidg.power_flow(feeder).phases
    assert phases.v_pu == pytest.approx(engine.v_pu(phases.names), abs=1e-6)
    assert 0.01 < phases.v_pu[phases.names.index("yard.4")] < 0.1 < oidg.power_flow(feeder).v_min_pu


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_lines("New VSConverter.x bus1=mill"), "Not modelled: VSConverter.x"),
        (
            with_lines("New Load.x bus1=orchard conn=delta kw=5"),
            r"No line feeds the node orchard\.2.*Load\.x",
        ),
        (with_lines("Set DefaultBaseFrequency=50"), "at 60 Hz.*before New Circuit"),
        (with_lines("Load.absent.kw=6"), r"line \d+: OpenDSS says.*absent.*not found"),
        (with_lines("Set CktModel=Positive"), "positive-sequence equivalent"),
        (with_lines("Solve mode=autoadd"), r"line \d+: oidg runs no solution of the mode autoadd"),
        (with_lines("Load.farms.kwatt=6"), r"line \d+: OpenDSS has no property of load 'kwatt'"),
        (
            with_lines("var @p=own.so", "New Storage.x bus1=mill", "~ dynad=@p"),
            "dynadll loads a program",
        ),
        (
            with_lines("New XYCurve.c npts=2 csvfile=absent.csv"),
            r"line \d+: The file absent.csv is not in",
        ),
        (
            with_lines(ABSENT_SHAPE, "Load.farms.daily=s", "Solve mode=daily"),
            r"line \d+: The file absent.csv is not in.*Load\.farms takes its power",
        ),
        (
            with_lines(f"{ABSENT_SHAPE} useactual=yes", "Load.farms.daily=s"),
            r"absent.csv is not in.*Load\.farms takes its power",
        ),
        (with_lines("New Generator.x bus1=mill model=6 userm=own.so"), "usermodel loads a program"),
        (with_lines("Redirect absent.dss"), r"line \d+: The file absent.dss is not in"),
        (with_lines("Redirect MASTER.dss"), r"includes itself \(master.dss > master.dss\)"),
        (
            with_lines("New Line.x bus1=mill bus2=far linecode=lost"),
            r"line \d+: OpenDSS says.*lost",
        ),
        (with_lines("MakePosSeq"), "does not run the command MakePosSeq"),
        ("! nothing", "builds no circuit"),
    ],
    ids=lambda value: value[:30] if "\n" not in value else "",
)
def test_a_fault_ends_in_one_message(text, message, tmp_path, run_oidg):
    (tmp_path / "master.dss").write_text(text)
    code, out, errors = run_oidg("inspect", tmp_path / "master.dss")
    assert (code, out, errors.count("\n")) == (2, "", 1)
    assert re.search(message, errors)


@pytest.mark.parametrize(
    ("program", "message"), [("import os; os.abort()", "crashed"), ("while True: pass", "finish")]
)
def test_the_engine_cannot_take_oidg_down(program, message, monkeypatch):
    monkeypatch.setattr(process, "_COMMAND", (sys.executable, "-c", program))
    monkeypatch.setattr(process, "TIME_LIMIT_S", 30 if message == "crashed" else 0.2)
    with pytest.raises(oidg.FeederError, match=message):
        oidg.load_feeder(VILLAGE)
