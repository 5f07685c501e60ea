"""A quick subset of benches/optima.py."""

import re

import numpy as np
import pytest

import oidg
from reference import newton, optimum

CASES = [
    ("case33mg", "loadability", 2, 1, 0.5),
    ("case33mg", "loadability", 4, 1, 1.0),
    ("case33mg", "loadability", 1, "optimal", 1.0),
    ("case69", "loadability", 3, 1, 1.0),
    ("case69", "loadability", 3, "optimal", 1.0),
    ("case33bw", "loss", 2, 1, 1.0),
]


def run(case, **options):
    feeder, objective, n_dg, pf, penetration = case
    return oidg.optimize(
        feeder, n_dg, objective=objective, pf=pf, penetration=penetration, **options
    )


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_default_finds_the_best_plan_and_newton_confirms_it(case):
    result, other_seed, known = run(case), run(case, seed=1), optimum(*case)
    assert result.feasible
    assert result.value == pytest.approx(known["best"], rel=1e-4)
    assert other_seed.dgs == result.dgs

    bus, branch = newton(result.feeder, result.dgs)
    assert 0.95 <= bus[:, 7].min() <= bus[:, 7].max() <= 1.1
    assert np.hypot(branch[:, [13, 15]], branch[:, [14, 16]]).max() <= 5
    assert result.after.p_loss_mw == pytest.approx(branch[:, [13, 15]].sum(), abs=1e-8)
    assert newton(result.feeder, result.dgs, result.lambda_max - 1e-5) is not None
    assert newton(result.feeder, result.dgs, result.lambda_max + 1e-5) is None
    load = abs(complex(result.feeder.p_load_mw, 0 if case[3] == 1 else result.feeder.q_load_mvar))
    assert sum(dg.s_mva for dg in result.dgs) <= case[4] * load


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_certificate_meets_the_known_bound_from_a_poor_start(case):
    result, known = run(case, certify=True, polish=False, iterations=2), optimum(*case)
    certificate = result.certificate
    assert result.value == pytest.approx(known["best"], rel=1e-4)
    assert certificate.bound == pytest.approx(known["best"], rel=1e-4)
    assert certificate.gap == pytest.approx(abs(certificate.bound / result.value - 1), abs=1e-8)
    assert certificate.status == "optimal"


def test_with_more_time_the_gap_only_shrinks():
    gaps = []

    def note(progress):
        gaps.extend(map(float, re.findall(r"gap ([\d.]+)%", progress.detail)))

    limits = oidg.Limits(v_max_pu=1.05)
    result = oidg.optimize("case33bw", pf="optimal", limits=limits, certify=True, progress=note)
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[0] > 1
    assert len(set(gaps)) > 5
    assert result.certificate.status == "optimal"


@pytest.mark.parametrize("case", CASES[:5], ids=str)
def test_vortex_search_alone_is_within_two_percent(case):
    result = run(case, polish=False)
    assert result.feasible
    assert result.lambda_max == result.vortex_value == pytest.approx(result.history[-1], abs=1e-6)
    assert result.lambda_max == pytest.approx(optimum(*case)["best"], rel=0.02)


def test_the_infeasible_case_is_proven_so_and_shows_the_closest_plan():
    result = oidg.optimize("case33mg", 1, penetration=0.5, certify=True)
    lowest = [newton(result.feeder, [oidg.DG(bus, 1.8575)])[0][:, 7].min() for bus in range(2, 34)]
    assert not result.feasible
    assert result.certificate.status == "infeasible"
    assert result.violations[0].kind == "v_min"
    assert result.violations[0].excess == pytest.approx(0.95 - max(lowest))
