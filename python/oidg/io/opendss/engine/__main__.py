"""Run as `python -m oidg.io.opendss.engine SCRIPT [FROM-TO ...]`, with the branches to open."""

import gc
import marshal
import os
import sys
from pathlib import Path
from typing import Any

from oidg.io.opendss.engine import elements, library
from oidg.io.opendss.engine.script import Script
from oidg.io.opendss.engine.solving import base_case, solve_for_script
from oidg.model.errors import InputError


def _document(path: Path, opened: list[str]) -> dict[str, Any]:
    library.forbid_side_effects()
    script = Script(solve_for_script)
    script.include(path)
    document = base_case(script, opened) | elements.buses()
    return document | {
        "left_out": list(script.left_out),
        "used": script.used,
        "missing_shapes": list(script.missing_shapes.values()),
        "coordinate_faults": script.coordinate_faults,
        "elements": elements.elements(),
    }


def main() -> None:
    """Write the document to standard output, and divert the engine's prints to standard error."""
    gc.disable()  # nothing becomes garbage before the process ends
    with os.fdopen(os.dup(1), "wb") as output:
        os.dup2(2, 1)
        try:
            document = _document(Path(sys.argv[1]), sys.argv[2:])
        except InputError as error:
            document = {"error": str(error)}
        output.write(marshal.dumps(document))
    os._exit(0)  # freeing a large circuit takes time, and the engine has bugs that show only then


if __name__ == "__main__":
    main()
