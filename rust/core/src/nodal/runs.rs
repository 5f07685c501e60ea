//! Many plans at many steps, across threads.

use std::collections::HashMap;

use super::Unit;
use super::circuit::Circuit;
use super::flow::{OperatingCondition, Retries};
use super::system::System;
use crate::error::require;
use crate::loadability::check_tolerance;
use crate::threads::spread_singly;
use crate::{EXTREMES, Error, Limits};

/// So many steps' solutions without a plan are kept for the next run at that step.
const KEPT_STEPS: usize = 8;

/// Which plan is solved at which step and load, run by run.
#[derive(Debug, Clone, Copy)]
pub struct NodalRuns<'a> {
    pub plans: &'a [Vec<Unit>],
    /// By step, what each bus draws and supplies. Without any, the circuit's own is step 0.
    pub powers: &'a [[f64; 4]],
    pub steps: &'a [i64],
    pub load_factors: &'a [f64],
    /// Whether the taps stay where they settle at the step's own load.
    pub holds_taps: bool,
}

impl Circuit {
    /// Writes λmax of every plan.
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

    /// Writes a row of [`EXTREMES`] for each run, followed by each probe's voltage if the rows of
    /// `results` are that much wider.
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
                    system.reduce(limits, before.as_deref(), row);
                } else {
                    row.fill(f64::NAN);
                }
            }
        });
        Ok(())
    }
}

impl System<'_> {
    fn reduce(&self, limits: Limits, before: Option<&[f64]>, row: &mut [f64]) {
        let (circuit, values) = (self.circuit, self.read());
        let (voltage_count, flows) =
            (circuit.tables.monitored_voltages.len(), &circuit.monitored_flows);
        let (lower, upper) = (limits.bounds.lower, limits.bounds.upper);
        let [mut highest, mut loading, mut usage, mut change] = [0.0_f64; 4];
        let (mut lowest, mut under, mut over) =
            (f64::INFINITY, f64::NEG_INFINITY, f64::NEG_INFINITY);
        for (k, &v) in values[..voltage_count].iter().enumerate() {
            let was = before.map_or(f64::NAN, |before| before[k]);
            (lowest, highest, change) =
                (lowest.min(v), highest.max(v), change.max((v - was).abs()));
            (under, over) = (under.max(lower[k].min(was) - v), over.max(v - upper[k].max(was)));
        }
        let mut first = voltage_count;
        for of_branch in flows.chunk_by(|a, b| a.edge == b.edge) {
            let powers = first..first + of_branch.len();
            let own = powers.clone().chain(powers.map(|k| k + flows.len()));
            let most = |values: &[f64], of: &[f64]| {
                let limited = own.clone().filter(|&k| of[k].is_finite());
                limited.fold(0.0_f64, |most, k| most.max(values[k] / of[k]))
            };
            loading = loading.max(most(&values, limits.ratings));
            usage =
                usage.max(most(&values, upper) / before.map_or(1.0, |b| most(b, upper).max(1.0)));
            first += of_branch.len();
        }
        let (losses, rest) = row.split_at_mut(values.len() - circuit.monitored_count());
        losses.copy_from_slice(&values[circuit.monitored_count()..]);
        let figures =
            [lowest, highest, loading, under, over, usage - 1.0, change, self.export_mw()];
        for (cell, &value) in rest.iter_mut().zip(figures.iter().chain(&values)) {
            *cell = value;
        }
    }
}
