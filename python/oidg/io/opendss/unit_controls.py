"""Decide which existing units have a control that oidg runs, and warn of the others.

A unit whose control is not run stays at its power of the base case, like a unit without one.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from oidg.io.messages import NotRunError
from oidg.io.opendss.controlled import ControlledUnit, Terminals
from oidg.io.opendss.elements import Phasors
from oidg.io.opendss.inv_control import Settings, check_is_run, has_effect, inverter_unit
from oidg.io.opendss.kinds import HOLDS_VOLTAGE
from oidg.io.opendss.loads import Connection
from oidg.io.opendss.sensing import sensed_base_kv
from oidg.io.opendss.solved import SolvedCircuit
from oidg.io.opendss.voltage_holding import holding_unit
from oidg.model.circuit import GROUND
from oidg.model.dg import DG
from oidg.model.errors import InputError, listing
from oidg.model.unit_phases import MOST_PHASES
from oidg.model.values import Bools, Label

_HOLDING = f"model {HOLDS_VOLTAGE}"
_RIVALLED = "another generator at its bus holds another voltage, or has another connection"


class UnitControls:
    """Reads the controls of all units with these `connections` when it is made."""

    def __init__(self, solved: SolvedCircuit, connections: list[Connection]) -> None:
        self._solved = solved
        #: By row in `Elements`, the units whose control is run.
        self.run: dict[int, ControlledUnit] = {}
        #: The names of the InvControls that are run on some unit.
        self.control_names: set[str] = set()
        self._terminals = _terminals_by_name(solved, connections)
        #: By (mode, reason or caveat): the names of each control and of its unit.
        self._frozen = defaultdict[tuple[str, str], list[tuple[str, str]]](list)
        self._caveats = defaultdict[tuple[str, str], list[tuple[str, str]]](list)
        self._read_inverters()
        self._read_generators()

    def units(self, rated_pu: Callable[[DG], float]) -> tuple[DG, ...]:
        """The units whose control is run, in the order of the script.

        `rated_pu` gives the nominal voltage across a unit's connections, in pu of its bus's base.
        """
        solved = self._solved
        found = []
        for row in sorted(self.run, key=lambda row: int(solved.elements.positions[row])):
            unit = self.run[row]
            node = self._terminals[solved.elements.names[row].lower()].pairs[0][0]
            found.append(unit.on_base(rated_pu(unit.dg) * float(solved.base_kv[node])))
        return tuple(found)

    def warnings(self) -> Iterator[str]:
        """One warning for each cause of a control not being run, or not exactly."""
        for (mode, reason), names in self._frozen.items():
            yield (
                f"{_subject(mode, names)} is not run, because {reason}. Those units stay at their "
                "P and Q of the base case, whatever the voltage."
            )
        for (mode, caveat), names in self._caveats.items():
            yield f"{_subject(mode, names)} {caveat}."

    def _read_inverters(self) -> None:
        inverters = self._solved.document["inverters"]
        controls_of = defaultdict[str, list[Settings]](list)
        for control in (each for each in inverters["controls"] if each["mode"]):
            for name in dict.fromkeys(control["units"]):
                if name in self._terminals and name in inverters["units"]:
                    controls_of[name].append(control)
        for name, controls in controls_of.items():
            terminals = self._terminals[name]
            try:
                unit = self._inverter(controls, inverters["units"][name], terminals)
            except (NotRunError, InputError) as error:
                for control in controls:
                    names = control["name"], terminals.name
                    self._frozen[control["mode"], _reason(error)].append(names)
                continue
            mode, control_name = controls[0]["mode"], controls[0]["name"]
            if unit is not None:
                self.run[terminals.row] = unit
                self.control_names.add(control_name)
                for caveat in unit.caveats:
                    self._caveats[mode, caveat].append((control_name, terminals.name))

    def _inverter(
        self, controls: list[Settings], unit: Settings, terminals: Terminals
    ) -> ControlledUnit | None:
        """The unit under its control, or None if that cannot change its power."""
        if len(controls) > 1:
            raise NotRunError(
                "a unit has more than one control. For volt-var with volt-watt, give it one "
                "InvControl with CombiMode=VV_VW"
            )
        check_is_run(control := controls[0])
        if not has_effect(control, unit):
            return None
        self._check_connected(terminals)
        own_kv = sensed_base_kv(self._solved, control, unit, terminals, self._shipped_kv)
        return inverter_unit(control, unit, terminals, own_kv)

    def _read_generators(self) -> None:
        elements, node_kv = self._solved.elements, self._solved.v_pu * self._solved.base_kv
        at_bus = defaultdict[Label, dict[Terminals, ControlledUnit]](dict)
        is_holding = np.equal(elements.column("model"), HOLDS_VOLTAGE) & elements.are("generator")
        for generator in elements.each(is_holding):
            if (terminals := self._terminals.get(generator.name.lower())) is None:
                continue
            try:
                self._check_connected(terminals)
                unit = holding_unit(generator, terminals, node_kv)
                at_bus[terminals.bus][terminals] = unit
            except (NotRunError, InputError) as error:
                self._frozen[_HOLDING, _reason(error)].append(("", generator.name))
        for units in at_bus.values():
            for terminals, unit in units.items():
                if any(_are_rivals(unit, other) for other in units.values()):
                    self._frozen[_HOLDING, _RIVALLED].append(("", terminals.name))
                else:
                    self.run[terminals.row] = unit

    def _check_connected(self, terminals: Terminals) -> None:
        is_whole = len(terminals.pairs) == self._solved.elements.phases[terminals.row]
        if not (is_whole and all(self._is_wired[list(pair)].all() for pair in terminals.pairs)):
            raise NotRunError("a conductor of the unit is not connected to the feeder")
        if len(terminals.pairs) > MOST_PHASES:
            raise NotRunError("the unit has more than three phases")

    @cached_property
    def _is_wired(self) -> Bools:
        """By node, whether it is ground or has an admittance."""
        is_wired = np.zeros(len(self._solved.bus_of), dtype=np.bool_)
        is_wired[self._solved.all_entries[1][0]] = is_wired[GROUND] = True
        return is_wired

    @cached_property
    def _shipped_kv(self) -> Phasors:
        return np.asarray(self._solved.in_pu("as_shipped") * self._solved.base_kv)


def _terminals_by_name(
    solved: SolvedCircuit, connections: list[Connection]
) -> dict[str, Terminals]:
    by_row = defaultdict[int, list[Connection]](list)
    for connection in (each for each in connections if not each.draw.is_load):
        by_row[connection.row].append(connection)
    names = solved.elements.names
    return {names[row].lower(): Terminals(names[row], own) for row, own in by_row.items()}


def _are_rivals(unit: ControlledUnit, other: ControlledUnit) -> bool:
    """Whether two generators at one bus share a phase, but not their connections and voltage."""
    pairs, others = (set(map(frozenset, each.dg.between or ())) for each in (unit, other))
    shared = frozenset[int]().union(*pairs) & frozenset[int]().union(*others) - {0}
    return bool(shared) and (pairs, _held_kv(unit)) != (others, _held_kv(other))


def _held_kv(unit: ControlledUnit) -> float:
    assert unit.dg.control is not None and unit.dg.control.v_set_pu is not None
    return unit.own_kv * unit.dg.control.v_set_pu


def _reason(error: Exception) -> str:
    """The clause that follows "because". An `InputError` is about a value that no `DG` takes."""
    text = str(error).rstrip(".")
    return text if isinstance(error, NotRunError) else f"a setting is out of range. {text}"


def _subject(mode: str, names: list[tuple[str, str]]) -> str:
    """Some controls of one mode and their units, as the start of a sentence."""
    controls, units = (listing(dict.fromkeys(column), 5) for column in zip(*names, strict=True))
    if mode == _HOLDING:
        return f"The voltage control ({mode}) of {units}"
    return f"The control of {units} by {controls}" + f" ({mode})" * (mode not in controls)
