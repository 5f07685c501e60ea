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

use pulp::Scalar;

use crate::bracket::{Trials, tolerance_at};
use crate::lanes::{Lanes, Vectors};
use crate::newton::Newton;
use crate::plan::Injection;
use crate::sweep::{State, Sweep};
use crate::tree::{Start, Tree, found_once};

const MOST_SWEEPS: u32 = 40;

// These trade the number of sweeps against overshooting. None bears on the result's accuracy.
/// Where climbs start, as a share of λmax without DG.
const START_SHARE: f64 = 0.94;
/// The share of the way to the top that a step leaves: more, the less the parabola is trusted.
const LEAST_MARGIN: f64 = 0.04;
const MOST_MARGIN: f64 = 0.4;
const MARGIN_PER_DV: f64 = 4.0;
/// Voltage left in hand for a point that is off the curve by a share s of λ: about 3s².
const RESERVE_PER_SQUARE: f64 = 3.0;
const LEAST_RESERVE: f64 = 0.02;
/// No step cuts a squared voltage to less than this share, which keeps it positive.
const LEAST_V_SHARE: f64 = 0.05;
/// After a failed step, no node goes more than this share of the way to its own fold.
const OWN_FOLD_SHARE: f64 = 0.97;
/// A step that changes no v by more than this share starts close to the curve.
const CLOSE_DV: f64 = 0.2;
const STILL_DV: f64 = 0.003;
/// After two failed steps in a row, the climb restarts with voltages this much higher.
const RESTART_LIFT: f64 = 0.25;

/// Where every climb on a tree begins: high on the curve without DG.
pub(crate) fn start_of(tree: &Tree) -> &Start {
    found_once(&tree.nose_start, || find_start(tree))
}

fn find_start(tree: &Tree) -> Start {
    let flat = Start { lambda: 0.0, v: vec![1.0; tree.nodes.len()] };
    let nose = Continuation::new(Scalar, tree, 1e-2).alone(&[], &flat);
    let mut newton = Newton::new(tree, &[]);
    match nose.map(|nose| START_SHARE * nose) {
        Some(lambda) if newton.solve(lambda) => Start { lambda, v: newton.into_solved_v() },
        _ => flat,
    }
}

/// How a lane stands after a step.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Outcome {
    Running,
    Nose(f64),
    GaveUp,
}

/// The parabola at each lane's weakest node.
struct Parabola<S: Vectors> {
    tangent: Lanes<S>,
    /// α.
    onto_curve: Lanes<S>,
    /// w/h, which on the curve is twice the distance in λ to the nose.
    width: Lanes<S>,
    /// t*.
    to_top: Lanes<S>,
}

impl<S: Vectors> Parabola<S> {
    #[inline(always)]
    fn at(states: &[State<S>], weakest: Lanes<S>) -> Self {
        let zero = weakest.like(0.0);
        let (mut c, mut w, mut h, mut g) = (zero, zero, zero, zero);
        for lane in 0..Lanes::<S>::COUNT {
            let state = &states[(weakest.get(lane) as usize).min(states.len() - 1)];
            c.set(lane, state.correction.get(lane));
            w.set(lane, state.tangent.get(lane));
            h.set(lane, state.curvature.get(lane));
            g.set(lane, state.drift.get(lane));
        }
        let onto_curve = (zero - c) / w;
        Self { tangent: w, onto_curve, width: w / h, to_top: (w - g) / h - onto_curve }
    }

    #[inline(always)]
    fn d_lambda(&self, t: Lanes<S>) -> Lanes<S> {
        self.onto_curve + t * (self.to_top - t.like(0.5) * t) / self.width
    }

    /// The top where it is within the tolerance of the curve and the curve is close by, else NaN.
    #[inline(always)]
    fn checked_nose(&self, lambda: Lanes<S>, tolerance: Lanes<S>) -> Lanes<S> {
        let twice = tolerance + tolerance;
        let mut nose = lambda + self.d_lambda(self.to_top);
        for (larger, smaller) in [
            (self.width, lambda.like(0.0)),
            (twice, self.width),
            (twice * self.width, self.to_top * self.to_top),
            (lambda.like(0.05) * tolerance * lambda, self.onto_curve * self.onto_curve),
        ] {
            nose = larger.if_above(smaller, nose, lambda.like(f64::NAN));
        }
        nose
    }

