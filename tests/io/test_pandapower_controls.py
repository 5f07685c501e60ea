"""pandapower's gens and controllers, read and written, against its own runpp."""

import copy
import math

import numpy as np
import pandas as pd
import pytest
from pandapower import control
from pandapower.control.controller import DERController as der
from pandapower.timeseries import DFData

import oidg
from oidg import DG, Control
from public_nets import pp, pytestmark  # noqa: F401

#: The first and last points are far out, as in pandapower's own examples.
Q_CURVE = (0, 0.95, 0.99, 1.01, 1.05, 2), (0.4, 0.4, 0, 0, -0.4, -0.4)
#: These take the units to both sides of their curves, and to both limits on Q.
LOAD_LEVELS = (0.1, 2.5)


@pytest.fixture(scope="module")
def small_net():
    """Five buses in a row, with a coupler at the end. Sgen 0 raises the voltage at light load."""
    net = pp.create_empty_network()
    pp.create_buses(net, 6, 20)
    pp.create_ext_grid(net, 0, vm_pu=1.01)
    pp.create_lines_from_parameters(net, range(4), range(1, 5), 4, 0.4, 0.35, 10, 1)
    pp.create_switch(net, 4, 5, "b")
    pp.create_loads(net, [2, 3, 4], 1.2, 0.5)
    pp.create_sgens(net, [4, 2], [3.0, 1.0], [0.1, 0.2], sn_mva=[3.2, 1.5], scaling=[1, 0.8])
    return net


@pytest.fixture
def net(small_net):
    return copy.deepcopy(small_net)


def start_at(flow, net):
    """Start each DERController at oidg's solution. That saves its rounds, unless oidg is wrong."""
    solved = {unit.dg.bus: unit for unit in flow.units if unit.dg.control}
    for controller in net.controller.object:
        for row in controller.element_index if isinstance(controller, der.DERController) else ():
            unit = solved.get(net.sgen.bus[row])
            if unit and controller.q_model:
                net.sgen.loc[row, "q_mvar"] = unit.q_mvar / net.sgen.scaling[row]
            if unit and hasattr(controller, "p_series_mw"):
                net.sgen.loc[row, "p_mw"] = unit.p_mw / net.sgen.scaling[row]


def run_to_rest(net):
    """Run pandapower's controllers. A DERController stops 1e-5 short, so it is then stepped on."""
    options = {"enforce_q_lims": True, "numba": False, "tolerance_mva": 1e-10}
    pp.runpp(net, run_control=True, max_iter=300, **options)
    active = net.controller[net.controller.in_service].sort_values("order").object
    for _ in range(100):
        before = np.array([net.sgen.p_mw, net.sgen.q_mvar])
        for controller in active:
            controller.is_converged(net)
            controller.control_step(net)
        if np.abs([net.sgen.p_mw, net.sgen.q_mvar] - before).max() < 1e-8:
            return
        pp.runpp(net, **options)
    pytest.fail("pandapower's controllers do not come to rest.")


def assert_same_voltages(flow, net):
    start_at(flow, net)
    run_to_rest(net)
    expected = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
    assert np.abs(flow.v_pu * np.exp(1j * np.radians(flow.angle_deg)) - expected).max() < 1e-8


def q_of_v(net, rows=0, curve=Q_CURVE, **settings):
    model = der.QModelQVCurve(der.QVCurve(*curve))
    return der.DERController(net, rows, q_model=model, **settings)


def characteristic(net, column, values, row=0, bus=4, kind=control.Characteristic):
    curve = kind(net, [0.94, 1.0, 1.08], values)
    arguments = "sgen", column, row, "res_bus", "vm_pu", bus, curve.index
    return control.CharacteristicControl(net, *arguments, tol=1e-8)


def saturating_with_q_priority(net):
    # After a time step, the controller remembers how much P is available.
    q_of_v(net, saturate_sn_mva=3.05).time_step(net, 0)


