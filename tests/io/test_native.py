"""The .feeder format, and the forms and options that every feeder source shares."""

import math
import subprocess
import sys

import numpy as np
import pytest

import oidg

from .small_feeder import assert_is_small_feeder, lines

TEXT = f"""# A comment may come first.
oidg feeder 1
name = small
base_kv = 11  # line to line

[sources]
bus
1
[buses]
bus q_load_mvar p_load_mw
1 0 0  # the substation
{lines(lambda t, p, q, **_: f"{t} {q / 1000} {p / 1000}")}
[branches]
from_bus to_bus r_ohm x_ohm status
{lines("{f} {t} {r} {x} closed")}6 7 2 2 open
"""
LABELS = [0, -3, 10**30, "7", "1.0", "a b", " x", 'q"\\', "#1", "[buses]", "Süd", "a\nb", "\ud800"]
LABELS += ["a\u2028b", "\ufeff.", "inf", "a,b", "\x00.", "x\x1a", "a-b"]


def random_feeder(seed):
    rng = np.random.default_rng(seed)
    labels = [LABELS[at] for at in rng.permutation(len(LABELS))]
    count = len(labels)
    return oidg.Feeder(
        buses=oidg.Buses(
            label=labels,
            base_kv=rng.choice([0, 0.4, 11], count if seed % 2 else ()),
            **dict(
                zip(
                    ["p_load_mw", "q_load_mvar", "p_gen_mw", "q_gen_mvar", "g_shunt_mw"],
                    rng.normal(size=(5, count)),
                    strict=True,
                )
            ),
            b_shunt_mvar=rng.normal(size=count) * 1e-300,
        ),
        branches=oidg.Branches(
            from_bus=[labels[rng.integers(row)] for row in range(1, count)] + labels[:1],
            to_bus=labels[1:] + labels[-1:],
            r_pu=rng.random(count),
            x_pu=rng.normal(size=count),
            g_pu=rng.random(count),
            b_pu=rng.random(count),
            tap=1 + rng.random(count),
            shift_deg=rng.choice([0, 150], count),
            rating_mva=rng.choice([math.inf, 1 / 3], count),
            in_service=[True] * (count - 1) + [False],
        ),
        sources=[oidg.Source(labels[0], 1 + rng.random() / 10, rng.normal())],
        base_mva=rng.random() * 100,
        name=str(labels[1]),
        description=f"{labels[2]} # = {labels[3]}",
        notes=["", *map(str, labels)],
    )


@pytest.mark.parametrize("feeder", [*range(20), *oidg.builtin_feeders()])
def test_saving_loses_nothing(feeder, tmp_path):
    feeder = oidg.load_feeder(feeder) if isinstance(feeder, str) else random_feeder(feeder)
    oidg.save_feeder(feeder, tmp_path / "saved.txt")
    again = oidg.load_feeder(tmp_path / "saved.txt")
    assert again == feeder
    assert (again.name, again.description) == (feeder.name, feeder.description)
    assert again.notes == feeder.notes


def test_a_saved_copy_is_in_the_published_ohms(tmp_path):
    oidg.save_feeder(oidg.load_feeder("case33bw"), tmp_path / "copy.feeder")
    rows = [line.split() for line in (tmp_path / "copy.feeder").read_text().splitlines()]
    assert ["1", "2", "0.0922", "0.047", "closed"] in rows


def test_saving_replaces_a_file_only_when_told_to(write):
    path, feeder = write("precious"), oidg.load_feeder("case10ba")
    with pytest.raises(oidg.InputError, match="exists"):
        oidg.save_feeder(feeder, path)
    assert path.read_text() == "precious"
    oidg.save_feeder(feeder, path, overwrite=True)
    assert oidg.load_feeder(path) == feeder


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_typed_file_is_read(write, encoding):
    path = write(TEXT.replace("\n", "\r\n").encode(encoding), "small.feeder")
    assert_is_small_feeder(oidg.load_feeder(path))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("feeder 1", "feeder 4", "version 4.*newer oidg"),
        ("oidg feeder 1", "", "opens with the line"),
        ("base_kv =", "base_kw =", "line 4.*Did you mean 'base_kv'"),
        ("base_kv = 11", "", "base voltage"),
        ("r_ohm x_ohm", "r_pu x_pu", "base_mva"),
        ("p_load_mw", "p_load_kw", "line 10.*Did you mean 'p_load_mw'"),
        ("1.125", "1,125", "line 22, column r_ohm: '1,125' is not a number"),
        ("1.125", "nan", "r_pu of branch 2-3 is nan"),
        ("1.125 ", "", "line 22: The row has 4 values"),
        ("open", "closed", "form a loop"),
        ("[sources]\nbus\n1", "", r"no table \[sources\]"),
    ],
)
def test_a_slip_is_named(write, old, new, message):
    with pytest.raises(oidg.FeederError, match=f"small.feeder.*{message}"):
        oidg.load_feeder(write(TEXT.replace(old, new), "small.feeder"))


def test_open_and_source_apply_to_any_feeder(write):
    meshed = write(TEXT.replace("open", "closed"), "small.feeder")
    assert_is_small_feeder(oidg.load_feeder(meshed, open_branches=[(7, 6)]))
    split = oidg.load_feeder("case10ba", source=["1", 10], open_branches="5-6")
    assert [source.bus for source in split.sources] == [1, 10]
    assert split.branches.in_service.tolist() == [True] * 4 + [False] + [True] * 4


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("case96", {}, "Did you mean 'case69'"),
        ("no/such.csv", {}, "neither a file nor a built-in"),
        ("", {}, "neither a file nor a built-in"),
        (".", {}, "is a folder"),
        ([], {}, "No feeder"),
        (69, {}, "not a int"),
        (["case69", "case85"], {}, "cannot be combined"),
        ("case69", {"load_unit": "kW"}, "--load-unit does not apply"),
        ("case69", {"columns": "from,to"}, "--columns does not apply"),
        ("case69", {"base_kv": 11}, "12.66 kV, but --base-kv says 11"),
        ("case69", {"base_mva": 100}, "10 MVA, but --base-mva says 100"),
        ("case69", {"base_kv": -1}, "above 0"),
        ("case69", {"load_unit": "GW"}, "must be one of"),
        ("case69", {"open_branches": ["1-9"]}, "no branch 1-9"),
        ("case69", {"source": 70}, "no bus 70"),
    ],
)
def test_a_wrong_argument_is_named(source, options, message):
    with pytest.raises(oidg.InputError, match=message):
        oidg.load_feeder(source, **options)


def test_a_builtin_loads_no_reader_and_no_heavy_library():
    code = "import sys, oidg; oidg.load_feeder('case69'); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    heavy = {"scipy", "pandas", "pandapower", "python_calamine", "charset_normalizer"}
    assert not loaded & (heavy | {"oidg.io.tables", "oidg.io.matpower", "oidg.io.pandapower.net"})
