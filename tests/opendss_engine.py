"""Scripts that the tests write, and the OpenDSS engine as the solver to check against."""

import functools
from pathlib import Path

import dss
import numpy as np

import oidg

VILLAGE = Path(__file__).parents[1] / "examples" / "data" / "village.dss"


@functools.cache
def village():
    return oidg.load_feeder(VILLAGE)


class Engine:
    """A script's base case, whose loads keep their models at any voltage."""

    def __init__(self, text, *, controls=False):
        self._engine = dss.DSS.NewContext()
        self._engine.AllowChangeDir = False
        self.run(text, "set maxiterations=5000 maxcontroliter=500 tolerance=1e-10", "solve")
        self.run("batchedit load..* vminpu=0 vlowpu=0 vmaxpu=100")
        self.run("" if controls else "set controlmode=off")
        self.circuit = self._engine.ActiveCircuit

    def run(self, *texts):
        for line in "\n".join(texts).splitlines():
            self._engine.Text.Command = line

    def add(self, *units):
        """Each is a DG, its kV and its connection."""
        for dg, kv, conn in units:
            self.run(
                f"new generator.at_{dg.bus} bus1={dg.bus} conn={conn} kv={kv} kw={1e3 * dg.p_mw} "
                f"kvar={1e3 * dg.q_mvar} vminpu=0.01 vmaxpu=100"
            )

    def solves(self, load_factor=1.0):
        self.run(f"set loadmult={load_factor}", "solve")
        return self.circuit.Solution.Converged

    def v_pu(self, names):
        by_name = dict(zip(self.circuit.AllNodeNames, self.circuit.AllBusVmagPu, strict=True))
        return np.array([by_name[name] for name in names])

    def taps(self):
        return {each.Transformer: each.TapNumber for each in self.circuit.RegControls}


def random_script(seed, count=14):
    """Coupled lines of one to three phases, a switch, every load model, and transformers."""
    random = np.random.default_rng(seed)
    lines = ["new circuit.random basekv=12.47 pu=1.02 bus1=b0 angle=17 mvasc3=200 mvasc1=180"]
    phases_of = {0: [1, 2, 3]}

    def matrix(size, own, mutual):
        rows = ([*random.uniform(0.8, 1.2, k) * mutual, own] for k in range(size))
        return "[" + " | ".join(" ".join(f"{x:.4f}" for x in row) for row in rows) + "]"

    def load(name, place, kv, conn="wye", phases=1, most_kw=250):
        kw, model = random.uniform(0.2, 1) * most_kw, random.choice([1, 1, 1, 2, 3, 4, 5, 8])
        lines.append(
            f"new load.{name} bus1={place} phases={phases} conn={conn} kv={kv} kw={kw:.2f} "
            f"kvar={kw * random.uniform(0.1, 0.6):.2f} model={model} cvrwatts=0.6 cvrvars=3 "
            "zipv=[0.2 0.3 0.5 0.6 0.1 0.3 0]"
        )

    for bus in range(1, count):
        parent = bus - 1 if bus < 4 else random.integers(1, bus)
        size = 3 if bus < 4 else random.integers(1, len(phases_of[parent]) + 1)
        phases_of[bus] = own = random.permutation(phases_of[parent])[:size].tolist()
        nodes = ".".join(map(str, own))
        data = f"rmatrix={matrix(size, 0.5, 0.1)} xmatrix={matrix(size, 0.7, 0.25)} "
        data += f"cmatrix={matrix(size, 9, -2)} length={random.uniform(0.5, 3):.2f} normamps=300"
        ends = [f"b{parent}.{nodes}", f"b{bus}.{nodes}"][:: random.choice([1, -1])]
        data = "switch=y r1=1e-4 r0=1e-4 x1=0 x0=0 c1=0 c0=0" if bus == 2 else data
        lines.append(f"new line.l{bus} phases={size} bus1={ends[0]} bus2={ends[1]} {data}")
        load(f"y{bus}", f"b{bus}.{own[0]}", 7.2)
        if size > 1:
            load(f"d{bus}", f"b{bus}.{own[0]}.{own[1]}", 12.47, "delta")
    conns = ["wye wye", "delta wye", "delta delta", "wye delta"][seed % 4]
    lines += [
        f"new transformer.t buses=[b3 low] conns=[{conns}] kvs=[12.47 0.48] kvas=[900 900] xhl=4",
        "~ %noloadloss=0.2 %imag=0.5 taps=[1 1.025]",
        "new transformer.s phases=1 windings=3 buses=[b1.2 home.1.0 home.0.2] kvs=[7.2 .12 .12]",
        "~ kvas=[75 75 75] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4",
        "new capacitor.c bus1=b3 kv=12.47 kvar=300 conn=delta",
        f"new generator.g bus1=b{count - 1}.{own[0]} phases=1 kv=7.2 kw=90 kvar=20",
        "~ vminpu=0.01 vmaxpu=9",
        "new pvsystem.pv bus1=b1 kv=12.47 kva=220 pmpp=200 pf=0.97 vminpu=0.01 vmaxpu=9",
    ]
    load("low", "low", 0.48, "delta", 3)
    load("home", "home.1.2", 0.208, "wye", 2, most_kw=15)
    return "\n".join([*lines, "set voltagebases=[12.47 0.48 0.208]", "calcv"])


