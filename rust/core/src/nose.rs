//! The fast route to λmax: climb the stable side of the PV curve, one sweep a step.
//!
//! Move by t along the tangent w. With correction c and curvature h, the weakest node gives
//!
//! ```text
//! dλ = t − t²·h/(2w) − c/w        dv = c + w·dλ + h·t²/2   (at every node)
//! ```
//!
//! so λ is a parabola in t, with its top at t = w/h and w/(2h) above the curve's present point.
//! Each step goes most of the way there, and is halved if it lands where a pivot is not positive.
//! Staying on the stable side is what rules out a wrong fold: the weakest node is chosen afresh
//! each time, so the climb follows the collapse when it moves to another lateral.
//!
//! A nose is accepted only from a point with all pivots positive, less than the tolerance below
//! the top, where no node has more than a small step left. Otherwise the caller bisects.

use pulp::{Scalar, Simd};

use crate::bracket::tolerance_at;
use crate::lanes::Lanes;
use crate::plan::Injection;
use crate::sweep::Sweep;
use crate::tree::Tree;

const MOST_SWEEPS: u32 = 40;
pub static TUNE: std::sync::LazyLock<Vec<f64>> = std::sync::LazyLock::new(|| {
    std::env::var("TUNE")
        .unwrap_or("0.02 0.45 4 0.05 4 0.6 0.01".into())
        .split(' ')
        .map(|x| x.parse().unwrap())
        .collect()
});
pub static SWEEPS: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(0);

/// Where every climb on a tree begins: part of the way up the curve without DG.
#[derive(Debug)]
pub(crate) struct Start {
    lambda: f64,
    v: Vec<f64>,
}

impl Start {
    fn of(tree: &Tree) -> Self {
        let flat = Self { lambda: 0.0, v: vec![1.0; tree.nodes.len()] };
        let mut climb = Climb::from(Scalar, tree, &flat, 1e-6);
        climb.begin(0, []);
        let Some(nose) = climb.finish_alone() else { return flat };
        let lambda = nose * (1.0 - TUNE[3]);
        let mut newton = crate::newton::Newton::new(tree, &[]);
        if !newton.solve(lambda) {
            return flat;
        }
        Self { lambda, v: newton.sweep.states.iter().map(|state| state.v.get(0)).collect() }
    }
}

/// How a lane stands after a step.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Outcome {
    Climbing,
    Nose(f64),
    GaveUp,
}

#[derive(Debug, Clone, Copy, Default)]
struct Progress {
    sweeps: u32,
    /// λ at the last stable point.
    foothold: f64,
    /// The predicted nose, once it is within the tolerance.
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
    progress: Vec<Progress>,
}

impl<'a, S: Simd> Climb<'a, S> {
    #[inline(always)]
    pub fn new(simd: S, tree: &'a Tree, tol: f64) -> Self {
        Self::from(simd, tree, tree.nose_start.get_or_init(|| Start::of(tree)), tol)
    }

    #[inline(always)]
    fn from(simd: S, tree: &'a Tree, start: &'a Start, tol: f64) -> Self {
        let zero = Lanes::splat(simd, 0.0);
        Self {
            sweep: Sweep::new(simd, tree),
            start,
            tol,
            lambda: zero,
            foothold: vec![zero; tree.nodes.len()],
            stride: zero,
            progress: vec![Progress::default(); Lanes::<S>::COUNT],
        }
    }

    /// Starts a plan in a lane that has no DG connected.
    #[inline(always)]
    pub fn begin(&mut self, lane: usize, plan: impl IntoIterator<Item = Injection>) {
        self.sweep.connect(lane, plan);
        let nodes = self.sweep.states.iter_mut().zip(&mut self.foothold);
        for ((state, foothold), &v) in nodes.zip(&self.start.v) {
            *state.v.at(lane) = v;
            *foothold.at(lane) = 1.0;
        }
        *self.lambda.at(lane) = self.start.lambda;
        self.progress[lane] = Progress::default();
    }

    /// One sweep and one step in every lane.
    #[inline(always)]
    pub fn advance(&mut self) {
        let simd = self.sweep.simd;
        let (zero, half) = (Lanes::splat(simd, 0.0), Lanes::splat(simd, 0.5));
        let stable = self.sweep.linearise::<true>(self.lambda);
        let weakest = self.sweep.differentiate();

        let (mut d_lambda, mut half_t_squared, mut ts) = (zero, zero, zero);
        for (lane, progress) in self.progress.iter_mut().enumerate() {
            let lambda = self.lambda.at(lane);
            progress.sweeps = progress.sweeps.saturating_add(1);
            progress.nose = None;
            if stable.get(lane) == 0.0 {
                *lambda = 0.5 * (*lambda + progress.foothold);
                continue;
            }
            let (c, w) = (weakest.correction.get(lane), weakest.tangent.get(lane));
            let (h, g) = (weakest.curvature.get(lane), weakest.drift.get(lane));
            let onto_curve = -c / w;
            let reach = w / h;
            let to_top = reach - g / h - onto_curve;
            let rise = 0.5 * to_top * to_top / reach;
            let tolerance = tolerance_at(*lambda, self.tol);
            if reach > 0.0
                && (0.5 * reach).max(rise) <= tolerance
                && onto_curve * onto_curve <= 0.05 * tolerance * *lambda
            {
                progress.nose = Some(*lambda + onto_curve + rise);
            }
            let dv_to_top = (w * to_top).abs();
            let off_curve = (onto_curve / (lambda.abs() + onto_curve.abs() + reach.abs())).abs();
            let spare = (TUNE[2] * dv_to_top).clamp(TUNE[0], TUNE[1]) * dv_to_top
                + off_curve * (TUNE[4] * off_curve).clamp(TUNE[6], TUNE[5]);
            let t = to_top - spare / w.abs();
            *d_lambda.at(lane) = onto_curve + t * (to_top - 0.5 * t) / reach;
            *half_t_squared.at(lane) = t * (0.5 * t + onto_curve);
            *ts.at(lane) = t;
            progress.foothold = *lambda;
            *lambda += d_lambda.get(lane);
        }

        let mut stride = zero;
        for (state, foothold) in self.sweep.states.iter_mut().zip(&mut self.foothold).skip(1) {
            let dv = state.tangent.mul_add(d_lambda, state.correction);
            let dv = state.drift.mul_add(ts, state.curvature.mul_add(half_t_squared, dv));
            stride = stride.max((dv * state.inverse_v).abs());
            let retreat = half * (state.v + *foothold);
            *foothold = stable.if_above(zero, state.v, *foothold);
            state.v = stable.if_above(zero, state.v + dv, retreat);
        }
        self.stride = stride;
    }

    #[inline(always)]
    pub fn outcome(&self, lane: usize) -> Outcome {
        let Progress { sweeps, nose, .. } = self.progress[lane];
        let stride = self.stride.get(lane);
        SWEEPS.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
        match nose {
            // What the model leaves out is of second order in the step.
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
    pub fn finish_alone(&mut self) -> Option<f64> {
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