def limited_sgens(net):
    q_of_v(net)
    net.sgen["min_q_mvar"], net.sgen["max_q_mvar"] = [-0.3, np.nan], [0.5, 0.1]


def gens(*buses, **columns):
    return lambda net: pp.create_gens(net, buses, 0.5, **{"vm_pu": 1.01} | columns)


#: These survive in JSON.
STORABLE = {
    "a gen without limits": gens(3, scaling=0.5),
    "a gen within limits": gens(3, min_q_mvar=-0.6, max_q_mvar=0.9, scaling=0.5),
    "a gen with one limit": gens(3, max_q_mvar=0.9),
    "two gens on a bus": gens(3, 3, min_q_mvar=[-0.2, -1], max_q_mvar=[0.3, 1]),
    "two gens on a busbar": gens(4, 5, min_q_mvar=[-0.2, -1], max_q_mvar=[0.3, 1]),
    "a gen at the source": gens(0),
    "characteristics": lambda net: (
        characteristic(net, "q_mvar", [0.6, 0, -0.7], bus=5),
        characteristic(net, "p_mw", [3, 3, 1]),
        characteristic(net, "p_mw", [2, 1.5, 0.5], row=1, bus=2),
    ),
}
LIVE_ONLY = {
    "Q(V) for two sgens": lambda net: q_of_v(net, [0, 1]),
    "P priority": lambda net: q_of_v(net, [0, 1], saturate_sn_mva=[3.05, 1.02], q_prio=False),
    "Q priority": saturating_with_q_priority,
    "a STATCOM's area": lambda net: q_of_v(net, pqv_area=der.PQAreaSTATCOM(-0.1, 0.15)),
    "limits in the sgen table": limited_sgens,
}


@pytest.mark.parametrize("change", STORABLE | LIVE_ONLY)
def test_a_control_acts_at_each_load_level(small_net, change):
    for level in LOAD_LEVELS:
        net = copy.deepcopy(small_net)
        net.load["scaling"] = level
        (STORABLE | LIVE_ONLY)[change](net)
        feeder = oidg.load_feeder(net)
        assert not feeder.warnings
        assert_same_voltages(oidg.power_flow(feeder), net)


@pytest.mark.parametrize("change", STORABLE)
def test_json_gives_the_same_feeder(net, change, write):
    STORABLE[change](net)
    assert oidg.load_feeder(write(pp.to_json(net), "net.json")) == oidg.load_feeder(net)


@pytest.mark.parametrize(
    "model",
    [der.QModelConstQ([0.1, -0.2]), der.QModelCosphiP(-0.9), der.QModelCosphiPQ(0.9), None],
    ids=str,
)
def test_a_q_model_without_a_voltage_sets_a_fixed_q(net, model):
    der.DERController(net, [0, 1], q_model=model, damping_coef=1)
    feeder = oidg.load_feeder(net)
    assert not feeder.units
    assert not feeder.warnings
    assert_same_voltages(oidg.power_flow(feeder), net)


def test_what_is_out_of_service_does_nothing(net):
    net.sgen.loc[1, "in_service"] = False
    plain = oidg.load_feeder(net)
    q_of_v(net, in_service=False)
    q_of_v(net, 1)
    control.ConstControl(net, "load", "p_mw", [0])
    feeder = oidg.load_feeder(net)
    assert (feeder, feeder.notes, feeder.warnings) == (plain, (), ())


def test_the_net_can_switch_the_limits_off(net):
    gens(3, min_q_mvar=-0.1, max_q_mvar=0.1)(net)
    pp.set_user_pf_options(net, enforce_q_lims=False)
    assert oidg.load_feeder(net).units[0].control.q_max_mvar == math.inf


@pytest.mark.parametrize("bus", [4, 5])
def test_a_new_source_replaces_the_gen_of_its_busbar(net, bus):
    gens(5, vm_pu=1.03)(net)
    feeder = oidg.load_feeder(net, source=bus)
    assert (feeder.sources, feeder.units) == ((oidg.Source(bus, 1.03),), ())


