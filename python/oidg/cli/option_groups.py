"""Lets several commands share a group of options, which one function declares and converts."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import typer

Command = Callable[..., None]


def option(flag: str, metavar: str | None, text: str, panel: str | None, **settings: Any) -> Any:
    """An option with its help text, under a heading of `--help`."""
    # Without a metavar, a switch would show as <bool>.
    return typer.Option(flag, metavar=metavar or "", help=text, rich_help_panel=panel, **settings)


def filled_by(
    name: str, group: Callable[..., object], *, sees: dict[str, str] | None = None, **fixed: object
) -> Callable[[Command], Command]:
    """Replace a command's parameter `name` by the parameters of `group`, whose result fills it.

    The group also gets the `fixed` keywords, and those that it `sees` among the command's own.
    """
    shared = inspect.signature(group, eval_str=True).parameters

    def decorate(command: Command) -> Command:
        own = inspect.signature(command, eval_str=True).parameters
        # `--help` follows this order, so the outermost decorator's group comes last.
        parameters = [
            parameter.replace(kind=parameter.KEYWORD_ONLY)
            for parameter in (*own.values(), *shared.values())
            if parameter is not own[name]
        ]

        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            seen = {keyword: arguments[own] for keyword, own in (sees or {}).items()}
            value = group(**{key: arguments.pop(key) for key in shared}, **seen, **fixed)
            command(**arguments, **{name: value})

        # typer builds the command line from these two.
        vars(run)["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate
