"""Where commands write: results to standard output, and all else to standard error."""

import json
import sys
from collections.abc import Iterable
from typing import Annotated, Any

import typer
from rich.console import Console, RenderableType

stdout = Console(markup=False, emoji=False, highlight=False)
stderr = Console(markup=False, emoji=False, highlight=False, stderr=True)

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document instead.")]


def print_view(parts: Iterable[RenderableType]) -> None:
    """Print the text and tables of a result."""
    for part in parts:
        stdout.print(part)


def print_json(document: dict[str, Any]) -> None:
    """Print strict JSON."""
    sys.stdout.write(json.dumps(document, indent=2, allow_nan=False) + "\n")
