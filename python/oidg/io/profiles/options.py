"""What the user says about a profile that its files leave out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from oidg.io.messages import quoted
from oidg.model.errors import InputError
from oidg.model.values import as_choice, as_number

ColumnChoices: TypeAlias = str | Iterable[str] | Mapping[str, str]

DATE_ORDERS = ("dmy", "mdy", "ymd")
_LONGEST_STEP_MINUTES = 366 * 24 * 60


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
    def checked(
        cls,
        *,
        columns: ColumnChoices | None,
        skip_columns: str | Iterable[str] | None,
        step_minutes: float | None,
        gaps: str | None,
        date_order: str | None,
        decimal_mark: str | None,
        stamps: str | None,
        utc_offset_hours: float | None,
        rated_kw: float | None,
    ) -> "ProfileOptions":
        """Options from the loose forms in which a caller may give them."""
        step, offset = "step_minutes (--profile-step)", "utc_offset_hours (--profile-utc-offset)"
        if rated_kw is not None:
            rated_kw = as_number("rated_kw (--profile-rated-kw)", rated_kw, least=1e-9)
        return cls(
            columns=_choices(columns),
            skip_columns=tuple(_texts(skip_columns)),
            step_s=_seconds(step, step_minutes, 60, 1 / 60, _LONGEST_STEP_MINUTES),
            gaps=_word("gaps (--profile-gaps)", gaps, "fill", "skip"),
            date_order=_word("date_order (--profile-dates)", date_order, *DATE_ORDERS),
            decimal_mark=_word("decimal_mark (--profile-decimal)", decimal_mark, ".", ","),
            stamps=_word("stamps (--profile-stamps)", stamps, "start", "end"),
            utc_offset_s=_seconds(offset, utc_offset_hours, 3600, -12, 14),
            rated_kw=rated_kw,
        )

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


def _word(name: str, value: str | None, *words: str) -> str | None:
    return None if value is None else as_choice(name, value, words)


def _seconds(name: str, value: float | None, unit_s: int, least: float, most: float) -> int | None:
    if value is None:
        return None
    number = as_number(name, value)
    if not least <= number <= most:
        raise InputError(f"{name} must lie between {least:.3g} and {most:g}, not at {number:g}.")
    return round(number * unit_s)


def _texts(value: object) -> list[str]:
    if value is None:
        return []
    items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return [str(item).strip() for item in items]


def _choices(columns: ColumnChoices | None) -> tuple[tuple[str, str], ...]:
    if isinstance(columns, Mapping):
        columns = [f"{role}={header}" for role, header in columns.items()]
    parted = [text.partition("=") for text in _texts(columns)]
    for role, _, header in parted:
        if not (role and header):
            raise InputError(
                "columns (--profile-column) pairs what a column holds with its header, as in "
                f"'load=Feeder 3', not {quoted(role + header)}."
            )
    return tuple((role.strip(), header.strip()) for role, _, header in parted)
