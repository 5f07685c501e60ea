"""Taps and capacitors make a sawtooth of the voltages. No result may step over a tooth.

The fine scans here use single power flows, which test_controls.py checks against OpenDSS.
"""

import numpy as np
import pytest

import oidg
from oidg.analysis.hosting import sizes as size_scan
from opendss_engine import VILLAGE, Engine, feeder_of, village
from random_feeders import line
from reference import through_steps

LINE = "r1=0.3 x1=0.45 r0=0.6 x0=1.3 c1=0 c0=0 units=km normamps=900"


def controlled_script(seed):
    """A ganged regulator, then one for each phase, and two switched capacitors."""
    uniform = np.random.default_rng(seed).uniform
    lines = ["new circuit.saw bus1=grid basekv=12.47 pu=1.01 mvasc3=250 mvasc1=220"]
    for start, end in map(str.split, ["grid a", "b c", "c d", "e f", "f g", "c h"]):
        lines.append(f"new line.{end} bus1={start} bus2={end} length={uniform(0.8, 3):.2f} {LINE}")
        for phase in (1, 2, 3):
            power = f"kw={uniform(40, 300):.0f} kvar={uniform(20, 130):.0f}"
            lines.append(f"new load.{end}{phase} bus1={end}.{phase} phases=1 kv=7.2 {power}")
    ends = {"head": "buses=[a b] kvs=[12.47 12.47]"}
    ends |= {f"mid{k}": f"phases=1 buses=[d.{k} e.{k}] kvs=[7.2 7.2]" for k in (1, 2, 3)}
    for name, place in ends.items():
        lines += [
            f"new transformer.{name} {place} kvas=[9000 9000] xhl=0.1",
            f"new regcontrol.{name} transformer={name} winding=2 ptratio=60 ctprim=300 band=2 "
            f"vreg={uniform(120, 123):.2f} r={uniform(0, 3):.1f} x={uniform(0, 4):.1f}",
        ]
    lines += [
        "new capacitor.g bus1=g kv=12.47 kvar=300",
        "new capcontrol.g capacitor=g element=line.g terminal=2 type=voltage ptratio=60 "
        f"onsetting=118 offsetting={uniform(124, 126):.1f} delay=40 delayoff=40",
        "new capacitor.h bus1=h kv=12.47 kvar=450",
        "new capcontrol.h capacitor=h element=line.c type=kvar onsetting=700 offsetting=-50",
    ]
    return "\n".join([*lines, "set voltagebases=[12.47]", "calcv"])


def voltages(feeder, dgs=(), load_factor=1.0):
    return oidg.power_flow(feeder, dgs, load_factor=load_factor).phases.v_pu


def excess(v_pu, limits, before=None):
    """How far the worst voltage is beyond the limits, which `before` moves out."""
    lower, upper = limits.v_min_pu, limits.v_max_pu
    if before is not None:
        lower, upper = np.minimum(lower, before), np.maximum(upper, before)
    return max((lower - v_pu).max(), (v_pu - upper).max())


def just_above_today(feeder, seed):
    """Limits so close to today's highest voltage that the tips of the teeth decide."""
    room_pu = np.random.default_rng(seed).uniform(0.001, 0.008)
    return oidg.Limits(v_min_pu=0.93, v_max_pu=voltages(feeder).max() + room_pu)


@pytest.fixture(scope="module")
def feeders(tmp_path_factory):
    return [feeder_of(controlled_script(seed), tmp_path_factory.mktemp("s")) for seed in range(8)]


def test_a_fine_scan_finds_no_violation_below_a_capacity(feeders):
    holds_again = 0
    for seed, feeder in enumerate(feeders):
        limits, load = just_above_today(feeder, seed), [1.0, 0.4][seed % 2]
        options = {"limits": limits, "profile": oidg.Profile([load]), "candidates": ["d", "g"]}
        before = voltages(feeder, (), load)
        for bus in oidg.hosting_capacity(feeder, **options).buses:
            shares = np.append(np.linspace(0, 1, 200), 1 + np.geomspace(1e-6, 0.5, 30))
            found = np.array(
                [
                    excess(voltages(feeder, [oidg.DG(bus.bus, s * bus.p_mw)], load), limits, before)
                    for s in shares
                ]
            )
            assert found[:200].max() < 1e-9 < found[200]
            holds_again += (found[200:] < 0).any()
    assert holds_again >= 4  # so these cases do have teeth to step over