def in_three_phases(feeder, *, z0_per_z1=1, first_phase=1.0):
    """A balanced feeder with a stiff source, whose loads on phase 1 are times `first_phase`."""
    kv, buses, branches = feeder.buses.base_kv[0], feeder.buses, feeder.branches
    lines = [f"new circuit.c basekv={kv} bus1=1 r1=0 x1=1e-8 r0=0 x0=1e-8"]
    for row in np.flatnonzero(branches.in_service):
        r, x = (kv**2 / feeder.base_mva * z[row] for z in (branches.r_pu, branches.x_pu))
        lines.append(
            f"new line.l{row} bus1={branches.from_bus[row]} bus2={branches.to_bus[row]} r1={r} "
            f"x1={x} r0={z0_per_z1 * r} x0={z0_per_z1 * x} c1=0 c0=0"
        )
    for bus, p_mw, q_mvar in zip(buses.label, buses.p_load_mw, buses.q_load_mvar, strict=True):
        for phase, share in ((1, first_phase / 3), (2, 1 / 3), (3, 1 / 3)) if p_mw else ():
            lines.append(
                f"new load.{bus}_{phase} bus1={bus}.{phase} phases=1 kv={kv / 3**0.5} "
                f"kw={1e3 * share * p_mw} kvar={1e3 * share * q_mvar}"
            )
    return "\n".join([*lines, f"set voltagebases=[{kv}]", "calcv"])


def feeder_of(text, folder, **options):
    (folder / "master.dss").write_text(text)
    return oidg.load_feeder(folder / "master.dss", **options)


def solved_as_written(path, tolerance=1e-10):
    """The engine's circuit after it has run a master file itself, with nothing left out."""
    engine = dss.DSS.NewContext()
    engine.AllowChangeDir = False
    engine.Text.Command = f'redirect "{path}"'
    engine.Text.Command = f"set maxiterations=500 tolerance={tolerance}"
    engine.ActiveCircuit.Solution.SolveSnap()
    assert engine.ActiveCircuit.Solution.Converged
    return engine


def assert_solves_as_written(feeder, path):
    """Each of the feeder's nodes has the volts that the engine gives it for the unedited script."""
    engine, flow = solved_as_written(path), oidg.power_flow(feeder)
    circuit = engine.ActiveCircuit
    volts = dict(zip(circuit.AllNodeNames, circuit.AllBusVmag, strict=True))
    base_kv = feeder.buses.base_kv[list(map(feeder.bus_index, feeder.circuit.nodes.bus))]
    expected = np.array([volts[name] for name in flow.phases.names]) / (1000 * base_kv / 3**0.5)
    np.testing.assert_allclose(flow.phases.v_pu, expected, rtol=0, atol=1e-6)
