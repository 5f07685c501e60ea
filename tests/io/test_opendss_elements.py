"""What the reader makes of each kind of element, against the engine and the script's numbers."""

import math
import re

import pytest

import oidg
from opendss_engine import assert_solves_as_written, feeder_of, solved_as_written
from opendss_networks import line, load, script, three_windings

#: With these limits, the engine keeps a load's model at every voltage that occurs.
WIDE = "vminpu=0.5 vlowpu=0.4 vmaxpu=1.5"
TRUNK = [line("grid", "mill"), line("mill", "farm"), load("mill", 1000, more=WIDE)]


def read_as_written(text, folder):
    feeder = feeder_of(text, folder)
    assert_solves_as_written(feeder, folder / "master.dss")
    return feeder, " ".join(feeder.notes)


def test_every_load_model_grows_as_in_the_engine(tmp_path):
    zipv = "zipv=[0.333 0.333 0.333 0.5 0.25 0.2 0]"
    loads = (
        f"new load.m{model} bus1=farm kw=200 kvar=100 model={model} {zipv} {WIDE}"
        for model in range(1, 9)
    )
    own = (
        "new growthshape.g npts=1 year=[1] mult=[1.1]",
        "load.m2.growth=g",
        "load.m5.status=exempt",
    )
    text = script(*TRUNK, *loads, *own, "set %growth=4 year=6 loadmult=0.8")
    _, notes = read_as_written(text, tmp_path)
    assert "LoadMult of 0.8 and growth up to year 6" in notes


def test_today_is_the_hour_at_which_the_script_ends(tmp_path):
    shape = "new loadshape.d npts=4 interval=6 mult=[0.6 1.1 1.7 0.9] qmult=[1 1 0.5 1]"
    text = script(*TRUNK, shape, "load.mill.daily=d")
    feeder, notes = read_as_written(f"{text}\nsolve mode=daily stepsize=6h number=3", tmp_path)
    assert (feeder.p_load_mw, feeder.q_load_mvar) == pytest.approx((1.7, 0.2))
    assert "hour 18" in notes
    for ending in ("set mode=daily", "solve mode=daily\nsolve mode=snap", "solve mode=faultstudy"):
        assert feeder_of(f"{text}\n{ending}", tmp_path).p_load_mw == pytest.approx(1.0)


def test_a_snapshot_does_not_need_the_file_of_a_shape(tmp_path):
    shape = "new loadshape.y npts=9 mult=(file=absent.csv) action=normalize"
    feeder = feeder_of(script(*TRUNK, shape, "load.mill.yearly=y"), tmp_path)
    assert feeder.p_load_mw == pytest.approx(1.0)
    assert "master.dss, line 5: The file absent.csv" in " ".join(feeder.notes)


def test_a_negative_load_is_generation_if_it_is_fixed_or_exempt(tmp_path):
    loads = (
        f"new load.{status}{abs(kw)} bus1=farm kw={kw} kvar=0 status={status} model=2 {WIDE}"
        for status, kw in (("fixed", -400), ("exempt", -200), ("variable", -100), ("fixed", 50))
    )
    feeder, _ = read_as_written(script(*TRUNK, *loads), tmp_path)
    assert (feeder.p_load_mw, feeder.buses.p_gen_mw.sum()) == pytest.approx((0.95, 0.6))


def test_the_powers_at_a_bus_may_cancel_out(tmp_path):
    loads = (load(f"farm.{node}", kw, more=WIDE) for node, kw in ((1, 300), (2, -300)))
    read_as_written(script(*TRUNK, *loads), tmp_path)


def test_units_of_every_kind_keep_their_power_of_the_base_case(tmp_path):
    text = script(
        *TRUNK,
        load("farm.2", 600, more=WIDE),
        "new storage.out bus1=farm kwrated=300 kva=300 kwhrated=900 state=discharging",
        "new storage.in bus1=mill conn=delta kwrated=200 %stored=50 state=charging",
        "new isource.i bus1=farm amps=5",
        "new generator.z bus1=farm kw=400 pf=0.9 model=2 conn=delta",
        "new generator.open bus1=farm.1.2.3 phases=2 kw=100 conn=delta",
        "new pvsystem.wrong bus1=mill kv=7.2 pmpp=100 kva=100",
        "new fuse.f line.mill_farm 1 ratedcurrent=400",
        "new recloser.r line.grid_mill 1 phasetrip=900 groundtrip=900",
    )
    _, notes = read_as_written(text, tmp_path)
    assert "above their rating, and are kept so: PVSystem.wrong (" in notes
    assert "Storage.out, Storage.in, Isource.i." in notes
    assert "reclosers stay as in the base case: 2 of them" in notes


@pytest.mark.parametrize(
    ("lines", "lost_mw", "nodes"),
    [
        ([load("farm", 300), "open line.mill_farm 1"], 0.3, ["farm.1", "farm.2", "farm.3"]),
        ([line("far", "away"), load("away", 200)], 0.2, ["far.1", "away.3"]),
        (
            [
                line("farm", "fork", phases="13"),
                line("fork", "end"),
                "new transformer.t buses=[end low] kvs=[12.47 4.16]",
                load("low", 300, 4.16, WIDE),
            ],
            0.1,
            ["fork.2", "end.2", "low.2"],
        ),
        (
            [
                line("farm", "end", phases="1"),
                "new transformer.t phases=1 buses=[end.1.2 low.1] kvs=[12.47 2.4]",
                load("low.1", 40, 4.16),
            ],
            0.04,
            ["end.2", "low.1"],
        ),
        (
            ["new fuse.f line.mill_farm 1 ratedcurrent=1", load("farm.3", 500), "solve"],
            0.5,
            ["farm.3"],
        ),
    ],
    ids=["open line", "island", "one phase", "half a coil", "blown fuse"],
)
def test_dead_nodes_are_dropped_with_a_note(lines, lost_mw, nodes, tmp_path):
    feeder, notes = read_as_written(script(*TRUNK, *lines, "batchedit line..* c1=0 c0=0"), tmp_path)
    assert f"de-energised, with {lost_mw} MW of load" in notes
    assert not set(nodes) & set(oidg.power_flow(feeder).phases.names)