class OwnController(der.DERController):
    pass


NOT_RUN = {
    "OwnController.*this kind of controller": lambda net: OwnController(net, 0),
    "rises with the voltage": lambda net: q_of_v(net, curve=((0.9, 1.1), (-0.3, 0.3))),
    "do not rise": lambda net: q_of_v(net, curve=((1, 1), (0.3, -0.3))),
    "another element": lambda net: q_of_v(net, element="load"),
    "another bus": lambda net: characteristic(net, "q_mvar", [1, 0, -1], bus=1),
    "only a curve from": lambda net: characteristic(net, "scaling", [1, 1, 0]),
    "SplineCharacteristic": lambda net: characteristic(
        net, "q_mvar", [1, 0, -1], kind=control.SplineCharacteristic
    ),
    "QModelCosphiPCurve": lambda net: der.DERController(
        net, 0, q_model=der.QModelCosphiPCurve(der.CosphiPCurve((0, 1), (1, -0.9)))
    ),
    "only with a Q.V. curve": lambda net: der.DERController(net, 0, saturate_sn_mva=2),
    "time series": lambda net: control.ConstControl(
        net, "load", "p_mw", 0, data_source=DFData(pd.DataFrame({"a": [1]})), profile_name="a"
    ),
}


@pytest.mark.parametrize("reason", NOT_RUN)
def test_a_controller_that_is_not_run_is_named(net, reason):
    plain = oidg.load_feeder(net)
    NOT_RUN[reason](net)
    feeder = oidg.load_feeder(net)
    assert feeder == plain
    assert pd.Series(feeder.warnings).str.match(f"controller 0 .*{reason}").tolist() == [True]


def test_json_lacks_the_curve_of_a_der_controller(net, write):
    q_of_v(net)
    feeder = oidg.load_feeder(write(pp.to_json(net), "net.json"))
    assert "saved only the name of its q_model" in feeder.warnings[0]
    assert feeder.warnings[0] in oidg.evaluate(feeder, []).warnings


def test_what_is_run_in_part_is_named(net):
    q_of_v(net, pqv_area=der.PQVArea4120V2(), saturate_sn_mva=2.5)
    characteristic(net, "q_mvar", [1, 0, -1])
    pp.create_gen(net, 3, 1, reactive_capability_curve=True)
    expected = "without its pqv_area", "sets the same power", "capability curve", "is cut down"
    for warning, words in zip(oidg.load_feeder(net).warnings, expected, strict=True):
        assert words in warning


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (gens(4, 5, vm_pu=[1.0, 1.02]), "gen 1 and gen 0 hold one busbar at two voltages"),
        (gens(0, vm_pu=1.02), "gen 0 and the source at bus 0"),
        (gens(3, min_q_mvar=1, max_q_mvar=-1), "min_q_mvar of gen 0 is above"),
    ],
)
def test_a_faulty_gen_is_named(net, change, message):
    change(net)
    with pytest.raises(oidg.FeederError, match=message):
        oidg.load_feeder(net)


def test_simbench_profiles_drive_controlled_units(net):
    factors = pd.DataFrame({"sun": [0, 0.5, 1], "chp": [1, 0, 0.3], "home": [2, 1, 0.1]})
    factors["time"] = [f"01.01.2016 00:{minute:02}" for minute in (0, 15, 30)]
    pp.create_gen(net, 1, 2.0, vm_pu=1.005, min_q_mvar=-0.5, max_q_mvar=0.5)
    net.load["profile"], net.sgen["profile"], net.gen["profile"] = "home", "sun", "chp"
    loads = factors.assign(home_pload=factors.home, home_qload=factors.home)
    net.profiles = {"load": loads, "renewables": factors, "powerplants": factors}
    q_of_v(net, saturate_sn_mva=3.05, q_prio=False)
    der.DERController(net, 1, q_model=der.QModelCosphiPQ(-0.9), damping_coef=1)
    series = oidg.time_series(oidg.load_feeder(net), oidg.load_profile(net))
    for step, own in factors.iterrows():
        at_step = copy.deepcopy(net)
        at_step.load["scaling"] = own.home
        at_step.sgen["p_mw"] *= own.sun
        at_step.gen["p_mw"] *= own.chp
        start_at(oidg.power_flow(oidg.load_feeder(at_step)), at_step)
        run_to_rest(at_step)
        assert series.p_loss_mw[step] == pytest.approx(at_step.res_line.pl_mw.sum(), abs=1e-7)


