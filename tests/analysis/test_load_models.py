"""Loads that depend on voltage, on balanced feeders."""

import dataclasses

import numpy as np
import pytest

import oidg
from oidg.model.connections import Connections, Draw
from public_nets import networks, pp, pytestmark  # noqa: F401
from random_feeders import random_feeder
from reference import rows_of

ZIP = "zip:0.4,0.3,0.3"


@pytest.mark.parametrize("row", rows_of("load_models.csv"), ids=lambda row: row["model"])
def test_the_reference_figures(row, run_oidg):
    model = "zip:{z},{i},{p}".format(**row) if row["z"] else "exp:{exp_p},{exp_q}".format(**row)
    feeder = oidg.load_feeder(row["case"], load_model=model)
    state = oidg.evaluate(feeder, limits=oidg.Limits(v_min_pu=0.9)).after
    assert state.v_min_pu == pytest.approx(float(row["v_min_pu"]), abs=1e-8)
    assert state.p_loss_mw == pytest.approx(float(row["loss_kw"]) / 1000, abs=1e-8)
    assert state.first_limit.load_factor == pytest.approx(float(row["lambda_at_v_0_9"]), abs=1e-6)
    assert state.lambda_max == pytest.approx(float(row["lambda_max"] or "inf"), abs=1e-6)
    _, out, _ = run_oidg("loadability", row["case"], "--load-model", model)
    assert ("no nose" in out) == (row["has_nose"] == "False")
    assert ("--objective headroom" in out) == (float(row["v_min_at_end"]) < 0.3)


@pytest.mark.parametrize("seed", range(6))
def test_node_by_node_constant_power_is_the_balanced_solver_s(seed):
    balanced, random = random_feeder(seed, 25, rating_mva=9.0), np.random.default_rng(seed)
    columns = balanced.branches.columns()
    is_coupler = np.arange(24) == 5
    columns |= {name: columns[name] * ~is_coupler for name in ("r_pu", "x_pu")}
    columns["g_pu"] = random.uniform(0, 1e-4, 24)
    balanced = dataclasses.replace(balanced, branches=oidg.Branches(**columns))
    nodal = dataclasses.replace(balanced, legs=Connections.of([Draw("n1", 1.0, 1.0)]))
    dgs = [oidg.DG("n3", 1.0, 0.4), oidg.DG("n7", 0.5, -0.2)]
    profile = oidg.Profile(load=random.uniform(0.3, 1.2, (4, 25)), output=random.random(4))
    ours, expected = (oidg.evaluate(feeder, dgs, profile=profile) for feeder in (nodal, balanced))
    for name in ("lambda_max", "loss_mwh", "p_loss_mw", "q_loss_mvar", "vsi", "max_loading"):
        assert getattr(ours.after, name) == pytest.approx(getattr(expected.after, name), abs=2e-6)
    for name in ("v_pu", "angle_deg", "p_from_mw", "q_to_mvar"):
        assert getattr(ours.after.flow, name) == pytest.approx(
            getattr(expected.after.flow, name), abs=1e-6
        )
    ours, expected = (oidg.sensitivities(feeder, dgs) for feeder in (nodal, balanced))
    for name in ("lambda_per_mw", "lambda_per_mvar", "loss_per_mw", "loss_per_mvar"):
        assert getattr(ours, name) == pytest.approx(getattr(expected, name), abs=1e-4)
    ours, expected = (
        oidg.hosting_capacity(f, max_export_mw=3, light_load=0.4) for f in (nodal, balanced)
    )
    assert ours.p_mw == pytest.approx(expected.p_mw, rel=1e-5, abs=1e-5, nan_ok=True)


def test_a_pandapower_net_s_zip_loads_are_those_of_runpp():
    net, random = networks.case33bw(), np.random.default_rng(0)
    for column in ("z_p", "i_p", "z_q", "i_q"):
        net.load[f"const_{column}_percent"] = random.uniform(0, 50, len(net.load))
    flow = oidg.power_flow(net)
    pp.runpp(net, tolerance_mva=1e-10, numba=False, max_iteration=50)
    assert flow.v_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-8)


@pytest.mark.parametrize(
    ("header", "cells", "model"),
    [
        ("const_z_percent,const_i_percent", "40,30", ZIP),
        ("ZIP Z,ZIP I,ZIP P", "0.4,0.3,0.3", ZIP),
        ("exp_p,exp_q", "1.51,3.4", "exp:1.51,3.4"),
        ("zip_z,zip_i", "40,30", "no share of 1"),
        ("zip_z,zip_i,zip_p", "0.4,0.4,0.4", "add up to 1"),
        ("exp_p,exp_q", "1.5,", "both exponents"),
    ],
)
def test_a_table_s_models(header, cells, model, tmp_path):
    path = tmp_path / "lines.csv"
    rows = [f"{k},{k + 1},1.1,0.9,{300 + 50 * k},150,{cells}" for k in range(1, 5)]
    path.write_text("\n".join([f"from,to,r_ohm,x_ohm,p_kw,q_kvar,{header}", *rows]))
    if ":" not in model:
        with pytest.raises(oidg.FeederError, match=model):
            oidg.load_feeder(path, base_kv=11)
        return
    feeder = oidg.load_feeder(path, base_kv=11)
    oidg.save_feeder(feeder, tmp_path / "saved.feeder")
    assert oidg.load_feeder(tmp_path / "saved.feeder") == feeder
    asked = oidg.power_flow(oidg.load_feeder(feeder, load_model=model)).v_pu
    constant = oidg.power_flow(oidg.load_feeder(feeder, load_model="power")).v_pu
    assert oidg.power_flow(feeder).v_pu == pytest.approx(asked, abs=1e-12)
    assert constant[-1] < asked[-1] - 1e-3


def test_a_plan_is_the_best_of_all_buses_and_gets_no_bound():
    feeder, limits = (
        oidg.load_feeder("case33bw", load_model=ZIP),
        oidg.Limits(v_min_pu=0.9, v_max_pu=1.3),
    )
    result = oidg.optimize(feeder, limits=limits, certify=True)
    buses, sizes = np.meshgrid(range(2, 34), np.linspace(0, feeder.p_load_mw, 20))
    noses = oidg.lambda_max_batch(feeder, buses.reshape(-1, 1), sizes.reshape(-1, 1))
    assert noses.max() - 1e-6 <= result.value < noses.max() + 0.01
    assert (result.certificate.status, result.certificate.bound) == ("gap", None)


def test_without_a_nose_only_the_other_objectives_work():
    feeder, limits = oidg.load_feeder("case33bw", load_model="impedance"), oidg.Limits(v_min_pu=0.9)
    with pytest.raises(oidg.InputError, match=r"no nose.*--objective headroom"):
        oidg.optimize(feeder)
    result = oidg.optimize(feeder, objective="headroom", limits=limits, iterations=20)
    assert oidg.power_flow(feeder, result.dgs, load_factor=result.value).v_min_pu == pytest.approx(
        0.9
    )
    assert result.value > 1.2 * result.value_before


@pytest.mark.parametrize("model", ["zip:1,1,1", "zip:0.5,0.5", "exp:nan,1", "exp:99,1", "motor", 3])
def test_a_bad_model_is_refused(model):
    with pytest.raises(oidg.InputError, match=r"must|load-model"):
        oidg.load_feeder("case33bw", load_model=model)
