//! What a plan does at a step, and how far that is beyond the limits.

use pulp::{Simd, WithSimd};

use super::{StepSolver, Steps};
use crate::error::require;
use crate::lanes::Lanes;
use crate::monitored::{BusBounds, BusReadings, MONITORED_PER_BUS, weights};
use crate::threads::spread;
use crate::{BatchOptions, Bounds, Error, Plans};

/// What is found for each run; all NaN without a solution.
///
/// `p_loss_mw` is I²R, `series_loss_mw` adds that of the stubs, and `total_loss_mw` the branches'
/// shunts. The worst breaches of each kind are in pu or a share of the bound, and negative within
/// it. `v_change_pu` is the largest distance from the same step without the plan, and `export_mw`
/// the most that one source takes in.
pub const EXTREMES: [&str; 11] = [
    "p_loss_mw",
    "series_loss_mw",
    "total_loss_mw",
    "v_min_pu",
    "v_max_pu",
    "max_loading",
    "under_pu",
    "over_pu",
    "overload",
    "v_change_pu",
    "export_mw",
];

/// Which plan is solved at which step, run by run.
#[derive(Debug, Clone, Copy)]
pub struct Runs<'a> {
    pub plans: Plans<'a>,
    pub plan: &'a [i64],
    pub step: &'a [i64],
    /// On every load of every step.
    pub load_factor: f64,
}

/// What a solution is held against.
#[derive(Debug, Clone, Copy)]
pub struct Limits<'a> {
    pub bounds: Bounds<'a>,
    /// By gauge, the flow that counts as a loading of 1.
    pub ratings: &'a [f64],
    /// Whether each step is also solved without the plan, at its own load. Only then is there a
    /// `v_change_pu`, and a bound that this solution passes is moved out to it.
    pub with_before: bool,
}

impl Steps<'_> {
    /// Writes a row of [`EXTREMES`] for each run, followed by each bus's voltage if the rows of
    /// `results` are that much wider.
    pub fn extremes(
        &self,
        runs: Runs,
        limits: Limits,
        options: BatchOptions,
        results: &mut [f64],
    ) -> Result<(), Error> {
        let (n, count) = (self.network.bus_count(), runs.step.len());
        self.check_plans(&runs.plans)?;
        let within = |rows: &[i64], end: usize| rows.iter().all(|&row| (row as usize) < end);
        require(runs.plan.len() == count, "give a plan and a step for each run")?;
        require(within(runs.plan, runs.plans.len()), "a run names no plan")?;
        require(within(runs.step, self.len()), "a run names no step")?;
        require(limits.ratings.len() == MONITORED_PER_BUS * n, "give a rating for each gauge")?;
        let width = EXTREMES.len() + n * usize::from(results.len() > count * EXTREMES.len());
        require(results.len() == count * width, "give room for one row per run")?;
        let bounds = &limits.bounds.by_bus(self.network)?;
        let ratings: &Vec<_> = &(0..n).map(|bus| weights(limits.ratings, n, bus)).collect();
        let are_bounds = ratings.iter().zip(bounds).all(|(own, bounds)| *own == bounds.weights);
        let ratings = if are_bounds { &[] } else { &ratings[..] };
        let with_before = limits.with_before;
        let mut rows: Vec<&mut [f64]> = results.chunks_mut(width).collect();
        spread(n, options.threads, &mut rows, |first, rows| {
            let runs = Runs { plan: &runs.plan[first..], step: &runs.step[first..], ..runs };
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
    /// Empty if they are the same as the bounds.
    ratings: &'a [[f64; 4]],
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
            solver
                .load_steps(runs.step[first..first + rows.len()].iter().map(|&step| step as usize));
            if self.with_before {
                solver.set_powers(1.0);
                let solved = solver.solve();
                before.clear();
                for (terminal, bounds) in terminals.iter().zip(self.bounds) {
                    let read = solver.sweep.read(terminal);
                    before.push([solved.mask(read.v_pu), solved.mask(read.usage(bounds.weights))]);
                }
            }
            solver.set_powers(runs.load_factor);
            for lane in 0..rows.len() {
                solver.connect(lane, &runs.plans, runs.plan[first + lane] as usize);
            }
            let solved = solver.solve();
            for (column, found) in self.reduce(&solver, &before).into_iter().enumerate() {
                put(rows, column, solved.mask(found));
            }
            for (column, terminal) in (EXTREMES.len()..rows[0].len()).zip(terminals) {
                put(rows, column, solved.mask(solver.sweep.read(terminal).v_pu));
            }
        }
    }
}

#[inline(always)]
fn put<S: Simd>(rows: &mut [&mut [f64]], column: usize, values: Lanes<S>) {
    for (lane, row) in rows.iter_mut().enumerate() {
        row[column] = values.get(lane);
    }
}

impl ExtremesJob<'_, '_> {
    /// `before` is empty, or holds each bus's voltage and usage without the plan.
    #[inline(always)]
    fn reduce<S: Simd>(&self, solver: &StepSolver<S>, before: &[[Lanes<S>; 2]]) -> [Lanes<S>; 11] {
        let network = self.steps.network;
        let zero = Lanes::splat(solver.sweep.simd, 0.0);
        let (one, none) = (zero.like(1.0), zero.like(f64::NEG_INFINITY));
        let [mut loss, mut total, mut highest, mut loading, mut usage, mut change] = [zero; 6];
        let (mut lowest, mut under, mut over) = (zero - none, none, none);
        let (mut export, mut exported) = (none, zero);
        for &bus in &network.topology.depth_first {
            let (terminal, bounds) = (&network.terminals[bus], &self.bounds[bus]);
            let read = solver.sweep.read(terminal);
            let BusReadings { v_pu, p_mw: [sent, received], .. } = read;
            (loss, total) = (loss + read.p_loss_mw, total + (sent - received));
            (lowest, highest) = (lowest.min(v_pu), highest.max(v_pu));
            let (mut least, mut most) = (zero.like(bounds.v_min_pu), zero.like(bounds.v_max_pu));
            let mut used = read.usage(bounds.weights);
            loading = loading.max(if self.ratings.is_empty() {
                used
            } else {
                read.usage(self.ratings[bus])
            });
            if let Some(&[v_before, used_before]) = before.get(bus) {
                // These keep their second argument where the first is NaN.
                (least, most) = (v_before.min(least), v_before.max(most));
                used = used / used_before.max(one);
                change = change.max((v_pu - v_before).abs());
            }
            (under, over) = (under.max(least - v_pu), over.max(v_pu - most));
            usage = usage.max(used);
            // Each source comes just before the buses that it feeds.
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
        let (loading, overload) = (loading.sqrt(), usage.sqrt() - one);
        [
            loss,
            series,
            total,
            lowest,
            highest,
            loading,
            under,
            over,
            overload,
            change,
            export.max(exported),
        ]
    }
}
