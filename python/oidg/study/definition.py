"""Read a study file, check all of it, and expand it into a list of cases.

Each [[case]] table, together with the keys at the top of the file, defines a grid. A key that is
given a list of values is an axis of that grid, and every combination of the axes' values is one
case. All cases are checked here, so that a mistake shows before the first run starts.
"""

import itertools
import json
import math
import os
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from oidg.io.atomic import as_path
from oidg.io.files import decode, read_bytes
from oidg.io.messages import located
from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.profile import Profile
from oidg.model.values import as_count
from oidg.planning.study_settings import SETTINGS, checked_settings, identity
from oidg.study.cases import StudyCase
from oidg.study.keys import CASE_KEYS, TOP_KEYS, check_keys, is_list
from oidg.study.named_inputs import NamedInputs, named_feeders, named_profiles

#: The version of the study file's format.
FORMAT = 1
_MOST_RUNS = 100_000

#: The settings whose single value is already a list, such as `candidates`. To vary one of them, a
#: study gives a list of lists.
_LIST_KEYS = [key for key, option in SETTINGS.items() if option.syntax.is_list and key != "profile"]


@dataclass(frozen=True, kw_only=True)
class Study:
    """A study's checked cases. `text` is the content of its file, or None if it has no file."""

    title: str
    cases: tuple[StudyCase, ...]
    text: str | None


def read_study(source: str | os.PathLike[str] | Mapping[str, Any]) -> Study:
    """Read and check a study from a TOML file, or from a mapping with the same keys."""
    if isinstance(source, Mapping):
        return _study(source, Path(), "Study", None)
    path = as_path("The study", source)
    with located(str(path)):
        text, _ = decode(read_bytes(path))
        try:
            document = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"This is not valid TOML: {error}. Text needs quotes, and a path with "
                "backslashes needs single quotes."
            ) from None
        return _study(document, path.parent, path.stem, text)


def _study(document: Mapping[str, Any], folder: Path, title: str, text: str | None) -> Study:
    """Check a parsed study. Its paths are relative to `folder`. `title` is its default title."""
    version = as_count("format", document.get("format", FORMAT), least=1)
    if version > FORMAT:
        raise InputError(f"The study has format {version}; this oidg reads {FORMAT}. Upgrade oidg.")
    check_keys(document, TOP_KEYS, "at the top of the study")
    title = document.get("title", title)
    if not isinstance(title, str):
        raise InputError(f"title must be text, not {title!r}.")
    grids = _grids(document)
    is_switched = any(value is True for grid in grids for value in grid.axes.get("reconfigure", ()))
    feeders = named_feeders(document, folder, make_radial=is_switched)
    profiles = named_profiles(document, folder)
    cases: dict[str, StudyCase] = {}
    for case in itertools.chain.from_iterable(grid.cases(feeders, profiles) for grid in grids):
        # A case that is in several grids is kept once, with the seeds of all of them.
        key = json.dumps([case.feeder_name, identity(case.settings)])
        earlier = cases[key].seeds if key in cases else ()
        cases[key] = replace(case, seeds=tuple(dict.fromkeys(earlier + case.seeds)))
    return Study(title=title, cases=tuple(cases.values()), text=text)


def _grids(document: Mapping[str, Any]) -> list["_CaseGrid"]:
    """A grid for each [[case]] table, or a single grid if the study has no such table."""
    tables = document.get("case", [{}])
    if not (is_list(tables) and tables and all(isinstance(table, Mapping) for table in tables)):
        raise InputError("Start each case with [[case]], in double brackets.")
    shared = {key: value for key, value in document.items() if key in CASE_KEYS}
    grids = []
    for number, table in enumerate(tables, start=1):
        where = f"[[case]] {number}" if "case" in document else "the study"
        check_keys(table, CASE_KEYS, f"in {where}")
        grids.append(_CaseGrid({**shared, **table}, where))
    runs = sum(grid.runs for grid in grids)
    if runs > _MOST_RUNS:
        raise InputError(f"The study has {runs:,} runs. Split it into parts of {_MOST_RUNS:,}.")
    return grids


class _CaseGrid:
    """The cases of one table: every combination of the values that it gives to its keys.

    `where` names the table in error messages.
    """

    def __init__(self, table: dict[str, Any], where: str) -> None:
        self.where = where
        table = {key: v.tolist() if isinstance(v, np.ndarray) else v for key, v in table.items()}
        for key, example in (("feeder", '"case69"'), ("n_dg", "3")):
            if key not in table:
                raise InputError(f"There is no {key} in {where}. Add, say, {key} = {example}.")
        for key, value in table.items():
            if is_list(value) and not value and key not in _LIST_KEYS:
                raise InputError(f"{key} is an empty list in {where}. Give it a value.")
        self.seeds = _seeds(table.pop("seeds", 1))
        # The feeder changes slowest, and the other keys in the order of the file.
        table = {"feeder": table["feeder"]} | table
        self.axes = {key: _axis(key, value) for key, value in table.items()}
        self.runs = math.prod(map(len, self.axes.values())) * len(self.seeds)

    def cases(
        self, feeders: NamedInputs[Feeder], profiles: NamedInputs[Profile]
    ) -> Iterator[StudyCase]:
        for values in itertools.product(*self.axes.values()):
            given = dict(zip(self.axes, values, strict=True))
            name, feeder = feeders.named(given["feeder"])
            profile = None
            if given.get("profile") is not None:
                given["profile"], profile = profiles.named(given["profile"])
            try:
                settings = checked_settings(feeder, profile, given)
            except InputError as error:
                varied = [f"{key} = {given[key]!r}" for key in given if len(self.axes[key]) > 1]
                point = f", at {', '.join(varied)}" if varied else ""
                raise InputError(f"In {self.where}{point}: {error}") from None
            yield StudyCase(
                feeder_name=name,
                feeder=feeder,
                settings=settings,
                seeds=self.seeds,
                profile=profile,
            )


def _axis(key: str, value: Any) -> list[Any]:
    """The values that a key takes in the grid. A key that does not vary has one."""
    if key not in _LIST_KEYS or (key, value) == ("switchable", "all"):
        return list(value) if is_list(value) else [value]
    if not is_list(value):
        raise InputError(f"{key} must be a list, as in {key} = [{value!r}].")
    return list(value) if value and all(map(is_list, value)) else [value]


def _seeds(value: Any) -> tuple[int, ...]:
    """The seeds of a case, from a list of seeds or from a count n, which means 0 to n - 1."""
    if is_list(value):
        return tuple(as_count("Each of the seeds", seed, least=0) for seed in value)
    return tuple(range(as_count("seeds (a count, or a list)", value, least=1, most=_MOST_RUNS)))
