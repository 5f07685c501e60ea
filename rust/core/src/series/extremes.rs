//! Solves the new units' injections at time steps, and summarises each solution as [`EXTREMES`].
//!
//! A balanced feeder has no controls, so the flow after the units trip is simply the flow without
//! them.

use pulp::{Simd, WithSimd};

use super::{StepSolver, Steps};
use crate::error::require;
use crate::lanes::Lanes;
use crate::limits::{BusBounds, EXTREMES, Excuse, Extremes, FlowBounds, Limits};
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
        limits.check()?;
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
        let mut rows: Vec<&mut [f64]> = results.chunks_mut(width).collect();
        spread(n, options.threads, &mut rows, |first, rows| {
            let own = first..first + rows.len();
            let runs = Runs {
                injections: runs.injections.slice(own.clone()),
                steps: &runs.steps[own],
                ..runs
            };
            options.simd.run(ExtremesJob { steps: *self, runs, bounds, ratings, limits, rows });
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
    limits: Limits<'a>,
    rows: &'a mut [&'b mut [f64]],
}

impl WithSimd for ExtremesJob<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let (runs, terminals) = (self.runs, &self.steps.network.terminals);
        let mut solver = StepSolver::new(simd, self.steps);
        let mut compared = Compared { before: vec![], tripped: vec![], loading_tolerances: vec![] };
        for (group, rows) in
            std::mem::take(&mut self.rows).chunks_mut(Lanes::<S>::COUNT).enumerate()
        {
            let first = group * Lanes::<S>::COUNT;
            solver.load_steps(
                runs.steps[first..first + rows.len()].iter().map(|&step| step as usize),
            );
            if let Some(tolerances) = self.limits.excuse {
                self.solve_without_plan(&mut solver, 1.0, &mut compared.before);
                let links = self.steps.network.topology.link.iter().flatten();
                let count = links.map(|link| link.branch + 1).max().unwrap_or(0);
                compared.loading_tolerances.resize(count, Lanes::splat(simd, 0.0));
                let buses = (first..first + rows.len()).map(|run| runs.injections.first_bus(run));
                tolerances.of_loadings(buses, &mut compared.loading_tolerances);
            }
            if self.limits.with_trip && self.limits.excuse.is_some() && runs.load_factor == 1.0 {
                compared.tripped.clone_from(&compared.before);
            } else if self.limits.with_trip {
                self.solve_without_plan(&mut solver, runs.load_factor, &mut compared.tripped);
            }
            solver.set_powers(runs.load_factor);
            for lane in 0..rows.len() {
                solver.sweep.connect(lane, runs.injections.injections(first + lane));
            }
            let solved = solver.solve();
            for (column, found) in self.summarise(&solver, &compared).into_iter().enumerate() {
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

/// What the solved lanes are compared with. A list is empty if the limits do not ask for it.
struct Compared<S: Simd> {
    /// By bus, the voltage and the loading without the plan, at a load factor of 1.
    before: Vec<[Lanes<S>; 2]>,
    /// The same at the runs' own load factor.
    tripped: Vec<[Lanes<S>; 2]>,
    /// By branch.
    loading_tolerances: Vec<Lanes<S>>,
}

impl ExtremesJob<'_, '_> {
    /// Solves the loaded steps without any plan, and lists each bus's voltage and loading.
    #[inline(always)]
    fn solve_without_plan<S: Simd>(
        &self,
        solver: &mut StepSolver<S>,
        load_factor: f64,
        readings: &mut Vec<[Lanes<S>; 2]>,
    ) {
        solver.set_powers(load_factor);
        let solved = solver.solve();
        readings.clear();
        for (terminal, bounds) in self.steps.network.terminals.iter().zip(self.bounds) {
            let read = solver.sweep.read(terminal);
            let loading = bounds.flows.squared_loading(&read).sqrt();
            readings.push([solved.mask(read.v_pu), solved.mask(loading)]);
        }
    }

    /// Returns the [`EXTREMES`] of the solved lanes.
    #[inline(always)]
    fn summarise<S: Simd>(
        &self,
        solver: &StepSolver<S>,
        compared: &Compared<S>,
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
            let (mut of_voltage, mut of_loading) = (None, None);
            if let Some(tolerances) = self.limits.excuse {
                let [v_pu, loading] = compared.before[bus];
                of_voltage = Some(Excuse { before: v_pu, tolerance: zero.like(tolerances.v_pu) });
                if let Some(link) = network.topology.link[bus] {
                    let tolerance = compared.loading_tolerances[link.branch];
                    of_loading = Some(Excuse { before: loading, tolerance });
                }
            }
            extremes.add_voltage(read.v_pu, bounds.v_pu, of_voltage);
            extremes.add_loading(loading, rated, of_loading);
            if let Some(&[v_pu, _]) = compared.tripped.get(bus) {
                extremes.add_voltage_change(bus, read.v_pu - v_pu);
            }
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
        extremes.row([loss, series, total], export.max(exported), [loss.like(0.0); 3])
    }
}
