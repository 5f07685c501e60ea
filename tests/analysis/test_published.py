"""The built-in feeders against the independent base cases and the paper's tables."""

import csv

import pytest

import oidg
from reference import DATA

with (DATA / "base_cases.csv").open() as lines:
    BASE_CASES = {row["feeder"]: row for row in csv.DictReader(lines)}


@pytest.mark.parametrize("name", oidg.builtin_feeders())
def test_base_case(name):
    state, expected = oidg.evaluate(name).before, BASE_CASES[name.removesuffix("_ties")]
    for key in ("p_loss_mw", "q_loss_mvar", "v_min_pu", "vp", "vsi"):
        assert getattr(state, key) == pytest.approx(float(expected[key]), abs=1e-7), key
    assert state.v_min_bus == int(expected["v_min_bus"])
    for method in ("nose", "bisection"):
        nose = oidg.lambda_max(name, method=method)
        assert nose == pytest.approx(float(expected["lambda_max"]), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "by_stepping", "by_bisection"),
    [
        ("case10ba", 2.064, 2.063),
        ("case16am", 7.550, 7.549),
        ("case33mg", 3.407, 3.406),
        ("case69", 3.210, 3.210),
        ("case85", 2.599, 2.599),
        ("case118zh", 2.465, 2.464),
    ],
)
def test_table_1_is_at_most_0_09_percent_low(name, by_stepping, by_bisection):
    for method, printed in (("step", by_stepping), ("bisection", by_bisection)):
        assert -1e-12 <= 1 - printed / oidg.lambda_max(name, method=method) <= 9e-4
    assert 0 <= float(BASE_CASES[name]["lambda_max"]) - oidg.lambda_max(name, method="step") < 1e-3


@pytest.mark.parametrize(
    ("name", "load", "loss", "nose", "vp"),
    [
        ("case33mg", (3.7150, 2.3000), (0.2110, 0.1430), 3.4065, 0.1338),
        ("case69", (3.8021, 2.6945), (0.2250, 0.1021), 3.2102, 0.0993),
    ],
)
def test_table_2(name, load, loss, nose, vp):
    result = oidg.evaluate(name)
    feeder, state = result.feeder, result.before
    # The paper's 69-bus data have 0.2 kvar less load than MATPOWER's.
    assert (feeder.p_load_mw, feeder.q_load_mvar) == pytest.approx(load, rel=1e-4)
    assert (state.p_loss_mw, state.q_loss_mvar, state.vp) == pytest.approx((*loss, vp), abs=1e-4)
    assert 0 <= 1 - nose / state.lambda_max <= 9e-4
    assert set(feeder.branches.rating_mva[feeder.branches.in_service]) == {5}
