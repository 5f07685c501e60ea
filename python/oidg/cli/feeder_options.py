"""The FEEDER argument, and the flags that say how to read it, for all commands that take a feeder.

A command declares a parameter `feeder` and uses one of the decorators at the end of this module.
The decorator adds the argument and the flags, loads the feeder and passes it to the command.
"""

from typing import Annotated, Any

import typer

from oidg.cli.option_groups import filled_by, flags_of
from oidg.cli.output import stderr
from oidg.io.loading import load_feeder
from oidg.io.options import LOAD_FEEDER
from oidg.model.feeder import Feeder
from oidg.model.profile import Profile
from oidg.report.text import plain

FEEDER_ARGUMENT = typer.Argument(
    metavar="FEEDER",
    help="A built-in name (see 'oidg feeders'), a MATPOWER case, a pandapower JSON file, an "
    "OpenDSS script, a .feeder file, or one or more tables (CSV, text, workbook, JSON, .m, .mat).",
    show_default=False,
)
_FeederArgument = Annotated[list[str], FEEDER_ARGUMENT]


def print_notes(read: Feeder | Profile) -> None:
    """Tell the user, on standard error, what the reader assumed or could not vouch for."""
    for note in read.notes:
        stderr.print(f"Note: {plain(note)}", soft_wrap=True)
    for warning in read.warnings:
        stderr.print(f"Warning: {plain(warning)}", style="yellow", soft_wrap=True)


@filled_by("reading", flags_of(LOAD_FEEDER))
def _read(feeder: _FeederArgument, reading: dict[str, Any], **how: bool) -> Feeder:
    """Load the feeder that the command line names.

    `how` may hold `make_radial`. The command chooses that, and it is not a flag.
    """
    loaded = load_feeder(feeder, **reading, make_radial=how.get("make_radial", False))
    print_notes(loaded)
    return loaded


#: Replaces a command's parameter `feeder` by FEEDER and the reader's flags.
takes_feeder = filled_by("feeder", _read)
#: Like `takes_feeder`, but a meshed network is accepted and made radial.
takes_mesh = filled_by("feeder", _read, make_radial=True)
#: Like `takes_mesh` if --reconfigure is given, and otherwise like `takes_feeder`.
takes_feeder_or_mesh = filled_by("feeder", _read, sees={"make_radial": "reconfigure"})
