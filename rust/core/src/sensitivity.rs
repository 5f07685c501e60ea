//! Gradients with respect to the injection at every bus, each from one transposed sweep.

use pulp::Scalar;

use crate::error::require;
use crate::lanes::Lanes;
use crate::loadability::find_nose;
use crate::monitored::MONITORED_PER_BUS;
use crate::nose::start_of;
use crate::plan::Injection;
use crate::power::Power;
use crate::sections::SectionNose;
use crate::sweep::Sweep;
use crate::transposed::{GRADIENT_ROWS, Seed};
use crate::tree::{Tree, found_once};
use crate::{Error, Network, Plans};

/// A gradient taken δλ below the nose has an error of about √δλ, so the nose must be found closely.
const NOSE_TOLERANCE: f64 = 1e-11;

/// The nose of each section, which is a part of the network that collapses independently. The
/// network's λmax is the least of them.
#[derive(Debug, Clone)]
pub struct NoseGradient {
    pub lambda_max: Vec<f64>,
    /// [`GRADIENT_ROWS`] rows by bus. Each bus has the derivatives of the nose of its own section.
    pub gradient: Vec<f64>,
}

/// Values read from a solved power flow, with the gradients of some of them.
#[derive(Debug, Clone)]
pub struct Readings {
    /// The function that returns them says which they are.
    pub values: Vec<f64>,
    /// For each value that the caller chose, [`GRADIENT_ROWS`] rows by bus.
    pub gradients: Vec<f64>,
}

impl Sweep<'_, Scalar> {
    /// Sets `seeds` to the partial derivatives of one entry of [`Readings::values`].
    fn seed_reading(
        &self,
        seeds: &mut [Seed<Scalar>],
        network: &Network,
        entry: usize,
        value: f64,
    ) {
        let (block, bus) = (entry / network.bus_count(), entry % network.bus_count());
        let terminal = &network.terminals[bus];
        let (j, node) = (terminal.node, &self.tree.nodes[terminal.node]);
        let (zero, value) = (Lanes::splat(Scalar, 0.0), Lanes::splat(Scalar, value));
        // This is the gradient by P and Q of a reading that is proportional to |S|.
        let direction = |[p, q]: [Lanes<Scalar>; 2]| {
            Power { p, q }.times(value.if_above(zero, value / (p * p + q * q), zero))
        };
        let shunt = Power::splat(Scalar, terminal.half_shunt.0, terminal.half_shunt.1);
        let by_root_v = |node: usize| value.like(0.5) * value * self.states[node].inverse_v;
        let per_voltage = |node: usize| if block >= 3 { zero - by_root_v(node) } else { zero };
        match block {
            0 => seeds[j].v = by_root_v(j),
            1 | 3 => {
                let flow = direction(self.branch_flow(terminal).sent);
                seeds[j].flow = flow;
                seeds[node.parent].v = flow.dot_add(shunt, per_voltage(node.parent));
                self.seed_l(seeds, j, flow.dot(Power::splat(Scalar, node.r, node.x)));
            }
            2 | 4 => {
                let flow = direction(self.branch_flow(terminal).received);
                seeds[j] =
                    Seed { v: per_voltage(j) - flow.dot(shunt), flow, second_derivative: zero };
            }
            _ => self.tree.forward().for_each(|(j, n)| self.seed_l(seeds, j, zero.like(n.r))),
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

    /// Appends a gradient that is given by node, as rows in the order of the buses.
    pub(crate) fn append_by_bus(
        &self,
        of_node: impl Fn(usize) -> [f64; GRADIENT_ROWS],
        gradient: &mut Vec<f64>,
    ) {
        for row in 0..GRADIENT_ROWS {
            gradient.extend(self.terminals.iter().map(|terminal| of_node(terminal.node)[row]));
        }
    }
}

pub(crate) fn rows_of(seed: &Seed<Scalar>) -> [f64; GRADIENT_ROWS] {
    seed.by_injection(Lanes::splat(Scalar, 1.0)).map(|row| row.get(0))
}

fn section_nose(tree: &Tree, plan: &[Injection]) -> SectionNose {
    let (lambda_max, sweep) = find_nose(tree, plan, start_of(tree), NOSE_TOLERANCE);
    let mut seeds = vec![Seed::none(Scalar); sweep.states.len()];
    // At the nose, an injection changes λmax by as much as it takes to keep the weakest voltage
    // where it is.
    let tangents = sweep.states.iter().map(|state| state.tangent.get(0)).enumerate();
    let weakest = tangents.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
    if let Some((node, tangent)) = weakest.filter(|_| lambda_max.is_finite()) {
        seeds[node].v = Lanes::splat(Scalar, -1.0 / tangent);
        sweep.transposed(&mut seeds);
    }
    SectionNose { lambda_max, gradient: seeds[1..].iter().map(rows_of).collect() }
}

impl Plans<'_> {
    /// Returns the nose of each section and its gradient, which is 0 where a nose is not finite.
    /// `self` must hold exactly one plan.
    pub fn nose_gradient(&self) -> Result<NoseGradient, Error> {
        let (network, plan) = (self.network, self.single()?);
        let mut by_node = vec![[0.0; GRADIENT_ROWS]; network.tree.nodes.len()];
        let mut result = NoseGradient { lambda_max: Vec::new(), gradient: Vec::new() };
        for section in network.sections() {
            let inside: Vec<Injection> = (plan.iter())
                .filter(|unit| section.nodes.contains(&unit.node))
                .map(|unit| Injection { node: unit.node + 1 - section.nodes.start, ..*unit })
                .collect();
            let find = || section_nose(&section.tree, &inside);
            let nose = if inside.is_empty() { found_once(&section.bare, find) } else { &find() };
            result.lambda_max.push(nose.lambda_max);
            by_node[section.nodes.clone()].copy_from_slice(&nose.gradient);
        }
        network.append_by_bus(|node| by_node[node], &mut result.gradient);
        Ok(result)
    }

    /// Returns every monitored quantity and then the loss in MW, with the gradients of the `chosen`
    /// entries. `self` must hold exactly one plan. Returns `None` if there is no solution.
    pub fn readings(&self, load_factor: f64, chosen: &[usize]) -> Result<Option<Readings>, Error> {
        let (network, plan) = (self.network, self.single()?);
        let (n, loss) = (network.bus_count(), MONITORED_PER_BUS * network.bus_count());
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
        let mut gradients = Vec::with_capacity(GRADIENT_ROWS * n * chosen.len());
        let mut seeds = vec![Seed::none(Scalar); network.tree.nodes.len()];
        for &entry in chosen {
            seeds.fill(Seed::none(Scalar));
            sweep.seed_reading(&mut seeds, network, entry, values[entry]);
            sweep.transposed(&mut seeds);
            network.append_by_bus(|node| rows_of(&seeds[node]), &mut gradients);
        }
        Ok(Some(Readings { values, gradients }))
    }
}
