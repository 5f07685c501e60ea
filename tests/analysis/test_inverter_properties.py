"""What must hold of any units with controls, on seeded random feeders and plans."""

from dataclasses import replace

import numpy as np
import pytest

import oidg
from oidg import DG, Control
from oidg.solvers import solver_for
from oidg.solvers.equipment import Catalogue, Equipment
from oidg.solvers.injections import Injections
from opendss_engine import feeder_of, random_script
from random_feeders import meshed_case33bw, random_feeder
from reference import newton


def feeder_for(seed, folder):
    """In turn: a textbook feeder, a random tree, a feeder with loops and an unbalanced one."""
    match seed % 4:
        case 0:
            return oidg.load_feeder("case69")
        case 1:
            return random_feeder(seed, 25)
        case 2:
            return meshed_case33bw()
    return feeder_of(random_script(seed // 4), folder, load_model="power")


def random_control(random):
    kind = random.integers(7)
    if kind < 3:
        return Control.parse(["volt-var", "volt-watt", "volt-var,volt-watt"][kind])
    if kind == 3:
        return Control(v_set_pu=random.uniform(0.95, 1.04))
    if kind == 4:
        most = 10 ** random.uniform(-1, 1)
        return Control(v_set_pu=random.uniform(0.97, 1.03), q_min_mvar=-most, q_max_mvar=most)
    v_pu = np.sort(random.uniform(0.85, 1.1, random.integers(2, 6)))
    return Control(
        volt_var=list(zip(v_pu, -np.sort(random.uniform(-0.9, 0.9, len(v_pu))), strict=True)),
        volt_watt=[(1.0, 1), (1.04, 0.2)] if kind == 6 else None,
        has_p_priority=random.random() < 0.3,
    )


def random_plan(feeder, random, count):
    """Together the units have up to the feeder's load. Some have a tight or an ample rating."""
    dgs, base_kv = [], feeder.buses.base_kv
    for row in random.choice(np.flatnonzero(feeder.parent_index >= 0), count, replace=False):
        is_weak = feeder.circuit and (feeder.phase_counts[row] < 3 or base_kv[row] < 1)
        p_mw = random.uniform(0.1, 1) * abs(feeder.p_load_mw) / count * (0.1 if is_weak else 1)
        control = random_control(random)
        has_rating = random.random() < 0.4 and not control.has_mvar_limits
        rating_mva = p_mw * random.choice([1, 1.05, 5]) if has_rating else None
        dgs.append(DG(feeder.buses.label[row], p_mw, control=control, rating_mva=rating_mva))
    return dgs


def assert_on_its_curve(unit):
    dg, control, v_pu, rating_mva = unit.dg, unit.dg.control, unit.v_pu, unit.rating_mva
    most_mw, q_mvar = dg.p_mw, 0.0
    if control.volt_watt:
        most_mw *= np.interp(v_pu, *zip(*control.volt_watt, strict=True))
    if control.volt_var:
        q_mvar = rating_mva * np.interp(v_pu, *zip(*control.volt_var, strict=True))
    if control.has_p_priority:
        spare_mvar = np.sqrt(rating_mva**2 - most_mw**2)
        q_mvar = np.clip(q_mvar, -spare_mvar, spare_mvar)
    if control.v_set_pu:
        most_mvar = control.q_max_mvar or 0.44 * rating_mva
        is_held = abs(v_pu - control.v_set_pu) < 1e-8 and abs(unit.q_mvar) <= most_mvar
        q_mvar = unit.q_mvar if is_held else most_mvar * np.sign(control.v_set_pu - v_pu)
    p_mw = min(most_mw, np.sqrt(rating_mva**2 - q_mvar**2))
    assert [unit.p_mw, unit.q_mvar] == pytest.approx([p_mw, q_mvar], abs=1e-6), dg


@pytest.mark.parametrize("seed", range(24))
def test_every_solved_unit_lies_on_its_curve(seed, tmp_path):
    feeder, random = feeder_for(seed, tmp_path), np.random.default_rng(seed)
    for count in (1, 1, 2, 3, 6):
        flow = oidg.power_flow(feeder, random_plan(feeder, random, count))
        for unit in flow.units:
            assert_on_its_curve(unit)
        # The voltages must be those that the solved powers cause.
        as_solved = [DG(unit.dg.bus, unit.p_mw, unit.q_mvar) for unit in flow.units]
        assert flow.v_pu == pytest.approx(oidg.power_flow(feeder, as_solved).v_pu, abs=1e-7)
        if seed % 2 == 0:
            rows = [feeder.bus_index(unit.dg.bus) for unit in flow.units]
            sensed_pu = newton(feeder, as_solved)[0][rows, 7]
            assert [unit.v_pu for unit in flow.units] == pytest.approx(sensed_pu, abs=1e-7)


# Beyond 24 units, the lanes no longer find how each unit acts on each other one.
@pytest.mark.parametrize(("seed", "count"), [*((seed, 4) for seed in range(8)), (0, 40), (4, 60)])
def test_the_lanes_give_what_single_power_flows_do(seed, count, tmp_path):
    feeder, random = feeder_for(seed, tmp_path), np.random.default_rng(seed)
    dgs = random_plan(feeder, random, count)
    load, output = random.uniform(0.2, 1.3, 19), random.uniform(0.05, 1, 19)
    found = oidg.time_series(feeder, oidg.Profile(load, output), dgs)
    for step in range(len(load)):
        at_step = [replace(dg, p_mw=output[step] * dg.p_mw, size_mw=dg.p_mw) for dg in dgs]
        flow = oidg.power_flow(feeder, at_step, load_factor=load[step])
        assert found.v_min_pu[step] == pytest.approx(flow.v_min_pu, abs=1e-7)
        assert [complex(unit.p_mw[step], unit.q_mvar[step]) for unit in found.units] == (
            pytest.approx([complex(unit.p_mw, unit.q_mvar) for unit in flow.units], abs=1e-5)
        )


@pytest.mark.parametrize("seed", range(12))
def test_bisection_and_continuation_find_the_same_nose(seed, tmp_path):
    feeder, random = feeder_for(seed, tmp_path), np.random.default_rng(seed)
    dgs = random_plan(feeder, random, 3)
    assert oidg.lambda_max(feeder, dgs) == pytest.approx(
        oidg.lambda_max(feeder, dgs, method="bisection"), abs=1e-5
    )


def assert_gradient_matches_differences(solver, plan_of, bus, row, nudge):
    """`plan_of(change)` is the plan with one power changed. Returns False if a corner is near."""
    voltages = np.flatnonzero(solver.monitored.branch < 0)

    def functions(change):
        plan = plan_of(change)
        read = solver.readings(plan, 0.6, voltages)
        parts = read._replace(values=read.values[voltages]), solver.loss(plan)
        return tuple(map(np.concatenate, zip(*parts, strict=True))), solver.nose_gradient(plan)

    (below, nose_below), (at, nose), (above, nose_above) = map(functions, (-nudge, 0, nudge))
    section = solver.sections[bus]
    lower, middle, upper = (
        np.append(flow[0], each.values[section])
        for flow, each in ((below, nose_below), (at, nose), (above, nose_above))
    )
    from_left, from_right = (middle - lower) / nudge, (upper - middle) / nudge
    if not np.allclose(from_left, from_right, rtol=0.02, atol=1e-3):
        return False
    gradient = np.append(at[1][:, row, bus], nose.gradients[0, row, bus])
    assert gradient == pytest.approx((from_left + from_right) / 2, rel=2e-3, abs=2e-4)
    return True


@pytest.mark.parametrize("seed", range(12))
def test_gradients_include_the_response_of_the_units(seed, tmp_path):
    feeder, random = feeder_for(seed, tmp_path), np.random.default_rng(seed)
    dgs, smooth_count = random_plan(feeder, random, 3), 0
    solver = solver_for(feeder.for_controls())
    for dg in dgs:
        for row, direction in enumerate(np.eye(2)):

            def plan_of(change, dg=dg, direction=direction):
                return Injections.of(feeder, [*dgs, DG(dg.bus, *(change * direction))])

            bus = feeder.bus_index(dg.bus)
            smooth_count += assert_gradient_matches_differences(solver, plan_of, bus, row, 1e-4)
    assert smooth_count >= 4


@pytest.mark.parametrize("seed", range(12))
def test_a_searchs_gradient_lets_the_rating_grow_with_the_size(seed, tmp_path):
    feeder, random = feeder_for(seed, tmp_path), np.random.default_rng(seed)
    control = ["volt-var", "volt-var,volt-watt", "voltage:1.0"][seed // 4]
    dgs, smooth_count = random_plan(feeder, random, 3), 0
    buses, sizes_mw = [feeder.bus_index(dg.bus) for dg in dgs], np.array([dg.p_mw for dg in dgs])
    everywhere = np.zeros(len(feeder.buses), dtype=np.int64)
    catalogue = Catalogue([DG(dgs[0].bus, 0, control=control)], at_bus=everywhere)
    solver = solver_for(feeder.for_controls())
    for bus, direction in zip(buses, np.eye(3), strict=True):

        def plan_of(change, direction=direction):
            p_mw = (sizes_mw + change * direction).tolist()
            return Injections(buses, p_mw, [0.0] * 3, equipment=Equipment(catalogue, [0] * 3, p_mw))

        smooth_count += assert_gradient_matches_differences(solver, plan_of, bus, 0, 1e-4)
    assert smooth_count >= 2
