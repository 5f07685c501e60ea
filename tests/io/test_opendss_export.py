"""A plan that is written for OpenDSS, and then solved by the engine with its controls on."""

import dss
import pytest

import oidg
from opendss_engine import feeder_of
from opendss_inverters import WIDE, assert_same_voltages, network, supplied_mva

OWN = "volt-var:1.0=0.5/1.04=-0.5"
LOW_WATT = "volt-watt:1.02=1/1.07=0.1"
REGULATED = network(
    "disable line.grid_mill",
    "new transformer.reg buses=[grid head] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1",
    "new regcontrol.reg transformer=reg winding=2 vreg=124 band=2 ptratio=60 bus=mill",
    "new line.head_mill like=grid_mill bus1=head bus2=mill enabled=yes",
)
#: In each plan, the voltages are on the slopes of the curves.
PLANS = {
    "volt-var": ["farm:2,volt-var"],
    "volt-watt": ["farm:9,volt-watt"],
    "both": ["farm:9,volt-var,volt-watt", "mill:6,volt-var,volt-watt"],
    "fixed q": [f"farm:2:0.5,{LOW_WATT}"],
    "small rating": [f"farm:2,{OWN},rating=2"],
    "p priority": [f"farm:3,{OWN},{LOW_WATT},p-priority,rating=3.02"],
    "spare rating": [f"farm:3,{OWN},{LOW_WATT},of-spare-rating,rating=3.3"],
    "below its size": [f"farm:2,{LOW_WATT},size=2.1"],
    "only q": [f"farm:0,{OWN},rating=1"],
    "off": [f"farm:0,{OWN},size=1", f"mill:0,{OWN},without-output,size=1"],
    "steep": ["farm:3,volt-var:1.02=0.4/1.03=-0.4"],
    "phases": [f"farm.2:0.5,{OWN}", f"lane:0.6,{OWN}", f"mill.1.3:0.8,{LOW_WATT}"],
    "centre tap": [f"home:0.04,{OWN},{LOW_WATT}"],
    "ungrounded": [f"low:0.5,{OWN}", f"low.1.2:0.1,{OWN}"],
    "neutral": [f"shop.2:0.1,{OWN}", f"shop:0.2,{OWN}"],
    "open delta": [f"farm:2,{OWN},between=1-2/2-3"],
    "constant": ["farm.2:0.3:0.1", "lane:0.2", "home:0.02", "low.1.3:0.1", "shop.1.2:0.1"],
    "holding": ["farm:2,voltage:1.02"],
    "holding at a limit": ["farm:2,voltage:1.0:-0.2:0.1"],
    "holding without limits": ["farm:0,voltage:1.0:-inf:inf"],
    "holding with less p": ["farm:2,voltage:1.02,rating=2"],
    "holding on phases": [
        "lane.3:0.5,voltage:1.03",
        "home:0.03,voltage:1.02",
        "low:0.4,voltage:1.01",
    ],
}


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    return feeder_of(REGULATED, tmp_path_factory.mktemp("export"))


def replayed(text, script):
    engine = dss.DSS.NewContext()
    engine.Text.Commands(f"{text}\n{script}\nsolve")
    assert engine.ActiveCircuit.Solution.Converged
    return engine


@pytest.mark.parametrize("units", PLANS.values(), ids=PLANS)
def test_the_engine_converges_to_the_same_solution(feeder, units):
    plan = list(map(oidg.DG.parse, units))
    # The script has the engine's default limits on iterations.
    text = f"{REGULATED}\nsolve\nset maxcontroliter=10 maxiterations=15"
    circuit = replayed(text, oidg.to_opendss(feeder, plan)).ActiveCircuit
    assert_same_voltages(oidg.power_flow(feeder, plan), circuit, 2e-5)
    assert circuit.AllBusVmagPu.max() < 1.2  # every bus has a base


@pytest.mark.parametrize(
    "own",
    [
        "new invcontrol.all mode=voltvar vvc_curve1=old\nsolve",
        "new expcontrol.all\nsolve",
        "new invcontrol.all mode=voltvar vvc_curve1=old varchangetolerance=1e-6\n"
        f"new pvsystem.old bus1=mill pmpp=500 kva=600 {WIDE}",
    ],
    ids=["no unit", "expcontrol", "never solved"],
)
def test_a_control_without_a_list_leaves_the_new_units_alone(own, tmp_path):
    text = f"{network('new xycurve.old npts=2 xarray=[0.9 1.1] yarray=[1 -1]')}\n{own}"
    feeder, plan = feeder_of(text, tmp_path), [oidg.DG.parse(f"farm:2:0.5,{LOW_WATT}")]
    circuit = replayed(text, oidg.to_opendss(feeder, plan)).ActiveCircuit
    assert supplied_mva(circuit, "pvsystem.oidg_1").imag == pytest.approx(0.5, abs=1e-5)
    assert_same_voltages(oidg.power_flow(feeder, plan), circuit, 2e-5)


def test_oidg_reads_the_script_back_with_its_controls(feeder, tmp_path):
    plan = list(map(oidg.DG.parse, [*PLANS["phases"], "home:0.03,voltage:1.02"]))
    again = feeder_of(f"{REGULATED}\n{oidg.to_opendss(feeder, plan)}", tmp_path)
    assert (len(again.units), again.warnings) == (len(plan), ())


@pytest.mark.parametrize(
    ("dg", "message"),
    [
        (oidg.DG("farm", -0.5, control="volt-var"), "draws power"),
        (oidg.DG.parse("farm:1,voltage:1.0,between=1-2/2-3"), "in a closed delta"),
    ],
)
def test_a_unit_that_opendss_cannot_have_is_refused(feeder, dg, message):
    with pytest.raises(oidg.InputError, match=message):
        oidg.to_opendss(feeder, [dg])
