"""Load the feeders and profiles that a study's cases name, each of them only once.

A case names its feeder in one of three ways: by the name of a [feeders.NAME] table in the study
file, by a built-in name, or by a path. The table can list several files and options for the reader.
Profiles work in the same way. Paths are relative to the study file's folder.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from inspect import signature
from pathlib import Path
from typing import Any, Generic, TypeVar

from oidg.io.atomic import as_path
from oidg.io.catalogue import builtin_names
from oidg.io.loading import load_feeder
from oidg.io.profiles.loading import load_profile
from oidg.model.errors import InputError, suggestion
from oidg.model.feeder import Feeder
from oidg.model.profile import Profile
from oidg.study.keys import check_keys, is_list

_Data = TypeVar("_Data")


class NamedInputs(Generic[_Data]):
    """The feeders of a study, or its profiles, by name.

    `word` is "feeder" or "profile", `kind` is the class of such an input, and `load` reads one.
    `document` is the parsed study file, whose tables are loaded at once. Any other name is loaded
    when a case first uses it.
    """

    def __init__(
        self,
        word: str,
        kind: type[_Data],
        load: Callable[..., _Data],
        built_in: Sequence[str],
        document: Mapping[str, Any],
        folder: Path,
    ) -> None:
        tables = document.get(f"{word}s", {})
        if not isinstance(tables, Mapping):
            raise InputError(
                f"{word}s holds tables such as [{word}s.north]. To list the {word}s of the study, "
                f"write {word} = [...]."
            )
        self._word, self._kind, self._load = word, kind, load
        self._built_in, self._folder = built_in, folder
        self._read = {name: self._from_table(name, table) for name, table in tables.items()}

    def named(self, given: object) -> tuple[str, _Data]:
        """Return the name that a case gives, as text, and the feeder or profile that it names."""
        if not isinstance(given, str | os.PathLike):
            raise InputError(
                f"{self._word} must be a name or a path, not {given!r}. "
                f"Several files or reader options go in a [{self._word}s.NAME] table."
            )
        name = os.fsdecode(given)
        if name not in self._read:
            self._read[name] = self._load(self._known_source(name))
        return name, self._read[name]

    def _known_source(self, name: str) -> str:
        """Like `_source`, but raise if the name is neither built in nor an existing file."""
        source = self._source(name)
        if name in self._built_in or os.path.exists(source):  # noqa: PTH110 (Path's can raise)
            return source
        raise InputError(
            f"The {self._word} {name!r} is not built in, has no [{self._word}s] table, and is no "
            f"file in {self._folder.absolute()}.{suggestion(name, [*self._read, *self._built_in])}"
        )

    def _from_table(self, name: str, table: object) -> _Data:
        """Load the input of one table. From Python, the table may also be a loaded input."""
        where = f"[{self._word}s.{name}]"
        if isinstance(table, self._kind):
            return table
        if isinstance(table, Mapping):
            keys = (
                p.name
                for p in signature(self._load).parameters.values()
                if p.kind == p.KEYWORD_ONLY
            )
            check_keys(table, ("files", *keys), f"in {where}")
        if not isinstance(table, Mapping) or "files" not in table:
            raise InputError(f'{where} must be a table with files = ["FILE", ...].')
        options = dict(table)
        files = options.pop("files")
        if options.get("output") is not None:  # a profile's file of DG output is a path too
            options["output"] = self._source(options["output"])
        try:
            return self._load(
                list(map(self._source, files if is_list(files) else [files])), **options
            )
        except InputError as error:
            raise type(error)(f"In {where}: {error}") from None

    def _source(self, name: object) -> str:
        """What to pass to `load`: a built-in name unchanged, or a path in the study's folder."""
        if isinstance(name, str) and name in self._built_in:
            return name
        return str(self._folder / as_path(f"A {self._word}'s file", name))


def named_feeders(
    document: Mapping[str, Any], folder: Path, *, make_radial: bool
) -> NamedInputs[Feeder]:
    """The feeders of a parsed study file. `make_radial` is passed on to `load_feeder`."""
    load = partial(load_feeder, make_radial=make_radial)
    return NamedInputs("feeder", Feeder, load, builtin_names(), document, folder)


def named_profiles(document: Mapping[str, Any], folder: Path) -> NamedInputs[Profile]:
    """The profiles of a parsed study file."""
    return NamedInputs("profile", Profile, load_profile, ["example"], document, folder)
