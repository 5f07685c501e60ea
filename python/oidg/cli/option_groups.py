"""Gives a command its flags in groups, most of which come from the library's tables of options."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any

import typer

from oidg.model.options import SWITCH, Option, Options, Panel, assembled, flattened

Command = Callable[..., Any]


def option(flag: str, metavar: str | None, text: str, panel: Panel | None) -> Any:
    """A flag that only the command line has, such as one that names a file to write."""
    # Without a metavar, a switch would show as <bool>.
    return typer.Option(flag, metavar=metavar or "", help=text, rich_help_panel=panel)


def flags_of(options: Options, prefix: str = "") -> Callable[..., dict[str, Any]]:
    """A group for `filled_by` with a flag for each of these options. It returns their keywords.

    `prefix` keeps the parameters apart from those of another group with the same keys.
    """
    flagged = {
        key: replace(each, **each.on_command_line)
        for key, each in flattened(options).items()
        if each.flags
    }

    def keywords(**typed: Any) -> dict[str, Any]:
        values = {key: _value(each, typed[prefix + key]) for key, each in flagged.items()}
        # An option without its flag gets the library's default, unless it has one of its own here.
        given = {key: e.default for key, e in flagged.items() if "default" in e.on_command_line}
        given |= {key: value for key, value in values.items() if value is not None}
        return assembled(options, given)

    vars(keywords)["__signature__"] = inspect.Signature(
        [_parameter(prefix + key, each) for key, each in flagged.items()]
    )
    return keywords


def _parameter(name: str, each: Option) -> inspect.Parameter:
    """The parameter from which typer makes the flag of an option."""
    default: Any = None
    kind = each.syntax.typed_as | None
    if each.syntax is SWITCH:
        default, kind = False, bool
    elif not each.default_text:  # so the default is a plain value, which typer can show itself
        default = each.default
    flag = typer.Option(
        *each.flags,
        metavar="" if kind is bool else each.placeholder or None,
        help=each.help,
        rich_help_panel=each.panel,
        show_default=each.default_text != "none" and (each.default_text or True),
    )
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, keyword, default=default, annotation=Annotated[kind, flag])


def _value(each: Option, typed: Any) -> Any:
    """The plain value of an option from what typer has read, or None if its flag was not given."""
    if each.syntax is SWITCH:
        return (not each.default) if typed else None
    if each.syntax.splits_at_commas and typed:
        return [item.strip() for text in typed for item in text.split(",") if item.strip()]
    return None if typed == [] else typed


def filled_by(
    name: str, group: Callable[..., object], *, sees: dict[str, str] | None = None, **fixed: object
) -> Callable[[Command], Command]:
    """Replace a command's parameter `name` by the parameters of `group`, whose result fills it.

    The group also gets the `fixed` keywords, and those that it `sees` among the command's own.
    """
    shared = inspect.signature(group, eval_str=True).parameters

    def decorate(command: Command) -> Command:
        own = inspect.signature(command, eval_str=True).parameters
        # The group's flags take the parameter's place, which is also their place in `--help`.
        parameters = [
            parameter.replace(kind=parameter.KEYWORD_ONLY)
            for key, each in own.items()
            for parameter in (shared.values() if key == name else [each])
            if parameter.kind is not parameter.VAR_KEYWORD
        ]

        @functools.wraps(command)
        def run(**arguments: Any) -> Any:
            seen = {keyword: arguments[own] for keyword, own in (sees or {}).items()}
            value = group(**{key: arguments.pop(key) for key in shared}, **seen, **fixed)
            return command(**arguments, **{name: value})

        return with_parameters(run, parameters)

    return decorate


def with_parameters(command: Command, parameters: list[inspect.Parameter]) -> Command:
    """Make typer see these parameters of a command, in place of its own. It returns the command."""
    vars(command)["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command
