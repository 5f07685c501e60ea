//! Solves many plans at many time steps, across SIMD lanes and threads.

use pulp::{Simd, WithSimd};

use super::circuit::Circuit;
use super::convergence::{CONTROL_TOLERANCE, LANE_TOLERANCE};
use super::demand::OperatingCondition;
use super::flow::{NewtonFlow, Retries};
use super::lane_flow::LaneFlow;
use super::readings::unit_figures;
use super::summary::{FlowWeights, Summary};
use super::{Profile, Unit};
use crate::error::require;
use crate::lanes::Lanes;
use crate::threads::spread_nodal;
use crate::{BatchOptions, EXTREMES, Error, Limits};

/// What is read from a unit with a control: the MW and Mvar that it supplies, and the voltage that
/// it senses. All are NaN for a unit without a control.
pub const UNIT_FIGURES: [&str; 3] = ["p_mw", "q_mvar", "v_pu"];

/// The power flows to solve. `plans`, `steps` and `load_factors` have one entry for each run.
#[derive(Debug, Clone, Copy)]
pub struct NodalRuns<'a> {
    pub plans: &'a [Vec<Unit<'a>>],
    /// Without a profile, the only step is step 0, with the circuit's own powers.
    pub profile: Option<&'a Profile<'a>>,
    pub steps: &'a [i64],
    pub load_factors: &'a [f64],
    /// If true, the controls settle at a load factor of 1 and are then held while the load
    /// changes. Otherwise they settle at the run's load factor.
    pub holds_taps: bool,
    /// The number of units whose [`UNIT_FIGURES`] end each row. The existing units come first.
    pub units_read: usize,
}

/// One run, with the row that it fills.
struct Run<'a> {
    condition: OperatingCondition<'a>,
    row: &'a mut [f64],
    of_units: &'a mut [f64],
}

impl Circuit {
    /// Writes a row of [`EXTREMES`] for each run. Each row continues with as many of the
    /// monitored quantities as `results` has room for, and ends with the figures of any units.
    pub fn extremes<'r>(
        &self,
        runs: NodalRuns,
        limits: Limits,
        options: BatchOptions,
        results: &'r mut [f64],
    ) -> Result<(), Error> {
        let (count, profile) = (runs.plans.len(), runs.profile);
        runs.plans.iter().try_for_each(|plan| self.check_plan(plan))?;
        require([runs.steps.len(), runs.load_factors.len()] == [count; 2], "runs do not fit")?;
        limits.check()?;
        let has_step =
            |step: usize| profile.map_or(step == 0, |profile| profile.has_step(self, step));
        require(runs.steps.iter().all(|&step| has_step(step as usize)), "a run names no step")?;
        let columns = [limits.bounds.lower, limits.bounds.upper, limits.ratings];
        require(
            columns.iter().all(|l| l.len() == self.monitored_count()),
            "give each monitored quantity its limits",
        )?;
        let for_units = UNIT_FIGURES.len() * runs.units_read;
        let least = EXTREMES.len() + for_units;
        let width = (results.len() / count.max(1)).clamp(least, least + self.monitored_count());
        require(results.len() == count * width, "give room for one row per run")?;
        let run_of = |(number, row): (usize, &'r mut [f64])| {
            let (step, load_factor) = (runs.steps[number] as usize, runs.load_factors[number]);
            let condition =
                OperatingCondition { profile, step, plan: &runs.plans[number], load_factor };
            let (row, of_units) = row.split_at_mut(width - for_units);
            Run { condition, row, of_units }
        };
        let mut sorted: Vec<Run> = (0_usize..).zip(results.chunks_mut(width)).map(run_of).collect();
        sorted.sort_by_cached_key(|&Run { condition, .. }| {
            // Runs of the same step share its solution without a plan.
            let without_plan = OperatingCondition { plan: &[], ..condition };
            let step = limits.excuse.map(|_| (self.level_of(without_plan), condition.step));
            (step, self.likeness(condition))
        });
        let weights = &self.flow_weights(limits);
        let batch = Batch { circuit: self, limits, weights, holds_taps: runs.holds_taps };
        spread_nodal(self.ground(), options.threads, &mut sorted, |_, runs| {
            options.simd.narrowed_to(runs.len()).run(ExtremesJob { batch, runs });
        });
        Ok(())
    }
}

/// What all runs of a call have in common.
#[derive(Clone, Copy)]
struct Batch<'a> {
    circuit: &'a Circuit,
    limits: Limits<'a>,
    weights: &'a [FlowWeights],
    holds_taps: bool,
}

struct ExtremesJob<'r, 'a> {
    batch: Batch<'r>,
    runs: &'r mut [Run<'a>],
}

