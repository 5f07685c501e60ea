"""The utility rules and their tolerances, against an independent Newton solver."""

import csv
import dataclasses
import json

import numpy as np
import pytest

import oidg
from opendss_engine import feeder_of
from random_feeders import random_feeder
from reference import through_steps

LOADS = np.array([1.0, 0.3])


def troubled(seed):
    """A feeder with a high source, low far ends, and several overloaded branches."""
    feeder = random_feeder(seed, 16)
    flows = oidg.power_flow(feeder).s_mva
    ratings = flows * np.random.default_rng(seed).choice([0.9, 1.01, 1.5, 3, 3], len(flows)) + 1e-3
    return dataclasses.replace(
        feeder,
        branches=dataclasses.replace(feeder.branches, rating_mva=ratings),
        sources=[dataclasses.replace(source, v_pu=1.048) for source in feeder.sources],
    )


def excesses(feeder, dgs, v_tolerance=0.005, loading_tolerance=0.03):
    """By (step, bus) and by (step, branch), how far the plan is beyond the rules."""
    (v_before, s_before, _), (v_pu, s_mva, _) = (
        through_steps(feeder, plan, LOADS, np.ones(2)) for plan in ([], dgs)
    )
    ratings = feeder.branches.rating_mva
    under = np.minimum(0.95, v_before - v_tolerance) - v_pu
    over = v_pu - np.maximum(1.05, v_before + v_tolerance)
    allowed = np.maximum(1, s_before / ratings + loading_tolerance)
    return np.maximum(under, over), s_mva / ratings / allowed - 1


def worst(feeder, dgs, *tolerances):
    return max(each.max() for each in excesses(feeder, dgs, *tolerances))


def is_on_path(feeder, bus):
    on_path, row = np.zeros(len(feeder.branches), dtype=bool), feeder.bus_index(bus)
    while feeder.parent_index[row] >= 0:
        on_path[feeder.parent_branch[row]], row = True, feeder.parent_index[row]
    return on_path


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("q_per_p", [0.0, -0.75])
def test_a_capacity_is_where_the_rules_first_fail(seed, q_per_p):
    feeder, options = troubled(seed), {"pf": 0.8, "dg_type": 3} if q_per_p else {}
    result = oidg.hosting_capacity(feeder, rules="utility", **options)
    assert result.excused and "allows a small tolerance" not in (result.blocked or "")
    for bus in result.buses:
        tolerances = 0.005, 0.03 * ~is_on_path(feeder, bus.bus)
        sizes = (0.5 * bus.p_mw, bus.p_mw, bus.p_mw + 1e-5)
        half, full, more = (
            worst(feeder, [oidg.DG(bus.bus, size, q_per_p * size)], *tolerances) for size in sizes
        )
        assert max(half, full) < 1e-8 < more


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("objective", ["loss", "loadability", "hosting"])
def test_a_plan_keeps_the_rules_and_names_where_it_uses_a_tolerance(seed, objective):
    feeder = troubled(seed)
    plan = oidg.optimize(feeder, 2, objective=objective, rules="utility", iterations=20)
    assert plan.feasible and sum(dg.p_mw for dg in plan.dgs) > 0.1
    assert worst(feeder, plan.dgs) < 1e-8
    by_bus, by_branch = (each.max(axis=0) > 1e-9 for each in excesses(feeder, plan.dgs, 0, 0))
    branches = np.array(feeder.branches.pairs(np.ones_like(by_branch)))
    expected = {*np.array(feeder.buses.label)[by_bus], *map(tuple, branches[by_branch])}
    assert {each.branch or each.bus for each in plan.tolerated} == expected
    assert bool(expected) >= (objective == "hosting")
    again = oidg.evaluate(feeder, plan.dgs, rules="utility", penetration=None)
    assert again.feasible and (again.excused, again.tolerated) == (plan.excused, plan.tolerated)


def test_the_proof_holds_within_the_tolerances():
    feeder = troubled(1)
    plan = oidg.optimize(feeder, objective="loadability", rules="utility", certify=True)
    assert plan.certificate.status == "optimal"
    grid = [[oidg.DG(bus, size)] for bus in feeder.buses.label for size in np.linspace(0, 3, 13)]
    noses = [oidg.lambda_max(feeder, dgs) for dgs in grid if worst(feeder, dgs) <= 0]
    assert oidg.lambda_max(feeder) < max(noses) <= plan.value + 1e-6


