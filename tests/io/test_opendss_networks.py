"""Which OpenDSS networks need `meshed`, and which are refused even so."""

import re
from dataclasses import replace

import pytest

import oidg
from opendss_engine import Engine, feeder_of
from opendss_networks import line, load, script, three_windings

#: Phases 1 and 3 reach the town by the east, and phase 2 by the west.
ROUTES = [
    *(line("grid", "east"), line("grid", "west")),
    *(line("east", "town", phases="13"), line("west", "town", phases="2"), load("town", 900)),
]
DOUBLE = line("grid.1.2.3.1.2.3", "pole.1.2.3.4.5.6")


def test_a_true_loop_among_separate_routes_opens_as_its_message_says(tmp_path):
    text = script(*ROUTES, line("east", "west", phases="3"))
    with pytest.raises(oidg.TopologyError, match=r"--meshed.*--open east-west$") as raised:
        feeder_of(text, tmp_path)
    named = set(re.findall(r"Line\.(\w+)", str(raised.value)))
    assert named == {"grid_east", "grid_west", "east_west"}
    opened = feeder_of(text, tmp_path, open_branches="east-west")
    assert "separate routes" in " ".join(opened.notes)


def test_banked_single_phase_transformers_need_no_option(tmp_path):
    units = (
        f"new transformer.{bus} phases=1 buses=[{bus}.1 low_{bus}.1] kvs=[7.2 2.4] kvas=[500 500]"
        for bus in ("grid", "east")
    )
    wire = line("low_grid", "low_east", phases="1")
    text = script(line("grid", "east"), *units, wire, load("low_east.1", 300, 4.16))
    feeder, engine = feeder_of(text, tmp_path), Engine(text)
    assert "feed the same wire: Transformer." in " ".join(feeder.notes)
    phases = oidg.power_flow(feeder).phases
    assert engine.solves()
    assert phases.v_pu == pytest.approx(engine.v_pu(phases.names), abs=1e-6)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            # Opening east-town would cut off phase 1, so no --open is offered.
            script(line("grid", "town", phases="3"), *ROUTES),
            {},
            r"east_town.* form a loop.*--meshed.*in the script\.$",
        ),
        (
            script(line("grid", "town"), "new vsource.far bus1=town basekv=12.47"),
            {},
            r"grid_town join two sources.*--meshed.*--open grid-town$",
        ),
        (
            script(
                *(three_windings(), line("b0", "town")),
                "new transformer.t buses=[grid town] kvs=[69 12.47]",
                kv=69,
            ),
            {},
            r"Transformer\.sub.* form a loop.*--meshed.*--open grid-town$",
        ),
        (
            script(three_windings(), load("b0", 500), kv=69),
            {"open_branches": "works-b0"},
            r"part of Transformer\.sub.*Open its terminal",
        ),
        (
            script(DOUBLE, line("pole.1.2.3", "pole.4.5.6")),
            {"meshed": True},
            r"pole_pole joins two circuits of bus pole.*bus of its own",
        ),
        (
            script(
                *(three_windings(), line("grid", "pole"), line("b0", "pole.4.5.6")),
                *(line("pole.4.5.6", "town"), load("town", 500)),
                kv=69,
            ),
            {"meshed": True},
            r"Bus pole has several circuits but one base voltage.*bus of its own",
        ),
        (
            script(
                three_windings(), line("works.1.2.3.1.2", "pole.1.2.3.4.5"), load("b0", 500), kv=69
            ),
            {},
            r"ungrounded node pole\.4, pole\.5 is not one three-phase circuit",
        ),
    ],
    ids=["one phase", "sources", "transformers", "winding", "link", "levels", "ungrounded"],
)
def test_a_refusal_names_the_cause_and_the_remedy(text, options, message, tmp_path):
    with pytest.raises(oidg.FeederError, match=message):
        feeder_of(text, tmp_path, **options)


def test_a_branch_cannot_be_switched_or_added_apart_from_the_circuit(tmp_path):
    feeder = feeder_of(script(*ROUTES), tmp_path)
    with pytest.raises(oidg.FeederError, match=r"Branch west-town does not match.*--open"):
        oidg.power_flow(feeder.switched(~feeder.closes_loop))
    rows = {name: [*cells, cells[0]] for name, cells in feeder.branches.columns().items()}
    with pytest.raises(oidg.FeederError, match="Branch grid-east does not match"):
        oidg.power_flow(replace(feeder, branches=oidg.Branches(**rows)))
