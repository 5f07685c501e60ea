"""The feeder: immutable, and validated once when it is made."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oidg._core import IslandError, LoopError, find_tree
from oidg.model.branch_list import possible_sources, tables_of_branches
from oidg.model.circuit import Circuit
from oidg.model.connections import Connections
from oidg.model.coordinates import Coordinates
from oidg.model.dg import DG, as_plan
from oidg.model.errors import FeederError, InputError, TopologyError, listing, suggestion
from oidg.model.loops import check_loops_are_solvable, loop_error
from oidg.model.open_branches import switched_tables
from oidg.model.spanning import has_no_ratio, loop_closers
from oidg.model.tables import Branches, Buses, Source
from oidg.model.unit_phases import check_held_voltages, placed
from oidg.model.values import Bools, Floats, Ints, Label, as_flag, as_label, as_number

#: The search for the label that a user misspelt is slow, so it looks at no more than these.
_MOST_LABELS_TO_SUGGEST_FROM = 10_000
#: `Feeder._row_table` may have this many entries for each bus, and `_LEAST_TABLE_ENTRIES` more.
_TABLE_ENTRIES_PER_BUS = 8
_LEAST_TABLE_ENTRIES = 1_000_000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Feeder:
    """A distribution network. Unless it is `meshed`, its branches form a tree under each source.

    Most feeders come from `load_feeder` or `Feeder.from_branches`. A feeder cannot be changed, and
    two feeders are equal when their electrical data are. Each argument becomes an attribute.

    Args:
        buses: The bus table, a `Buses`.
        branches: The branch table, a `Branches`.
        sources: A `Source` for each bus whose voltage the upstream grid holds.
        base_mva: The base power of the branches' per-unit values, in MVA. Default: 1.
        legs: How the loads and generators are connected, and how they depend on the voltage.
            `load_feeder` fills this in. Default: None, so that all are of constant power.
        circuit: The node-by-node model of an unbalanced feeder, which `load_feeder` also fills in.
            Default: None, for a balanced feeder.
        meshed: Whether the closed branches may form loops, or join two sources. The attribute is
            True only if they do. Default: False, so that a loop raises a `TopologyError`.
        units: The existing units that are known one by one, as `DG`. Their power must already be in
            the generation columns of `buses`; `with_generation` does both. The exception is a unit
            with a control or with phases of its own, whose power is not in them. Default: none.
        coordinates: Where the buses are, as `Coordinates`. Default: None.
        name: What messages and reports call the feeder. Default: "feeder".
        description: Free text about the feeder. Default: "".
        notes: The assumptions that were made in reading the feeder from a file. Default: none.
        warnings: What its reader could not vouch for. Results repeat these. Default: none.

    Example:
        >>> oidg.Feeder(
        ...     buses=oidg.Buses(label=[1, 2], base_kv=11, p_load_mw=[0, 1.5]),
        ...     branches=oidg.Branches(from_bus=[1], to_bus=[2], r_pu=0.004, x_pu=0.002),
        ...     sources=(oidg.Source(1),),
        ... )
        <Feeder 'feeder': 2 buses, 1.5 MW of load>
    """

    buses: Buses
    branches: Branches
    sources: tuple[Source, ...]
    base_mva: float = 1.0
    legs: Connections | None = None
    circuit: Circuit | None = None
    meshed: bool = False
    units: tuple[DG, ...] = field(default=(), compare=False)
    coordinates: Coordinates | None = field(default=None, compare=False)
    name: str = field(default="feeder", compare=False)
    description: str = field(default="", compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)
    warnings: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "sources", tuple(self.sources))
        object.__setattr__(self, "notes", tuple(self.notes))
        object.__setattr__(self, "warnings", tuple(self.warnings))
        object.__setattr__(self, "base_mva", as_number("base_mva", self.base_mva, above=0))
        if len(self._row_of) != len(self.buses):
            repeated = _repeated(self.buses.label)
            raise FeederError(f"Bus {listing(repeated)} is listed twice. List each bus once.")
        if not self.sources:
            raise FeederError("The feeder has no source. Name the bus that the grid feeds.")
        if repeated := _repeated(self.bus_index(source.bus) for source in self.sources):
            bus = self.buses.label[repeated[0]]
            raise FeederError(f"Bus {bus} is listed as a source twice. List it once.")
        if not self.branches.in_service.any():
            raise FeederError("The feeder has no closed branch. It needs at least one.")
        object.__setattr__(self, "units", self._own_units(as_plan(self.units)))
        object.__setattr__(self, "meshed", as_flag("meshed", self.meshed))
        _ = self._tree  # finds loops and islands now
        object.__setattr__(self, "meshed", bool(self.closes_loop.any()))
        if self.meshed and self.circuit is None:
            check_loops_are_solvable(self.branches, self._labelled_sources)
        check_held_voltages(self, self.units)

    def _own_units(self, given: tuple[DG, ...]) -> tuple[DG, ...]:
        """The units with the feeder's own labels. Each must stay as separate as it was given."""
        units = self.with_own_labels(given)
        for before, unit in zip(given, units, strict=True):
            if before.is_separate != unit.is_separate:
                raise FeederError(
                    f"It is not clear whether the power of the unit at {before.site} is in the "
                    "bus table. Add the unit with `with_generation`, and not in `units`."
                )
        return units

    @classmethod
    def from_branches(
        cls,
        *,
        from_bus: Iterable[Any],
        to_bus: Iterable[Any],
        r_ohm: ArrayLike,
        x_ohm: ArrayLike,
        p_mw: ArrayLike,
        q_mvar: ArrayLike,
        base_kv: float,
        rating_mva: ArrayLike = math.inf,
        source: Label | None = None,
        v_source_pu: float = 1.0,
        base_mva: float = 1.0,
        meshed: bool = False,
        name: str = "feeder",
    ) -> Feeder:
        """Make a feeder with one voltage level from a table that has one row for each branch.

        A single number in place of a numeric column applies to every branch.

        Args:
            from_bus, to_bus: The labels of the buses at the two ends of each branch.
            r_ohm, x_ohm: The series resistance and reactance of each branch, in ohms.
            p_mw, q_mvar: The load at the `to_bus` of each branch, in MW and Mvar.
            base_kv: The nominal line-to-line voltage, in kV.
            rating_mva: The thermal rating of each branch, in MVA. Default: inf, for no rating.
            source: The bus that the grid feeds. Default: the one bus that is never a `to_bus`.
            v_source_pu: The voltage of the source, in pu. Default: 1.
            base_mva: The base power of the per-unit values, in MVA. Default: 1.
            meshed: Whether the branches may form loops. The loads of all branches that end at one
                bus add up. Default: False, so that a loop raises a `TopologyError`.
            name: What messages and reports call the feeder. Default: "feeder".

        Returns:
            A balanced `Feeder` with constant-power loads.

        Example:
            >>> oidg.Feeder.from_branches(
            ...     from_bus=[1, 2],
            ...     to_bus=[2, 3],
            ...     r_ohm=0.5,
            ...     x_ohm=0.3,
            ...     p_mw=[1.0, 0.5],
            ...     q_mvar=0.2,
            ...     base_kv=11,
            ... )
            <Feeder 'feeder': 3 buses, 1.5 MW of load>
        """
        columns = {"r_ohm": r_ohm, "x_ohm": x_ohm, "rating_mva": rating_mva}
        columns |= {"p_mw": p_mw, "q_mvar": q_mvar}
        buses, branches = tables_of_branches(
            from_bus, to_bus, columns, base_kv=base_kv, base_mva=base_mva
        )
        roots = possible_sources(buses, branches)
        feeder = cls(
            buses=buses,
            branches=branches,
            sources=tuple(
                Source(bus, v_source_pu) for bus in (roots[:1] if source is None else [source])
            ),
            base_mva=base_mva,
            meshed=meshed,
            name=name,
        )
        if source is None and len(roots) > 1:
            raise FeederError(
                f"Any of the buses {listing(roots)} could be the source. Name it with source=."
            )
        return feeder

    def with_generation(self, dgs: Iterable[DG]) -> Feeder:
        """A copy in which `dgs`, a list of `DG`, are part of the feeder's existing generation."""
        columns, units = self.buses.columns(), self.with_own_labels(as_plan(dgs))
        if not units:
            return self  # with the solver that it has built already
        p_mw, q_mvar = self.buses.p_gen_mw.copy(), self.buses.q_gen_mvar.copy()
        for dg in (dg for dg in units if not dg.is_separate):
            p_mw[self.bus_index(dg.bus)] += dg.p_mw
            q_mvar[self.bus_index(dg.bus)] += dg.q_mvar
        legs = self.legs
        if legs is not None:
            # Each generator's connection keeps its power, so its share of the bus's total changes.
            rows, shares = list(map(self.bus_index, legs.bus)), {}
            for name, old, new in (
                ("p_share", columns["p_gen_mw"], p_mw),
                ("q_share", columns["q_gen_mvar"], q_mvar),
            ):
                kept = np.divide(old, new, out=np.ones(len(new)), where=new != 0)[rows]
                shares[name] = getattr(legs, name) * np.where(legs.is_load, 1, kept)
            legs = legs.with_columns(**shares)
        buses = Buses(**columns | {"p_gen_mw": p_mw, "q_gen_mvar": q_mvar})
        return replace(self, buses=buses, legs=legs, units=(*self.units, *units))

    @property
    def units_with_series(self) -> tuple[DG, ...]:
        """The existing units that follow a series of their own, apart from the `separate_units`.

        The remaining units behave like the rest of their bus's generation.
        """
        return tuple(u for u in self.units if u.follows is not None and not u.is_separate)

    @cached_property
    def separate_units(self) -> tuple[DG, ...]:
        """The existing units with a control or phases of their own, which are solved one by one.

        Their power is not in the generation columns of `buses`.
        """
        return tuple(unit for unit in self.units if unit.is_separate)

    @cached_property
    def generation(self) -> tuple[Floats, Floats]:
        """By bus, the MW and the Mvar of all existing generation, before any control acts."""
        p_mw, q_mvar = self.buses.p_gen_mw.copy(), self.buses.q_gen_mvar.copy()
        for unit in self.separate_units:
            p_mw[self.bus_index(unit.bus)] += unit.p_mw
            q_mvar[self.bus_index(unit.bus)] += unit.q_mvar
        p_mw.flags.writeable = q_mvar.flags.writeable = False
        return p_mw, q_mvar

    @property
    def has_generation(self) -> Bools:
        """By bus, whether it has any existing generation."""
        has_any = (self.buses.p_gen_mw != 0) | (self.buses.q_gen_mvar != 0)
        has_any[[self.bus_index(unit.bus) for unit in self.separate_units]] = True
        return np.asarray(has_any)

    @property
    def has_unit_controls(self) -> bool:
        """Whether an existing unit has a control, or the plans that are studied have any."""
        is_marked = isinstance(self, _FeederForControls)
        return is_marked or any(unit.control for unit in self.separate_units)

    def for_controls(self) -> Feeder:
        """An equal feeder whose solver takes plans with controls. It is made only once."""
        if self.has_unit_controls:
            return self
        if "for_controls" not in self._derived:
            self._derived["for_controls"] = _FeederForControls(**self.__getstate__())
        twin: Feeder = self._derived["for_controls"]
        return twin

    def with_taps(self, taps: Floats) -> Feeder:
        """A copy whose regulators are frozen at `taps`, which holds one ratio for each."""
        if self.circuit is None:
            return self
        frozen = self.circuit.regulators.frozen_at(taps)
        return replace(self, circuit=replace(self.circuit, regulators=frozen))

    @property
    def has_acting_taps(self) -> bool:
        """Whether the feeder has a regulator that is not frozen."""
        return self.circuit is not None and bool(self.circuit.regulators.most_steps.any())

    def with_frozen_controls(self, positions: Floats | None = None) -> Feeder:
        """A copy whose regulators and switched capacitors stay where they are in the base case.

        With `positions`, they stay there instead: at a tap ratio for each regulator, and then a
        number of closed steps for each capacitor.
        """
        return replace(self, circuit=self.circuit.frozen(positions)) if self.circuit else self

    @property
    def has_acting_capacitors(self) -> bool:
        """Whether the feeder has a switched capacitor that is not frozen."""
        return self.circuit is not None and bool(self.circuit.capacitors.acts.any())

    @property
    def has_acting_controls(self) -> bool:
        """Whether the feeder has a regulator or a switched capacitor that is not frozen."""
        return self.has_acting_taps or self.has_acting_capacitors

    @property
    def has_stability_index(self) -> bool:
        """Whether the voltage stability index is defined: the feeder is balanced and radial."""
        return self.circuit is None and not self.meshed

    @cached_property
    def phase_numbers(self) -> tuple[tuple[int, ...], ...]:
        """By bus, the numbers of its phases. On a balanced feeder, they are (1, 2, 3)."""
        return self._numbers_by_bus(only_phases=True)

    @cached_property
    def node_numbers(self) -> tuple[tuple[int, ...], ...]:
        """By bus, the numbers of its nodes, which are its phases and any neutral."""
        return self._numbers_by_bus(only_phases=False)

    def _numbers_by_bus(self, *, only_phases: bool) -> tuple[tuple[int, ...], ...]:
        if self.circuit is None:
            return ((1, 2, 3),) * len(self.buses)
        nodes, numbers = self.circuit.nodes, [list[int]() for _ in self.buses.label]
        every = zip(nodes.bus, nodes.node.tolist(), strict=True)
        for bus, node in compress(every, nodes.is_phase) if only_phases else every:
            numbers[self.bus_index(bus)].append(node)
        return tuple(map(tuple, numbers))

    @cached_property
    def phase_counts(self) -> Ints:
        """By bus, how many phases it has."""
        return np.fromiter(map(len, self.phase_numbers), np.int64, len(self.buses))

    @cached_property
    def has_all_phases(self) -> Bools:
        """By bus, whether it has exactly three phases."""
        return np.equal(self.phase_counts, 3)

    def switched(self, closed: Bools, *, meshed: bool = False) -> Feeder:
        """A copy with other branches closed. `closed` holds True or False for every branch.

        They may form loops if this feeder is meshed, or with `meshed=True`.
        """
        buses, branches = switched_tables(self.buses, self.branches, self.base_mva, closed)
        return replace(self, buses=buses, branches=branches, meshed=self.meshed or meshed)

    def with_own_labels(self, dgs: Iterable[DG]) -> tuple[DG, ...]:
        """The units `dgs`, each with its bus as the feeder labels it, such as 61 for "61".

        A unit at "65.2" gets the bus 65 and the phase 2. It raises if a bus lacks a unit's phases.
        """
        return tuple(placed(self, dg) for dg in dgs)

    def has_bus(self, bus: Label) -> bool:
        """Whether a bus has this label. A number may be given as text."""
        return bus in self._row_of or str(bus) in self._row_of_text

    @property
    def p_load_mw(self) -> float:
        """The total active load, in MW."""
        return float(self.buses.p_load_mw.sum())

    @property
    def q_load_mvar(self) -> float:
        """The total reactive load, in Mvar."""
        return float(self.buses.q_load_mvar.sum())

    @cached_property
    def branch_ends(self) -> Ints:
        """For each branch, the rows of its `from_bus` and its `to_bus`."""
        return _read_only(np.column_stack([self._end_rows("from_bus"), self._end_rows("to_bus")]))

    @cached_property
    def is_line(self) -> Bools:
        """By branch, whether it is a line or a switch, and not a transformer."""
        start_kv, end_kv = self.buses.base_kv[self.branch_ends].T
        return np.asarray(has_no_ratio(self.branches) & (start_kv == end_kv))

    @cached_property
    def closes_loop(self) -> Bools:
        """By branch, whether it is closed but no part of the spanning tree, as one in each loop is.

        That tree is what `parent_index`, `parent_branch` and `depth_first` describe. On a radial
        feeder it is the whole feeder.
        """
        closers = np.zeros(len(self.branches), np.bool_)
        if self.meshed:
            closers = loop_closers(self.branches, self._labelled_sources)
        closers.flags.writeable = False
        return closers

    @property
    def parent_index(self) -> Ints:
        """For each bus, the row of the next bus towards its source; -1 at a source."""
        return self._tree[0]

    @property
    def parent_branch(self) -> Ints:
        """For each bus, the row of the branch that feeds it; -1 at a source."""
        return self._tree[1]

    @property
    def depth_first(self) -> Ints:
        """The rows of all buses, each followed at once by the buses that it feeds."""
        return self._tree[2]

    def bus_index(self, bus: Label) -> int:
        """The row in `buses`, and in every result by bus, of the bus with the label `bus`.

        A number may be given as text: "61" finds bus 61.
        """
        if type(bus) in (int, str) and bus in self._row_of:
            return self._row_of[bus]  # the usual case, which needs no conversion
        label = as_label(bus)
        row = self._row_of.get(label)
        if row is None:
            row = self._row_of_text.get(str(label))
        if row is None:
            labels = self.buses.label
            names = [name for name in labels[:_MOST_LABELS_TO_SUGGEST_FROM] if type(name) is str]
            hint = suggestion(str(label), names) or f" Its buses are {listing(labels, 8)}."
            raise InputError(f"{self.name} has no bus {label}.{hint}")
        return row

    @cached_property
    def _row_of(self) -> dict[Label, int]:
        return {label: row for row, label in enumerate(self.buses.label)}

    @cached_property
    def _row_of_text(self) -> dict[str, int]:
        return {str(label): row for row, label in enumerate(self.buses.label)}

    @cached_property
    def _row_table(self) -> Ints | None:
        """An array for looking up many labels at once, whose entry `label + 1` is that bus's row.

        All other entries are -1, including the first and the last. It is None unless all labels are
        integers that are small enough and not negative.
        """
        labels = self.buses.label
        longest = _TABLE_ENTRIES_PER_BUS * len(labels) + _LEAST_TABLE_ENTRIES
        numbers = [label for label in labels if type(label) is int and 0 <= label < longest]
        if len(numbers) < len(labels):
            return None
        table = np.full(max(numbers) + 3, -1, dtype=np.int64)
        table[np.add(numbers, 1)] = np.arange(len(labels))
        return table

    @cached_property
    def _derived(self) -> dict[str, Any]:
        """A cache for what other layers work out from this feeder, such as its solver."""
        return {}

    @cached_property
    def _tree(self) -> list[Ints]:
        sources = [self.bus_index(source.bus) for source in self.sources]
        in_tree = self.branches.in_service & ~self.closes_loop
        try:
            tree = find_tree(len(self.buses), self.branch_ends, in_tree, sources)
        except LoopError as error:
            raise loop_error(self.branches, self._labelled_sources, *error.args) from None
        except IslandError as error:
            raise self._island_error(*error.args) from None
        return list(map(_read_only, tree))

    @property
    def _labelled_sources(self) -> list[Source]:
        """The sources, each with its bus as the feeder labels it, such as 1 for "1"."""
        return [Source(self.buses.label[self.bus_index(source.bus)]) for source in self.sources]

    def _end_rows(self, end: str) -> Ints:
        labels = getattr(self.branches, end)
        rows = np.array([self._row_of.get(label, -1) for label in labels], dtype=np.int64)
        if (rows < 0).any():
            branch = int(rows.argmin())
            raise FeederError(
                f"Branch {self.branches.name(branch)} ends at bus {labels[branch]}, which is not "
                "in the bus table. Add the bus or correct the branch."
            )
        return rows

    def _island_error(self, rows: list[int]) -> TopologyError:
        cut_off = dict.fromkeys(self.buses.label[row] for row in rows)
        ends = zip(self.branches.from_bus, self.branches.to_bus, strict=True)
        names = [f"{start}-{end}" for start, end in ends if start in cut_off or end in cut_off]
        with_branches = f" (branches {listing(names)})" if names else ""
        return TopologyError(
            f"The feeder has an island: no source reaches bus {listing(cut_off)}{with_branches}. "
            "Connect these buses with a closed branch, or remove them."
        )

    def __getstate__(self) -> dict[str, Any]:
        # A solver cannot be pickled; all that is derived is made again on first use.
        return {column.name: getattr(self, column.name) for column in fields(self)}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Feeder):
            return NotImplemented
        compared = [each.name for each in fields(self) if each.compare]
        compared += ["units_with_series", "separate_units"]
        return all(getattr(self, name) == getattr(other, name) for name in compared)

    def __hash__(self) -> int:
        return hash((self.buses.label, self.sources))

    def __repr__(self) -> str:
        return f"<Feeder {self.name!r}: {len(self.buses)} buses, {self.p_load_mw:.6g} MW of load>"


class _FeederForControls(Feeder):
    """A feeder on which plans with controls are studied. Changed copies keep this class."""


def _repeated(items: Iterable[Any]) -> list[Any]:
    return [item for item, count in Counter(items).items() if count > 1]


def _read_only(rows: Ints) -> Ints:
    rows.flags.writeable = False
    return rows
