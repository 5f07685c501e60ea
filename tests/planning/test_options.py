import itertools
import math

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import oidg
from oidg.planning.vortex.algorithm import centres, radii
from random_feeders import line, nose_of_line
from reference import optimum

QUICK = {"iterations": 20}


def test_vortex_search_finds_the_top_of_a_hill_inside_its_box():
    tried = []

    def score(points):
        tried.append(points)
        return -((points - [0.3, 59.5]) ** 2).sum(axis=1)

    box = np.array([[-1, 50], [1, 60.0]])
    *_, best = centres(score, *box, iterations=150, population=30, seed=0)
    assert best == pytest.approx([0.3, 59.5], abs=1e-3)
    assert ((box[0] <= np.array(tried)) & (np.array(tried) <= box[1])).all()
    assert radii(150)[0] == pytest.approx(1.0536, abs=1e-4)


def test_a_seed_repeats_whatever_the_threads_and_settings_repeat_a_result():
    first = oidg.optimize(
        "case69", 2, polish=False, iterations=3, population=4000, penetration="500%"
    )
    assert oidg.optimize("case69", threads=2, **first.settings).to_dict() == first.to_dict()
    assert oidg.optimize("case69", **first.settings | {"seed": 1}).dgs != first.dgs


def test_the_callers_blas_threads_neither_change_a_plan_nor_are_changed():
    plans = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            before = threadpool_info()
            plans.append(oidg.optimize("case69", 3, pf="optimal", **QUICK).dgs)
            assert threadpool_info() == before
    assert plans[0] == plans[1]


def test_the_best_power_factor_on_one_line_is_that_of_a_fine_scan():
    limits = oidg.Limits(v_min_pu=0.8)
    result = oidg.optimize(
        line(), pf="optimal", pf_min=0.3, penetration=0.5, limits=limits, **QUICK
    )
    angles = np.linspace(0, math.acos(0.3), 2001)[:, None]
    s_mva = 0.5 * math.hypot(1, 0.5)
    scan = oidg.lambda_max_batch(line(), 2, s_mva * np.cos(angles), s_mva * np.sin(angles))
    assert result.lambda_max == pytest.approx(scan.max(), abs=1e-6)
    assert result.dgs[0].pf == pytest.approx(math.cos(angles[scan.argmax(), 0]), abs=1e-3)


