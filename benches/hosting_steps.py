"""Limits by step on the IEEE 123-bus feeder against OpenDSS, in time and in value.

`benches/run hosting-by-step` gives the time. It finds the script as three_phase.py does.

    python benches/hosting_steps.py Master.dss [Other.dss ...]

checks sampled limits for generation and for load against a fine scan in the OpenDSS engine.
"""

import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import dss
import numpy as np

import oidg
from profiles import invented_year
from timing import duration, print_table

_STEPS, _TIMED_PAIRS, _SCANNED_PAIRS, _SCAN_POINTS = 576, 40, 6, 200
#: The engine bisects from zero to this size, as finely as oidg does.
_MOST_MW, _RESOLUTION = 16.0, 1e-6
_V_TOLERANCE_PU, _LOADING_TOLERANCE = 0.005, 0.03


def _ratings_a(circuit: dss.ICircuit, name: str) -> np.ndarray:
    """The amperes that each conductor of each terminal of a branch may carry."""
    circuit.SetActiveElement(name)
    element, (kind, own_name) = circuit.ActiveCktElement, name.split(".", 1)
    ratings = np.full((element.NumTerminals, element.NumConductors), np.inf)
    # A line with OpenDSS's default of 400 A counts as unrated.
    if kind == "Transformer" or (kind == "Line" and element.NormalAmps != 400):
        ratings[:, : element.NumPhases] = element.NormalAmps
    if kind == "Transformer":  # NormAmps is that of the first winding
        windings, rated_amps = circuit.Transformers, []
        windings.Name = own_name
        for number in range(1, len(ratings) + 1):
            windings.Wdg = number
            rated_amps.append(windings.kVA / windings.kV)
        ratings *= np.array(rated_amps)[:, None] / rated_amps[0]
    return ratings.ravel()


class _Engine:
    """A script in OpenDSS with one new unit, checked by the utility rules at one time step."""

    def __init__(self, script: Path, feeder: oidg.Feeder, bus: object, loads: np.ndarray) -> None:
        """`loads` holds a factor for each bus of `feeder`."""
        self._engine = engine = dss.DSS.NewContext()
        engine.AllowChangeDir = engine.AllowEditor = engine.AllowForms = False
        engine.Text.Commands([f'redirect "{script}"', "set maxiterations=200", "solve"])
        self._circuit = circuit = engine.ActiveCircuit
        self._taps = [(each.Name, each.TapNumber) for each in circuit.RegControls]
        self._banks = [(each.Name, each.States.copy()) for each in circuit.Capacitors]
        for load in circuit.Loads:
            factor = loads[feeder.bus_index(circuit.ActiveCktElement.BusNames[0].split(".")[0])]
            kw, kvar = factor * load.kW, factor * load.kvar
            load.kW, load.kvar = kw, kvar
        engine.Text.Commands(
            [
                "batchedit load..* vminpu=0 vlowpu=0 vmaxpu=100 status=variable",
                "set maxcontroliter=500 tolerance=1e-6",
                oidg.to_opendss(feeder, [oidg.DG(bus, 1.0)]).splitlines()[1],
            ]
        )
        phases = oidg.power_flow(feeder).phases
        self._is_phase = np.isin(
            circuit.AllNodeNames, np.array(phases.names)[~np.isnan(phases.limited_pu)]
        )
        ratings = [_ratings_a(circuit, name) for name in circuit.PDElements.AllNames]
        self._ratings_a = np.concatenate(ratings)
        self._first_conductors = np.cumsum([0, *map(len, ratings[:-1])])
        v_pu, loading = self._solved(0.0)
        self._lower = np.minimum(0.95, v_pu - _V_TOLERANCE_PU)
        self._upper = np.maximum(1.05, v_pu + _V_TOLERANCE_PU)
        self._most_loading = np.maximum(1, loading + _LOADING_TOLERANCE)

    def _solved(self, p_mw: float) -> tuple[np.ndarray, np.ndarray]:
        """The voltages and the loadings, with the controls acting from the base case."""
        circuit = self._circuit
        for name, tap in self._taps:
            circuit.RegControls.Name = name
            circuit.RegControls.TapNumber = tap
        for name, states in self._banks if circuit.CapControls.Count else ():
            circuit.Capacitors.Name = name
            circuit.Capacitors.States = states
        circuit.Generators.Name = "oidg_1"
        circuit.Generators.kW = 1000 * p_mw
        circuit.Solution.Solve()
        by_conductor = circuit.PDElements.AllCurrentsMagAng[::2] / self._ratings_a
        loading = np.maximum.reduceat(by_conductor, self._first_conductors)
        return circuit.AllBusVmagPu[self._is_phase], loading

    def holds(self, p_mw: float) -> bool:
        v_pu, loading = self._solved(p_mw)
        within = (self._lower <= v_pu).all() and (v_pu <= self._upper).all()
        return self._circuit.Solution.Converged and within and (loading <= self._most_loading).all()

    def bisected(self) -> float:
        holds, fails = 0.0, _MOST_MW
        while fails - holds > _RESOLUTION * max(holds, 1):
            middle = (holds + fails) / 2
            holds, fails = (middle, fails) if self.holds(middle) else (holds, middle)
        return holds


