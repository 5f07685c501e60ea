//! The indices by which the literature compares plans, for many plans at once.
//!
//! ```text
//! p_loss = Σ r·l        q_loss = Σ x·l        VP = Σ (V − 1)²
//! VSI = min SI          SI = v_i² − 4(r·P + x·Q)·v_i − 4(x·P − r·Q)²
//! ```
//!
//! The symbols are those of `sweep`, and V is a bus's voltage in pu. SI is the stability index of
//! Chakravorty and Das, and belongs to the branch that feeds a bus.

use pulp::{Scalar, Simd, WithSimd};

use crate::batch::ROUNDING;
use crate::lanes::Lanes;
use crate::limits::{Bounds, BusBounds, LimitCheck};
use crate::network::Terminal;
use crate::sensitivity::rows_of;
use crate::sweep::Sweep;
use crate::transposed::Seed;
use crate::{BatchOptions, Error, Network, Plans};

/// The figures of one plan at today's load, in the order of a row of results. All are NaN if it has
/// no solution. `violation` is the worst of any bound, and is negative if all bounds hold.
pub const INDICES: [&str; 7] =
    ["p_loss_mw", "q_loss_mvar", "v_min_pu", "v_max_pu", "vp", "vsi", "violation"];

/// At today's load, one plain sweep mostly saves a Newton iteration. A second is slower on some
/// feeders.
const PLAIN_SWEEPS: usize = 1;

/// One row of [`INDICES`].
pub type IndexRow = [f64; INDICES.len()];

/// An index that is a sum over the whole network, and so a smooth function of the plan.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SumIndex {
    ReactiveLoss,
    VoltageProfile,
}

impl Plans<'_> {
    /// Solves every plan at today's load, and writes its [`INDICES`].
    pub fn indices(
        &self,
        bounds: Bounds,
        options: BatchOptions,
        results: &mut [IndexRow],
    ) -> Result<(), Error> {
        let bounds = &bounds.by_bus(self.network)?;
        self.spread(options.threads, results, |_, plans, results| {
            options.simd.run(IndicesJob { plans, bounds, results });
            0
        })?;
        Ok(())
    }

    /// Returns [`crate::GRADIENT_ROWS`] rows by bus for an index at today's load, or `None` if there
    /// is no solution. `self` must hold exactly one plan.
    pub fn index_gradient(&self, index: SumIndex) -> Result<Option<Vec<f64>>, Error> {
        let (network, plan) = (self.network, self.single()?);
        let Some(sweep) = self.solved(&plan, 1.0) else { return Ok(None) };
        let mut seeds = vec![Seed::none(Scalar); network.tree.nodes.len()];
        match index {
            SumIndex::ReactiveLoss => {
                for (j, node) in network.tree.forward() {
                    sweep.seed_l(&mut seeds, j, Lanes::splat(Scalar, node.x));
                }
            }
            SumIndex::VoltageProfile => {
                for terminal in &network.terminals {
                    let (v_pu, j) = (sweep.read(terminal).v_pu, terminal.node);
                    seeds[j].v = (v_pu - v_pu.like(1.0)) * v_pu * sweep.states[j].inverse_v;
                }
            }
        }
        sweep.transposed(&mut seeds);
        let mut gradient = Vec::new();
        network.append_by_bus(|node| rows_of(&seeds[node]), &mut gradient);
        Ok(Some(gradient))
    }
}

impl<S: Simd> Sweep<'_, S> {
    /// Returns SI of the branch that feeds a bus. It must follow `flow` or `linearise::<true>`.
    #[inline(always)]
    pub(crate) fn stability_index(&self, terminal: &Terminal) -> Lanes<S> {
        let node = &self.tree.nodes[terminal.node];
        let ([p, q], parent_v) = (self.branch_flow(terminal).series, self.states[node.parent].v);
        let (r, x, four) = (p.like(node.r), p.like(node.x), p.like(4.0));
        let (along, across) = (r * p + x * q, x * p - r * q);
        p.like(terminal.v_open_pu.powi(4))
            * (parent_v * parent_v - four * along * parent_v - four * across * across)
    }

    /// Returns the [`INDICES`] of a solved sweep.
    #[inline(always)]
    fn indices(&self, network: &Network, bounds: &[BusBounds]) -> [Lanes<S>; INDICES.len()] {
        let zero = Lanes::splat(self.simd, 0.0);
        let (mut p_loss_mw, mut q_loss_mvar, mut vp, mut v_max_pu) = (zero, zero, zero, zero);
        // `min` passes over a NaN, so VSI stays NaN only in a network without any branch.
        let (mut v_min_pu, mut vsi) = (zero.like(f64::INFINITY), zero.like(f64::NAN));
        let mut check = LimitCheck::<S, true>::new(self.simd);
        for (terminal, bounds) in network.terminals.iter().zip(bounds) {
            let read = self.read(terminal);
            let deviation = read.v_pu - zero.like(1.0);
            vp = deviation.mul_add(deviation, vp);
            (v_min_pu, v_max_pu) = (v_min_pu.min(read.v_pu), v_max_pu.max(read.v_pu));
            check.add_voltage(read.v_pu, bounds.v_pu, None);
            check.add_loading(bounds.flows.squared_loading(&read), None);
            if terminal.node != 0 {
                let x = zero.like(self.tree.nodes[terminal.node].x);
                p_loss_mw = p_loss_mw + read.p_loss_mw;
                q_loss_mvar = self.branch_flow(terminal).l.mul_add(x, q_loss_mvar);
                vsi = vsi.min(self.stability_index(terminal));
            }
        }
        [p_loss_mw, q_loss_mvar, v_min_pu, v_max_pu, vp, vsi, check.worst()]
    }
}

/// Solves power flows from a flat start, with one plan in each lane.
struct IndicesJob<'a> {
    plans: Plans<'a>,
    bounds: &'a [BusBounds],
    results: &'a mut [IndexRow],
}

impl WithSimd for IndicesJob<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { plans, bounds, results } = self;
        let (mut sweep, today) = (Sweep::new(simd, &plans.network.tree), Lanes::splat(simd, 1.0));
        for (group, rows) in results.chunks_mut(Lanes::<S>::COUNT).enumerate() {
            let first = group * Lanes::<S>::COUNT;
            for lane in 0..rows.len() {
                sweep.connect(lane, plans.injections(first + lane));
            }
            let solved = sweep.solve_lanes_after(PLAIN_SWEEPS, today, rows.len(), ROUNDING);
            let figures = sweep.indices(plans.network, bounds);
            for (lane, row) in rows.iter_mut().enumerate() {
                for (cell, &figure) in row.iter_mut().zip(&figures) {
                    *cell = solved.mask(figure).get(lane);
                }
                sweep.disconnect(lane, plans.injections(first + lane));
            }
        }
    }
}
