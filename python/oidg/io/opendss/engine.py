"""The child process: solve a script with dss-python, and write what oidg needs as JSON.

Nodes have the engine's numbers, from 1, with 0 for ground. Values are in volts, amperes, siemens
and kilowatts, and a complex array alternates real and imaginary parts.
"""

import json
import os
import sys
from contextlib import suppress
from functools import cache
from itertools import permutations
from pathlib import Path
from typing import Any

import dss

from oidg.io.opendss.script import DssScriptRunner, Language
from oidg.model.errors import FeederError, InputError, listing

_SETTINGS = "set maxiterations=200 maxcontroliter=500 tolerance=1e-8"
#: Loads keep their model at any voltage, as they do in oidg, and all controls are switched off.
_AS_IN_OIDG = (
    "set controlmode=off maxiterations=2000 tolerance=1e-9",
    "batchedit load..* vminpu=0 vlowpu=0 vmaxpu=100",
)
#: The engine's code for building Y with its shunts, and not only its series elements.
_WHOLE_MATRIX = 2
#: The number of the engine's error for controls that do not settle.
_CONTROLS_HUNT = 485
#: How many more rounds of such controls are watched, to see which of them move.
_WATCHED_ROUNDS = 10
_WITH_ADMITTANCE = {"line", "transformer", "autotrans", "reactor", "capacitor", "vsource"}
_PROPERTIES = {
    "load": "conn kv kw kvar model status cvrwatts cvrvars zipv",
    "generator": "conn",
    "pvsystem": "conn",
    "vsource": "pu",
    "line": "normamps emergamps",
    "transformer": "normamps kvs kvas conns taps",
    "regcontrol": "transformer winding tapwinding vreg band ptratio ctprim r x bus delay "
    "reversible maxtapchange vlimit ptphase remoteptratio ldc_z cogen revvreg revband revr revx "
    "rev_z revthreshold revdelay revneutral tapdelay inversetime",
    "capacitor": "conn kvar states",
    "capcontrol": "element terminal capacitor type ptratio ctratio onsetting offsetting delay "
    "voltoverride vmax vmin delayoff deadtime ctphase ptphase vbus pctminkvar",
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
    winding_of: dict[str, str] = {}
    for _ in circuit.PDElements if texts else ():
        element = circuit.ActiveCktElement
        buses = [name.partition(".")[0].lower() for name in element.BusNames]
        for ends in (buses, buses[::-1]):
            between.setdefault("-".join(dict.fromkeys(ends)), []).append(element.Name)
        if len(set(buses)) > 2:
            winding_of |= {"-".join(pair): element.Name for pair in permutations(buses, 2)}
    for name in (part.strip().lower() for text in texts for part in text.split(",")):
        if name in winding_of:
            raise FeederError(
                f"Branch {name} is a part of {winding_of[name]}, which joins more than two buses. "
                "Open its terminal in the script."
            )
        if "-" not in name or name not in between:
            raise FeederError(f"There is no branch {name} to open. Write FROM-TO, with two buses.")
        for each in between[name]:
            circuit.Disable(each)


def _hunting_message(engine: Any) -> str:
    """Name the controls that go on asking for actions after the engine has given up on them."""
    engine.Text.Command = _SETTINGS  # any command lets the engine solve again after an error
    circuit, names = engine.ActiveCircuit, list[str]()
    solution = circuit.Solution
    for _ in range(_WATCHED_ROUNDS):
        solution.SolveNoControl()
        solution.SampleControlDevices()
        # After a header, each line of the queue ends with the name of a control.
        names += [line.rpartition(",")[2].strip() for line in circuit.CtrlQueue.Queue[1:]]
        solution.DoControlActions()
    return (
        f"In OpenDSS, these controls do not settle at today's load: {listing(sorted(set(names)))}. "
        "Widen their bands, or hold all controls with Set ControlMode=Off before the Solve."
    )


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
            if error.args[0] == _CONTROLS_HUNT:
                raise FeederError(_hunting_message(engine)) from None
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
    elements = list(filter(None, (_element(circuit, k) for k in range(circuit.NumCktElements))))
    found |= {"voltages": circuit.YNodeVarray.tolist(), "elements": elements}
    # This comes last, because it switches the capacitors.
    switched = {each["capacitor"].lower() for each in elements if each["kind"] == "capcontrol"}
    for each in elements:
        if each["kind"] == "capacitor" and (name := _own_name(each)) in switched:
            each["y_by_steps"] = _by_closed_steps(circuit, name)
    return found


def _own_name(element: dict[str, Any]) -> str:
    return str(element["name"]).partition(".")[2].lower()


def _by_closed_steps(circuit: Any, name: str) -> list[list[float]]:
    """Return a capacitor's admittance matrix with 0 steps closed, with 1 closed, and so on."""
    bank, matrices = circuit.Capacitors, []
    bank.Name = name
    count = bank.NumSteps
    for closed in range(count + 1):
        bank.Name = name
        bank.States = [1] * closed + [0] * (count - closed)
        element = circuit.ActiveCktElement
        (element.Close if closed else element.Open)(1, 0)
        circuit.Solution.BuildYMatrix(_WHOLE_MATRIX, False)
        matrices.append(circuit.CktElements[f"capacitor.{name}"].Yprim.tolist())
    return matrices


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
    if kind in ("capcontrol", "capacitor"):
        # The JSON lists the properties that the script has set, in the order in which it last did.
        own["order"] = [name.lower() for name in json.loads(circuit.ActiveDSSElement.ToJSON())]
    if kind == "capacitor":
        own["is_open"] = element.IsOpen(1, 0)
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