    /// The t of the next step, and 1 where it goes as near the top as any need go.
    #[inline(always)]
    fn next_move(&self, lambda: Lanes<S>, tolerance: Lanes<S>) -> (Lanes<S>, Lanes<S>) {
        let (away, width) = (self.onto_curve.abs(), self.width.abs());
        let dv = (self.tangent * self.to_top).abs();
        let margin =
            (dv * dv.like(MARGIN_PER_DV)).max(dv.like(LEAST_MARGIN)).min(dv.like(MOST_MARGIN));
        let off = away / (lambda.abs() + away + width);
        let reserve = off * (off * off.like(RESERVE_PER_SQUARE)).max(off.like(LEAST_RESERVE));
        // Going closer than the tolerance needs would only drown this lateral's pivot in rounding
        // while a twin lateral is still settling.
        let near_enough = (width.like(0.8) * tolerance * width).sqrt();
        let short_of_top = (margin * dv + reserve) / self.tangent.abs();
        let t = self.to_top - short_of_top.max(near_enough);
        let is_last = (near_enough * t.like(1.5)).if_above(short_of_top, t.like(1.0), t.like(0.0));
        // Far off the curve, the parabola says nothing about where a long way back would lead.
        (t.max(away.like(-2.0) * away - near_enough), is_last)
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Progress {
    pub sweeps: u32,
    pub failures: u32,
    /// Whether a stable point has been close to a solution.
    pub has_met_curve: bool,
    pub has_just_failed: bool,
}

/// An independent climb in each lane.
pub(crate) struct Continuation<'a, S: Vectors> {
    pub sweep: Sweep<'a, S>,
    tol: f64,
    lambda: Lanes<S>,
    /// The last stable point: its λ, and its v by node.
    stable_lambda: Lanes<S>,
    stable_v: Vec<Lanes<S>>,
    /// NaN until it is accepted.
    nose: Lanes<S>,
    /// 1 in the lanes whose next sweep is likely to be accepted.
    has_arrived: Lanes<S>,
    /// 1 in the lanes whose plan has had a failed step.
    has_failed: Lanes<S>,
    progress: Vec<Progress>,
}

impl<'a, S: Vectors> Continuation<'a, S> {
    #[inline(always)]
    pub fn new(simd: S, tree: &'a Tree<S::Real>, tol: f64) -> Self {
        let (zero, one) = (Lanes::splat(simd, 0.0), Lanes::splat(simd, 1.0));
        Self {
            sweep: Sweep::new(simd, tree),
            tol,
            lambda: zero,
            stable_v: vec![one; tree.nodes.len()],
            stable_lambda: zero,
            nose: zero,
            has_arrived: zero,
            has_failed: zero,
            progress: vec![Progress::default(); Lanes::<S>::COUNT],
        }
    }

    /// Starts a plan in a lane that has no DG connected.
    // Inlined, this copy and the next would become scatters and gathers, which are slower.
    #[inline(never)]
    pub fn begin(&mut self, lane: usize, plan: impl IntoIterator<Item = Injection>, at: &Start) {
        self.sweep.connect(lane, plan);
        for (state, &v) in self.sweep.states.iter_mut().zip(&at.v) {
            state.v.set(lane, v);
        }
        self.lambda.set(lane, at.lambda);
        self.stable_lambda.set(lane, 0.0);
        self.has_failed.set(lane, 0.0);
        self.progress[lane] = Progress::default();
    }

    /// Where a lane would sweep next.
    #[inline(never)]
    pub fn next_point(&self, lane: usize) -> Start {
        let v = self.sweep.states.iter().map(|state| state.v.get(lane)).collect();
        Start { lambda: self.lambda.get(lane), v }
    }

    /// One sweep and one step in every lane.
    #[inline(always)]
    pub fn advance(&mut self) {
        let (lambda, zero) = (self.lambda, self.lambda.like(0.0));
        let stable = self.sweep.linearise::<true>(lambda);
        let weakest = self.sweep.differentiate();
        let parabola = Parabola::at(&self.sweep.states, weakest);
        let tolerance = tolerance_at(lambda, self.tol);
        let (t, is_last) = parabola.next_move(lambda, tolerance);
        let t = stable.if_above(zero, t, zero);
        let d_lambda = stable.if_above(zero, parabola.d_lambda(t), zero);
        let by_curvature = stable.if_above(zero, t * (parabola.onto_curve + t.like(0.5) * t), zero);

        self.stable_lambda = stable.if_above(zero, lambda, self.stable_lambda);
        self.lambda = lambda + d_lambda;
        for lane in 0..Lanes::<S>::COUNT {
            if stable.get(lane) == 0.0 {
                self.backtrack(lane);
            }
        }
        let largest_dv = self.apply_move(d_lambda, t, by_curvature);
        for lane in 0..Lanes::<S>::COUNT {
            let has_failed = stable.get(lane) == 0.0;
            let Progress { sweeps, failures, has_met_curve, .. } = self.progress[lane];
            self.progress[lane] = Progress {
                sweeps: sweeps.saturating_add(1),
                failures: failures.saturating_add(u32::from(has_failed)),
                has_met_curve: has_met_curve || (!has_failed && largest_dv.get(lane) < CLOSE_DV),
                has_just_failed: has_failed,
            };
        }

        // What the parabola leaves out is of second order in the step.
        let (nose, none) = (parabola.checked_nose(lambda, tolerance), lambda.like(f64::NAN));
        let nose = tolerance.if_above(nose * largest_dv * largest_dv, nose, none);
        self.nose = stable.if_above(zero, nose, none);
        // After a failure another lateral may be about to take over, so wait until all is still.
        let is_still_moving = largest_dv.if_above(largest_dv.like(STILL_DV), self.has_failed, zero);
        self.has_arrived = is_still_moving.if_above(zero, zero, stable * is_last);
    }

