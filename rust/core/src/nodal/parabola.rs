//! Chooses the moves along one PV curve, with the taps held.
//!
//! Each point gives Newton's correction c, the tangent w = dV/dλ and the curvature h = d²V/dλ². The
//! weakest connection is the one whose voltage has the largest product of tangent and curvature.
//! Let s be the distance that this voltage moves, as a fraction of itself, with g = ds/dλ and g' =
//! d²s/dλ². A move of length t is:
//!
//! ```text
//! dλ = α + t − t²·g'/(2g)
//! dV = c + w·dλ + h·t²/2
//! ```
//!
//! Here t = ds/g is the change of λ that would move s by ds if the curve were straight. α is the
//! change of λ that cancels the effect of c on s.
//!
//! So λ is a parabola in t, with its top at t = g/g'. A move goes most of the way to the top, and
//! is halved if it lands beyond a fold or far from the curve. If even the shortest moves fail,
//! bisection takes over.

use pulp::Scalar;

use super::Phasor;
use super::flow::FINAL_TOLERANCE;
use super::system::Stability;
use super::tables::Pair;
use crate::bracket::tolerance_at;
use crate::lanes::Lanes;

/// No move changes a connection's voltage by more than this fraction.
const LONGEST_MOVE: f64 = 0.3;
/// A move has failed if it needs a correction of more than this fraction of its length.
const MOST_CORRECTION: f64 = 0.3;
/// With great care, it has also failed if it needs more than this fraction of a voltage.
const CAREFUL_OFF_CURVE: f64 = 1e-3;
/// A path has gone astray if more than this many moves in a row fail, from a point that is more
/// than `FAR_OFF_CURVE` off the curve.
const MOST_FAILURES_OFF_CURVE: usize = 3;
const FAR_OFF_CURVE: f64 = 1e-3;
/// A move stops short of the top by a fraction of the way, between these two. The fraction is
/// `MARGIN_PER_DV` times the relative change of voltage that remains to the top.
const LEAST_MARGIN: f64 = 0.03;
const MOST_MARGIN: f64 = 0.3;
const MARGIN_PER_DV: f64 = 2.0;
/// If moves this short still fail, something other than a fold is in the way.
const SHORTEST_MOVE: f64 = 1e-7;
/// The length of the move past a point where a perfectly balanced feeder stays stable, although the
/// least unbalance would collapse one phase.
const MOVE_PAST_SYMMETRY: f64 = 0.01;
/// Two pivots have turned negative without a fold if they did so in a move this short, which also
/// went less than `PAIR_TO_TOP` of the way to the top.
const MOVE_PAST_PAIR: f64 = 1e-3;
const PAIR_TO_TOP: f64 = 0.25;
/// If a load's voltage gets this low without a fold, the curve is taken to have no nose.
const LOWEST_V_PU: f64 = 0.01;

/// A stable point near the curve, with the derivatives that predict the next move.
#[derive(Debug, Clone, Copy)]
pub(super) struct StablePoint {
    pub lambda: f64,
    pub alpha: f64,
    /// The nodes of the weakest connection, and the direction whose dot product with a change of
    /// its voltage gives s.
    pub weakest: (Pair, Phasor),
    pub g: f64,
    pub g_slope: f64,
    /// The largest correction of any connection's voltage, as a fraction of that voltage.
    pub off_curve: f64,
    /// The largest change of any connection's voltage per unit of t, as a fraction of that voltage.
    pub dv_per_t: f64,
    /// As [`super::Collapse::lowest`].
    pub lowest: Option<(f64, Pair)>,
}

impl StablePoint {
    /// Returns the t at the top of the parabola, which is infinite if it has no top.
    fn t_at_top(&self) -> f64 {
        if self.g_slope > 0.0 { self.g / self.g_slope } else { f64::INFINITY }
    }

    fn d_lambda(&self, t: f64) -> f64 {
        t - 0.5 * t * t * self.g_slope / self.g
    }

    /// Returns λ at the top if this point is within the tolerance of it, and no voltage has far
    /// left to move.
    fn nose(&self, tolerance: f64) -> Option<f64> {
        let (t, lambda) = (self.t_at_top(), self.lambda + self.alpha);
        let (left, blurred) = (self.dv_per_t * t + self.off_curve, t + self.off_curve / self.g);
        let is_near = blurred * blurred < tolerance * t && lambda * left * left < tolerance;
        is_near.then_some(lambda + 0.5 * t)
    }