def test_a_fine_scan_finds_no_violation_inside_a_range_of_loads(feeders):
    holds_again = 0
    for seed, feeder in enumerate(feeders):
        dgs = [oidg.DG("g", 0.3 * seed)]
        limits = oidg.Limits(v_min_pu=0.93, v_max_pu=voltages(feeder, dgs).max() + 0.004)
        lightest, heaviest = oidg.evaluate(feeder, dgs, limits=limits).after.load_range
        factors = np.append(
            np.linspace(lightest, heaviest, 300), heaviest + np.geomspace(1e-6, 0.3, 30)
        )
        found = np.array([excess(voltages(feeder, dgs, factor), limits) for factor in factors])
        assert found[:300].max() < 2e-9 < found[300]
        holds_again += (found[300:] < 0).any()
    assert holds_again >= 3


def test_the_range_of_loads_holds_at_every_step_of_a_profile(feeders):
    loads, outputs = [0.97, 1.0, 0.9, 0.6], [0.0, 0.4, 1.0, 0.7]
    for feeder in feeders[:5]:
        units = [[oidg.DG("g", output)] for output in outputs]
        highest = max(
            voltages(feeder, dgs, load).max() for dgs, load in zip(units, loads, strict=True)
        )
        limits = oidg.Limits(v_min_pu=0.9, v_max_pu=highest + 0.002)
        result = oidg.evaluate(
            feeder, units[2], limits=limits, profile=oidg.Profile(loads, outputs)
        )
        for dgs, load in zip(units, loads, strict=True):
            factors = load * np.linspace(*result.after.load_range, 100)
            assert max(excess(voltages(feeder, dgs, factor), limits) for factor in factors) < 2e-9


def test_a_capacity_is_the_least_of_those_of_the_steps(feeders):
    loads = [1.0, 0.8, 0.65, 0.5, 0.35, 0.2]
    for seed, feeder in enumerate(feeders[:3]):
        options = {"limits": just_above_today(feeder, seed), "candidates": ["d", "g", "h"]}
        each = [oidg.hosting_capacity(feeder, profile=oidg.Profile([x]), **options) for x in loads]
        found = oidg.hosting_capacity(feeder, profile=oidg.Profile(loads), **options)
        assert found.is_exhaustive
        np.testing.assert_allclose(found.p_mw, np.min([x.p_mw for x in each], axis=0), atol=1e-6)


def test_the_short_cut_for_large_feeders_is_declared_and_finds_the_same_teeth(feeders, monkeypatch):
    cases = [(feeder, just_above_today(feeder, seed)) for seed, feeder in enumerate(feeders)]
    exact = [oidg.hosting_capacity(feeder, limits=limits) for feeder, limits in cases]
    monkeypatch.setattr(size_scan, "_EVERY_JUMP_WORK", 0)
    for (feeder, limits), expected in zip(cases, exact, strict=True):
        found = oidg.hosting_capacity(feeder, limits=limits)
        assert expected.is_exhaustive and not found.is_exhaustive
        np.testing.assert_allclose(found.p_mw, expected.p_mw, atol=1e-6)


def test_a_hump_that_barely_passes_the_limit_ends_the_capacity():
    """The voltage rises with the unit, and falls again long before the collapse."""
    feeder, sizes = line(0.01, 0.0, r_ohm=2), np.linspace(0.5, 4, 351)
    v_pu = through_steps(feeder, [oidg.DG(2, 1)], np.ones(len(sizes)), sizes)[0][:, 1]
    limits = oidg.Limits(v_min_pu=0.9, v_max_pu=v_pu.max() - 3e-6)
    (bus,) = oidg.hosting_capacity(feeder, limits=limits).buses
    assert bus.limit == "v_max"
    assert bus.p_mw == pytest.approx(sizes[(v_pu > limits.v_max_pu).argmax()], abs=0.01)


