"""What the plots show, and that their labels can be read."""

import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure

import oidg
from oidg.report import plots
from oidg.report.plots.layout import lay_out
from random_feeders import with_own_limits

from .odd_results import ODD_RESULTS, random_tree, tree, two_sources


@pytest.fixture
def ax():
    return Figure(figsize=(7, 6)).subplots()


def line(ax, name):
    (found,) = (line for line in ax.lines if line.get_label().strip().startswith(name))
    return found.get_xydata()


@pytest.mark.parametrize(
    "feeder",
    [
        two_sources(),
        tree([0] * 30),
        oidg.load_feeder("case533mt_hi"),
        *(random_tree(80, seed, reach=2 + 3 * seed) for seed in range(12)),
    ],
)
def test_no_branch_crosses_another_or_runs_through_a_bus(feeder):
    x, y = lay_out(feeder)
    owners = {point: row for row, point in enumerate(zip(x, y, strict=True))}
    assert len(owners) == len(feeder.buses)
    for row, parent in enumerate(feeder.parent_index):
        if parent >= 0:
            assert x[row] == x[parent] + 1
            for height in range(min(y[row], y[parent]), max(y[row], y[parent]) + 1):
                assert owners.setdefault((x[parent], height), parent) == parent


def test_a_tree_of_any_depth_is_laid_out():
    """Each lateral hangs off the last, deeper than Python's stack goes."""
    teeth = 3000
    x, y = lay_out(tree([*range(teeth), *range(teeth)]))
    assert (x.max(), len(set(zip(x, y, strict=True)))) == (teeth, 2 * teeth + 1)


@pytest.mark.parametrize("name", ["case33mg", "case118zh", "case533mt_hi"])
def test_labels_do_not_overlap_and_every_unit_has_one(ax, name):
    plots.plot_one_line(oidg.evaluate(name, [oidg.DG(bus, 0.5) for bus in (14, 15, 16)]), ax=ax)
    ax.figure.draw_without_rendering()
    texts = ax.artists[0].placed
    assert {f"{bus}: 0.500 MW" for bus in (14, 15, 16)} <= {text.get_text() for text in texts}
    assert len(texts) > 20
    boxes = [text.get_window_extent() for text in texts]
    assert not any(a.fully_overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_the_profile_does_not_join_laterals(ax, plan):
    assert plots.plot_voltage_profile(plan, ax=ax) is ax
    points = line(ax, "Without new DG")
    pieces = np.split(points[:, 0], np.flatnonzero(np.isnan(points[:, 0])))
    ends = [(np.nanmin(piece), np.nanmax(piece)) for piece in pieces]
    assert ends == [(1, 18), (19, 22), (23, 25), (26, 33)]
    assert points[17, 1] == pytest.approx(0.9038, abs=5e-5)


def test_the_profile_names_buses_by_their_own_labels(ax):
    plots.plot_voltage_profile(result := oidg.evaluate(random_tree(12, seed=1)), ax=ax)
    for place, v_pu in line(ax, "Without new DG"):
        if not np.isnan(place):
            assert v_pu == result.after.flow.v_pu[int(ax.xaxis.get_major_formatter()(place, 0))]


def test_the_profile_draws_limits_that_differ_from_bus_to_bus(ax):
    feeder = with_own_limits(tree([0, 1, 2], load_mw=0.01), seed=0)
    plots.plot_voltage_profile(oidg.evaluate(feeder), ax=ax)
    upper_limits = max((stairs.get_data().values for stairs in ax.patches), key=np.nanmax)
    assert upper_limits[1:] == pytest.approx(np.minimum(feeder.buses.v_max_pu[1:], 1.05))


def test_pv_curves_end_at_the_noses(ax, plan):
    plots.plot_pv_curves(plan, ax=ax)
    noses = [line(ax, name)[-1, 0] for name in ("Without new DG", "With the plan")]
    assert noses == pytest.approx([3.407875, 4.320147], abs=1e-5)


@pytest.mark.parametrize(
    ("s_max_mva", "unit", "scale"), [(None, "(MVA)", 1), (8, "(% of rating)", 100 / 8)]
)
def test_loading_is_in_per_cent_only_with_ratings(ax, s_max_mva, unit, scale):
    result = oidg.evaluate(tree([0, 1], load_mw=0.01), limits=oidg.Limits(s_max_mva=s_max_mva))
    plots.plot_branch_loading(result, ax=ax)
    head_mva = np.hypot(0.01, 0.005)
    assert line(ax, "Without new DG")[:, 1].max() == pytest.approx(scale * head_mva, rel=1e-3)
    assert ax.get_ylabel().endswith(unit)


def test_a_branch_that_closes_a_loop_has_an_arc_and_a_bar(ax):
    result = ODD_RESULTS["meshed"]()
    feeder, places = result.feeder, np.column_stack(lay_out(result.feeder))
    arcs = line(plots.plot_one_line(result, ax=ax), "Branch that closes").reshape(5, -1, 2)
    ties = [(21, 8), (9, 15), (12, 22), (18, 33), (25, 29)]
    assert arcs[:, [0, -2]] == pytest.approx(places[np.subtract(ties, 1)])
    bars = plots.plot_branch_loading(result, ax=Figure().subplots())
    heights = line(bars, "With the plan")[:, 1]
    assert set(heights) >= set(oidg.power_flow(feeder, result.dgs).s_mva)


def test_convergence_shows_losses_in_kw(ax):
    plots.plot_convergence(oidg.optimize("case33mg", 1, objective="loss", iterations=20), ax=ax)
    assert line(ax, "Final plan")[0] == pytest.approx([20, 114.789884], rel=1e-4)
    assert ax.get_ylabel() == "Losses (kW)"


def test_the_front_runs_from_the_least_loss_to_the_greatest_nose(ax, front):
    points = line(plots.plot_pareto(front, ax=ax), "Plans")
    assert (points[0, 0], points[-1, 1]) == pytest.approx((114.789884, 4.320147), rel=1e-4)


def test_a_study_has_a_line_per_penetration_and_a_gap_without_a_plan(ax, tmp_path):
    grid = {"feeder": "case33mg", "n_dg": [2, 1], "penetration": [0.5, 1], "iterations": 20}
    study = oidg.run_study(grid, tmp_path)
    plots.plot_study(study, where={"feeder": "case33mg"}, ax=ax)
    assert line(ax, "50 %")[:, 1] == pytest.approx([np.nan, 4.187487], rel=1e-4, nan_ok=True)
    assert line(ax, "100 %")[:, 1] == pytest.approx([4.320147, 4.750030], rel=1e-4)
    with pytest.raises(oidg.InputError, match="No case of the study has feeder = 'case69'"):
        plots.plot_study(study, where={"feeder": "case69"}, ax=ax)


def test_a_plot_says_why_it_is_empty(ax):
    plots.plot_voltage_profile(ODD_RESULTS["overloaded"](), ax=ax)
    assert "no solution" in ax.texts[0].get_text()


def test_the_wrong_kind_of_result_is_refused(ax, front):
    with pytest.raises(oidg.InputError, match=r"takes an oidg\.Evaluation, not a ParetoFront"):
        plots.plot_one_line(front, ax=ax)
