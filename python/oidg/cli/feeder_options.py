"""The FEEDER argument and the reader's flags, which every command shares."""

from typing import Annotated, Any

import typer

from oidg.cli.option_groups import filled_by, flags_of
from oidg.cli.output import stderr
from oidg.io.loading import load_feeder
from oidg.io.options import LOAD_FEEDER
from oidg.model.feeder import Feeder
from oidg.model.profile import Profile
from oidg.report.text import plain

_FeederArgument = Annotated[
    list[str],
    typer.Argument(
        metavar="FEEDER",
        help="A built-in name (see 'oidg feeders'), a MATPOWER case, a pandapower JSON file, an "
        "OpenDSS script, a .feeder file, or one or more tables (CSV, text, workbook, JSON, .m, "
        ".mat).",
        show_default=False,
    ),
]


def print_notes(read: Feeder | Profile) -> None:
    """Tell the user, on standard error, what the reader assumed."""
    for note in read.notes:
        stderr.print(f"Note: {plain(note)}", soft_wrap=True)


@filled_by("reading", flags_of(LOAD_FEEDER))
def _read(feeder: _FeederArgument, reading: dict[str, Any], **how: bool) -> Feeder:
    """`how` holds `make_radial` and `with_notes`, which are the command's choice and no flags."""
    loaded = load_feeder(feeder, **reading, make_radial=how.get("make_radial", False))
    if how.get("with_notes", True):
        print_notes(loaded)
    return loaded


#: Gives a command FEEDER and the reader's flags in place of its parameter `feeder`.
takes_feeder = filled_by("feeder", _read)
#: The same for a command that shows the reader's notes itself.
takes_feeder_quietly = filled_by("feeder", _read, with_notes=False)
#: The same for commands that take data which are not radial: always, or with --reconfigure.
takes_mesh = filled_by("feeder", _read, make_radial=True)
takes_feeder_or_mesh = filled_by("feeder", _read, sees={"make_radial": "reconfigure"})