def _sampled(
    script: Path, result: oidg.HostingCapacity, count: int
) -> Iterator[tuple[_Engine, float]]:
    """For some random pairs of a step and a bus, an engine and our limit."""
    steps, entries = np.nonzero(np.isfinite(result.limits_by_step))
    for pair in np.random.default_rng(0).choice(len(steps), count, replace=False):
        step, entry = steps[pair], entries[pair]
        loads = result.settings["profile"].load[step]
        yield (
            _Engine(script, result.feeder, result.buses[entry].bus, loads),
            result.limits_by_step[step, entry],
        )


def _by_step(feeder: oidg.Feeder, steps: int, *, load: bool = False) -> oidg.HostingCapacity:
    profile = invented_year(len(feeder.buses), steps)
    return oidg.hosting_capacity(feeder, rules="utility", profile=profile, by_step=True, load=load)


def by_step() -> None:
    """Every three-phase bus at 576 steps. The engine is timed on a sample of them."""
    if not (folder := os.environ.get("OIDG_IEEE_CASES")):
        print("\nThe table of limits by step is left out. Set OIDG_IEEE_CASES.")
        return
    script = next(Path(folder).absolute().rglob("IEEE123Master.dss"))
    feeder, started = oidg.load_feeder(script), time.perf_counter()
    result = _by_step(feeder, _STEPS)
    all_s, peer_s = time.perf_counter() - started, 0.0
    for engine, _ in _sampled(script, result, _TIMED_PAIRS):
        started = time.perf_counter()
        engine.bisected()
        peer_s += (time.perf_counter() - started) / _TIMED_PAIRS
    ours_s = all_s / result.limits_by_step.size
    row = [
        f"{result.limits_by_step.size:,} in {duration(all_s)}",
        f"{duration(ours_s)}, **{peer_s / ours_s:.0f}×**",
        duration(peer_s),
    ]
    print_table("Limits by step", ["Limits", "One limit", "Bisection in OpenDSS"], [row])


def _scan_rows(script: Path) -> Iterator[list[str]]:
    feeder = oidg.load_feeder(script)
    for load in (False, True):
        # The scan's points lie half an increment to either side of our limit.
        shares, errors = (np.arange(1.1 * _SCAN_POINTS) + 0.5) / _SCAN_POINTS, []
        for engine, limit_mw in _sampled(script, _by_step(feeder, 24, load=load), _SCANNED_PAIRS):
            sizes_mw = shares * limit_mw * (-1 if load else 1)
            first = next((k for k, size in enumerate(sizes_mw) if not engine.holds(size)), np.inf)
            errors.append(f"{100 * (first / _SCAN_POINTS - 1):+.1f} %")
        yield [feeder.name, "Load" if load else "Generation", ", ".join(errors)]


if __name__ == "__main__":
    scripts = [Path(name).absolute() for name in sys.argv[1:]] or sys.exit(__doc__)
    header = ["Feeder", "For", "The engine's first violation, relative to our limit"]
    print_table("Limits by step", header, (row for each in scripts for row in _scan_rows(each)))
