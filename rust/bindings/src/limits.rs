//! The limits that a batch of power flows is checked against.

use numpy::PyReadonlyArray1;
use oidg_core::{Bounds, Limits, SupplyBranches, Tolerances};
use pyo3::prelude::*;

use crate::network::Floats;

type Rows<'py> = PyReadonlyArray1<'py, i64>;

/// Python's `oidg.solvers.interface.LimitCheck`.
#[derive(FromPyObject)]
pub struct LimitCheck<'py> {
    bounds: [Floats<'py>; 2],
    ratings: Floats<'py>,
    /// The fields of Python's `Tolerances`.
    excuse: Option<(f64, f64, [Rows<'py>; 2])>,
    with_trip: bool,
}

impl LimitCheck<'_> {
    pub fn limits(&self) -> PyResult<Limits<'_>> {
        let [lower, upper] = &self.bounds;
        let mut excuse = None;
        if let Some((v_pu, loading, [starts, branches])) = &self.excuse {
            let supply =
                SupplyBranches { starts: starts.as_slice()?, branches: branches.as_slice()? };
            excuse = Some(Tolerances { v_pu: *v_pu, loading: *loading, supply });
        }
        Ok(Limits {
            bounds: Bounds { lower: lower.as_slice()?, upper: upper.as_slice()? },
            ratings: self.ratings.as_slice()?,
            excuse,
            with_trip: self.with_trip,
        })
    }
}
