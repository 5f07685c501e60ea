"""Switched capacitors and the regulators' modes act as they do in the OpenDSS engine."""

import json
from collections import Counter

import dss
import numpy as np
import pytest

import oidg
from opendss_engine import Engine, feeder_of

LINE = "r1=0.3 x1=0.45 r0=0.6 x0=1.3 c1=0 c0=0 units=km normamps=900"


def script(regulator="enabled=no", capacitor="", switching="enabled=no", more=""):
    """The grid, a line, a regulator, and two lines to unbalanced loads and a capacitor."""
    return f"""
    new circuit.controls bus1=grid basekv=12.47 pu=1.02 mvasc3=250 mvasc1=220
    new line.first bus1=grid bus2=before length=3 {LINE}
    new transformer.reg buses=[before after] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.2
    new regcontrol.reg transformer=reg winding=2 vreg=122 band=2 ptratio=60 ctprim=300 {regulator}
    new line.second bus1=after bus2=town length=2 {LINE}
    new line.third bus1=town bus2=end length=2.5 {LINE}
    new load.town bus1=town kv=12.47 kw=1400 kvar=700
    new load.end bus1=end kv=12.47 kw=900 kvar=500
    new load.one_phase bus1=end.2 phases=1 kv=7.2 kw=350 kvar=150
    new capacitor.bank bus1=end kv=12.47 kvar=600 {capacitor}
    new capcontrol.bank capacitor=bank element=line.third deadtime=0 {switching}
    {more}
    set voltagebases=[12.47]
    calcv
    """


def closed_steps(engine):
    banks, found = engine.circuit.Capacitors, {}
    for control in engine.circuit.CapControls:
        banks.Name = name = control.Capacitor
        found[name] = 0 if engine.circuit.ActiveCktElement.IsOpen(1, 0) else sum(banks.States)
    return found


def agree_with_engine(text, folder, conditions):
    """Compare at each (load factor, MW, Mvar), and count the states in which the controls end."""
    feeder, states = feeder_of(text, folder), Counter()
    assert not any("not run" in note for note in feeder.notes)
    for load_factor, p_mw, q_mvar in conditions:
        unit = oidg.DG("end", p_mw, q_mvar)
        phases = oidg.power_flow(feeder, [unit], load_factor=load_factor).phases
        engine = Engine(text, controls=True)
        engine.add((unit, 12.47, "wye"))
        if phases.hunting:
            with pytest.raises(dss.DSSException, match="Max Control Iterations"):
                engine.solves(load_factor)
            continue
        assert engine.solves(load_factor)
        assert (phases.taps, phases.capacitors) == (engine.taps(), closed_steps(engine))
        is_phase = ~np.isnan(phases.limited_pu)
        assert phases.v_pu[is_phase] == pytest.approx(engine.v_pu(phases.names)[is_phase], abs=1e-6)
        states[(*phases.taps.values(), *phases.capacitors.values())] += 1
    return states


def random_conditions(seed, count=16):
    random = np.random.default_rng(seed)
    sizes = random.uniform([0.1, 0, -0.3], [1.7, 4.5, 0.3], (count, 3))
    sizes[::2, 1] = 0
    return sizes.tolist()


BY_VOLTAGE = "terminal=2 type=voltage ptratio=60 onsetting=116 offsetting=122"
BY_CURRENT = "type=current ctratio=20 onsetting=3.5 offsetting=2"
BY_KVAR = "type=kvar onsetting=450 offsetting=-300"
THREE_STEPS = "numsteps=3 kvar=[200 300 400]"