impl WithSimd for ExtremesJob<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Batch { circuit, limits, weights, holds_taps } = self.batch;
        let mut flow = LaneFlow::new(simd, circuit);
        let (mut now, mut before, mut before_steps) =
            (Summary::new(simd), Summary::new(simd), vec![]);
        let branch_count = circuit.monitored_flows().iter().map(|flow| flow.branch + 1).max();
        let mut loading_tolerances =
            vec![Lanes::splat(simd, 0.0); limits.excuse.and(branch_count).unwrap_or(0)];
        for runs in self.runs.chunks_mut(Lanes::<S>::COUNT) {
            let steps: Vec<usize> = runs.iter().map(|run| run.condition.step).collect();
            if limits.excuse.is_some() && !before_steps.starts_with(&steps) {
                solve_before(&mut flow, runs);
                before.read(&flow, weights);
                before_steps = steps;
            }
            solve_runs(&mut flow, runs, holds_taps);
            now.read(&flow, weights);
            let has_flows = runs[0].row.len() > EXTREMES.len() + now.v_pu.len();
            let flows = if has_flows { now.flows(&flow) } else { Vec::new() };
            write_units(&flow, runs);
            if limits.with_trip {
                solve_trips(&mut flow, runs, holds_taps);
                now.read_trip(&flow);
            }
            if let Some(tolerances) = limits.excuse {
                let buses = runs.iter().map(|run| run.condition.plan.first().map(|unit| unit.bus));
                tolerances.of_loadings(buses, &mut loading_tolerances);
            }
            let figures = now.row(simd, limits, &before, &loading_tolerances);
            for (lane, run) in runs.iter_mut().enumerate() {
                let values = figures.iter().chain(&now.v_pu).chain(&flows);
                for (cell, value) in run.row.iter_mut().zip(values) {
                    *cell = value.get(lane);
                }
            }
        }
    }
}

/// Writes the figures of the units that the runs ask for.
#[inline(always)]
fn write_units<S: Simd>(flow: &LaneFlow<S>, runs: &mut [Run]) {
    if runs[0].of_units.is_empty() {
        return;
    }
    runs.iter_mut().for_each(|run| run.of_units.fill(f64::NAN));
    for inverter in &flow.inverters {
        let figures = unit_figures(inverter, &flow.state);
        for (lane, run) in runs.iter_mut().enumerate() {
            if let Some(cells) = run.of_units.as_chunks_mut().0.get_mut(inverter.unit)
                && inverter.supply.is_present.get(lane) > 0.0
                && flow.is_solved(lane)
            {
                *cells = figures.each_ref().map(|figure| figure.get(lane));
            }
        }
    }
}

/// Solves the runs' steps without their plans, at a load factor of 1.
fn solve_before<S: Simd>(flow: &mut LaneFlow<S>, runs: &[Run]) {
    let conditions: Vec<_> = (runs.iter())
        .map(|run| OperatingCondition { plan: &[], load_factor: 1.0, ..run.condition })
        .collect();
    flow.solve(&conditions, LANE_TOLERANCE);
    flow.rescue(runs.len(), |newton, lane| newton.solve(conditions[lane], Retries::Many));
}

fn solve_runs<S: Simd>(flow: &mut LaneFlow<S>, runs: &[Run], holds_taps: bool) {
    solve_conditions(flow, &runs.iter().map(|run| run.condition).collect::<Vec<_>>(), holds_taps);
}

/// Solves one condition in each lane.
pub(super) fn solve_conditions<S: Simd>(
    flow: &mut LaneFlow<S>,
    conditions: &[OperatingCondition],
    holds_taps: bool,
) {
    if holds_taps {
        let at_one = |&each| OperatingCondition { load_factor: 1.0, ..each };
        flow.solve(&conditions.iter().map(at_one).collect::<Vec<_>>(), CONTROL_TOLERANCE);
        flow.grow_to(conditions);
    } else {
        flow.solve(conditions, LANE_TOLERANCE);
    }
    flow.rescue(conditions.len(), |newton, lane| solve_alone(newton, conditions[lane], holds_taps));
}

/// Takes the solved runs on to their solutions just after the units trip.
fn solve_trips<S: Simd>(flow: &mut LaneFlow<S>, runs: &[Run], holds_taps: bool) {
    let conditions: Vec<_> = runs.iter().map(|run| run.condition).collect();
    let was_solved: Vec<bool> = (0..runs.len()).map(|lane| flow.is_solved(lane)).collect();
    flow.trip(&conditions);
    flow.rescue(runs.len(), |newton, lane| {
        was_solved[lane] && solve_alone(newton, conditions[lane], holds_taps) && newton.trip()
    });
}

/// Solves one run by Newton's method, and returns whether it has a solution.
fn solve_alone(newton: &mut NewtonFlow, condition: OperatingCondition, holds_taps: bool) -> bool {
    if !holds_taps {
        return newton.solve(condition, Retries::Few);
    }
    newton.solve(OperatingCondition { load_factor: 1.0, ..condition }, Retries::Few)
        && newton.grow_to(condition.load_factor, Retries::Many)
}
