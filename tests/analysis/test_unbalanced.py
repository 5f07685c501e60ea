"""The nodal solver and planning on it, against the OpenDSS engine."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import oidg
from oidg.report.plots import plot_pv_curves
from oidg.solvers import solver_for
from oidg.solvers.injections import Injections
from opendss_engine import VILLAGE, Engine, feeder_of, in_three_phases, random_script, village
from reference import optimum

SCRIPT = VILLAGE.read_text()
BAND = oidg.Limits(v_max_pu=1.05)


@pytest.mark.parametrize("seed", range(8))
def test_a_random_tree_has_the_engine_s_flow_and_nose(seed, tmp_path):
    text = random_script(seed)
    feeder, engine = feeder_of(text, tmp_path), Engine(text)
    dgs = [oidg.DG("b3", 0.9, 0.3), oidg.DG("low", 0.2, -0.05)]
    engine.add((dgs[0], 12.47, "wye"), (dgs[1], 0.48, "wye" if seed % 4 < 2 else "delta"))
    assert engine.solves(1.3)
    flow = oidg.power_flow(feeder, dgs, load_factor=1.3)
    assert flow.phases.v_pu == pytest.approx(engine.v_pu(flow.phases.names), abs=1e-6)
    assert flow.p_loss_mw == pytest.approx(engine.circuit.Losses[0] / 1e6, abs=1e-6)
    engine.circuit.SetActiveElement("line.l3")
    amps = engine.circuit.ActiveCktElement.CurrentsMagAng[::2].reshape(2, 3).max(axis=1)
    assert [flow.i_from_ka[2], flow.i_to_ka[2]] == pytest.approx(amps / 1e3, rel=1e-6)

    engine.run("batchedit load..* model=1", "set tolerance=1e-8 maxiterations=20000")
    feeder = oidg.load_feeder(feeder, load_model="power")
    nose = oidg.lambda_max(feeder, dgs)
    assert all(engine.solves(nose * share) for share in (0.5, 0.9, 1 - 1e-4))
    assert not engine.solves(nose * (1 + 1e-4))
    assert oidg.lambda_max(feeder, dgs, method="bisection") == pytest.approx(nose, abs=1e-6)
    batch = oidg.lambda_max_batch(feeder, [["b3", "low"]], [0.9, 0.2], [0.3, -0.05])
    assert batch == pytest.approx([nose], abs=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_gradients_are_those_of_differences(seed, tmp_path):
    feeder = feeder_of(random_script(seed), tmp_path)
    solver, buses = solver_for(feeder), list(map(feeder.bus_index, ("b1", "b3", "low")))
    monitored = np.flatnonzero(
        solver.monitored.branch != 1
    )  # the switch's own flow is only good to 1e-7

    def functions(powers):
        plan = Injections(buses, *powers.tolist())
        read = solver.readings(plan, 1.2, monitored)
        parts = (
            read._replace(values=read.values[monitored]),
            solver.loss(plan),
            solver.nose_gradient(plan),
        )
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    powers = np.array([[0.3, 0.5, 0.1], [0.1, -0.1, 0.03]])
    gradients = functions(powers)[1][:, :2, buses]
    for index in np.ndindex(powers.shape):
        nudge = np.zeros_like(powers)
        nudge[index] = 1e-4
        slopes = (functions(powers + nudge)[0] - functions(powers - nudge)[0]) / 2e-4
        assert gradients[:, *index] == pytest.approx(slopes, rel=1e-3, abs=2e-4)


def test_case69_in_three_phases_gives_the_balanced_result(tmp_path):
    balanced = oidg.load_feeder("case69")
    feeder, dgs = feeder_of(in_three_phases(balanced), tmp_path), [oidg.DG(61, 1.8, 0.9)]
    rows = list(map(feeder.bus_index, balanced.buses.label))
    for plan in ((), dgs):
        ours, expected = oidg.power_flow(feeder, plan), oidg.power_flow(balanced, plan)
        assert ours.v_pu[rows] == pytest.approx(expected.v_pu, abs=1e-8)
        assert ours.p_loss_mw == pytest.approx(expected.p_loss_mw, abs=1e-8)
        assert oidg.lambda_max(feeder, plan) == pytest.approx(
            oidg.lambda_max(balanced, plan), abs=1e-6
        )
    best = oidg.optimize(feeder, 2, limits=oidg.Limits(s_max_mva=5))
    assert best.value == pytest.approx(
        optimum("case69", "loadability", 2, 1, 1.0)["best"], rel=1e-5
    )


def test_a_fold_that_only_symmetry_hides_is_told_and_the_least_unbalance_finds_it(tmp_path):
    balanced = oidg.load_feeder("case69")
    fragile = oidg.loadability(feeder_of(in_three_phases(balanced, z0_per_z1=3), tmp_path))
    assert fragile.lambda_max == pytest.approx(oidg.lambda_max(balanced), abs=1e-4)
    assert "perfect balance" in fragile.nose_warnings[0]
    for first_phase in (1.001, 1.00001):
        text = in_three_phases(balanced, z0_per_z1=3, first_phase=first_phase)
        nose, engine = oidg.lambda_max(feeder_of(text, tmp_path)), Engine(text)
        assert nose < 3
        assert all(engine.solves(nose * share) for share in (0.9, 0.99, 0.999))
        assert not engine.solves(nose * 1.001)


@pytest.mark.parametrize(("p_mw", "load_factor"), [(0, 0.3), (0, 1.4), (1, 1), (3, 1), (3, 0.3)])
def test_regulators_settle_as_in_the_engine(p_mw, load_factor):
    dg, engine = oidg.DG("quarry", p_mw, p_mw / 4), Engine(SCRIPT, controls=True)
    base_taps = engine.taps()
    engine.add((dg, 12.47, "wye"))
    assert engine.solves(load_factor)
    phases = oidg.power_flow(village(), [dg], load_factor=load_factor).phases
    assert phases.taps == engine.taps() != base_taps
    assert phases.v_pu == pytest.approx(engine.v_pu(phases.names), abs=1e-6)
    frozen = oidg.load_feeder(village(), taps="frozen")
    assert oidg.power_flow(frozen, [dg], load_factor=load_factor).phases.taps == base_taps


@pytest.mark.parametrize(
    "change",
    [
        "vlimit=122",
        "bus=quarry.1 vreg=118",
        "maxtapchange=1 delay=5",
        "winding=1 tapwinding=2 vreg=114 band=4",
    ],
)
def test_other_settings_of_a_regulator(change, tmp_path):
    text = f"{SCRIPT}\nEdit RegControl.reg1 {change}"
    feeder = feeder_of(text, tmp_path)
    for load_factor in (0.4, 1.3):
        engine = Engine(text, controls=True)
        assert engine.solves(load_factor)
        assert oidg.power_flow(feeder, load_factor=load_factor).phases.taps == engine.taps()


def test_the_nose_holds_the_taps_where_they_settle():
    dg, engine = oidg.DG("quarry", 2.5), Engine(SCRIPT, controls=True)
    engine.add((dg, 12.47, "wye"))
    engine.run("batchedit load..* model=1")
    assert engine.solves()
    engine.run("set controlmode=off tolerance=1e-8")
    feeder = oidg.load_feeder(village(), load_model="power")
    nose = oidg.lambda_max(feeder, [dg])
    assert all(engine.solves(nose * share) for share in (0.9, 1 - 1e-4))
    assert not engine.solves(nose * (1 + 1e-4))
    assert oidg.pv_curve(feeder, [dg]).load_factor[-1] == pytest.approx(nose, abs=1e-6)


def test_a_profile_is_the_engine_s_step_by_step():
    load, output, dg = [0.3, 0.8, 1.1], [1, 0.5, 0], oidg.DG("mill", 2.0, 0.4)
    profile = oidg.Profile(load=load, output=output, hours=[5, 2, 1])
    result, lost_mw = oidg.evaluate(village(), [dg], profile=profile), []
    for step, (factor, share) in enumerate(zip(load, output, strict=True)):
        engine = Engine(SCRIPT, controls=True)
        engine.add((oidg.DG("mill", share * dg.p_mw, share * dg.q_mvar), 12.47, "wye"))
        assert engine.solves(factor)
        lost_mw.append(engine.circuit.Losses[0] / 1e6)
        names = [name for name in engine.circuit.AllNodeNames if "plant" not in name]
        assert result.after.series.v_max_pu[step] == pytest.approx(
            engine.v_pu(names).max(), abs=1e-6
        )
    assert result.after.loss_mwh == pytest.approx(np.dot(lost_mw, [5, 2, 1]), rel=1e-5)
    engine.run("set controlmode=off tolerance=1e-8")
    assert all(engine.solves(1.1 * result.lambda_max * share) for share in (0.9, 0.999))


def test_one_unit_is_as_good_as_the_best_of_all_buses_and_goes_back_to_opendss(run_oidg, tmp_path):
    oidg.save_feeder(village(), saved := tmp_path / "village.feeder")
    options = ["--v-max", "1.05", "--light-load", "0.3", "--certify", "--csv", tmp_path]
    code, out, _ = run_oidg("optimize", saved, *options, "--dss", tmp_path / "plan.dss", "--json")
    document = json.loads(out)
    assert (code, document["certificate"]["status"], document["certificate"]["bound"]) == (
        0,
        "gap",
        None,
    )
    sizes = np.linspace(0.2, village().p_load_mw, 12)
    for bus in ("church", "bridge", "boosted", "market", "mill", "quarry", "plant"):
        noses = oidg.lambda_max_batch(village(), bus, sizes[:, None])
        for p_mw in sizes[noses > document["value"] + 1e-6]:
            assert not oidg.evaluate(
                village(), [oidg.DG(bus, p_mw)], limits=BAND, light_load=0.3
            ).feasible
    for load_factor in (1, 0.3):
        engine = Engine(SCRIPT, controls=True)
        engine.run((tmp_path / "plan.dss").read_text())
        assert engine.solves(load_factor)
        v_pu = engine.v_pu([name for name in engine.circuit.AllNodeNames if "plant" not in name])
        assert 0.95 - 0.00625 < v_pu.min() < v_pu.max() < 1.05 + 0.00625
    assert "house,2," in (tmp_path / "nodes.csv").read_text()


def test_hosting_capacity_ends_where_the_engine_meets_the_limit():
    frozen = oidg.load_feeder(village(), taps="frozen")
    capacities = oidg.hosting_capacity(frozen, limits=BAND).buses
    assert {each.bus for each in capacities}.isdisjoint({"orchard", "farms", "house"})
    for each in (each for each in capacities if each.bus in ("market", "quarry")):
        engine = Engine(SCRIPT)
        engine.add((oidg.DG(each.bus, each.p_mw), 12.47, "wye"))
        assert engine.solves()
        assert (each.limit, engine.circuit.AllBusVmagPu.max()) == (
            "v_max",
            pytest.approx(1.05, abs=1e-6),
        )


@pytest.mark.parametrize("objective", ["loss", "headroom", "hosting", "least-size"])
def test_each_objective_plans_over_a_profile(objective):
    profile = oidg.Profile(load=[0.4, 1.0], output=[1, 0.8])
    options = {"objective": objective, "profile": profile, "limits": BAND, "iterations": 10}
    result = oidg.optimize(village(), 1, pf="optimal", **options)
    again = oidg.evaluate(village(), result.dgs, profile=profile, limits=BAND, penetration="900%")
    assert result.feasible
    assert again.feasible
    assert not oidg.evaluate(village(), profile=profile, limits=BAND).feasible


def test_a_front_a_study_and_their_reports(tmp_path):
    front = oidg.pareto(village(), points=3, iterations=5)
    assert front.points[0].after.p_loss_mw < front.points[-1].after.p_loss_mw
    grid = {"feeder": "v", "feeders": {"v": village()}, "n_dg": 1, "taps": ["act", "frozen"]}
    study = oidg.run_study(grid | {"iterations": 5}, tmp_path, workers=1)
    acting, frozen = study.runs
    assert acting["value"] == pytest.approx(front.points[-1].lambda_max, rel=1e-5)
    assert acting["value"] != frozen["value"]
    page = oidg.write_report(front.points[0], tmp_path / "plan.html").read_text()
    assert all(words in page for words in ("Phase 3, lowest", "unbalance", "reg2"))


def test_a_plan_is_written_for_the_path_of_a_script_too():
    dgs = [oidg.DG("mill", 0.5)]
    assert oidg.to_opendss(VILLAGE, dgs) == oidg.to_opendss(village(), dgs)


def test_what_an_unbalanced_feeder_cannot_do_is_named():
    with pytest.raises(oidg.InputError, match="Bus orchard does not have three phases"):
        oidg.optimize(village(), candidates=["orchard"])
    with pytest.raises(oidg.InputError, match="only for balanced"):
        oidg.reconfigure(village())
    with pytest.raises(oidg.InputError, match="read from OpenDSS"):
        oidg.to_opendss(oidg.load_feeder("case69"), [])


@pytest.mark.parametrize("taps", ["act", "frozen"])
def test_a_pv_curve_says_so_if_it_holds_taps_that_would_move(taps):
    result = oidg.loadability(oidg.load_feeder(village(), taps=taps))
    axes = plot_pv_curves(result.curve, ax=Figure().subplots())
    assert ("taps held" in axes.get_xlabel()) == ("hold the regulators" in str(result))
    assert ("taps held" in axes.get_xlabel()) == (taps == "act")
