"""The options of `load_profile`: what the user says about a profile that its files leave out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, TypeAlias, TypedDict

from oidg.io.loading import PathLike
from oidg.io.messages import quoted
from oidg.model.errors import InputError
from oidg.model.options import TEXT, TEXTS, Option, Panel, Settings, checked, declared
from oidg.model.values import as_choice, as_number

ColumnRoles: TypeAlias = str | Iterable[str] | Mapping[str, str]

DATE_ORDERS = ("dmy", "mdy", "ymd")
_LONGEST_STEP_MINUTES = 366 * 24 * 60
_ReaderOption = partial(Option, panel=Panel.READING_PROFILE)


def _between(name: str, value: float, least: float, most: float) -> float:
    number = as_number(name, value)
    if not least <= number <= most:
        raise InputError(f"{name} must lie between {least:.3g} and {most:g}, not at {number:g}.")
    return number


def _texts(value: object) -> tuple[str, ...]:
    items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return tuple(str(item).strip() for item in items)


def _roles(name: str, columns: ColumnRoles) -> tuple[tuple[str, str], ...]:
    if isinstance(columns, Mapping):
        columns = [f"{role}={header}" for role, header in columns.items()]
    parted = [text.partition("=") for text in _texts(columns)]
    for role, _, header in parted:
        if not (role and header):
            raise InputError(
                f"{name} pairs what a column holds with its header, as in 'load=Feeder 3', not "
                f"{quoted(role + header)}."
            )
    return tuple((role.strip(), header.strip()) for role, _, header in parted)


class LoadProfileOptions(TypedDict, total=False):
    """The keywords of `load_profile`."""

    output: Annotated[
        PathLike | None,
        _ReaderOption(
            "--output-profile FILE",
            "The file that holds the new units' output, if its headers do not say so.",
            TEXT,
            default_text="none",
        ),
    ]
    columns: Annotated[
        ColumnRoles | None,
        _ReaderOption(
            "--profile-column ROLE=HEADER",
            "What a column holds, by its header or its place, as in 'load=Feeder 3' or "
            "'61 (kW)=#4'.",
            TEXTS,
            default_text="what the headers say",
            check=_roles,
        ),
    ]
    skip_columns: Annotated[
        str | Iterable[str] | None,
        _ReaderOption(
            "--profile-skip HEADER",
            "Columns to leave out, by their headers.",
            TEXTS,
            default_text="none",
            check=lambda _, headers: _texts(headers),
        ),
    ]
    step_minutes: Annotated[
        float | None,
        _ReaderOption(
            "--profile-step MINUTES",
            "The minutes between rows, for a file that has no time column. If it has one, its rows "
            "are averaged into steps of this length.",
            default_text="the file's",
            check=partial(_between, least=1 / 60, most=_LONGEST_STEP_MINUTES),
        ),
    ]
    gaps: Annotated[
        str | None,
        _ReaderOption(
            "--profile-gaps fill|skip",
            "With 'fill', missing steps are interpolated. With 'skip', they are left out.",
            TEXT,
            default_text="a gap is an error",
            check=partial(as_choice, choices=("fill", "skip")),
        ),
    ]
    date_order: Annotated[
        str | None,
        _ReaderOption(
            "--profile-dates dmy|mdy|ymd",
            "The order of day, month and year in the dates: 'dmy', 'mdy' or 'ymd'.",
            TEXT,
            default_text="the one order that fits all dates",
            check=partial(as_choice, choices=DATE_ORDERS),
        ),
    ]
    decimal_mark: Annotated[
        str | None,
        _ReaderOption(
            "--profile-decimal MARK",
            "The decimal mark of the numbers: '.' or ','.",
            TEXT,
            default_text="the one that the numbers show",
            check=partial(as_choice, choices=(".", ",")),
        ),
    ]
    stamps: Annotated[
        str | None,
        _ReaderOption(
            "--profile-stamps start|end",
            "Whether each time of the load marks the 'start' or the 'end' of its step.",
            TEXT,
            default_text="what the times show",
            check=partial(as_choice, choices=("start", "end")),
        ),
    ]
    utc_offset_hours: Annotated[
        float | None,
        _ReaderOption(
            "--profile-utc-offset HOURS",
            "How many hours local standard time is ahead of UTC, if one file is in each.",
            default_text="none",
            check=partial(_between, least=-12, most=14),
        ),
    ]
    rated_kw: Annotated[
        float | None,
        _ReaderOption(
            "--profile-rated-kw KW",
            "The rated power in kW that the series of output is divided by.",
            default_text="the file's, or else the series' peak",
            check=partial(as_number, least=1e-9),
        ),
    ]


LOAD_PROFILE = declared(LoadProfileOptions)


@dataclass(frozen=True, kw_only=True)
class ProfileOptions:
    """The options of `load_profile`, checked. Each of `columns` is (what it holds, its header)."""

    columns: tuple[tuple[str, str], ...] = ()
    skip_columns: tuple[str, ...] = ()
    step_s: int | None = None
    gaps: str | None = None
    date_order: str | None = None
    decimal_mark: str | None = None
    stamps: str | None = None
    utc_offset_s: int | None = None
    rated_kw: float | None = None
    #: The readers enter here what they applied, so that an option without effect can be refused.
    used: set[object] = field(default_factory=set, compare=False)

    @classmethod
    def of(cls, given: Settings) -> "ProfileOptions":
        """Check the keywords of `load_profile`. `output` names a file, and is not kept here."""
        values = {key: v for key, v in checked(LOAD_PROFILE, given).items() if v is not None}
        values.pop("output", None)
        if "step_minutes" in values:
            values["step_s"] = round(60 * values.pop("step_minutes"))
        if "utc_offset_hours" in values:
            values["utc_offset_s"] = round(3600 * values.pop("utc_offset_hours"))
        return cls(**values)

    def refuse_unused(self) -> None:
        """Raise for an option that was meant to change the numbers, and found nothing to change."""
        named: list[tuple[str, object, str]] = []
        named += [("--profile-column", choice, choice[1]) for choice in self.columns]
        named += [("--profile-skip", header, header) for header in self.skip_columns]
        for flag, key, header in named:
            if key not in self.used:
                raise InputError(
                    f"{flag} names {quoted(header)}, and there is no such column to use. Give its "
                    "header as the file has it, or its place, as in '#2'."
                )
        if self.step_s and "step_s" not in self.used:
            raise InputError("--profile-step does not apply: the steps have their hours already.")
        if self.rated_kw and "rated_kw" not in self.used:
            raise InputError("--profile-rated-kw does not apply: there is no series of output.")
