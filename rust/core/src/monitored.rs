//! Gauges: the quantities that limits apply to, and how far a solution is beyond their bounds.
//!
//! They come in blocks, each with an entry for every bus:
//!
//! 0. its voltage in pu;
//! 1. the MVA sent into the branch that feeds it;
//! 2. the MVA received from that branch;
//! 3. the current sent, as MVA at 1 pu;
//! 4. the current received.

use pulp::Simd;

use crate::error::require;
use crate::lanes::Lanes;
use crate::network::Terminal;
use crate::sweep::Sweep;
use crate::{Error, Network};

pub const MONITORED_PER_BUS: usize = 5;

/// The least and the greatest reading of each gauge. Only voltages have a least.
#[derive(Debug, Clone, Copy)]
pub struct Bounds<'a> {
    pub lower: &'a [f64],
    pub upper: &'a [f64],
}

/// The bounds at one bus, in the form that the batches compare with.
#[derive(Debug, Clone, Copy)]
pub(crate) struct BusBounds {
    pub v_min_pu: f64,
    pub v_max_pu: f64,
    /// 1/bound² of the four flows.
    pub weights: [f64; 4],
}

impl Bounds<'_> {
    pub(crate) fn by_bus(&self, network: &Network) -> Result<Vec<BusBounds>, Error> {
        let n = network.bus_count();
        let fits = [self.lower.len(), self.upper.len()] == [MONITORED_PER_BUS * n; 2];
        require(fits, "give two bounds for each gauge")?;
        let at = |bus: usize| BusBounds {
            v_min_pu: self.lower[bus],
            v_max_pu: self.upper[bus],
            weights: weights(self.upper, n, bus),
        };
        Ok((0..n).map(at).collect())
    }
}

/// 1/limit² of the four flows at one of `n` buses, from limits by gauge.
pub(crate) fn weights(limits: &[f64], n: usize, bus: usize) -> [f64; 4] {
    [1, 2, 3, 4].map(|block| limits[block * n + bus].powi(-2))
}

/// What is read at one bus.
#[derive(Clone, Copy)]
pub(crate) struct BusReadings<S: Simd> {
    pub v_pu: Lanes<S>,
    /// The squares of the four flows.
    pub flows: [Lanes<S>; 4],
    /// I²R of the branch that feeds the bus.
    pub p_loss_mw: Lanes<S>,
    /// The P that enters that branch, and that leaves it.
    pub p_mw: [Lanes<S>; 2],
}

impl<S: Simd> BusReadings<S> {
    /// The square of the largest flow as a share of its bound.
    #[inline(always)]
    pub fn usage(&self, weights: [f64; 4]) -> Lanes<S> {
        let ([a, b, c, d], like) = (self.flows, self.v_pu);
        let powers = (a * like.like(weights[0])).max(b * like.like(weights[1]));
        powers.max((c * like.like(weights[2])).max(d * like.like(weights[3])))
    }
}

impl<S: Simd> Sweep<'_, S> {
    /// Valid after `flow` or `linearise::<true>`.
    #[inline(always)]
    pub(crate) fn read(&self, terminal: &Terminal) -> BusReadings<S> {
        let (node, state) = (&self.tree.nodes[terminal.node], &self.states[terminal.node]);
        let flow = self.branch_flow(terminal);
        let ([p, q], [p_out, q_out]) = (flow.sent, flow.received);
        let (sent, received) = (p.mul_add(p, q * q), p_out.mul_add(p_out, q_out * q_out));
        let above = self.states[node.parent].inverse_v * p.like(terminal.per_v_open2[0]);
        let here = state.inverse_v * p.like(terminal.per_v_open2[1]);
        BusReadings {
            v_pu: (state.v * p.like(terminal.v_open_pu.powi(2))).sqrt(),
            flows: [sent, received, sent * above, received * here],
            p_loss_mw: flow.l * p.like(node.r),
            p_mw: [p, p_out],
        }
    }
}
