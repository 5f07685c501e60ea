"""Unbalanced networks that are not a tree of buses, against the OpenDSS engine."""

import functools
import pickle

import numpy as np
import pytest

import oidg
from opendss_engine import Engine, feeder_of
from opendss_networks import at_terminals, line, load, random_network, script, three_windings

BAND = oidg.Limits(v_min_pu=0.9, v_max_pu=1.04)


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """The script and the feeder of a seed. Only one with loops is read with `meshed`."""

    @functools.cache
    def made(seed, with_loops):
        text = random_network(seed, with_loops=with_loops)
        return text, feeder_of(text, tmp_path_factory.mktemp("network"), meshed=with_loops)

    return made


def row_of(feeder, start, end):
    return list(feeder.branches.pairs(feeder.branches.in_service)).index((start, end))


def engine_with(text, *dgs, **options):
    engine = Engine(text, **options)
    engine.add(*((dg, 12.47, "wye") for dg in dgs))
    assert engine.solves()
    return engine


@pytest.mark.parametrize("with_loops", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_random_network_has_the_engine_s_flow_and_nose(seed, with_loops, network):
    (text, feeder), dgs = network(seed, with_loops), [oidg.DG("b5", 0.9, 0.3), oidg.DG("right", 1)]
    engine, flow = engine_with(text, *dgs), oidg.power_flow(feeder, dgs, load_factor=1.3)
    assert engine.solves(1.3)
    assert flow.phases.v_pu == pytest.approx(engine.v_pu(flow.phases.names), abs=1e-6)
    assert flow.p_loss_mw == pytest.approx(engine.circuit.Losses[0] / 1e6, abs=1e-6)
    for name in set(engine.circuit.Lines.AllNames) - {"b2_pole"}:
        row, (i_ka, s_mva) = row_of(feeder, *name.split("_")), at_terminals(engine, f"line.{name}")
        assert [flow.i_from_ka[row], flow.i_to_ka[row]] == pytest.approx(i_ka, abs=1e-7)
        assert [flow.p_from_mw[row], flow.p_to_mw[row]] == pytest.approx(s_mva.real, abs=1e-6)

    engine.run("batchedit load..* model=1", "set tolerance=1e-8 maxiterations=20000")
    feeder = oidg.load_feeder(feeder, load_model="power")
    nose = oidg.lambda_max(feeder, dgs)
    assert all(engine.solves(nose * share) for share in (0.5, 0.9, 1 - 1e-4))
    assert not engine.solves(nose * (1 + 1e-4))
    batch = oidg.lambda_max_batch(feeder, [["b5", "right"]], [0.9, 1], [0.3, 0])
    assert batch == pytest.approx([nose], abs=2e-6)


def test_loss_gradients_are_the_engine_s_differences(network):
    text, feeder = network(2, True)
    slopes = oidg.sensitivities(feeder)
    for bus in ("b3", "b8", "right"):
        above, below = (
            engine_with(text, oidg.DG(bus, p_mw)).circuit.Losses[0] / 1e6 for p_mw in (0.01, -0.01)
        )
        expected = (above - below) / 0.02
        assert slopes.loss_per_mw[feeder.bus_index(bus)] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("with_loops", [False, True])
def test_hosting_capacity_ends_where_the_engine_meets_a_limit(with_loops, network):
    text, feeder = network(1, with_loops)
    found = oidg.hosting_capacity(feeder, limits=BAND, candidates=["b3", "b6", "b7", "right"])
    for each in found.buses:
        engine = engine_with(text, oidg.DG(each.bus, each.p_mw))
        names = [name for name in engine.circuit.AllNodeNames if not name.startswith("works")]
        lines = (f"line.{name}" for name in engine.circuit.Lines.AllNames)
        shares = {
            "v_max": engine.v_pu(names).max() / BAND.v_max_pu,
            "thermal": max(at_terminals(engine, name)[0].max() for name in lines) / 0.25,
        }
        assert max(shares.values()) == shares[each.limit] == pytest.approx(1, abs=1e-5)


def test_a_plan_beats_every_single_site_and_goes_back_to_opendss(network):
    text, feeder = network(2, True)
    sizes = {"size_min_mw": 1, "size_max_mw": 1, "limits": BAND, "iterations": 3}
    result = oidg.optimize(feeder, 1, objective="loss", certify=True, **sizes)
    sites = [*(f"b{bus}" for bus in range(9)), "left", "right"]
    losses = {bus: engine_with(text, oidg.DG(bus, 1)).circuit.Losses[0] / 1e6 for bus in sites}
    assert [dg.bus for dg in result.dgs] == [min(losses, key=losses.get)]
    assert (result.certificate.status, result.certificate.bound) == ("gap", None)
    replay = engine_with(f"{text}\n{oidg.to_opendss(feeder, result.dgs)}")
    assert result.after.p_loss_mw == pytest.approx(replay.circuit.Losses[0] / 1e6, abs=1e-6)


def test_a_profile_is_the_engine_s_step_by_step(network):
    (text, feeder), steps = network(3, True), [(0.3, 1.0), (1.0, 0.2), (1.4, 0.0)]
    loads, outputs = zip(*steps, strict=True)
    profile = oidg.Profile(load=loads, output=outputs)
    series = oidg.time_series(feeder, profile, [oidg.DG("b7", 2)], voltages=True)
    for step, (load_factor, output) in enumerate(steps):
        engine = engine_with(text, oidg.DG("b7", 2 * output))
        assert engine.solves(load_factor)
        assert series.p_loss_mw[step] == pytest.approx(engine.circuit.Losses[0] / 1e6, abs=1e-6)
        lowest = engine.v_pu([f"pole.{node}" for node in range(1, 7)]).min()
        assert series.v_pu[step, feeder.bus_index("pole")] == pytest.approx(lowest, abs=1e-6)


def test_a_copy_needs_no_flag(network, tmp_path):
    feeder = network(2, True)[1]
    oidg.save_feeder(feeder, tmp_path / "saved.feeder")
    for copy in (oidg.load_feeder(tmp_path / "saved.feeder"), pickle.loads(pickle.dumps(feeder))):
        assert copy == feeder
        assert (oidg.power_flow(copy).p_from_mw == oidg.power_flow(feeder).p_from_mw).all()


def test_a_bus_with_six_phases_has_limits_and_a_unit_there_must_name_its_own(network):
    text, feeder = network(0, False)
    flow, v_pu = oidg.power_flow(feeder), engine_with(text).v_pu([f"pole.{n}" for n in "123456"])
    row = feeder.bus_index("pole")
    assert v_pu[3:].min() < v_pu[:3].min() - 1e-4
    assert [flow.v_pu[row], flow.phases.highest_pu[row]] == pytest.approx([min(v_pu), max(v_pu)])
    with pytest.raises(oidg.InputError, match=r"Bus pole has 6 phases.*pole\.1\.2\.3"):
        oidg.power_flow(feeder, [oidg.DG("pole", 1)])


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)])
def test_each_of_three_windings_has_its_own_current_and_rating(order, tmp_path):
    loads = load("b0", 5000), load("works", 3500, 4.16, "conn=delta")
    text = script(three_windings(order), *loads, kv=69)
    feeder = feeder_of(text, tmp_path)
    result, engine = oidg.evaluate(feeder, [], limits=oidg.Limits(v_min_pu=0.8)), engine_with(text)
    flow, (i_ka, s_mva) = result.after.flow, at_terminals(engine, "transformer.sub")
    assert [*flow.i_from_ka, *flow.i_to_ka] == pytest.approx(i_ka[[0, 0, 1, 2]], rel=1e-6)
    assert [flow.p_from_mw.sum(), *flow.p_to_mw] == pytest.approx(s_mva.real, abs=1e-6)
    assert (flow.branch_p_loss_mw > 0).all()
    # OpenDSS rates a winding at 110 % of its kVA.
    (violation,) = result.violations
    assert "works" in violation.branch
    assert violation.limit == pytest.approx(1.1 * 3 / (3**0.5 * 4.16), rel=1e-5)
    assert violation.value == pytest.approx(i_ka[order.index(2)], rel=1e-6)
    nodes = feeder.circuit.nodes
    assert {bus for bus, tied in zip(nodes.bus, nodes.is_grounded, strict=True) if not tied} == {
        "works"
    }


