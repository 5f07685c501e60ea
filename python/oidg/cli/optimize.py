"""`oidg optimize`: search for the best sites, sizes and power factors of new units."""

import typer

import oidg
from oidg.cli.feeder_options import takes_feeder_or_mesh
from oidg.cli.files import (
    DssOption,
    OutputFiles,
    SavedFeeder,
    check_script,
    save_options,
    takes_files_and_geojson,
    write_script,
)
from oidg.cli.library_options import Keywords, takes_flags
from oidg.cli.option_groups import filled_by
from oidg.cli.output import EXIT_INFEASIBLE, JsonFlag
from oidg.cli.progress import progress_bar
from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.planning.options import OPTIMIZE


@takes_feeder_or_mesh
@takes_files_and_geojson
@filled_by("saved", save_options)
@takes_flags(OPTIMIZE)
def optimize(
    feeder: Feeder,
    *,
    keywords: Keywords,
    saved: SavedFeeder,
    files: OutputFiles,
    dss: DssOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the best sites, sizes and power factors for new units.

    Exits with 1 if no plan within the limits is found; the closest is still shown.

    Example: oidg optimize case69 --pf optimal --v-max 1.05 --light-load 0.3 --certify
    """
    check_script(dss, feeder)
    if saved.path is not None and "reconfigure" not in keywords:
        raise InputError("--save writes the feeder as it is switched, so it needs --reconfigure.")
    with progress_bar() as progress:
        result = oidg.optimize(feeder, progress=progress, **keywords)
    saved.write(result)
    write_script(dss, result)
    files.deliver(result, as_json=as_json)
    if not result.feasible:
        raise typer.Exit(EXIT_INFEASIBLE)
