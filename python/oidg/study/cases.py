"""The cases of a study, and the jobs that run them.

A case is one optimisation problem with its search settings and a list of random seeds. A job is one
case with one seed, and is what a worker process receives. The worker sends back an outcome.
"""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from oidg._core import __version__
from oidg.model.errors import OidgError
from oidg.model.feeder import Feeder
from oidg.model.profile import Profile
from oidg.planning.study_settings import task_of


@dataclass(frozen=True, kw_only=True)
class StudyCase:
    """One optimisation problem, the settings of its search, and the seeds to run it with.

    `settings` has a value for every key of `SETTINGS`, including those left at their default.
    """

    feeder_name: str
    feeder: Feeder
    settings: Mapping[str, Any]
    seeds: tuple[int, ...]
    profile: Profile | None = None


class Outcome(NamedTuple):
    """What a job gave: its result as a JSON document and its run time, or else an error message."""

    result: dict[str, Any] | None = None
    seconds: float | None = None
    error: str | None = None

    @classmethod
    def of_error(cls, error: BaseException) -> "Outcome":
        """The outcome of a job that raised `error`. An unexpected error is named by its type."""
        kind = "" if isinstance(error, OidgError) else f"{type(error).__name__}: "
        return cls(error=f"{kind}{error}")


@dataclass(frozen=True)
class Job:
    """One case with one seed. It carries all of its data, since a worker may not see the files.

    `version` is the version of oidg that made the job. A worker with another version refuses it.
    """

    feeder: Feeder
    settings: Mapping[str, Any]
    seed: int
    version: str
    profile: Profile | None = None

    def run(self) -> Outcome:
        """Solve the problem. An error is returned and not raised, so that the other jobs go on."""
        if self.version != __version__:
            return Outcome(error=f"A worker has oidg {__version__}. Install {self.version} on it.")
        started = time.perf_counter()
        try:
            settings = {**self.settings, "seed": self.seed}
            result = task_of(self.feeder, self.profile, settings).solve()
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a Rust panic does not derive from Exception
            return Outcome.of_error(error)
        if result.certificate and result.certificate.stopped == "interrupt":
            return Outcome(error="The worker was interrupted.")
        return Outcome(result.to_dict(), time.perf_counter() - started)
