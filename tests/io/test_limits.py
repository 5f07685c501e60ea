"""A feeder's own limits, as each format states them."""

import dataclasses
import math

import pytest

import oidg
from public_nets import pp, pytestmark  # noqa: F401
from random_feeders import random_feeder, with_own_limits

LINES = "from,to,r_ohm,x_ohm,{}\n1,2,0.5,0.4,{}\n2,3,0.5,0.4,{}\n"
LOADS = "bus,p_kw,q_kvar,{}\n1,0,0,{}\n2,900,300,{}\n3,500,200,{}\n"
CASE = """mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 11 1 1 1; 2 1 1 0.3 0 0 1 1 0 11 1 1.04 0.97
3 1 0 0 0 0 1 1 0 11 1 0 0];
mpc.gen = [1 0 0 9 -9 1.03 10 1];
mpc.branch = [1 2 0.01 0.01 0 0 0 0 0 0 1; 2 3 0.01 0.01 0 0 0 0 0 0 1];
"""


@pytest.fixture
def read(write):
    def read(lines=("note", "", ""), loads=("note", "", "", ""), **options):
        files = write(LINES.format(*lines), "lines.csv"), write(LOADS.format(*loads), "loads.csv")
        return oidg.load_feeder(*files, base_kv=10, **options)

    return read


@pytest.mark.parametrize(
    "loads",
    [
        ("Vmax,Vmin", "1,1", "1.05,0.94", ","),
        ("max_vm_pu,min_vm_pu", "1,1", "1.05,0.94", "2,0"),
        ("Max voltage (%),Min voltage (%)", "100,100", "105,94", "0,0"),
        ("Umax [kV],Umin [kV]", "10,10", "10.5,9.4", ","),
    ],
)
def test_voltage_limits_in_a_table(read, loads):
    buses = read(loads=loads).buses
    assert buses.v_max_pu == pytest.approx([1, 1.05, math.inf])
    assert buses.v_min_pu == pytest.approx([1, 0.94, 0])


def test_a_voltage_limit_in_no_known_unit_stops_the_read_and_the_remedy_works(read):
    loads = ("Vmax", "10", "10.5", "10.5")
    with pytest.raises(oidg.FeederError, match=r"row 2, column 'Vmax'.*v_max_pu=HEADER .*_kv"):
        read(loads=loads)
    assert read(loads=loads, columns="v_max_kv=Vmax").buses.v_max_pu[2] == 1.05
    assert read(loads=loads, columns="skip=Vmax").buses.v_max_pu[2] == math.inf


@pytest.mark.parametrize("loading", [("max_loading_percent", 80, ""), ("Max loading", 0.8, 0)])
def test_amperes_in_a_table_limit_current_and_may_be_derated(read, loading):
    name, first, second = loading
    feeder = read(lines=(f"Imax (A),{name}", f"100,{first}", f"100,{second}"))
    (violation,) = oidg.evaluate(feeder).violations
    assert (violation.branch, violation.unit) == ((1, 2), "kA")
    assert violation.limit == pytest.approx(0.08)
    assert violation.value == pytest.approx(oidg.power_flow(feeder).i_from_ka[0])
    assert str(violation).startswith("Current at branch 1-2 is 0.08")


def test_matpowers_limits_count_but_not_at_the_source(write):
    feeder = oidg.load_feeder(write(CASE, "case.m"))
    lowest, highest = oidg.Limits().voltages_pu(feeder)
    assert (list(lowest), list(highest)) == ([0.95, 0.97, 0.95], [1.1, 1.04, 1.1])
    assert oidg.evaluate(feeder).feasible
    moved = oidg.load_feeder(feeder, source=3, v_source_pu=1.02)
    assert moved.sources == (oidg.Source(3, 1.02),)
    assert oidg.evaluate(moved).feasible


def pinned_net():
    net = pp.create_empty_network()
    lowest, highest = [1, 1, 0.97], [1, 1, 1.04]
    pp.create_buses(net, 3, 10, index=[1, 2, 3], min_vm_pu=lowest, max_vm_pu=highest)
    pp.create_ext_grid(net, 1)
    pp.create_loads(net, [2, 3], p_mw=0.5)
    pp.create_lines_from_parameters(net, [1, 2], [2, 3], 1, 0.5, 0.4, 0, 1)
    return net


@pytest.mark.parametrize("form", ["matpower", "pandapower", "tables", "native"])
def test_equal_limits_at_a_load_bus_are_set_aside_with_a_note(form, read, write, tmp_path):
    if form == "matpower":
        case = CASE.replace("1.04 0.97", "1 1").replace("11 1 0 0]", "11 1 1.04 0.97]")
        feeder = oidg.load_feeder(write(case, "case.m"))
    elif form == "pandapower":
        feeder = oidg.load_feeder(pinned_net())
    elif form == "tables":
        feeder = read(loads=("Vmax,Vmin", "1,1", "1,1", "1.04,0.97"))
    else:
        plain, limits = read(), {"v_min_pu": [1, 1, 0.97], "v_max_pu": [1, 1, 1.04]}
        built = dataclasses.replace(plain, buses=oidg.Buses(**plain.buses.columns() | limits))
        assert oidg.load_feeder(built, v_source_pu=1.01).buses == built.buses
        oidg.save_feeder(built, tmp_path / "pinned.feeder")
        feeder = oidg.load_feeder(tmp_path / "pinned.feeder")
    lowest, highest = oidg.Limits().voltages_pu(feeder)
    assert (list(lowest), list(highest)) == ([0.95, 0.95, 0.97], [1.1, 1.1, 1.04])
    (note,) = (note for note in feeder.notes if "placeholders" in note)
    assert note.endswith("at bus 2.")
    assert oidg.evaluate(feeder).feasible


def test_a_feeder_file_holds_them_all_in_version_2(tmp_path):
    feeder = with_own_limits(random_feeder(1, 12), 1)
    oidg.save_feeder(feeder, tmp_path / "limits.feeder")
    assert (tmp_path / "limits.feeder").read_text().startswith("oidg feeder 2\n")
    assert oidg.load_feeder(tmp_path / "limits.feeder") == feeder
