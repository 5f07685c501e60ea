"""λmax from outside oidg: Newton's method on the buses' power balances, in very short moves.

It shares neither equations nor start with oidg. From the feeder without any power it raises loads
and units together, and then the loads alone until no move succeeds. No move may change a voltage
by much, so it cannot jump to another of the power flow's solutions.
"""

import numpy as np

import oidg

LONGEST_MOVE_PU = 0.04


def small_feeder_with_large_units(seed, plans, *, most_buses=8):
    """A random feeder at 1 kV, and the buses, MW and Mvar of plans that its lines barely carry."""
    random = np.random.default_rng(seed)
    count = random.integers(3, most_buses + 1)
    parents = [random.integers(max(0, bus - 3), bus) for bus in range(1, count)]
    r_ohm, x_ohm = random.uniform(0.002, 0.05, (2, count - 1))
    p_mw, q_mvar = random.uniform(0, [[0.7], [0.3]], (2, count - 1))
    feeder = oidg.Feeder.from_branches(
        from_bus=parents,
        to_bus=range(1, count),
        r_ohm=r_ohm,
        x_ohm=x_ohm,
        p_mw=p_mw,
        q_mvar=q_mvar,
        base_kv=1,
    )
    size_mw = random.uniform(0, 30, (plans, 1)) * random.random((plans, 3))
    buses = random.integers(1, count, size_mw.shape)
    return feeder, buses, size_mw, size_mw * random.uniform(-0.5, 0.9, size_mw.shape)


def noses(feeder, buses, p_mw, q_mvar, load_factor=1.0):
    """By plan, the nose of the curve through the operating point at this load factor, or NaN.

    The feeder has only lines and loads, and its buses are numbered from 0, which is the source.
    """
    count, branches = len(feeder.buses), feeder.branches
    incidence = np.eye(count)[list(branches.from_bus)] - np.eye(count)[list(branches.to_bus)]
    series = feeder.base_mva / (branches.r_pu + 1j * branches.x_pu)
    admittance = (incidence.T * series @ incidence)[1:, 1:]
    rows = [feeder.bus_index(bus) for bus in range(1, count)]
    load = (feeder.buses.p_load_mw + 1j * feeder.buses.q_load_mvar)[rows]
    units = np.einsum("pu,pub->pb", p_mw + 1j * q_mvar, np.eye(count)[buses])[:, 1:]
    start = units - np.reshape(load_factor, (-1, 1)) * load
    v = np.ones_like(start)
    is_reached = _follow(admittance, v, 0 * start, start, 1.0) == 1
    growth = _follow(admittance, v, start, 0 * start - load, np.where(is_reached, np.inf, 0))
    return np.where(is_reached, load_factor + growth, np.nan)


def _follow(admittance, v, power, direction, end):
    """Move `v` along the injections `power + t * direction`, and return the last t, up to `end`."""
    t, move = np.zeros(len(v)), np.full(len(v), 0.05)
    while len(rows := np.flatnonzero((move > 1e-8) & (t < end))):
        target = np.minimum(t + move, end)[rows]
        wanted = power[rows] + target[:, None] * direction[rows]
        solved, is_stable = _newton(admittance, v[rows], wanted)
        change = abs(solved - v[rows]).max(axis=1)
        is_good = is_stable & (change < LONGEST_MOVE_PU)
        t[rows[is_good]], v[rows[is_good]] = target[is_good], solved[is_good]
        move[rows] *= np.where(is_good, np.where(change < LONGEST_MOVE_PU / 2, 1.5, 1), 0.25)
    return t


def _newton(admittance, v, wanted):
    """Voltages, and whether they have converged where the Jacobian has the sign of no load."""
    count = len(admittance)
    for _ in range(5):
        current = (v - 1) @ admittance
        own, mutual = current.conj()[:, None] * np.eye(count), v[:, :, None] * admittance.conj()
        by_parts = np.concatenate([own + mutual, 1j * (own - mutual)], axis=2)
        jacobian = np.concatenate([by_parts.real, -by_parts.imag], axis=1)
        mismatch = wanted - v * current.conj()
        right = np.concatenate([mismatch.real, -mismatch.imag], axis=1)
        update = np.linalg.solve(jacobian, right[..., None])[..., 0].clip(-0.1, 0.1)
        v = v + update[:, :count] + 1j * update[:, count:]
    return v, (abs(update).max(axis=1) < 1e-9) & (np.linalg.det(jacobian) > 0)
