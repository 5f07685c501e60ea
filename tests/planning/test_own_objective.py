"""A user's function and the weighted sum as objectives, and `vortex_search`."""

import itertools
import json
import re

import numpy as np
import pytest
from scipy.optimize import Bounds

import oidg
from oidg.planning.optimize import OptimizeTask
from oidg.solvers.injections import Injections
from opendss_engine import village
from random_feeders import random_feeder, with_closed_ties
from reference import optimum, published_case, rows_of, voltages_and_currents

WIDE = oidg.Limits(v_min_pu=0.8, v_max_pu=1.2)


def loss(batch):
    return batch.p_loss_mw


@pytest.mark.parametrize(
    "row", rows_of("published.csv"), ids=lambda row: "-".join(list(row.values())[:4])
)
def test_published_plans_are_matched(row):
    """benches/published.py runs five seeds."""
    arguments, factor = published_case(row)
    result = oidg.optimize(**arguments)
    assert result.feasible
    assert float(row["recomputed"]) * 0.999 < factor * result.value
    assert factor * result.value <= float(row["recomputed"]) * (1 + 1e-5)


@pytest.mark.parametrize(
    ("name", "function", "sign"),
    [("loss", loss, 1), ("loadability", lambda batch: -batch.lambda_max, -1)],
)
def test_a_function_reaches_the_proven_optimum(name, function, sign):
    result = oidg.optimize("case69", 3, objective=function, certify=True)
    best = optimum("case69", name, 3, "1", "1.0")["best"]
    assert result.feasible and sign * result.value == pytest.approx(best, rel=1e-5)
    assert result.value < result.vortex_value == pytest.approx(result.history[-1], abs=1e-5)
    assert (result.certificate.status, result.certificate.bound) == ("gap", None)


@pytest.mark.parametrize(
    "options",
    [
        {"dg_type": 2, "limits": WIDE},
        {"dg_type": 3, "pf": 0.95, "penetration": 0.3, "limits": WIDE},
        {"size_step_mw": 0.25, "size_max_mw": 1.0, "exclude": [30]},
        {"candidates": [6, 18, 25, 33], "size_min_mw": 0.7, "min_lambda_max": 4.3},
        {"rules": "utility", "limits": oidg.Limits(v_max_pu=1.005), "min_headroom": 1.05},
    ],
    ids=lambda options: next(iter(options)),
)
def test_a_function_keeps_the_rules_of_the_built_in_objectives(options):
    own, built_in = (oidg.optimize("case33mg", 2, objective=o, **options) for o in (loss, "loss"))
    assert own.feasible and own.value == pytest.approx(built_in.value, rel=1e-5)


def test_a_cost_by_mva_reaches_the_proven_least_size():
    def total_mva(batch):
        return np.hypot(batch.p_mw, batch.q_mvar).sum(axis=1)

    proven = oidg.optimize("case69", 2, objective="least-size", pf="optimal", certify=True)
    assert proven.certificate.status == "optimal"
    own = oidg.optimize("case69", 2, objective=total_mva, pf="optimal")
    assert own.feasible and own.value == pytest.approx(proven.value, rel=1e-5)


def test_a_function_works_where_controls_act():
    own, built_in = (oidg.optimize(village(), 1, objective=o) for o in (loss, "loss"))
    assert own.feasible and own.value == pytest.approx(built_in.value, rel=1e-5)


#: Functions of the loss, the lowest and highest voltage, VP and the units' MW by (plan, unit).
SHAPES = {
    "kinks": lambda lost, low, high, vp, p: high - low + 0.1 * vp,
    "not convex": lambda lost, low, high, vp, p: -lost,
    "prices": lambda lost, low, high, vp, p: lost + p @ [0.002, 0.002] + 0.003 * (p > 0).sum(1),
    "ruled out": lambda lost, low, high, vp, p: np.where(p.sum(axis=1) > 1.1, np.inf, lost),
    "offset": lambda lost, low, high, vp, p: 1e3 + lost,
}


