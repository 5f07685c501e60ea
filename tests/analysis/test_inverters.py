"""Units with inverter controls or with phases of their own, against other solvers."""

import json
import pickle

import numpy as np
import pytest

import oidg
from oidg import DG, Control
from opendss_engine import VILLAGE, Engine, feeder_of, random_script, village
from reference import newton, rows_of

BAND = oidg.Limits(v_min_pu=0.9, v_max_pu=1.05, s_max_mva=6)


def numbers(text):
    return [float(number) for number in text.split()]


@pytest.mark.parametrize("row", rows_of("inverters.csv"), ids=lambda row: row["units"])
def test_the_standard_curves_give_the_flows_and_noses_of_an_independent_solver(row):
    units = (unit.split(":") for unit in row["units"].split())
    dgs = [DG(b, float(p), control=row["control"], rating_mva=float(s)) for b, p, s in units]
    flow = oidg.power_flow(row["feeder"], dgs, load_factor=float(row["load_factor"]))
    for name in ("p_mw", "q_mvar"):
        found = [getattr(unit, name) for unit in flow.units]
        assert found == pytest.approx(numbers(row[name]), abs=1e-6)
    assert [flow.v_min_pu, flow.v_max_pu, flow.p_loss_mw] == pytest.approx(
        [float(row["v_min_pu"]), float(row["v_max_pu"]), float(row["loss_kw"]) / 1000], abs=1e-6
    )
    lost_mw = np.subtract([dg.p_mw for dg in dgs], numbers(row["p_mw"]))
    assert [unit.curtailed_mw for unit in flow.units] == pytest.approx(lost_mw, abs=1e-6)
    for method in ({}, {"method": "bisection"}):
        found = oidg.lambda_max(row["feeder"], dgs, **method)
        assert found == pytest.approx(float(row["lambda_max"]), abs=1e-5)


@pytest.mark.parametrize("row", rows_of("voltage_holding.csv"), ids=lambda row: row["q_max_mvar"])
def test_units_hold_their_voltage_as_in_an_independent_solver(row):
    columns = ("bus", "p_mw", "v_set_pu", "q_min_mvar", "q_max_mvar")
    dgs = [
        DG(int(bus), p_mw, control=Control(v_set_pu=v_pu, q_min_mvar=least, q_max_mvar=most))
        for bus, p_mw, v_pu, least, most in zip(*(numbers(row[c]) for c in columns), strict=True)
    ]
    flow = oidg.power_flow(row["case"], dgs)
    assert [unit.v_pu for unit in flow.units] == pytest.approx(numbers(row["v_unit_pu"]), abs=1e-6)
    assert [unit.q_mvar for unit in flow.units] == pytest.approx(numbers(row["q_mvar"]), abs=1e-6)
    assert flow.v_min_pu == pytest.approx(float(row["v_min_pu"]), abs=1e-6)
    assert oidg.lambda_max(row["case"], dgs) == pytest.approx(float(row["lambda_max"]), abs=1e-5)


@pytest.mark.parametrize("row", rows_of("volt_var_optima.csv"), ids=lambda row: row["feeder"])
def test_the_search_finds_the_best_volt_var_unit(row):
    limits = oidg.Limits(v_min_pu=0.9, v_max_pu=float(row["v_max"]))
    found = oidg.optimize(
        row["feeder"], control="volt-var", light_load=0.3, limits=limits, certify=True
    )
    (dg,), best = found.dgs, DG.parse(row["plan"])
    assert (str(dg.bus), str(dg.control), found.feasible) == (best.bus, "volt-var", True)
    assert [found.lambda_max, dg.p_mw] == pytest.approx(
        [float(row["lambda_max"]), best.p_mw], abs=1e-4
    )
    assert (found.certificate.status, found.certificate.bound) == ("gap", None)


