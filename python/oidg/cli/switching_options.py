"""The options of switching, shared by `reconfigure` and `optimize --reconfigure`."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

from oidg.analysis.evaluation.result import Evaluation
from oidg.cli.files import print_written
from oidg.cli.help import SWITCHING
from oidg.cli.option_groups import option
from oidg.io.native.writer import check_feeder_path, save_feeder
from oidg.model.errors import InputError

_option = partial(option, panel=SWITCHING)


@dataclass(frozen=True)
class SwitchingOptions:
    """What may be switched, and where the outcome is saved."""

    switchable: list[str] | None
    max_operations: int | None
    path: Path | None
    overwrite: bool

    def save(self, result: Evaluation) -> None:
        """Write the switched feeder, if that was asked for."""
        if self.path is not None:
            save_feeder(result.feeder, self.path, overwrite=self.overwrite)
            print_written([self.path])


def switching_options(
    switchable: Annotated[
        list[str] | None,
        _option(
            "--switchable",
            "FROM-TO",
            "The branches that may change, ties too: 8-21,7-8; or all.",
            show_default="the file's switches, or else every line",
        ),
    ] = None,
    max_operations: Annotated[
        int | None,
        _option("--max-operations", "N", "How many may change. Moving an open point takes two."),
    ] = None,
    save: Annotated[
        Path | None, _option("--save", "FILE", "Save the switched feeder, without any new units.")
    ] = None,
    overwrite: Annotated[
        bool, _option("--overwrite", None, "Let --save replace an existing file.")
    ] = False,
) -> SwitchingOptions:
    """The path is checked now, before the long work."""
    if save is not None:
        check_feeder_path(save, overwrite=overwrite)
    elif overwrite:
        raise InputError("--overwrite needs --save FILE.")
    return SwitchingOptions(switchable, max_operations, save, overwrite)
