"""Switching, against published optima, every tree of small meshes, and pandapower."""

import dataclasses
import itertools
import json
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import oidg
import oidg.io.loading
import oidg.planning.switching.alone
from oidg.planning.switching.scorer import ConfigurationScorer
from public_nets import networks, pp, public_net, pytestmark  # noqa: F401
from random_feeders import random_feeder
from reference import confirm, switching_cases, through_steps

ONE_STEP = np.ones(1)
WIDE = oidg.Limits(v_min_pu=0.5)


def changed(feeder, *, buses=None, **columns):
    return dataclasses.replace(
        feeder,
        buses=oidg.Buses(**feeder.buses.columns() | (buses or {})),
        branches=oidg.Branches(**feeder.branches.columns() | columns),
    )


@pytest.mark.parametrize(
    ("search", "arguments", "best"),
    list(switching_cases()),
    ids=lambda item: (
        f"{str(item['feeder'])[-11:]}-{item['objective']}" if type(item) is dict else ""
    ),
)
def test_the_best_known_configurations(search, arguments, best):
    result = search(**arguments)
    assert result.value == pytest.approx(best, rel=1e-6)
    confirm(result, ONE_STEP, ONE_STEP, ONE_STEP)
    if search is oidg.reconfigure:
        assert result.certificate.status == ("gap" if "118" in result.feeder.name else "optimal")
    else:
        assert result.certificate is None
        sign = -1 if result.objective == "loss" else 1
        assert sign * result.value > sign * result.switching_alone.value
        without = oidg.optimize(**arguments | {"reconfigure": False})
        assert (result.dg_alone.value, result.dg_alone.dgs) == (without.value, without.dgs)


def random_mesh(seed, *, only_draws):
    feeder, random = random_feeder(seed, 9), np.random.default_rng(seed)
    columns = feeder.branches.columns()
    ends = np.array([random.choice(feeder.buses.label, 2, replace=False) for _ in range(3)])
    ties = oidg.Branches(
        from_bus=ends[:, 0],
        to_bus=ends[:, 1],
        r_pu=random.uniform(0.01, 0.06, 3),
        x_pu=random.uniform(0.01, 0.06, 3),
        in_service=False,
    )
    columns = {name: [*own, *getattr(ties, name)] for name, own in columns.items()}
    columns |= {"rating_mva": random.uniform(2, 9, 11), "shift_deg": 0.0}
    buses = {"p_load_mw": feeder.buses.p_load_mw * (random.random(9) < 0.8)}
    buses["q_load_mvar"] = feeder.buses.q_load_mvar * (buses["p_load_mw"] > 0)
    if only_draws:
        buses |= dict.fromkeys(("p_gen_mw", "g_shunt_mw", "b_shunt_mvar"), 0.0)
        columns["b_pu"] = 0.0
    return changed(feeder, buses=buses, **columns)


def every_tree(feeder, is_switch):
    """Each set of closed branches that joins every bus to exactly one source."""
    count, today = len(feeder.buses), feeder.branches.in_service
    sources = [feeder.bus_index(source.bus) for source in feeder.sources]
    for opened in itertools.combinations(range(len(today)), (~today).sum()):
        closed = ~np.isin(np.arange(len(today)), opened)
        ends = np.concatenate([feeder.branch_ends[closed], [(sources[0], s) for s in sources]])
        graph = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(count, count))
        if connected_components(graph, directed=False)[0] == 1 and is_switch[closed != today].all():
            yield changed(feeder, in_service=closed)


