"""`load_feeder`: read a feeder, and refuse assumed units that give an absurd power flow."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol, TypeAlias

from oidg.io.draft import Draft, build_feeder
from oidg.io.formats import read_source
from oidg.io.messages import located
from oidg.io.options import ColumnNames, ReadOptions
from oidg.model.errors import FeederError
from oidg.model.feeder import Feeder
from oidg.model.open_branches import BranchName
from oidg.model.values import Label
from oidg.solvers import solver_for
from oidg.solvers.interface import DEFAULT_TOLERANCE, NO_PLAN

PathLike: TypeAlias = str | os.PathLike[str]


class DataFrameLike(Protocol):
    """A pandas DataFrame. oidg does not need pandas itself."""

    def notna(self) -> Any: ...


TableLike: TypeAlias = PathLike | DataFrameLike
#: A feeder, a built-in name, tables (one, several, or by name), or a pandapower net.
FeederLike: TypeAlias = Feeder | TableLike | Sequence[TableLike] | Mapping[str, Any]

#: A feeder that carries this many times its load has no voltage drop to speak of (under 0.1 %).
_ABSURDLY_STRONG_LAMBDA = 300.0
#: Published feeders at full load stay below this. Per-unit impedances taken as ohms often do not.
_UNUSUALLY_STRONG_LAMBDA = 30.0
#: Stated units are believed, with a warning if the feeder collapses at this share of its load.
_UNUSUALLY_WEAK_LAMBDA = 0.1


def load_feeder(
    feeder: FeederLike,
    /,
    *more_paths: TableLike,
    base_kv: float | None = None,
    base_mva: float | None = None,
    load_unit: str | None = None,
    impedance_unit: str | None = None,
    source: Label | Iterable[Label] | None = None,
    open_branches: str | Iterable[BranchName] | None = None,
    columns: ColumnNames | None = None,
    v_source_pu: float | None = None,
    make_radial: bool = False,
    load_model: str | None = None,
    taps: str | None = None,
) -> Feeder:
    """Read a built-in feeder by name, one or more files or DataFrames, or a pandapower net.

    The options supply what the data leave out, and `notes` on the result say what was assumed.

    Args:
        base_kv: Line-to-line base voltage. It is never assumed.
        base_mva: Base power of per-unit data.
        load_unit: "W", "kW", "MW" or "pu", where no header says. Tables default to kW.
        impedance_unit: "ohm" or "pu", where no header says. Tables default to ohms.
        source: The bus, or the buses, that the grid feeds.
        open_branches: Branches to take out of service, as ["8-21"] or [(8, 21)].
        columns: What a table's columns hold, in order ("-,from,to,r,x,p,q") or by their headers
            ({"p": "Load1", "q": "Load2"}). "skip=NAME" leaves out a column, sheet or scalar.
        v_source_pu: The voltage at which every source is held, in place of the data's.
        make_radial: Open a branch of each loop and close a tie to each island, as a start for
            `reconfigure`. That counts its operations from the data as they are.
        load_model: "power", "current", "impedance", "zip:Z,I,P" or "exp:P,Q" for every load, in
            place of the data's.
        taps: "frozen" keeps the regulators where the base case has them. By default they "act".
    """
    options = ReadOptions.checked(
        base_kv=base_kv,
        base_mva=base_mva,
        load_unit=load_unit,
        impedance_unit=impedance_unit,
        source=source,
        open_branches=open_branches,
        columns=columns,
        v_source_pu=v_source_pu,
        make_radial=make_radial,
        load_model=load_model,
        taps=taps,
    )
    given = list(feeder) if isinstance(feeder, list | tuple) else [feeder]
    draft = read_source([*given, *more_paths], options)
    if isinstance(draft, Feeder):
        if replace(options, make_radial=False) == ReadOptions():
            return draft
        options.refuse(
            "load_unit", "impedance_unit", "columns", because=f"{draft.name} has its units already"
        )
        draft = Draft.of(draft)
    with located(draft.origin):
        return _checked_for_units(build_feeder(draft, options), draft)


def as_feeder(feeder: FeederLike) -> Feeder:
    """The feeder itself, or the one that `load_feeder` reads without options."""
    return feeder if isinstance(feeder, Feeder) else load_feeder(feeder)


def _checked_for_units(feeder: Feeder, draft: Draft) -> Feeder:
    """Refuse assumed units whose outcome is absurd. Stated ones are believed, with a warning."""
    solver = solver_for(feeder)  # refuses numbers beyond floating point, whatever their units
    if not draft.unit_advice:
        return feeder
    if feeder.legs is not None:  # the signs below are those of constant power
        solver = solver_for(replace(feeder, legs=None))
    lambda_max = solver.lambda_max(NO_PLAN, "nose", DEFAULT_TOLERANCE)
    is_absurd = True
    if not lambda_max >= (1.0 if draft.units_assumed else _UNUSUALLY_WEAK_LAMBDA):
        outcome = "the power flow has no solution"
    elif _ABSURDLY_STRONG_LAMBDA < lambda_max < math.inf:
        outcome = "there is no voltage drop to speak of"
    elif draft.units_assumed and lambda_max > _UNUSUALLY_STRONG_LAMBDA:
        outcome, is_absurd = "the voltage drop is unusually small", False
    else:
        return feeder
    message = f"As read, with {feeder.p_load_mw:.6g} MW of load, {outcome}. {draft.unit_advice}"
    if is_absurd and draft.units_assumed:
        raise FeederError(message)
    return replace(feeder, notes=(*feeder.notes, message))
