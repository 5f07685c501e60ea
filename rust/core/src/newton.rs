//! The power flow of one plan at a fixed load factor, by Newton's method.
//!
//! 1. Start from the last solution, or from the lossless voltages if there is none yet.
//! 2. Sweep backward. Fail if the pivots show that the point is not on the stable side of the nose.
//! 3. Sweep forward to update v, and repeat from 2 until the largest |dv|/v is negligible.
//!
//! Under `reverse_flow` the pivots cannot always tell one solution from another. A solution then
//! counts only if it is close to the last one, and a longer way is split into shorter moves.

use pulp::Scalar;

use crate::bracket::Trials;
use crate::lanes::Lanes;
use crate::plan::Injection;
use crate::reverse_flow::{generation_rise, may_be_heavy};
use crate::sweep::Sweep;
use crate::tree::Tree;
use crate::trial_loads::Lossless;

/// Convergence is quadratic, so after a relative update this small only rounding error is left.
const CONVERGED_UPDATE: f64 = 1e-9;
/// At the nose itself each sweep only halves the error.
const MOST_SWEEPS: usize = 60;
/// A move is short if it changes no v by more than this fraction.
const LONGEST_MOVE: f64 = 0.15;
/// A move that is still too long after this many halvings has left the curve.
const MOST_HALVINGS: u32 = 16;

/// What an iteration has converged to.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Found {
    OperatingPoint,
    /// A solution that may lie on another curve than the last one.
    SomeSolution,
    Nothing,
}

pub(crate) struct Newton<'a> {
    pub sweep: Sweep<'a, Scalar>,
    lossless: Lossless,
    /// The v of the last solution, from which the next solve starts. Empty before the first.
    solved_v: Vec<f64>,
    solved_lambda: f64,
    generation_rise: f64,
}

fn one_lane(value: f64) -> Lanes<Scalar> {
    Lanes::splat(Scalar, value)
}

impl<'a> Newton<'a> {
    pub fn new(tree: &'a Tree, plan: &[Injection]) -> Self {
        let mut sweep = Sweep::new(Scalar, tree);
        sweep.connect(0, plan.iter().copied());
        Self {
            sweep,
            lossless: Lossless::of(tree, plan),
            solved_v: Vec::new(),
            solved_lambda: 0.0,
            generation_rise: generation_rise(tree, plan.iter().copied()),
        }
    }