@pytest.mark.parametrize("seed", range(36))
def test_a_small_mesh_gives_the_best_of_all_its_trees(seed):
    feeder, random = random_mesh(seed, only_draws=seed % 2), np.random.default_rng(seed)
    objective = ("loss", "loadability", "headroom")[seed // 2 % 3]
    load = [[1.0], [1.0, 0.3], random.uniform(0.2, 1.2, (5, 9))][seed // 6 % 3]
    steps = [{}, {"light_load": 0.3}, {"profile": oidg.Profile(load=load)}][seed // 6 % 3]
    limits = oidg.Limits(v_min_pu=random.uniform(0.88, 0.97), v_max_pu=random.uniform(1.02, 1.05))
    is_switch = (random.random(11) < 0.85) | ~feeder.branches.in_service
    cap = [None, None, 2, 4][random.integers(4)]
    result = oidg.reconfigure(
        feeder,
        objective=objective,
        limits=limits,
        switchable=feeder.branches.pairs(is_switch),
        max_operations=cap,
        **steps,
    )
    named = {frozenset(pair) for pair in feeder.branches.pairs(is_switch)}
    is_switch = np.array([frozenset(p) in named for p in feeder.branches.pairs(np.ones(11))])
    rows = []
    for tree in every_tree(feeder, is_switch):
        operations = (tree.branches.in_service != feeder.branches.in_service).sum()
        v_pu, s_mva, lost_mw = through_steps(tree, (), load, np.ones(len(load)))
        breach = max(
            (limits.v_min_pu - v_pu).max(),
            (v_pu - limits.v_max_pu).max(),
            (s_mva / feeder.branches.rating_mva - 1).max(),
        )
        value = -lost_mw[: None if "profile" in steps else 1].sum()
        if objective != "loss" and breach <= 0:
            state = oidg.evaluate(tree, limits=limits, **steps).after
            value = (
                state.lambda_max if objective == "loadability" else state.first_limit.load_factor
            )
        if operations <= (cap or np.inf) and not np.isnan(breach):
            rows.append((max(breach, 0), -value, operations, tree))
    breach, value, _, _ = min(rows, key=lambda row: row[:2])
    assert result.feeder in [row[3] for row in rows]
    assert result.certificate.status == ("infeasible" if breach else "optimal")
    if breach:
        assert result.violations[0].severity == pytest.approx(breach, abs=1e-8)
    else:
        assert result.value == pytest.approx(abs(value), rel=2e-6)
        equal = [row[2] for row in rows if not row[0] and row[1] < value + 1e-9]
        assert result.switching.operations <= min(equal)


def test_an_open_point_that_changes_nothing_stays_where_it_is():
    """Bus 3 has no load, so it makes no difference from which side it is fed."""
    ring = oidg.Feeder(
        buses=oidg.Buses(label=[1, 2, 3, 4], base_kv=11, p_load_mw=[0, 1, 0, 1]),
        branches=oidg.Branches(
            from_bus=[1, 2, 3, 4],
            to_bus=[2, 3, 4, 1],
            r_pu=0.01,
            x_pu=0.01,
            in_service=[1, 1, 0, 1],
        ),
        sources=[oidg.Source(1)],
    )
    for closed in ([1, 1, 0, 1], [1, 0, 1, 1]):
        result = oidg.reconfigure(changed(ring, in_service=closed), objective="loss")
        assert (result.switching.operations, str(result.switching)) == (0, "switch nothing")


def test_excused_breaches_get_no_worse_than_today():
    profile = oidg.Profile(load=np.random.default_rng(0).uniform(0.5, 1.1, (6, 33)))
    limits = oidg.Limits(excuse_breaches=True)
    result = oidg.reconfigure("case33bw", objective="loss", limits=limits, profile=profile)
    before, after = (
        through_steps(feeder, (), profile.load, np.ones(6))[0].min(axis=0)
        for feeder in (result.feeder_before, result.feeder)
    )
    assert result.feasible
    assert result.value < 0.8 * result.value_before
    assert after.min() < 0.95
    assert (after >= np.minimum(before, 0.95) - 1e-9).all()


def test_there_is_no_claim_without_the_time_for_a_proof():
    result = oidg.reconfigure("case33bw", objective="loss", limits=WIDE, time_limit_s=0)
    assert (result.certificate.status, result.certificate.bound) == ("gap", None)
    assert "50,751" in result.certificate.message
    assert result.switching.operations == 0


@pytest.fixture
def clock(monkeypatch):
    """A clock that stands still until a test moves its `now_s`."""
    clock = SimpleNamespace(now_s=0.0)
    monkeypatch.setattr(time, "monotonic", lambda: clock.now_s)
    return clock


def test_a_slow_machine_takes_the_same_route(clock, monkeypatch):
    options = {"objective": "loss", "limits": WIDE}
    on_time = oidg.reconfigure("case33bw", **options)
    score = ConfigurationScorer.__call__

    def slow_at_first(scorer, *arguments, **keywords):
        clock.now_s += 0 if scorer.evaluations else 1000
        return score(scorer, *arguments, **keywords)

    monkeypatch.setattr(ConfigurationScorer, "__call__", slow_at_first)
    late = oidg.reconfigure("case33bw", **options)
    assert clock.now_s == 1000
    assert late.to_dict() == on_time.to_dict()


def test_a_time_limit_also_ends_the_search(clock):
    def take_a_second(progress):
        assert progress.stage == "Switching"
        clock.now_s += 1

    options = {"objective": "loss", "limits": WIDE, "progress": take_a_second}
    result = oidg.reconfigure("case118zh", time_limit_s=2, **options)
    assert clock.now_s == 2
    assert result.certificate.stopped == "time_limit"
    assert "the time ran out" in result.certificate.message
    assert result.value < result.value_before
    confirm(result, ONE_STEP, ONE_STEP, ONE_STEP)


def test_a_time_limit_counts_the_reading_of_the_feeder(clock, monkeypatch, run_oidg):
    read = oidg.io.loading.read_source

    def read_slowly(sources, options):
        clock.now_s += 60 * isinstance(sources[0], str | Path)
        return read(sources, options)

    monkeypatch.setattr(oidg.io.loading, "read_source", read_slowly)
    for limit_s, stopped in ((59, "time_limit"), (61, None)):
        out = run_oidg("reconfigure", "case33bw", "--time-limit", limit_s, "--json")[1]
        assert json.loads(out)["certificate"]["stopped"] == stopped


def test_a_long_proof_does_not_keep_the_search_from_annealing(clock, monkeypatch):
    monkeypatch.setattr(oidg.planning.switching.alone, "_ITERATIONS_PER_LOOP", 10)
    stages = []
    result = oidg.reconfigure(
        "case69_ties", objective="loss", limits=WIDE, progress=lambda p: stages.append(p.stage)
    )
    assert [stage for stage, _ in itertools.groupby(stages)] == ["Proving", "Switching", "Proving"]
    assert result.certificate.status == "optimal"
    confirm(result, ONE_STEP, ONE_STEP, ONE_STEP)


def press_ctrl_c_in_the_proof(progress):
    if progress.stage == "Proving":
        raise KeyboardInterrupt


@pytest.mark.parametrize(
    "search", [oidg.reconfigure, partial(oidg.optimize, reconfigure=True, iterations=2)]
)
def test_ctrl_c_in_a_proof_that_nobody_asked_for_ends_the_call(search):
    with pytest.raises(KeyboardInterrupt):
        search("case33bw", limits=WIDE, progress=press_ctrl_c_in_the_proof)


def test_ctrl_c_in_a_proof_that_was_asked_for_gives_the_best_so_far():
    result = oidg.reconfigure(
        "case33bw", limits=WIDE, certify=True, progress=press_ctrl_c_in_the_proof
    )
    assert (result.certificate.status, result.certificate.stopped) == ("gap", "interrupt")
    assert result.value > result.value_before


def ring_with_few_switches():
    """A ring of four loads that is open next to its source, with switches only on the last lines.

    Only opening it in the middle keeps 0.95 pu.
    """
    net = pp.create_empty_network()
    pp.create_buses(net, 5, vn_kv=10)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2, 3, 4], p_mw=1.0)
    pp.create_lines_from_parameters(net, range(5), [1, 2, 3, 4, 0], 1, 1.2, 0.1, 0, 1)
    pp.create_switches(net, [3, 4], [3, 4], "l", closed=[True, False])
    return net


def test_where_few_lines_have_a_switch_the_result_says_what_all_would_give():
    net = ring_with_few_switches()
    result = oidg.reconfigure(net)
    assert result.certificate.status == "infeasible"
    assert "only 2 of the 5 lines: --switchable all finds a configuration" in str(result)
    advised = oidg.reconfigure(net, switchable="all")
    assert advised.open_branches == ((2, 3),)
    confirm(advised, ONE_STEP, ONE_STEP, ONE_STEP)


def test_switching_every_line_is_not_promised_to_help_where_it_does_not():
    net, limits = ring_with_few_switches(), oidg.Limits(v_min_pu=0.99)
    assert "found none either" in oidg.reconfigure(net, limits=limits).certificate.message
    every = oidg.reconfigure(net, limits=limits, switchable="all").certificate
    assert every.status == "infeasible"
    assert "--switchable" not in every.message
    unchecked = oidg.reconfigure(net, time_limit_s=0).certificate.message
    assert unchecked.endswith("--switchable all lets the others change too.")


def test_a_certificate_with_units_covers_one_configuration():
    feeder = random_mesh(1, only_draws=True)
    options = {"objective": "loss", "limits": WIDE, "pf": "optimal", "light_load": 0.4}
    result = oidg.optimize(feeder, 1, reconfigure=True, certify=True, switchable="all", **options)
    assert (result.certificate.status, result.certificate.covers) == (
        "optimal",
        "this configuration",
    )
    assert "only the units on this one configuration" in result.certificate.message
    is_line = feeder.branches.tap == 1
    each = [oidg.optimize(tree, 1, iterations=5, **options) for tree in every_tree(feeder, is_line)]
    assert result.value == pytest.approx(min(r.value for r in each if r.feasible), rel=1e-5)


@pytest.mark.parametrize("name", ["CIGRE MV", "Oberrhein", "case33bw"])
@pytest.mark.parametrize("is_meshed", [False, True])
def test_the_switching_goes_back_into_pandapower(name, is_meshed):
    net = networks.case33bw() if name == "case33bw" else public_net(name)
    if name == "Oberrhein":  # a line with one switch stays charged from its other end
        net.switch = net.switch[~(net.switch.closed & net.switch.element.duplicated())]
    if is_meshed:
        net.switch.closed = net.line.in_service = True
    limits = oidg.Limits(v_min_pu=0.5, s_max_mva=100)
    cap = 2 if name == "Oberrhein" and not is_meshed else None
    named = "all" if name == "CIGRE MV" else None  # its only switches are on its ties
    options = {"limits": limits, "max_operations": cap, "switchable": named}
    result = oidg.reconfigure(net, objective="loss", **options)
    assert result.switching.to_open
    assert bool(result.switching.to_close) != is_meshed
    switched = oidg.to_pandapower(net, result)
    if name == "Oberrhein":
        assert switched.line.in_service.all()
    pp.runpp(switched, tolerance_mva=1e-10, numba=False)
    assert result.after.flow.v_pu == pytest.approx(switched.res_bus.vm_pu.to_numpy(), abs=1e-7)
    assert result.value == pytest.approx(oidg.power_flow(switched).p_loss_mw, rel=1e-9)


def test_the_command_reads_closed_ties_and_saves_the_answer(run_oidg, tmp_path):
    oidg.save_feeder(oidg.load_feeder("case33bw"), path := tmp_path / "mesh.feeder")
    path.write_text(path.read_text().replace(" open", " closed"))
    code, _, message = run_oidg("optimize", path)
    assert code == 2
    assert "oidg reconfigure" in message
    saved, options = tmp_path / "best.feeder", ["--objective", "loss", "--v-min", "0.9", "--json"]
    code, out, _ = run_oidg("reconfigure", path, *options, "--save", saved, "--csv", tmp_path)
    document = json.loads(out)
    assert document["open_branches"] == [[7, 8], [9, 10], [14, 15], [32, 33], [25, 29]]
    assert document["switching"]["message"] == "open 7-8, 9-10, 14-15, 32-33 and 25-29"
    assert oidg.power_flow(saved).p_loss_mw == pytest.approx(0.139551347)
    assert (tmp_path / "branches.csv").read_text().count(",open\n") == 5
    assert run_oidg("reconfigure", path, "--save", saved)[0] == 2
    assert run_oidg("reconfigure", path, "--max-operations", "4")[0] == 2


def test_a_study_sets_switching_beside_units(tmp_path):
    feeder = random_mesh(1, only_draws=True)
    shared = {"feeder": "mesh", "feeders": {"mesh": feeder}, "v_min_pu": 0.5, "objective": "loss"}
    cases = [{"n_dg": [0, 1], "reconfigure": True, "max_operations": 2}, {"n_dg": 1}]
    study = oidg.run_study(shared | {"case": cases}, tmp_path, workers=1)
    alone, both, units = study.runs
    expected = oidg.reconfigure(feeder, objective="loss", limits=WIDE, max_operations=2)
    assert (alone["value"], alone["switching"]) == (expected.value, str(expected.switching))
    assert (both["value_switching_alone"], both["value_dg_alone"]) == (
        alone["value"],
        units["value"],
    )
    assert both["value"] <= units["value"]
    assert units["switching"] is None


@pytest.mark.parametrize(
    ("feeder", "edit", "options", "message"),
    [
        ("case69", None, {}, "case69 has no ties.*case69_ties"),
        ("case33bw", None, {"switchable": ["7-9"]}, "no branch 7-9 to switch"),
        ("case33bw", None, {"switchable": "7-8"}, "not switchable: 21-8, 9-15"),
        ("case33bw", None, {"switchable": "9-15"}, "loop of 9-15, 14-15, .* no other switch"),
        ("case33bw", (" open", " closed"), {"switchable": "7-8"}, "loop of .*9-15.* no switch"),
        ("case33bw", ("0.574   closed", "0.574   open"), {"switchable": "7-8"}, "feed bus 18"),
        ("case33bw", None, {"objective": "hosting"}, "switching alone must be"),
        ("case33bw", None, {"max_operations": -1}, "max_operations"),
    ],
)
def test_bad_input_is_named(feeder, edit, options, message, tmp_path):
    if edit:
        oidg.save_feeder(oidg.load_feeder(feeder), feeder := tmp_path / "edited.feeder")
        feeder.write_text(feeder.read_text().replace(*edit))
    with pytest.raises(oidg.InputError, match=message):
        oidg.reconfigure(feeder, **options)


def test_options_that_need_switching_say_so():
    with pytest.raises(oidg.InputError, match="need --reconfigure"):
        oidg.optimize("case33bw", max_operations=2)
    with pytest.raises(oidg.InputError, match="needs the polish"):
        oidg.optimize("case33bw", reconfigure=True, polish=False)
