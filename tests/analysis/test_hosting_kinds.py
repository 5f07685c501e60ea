"""Hosting capacity for load, by criterion, by step and with curtailment."""

import csv
import json
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

import oidg
from oidg.analysis.hosting import by_step
from oidg.report.plots import plot_hosting_by_step
from opendss_engine import VILLAGE, Engine, village
from random_feeders import random_feeder
from reference import rows_of, through_steps

BAND = oidg.Limits(v_min_pu=0.9, v_max_pu=1.05, s_max_mva=6)


def solar_day():
    rows = rows_of("solar_day.csv")
    return oidg.Profile(*([float(row[name]) for row in rows] for name in ("load", "output")))


def test_the_room_for_load_is_that_of_an_independent_newton_solver():
    found = oidg.hosting_capacity("case33bw", limits=BAND, load=True, pf=0.95)
    for bus, row in zip(found.buses, rows_of("hosting_load.csv"), strict=True):
        assert (str(bus.bus), bus.p_mw) == (
            row["bus"],
            pytest.approx(float(row["load_mw"]), abs=1e-5),
        )
        assert bus.q_mvar == pytest.approx(bus.p_mw * np.tan(np.arccos(0.95)))
    assert "new load" in str(found) and "export" not in found.unchecked


def test_a_new_load_is_the_same_at_every_step_whatever_the_profiles_output():
    profile = oidg.Profile([1.0, 0.5], [0.0, 1.0])
    found = oidg.hosting_capacity("case33bw", limits=BAND, load=True, pf=0.95, profile=profile)
    expected = [float(row["load_mw"]) for row in rows_of("hosting_load.csv")]
    assert found.p_mw[1:] == pytest.approx(expected, abs=1e-5)


def test_the_limits_by_step_are_those_of_an_independent_newton_solver(monkeypatch):
    monkeypatch.setattr(by_step, "_MOST_PAIRS", 100)  # so that there are several batches
    reports = []
    found = oidg.hosting_capacity(
        "case33bw", limits=BAND, profile=solar_day(), by_step=True, progress=reports.append
    )
    assert found.p_mw_by_step.shape == (24, 33) and np.isnan(found.p_mw_by_step[:, 0]).all()
    for row in rows_of("hosting_by_step.csv"):
        limit_mw = found.p_mw_by_step[int(row["step"]), int(row["bus"]) - 1]
        assert limit_mw == pytest.approx(float(row["limit_mw"]), abs=1e-5)
    plain = oidg.hosting_capacity("case33bw", limits=BAND, profile=solar_day())
    assert found.p_mw[1:] == pytest.approx(plain.p_mw[1:], abs=1e-6)
    assert 0 < max(each.fraction for each in reports if each.stage == "Limits by step") < 1


@pytest.mark.parametrize(
    ("curtail", "expected_mw"), [(0, 1.344255), ("5%", 1.602391), (0.05, 1.602391)]
)
def test_curtailment_gives_the_reference_size(curtail, expected_mw):
    options = {"limits": BAND, "profile": solar_day(), "candidates": [18], "curtail": curtail}
    (bus,) = oidg.hosting_capacity("case33bw", **options).buses
    assert (bus.p_mw, bus.firm_p_mw) == pytest.approx((expected_mw, 1.344255), abs=1e-5)


@pytest.mark.parametrize("load", [False, True])
def test_a_curtailed_unit_loses_just_its_share_of_the_energy(load):
    random = np.random.default_rng(0)
    profile = oidg.Profile(
        *random.uniform([[0.2], [0]], 1, (2, 50)), hours=random.uniform(0.2, 3, 50)
    )
    options = {"rules": "utility", "profile": profile, "by_step": True, "load": load}
    found = oidg.hosting_capacity(random_feeder(1, 12, rating_mva=8), curtail=0.2, **options)
    wanted = np.outer(np.ones(50) if load else profile.output, [bus.p_mw for bus in found.buses])
    lost = profile.hours @ (wanted - found.limits_by_step).clip(min=0) / (profile.hours @ wanted)
    assert lost == pytest.approx(0.2, abs=1e-9)


@pytest.mark.parametrize(("seed", "load"), [(1, False), (2, False), (4, True)])
def test_each_criterion_alone_binds_at_its_size(seed, load):
    feeder, loads = random_feeder(seed, 10), np.array([0.8, 0.3])
    limits = oidg.Limits(v_min_pu=0.85, v_max_pu=1.07, s_max_mva=9)
    found = oidg.hosting_capacity(
        feeder, limits=limits, profile=oidg.Profile(loads), load=load, max_v_change_pu=0.05
    )
    assert list(found.by_criterion) == ["v_max", "v_min", "thermal", "v_change"]
    assert np.min(list(found.by_criterion.values()), axis=0).tolist() == [
        b.p_mw for b in found.buses
    ]
    v_before = through_steps(feeder, [], loads, np.ones(2))[0]

    def excess(criterion, bus, size_mw):
        sign = -1 if load else 1
        v_pu, s_mva, _ = through_steps(feeder, [oidg.DG(bus, 1)], loads, np.full(2, sign * size_mw))
        return {
            "v_max": v_pu - 1.07,
            "v_min": 0.85 - v_pu,
            "thermal": s_mva - 9,
            "v_change": abs(v_pu - v_before) - 0.05,
        }[criterion].max()

    for criterion in ("v_min" if load else "v_max", "thermal", "v_change"):
        sizes_mw = found.by_criterion[criterion]
        assert np.isfinite(sizes_mw).sum() >= 3
        for bus, size_mw in zip(found.buses, sizes_mw, strict=True):
            if size_mw < 25:  # the reference does not converge near the collapse
                assert excess(criterion, bus.bus, size_mw) < 1e-8
                assert excess(criterion, bus.bus, 1.0001 * size_mw) > 0


