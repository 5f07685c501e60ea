"""Small invented files that are easily misread.

Each row of the index gives a command, and says whether it must read the file, stop or warn. Where
it allows two outcomes, `STOPS` says which one oidg has. The figures are by direct arithmetic, or
for a script by the OpenDSS engine.
"""

import csv
import json
import shlex
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest

from .remedies import offered

FOLDER = Path(__file__).parent / "faults"
with (FOLDER / "index.csv").open(encoding="utf-8") as index:
    CASES = list(csv.DictReader(index))

#: By folder and last argument: the cause that the message names, and a word of the option to paste.
STOPS = {
    ("utc-stated-in-title", "pv_a.csv"): ("is in UTC", "America/Los_Angeles"),
    ("first-row-dropped", "a.csv"): ("row 2: Column 'Active power (kW)' has no value", None),
    ("unitless-power-as-factors", "load=homes"): ("has no unit", "(kW)"),
    ("solar-read-as-load", "a.csv"): ("as sunlight is at night", "output="),
    ("irradiance-remedy", "load=GHI (W/m^2)"): ("is in W/m^2, so it is no load", None),
    ("reverse-flow", "a.csv"): ("cannot be negative", "--profile-net-load"),
    ("feeder-rescaled-header-wins", "from,to,r,x,p,q"): ("script rescales", "--impedance-unit pu"),
    ("voltage-as-load", "a.csv"): ("'Voltage A' holds another quantity", None),
}
WARNS = {"a.csv": "'to_status'", "c.csv": "'Einspeisung'"}


@pytest.mark.parametrize("case", CASES, ids=[case["folder"] for case in CASES])
def test_a_row_of_the_index_holds(case, run_oidg, monkeypatch):
    monkeypatch.chdir(FOLDER / case["folder"])
    words = shlex.split(case["arguments"])
    code, out, errors = run_oidg(*words, "--json")
    if case["must"] != "read" and (stop := STOPS.get((case["folder"], words[-1]))):
        cause, word = stop
        assert ("stop" in case["must"], code, cause in errors) == (True, 2, True), errors
        if word is None:
            return
        code, out, errors = run_oidg(*words, *shlex.split(offered(errors, word)), "--json")
    assert code != 2, errors
    result = json.loads(out)
    if "warn" in case["must"]:
        assert any(WARNS[words[1]] in warning for warning in result["warnings"])
        return
    value = reduce(getitem, (int(k) if k.isdigit() else k for k in case["key"].split(".")), result)
    if case["value"] == ">1":
        assert value > 1
    else:
        assert value == pytest.approx(float(case["value"]), rel=float(case["tolerance"]))
