//! λmax of one plan, by any method, and its gradient.

use pulp::Scalar;

use super::circuit::Circuit;
use super::continuation::Tracer;
use super::demand::OperatingCondition;
use super::flow::{FINAL_TOLERANCE, NewtonFlow, Retries};
use super::parabola::{Care, End, Path, StablePoint};
use super::phasors::{across, add_across, one_lane};
use super::system::State;
use super::tables::Pair;
use super::{Offer, Unit, dot};
use crate::bracket::{self, Trials};
use crate::lanes::Lanes;
use crate::loadability::check_tolerance;
use crate::{Error, Method};

/// The load factors at which a first solution is sought, in order.
const START_LOAD_FACTORS: [f64; 7] = [1.0, 0.0, 0.5, 2.0, 4.0, 8.0, 0.25];
/// A gradient taken δλ below the nose has an error of about √δλ, so the nose must be found closely.
const GRADIENT_TOLERANCE: f64 = 1e-10;

/// A curve is followed again from this fraction of the way to where it went astray.
const RETRACED_FROM: f64 = 0.92;

/// How a PV curve ends.
#[derive(Debug, Clone, Copy)]
pub struct Collapse {
    /// Infinite if the curve has no nose, and NaN if there is no operating point.
    pub lambda_max: f64,
    /// The lowest voltage across any load at the end of the curve, in pu of that load's rated
    /// voltage, and the load's nodes.
    pub lowest: Option<(f64, Pair)>,
    /// The load factor beyond which the slightest unbalance could cause a collapse, if there is
    /// one.
    pub fragile_from: Option<f64>,
}

/// One plan's PV curve, with the taps held.
struct Curve<'f, 'a> {
    flow: &'f mut NewtonFlow<'a>,
    /// The last converged solution, and its load factor.
    solved: (State<Scalar>, f64),
}

impl<'f, 'a> Curve<'f, 'a> {
    /// Finds a first solution: at λ = 1 with the controls settled, or else at another load factor
    /// with the controls as in the base case.
    fn start(flow: &'f mut NewtonFlow<'a>, plan: &[Unit]) -> Option<Self> {
        let solves = |flow: &mut NewtonFlow, lambda: f64| {
            let condition = OperatingCondition::of(plan, lambda);
            (lambda == 1.0 && flow.settle_with_shared_factors(condition))
                || (flow.reach_from_base(condition, Retries::Few)
                    && (lambda != 1.0 || flow.settle_controls()))
        };
        // With too little load for a heavy reverse flow there may still be a solution at low
        // voltages, which rise with the load. So a higher load at which they fall is preferred.
        let mut first = None;
        let preferred = START_LOAD_FACTORS.into_iter().find(|&lambda| {
            first.is_none_or(|first| lambda > first) && solves(flow, lambda) && {
                first = first.or(Some(lambda));
                lambda == 1.0 || flow.voltages_fall_with_load()
            }
        });
        let lambda = preferred.or_else(|| first.filter(|&lambda| solves(flow, lambda)))?;
        Some(Self { solved: (flow.system.state.clone(), lambda), flow })
    }

    /// Follows the curve to its end, and leaves the system there. Returns how it ends, and its last
    /// point if that is at the nose.
    fn trace(
        &mut self,
        tracer: &mut Tracer<Scalar>,
        tol: f64,
        care: Care,
    ) -> (Collapse, Option<StablePoint>) {
        let mut paths = [Path::new(care)];
        tracer.trace(&mut self.flow.system, &mut paths, tol);
        let [Path { end, last, fragile_from, .. }] = paths;
        if let (Some(End::Nose(lambda_max)), Some(last)) = (end, last) {
            return (Collapse { lambda_max, lowest: last.lowest, fragile_from }, Some(last));
        }
        if let Some(End::Astray(lambda)) = end {
            return self.trace_again(tracer, tol, lambda);
        }
        if let Some(End::Paired) = end {
            self.flow.system.has_passed_pair = true;
            return self.trace(tracer, tol, care);
        }
        let lambda_max = bracket::bisect(self, tol);
        self.solve(lambda_max);
        self.flow.system.linearise();
        (Collapse { lambda_max, lowest: self.flow.system.lowest_loads()[0], fragile_from }, None)
    }

    /// Follows the curve with great care, from a little below the load factor where it went astray.
    fn trace_again(
        &mut self,
        tracer: &mut Tracer<Scalar>,
        tol: f64,
        astray: f64,
    ) -> (Collapse, Option<StablePoint>) {
        let (start, system) = (self.solved.1, &mut self.flow.system);
        system.state.copy_from(&self.solved.0);
        system.load_factor.set(0, start);
        if !self.flow.grow_to(start + RETRACED_FROM * (astray - start), Retries::Few) {
            self.solve(start);
        }
        self.trace(tracer, tol, Care::Great)
    }
}

