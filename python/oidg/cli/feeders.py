"""`oidg feeders`: list the built-in feeders."""

from rich.table import Table

from oidg.cli.output import JsonFlag, print_json, stdout
from oidg.io.catalogue import builtin_citation, builtin_feeder, builtin_names
from oidg.model.documents import SCHEMA_VERSION


def feeders(as_json: JsonFlag = False) -> None:
    """List the built-in feeders."""
    builtins = list(map(builtin_feeder, builtin_names()))
    if as_json:
        entries = [
            {
                "name": feeder.name,
                "description": feeder.description,
                "citation": builtin_citation(feeder.name),
                "buses": len(feeder.buses),
                "p_load_mw": feeder.p_load_mw,
                "q_load_mvar": feeder.q_load_mvar,
            }
            for feeder in builtins
        ]
        print_json({"schema_version": SCHEMA_VERSION, "feeders": entries})
        return
    table = Table(box=None, pad_edge=False)
    table.add_column("Name", no_wrap=True)
    table.add_column("Buses", justify="right")
    table.add_column("Load MW", justify="right")
    table.add_column("Description")
    for feeder in builtins:
        load_mw = f"{feeder.p_load_mw:.3f}"
        table.add_row(feeder.name, str(len(feeder.buses)), load_mw, feeder.description)
    stdout.print(table)
    stdout.print("\nTo edit a copy: oidg inspect case69 --save my.feeder")
