"""One copy of the feeder in the convex program: the relaxed DistFlow equations and the limits.

Take a bus j with parent i, fed through a branch of impedance r + jx. Its variables are:

    P, Q    the power that arrives at j through that impedance
    l       the squared current in it, which the code calls `current`
    v       the squared voltage at j, relative to its voltage without any load (`v_open_pu`)

With λ the load factor, which is 1 or a variable, the constraints are:

    P = λ·p_load − p_gen − p_dg + p_shunt·v + Σ children (P + r·l)        Q alike, with x
    v_i − v = 2(r·P + x·Q) + (r² + x²)·l
    l·v ≥ P² + Q²

These are the branch flow equations that the power flow solves (rust/core/src/sweep.rs), except
that the last is an equality there. As an inequality it is a second-order cone. So every real power
flow satisfies these constraints, whatever the shunts, taps and sources.

The program has one *copy* of them for each operating point and load factor that it looks at. A
*fed* bus is any bus but a source. Arrays go by fed bus in depth-first order, and an index into them
is a *place*. It stands both for the bus and for the branch that feeds it.
"""

import numpy as np

from oidg.analysis.steps.operating_points import OperatingPoint
from oidg.model.feeder import Feeder
from oidg.model.values import Floats, Ints
from oidg.planning.certificate.cone_program import CONSTANT, ConeProgram, Term
from oidg.solvers.interface import BranchFlowModel, Quantity

#: The least flow that a branch's cone is scaled for, in units of the base.
_LEAST_TYPICAL_FLOW = 0.01


class Tree:
    """The network data that all copies share. `base_mva` is chosen to keep flows near 1."""

    def __init__(self, feeder: Feeder, model: BranchFlowModel, base_mva: float) -> None:
        self.base_mva, self.v_open_pu = base_mva, model.v_open_pu
        #: For each place, the row of its bus in the bus table.
        self.fed = feeder.depth_first[feeder.parent_index[feeder.depth_first] >= 0]
        #: For each bus, its place. A source has `CONSTANT` instead, since its v is the constant 1.
        self.place = np.full(len(feeder.buses), CONSTANT)
        self.place[self.fed] = np.arange(len(self.fed))
        #: For each place, the place of its parent.
        self.parent = self.place[feeder.parent_index[self.fed]]
        self.model = BranchFlowModel._make(column[self.fed] for column in model)
        #: How many buses each branch feeds. They take the places from the branch's own onwards.
        counts = _subtree_sums(feeder, np.ones(len(feeder.buses)))
        self.fed_count = counts.astype(np.int64)[self.fed]
        self.typical_flow = _typical_flows(feeder, base_mva)[self.fed]


