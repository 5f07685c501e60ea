"""A script's own InvControls and generators of model 3, against the engine running the script."""

import numpy as np
import pytest

import oidg
from opendss_engine import feeder_of, solved_as_written
from opendss_inverters import TIGHT, WIDE, assert_same_voltages, limited_pu, network, supplied_mva

STEPS = 8
CURVES = (
    "new xycurve.vv npts=6 xarray=[0.5 0.96 1 1.01 1.07 1.5] yarray=[1 1 0 0 -1 -1]",
    "new xycurve.mild npts=6 xarray=[0.5 0.96 1 1 1.05 1.5] yarray=[0.4 0.4 0 0 -0.4 -0.4]",
    # The engine draws this one on beyond its points, and ignores its scale.
    "new xycurve.short npts=2 xarray=[1.01 1.02] yarray=[0.1 -0.2] yscale=0.5",
    "new xycurve.vw npts=4 xarray=[0.5 1.02 1.08 1.5] yarray=[1 1 0.1 0.1]",
    "new xycurve.late npts=4 xarray=[0.5 1.08 1.1 1.5] yarray=[1 1 0 0]",
    "new xycurve.rising npts=2 xarray=[0.5 1.5] yarray=[-0.1 0.1]",
    "new xycurve.draws npts=2 xarray=[1.06 1.08] yarray=[1 0]",
    "new xycurve.eff npts=2 xarray=[0 1] yarray=[0.85 0.97]",
    f"new loadshape.sun npts={STEPS} interval=1 mult=[0 0.1 0.25 0.7 1 0.8 0.25 0.1]",
    f"new loadshape.use npts={STEPS} interval=1 mult=[0.3 2.5 1.6 0.5 0.2 1 2 3]",
)
PV = "pvsystem bus1=farm kv=12.47 pmpp=100 kva=110 yearly=sun"
STORAGE = "storage bus1=farm kv=12.47 kwrated=100 kva=100 kwhrated=1e6 %stored=50"
GENERATOR = "generator kw=100 model=3 minkvar=-150 maxkvar=200"
VV, VW = "mode=voltvar vvc_curve1=vv", "mode=voltwatt voltwatt_curve=vw"
VARMAX = f"{VV} refreactivepower=varmax"
BOTH = "combimode=vv_vw vvc_curve1=vv voltwatt_curve=vw"
#: By name: a unit, and its InvControl.
RUN = {
    "varaval": (PV, VV),
    "twin": (f"{PV} pmpp=50 kva=55", VV),
    "varaval_within_kvarmax": (f"{PV} kvarmax=50 kvarmaxabs=50", f"{VV} vvc_curve1=mild"),
    "varmax": (PV, VARMAX),
    "two_limits": (f"{PV} kvarmax=30 kvarmaxabs=70", f"{VARMAX} vvc_curve1=short"),
    "clipped": (f"{PV} pmpp=140 effcurve=eff", VARMAX),
    "watt_priority": (f"{PV} wattpriority=yes", VARMAX),
    "pf_priority": (f"{PV} pf=0.9 pfpriority=yes", VARMAX),
    "percentage": (f"{PV} %pmpp=60", VV),
    "follows": (f"{PV} varfollowinverter=yes %cutin=30 %cutout=15", VARMAX),
    "dark": (f"{PV} irradiance=0.1", VV),
    "dark_follows": (f"{PV} irradiance=0.1 varfollowinverter=yes", VV),
    "own_kv": (f"{PV} kv=12.8", VV),
    "one_phase": (f"{PV} bus1=lane.3 phases=1 kv=7.1", f"{VV} monvoltagecalc=max"),
    "two_phases": (f"{PV} bus1=lane.1.3 phases=2", VV),
    "halves": (f"{PV} bus1=home.1.2 phases=2 kv=0.208 pmpp=10 kva=12", VV),
    "across_halves": (
        f"{PV} bus1=home.1.2 phases=1 kv=0.24 pmpp=10 kva=12",
        f"{VV} monbus=[home.1.2] monbusesvbase=[240]",
    ),
    "monitored_delta": (
        f"{PV} bus1=low kv=0.48 conn=delta",
        f"{VV} monbus=[low.1.2 low.2.3 low.3.1] monbusesvbase=[480 480 480]",
    ),
    "of_pmpp": (f"{PV} %pmpp=90", VW),
    "of_percentage": (f"{PV} %pmpp=90", f"{VW} voltwattyaxis=pctpmpppu"),
    "of_kva": (PV, f"{VW} voltwattyaxis=kvaratingpu"),
    "fixed_kvar": (f"{PV} kvar=-60", VW),
    "both": (PV, f"{BOTH} refreactivepower=varmax"),
    "both_varaval": (PV, BOTH),
    "both_priority": (f"{PV} wattpriority=yes", f"{BOTH} refreactivepower=varmax"),
    "discharging": (f"{STORAGE} state=discharging", VARMAX),
    "discharging_watt": (f"{STORAGE} state=discharging", VW),
    "charging": (f"{STORAGE} state=charging %charge=60", VV),
    "charging_priority": (f"{STORAGE} state=charging %charge=95 wattpriority=yes", VARMAX),
    "idling": (STORAGE, f"{BOTH} refreactivepower=varmax"),
    "holds": (f"{GENERATOR} bus1=shop.1.2.3.4 kv=0.48 vpu=1.02 yearly=sun", None),
    "holds_delta": (f"{GENERATOR} bus1=low conn=delta kv=0.49 vpu=1", None),
    "condenser": (
        f"{GENERATOR} bus1=lane.1 phases=1 kv=7.2 kw=0 minkvar=-90 maxkvar=90 vpu=1.02",
        None,
    ),
}
#: These are run although the engine senses their phases to ground.
NEARLY = {
    "delta": (f"{PV} conn=delta", VV),
    "ungrounded": (f"{PV} bus1=low kv=0.48 conn=delta", VV),
    "neutral": (f"{PV} bus1=shop.1.2.3.4 kv=0.48", VV),
}
#: The same, with the mode and some words that the warning must have.
NOT_RUN = {
    "watt_pf": (PV, "mode=wattpf wattpf_curve=late", "WATTPF", "only InvControl's modes"),
    "drc": (PV, "mode=dynamicreaccurr", "DYNAMICREACCURR", "only InvControl's modes"),
    "vv_drc": (PV, "combimode=vv_drc vvc_curve1=vv", "VV_DRC", "only InvControl's modes"),
    "average": (PV, f"{VV} voltage_curvex_ref=avg", "VOLTVAR", "Voltage_CurveX_Ref"),
    "hysteresis": (PV, f"{VV} hysteresis_offset=-0.01", "VOLTVAR", "Hysteresis_Offset"),
    "filter": (PV, f"{VV} rateofchangemode=lpf", "VOLTVAR", "RateOfChangeMode"),
    "remote": (PV, f"{VV} monbus=[mill.1] monbusesvbase=[7200]", "VOLTVAR", "another bus"),
    "bases": (
        PV,
        f"{VV} monbus=[farm.1 farm.2 farm.3] monbusesvbase=[7200 7200 7300]",
        "VOLTVAR",
        "MonBusesVBase",
    ),
    "highest": (PV, f"{VV} monvoltagecalc=max", "VOLTVAR", "MonVoltageCalc"),
    "one_of_three": (PV, f"{VV} monbus=[farm.1] monbusesvbase=[7200]", "VOLTVAR", "to ground"),
    "half": (f"{PV} bus1=home.1.2 phases=1 kv=0.24 pmpp=5 kva=6", VV, "VOLTVAR", "to ground"),
    "rising": (PV, f"{VV} vvc_curve1=rising", "VOLTVAR", "rises with the voltage"),
    "cut_off": (f"{PV} kvarmaxabs=40", VV, "VOLTVAR", "kvarMax"),
    "low_output": (f"{PV} %pminkvarmax=20", VARMAX, "VOLTVAR", "%PMinkvarMax"),
    "impedance": (f"{PV} model=2", VV, "VOLTVAR", "not of constant power"),
    "outside": (f"{PV} vmaxpu=1", VV, "VOLTVAR", "not on its curve"),
    "available": (PV, f"{VW} voltwattyaxis=pavailablepu", "VOLTWATT", "PAVAILABLEPU"),
    "draws": (PV, f"{VW} voltwatt_curve=draws", "VOLTWATT", "draw power"),
    "keeps_pf": (f"{PV} pf=0.9 pfpriority=yes", VW, "VOLTWATT", "PFPriority"),
    "curtailed_pf": (f"{PV} pf=0.95", VW, "VOLTWATT", "curtails the unit in the base case"),
    "charging": (f"{STORAGE} state=charging", VARMAX, "VOLTVAR", "cut the charging"),
    "charging_watt": (f"{STORAGE} state=charging", f"{VW} voltwattch_curve=vw", "VOLTWATT", "CH_"),
    "twice": (PV, VV, "VOLTVAR", "more than one control"),
    "adaptive": (PV, None, "ExpControl", "only InvControl's modes"),
    "rival": (f"{GENERATOR} bus1=low conn=delta kv=0.48 vpu=0.9", None, "model 3", "another gen"),
    "rival_too": (f"{GENERATOR} bus1=low conn=delta kv=0.48 vpu=0.91", None, "model 3", "another"),
    "stuck": (f"{GENERATOR} bus1=mill kv=12.47 pvfactor=0", None, "model 3", "PVFactor"),
}
#: These are run, with a warning of where oidg would differ.
WITH_CAVEAT = {
    "late_pf": (f"{PV} pf=0.95", f"{VW} voltwatt_curve=late", "VOLTWATT", "changes Q with P"),
    "balanced": (f"{PV} balanced=yes", VV, "VOLTVAR", "Balanced=yes"),
}