    /// Returns the length of the next move.
    fn next_t(&self, tolerance: f64) -> f64 {
        let (top, longest) = (self.t_at_top(), LONGEST_MOVE / self.dv_per_t);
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

/// How the way along a curve has ended.
#[derive(Debug, Clone, Copy)]
pub(super) enum End {
    /// At this λmax, which is infinite if the curve has no nose.
    Nose(f64),
    /// At a point that only seemed to be near the curve, as where two folds are close together. That
    /// point had this λ. The curve must be followed again with [`Care::Great`].
    Astray(f64),
    /// Just beyond a point where two pivots turn negative together. It is no fold, since the
    /// parabola has no top there, so the curve goes on.
    Paired,
    /// No move succeeds, so bisection must take over.
    Stuck,
}

/// How closely a path keeps to its curve.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Care {
    Usual,
    Great,
}

/// The way along one curve so far.
#[derive(Debug, Clone)]
pub(super) struct Path {
    /// The point from which the next move starts.
    pub last: Option<StablePoint>,
    /// As [`super::Collapse::fragile_from`].
    pub fragile_from: Option<f64>,
    pub end: Option<End>,
    /// The length of the next move, and the fraction of the correction that it applies.
    t: f64,
    share: f64,
    /// The most that the next move may change a voltage, after one has failed.
    longest: f64,
    /// The moves that have failed since the last point.
    failures: usize,
    care: Care,
    /// Whether it may end as [`End::Astray`].
    may_go_astray: bool,
}

impl Path {
    pub fn new(care: Care) -> Self {
        Self {
            last: None,
            fragile_from: None,
            end: None,
            t: 0.0,
            share: 1.0,
            longest: f64::INFINITY,
            failures: 0,
            care,
            may_go_astray: care == Care::Usual,
        }
    }

    /// Judges the point at which a move has landed, and plans the next move. Returns whether the
    /// point is accepted, so that it becomes `last`.
    pub fn arrive(&mut self, here: StablePoint, stability: Stability, tol: f64) -> bool {
        let needed =
            if self.fragile_from.is_some() { Stability::Fragile } else { Stability::Stable };
        let (t, share) = (self.t, self.share);
        let (move_length, uncorrected) = self.last.map_or((1.0, 0.0), |last| {
            (last.dv_per_t * t.abs() + share * last.off_curve, (1.0 - share) * last.off_curve)
        });
        let most_off_curve = MOST_CORRECTION * move_length + uncorrected + FINAL_TOLERANCE;
        let most_off_curve = if self.care == Care::Great {
            most_off_curve.min(CAREFUL_OFF_CURVE)
        } else {
            most_off_curve
        };
        if stability >= needed && (here.dv_per_t == 0.0 || here.off_curve <= most_off_curve) {
            let tolerance = tolerance_at(Lanes::splat(Scalar, here.lambda), tol).get(0);
            let is_endless = here.dv_per_t * here.lambda.max(1.0) < 1e-30
                || here.lowest.is_some_and(|(v_pu, _)| v_pu < LOWEST_V_PU);
            self.end = here.nose(tolerance).or(is_endless.then_some(f64::INFINITY)).map(End::Nose);
            (self.t, self.share) = (here.next_t(tolerance).min(self.longest / here.dv_per_t), 1.0);
            (self.longest, self.last, self.failures) = (2.0 * self.longest, Some(here), 0);
            return true;
        }
        // Near a point where only symmetry keeps the curve from folding, other curves pass close by.
        // A new attempt could land on one of those, so this path must find its own way.
        (self.failures, self.may_go_astray) =
            (self.failures + 1, self.may_go_astray && stability != Stability::Fragile);
        let is_far_from_fold = self.last.is_some_and(|last| t < PAIR_TO_TOP * last.t_at_top());
        if stability == Stability::Paired
            && self.fragile_from.is_none()
            && is_far_from_fold
            && move_length < MOVE_PAST_PAIR
            && here.off_curve <= most_off_curve
        {
            self.end = Some(End::Paired);
        } else if let Some(last) = self.last.filter(|last| last.off_curve > FAR_OFF_CURVE)
            && self.may_go_astray
            && self.failures > MOST_FAILURES_OFF_CURVE
        {
            self.end = Some(End::Astray(last.lambda));
        } else if move_length > SHORTEST_MOVE && self.last.is_some() {
            self.share *= if self.longest < move_length { 0.5 } else { 1.0 };
            (self.t, self.longest) = (0.5 * t, 0.5 * move_length);
        } else if self.fragile_from.is_none() && stability >= Stability::Fragile {
            (self.fragile_from, self.share, self.longest) = (Some(here.lambda), 1.0, f64::INFINITY);
            match self.last {
                Some(last) => {
                    self.t = (MOVE_PAST_SYMMETRY / last.dv_per_t).min(0.5 * last.t_at_top())
                }
                None => return self.arrive(here, stability, tol),
            }
        } else {
            self.end = Some(End::Stuck);
        }
        false
    }

    /// Returns λ after the next move, and the move's factors on c, w and h. A path that has ended
    /// stays at its last point.
    pub fn next_move(&self) -> (f64, [f64; 3]) {
        match self.last {
            Some(last) if self.end.is_none() => {
                let d_lambda = self.share * last.alpha + last.d_lambda(self.t);
                (last.lambda + d_lambda, [self.share, d_lambda, 0.5 * self.t * self.t])
            }
            _ => (self.last.map_or(1.0, |last| last.lambda), [0.0; 3]),
        }
    }
}
