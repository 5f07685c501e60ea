//! The monitored quantities of a balanced network, which are those that limits apply to.
//!
//! They are listed in five blocks, each with one entry for every bus:
//!
//! 0. the bus's voltage in pu;
//! 1. the MVA sent into the branch that feeds the bus;
//! 2. the MVA received from that branch;
//! 3. the current sent, as MVA at 1 pu;
//! 4. the current received, in the same unit.

use pulp::Simd;

use crate::lanes::Lanes;
use crate::network::Terminal;
use crate::sweep::Sweep;

/// The number of blocks of monitored quantities.
pub const MONITORED_PER_BUS: usize = 5;

/// The monitored quantities of one bus, and the active power in the branch that feeds it.
#[derive(Clone, Copy)]
pub(crate) struct BusReadings<S: Simd> {
    pub v_pu: Lanes<S>,
    /// The squares of the four flows, in the order of blocks 1 to 4.
    pub flows: [Lanes<S>; 4],
    /// I²R of the branch that feeds the bus.
    pub p_loss_mw: Lanes<S>,
    /// The P that enters that branch, and the P that leaves it.
    pub p_mw: [Lanes<S>; 2],
}

impl<S: Simd> Sweep<'_, S> {
    /// Returns the readings at a bus. It must follow `flow` or `linearise::<true>`.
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
