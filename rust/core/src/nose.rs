//! The fast route to λmax: climb the stable side of the PV curve, one sweep a step.
//!
//! A sweep gives each node's correction c, tangent w, curvature h and drift g. Hold the weakest
//! node's voltage, and the curve is α = −c/w away in λ. Then move by t along it:
//!
//! ```text
//! dv = c + w·dλ + g·t + h·t·(α + t/2)    at every node
//! dλ = α + t·(t* − t/2)·h/w              at the weakest, where t* = (w − g)/h − α
//! ```
//!
//! So λ is a parabola in t with its top at t*. Each step goes most of the way there, and is halved
//! if it lands where a pivot is not positive. Staying on the stable side rules out a wrong fold,
//! and as the weakest node is chosen afresh each time, the climb follows the collapse when DG
//! moves it to another lateral.
//!
//! A nose is accepted only from a point with all pivots positive, less than the tolerance below
//! the top, where no node has more than a small step left. Otherwise the caller bisects.

use pulp::{Scalar, Simd};

use crate::bracket::tolerance_at;
use crate::lanes::Lanes;
use crate::newton::Newton;
use crate::plan::Injection;
use crate::sweep::{State, Sweep};
use crate::tree::{Start, Tree};

const MOST_SWEEPS: u32 = 40;

// These trade the number of sweeps against overshooting. None bears on the result's accuracy.
/// Where climbs start, as a share of λmax without DG.
const START_SHARE: f64 = 0.94;
/// The share of the way to the top that a step leaves: more, the less the parabola is trusted.
const LEAST_SPARE: f64 = 0.04;
const MOST_SPARE: f64 = 0.4;
const SPARE_PER_DV: f64 = 4.0;
/// Voltage left in hand for a point that is off the curve by a share s of λ: about 3s².
const RESERVE_PER_SQUARE: f64 = 3.0;
const LEAST_RESERVE: f64 = 0.02;
/// No step cuts a squared voltage to less than this share, which keeps it positive.
const LEAST_V_SHARE: f64 = 0.05;
/// After a failed step, no node goes more than this share of the way to its own fold.
const OWN_FOLD_SHARE: f64 = 0.97;
/// After two failed steps in a row, the climb restarts with voltages this much higher.
const RESTART_LIFT: f64 = 0.25;

/// Where every climb on a tree begins: high on the curve without DG.
fn find_start(tree: &Tree) -> Start {
    let flat = Start { lambda: 0.0, v: vec![1.0; tree.nodes.len()] };
    let nose = Climb::from(Scalar, tree, &flat, 1e-2).alone(&[]);
    let mut newton = Newton::new(tree, &[]);
    match nose.map(|nose| START_SHARE * nose) {
        Some(lambda) if newton.solve(lambda) => Start { lambda, v: newton.into_solved_v() },
        _ => flat,
    }
}

/// How a lane stands after a step.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Outcome {
    Climbing,
    Nose(f64),
    GaveUp,
}

/// The parabola at the weakest node.
struct Parabola {
    tangent: f64,
    /// α.
    onto_curve: f64,
    /// w/h, which on the curve is twice the distance in λ to the nose.
    width: f64,
    /// t*.
    to_top: f64,
}

impl Parabola {
    #[inline(always)]
    fn at<S: Simd>(weakest: &State<S>, lane: usize) -> Self {
        let (tangent, per_curvature) =
            (weakest.tangent.get(lane), 1.0 / weakest.curvature.get(lane));
        let onto_curve = -weakest.correction.get(lane) / tangent;
        let to_top = (tangent - weakest.drift.get(lane)) * per_curvature - onto_curve;
        Self { tangent, onto_curve, width: tangent * per_curvature, to_top }
    }

    #[inline(always)]
    fn d_lambda(&self, t: f64) -> f64 {
        self.onto_curve + t * (self.to_top - 0.5 * t) / self.width
    }

