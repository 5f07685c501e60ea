"""On small random feeders, no plan on a grid beats the result or its bound."""

import itertools

import numpy as np
import pytest

import oidg
from random_feeders import random_feeder, with_own_limits
from reference import voltages_and_currents

#: Options, and the (P, Q) per unit of size that they allow.
KINDS = [
    ({}, [(1, 0)]),
    ({"pf": "optimal"}, [(1, 0), (1, 0.4), (1, 0.75)]),
    ({"dg_type": 2}, [(0, 1)]),
    ({"dg_type": 3, "pf": 0.8}, [(1, -0.75)]),
    ({"pf": 0.8, "size_min_mw": 0.5, "size_max_mw": 1.5}, [(1, 0.75)]),
    ({"size_step_mw": 0.25}, [(1, 0)]),
    ({"pf": "optimal", "size_step_mw": 0.25}, [(1, 0), (1, 0.4), (1, 0.75)]),
]


def losses_within_limits(feeder, limits, by_bus):
    """The loss of each plan, given as P and Q by bus; NaN where it breaks a limit."""
    buses, branches = feeder.buses, feeder.branches
    by_bus = np.concatenate([0 * by_bus[:1], by_bus])
    v, currents, ends = voltages_and_currents(feeder, by_bus[..., 0], by_bus[..., 1])
    flows = v[:, ends] * currents.conj()
    rated_v_pu = np.column_stack([branches.rated_v_from_pu, branches.rated_v_to_pu])
    shares = np.column_stack([branches.max_loading_from, branches.max_loading_to])
    used = np.where(rated_v_pu > 0, abs(currents) * rated_v_pu, abs(flows))
    lowest, highest = limits.v_min_pu, limits.v_max_pu
    if limits.feeder_limits:
        is_fed = feeder.parent_index >= 0
        lowest, highest = buses.v_min_pu * is_fed, np.where(is_fed, buses.v_max_pu, 9)
    overload = used / (shares * branches.rating_mva[:, None]) - 1
    breaches = np.hstack([lowest - abs(v), abs(v) - highest, overload.max(axis=2)])
    allowed = np.maximum(breaches[0], 0) if limits.excuse_breaches else 0
    return np.where((breaches <= allowed + 1e-9).all(axis=1), flows.real.sum(axis=(1, 2)), np.nan)[
        1:
    ]


def loss_if_within_limits(result):
    by_bus = np.zeros((1, len(result.feeder.buses), 2))
    for dg in result.dgs:
        by_bus[0, result.feeder.bus_index(dg.bus)] = dg.p_mw, dg.q_mvar
    return losses_within_limits(result.feeder, result.limits, by_bus)[0]


def enumerated(feeder, limits, options, outputs):
    """λmax and the loss of all two-unit plans in steps of 0.25 that keep the limits."""
    sizes = np.arange(options.get("size_min_mw", 0), options.get("size_max_mw", 6) + 0.1, 0.25)
    units = np.array([size * np.array(output) for size in sizes for output in outputs])
    pairs = np.array(list(itertools.product(np.unique(units, axis=0), repeat=2)))
    cap = 0.8 * np.hypot(feeder.p_load_mw, feeder.q_load_mvar if outputs != [(1, 0)] else 0)
    pairs = pairs[np.hypot(pairs[..., 0], pairs[..., 1]).sum(axis=1) <= cap]
    sites = np.array(list(itertools.combinations(np.flatnonzero(feeder.parent_index >= 0), 2)))
    rows, powers = sites.repeat(len(pairs), axis=0), np.tile(pairs, (len(sites), 1, 1))
    by_bus = np.zeros((len(rows), len(feeder.buses), 2))
    np.put_along_axis(by_bus, rows[..., None], powers, axis=1)
    losses = losses_within_limits(feeder, limits, by_bus)
    keeps = ~np.isnan(losses)
    labels = np.array(feeder.buses.label)[rows[keeps]]
    noses = oidg.lambda_max_batch(feeder, labels, *powers[keeps].transpose(2, 0, 1))
    return {"loadability": noses, "loss": losses[keeps]}


def check(seed, feeder, limits, objective=None):
    options, outputs = KINDS[seed % len(KINDS)]
    objective = objective or ("loadability", "loss")[seed % 2]
    sign = -1 if objective == "loss" else 1
    problem = {"objective": objective, "limits": limits, "penetration": 0.8, **options}
    values = sign * enumerated(feeder, limits, options, outputs)[objective]

    result = oidg.optimize(feeder, 2, iterations=30, **problem)
    # From a poor start, the bound cannot lean on a good plan being known.
    certified = oidg.optimize(feeder, 2, iterations=1, polish=False, certify=True, **problem)
    certificate = certified.certificate
    assert result.feasible == certified.feasible
    if values.size:
        assert result.feasible
        assert sign * result.value >= values.max() - 1e-6 * abs(values.max())
        assert sign * certificate.bound >= values.max() - 1e-6 * abs(values.max())
    if result.vortex_feasible:
        assert sign * result.value >= sign * result.vortex_value - 1e-7 * result.value_before
    if result.feasible:
        assert loss_if_within_limits(result) == pytest.approx(result.after.p_loss_mw)
        assert sign * certificate.bound >= sign * result.value - 1e-7 * result.value
        assert sign * result.value >= sign * certified.value - 1e-4 * certified.value
        assert (certificate.status == "optimal") == (certificate.gap <= 1e-4)
    else:
        assert certificate.status != "optimal"
    return certified


@pytest.mark.parametrize("seed", range(42))
def test_no_enumerated_plan_is_better(seed):
    feeder = random_feeder(seed, 8, rating_mva=[np.inf, 4.5, np.inf, 2.5, np.inf][seed % 5])
    check(seed, feeder, oidg.Limits(v_min_pu=[0.85, 0.9, 0.97, 0.93][seed % 4], v_max_pu=1.05))


@pytest.mark.parametrize("seed", range(14))
def test_nor_with_the_source_on_the_upper_limit(seed):
    check(seed, random_feeder(seed, 8), oidg.Limits(v_min_pu=0.9, v_max_pu=1.02))


@pytest.mark.parametrize("seed", range(100, 114))
def test_a_tight_upper_limit_under_reverse_flow_is_proven_too(seed):
    feeder = random_feeder(seed, 8, rating_mva=[np.inf, 2.5][seed % 2])
    limits = oidg.Limits(v_min_pu=0.85, v_max_pu=1.025, excuse_breaches=True)
    assert check(seed, feeder, limits, "loadability").certificate.status == "optimal"


@pytest.mark.parametrize("seed", [*range(42), 335])
def test_nor_under_limits_by_bus_and_on_current(seed):
    feeder = with_own_limits(random_feeder(seed, 8), seed)
    check(seed, feeder, oidg.Limits(feeder_limits=True, excuse_breaches=seed % 5 < 3))


@pytest.mark.parametrize("seed", range(4))
def test_nor_does_one_beat_a_front(seed):
    feeder = with_own_limits(random_feeder(seed, 8), seed)
    limits = oidg.Limits(feeder_limits=True, excuse_breaches=True)
    front = oidg.pareto(feeder, 2, points=4, iterations=30, limits=limits, penetration=0.8)
    noses, losses = enumerated(feeder, limits, *KINDS[0]).values()
    assert noses.size
    for point in front.points:
        assert loss_if_within_limits(point) == pytest.approx(point.after.p_loss_mw)
        assert not ((losses <= point.after.p_loss_mw) & (noses > point.lambda_max + 1e-5)).any()
