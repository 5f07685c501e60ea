"""Run as `python -m oidg.io.opendss.engine SCRIPT circuit|shapes|trace [FROM-TO ...]`.

With "shapes", the document also holds the load shapes. With "trace", the script is only run, to
find the line at which it crashes the engine. The last arguments are branches to open.
"""

import gc
import marshal
import os
import sys
from pathlib import Path
from typing import Any

from oidg.io.opendss.engine import elements, library, shapes
from oidg.io.opendss.engine.inverters import inverters
from oidg.io.opendss.engine.script import Script
from oidg.io.opendss.engine.solving import base_case, solve_for_script
from oidg.model.errors import InputError


def _document(path: Path, wanted: str, opened: list[str]) -> dict[str, Any]:
    library.forbid_side_effects()
    script = Script(solve_for_script, is_traced=wanted == "trace")
    script.include(path)
    if wanted == "trace":
        return {}
    document = base_case(script, opened) | elements.buses()
    controlled = inverters(controls_act=document["controls_act"])
    return document | {
        "left_out": list(script.left_out),
        "used": script.used,
        "missing_shapes": list(script.missing_shapes.values()),
        "coordinate_faults": script.coordinate_faults,
        "script_name": path.name,
        "shaped_count": shapes.shaped_count(),
        "inverters": controlled,
        "elements": elements.elements(),
        "shapes": shapes.shapes(script.missing_shapes, controlled) if wanted == "shapes" else None,
    }


def main() -> None:
    """Write the document to standard output, and divert the engine's prints to standard error."""
    gc.disable()  # nothing becomes garbage before the process ends
    with os.fdopen(os.dup(1), "wb") as output:
        os.dup2(2, 1)
        try:
            document = _document(Path(sys.argv[1]), sys.argv[2], sys.argv[3:])
        except InputError as error:
            document = {"error": str(error)}
        output.write(marshal.dumps(document))
    os._exit(0)  # freeing a large circuit takes time, and the engine has bugs that show only then


if __name__ == "__main__":
    main()