    /// The top, if it is within the tolerance of the curve here and the curve is close by.
    #[inline(always)]
    fn checked_nose(&self, lambda: f64, tolerance: f64) -> Option<f64> {
        let is_close = self.width > 0.0
            && self.width <= 2.0 * tolerance
            && self.to_top.powi(2) <= 2.0 * tolerance * self.width
            && self.onto_curve.powi(2) <= 0.05 * tolerance * lambda;
        is_close.then(|| lambda + self.d_lambda(self.to_top))
    }

    /// The t of the next step.
    #[inline(always)]
    fn step(&self, lambda: f64, tolerance: f64) -> f64 {
        let dv = (self.tangent * self.to_top).abs();
        let off = self.onto_curve.abs() / (lambda.abs() + self.onto_curve.abs() + self.width.abs());
        let reserve = off * (RESERVE_PER_SQUARE * off).max(LEAST_RESERVE);
        let dv_short = (SPARE_PER_DV * dv).clamp(LEAST_SPARE, MOST_SPARE) * dv + reserve;
        // Going closer than the tolerance needs would only drown this lateral's pivot in rounding
        // while a twin lateral is still settling.
        let near_enough = (0.8 * tolerance * self.width.abs()).sqrt();
        let t = self.to_top - (dv_short / self.tangent.abs()).max(near_enough);
        // Far off the curve, the parabola says nothing about where a long way back would lead.
        t.max(-2.0 * self.onto_curve.abs() - near_enough)
    }
}

#[derive(Debug, Clone, Copy, Default)]
struct Progress {
    sweeps: u32,
    /// λ at the last stable point.
    foothold: f64,
    has_just_failed: bool,
    nose: Option<f64>,
}

/// An independent climb in each lane.
pub(crate) struct Climb<'a, S: Simd> {
    pub sweep: Sweep<'a, S>,
    start: &'a Start,
    tol: f64,
    lambda: Lanes<S>,
    /// v at the last stable point, by node.
    foothold: Vec<Lanes<S>>,
    /// The largest |dv|/v of the last step.
    stride: Lanes<S>,
    /// 1 in the lanes whose plan has had a failed step.
    has_failed: Lanes<S>,
    progress: Vec<Progress>,
}

impl<'a, S: Simd> Climb<'a, S> {
    #[inline(always)]
    pub fn new(simd: S, tree: &'a Tree, tol: f64) -> Self {
        Self::from(simd, tree, tree.nose_start(|| find_start(tree)), tol)
    }

    #[inline(always)]
    fn from(simd: S, tree: &'a Tree, start: &'a Start, tol: f64) -> Self {
        let (zero, one) = (Lanes::splat(simd, 0.0), Lanes::splat(simd, 1.0));
        Self {
            sweep: Sweep::new(simd, tree),
            start,
            tol,
            lambda: zero,
            foothold: vec![one; tree.nodes.len()],
            stride: zero,
            has_failed: zero,
            progress: vec![Progress::default(); Lanes::<S>::COUNT],
        }
    }

    /// Starts a plan in a lane that has no DG connected.
    #[inline(always)]
    pub fn begin(&mut self, lane: usize, plan: impl IntoIterator<Item = Injection>) {
        self.sweep.connect(lane, plan);
        for (state, &v) in self.sweep.states.iter_mut().zip(&self.start.v) {
            *state.v.at(lane) = v;
        }
        *self.lambda.at(lane) = self.start.lambda;
        *self.has_failed.at(lane) = 0.0;
        self.progress[lane] = Progress::default();
    }

    /// One sweep and one step in every lane.
    #[inline(always)]
    pub fn advance(&mut self) {
        let simd = self.sweep.simd;
        let stable = self.sweep.linearise::<true>(self.lambda);
        let weakest = self.sweep.differentiate();

        let zero = Lanes::splat(simd, 0.0);
        let (mut by_tangent, mut by_drift, mut by_curvature) = (zero, zero, zero);
        for lane in 0..Lanes::<S>::COUNT {
            if stable.get(lane) == 0.0 {
                self.retreat(lane);
                continue;
            }
            let lambda = self.lambda.get(lane);
            let tolerance = tolerance_at(lambda, self.tol);
            let parabola = Parabola::at(&self.sweep.states[weakest.get(lane) as usize], lane);
            let t = parabola.step(lambda, tolerance);
            *by_tangent.at(lane) = parabola.d_lambda(t);
            *by_drift.at(lane) = t;
            *by_curvature.at(lane) = t * (parabola.onto_curve + 0.5 * t);
            self.progress[lane] = Progress {
                sweeps: self.progress[lane].sweeps.saturating_add(1),
                foothold: lambda,
                has_just_failed: false,
                nose: parabola.checked_nose(lambda, tolerance),
            };
        }

        self.lambda = self.lambda + by_tangent;
        self.apply_step(by_tangent, by_drift, by_curvature);
    }

