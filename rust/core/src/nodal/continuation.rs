//! λmax by continuation: follow the stable side of the PV curve with the taps held, with one
//! factorisation for each move.
//!
//! Each point gives Newton's correction c, the tangent w = dV/dλ and the curvature h = d²V/dλ². The
//! weakest connection is the one whose voltage has the largest product of tangent and curvature.
//! Let s be the distance that this voltage moves, as a fraction of itself, with g = ds/dλ and g' =
//! d²s/dλ². A move of length t is:
//!
//! ```text
//! dλ = α + t − t²·g'/(2g)        t = ds/g, and α takes back what c adds to s
//! dV = c + w·dλ + h·t²/2
//! ```
//!
//! So λ is a parabola in t, with its top at t = g/g'. A move goes most of the way to the top, and
//! is halved if it lands beyond a fold or far from the curve. If even the shortest moves fail,
//! bisection takes over.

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
/// No move changes a connection's voltage by more than this fraction.
const LONGEST_MOVE: f64 = 0.3;
/// A move has failed if it needs a correction of more than this fraction of its length.
const MOST_CORRECTION: f64 = 0.3;
/// A move stops short of the top by a fraction of the way, between these two. The fraction is
/// `MARGIN_PER_DV` times the relative change of voltage that remains to the top.
const LEAST_MARGIN: f64 = 0.03;
const MOST_MARGIN: f64 = 0.3;
const MARGIN_PER_DV: f64 = 2.0;
/// If moves this short still fail, something other than a fold is in the way.
const SHORTEST_MOVE: f64 = 1e-7;
/// The length of the move that passes a point where only symmetry keeps the curve from folding.
const MOVE_PAST_SYMMETRY: f64 = 0.01;
/// If a load's voltage gets this low without a fold, the curve is taken to have no nose.
const LOWEST_V_PU: f64 = 0.01;
/// The load factors at which a first solution is sought, in order.
const START_LOAD_FACTORS: [f64; 7] = [1.0, 0.0, 0.5, 2.0, 4.0, 8.0, 0.25];
/// A gradient taken δλ below the nose has an error of about √δλ, so the nose must be found closely.
const GRADIENT_TOLERANCE: f64 = 1e-10;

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

/// A stable point near the curve, with the derivatives that predict the next move.
struct StablePoint {
    v: Vec<f64>,
    lambda: f64,
    /// c + α·w, w and h.
    terms: [Vec<f64>; 3],
    alpha: f64,
    /// The nodes of the weakest connection, and the direction whose dot product with a change of
    /// its voltage gives s.
    weakest: (Pair, Phasor),
    g: f64,
    g_slope: f64,
    /// The largest correction of any connection's voltage, as a fraction of that voltage.
    off_curve: f64,
    /// The largest change of any connection's voltage per unit of t, as a fraction of that voltage.
    dv_per_t: f64,
}

impl StablePoint {
    /// Returns the t at the top of the parabola, which is infinite if it has no top.
    fn to_top(&self) -> f64 {
        if self.g_slope > 0.0 { self.g / self.g_slope } else { f64::INFINITY }
    }

    fn d_lambda(&self, t: f64) -> f64 {
        t - 0.5 * t * t * self.g_slope / self.g
    }

    /// Returns λ at the top if this point is within the tolerance of it, and no voltage has far
    /// left to move.
    fn nose(&self, tolerance: f64) -> Option<f64> {
        let (t, lambda) = (self.to_top(), self.lambda + self.alpha);
        let (left, blurred) = (self.dv_per_t * t + self.off_curve, t + self.off_curve / self.g);
        let is_near = blurred * blurred < tolerance * t && lambda * left * left < tolerance;
        is_near.then_some(lambda + 0.5 * t)
    }

    /// Returns the length of the next move.
    fn next_t(&self, tolerance: f64) -> f64 {
        let (top, longest) = (self.to_top(), LONGEST_MOVE / self.dv_per_t);
        if top.is_infinite() {
            return longest.min(self.g / self.g_slope.abs());
        }
        let margin = (MARGIN_PER_DV * self.g * top).clamp(LEAST_MARGIN, MOST_MARGIN) * top;
        let reserve = (self.off_curve / self.g * (20.0 * self.off_curve).clamp(0.3, 1.0)).min(top);
        // Going closer than the tolerance needs would only lose the pivots in rounding error.
        let near_enough = (0.1 * tolerance * top).sqrt().min(top);
        (top - (margin + reserve).max(near_enough)).min(longest)
    }
}

/// Moves a system along its PV curve.
struct CurveTracer<'s, 'a> {
    system: &'s mut System<'a>,
    lambda: f64,
    /// For each connection, the part of its power that does not grow with λ.
    fixed: Vec<[f64; 2]>,
    /// The voltages and the load factor of the last converged solution.
    solved: (Vec<f64>, f64),
}

impl<'s, 'a> CurveTracer<'s, 'a> {
    /// Finds a first solution: at λ = 1 with the controls settled, or else at another load factor
    /// with the controls as in the base case.
    fn start(system: &'s mut System<'a>, plan: &[Unit]) -> Option<Self> {
        let lambda = START_LOAD_FACTORS.into_iter().find(|&lambda| {
            let condition = OperatingCondition::of(plan, lambda);
            system.reach_from_base(condition, Retries::Few)
                && (lambda != 1.0 || system.settle_controls())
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

    /// Follows the curve to its end. Also returns the last stable point, unless bisection was
    /// needed.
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

    /// Computes the derivatives at the present point. It must follow `factorise`.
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

    /// Makes a move of length `t` from a point, applying the fraction `share` of its correction.
    fn move_from(&mut self, from: &StablePoint, t: f64, share: f64) {
        let ([c, w, h], d_lambda) = (&from.terms, from.d_lambda(t));
        for (k, v) in self.system.v.iter_mut().enumerate() {
            *v = from.v[k] + share * c[k] + d_lambda * w[k] + 0.5 * t * t * h[k];
        }
        self.set_lambda(from.lambda + share * from.alpha + d_lambda);
    }

    /// Returns the present value of [`Collapse::lowest`].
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
        let mut system = System::new(self);
        // Continuation always runs first, because trial power flows cannot tell a nose from the end
        // of a curve that has none.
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

    /// Returns λmax and its gradient with the taps held, as [`crate::GRADIENT_ROWS`] rows by bus.
    /// The gradient is 0 if λmax is not finite.
    pub fn nose_gradient(&self, plan: &[Unit]) -> Result<(f64, Vec<f64>), Error> {
        self.check_plan(plan)?;
        let mut system = System::new(self);
        let (mut seeds, mut lambda_max) = (vec![0.0; system.v.len()], f64::NAN);
        if let Some(mut tracer) = CurveTracer::start(&mut system, plan) {
            let (found, last) = tracer.trace(GRADIENT_TOLERANCE);
            lambda_max = found.lambda_max;
            if lambda_max.is_finite() {
                // At the nose, an injection changes λmax by as much as it takes to keep the weakest
                // voltage where it is.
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