def test_a_note_gives_the_effect_of_currents_induced_in_a_dead_phase(tmp_path):
    loads = (load(bus, 2000, more=WIDE) for bus in ("mill", "farm"))
    text = script(line("grid", "mill", phases="13"), line("mill", "farm", 5), *loads)
    feeder = feeder_of(text, tmp_path)
    moved_pu = float(re.search(r"induced.* up to (\S+) pu", " ".join(feeder.notes))[1])
    phases, engine = oidg.power_flow(feeder).phases, solved_as_written(tmp_path / "master.dss")
    circuit = engine.ActiveCircuit
    v_pu = dict(zip(circuit.AllNodeNames, circuit.AllBusVmagPu, strict=True))
    off_pu = abs(phases.v_pu - [v_pu[name] for name in phases.names]).max()
    assert moved_pu == pytest.approx(off_pu, abs=1e-5)


def test_an_open_winding_is_dropped(tmp_path):
    text = script(three_windings(), load("b0", 500, more=WIDE), kv=69)
    feeder, _ = read_as_written(f"{text}\nopen transformer.sub 3", tmp_path)
    assert feeder.buses.label == ("grid", "b0")


def test_a_fuse_can_be_opened_by_its_action(tmp_path):
    fuse = "new fuse.f line.tap 1 ratedcurrent=900 action=open"
    tap = "new line.tap phases=1 bus1=farm.1 bus2=end.1"
    feeder = feeder_of(script(*TRUNK, tap, load("end.1", 300), fuse), tmp_path)
    assert feeder.buses.label == ("grid", "mill", "farm")


@pytest.mark.parametrize("ending", ["", "calcv", "set voltagebases=[33]\ncalcv"])
def test_missing_bases_follow_from_the_source_and_the_transformers(ending, tmp_path):
    lines = [
        "new circuit.c bus1=grid basekv=33",
        "new transformer.a buses=[town grid] conns=[wye delta] kvs=[11 33]",
        "new transformer.r phases=1 buses=[town.1 boosted.1] kvs=[7.2 7.2]",
        "new transformer.b phases=1 buses=[town.1.2 shop.1] kvs=[11 0.23]",
        "new transformer.c phases=1 windings=3 buses=[town.3 home.1.0 home.0.2] kvs=[6.35 .11 .11]",
        line("town", "far"),
    ]
    feeder = feeder_of("\n".join([*lines, ending]), tmp_path)
    expected = {"grid": 33, "town": 11, "boosted": 11, "far": 11}
    expected |= {"shop": 0.23 * 3**0.5, "home": 0.11 * 3**0.5}
    found = dict(zip(feeder.buses.label, feeder.buses.base_kv, strict=True))
    assert found == pytest.approx(expected)
    assert "follow from the source and the transformers" in " ".join(feeder.notes)


def test_grounding_follows_from_the_windings(tmp_path):
    def transformer(start, end, conns, more=""):
        name = end.partition(".")[0]
        buses = f"buses=[{start} {end}] conns=[{conns}]"
        return f"new transformer.{name} {buses} kvs=[12.47 12.47] {more}"

    text = script(
        "edit vsource.source mvasc3=200000 mvasc1=2100",
        transformer("grid", "reactor.1.2.3.4", "delta wye"),
        "new reactor.n phases=1 bus1=reactor.4 x=40",
        transformer("grid", "rneut.1.2.3.4", "delta wye", "wdg=2 rneut=30"),
        transformer("grid", "floating.1.2.3.4", "delta wye"),
        transformer("grid", "passed", "wye wye"),
        transformer("grid", "delta", "wye delta"),
        transformer("delta", "not_passed", "wye wye"),
        "new transformer.s phases=1 buses=[delta.1.2 service.1.0] kvs=[12.47 2.4]",
        transformer("grid", "banked", "delta delta"),
        line("banked", "beyond"),
        transformer("beyond", "idle", "wye delta"),
    )
    nodes = feeder_of(text, tmp_path).circuit.nodes
    floating = {bus for bus, is_on in zip(nodes.bus, nodes.is_grounded, strict=True) if not is_on}
    assert floating == {"floating", "delta", "not_passed", "idle"}


@pytest.mark.parametrize(("ending", "share"), [("", 1), ("set %normal=50", 0.75)])
def test_a_stated_rating_counts_even_if_it_is_the_default(ending, share, tmp_path):
    ratings = {
        "own": ("normamps=400", 400),
        "code": ("linecode=rated", 400),
        "after": ("linecode=plain normamps=400 emergamps=600", 400),
        "before": ("normamps=400 linecode=plain", math.inf),
        "plain": ("linecode=plain", math.inf),
        "switch": ("switch=yes", math.inf),
    }
    text = script(
        "new linecode.plain r1=0.3",
        "new linecode.rated r1=0.3 normamps=400",
        *(f"new line.{bus} grid {bus} {more}" for bus, (more, _) in ratings.items()),
        "new reactor.a bus1=grid bus2=coil x=1",
        ending,
    )
    amps = feeder_of(text, tmp_path).branches.rating_mva * 1000 / (12.47 * 3**0.5)
    assert amps == pytest.approx([*(share * own for _, own in ratings.values()), math.inf])