    #[inline(always)]
    fn apply_step(&mut self, by_tangent: Lanes<S>, by_drift: Lanes<S>, by_curvature: Lanes<S>) {
        let simd = self.sweep.simd;
        let (zero, least_share) = (Lanes::splat(simd, 0.0), Lanes::splat(simd, LEAST_V_SHARE));
        let any_has_failed = (0..Lanes::<S>::COUNT).any(|lane| self.has_failed.get(lane) > 0.0);
        let mut stride = zero;
        for (state, foothold) in self.sweep.states.iter_mut().zip(&mut self.foothold).skip(1) {
            let dv = state.tangent.mul_add(by_tangent, state.correction);
            let mut dv = state.drift.mul_add(by_drift, state.curvature.mul_add(by_curvature, dv));
            stride = stride.max((dv * state.inverse_v).abs());
            if any_has_failed {
                // A step sized for the weakest lateral can push its twin over that one's own fold.
                let own_t = state.tangent * Lanes::splat(simd, OWN_FOLD_SHARE) - state.drift;
                let at_fold = (own_t / state.curvature).mul_add(state.tangent, state.correction);
                dv = zero.if_above(state.curvature * self.has_failed, dv.max(at_fold), dv);
            }
            *foothold = state.v;
            state.v = (state.v + dv).max(state.v * least_share);
        }
        self.stride = stride;
    }

    /// Puts a lane back on its last stable point, at first the feeder at no load, and makes the
    /// next step half of the failed one. If that has failed too, the step goes uphill instead.
    #[inline(always)]
    fn retreat(&mut self, lane: usize) {
        let progress = &mut self.progress[lane];
        let (share, lift) = if progress.has_just_failed { (0.0, RESTART_LIFT) } else { (0.5, 0.0) };
        for (state, foothold) in self.sweep.states.iter_mut().zip(&self.foothold).skip(1) {
            let stable_v = if progress.sweeps == 0 { 1.0 } else { foothold.get(lane) };
            *state.correction.at(lane) = share * (state.v.get(lane) - stable_v) + lift * stable_v;
            *state.v.at(lane) = stable_v;
            for term in [&mut state.tangent, &mut state.curvature, &mut state.drift] {
                *term.at(lane) = 0.0;
            }
        }
        let lambda = self.lambda.at(lane);
        *lambda = progress.foothold + share * (*lambda - progress.foothold);
        *self.has_failed.at(lane) = 1.0;
        progress.sweeps = progress.sweeps.saturating_add(1);
        progress.has_just_failed = true;
        progress.nose = None;
    }

    #[inline(always)]
    pub fn outcome(&self, lane: usize) -> Outcome {
        let Progress { sweeps, nose, .. } = self.progress[lane];
        let stride = self.stride.get(lane);
        match nose {
            // What the parabola leaves out is of second order in the step.
            Some(nose) if nose > 0.0 && nose * stride * stride <= tolerance_at(nose, self.tol) => {
                Outcome::Nose(nose)
            }
            _ if sweeps >= MOST_SWEEPS => Outcome::GaveUp,
            _ => Outcome::Climbing,
        }
    }
}

impl Climb<'_, Scalar> {
    /// Climbs to the end. On success the sweep holds the pivots of the last stable point.
    pub fn alone(&mut self, plan: &[Injection]) -> Option<f64> {
        self.begin(0, plan.iter().copied());
        loop {
            self.advance();
            match self.outcome(0) {
                Outcome::Climbing => {}
                Outcome::Nose(nose) => return Some(nose),
                Outcome::GaveUp => return None,
            }
        }
    }
}
