"""The FEEDER argument and the reader's options, which every command shares."""

import functools
from typing import Annotated, Any

import typer

from oidg.cli.help import READING_FEEDER
from oidg.cli.option_groups import filled_by, option
from oidg.cli.output import stderr
from oidg.io.loading import load_feeder
from oidg.model.feeder import Feeder
from oidg.model.profile import Profile
from oidg.report.text import plain

_option = functools.partial(option, panel=READING_FEEDER)


def _reader_options(
    feeder: Annotated[
        list[str],
        typer.Argument(
            metavar="FEEDER",
            help="A built-in name (see 'oidg feeders'), a MATPOWER case, a pandapower JSON file, "
            "an OpenDSS script, a .feeder file, or one or more tables (CSV, text, workbook, "
            "JSON, .m, .mat).",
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
    v_source_pu: Annotated[
        float | None,
        _option("--v-source", "PU", "The source's voltage, in place of the file's."),
    ] = None,
    load_model: Annotated[
        str | None,
        _option(
            "--load-model",
            "MODEL",
            "For every load: power, current, impedance, zip:Z,I,P or exp:P,Q.",
            show_default="the file's, or else power",
        ),
    ] = None,
    taps: Annotated[
        str | None,
        _option(
            "--taps",
            "MODE",
            "Regulators act, or stay frozen as they are today.",
            show_default="act",
        ),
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
            "header (p=Load1,q=Load2). "
            "skip=NAME leaves out a column, sheet, matrix or scalar. Repeat for several tables.",
        ),
    ] = None,
) -> None:
    """The parameters of `load_feeder`, as typer is to present them. It is never called."""


def print_notes(read: Feeder | Profile) -> None:
    """Tell the user, on standard error, what the reader assumed."""
    for note in read.notes:
        stderr.print(f"Note: {plain(note)}", soft_wrap=True)


@functools.wraps(_reader_options)
def _read(feeder: list[str], *, with_notes: bool = True, **options: Any) -> Feeder:
    loaded = load_feeder(feeder, **options)
    if with_notes:
        print_notes(loaded)
    return loaded


#: Gives a command FEEDER and the reader's options in place of its parameter `feeder`.
takes_feeder = filled_by("feeder", _read)
#: The same for a command that shows the reader's notes itself.
takes_feeder_quietly = filled_by("feeder", _read, with_notes=False)
#: The same for commands that take data which are not radial: always, or with --reconfigure.
takes_mesh = filled_by("feeder", _read, make_radial=True)
takes_feeder_or_mesh = filled_by("feeder", _read, sees={"make_radial": "reconfigure"})
