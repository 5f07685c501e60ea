"""A case of a study, and one run of it."""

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
class Case:
    """One problem and how to search it. `settings` has every one of `SETTINGS`."""

    feeder_name: str
    feeder: Feeder
    settings: Mapping[str, Any]
    seeds: tuple[int, ...]
    profile: Profile | None = None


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
    profile: Profile | None = None

    def run(self) -> Outcome:
        """Solve the problem. A failure is returned, so that the other jobs go on."""
        if self.version != __version__:
            return Outcome(error=f"A worker has oidg {__version__}. Install {self.version} on it.")
        started = time.perf_counter()
        try:
            settings = {**self.settings, "seed": self.seed}
            result = task_of(self.feeder, self.profile, settings).solve()
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in Rust is no Exception
            return Outcome.of_error(error)
        if result.certificate and result.certificate.stopped == "interrupt":
            return Outcome(error="The worker was interrupted.")
        return Outcome(result.to_dict(), time.perf_counter() - started)