def test_the_criteria_count_existing_units_once_and_survive_pickling():
    options = {"limits": BAND, "candidates": [18]}
    found = oidg.hosting_capacity("case33bw", existing=[oidg.DG(18, 0.5)], **options)
    without = oidg.hosting_capacity("case33bw", **options).by_criterion["thermal"]
    assert pickle.loads(pickle.dumps(found)).by_criterion["thermal"] == pytest.approx(
        without - 0.5, abs=1e-4
    )


@pytest.mark.parametrize("load", [False, True])
def test_limits_by_step_hold_in_opendss_with_the_controls_on(load):
    feeder, loads, sign = village(), [1.0, 0.4], -1 if load else 1
    limits, kv = oidg.Limits(v_min_pu=0.9, v_max_pu=1.05, s_max_mva=50), feeder.buses.base_kv
    options = {"limits": limits, "profile": oidg.Profile(loads), "candidates": ["quarry"]}
    found = oidg.hosting_capacity(feeder, by_step=True, load=load, **options)
    phases = oidg.power_flow(feeder).phases
    names = np.array(phases.names)[~np.isnan(phases.limited_pu)]

    def v_pu(size_mw, load_factor):
        engine = Engine(VILLAGE.read_text(), controls=True)
        engine.run(
            f"new load.new bus1=quarry kv={kv[feeder.bus_index('quarry')]} "
            f"kw={-1e3 * sign * size_mw} kvar=0 status=fixed vminpu=0 vlowpu=0 vmaxpu=9"
        )
        assert engine.solves(load_factor)
        return engine.v_pu(names)

    def excess(size_mw, load_factor):
        before, after = v_pu(0, load_factor), v_pu(size_mw, load_factor)
        return max((after - before.clip(min=1.05)).max(), (before.clip(max=0.9) - after).max())

    for load_factor, (limit_mw,) in zip(loads, found.limits_by_step, strict=True):
        assert (
            max(excess(share * limit_mw, load_factor) for share in np.linspace(0.1, 0.999, 10)) < 0
        )
        assert excess(1.001 * limit_mw, load_factor) > 0


def test_the_heat_map_draws_weighted_steps_in_their_order():
    found = oidg.hosting_capacity("case33bw", limits=BAND, profile="example", by_step=True)
    ax = plot_hosting_by_step(found, bus=18, ax=Figure().subplots())
    assert ax.collections[0].get_array().ravel().tolist() == found.p_mw_by_step[:, 17].tolist()


def test_the_heat_map_shows_the_least_limit_of_each_month_and_hour():
    time = np.array(
        ["2024-01-05T06", "2024-01-20T06", "2024-07-01T13", "2025-01-02T18"], "datetime64[s]"
    )
    profile = oidg.Profile([0.9, 0.3, 0.5, 1.0], time=time)
    found = oidg.hosting_capacity("case33bw", limits=BAND, profile=profile, by_step=True)
    ax, limits_mw = (
        plot_hosting_by_step(found, bus=18, ax=Figure().subplots()),
        found.p_mw_by_step[:, 17],
    )
    cells = ax.collections[0].get_array().reshape(2, 24)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["Jan", "Jul"]
    assert cells.count() == 3 and limits_mw[1] < limits_mw[0]
    assert [cells[0, 6], cells[1, 13], cells[0, 18]] == limits_mw[1:].tolist()


def test_the_command_gives_each_kind_on_the_screen_and_in_its_files(run_oidg, tmp_path):
    arguments = (
        "hosting case33bw --v-max 1.05 --candidates 18,33 --profile example --by-step --curtail 5%"
    )
    code, out, _ = run_oidg(*arguments.split(), "--csv", tmp_path, "--report", tmp_path / "a.html")
    assert code == 0 and "5 % of its energy curtailed" in out and "protection" in out
    document = json.loads(run_oidg(*arguments.split(), "--json")[1])
    hosting, steps = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        for name in ("hosting.csv", "hosting_by_step.csv")
    )
    assert [float(row["p_mw@33"]) for row in steps] == [mw for _, mw in document["limits_by_step"]]
    assert [float(row["p_mw_v_max"]) for row in hosting] == document["by_criterion"]["v_max"]
    assert [float(row["firm_p_mw"]) for row in hosting] == document["by_criterion"]["v_max"]
    assert "The limits by step at the bus" in (tmp_path / "a.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("--by-step", "--profile"),
        ("--curtail 5%", "--profile"),
        ("--profile example --curtail 5", "write 0.05 or 5%"),
        ("--profile example --curtail some", "percentage"),
        ("--profile example --curtail 5% --light-load 0.3", "Leave out --light-load"),
        ("--load --dg-type 3 --pf 0.9", "Leave out --dg-type"),
        ("--load --max-export 1", "Leave out --max-export"),
    ],
)
def test_what_has_no_meaning_is_refused_with_its_remedy(arguments, remedy, run_oidg):
    code, _, errors = run_oidg("hosting", "case33bw", *arguments.split())
    assert code == 2 and remedy in errors