@pytest.mark.parametrize(
    ("options", "holds"),
    [
        ({"dg_type": 2}, lambda dg: dg.p_mw == 0 and dg.q_mvar > 0),
        ({"dg_type": 3, "pf": 0.95}, lambda dg: dg.q_mvar < 0 and dg.pf == pytest.approx(0.95)),
        ({"dg_type": 3, "pf_max": 0.98}, lambda dg: dg.q_mvar < 0 and dg.pf == pytest.approx(0.98)),
        ({"pf_min": 0.95}, lambda dg: dg.q_mvar > 0 and dg.pf == pytest.approx(0.95)),
        ({"candidates": [10, "20", 60]}, lambda dg: dg.bus in (10, 20, 60)),
        ({"exclude": range(60, 66)}, lambda dg: not 60 <= dg.bus <= 65),
        ({"size_min_mw": 1.7}, lambda dg: dg.p_mw >= 1.7),
        ({"size_max_mw": 0.9}, lambda dg: dg.p_mw == pytest.approx(0.9) and dg.p_mw <= 0.9),
        (
            {"size_step_mw": 0.3, "pf": "optimal"},
            lambda dg: dg.p_mw == round(0.3 * round(dg.p_mw / 0.3), 9),
        ),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_each_option_holds_and_is_proven_optimal(options, holds):
    limits = oidg.Limits(v_min_pu=0.92, v_max_pu=1.2)
    found = oidg.optimize("case69", 2, limits=limits, **options, **QUICK)
    proven = oidg.optimize("case69", 2, limits=limits, certify=True, **options, **QUICK)
    assert found.feasible
    assert all(holds(dg) for dg in found.dgs + proven.dgs if dg.s_mva)
    assert proven.certificate.status == "optimal"
    assert found.lambda_max == pytest.approx(proven.certificate.bound, rel=1e-4)


def test_existing_units_draw_new_ones_elsewhere():
    result = oidg.optimize("case33mg", existing=[oidg.DG(17, 1.5)], penetration=0.2, **QUICK)
    assert result.before.lambda_max == pytest.approx(
        oidg.lambda_max("case33mg", [oidg.DG(17, 1.5)])
    )
    assert result.dgs[0].bus in range(30, 34)


def test_a_unit_that_adds_nothing_is_idle():
    result = oidg.optimize("case69", 3, candidates=[2, 35, 61], penetration=0.5, **QUICK)
    assert result.idle_buses == (2, 35)
    assert result.dgs[2].p_mw == pytest.approx(3.8021 / 2)


@pytest.mark.parametrize("step", [None, 0.05])
def test_a_unit_is_no_larger_than_it_takes_to_match_the_lateral_that_sets_lambda_max(step):
    # With DG in the load's own proportions, each lateral's nose is its own plus DG over load.
    feeder = line([1, 0.9], [0.75, 0.675], from_bus=[1, 1], to_bus=[2, 3])
    options = {
        "pf": 0.8,
        "size_max_mw": 0.8,
        "size_step_mw": step,
        "limits": oidg.Limits(v_min_pu=0.8),
    }
    result = oidg.optimize(feeder, 2, **options, **QUICK)
    matching_mw = 0.9 * (nose_of_line(1, 0.75) + 0.8 - nose_of_line(0.9, 0.675))
    expected_mw = matching_mw if step is None else math.ceil(matching_mw / step) * step
    assert [dg.p_mw for dg in result.dgs] == pytest.approx([0.8, expected_mw], abs=1e-5)


@pytest.mark.parametrize("objective", ["loadability", "loss"])
def test_dg_rescues_an_overloaded_feeder(objective):
    result = oidg.optimize(line(4, 2), pf="optimal", objective=objective, **QUICK)
    assert result.before.lambda_max == pytest.approx(nose_of_line(4, 2))
    assert result.before.lambda_max < 1 < result.lambda_max
    assert result.feasible


def test_a_feeder_beyond_rescue_gets_the_plan_closest_to_carrying_its_load():
    result = oidg.optimize(line(40, 30), pf=0.8, penetration=0.1, certify=True, **QUICK)
    assert [violation.kind for violation in result.violations] == ["collapse"]
    assert result.lambda_max == pytest.approx(nose_of_line(40, 30) + 0.1)
    assert result.certificate.status == "infeasible"


def test_a_source_on_the_upper_limit_is_no_violation_and_one_above_it_is_hopeless():
    on_it = oidg.optimize("case69", 2, limits=oidg.Limits(v_max_pu=1.0), **QUICK)
    assert on_it.feasible
    assert on_it.lambda_max > 3.97
    above = oidg.optimize("case69", limits=oidg.Limits(v_max_pu=0.99), certify=True, **QUICK)
    assert above.certificate.status == "infeasible"


def test_a_plan_without_any_loss_is_proven_optimal():
    result = oidg.optimize(line(), pf="optimal", objective="loss", certify=True, **QUICK)
    assert (result.dgs[0].p_mw, result.dgs[0].q_mvar) == pytest.approx((1, 0.5), abs=1e-5)
    assert result.certificate.status == "optimal"
    assert 0 <= result.certificate.bound <= result.value


def test_the_bound_is_tight_on_a_nearly_idle_feeder():
    result = oidg.optimize(line(1e-4, 5e-5), pf="optimal", certify=True, **QUICK)
    assert result.certificate.bound == pytest.approx(nose_of_line(1e-4, 5e-5) + 1, rel=1e-5)


def test_without_time_no_bound_is_claimed():
    certificate = oidg.optimize("case69", certify=True, time_limit_s=0, **QUICK).certificate
    assert (certificate.status, certificate.bound, certificate.stopped) == (
        "gap",
        None,
        "time_limit",
    )


def test_ctrl_c_returns_the_bound_so_far():
    steps = itertools.count()

    def press_ctrl_c(progress):
        if progress.stage == "Certifying" and next(steps) == 5:
            raise KeyboardInterrupt

    options = {"objective": "loss", "certify": True, "progress": press_ctrl_c}
    certificate = oidg.optimize("case33bw", 3, **options, **QUICK).certificate
    assert (certificate.status, certificate.stopped) == ("gap", "interrupt")
    assert 0 < certificate.bound < optimum("case33bw", "loss", 3, 1, 1.0)["best"]


def test_the_pareto_front_runs_between_the_two_optima_and_a_scan_does_not_beat_it():
    front = oidg.pareto("case69", 1, points=5, **QUICK)
    losses, noses = np.array([(p.after.p_loss_mw, p.lambda_max) for p in front.points]).T
    assert losses[0] == pytest.approx(optimum("case69", "loss", 1, 1, 1.0)["best"], rel=1e-6)
    assert noses[-1] == pytest.approx(optimum("case69", "loadability", 1, 1, 1.0)["best"], rel=1e-6)
    assert len(noses) == 5
    assert (np.diff(losses) > 0).all()
    for bus, p_mw in itertools.product(range(57, 66), np.linspace(1, 3.8, 29)):
        dgs = [oidg.DG(bus, p_mw)]
        is_leaner = oidg.power_flow("case69", dgs).p_loss_mw <= losses
        assert not (is_leaner & (oidg.lambda_max("case69", dgs) > noses + 1e-6)).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_dg": 69}, "only 68 allowed sites"),
        ({"n_dg": 0}, "at least 1"),
        ({"n_dg": 2.5}, "whole number"),
        ({"pf": 1.2}, "above 0 and at most 1"),
        ({"pf": "best"}, "or 'optimal'"),
        ({"pf": 0.9, "pf_min": 0.8}, "need pf 'optimal'"),
        ({"pf_min": 0.9, "pf_max": 0.8}, "must not be above"),
        ({"dg_type": 1, "pf": 0.9}, "unity"),
        ({"dg_type": 2, "pf": 0.9}, "only Q"),
        ({"penetration": 60}, "write 0.6 or 60%"),
        ({"penetration": math.nan}, "finite"),
        ({"penetraton": 0.5}, "Did you mean 'penetration'"),
        ({"objective": "losses"}, "Did you mean 'loss'"),
        ({"candidates": [1, 2]}, "Bus 1 is a source"),
        ({"candidates": []}, "only 0 allowed"),
        ({"exclude": [99]}, "no bus 99"),
        ({"size_min_mw": 2, "size_max_mw": 1}, "must not be above"),
        ({"n_dg": 3, "size_min_mw": 2}, "pass the penetration cap"),
        ({"size_step_mw": 9}, "smaller step"),
        ({"time_limit_s": 5}, "--certify"),
        ({"seed": -1}, "at least 0"),
    ],
    ids=str,
)
def test_bad_options_name_the_cause(options, message):
    with pytest.raises(oidg.InputError, match=message):
        oidg.optimize("case69", **options)
