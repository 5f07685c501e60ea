"""Where commands print: results go to standard output, and everything else to standard error."""

import json
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from oidg.model.documents import jsonable

if TYPE_CHECKING:
    from oidg.report.kinds import Result

EXIT_INFEASIBLE = 1

stdout = Console(markup=False, emoji=False, highlight=False)
stderr = Console(markup=False, emoji=False, highlight=False, stderr=True)

JsonFlag = Annotated[
    bool,
    typer.Option(
        "--json", metavar="", help="Print the result as one JSON document, and not as tables."
    ),
]


def print_result(result: "Result", *, as_json: bool) -> None:
    """Print a result as JSON, or as text and tables."""
    if as_json:
        print_json(jsonable(result))
    else:
        from oidg.report.kinds import describe
        from oidg.report.terminal import print_screen

        print_screen(stdout, describe(result).screen())


def print_json(document: dict[str, Any]) -> None:
    """Print a document as standard JSON, which allows neither NaN nor infinity."""
    sys.stdout.write(json.dumps(document, indent=2, allow_nan=False) + "\n")