def test_a_study_and_a_front_plan_with_the_control(tmp_path):
    row = rows_of("volt_var_optima.csv")[0]
    options = {"feeder": row["feeder"], "control": "volt-var", "light_load": 0.3}
    band = {"v_min_pu": 0.9, "v_max_pu": float(row["v_max"])}
    (case,) = oidg.run_study(options | band | {"n_dg": 1}, tmp_path, workers=1).summary
    last = oidg.pareto(**options, n_dg=1, points=3, limits=oidg.Limits(**band)).points[-1]
    assert [case["best"], last.lambda_max] == pytest.approx(
        [float(row["lambda_max"])] * 2, abs=1e-4
    )
    assert [str(dg.control) for dg in (*case["best_plan"], *last.dgs)] == ["volt-var"] * 2


def test_the_room_for_volt_var_units_is_that_of_an_independent_solver():
    found = oidg.hosting_capacity("case33bw", control="volt-var", light_load=0.3, limits=BAND)
    expected = {row["bus"]: float(row["volt_var_mw"]) for row in rows_of("hosting_volt_var.csv")}
    assert {str(bus.bus): bus.p_mw for bus in found.buses} == pytest.approx(expected, abs=1e-5)


def test_the_limit_by_step_of_a_volt_var_unit_is_its_capacity_at_that_load():
    profile = oidg.Profile([0.3, 1.0])
    found = oidg.hosting_capacity(
        "case33bw", control="volt-var", profile=profile, by_step=True, limits=BAND
    )
    expected = [float(row["volt_var_mw"]) for row in rows_of("hosting_volt_var.csv")]
    assert found.p_mw_by_step.min(axis=0)[1:] == pytest.approx(expected, abs=1e-5)


def test_the_capacity_of_a_controlled_unit_is_the_same_with_the_limits_by_step():
    options = {"control": "voltage:1.0", "profile": "example", "phases": "any"}
    plain = oidg.hosting_capacity(village(), **options, rules="utility")
    found = oidg.hosting_capacity(village(), **options, rules="utility", by_step=True)
    assert [bus.p_mw for bus in found.buses] == [bus.p_mw for bus in plain.buses]


@pytest.mark.parametrize("text", ["18:1@wind,volt-var,rating=2", "18:1,volt-var,rating=2@wind"])
def test_a_series_may_be_named_before_or_after_the_control(text):
    assert DG.parse(text) == DG("18", 1, follows="wind", control="volt-var", rating_mva=2)


def test_volt_watt_lifts_a_voltage_limit_only_if_it_curtails_everything_below_it():
    def capacity(v_max_pu):
        limits = oidg.Limits(v_min_pu=0.9, v_max_pu=v_max_pu)
        return oidg.hosting_capacity("case33bw", control="volt-watt", limits=limits)

    unlimited = capacity(1.1)
    assert {(bus.limit, bus.p_mw) for bus in unlimited.buses if bus.bus in (2, 18)} == {
        ("none", np.inf)
    }
    assert "collapse" not in {bus.limit for bus in unlimited.buses}
    # At 1.0999 pu the curve allows 1/400 of the size.
    supplied_mw = capacity(1.0999).p_mw[17] / 400
    v_pu = newton(oidg.load_feeder("case33bw"), [DG(18, supplied_mw)])[0][17, 7]
    assert v_pu == pytest.approx(1.0999, abs=1e-6)


def test_a_time_series_counts_the_energy_that_volt_watt_holds_back():
    (row,) = (row for row in rows_of("inverters.csv") if row["control"] == "volt-watt")
    profile = oidg.Profile(load=[0.3, 1.0, 0.3], output=[1.0, 0.1, 0.0], hours=[3.0, 2.0, 5.0])
    found = oidg.time_series("case33bw", profile, [DG(18, 2.5, control="volt-watt")])
    (unit,), p_mw = found.units, float(row["p_mw"])
    assert unit.p_mw == pytest.approx([p_mw, 0.25, 0], abs=1e-6)
    assert [found.curtailed_mwh, unit.energy_mwh] == pytest.approx(
        [3 * (2.5 - p_mw), 3 * p_mw + 0.5], abs=1e-5
    )


