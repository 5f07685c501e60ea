//! Voltages, angles, flows and losses of a solved power flow, in the user's terms.

use pulp::{Scalar, Simd};

use crate::error::require;
use crate::lanes::Lanes;
use crate::network::Terminal;
use crate::newton::Newton;
use crate::plan::Injection;
use crate::power::Power;
use crate::sweep::Sweep;
use crate::{Error, Plans, bracket};

/// A solved power flow, by bus and by branch. As in MATPOWER, a flow is positive into the branch at
/// the named end. An open branch has zeros.
#[derive(Debug, Clone, PartialEq)]
pub struct PowerFlow {
    pub v_pu: Vec<f64>,
    pub angle_deg: Vec<f64>,
    /// The stability index of Chakravorty and Das, by bus; NaN at a source.
    pub stability_index: Vec<f64>,
    pub p_from_mw: Vec<f64>,
    pub q_from_mvar: Vec<f64>,
    pub p_to_mw: Vec<f64>,
    pub q_to_mvar: Vec<f64>,
    /// I²R and I²X of the series impedance, by branch.
    pub p_loss_mw: Vec<f64>,
    pub q_loss_mvar: Vec<f64>,
}

/// The flows in the branch that feeds a bus, all in the direction away from the source.
pub(crate) struct BranchFlow<S: Simd> {
    /// The (P, Q) that leaves the series impedance.
    pub series: [Lanes<S>; 2],
    /// The squared current in the series impedance.
    pub l: Lanes<S>,
    /// The (P, Q) at the branch's two terminals, so that its own shunts are included.
    pub sent: [Lanes<S>; 2],
    pub received: [Lanes<S>; 2],
}

impl<S: Simd> Sweep<'_, S> {
    /// Returns the flows in the branch that feeds a bus. It must follow `flow` or
    /// `linearise::<true>`.
    #[inline(always)]
    pub(crate) fn branch_flow(&self, terminal: &Terminal) -> BranchFlow<S> {
        let simd = self.simd;
        let (node, state) = (&self.tree.nodes[terminal.node], &self.states[terminal.node]);
        let parent_v = self.states[node.parent].v;
        let half_v = Lanes::splat(simd, 0.5) * state.v;
        let Power { p, q } = self.terms[terminal.node].l_slope.times(half_v);
        let l = p.mul_add(p, q * q) * state.inverse_v;
        let (r, x) = (Lanes::splat(simd, node.r), Lanes::splat(simd, node.x));
        let p_shunt = Lanes::splat(simd, terminal.half_shunt.0);
        let q_shunt = Lanes::splat(simd, terminal.half_shunt.1);
        BranchFlow {
            series: [p, q],
            l,
            sent: [
                p_shunt.mul_add(parent_v, r.mul_add(l, p)),
                q_shunt.mul_add(parent_v, x.mul_add(l, q)),
            ],
            received: [p - p_shunt * state.v, q - q_shunt * state.v],
        }
    }
}

impl<'a> Plans<'a> {
    /// Solves a plan at a load factor. Returns the sweep linearised at the solution, if there is
    /// one.
    pub(crate) fn solved(&self, plan: &'a [Injection], lambda: f64) -> Option<Sweep<'a, Scalar>> {
        let mut newton = Newton::new(&self.network.tree, plan);
        bracket::reach(&mut newton, lambda).then(|| newton.into_linearised(lambda))
    }

    /// Solves the power flow with all loads times `load_factor`. `self` must hold exactly one plan.
    /// Returns `None` if there is no solution.
    pub fn power_flow(&self, load_factor: f64) -> Result<Option<PowerFlow>, Error> {
        require(load_factor.is_finite(), "the load factor must be finite")?;
        let (network, plan) = (self.network, self.single()?);
        let Some(sweep) = self.solved(&plan, load_factor) else { return Ok(None) };
        let by_branch = || vec![0.0; network.branch_count];
        let mut result = PowerFlow {
            v_pu: network.terminals.iter().map(|end| end.v_open_pu).collect(),
            angle_deg: network.terminals.iter().map(|end| end.angle_open_deg).collect(),
            stability_index: vec![f64::NAN; network.bus_count()],
            p_from_mw: by_branch(),
            q_from_mvar: by_branch(),
            p_to_mw: by_branch(),
            q_to_mvar: by_branch(),
            p_loss_mw: by_branch(),
            q_loss_mvar: by_branch(),
        };
        let mut lag_rad = vec![0.0; network.tree.nodes.len()];
        for &bus in &network.topology.depth_first {
            let Some(link) = network.topology.link[bus] else { continue };
            let terminal = &network.terminals[bus];
            let node = &network.tree.nodes[terminal.node];
            let v = sweep.states[terminal.node].v.get(0);
            let flow = sweep.branch_flow(terminal);
            let [p, q] = flow.series.map(|part| part.get(0));
            let (along, across) = (node.r * p + node.x * q, node.x * p - node.r * q);

            lag_rad[terminal.node] = lag_rad[node.parent] + across.atan2(v + along);
            result.angle_deg[bus] -= lag_rad[terminal.node].to_degrees();
            result.v_pu[bus] *= v.sqrt();
            result.stability_index[bus] = sweep.stability_index(terminal).get(0);

            let upper = flow.sent.map(|part| part.get(0));
            let lower = flow.received.map(|part| -part.get(0));
            let (from, to) = if terminal.is_from_end { (lower, upper) } else { (upper, lower) };
            [result.p_from_mw[link.branch], result.q_from_mvar[link.branch]] = from;
            [result.p_to_mw[link.branch], result.q_to_mvar[link.branch]] = to;
            result.p_loss_mw[link.branch] = node.r * flow.l.get(0);
            result.q_loss_mvar[link.branch] = node.x * flow.l.get(0);
        }
        Ok(Some(result))
    }
}