@pytest.mark.parametrize(
    ("capacitor", "switching"),
    [
        ("", BY_VOLTAGE),
        ("states=[0]", f"{BY_VOLTAGE} ptphase=2"),
        ("", f"{BY_VOLTAGE} ptphase=max onsetting=118 offsetting=124"),
        ("", f"{BY_VOLTAGE} ptphase=min"),
        ("", f"{BY_VOLTAGE} ptphase=avg"),
        ("conn=delta", f"{BY_VOLTAGE} ptratio=103.9 ptphase=3"),
        ("bus2=end.4.4.4", BY_VOLTAGE),
        ("", f"{BY_VOLTAGE} element=capacitor.bank terminal=1"),
        (THREE_STEPS, BY_VOLTAGE),
        ("", BY_CURRENT),
        ("", f"{BY_CURRENT} ctphase=2 terminal=2 onsetting=5 offsetting=3.5"),
        ("", f"{BY_CURRENT} ctphase=max onsetting=5"),
        ("", f"{BY_CURRENT} ctphase=min"),
        ("", f"{BY_CURRENT} ctphase=avg"),
        ("", f"{BY_CURRENT} element=transformer.reg terminal=2 onsetting=7 offsetting=4"),
        ("", BY_KVAR),
        (THREE_STEPS, BY_KVAR),
        ("", f"{BY_KVAR} element=transformer.reg onsetting=1100 offsetting=300"),
        (
            "",
            f"{BY_KVAR} terminal=2 onsetting=9e3 offsetting=-9e3 voltoverride=y vmin=116 vmax=122",
        ),
        ("", "type=pf"),
        ("", "type=pf onsetting=0.97 offsetting=-0.98 pctminkvar=80"),
        ("states=[0]", "onsetting=0.8 offsetting=-0.7 type=pf"),
        (THREE_STEPS, "type=pf onsetting=0.97 offsetting=-0.98"),
    ],
)
def test_a_capacitor_switches_as_in_the_engine(capacitor, switching, tmp_path):
    text = script("delay=30", capacitor, switching)
    states = agree_with_engine(text, tmp_path, random_conditions(len(switching)))
    assert len({state[-1] for state in states}) > 1


REVERSE = "revvreg=119 revband=3 revthreshold=200"


@pytest.mark.parametrize(
    "regulator",
    [
        "ptphase=max r=2 x=4",
        "ptphase=min r=2 x=4",
        "ptphase=max vlimit=122.5 r=4 x=6",
        "ldc_z=5",
        f"reversible=yes {REVERSE} revvreg=124",
        f"reversible=yes {REVERSE} revvreg=124 r=2 x=3 revr=1 revx=2 revdelay=5",
        f"reversible=yes {REVERSE} revneutral=yes",
        f"cogen=yes {REVERSE}",
        f"cogen=yes {REVERSE} r=2 x=3 revr=1 revx=2",
        f"cogen=yes {REVERSE} ldc_z=4 rev_z=2",
        f"cogen=yes {REVERSE} revneutral=yes",
    ],
)
@pytest.mark.parametrize("existing_kw", [0, 3600], ids=["forward", "reversed today"])
def test_a_regulator_moves_as_in_the_engine(regulator, existing_kw, tmp_path):
    plant = f"new generator.plant bus1=town kv=12.47 kw={existing_kw} pf=1 vminpu=0.01 vmaxpu=9"
    text = script(regulator, more=plant if existing_kw else "")
    assert len(agree_with_engine(text, tmp_path, random_conditions(len(regulator)))) > 1


@pytest.mark.parametrize("seed", range(8))
def test_several_controls_with_random_settings_end_as_in_the_engine(seed, tmp_path):
    random = np.random.default_rng(seed)

    def delays():
        on_s, off_s = random.choice([5, 15, 40], 2)
        return f"delay={on_s} delayoff={off_s}"

    modes = ["", "ptphase=min", "ldc_z=3", f"cogen=yes {REVERSE}", "reversible=yes revneutral=yes"]
    by_pf = "type=pf onsetting=0.93 offsetting=-0.9"
    override = "voltoverride=yes vmin=112 vmax=127"
    text = script(
        f"{random.choice(modes)} maxtapchange={random.choice([1, 16])}",
        random.choice(["", "conn=wye kvar=400"]),
        f"{random.choice([BY_VOLTAGE, BY_CURRENT, BY_KVAR, by_pf])} {delays()}",
        "new capacitor.other bus1=town kv=12.47 kvar=450\n"
        "new capcontrol.other capacitor=other element=line.second deadtime=0 "
        f"type=kvar onsetting=600 offsetting=-100 {override} {delays()}",
    )
    assert len(agree_with_engine(text, tmp_path, random_conditions(seed))) > 2


@pytest.mark.parametrize(("delay_s", "expected"), [(5, 0), (60, 1)])
def test_the_control_with_the_shorter_delay_acts_first(delay_s, expected, tmp_path):
    """The regulator can bring the voltage down by itself, if the capacitor waits for it."""
    switching = f"{BY_VOLTAGE} offsetting=123.5 delayoff={delay_s}"
    ((_, closed),) = agree_with_engine(script("", "", switching), tmp_path, [(0.3, 0, 0)])
    assert closed == expected


