"""`load_feeder`: read a feeder, and check that the units of its data are plausible.

A wrong unit, such as kW read as MW, is off by orders of magnitude. That shows in λmax, the factor
by which the loads can grow before the voltage collapses, so λmax serves as the check.
"""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol, TypeAlias, Unpack

from oidg.io.draft import Draft, build_feeder
from oidg.io.formats import read_source
from oidg.io.messages import located
from oidg.io.options import LOAD_FEEDER, FeederOptions, ReadOptions
from oidg.model.errors import FeederError
from oidg.model.feeder import Feeder
from oidg.model.options import takes_options
from oidg.solvers import solver_for
from oidg.solvers.injections import NO_PLAN
from oidg.solvers.interface import DEFAULT_TOLERANCE

PathLike: TypeAlias = str | os.PathLike[str]


class DataFrameLike(Protocol):
    """A pandas DataFrame. oidg does not need pandas itself."""

    def notna(self) -> Any: ...


TableLike: TypeAlias = PathLike | DataFrameLike
#: A feeder, a built-in name, tables (one, several, or by name), or a pandapower net.
FeederLike: TypeAlias = Feeder | TableLike | Sequence[TableLike] | Mapping[str, Any]

#: A feeder whose λmax is above this has almost no voltage drop (under 0.1 %).
_ABSURDLY_STRONG_LAMBDA = 300.0
#: Published feeders have a λmax below this. It is often higher if per unit is read as ohms.
_UNUSUALLY_STRONG_LAMBDA = 30.0
#: Stated units are believed, with a warning if the feeder collapses at this share of its load.
_UNUSUALLY_WEAK_LAMBDA = 0.1


@takes_options(LOAD_FEEDER)
def load_feeder(
    feeder: FeederLike, /, *more_paths: TableLike, **keywords: Unpack[FeederOptions]
) -> Feeder:
    """Read a feeder. The options supply what its data leave out.

    Args:
        feeder: The name of a built-in feeder, the path of a file, a DataFrame, a list of paths or
            DataFrames, or a pandapower net. A `Feeder` is returned with the options applied.
        more_paths: Further tables of the same feeder, such as its loads. Default: none.

    Returns:
        The `Feeder`. Its `notes` say what was assumed.

    Example:
        >>> oidg.load_feeder("case69", v_source_pu=1.02)
        <Feeder 'case69': 69 buses, 3.8021 MW of load>
    """
    options = ReadOptions.of(keywords)
    given = list(feeder) if isinstance(feeder, list | tuple) else [feeder]
    draft = read_source([*given, *more_paths], options)
    if isinstance(draft, Feeder):
        if replace(options, make_radial=False, meshed=False) == ReadOptions():
            return draft
        options.refuse(
            "load_unit", "impedance_unit", "columns", because=f"{draft.name} has its units already"
        )
        draft = Draft.of(draft)
    with located(draft.origin):
        return _checked_for_units(build_feeder(draft, options), draft)


def as_feeder(feeder: FeederLike) -> Feeder:
    """Return a `Feeder` as it is, and read anything else with `load_feeder` and no options."""
    return feeder if isinstance(feeder, Feeder) else load_feeder(feeder)


def _checked_for_units(feeder: Feeder, draft: Draft) -> Feeder:
    """Return the feeder, with a note if its λmax casts doubt on the units of its data.

    If λmax is absurd and the reader had to assume the units, raise instead. Units that the file or
    the user stated are believed, and only get the note.
    """
    if draft.is_checked:
        return feeder
    solver = solver_for(feeder)  # refuses numbers beyond floating point, whatever their units
    if not draft.unit_advice:
        return feeder
    if feeder.legs is not None:  # the thresholds for λmax hold for constant-power loads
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
