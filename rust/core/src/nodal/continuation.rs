//! λmax: follow the stable side of the curve, with the taps held, one factorisation a step.
//!
//! A point gives the correction c, the tangent w = dV/dλ and the curvature h. Let s be the way that
//! the weakest leg's voltage has gone, as a share of itself, with g = ds/dλ and g' its own slope:
//!
//! ```text
//! dλ = α + t − t²·g'/(2g)        t = ds/g, and α takes back what c adds to s
//! dV = c + w·dλ + h·t²/2
//! ```
//!
//! So λ is a parabola with its top at t = g/g'. A step goes most of the way there, and is halved if
//! it lands beyond a fold or far from the curve.

use pulp::Scalar;

use super::circuit::Circuit;
use super::flow::{FINAL_TOLERANCE, OperatingCondition, Retries};
use super::system::{Stability, System};
use super::tables::Pair;
use super::{Phasor, Unit, across, add_across, dot, magnitude};
use crate::bracket::{self, Trials, tolerance_at};
use crate::lanes::Lanes;
use crate::loadability::check_tolerance;
use crate::{Error, Method};

const MOST_MOVES: usize = 400;
/// No step changes a leg's voltage by more than this share.
const LONGEST_MOVE: f64 = 0.3;
/// A step has failed if it must be corrected by this share of its length.
const MOST_CORRECTION: f64 = 0.3;
/// The share of the way to the top that a step leaves, per share of voltage that is left.
const LEAST_MARGIN: f64 = 0.03;
const MOST_MARGIN: f64 = 0.3;
const MARGIN_PER_DV: f64 = 2.0;
/// If steps this short still fail, something other than a fold is in the way.
const SHORTEST_MOVE: f64 = 1e-7;
/// The step over a point where only symmetry keeps the curve from folding.
const MOVE_PAST_SYMMETRY: f64 = 0.01;
/// A curve that gets this low in pu without folding has no nose.
const LOWEST_V_PU: f64 = 0.01;
/// The load factors at which a first solution is sought.
const START_LOAD_FACTORS: [f64; 7] = [1.0, 0.0, 0.5, 2.0, 4.0, 8.0, 0.25];
/// A gradient from δλ below the nose is off by about √δλ.
const GRADIENT_TOLERANCE: f64 = 1e-10;

/// How a curve ends.
#[derive(Debug, Clone, Copy)]
pub struct Collapse {
    /// Infinite if there is no nose, and NaN without any operating point.
    pub lambda_max: f64,
    /// The lowest voltage across a load there, in pu of its rating, and that load's nodes.
    pub lowest: Option<(f64, Pair)>,
    /// The load factor beyond which the least unbalance could fold the curve.
    pub fragile_from: Option<f64>,
}

/// A stable point near the curve, and the way on from it.
struct StablePoint {
    v: Vec<f64>,
    lambda: f64,
    /// c + α·w, w and h.
    terms: [Vec<f64>; 3],
    alpha: f64,
    /// The weakest leg, and the direction whose product with its voltage is s.
    weakest: (Pair, Phasor),
    g: f64,
    g_slope: f64,
    /// As shares of a leg's voltage: the largest correction, and the largest move per unit of t.
    off_curve: f64,
    dv_per_t: f64,
}

impl StablePoint {
    /// The t of the top.
    fn to_top(&self) -> f64 {
        if self.g_slope > 0.0 { self.g / self.g_slope } else { f64::INFINITY }
    }

    fn d_lambda(&self, t: f64) -> f64 {
        t - 0.5 * t * t * self.g_slope / self.g
    }

    /// The top, if it is within the tolerance and all else is at rest.
    fn nose(&self, tolerance: f64) -> Option<f64> {
        let (t, lambda) = (self.to_top(), self.lambda + self.alpha);
        let (left, blurred) = (self.dv_per_t * t + self.off_curve, t + self.off_curve / self.g);
        let is_near = blurred * blurred < tolerance * t && lambda * left * left < tolerance;
        is_near.then_some(lambda + 0.5 * t)
    }

    fn next_t(&self, tolerance: f64) -> f64 {
        let (top, longest) = (self.to_top(), LONGEST_MOVE / self.dv_per_t);
        if top.is_infinite() {
            return longest.min(self.g / self.g_slope.abs());
        }
        let margin = (MARGIN_PER_DV * self.g * top).clamp(LEAST_MARGIN, MOST_MARGIN) * top;
        let reserve = (self.off_curve / self.g * (20.0 * self.off_curve).clamp(0.3, 1.0)).min(top);
        // Going closer than the tolerance needs would only drown the pivots in rounding.
        let near_enough = (0.1 * tolerance * top).sqrt().min(top);
        (top - (margin + reserve).max(near_enough)).min(longest)
    }
}

