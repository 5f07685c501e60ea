import json

import numpy as np
import pytest

import oidg
from random_feeders import line, nose_of_line
from reference import newton


def test_indices_follow_their_definitions_and_may_be_negative():
    feeder, dgs = oidg.load_feeder("case33mg"), [oidg.DG(13, 3.715)]
    (bus_0, branch_0), (bus, branch) = newton(feeder), newton(feeder, dgs)
    indices = oidg.evaluate(feeder, dgs).indices
    assert indices.alr == pytest.approx(
        100 - 100 * branch[:, [13, 15]].sum() / branch_0[:, [13, 15]].sum()
    )
    assert indices.rlr == pytest.approx(
        100 - 100 * branch[:, [14, 16]].sum() / branch_0[:, [14, 16]].sum()
    )
    assert indices.vpi == pytest.approx(
        100 - 100 * sum((bus[:, 7] - 1) ** 2) / sum((bus_0[:, 7] - 1) ** 2)
    )
    assert indices.sli == pytest.approx(100 * (4.320147 / 3.4078746 - 1), abs=1e-4)
    assert indices.alr < -90
    assert indices.nbvv == 0


def test_vsim_on_one_line():
    def index(p_mw, q_mvar):
        return 1 - 4 * (0.05 * p_mw + 0.1 * q_mvar) - 4 * (0.1 * p_mw - 0.05 * q_mvar) ** 2

    indices = oidg.evaluate(line(), [oidg.DG(2, 0.4, 0.1)]).indices
    assert indices.vsim == pytest.approx(100 * (index(0.6, 0.4) / index(1, 0.5) - 1))


@pytest.mark.parametrize(
    ("dgs", "kind"), [([], "v_min"), ([oidg.DG(61, 3.8)], "thermal")], ids=["broken", "kept"]
)
def test_newton_finds_the_first_limit_just_met(dgs, kind):
    feeder = oidg.load_feeder("case69")
    first = oidg.evaluate(feeder, dgs).after.first_limit
    bus, branch = newton(feeder, dgs, first.load_factor)
    s_mva = np.hypot(branch[:, 13], branch[:, 14])
    margins = {"v_min": bus[:, 7].min() - 0.95, "thermal": 5 - s_mva.max()}
    assert first.kind == kind
    assert min(margins.values()) == margins[kind] == pytest.approx(0, abs=1e-6)
    assert (first.bus, first.branch) == ((None, (1, 2)) if dgs else (65, None))
    assert (first.load_factor > 1) == bool(dgs)


def test_without_limits_the_collapse_comes_first():
    first = oidg.evaluate(line(), limits=oidg.Limits(v_min_pu=0)).after.first_limit
    assert (first.kind, first.load_factor) == ("collapse", pytest.approx(nose_of_line()))


def test_every_kind_of_violation_is_named_with_its_place():
    dgs = [oidg.DG(27, 3.0), oidg.DG("27", 3.0), oidg.DG(1, 0.1)]
    result = oidg.evaluate("case69", dgs)
    worst = {violation.kind: violation for violation in reversed(result.violations)}
    bus, branch = newton(result.feeder, result.dgs)
    assert not result.feasible
    assert {v.bus for v in result.violations if v.kind == "site"} == {1, 27}
    assert worst["penetration"].excess == pytest.approx(6.1 - 3.8021)
    assert (worst["v_max"].bus, worst["v_max"].value) == (27, pytest.approx(bus[:, 7].max()))
    assert worst["thermal"].branch == (26, 27)
    assert worst["thermal"].value == pytest.approx(np.hypot(branch[:, 15], branch[:, 16]).max())


def test_a_unit_that_draws_power_is_analysed_but_is_no_plan():
    result = oidg.evaluate(line(), [oidg.DG(2, -0.5, -0.25)], limits=oidg.Limits(v_min_pu=0))
    assert result.lambda_max == pytest.approx(nose_of_line() - 0.5)
    assert [(violation.kind, violation.bus) for violation in result.violations] == [("size", 2)]


def test_existing_units_are_there_before_and_outside_the_cap():
    result = oidg.evaluate(
        line(), [oidg.DG(2, 0.1, 0.05)], existing=[oidg.DG(2, 1, 0.5)], penetration=0.2
    )
    assert result.before.lambda_max == pytest.approx(nose_of_line() + 1)
    assert result.lambda_max == pytest.approx(nose_of_line() + 1.1)
    assert result.feasible


def test_overloaded_and_unloaded_feeders_give_strict_json():
    overloaded, unloaded = (oidg.evaluate(line(*load)).to_dict() for load in ((9, 3), (0, 0)))
    json.dumps([overloaded, unloaded], allow_nan=False)
    assert overloaded["after"]["lambda_max"] == pytest.approx(nose_of_line(9, 3))
    assert overloaded["after"]["p_loss_mw"] is None
    assert [violation["kind"] for violation in overloaded["violations"]] == ["collapse"]
    assert unloaded["after"]["lambda_max"] is None
