//! Solves many plans at once, across SIMD lanes and threads.

use pulp::{Simd, WithSimd};

use crate::error::require;
use crate::lanes::{Lanes, SimdLevel};
use crate::limits::{Bounds, BusBounds, LimitCheck};
use crate::loadability::check_tolerance;
use crate::mixed_precision::MixedPrecisionBatch;
use crate::newton::Newton;
use crate::sweep::Sweep;
use crate::threads::spread;
use crate::{Error, Network, Plans, bracket};

/// The sum of residuals at which a power flow counts as solved. It is this small so that a limit
/// that is only just met does not appear to be violated.
pub(crate) const ROUNDING: f64 = 1e-13;

/// The most threads that a batch may use, and its instruction set.
#[derive(Debug, Clone, Copy)]
pub struct BatchOptions {
    pub threads: usize,
    pub simd: SimdLevel,
}

/// The loss and the limit check of one power flow. Both are NaN if it has no solution.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct FlowResult {
    pub p_loss_mw: f64,
    /// The worst violation of any bound: in pu for a voltage, and as a fraction of the bound for a
    /// flow. It is negative if all bounds hold.
    pub violation: f64,
}

impl Plans<'_> {
    /// Writes λmax of every plan to within `tol`, by continuation. Returns the number of plans for
    /// which that failed, so that bisection was used.
    pub fn lambda_max_batch(
        &self,
        tol: f64,
        options: BatchOptions,
        results: &mut [f64],
    ) -> Result<usize, Error> {
        check_tolerance(tol)?;
        self.spread(options.threads, results, |_, plans, results| {
            let given_up = options.simd.run(MixedPrecisionBatch { plans, tol, results });
            for &plan in &given_up {
                let units: Vec<_> = plans.injections(plan).collect();
                let nose = bracket::bisect(&mut Newton::new(&plans.network.tree, &units), tol);
                // As in `find_nose`, an unproven fold stands if bisection finds no start.
                if !nose.is_nan() {
                    results[plan] = nose;
                }
            }
            given_up.len()
        })
    }

    /// Solves every plan at its own load factor, and writes its loss and its worst violation.
    pub fn flow_batch(
        &self,
        load_factors: &[f64],
        bounds: Bounds,
        options: BatchOptions,
        results: &mut [FlowResult],
    ) -> Result<(), Error> {
        require(load_factors.len() == self.len(), "give one load factor per plan")?;
        let bounds = &bounds.by_bus(self.network)?;
        self.spread(options.threads, results, |first, plans, results| {
            options.simd.run(FlowBatchJob {
                plans,
                load_factors: &load_factors[first..],
                bounds,
                results,
            });
            0
        })?;
        Ok(())
    }

    /// Calls `work` on pieces of the batch, with the number of each piece's first plan, and returns
    /// the sum of what it returns.
    pub(crate) fn spread<T: Send>(
        &self,
        threads: usize,
        results: &mut [T],
        work: impl Fn(usize, Plans, &mut [T]) -> usize + Sync,
    ) -> Result<usize, Error> {
        require(results.len() == self.len(), "give room for one result per plan")?;
        let on_piece = |first: usize, results: &mut [T]| {
            work(first, self.slice(first..first + results.len()), results)
        };
        Ok(spread(self.network.bus_count(), threads, results, on_piece))
    }
}

/// Solves power flows from a flat start, with one plan in each lane.
struct FlowBatchJob<'a> {
    plans: Plans<'a>,
    load_factors: &'a [f64],
    bounds: &'a [BusBounds],
    results: &'a mut [FlowResult],
}

impl WithSimd for FlowBatchJob<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { plans, load_factors, bounds, results } = self;
        let (mut sweep, mut lambda) =
            (Sweep::new(simd, &plans.network.tree), Lanes::splat(simd, 0.0));
        for (group, results) in results.chunks_mut(Lanes::<S>::COUNT).enumerate() {
            let first = group * Lanes::<S>::COUNT;
            for lane in 0..results.len() {
                sweep.connect(lane, plans.injections(first + lane));
                lambda.set(lane, load_factors[first + lane]);
            }
            let solved = sweep.solve_lanes(lambda, results.len(), ROUNDING);
            let [loss, violation] = loss_and_violation(&sweep, plans.network, bounds);
            let (loss, violation) = (solved.mask(loss), solved.mask(violation));
            for (lane, result) in results.iter_mut().enumerate() {
                *result = FlowResult { p_loss_mw: loss.get(lane), violation: violation.get(lane) };
                sweep.disconnect(lane, plans.injections(first + lane));
            }
        }
    }
}

/// Returns the fields of [`FlowResult`] from a solved sweep.
#[inline(always)]
fn loss_and_violation<S: Simd>(
    sweep: &Sweep<S>,
    network: &Network,
    bounds: &[BusBounds],
) -> [Lanes<S>; 2] {
    let (mut loss, mut check) =
        (Lanes::splat(sweep.simd, 0.0), LimitCheck::<S, true>::new(sweep.simd));
    for (terminal, bounds) in network.terminals.iter().zip(bounds) {
        let read = sweep.read(terminal);
        loss = loss + read.p_loss_mw;
        check.add_voltage(read.v_pu, bounds.v_pu, None);
        check.add_loading(bounds.flows.squared_loading(&read), None);
    }
    [loss, check.worst()]
}
