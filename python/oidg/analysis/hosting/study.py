"""The checked inputs of a hosting study: the base case, the sites, and the unit or the load.

A result keeps no solver, so it makes a study again when the sizes by criterion are first asked for.
"""

import math
from dataclasses import replace

import numpy as np

from oidg.analysis.evaluation.base_case import BaseCase
from oidg.analysis.hosting.search import CapacitySearch
from oidg.analysis.hosting.trials import Trials
from oidg.analysis.options import HOSTING
from oidg.io.loading import FeederLike
from oidg.model.errors import InputError, NoSolutionError
from oidg.model.limits import Limits
from oidg.model.options import Settings, settings_of
from oidg.model.progress import Progress, ProgressCallback
from oidg.model.sites import Sites
from oidg.model.unit_kind import UnitKind
from oidg.model.values import Floats
from oidg.solvers.interface import HostedUnit

#: The options that limit the unit itself, in the order of the fields of `HostedUnit`.
_OWN_LIMITS = ("max_v_change_pu", "max_export_mw")
#: What utilities also check, and oidg cannot.
_NEVER_CHECKED = ("protection", "harmonics", "flicker")


class HostingStudy:
    """One call of `hosting_capacity`. Making it checks all input."""

    def __init__(self, feeder: FeederLike, settings: Settings) -> None:
        _check_combinations(settings)
        kind, limits = _fixed_kind(settings), settings["limits"] or Limits()
        self.is_load, excusing = settings["load"], replace(limits, excuse_breaches=True)
        self.base_case = base_case = BaseCase.of(feeder, {**settings, "limits": excusing})
        sites, steps = Sites.of(base_case.feeder, settings), base_case.steps
        # A load is a unit that supplies negative power, the same at every step.
        sign, output = (-1.0, np.ones(len(steps))) if self.is_load else (1.0, steps.output)
        own_limits = (math.inf if settings[key] is None else settings[key] for key in _OWN_LIMITS)
        unit = HostedUnit(sign, sign * kind.ratios[0], *own_limits)
        _check(base_case, sites, output)
        in_table_order = sites.some(np.argsort(sites.rows, kind="stable"))
        self.trials = Trials.of(steps, in_table_order, unit, output)
        understood = base_case.settings() | kind.settings() | sites.settings() | {"limits": limits}
        understood |= {"dg_type": None} if self.is_load else {}
        #: The options as they were understood.
        self.settings = settings_of(HOSTING, {**settings, **understood})

    @property
    def criteria(self) -> list[str]:
        """The kinds of limit that are checked."""
        unit, is_rated = self.trials.unit, np.isfinite(self.base_case.table.ratings).any()
        further = {
            "thermal": is_rated,
            "v_change": math.isfinite(unit.v_change_pu),
            "export": math.isfinite(unit.export_mw),
        }
        return ["v_max", "v_min", *(name for name, applies in further.items() if applies)]

    @property
    def unchecked(self) -> tuple[str, ...]:
        """The criteria that a utility may apply, and that this study does not."""
        usual = ["thermal", "v_change"] + ([] if self.is_load else ["export"])
        return (*(name for name in usual if name not in self.criteria), *_NEVER_CHECKED)

    def sizes_by_criterion(
        self, capacities_mw: Floats, causes: list[str], progress: ProgressCallback
    ) -> dict[str, Floats]:
        """By criterion and site, the size at which that criterion alone would bind.

        The arguments are by site: its capacity, and the criterion that sets it. A size is inf if
        a voltage collapses or leaves the range that `trials` takes as meaningful first.
        """
        found = {}
        for number, criterion in enumerate(self.criteria):

            def report(within: Progress, number: int = number) -> None:
                done = (number + (within.fraction or 0)) / len(self.criteria)
                progress(Progress("Each criterion alone", done))

            is_known = np.isin(causes, [criterion, "none", "collapse"])
            sizes_mw = np.where(np.array(causes) == criterion, capacities_mw, np.inf)
            if (others := np.flatnonzero(~is_known)).size:
                trials = self.trials.for_one(criterion, others)
                search = CapacitySearch(trials, beyond_mw=capacities_mw[others])
                search.run(report)
                # A rough size can fall just short of the capacity, which all criteria allow.
                rough_mw = np.maximum(search.feasible, capacities_mw[others])
                sizes_mw[others] = np.where(search.limits == criterion, rough_mw, np.inf)
            found[criterion] = sizes_mw
        return found


def _check_combinations(settings: Settings) -> None:
    if settings["load"] and settings["dg_type"] is not None:
        raise InputError(
            "A load has no DG type, and draws Q if its power factor is below 1. Leave out "
            "--dg-type with --load."
        )
    if settings["load"] and settings["max_export_mw"] is not None:
        raise InputError("A load exports nothing. Leave out --max-export with --load.")
    if settings["load"] and settings["control"] is not None:
        raise InputError("A load has no inverter control. Leave out --control with --load.")
    is_curtailed = settings["curtail"] is not None
    if is_curtailed and settings["control"] is not None:
        raise InputError(
            "--curtail holds a unit of constant power to the limit of each step, and so cannot go "
            "with --control. To see what a control curtails, evaluate the unit with the --profile."
        )
    if (settings["by_step"] or is_curtailed) and settings["profile"] is None:
        flag = "--by-step" if settings["by_step"] else "--curtail"
        raise InputError(f"{flag} needs time steps. Give a --profile, such as --profile example.")
    if is_curtailed and settings["light_load"] is not None:
        raise InputError(
            "--curtail counts the energy of the profile's steps, and a light load is not one of "
            "them. Leave out --light-load."
        )


def _fixed_kind(settings: Settings) -> UnitKind:
    dg_type = settings["dg_type"]
    kind = None if dg_type == 2 else UnitKind.of(dg_type, settings["pf"], None, None)
    if kind is None or kind.has_free_ratio:
        raise InputError(
            "Hosting capacity needs a unit that supplies P at a fixed power factor, such as --pf "
            "0.95."
        )
    kind.check_control(settings["control"])
    return kind


def _check(base_case: BaseCase, sites: Sites, output: Floats) -> None:
    steps = base_case.steps
    if not sites.rows.size:
        raise InputError("No bus is left to take a unit. Allow at least one.")
    if not output.any():
        raise InputError("The profile's output is 0 at every step, so no size has any effect.")
    if (is_unsolved := np.isnan(steps.before.v_min_pu)).any():
        step = int(is_unsolved.argmax())
        raise NoSolutionError(
            f"Without any unit, {base_case.feeder.name} has no power flow solution "
            f"{steps.when(step) or 'at its load'}. Check that load."
        )
