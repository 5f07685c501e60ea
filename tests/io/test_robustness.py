"""Any file ends in a feeder or an OidgError. benches/reading.py measures how soon."""

import random

import pytest

import oidg
from oidg.io import bounds

from .fuzzing import BEYOND_LIMITS, COUNTS, SEEDS, read_damaged
from .small_feeder import CSV, MATPOWER, assert_is_small_feeder, lines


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


@pytest.mark.parametrize("kind", BEYOND_LIMITS)
def test_what_is_beyond_a_limit_is_refused(write, kind):
    text, message = BEYOND_LIMITS[kind]
    with pytest.raises(oidg.FeederError, match=message):
        oidg.load_feeder(write(text()), base_kv=11)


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