@pytest.mark.parametrize(("dead_time_s", "expected"), [(0, (0, 1, 0)), (300, (1, 0, 0))])
def test_a_bank_that_has_just_opened_waits_for_its_dead_time(dead_time_s, expected, tmp_path):
    """Both banks open, which is too much. The first bank or else the regulator makes up for it."""
    text = script(
        "delay=100",
        switching=f"{BY_VOLTAGE} onsetting=119.5 offsetting=123 delayoff=1 deadtime={dead_time_s}",
        more="new capacitor.other bus1=town kv=12.47 kvar=1500\nnew capcontrol.other "
        "capacitor=other element=line.second type=kvar onsetting=2000 offsetting=-1000 delayoff=5",
    )
    assert list(agree_with_engine(text, tmp_path, [(0.4, 0, 0)])) == [expected]


def test_controls_get_as_many_rounds_as_they_need(tmp_path):
    """Each move of a slow regulator is followed by moves of the faster ones below it."""
    lines = ["new circuit.chain bus1=a0 basekv=12.47 mvasc3=250 mvasc1=220"]
    for k in range(5):
        lines += [
            f"new transformer.t{k} buses=[a{k} b{k}] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.2",
            f"new regcontrol.t{k} transformer=t{k} winding=2 vreg=123 band=1.5 ptratio=60",
            f"~ delay={90 - 10 * k} maxtapchange=1",
            f"new line.l{k} bus1=b{k} bus2={f'a{k + 1}' if k < 4 else 'end'} length=2 {LINE}",
        ]
    lines += ["new load.end bus1=end kv=12.47 kw=4500 kvar=2400", "set voltagebases=[12.47]"]
    text = "\n".join([*lines, "calcv"])
    assert agree_with_engine(text, tmp_path, [(0.1, 0, 0)])
    engine = Engine(text, controls=True)
    assert engine.solves(0.1)
    assert engine.circuit.Solution.ControlIterations > 45


@pytest.fixture(scope="module")
def hunting(tmp_path_factory):
    """At light load, the bank raises the voltage by more than the width of its band."""
    text = script(switching=f"{BY_VOLTAGE} onsetting=119 offsetting=120")
    with pytest.raises(dss.DSSException, match="Max Control Iterations"):
        Engine(text, controls=True).solves(0.5)
    return feeder_of(text, tmp_path_factory.mktemp("hunting"))


def test_controls_that_hunt_in_the_script_itself_are_named(tmp_path):
    with pytest.raises(oidg.FeederError, match="do not settle at today's load: bank"):
        feeder_of(script(switching=f"{BY_VOLTAGE} onsetting=115.5 offsetting=116"), tmp_path)


def test_controls_that_hunt_are_named_with_the_step(hunting):
    assert oidg.power_flow(hunting, load_factor=0.5).phases.hunting == ("capacitor bank",)
    profile = oidg.Profile([1, 0.5, 0.5, 1])
    for result in (
        oidg.time_series(hunting, profile=profile),
        oidg.evaluate(hunting, profile=profile),
        oidg.hosting_capacity(hunting, profile=profile, candidates=["town"]),
    ):
        (warning,) = (each for each in result.warnings if "settle" in each)
        assert "at step 1, nor at 1 more of the 4 steps: capacitor bank." in warning
    cured = oidg.evaluate(hunting, [oidg.DG("end", 0, 0.5)], profile=oidg.Profile([0.5]))
    assert any(each.startswith("Without the plan: These controls") for each in cured.warnings)
    frozen = oidg.load_feeder(hunting, taps="frozen")
    assert not oidg.time_series(frozen, profile=profile).warnings


def test_controls_that_hunt_because_of_a_unit_are_named(hunting):
    assert not oidg.evaluate(hunting).warnings
    plan = [oidg.DG("end", 1.8)]
    for warnings in (
        oidg.evaluate(hunting, plan).warnings,
        oidg.loadability(hunting, plan).nose_warnings,
    ):
        assert any("do not settle at today's load: capacitor bank." in each for each in warnings)
    existing = [oidg.DG("grid", 1)]  # so that the export starts at about that size
    found = oidg.hosting_capacity(hunting, candidates=["end"], existing=existing, max_export_mw=0.1)
    assert "at bus end, some controls never settle" in found.warnings[0]


