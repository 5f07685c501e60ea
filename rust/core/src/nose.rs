//! λmax by continuation: follow the stable side of the PV curve, with one sweep for each move.
//!
//! A sweep gives each node's correction c, tangent w, curvature h and drift g (see `sweep`). The
//! weakest node is the one with the largest curvature. With its voltage held, the curve is α = −c/w
//! away in λ. From there, a move of length t along the curve is:
//!
//! ```text
//! dv = c + w·dλ + g·t + h·t·(α + t/2)    at every node
//! dλ = α + t·(t* − t/2)·h/w              at the weakest, where t* = (w − g)/h − α
//! ```
//!
//! So λ is a parabola in t, with its top at t*. Each move goes most of the way to the top, and is
//! halved if it lands where a pivot is not positive. Staying on the stable side rules out finding a
//! wrong fold, except under a heavy `reverse_flow`. The weakest node is chosen afresh for each move,
//! so the continuation follows the collapse when DG shifts it to another lateral.
//!
//! A nose is accepted only from a point where all pivots are positive, λ is less than the tolerance
//! below the top, and no node has more than a small move left. Otherwise the caller bisects.

use pulp::Scalar;

use crate::bracket::{Trials, tolerance_at};
use crate::lanes::{Lanes, Vectors};
use crate::newton::Newton;
use crate::plan::Injection;
use crate::sweep::{State, Sweep};
use crate::tree::{Start, Tree, found_once};

const MOST_SWEEPS: u32 = 40;

// The constants below trade the number of sweeps against the risk of overshooting the nose. None of
// them affects the accuracy of the result.

/// The λ at which a continuation starts, as a fraction of λmax without DG.
const START_SHARE: f64 = 0.94;
/// A move stops short of the top by a fraction of the way, between these two. The fraction grows
/// with the change in v, because the parabola is less accurate over a long move.
const LEAST_MARGIN: f64 = 0.04;
const MOST_MARGIN: f64 = 0.4;
const MARGIN_PER_DV: f64 = 4.0;
/// From a point that is off the curve by a fraction s of λ, a move stops short by a further 3s² or
/// so in v.
const RESERVE_PER_SQUARE: f64 = 3.0;
const LEAST_RESERVE: f64 = 0.02;
/// No move cuts a squared voltage to less than this fraction of itself, which keeps it positive.
const LEAST_V_SHARE: f64 = 0.05;
/// After a failed move, no node goes more than this fraction of the way to its own fold.
const OWN_FOLD_SHARE: f64 = 0.97;
/// If a move changes no v by more than this fraction, it started close to the curve.
const CLOSE_DV: f64 = 0.2;
/// If a move changes no v by more than this fraction, the voltages are taken to be at rest.
const STILL_DV: f64 = 0.003;
/// After two failed moves in a row, the continuation restarts with every v higher by this fraction.
const RESTART_LIFT: f64 = 0.25;

/// Returns the point where every continuation on a tree begins: near the nose of the curve without
/// DG.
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

/// The state of a lane after a move.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Outcome {
    Running,
    /// The λ of a fold. Under a heavy `reverse_flow` it has yet to be proven the nose.
    Nose(f64),
    GaveUp,
}

/// The parabola at each lane's weakest node.
struct Parabola<S: Vectors> {
    /// w.
    tangent: Lanes<S>,
    /// α, the distance in λ to the curve.
    onto_curve: Lanes<S>,
    /// w/h, which on the curve is twice the distance in λ to the nose.
    width: Lanes<S>,
    /// t*, the length of the move to the top.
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

    /// Returns λ at the top of the parabola if this point is close to the curve and within the
    /// tolerance of that top. Otherwise returns NaN.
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

