"""`evaluate` agrees with `optimize` on every plan that it returns."""

import json

import numpy as np
import pytest

import oidg
from oidg.planning.problem.objectives import OBJECTIVES
from random_feeders import random_feeder, with_own_limits

#: The settings of a search that `evaluate` takes too.
SHARED = ("dg_type", "pf", "pf_min", "pf_max", "penetration", "limits", "existing")
SHARED += ("light_load", "profile")
#: `evaluate` is not told of the bounds on size, nor of the floors.
ONLY_OF_THE_SEARCH = ("size", "lambda_max")


def random_problem(seed, dg_type, objective):
    random = np.random.default_rng([seed, dg_type, list(OBJECTIVES).index(objective)])

    def pick(*choices):
        return choices[random.integers(len(choices))]

    feeder = random_feeder(int(random.integers(1000)), int(random.integers(6, 12)), rating_mva=9)
    v_min_pu = pick(0.85, 0.95)
    if pick(True, False):
        feeder, v_min_pu = with_own_limits(feeder, seed), 0.5  # below every bus's own upper limit
    sites = np.array(feeder.buses.label)[feeder.parent_index >= 0].tolist()
    day = oidg.Profile(random.uniform(0.3, 1, 6), random.uniform(0, 1, 6), random.uniform(1, 5, 6))
    options = {
        "n_dg": pick(1, 1 if objective == "hosting" else 2),  # whose wide search is slow
        "objective": objective,
        "dg_type": dg_type,
        "penetration": pick(None, 0.2, 0.6),
        "limits": oidg.Limits(v_min_pu=v_min_pu, excuse_breaches=pick(True, False)),
        "existing": pick([], [oidg.DG(pick(*sites), 0.3, 0.1, follows=pick(None, "output"))]),
        "size_step_mw": pick(None, None, 0.05),
        "polish": pick(True, True, False),
        "iterations": 10,
        "seed": seed,
    }
    options |= pick({}, {"light_load": 0.3}, {"profile": day})
    if dg_type in (3, 4):
        options |= pick({}, {"pf": 0.9}, {"pf": 1}, {"pf_min": 0.6, "pf_max": 0.95})
    if objective == "hosting" and v_min_pu == 0.5:
        options["size_step_mw"] = None  # such limits may leave no room for even one step
    if objective == "least-size":
        options["min_lambda_max"] = 1.01 * oidg.lambda_max(feeder)
    return feeder, options


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("dg_type", "objective"),
    # Units that supply no P have nothing to host, and are refused.
    [(n, name) for n in (1, 2, 3, 4) for name in OBJECTIVES if (n, name) != (2, "hosting")],
)
def test_evaluate_finds_what_optimize_reported(dg_type, objective, seed):
    feeder, options = random_problem(seed, dg_type, objective)
    found = oidg.optimize(feeder, **options)
    checked = oidg.evaluate(feeder, found.dgs, **{key: found.settings[key] for key in SHARED})
    assert (checked.before, checked.after) == (found.before, found.after)
    for name in ("violations", "binding"):
        shared = [each for each in getattr(found, name) if each.kind not in ONLY_OF_THE_SEARCH]
        assert list(getattr(checked, name)) == shared
    assert checked.feasible or not found.feasible


def test_the_cap_of_units_that_could_absorb_q_is_in_mva_even_if_they_absorb_none(run_oidg):
    feeder, limits = oidg.load_feeder("case85"), oidg.Limits(v_min_pu=0.9)
    found = oidg.optimize(feeder, dg_type=3, limits=limits)
    (unit,) = found.dgs
    assert found.feasible
    assert unit.q_mvar == 0
    assert feeder.p_load_mw < unit.p_mw <= np.hypot(feeder.p_load_mw, feeder.q_load_mvar)
    assert oidg.evaluate(feeder, found.dgs, dg_type=3, limits=limits).feasible

    def violations(*flags):
        plan = ("--dg", f"{unit.bus}:{unit.p_mw!r}", "--v-min", 0.9, "--json")
        document = json.loads(run_oidg("evaluate", "case85", *plan, *flags)[1])
        return [(each["kind"], each["unit"]) for each in document["violations"]]

    assert violations("--dg-type", 3) == violations("--pf", "optimal") == []
    assert violations("--penetration", "none") == []
    assert violations() == violations("--dg-type", 1) == [("penetration", "MW")]


@pytest.mark.parametrize(
    ("q_mvar", "stated", "kinds"),
    [
        (0.4843, {"pf": 0.9}, []),
        (0, {"pf": 0.9}, ["pf"]),
        (0.5, {"dg_type": 1}, ["pf"]),
        (0.5, {"dg_type": 2}, ["pf"]),
        (0.5, {"dg_type": 3}, ["reactive"]),
        (-0.5, {"dg_type": 4}, ["reactive"]),
        (1, {"dg_type": 4}, []),
        (1, {"pf_min": 0.8}, ["pf"]),
        (0.1, {"pf_max": 0.95}, ["pf"]),
    ],
)
def test_a_unit_that_is_not_of_the_stated_kind_is_a_violation(q_mvar, stated, kinds):
    limits = oidg.Limits(v_min_pu=0.8)
    result = oidg.evaluate("case69", [oidg.DG(61, 1, q_mvar)], limits=limits, **stated)
    assert [violation.kind for violation in result.violations] == kinds
