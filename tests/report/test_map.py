"""The report's map, in a real browser."""

import re
from dataclasses import replace
from pathlib import Path

import pytest

import oidg
from reference import rows_of

from .browser import MapPage, start_chromium
from .odd_results import ODD_RESULTS, tree

#: The two ends of the colour map viridis. The shadow of a bus's card darkens them a little.
PURPLE, YELLOW = (pytest.approx(rgb, abs=20) for rgb in [(68, 1, 84), (253, 231, 37)])
#: case33bw at today's load, up to 1.05 pu and 5 MVA, by an independent solver.
EXPECTED_MW = {
    row["bus"]: float(row["hosting_mw"])
    for row in rows_of("hosting.csv")
    if row["load_factor"] == "1"
}


@pytest.fixture(scope="module")
def chromium():
    with start_chromium() as driver:
        yield driver


@pytest.fixture
def open_report(chromium, tmp_path):
    """Opens a result's report. No page may write to the console or ask for anything."""
    pages = []

    def opened(result):
        pages.append(MapPage(chromium, oidg.write_report(result, tmp_path / "report.html")))
        return pages[-1]

    yield opened
    (page,) = pages
    assert (page.console(), page.requests()) == ([], [])


@pytest.fixture(scope="module")
def hosting():
    limits = oidg.Limits(v_max_pu=1.05, s_max_mva=5)
    return oidg.hosting_capacity("case33bw", limits=limits, candidates=[2, 18, 19])


def test_a_reader_finds_a_bus_reads_its_value_and_switches_the_criterion(open_report, hosting):
    page = open_report(hosting)
    page.find("18")
    card = page.card()
    assert card[:3] == ["Bus 18", "Capacity for generation", f"{EXPECTED_MW['18']:.3f} MW"]
    assert card[-1] == "Set by: upper voltage limit, at bus 18."

    # Bus 2 has the greatest capacity, and its rating sets it.
    page.find("2")
    assert page.card()[-1] == "Set by: rating, at branch 1-2."
    assert page.colour_in_the_middle() == YELLOW
    page.colour_by("Rating alone")
    assert page.one(".legend").text.startswith("Rating alone, MW")
    chosen = page.one(".leaflet-popup .chosen").text.splitlines()
    assert chosen == ["Rating alone", f"{EXPECTED_MW['2']:.3f} MW"]

    # At bus 18 the rating allows most of what it does at bus 2, but the voltage very little.
    page.find("18")
    by_rating = page.colour_in_the_middle()
    page.colour_by("Upper voltage limit alone")
    by_voltage = page.colour_in_the_middle()
    assert by_voltage == PURPLE
    assert by_rating[1] > by_voltage[1] + 100  # viridis gets greener as it rises

    page.find("7")
    assert page.card() == ["Bus 7", "Not a site."]
    page.find("99")
    assert page.one(".map output").text == 'No bus is named "99".'


def test_a_reader_pans_zooms_and_points(open_report, hosting):
    page = open_report(hosting)
    page.find("19")
    page.one(".leaflet-popup-close-button").click()
    # The first move only starts the drag.
    page.mouse().click_and_hold().move_by_offset(9, 0).move_by_offset(90, 40).pause(
        0.1
    ).release().perform()
    page.mouse().move_by_offset(90, 40).perform()
    card = page.card(".leaflet-tooltip")
    assert (card[0], card[2]) == ("Bus 19", f"{EXPECTED_MW['19']:.3f} MW")

    page.one(".map form > button").click()
    assert len(page.all(".bus-name")) == 33
    page.one(".leaflet-control-zoom-in").click()
    page.wait_until(lambda: len(page.all(".bus-name")) < 33)


def test_a_curtailed_capacity_stands_beside_the_firm_one(open_report):
    limits = oidg.Limits(v_min_pu=0.9, v_max_pu=1.05, s_max_mva=6)
    profile = Path(__file__).parents[1] / "data" / "solar_day.csv"
    page = open_report(
        oidg.hosting_capacity(
            "case33bw", candidates=[18], limits=limits, profile=profile, curtail=0.05
        )
    )
    page.find("18")
    # 1.602391 MW and 1.344255 MW by an independent solver
    assert page.card()[1:5] == ["With 5 % curtailed", "1.602 MW", "Firm capacity", "1.344 MW"]
    assert page.card()[-1].startswith("The firm capacity is set by: upper voltage limit")


def test_no_room_is_dark_and_a_criterion_may_never_bind(open_report):
    """Bus 18 is below 0.95 pu already, and no load raises a voltage."""
    page = open_report(oidg.hosting_capacity("case33bw", candidates=[18], load=True))
    page.find("18")
    assert page.card()[1:3] == ["Capacity for load", "0.00000 MW"]
    assert page.colour_in_the_middle() == PURPLE
    page.colour_by("Upper voltage limit alone")
    assert page.one(".leaflet-popup .chosen dd").text == "never binds"


def test_a_plan_shows_its_units_and_voltages(open_report):
    page = open_report(oidg.evaluate("case33bw", [oidg.DG(30, 0.5, 0.25)]))
    assert page.one(".bus-name.major span").text == "30: 0.500 MW"
    page.find("30")
    assert "New DG: 0.5000 MW, 0.2500 Mvar." in page.card()
    page.colour_by("Voltage without the plan")
    page.find("18")
    assert page.card()[3:] == [
        "Voltage without the plan",
        "0.9131 pu",  # Baran and Wu's lowest voltage
        "Outside the voltage limits with the plan.",
    ]
    assert page.colour_in_the_middle() == PURPLE


def test_names_stay_text(open_report):
    names = ["__proto__", "</script><img src=x onerror=alert(1)>", "<!--<script>", "&lt;变电站"]
    feeder = tree(range(len(names) - 1), labels=names)
    page = open_report(oidg.evaluate(feeder, [oidg.DG(name, 0.1) for name in names[1:]]))
    for name in names:
        page.find(name)
        assert page.card()[0] == f"Bus {name}"
    assert page.all(".map img, .map script") == []


def test_buses_that_share_a_point_show_the_lowest_and_name_the_others(open_report):
    points = oidg.Coordinates(bus=[0, 1], x=[0, 500], y=[0, 200])
    page = open_report(oidg.evaluate(replace(tree([0, 1, 2]), coordinates=points)))
    page.find("1")
    page.one(".leaflet-popup-close-button").click()
    page.mouse().perform()
    card = page.card(".leaflet-tooltip")
    assert card[0] == "Bus 3"
    assert re.fullmatch(r"Also at this point: 1 \(0\.9\d+ pu\), 2 \(0\.9\d+ pu\)\.", card[-1])
    assert "Buses without coordinates (2)" in page.one(".map figcaption").text


@pytest.mark.parametrize(
    ("solve", "key"),
    [
        (ODD_RESULTS["overloaded"], "No power flow solution"),
        (lambda: oidg.reconfigure("case33bw"), "Open"),
    ],
)
def test_odd_results_have_a_map_and_a_legend(open_report, solve, key):
    assert key in open_report(solve()).one(".legend").text.splitlines()


def test_print_and_a_browser_without_scripts_get_the_still_diagram(open_report, hosting, chromium):
    page = open_report(hosting)

    def shown():
        return [each.tag_name for each in page.all(".map, figure img") if each.is_displayed()]

    assert shown() == ["figure"]
    try:
        chromium.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
        assert shown() == ["img"]
        chromium.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
        chromium.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
        chromium.refresh()
        assert shown() == ["img"]
    finally:
        chromium.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
        chromium.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
