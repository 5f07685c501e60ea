"""Feeders and results at the edges of what a report has to show."""

from dataclasses import replace

import numpy as np

import oidg
from oidg import DG
from random_feeders import meshed_case33bw

HOSTILE_LABELS = [
    "<script>x</script>",
    "=1+1",
    r"$\frac$",
    "_\x1b[31m",
    "变电站",
    "a;@b" + "c" * 90,
]
HOSTILE_NAME = '</title><img src="x">'


def tree(parents, *, labels=None, load_mw=2.0, name="tree", **options):
    """Bus k + 1 hangs off bus parents[k]."""
    labels = labels or list(range(len(parents) + 1))
    return oidg.Feeder.from_branches(
        from_bus=[labels[parent] for parent in parents],
        to_bus=labels[1:],
        r_ohm=min(1, 20 / len(parents)),
        x_ohm=min(1, 20 / len(parents)),
        p_mw=load_mw / len(parents),
        q_mvar=load_mw / len(parents) / 2,
        base_kv=11,
        name=name,
        **options,
    )


def random_tree(buses, seed, reach=6):
    generator = np.random.default_rng(seed)
    return tree([max(0, k - int(generator.integers(reach))) for k in range(buses - 1)])


def hostile_feeder():
    feeder = tree([0, 1, 2, 1, 4], labels=HOSTILE_LABELS, name=HOSTILE_NAME)
    return replace(feeder, description="<b>bold</b>", notes=("<!-- a note",))


def two_sources():
    return oidg.Feeder(
        buses=oidg.Buses(label=list("ABCDEFG"), base_kv=0, p_load_mw=0.3, q_load_mvar=0.1),
        branches=oidg.Branches(
            from_bus=list("ACBEEC"),
            to_bus=list("BBDFGF"),
            r_pu=0.02,
            x_pu=0.02,
            rating_mva=[1.0, *[np.inf] * 5],
            in_service=[1, 1, 1, 1, 1, 0],
        ),
        sources=(oidg.Source("A"), oidg.Source("E", 1.02)),
    )


ODD_RESULTS = {
    "no_dg": lambda: oidg.evaluate("case33mg"),
    "no_load": lambda: oidg.evaluate(tree([0], load_mw=0), [DG(1, 0.5)]),
    "overloaded": lambda: oidg.evaluate(tree([0, 1], load_mw=40), [DG(2, 0.1)]),
    "rescued": lambda: oidg.evaluate(tree([0, 1], load_mw=20), [DG(2, 10, 5)]),
    "two_sources": lambda: oidg.evaluate(two_sources(), [DG("D", 0, 0.2)], existing=[DG("G", 0.1)]),
    "meshed": lambda: oidg.evaluate(meshed_case33bw(), [DG(18, 1)]),
    "hostile": lambda: oidg.evaluate(hostile_feeder(), [DG(b, 0.1, -0.1) for b in HOSTILE_LABELS]),
    "infeasible": lambda: oidg.optimize("case33mg", 1, penetration=0.5, iterations=10),
    "infeasible_front": lambda: oidg.pareto("case10ba", 1, penetration=0.01, iterations=10),
}
