//! How far a plan may take a reading beyond its value without the plan. `limits` applies this.

use pulp::Simd;

use crate::Error;
use crate::error::require;
use crate::lanes::Lanes;

/// The default allows nothing: a reading that is beyond its bound may only get no worse.
#[derive(Debug, Clone, Copy, Default)]
pub struct Tolerances<'a> {
    pub v_pu: f64,
    /// As a fraction of a branch's bound.
    pub loading: f64,
    pub supply: SupplyBranches<'a>,
}

/// For each bus, the branches that carry the power of a unit there. They get no tolerance in a run
/// whose first unit is at that bus.
///
/// Those of bus `k` are `branches[starts[k]..starts[k + 1]]`. Both lists are empty if every branch
/// gets the tolerance.
#[derive(Debug, Clone, Copy, Default)]
pub struct SupplyBranches<'a> {
    pub starts: &'a [i64],
    pub branches: &'a [i64],
}

impl SupplyBranches<'_> {
    fn of_bus(&self, bus: usize) -> &[i64] {
        match self.starts.get(bus..bus + 2) {
            Some(&[start, end]) => &self.branches[start as usize..end as usize],
            _ => &[],
        }
    }
}

impl Tolerances<'_> {
    pub(crate) fn check(&self) -> Result<(), Error> {
        require(self.v_pu >= 0.0 && self.loading >= 0.0, "a tolerance must not be negative")?;
        let SupplyBranches { starts, branches } = self.supply;
        let is_inside = |&start: &i64| (start as usize) <= branches.len();
        require(starts.is_sorted() && starts.iter().all(is_inside), "the supply lists do not fit")
    }

    /// Sets `by_branch` to the tolerance on each branch's loading. `unit_buses` gives the bus of
    /// the first unit in each lane, if it has one.
    #[inline(always)]
    pub(crate) fn of_loadings<S: Simd>(
        &self,
        unit_buses: impl Iterator<Item = Option<usize>>,
        by_branch: &mut [Lanes<S>],
    ) {
        for tolerance in by_branch.iter_mut() {
            *tolerance = tolerance.like(self.loading);
        }
        for (lane, bus) in unit_buses.enumerate() {
            for &branch in bus.map_or(&[][..], |bus| self.supply.of_bus(bus)) {
                // A branch that is not monitored has no entry.
                if let Some(tolerance) = by_branch.get_mut(branch as usize) {
                    tolerance.set(lane, 0.0);
                }
            }
        }
    }
}