def test_regulators_act_in_a_loop_and_on_three_windings(tmp_path):
    text = script(
        three_windings(),
        "new regcontrol.sub transformer=sub winding=2 vreg=122 band=2 ptratio=60 ctprim=400",
        "~ r=2 x=3",
        line("b0", "before"),
        "new transformer.reg buses=[before after] kvs=[12.47 12.47] kvas=[6000 6000] xhl=0.3",
        "new regcontrol.reg transformer=reg winding=2 vreg=123 band=2 ptratio=60 delay=40",
        *(line("after", "town", 3), line("b0", "town", 9)),
        *(load("town", 3000), load("town.2", 300), load("works", 900, 4.16, "conn=delta")),
        kv=69,
    )
    feeder, seen = feeder_of(text, tmp_path, meshed=True), set()
    for load_factor, p_mw in ((0.2, 0), (1.6, 0), (0.3, 5)):
        engine, unit = Engine(text, controls=True), oidg.DG("town", p_mw)
        engine.add((unit, 12.47, "wye"))
        assert engine.solves(load_factor)
        phases = oidg.power_flow(feeder, [unit], load_factor=load_factor).phases
        assert phases.taps == engine.taps()
        assert phases.v_pu == pytest.approx(engine.v_pu(phases.names), abs=1e-6)
        seen.add(tuple(phases.taps.values()))
    assert np.ptp(list(seen), axis=0).all()


def test_a_source_of_its_own_for_each_phase(tmp_path):
    sources = [
        f"vsource.{name} phases=1 bus1=grid.{node} basekv=7.2 pu={pu} angle={120 - 120 * node} "
        "r1=0.1 x1=0.5 r0=0.1 x0=0.5"
        for name, node, pu in (("source", 1, 1.03), ("b", 2, 1.0), ("c", 3, 0.98))
    ]
    text = script(
        f"edit {sources[0]}", *(f"new {each}" for each in sources[1:]), line("grid", "town")
    ).replace("\nset", f"\n{load('town', 2000)}\nset")
    feeder = feeder_of(text, tmp_path)
    phases = oidg.power_flow(feeder).phases
    assert phases.v_pu == pytest.approx(engine_with(text).v_pu(phases.names), abs=1e-6)
    assert [source.v_pu for source in feeder.sources] == pytest.approx([(1.03 + 1 + 0.98) / 3])
    raised = oidg.load_feeder(feeder, v_source_pu=1.1 * feeder.sources[0].v_pu)
    idle = oidg.power_flow(raised, load_factor=0).phases.v_pu[:3]
    base = 7.2 / (12.47 / 3**0.5)  # the sources' pu are of 7.2 kV
    assert idle / base == pytest.approx([1.133, 1.1, 1.078], abs=1e-5)
