"""On small random feeders, no plan on a grid beats the result or its bound."""

import itertools

import numpy as np
import pytest

import oidg
from random_feeders import random_feeder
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


def best_by_enumeration(feeder, objective, limits, options, outputs):
    """Of all two-unit plans in steps of 0.25 that keep the limits; None if there is none."""
    sizes = np.arange(options.get("size_min_mw", 0), options.get("size_max_mw", 6) + 0.1, 0.25)
    units = np.array([size * np.array(output) for size in sizes for output in outputs])
    pairs = np.array(list(itertools.product(units, repeat=2)))
    cap = 0.8 * np.hypot(feeder.p_load_mw, feeder.q_load_mvar if outputs != [(1, 0)] else 0)
    pairs = pairs[np.hypot(pairs[..., 0], pairs[..., 1]).sum(axis=1) <= cap]
    sites = np.array(list(itertools.combinations(np.flatnonzero(feeder.parent_index >= 0), 2)))
    rows, sizes = sites.repeat(len(pairs), axis=0), np.tile(pairs, (len(sites), 1, 1))
    by_bus = np.zeros((len(rows), len(feeder.buses), 2))
    np.put_along_axis(by_bus, rows[..., None], sizes, axis=1)
    v, currents, ends = voltages_and_currents(feeder, by_bus[..., 0], by_bus[..., 1])
    flows = v[:, ends] * currents.conj()
    keeps = ((abs(v) >= limits.v_min_pu) & (abs(v) <= limits.v_max_pu)).all(axis=1)
    keeps &= (abs(flows) <= feeder.branches.rating_mva[:, None]).all(axis=(1, 2))
    if not keeps.any():
        return None
    if objective == "loss":
        return -flows[keeps].real.sum(axis=(1, 2)).min()
    labels = np.array(feeder.buses.label)[rows[keeps]]
    return oidg.lambda_max_batch(feeder, labels, *sizes[keeps].transpose(2, 0, 1)).max()


@pytest.mark.parametrize("seed", range(42))
def test_no_enumerated_plan_is_better(seed):
    options, outputs = KINDS[seed % len(KINDS)]
    objective, sign = [("loadability", 1), ("loss", -1)][seed % 2]
    feeder = random_feeder(seed, 8, rating_mva=[np.inf, 4.5, np.inf, 2.5, np.inf][seed % 5])
    limits = oidg.Limits(v_min_pu=[0.85, 0.9, 0.97, 0.93][seed % 4], v_max_pu=1.05)
    problem = {"objective": objective, "limits": limits, "penetration": 0.8, **options}
    best = best_by_enumeration(feeder, objective, limits, options, outputs)

    result = oidg.optimize(feeder, 2, iterations=30, **problem)
    # From a poor start, the bound cannot lean on a good plan being known.
    certified = oidg.optimize(feeder, 2, iterations=1, polish=False, certify=True, **problem)
    certificate = certified.certificate
    assert result.feasible == certified.feasible
    if best is not None:
        assert result.feasible
        assert sign * result.value >= best - 1e-6 * abs(best)
    if result.feasible:
        assert sign * certificate.bound >= sign * result.value - 1e-7 * result.value
        assert sign * result.value >= sign * certified.value - 1e-4 * certified.value
        assert (certificate.status == "optimal") == (certificate.gap <= 1e-4)
    else:
        assert certificate.status != "optimal"
