"""The settings of one case of a study, and the search that they ask for.

A study holds the options of `optimize` as one flat table of plain values: `v_min_pu` stands in
place of `limits`, units are texts, and a profile is only its name. This module is in `planning`,
and not in `study`, because the reports need its keys too.
"""

from typing import TYPE_CHECKING, Any

from oidg.io.loading import load_feeder
from oidg.io.options import ModelOptions
from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.limits import Limits
from oidg.model.options import Settings, assembled, checked, declared, flattened
from oidg.model.profile import Profile
from oidg.model.values import as_count
from oidg.planning.options import OPTIMIZE, RECONFIGURE

if TYPE_CHECKING:
    from oidg.planning.optimize import OptimizeTask
    from oidg.planning.reconfigure import ReconfigureTask

_LIMITS, _MODEL = declared(Limits), declared(ModelOptions)
#: What a study file may set for a case, besides its feeder and its seeds.
SETTINGS = {
    key: option
    for key, option in {**flattened(OPTIMIZE), **_MODEL}.items()
    if option.label and key != "seed"
}


def task_of(
    feeder: Feeder, profile: Profile | None, settings: Settings
) -> "OptimizeTask | ReconfigureTask":
    """The search that these settings ask for. With `reconfigure`, 0 units is switching alone."""
    from oidg.planning.optimize import OptimizeTask  # loads SciPy, which a report does not need
    from oidg.planning.reconfigure import ReconfigureTask

    if callable(settings.get("objective")):
        raise InputError(
            "A study cannot store a function, or send one to its workers. Use objective = "
            '"weighted" with weights, or call optimize in a loop.'
        )
    feeder = load_feeder(feeder, **assembled(_MODEL, settings))
    is_switched = settings.get("reconfigure") is True
    if feeder.branches.is_toggled.any() and not is_switched:
        # The data are not radial, and the study made them so only for the cases that reconfigure.
        # This call always raises, with the message that names the loop or the island.
        feeder.switched(feeder.branches.closed_in_data)
    if is_switched and as_count("n_dg", settings["n_dg"], least=0) == 0:
        return ReconfigureTask(feeder, assembled(RECONFIGURE, settings) | {"profile": profile})
    return OptimizeTask(feeder, assembled(OPTIMIZE, settings) | {"profile": profile})


def checked_settings(feeder: Feeder, profile: Profile | None, given: Settings) -> dict[str, Any]:
    """A plain value for every one of `SETTINGS`. It raises unless they state a problem.

    A case that only switches, and places no DG, has None for the settings that concern DG.
    """
    task = task_of(feeder, profile, given)
    limits = task.settings["limits"]
    # Every case reports these settings. One that only switches has not checked them yet.
    of_search = {
        key: OPTIMIZE[key] for key in ("iterations", "population", "polish", "reconfigure")
    }
    values = checked(of_search, assembled(of_search, given)) | {"n_dg": task.problem.space.n_dg}
    # What the task has understood replaces what was given, and its limits become flat keys.
    values |= task.settings | {key: getattr(limits, key) for key in _LIMITS}
    # The profile stays a name, and the options for loading the feeder stay as they were given.
    values |= {key: given.get(key) for key in ("profile", *_MODEL)}
    if values["v_source_pu"] is not None:
        values["v_source_pu"] = task.problem.feeder.sources[0].v_pu  # as a checked float
    return {
        key: None if values.get(key) is None else option.syntax.to_plain(values[key])
        for key, option in SETTINGS.items()
    }


def identity(settings: Settings) -> dict[str, Any]:
    """Checked settings as JSON values that differ whenever the results can.

    A default voltage limit gives way to the feeder's own, and a given one does not. A default is a
    marked float, and JSON would lose that mark. So `Limits.to_dict` adds a key that lists them.
    """
    return {**settings, **Limits(**assembled(_LIMITS, settings)).to_dict()}
