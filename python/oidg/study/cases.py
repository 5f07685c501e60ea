"""A case of a study, and one run of it."""

import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, NamedTuple

from oidg._core import __version__
from oidg.model.dg import DG
from oidg.model.errors import InputError, OidgError
from oidg.model.feeder import Feeder
from oidg.model.limits import Limits
from oidg.model.penetration import typed_penetration
from oidg.planning.optimize import solve
from oidg.planning.problem import Problem, ProblemOptions
from oidg.planning.search import Search

_LIMIT_KEYS = tuple(field.name for field in fields(Limits))
_SEARCH_KEYS = tuple(field.name for field in fields(Search) if field.name != "seed")
_PROBLEM_KEYS = tuple(key for key in ProblemOptions.__annotations__ if key != "limits")
#: What a study file may set for a case, besides its feeder and seeds.
SETTING_KEYS = ("n_dg", *_PROBLEM_KEYS, *_LIMIT_KEYS, *_SEARCH_KEYS)


@dataclass(frozen=True, kw_only=True)
class Case:
    """One problem and how to search it. `settings` has every one of `SETTING_KEYS`."""

    feeder_name: str
    feeder: Feeder
    settings: Mapping[str, Any]
    seeds: tuple[int, ...]


def checked_settings(feeder: Feeder, given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings with their defaults filled in, if they state a problem on this feeder."""
    problem, search = _problem(feeder, given), _search(given)
    settings = problem.settings() | asdict(problem.limits) | asdict(search)
    settings["existing"] = list(map(typed_dg, problem.existing))
    return {key: settings[key] for key in SETTING_KEYS}


def typed_dg(dg: DG) -> str:
    """A unit as BUS:MW:MVAR, to the last digit."""
    return f"{dg.bus}:{dg.p_mw!r}:{dg.q_mvar!r}"


def _problem(feeder: Feeder, settings: Mapping[str, Any]) -> Problem:
    options = _picked(settings, _PROBLEM_KEYS)
    options["limits"] = Limits(**_picked(settings, _LIMIT_KEYS))
    options["existing"] = [_existing_unit(unit) for unit in settings.get("existing", ())]
    return Problem(feeder, settings["n_dg"], **options)


def _search(settings: Mapping[str, Any]) -> Search:
    return Search(**_picked(settings, _SEARCH_KEYS))


def _picked(settings: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: settings[key] for key in keys if key in settings}


def _existing_unit(unit: object) -> DG:
    if isinstance(unit, str):
        return DG.parse(unit)
    if not isinstance(unit, DG):
        raise InputError(f'existing lists units as "BUS:MW:MVAR", such as "61:1.8:0.9": {unit!r}.')
    return unit


class Outcome(NamedTuple):
    """What became of a job: the document of its result, or else why there is none."""

    result: dict[str, Any] | None = None
    seconds: float | None = None
    error: str | None = None

    @classmethod
    def of_error(cls, error: BaseException) -> "Outcome":
        """The outcome of a job that raised."""
        kind = "" if isinstance(error, OidgError) else f"{type(error).__name__}: "
        return cls(error=f"{kind}{error}")


@dataclass(frozen=True)
class Job:
    """One seed of one case: all that a worker needs, which has no access to files."""

    feeder: Feeder
    settings: Mapping[str, Any]
    seed: int
    version: str

    def run(self) -> Outcome:
        """Solve the problem. A failure is returned, so that the other jobs go on."""
        if self.version != __version__:
            return Outcome(error=f"A worker has oidg {__version__}. Install {self.version} on it.")
        started = time.perf_counter()
        try:
            search = replace(_search(self.settings), seed=self.seed)
            penetration = {"penetration": typed_penetration(self.settings["penetration"])}
            result = solve(_problem(self.feeder, {**self.settings, **penetration}), search)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in Rust is no Exception
            return Outcome.of_error(error)
        if result.certificate and result.certificate.stopped == "interrupt":
            return Outcome(error="The worker was interrupted.")
        return Outcome(result.to_dict(), time.perf_counter() - started)
