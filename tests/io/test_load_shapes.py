"""A script's own load shapes as a profile, against the yearly mode of the OpenDSS engine."""

import numpy as np
import pytest

import oidg
from opendss_engine import VILLAGE, feeder_of, solved_as_written
from opendss_networks import line, load, script

WIDE = "vminpu=0.5 vmaxpu=1.5"
STEPS = 12
#: Loads on one bus differ in their phases, their models and their shapes.
TEXT = script(
    line("grid", "mill", 4),
    line("mill", "farm", 4),
    "new loadshape.pq npts=12 interval=0.5 pqcsvfile=pq.csv",
    "new loadshape.short npts=4 minterval=30 mult=(sngfile=short.sng) action=normalize",
    "new loadshape.coarse npts=3 interval=2 mult=[0.3 1.2 0.7]",
    "new loadshape.uneven npts=3 interval=0 hour=[1.2 2 4] mult=[0.2 1 0.4]",
    "new loadshape.held npts=3 interval=1.5 mult=[0.3 1.2 0.7] interpolation=edge",
    "new loadshape.both npts=3 interval=0 hour=[0.5 2 4] mult=[0.2 1 0.4] interpolation=edge",
    "new loadshape.kw npts=2 interval=0.5 mult=[150 420] useactual=yes",
    "new loadshape.sun npts=6 interval=0.5 mult=[0 0.05 0.5 1.1 0.8 0.15]",
    "new tshape.warm npts=3 interval=0.5 temp=[10 60 35]",
    "new xycurve.heat npts=2 xarray=[0 100] yarray=[1.1 0.7]",
    "new xycurve.eff npts=2 xarray=[0 1] yarray=[0.85 0.97]",
    load("farm.1", 500, more="yearly=pq"),
    load("farm.2", 400, more="daily=short model=2"),
    load("farm", 600, more="yearly=coarse model=8 zipv=[0.3 0.3 0.4 0.5 0.2 0.2 0]"),
    load("mill.1", 300, more="yearly=uneven model=7"),
    load("mill.2", 200, more="yearly=pq status=fixed"),
    load("mill.3", -100, more="status=fixed"),
    "new load.actual bus1=mill conn=delta kv=12.47 pf=0.9 yearly=kw",
    "new load.held bus1=mill kv=12.47 kw=100 yearly=held",
    # Between the points of such a shape, the engine loses the Q, and oidg does not.
    "new load.both bus1=mill kv=12.47 kw=100 kvar=0 yearly=both",
    "new load.plain bus1=mill kv=12.47 kw=100",
    *(
        f"new pvsystem.p{node} bus1=farm.{node} phases=1 kv=7.2 pmpp={kw} kva={0.9 * kw} pf=0.95 "
        "yearly=sun tyearly=warm p-tcurve=heat effcurve=eff %cutin=10 %cutout=10"
        for node, kw in ((1, 200), (3, 500))
    ),
    "new generator.g bus1=mill.2 phases=1 kv=7.2 kw=300 kvar=50 yearly=pq",
    "new generator.still bus1=mill.1 phases=1 kv=7.2 kw=80 kvar=10",
    *(f"batchedit {kind}..* {WIDE}" for kind in ("load", "pvsystem", "generator")),
    "set loadmult=0.9",
)


def write_shapes(folder):
    np.savetxt(
        folder / "pq.csv", np.random.default_rng(1).uniform(-0.1, 1.3, (STEPS, 2)), "%.3f", ","
    )
    np.array([3, 1, 4, 2], dtype=np.float32).tofile(folder / "short.sng")


def in_yearly_mode(path, *commands):
    """By step: the lowest and the highest voltage, the loss in MW, and the MW of the loads."""
    engine, rows = solved_as_written(path), []
    for command in (*commands, "set mode=yearly stepsize=30m number=1"):
        engine.Text.Command = command
    for _ in range(STEPS):
        engine.Text.Command = "solve"
        v_pu = engine.ActiveCircuit.AllBusVmagPu
        # A fixed negative load counts as generation.
        load_kw = sum(
            engine.ActiveCircuit.ActiveCktElement.Powers[::2].sum()
            for each in engine.ActiveCircuit.Loads
            if each.kW >= 0
        )
        rows.append((v_pu.min(), v_pu.max(), engine.ActiveCircuit.Losses[0] / 1e6, load_kw / 1000))
    return np.array(rows).T


@pytest.mark.parametrize(
    ("ending", "load_model"),
    [("", None), ("solve mode=yearly stepsize=30m number=1", None), ("", "zip:0.2,0.3,0.5")],
    ids=["snapshot", "ends at night", "other model"],
)
def test_a_time_series_is_the_engine_s_yearly_mode(ending, load_model, tmp_path):
    write_shapes(tmp_path)
    text, commands = f"{TEXT}\n{ending}", []
    if load_model:
        # The engine's ZIP model has no fixed Q, and oidg leaves the model of generation as it is.
        text = text.replace("model=7", "").replace("0.2 0.2 0]", "0.2 0.3 0]")
        commands = ["batchedit load..* model=8 zipv=[.2 .3 .5 .2 .3 .5 0]", "load.mill_3.model=1"]
    feeder = feeder_of(text, tmp_path, load_model=load_model)
    assert "--profile master.dss" in " ".join(feeder.notes)
    profile = oidg.load_profile(tmp_path / "master.dss")
    assert profile.hours.tolist() == [0.5] * STEPS
    lowest, highest, loss_mw, load_mw = in_yearly_mode(tmp_path / "master.dss", *commands)
    found = oidg.time_series(feeder, profile)
    assert found.v_min_pu == pytest.approx(lowest, abs=1e-6)
    assert found.v_max_pu == pytest.approx(highest, abs=1e-6)
    assert found.p_loss_mw == pytest.approx(loss_mw, rel=1e-5)
    assert found.load_mw == pytest.approx(load_mw, rel=1e-5)
    # A step that is taken out on its own, as for λmax, has the same powers on each phase.
    state = oidg.evaluate(feeder, profile=profile).before
    assert state.flow.v_min_pu == pytest.approx(lowest[state.step], abs=1e-6)


def test_series_are_kept_by_shape_and_not_by_load(tmp_path):
    shape = "new loadshape.s npts=3 interval=1 mult=[1 2 3] qmult=[3 2 1]"
    loads = (f"new load.d{k} bus1=mill kw={k + 1} yearly=s" for k in range(50))
    units = (f"new pvsystem.p{k} bus1=mill pmpp={k + 1} kva={2 * k + 2} daily=s" for k in range(50))
    (tmp_path / "master.dss").write_text(script(line("grid", "mill"), shape, *loads, *units))
    profile = oidg.load_profile(tmp_path / "master.dss")
    assert profile.series.shape[1] <= 5  # P and Q of loads and of units, and zeros
    with pytest.raises(oidg.InputError, match=r"at node mill\.1 that village does not have"):
        oidg.time_series(VILLAGE, profile)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT, r"line 5: The file short.sng is not in"),
        (VILLAGE.read_text(), "No load, generator or PV"),
    ],
    ids=["missing file", "no shapes"],
)
def test_a_script_without_its_shapes_is_no_profile(text, message, tmp_path):
    (tmp_path / "master.dss").write_text(text)
    with pytest.raises(oidg.InputError, match=message):
        oidg.load_profile(tmp_path / "master.dss")
