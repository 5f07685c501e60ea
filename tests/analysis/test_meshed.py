"""Balanced feeders with loops, against PYPOWER's Newton solver and the Z-bus iteration."""

import itertools

import numpy as np
import pytest

import oidg
from random_feeders import line, meshed_case33bw, random_feeder, with_closed_ties
from reference import confirm, newton, through_steps, voltages_and_currents

BAND = oidg.Limits(v_min_pu=0.9, v_max_pu=1.05)


def random_mesh(seed, count=12, **options):
    """Every third seed has two sources, which a closed branch then joins."""
    return with_closed_ties(random_feeder(seed, count, **options), seed)


def some_units(feeder):
    return [oidg.DG(feeder.buses.label[-1], 1.5, 0.4), oidg.DG(feeder.buses.label[3], 0.7, -0.2)]


@pytest.mark.parametrize("seed", range(12))
def test_a_random_mesh_has_newton_s_flow_and_nose(seed):
    feeder = random_mesh(seed)
    dgs = some_units(feeder)
    flow, (bus, branch) = oidg.power_flow(feeder, dgs, load_factor=1.2), newton(feeder, dgs, 1.2)
    assert feeder.closes_loop.sum() == 2 + len(feeder.sources)
    assert flow.v_pu == pytest.approx(bus[:, 7], abs=1e-8)
    assert flow.angle_deg == pytest.approx(bus[:, 8], abs=1e-6)
    ends = np.column_stack([flow.p_from_mw, flow.q_from_mvar, flow.p_to_mw, flow.q_to_mvar])
    assert ends == pytest.approx(branch[:, 13:17], abs=1e-6)
    assert flow.p_loss_mw == pytest.approx(branch[:, [13, 15]].sum(), abs=1e-7)
    nose = oidg.lambda_max(feeder, dgs)
    assert newton(feeder, dgs, nose * (1 - 1e-5)) is not None
    assert newton(feeder, dgs, nose * (1 + 1e-5)) is None


