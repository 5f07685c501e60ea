"""Where commands write: results to standard output, and all else to standard error."""

import json
import sys
from collections.abc import Callable, Iterable
from typing import Annotated, Any, TypeVar

import typer
from rich.console import Console, RenderableType
from rich.text import Text

from oidg.model.documents import jsonable

_Result = TypeVar("_Result")

stdout = Console(markup=False, emoji=False, highlight=False)
stderr = Console(markup=False, emoji=False, highlight=False, stderr=True)

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document instead.")]


def print_result(
    result: _Result, view: Callable[[_Result], Iterable[RenderableType]], *, as_json: bool
) -> None:
    """Print a result as JSON, or as the text and tables of its view."""
    if as_json:
        print_json(jsonable(result))
        return
    for part in view(result):
        # A sentence stays on one line, for the terminal to wrap and for grep to find.
        stdout.print(part, soft_wrap=isinstance(part, Text))


def print_json(document: dict[str, Any]) -> None:
    """Print strict JSON."""
    sys.stdout.write(json.dumps(document, indent=2, allow_nan=False) + "\n")
