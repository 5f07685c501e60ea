"""Convert the matrices of a MATPOWER case to a draft, with the meaning that `runpf` gives them."""

import math
from dataclasses import dataclass, field

import numpy as np

from oidg.io.bounds import MOST_BUSES, check_size
from oidg.io.draft import Draft, voltage_limits, without_buses
from oidg.io.matpower.column_names import BRANCH, BUS, BUS_TYPES, GEN
from oidg.io.matpower.generators import add_held_buses
from oidg.io.options import MW_PER_UNIT, ReadOptions
from oidg.io.per_unit import base_ohm
from oidg.model.errors import FeederError, listing
from oidg.model.tables import Branches, Buses
from oidg.model.values import Floats, Ints, as_number

#: `branch_g` is pandapower's addition, for the conductance that the format has no column for.
FIELDS = ("baseMVA", "bus", "branch", "gen", "dcline", "bus3p", "branch_g")
_DC_LINE_STATUS = 2


@dataclass(frozen=True)
class MatpowerCase:
    """The matrices of a case by field name, such as "bus".

    `rewritten` holds, for each matrix, the columns (from 1) that the file's own statements assigned
    to after it was typed out, as they do to convert units.
    """

    matrices: dict[str, Floats]
    rewritten: dict[str, set[int]] = field(default_factory=dict)

    @property
    def has_matpower_widths(self) -> bool:
        """Whether the matrices of buses and branches are wide enough to be MATPOWER's."""
        least = {"bus": BUS["BASE_KV"], "branch": BRANCH["BR_STATUS"]}
        return all(n in self.matrices and self.matrices[n].shape[1] >= least[n] for n in least)

    def columns(self, name: str, numbers: dict[str, int], last: str) -> dict[str, Floats]:
        """Return the columns of a matrix by MATPOWER's names. Raise if it ends before `last`."""
        width = numbers[last]
        matrix = self.matrices.get(name, np.zeros((0, 0)))
        if not matrix.size:
            if name != "gen":
                raise FeederError(f"The case has no {name} matrix (mpc.{name}).")
            matrix = np.zeros((0, width))
        if matrix.shape[1] < width:
            raise FeederError(
                f"mpc.{name} has {matrix.shape[1]} columns, and needs at least {width}: "
                f"{listing(list(numbers)[:width])}. If the file has an order of its own, name each "
                "matrix's columns, as in --columns bus,p,q --columns from,to,r,x."
            )
        return {
            column: matrix[:, at - 1] for column, at in numbers.items() if at <= matrix.shape[1]
        }


@np.errstate(all="ignore")  # Buses and Branches refuse what is not finite
def read_case(case: MatpowerCase, name: str, options: ReadOptions) -> Draft:
    """Return the draft of a case, without the buses that it marks as isolated."""
    _refuse_second_conversion(case, options)
    if case.matrices.get("bus3p", np.zeros(0)).size:
        raise FeederError("Three-phase data (mpc.bus3p) are not modelled. Give a balanced case.")
    bus, gen = case.columns("bus", BUS, "BASE_KV"), _running_generators(case)
    check_size(len(bus["BUS_I"]), MOST_BUSES, "buses")
    base_mva = _base_mva(case, options)
    labels = _bus_numbers(bus["BUS_I"], "bus", "BUS_I")
    types = bus["BUS_TYPE"]
    if (unknown := np.flatnonzero(~np.isin(types, list(BUS_TYPES.values())))).size:
        row = unknown[0]
        raise FeederError(f"Bus {labels[row]} has type {types[row]:g}. The types are 1 to 4.")
    gen_rows = _generator_rows(gen, labels)
    buses = _buses(bus, gen, gen_rows, labels, base_mva, options)
    draft = Draft(
        buses=buses,
        branches=_branches(case, buses, base_mva, options),
        sources=(),
        base_mva=base_mva,
        name=name,
        unit_advice="MATPOWER's units are MW and pu. For others, give --load-unit kW or "
        "--impedance-unit ohm.",
        parallel_is_ordinary=True,
    )
    add_held_buses(draft, bus, gen, gen_rows, options)
    if options.load_unit:
        draft.notes.append(f"PD and QD are read in {options.load_unit}, as asked.")
    if options.impedance_unit:
        draft.notes.append(f"BR_R and BR_X are read in {options.impedance_unit}, as asked.")
    dc_lines = case.matrices.get("dcline", np.zeros((0, 0)))
    if dc_lines[:, _DC_LINE_STATUS : _DC_LINE_STATUS + 1].any():
        draft.unmodelled.append("DC lines (mpc.dcline) are not modelled. Take them out of service.")
    return without_buses(draft, types == BUS_TYPES["NONE"], "marked isolated (type 4)")