    /// Returns the largest |dv|/v.
    #[inline(always)]
    fn apply_move(
        &mut self,
        by_tangent: Lanes<S>,
        by_drift: Lanes<S>,
        by_curvature: Lanes<S>,
    ) -> Lanes<S> {
        let simd = self.sweep.simd;
        let (zero, least_share) = (Lanes::splat(simd, 0.0), Lanes::splat(simd, LEAST_V_SHARE));
        let any_has_failed = (0..Lanes::<S>::COUNT).any(|lane| self.has_failed.get(lane) > 0.0);
        let mut largest_dv = zero;
        for (state, stable_v) in self.sweep.states.iter_mut().zip(&mut self.stable_v).skip(1) {
            let dv = state.tangent.mul_add(by_tangent, state.correction);
            let mut dv = state.drift.mul_add(by_drift, state.curvature.mul_add(by_curvature, dv));
            largest_dv = largest_dv.max((dv * state.inverse_v).abs());
            if any_has_failed {
                // A step sized for the weakest lateral can push its twin over that one's own fold.
                let own_t = state.tangent * Lanes::splat(simd, OWN_FOLD_SHARE) - state.drift;
                let at_fold = (own_t / state.curvature).mul_add(state.tangent, state.correction);
                dv = zero.if_above(state.curvature * self.has_failed, dv.max(at_fold), dv);
            }
            *stable_v = state.v;
            state.v = (state.v + dv).max(state.v * least_share);
        }
        largest_dv
    }

    /// Puts a lane back on its last stable point, at first the feeder at no load, and makes the
    /// next step half of the failed one. If that has failed too, the step goes uphill instead.
    #[inline(always)]
    fn backtrack(&mut self, lane: usize) {
        let progress = self.progress[lane];
        let (share, lift) = if progress.has_just_failed { (0.0, RESTART_LIFT) } else { (0.5, 0.0) };
        for (state, stable_v) in self.sweep.states.iter_mut().zip(&self.stable_v).skip(1) {
            let last_v = if progress.sweeps == 0 { 1.0 } else { stable_v.get(lane) };
            state.correction.set(lane, share * (state.v.get(lane) - last_v) + lift * last_v);
            state.v.set(lane, last_v);
            for term in [&mut state.tangent, &mut state.curvature, &mut state.drift] {
                term.set(lane, 0.0);
            }
        }
        let (lambda, stable_lambda) = (self.lambda.get(lane), self.stable_lambda.get(lane));
        self.lambda.set(lane, stable_lambda + share * (lambda - stable_lambda));
        self.has_failed.set(lane, 1.0);
    }

    #[inline(always)]
    pub fn has_arrived(&self, lane: usize) -> bool {
        self.has_arrived.get(lane) > 0.0
    }

    #[inline(always)]
    pub fn progress(&self, lane: usize) -> Progress {
        self.progress[lane]
    }

    #[inline(always)]
    pub fn outcome(&self, lane: usize) -> Outcome {
        match self.nose.get(lane) {
            nose if nose > 0.0 => Outcome::Nose(nose),
            _ if self.progress[lane].sweeps >= MOST_SWEEPS => Outcome::GaveUp,
            _ => Outcome::Running,
        }
    }
}

impl Continuation<'_, Scalar> {
    /// Climbs to the end. On success the sweep holds the pivots of the last stable point.
    pub fn alone(&mut self, plan: &[Injection], start: &Start) -> Option<f64> {
        self.begin(0, plan.iter().copied(), start);
        loop {
            self.advance();
            match self.outcome(0) {
                Outcome::Running => {}
                Outcome::Nose(nose) => return Some(nose),
                Outcome::GaveUp => return None,
            }
        }
    }
}