@pytest.fixture(scope="module")
def controlled(tmp_path_factory):
    text = script(f"cogen=yes {REVERSE} ptphase=max", THREE_STEPS, BY_KVAR)
    return text, feeder_of(text, tmp_path_factory.mktemp("controlled"))


def test_frozen_controls_stay_as_in_the_base_case(controlled):
    text, feeder = controlled
    flow = oidg.power_flow(oidg.load_feeder(feeder, taps="frozen"), load_factor=0.2)
    engine = Engine(text)
    assert engine.solves(0.2)
    assert flow.phases.v_pu == pytest.approx(engine.v_pu(flow.phases.names), abs=1e-6)
    assert flow.phases.capacitors != oidg.power_flow(feeder, load_factor=0.2).phases.capacitors


def test_the_nose_holds_the_controls_where_the_plan_leaves_them(controlled):
    text, feeder = controlled
    unit = oidg.DG("end", 0.5, 0.9)
    engine = Engine(text, controls=True)
    engine.add((unit, 12.47, "wye"))
    assert engine.solves()
    assert closed_steps(engine) != oidg.power_flow(feeder).phases.capacitors
    engine.run("set controlmode=off")
    nose = oidg.lambda_max(feeder, [unit])
    assert engine.solves(nose - 1e-3)
    assert not engine.solves(nose + 1e-3)


@pytest.mark.parametrize("q_mvar", [-0.4, 0.6, 1.4])
def test_the_exported_plan_sets_the_controls(controlled, q_mvar):
    text, feeder = controlled
    plan = [oidg.DG("end", 0.5, q_mvar)]
    phases, engine = oidg.power_flow(feeder, plan).phases, Engine(text)
    engine.run(oidg.to_opendss(feeder, plan))
    assert engine.solves()
    assert closed_steps(engine) == phases.capacitors
    assert phases.v_pu == pytest.approx(engine.v_pu(phases.names), abs=1e-6)


def test_controls_survive_in_a_feeder_file(controlled, tmp_path):
    _, feeder = controlled
    oidg.save_feeder(feeder, path := tmp_path / "saved.feeder")
    assert path.read_text().startswith("oidg feeder 3")
    assert oidg.load_feeder(path).circuit == feeder.circuit


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("reactive_power", "kvar", "measured cannot be 'kvar'. Choose from voltage"),
        ("cogeneration", "backwards", "on_reverse_flow cannot be 'backwards'"),
        ("bank  3 ", "bank  4 ", "step_count of 4, but admittances for 3 steps"),
        ("[sensed_currents]", "[capacitors]", "twice|already"),
    ],
)
def test_a_damaged_control_in_a_feeder_file_is_refused(controlled, tmp_path, old, new, message):
    oidg.save_feeder(controlled[1], path := tmp_path / "saved.feeder")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(oidg.FeederError, match=message):
        oidg.power_flow(path)


def test_results_show_the_capacitors(controlled, run_oidg, tmp_path):
    oidg.save_feeder(controlled[1], path := tmp_path / "saved.feeder")
    arguments = "evaluate", path, "--dg", "end:0.5:1.4"
    (row,) = (line for line in run_oidg(*arguments)[1].splitlines() if line.startswith(" bank"))
    assert row.split() == ["bank", "3", "of", "3", "steps", "off"]
    assert json.loads(run_oidg(*arguments, "--json")[1])["after"]["capacitors"] == {"bank": 0}


def test_an_inverse_time_delay_is_noted(tmp_path):
    feeder = feeder_of(script("inversetime=yes"), tmp_path)
    assert any("InverseTime is not run for RegControl.reg" in note for note in feeder.notes)


@pytest.mark.parametrize(
    ("capacitor", "switching"),
    [("", "type=time onsetting=7 offsetting=20"), ("cuf=10", "type=pf")],
)
def test_a_control_that_is_not_run_is_named(capacitor, switching, tmp_path):
    feeder = feeder_of(script(capacitor=capacitor, switching=switching), tmp_path)
    assert any("not run" in note and "CapControl.bank" in note for note in feeder.notes)
    assert not feeder.has_acting_controls