def test_a_trip_changes_the_voltages_before_the_taps_can_move():
    (bus,) = oidg.hosting_capacity(village(), candidates=["market"], max_v_change_pu=0.02).buses
    engine = Engine(VILLAGE.read_text(), controls=True)
    taps_before, names = engine.taps(), oidg.power_flow(village()).phases.names
    engine.add(
        (oidg.DG("market", bus.p_mw), village().buses.base_kv[village().bus_index("market")], "wye")
    )
    assert engine.solves() and engine.taps() != taps_before
    running = engine.v_pu(names)
    engine.run("set controlmode=off", "generator.at_market.kw=0")
    assert engine.solves()
    changes = abs(running - engine.v_pu(names))
    assert (bus.limit, bus.at_bus) == ("v_change", names[changes.argmax()].split(".")[0])
    assert changes.max() == pytest.approx(0.02, abs=2e-5)


def test_the_headroom_that_is_sought_counts_the_voltages_that_load_raises(feeders):
    """Line-drop compensation raises the highest voltage as the load grows."""
    feeder, sites = feeders[1], ["d", "g"]
    limits = oidg.Limits(v_min_pu=0.9, v_max_pu=voltages(feeder).max() + 0.003)
    plans = [oidg.DG(bus, size) for bus in sites for size in np.linspace(0.1, feeder.p_load_mw, 15)]
    on_grid = [oidg.evaluate(feeder, [dg], limits=limits) for dg in plans]
    best = max((x for x in on_grid if x.feasible), key=lambda x: x.after.first_limit.load_factor)
    most, before = best.after.first_limit.load_factor, best.before.first_limit
    assert before.kind == "v_max" and before.load_factor < most - 0.03
    options = {"limits": limits, "candidates": sites, "iterations": 10}
    found = oidg.optimize(feeder, objective="headroom", **options)
    assert found.feasible and found.value >= most - 1e-6
    floor = (before.load_factor + most) / 2
    enough = [
        x.dgs[0].p_mw for x in on_grid if x.feasible and x.after.first_limit.load_factor >= floor
    ]
    found = oidg.optimize(feeder, objective="least-size", min_headroom=floor, **options)
    assert found.feasible and found.value <= min(enough)


def test_a_hosting_plan_keeps_the_limits_on_its_way_up_through_the_teeth(feeders):
    for seed, feeder in enumerate(feeders[:3]):
        limits, options = just_above_today(feeder, seed), {"candidates": ["d", "g"]}
        plan = oidg.optimize(feeder, objective="hosting", limits=limits, iterations=10, **options)
        most = np.nanmax(oidg.hosting_capacity(feeder, limits=limits, **options).p_mw)
        assert plan.feasible and plan.value == pytest.approx(most, rel=2e-3)


@pytest.mark.parametrize("n_dg", [1, 2])
def test_a_hosting_plan_does_not_pass_through_an_overvoltage_at_part_output(n_dg):
    feeder, limits = (
        oidg.load_feeder("case33mg"),
        oidg.Limits(v_min_pu=0.9, v_max_pu=1.05, s_max_mva=900),
    )
    options = {"dg_type": 3, "pf": 0.9, "light_load": 0.4, "limits": limits}
    plan = oidg.optimize(feeder, n_dg, objective="hosting", **options)
    assert plan.feasible
    assert plan.value >= np.nanmax(oidg.hosting_capacity(feeder, **options).p_mw) * (1 - 1e-6)
    for load in (0.4, 1):
        v_pu = through_steps(feeder, plan.dgs, np.full(101, load), np.linspace(0, 1, 101))[0]
        assert excess(v_pu, limits) < 1e-8


def test_a_hosting_plan_that_must_pass_through_a_violation_is_not_feasible():
    limits, options = (
        oidg.Limits(v_min_pu=0.9, v_max_pu=1.01),
        {"size_min_mw": 3.6, "size_max_mw": 3.7},
    )
    feeder = line(0.01, 0.0, r_ohm=2)
    assert oidg.evaluate(feeder, [oidg.DG(2, 3.6)], limits=limits, penetration=None).feasible
    plan = oidg.optimize(feeder, objective="hosting", limits=limits, **options)
    assert not plan.feasible and "% of the units' output" in str(plan.violations[0])
