"""The options of `load_profile`: what the user says about a profile that its files leave out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import partial
from typing import Annotated, TypeAlias, TypedDict

from oidg.io.loading import TableLike
from oidg.io.messages import quoted
from oidg.model.errors import InputError, suggestion
from oidg.model.options import SWITCH, TEXT, TEXTS, Option, Panel, Settings, checked, declared
from oidg.model.values import as_choice, as_flag, as_number

ColumnRoles: TypeAlias = str | Iterable[str] | Mapping[str, str]

DATE_ORDERS = ("dmy", "mdy", "ymd")
_LONGEST_STEP_MINUTES = 366 * 24 * 60
#: Why an option had no effect, by its field of `ProfileOptions`.
_WITHOUT_EFFECT = {
    "step_s": "--profile-step does not apply: the steps have their hours already.",
    "rated_kw": "--profile-rated-kw does not apply: there is no series of output in kW.",
    "date_order": "--profile-dates does not apply: there is no column of dates.",
    "stamps": "--profile-stamps does not apply: no times give the steps of the load.",
    "timezone": "--profile-timezone does not apply: there are no dates with a year.",
    "utc_offset_s": "--profile-utc-offset does not apply: no file says that its times are in UTC. "
    "For one whose times are, also give --profile-column 'time (UTC)=HEADER'.",
}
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


def _zone(name: str, value: object) -> tzinfo:
    from zoneinfo import available_timezones

    from oidg.io.profiles.zones import named_zone

    if (zone := named_zone(str(value))) is None:
        hint = suggestion(str(value)[:100], available_timezones())
        raise InputError(f"{name} takes a name such as Europe/Berlin, not {value!r:.60}.{hint}")
    return zone


class LoadProfileOptions(TypedDict, total=False):
    """The keywords of `load_profile`."""

    output: Annotated[
        TableLike | None,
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
    timezone: Annotated[
        str | tzinfo | None,
        _ReaderOption(
            "--profile-timezone ZONE",
            "The feeder's time zone, such as Europe/Berlin. Dates that name no zone are on its "
            "clock, and all others are converted to it.",
            TEXT,
            default_text="none",
            check=_zone,
        ),
    ]
    utc_offset_hours: Annotated[
        float | None,
        _ReaderOption(
            "--profile-utc-offset HOURS",
            "How many hours local standard time is ahead of a series in UTC.",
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
    net_load: Annotated[
        bool,
        _ReaderOption(
            "--profile-net-load",
            "The load is net of generation and may be negative. The loads then feed power back.",
            SWITCH,
            default=False,
            check=as_flag,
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
    timezone: tzinfo | None = None
    utc_offset_s: int | None = None
    rated_kw: float | None = None
    net_load: bool = False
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
            if "timezone" in values:
                raise InputError("Give --profile-timezone or --profile-utc-offset, not both.")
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
        for key, message in _WITHOUT_EFFECT.items():
            if getattr(self, key) is not None and key not in self.used:
                raise InputError(message)
