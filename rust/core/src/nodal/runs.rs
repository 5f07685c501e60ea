//! Solves many plans at many time steps with the nodal solver, across threads.

use std::collections::HashMap;

use pulp::Scalar;

use super::Unit;
use super::circuit::Circuit;
use super::flow::{OperatingCondition, Retries};
use super::system::System;
use crate::error::require;
use crate::lanes::Lanes;
use crate::limits::{Extremes, NO_SOLUTION, loading};
use crate::loadability::check_tolerance;
use crate::threads::spread_singly;
use crate::{EXTREMES, Error, Limits};

/// The solutions without a plan are cached for about this many time steps, for later runs at the
/// same step.
const KEPT_STEPS: usize = 8;

/// The power flows to solve. `plans`, `steps` and `load_factors` have one entry for each run.
#[derive(Debug, Clone, Copy)]
pub struct NodalRuns<'a> {
    pub plans: &'a [Vec<Unit>],
    /// The [`super::NodalBus::powers`] of every bus, for one time step after another. If this is
    /// empty, the only step is step 0, with the circuit's own powers.
    pub powers: &'a [[f64; 4]],
    pub steps: &'a [i64],
    pub load_factors: &'a [f64],
    /// If true, the controls settle at a load factor of 1 and are then held while the load
    /// changes. Otherwise they settle at the run's load factor.
    pub holds_taps: bool,
}

impl Circuit {
    /// Writes λmax of every plan, to within `tol`.
    pub fn noses(
        &self,
        plans: &[Vec<Unit>],
        tol: f64,
        threads: usize,
        results: &mut [f64],
    ) -> Result<(), Error> {
        check_tolerance(tol)?;
        require(results.len() == plans.len(), "give room for one result per plan")?;
        plans.iter().try_for_each(|plan| self.check_plan(plan))?;
        spread_singly(self.ground(), threads, results, |first, results| {
            let mut system = System::new(self);
            for (plan, result) in plans[first..].iter().zip(results) {
                *result = system.collapse(plan, tol).lambda_max;
            }
        });
        Ok(())
    }

    /// Writes a row of [`EXTREMES`] for each run. If `results` has room for it, each row continues
    /// with every monitored voltage in pu.
    pub fn extremes(
        &self,
        runs: NodalRuns,
        limits: Limits,
        threads: usize,
        results: &mut [f64],
    ) -> Result<(), Error> {
        let (count, n) = (runs.plans.len(), self.bus_count());
        runs.plans.iter().try_for_each(|plan| self.check_plan(plan))?;
        require([runs.steps.len(), runs.load_factors.len()] == [count; 2], "runs do not fit")?;
        let steps = (runs.powers.len() / n).max(1);
        require(runs.steps.iter().all(|&step| (step as usize) < steps), "a run names no step")?;
        require(runs.powers.len().is_multiple_of(n), "give each bus its powers")?;
        let columns = [limits.bounds.lower, limits.bounds.upper, limits.ratings];
        require(
            columns.iter().all(|l| l.len() == self.monitored_count()),
            "give each monitored quantity its limits",
        )?;
        let has_voltages = results.len() > count * EXTREMES.len();
        let width =
            EXTREMES.len() + usize::from(has_voltages) * self.tables.monitored_voltages.len();
        require(results.len() == count * width, "give room for one row per run")?;
        let mut rows: Vec<&mut [f64]> = results.chunks_mut(width).collect();
        spread_singly(self.ground(), threads, &mut rows, |first, rows| {
            let (mut system, mut befores) = (System::new(self), HashMap::new());
            for (run, row) in (first..).zip(rows) {
                let (step, load_factor) = (runs.steps[run] as usize, runs.load_factors[run]);
                let today = OperatingCondition {
                    powers: runs.powers.chunks(n).nth(step),
                    plan: &[],
                    load_factor: 1.0,
                };
                if befores.len() > KEPT_STEPS {
                    befores.clear();
                }
                let before = befores.entry(step).or_insert_with(|| {
                    let is_solved =
                        limits.with_before && system.solve_condition(today, Retries::Many);
                    is_solved.then(|| system.read())
                });
                let condition = OperatingCondition { plan: &runs.plans[run], ..today };
                let is_solved = if runs.holds_taps {
                    system.solve_condition(condition, Retries::Few)
                        && system.grow(load_factor - 1.0, Retries::Many)
                } else {
                    system.solve_condition(
                        OperatingCondition { load_factor, ..condition },
                        Retries::Few,
                    )
                };
                if is_solved {
                    system.summarise(limits, before.as_deref(), row);
                } else {
                    row.fill(NO_SOLUTION);
                }
            }
        });
        Ok(())
    }
}

impl System<'_> {
    /// Writes the row of a solved run. `before` holds the readings without the plan, if there are
    /// any.
    fn summarise(&self, limits: Limits, before: Option<&[f64]>, row: &mut [f64]) {
        let (circuit, values) = (self.circuit, self.read());
        let (voltages, flows) = (circuit.tables.monitored_voltages.len(), &circuit.monitored_flows);
        let (lower, upper) = (limits.bounds.lower, limits.bounds.upper);
        let one_lane = |value: f64| Lanes::splat(Scalar, value);
        let mut extremes = Extremes::<_, false>::new(Scalar);
        for (k, &v_pu) in values[..voltages].iter().enumerate() {
            let v_before = before.map(|before| one_lane(before[k]));
            extremes.add_voltage(one_lane(v_pu), [lower[k], upper[k]], v_before);
        }
        let mut first = voltages;
        for of_branch in flows.chunk_by(|a, b| a.edge == b.edge) {
            let powers = first..first + of_branch.len();
            let own = powers.clone().chain(powers.map(|k| k + flows.len()));
            let loading_of = |values: &[f64], bounds: &[f64]| {
                loading(own.clone().map(|k| (values[k], bounds[k])))
            };
            extremes.add_loading(
                loading_of(&values, upper),
                loading_of(&values, limits.ratings),
                before.map(|before| loading_of(before, upper)),
            );
            first += of_branch.len();
        }
        let losses = std::array::from_fn(|k| one_lane(values[circuit.monitored_count() + k]));
        let hunting = one_lane(self.hunting.len() as f64);
        let figures =
            extremes.row(losses, one_lane(self.export_mw()), hunting).map(|figure| figure.get(0));
        for (cell, &value) in row.iter_mut().zip(figures.iter().chain(&values)) {
            *cell = value;
        }
    }
}
