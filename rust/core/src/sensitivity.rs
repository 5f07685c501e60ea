//! Gradients with respect to the injection at every bus, each from one transposed sweep.

use pulp::Scalar;

use crate::error::require;
use crate::gauges::GAUGES_PER_BUS;
use crate::lanes::Lanes;
use crate::loadability::find_nose;
use crate::plan::Injection;
use crate::sweep::Sweep;
use crate::{Error, Network, Plans};

/// A gradient from δλ below the nose is off by about √δλ.
const NOSE_TOLERANCE: f64 = 1e-11;

/// The nose of each section: a part of the network that collapses on its own.
/// λmax is the least of them.
#[derive(Debug, Clone)]
pub struct NoseGradient {
    pub lambda_max: Vec<f64>,
    /// For each bus ∂λ/∂P, then for each bus ∂λ/∂Q, where λ is the nose of the bus's section.
    pub gradient: Vec<f64>,
}

/// A power flow as the limits and the loss objective see it.
#[derive(Debug, Clone)]
pub struct Readings {
    /// Of every gauge, and last the loss in MW.
    pub values: Vec<f64>,
    /// For each chosen entry: by bus ∂/∂P, then by bus ∂/∂Q.
    pub gradients: Vec<f64>,
}

/// The partial derivatives of a quantity by a node's v, P and Q.
#[derive(Clone, Copy, Default)]
struct Seed {
    v: f64,
    p: f64,
    q: f64,
}

impl Sweep<'_, Scalar> {
    /// Turns each node's seed into the derivative by its load (in `p` and `q`): the equations of
    /// the `sweep` module, transposed and in reverse order.
    fn transposed(&self, seeds: &mut [Seed]) {
        for (j, node) in self.tree.nodes.iter().enumerate().skip(1).rev() {
            let (terms, Seed { v, p, q }) = (&self.terms[j], seeds[j]);
            let total = v + p * terms.slope.p.get(0) + q * terms.slope.q.get(0);
            seeds[j].v = total * self.states[j].inverse_pivot.get(0);
            seeds[node.parent].v += seeds[j].v;
        }
        seeds[0] = Seed::default();
        for (j, node) in self.tree.forward() {
            let (terms, above) = (&self.terms[j], seeds[node.parent]);
            let [minus_2r, minus_2x, minus_z2] = node.drop_factors;
            let sent_slope = self.sent_slope(j);
            let m = seeds[j].v + above.p * sent_slope.p.get(0) + above.q * sent_slope.q.get(0);
            let l_e = node.r * above.p + node.x * above.q + minus_z2 * m;
            seeds[j].p += above.p + minus_2r * m + terms.l_slope.p.get(0) * l_e;
            seeds[j].q += above.q + minus_2x * m + terms.l_slope.q.get(0) * l_e;
        }
    }

    /// Adds the partial derivatives of `weight·l` at a node.
    fn seed_l(&self, seeds: &mut [Seed], node: usize, weight: f64) {
        let (l_p, l_q) = (self.terms[node].l_slope.p.get(0), self.terms[node].l_slope.q.get(0));
        seeds[node].v -= weight * 0.25 * (l_p * l_p + l_q * l_q);
        seeds[node].p += weight * l_p;
        seeds[node].q += weight * l_q;
    }

    /// Adds the partial derivatives of an entry of [`Readings::values`].
    fn seed_reading(&self, seeds: &mut [Seed], network: &Network, entry: usize, value: f64) {
        let (block, bus) = (entry / network.bus_count(), entry % network.bus_count());
        let terminal = &network.terminals[bus];
        let (j, node) = (terminal.node, &self.tree.nodes[terminal.node]);
        // A reading in proportion to |S| has this gradient by P and Q.
        let direction = |end: [Lanes<Scalar>; 2]| {
            let [p, q] = end.map(|part| part.get(0));
            [p, q].map(|part| if value > 0.0 { value * part / (p * p + q * q) } else { 0.0 })
        };
        let through_shunt =
            |[p, q]: [f64; 2]| p * terminal.half_shunt.0 + q * terminal.half_shunt.1;
        let by_root_v = |node: usize| 0.5 * value * self.states[node].inverse_v.get(0);
        let per_voltage = |node: usize| if block >= 3 { -by_root_v(node) } else { 0.0 };
        match block {
            0 => seeds[j].v += by_root_v(j),
            1 | 3 => {
                let [p, q] = direction(self.branch_flow(terminal).sent);
                seeds[j] = Seed { v: 0.0, p, q };
                seeds[node.parent].v += through_shunt([p, q]) + per_voltage(node.parent);
                self.seed_l(seeds, j, p * node.r + q * node.x);
            }
            2 | 4 => {
                let [p, q] = direction(self.branch_flow(terminal).received);
                seeds[j] = Seed { v: per_voltage(j) - through_shunt([p, q]), p, q };
            }
            _ => self.tree.forward().for_each(|(j, node)| self.seed_l(seeds, j, node.r)),
        }
    }
}

