"""Seeded random feeders with every modelled element, and text labels in no order."""

import dataclasses
import itertools

import numpy as np

import oidg


def random_feeder(seed, count, *, rating_mva=np.inf):
    random = np.random.default_rng(seed)

    def sometimes(low, high, size, otherwise=0.0):
        return np.where(random.random(size) < 0.25, random.uniform(low, high, size), otherwise)

    labels = [f"n{number}" for number in random.permutation(count)]
    ends = np.array([(random.integers(max(0, bus - 3), bus), bus) for bus in range(1, count)])
    ends = random.permuted(ends, axis=1)
    in_service, sources = np.ones(count - 1, dtype=bool), [oidg.Source(labels[0], 1.02)]
    if seed % 3 == 0:
        in_service[count // 2 - 1] = False
        sources.append(oidg.Source(labels[count // 2], 1.0, 3.0))
    return oidg.Feeder(
        buses=oidg.Buses(
            label=labels,
            base_kv=11,
            p_load_mw=random.uniform(1, 9, count) / count,
            q_load_mvar=random.uniform(0, 5, count) / count,
            p_gen_mw=sometimes(0, 4 / count, count),
            g_shunt_mw=sometimes(0, 0.5 / count, count),
            b_shunt_mvar=sometimes(-1 / count, 3 / count, count),
        ),
        branches=oidg.Branches(
            from_bus=[labels[bus] for bus in ends[:, 0]],
            to_bus=[labels[bus] for bus in ends[:, 1]],
            r_pu=random.uniform(0.1, 0.9, count - 1) / count,
            x_pu=random.uniform(0.1, 0.9, count - 1) / count,
            b_pu=sometimes(0, 0.1 / count, count - 1),
            tap=sometimes(0.985, 1.015, count - 1, 1.0),
            shift_deg=sometimes(-3, 3, count - 1),
            rating_mva=rating_mva,
            in_service=in_service,
        ),
        sources=sources,
        base_mva=10,
    )


def line(p_mw=1.0, q_mvar=0.5, **changes):
    """One load behind 0.05 + 0.1j pu on 1 MVA."""
    data = {"from_bus": [1], "to_bus": [2], "r_ohm": 5, "x_ohm": 10, "base_kv": 10}
    return oidg.Feeder.from_branches(**data | {"p_mw": p_mw, "q_mvar": q_mvar} | changes)


def nose_of_line(p_mw=1.0, q_mvar=0.5):
    return 0.5 / (0.05 * p_mw + 0.1 * q_mvar + np.hypot(0.05, 0.1) * np.hypot(p_mw, q_mvar))


def with_own_limits(feeder, seed):
    """The feeder with voltage limits by bus and derated ratings, most of them of current.

    They lie around its flow without DG, so that some are broken, and some are only just met.
    """
    random, flow = np.random.default_rng(seed), oidg.power_flow(feeder)
    buses, branches = len(feeder.buses), len(feeder.branches)

    def slack(size, most):
        return random.choice([0, 1, 1, 1, 1, 1], size) * random.uniform(-0.1 * most, most, size)

    rated_v_pu = (random.random(branches) < 0.75) * random.uniform(0.95, 1.05, (2, branches))
    limits = {
        "v_min_pu": flow.v_pu - slack(buses, 0.05),
        "v_max_pu": flow.v_pu
        + 0.01
        + abs(slack(buses, 0.08))
        - 0.01 * (random.random(buses) < 0.2),
    }
    ratings = {
        "rating_mva": np.maximum(flow.s_mva, 0.5) * (1.4 + slack(branches, 1.0)),
        "rated_v_from_pu": rated_v_pu[0],
        "rated_v_to_pu": rated_v_pu[1],
        "max_loading_from": random.choice([0.8, 1], branches),
        "max_loading_to": random.choice([0.8, 1], branches),
    }
    limits["v_min_pu"] = np.minimum(limits["v_min_pu"], limits["v_max_pu"])
    return dataclasses.replace(
        feeder,
        buses=oidg.Buses(**feeder.buses.columns() | limits),
        branches=oidg.Branches(**feeder.branches.columns() | ratings),
    )


def with_closed_ties(feeder, seed, count=3):
    """The feeder with its open branches closed, and more lines between buses that none joins."""
    random, labels, columns = np.random.default_rng(seed), feeder.buses.label, {}
    joined = set(map(frozenset, feeder.branch_ends.tolist()))
    free = [p for p in itertools.combinations(range(len(labels)), 2) if frozenset(p) not in joined]
    starts, ends = random.permuted(random.choice(free, count, replace=False), axis=1).T
    ties = oidg.Branches(
        from_bus=[labels[row] for row in starts],
        to_bus=[labels[row] for row in ends],
        r_pu=random.uniform(0.5, 2, count) / len(labels),
        x_pu=random.uniform(0.5, 2, count) / len(labels),
        rating_mva=feeder.branches.rating_mva[0],
    )
    order = random.permutation(len(feeder.branches) + count)
    for name, column in feeder.branches.columns().items():
        both = [*column, *ties.columns()[name]]
        columns[name] = [both[row] for row in order]
    branches = oidg.Branches(**columns | {"in_service": True})
    return dataclasses.replace(feeder, branches=branches, meshed=True)


def meshed_case33bw():
    """The 33-bus feeder with its five ties closed."""
    feeder = oidg.load_feeder("case33bw")
    return feeder.switched(np.ones(len(feeder.branches), dtype=bool), meshed=True)
