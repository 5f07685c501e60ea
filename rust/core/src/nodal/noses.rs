//! λmax of many plans, across SIMD lanes and threads.
//!
//! The controls settle with the shared factors. From there on each lane needs factors of its own,
//! since the nose is where they turn singular.

use pulp::{Simd, WithSimd};

use super::Unit;
use super::circuit::Circuit;
use super::continuation::Tracer;
use super::convergence::CONTROL_TOLERANCE;
use super::demand::OperatingCondition;
use super::flow::NewtonFlow;
use super::lane_flow::LaneFlow;
use super::parabola::{Care, End, Path};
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
        let mut sorted: Vec<_> =
            plans.iter().zip(results).map(|(plan, lambda_max)| Nose { plan, lambda_max }).collect();
        sorted.sort_by_cached_key(|nose| self.likeness(OperatingCondition::of(nose.plan, 1.0)));
        // A nose costs about as much as four power flows.
        spread_nodal(4 * self.ground(), options.threads, &mut sorted, |_, noses| {
            options.simd.narrowed_to(noses.len()).run(NoseJob { circuit: self, noses, tol });
        });
        Ok(())
    }
}

/// One plan, with the result that it fills.
struct Nose<'a> {
    plan: &'a [Unit<'a>],
    lambda_max: &'a mut f64,
}

struct NoseJob<'j, 'a> {
    circuit: &'j Circuit,
    noses: &'j mut [Nose<'a>],
    tol: f64,
}

impl WithSimd for NoseJob<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (circuit, tol, count) = (self.circuit, self.tol, Lanes::<S>::COUNT);
        let mut flow = LaneFlow::new(simd, circuit);
        let mut system = System::new(simd, circuit);
        let mut tracer = Tracer::new(&system);
        let alone = |plan, astray| NewtonFlow::new(circuit).collapse(plan, tol, astray).lambda_max;
        for noses in self.noses.chunks_mut(count) {
            let conditions: Vec<_> =
                noses.iter().map(|nose| OperatingCondition::of(nose.plan, 1.0)).collect();
            flow.solve(&conditions, CONTROL_TOLERANCE);
            let mut paths = vec![Path::new(Care::Usual); count];
            for (lane, path) in paths.iter_mut().enumerate() {
                path.end = (!flow.is_solved(lane)).then_some(End::Stuck);
            }
            system.load_factor = Lanes::splat(simd, 1.0);
            system.connect(&circuit.demands(simd, &conditions));
            system.state.copy_from(&flow.state);
            tracer.trace(&mut system, &mut paths, tol);
            for (nose, path) in noses.iter_mut().zip(paths) {
                *nose.lambda_max = match path.end {
                    Some(End::Nose(lambda_max)) => lambda_max,
                    Some(End::Astray(lambda)) => alone(nose.plan, Some(lambda)),
                    _ => alone(nose.plan, None),
                };
            }
        }
    }
}
