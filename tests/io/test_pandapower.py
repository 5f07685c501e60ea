"""pandapower nets, against pandapower's own Newton solver."""

import copy
import json
import sys

import numpy as np
import pytest

import oidg
from public_nets import networks, pp, public_net, pytestmark  # noqa: F401

NETS = ["CIGRE MV", "CIGRE LV", "Kerber", "Oberrhein", "1-MV-urban--0-sw", "1-MV-rural--0-sw"]
CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"
TRANSFORMER = "25 MVA 110/20 kV"


@pytest.fixture(scope="module")
def small_net():
    net = pp.create_empty_network(sn_mva=7, f_hz=60)
    pp.create_buses(net, 6, [110, 20, 20, 20, 20, 20], index=[10, 1, 2, 3, 4, 5])
    pp.create_ext_grid(net, 10, vm_pu=1.02, va_degree=10)
    pp.create_transformer(net, 10, 1, TRANSFORMER, tap_pos=-3)
    pp.create_switch(net, 1, 2, "b")
    pp.create_lines(net, [2, 4, 3], [3, 3, 5], [4, 3, 5], CABLE, parallel=[2, 1, 1])
    pp.create_loads(net, [3, 4, 4, 5], [2, 1, 0.5, 1], [0.5, 0.2, 0.3, 0.4], scaling=0.8)
    pp.create_sgen(net, 5, 1.5, -0.2, scaling=0.5)
    pp.create_shunt(net, 4, q_mvar=-0.3, p_mw=0.01, vn_kv=21, step=2, max_step=2)
    return net


@pytest.fixture
def net(small_net):
    return copy.deepcopy(small_net)


def assert_agrees_with_runpp(feeder, net, dgs=()):
    pp.runpp(net, numba=False)
    expected, flow = net.res_bus.dropna(), oidg.power_flow(feeder, dgs)
    assert feeder.buses.label == tuple(expected.index)
    phasor = expected.vm_pu.to_numpy() * np.exp(1j * np.radians(expected.va_degree.to_numpy()))
    assert np.abs(flow.v_pu * np.exp(1j * np.radians(flow.angle_deg)) - phasor).max() < 1e-6


@pytest.mark.parametrize("name", NETS)
def test_public_net_as_object_and_as_json(name, write):
    net = public_net(name)
    assert_agrees_with_runpp(oidg.load_feeder(net), net)
    assert_agrees_with_runpp(oidg.load_feeder(write(pp.to_json(net), "net.json")), net)


def setting(table, index=0, **values):
    def change(net):
        for column, value in values.items():
            net[table].loc[index, column] = value

    return change


def second_transformer_behind_couplers(net):
    high = pp.create_bus(net, 110)
    pp.create_switch(net, 10, high, "b")
    pp.create_transformer(net, high, 2, "40 MVA 110/20 kV", tap_pos=-3)


def island_with_slack_generator(net):
    net.line.loc[2, "in_service"] = False
    far = pp.create_bus(net, 20)
    pp.create_line(net, far, 5, 6, CABLE)
    pp.create_gen(net, far, 0, vm_pu=1.03, slack=True)


def zip_shares_switched_off(net):
    net.load["const_z_p_percent"] = 60.0
    pp.set_user_pf_options(net, voltage_depend_loads=False)