@pytest.mark.parametrize("shape", SHAPES)
def test_no_plan_on_a_grid_is_better(shape):
    """The grid is solved by the Z-bus iteration."""
    feeder, function = oidg.load_feeder("case10ba"), SHAPES[shape]
    sizes = np.array(list(itertools.product(np.linspace(0, 3, 16), repeat=2)))
    sites = np.array(list(itertools.combinations(range(1, 10), 2)))
    rows, p_mw = sites.repeat(len(sizes), axis=0), np.tile(sizes, (len(sites), 1))
    by_bus = np.zeros((len(rows), 10))
    np.put_along_axis(by_bus, rows, p_mw, axis=1)
    v, currents, ends = voltages_and_currents(feeder, by_bus, 0 * by_bus)
    lost, v_pu = (v[:, ends] * currents.conj()).real.sum(axis=(1, 2)), abs(v)
    values = function(lost, v_pu.min(1), v_pu.max(1), ((v_pu - 1) ** 2).sum(1), p_mw)
    best = values[v_pu.min(axis=1) >= 0.86].min()

    def objective(b):
        return function(b.p_loss_mw, b.v_min_pu, b.v_max_pu, b.vp, b.p_mw)

    limits = oidg.Limits(v_min_pu=0.86)
    result = oidg.optimize(feeder, 2, objective=objective, size_max_mw=3, limits=limits)
    assert result.feasible and result.value <= best + 1e-7
    plan = ([[getattr(dg, name) for dg in result.dgs]] for name in ("bus", "p_mw"))
    assert result.value == pytest.approx(objective(oidg.evaluate_batch(feeder, *plan))[0])


@pytest.mark.parametrize("kind", ["radial", "meshed", "load model", "unbalanced"])
@pytest.mark.parametrize(
    "figure", ["p_loss_mw", "q_loss_mvar", "v_min_pu", "v_max_pu", "vp", "vsi", "lambda_max"]
)
def test_gradients_match_central_differences(kind, figure):
    feeder = {
        "radial": lambda: random_feeder(1, 12),
        "meshed": lambda: with_closed_ties(random_feeder(1, 12), 1),
        "load model": lambda: oidg.load_feeder(random_feeder(1, 12), load_model="zip:0.1,0,0.9"),
        "unbalanced": lambda: village().with_frozen_controls(None),
    }[kind]()
    name = figure if figure != "vsi" or feeder.has_stability_index else "vp"

    def function(batch):
        return getattr(batch, name) ** 2 + 1e-3 * (batch.p_mw * batch.q_mvar).sum(axis=1)

    problem = OptimizeTask(feeder, {"n_dg": 2, "objective": function}).problem
    rows, powers = problem.space.sites[[-1, 1]], feeder.p_load_mw * np.array([[0.5, 0.3], [0.2, 0]])
    plan = Injections(rows.tolist(), *powers.tolist())
    found = problem.first_steps.objective.terms(plan, np.array([0]))
    moves = 1e-3 * np.eye(4).reshape(4, 2, 2)
    buses = [[feeder.buses.label[row] for row in rows]]
    above, below = (
        function(oidg.evaluate_batch(feeder, buses, *(powers + side).transpose(1, 0, 2)))
        for side in (moves, -moves)
    )
    expected = (above - below) / 2e-3
    assert -found.gradients[0][:2, rows].ravel() == pytest.approx(
        expected, abs=2e-3 * abs(expected).max()
    )


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda b: b.loss, "raised AttributeError: .* no attribute 'loss'"),
        (lambda: 1, "raised TypeError"),
        (lambda b: b.p_loss_mw.sum(), "one number for each plan.* a single number"),
        (lambda b: b.p_mw, r"one number for each plan.* the shape \(\d+, 2\)"),
        (lambda b: None, "real numbers, one for each plan, not NoneType"),
        (lambda b: np.sqrt(b.p_loss_mw - 0.1), r"NaN for the plan \d+:"),
        (lambda b: np.log(b.p_mw.sum(axis=1)), "-inf for the plan.*size_min_mw"),
        (lambda b: b.p_loss_mw / b.p_loss_mw.max(), "another value alone than among other plans"),
        (lambda b: np.full(len(b), np.inf), "returned inf for every plan"),
    ],
)
def test_a_faulty_function_gives_one_clear_error(function, message):
    with pytest.raises(oidg.InputError, match=message):
        oidg.optimize("case33mg", 2, objective=function, iterations=20, limits=WIDE)


def test_the_function_sees_only_solved_plans_with_the_asked_units():
    def function(batch):
        assert np.isfinite(batch.p_loss_mw).all() and (batch.p_mw >= 0).all()
        assert batch.buses.shape == (len(batch), 2) and np.isin(batch.buses, [9, 18, 33]).all()
        return batch.p_loss_mw

    options = {"candidates": [9, 18, 33], "penetration": "5000%"}
    assert oidg.optimize("case33mg", 2, objective=function, **options).feasible


def test_a_result_keeps_its_value_and_can_be_reported(tmp_path):
    factor = [1000]
    result = oidg.optimize("case69", 1, objective=lambda batch: factor[0] * batch.p_loss_mw)
    factor[0] = 0
    assert (result.value, result.value_before) == pytest.approx((83.22, 224.99), abs=0.01)
    document = json.loads(json.dumps(result.to_dict()))
    assert result.objective == document["objective"] == document["settings"]["objective"]
    assert result.objective == "function"
    oidg.write_report(result, tmp_path / "report.html")
    assert "No command repeats this" in (tmp_path / "report.html").read_text("utf-8")


