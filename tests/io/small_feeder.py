"""One small feeder, from which the tests write files and to which they compare what is read."""

import numpy as np
import pytest

BASE_KV = 11.0
#: From, to, R and X in ohms, and the load at the receiving bus in kW and kvar.
ROWS = [
    (1, 2, 0.5, 0.25, 100, 60),
    (2, 3, 1.125, 0.75, 1200, 400),
    (3, 4, 0.875, 0.5, 0, 0),
    (2, 5, 1.5, 1.25, 90.5, 40),
    (5, 6, 2.25, 1.0, 300, 150),
    (4, 7, 0.625, 0.375, 250, 125),
]
HEADER = "from,to,R (ohm),X (ohm),P (kW),Q (kvar)"


def lines(template, rows=ROWS):
    """One line per branch. The template's fields are n, f, t, r, x, p and q."""
    fields = (dict(zip("ftrxpq", row, strict=True), n=n) for n, row in enumerate(rows, start=1))
    return "".join(
        (template(**each) if callable(template) else template.format(**each)) + "\n"
        for each in fields
    )


BODY = lines("{f},{t},{r},{x},{p},{q}")
CSV = f"{HEADER}\n{BODY}"
BRANCHES = "from,to,r_ohm,x_ohm\n" + lines("{f},{t},{r},{x}")
LOADS = "bus,p_kw,q_kvar\n" + lines("{t},{p},{q}")

#: In ohms and kW, without the statements that convert them.
MATPOWER_DATA = f"""function mpc = small
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
1 3 0 0 0 0 1 1 0 11 1 1.1 0.9;
{lines("{t} 1 {p} {q} 0 0 1 1 0 11 1 1.1 0.9;")}];
mpc.gen = [1 0 0 10 -10 1 100 1 10 0];
mpc.branch = [
{lines("{f} {t} {r} {x} 0 0 0 0 0 0 1;")}];
"""
MATPOWER = f"""{MATPOWER_DATA}define_constants;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (mpc.bus(1, BASE_KV)^2 / mpc.baseMVA);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def assert_is_small_feeder(feeder, label=lambda bus: bus, rows=ROWS):
    """The closed branches, the loads and the source are those of the rows."""
    branches, buses = feeder.branches, feeder.buses
    ohms = np.array([branches.r_pu, branches.x_pu]).T * BASE_KV**2 / feeder.base_mva
    closed = np.flatnonzero(branches.in_service)
    found = {frozenset((branches.from_bus[k], branches.to_bus[k])): ohms[k] for k in closed}
    assert len(closed) == len(rows)
    assert [source.bus for source in feeder.sources] == [label(1)]
    for start, end, r_ohm, x_ohm, p_kw, q_kvar in rows:
        at = buses.label.index(label(end))
        assert found[frozenset((label(start), label(end)))] == pytest.approx([r_ohm, x_ohm])
        assert buses.p_load_mw[at] * 1000 == pytest.approx(p_kw)
        assert buses.q_load_mvar[at] * 1000 == pytest.approx(q_kvar)
    assert feeder.p_load_mw * 1000 == pytest.approx(sum(row[4] for row in rows))
