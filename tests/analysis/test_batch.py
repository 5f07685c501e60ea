"""`evaluate_batch` against `evaluate`, PYPOWER's Newton solver and the OpenDSS engine."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import oidg
from oidg.solvers import solver_for
from opendss_engine import Engine, feeder_of, random_script, village
from random_feeders import line, random_feeder, with_closed_ties, with_own_limits
from reference import newton

FIGURES = ("p_loss_mw", "q_loss_mvar", "v_min_pu", "v_max_pu", "vp", "vsi")


def random_plans(feeder, seed, count=11, units=2):
    random = np.random.default_rng(seed)
    sites = np.array(feeder.buses.label)[(feeder.parent_index >= 0) & feeder.has_all_phases]
    buses = np.array([random.choice(sites, units, replace=False) for _ in range(count)])
    p_mw = random.uniform(0, feeder.p_load_mw / 2, buses.shape)
    return buses, p_mw, p_mw * random.uniform(-0.5, 0.7, buses.shape)


def units_of(plans):
    return [list(map(oidg.DG, *plan)) for plan in zip(*(c.tolist() for c in plans), strict=True)]


def assert_agrees_with_evaluate(feeder, plans, **options):
    batch = oidg.evaluate_batch(feeder, *plans, **options)
    for row, dgs in enumerate(units_of(plans)):
        result = oidg.evaluate(feeder, dgs, penetration=None, **options)
        for name in FIGURES:
            expected = getattr(result.after, name)
            expected = np.nan if expected is None else expected
            assert getattr(batch, name)[row] == pytest.approx(expected, abs=1e-7, nan_ok=True), name
        worst = max((each.severity for each in result.violations), default=0)
        assert batch.violation[row] == pytest.approx(worst, abs=1e-7)
        assert batch.feasible[row] == result.feasible
        assert batch.lambda_max[row] == pytest.approx(result.lambda_max, rel=2e-6)
    return batch


KINDS = {
    "radial": lambda feeder, seed: feeder,
    "meshed": with_closed_ties,
    "load model": lambda feeder, seed: oidg.load_feeder(feeder, load_model="zip:0.2,0.1,0.7"),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_it_agrees_with_evaluate_on_random_feeders(kind, seed):
    feeder = KINDS[kind](random_feeder(seed, 20, rating_mva=3.0), seed)
    batch = assert_agrees_with_evaluate(feeder, random_plans(feeder, seed))
    assert np.isnan(batch.vsi).all() == (kind == "meshed")


@pytest.mark.parametrize(
    "options",
    [
        {"limits": oidg.Limits(feeder_limits=True)},
        {"limits": oidg.Limits(feeder_limits=True, excuse_breaches=True), "light_load": 0.4},
        {"limits": oidg.Limits(feeder_limits=True, v_tolerance_pu=0.01, loading_tolerance=0.2)},
        {"rules": "utility", "limits": oidg.Limits(v_min_pu=0.97, v_max_pu=1.03)},
    ],
    ids=["own", "excused", "tolerances", "utility"],
)
def test_it_keeps_the_limits_of_evaluate(options):
    violations = []
    for seed in range(3):
        feeder = with_own_limits(random_feeder(seed, 12), seed)
        buses, p_mw, q_mvar = random_plans(feeder, seed, count=8)
        shares = np.geomspace(1e-3, 1, 8)[:, None]
        existing = [oidg.DG(buses[0, 0].item(), 0.02)]
        plans = buses, shares * p_mw, shares * q_mvar
        batch = assert_agrees_with_evaluate(feeder, plans, existing=existing, **options)
        violations += batch.violation.tolist()
    assert max(violations) > 1e-3


def test_it_agrees_with_evaluate_where_controls_act():
    batch = assert_agrees_with_evaluate(village(), random_plans(village(), 0), rules="utility")
    assert np.isnan(batch.vsi).all()


@pytest.mark.parametrize("seed", range(4))
def test_it_agrees_with_pypower(seed):
    feeder = random_feeder(seed, 25, rating_mva=2.0)
    feeder = replace(feeder, branches=replace(feeder.branches, g_pu=0 * feeder.branches.g_pu))
    plans, branches = random_plans(feeder, seed, count=5), feeder.branches
    batch = oidg.evaluate_batch(feeder, *plans, limits=oidg.Limits(v_min_pu=0.98, v_max_pu=1.02))
    (start, end), closed = feeder.branch_ends.T, branches.in_service
    for row, dgs in enumerate(units_of(plans)):
        bus, branch = newton(feeder, dgs)
        v, z = bus[:, 7] * np.exp(1j * np.radians(bus[:, 8])), branches.r_pu + 1j * branches.x_pu
        ratio = branches.tap * np.exp(1j * np.radians(branches.shift_deg))
        lost = (feeder.base_mva * z * abs((v[start] / ratio - v[end]) / z) ** 2)[closed].sum()
        # The stability index, with both voltages on the receiving bus's side of any tap.
        is_forward = feeder.parent_index[end] == start
        sent = np.where(is_forward, v[start] / ratio, v[end] * ratio)
        received = np.where(is_forward, v[end], v[start])
        z = np.where(is_forward, z, z * branches.tap**2)
        s, v_s = received * ((sent - received) / z).conj(), abs(sent)
        along, across = s.real * z.real + s.imag * z.imag, s.real * z.imag - s.imag * z.real
        vsi = (v_s**4 - 4 * along * v_s**2 - 4 * across**2)[closed].min()
        mva = np.hypot(branch[:, [13, 15]], branch[:, [14, 16]]).max(axis=1)
        overload = (mva / branches.rating_mva).max() - 1
        v_pu = abs(v)
        violation = max(0, 0.98 - v_pu.min(), v_pu.max() - 1.02, overload)
        expected = lost.real, lost.imag, v_pu.min(), v_pu.max(), ((v_pu - 1) ** 2).sum(), vsi
        found = [getattr(batch, name)[row] for name in (*FIGURES, "violation")]
        assert found == pytest.approx([*expected, violation], abs=1e-8)


@pytest.mark.parametrize("seed", range(2))
def test_it_agrees_with_opendss(seed, tmp_path):
    text = random_script(seed)
    feeder = feeder_of(text, tmp_path)
    plans = random_plans(feeder, seed, count=3, units=1)
    batch = assert_agrees_with_evaluate(feeder, plans)
    for row, (dg,) in enumerate(units_of(plans)):
        engine, at = Engine(text), feeder.bus_index(dg.bus)
        nodes = feeder.circuit.nodes
        is_grounded = nodes.is_grounded[list(nodes.bus).index(dg.bus)]
        engine.add((dg, feeder.buses.base_kv[at], "wye" if is_grounded else "delta"))
        assert engine.solves()
        lost = [batch.p_loss_mw[row], batch.q_loss_mvar[row]]
        assert lost == pytest.approx(engine.circuit.Losses / 1e6, abs=1e-6)


@pytest.mark.parametrize("load_model", [None, "zip:0.1,0.1,0.8"])
def test_a_plan_without_an_operating_point_spoils_only_its_own_row(load_model):
    feeder, p_mw = oidg.load_feeder("case69", load_model=load_model), np.full((9, 1), 1.0)
    good = oidg.evaluate_batch(feeder, 61, p_mw)
    p_mw[[2, 8], 0] = -50, 1e4
    batch, is_good = oidg.evaluate_batch(feeder, 61, p_mw), p_mw[:, 0] == 1
    assert batch.violation[~is_good].tolist() == [np.inf] * 2
    assert not batch.feasible[~is_good].any()
    for name in FIGURES:
        assert np.isnan(getattr(batch, name)[~is_good]).all()
        assert getattr(batch, name)[is_good] == pytest.approx(getattr(good, name)[0], abs=1e-9)


@pytest.mark.parametrize("name", ["case69", "case118zh"])
def test_far_too_large_units_are_solved_as_power_flow_solves_them(name):
    feeder = oidg.load_feeder(name)
    buses, p_mw, q_mvar = random_plans(feeder, 1, count=200)
    factors = np.geomspace(1, 300, 200)[:, None] * np.resize([1, 1, -0.2], (200, 1))
    plans = buses, factors * p_mw, factors * q_mvar
    batch = oidg.evaluate_batch(feeder, *plans)
    assert 20 < np.isinf(batch.violation).sum() < 180
    for v_max_pu, dgs in zip(batch.v_max_pu, units_of(plans), strict=True):
        if np.isnan(v_max_pu):
            with pytest.raises(oidg.NoSolutionError):
                oidg.power_flow(feeder, dgs)
        else:
            assert v_max_pu == pytest.approx(oidg.power_flow(feeder, dgs).v_max_pu, abs=1e-7)


def test_lambda_max_is_computed_on_first_use_from_the_plans_as_they_were(monkeypatch):
    feeder, p_mw, calls = line(), np.array([[0.0], [0.5]]), []
    expected, noses = oidg.lambda_max_batch(feeder, 2, p_mw), solver_for(feeder).noses
    monkeypatch.setattr(solver_for(feeder), "noses", lambda *a: calls.append(1) or noses(*a))
    batch = oidg.evaluate_batch(feeder, 2, p_mw)
    p_mw[:] = batch.p_mw[:] = 9
    assert not calls
    assert batch.lambda_max.tolist() == batch.lambda_max.tolist() == expected.tolist()
    assert len(calls) == 1


def test_each_call_has_its_own_limits():
    feeder = oidg.load_feeder("case69")  # whose lowest voltage is 0.909188 pu
    for v_min_pu in (0.95, 0.9, 0.92):
        batch = oidg.evaluate_batch(feeder, [[2]], 0.0, limits=oidg.Limits(v_min_pu=v_min_pu))
        assert batch.violation[0] == pytest.approx(max(v_min_pu - 0.909188, 0), abs=1e-6)


@pytest.mark.parametrize("feeder", ["case69", village], ids=["balanced", "unbalanced"])
def test_empty_batches_threads_and_pickling(feeder):
    feeder = oidg.load_feeder(feeder) if isinstance(feeder, str) else feeder()
    plans = random_plans(feeder, 0, count=3000)
    one, two = (oidg.evaluate_batch(feeder, *plans, threads=threads) for threads in (1, 2))
    assert two.vp == pytest.approx(one.vp, abs=1e-8)
    assert one.buses.tolist() == plans[0].tolist()
    assert len(oidg.evaluate_batch(feeder, *(column[:0] for column in plans))) == 0
    without = oidg.evaluate_batch(feeder, *(column[:2, :0] for column in plans))
    without = pickle.loads(pickle.dumps(without))
    assert without.p_loss_mw == pytest.approx(oidg.power_flow(feeder).p_loss_mw, abs=1e-9)
    assert without.lambda_max == pytest.approx(oidg.lambda_max(feeder), rel=2e-6)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([61, 27], 1.0), {}, r"shape \(plans, units\)"),
        (([[99]], 1.0), {}, "99"),
        (([[61]], np.nan), {}, r"p_mw\[0, 0\] must be a finite number"),
        (([[61]], 1.0), {"limits": 0.9}, "must be an oidg.Limits"),
        (([[61]], 1.0), {"profile": "example"}, "takes no profile"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(oidg.InputError, match=message):
        oidg.evaluate_batch("case69", *arguments, **options)
