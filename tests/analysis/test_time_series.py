import json
import tracemalloc

import numpy as np
import pytest

import oidg
from public_nets import pytestmark, simbench  # noqa: F401
from random_feeders import line, nose_of_line, random_feeder
from reference import through_steps


def random_profile(seed, steps, buses):
    random = np.random.default_rng(seed)
    load = random.uniform(0.2, 1, (steps, 1)) * random.uniform(0.5, 1.5, (steps, buses))
    return oidg.Profile(load, random.random(steps).round(1), random.random(steps))


@pytest.mark.parametrize("seed", range(6))
def test_every_step_is_that_of_another_solver(seed):
    feeder, profile = random_feeder(seed, 25, rating_mva=3), random_profile(seed, 37, 25)
    dgs = [oidg.DG(feeder.buses.label[row], 2, 0.4) for row in (9, 20)]
    limits = oidg.Limits(v_min_pu=0.97, v_max_pu=1.025)
    series = oidg.time_series(feeder, profile, dgs, limits=limits, voltages=True)
    v_pu, s_mva, lost_mw = through_steps(feeder, dgs, profile.load, profile.output)
    assert series.v_pu == pytest.approx(v_pu, abs=1e-9)
    assert series.v_min_pu == pytest.approx(v_pu.min(axis=1), abs=1e-9)
    assert series.v_max_pu == pytest.approx(v_pu.max(axis=1), abs=1e-9)
    assert series.max_loading == pytest.approx(s_mva.max(axis=1) / 3, abs=1e-9)
    assert series.p_loss_mw == pytest.approx(lost_mw, abs=1e-9)
    assert series.loss_mwh == pytest.approx(lost_mw @ profile.hours)
    assert series.load_mwh == pytest.approx(profile.hours @ profile.load @ feeder.buses.p_load_mw)
    assert series.dg_mwh == pytest.approx(4 * profile.output @ profile.hours)
    beyond = {"v_min": v_pu < 0.97, "v_max": v_pu > 1.025, "thermal": s_mva > 3}
    for kind, is_beyond in beyond.items():
        assert series.hours_beyond[kind] == pytest.approx(is_beyond.any(axis=1) @ profile.hours)
    step, bus = np.unravel_index(v_pu.argmin(), v_pu.shape)
    assert (series.lowest_voltage.step, series.lowest_voltage.bus) == (
        step,
        feeder.buses.label[bus],
    )
    step, branch = np.unravel_index(s_mva.argmax(), s_mva.shape)
    ends = feeder.branches.from_bus[branch], feeder.branches.to_bus[branch]
    assert (series.highest_loading.step, series.highest_loading.branch) == (step, ends)


def test_a_simbench_year_is_that_of_power_grid_model():
    """The figures are power-grid-model's, with spot checks by pandapower."""
    net = simbench.get_simbench_net("1-MV-rural--0-sw")
    series = oidg.time_series(net, net)
    energies = series.load_mwh, series.generation_mwh, series.loss_mwh, series.series_loss_mwh
    assert energies == pytest.approx([31207.2338, 43093.3283, 559.62688, 300.729376], rel=1e-5)
    extremes = series.lowest_voltage, series.highest_voltage, series.highest_loading
    assert [e.value for e in extremes] == pytest.approx(
        [1.00686352, 1.06271996, 0.583926928], abs=1e-5
    )
    assert [extreme.step for extreme in extremes] == [2048, 33995, 10184]


def test_a_step_without_a_solution_is_named_and_spoils_no_other():
    load = np.array([0.5, 1, 9, nose_of_line() - 1e-6, 0.7, 1, 0.2, 30, 1])
    series = oidg.time_series(line(), oidg.Profile(load, hours=2))
    assert series.unsolved_steps == (2, 7)
    assert series.hours_beyond["collapse"] == 4
    for step in (0, 1, 3, 4, 8):
        alone = oidg.power_flow(line(), load_factor=load[step])
        assert series.v_min_pu[step] == pytest.approx(alone.v_min_pu, abs=1e-9)
    result = oidg.evaluate(line(), profile=oidg.Profile(load), limits=oidg.Limits(v_min_pu=0))
    assert result.lambda_max == pytest.approx(nose_of_line() / 30)
    assert [str(v) for v in result.violations] == ["The power flow has no solution at step 2."]
    json.dumps(result.to_dict(), allow_nan=False)


