//! The power flow of one plan at a fixed load factor, by Newton's method.
//!
//! 1. Start from the last solution, or from the lossless voltages if there is none yet.
//! 2. Sweep backward. Fail if the pivots show that the point is not on the stable side of the nose.
//! 3. Sweep forward to update v, and repeat from 2 until the largest |dv|/v is negligible.

use pulp::Scalar;

use crate::bracket::Trials;
use crate::lanes::Lanes;
use crate::plan::Injection;
use crate::sweep::Sweep;
use crate::tree::Tree;
use crate::trial_loads::Lossless;

/// Convergence is quadratic, so after a relative update this small only rounding error is left.
const CONVERGED_UPDATE: f64 = 1e-9;
/// At the nose itself each sweep only halves the error.
const MOST_SWEEPS: usize = 60;

pub(crate) struct Newton<'a> {
    pub sweep: Sweep<'a, Scalar>,
    lossless: Lossless,
    /// The v of the last solution, from which the next solve starts. Empty before the first.
    solved_v: Vec<f64>,
}

fn one_lane(value: f64) -> Lanes<Scalar> {
    Lanes::splat(Scalar, value)
}

impl<'a> Newton<'a> {
    pub fn new(tree: &'a Tree, plan: &[Injection]) -> Self {
        let mut sweep = Sweep::new(Scalar, tree);
        sweep.connect(0, plan.iter().copied());
        Self { sweep, lossless: Lossless::of(tree, plan), solved_v: Vec::new() }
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

    /// Whether the point is stable although some pivots are negative.
    ///
    /// A series capacitor lets the subtree below it pass the nose that it would have on a stiff
    /// source. A pivot in that subtree then turns negative together with the capacitor's own, and
    /// such a pair leaves the Jacobian's determinant positive.
    fn is_stable_by_compensation(&self) -> bool {
        let Sweep { tree, states, .. } = &self.sweep;
        if !tree.is_compensated {
            return false;
        }
        let mut unpaired = vec![0_u32; states.len()];
        for (j, node) in tree.nodes.iter().enumerate().skip(1).rev() {
            let inverse_pivot = states[j].inverse_pivot.get(0);
            if !inverse_pivot.is_finite() {
                return false;
            }
            unpaired[node.parent] += match (inverse_pivot < 0.0, node.x < 0.0 && unpaired[j] > 0) {
                (true, true) => unpaired[j] - 1,
                (true, false) => unpaired[j] + 1,
                (false, _) => unpaired[j],
            };
        }
        unpaired[0] == 0
    }
}

impl Trials for Newton<'_> {
    fn solve(&mut self, lambda: f64) -> bool {
        if self.solved_v.is_empty() {
            self.lossless.start(&mut self.sweep, one_lane(lambda));
        } else {
            self.restore();
        }
        for _ in 0..MOST_SWEEPS {
            let all_positive = self.sweep.linearise::<false>(one_lane(lambda)).get(0) > 0.0;
            if !(all_positive || self.is_stable_by_compensation()) {
                return false;
            }
            let update = self.sweep.correct(one_lane(1.0)).get(0);
            if update <= CONVERGED_UPDATE {
                self.solved_v.clear();
                self.solved_v.extend(self.sweep.states.iter().map(|state| state.v.get(0)));
                return true;
            }
            if !update.is_finite() {
                return false;
            }
        }
        false
    }

    fn first_solution(&mut self) -> Option<f64> {
        self.lossless.load_factors().find(|&lambda| self.solve(lambda))
    }

    fn is_loaded(&self) -> bool {
        self.sweep.tree.is_loaded
    }
}
