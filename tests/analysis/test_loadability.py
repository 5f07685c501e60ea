import math
import multiprocessing
import pickle
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import oidg
from random_feeders import line, nose_of_line, random_feeder


@pytest.mark.parametrize("method", ["nose", "bisection", "step"])
@pytest.mark.parametrize("load", [(1.0, 0.5), (9.0, 3.0)], ids=["ordinary", "overloaded"])
def test_one_line_has_a_closed_form(method, load):
    nose = oidg.lambda_max(line(*load), method=method, tol=1e-5)
    assert nose == pytest.approx(nose_of_line(*load), abs=1e-5)


def test_no_load_never_collapses_and_no_operating_point_raises():
    assert oidg.lambda_max(line(0, 0)) == math.inf
    with pytest.raises(oidg.NoSolutionError, match="no operating point"):
        oidg.lambda_max(line(), [oidg.DG(2, 0, -100)])


def plans(count, seed=0):
    random = np.random.default_rng(seed)
    shape = (count, 3)
    return random.integers(2, 70, shape), random.random(shape), random.random(shape) / 2


def test_a_batch_gives_each_plan_its_own_answer():
    buses, p_mw, q_mvar = plans(40)
    q_mvar[3] = -1e4
    noses = oidg.lambda_max_batch("case69", buses, p_mw, q_mvar)
    assert np.flatnonzero(np.isnan(noses)).tolist() == [3]
    for row in np.flatnonzero(~np.isnan(noses)):
        dgs = map(oidg.DG, buses[row], p_mw[row], q_mvar[row])
        exact = oidg.lambda_max("case69", dgs, method="bisection", tol=1e-9)
        assert noses[row] == pytest.approx(exact, abs=1e-6)


def test_neither_threads_nor_layout_nor_label_type_change_a_batch():
    buses, p_mw, q_mvar = plans(70_000)
    noses = oidg.lambda_max_batch("case69", buses, p_mw, q_mvar)
    fortran = map(np.asfortranarray, (buses.astype(np.int8), p_mw, q_mvar))
    assert np.array_equal(oidg.lambda_max_batch("case69", *fortran, threads=3), noses)
    for kind in (str, float, np.uint64, object):
        some = oidg.lambda_max_batch("case69", buses[-9:].astype(kind), p_mw[-9:], q_mvar[-9:])
        assert np.array_equal(some, noses[-9:])


def test_a_batch_broadcasts_and_may_be_empty():
    expected = [nose_of_line(), 1 + nose_of_line()]
    assert oidg.lambda_max_batch(line(), [2], [[0], [1]], [[0], [0.5]]) == pytest.approx(expected)
    assert oidg.lambda_max_batch(line(), *np.empty((3, 0, 2))).shape == (0,)
    assert oidg.lambda_max_batch(line(), *np.empty((3, 1, 0))) == pytest.approx(expected[:1])


def on_two_threads(seed):
    return oidg.lambda_max_batch("case69", *plans(4000, seed), threads=2)


def test_from_many_python_threads_at_once():
    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(on_two_threads, range(16)))
    assert np.array_equal(together, list(map(on_two_threads, range(16))))


@pytest.mark.skipif(sys.platform != "linux", reason="needs a safe fork")
def test_after_a_fork():
    before = on_two_threads(0)
    with (
        warnings.catch_warnings(action="ignore", category=DeprecationWarning),
        multiprocessing.get_context("fork").Pool(1) as pool,
    ):
        assert np.array_equal(pool.apply_async(on_two_threads, [0]).get(timeout=60), before)


def test_a_feeder_survives_pickling_and_stays_read_only():
    feeder = random_feeder(3, 12)
    copy = pickle.loads(pickle.dumps(feeder))
    assert copy == feeder
    assert oidg.lambda_max(copy) == oidg.lambda_max(feeder)
    with pytest.raises(ValueError, match="read-only"):
        copy.buses.p_load_mw[0] = 1


@pytest.mark.parametrize("name", ["case69", "case118zh"])
def test_sensitivities_agree_with_finite_differences(name):
    feeder, plan, step = oidg.load_feeder(name), [oidg.DG(60, 0.5, 0.2)], 1e-4

    def figures(*more):
        dgs = [*plan, *more]
        nose = oidg.lambda_max(feeder, dgs, method="bisection", tol=1e-12)
        return np.array([nose, oidg.power_flow(feeder, dgs).p_loss_mw])

    slopes = oidg.sensitivities(feeder, plan)
    for row in range(0, len(feeder.buses), 4):
        bus = feeder.buses.label[row]
        per_mw = (figures(oidg.DG(bus, step)) - figures()) / step
        per_mvar = (figures(oidg.DG(bus, 0, step)) - figures()) / step
        assert [slopes.lambda_per_mw[row], slopes.loss_per_mw[row]] == pytest.approx(
            per_mw, abs=3e-5
        )
        assert [slopes.lambda_per_mvar[row], slopes.loss_per_mvar[row]] == pytest.approx(
            per_mvar, abs=3e-5
        )