def test_what_the_user_gives_wins():
    def applied(feeder="case69", **options):
        result = oidg.evaluate(feeder, rules="utility", **options)
        limits = result.limits
        return limits.v_max_pu, limits.v_tolerance_pu, limits.loading_tolerance, result.light_load

    assert applied() == (1.05, 0.005, 0.03, 0.3)
    assert applied(profile="example") == (1.05, 0.005, 0.03, None)
    own = oidg.Limits(v_max_pu=1.1, v_tolerance_pu=0, loading_tolerance=0.1)
    assert applied(limits=own, light_load=0.5) == (1.1, 0, 0.1, 0.5)
    assert oidg.evaluate("case69").limits == oidg.Limits()


def test_the_feeders_own_limits_hold_where_they_are_tighter_and_the_settings_repeat_that():
    feeder = oidg.load_feeder("case69")
    own = np.where(np.arange(69) % 2, 1.03, 1.08)
    feeder = dataclasses.replace(feeder, buses=dataclasses.replace(feeder.buses, v_max_pu=own))
    result = oidg.evaluate(feeder, [oidg.DG(27, 1.0)], rules="utility")
    for limits in (result.limits, oidg.Limits(**json.loads(json.dumps(result.limits.to_dict())))):
        assert limits.voltages_pu(feeder)[1][1:].tolist() == own.clip(max=1.05)[1:].tolist()
    assert oidg.evaluate(feeder, result.dgs, **result.settings).to_dict() == result.to_dict()


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("--rules strict", "utility"),
        ("--v-tolerance 0.5", "give 0.005"),
        ("--loading-tolerance 3", "give 0.03"),
        ("--v-tolerance -0.01", "--v-tolerance"),
    ],
)
def test_bad_options_are_refused_with_their_remedy(arguments, remedy, run_oidg):
    code, _, errors = run_oidg("hosting", "case69", *arguments.split())
    assert code == 2 and remedy in errors


def test_loadability_takes_the_limits_and_no_light_load():
    feeder = oidg.load_feeder("case69")
    first = oidg.loadability(feeder, rules="utility", limits=oidg.Limits(s_max_mva=50)).first_limit
    v_pu = through_steps(feeder, [], np.array([1.0, first.load_factor]), np.ones(2))[0]
    assert (first.kind, first.bus) == ("v_min", 65)
    assert v_pu[1].min() == pytest.approx(v_pu[0].min() - 0.005, abs=1e-8)


def test_switching_may_use_the_tolerances_and_no_more():
    feeder = oidg.load_feeder("case33bw")
    result = oidg.reconfigure(feeder, objective="loss", rules="utility")
    before, after = (oidg.power_flow(each).v_pu for each in (feeder, result.feeder))
    assert result.feasible and result.switching.operations
    assert (after >= np.minimum(0.95, before - 0.005)).all()
    below = np.array(feeder.buses.label)[after < np.minimum(0.95, before)]
    assert {each.bus for each in result.tolerated} == set(below)


def test_on_a_mesh_only_the_branches_that_carry_the_units_power_get_no_tolerance():
    """Bus 2 is fed over a short line and, by way of bus 3, over a long one that is overloaded."""

    def capacity(long_ohm):
        feeder = oidg.load_feeder(
            oidg.Feeder(
                buses=oidg.Buses(
                    label=[1, 2, 3], base_kv=11, p_load_mw=[0, 0, 0], q_load_mvar=[0, 0.2, 1]
                ),
                branches=oidg.Branches(
                    from_bus=[1, 1, 3],
                    to_bus=[2, 3, 2],
                    r_pu=[0.001, 0.0001, long_ohm / 100],
                    x_pu=[0.001, 0.0001, long_ohm / 100],
                    rating_mva=[50, 0.9, 50],
                ),
                sources=[oidg.Source(1, 1.0)],
                base_mva=1,
                meshed=True,
            )
        )
        return oidg.hosting_capacity(feeder, rules="utility", candidates=[2], light_load=1).buses[0]

    carrying, remote = capacity(0.5), capacity(1.5)  # with a sixth, and a sixteenth, of the power
    assert (carrying.at_branch, remote.at_branch) == ((1, 3), (1, 3))
    assert carrying.p_mw < 0.05 and not carrying.uses_tolerance
    assert remote.p_mw > 2 and remote.uses_tolerance


