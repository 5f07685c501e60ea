"""Where the new units of a study may be connected, and with which control."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from oidg.model.dg import DG, site_name
from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.inverter_control import Control
from oidg.model.options import Settings
from oidg.model.tables import label_column
from oidg.model.unit_phases import (
    MOST_PHASES,
    check_held_voltages,
    held_voltages,
    require_few_phases,
    site_of,
)
from oidg.model.values import Bools, Ints, Label

#: Which buses may take a unit: only those with three phases, or those with one or two as well.
PhaseChoice = Literal["three", "any"]
#: A bus row, and the phases of a unit there. They are None for all phases of the bus.
_Site: TypeAlias = tuple[int, tuple[int, ...] | None]


@dataclass(frozen=True, eq=False)
class Sites:
    """The places that may take a new unit. A site is a bus, or some of the phases of one.

    `rows` are their buses in depth-first order, so that neighbours in the list are close on the
    feeder. `candidates` and `exclude` hold the feeder's own labels.
    """

    rows: Ints
    #: By site, the phases of its unit, or None for all phases of its bus.
    phases: tuple[tuple[int, ...] | None, ...]
    control: Control | None
    candidates: list[Label] | None
    exclude: list[Label]

    @classmethod
    def of(cls, feeder: Feeder, settings: Settings) -> "Sites":
        """The `candidates`, or else all buses that `phases` allows, without `exclude`."""
        labels, control, named = feeder.buses.label, settings.get("control"), None
        least_phases = 1 if settings.get("phases") == "any" else MOST_PHASES
        sites: list[_Site]
        if settings["candidates"] is None:
            counts = feeder.phase_counts
            allowed = (
                (feeder.parent_index >= 0) & (counts >= least_phases) & (counts <= MOST_PHASES)
            )
            allowed[_held_otherwise(feeder, control)] = False
            sites = [(row, None) for row in np.flatnonzero(allowed).tolist()]
        else:
            sites = _named_sites(feeder, "candidates", settings["candidates"])
            for site in sites:
                _check_candidate(feeder, site, least_phases, control)
            named = [site_name(labels[row], own) if own else labels[row] for row, own in sites]
        excluded = _excluded_rows(feeder, settings["exclude"])
        positions = np.argsort(feeder.depth_first).tolist()
        sites = sorted((s for s in sites if s[0] not in excluded), key=lambda s: positions[s[0]])
        rows = np.array([row for row, _ in sites], dtype=np.int64)
        phases = tuple(own for _, own in sites)
        return cls(rows, phases, control, named, [labels[row] for row in sorted(excluded)])

    def without(self, feeder: Feeder, goes: Bools) -> "Sites":
        """These sites without those for which `goes` is true."""
        exclude = [*self.exclude, *(feeder.buses.label[row] for row in self.rows[goes])]
        return replace(self.some(np.flatnonzero(~goes)), exclude=exclude)

    def some(self, numbers: Ints) -> "Sites":
        """The sites with these numbers, in that order."""
        return replace(self, rows=self.rows[numbers], phases=tuple(self.phases[k] for k in numbers))

    def phase_counts(self, feeder: Feeder) -> Ints:
        """By site, the number of phases of its unit."""
        own = np.array([len(phases or ()) for phases in self.phases], dtype=np.int64)
        return np.where(own > 0, own, feeder.phase_counts[self.rows])

    def settings(self) -> dict[str, Any]:
        """The options that give these sites again."""
        return {"candidates": self.candidates, "exclude": self.exclude}


def _named_sites(feeder: Feeder, option: str, names: Iterable[Label]) -> list[_Site]:
    sites = {site_of(feeder, name) for name in label_column(option, names)}
    return sorted(sites, key=lambda site: (site[0], site[1] or ()))


def _excluded_rows(feeder: Feeder, names: Iterable[Label] | None) -> set[int]:
    sites = _named_sites(feeder, "exclude", () if names is None else names)
    for row, phases in (site for site in sites if site[1] is not None):
        bus = feeder.buses.label[row]
        raise InputError(
            f"Only a whole bus can be excluded, not {site_name(bus, phases)}. Exclude bus {bus}, "
            "or name the phases that may take a unit with --candidates."
        )
    return {row for row, _ in sites}


def _check_candidate(
    feeder: Feeder, site: _Site, least_phases: int, control: Control | None
) -> None:
    (row, phases), bus = site, feeder.buses.label[site[0]]
    if phases is None:
        require_few_phases(feeder, [row])
        if feeder.phase_counts[row] < least_phases:
            raise InputError(
                f"Bus {bus} does not have three phases. Add --phases any to allow a unit with "
                "fewer, or choose another bus."
            )
    if feeder.parent_index[row] < 0:
        raise InputError(
            f"Bus {bus} is a source, where DG has no effect. Take it off the candidates."
        )
    if control is not None and control.v_set_pu is not None:
        unit = DG(bus, 1.0, control=control, phases=phases)
        check_held_voltages(feeder, (*feeder.separate_units, unit))


def _held_otherwise(feeder: Feeder, control: Control | None) -> list[int]:
    """The bus rows that an existing unit holds at another voltage than this control would."""
    if control is None or control.v_set_pu is None:
        return []
    held = held_voltages(feeder, feeder.separate_units)
    return [row for (row, _), voltages in held.items() if voltages != {control.v_set_pu}]
