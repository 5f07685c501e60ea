"""λmax with units so large that the power flow has further solutions, by every route."""

import dataclasses

import numpy as np
import pytest

import oidg
from continuation import noses, small_feeder_with_large_units
from oidg.analysis.limits.table import LimitTable
from oidg.solvers import solver_for
from oidg.solvers.configurations import Configurations, ConfigurationSolver
from oidg.solvers.injections import Injections
from oidg.solvers.nodal import NodalSolver


def five_buses():
    """The solution at low voltages of this plan has positive pivots, and a fold at λ = 7.012."""
    feeder = oidg.Feeder.from_branches(
        from_bus=[0, 1, 2, 2],
        to_bus=[1, 2, 3, 4],
        r_ohm=[
            0.043259026874397394,
            0.01328184018425869,
            0.014028857305943856,
            0.03696289325248481,
        ],
        x_ohm=[
            0.03847484334594129,
            0.009462015592388474,
            0.007672999923243355,
            0.006458063705831406,
        ],
        p_mw=[0.3014532795996775, 0.38907675329060176, 0.5402978193333678, 0.6835896920722179],
        q_mvar=[
            0.17911255471839796,
            0.0056703597119476465,
            0.28279496902682505,
            0.2964386966301041,
        ],
        base_kv=1,
    )
    p_mw, q_mvar = [21.09510553784139, 14.485094099126531], [-4.997392698745788, 10.09403213822311]
    return feeder, np.array([[1, 4]]), np.array([p_mw]), np.array([q_mvar])


def drawn(seed, plans, row):
    feeder, *plan = small_feeder_with_large_units(seed, plans)
    return feeder, *(column[[row]] for column in plan)


def reactive_unit():
    """A unit of ordinary size sends Q back through a resistance, ahead of a weak reactance."""
    feeder = oidg.Feeder.from_branches(
        from_bus=[0, 1],
        to_bus=[1, 2],
        r_ohm=[0.05, 0.001],
        x_ohm=[0.001, 0.2],
        p_mw=[0, 0.5],
        q_mvar=0,
        base_kv=1,
    )
    return feeder, np.array([[1]]), np.array([[2.5]]), np.array([[7.0]])


CASES = {
    "two pivots turn negative with a moderate unit": reactive_unit(),
    "a fold at low voltages": five_buses(),
    "a fold at a ninth of the nose": drawn(186, 1500, 1391),
    "two pivots of the sweep turn negative": drawn(281, 1500, 13),
    "two pivots of the nodal solver turn negative": drawn(1060, 150, 14),
}


def units_of(buses, p_mw, q_mvar):
    return tuple(map(oidg.DG, buses[0].tolist(), p_mw[0], q_mvar[0]))


def test_the_independent_solver_finds_the_known_nose():
    assert noses(*five_buses()) == pytest.approx([11.357], abs=1e-3)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("is_nodal", [False, True], ids=["sweep", "nodal"])
def test_every_route_finds_the_true_nose(case, is_nodal):
    feeder, *plan = CASES[case]
    (nose,) = noses(feeder, *plan)
    solver = NodalSolver(feeder) if is_nodal else solver_for(feeder)
    injections = Injections.of(feeder, units_of(*plan))
    for method, tol in (("nose", 1e-6), ("bisection", 1e-6), ("step", 1e-2)):
        assert solver.lambda_max(injections, method, tol) == pytest.approx(nose, abs=2 * tol)
    assert solver.noses(injections.as_batch(), 1) == pytest.approx([nose], abs=2e-6)

    buses, p_mw, q_mvar = plan
    more = 0.01 * np.eye(buses.size)[0]
    above, below = (noses(feeder, buses, p_mw + change, q_mvar)[0] for change in (more, -more))
    by_section, gradients = solver.nose_gradient(injections)
    assert by_section.min() == pytest.approx(nose, abs=2e-6)
    slope = gradients[0, 0, feeder.bus_index(buses[0, 0])]
    assert slope == pytest.approx((above - below) / 0.02, rel=1e-3)