    /// Returns the t of the next move, and a flag that is 1 where this move gets as near to the top
    /// as the tolerance needs.
    #[inline(always)]
    fn next_move(&self, lambda: Lanes<S>, tolerance: Lanes<S>) -> (Lanes<S>, Lanes<S>) {
        let (away, width) = (self.onto_curve.abs(), self.width.abs());
        let dv = (self.tangent * self.to_top).abs();
        let margin =
            (dv * dv.like(MARGIN_PER_DV)).max(dv.like(LEAST_MARGIN)).min(dv.like(MOST_MARGIN));
        let off = away / (lambda.abs() + away + width);
        let reserve = off * (off * off.like(RESERVE_PER_SQUARE)).max(off.like(LEAST_RESERVE));
        // Going closer than the tolerance needs would lose this lateral's pivot in rounding error
        // while a nearly identical lateral is still converging.
        let near_enough = (width.like(0.8) * tolerance * width).sqrt();
        let short_of_top = (margin * dv + reserve) / self.tangent.abs();
        let t = self.to_top - short_of_top.max(near_enough);
        let is_last = (near_enough * t.like(1.5)).if_above(short_of_top, t.like(1.0), t.like(0.0));
        // Far from the curve the parabola is unreliable, so a move backwards is limited in length.
        (t.max(away.like(-2.0) * away - near_enough), is_last)
    }
}

/// How the continuation of one lane has gone so far.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Progress {
    pub sweeps: u32,
    pub failures: u32,
    /// Whether any stable point so far was close to the curve.
    pub has_met_curve: bool,
    pub has_just_failed: bool,
}

/// An independent continuation in each lane.
pub(crate) struct Continuation<'a, S: Vectors> {
    pub sweep: Sweep<'a, S>,
    tol: f64,
    lambda: Lanes<S>,
    /// The last stable point: its λ, and its v at each node.
    stable_lambda: Lanes<S>,
    stable_v: Vec<Lanes<S>>,
    /// λmax in the lanes where it has been accepted, and NaN in the rest.
    nose: Lanes<S>,
    /// 1 in the lanes whose next sweep is likely to be accepted.
    has_arrived: Lanes<S>,
    /// 1 in the lanes whose plan has had a failed move.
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

    /// Starts a plan from the point `at`, in a lane that has no DG connected.
    // If this copy and that of `next_point` were inlined, they would become scatters and gathers,
    // which are slower.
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

    /// Returns the point at which a lane would make its next sweep.
    #[inline(never)]
    pub fn next_point(&self, lane: usize) -> Start {
        let v = self.sweep.states.iter().map(|state| state.v.get(lane)).collect();
        Start { lambda: self.lambda.get(lane), v }
    }

    /// Makes one sweep and one move in every lane.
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

        // The error of the parabola is of second order in the move, so the move must be small.
        let (nose, none) = (parabola.checked_nose(lambda, tolerance), lambda.like(f64::NAN));
        let nose = tolerance.if_above(nose * largest_dv * largest_dv, nose, none);
        self.nose = stable.if_above(zero, nose, none);
        // After a failure another lateral may be about to become the weakest, so wait until all
        // voltages are at rest.
        let is_still_moving = largest_dv.if_above(largest_dv.like(STILL_DV), self.has_failed, zero);
        self.has_arrived = is_still_moving.if_above(zero, zero, stable * is_last);
    }

    /// Moves every v by its correction plus these multiples of w, g and h. Returns the largest
    /// |dv|/v.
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
                // A move sized for the weakest lateral can push a nearly identical one over its own
                // fold.
                let own_t = state.tangent * Lanes::splat(simd, OWN_FOLD_SHARE) - state.drift;
                let at_fold = (own_t / state.curvature).mul_add(state.tangent, state.correction);
                dv = zero.if_above(state.curvature * self.has_failed, dv.max(at_fold), dv);
            }
            *stable_v = state.v;
            state.v = (state.v + dv).max(state.v * least_share);
        }
        largest_dv
    }

    /// Puts a lane back on its last stable point, which at first is the feeder at no load, and
    /// makes the next move half of the failed one. After a second failure in a row, the next move
    /// raises the voltages instead.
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
    /// Runs one plan to the end, and returns λmax unless the continuation gives up. On success the
    /// sweep holds the pivots of the last stable point.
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