REMOTE_OVERLOAD = """
new circuit.ro bus1=grid basekv=12.47 mvasc3=220 mvasc1=200
new line.mill bus1=grid bus2=mill r1=0.7 x1=0.9 r0=1.5 x0=2.9 length=1 normamps=310
new line.farm bus1=mill bus2=farm r1=1.0 x1=1.2 r0=1.9 x0=3.7 length=1 normamps=310
new load.mill bus1=mill kv=12.47 kw=1400 kvar=490
new load.farm bus1=farm kv=12.47 kw=900 kvar=315
new transformer.pole phases=1 buses=[mill.1 shed.1] kvs=[7.2 0.24] kvas=[10 10] xhl=1.5
new load.shed bus1=shed.1 kv=0.24 kw=12 kvar=6 phases=1 model=2
set voltagebases=[12.47 0.4157]
calcv
"""


def test_a_result_says_first_that_existing_violations_block_it(tmp_path, run_oidg):
    oidg.save_feeder(feeder_of(REMOTE_OVERLOAD, tmp_path), path := tmp_path / "remote.feeder")
    for command in ("hosting", "optimize", "pareto --points 2", "optimize --excuse-breaches"):
        arguments = *command.split(), path, "--candidates", "farm"
        assert "--rules utility" in run_oidg(*arguments)[1].splitlines()[1]
        assert "--rules utility" in json.loads(run_oidg(*arguments, "--json")[1])["blocked"]
        code, out, _ = run_oidg(*arguments, "--rules", "utility", "--json")
        assert code == 0 and json.loads(out)["blocked"] is None
    assert oidg.hosting_capacity(path, candidates=["farm"], rules="utility").buses[0].p_mw > 1


def test_an_overloaded_line_has_no_room_for_new_load_and_the_result_says_why():
    options = {"limits": oidg.Limits(s_max_mva=3), "rules": "utility", "candidates": [2, 18]}
    for_load = oidg.hosting_capacity("case33bw", load=True, **options)
    assert max(bus.p_mw for bus in for_load.buses) < 1e-6
    assert str(for_load).startswith("There is no room, because a branch on the way to the source")
    assert oidg.hosting_capacity("case33bw", **options).blocked is None


def test_a_violation_of_the_plans_own_making_is_not_blamed_on_existing_ones():
    result = oidg.evaluate(
        "case69",
        [oidg.DG(61, 2.0), oidg.DG(27, 1.8)],
        light_load=0,
        limits=oidg.Limits(v_max_pu=1.05),
    )
    assert {each.kind for each in result.violations} == {"v_max"} and result.blocked is None


def test_the_screen_counts_the_existing_violations_and_the_files_list_them(tmp_path, run_oidg):
    count = (through_steps(oidg.load_feeder("case85"), [], LOADS[:1], np.ones(1))[0] < 0.95).sum()
    for command in ("hosting", "optimize", "pareto --points 2"):
        folder = tmp_path / command[:4]
        files = "--csv", folder, "--report", folder / "page.html"
        code, out, _ = run_oidg(*command.split(), "case85", "--rules", "utility", *files)
        assert code == 0 and len(out.splitlines()) <= 40
        assert out.count(f"{count} limits are broken without new DG") == 1
        with (folder / "violations.csv").open(encoding="utf-8-sig") as file:
            assert sum(row["status"] == "existing" for row in csv.DictReader(file)) == count
        assert (folder / "page.html").read_text().count("below its limit of 0.95 pu") >= count


def test_a_study_takes_the_rules(tmp_path):
    study = {"feeder": "case33bw", "n_dg": 1, "rules": "utility", "v_tolerance_pu": 0.001}
    (run,) = oidg.run_study(study, tmp_path, workers=1).runs
    alone = oidg.optimize("case33bw", rules="utility", limits=oidg.Limits(v_tolerance_pu=0.001))
    assert (run["value"], run["light_load"], run["v_max_pu"]) == (alone.value, 0.3, 1.05)
    assert run["limits"] == "; ".join(map(str, alone.applied_limits))


def test_long_work_reports_a_fraction():
    for work in (oidg.hosting_capacity, oidg.evaluate, oidg.optimize):
        reports = []
        work("case69", rules="utility", progress=reports.append)
        assert len(reports) > 1 and all(0 <= report.fraction <= 1 for report in reports)