    /// Returns the sweep with its flows and pivots computed at the last solution, whose load factor
    /// must be `lambda`.
    pub fn into_linearised(mut self, lambda: f64) -> Sweep<'a, Scalar> {
        self.restore();
        self.sweep.linearise::<true>(one_lane(lambda));
        self.sweep
    }

    pub fn into_solved_v(self) -> Vec<f64> {
        self.solved_v
    }

    fn restore(&mut self) {
        for (state, &v) in self.sweep.states.iter_mut().zip(&self.solved_v) {
            state.v = one_lane(v);
        }
    }

    /// Whether the point may be stable although some pivots are negative.
    ///
    /// A series capacitor lets the subtree below it pass the nose that it would have on a stiff
    /// source. A pivot in that subtree then turns negative together with the capacitor's own, and
    /// such a pair leaves the Jacobian's determinant positive. Under reverse flow any branch can
    /// act like that, which `at_any_branch` allows.
    fn are_pivots_paired(&self, at_any_branch: bool) -> bool {
        let Sweep { tree, states, .. } = &self.sweep;
        let negative = states.iter().filter(|state| state.inverse_pivot.get(0) < 0.0).count();
        if negative % 2 == 1 || !(tree.is_compensated || at_any_branch) {
            return false;
        }
        let mut unpaired = vec![0_u32; states.len()];
        for (j, node) in tree.nodes.iter().enumerate().skip(1).rev() {
            let inverse_pivot = states[j].inverse_pivot.get(0);
            if !inverse_pivot.is_finite() {
                return false;
            }
            let may_pair = (node.x < 0.0 || at_any_branch) && unpaired[j] > 0;
            unpaired[node.parent] += match (inverse_pivot < 0.0, may_pair) {
                (true, true) => unpaired[j] - 1,
                (true, false) => unpaired[j] + 1,
                (false, _) => unpaired[j],
            };
        }
        unpaired[0] == 0
    }

    /// Iterates at `lambda`, and leaves any solution in the sweep.
    fn iterate(&mut self, lambda: f64) -> Found {
        let is_first = self.solved_v.is_empty();
        if is_first {
            self.lossless.start(&mut self.sweep, one_lane(lambda));
        } else {
            self.restore();
        }
        for _ in 0..MOST_SWEEPS {
            let all_positive = self.sweep.linearise::<false>(one_lane(lambda)).get(0) > 0.0;
            let is_stable = all_positive || self.are_pivots_paired(false);
            if !is_stable && (is_first || !self.are_pivots_paired(true)) {
                return Found::Nothing;
            }
            let update = self.sweep.correct(one_lane(1.0)).get(0);
            if update <= CONVERGED_UPDATE {
                let is_heavy = may_be_heavy(self.sweep.tree, self.generation_rise, lambda);
                let is_certain = is_first || (is_stable && !is_heavy);
                return if is_certain { Found::OperatingPoint } else { Found::SomeSolution };
            }
            if !update.is_finite() {
                return Found::Nothing;
            }
        }
        Found::Nothing
    }

    /// Moves from the last solution to `lambda`, and returns whether it got there. If not, the last
    /// solution stays as it was.
    fn move_to(&mut self, lambda: f64, halvings: u32) -> bool {
        let found = self.iterate(lambda);
        if found == Found::OperatingPoint || (found == Found::SomeSolution && self.is_move_short())
        {
            self.solved_lambda = lambda;
            self.solved_v.clear();
            self.solved_v.extend(self.sweep.states.iter().map(|state| state.v.get(0)));
            return true;
        }
        if found == Found::Nothing || halvings == MOST_HALVINGS {
            return false;
        }
        let (from, from_v) = (self.solved_lambda, self.solved_v.clone());
        let has_arrived =
            self.move_to(0.5 * (from + lambda), halvings + 1) && self.move_to(lambda, halvings + 1);
        if !has_arrived {
            (self.solved_lambda, self.solved_v) = (from, from_v);
        }
        has_arrived
    }

    /// Whether no voltage of the solution just found rises with λ.
    fn voltages_fall_with_load(&mut self) -> bool {
        self.sweep.linearise::<true>(one_lane(self.solved_lambda));
        self.sweep.differentiate();
        self.sweep.states.iter().all(|state| state.tangent.get(0) <= 0.0)
    }

    fn is_move_short(&self) -> bool {
        (self.sweep.states.iter().zip(&self.solved_v))
            .all(|(state, from)| (state.v.get(0) / from - 1.0).abs() <= LONGEST_MOVE)
    }
}

impl Trials for Newton<'_> {
    fn solve(&mut self, lambda: f64) -> bool {
        self.move_to(lambda, 0)
    }

    fn first_solution(&mut self) -> Option<f64> {
        // With too little load for a heavy reverse flow there may still be a solution at low
        // voltages, which rise with the load. So a higher load at which they fall is preferred.
        let is_choosy = may_be_heavy(self.sweep.tree, self.generation_rise, 0.0);
        let mut first = None;
        for lambda in self.lossless.load_factors() {
            if first.is_none_or(|first| lambda > first) && self.solve(lambda) {
                if !is_choosy || self.voltages_fall_with_load() {
                    return Some(lambda);
                }
                first = first.or(Some(lambda));
                self.solved_v.clear();
            }
        }
        first.filter(|&lambda| self.solve(lambda))
    }

    fn is_loaded(&self) -> bool {
        self.sweep.tree.is_loaded
    }
}