impl Trials for Curve<'_, '_> {
    fn solve(&mut self, lambda: f64) -> bool {
        self.flow.system.state.copy_from(&self.solved.0);
        self.flow.system.load_factor.set(0, lambda);
        let is_solved = self.flow.iterate(FINAL_TOLERANCE);
        if is_solved {
            self.solved = (self.flow.system.state.clone(), lambda);
        }
        is_solved
    }

    fn first_solution(&mut self) -> Option<f64> {
        Some(self.solved.1)
    }

    fn is_loaded(&self) -> bool {
        self.flow.system.connections.iter().any(|each| each.is_load())
    }
}

impl NewtonFlow<'_> {
    /// Whether the voltages across the connections fall as λ grows, on average.
    fn voltages_fall_with_load(&mut self) -> bool {
        let system = &mut self.system;
        let mut tangent = system.state.v.clone();
        system.linearise();
        system.factorise();
        system.tangent(&mut tangent);
        let rises = system.connections.iter().map(|each| {
            dot(each.u.get(0), across(&tangent, each.demand.nodes).get(0)) * each.per_rho.get(0)
        });
        rises.sum::<f64>() <= 0.0
    }

    /// `astray` is the load factor at which an earlier attempt went astray, if one has.
    pub(super) fn collapse(&mut self, plan: &[Unit], tol: f64, astray: Option<f64>) -> Collapse {
        let none = Collapse { lambda_max: f64::NAN, lowest: None, fragile_from: None };
        let mut tracer = Tracer::new(&self.system);
        Curve::start(self, plan).map_or(none, |mut curve| match astray {
            Some(lambda) => curve.trace_again(&mut tracer, tol, lambda).0,
            None => curve.trace(&mut tracer, tol, Care::Usual).0,
        })
    }
}

impl Circuit {
    /// Returns λmax of a plan, and how its curve ends. The arguments are those of
    /// [`crate::Plans::lambda_max`].
    pub fn collapse(
        &self,
        plan: &[Unit],
        (method, tol): (Method, f64),
        keep_going: &mut dyn FnMut() -> bool,
    ) -> Result<Collapse, Error> {
        check_tolerance(tol)?;
        self.check_plan(plan)?;
        let mut flow = NewtonFlow::new(self);
        // Continuation always runs first, because trial power flows cannot tell a nose from the end
        // of a curve that has none.
        let mut found = flow.collapse(plan, if method == Method::Nose { tol } else { 1e-3 }, None);
        if method != Method::Nose
            && found.lambda_max.is_finite()
            && let Some(mut curve) = Curve::start(&mut flow, plan)
        {
            found.lambda_max = match method {
                Method::Step => {
                    bracket::raise_by_increments(&mut curve, tol, found.lambda_max, keep_going)?
                }
                _ => bracket::bisect(&mut curve, tol),
            };
        }
        let as_given = |nodes: Pair| nodes.map(|node| self.numbering.given_node[node]);
        Ok(Collapse { lowest: found.lowest.map(|(v_pu, nodes)| (v_pu, as_given(nodes))), ..found })
    }

    /// Returns λmax and its gradient with the taps held, as [`crate::GRADIENT_ROWS`] rows by bus.
    /// The gradient is 0 if λmax is not finite.
    pub fn nose_gradient(
        &self,
        plan: &[Unit],
        offer: Option<Offer>,
    ) -> Result<(f64, Vec<f64>), Error> {
        self.check_plan(plan)?;
        self.check_offer(offer)?;
        let mut flow = NewtonFlow::new(self);
        let mut tracer = Tracer::new(&flow.system);
        let (lambda_max, last) =
            Curve::start(&mut flow, plan).map_or((f64::NAN, None), |mut curve| {
                let (collapse, last) = curve.trace(&mut tracer, GRADIENT_TOLERANCE, Care::Usual);
                (collapse.lambda_max, last)
            });
        if !lambda_max.is_finite() {
            return Ok((lambda_max, vec![0.0; crate::GRADIENT_ROWS * self.bus_count()]));
        }
        // At the nose, an injection changes λmax by as much as it takes to keep the weakest voltage
        // where it is.
        let point = last.unwrap_or_else(|| tracer.survey(&mut flow.system)[0].0);
        flow.system.fill_in_voltages();
        let at_corner = last.is_none().then(|| flow.system.seeds_at_corner(tracer.tangent()));
        let seeds = at_corner.flatten().unwrap_or_else(|| {
            let mut seeds = vec![Lanes::splat(Scalar, 0.0); self.held.len()];
            add_across(&mut seeds, point.weakest.0, one_lane(-point.weakest.1 / point.g));
            seeds
        });
        Ok((lambda_max, flow.system.by_injection(seeds, 0.0, offer)))
    }
}
