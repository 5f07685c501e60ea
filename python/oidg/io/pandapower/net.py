"""Convert a pandapower net to a draft. Each bus is labelled with its index in `net.bus`.

Lines, transformers and switches between two buses become π sections. A coupler is such a switch
without impedance, and buses that closed couplers join are fused: they form one busbar.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from oidg.io.bounds import MOST_BUSES, check_size
from oidg.io.draft import Draft, find_buses, open_branches, voltage_limits, without_buses
from oidg.io.options import ReadOptions
from oidg.io.pandapower.branches import (
    Section,
    as_branches,
    bus_of,
    line_section,
    switch_section,
    transformer_section,
)
from oidg.io.pandapower.elements import Net, NetElement
from oidg.io.pandapower.generation import Generation, Generator
from oidg.io.pandapower.geodata import coordinates_of
from oidg.io.pandapower.unmodelled import unmodelled_parts
from oidg.model.connections import Draw, balanced_connections, zip_model
from oidg.model.errors import FeederError, listing
from oidg.model.groups import Groups
from oidg.model.spanning import loop_closers
from oidg.model.tables import Buses, Source
from oidg.model.values import Label

_OUT_OF_RANGE = "The net holds numbers too large or small to compute with."


def read_net(net: Net, default_name: str, options: ReadOptions) -> Draft:
    """Return the draft of the part of a net that its external grids and slack generators supply."""
    return read_with_generators(net, default_name, options)[0]


def read_with_generators(
    net: Net, default_name: str, options: ReadOptions
) -> tuple[Draft, list[Generator]]:
    """Return the draft of `read_net`, and each of the generators whose power it holds."""
    options.refuse("load_unit", "impedance_unit", "columns", because="pandapower names its units")
    try:
        reader = _NetReader(net)
    except ArithmeticError:
        raise FeederError(_OUT_OF_RANGE) from None
    sections = reader.sections
    grids = reader.external_grids()
    roots = find_buses(options.source, tuple(reader.bus_kv)) or [grid.bus for grid in grids]
    if not roots:
        raise FeederError("The net has no ext_grid in service. Add one, or give --source.")
    connected = Groups((section.start, section.end) for section in sections if section.closed)
    fed = set(map(connected.of, roots))
    supplied = {bus for bus in reader.live if connected.of(bus) in fed}
    # Couplers that the user opens must not fuse their buses, so they are opened before that.
    still_closed = open_branches(as_branches(sections), options.open_branches).in_service
    for section, closed in zip(sections, still_closed.tolist(), strict=True):
        section.closed = closed
    fused = reader.resolve_couplers()
    sources = _one_per_busbar(grids, fused)
    try:
        generation = Generation(net, supplied, fused, sources, roots)
    except ArithmeticError:
        raise FeederError(_OUT_OF_RANGE) from None
    generators = generation.generators
    name = net.settings.get("name")
    draft = Draft(
        buses=reader.buses(generators),
        branches=as_branches(sections),
        sources=sources,
        base_mva=net.setting("sn_mva"),
        name=name if isinstance(name, str) and name.strip() else default_name,
        legs=balanced_connections(reader.loads()),
        coordinates=coordinates_of(net),
        units=tuple(generator.unit for generator in generators if generator.unit),
        notes=reader.notes + generation.notes,
        warnings=tuple(generation.warnings),
        parallel_is_ordinary=True,
        unmodelled=unmodelled_parts(net, supplied),
    )
    if options.meshed and net.power_flow_options.get("calculate_voltage_angles") is False:
        draft.unmodelled += _ignored_angles(draft)
    dropped = np.array([bus not in supplied for bus in reader.bus_kv], dtype=np.bool_)
    return without_buses(draft, dropped, "out of service or cut off from every source"), generators


def _ignored_angles(draft: Draft) -> Iterator[str]:
    """Refuse a net that tells pandapower to ignore angles which drive a current around a loop."""
    has_angles = draft.branches.shift_deg.any() or len({s.angle_deg for s in draft.sources}) > 1
    if has_angles and draft.sources and loop_closers(draft.branches, draft.sources).any():
        yield (
            "Not modelled in a loop: calculate_voltage_angles=False in net.user_pf_options. "
            "Remove it, or set the phase shifts and the sources' angles to 0."
        )


class _NetReader:
    """Reads a net's buses, branches and loads. `live` holds the buses that are in service."""

    def __init__(self, net: Net) -> None:
        self._net = net
        count = len(net.frames["bus"].index) if "bus" in net.frames else 0
        check_size(count, MOST_BUSES, "buses")
        self.bus_kv = {bus.index: bus.positive("vn_kv") for bus in net.elements("bus")}
        if len(self.bus_kv) != count:
            raise FeederError("The bus table has an index twice. Give each bus its own.")
        self.live = {bus.index for bus in net.elements("bus") if bus.in_service}
        self._voltage_limits = [
            (b.number("min_vm_pu", 0), b.number("max_vm_pu", 0)) for b in net.elements("bus")
        ]
        self.notes: list[str] = []
        for table in ("sgen", "gen"):
            list(self._at_live_buses(table))  # raises for a bus that the net lacks
        #: The power that each bus's shunts draw at 1 pu, in MVA.
        self._shunt_mva: dict[int, complex] = defaultdict(complex)
        self.sections = self._sections()
        for bus, shunt in self._at_live_buses("shunt"):
            rated = complex(shunt.number("p_mw"), shunt.number("q_mvar")) * shunt.number("step", 1)
            bus_kv = self.bus_kv[bus]
            self._shunt_mva[bus] += rated * (bus_kv / shunt.positive("vn_kv", bus_kv)) ** 2

    def external_grids(self) -> list[Source]:
        slacks = [(bus, gen) for bus, gen in self._at_live_buses("gen") if gen.number("slack", 0)]
        return [
            Source(bus, grid.positive("vm_pu"), grid.number("va_degree", 0))
            for bus, grid in [*self._at_live_buses("ext_grid"), *slacks]
        ]

    def buses(self, generators: list[Generator]) -> Buses:
        load = self._by_bus((bus, _power_of(load)) for bus, load in self._at_live_buses("load"))
        generation = self._by_bus((g.bus, g.power_mva) for g in generators if g.unit is None)
        shunt = np.array([self._shunt_mva.get(bus, 0j) for bus in self.bus_kv])
        return Buses(
            label=self.bus_kv,
            base_kv=list(self.bus_kv.values()),
            p_load_mw=[power.real for power in load],
            q_load_mvar=[power.imag for power in load],
            p_gen_mw=[power.real for power in generation],
            q_gen_mvar=[power.imag for power in generation],
            g_shunt_mw=shunt.real,
            b_shunt_mvar=0 - shunt.imag,
            **voltage_limits(*np.reshape(self._voltage_limits, (-1, 2)).T),
        )

    def loads(self) -> Iterator[Draw]:
        """Yield each load with its ZIP model, unless the net turns voltage dependence off."""
        if self._net.power_flow_options.get("voltage_depend_loads", True):
            for bus, load in self._at_live_buses("load"):
                power = _power_of(load)
                yield Draw(
                    bus, power.real, power.imag, zip_model(*(_zip_shares(load, s) for s in "pq"))
                )

    def resolve_couplers(self) -> Groups:
        """Remove the loops that vanish when fused buses count as one, and return the busbars.

        Redundant couplers and the branches that couplers bypass are opened. Branches between the
        same two busbars get the same two buses, so that they are later combined as parallel.
        """
        fused = Groups()
        as_read = [(section.start, section.end, section.closed) for section in self.sections]
        closed = [section for section in self.sections if section.closed]
        for coupler in (section for section in closed if section.is_coupler):
            coupler.closed = fused.join(coupler.start, coupler.end)
        first_between: dict[frozenset[Label], Section] = {}
        for section in (section for section in closed if not section.is_coupler):
            start, end = fused.of(section.start), fused.of(section.end)
            if start == end and not section.transforms:
                section.closed = False
                self._add_shunt(section.start, section.shunt)
                continue
            # Branches between the same two busbars are parallel. Give them the same two buses.
            first = first_between.setdefault(frozenset((start, end)), section)
            direction = 1 if fused.of(first.start) == start else -1
            section.start, section.end = (first.start, first.end)[::direction]
        # These changes hold only while the couplers stay closed, so none of them may be switched.
        changed = [
            section
            for section, was in zip(self.sections, as_read, strict=True)
            if (section.start, section.end, section.closed) != was
        ]
        pinned = {fused.of(bus) for section in changed for bus in (section.start, section.end)}
        couplers = (s for s in closed if s.is_coupler and fused.of(s.start) in pinned)
        for section in (*changed, *couplers):
            section.switched_at = frozenset()
        if idle := [f"{section.start}-{section.end}" for section in closed if not section.closed]:
            self.notes.append(f"Bypassed by closed bus couplers, so shown open: {listing(idle)}.")
        return fused

    def _sections(self) -> list[Section]:
        """Return a section for each line, transformer and switch between two buses."""
        net, sections, half_open = self._net, [], []
        switches: dict[tuple[str, int], list[NetElement]] = defaultdict(list)
        for switch in net.elements("switch"):
            if switch.text("et") != "b":
                switches[switch.text("et"), switch.reference("element")].append(switch)
        for table, code, model in (
            ("line", "l", line_section),
            ("trafo", "t", transformer_section),
        ):
            for element in net.elements(table):
                try:
                    section = model(element, net, self.bus_kv)
                except FeederError:
                    if element.in_service:
                        raise
                    self.notes.append(f"Left out as out of service and incomplete: {element}.")
                    continue
                ends, own = {section.start, section.end}, switches[code, element.index]
                opened = {switch.reference("bus") for switch in own if not switch.number("closed")}
                if not opened <= ends:
                    raise FeederError(f"A switch of {element} is at a bus where it does not end.")
                for switch in own:
                    # pandapower compares a line switch's rating with the larger end current.
                    at = ends if table == "line" else ends & {switch.reference("bus")}
                    self._limit_by(switch, section, at)
                # A bus out of service opens that end of a line, but removes a whole transformer.
                works = element.in_service and (table == "line" or ends <= self.live)
                energised = (ends & self.live) - opened if works else set()
                section.closed = energised == ends
                if works and ends <= self.live:
                    section.switched_at = frozenset(switch.reference("bus") for switch in own)
                if energised and not section.closed and section.shunt:
                    bus = section.live_end = energised.pop()
                    self._add_shunt(bus, section.admittance_from(bus))
                    half_open.append(f"{section.start}-{section.end}")
                sections.append(section)
        for switch in net.elements("switch"):
            if switch.text("et") == "b":
                section = switch_section(switch, net, self.bus_kv)
                self._limit_by(switch, section, {section.start, section.end})
                ends = {section.start, section.end}
                if ends <= self.live and self.bus_kv[section.start] == self.bus_kv[section.end]:
                    section.switched_at = frozenset(ends)
                section.closed &= ends <= self.live
                sections.append(section)
        if half_open:
            self.notes.append(
                f"Open at one end, and so a shunt at the other: {listing(half_open)}."
            )
        return sections

    def _limit_by(self, switch: NetElement, section: Section, ends: set[int]) -> None:
        if (limit_ka := switch.number("in_ka", 0)) > 0:
            section.limit_current(ends, limit_ka, self.bus_kv)

    def _add_shunt(self, bus: int, admittance_pu: complex) -> None:
        self._shunt_mva[bus] += admittance_pu.conjugate() * self._net.setting("sn_mva")

    def _at_live_buses(self, table: str) -> Iterator[tuple[int, NetElement]]:
        for element in self._net.elements(table):
            if element.in_service and (bus := bus_of(element, "bus", self.bus_kv)) in self.live:
                yield bus, element

    def _by_bus(self, powers_mva: Iterable[tuple[int, complex]]) -> list[complex]:
        total = dict.fromkeys(self.bus_kv, 0j)
        for bus, power_mva in powers_mva:
            total[bus] += power_mva
        return list(total.values())


def _power_of(element: NetElement) -> complex:
    return complex(element.number("p_mw"), element.number("q_mvar")) * element.number("scaling", 1)


def _zip_shares(load: NetElement, side: str) -> list[float]:
    """Return the ZIP shares of a load's "p" or "q". Before pandapower 3.1, both had the same."""
    z, i = (
        load.number(f"const_{part}_{side}_percent", load.number(f"const_{part}_percent", 0)) / 100
        for part in "zi"
    )
    return [z, i, 1 - z - i]


def _one_per_busbar(grids: list[Source], fused: Groups) -> tuple[Source, ...]:
    """Keep the first source of each busbar, and raise if another there has another voltage."""
    first_at: dict[Label, Source] = {}
    for grid in grids:
        first = first_at.setdefault(fused.of(grid.bus), grid)
        if (first.v_pu, first.angle_deg) != (grid.v_pu, grid.angle_deg):
            raise FeederError(
                f"The sources at bus {first.bus} and bus {grid.bus} hold one busbar at two "
                "voltages. Take one out of service."
            )
    return tuple(first_at.values())