STEEP = Control(volt_var=[(0.97, 0.6), (1.05, -0.6)])
PLANS = {
    "volt-var": [DG(3, 2, control="volt-var"), DG(1, 0.5, 0.1)],
    "curtailed by its rating": [DG(3, 2, control=STEEP, rating_mva=2.05)],
    "P priority": [DG(3, 2, control=f"{STEEP},p-priority", rating_mva=2.05)],
    "shares of the spare rating": [DG(3, 2, control=f"{STEEP},of-spare-rating", rating_mva=2.5)],
    "volt-watt": [DG(4, 4, 0.2, control="volt-watt", size_mw=4.5)],
    "both curves": [DG(4, 6, control="volt-var,volt-watt")],
    "both with P priority": [DG(4, 6, control="volt-var,volt-watt,p-priority", rating_mva=6.1)],
    "a voltage": [DG(3, 2, control="voltage:1.0"), DG(1, 0, control="voltage:1.01:-inf:inf")],
    "off without output": [DG(3, 0, control=STEEP, size_mw=2)],
}


@pytest.mark.parametrize("name", PLANS)
def test_pandapower_reproduces_a_plan(net, name):
    net.load["scaling"] = 0.3
    flow = oidg.power_flow(oidg.load_feeder(net), PLANS[name])
    planned = oidg.to_pandapower(net, PLANS[name])
    assert net.controller.empty
    read_back = oidg.load_feeder(planned)
    assert not read_back.warnings
    assert oidg.power_flow(read_back).v_pu == pytest.approx(flow.v_pu, abs=1e-9)
    assert_same_voltages(flow, planned)


def test_pandapower_finds_the_solution_from_its_own_start(net):
    net.load["scaling"] = 0.3
    planned = oidg.to_pandapower(net, PLANS["both curves"])
    pp.runpp(planned, run_control=True, max_iter=300, numba=False)
    flow = oidg.power_flow(oidg.load_feeder(net), PLANS["both curves"])
    assert flow.units[0].curtailed_mw > 0.1
    assert flow.v_pu == pytest.approx(planned.res_bus.vm_pu, abs=1e-5)  # pandapower's own accuracy


def test_existing_units_are_added_unless_the_net_has_them(net):
    q_of_v(net)
    existing, plan = [DG(1, 1, control="voltage:1.0"), DG(2, 0.3)], [DG(3, 1, control="volt-var")]
    result = oidg.evaluate(net, plan, existing=existing)
    planned = oidg.to_pandapower(net, result)
    assert [*planned.sgen.name[2:], *planned.gen.name] == ["DG 1", "Existing 2", "Existing 1"]
    assert_same_voltages(oidg.power_flow(result.feeder, plan), planned)
    assert len(oidg.to_pandapower(net, result.feeder).sgen) == 3


@pytest.mark.parametrize(
    ("dg", "message"),
    [
        (DG(3, 2, control="voltage:1.0", rating_mva=2.05), "may curtail its P"),
        (DG(3, -1, control="volt-var"), "draws power"),
        (DG(3, 1, phases=(2,)), "phases of its own"),
        (DG(3, 1, control="voltage:1.0"), "would also change the Q of sgen 1"),
    ],
)
def test_what_pandapower_cannot_model_is_refused(net, dg, message):
    net.sgen["max_q_mvar"] = 0.15
    with pytest.raises(oidg.InputError, match=message):
        oidg.to_pandapower(net, [dg])
