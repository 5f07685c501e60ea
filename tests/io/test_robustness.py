"""Any file ends in a feeder or an OidgError, and soon."""

import random
import time

import pytest

import oidg
from oidg.io import bounds

from .fuzzing import COUNTS, SEEDS, read_damaged
from .small_feeder import CSV, HEADER, MATPOWER, assert_is_small_feeder, lines


@pytest.mark.parametrize("kind", SEEDS)
def test_damaged_files_raise_nothing_but_oidg_errors(kind, tmp_path, write):
    name, text, options = SEEDS[kind]
    assert oidg.load_feeder(write(text, name), **options).p_load_mw > 0
    outcomes = {read_damaged(kind, seed, tmp_path) for seed in range(COUNTS[kind])}
    assert outcomes == {True, False}


@pytest.mark.parametrize("seed", range(40))
def test_a_random_tree_is_read_back_in_any_order_and_direction(seed, write):
    rng = random.Random(seed)
    rows = [
        (rng.randrange(1, bus), bus, *(round(rng.uniform(0.05, top), 3) for top in (1, 1, 300, 90)))
        for bus in range(2, rng.randrange(6, 40))
    ]
    turned = [(t, f, *rest) if rng.random() < 0.3 else (f, t, *rest) for f, t, *rest in rows]
    rng.shuffle(turned)
    separator = rng.choice([",", "\t", " ", ", ", "  "])
    has_header = rng.random() < 0.5
    texts = {
        "lines.txt": "n from to r x\n" * has_header + lines("{n} {f} {t} {r} {x}", turned),
        "loads.txt": "bus p q\n" * has_header + lines("{t} {p} {q}", rng.sample(rows, len(rows))),
    }
    paths = [write(text.replace(" ", separator), name) for name, text in texts.items()]
    assert_is_small_feeder(oidg.load_feeder(rng.sample(paths, 2), base_kv=11), rows=rows)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        pytest.param(
            MATPOWER + "x = " + "(" * 10**5, "nested beyond the limit of 50", id="nesting"
        ),
        pytest.param(MATPOWER + "x = 1:1e12;", "limit is 50,000,000", id="range"),
        pytest.param(MATPOWER + "x = zeros(1e5);", "limit is 50,000,000", id="zeros"),
        pytest.param(MATPOWER + "mpc.bus(4e7, 3) = 1;", "limit is 50,000,000", id="growth"),
        pytest.param('{"bus":' + "[" * 10**5, "nested too deeply", id="JSON nesting"),
        pytest.param(CSV + "1," * 2000, "limit is 1,000", id="columns"),
        pytest.param(CSV + "1" * 10**6, "characters in a line", id="long line"),
        pytest.param(CSV + "\n" * (bounds.MOST_LINES + 1), "limit is 5,000,000", id="lines"),
        pytest.param(f"{HEADER}\n" + "1,2,1,1,1,1\n" * 2_500_050, "limit is 2,500,000", id="buses"),
    ],
)
def test_what_is_beyond_a_limit_is_refused_quickly(write, text, message):
    path, start = write(text), time.process_time()
    with pytest.raises(oidg.FeederError, match=message):
        oidg.load_feeder(path, base_kv=11)
    assert time.process_time() - start < 3


def test_a_huge_file_is_refused_unread(write):
    path = write(CSV)
    with path.open("r+b") as file:
        file.truncate(bounds.MOST_BYTES + 1)
    with pytest.raises(oidg.FeederError, match="bytes in the file"):
        oidg.load_feeder(path)


def test_the_deepest_nesting_allowed_is_computed(write):
    depth = bounds.MOST_NESTING
    text = MATPOWER + "mpc.baseMVA = " + "abs(" * depth + "-10" + ")" * depth
    assert_is_small_feeder(oidg.load_feeder(write(text, "deep.m")))
