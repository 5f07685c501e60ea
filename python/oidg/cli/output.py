"""Where commands write: results to standard output, and all else to standard error."""

import json
import sys
from typing import Annotated, Any

import typer
from rich.console import Console

stdout = Console(markup=False, emoji=False, highlight=False)
stderr = Console(markup=False, emoji=False, highlight=False, stderr=True)

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document instead.")]


def print_json(document: dict[str, Any]) -> None:
    """Print strict JSON."""
    sys.stdout.write(json.dumps(document, indent=2, allow_nan=False) + "\n")