class FeederCopy:
    """Adds the variables and equations of the feeder at one operating point to a program.

    The load factor λ is `scale` times the variable `load`, and by default 1. The copy's unit of
    power grows with `scale`, which keeps its numbers near 1 at a high load.

    The copy starts without DG and without limits. The caller adds each unit's power, times
    `dg_factor`, to the rows `p_balance` and `q_balance` of its bus.
    """

    def __init__(
        self,
        program: ConeProgram,
        tree: Tree,
        point: OperatingPoint,
        load: int = CONSTANT,
        scale: float = 1.0,
    ) -> None:
        self._program, self.tree, self.point = program, tree, point
        self.load, self.scale = load, scale
        #: Turns a unit's full output, in the tree's base, into its output here, in the copy's base.
        self.dg_factor = point.output / scale
        #: The copy's unit of power.
        self.base_mva = base = scale * tree.base_mva
        model, count, buses = tree.model, len(tree.fed), point.table.feeder.buses
        self.r, self.x = r, x = base * model.r, base * model.x
        self.p, self.q, self.current, self.v = p, q, current, v = [
            program.variables(count) for _ in range(4)
        ]
        has_parent = tree.parent != CONSTANT
        self.parent_v = np.where(has_parent, v[tree.parent], CONSTANT)
        #: Which rows of the point's limit table the program holds.
        self._has_limit = np.zeros(len(point.table.bound), dtype=bool)

        def balance(flow: Ints, z: Floats, drawn: Floats, supplied: Floats, shunt: Floats) -> Ints:
            """Add the balance of P or of Q at each bus, and return its rows. `z` is r or x."""
            rows = program.rows(
                "== 0",
                count,
                (1, flow),
                (-drawn[tree.fed] / tree.base_mva, load),
                (supplied[tree.fed] / base, CONSTANT),
                (-shunt / base, v),
            )
            sent: tuple[Term, ...] = (-1, flow[has_parent]), (-z[has_parent], current[has_parent])
            program.add(rows[tree.parent[has_parent]], *sent)
            return rows

        self.p_balance = balance(p, r, buses.p_load_mw, buses.p_gen_mw, model.p_shunt)
        self.q_balance = balance(q, x, buses.q_load_mvar, buses.q_gen_mvar, model.q_shunt)
        drop: list[Term] = [(-2 * r, p), (-2 * x, q), (-(r**2) - x**2, current)]
        program.rows("== 0", count, (1, self.parent_v), (-1, v), *drop)
        # In a branch without impedance, l has no effect and would be unbounded. It is set to 0.
        self.is_lossy = lossy = (r != 0) | (x != 0)
        program.rows("== 0", int((~lossy).sum()), (1, current[~lossy]))
        # l·v ≥ P² + Q² as the cone ‖(l/f − f·v, 2P, 2Q)‖ ≤ l/f + f·v, with f the typical flow.
        flow = tree.typical_flow[lossy]
        program.norms(
            int(lossy.sum()),
            [(1 / flow, current[lossy]), (flow, v[lossy])],
            [(1 / flow, current[lossy]), (-flow, v[lossy])],
            [(2, p[lossy])],
            [(2, q[lossy])],
        )

    def add_limits(self, rows: Ints, slack: Ints) -> bool:
        """Add these rows of the point's limit table, and all voltage limits, to the program.

        Each limit is loosened by the variable `slack`. Returns whether any of them was new.
        """
        is_voltage = self.point.table.monitored.quantity == Quantity.VOLTAGE
        is_new = is_voltage.copy()
        is_new[rows] = True
        is_new &= ~self._has_limit
        self._limit_voltages(np.flatnonzero(is_new & is_voltage), slack)
        self._limit_flows(np.flatnonzero(is_new & ~is_voltage), slack)
        self._has_limit |= is_new
        return bool(is_new.any())

    def _limit_voltages(self, rows: Ints, slack: Ints) -> None:
        """Add voltage limits as bounds on v. Those at a source are skipped, as its v is fixed."""
        table, tree = self.point.table, self.tree
        rows = rows[tree.place[table.monitored.bus[rows]] != CONSTANT]
        bus, sign = table.monitored.bus[rows], np.where(table.is_upper[rows], -1, 1)
        limit = (table.bound[rows] / tree.v_open_pu[bus]) ** 2
        margin: list[Term] = [(sign, self.v[tree.place[bus]]), (-sign * limit, CONSTANT)]
        self._program.rows(">= 0", len(rows), *margin, (1, slack))

    def _limit_flows(self, rows: Ints, slack: Ints) -> None:
        """Add ratings of power or current, each as a cone on the flow at one end of a branch."""
        table, tree = self.point.table, self.tree
        feeder, bus, branch = table.feeder, table.monitored.bus[rows], table.monitored.branch[rows]
        # The flow at the sending end also holds the branch's loss. Each end has its own shunt.
        is_sending = feeder.parent_branch[bus] != branch
        other_end = feeder.branch_ends[branch].sum(axis=1) - bus
        at = tree.place[np.where(is_sending, other_end, bus)]
        v, side = np.where(is_sending, self.parent_v[at], self.v[at]), np.where(is_sending, 1, -1)
        parts: list[list[Term]] = [
            [
                (1, flow[at]),
                (is_sending * z[at], self.current[at]),
                (side * end[at] / self.base_mva, v),
            ]
            for flow, z, end in (
                (self.p, self.r, tree.model.p_end),
                (self.q, self.x, tree.model.q_end),
            )
        ]
        # One form of cone serves both kinds of rating. With V the voltage at that end, it says
        #   for a power:    P² + Q² ≤ limit²·(1 + slack)²
        #   for a current:  P² + Q² ≤ limit²·V²·(1 + 2·slack)
        limit = table.bound[rows] / self.base_mva
        is_current = table.monitored.quantity[rows] == Quantity.CURRENT
        by_v = np.where(is_current, limit * tree.v_open_pu[bus] / 2, 0.0)
        constant = np.where(is_current, by_v, limit)
        self._program.norms(
            len(rows),
            [(by_v, v), (constant, CONSTANT), (constant * (1 + is_current), slack)],
            [(by_v, v), (-by_v, CONSTANT), (-2 * by_v, slack)],
            *parts,
        )


def _typical_flows(feeder: Feeder, base_mva: float) -> Floats:
    """By bus, roughly the flow into it, in units of `base_mva`. It serves to scale the cones.

    Any positive numbers give the same cones. These make l/f and f·v about equally large, which the
    solver needs to be accurate on lightly loaded laterals.
    """
    below = _subtree_sums(feeder, np.hypot(feeder.buses.p_load_mw, feeder.buses.q_load_mvar))
    return (below / base_mva).clip(_LEAST_TYPICAL_FLOW, 1.0)


def _subtree_sums(feeder: Feeder, by_bus: Floats) -> Floats:
    """For each bus, the sum of the values at that bus and at all buses below it."""
    below = [*by_bus.tolist(), 0.0]
    parent = feeder.parent_index.tolist()
    for bus in feeder.depth_first[::-1].tolist():
        below[parent[bus]] += below[bus]
    return np.array(below[:-1])