impl Network {
    /// For each bus the number of its section, or `None` if it cannot affect any nose.
    pub fn section_of_buses(&self) -> Vec<Option<usize>> {
        let mut by_node = vec![None; self.tree.nodes.len()];
        for (number, section) in self.sections().iter().enumerate() {
            by_node[section.nodes.clone()].fill(Some(number));
        }
        self.terminals.iter().map(|terminal| by_node[terminal.node]).collect()
    }

    /// Appends the derivatives by injection, in bus order, from those by load in node order.
    fn append_by_bus(&self, by_load: &[Seed], gradient: &mut Vec<f64>) {
        gradient.extend(self.terminals.iter().map(|terminal| 0.0 - by_load[terminal.node].p));
        gradient.extend(self.terminals.iter().map(|terminal| 0.0 - by_load[terminal.node].q));
    }
}

impl Plans<'_> {
    /// The noses of the only plan and their gradient, which is 0 where a nose is not finite.
    pub fn nose_gradient(&self) -> Result<NoseGradient, Error> {
        let (network, plan) = (self.network, self.single()?);
        let mut by_load = vec![Seed::default(); network.tree.nodes.len()];
        let mut result = NoseGradient { lambda_max: Vec::new(), gradient: Vec::new() };
        for section in network.sections() {
            let inside: Vec<Injection> = (plan.iter())
                .filter(|unit| section.nodes.contains(&unit.node))
                .map(|unit| Injection { node: unit.node + 1 - section.nodes.start, ..*unit })
                .collect();
            let (nose, sweep) = find_nose(&section.tree, &inside, NOSE_TOLERANCE);
            result.lambda_max.push(nose);
            if !nose.is_finite() {
                continue;
            }
            // At the nose, the weakest voltage stays put only if λ makes up for the injection.
            let tangents = sweep.states.iter().map(|state| state.tangent.get(0)).enumerate();
            let weakest = tangents.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
            let mut seeds = vec![Seed::default(); sweep.states.len()];
            if let Some((node, tangent)) = weakest {
                seeds[node].v = -1.0 / tangent;
            }
            sweep.transposed(&mut seeds);
            by_load[section.nodes.clone()].copy_from_slice(&seeds[1..]);
        }
        network.append_by_bus(&by_load, &mut result.gradient);
        Ok(result)
    }

    /// All readings of the only plan and the gradients of those `chosen`, if it has a solution.
    pub fn readings(&self, load_factor: f64, chosen: &[usize]) -> Result<Option<Readings>, Error> {
        let (network, plan) = (self.network, self.single()?);
        let (n, loss) = (network.bus_count(), GAUGES_PER_BUS * network.bus_count());
        require(chosen.iter().all(|&entry| entry <= loss), "no such reading")?;
        let Some(sweep) = self.solved(&plan, load_factor) else { return Ok(None) };
        let mut values = vec![0.0; loss + 1];
        for (bus, terminal) in network.terminals.iter().enumerate() {
            let read = sweep.read(terminal);
            values[bus] = read.v_pu.get(0);
            for (block, flow) in read.flows.iter().enumerate() {
                values[(1 + block) * n + bus] = flow.get(0).sqrt();
            }
            values[loss] += read.p_loss_mw.get(0);
        }
        let mut gradients = Vec::with_capacity(2 * n * chosen.len());
        let mut seeds = vec![Seed::default(); network.tree.nodes.len()];
        for &entry in chosen {
            seeds.fill(Seed::default());
            sweep.seed_reading(&mut seeds, network, entry, values[entry]);
            sweep.transposed(&mut seeds);
            network.append_by_bus(&seeds, &mut gradients);
        }
        Ok(Some(Readings { values, gradients }))
    }
}
