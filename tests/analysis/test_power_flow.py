import numpy as np
import pytest

import oidg
from random_feeders import line, nose_of_line, random_feeder
from reference import newton


@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_newton_on_shunts_taps_and_reverse_flow(seed):
    feeder = random_feeder(seed, 30)
    dgs = [oidg.DG(feeder.buses.label[-1], 6.0, -1.0), oidg.DG(feeder.buses.label[9], 2.0, 1.0)]
    flow = oidg.power_flow(feeder, dgs, load_factor=0.8)
    bus, branch = newton(feeder, dgs, 0.8)
    assert flow.v_pu[-1] > flow.v_pu[feeder.parent_index[-1]] * 0.985
    assert flow.v_pu == pytest.approx(bus[:, 7], abs=1e-9)
    assert flow.angle_deg == pytest.approx(bus[:, 8], abs=1e-7)
    ours = np.column_stack([flow.p_from_mw, flow.q_from_mvar, flow.p_to_mw, flow.q_to_mvar])
    assert ours == pytest.approx(branch[:, 13:17], abs=1e-7)
    assert flow.p_loss_mw == pytest.approx(branch[:, [13, 15]].sum(), abs=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_newton_solves_just_below_the_nose_and_not_above(seed):
    feeder = random_feeder(seed, 20)
    dgs = [oidg.DG(feeder.buses.label[-1], 1.0, 0.3)]
    nose = oidg.lambda_max(feeder, dgs)
    assert newton(feeder, dgs, nose - 1e-5) is not None
    assert newton(feeder, dgs, nose + 1e-5) is None


def test_the_current_gives_the_loss():
    flow = oidg.power_flow(line())
    assert flow.i_from_ka == pytest.approx(flow.i_to_ka)
    assert 3 * flow.i_from_ka[0] ** 2 * 5 == pytest.approx(flow.p_loss_mw)


def test_beyond_the_nose_the_error_gives_lambda_max():
    with pytest.raises(oidg.NoSolutionError, match=f"λmax = {nose_of_line():.4f}"):
        oidg.power_flow(line(), load_factor=5)


def test_the_pv_curve_is_that_of_the_quadratic():
    curve = oidg.pv_curve(line(), points=9)
    half = 0.5 - 0.1 * curve.load_factor
    v_squared = half + np.sqrt(half**2 - 0.0125 * 1.25 * curve.load_factor**2)
    assert curve.v_pu[:, 1] == pytest.approx(np.sqrt(v_squared), abs=1e-8)
    assert curve.load_factor[[0, -1]] == pytest.approx([0, nose_of_line()], abs=1e-8)
    assert curve.weakest_bus == 2