@pytest.mark.parametrize(
    ("dg", "works_at_night"),
    [
        (DG(18, 1, control="volt-var"), False),
        (DG(18, 1, control="voltage:1.0"), False),
        (DG(18, 1, control="volt-var,without-output"), True),
        (DG(18, 0, control="volt-var", rating_mva=1), True),
    ],
    ids=str,
)
def test_a_unit_is_off_without_output_unless_it_supplies_only_q(dg, works_at_night):
    found = oidg.time_series("case33bw", oidg.Profile([1.0, 1.0], [0.0, 0.1]), [dg])
    night_mvar, day_mvar = found.units[0].q_mvar
    assert (night_mvar > 0.1, night_mvar == 0, day_mvar > 0.1) == (
        works_at_night,
        not works_at_night,
        True,
    )


def test_a_unit_that_trips_takes_its_q_along():
    feeder, dg = oidg.load_feeder("case33bw"), DG(18, 2.5, control="volt-var")
    solved = DG(18, 2.5, float(rows_of("inverters.csv")[0]["q_mvar"]))
    change_pu = abs(newton(feeder, [solved])[0][:, 7] - newton(feeder)[0][:, 7]).max()
    limits = oidg.Limits(v_min_pu=0.9, s_max_mva=9)
    found = oidg.hosting_capacity(
        feeder, control="volt-var", candidates=[18], limits=limits, max_v_change_pu=change_pu
    )
    assert found.buses[0].p_mw == pytest.approx(dg.p_mw, abs=1e-5)


def test_an_existing_unit_responds_to_the_new_ones():
    row = next(row for row in rows_of("inverters.csv") if row["units"].startswith("14:1:"))
    feeder = oidg.load_feeder("case33bw").with_generation([DG(14, 1, control="volt-var")])
    for each in (feeder, pickle.loads(pickle.dumps(feeder))):
        flow = oidg.power_flow(each, [DG(30, 1.2, control="volt-var")], load_factor=1.6)
        assert [(unit.dg.bus, unit.is_existing) for unit in flow.units] == [(30, False), (14, True)]
        found = [unit.q_mvar for unit in reversed(flow.units)]
        assert found == pytest.approx(numbers(row["q_mvar"]), abs=1e-6)


@pytest.mark.parametrize(
    ("site", "terminal"),
    [
        ("b3.2", "bus1=b3.2 phases=1 kv=7.2"),
        ("b3.1.3", "bus1=b3.1.3 phases=2 kv=12.47"),
        ("home", "bus1=home.1.2 phases=1 kv=0.24"),
        ("home.1", "bus1=home.1 phases=1 kv=0.12"),
    ],
)
def test_a_unit_on_some_phases_gives_the_voltages_of_opendss(site, terminal, tmp_path):
    text = random_script(0)
    flow, engine = oidg.power_flow(feeder_of(text, tmp_path), [DG(site, 0.04, 0.01)]), Engine(text)
    engine.run(f"new generator.new {terminal} kw=40 kvar=10 vminpu=0.01 vmaxpu=9")
    assert engine.solves()
    assert flow.phases.v_pu == pytest.approx(engine.v_pu(flow.phases.names), abs=1e-6)


def test_the_capacity_of_one_phase_is_where_opendss_reaches_the_limit():
    feeder = oidg.load_feeder(village(), taps="frozen")
    limits = oidg.Limits(v_min_pu=0.8, v_max_pu=1.06, s_max_mva=99, feeder_limits=False)
    found = oidg.hosting_capacity(feeder, phases="any", limits=limits)
    assert len(found.buses) > len(oidg.hosting_capacity(feeder, limits=limits).buses)
    (farms,) = (each for each in found.buses if each.bus == "farms")
    (phase,) = feeder.phase_numbers[feeder.bus_index("farms")]
    engine = Engine(VILLAGE.read_text())
    engine.run(
        f"new generator.new bus1=farms.{phase} phases=1 kv=7.2 kw={1000 * farms.p_mw} kvar=0 "
        "vminpu=0.01 vmaxpu=9"
    )
    assert engine.solves()
    assert max(engine.circuit.AllBusVmagPu) == pytest.approx(1.06, abs=1e-5)


