//! Tests of the nodal solver, and the calls that they share.

mod batches;
mod capacitors;
mod circuit_laws;
pub mod circuits;
mod closed_forms;
mod gradients;
mod inverters;
mod kirchhoff;
mod profiles;
mod refusals;
mod regulators;

use oidg_core::nodal::{Circuit, NodalRuns, Unit};
use oidg_core::{BatchOptions, Bounds, EXTREMES, Error, Limits, Method, SimdLevel};

use crate::random::assert_near;

fn nose(circuit: &Circuit, plan: &[Unit], method: Method, tol: f64) -> f64 {
    circuit.collapse(plan, (method, tol), &mut || true).unwrap().lambda_max
}

/// The fastest instruction set, on this many threads.
pub fn on(threads: usize) -> BatchOptions {
    BatchOptions { threads, simd: SimdLevel::available().next().unwrap() }
}

/// Every instruction set, on one thread and on three.
fn all_options() -> impl Iterator<Item = BatchOptions> {
    SimdLevel::available().flat_map(|simd| [1, 3].map(|threads| BatchOptions { threads, simd }))
}

/// Returns the rows of `extremes`, each followed by `appended` monitored quantities, for bounds of
/// 0.95 to 1.05 on everything.
fn extremes(
    circuit: &Circuit,
    runs: NodalRuns,
    appended: usize,
    options: BatchOptions,
) -> Result<Vec<f64>, Error> {
    let [lower, upper] = [0.95, 1.05].map(|bound| vec![bound; circuit.monitored_count()]);
    let bounds = Bounds { lower: &lower, upper: &upper };
    let limits =
        Limits { bounds, ratings: &upper, excuse: Some(Default::default()), with_trip: true };
    let mut rows = vec![0.0; runs.plans.len() * (EXTREMES.len() + appended)];
    circuit.extremes(runs, limits, options, &mut rows)?;
    // Among equal changes, rounding picks the place. So it is checked only by its change, in
    // `limits`.
    for row in rows.chunks_mut(EXTREMES.len() + appended) {
        row[crate::random::column("v_change_at")] *= 0.0;
    }
    Ok(rows)
}

/// One run, without a plan or a profile, at a load factor of 1.
const BASE_RUN: NodalRuns = NodalRuns {
    plans: &[Vec::new()],
    profile: None,
    steps: &[0],
    load_factors: &[1.0],
    holds_taps: false,
    units_read: 0,
};

/// Compares two lists. NaN stands for no solution, so it matches NaN.
#[track_caller]
fn assert_all_near(found: &[f64], expected: &[f64], tolerance: f64, context: impl std::fmt::Debug) {
    assert_eq!(found.len(), expected.len(), "{context:?}");
    for (place, (&found, &expected)) in found.iter().zip(expected).enumerate() {
        if !(found.is_nan() && expected.is_nan()) {
            assert_near(found, expected, tolerance, (&context, place));
        }
    }
}
