"""The profiles of a SimBench net, against SimBench's own reading of them."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oidg
from public_nets import networks, pp, pytestmark, simbench

__all__ = ["pytestmark"]


@pytest.fixture(scope="module")
def year():
    return simbench.get_simbench_net("1-MV-rural--0-sw")


@pytest.fixture
def day(year):
    net = copy.deepcopy(year)
    net.profiles = {key: table.iloc[:96].copy() for key, table in net.profiles.items()}
    return net


def powers(profile, is_load, quantity):
    parts = [part for part in profile.parts if part.is_load == is_load]
    columns = [getattr(part, f"{quantity[0]}_series") for part in parts]
    return profile.series[:, columns] * [getattr(part, quantity) for part in parts]


def test_the_year_is_simbench_s_own(year):
    profile = oidg.load_profile(year)
    expected = simbench.get_absolute_values(year, profiles_instead_of_study_cases=True)
    for table, quantity in (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw")):
        assert np.array_equal(powers(profile, table == "load", quantity), expected[table, quantity])
    energies_mwh = [profile.hours @ powers(profile, k, "p_mw").sum(axis=1) for k in (True, False)]
    assert_allclose(energies_mwh, [31207.2338, 43093.3283], atol=1e-4)
    assert profile.time_of(29092) == profile.time_of(29096) == "2016-10-30 02:00"


def test_scaling_and_service_are_those_of_the_feeder(day, tmp_path):
    day.load.loc[3, "scaling"] = 0.5
    day.load.loc[4, "in_service"] = False
    day.bus.loc[day.load.bus.iloc[-1], "in_service"] = False
    profile, feeder = oidg.load_profile(day), oidg.load_feeder(day)
    assert {part.bus for part in profile.parts} <= set(feeder.buses.label)
    assert_allclose(sum(part.p_mw for part in profile.parts if part.is_load), feeder.p_load_mw)
    pp.to_json(day, str(tmp_path / "net.json"))
    saved = oidg.load_profile(tmp_path / "net.json")
    assert (saved.name, saved.time.tolist()) == ("net.json", profile.time.tolist())
    assert_allclose(powers(saved, True, "q_mvar"), powers(profile, True, "q_mvar"))


def test_a_net_takes_a_file_of_output(day, write):
    profile = oidg.load_profile(day, output=write("0\n" * 12 + "1\n" * 12))
    assert profile.output.tolist() == [0] * 48 + [1] * 48
    assert profile.parts == oidg.load_profile(day).parts


def test_faults_are_named(day):
    day.profiles["load"].loc[5, "G0-A_pload"] = np.nan
    with pytest.raises(oidg.InputError, match=r"'G0-A_pload' .* row 5"):
        oidg.load_profile(day)
    day.load.loc[0, "profile"] = "absent"
    with pytest.raises(oidg.InputError, match=r"load 0 .* follows 'absent_pload'"):
        oidg.load_profile(day)
    with pytest.raises(oidg.InputError, match="no profiles"):
        oidg.load_profile(networks.simple_four_bus_system())