@pytest.mark.parametrize("control", [None, "volt-var,volt-watt", "voltage:1.0"])
def test_a_search_on_single_phases_beats_a_grid(control):
    feeder = oidg.load_feeder(village(), taps="frozen")
    sites, limits = ["farms", "orchard"], oidg.Limits(v_min_pu=0.9, s_max_mva=99)
    found = oidg.optimize(
        feeder, objective="loss", phases="any", candidates=sites, control=control, limits=limits
    )
    plans = ([DG(bus, p_mw, control=control)] for bus in sites for p_mw in np.linspace(0, 1, 41))
    on_grid = (oidg.evaluate(feeder, plan, limits=limits) for plan in plans)
    assert found.feasible
    assert found.value <= min(each.after.p_loss_mw for each in on_grid if each.feasible) + 1e-9


def test_the_command_line_gives_each_units_solved_power(run_oidg, tmp_path):
    row = next(row for row in rows_of("inverters.csv") if row["units"] == "18:3.5:3.5")
    arguments = ["evaluate", "case33bw", "--dg", "18:3.5,volt-var,rating=3.5", "--light-load", 0.3]
    report = tmp_path / "plan.html"
    screen = run_oidg(*arguments, "--report", report, "--csv", tmp_path)[1]
    (unit,) = json.loads(run_oidg(*arguments, "--json")[1])["after"]["units_at_light_load"]
    p_mw, q_mvar = float(row["p_mw"]), float(row["q_mvar"])
    assert [unit[name] for name in ("p_mw", "q_mvar", "rating_mva", "curtailed_mw")] == (
        pytest.approx([p_mw, q_mvar, 3.5, 3.5 - p_mw], abs=1e-6)
    )
    assert all(f"{p_mw:.4f}" in text for text in (screen, report.read_text()))
    assert f"controls curtail {3.5 - p_mw:.4f} MW" in report.read_text()
    assert "volt-var" in (tmp_path / "units.csv").read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("evaluate case33bw --dg 18:1,volt-var:1.05=0.3/0.95=-0.3", "must rise, but 0.95 pu"),
        ("evaluate case33bw --dg 18:1,volt-var:0.95=-0.3/1.05=0.3", "check the signs"),
        ("evaluate case33bw --dg 18:1,volt-var:0.95=44/1.05=-44", "For 44 % give 0.44"),
        ("evaluate case33bw --dg 18:1,volt-var:207=0.4/258=-0.4", "is in pu"),
        ("evaluate case33bw --dg 18:2,volt-var,rating=1.5", "below its size of 2 MW"),
        ("evaluate case33bw --dg 18:1:0.2,volt-var", "both a fixed Q and the control"),
        ("evaluate case33bw --dg 18:1 --control voltvar", "Did you mean 'volt-var'"),
        ("evaluate case33bw --dg 18:1,voltage:1 --dg 18:1,voltage:1.02", "1 and 1.02 pu"),
        ("evaluate case33bw --dg 18:1,voltage:1 --existing 18:1,voltage:1.02", "Two units hold"),
        ("evaluate case33bw --dg 1:1,voltage:1.02", "The source and a unit hold"),
        ("evaluate case33bw --dg 18.2:1", "is balanced"),
        ("evaluate VILLAGE --dg farms.7:0.1", "has no phase 7"),
        ("evaluate VILLAGE --dg mill.1.1:0.1", "names a phase twice"),
        ("hosting VILLAGE --candidates farms", "Add --phases any"),
        ("optimize case33bw --control volt-var --pf 0.9", "--pf"),
    ],
)
def test_bad_input_gets_one_message(arguments, words, run_oidg):
    code, out, err = run_oidg(*(VILLAGE if a == "VILLAGE" else a for a in arguments.split()))
    assert (code, out) == (2, "")
    assert words in " ".join(err.split())
