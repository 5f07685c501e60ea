"""Reading time by format and size: python benches/reading.py [BUSES ...]

It also times the refusal of files beyond the limits on size, and fails if one is slow.
"""

import json
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import oidg

_SLOWEST_REFUSAL_S = 3.0


def write_files(count: int, folder: Path) -> Iterator[Path]:
    """One binary tree of this many buses, in each format."""
    links = [(bus // 2, bus) for bus in range(2, count + 1)]
    p_mw = round(4 / count, 12)
    rows = "".join(f"{start},{end},0.3,0.2,{p_mw},0\n" for start, end in links)
    bus_rows = "".join(f"{end} 1 {p_mw} 0 0 0 1 1 0 11 1 1.1 0.9;\n" for _, end in links)
    branch_rows = "".join(f"{start} {end} 0.003 0.002 0 0 0 0 0 0 1;\n" for start, end in links)
    records = [
        {"from": start, "to": end, "r_ohm": 0.3, "x_ohm": 0.2, "p_mw": p_mw, "q_mvar": 0}
        for start, end in links
    ]
    texts = {
        "tree.csv": "from,to,r_ohm,x_ohm,p_mw,q_mvar\n" + rows,
        "script.m": f"% from,to,r_ohm,x_ohm,p_mw,q_mvar\nlines = [\n{rows}];\n",
        "records.json": json.dumps(records),
        "tree.m": "mpc.baseMVA = 1;\nmpc.gen = [1 0 0 0 0 1 1 1];\n"
        f"mpc.bus = [1 3 0 0 0 0 1 1 0 11 1 1 1;\n{bus_rows}];\nmpc.branch = [{branch_rows}];\n",
        "tree.json": pandapower_json(links, p_mw),
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
        yield folder / name
    feeder = oidg.load_feeder(folder / "tree.m")
    oidg.save_feeder(feeder, folder / "tree.feeder", overwrite=True)
    yield folder / "tree.feeder"


def pandapower_json(links: list[tuple[int, int]], p_mw: float) -> str:
    """The tree as `pandapower.to_json` lays it out, with the columns that matter."""

    def frame(columns: str, data: list[list[float]]) -> dict[str, str]:
        split = {"columns": columns.split(), "index": list(range(1, len(data) + 1)), "data": data}
        return {"_class": "DataFrame", "_object": json.dumps(split)}

    line = "from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km in_service"
    tables = {
        "bus": frame("vn_kv in_service", [[11, True]] * (len(links) + 1)),
        "ext_grid": frame("bus vm_pu in_service", [[1, 1, True]]),
        "line": frame(line, [[*link, 1, 0.3, 0.2, 0, True] for link in links]),
        "load": frame("bus p_mw q_mvar in_service", [[end, p_mw, 0, True] for _, end in links]),
    }
    return json.dumps({"_object": tables | {"sn_mva": 1, "f_hz": 50}})


def slowest_refusal_s(folder: Path) -> float:
    """Print how soon each file beyond a limit is refused, and return the longest time."""
    sys.path.insert(0, str(Path(__file__).parents[1]))
    path, slowest_s = folder / "huge.csv", 0.0
    for kind, (text, _) in import_module("tests.io.fuzzing").BEYOND_LIMITS.items():
        path.write_text(text())
        start = time.process_time()
        with suppress(oidg.FeederError):
            oidg.load_feeder(path, base_kv=11)
        seconds = time.process_time() - start
        print(f"beyond the limit on {kind:<13}{seconds:7.2f} s", flush=True)
        slowest_s = max(slowest_s, seconds)
    return slowest_s


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for count in map(int, sys.argv[1:] or (10_000, 100_000, 1_000_000)):
            for path in write_files(count, Path(scratch)):
                start = time.process_time()
                oidg.load_feeder(path, base_kv=11)
                seconds = time.process_time() - start
                per_bus = f"{seconds / count * 1e6:.0f} µs a bus"
                print(f"{count:>9} buses  {path.name:<13}{seconds:7.2f} s  {per_bus}", flush=True)
        if slowest_refusal_s(Path(scratch)) > _SLOWEST_REFUSAL_S:
            sys.exit(f"A refusal took more than {_SLOWEST_REFUSAL_S:g} s.")
