"""The child process: solve a script with dss-python, and write what oidg needs as JSON.

Nodes have the engine's numbers, from 1, with 0 for ground. Values are in volts, amperes, siemens
and kilowatts, and a complex array alternates real and imaginary parts.
"""

import json
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import dss

from oidg.io.opendss.script import DssScriptRunner, Language
from oidg.model.errors import FeederError, InputError

_SETTINGS = "set maxiterations=200 maxcontroliter=100 tolerance=1e-8"
#: Loads keep their model at any voltage, as they do in oidg, and all controls are switched off.
_AS_IN_OIDG = (
    "set controlmode=off maxiterations=2000 tolerance=1e-9",
    "batchedit load..* vminpu=0 vlowpu=0 vmaxpu=100",
)
_WITH_ADMITTANCE = {"line", "transformer", "autotrans", "reactor", "capacitor", "vsource"}
_PROPERTIES = {
    "load": "conn kv kw kvar model status cvrwatts cvrvars zipv",
    "generator": "conn",
    "pvsystem": "conn",
    "vsource": "pu",
    "line": "normamps emergamps",
    "transformer": "normamps kvs conns taps",
    "regcontrol": "transformer winding tapwinding vreg band ptratio ctprim r x bus delay "
    "reversible maxtapchange vlimit ptphase remoteptratio ldc_z cogen",
}


def _guarded(engine: Any) -> Any:
    """Forbid an engine to change folder, open editors or windows, and run shell commands."""
    engine.AllowChangeDir = engine.AllowEditor = engine.AllowForms = engine.AllowDOScmd = False
    return engine


def _language(engine: Any) -> Language:
    """Ask the engine for the names of its commands, options and properties."""
    scratch, words = _guarded(engine.NewContext()), engine.Executive
    scratch.Text.Command = "new circuit.scratch"
    classes = [name.lower() for name in engine.Classes]

    @cache
    def properties(kind: str) -> list[str]:
        if kind not in classes:
            raise FeederError(f"OpenDSS has no class {kind[:60]!r}.")
        with suppress(dss.DSSException):  # a control complains that it has nothing to control
            scratch.Text.Command = f"new {kind}.scratch"
        scratch.SetActiveClass(kind)
        return [name.lower() for name in scratch.ActiveCircuit.ActiveDSSElement.AllPropertyNames]

    return Language(
        [words.Command(k + 1).lower() for k in range(words.NumCommands)],
        [words.Option(k + 1).lower() for k in range(words.NumOptions)],
        properties,
    )


def _open_branches(circuit: Any, texts: list[str]) -> None:
    """Disable every element between each pair of buses. A text lists pairs as FROM-TO,FROM-TO."""
    between: dict[str, list[str]] = {}
    for _ in circuit.PDElements if texts else ():
        element = circuit.ActiveCktElement
        buses = [name.partition(".")[0].lower() for name in element.BusNames]
        for ends in (buses, buses[::-1]):
            between.setdefault("-".join(dict.fromkeys(ends)), []).append(element.Name)
    for name in (part.strip().lower() for text in texts for part in text.split(",")):
        if "-" not in name or name not in between:
            raise FeederError(f"There is no branch {name} to open. Write FROM-TO, with two buses.")
        for each in between[name]:
            circuit.Disable(each)


def _solved(path: Path, opened: list[str]) -> dict[str, Any]:
    """Run a script, solve its circuit twice, and return the document.

    The solution "as_shipped" is with the script's own controls and load limits. The solution
    "voltages" is with the settings `_AS_IN_OIDG`, so that oidg can check its own against it.
    """
    engine = _guarded(dss.DSS)

    def run(command: str) -> None:
        if command == "solve":
            run(_SETTINGS)
        try:
            engine.Text.Command = command
        except dss.DSSException as error:
            raise FeederError(f"OpenDSS says: {' '.join(str(error).split())[:400]}") from None

    script = DssScriptRunner(_language(engine), run)
    script.include(path)
    if not engine.NumCircuits:
        raise FeederError("The script builds no circuit. Name the master file, with New Circuit.")
    circuit = engine.ActiveCircuit
    _open_branches(circuit, opened)
    run("solve")
    found = {
        "name": circuit.Name,
        "left_out": list(script.left_out),
        "has_converged": circuit.Solution.Converged,
        "controls_act": int(circuit.Solution.ControlMode) >= 0,
        "load_factor": circuit.Solution.LoadMult,
        "nodes": [name.lower() for name in circuit.YNodeOrder],
        "base_kv": {bus.Name: bus.kVBase for bus in circuit.Buses},
        "as_shipped": circuit.YNodeVarray.tolist(),
    }
    with suppress(dss.DSSException):
        for command in (*_AS_IN_OIDG, "solve"):
            engine.Text.Command = command
    found["is_check_solved"] = circuit.Solution.Converged
    if not found["is_check_solved"]:
        engine.Text.Command = "batchedit load..* vminpu=0.95 vlowpu=0.5"
        run("solve")
    elements = filter(None, (_element(circuit, k) for k in range(circuit.NumCktElements)))
    return found | {"voltages": circuit.YNodeVarray.tolist(), "elements": list(elements)}


def _element(circuit: Any, index: int) -> dict[str, Any] | None:
    """Return the properties of one element as plain values, or None if it is disabled."""
    element = circuit.CktElements[index]
    if not element.Enabled:
        return None
    kind = element.Name.partition(".")[0].lower()
    own = {name: element.Properties(name).Val for name in _PROPERTIES.get(kind, "").split()}
    own |= {"kind": kind, "name": element.Name, "phases": element.NumPhases}
    if kind in _WITH_ADMITTANCE or "conn" in own:
        own |= {"nodes": element.NodeRef.tolist(), "conductors": element.NumConductors}
    if kind in _WITH_ADMITTANCE:
        own["y"] = element.Yprim.tolist()
    if kind in ("vsource", "generator", "pvsystem"):
        own["currents"] = element.Currents.tolist()
    if kind == "regcontrol":
        transformers = circuit.Transformers
        with suppress(dss.DSSException):  # an autotransformer's regulator is not run
            transformers.Name, transformers.Wdg = own["transformer"], int(own["tapwinding"])
            own["taps"] = [transformers.Tap, transformers.MinTap, transformers.MaxTap]
            own["tap_count"] = transformers.NumTaps
    return own


def main() -> None:
    """Write the document to standard output, and divert the engine's prints to standard error."""
    with os.fdopen(os.dup(1), "w") as output:
        os.dup2(2, 1)
        try:
            document = _solved(Path(sys.argv[1]), sys.argv[2:])
        except (InputError, dss.DSSException) as error:
            document = {"error": str(error)}
        output.write(json.dumps(document))


if __name__ == "__main__":
    main()
