import csv
import json

import numpy as np
import pytest

import oidg
from oidg.analysis.hosting import search as capacity_search
from random_feeders import line, random_feeder
from reference import rows_of, through_steps, voltages_and_currents

BAND = oidg.Limits(v_max_pu=1.05, s_max_mva=5)


@pytest.mark.parametrize("load", ["1", "0.3"])
def test_each_bus_is_that_of_an_independent_newton_solver(load):
    expected = [row for row in rows_of("hosting.csv") if row["load_factor"] == load]
    found = oidg.hosting_capacity("case33bw", limits=BAND, profile=oidg.Profile([float(load)]))
    for bus, row in zip(found.buses, expected, strict=True):
        place = "-".join(map(str, bus.at_branch or [bus.at_bus]))
        assert (str(bus.bus), bus.limit, place) == (row["bus"], row["limit"], row["where"])
        assert bus.p_mw == pytest.approx(float(row["hosting_mw"]), abs=1e-5)


def breaches(feeder, bus, size, profile, ratio):
    """By criterion and step, of a band of 0.93 to 1.06 pu, 4 MVA, 4 % and an export of 1.5 MW."""
    v_pu, s_mva, _ = through_steps(
        feeder, [oidg.DG(bus, size, ratio * size)], profile.load, profile.output
    )
    v_before, s_before, _ = through_steps(feeder, [], profile.load, profile.output)
    at_bus = np.outer(profile.output, np.array(feeder.buses.label) == bus) * size
    v, currents, ends = voltages_and_currents(feeder, at_bus, ratio * at_bus, profile.load)
    into_branches = (v[:, ends] * currents.conj()).real
    exports = [
        -into_branches[:, ends == feeder.bus_index(s.bus)].sum(axis=1) for s in feeder.sources
    ]
    return {
        "v_min": (np.minimum(v_before, 0.93) - v_pu).max(axis=1),
        "v_max": (v_pu - np.maximum(v_before, 1.06)).max(axis=1),
        "thermal": (s_mva - np.maximum(s_before, 4)).max(axis=1),
        "v_change": abs(v_pu - v_before).max(axis=1) - 0.04,
        "export": np.max(exports, axis=0) - 1.5,
    }


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("is_screened", [False, True])
def test_a_capacity_holds_at_every_step_and_a_little_more_does_not(seed, is_screened, monkeypatch):
    if is_screened:
        monkeypatch.setattr(capacity_search, "_EXHAUSTIVE_WORK", 0)
        monkeypatch.setattr(capacity_search, "_SCREENED_STEPS", 16)
    random, feeder = np.random.default_rng(seed), random_feeder(seed, 14)
    load = random.uniform(0.2, 0.9, (300, 1)) * random.uniform(0.6, 1.4, (300, 14))
    profile, (dg_type, ratio) = (
        oidg.Profile(load, random.random(300)),
        [(4, 0.75), (3, -0.75)][seed % 2],
    )
    limits = oidg.Limits(v_min_pu=0.93, v_max_pu=1.06, s_max_mva=4)
    options = {"pf": 0.8, "dg_type": dg_type, "max_v_change_pu": 0.04, "max_export_mw": 1.5}
    result = oidg.hosting_capacity(feeder, limits=limits, profile=profile, **options)
    assert result.is_exhaustive != is_screened
    for bus in result.buses:
        for share in (0.5, 1):
            within = breaches(feeder, bus.bus, share * bus.p_mw, profile, ratio)
            assert np.max(list(within.values())) < 1e-8
        assert breaches(feeder, bus.bus, bus.p_mw + 1e-5, profile, ratio)[bus.limit][bus.step] > 0


def test_without_limits_the_collapse_sets_it_and_without_impedance_nothing_does():
    feeder = line([0, 1], [0, 0.5], from_bus=[1, 2], to_bus=[2, 3], r_ohm=[0, 5], x_ohm=[0, 10])
    busbar, end = oidg.hosting_capacity(feeder, limits=oidg.Limits(v_min_pu=0, v_max_pu=2)).buses
    assert (busbar.p_mw, busbar.limit, end.limit) == (np.inf, "none", "collapse")
    # The discriminant of one line, which is 0 where its two solutions meet.
    p_mw = 1 - end.p_mw
    assert (1 - 2 * (0.05 * p_mw + 0.05)) ** 2 == pytest.approx(4 * 0.0125 * (p_mw**2 + 0.25))


def test_the_command_writes_json_csv_and_a_report(run_oidg, tmp_path):
    flags = ["--v-max", "1.05", "--s-max", "5", "--light-load", "0.3", "--candidates", "18,2"]
    files = ["--csv", tmp_path, "--report", tmp_path / "h.html", "--plots", tmp_path]
    code, out, _ = run_oidg("hosting", "case33bw", *flags, *files, "--json")
    light = {row["bus"]: float(row["hosting_mw"]) for row in rows_of("hosting.csv")[32:]}
    assert code == 0
    with (tmp_path / "hosting.csv").open() as lines:
        for buses in (json.loads(out)["buses"], list(csv.DictReader(lines))):
            assert [bus["limit"] for bus in buses] == ["thermal", "v_max"]
            assert {str(b["bus"]): float(b["p_mw"]) for b in buses} == pytest.approx(
                {b: light[b] for b in ("2", "18")}
            )
    assert "light load" in (tmp_path / "h.html").read_text(encoding="utf-8")
    assert (tmp_path / "hosting.png").exists()
    assert "upper voltage limit   bus 18" in run_oidg("hosting", "case33bw", *flags)[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pf": "optimal"}, "fixed power factor"),
        ({"max_v_change_pu": 3}, "give 0.03"),
        ({"light_load": 30}, "such as 0.3"),
        ({"profile": oidg.Profile([1], [0])}, "output is 0 at every step"),
        ({"profile": oidg.Profile([1, 9])}, "no power flow solution at step 1"),
    ],
)
def test_bad_input_names_the_cause(options, message):
    with pytest.raises(oidg.OidgError, match=message):
        oidg.hosting_capacity("case33bw", **options)
