"""One copy of the feeder in the convex program.

It is the kernel's model with l·v ≥ P² + Q² in place of equality. Every real solution is a point of
it, whatever the shunts, taps and sources. Arrays go by fed bus, in depth-first order.
"""

import numpy as np

from oidg.analysis.steps.operating_points import OperatingPoint
from oidg.model.feeder import Feeder
from oidg.model.values import Floats, Ints
from oidg.planning.certificate.cone_program import CONSTANT, ConeProgram, Term
from oidg.solvers.interface import BranchFlowModel, Quantity

_LEAST_TYPICAL_FLOW = 0.01


class Tree:
    """What all copies share. Power is in units of `base_mva`, to keep numbers near 1."""

    def __init__(self, feeder: Feeder, model: BranchFlowModel, base_mva: float) -> None:
        self.base_mva, self.v_open_pu = base_mva, model.v_open_pu
        self.fed = feeder.depth_first[feeder.parent_index[feeder.depth_first] >= 0]
        #: For each bus its place among the fed ones. A source's v is the constant 1.
        self.place = np.full(len(feeder.buses), CONSTANT)
        self.place[self.fed] = np.arange(len(self.fed))
        self.parent = self.place[feeder.parent_index[self.fed]]
        self.model = BranchFlowModel._make(column[self.fed] for column in model)
        #: How many buses each branch feeds. They are the next in order.
        self.fed_count = _summed_below(feeder, np.ones(len(feeder.buses))).astype(np.int64)[
            self.fed
        ]
        self.typical_flow = _typical_flows(feeder, base_mva)[self.fed]


class FeederCopy:
    """The feeder at one point, with its loads times `scale` and the variable `load`.

    The DG comes in through `p_balance` and `q_balance`, at `supply` per unit of its size.
    """

    def __init__(
        self,
        program: ConeProgram,
        tree: Tree,
        point: OperatingPoint,
        load: int = CONSTANT,
        scale: float = 1.0,
    ) -> None:
        self._program, self.tree, self.point, self.load, self.scale = (
            program,
            tree,
            point,
            load,
            scale,
        )
        self.supply = point.output / scale
        #: Its unit of power.
        self.base_mva = base = scale * tree.base_mva
        model, count, buses = tree.model, len(tree.fed), point.table.feeder.buses
        self.r, self.x = r, x = base * model.r, base * model.x
        self.p, self.q, self.current, self.v = p, q, current, v = [
            program.variables(count) for _ in range(4)
        ]
        has_parent = tree.parent != CONSTANT
        self.parent_v = np.where(has_parent, v[tree.parent], CONSTANT)
        #: Which rows of the point's limit table the program holds.
        self.is_stated = np.zeros(len(point.table.bound), dtype=bool)

        def balance(flow: Ints, z: Floats, drawn: Floats, supplied: Floats, shunt: Floats) -> Ints:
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
        # Without impedance the current plays no part, and would be left without an upper end.
        self.is_lossy = lossy = (r != 0) | (x != 0)
        program.rows("== 0", int((~lossy).sum()), (1, current[~lossy]))
        flow = tree.typical_flow[lossy]
        program.norms(
            int(lossy.sum()),
            [(1 / flow, current[lossy]), (flow, v[lossy])],
            [(1 / flow, current[lossy]), (-flow, v[lossy])],
            [(2, p[lossy])],
            [(2, q[lossy])],
        )

    def state_limits(self, broken: Ints, violation: Ints) -> bool:
        """Add all voltage limits and these rows, which `violation` may pass. False if none is new."""
        is_voltage = self.point.table.monitored.quantity == Quantity.VOLTAGE
        is_new = is_voltage.copy()
        is_new[broken] = True
        is_new &= ~self.is_stated
        self._limit_voltages(np.flatnonzero(is_new & is_voltage), violation)
        self._limit_flows(np.flatnonzero(is_new & ~is_voltage), violation)
        self.is_stated |= is_new
        return bool(is_new.any())

    def _limit_voltages(self, rows: Ints, violation: Ints) -> None:
        table, tree = self.point.table, self.tree
        rows = rows[tree.place[table.monitored.bus[rows]] != CONSTANT]
        bus, sign = table.monitored.bus[rows], np.where(table.is_upper[rows], -1, 1)
        limit = (table.bound[rows] / tree.v_open_pu[bus]) ** 2
        margin: list[Term] = [(sign, self.v[tree.place[bus]]), (-sign * limit, CONSTANT)]
        self._program.rows(">= 0", len(rows), *margin, (1, violation))

    def _limit_flows(self, rows: Ints, violation: Ints) -> None:
        table, tree = self.point.table, self.tree
        feeder, bus, branch = table.feeder, table.monitored.bus[rows], table.monitored.branch[rows]
        is_sent = feeder.parent_branch[bus] != branch
        at = tree.place[np.where(is_sent, feeder.branch_ends[branch].sum(axis=1) - bus, bus)]
        v, side = np.where(is_sent, self.parent_v[at], self.v[at]), np.where(is_sent, 1, -1)
        parts: list[list[Term]] = [
            [
                (1, flow[at]),
                (is_sent * z[at], self.current[at]),
                (side * end[at] / self.base_mva, v),
            ]
            for flow, z, end in (
                (self.p, self.r, tree.model.p_end),
                (self.q, self.x, tree.model.q_end),
            )
        ]
        # With t = 1 + violation: power within limit·t, or current as P² + Q² ≤ limit²·V²·(2t − 1).
        limit, is_current = (
            table.bound[rows] / self.base_mva,
            table.monitored.quantity[rows] == Quantity.CURRENT,
        )
        by_v = np.where(is_current, limit * tree.v_open_pu[bus] / 2, 0.0)
        by_t = np.where(is_current, by_v, limit)
        self._program.norms(
            len(rows),
            [(by_v, v), (by_t, CONSTANT), (by_t * (1 + is_current), violation)],
            [(by_v, v), (-by_v, CONSTANT), (-2 * by_v, violation)],
            *parts,
        )


def _typical_flows(feeder: Feeder, base_mva: float) -> Floats:
    """Roughly the flow into each bus. Any positive numbers give the same cones; these balance
    their two sides, which the solver needs to be accurate on small laterals."""
    below = _summed_below(feeder, np.hypot(feeder.buses.p_load_mw, feeder.buses.q_load_mvar))
    return (below / base_mva).clip(_LEAST_TYPICAL_FLOW, 1.0)


def _summed_below(feeder: Feeder, by_bus: Floats) -> Floats:
    below = [*by_bus.tolist(), 0.0]
    parent = feeder.parent_index.tolist()
    for bus in feeder.depth_first[::-1].tolist():
        below[parent[bus]] += below[bus]
    return np.array(below[:-1])