def test_the_weighted_sum_on_the_command_line(run_oidg):
    weights = "loss=1,q_loss=0.5,vp=0.6,vsi=0.35,lambda_max=2"
    arguments = ["optimize", "case33mg", "--objective", "weighted", "--weights", weights]
    document = json.loads(run_oidg(*arguments, "--json")[1])
    before, after = document["before"], document["after"]
    ratio = {key: after[key] / before[key] for key in after if isinstance(after[key], float)}
    expected = ratio["p_loss_mw"] + 0.5 * ratio["q_loss_mvar"] + 0.6 * ratio["vp"]
    expected += 0.35 / ratio["vsi"] + 2 / ratio["lambda_max"]
    assert document["value"] == pytest.approx(expected, abs=1e-5)
    assert document["value_before"] == pytest.approx(4.45)
    assert document["settings"]["weights"]["vsi"] == 0.35


def test_a_study_varies_the_weights_and_runs_no_code(tmp_path):
    (tmp_path / "study.toml").write_text(
        'feeder = "case33mg"\nn_dg = 3\nobjective = "weighted"\n'
        'weights = [{ loss = 1, vp = 0.6, vsi = 0.35 }, "loss=2"]\n'
    )
    study = oidg.run_study(tmp_path / "study.toml", out=tmp_path / "out", workers=1)
    rows = study.to_dict()["summary"]
    assert [row["weights"] for row in rows] == ["loss=1,vp=0.6,vsi=0.35", "loss=2"]
    assert [row["best"] for row in rows] == pytest.approx([0.649045, 2 * 72.7869 / 210.998], 1e-5)
    for objective, message in ((loss, "cannot store a function"), ("os.system", "must be one of")):
        with pytest.raises(oidg.InputError, match=message):
            oidg.run_study({"feeder": "case33mg", "n_dg": 1, "objective": objective}, tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": None}, "needs weights"),
        ({"objective": "loss"}, "Add --objective weighted"),
        ({"weights": "los=1"}, "Did you mean 'loss'"),
        ({"weights": "1,0.6"}, "as in loss=1"),
        ({"weights": "loss=1,loss=2"}, "twice"),
        ({"weights": {"vsi": -1}}, "must not be negative"),
        ({"weights": {"vp": 0}}, "a weight above 0"),
        ({"weights": "vp=nan"}, "finite"),
        ({"weights": "vsi=1"}, "Leave vsi out"),
        ({"weights": None, "objective": lambda batch: batch.vsi}, "vsi is NaN"),
        ({"weights": None, "objective": loss, "profile": "example"}, "cannot go with --profile"),
    ],
)
def test_bad_weights_and_combinations(options, message):
    with pytest.raises(oidg.InputError, match=re.escape(message)):
        oidg.optimize(village(), **{"objective": "weighted", "weights": "loss=1"} | options)


def test_vortex_search_minimises_within_its_bounds_and_counts_its_points():
    seen = []

    def function(points):
        seen.append(points.copy())
        values = np.where(points[:, 0] < -1, np.inf, ((points - [0.5, 9, 1]) ** 2).sum(axis=1))
        points[:] = 0
        return values

    bounds, options = [(-4, 2), (0, 3), (1, 1)], {"iterations": 300, "population": 20, "seed": 3}
    found = oidg.vortex_search(function, bounds, **options)
    points, (lower, upper) = np.concatenate(seen), np.transpose(bounds)
    assert len(points) == found.evaluations == 6000
    assert ((lower <= points) & (points <= upper)).all()
    assert found.x == pytest.approx([0.5, 3, 1], abs=0.02)
    assert found.value == found.history[-1] == function(found.x[None].copy())[0]
    assert len(found.history) == 300 and (np.diff(found.history) <= 0).all()
    assert oidg.vortex_search(function, Bounds(lower, upper), **options).value == found.value


@pytest.mark.parametrize(
    ("function", "bounds", "message"),
    [
        (np.sum, [(0, 1)], "one number for each point"),
        (lambda x: x[:, 0] * np.nan, [(0, 1)], "returned NaN at"),
        (np.ravel, [(1, 0)], "the lower one first"),
        (np.ravel, [(0, np.inf)], "two finite numbers"),
        (np.ravel, (0, 1), "pair for each variable"),
        ("sum", [(0, 1)], "must be a function"),
    ],
)
def test_vortex_search_refuses_bad_input(function, bounds, message):
    with pytest.raises(oidg.InputError, match=message):
        oidg.vortex_search(function, bounds)
