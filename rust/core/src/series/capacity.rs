//! Estimates how large a unit each bus could take at each time step, for all buses in O(n).
//!
//! Each step is solved once without the unit. A unit of size s that injects s·(p + jq) then has two
//! effects, where z = r + jx is summed over the path that a bus shares with the unit:
//!
//! ```text
//! dv ≈ σ·s − |z|²·(p² + q²)·s²    σ = 2(r·p + x·q)     on the squared voltage v of that bus
//! dS ≈ −s·(p + jq)                                     on each flow on the unit's own path
//! ```
//!
//! Each limit gives the s at which it is reached. The error of these estimates is much the same at
//! every step, so they serve to rank the steps, and to pick those that are worth solving exactly.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::{StepSolver, Steps};
use crate::error::require;
use crate::lanes::Lanes;
use crate::limits::{BusBounds, Excuse};
use crate::power::Power;
use crate::{Bounds, Error, SimdLevel};

/// The limits for which a size is estimated, in the order of the results.
pub const CAPACITY_CRITERIA: [&str; 5] = ["v_min", "v_max", "thermal", "v_change", "export"];

/// The unit whose size is estimated, with the limits that apply to it besides the network's bounds.
#[derive(Debug, Clone, Copy)]
pub struct HostedUnit {
    /// MW and Mvar per unit of size.
    pub direction: [f64; 2],
    /// The most that the unit may change any voltage.
    pub v_change_pu: f64,
    /// The most power that may flow back into the unit's source.
    pub export_mw: f64,
    /// How far it may take a voltage beyond its value without the unit, even past its bound.
    pub v_tolerance_pu: f64,
}

impl Steps<'_> {
    /// Writes the estimated sizes by (criterion, bus, step in `range`). The unit is at full output.
    /// A size is infinite where the criterion sets no limit, and where the step has no solution.
    pub fn capacities(
        &self,
        range: Range<usize>,
        unit: HostedUnit,
        bounds: Bounds,
        simd: SimdLevel,
        results: &mut [f32],
    ) -> Result<(), Error> {
        let size = CAPACITY_CRITERIA.len() * self.network.bus_count() * range.len();
        require(range.end <= self.len(), "there are no such steps")?;
        require(results.len() == size, "give room for each criterion, bus and step")?;
        simd.run(CapacityJob {
            steps: *self,
            range,
            unit,
            bounds: &bounds.by_bus(self.network)?,
            results,
        });
        Ok(())
    }
}

struct CapacityJob<'a> {
    steps: Steps<'a>,
    range: Range<usize>,
    unit: HostedUnit,
    bounds: &'a [BusBounds],
    results: &'a mut [f32],
}

impl WithSimd for CapacityJob<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { steps, range, unit, bounds, results } = self;
        let (network, zero) = (steps.network, Lanes::splat(simd, 0.0));
        let (nodes, no_limit) = (&network.tree.nodes, zero.like(f64::INFINITY));
        let [active, reactive] = unit.direction;
        let direction = Power::splat(simd, active, reactive);
        let mut paths = vec![[0.0; 2]; nodes.len()];
        for (j, node) in network.tree.forward() {
            paths[j] = [paths[node.parent][0] + node.r, paths[node.parent][1] + node.x];
        }
        let mut solver = StepSolver::new(simd, steps);
        let (mut headroom, mut sizes) =
            (vec![[no_limit; 2]; nodes.len()], vec![[no_limit; 5]; nodes.len()]);
        for first in range.clone().step_by(Lanes::<S>::COUNT) {
            solver.load_steps(first..range.end.min(first + Lanes::<S>::COUNT));
            solver.set_powers(1.0);
            let solved = solver.solve();
            let sweep = &solver.sweep;
            // Find how far v may fall and rise at each node, and then the least of that in its
            // subtree.
            for (terminal, bounds) in network.terminals.iter().zip(bounds) {
                let v = sweep.states[terminal.node].v;
                let per_squared_pu = v.like(terminal.per_v_open2[1]);
                let tolerance = v.like(unit.v_tolerance_pu);
                let [least, most] = Excuse { before: (v / per_squared_pu).sqrt(), tolerance }
                    .widened([v.like(bounds.v_pu[0].max(0.0)), v.like(bounds.v_pu[1])]);
                headroom[terminal.node] = [
                    (v - least * least * per_squared_pu).max(zero),
                    (most * most * per_squared_pu - v).max(zero),
                ];
            }
            for (j, node) in nodes.iter().enumerate().skip(1).rev() {
                let ([down, up], [own_down, own_up]) = (headroom[node.parent], headroom[j]);
                headroom[node.parent] = [down.min(own_down), up.min(own_up)];
            }
            for &bus in &network.topology.depth_first {
                let terminal = &network.terminals[bus];
                let (j, [r, x]) = (terminal.node, paths[terminal.node]);
                if j > 0 {
                    let sigma = zero.like(2.0 * (active * r + reactive * x));
                    let quadratic =
                        zero.like((r * r + x * x) * (active * active + reactive * reactive));
                    let (v, [down, up], flow) =
                        (sweep.states[j].v, headroom[j], sweep.branch_flow(terminal));
                    let flow = Power { p: flow.received[0], q: flow.received[1] };
                    let most = bounds[bus].flows.squared_mva_at(v, terminal.v_open_pu.powi(2));
                    let most = flow.dot(flow).max(most);
                    let own = [
                        positive_root(quadratic, sigma, down),
                        sigma.if_above(zero, up / sigma, no_limit),
                        positive_root(
                            direction.dot(direction),
                            flow.dot(direction + direction),
                            most - flow.dot(flow),
                        ),
                        v.sqrt() * v.like(2.0 * unit.v_change_pu / terminal.v_open_pu)
                            / sigma.abs(),
                        no_limit,
                    ];
                    let mut above = sizes[nodes[j].parent];
                    if nodes[j].parent == 0 {
                        above[4] = (zero.like(unit.export_mw) + supplied(&solver, bus)).max(zero);
                    }
                    for (criterion, size) in sizes[j].iter_mut().enumerate() {
                        *size = own[criterion].min(above[criterion]);
                    }
                }
                for (criterion, size) in sizes[j].iter().enumerate() {
                    let size = solved.mask(*size).min(no_limit);
                    let row =
                        (criterion * network.bus_count() + bus) * range.len() + first - range.start;
                    for (lane, result) in results[row..row + solver.lanes].iter_mut().enumerate() {
                        *result = size.get(lane) as f32;
                    }
                }
            }
        }
    }
}

/// Returns the positive root s of a·s² − b·s = c, for c ≥ 0.
#[inline(always)]
fn positive_root<S: Simd>(a: Lanes<S>, b: Lanes<S>, c: Lanes<S>) -> Lanes<S> {
    (b + (b * b + a.like(4.0) * a * c).sqrt()) / (a + a)
}

/// For a bus next to a source, returns the MW that this source sends into all of its branches.
#[inline(always)]
fn supplied<S: Simd>(solver: &StepSolver<S>, bus: usize) -> Lanes<S> {
    let network = solver.steps.network;
    let source_of = |bus: usize| network.topology.link[bus].map(|link| link.parent);
    let mut total = Lanes::splat(solver.sweep.simd, 0.0);
    for &head in network.heads.iter().filter(|&&head| source_of(head) == source_of(bus)) {
        total = total + solver.sweep.branch_flow(&network.terminals[head]).sent[0];
    }
    total
}