def with_units(units, *more, tolerances=TIGHT):
    lines = [*CURVES]
    for name, (unit, control, *_) in units.items():
        kind, settings = unit.split(maxsplit=1)
        lines.append(f"new {kind}.{name} {WIDE} {settings}")
        if control:
            lines.append(f"new invcontrol.{name} derlist=[{kind}.{name}] {control} {tolerances}")
    return network(*lines, *more, "batchedit load..* yearly=use")


def read(text, folder):
    return feeder_of(text, folder), folder / "master.dss"


def own_names(units):
    return [unit.name.partition(".")[2] for unit in units]


def assert_flows_agree(feeder, path, load_factor, *, v_pu, s_mva):
    engine, flow = solved_as_written(path), oidg.power_flow(feeder, load_factor=load_factor)
    engine.Text.Command = f"solve loadmult={load_factor} tolerance=1e-9"
    circuit = engine.ActiveCircuit
    assert circuit.Solution.Converged
    assert {each.dg.name: complex(each.p_mw, each.q_mvar) for each in flow.units} == pytest.approx(
        {dg.name: supplied_mva(circuit, dg.name) for dg in feeder.units}, abs=s_mva
    )
    assert_same_voltages(flow, circuit, v_pu)


@pytest.fixture(scope="module")
def all_run(tmp_path_factory):
    # Neither a disabled control nor one without a mode counts as a second control.
    others = f"new invcontrol.off {VW} enabled=no", "new invcontrol.blank"
    return read(with_units(RUN, *others), tmp_path_factory.mktemp("run"))


