"""Solve the script's circuit: as the script has it, and then as oidg models it."""

import math
from itertools import permutations
from typing import Any

from dss_python_backend import ffi, lib

from oidg.io.opendss.engine import library
from oidg.io.opendss.engine.library import EngineError, Objects
from oidg.io.opendss.engine.script import Script
from oidg.io.opendss.engine.shapes import check_shapes_exist
from oidg.model.errors import FeederError, listing

#: The engine's defaults of 15 and 10 are too few for large feeders. A script may allow more.
_LEAST_ITERATIONS, _LEAST_CONTROL_ROUNDS = 200, 500
#: The engine's numbers for the snapshot mode, and for controls that are switched off.
_SNAPSHOT, _CONTROLS_OFF = 0, -1
#: Those for CktModel=Positive and for LoadModel=Admittance.
_POSITIVE_SEQUENCE, _ADMITTANCE = 1, 2
#: The number of the engine's error for controls that do not settle.
_CONTROLS_HUNT = 485
#: How many more rounds of such controls are watched, to see which of them move.
_WATCHED_ROUNDS = 10
_INVERTER_REMEDY = (
    " For an InvControl, lower its DeltaQ_Factor and DeltaP_Factor, give it either Mode or "
    "CombiMode, and leave its units some kVA beside their output."
)
#: The tolerance to which the script's own solution is refined, in pu.
_REFINED_PU = 1e-7
#: For each attempt at oidg's model: the voltage in pu below which a load is an impedance, and the
#: tolerance. Loads on dead nodes need that floor, and tiny impedances can rule out the tolerance.
_ATTEMPTS = ((0.01, 1e-9), (0.3, 1e-9), (0.3, 1e-6))
_CHECK_ITERATIONS = 2000


def solve_for_script(script: Script) -> None:
    """Run one of the script's own Solve commands."""
    library.run("get mode")  # raises if there is no circuit yet
    is_timed = lib.Solution_Get_Mode() != _SNAPSHOT
    if is_timed:
        check_shapes_exist(script.missing_shapes, _mode())
    _solve(whole_mode=True)
    (script.used.add if is_timed else script.used.discard)("timed solve")


def base_case(script: Script, opened: list[str]) -> dict[str, Any]:
    """Solve the circuit as the script has left it, and return the document's general part.

    The solution "as_shipped" is with the script's own controls and load limits. In "voltages" the
    controls are held and the loads keep their models, so that oidg can check its own against it.
    """
    if not lib.DSS_Get_NumCircuits():
        raise FeederError("The script builds no circuit. Name the master file, with New Circuit.")
    _check_frequency()
    if lib.Settings_Get_CktModel() == _POSITIVE_SEQUENCE:
        raise FeederError(
            "The script is a positive-sequence equivalent (CktModel=Positive), whose powers are "
            "those of one phase. Read the three-phase script from which it was made."
        )
    check_shapes_exist(script.missing_shapes, "snapshot")
    if lib.Solution_Get_Mode() != _SNAPSHOT and "timed solve" not in script.used:
        library.run("set mode=snapshot")
    _open_branches(opened)
    _solve()
    has_converged = _has_converged()
    if has_converged:
        _refine()
    is_timed = lib.Solution_Get_Mode() != _SNAPSHOT
    found = {
        "name": library.text(lib.Circuit_Get_Name()),
        "has_converged": has_converged,
        "controls_act": lib.Solution_Get_ControlMode() != _CONTROLS_OFF,
        "load_factor": lib.Solution_Get_LoadMult(),
        "year": lib.Solution_Get_Year(),
        "mode": _mode() if is_timed else "",
        "hour": lib.Solution_Get_dblHour(),
        "frequency": lib.Solution_Get_Frequency(),
        "loads_are_impedances": lib.Solution_Get_LoadModel() == _ADMITTANCE,
        "as_shipped": _voltages(),
    }
    found["is_check_solved"] = has_converged and _solve_as_in_oidg()
    return found | {"voltages": _voltages()}


def _solve(*, whole_mode: bool = False) -> None:
    """Solve with the controls, at the present hour or else at every step of the `whole_mode`."""
    lib.Solution_Set_MaxIterations(max(lib.Solution_Get_MaxIterations(), _LEAST_ITERATIONS))
    rounds = max(lib.Solution_Get_MaxControlIterations(), _LEAST_CONTROL_ROUNDS)
    lib.Solution_Set_MaxControlIterations(rounds)
    try:
        if whole_mode or lib.Solution_Get_Mode() == _SNAPSHOT:
            library.run("solve")
        else:
            library.run("get mode")  # any command lets the engine solve again after a failure
            lib.Solution_SolveSnap()
            library.check()
    except EngineError as error:
        if error.number == _CONTROLS_HUNT:
            raise FeederError(_hunting_message()) from None
        raise


