"""The report: self-contained, safe with any name, and able to repeat its result."""

import base64
import json
import re
import shlex
from dataclasses import replace
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

import oidg
from oidg.cli import app
from oidg.report.kinds import describe

from .odd_results import HOSTILE_LABELS, HOSTILE_NAME, ODD_RESULTS

TAGS = "html head meta title style body main header footer section div p h1 h2 ul li span strong"
TAGS += " table thead tbody tr th td figure img figcaption dl dt dd pre details summary"


def read_page(path):
    """Parsed as XML, which also shows that every element is closed. The scripts are left out."""
    page = path.read_text(encoding="utf-8").removeprefix("<!DOCTYPE html>")
    page = re.sub(r"<script.*?</script>", "", page, flags=re.DOTALL)
    return ElementTree.fromstring(re.sub(r"<((?:meta|img) [^>]*)>", r"<\1/>", page))


def text_of(element):
    return "".join(element.itertext()).replace("\xa0", " ")


def pictures(page):
    sources = [
        img.get("src").removeprefix("data:image/svg+xml;base64,") for img in page.iter("img")
    ]
    return [ElementTree.fromstring(base64.b64decode(source, validate=True)) for source in sources]


def table_rows(page):
    rows = ([text_of(cell) for cell in row] for row in page.iter("tr"))
    return {first: rest for first, *rest in rows}


def test_the_page_leads_with_the_answer_and_needs_nothing_else(tmp_path, plan):
    page = read_page(oidg.write_report(plan, tmp_path / "new" / "plan.html"))
    assert text_of(page.find("body/main/section/p")) == "Build 3.715 MW at bus 13."
    assert len(pictures(page)) == 5
    assert not re.search(r"url\(|@import", page.find("head/style").text)
    assert not page.findall(".//*[@href]")
    rows = table_rows(page)
    assert rows["Active losses, kW"] == ["211.0", "406.4", "+92.6 %", "ALR −92.6 %"]
    assert rows["18"][:2] + rows["18"][4:5] == ["90.0", "40.0", "0.9038"]
    assert list((tmp_path / "new").iterdir()) == [tmp_path / "new" / "plan.html"]


def test_a_front_lists_every_plan(tmp_path, front):
    rows = table_rows(read_page(oidg.write_report(front, tmp_path / "front.html")))
    assert [rows[number][-1] for number in "13"] == ["2.887 MW at bus 7", "3.715 MW at bus 13"]


@pytest.mark.parametrize("name", [name for name in ODD_RESULTS if name != "hostile"])
def test_odd_states_give_a_whole_page(tmp_path, name):
    result = ODD_RESULTS[name]()
    page = read_page(oidg.write_report(result, tmp_path / "odd.html"))
    words = " ".join(
        text for part in [page.find("body"), *pictures(page)] for text in part.itertext()
    )
    assert not re.search(r"\b(None|nan|inf)\b", words)
    assert ("Limits broken" in words) == (not result.feasible)


def test_names_stay_text(tmp_path):
    page = read_page(oidg.write_report(ODD_RESULTS["hostile"](), tmp_path / "names.html"))
    assert {element.tag for element in page.iter()} <= set(TAGS.split())
    assert text_of(page.find("body/main/header/h1")) == HOSTILE_NAME
    assert {label for label in HOSTILE_LABELS if label.isprintable()} <= table_rows(page).keys()
    assert "<!-- a note" in text_of(page)
    assert r"$\frac$: 0.100 MW" in text_of(pictures(page)[0])


def command_of(result, typed=None):
    return [text_of(b) for part in describe(result).sections(typed) for b in part.iter("pre")]


QUICK = {"iterations": 4, "population": 8, "seed": 5}
EXISTING = [oidg.DG(7, 0.1, -0.05), oidg.DG(9, 0.2)]


@pytest.mark.parametrize(
    "solve",
    [
        lambda: oidg.evaluate("case69", [oidg.DG(61, 1 / 3, 0.1)], existing=EXISTING),
        lambda: oidg.optimize("case69", 2, dg_type=2, penetration="500%", polish=False, **QUICK),
        lambda: oidg.optimize(
            "case69",
            1,
            objective="loss",
            pf_min=0.9,
            limits=oidg.Limits(v_min_pu=0.9, v_max_pu=1.05, s_max_mva=6),
            candidates=[60, 61, 62],
            exclude=[61],
            size_min_mw=0.5,
            size_max_mw=2,
            size_step_mw=0.25,
            existing=EXISTING,
            certify=True,
            time_limit_s=1000,
            **QUICK,
        ),
        lambda: oidg.pareto("case33mg", 1, pf=0.9, points=2, **QUICK),
    ],
)
def test_the_command_on_the_page_repeats_the_result(solve):
    result = solve()
    (command,) = command_of(result)
    repeated = CliRunner().invoke(app, [*shlex.split(command)[1:], "--json"])
    assert json.loads(repeated.stdout) == result.to_dict()


def test_other_data_under_a_built_in_name_are_not_passed_off_as_it():
    result = oidg.evaluate(replace(oidg.load_feeder("case33bw"), name="case33mg"))
    complete, typed = command_of(result, ["oidg", "evaluate", "my case33mg.m"])
    assert complete.startswith("oidg evaluate FEEDER ")
    assert typed.strip() == "oidg evaluate 'my case33mg.m'"