@pytest.fixture(scope="module")
def warned(tmp_path_factory):
    text = with_units(
        NOT_RUN | WITH_CAVEAT,
        f"new invcontrol.second derlist=[pvsystem.twice] {VV}",
        "new expcontrol.adaptive pvsystemlist=[adaptive] slope=5 vregtau=0",
        tolerances="deltaq_factor=0.3 deltap_factor=0.3",
    )
    return read(text, tmp_path_factory.mktemp("warned"))


@pytest.mark.parametrize("load_factor", [0.2, 1.0, 3.0])
def test_units_follow_their_controls_as_in_the_engine(all_run, load_factor):
    feeder, path = all_run
    assert (own_names(feeder.units), feeder.warnings) == (list(RUN), ())
    assert_flows_agree(feeder, path, load_factor, v_pu=1e-6, s_mva=1e-6)


def test_load_shapes_drive_the_available_power(all_run):
    feeder, path = all_run
    found = oidg.time_series(feeder, oidg.load_profile(path))
    engine, rows = solved_as_written(path), []
    engine.Text.Command = "set mode=yearly stepsize=1h number=1 tolerance=1e-9"
    for _ in range(STEPS):
        engine.Text.Command = "solve"
        assert engine.ActiveCircuit.Solution.Converged
        rows.append(
            (max(limited_pu(engine.ActiveCircuit).values()), engine.ActiveCircuit.Losses[0])
        )
    highest_pu, loss_w = np.transpose(rows)
    assert found.v_max_pu == pytest.approx(highest_pu, abs=1e-6)
    assert found.p_loss_mw == pytest.approx(loss_w / 1e6, rel=1e-5)


def test_units_that_differ_only_in_size_and_place_share_their_series(tmp_path):
    buses = ("mill", "farm", "grid")
    units = {
        f"pv{k}": (f"{PV} bus1={bus} pmpp={k}0 kva={k}{k}", VV) for k, bus in enumerate(buses, 1)
    }
    (tmp_path / "master.dss").write_text(with_units(units))
    parts = [part for part in oidg.load_profile(tmp_path / "master.dss").parts if part.unit]
    assert [(part.unit, part.p_mw) for part in parts] == [
        (f"PVSystem.pv{k}", k / 100) for k in (1, 2, 3)
    ]
    assert len({part.p_series for part in parts}) == 1


