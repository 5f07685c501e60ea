"""Results within Python, and what they say of where units stand."""

from dataclasses import replace
from xml.etree.ElementTree import fromstring

import pytest
from matplotlib.figure import Figure

import oidg
from oidg.report.plots import plot_pv_curves

UNIT = oidg.DG(61, 1.8, 0.9)
RESULTS = {
    "Build 3.802 MW at bus 61.": lambda _: oidg.optimize("case69", iterations=5),
    "keeps every limit": lambda _: oidg.evaluate("case69", [UNIT]),
    "λmax is 3.211708": lambda _: oidg.loadability("case69"),
    "One unit can have": lambda _: oidg.hosting_capacity("case69"),
    "plans trade losses": lambda _: oidg.pareto("case69", points=3, iterations=5),
    "Close 21-8": lambda _: oidg.reconfigure("case33bw", limits=oidg.Limits(v_min_pu=0.9)),
    "In 8,760 hours": lambda _: oidg.time_series("case69", "example"),
    "1 of 1 case": lambda out: oidg.run_study({"feeder": "case69", "n_dg": 1}, out),
}


@pytest.mark.parametrize("answer", RESULTS)
def test_a_result_prints_briefly_and_shows_in_a_notebook(answer, tmp_path):
    result = RESULTS[answer](tmp_path)
    first, *rest = str(result).splitlines()
    assert answer in first
    assert 1 <= len(rest) <= 6
    assert "=" not in str(result)
    shown = fromstring(result._repr_html_())
    assert first in [text.replace("\xa0", " ") for text in shown.itertext()]
    assert (shown.find(".//table") is None) == isinstance(result, oidg.TimeSeries)


def test_a_name_is_never_markup_in_a_notebook():
    feeder = replace(oidg.load_feeder("case10ba"), name="<script>")
    assert "<script>" not in oidg.evaluate(feeder)._repr_html_()


def test_pv_curves_give_the_load_in_mw(run_oidg):
    result = oidg.loadability("case69")
    assert result.to_dict()["pv_curve"]["load_mw"][-1] == pytest.approx(3.211708 * 3.8021)
    assert ["3.2117", "12.21"] in [
        line.split()[:2] for line in run_oidg("loadability", "case69")[1].splitlines()
    ]
    ax = plot_pv_curves(result.curve, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    assert ax.child_axes[0].get_xlim()[1] == pytest.approx(3.8021 * ax.get_xlim()[1])


def two_substations(**options):
    """Each has a transformer, a busbar and a line. The south is by far the weaker."""
    buses = oidg.Buses(
        label=["north", "n_bar", "n_end", "south", "s_bar", "s_end"],
        base_kv=[110, 20, 20] * 2,
        p_load_mw=[0, 0, 1, 0, 0, 1],
    )
    branches = oidg.Branches(
        from_bus=["north", "n_bar", "south", "s_bar"],
        to_bus=["n_bar", "n_end", "s_bar", "s_end"],
        r_pu=[0.001, 0.005, 0.001, 0.03],
        x_pu=[0.01, 0.005, 0.01, 0.03],
    )
    sources = [oidg.Source("north"), oidg.Source("south")]
    return oidg.load_feeder(oidg.Feeder(buses=buses, branches=branches, sources=sources), **options)


@pytest.mark.parametrize("load_model", ["power", "zip:0.2,0,0.8"])
def test_units_beyond_another_substation_are_said_to_add_nothing(load_model):
    feeder = two_substations(load_model=load_model)
    result = oidg.evaluate(feeder, [oidg.DG("n_end", 0.5), oidg.DG("s_end", 0.5)])
    (warning,) = result.warnings
    assert "source at bus south" in warning
    assert "The DG at bus n_end adds nothing" in warning
    assert oidg.evaluate(feeder, [oidg.DG("s_end", 0.5)]).warnings == ()
    futile = oidg.optimize(feeder, candidates=["n_end"], iterations=3)
    assert "DG anywhere else adds nothing" in str(futile)


def test_units_that_each_lift_a_lateral_of_their_own_are_not():
    twins = oidg.Feeder.from_branches(
        from_bus=[0, 0], to_bus=[1, 2], r_ohm=2, x_ohm=2, p_mw=1, q_mvar=0, base_kv=11
    )
    assert oidg.evaluate(twins, [oidg.DG(1, 0.5), oidg.DG(2, 0.9)]).warnings == ()


def test_a_unit_on_the_busbar_is_pointed_out():
    (warning,) = oidg.evaluate(two_substations(), [oidg.DG("s_bar", 0.5)]).warnings
    assert "s_bar stands on the substation's own busbar" in warning


def test_an_excused_breach_is_not_called_kept():
    result = oidg.evaluate("case69", limits=oidg.Limits(excuse_breaches=True))
    assert str(result).splitlines()[0].endswith("keeps every limit that is not excused.")
