//! The energy lost over all time steps, and its gradient.
//!
//! Each step is solved, and one transposed sweep gives the gradient of its loss. The losses and the
//! gradients are then summed, weighted by the hours that each step stands for.

use pulp::{Simd, WithSimd};

use super::{StepSolver, Steps};
use crate::error::require;
use crate::lanes::Lanes;
use crate::transposed::{GRADIENT_ROWS, Seed};
use crate::{Error, Plans, Readings, SimdLevel};

impl Steps<'_> {
    /// Returns the MWh that the branches lose, their shunts included, and its gradient by the size
    /// of a unit at each bus. `plan` must hold one plan, whose output follows column 0 of the
    /// factors. Returns `None` if any step has no solution.
    pub fn energy(
        &self,
        plan: Plans,
        hours: &[f64],
        simd: SimdLevel,
    ) -> Result<Option<Readings>, Error> {
        self.check_plans(&plan)?;
        plan.single()?;
        require(hours.len() == self.len(), "give the hours of each step")?;
        Ok(simd.run(EnergyJob { steps: *self, plan, hours }))
    }
}

struct EnergyJob<'a> {
    steps: Steps<'a>,
    plan: Plans<'a>,
    hours: &'a [f64],
}

impl WithSimd for EnergyJob<'_> {
    type Output = Option<Readings>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let (network, zero) = (self.steps.network, Lanes::splat(simd, 0.0));
        let (mut solver, nodes) = (StepSolver::new(simd, self.steps), &network.tree.nodes);
        let mut seeds = vec![Seed::none(simd); nodes.len()];
        let (mut lost, mut by_node) = (zero, vec![[zero; GRADIENT_ROWS]; nodes.len()]);
        for (group, hours) in self.hours.chunks(Lanes::<S>::COUNT).enumerate() {
            // Spare lanes repeat a step with a weight of 0, so that every lane holds finite
            // numbers.
            let first = group * Lanes::<S>::COUNT;
            solver.load_steps((0..Lanes::<S>::COUNT).map(|lane| first + lane % hours.len()));
            solver.set_powers(1.0);
            let mut weight = zero;
            for lane in 0..Lanes::<S>::COUNT {
                let output = solver.factors[0].get(lane);
                solver.sweep.connect(lane, self.plan.injections(0).map(|unit| unit.times(output)));
                weight.set(lane, hours.get(lane).copied().unwrap_or(0.0));
            }
            let solved = solver.solve().0;
            if (0..Lanes::<S>::COUNT).any(|lane| solved.get(lane) == 0.0) {
                return None;
            }
            solver.sweep.linearise::<true>(zero);
            let sweep = &solver.sweep;
            seeds.fill(Seed::none(simd));
            for terminal in &network.terminals {
                let (j, node, flow) =
                    (terminal.node, &nodes[terminal.node], sweep.branch_flow(terminal));
                lost = (flow.sent[0] - flow.received[0]).mul_add(weight, lost);
                sweep.seed_l(&mut seeds, j, zero.like(node.r));
                for end in [j, node.parent] {
                    seeds[end].v = seeds[end].v + zero.like(terminal.half_shunt.0);
                }
            }
            for (j, [_, in_all]) in self.steps.open_ends() {
                lost = (sweep.states[j].v * zero.like(in_all)).mul_add(weight, lost);
                seeds[j].v = seeds[j].v + zero.like(in_all);
            }
            sweep.transposed(&mut seeds);
            for (sums, seed) in by_node.iter_mut().zip(&seeds) {
                for (sum, row) in sums.iter_mut().zip(seed.by_injection(solver.factors[0])) {
                    *sum = row.mul_add(weight, *sum);
                }
            }
        }
        let mut gradients = Vec::new();
        network.append_by_bus(|node| by_node[node].map(|row| row.sum()), &mut gradients);
        Some(Readings { values: vec![lost.sum()], gradients })
    }
}
