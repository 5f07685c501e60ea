"""Finished runs on disk, one file each, named after everything that decides their result."""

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

#: The version of the stored runs.
FORMAT = 1
_Data = TypeVar("_Data")


class RunStore:
    """The folder of a study's finished runs."""

    def __init__(self, folder: Path) -> None:
        check_folder(folder)
        self._folder = folder
        # By identity: feeders that are equal may still differ in the name that their runs store.
        self._checksums: dict[int, tuple[object, str]] = {}

    def key(self, job: Job) -> str:
        """A name that changes with the data, any setting, the seed or oidg's version."""
        data = (
            self._once(job.feeder, format_feeder),
            job.profile and self._once(job.profile, Profile.to_dict),
        )
        return _checksum([data, identity(job.settings), job.seed, job.version])[:32]

    def _once(self, data: _Data, content: Callable[[_Data], object]) -> str:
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