@pytest.mark.parametrize("seed", range(3))
def test_gradients_are_those_of_differences(seed):
    feeder = random_mesh(seed)
    dgs, rows = some_units(feeder), [2, 5, 9]
    slopes = oidg.sensitivities(feeder, dgs)
    for row in rows:
        plans = [[*dgs, oidg.DG(feeder.buses.label[row], p_mw)] for p_mw in (0.01, -0.01)]
        losses = [newton(feeder, plan)[1][:, [13, 15]].sum() for plan in plans]
        noses = [oidg.lambda_max(feeder, plan, tol=1e-9) for plan in plans]
        assert slopes.loss_per_mw[row] == pytest.approx(-np.diff(losses)[0] / 0.02, abs=1e-6)
        assert slopes.lambda_per_mw[row] == pytest.approx(-np.diff(noses)[0] / 0.02, abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_no_enumerated_plan_loses_less(seed):
    feeder, sizes = random_mesh(seed, 8, rating_mva=6.0), np.arange(0, 3.1, 0.25)
    sites = itertools.combinations(np.flatnonzero(feeder.parent_index >= 0), 2)
    plans = list(itertools.product(sites, itertools.product(sizes, repeat=2)))
    p_mw = np.zeros((len(plans), len(feeder.buses)))
    for row, (buses, powers) in zip(p_mw, plans, strict=True):
        row[list(buses)] = powers
    v, currents, ends = voltages_and_currents(feeder, p_mw, 0 * p_mw)
    flows = v[:, ends] * currents.conj()
    holds = ((abs(v) >= 0.9) & (abs(v) <= 1.05)).all(axis=1) & (abs(flows) <= 6).all(axis=(1, 2))
    least = flows.real.sum(axis=(1, 2))[holds & (p_mw.sum(axis=1) <= feeder.p_load_mw)].min()
    options = {"objective": "loss", "size_max_mw": 3, "penetration": 1, "iterations": 10}
    result = oidg.optimize(feeder, 2, limits=BAND, **options)
    assert result.value <= least + 1e-8
    confirm(result, np.ones(1), np.ones(1), np.ones(1))


@pytest.mark.parametrize("objective", ["loadability", "headroom", "hosting"])
def test_a_plan_over_a_profile_holds_and_claims_no_bound(objective):
    steps = {
        "load": np.array([0.3, 1, 0.7]),
        "output": np.array([1, 0.4, 0.8]),
        "hours": np.ones(3),
    }
    options = {"limits": BAND, "profile": oidg.Profile(**steps), "iterations": 5, "certify": True}
    result = oidg.optimize(meshed_case33bw(), 1, objective=objective, **options)
    confirm(result, **steps)
    assert (result.certificate.status, result.certificate.bound) == ("gap", None)
    assert "radial" in result.certificate.message
    assert result.after.vsi is None


@pytest.mark.parametrize("seed", range(4))
def test_hosting_capacity_ends_where_a_limit_is_met(seed):
    feeder, load = random_mesh(seed, rating_mva=6.0), np.array([1, 0.3])
    for each in oidg.hosting_capacity(feeder, limits=BAND, light_load=0.3).buses:
        v_pu, s_mva, _ = through_steps(feeder, [oidg.DG(each.bus, each.p_mw)], load, np.ones(2))
        shares = {"v_max": v_pu.max() / 1.05, "thermal": s_mva.max() / 6}
        assert max(shares.values()) == shares[each.limit] == pytest.approx(1, abs=1e-6)
        if each.limit == "thermal":
            row = s_mva.max(axis=0).argmax()
            assert each.at_branch == (feeder.branches.from_bus[row], feeder.branches.to_bus[row])


def test_a_plan_is_not_held_to_what_the_spanning_tree_could_host():
    """The tree reaches bus 3 by two long lines, and the tie by a short one."""
    feeder = line(
        from_bus=[1, 2, 1], to_bus=[2, 3, 3], r_ohm=[5, 5, 0.3], x_ohm=[4, 4, 0.2], meshed=True
    )
    options = {"limits": oidg.Limits(v_min_pu=0.9, v_max_pu=1.05), "iterations": 5}
    result = oidg.optimize(feeder, 1, objective="hosting", **options)
    assert [dg.bus for dg in result.dgs] == [3]
    assert newton(feeder, result.dgs)[0][:, 7].max() == pytest.approx(1.05, abs=1e-6)


def two_sources():
    """The tree gives both loads to the source `a`, although `b` is much nearer to them."""
    return oidg.Feeder(
        buses=oidg.Buses(label=["a", 1, 2, "b"], base_kv=11, p_load_mw=[0, 0.2, 0.1, 0]),
        branches=oidg.Branches(
            from_bus=["a", 1, 2], to_bus=[1, 2, "b"], r_pu=[0.02, 0.002, 0.002], x_pu=0.003
        ),
        sources=[oidg.Source("a"), oidg.Source("b")],
        meshed=True,
    )


def test_an_export_is_that_of_the_source_that_takes_it():
    feeder = two_sources()
    (found,) = oidg.hosting_capacity(feeder, candidates=[2], max_export_mw=1).buses
    assert (found.limit, found.at_bus) == ("export", "b")
    assert newton(feeder, [oidg.DG(2, found.p_mw)])[1][2, 15] == pytest.approx(-1, abs=1e-6)


def test_joined_sources_are_not_called_independent():
    result = oidg.evaluate(two_sources(), [oidg.DG(1, 0.1), oidg.DG(2, 0)])
    assert result.warnings == ()


def test_a_feeder_is_meshed_only_while_it_has_a_loop():
    radial, meshed = oidg.load_feeder("case33bw"), meshed_case33bw()
    assert meshed.meshed
    assert (meshed.closes_loop == ~radial.branches.in_service).all()
    assert meshed.switched(radial.branches.in_service) == radial
    assert oidg.load_feeder("case33bw", meshed=True, v_source_pu=1) == radial
    with pytest.raises(oidg.TopologyError, match="meshed=True"):
        radial.switched(meshed.branches.in_service)
