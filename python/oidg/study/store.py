"""Keep a study's finished runs on disk, as one JSON file each.

A run's key, which is also its file's name, is a hash of everything that decides its result. A
stored run is therefore reused only if none of that has changed. Each file also holds a checksum of
its content, which shows whether it is damaged.
"""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from oidg.io.atomic import check_folder, write_atomically
from oidg.io.native.writer import format_feeder
from oidg.model.errors import InputError
from oidg.model.profile import Profile
from oidg.planning.study_settings import identity
from oidg.study.cases import Job, Outcome

#: The version of the format of the stored runs.
FORMAT = 1
_Data = TypeVar("_Data")


class RunStore:
    """The folder of a study's finished runs."""

    def __init__(self, folder: Path) -> None:
        check_folder(folder)
        self._folder = folder
        # The checksums are cached by `id`, because two feeders that compare equal may have
        # different names, and a stored run includes the name. Keeping the object keeps its `id`
        # from being reused.
        self._checksums: dict[int, tuple[object, str]] = {}

    def key(self, job: Job) -> str:
        """A hash of the job's feeder, profile, settings and seed, and of oidg's version."""
        data = (
            self._cached_checksum(job.feeder, format_feeder),
            job.profile and self._cached_checksum(job.profile, Profile.to_dict),
        )
        return _checksum([data, identity(job.settings), job.seed, job.version])[:32]

    def _cached_checksum(self, data: _Data, content: Callable[[_Data], object]) -> str:
        """The checksum of `content(data)`, which is computed only once for each object."""
        if id(data) not in self._checksums:
            self._checksums[id(data)] = data, _checksum(content(data))
        return self._checksums[id(data)][1]

    def save(self, key: str, outcome: Outcome) -> None:
        """Store a finished run."""
        run = {"key": key, "seconds": outcome.seconds, "result": outcome.result}
        document = {"format": FORMAT, "sha256": _checksum(run), "run": run}
        write_atomically(self._path(key), json.dumps(document, indent=1).encode())

    def load(self, key: str) -> Outcome | None:
        """The stored run, or None if it is missing or damaged and so has to be run again."""
        try:
            document = json.loads(self._path(key).read_bytes())
        except (OSError, ValueError):
            return None
        match document:
            case {"format": int(version)} if version > FORMAT:
                raise InputError(
                    f"{self._path(key)} has format {version}; this oidg reads {FORMAT}. "
                    "Upgrade oidg, or write the study to another folder."
                )
            case {"sha256": checksum, "run": run} if checksum == _checksum(run):
                return Outcome(run["result"], run["seconds"]) if run["key"] == key else None
        return None

    def _path(self, key: str) -> Path:
        return self._folder / f"{key}.json"


def _checksum(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