def test_neither_threads_nor_neighbours_change_a_step():
    profile = random_profile(0, 9000, 69)
    together = oidg.time_series("case69", profile, [oidg.DG(61, 2)]).v_min_pu
    assert np.array_equal(
        oidg.time_series("case69", profile, [oidg.DG(61, 2)], threads=3).v_min_pu, together
    )
    some = oidg.Profile(profile.load[5::7], profile.output[5::7])
    assert np.array_equal(
        oidg.time_series("case69", some, [oidg.DG(61, 2)]).v_min_pu, together[5::7]
    )


def test_memory_does_not_grow_with_steps_times_buses():
    feeder, profile = oidg.load_feeder("case533mt_hi"), random_profile(0, 4000, 533)
    tracemalloc.start()
    oidg.time_series(feeder, profile).to_dict()
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < profile.load.nbytes / 5


def test_single_buses_q_and_generation_follow_their_own_series():
    feeder = line([1, 0.4], [0.5, 0.2], from_bus=[1, 2], to_bus=[2, 3])
    profile = oidg.Profile([0.5], q_load=[0.2], generation=[0.3], bus_load_mw={"3": [0.1]})
    series = oidg.time_series(feeder.with_generation([oidg.DG(2, 1)]), profile)
    same = line([0.5 - 0.3, 0.1], [0.1, 0.05], from_bus=[1, 2], to_bus=[2, 3])
    assert series.v_min_pu[0] == pytest.approx(through_steps(same, [], [1], [1])[0].min())


@pytest.mark.parametrize("seed", range(4))
def test_the_measures_over_a_profile_are_those_of_its_worst_step(seed):
    feeder, profile = random_feeder(seed, 12, rating_mva=9), random_profile(seed, 60, 12)
    dgs, limits = (
        [oidg.DG(feeder.buses.label[-1], 3, 1)],
        oidg.Limits(v_min_pu=0.88 + 0.03 * (seed == 3), v_max_pu=1.12),
    )
    states = []
    for load, output in zip(profile.load, profile.output, strict=True):
        loads = {n: load * getattr(feeder.buses, n) for n in ("p_load_mw", "q_load_mvar")}
        at_step = oidg.Feeder(
            **feeder.__getstate__() | {"buses": oidg.Buses(**feeder.buses.columns() | loads)}
        )
        states.append(
            oidg.evaluate(at_step, [oidg.DG(dgs[0].bus, 3 * output, output)], limits=limits).after
        )
    after = oidg.evaluate(feeder, dgs, limits=limits, profile=profile).after
    assert after.lambda_max == pytest.approx(min(state.lambda_max for state in states))
    assert after.first_limit.load_factor == pytest.approx(
        min(s.first_limit.load_factor for s in states)
    )
    if after.first_limit.load_factor > 1:
        assert after.load_range[0] == pytest.approx(max(state.load_range[0] for state in states))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"load": [1, np.nan]}, "load at step 1 is nan. Fill it in"),
        ({"load": [[1, 1], [1, -1]]}, "load at step 1 in column 1 is -1"),
        ({"hours": [1, 1, -2]}, "hours at step 2 is -2. It cannot be negative"),
        ({"hours": 0}, "Every step lasts 0 hours"),
        ({"output": [0, 1.2]}, "output at step 1 is 1.2.*rated power"),
        ({"load": [1, 1], "output": [1, 1, 1]}, "output has 3 steps and load 2"),
        ({"load": []}, "0 steps"),
        ({"load": np.ones(10_000_001)}, "Give 1 to 10,000,000"),
        ({"load": "peak"}, "real numbers"),
        ({"load": np.ones((4, 3))}, "3 columns, and feeder has 2 buses"),
        ({"bus_load": {7: [1]}}, "values for bus 7, but feeder has no bus 7"),
        ({"bus_load": {1: [1]}}, "no load to scale"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_steps_are_named(arguments, message):
    with pytest.raises(oidg.InputError, match=message):
        oidg.time_series(line(), oidg.Profile(**arguments))
