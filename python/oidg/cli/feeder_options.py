"""The FEEDER argument and the reader's options, which every command shares."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from oidg.analysis.loading import load_feeder
from oidg.cli.output import stderr
from oidg.model.feeder import Feeder
from oidg.report.text import plain


def _option(flag: str, metavar: str, text: str) -> Any:
    panel = "Reading the feeder"
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def _shared_parameters(
    feeder: Annotated[
        list[str],
        typer.Argument(
            metavar="FEEDER",
            help="A built-in name (see 'oidg feeders'), a MATPOWER case, a pandapower JSON file, "
            "a .feeder file, or one or more tables (CSV, text, workbook).",
            show_default=False,
        ),
    ],
    *,
    base_kv: Annotated[
        float | None,
        _option("--base-kv", "KV", "Line-to-line base voltage, if the file gives none."),
    ] = None,
    base_mva: Annotated[
        float | None, _option("--base-mva", "MVA", "Base power of per-unit data.")
    ] = None,
    load_unit: Annotated[
        str | None,
        _option("--load-unit", "UNIT", "W, kW, MW or pu, if no header says. Tables default to kW."),
    ] = None,
    impedance_unit: Annotated[
        str | None,
        _option("--impedance-unit", "UNIT", "ohm or pu, if no header says. Tables default to ohm."),
    ] = None,
    source: Annotated[
        list[str] | None,
        _option("--source", "BUS", "The bus that the grid feeds. Repeat for several."),
    ] = None,
    open_branches: Annotated[
        list[str] | None,
        _option("--open", "FROM-TO", "Take a branch out of service. Repeat, or list: 8-21,9-15."),
    ] = None,
    columns: Annotated[
        list[str] | None,
        _option(
            "--columns",
            "NAMES",
            "What a table's columns hold: in order (no,from,to,r,x,p,q; - skips one), or by "
            "header (p=Load1,q=Load2). Repeat for several tables.",
        ),
    ] = None,
) -> None:
    """The parameters of `load_feeder`, as typer is to present them. It is never called."""


def print_notes(feeder: Feeder) -> None:
    """Tell the user, on standard error, what the reader assumed."""
    for note in feeder.notes:
        stderr.print(f"Note: {plain(note)}", soft_wrap=True)


def takes_feeder(command: Callable[..., None], *, with_notes: bool = True) -> Callable[..., None]:
    """Turn a function whose first parameter is a `Feeder` into a command that reads one.

    Unless `with_notes` is false, the reader's notes are printed before the function runs.
    """
    argument, *reader_options = inspect.signature(_shared_parameters).parameters.values()
    _, *own = inspect.signature(command, eval_str=True).parameters.values()
    own = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in own]
    parameters = [argument, *own, *reader_options]

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        options = {option.name: arguments.pop(option.name) for option in reader_options}
        feeder = load_feeder(arguments.pop(argument.name), **options)
        if with_notes:
            print_notes(feeder)
        command(feeder, **arguments)

    # typer builds the command line from these two.
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