CHANGES = {
    "none": lambda net: None,
    "tap on the low side": setting("trafo", tap_side="lv", tap_step_degree=20.0),
    "ideal phase shifter": setting("trafo", tap_changer_type="Ideal"),
    "no tap changer": setting("trafo", tap_changer_type=None),
    "other rated voltages": setting("trafo", vn_hv_kv=115.0, vn_lv_kv=21.0, parallel=2),
    "heavy magnetising": setting("trafo", i0_percent=5.0, pfe_kw=300.0),
    "π model": lambda net: pp.set_user_pf_options(net, trafo_model="pi"),
    "leaky line": setting("line", g_us_per_km=30.0),
    "switch with impedance": setting("switch", z_ohm=0.4),
    "line out of service": setting("line", 2, in_service=False),
    "bus out of service": setting("bus", 5, in_service=False),
    "load out of service": setting("load", in_service=False),
    "line open at one end": lambda net: pp.create_switch(
        net, 4, pp.create_line(net, 4, 5, 20, CABLE), "l", closed=False
    ),
    "transformer open at one end": lambda net: pp.create_switch(
        net, 10, pp.create_transformer(net, 10, 4, TRANSFORMER, tap_pos=5), "t", closed=False
    ),
    "parallel line, reversed": lambda net: pp.create_line(net, 3, 4, 7, CABLE),
    "second coupler": lambda net: pp.create_switch(net, 2, 1, "b"),
    "line beside a coupler": lambda net: pp.create_line(net, 1, 2, 9, CABLE),
    "parallel transformers behind couplers": second_transformer_behind_couplers,
    "a second tap without a type": setting(
        "trafo", tap2_side="hv", tap2_pos=-2.0, tap2_neutral=0.0, tap2_step_percent=2.5
    ),
    "an island fed by a slack generator": island_with_slack_generator,
    "idle storage": lambda net: pp.create_storage(net, 5, 0, 2),
    "an incomplete line out of service": setting("line", 2, in_service=False, r_ohm_per_km=np.nan),
    "ZIP shares that are switched off": zip_shares_switched_off,
    "generator out of service": lambda net: pp.create_gen(net, 5, 1, in_service=False),
}


@pytest.mark.parametrize("change", CHANGES)
def test_element_model(net, change):
    CHANGES[change](net)
    assert_agrees_with_runpp(oidg.load_feeder(net), net)


def test_an_opened_coupler_parts_parallel_transformers(net):
    second_transformer_behind_couplers(net)
    feeder = oidg.load_feeder(net, open_branches=["1-2"])
    net.switch.loc[0, "closed"] = False
    assert_agrees_with_runpp(feeder, net)


def test_ratings_and_the_note_on_unsupplied_load(net):
    net.line.loc[2, "in_service"] = False
    feeder = oidg.load_feeder(net)
    cable_mva = 3**0.5 * 20 * 0.252
    assert feeder.branches.rating_mva == pytest.approx([2 * cable_mva, cable_mva, 25, np.inf])
    assert "0.8 MW of load: bus 5" in feeder.notes[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_storage(net, 5, 1, 2), "storage 0"),
        (lambda net: pp.create_ward(net, 5, 1, 1, 1, 1), "ward 0"),
        (setting("trafo", tap_dependency_table=True), "tap-dependent.*trafo 0"),
        (setting("load", 1, p_mw=np.nan), "p_mw of load 1"),
        (setting("ext_grid", in_service=False), "no ext_grid"),
        (lambda net: pp.create_line(net, 4, 5, 1, CABLE), "form a loop"),
        (lambda net: pp.create_transformer(net, 10, 2, TRANSFORMER), "differ in ratio"),
    ],
)
def test_what_is_not_modelled_is_named(net, change, message):
    change(net)
    with pytest.raises(oidg.FeederError, match=message):
        oidg.load_feeder(net)


def test_a_plan_goes_into_a_copy_of_the_net(net):
    dgs = [oidg.DG(4, 1.2, 0.5), oidg.DG("5", 0.3, -0.1)]
    planned = oidg.to_pandapower(net, dgs)
    assert_agrees_with_runpp(oidg.load_feeder(net), planned, dgs)
    assert (len(net.sgen), len(planned.sgen)) == (1, 3)
    with pytest.raises(oidg.InputError, match="no bus 99"):
        oidg.to_pandapower(net, [oidg.DG(99, 1)])


def test_json_imports_nothing_that_it_names(net, write, monkeypatch):
    monkeypatch.syspath_prepend(write("", "named_in_json.py").parent)
    document = json.loads(pp.to_json(net))
    document["_object"]["extra"] = {"_module": "named_in_json", "_class": "f", "_object": "{}"}
    assert_agrees_with_runpp(oidg.load_feeder(write(json.dumps(document), "net.json")), net)
    assert "named_in_json" not in sys.modules