def test_a_unit_whose_control_is_not_run_follows_its_shape_and_keeps_its_q(tmp_path):
    feeder, path = read(with_units({"pv": NOT_RUN["hysteresis"]}), tmp_path)
    engine, found = solved_as_written(path), oidg.time_series(feeder, oidg.load_profile(path))
    engine.Text.Commands("set mode=yearly stepsize=1h number=1 controlmode=off")
    for step in range(STEPS):
        engine.Text.Command = "solve"
        assert found.p_loss_mw[step] == pytest.approx(
            engine.ActiveCircuit.Losses[0] / 1e6, rel=1e-4
        )


def test_an_inv_control_that_never_settles_has_a_remedy(tmp_path):
    text = with_units({"pv": (f"{PV} kva=100", VV)}, "set loadmult=0.2", tolerances="")
    with pytest.raises(oidg.FeederError, match=r"do not settle .* pv\. .* some kVA beside"):
        feeder_of(text, tmp_path)


def test_controls_that_are_run_are_not_noted_as_held(all_run):
    notes = " ".join(all_run[0].notes)
    assert "base case: InvControl.blank." in notes
    assert "Held at" not in notes


def test_equal_controls_are_one_object(all_run):
    first, second = all_run[0].units[:2]
    assert first.control is second.control


def test_three_phases_that_are_sensed_to_ground_are_very_nearly_right(tmp_path):
    feeder, path = read(with_units(NEARLY), tmp_path)
    assert (own_names(feeder.units), feeder.warnings) == (list(NEARLY), ())
    for load_factor in (0.2, 3.0):
        assert_flows_agree(feeder, path, load_factor, v_pu=1e-5, s_mva=1e-4)


def test_a_loosely_converged_script_gives_the_converged_solution(tmp_path):
    """One InvControl without a list has all units. It keeps the engine's default tolerances."""
    units = {name: (unit, None) for name, (unit, _) in RUN.items() if name in ("varmax", "clipped")}
    control = f"new invcontrol.all {BOTH} refreactivepower=varmax"
    feeder, path = read(with_units(units, control), tmp_path)
    assert (own_names(feeder.units), feeder.warnings) == (list(units), ())
    path.write_text(with_units(units, f"{control} {TIGHT}"))
    assert_flows_agree(feeder, path, 1.0, v_pu=1e-6, s_mva=1e-6)


def test_the_check_of_the_network_still_fails_beside_a_control(tmp_path):
    text = with_units({"pv": (PV, VV)}, "new load.cut bus1=farm conn=delta kw=900")
    with pytest.raises(oidg.FeederError, match="from that of OpenDSS"):
        feeder_of(f"{text}\nopen load.cut 1 2", tmp_path)


def test_controls_that_the_script_switches_off_are_not_run(tmp_path):
    units = {name: RUN[name] for name in ("varaval", "holds")}
    feeder, path = read(with_units(units, "set controlmode=off"), tmp_path)
    assert (own_names(feeder.units), feeder.warnings) == (["holds"], ())
    assert_flows_agree(feeder, path, 0.5, v_pu=1e-6, s_mva=1e-6)


def warning_for(feeder, name):
    """The one warning that names this unit."""
    (found,) = [w for w in feeder.warnings if any(f".{name}{end}" in w for end in ", ")]
    return found


@pytest.mark.parametrize("name", NOT_RUN)
def test_a_control_that_is_not_run_is_warned_of(warned, name):
    feeder, (*_, mode, words) = warned[0], NOT_RUN[name]
    warning = warning_for(feeder, name)
    assert all(part in warning for part in ("is not run", mode, words)), warning
    assert name not in own_names(feeder.units)


@pytest.mark.parametrize("name", WITH_CAVEAT)
def test_a_control_that_can_differ_is_run_and_warned_of(warned, name):
    feeder, (*_, mode, words) = warned[0], WITH_CAVEAT[name]
    warning = warning_for(feeder, name)
    assert all(part in warning for part in (mode, words)), warning
    assert "is not run" not in warning
    assert name in own_names(feeder.units)


def test_units_whose_control_is_not_run_keep_their_solved_power(warned):
    feeder, path = warned
    # The two generators that fight over one bus keep the engine from converging any further.
    circuit, flow = solved_as_written(path, 1e-8).ActiveCircuit, oidg.power_flow(feeder)
    # The script's own tolerances let the engine's controls rest this far from their curves.
    assert_same_voltages(flow, circuit, 5e-4)
    assert set(feeder.warnings) <= set(oidg.evaluate(feeder).warnings)