@pytest.mark.parametrize("case", CASES)
def test_existing_generation_and_switching_get_the_same_nose(case):
    feeder, buses, p_mw, q_mvar = CASES[case]
    (nose,) = noses(feeder, buses, p_mw, q_mvar)
    rows, count = [feeder.bus_index(bus) for bus in buses[0]], len(feeder.buses)
    generation = {
        "p_gen_mw": np.bincount(rows, p_mw[0], count),
        "q_gen_mvar": np.bincount(rows, q_mvar[0], count),
    }
    built = dataclasses.replace(feeder, buses=oidg.Buses(**feeder.buses.columns() | generation))
    assert oidg.lambda_max(built) == pytest.approx(nose, abs=2e-6)

    bounds = LimitTable(feeder, oidg.Limits()).by_place()
    switching = ConfigurationSolver(feeder, feeder.branches.in_service, bounds)
    today = Configurations(*np.empty((2, 1, 0), dtype=np.int64))
    plan = Injections.of(feeder, units_of(buses, p_mw, q_mvar)).as_batch()
    assert switching.noses(today, plan, 1) == pytest.approx([nose], abs=2e-6)


@pytest.mark.parametrize("is_nodal", [False, True], ids=["sweep", "nodal"])
def test_a_solution_at_low_voltages_is_no_start_where_units_need_more_load(is_nodal):
    if is_nodal:
        lines = {"r_ohm": [0.02066, 0.04611, 0.00347], "x_ohm": [0.09175, 0.01065, 0.00081]}
        loads = {"p_mw": [0.2627, 0.1606, 0.2738], "q_mvar": [0.158, 0.0341, 0.0337]}
        plan = [[2, 1]], [[9.8937, 5.0255]], [[7.9965, -4.5607]]
    else:
        lines = {"r_ohm": [0.00327, 0.00966, 0.03217], "x_ohm": [0.04716, 0.00025, 0.01562]}
        loads = {"p_mw": [0.1344, 0, 0.1209], "q_mvar": [0.206, 0, 0.0009]}
        plan = [[2, 1]], [[2.8222, 20.665]], [[16.9755, -6.0206]]
    feeder = oidg.Feeder.from_branches(
        from_bus=[0, 1, 2], to_bus=[1, 2, 3], base_kv=1, **lines, **loads
    )
    plan = list(map(np.array, plan))
    assert np.isnan(noses(feeder, *plan))
    (nose,) = noses(feeder, *plan, load_factor=12)
    solver = NodalSolver(feeder) if is_nodal else solver_for(feeder)
    injections = Injections.of(feeder, units_of(*plan))
    for method in ("nose", "bisection"):
        assert solver.lambda_max(injections, method, 1e-6) == pytest.approx(nose, abs=2e-6)


def test_the_power_flow_is_solved_up_to_the_nose():
    feeder, *plan = CASES["two pivots of the sweep turn negative"]
    (nose,) = noses(feeder, *plan)
    flow = oidg.power_flow(feeder, units_of(*plan), load_factor=0.999 * nose)
    assert np.isfinite(flow.v_pu).all()
    with pytest.raises(oidg.NoSolutionError):
        oidg.power_flow(feeder, units_of(*plan), load_factor=1.001 * nose)


@pytest.mark.parametrize("seed", [263, 281, 408, 430])
def test_a_batch_of_large_plans_agrees_with_the_independent_solver(seed):
    feeder, *plans = small_feeder_with_large_units(seed, 1500)
    plans = [column[:40] for column in plans]
    expected = noses(feeder, *plans)
    has_solution_today = np.isfinite(expected)
    assert has_solution_today.sum() > 10
    found = oidg.lambda_max_batch(feeder, *plans)
    assert found[has_solution_today] == pytest.approx(expected[has_solution_today], abs=1e-5)
