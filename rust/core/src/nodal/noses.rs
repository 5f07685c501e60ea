//! λmax of many plans, across SIMD lanes and threads.
//!
//! The controls settle with the shared factors. From there on each lane needs factors of its own,
//! since the nose is where they turn singular.

use pulp::{Simd, WithSimd};

use super::Unit;
use super::circuit::Circuit;
use super::continuation::Tracer;
use super::demand::OperatingCondition;
use super::flow::NewtonFlow;
use super::lane_flow::{CONTROL_TOLERANCE, LaneFlow};
use super::parabola::{End, Path};
use super::references::level_of;
use super::system::System;
use crate::error::require;
use crate::lanes::Lanes;
use crate::loadability::check_tolerance;
use crate::threads::spread_nodal;
use crate::{BatchOptions, Error};

impl Circuit {
    /// Writes λmax of every plan, to within `tol`.
    pub fn noses(
        &self,
        plans: &[Vec<Unit>],
        tol: f64,
        options: BatchOptions,
        results: &mut [f64],
    ) -> Result<(), Error> {
        check_tolerance(tol)?;
        require(results.len() == plans.len(), "give room for one result per plan")?;
        plans.iter().try_for_each(|plan| self.check_plan(plan))?;
        // A nose costs about as much as four power flows.
        spread_nodal(4 * self.ground(), options.threads, results, |first, results| {
            let plans = &plans[first..first + results.len()];
            options.simd.run(NoseJob { circuit: self, plans, tol, results });
        });
        Ok(())
    }
}

struct NoseJob<'a> {
    circuit: &'a Circuit,
    plans: &'a [Vec<Unit>],
    tol: f64,
    results: &'a mut [f64],
}

impl WithSimd for NoseJob<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (circuit, tol, count) = (self.circuit, self.tol, Lanes::<S>::COUNT);
        let mut flow = LaneFlow::new(simd, circuit, &circuit.loaded);
        let mut system = System::new(simd, circuit, &circuit.pattern);
        let mut tracer = Tracer::new(&system);
        for (plans, results) in self.plans.chunks(count).zip(self.results.chunks_mut(count)) {
            let conditions: Vec<_> =
                plans.iter().map(|plan| OperatingCondition::of(plan, 1.0)).collect();
            flow.solve(&conditions, level_of(1.0), CONTROL_TOLERANCE);
            let mut paths = vec![Path::new(); count];
            for (lane, path) in paths.iter_mut().enumerate() {
                path.end = (!flow.is_solved(lane)).then_some(End::Stuck);
            }
            system.state.v.copy_from_slice(&flow.state.v);
            system.state.positions.copy_from_slice(&flow.state.positions);
            system.load_factor = Lanes::splat(simd, 1.0);
            system.connect(&circuit.demands(simd, &conditions));
            tracer.trace(&mut system, &mut paths, tol);
            for ((plan, result), path) in plans.iter().zip(results).zip(paths) {
                *result = match path.end {
                    Some(End::Nose(lambda_max)) => lambda_max,
                    _ => NewtonFlow::new(circuit).collapse(plan, tol).lambda_max,
                };
            }
        }
    }
}