/// A system on its curve.
struct CurveTracer<'s, 'a> {
    system: &'s mut System<'a>,
    lambda: f64,
    fixed: Vec<[f64; 2]>,
    /// The last true solution, and its load factor.
    solved: (Vec<f64>, f64),
}

impl<'s, 'a> CurveTracer<'s, 'a> {
    /// At today's load with the taps settled, or else at another load with the base case's.
    fn start(system: &'s mut System<'a>, plan: &[Unit]) -> Option<Self> {
        let lambda = START_LOAD_FACTORS.into_iter().find(|&lambda| {
            let condition = OperatingCondition::of(plan, lambda);
            system.reach_from_base(condition, Retries::Few)
                && (lambda != 1.0 || system.settle_taps())
        })?;
        let fixed = (system.connections.iter())
            .map(
                |connection| {
                    if connection.growth == [0.0; 2] { connection.power } else { [0.0; 2] }
                },
            )
            .collect();
        Some(Self { solved: (system.v.clone(), lambda), system, lambda, fixed })
    }

    fn set_lambda(&mut self, lambda: f64) {
        self.lambda = lambda;
        for (connection, fixed) in self.system.connections.iter_mut().zip(&self.fixed) {
            connection.power = [0, 1].map(|k| fixed[k] + lambda * connection.growth[k]);
        }
    }

    /// The end of the curve and, unless that took bisection, the last point before it.
    fn trace(&mut self, tol: f64) -> (Collapse, Option<StablePoint>) {
        let (mut stable_point, mut fragile_from): (Option<StablePoint>, _) = (None, None);
        let (mut t, mut share, mut longest) = (0.0_f64, 1.0, f64::INFINITY);
        for _ in 0..MOST_MOVES {
            self.system.assemble();
            let stability = self.system.factorise();
            let needed =
                if fragile_from.is_some() { Stability::Fragile } else { Stability::Stable };
            let (move_length, uncorrected) = stable_point.as_ref().map_or((1.0, 0.0), |last| {
                (last.dv_per_t * t.abs() + share * last.off_curve, (1.0 - share) * last.off_curve)
            });
            let most_off_curve = MOST_CORRECTION * move_length + uncorrected + FINAL_TOLERANCE;
            let here = (stability >= needed).then(|| self.stable_point());
            if let Some(here) =
                here.filter(|here| here.dv_per_t == 0.0 || here.off_curve <= most_off_curve)
            {
                let (tolerance, lowest) =
                    (tolerance_at(Lanes::splat(Scalar, self.lambda), tol).get(0), self.lowest());
                let is_endless = here.dv_per_t * self.lambda.max(1.0) < 1e-30
                    || lowest.is_some_and(|(v, _)| v < LOWEST_V_PU);
                if let Some(lambda_max) =
                    here.nose(tolerance).or(is_endless.then_some(f64::INFINITY))
                {
                    return (Collapse { lambda_max, lowest, fragile_from }, Some(here));
                }
                (t, share) = (here.next_t(tolerance).min(longest / here.dv_per_t), 1.0);
                (longest, stable_point) = (2.0 * longest, Some(here));
            } else if move_length > SHORTEST_MOVE && stable_point.is_some() {
                (t, share, longest) = (
                    0.5 * t,
                    if longest < move_length { 0.5 * share } else { share },
                    0.5 * move_length,
                );
            } else if fragile_from.is_none() && stability > Stability::Unstable {
                (fragile_from, share, longest) = (Some(self.lambda), 1.0, f64::INFINITY);
                let Some(last) = &stable_point else { continue };
                t = (MOVE_PAST_SYMMETRY / last.dv_per_t).min(0.5 * last.to_top());
            } else {
                break;
            }
            if let Some(last) = &stable_point {
                self.move_from(last, t, share);
            }
        }
        let lambda_max = bracket::bisect(self, tol);
        self.solve(lambda_max);
        (Collapse { lambda_max, lowest: self.lowest(), fragile_from }, None)
    }