def _refuse_second_conversion(case: MatpowerCase, options: ReadOptions) -> None:
    """Refuse a unit option for columns that the file's own statements have converted already."""
    if BUS["PD"] in case.rewritten.get("bus", ()) and options.load_unit != "MW":
        options.refuse("load_unit", because="the file's own statements convert its loads")
    if BRANCH["BR_R"] in case.rewritten.get("branch", ()) and options.impedance_unit != "pu":
        options.refuse("impedance_unit", because="the file's own statements convert its impedances")


def _base_mva(case: MatpowerCase, options: ReadOptions) -> float:
    stated = case.matrices.get("baseMVA")
    if stated is None and options.base_mva:
        return options.base_mva
    if stated is None or stated.size != 1:
        raise FeederError("The case has no single mpc.baseMVA. Set it, or give --base-mva.")
    return as_number("mpc.baseMVA", stated.item(), above=0)


def _bus_numbers(column: Floats, matrix: str, name: str) -> list[int]:
    bad = np.flatnonzero(~((np.abs(column) < 2**53) & (column == np.floor(column))))
    if bad.size:
        raise FeederError(
            f"mpc.{matrix}, row {bad[0] + 1}, column {name}: {column[bad[0]]:g} is no bus number."
        )
    return list(map(int, column.tolist()))


def _running_generators(case: MatpowerCase) -> dict[str, Floats]:
    gen = case.columns("gen", GEN, "GEN_STATUS")
    _bus_numbers(gen["GEN_BUS"], "gen", "GEN_BUS")
    gen["ROW"] = np.arange(1.0, len(gen["GEN_BUS"]) + 1)
    return {name: column[gen["GEN_STATUS"] > 0] for name, column in gen.items()}


def _generator_rows(gen: dict[str, Floats], labels: list[int]) -> Ints:
    row_of = {label: row for row, label in enumerate(labels)}
    at_buses = list(map(int, gen["GEN_BUS"]))
    if unknown := [bus for bus in at_buses if bus not in row_of]:
        raise FeederError(f"mpc.gen has a generator at bus {unknown[0]}, which is not in mpc.bus.")
    return np.array([row_of[bus] for bus in at_buses], dtype=np.int64)


def _buses(
    bus: dict[str, Floats],
    gen: dict[str, Floats],
    gen_rows: Ints,
    labels: list[int],
    base_mva: float,
    options: ReadOptions,
) -> Buses:
    to_mw = (MW_PER_UNIT | {"pu": base_mva})[options.load_unit or "MW"]
    is_fixed = bus["BUS_TYPE"][gen_rows] == BUS_TYPES["PQ"]
    stated_kv = bus["BASE_KV"]
    return Buses(
        label=labels,
        base_kv=np.where(stated_kv == 0, options.base_kv or 0.0, stated_kv),
        p_load_mw=bus["PD"] * to_mw,
        q_load_mvar=bus["QD"] * to_mw,
        p_gen_mw=np.bincount(gen_rows[is_fixed], gen["PG"][is_fixed], len(labels)),
        q_gen_mvar=np.bincount(gen_rows[is_fixed], gen["QG"][is_fixed], len(labels)),
        g_shunt_mw=bus["GS"],
        b_shunt_mvar=bus["BS"],
        **voltage_limits(bus.get("VMIN", 0.0), bus.get("VMAX", 0.0)),
    )


def _branches(case: MatpowerCase, buses: Buses, base_mva: float, options: ReadOptions) -> Branches:
    branch = case.columns("branch", BRANCH, "BR_STATUS")
    to_bus = _bus_numbers(branch["T_BUS"], "branch", "T_BUS")
    base = base_ohm(buses, to_bus, base_mva) if options.impedance_unit == "ohm" else 1.0
    if not buses.base_kv.all() and not np.isfinite(branch["BR_R"]).all():
        raise FeederError(
            "baseKV is 0 in mpc.bus, and the impedances converted with it are not finite. Fill it "
            "in, or state the line-to-line voltage with --base-kv KV."
        )
    conductance = case.matrices.get("branch_g", np.zeros(0))
    return Branches(
        from_bus=_bus_numbers(branch["F_BUS"], "branch", "F_BUS"),
        to_bus=to_bus,
        r_pu=branch["BR_R"] / base,
        x_pu=branch["BR_X"] / base,
        g_pu=conductance.ravel() if conductance.size else 0.0,
        b_pu=branch["BR_B"],
        tap=np.where(branch["TAP"] == 0, 1.0, branch["TAP"]),
        shift_deg=branch["SHIFT"],
        rating_mva=np.where(branch["RATE_A"] == 0, math.inf, branch["RATE_A"]),
        in_service=branch["BR_STATUS"],
    )
