//! Solves the new units' injections at time steps, and summarises each solution as [`EXTREMES`].
//!
//! With [`Limits::with_before`], each step is first solved without the new units, and `limits`
//! relaxes the bounds by that solution.

use pulp::{Simd, WithSimd};

use super::{StepSolver, Steps};
use crate::error::require;
use crate::lanes::Lanes;
use crate::limits::{BusBounds, EXTREMES, Extremes, FlowBounds, Limits};
use crate::monitored::MONITORED_PER_BUS;
use crate::threads::spread;
use crate::{BatchOptions, Error, Plans};

/// The power flows to solve. A run is one set of injections at one time step.
#[derive(Debug, Clone, Copy)]
pub struct Runs<'a> {
    /// For each run, what the new units inject. No factor is applied to it.
    pub injections: Plans<'a>,
    /// For each run, the number of its time step.
    pub steps: &'a [i64],
    /// A further factor on every load, in every run.
    pub load_factor: f64,
}

impl Steps<'_> {
    /// Writes a row of [`EXTREMES`] for each run. If `results` has room for it, each row continues
    /// with the voltage of every bus in pu.
    pub fn extremes(
        &self,
        runs: Runs,
        limits: Limits,
        options: BatchOptions,
        results: &mut [f64],
    ) -> Result<(), Error> {
        let (n, count) = (self.network.bus_count(), runs.steps.len());
        self.check_plans(&runs.injections)?;
        require(runs.injections.len() == count, "give injections and a step for each run")?;
        require(
            runs.steps.iter().all(|&step| (step as usize) < self.len()),
            "a run names no step",
        )?;
        require(
            limits.ratings.len() == MONITORED_PER_BUS * n,
            "give a rating for each monitored quantity",
        )?;
        let width = EXTREMES.len() + n * usize::from(results.len() > count * EXTREMES.len());
        require(results.len() == count * width, "give room for one row per run")?;
        let bounds = &limits.bounds.by_bus(self.network)?;
        let ratings: &Vec<_> =
            &(0..n).map(|bus| FlowBounds::at_bus(limits.ratings, n, bus)).collect();
        let are_bounds = ratings.iter().zip(bounds).all(|(own, bounds)| *own == bounds.flows);
        let ratings = if are_bounds { &[] } else { &ratings[..] };
        let with_before = limits.with_before;
        let mut rows: Vec<&mut [f64]> = results.chunks_mut(width).collect();
        spread(n, options.threads, &mut rows, |first, rows| {
            let own = first..first + rows.len();
            let runs = Runs {
                injections: runs.injections.slice(own.clone()),
                steps: &runs.steps[own],
                ..runs
            };
            options.simd.run(ExtremesJob {
                steps: *self,
                runs,
                bounds,
                ratings,
                with_before,
                rows,
            });
            0
        });
        Ok(())
    }
}

struct ExtremesJob<'a, 'b> {
    steps: Steps<'a>,
    runs: Runs<'a>,
    bounds: &'a [BusBounds],
    /// Empty if the ratings equal the bounds, which saves computing each loading twice.
    ratings: &'a [FlowBounds],
    with_before: bool,
    rows: &'a mut [&'b mut [f64]],
}

impl WithSimd for ExtremesJob<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let (runs, terminals) = (self.runs, &self.steps.network.terminals);
        let (mut solver, mut before) = (StepSolver::new(simd, self.steps), Vec::new());
        for (group, rows) in
            std::mem::take(&mut self.rows).chunks_mut(Lanes::<S>::COUNT).enumerate()
        {
            let first = group * Lanes::<S>::COUNT;
            solver.load_steps(
                runs.steps[first..first + rows.len()].iter().map(|&step| step as usize),
            );
            if self.with_before {
                solver.set_powers(1.0);
                let solved = solver.solve();
                before.clear();
                for (terminal, bounds) in terminals.iter().zip(self.bounds) {
                    let read = solver.sweep.read(terminal);
                    before.push([
                        solved.mask(read.v_pu),
                        solved.mask(bounds.flows.squared_loading(&read)),
                    ]);
                }
            }
            solver.set_powers(runs.load_factor);
            for lane in 0..rows.len() {
                solver.sweep.connect(lane, runs.injections.injections(first + lane));
            }
            let solved = solver.solve();
            for (column, found) in self.summarise(&solver, &before).into_iter().enumerate() {
                put(rows, column, solved.mask(found));
            }
            for (column, terminal) in (EXTREMES.len()..rows[0].len()).zip(terminals) {
                put(rows, column, solved.mask(solver.sweep.read(terminal).v_pu));
            }
        }
    }
}

/// Writes each lane's value into one column of that lane's row.
#[inline(always)]
fn put<S: Simd>(rows: &mut [&mut [f64]], column: usize, values: Lanes<S>) {
    for (lane, row) in rows.iter_mut().enumerate() {
        row[column] = values.get(lane);
    }
}

impl ExtremesJob<'_, '_> {
    /// Returns the [`EXTREMES`] of the solved lanes. `before` is either empty, or holds for each
    /// bus the voltage and the squared loading without the new units.
    #[inline(always)]
    fn summarise<S: Simd>(
        &self,
        solver: &StepSolver<S>,
        before: &[[Lanes<S>; 2]],
    ) -> [Lanes<S>; EXTREMES.len()] {
        let network = self.steps.network;
        let zero = Lanes::splat(solver.sweep.simd, 0.0);
        let mut extremes = Extremes::<S, true>::new(solver.sweep.simd);
        let (mut loss, mut total) = (zero, zero);
        let (mut export, mut exported) = (zero.like(f64::NEG_INFINITY), zero);
        for &bus in &network.topology.depth_first {
            let (terminal, bounds) = (&network.terminals[bus], &self.bounds[bus]);
            let read = solver.sweep.read(terminal);
            let [sent, received] = read.p_mw;
            (loss, total) = (loss + read.p_loss_mw, total + (sent - received));
            let loading = bounds.flows.squared_loading(&read);
            let rated = if self.ratings.is_empty() {
                loading
            } else {
                self.ratings[bus].squared_loading(&read)
            };
            let (v_before, loading_before) = match before.get(bus) {
                Some(&[v_pu, loading]) => (Some(v_pu), Some(loading)),
                None => (None, None),
            };
            extremes.add_voltage(read.v_pu, bounds.v_pu, v_before);
            extremes.add_loading(loading, rated, loading_before);
            // In depth-first order a source comes just before the buses that it feeds, so the
            // export of one source is complete when the next is reached.
            if network.tree.nodes[terminal.node].parent == 0 {
                if terminal.node > 0 {
                    exported = exported - sent;
                } else if bus != network.topology.depth_first[0] {
                    (export, exported) = (export.max(exported), zero);
                }
            }
        }
        let mut series = loss;
        for (node, [in_series, in_all]) in self.steps.open_ends() {
            let v = solver.sweep.states[node].v;
            (series, total) = (series + v * v.like(in_series), total + v * v.like(in_all));
        }
        // A balanced feeder has no controls, and its loads are of constant power.
        extremes.row([loss, series, total], export.max(exported), [loss.like(0.0); 2])
    }
}
