"""How an option is declared, once, for the library, the command line, studies and reports.

The options of a function are the keys of a `TypedDict`, each annotated with its `Option`:

    class SearchOptions(TypedDict, total=False):
        seed: Annotated[int, Option("--seed N", "The seed of the random numbers.", default=0)]

`declared` collects them in a table. Everything else is made from that table: the defaults and
checks (`checked`), the function's `help()` (`takes_options`), the command's flags, the keys of a
study file, the `settings` of a result, and the rows of its report.
"""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from enum import StrEnum
from typing import Any, NamedTuple, TypeAlias, TypeVar, Unpack

from oidg.model.errors import InputError, suggestion

_Function = TypeVar("_Function", bound=Callable[..., Any])
_DOCSTRING_WIDTH = 96


class Panel(StrEnum):
    """The headings of `--help`, in order. Options without one stand above them all."""

    UNITS = "Units"
    LIMITS = "Limits"
    OPERATING_POINTS = "Operating points"
    FILES = "Writing files"
    SWITCHING = "Switching"
    SEARCH = "The search"
    READING_FEEDER = "Reading the feeder"
    READING_PROFILE = "Reading the profile"


def _unchanged(value: Any) -> Any:
    return value


class Syntax(NamedTuple):
    """How a value is written outside Python: on the command line, in a study and in a report."""

    #: The type that the command line reads. A list's flag may be repeated.
    typed_as: Any
    #: Whether one flag may hold several items, with commas between them.
    splits_at_commas: bool = False
    #: These two convert between the Python value and the plain numbers and texts of a study file.
    from_plain: Callable[[Any], Any] = _unchanged
    to_plain: Callable[[Any], Any] = _unchanged
    #: The text that follows the flag, from a plain value or from each item of a list.
    to_argument: Callable[[Any], str] = str
    #: The text in a report's table, where the plain value would not be understood.
    to_cell: Callable[[Any], str] | None = None

    @property
    def is_list(self) -> bool:
        """Whether one value holds several items."""
        return bool(self.typed_as == list[str])


NUMBER, COUNT, TEXT, SWITCH = Syntax(float), Syntax(int), Syntax(str), Syntax(bool)
TEXTS, BUSES = Syntax(list[str]), Syntax(list[str], splits_at_commas=True)


@dataclass(frozen=True, eq=False)
class Option:
    """All that is known of one option. Its key is the name under which it is declared."""

    #: The flag and the placeholder of its value, as in "--seed N"; "" if only Python takes it.
    #: The flag of a `SWITCH` turns the default into its opposite.
    usage: str
    #: Whole sentences for `--help` and for `help()`, with the unit.
    help: str
    syntax: Syntax = NUMBER
    default: Any = None
    #: What the default means, where its value does not tell.
    default_text: str = ""
    #: Its row in a report. An option without a label has no effect on the result, and so is
    #: neither among the result's `settings` nor a key of a study file.
    label: str = ""
    panel: Panel | None = None
    #: Takes the option's name and a given value. It returns the value in its usual form, or raises.
    check: Callable[[str, Any], Any] | None = None
    #: The dataclass of the value, if each of its fields is an option with a flag of its own.
    parts: type | None = None
    #: Those of the fields above that differ on the command line.
    on_command_line: Mapping[str, Any] = field(default_factory=dict)

    @property
    def flags(self) -> list[str]:
        """The flag, followed by any short form."""
        return [word for word in self.usage.split() if word.startswith("-")]

    @property
    def placeholder(self) -> str:
        """What stands for the value in `--help`; "" for a switch."""
        return " ".join(word for word in self.usage.split() if not word.startswith("-"))

    def name(self, key: str) -> str:
        """What a message calls the option, so that both kinds of user recognise it."""
        return f"{key} ({self.flags[0]})" if self.flags else key

    def as_field(self) -> Any:
        """The option as a field of a dataclass, which `declared` also reads."""
        return field(default=self.default, metadata={Option: self})


Options: TypeAlias = Mapping[str, Option]
#: A value for each key of some `Options`.
Settings: TypeAlias = Mapping[str, Any]


class UnknownOptionError(InputError, TypeError):
    """A keyword is no option. It is also the `TypeError` that Python raises for such a keyword."""


def declared(*groups: type, **changes: Mapping[str, Any]) -> Options:
    """The table of the options in these groups.

    `changes` are by key. They replace fields of an option that means something a little different
    in this table, such as its help or its default.
    """
    options: dict[str, Option] = {}
    for group in groups:
        if is_dataclass(group):
            options |= {each.name: each.metadata[Option] for each in fields(group)}
        else:
            options |= {key: hint.__metadata__[0] for key, hint in group.__annotations__.items()}
    return options | {key: replace(options[key], **change) for key, change in changes.items()}


def checked(options: Options, given: Settings) -> dict[str, Any]:
    """A value for every option: the given one, after its check, or else the default."""
    for key in given:
        if key not in options:
            raise UnknownOptionError(f"There is no option {key!r}.{suggestion(key, options)}")
    values = {}
    for key, option in options.items():
        value = given.get(key, option.default)
        is_unset = value is None and option.default is None
        if option.check is not None and not is_unset:
            value = option.check(option.name(key), value)
        values[key] = value
    return values


def settings_of(options: Options, values: Settings) -> dict[str, Any]:
    """Those of these values that bear on a result. They repeat it when they are passed in again."""
    return {key: values[key] for key, option in options.items() if option.label and key in values}


def flattened(options: Options) -> Options:
    """The table with the `parts` of an option in its place: `v_min_pu` and so on for `limits`."""
    flat: dict[str, Option] = {}
    for key, option in options.items():
        flat |= declared(option.parts) if option.parts else {key: option}
    return flat


def assembled(options: Options, flat: Settings) -> dict[str, Any]:
    """The library's keywords, from plain values under the keys of `flattened(options)`."""
    keywords = {}
    for key, option in options.items():
        if option.parts:
            keywords[key] = option.parts(**assembled(declared(option.parts), flat))
        elif key in flat:
            keywords[key] = None if flat[key] is None else option.syntax.from_plain(flat[key])
    return keywords


def takes_options(
    options: Options, *, folded: type | None = None
) -> Callable[[_Function], _Function]:
    """Show the options of a function that takes `**options` in its signature and its docstring.

    The function itself is not wrapped, and must pass its `**options` to `checked`. The options of
    the group `folded` stay behind `**options` in the signature, which keeps a long one readable.
    """

    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)
        *own, keywords = signature.parameters.values()
        left_out = {*signature.parameters, *(folded.__annotations__ if folded else ())}
        shown = [
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=option.default)
            for key, option in options.items()
            if key not in left_out
        ]
        if folded:
            shown.append(keywords.replace(annotation=Unpack[folded]))
        vars(function)["__signature__"] = signature.replace(parameters=[*own, *shown])
        function.__doc__ = with_arguments(function.__doc__, options)
        return function

    return decorate


def with_arguments(docstring: str | None, options: Options) -> str | None:
    """The docstring with an entry for each option at the end of its "Args:" section."""
    if docstring is None:  # python -OO
        return None
    entries = (
        textwrap.fill(
            f"{key}: {option.help} Default: {option.default_text or repr(option.default)}.",
            _DOCSTRING_WIDTH,
            initial_indent=4 * " ",
            subsequent_indent=8 * " ",
            break_on_hyphens=False,
        )
        for key, option in options.items()
    )
    paragraphs = inspect.cleandoc(docstring).split("\n\n")
    return "\n\n".join(
        "\n".join([text, *entries]) if text.startswith("Args:") else text for text in paragraphs
    )