    /// After `factorise`.
    fn stable_point(&self) -> StablePoint {
        let system = &*self.system;
        let mut c = system.residual.clone();
        let (mut w, mut h) = (vec![0.0; c.len()], vec![0.0; c.len()]);
        system.solve(&mut c);
        system.growth(&mut w);
        system.solve(&mut w);
        system.second_derivative(&w, &mut h);
        system.solve(&mut h);
        let mut weakest = ([system.circuit.ground(); 2], Phasor::ZERO);
        let mut most = 0.0;
        for connection in &system.connections {
            let (along, rho) = (across(&w, connection.nodes), connection.u.norm_sqr());
            let weakness = along.norm_sqr() * across(&h, connection.nodes).norm_sqr() / (rho * rho);
            if weakness > most {
                (most, weakest) =
                    (weakness, (connection.nodes, along / (magnitude(along) * rho.sqrt())));
            }
        }
        let [by_c, g, g_slope] = [&c, &w, &h].map(|term| dot(weakest.1, across(term, weakest.0)));
        let alpha = -by_c / g;
        c.iter_mut().zip(&w).for_each(|(c, w)| *c += alpha * w);
        let (off_curve, dv_per_t) =
            (system.largest_relative_change(&c), system.largest_relative_change(&w));
        let (v, lambda) = (system.v.clone(), self.lambda);
        StablePoint { v, lambda, terms: [c, w, h], alpha, weakest, g, g_slope, off_curve, dv_per_t }
    }

    /// `share` is that of the correction.
    fn move_from(&mut self, from: &StablePoint, t: f64, share: f64) {
        let ([c, w, h], d_lambda) = (&from.terms, from.d_lambda(t));
        for (k, v) in self.system.v.iter_mut().enumerate() {
            *v = from.v[k] + share * c[k] + d_lambda * w[k] + 0.5 * t * t * h[k];
        }
        self.set_lambda(from.lambda + share * from.alpha + d_lambda);
    }

    fn lowest(&self) -> Option<(f64, Pair)> {
        let loads =
            self.system.connections.iter().filter(|connection| connection.growth != [0.0; 2]);
        loads
            .map(|connection| (magnitude(connection.u) / connection.rated_pu, connection.nodes))
            .min_by(|a, b| a.0.total_cmp(&b.0))
    }
}

impl Trials for CurveTracer<'_, '_> {
    fn solve(&mut self, lambda: f64) -> bool {
        self.system.v.copy_from_slice(&self.solved.0);
        self.set_lambda(lambda);
        let is_solved = self.system.newton(FINAL_TOLERANCE);
        if is_solved {
            self.solved = (self.system.v.clone(), lambda);
        }
        is_solved
    }

    fn first_solution(&mut self) -> Option<f64> {
        Some(self.solved.1)
    }

    fn is_loaded(&self) -> bool {
        self.lowest().is_some()
    }
}

impl System<'_> {
    pub(super) fn collapse(&mut self, plan: &[Unit], tol: f64) -> Collapse {
        let none = Collapse { lambda_max: f64::NAN, lowest: None, fragile_from: None };
        CurveTracer::start(self, plan).map_or(none, |mut tracer| tracer.trace(tol).0)
    }
}

impl Circuit {
    /// The nose of a plan, and what else is to know of it. See [`crate::Plans::lambda_max`].
    pub fn collapse(
        &self,
        plan: &[Unit],
        (method, tol): (Method, f64),
        keep_going: &mut dyn FnMut() -> bool,
    ) -> Result<Collapse, Error> {
        check_tolerance(tol)?;
        self.check_plan(plan)?;
        let mut system = System::new(self);
        // Trials cannot tell a nose from the end of a curve that has none.
        let mut found = system.collapse(plan, if method == Method::Nose { tol } else { 1e-3 });
        if method != Method::Nose
            && found.lambda_max.is_finite()
            && let Some(mut tracer) = CurveTracer::start(&mut system, plan)
        {
            found.lambda_max = match method {
                Method::Step => {
                    bracket::raise_by_increments(&mut tracer, tol, found.lambda_max, keep_going)?
                }
                _ => bracket::bisect(&mut tracer, tol),
            };
        }
        Ok(found)
    }

    /// λmax and, with the taps held, its gradient by bus. That is 0 where λmax is not finite.
    pub fn nose_gradient(&self, plan: &[Unit]) -> Result<(f64, Vec<f64>), Error> {
        self.check_plan(plan)?;
        let mut system = System::new(self);
        let (mut seeds, mut lambda_max) = (vec![0.0; system.v.len()], f64::NAN);
        if let Some(mut tracer) = CurveTracer::start(&mut system, plan) {
            let (found, last) = tracer.trace(GRADIENT_TOLERANCE);
            lambda_max = found.lambda_max;
            if lambda_max.is_finite() {
                // At the nose, the weakest voltage stays put only if λ makes up for the injection.
                let StablePoint { weakest, g, .. } = last.unwrap_or_else(|| {
                    tracer.system.assemble();
                    tracer.system.factorise();
                    tracer.stable_point()
                });
                add_across(&mut seeds, weakest.0, -weakest.1 / g);
                return Ok((lambda_max, system.by_injection(seeds, 0.0)));
            }
        }
        Ok((lambda_max, vec![0.0; crate::GRADIENT_ROWS * self.bus_count()]))
    }
}