def _mode() -> str:
    return library.text(lib.Solution_Get_ModeID()).lower()


def _voltages() -> bytes:
    return library.array("double", lib.Circuit_Get_YNodeVarray)


def _has_converged() -> bool:
    # The engine takes voltages that are not numbers as converged.
    total = sum(memoryview(_voltages()).cast("d"))
    return bool(lib.Solution_Get_Converged()) and math.isfinite(total)


def _solves_to(tolerance_pu: float) -> bool:
    """Solve again, more exactly. If that fails, put the voltages back and return False."""
    before = _voltages()
    lib.Solution_Set_Tolerance(tolerance_pu)
    _solve()
    if _has_converged():
        return True
    pointer = ffi.new("double**")
    lib.YMatrix_getVpointer(pointer)
    ffi.memmove(pointer[0] + 2, before, len(before))  # the first phasor is that of ground
    return False


def _refine() -> None:
    _solves_to(min(lib.Solution_Get_Tolerance(), _REFINED_PU))


def _solve_as_in_oidg() -> bool:
    """Hold the controls, keep each load's model at any voltage, and return whether that solves."""
    library.run(f"set controlmode=off neglectloady=no maxiterations={_CHECK_ITERATIONS}")
    loads = Objects("load")
    loads.set_number("vmaxpu", 100)
    for floor_pu, tolerance_pu in _ATTEMPTS:
        loads.set_number("vminpu", floor_pu)
        loads.set_number("vlowpu", floor_pu)
        library.rebuild_admittances()  # the loads' powers are read from their matrices
        if _solves_to(tolerance_pu):
            return True
    return False


def _check_frequency() -> None:
    """Raise for a source that gives no voltage, because its frequency is not the solution's."""
    sources, hertz = Objects("vsource"), lib.Solution_Get_Frequency()
    for handle, own in zip(sources.handles, sources.numbers("frequency"), strict=True):
        if not math.isclose(own, hertz):
            raise FeederError(
                f"Vsource.{library.name_of(handle)} is at {own:g} Hz and the circuit is solved at "
                f"{hertz:g} Hz, so the source gives no voltage. Put Set DefaultBaseFrequency="
                f"{hertz:g} before New Circuit."
            )


def _open_branches(texts: list[str]) -> None:
    """Disable every element between each pair of buses. A text lists pairs as FROM-TO,FROM-TO."""
    between: dict[str, list[str]] = {}
    winding_of: dict[str, str] = {}
    has_more = texts and lib.PDElements_Get_First()
    while has_more:
        element = library.text(lib.CktElement_Get_Name())
        places = library.texts(lib.CktElement_Get_BusNames)
        buses = [name.partition(".")[0].lower() for name in places]
        for ends in (buses, buses[::-1]):
            between.setdefault("-".join(dict.fromkeys(ends)), []).append(element)
        if len(set(buses)) > 2:
            winding_of |= {"-".join(pair): element for pair in permutations(buses, 2)}
        has_more = lib.PDElements_Get_Next()
    for name in (part.strip().lower() for text in texts for part in text.split(",")):
        if name in winding_of:
            raise FeederError(
                f"Branch {name} is a part of {winding_of[name]}, which joins more than two buses. "
                "Open its terminal in the script."
            )
        if "-" not in name or name not in between:
            raise FeederError(f"There is no branch {name} to open. Write FROM-TO, with two buses.")
        for each in between[name]:
            lib.Circuit_Disable(each.encode())


def _hunting_message() -> str:
    """Name the controls that go on asking for actions after the engine has given up on them."""
    library.run("get mode")  # any command lets the engine solve again after an error
    names = list[str]()
    for _ in range(_WATCHED_ROUNDS):
        lib.Solution_SolveNoControl()
        lib.Solution_SampleControlDevices()
        # After a header, each line of the queue ends with the name of a control.
        queue = library.texts(lib.CtrlQueue_Get_Queue)[1:]
        names += [line.rpartition(",")[2].strip() for line in queue]
        lib.Solution_DoControlActions()
    return (
        f"In OpenDSS, these controls do not settle at today's load: {listing(sorted(set(names)))}. "
        "Widen their bands, or hold all controls with Set ControlMode=Off before the Solve."
    ) + _INVERTER_REMEDY * bool(Objects("invcontrol").handles)
