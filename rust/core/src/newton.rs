//! The power flow of one plan at a fixed load: Newton sweeps until they settle or fail.

use pulp::Scalar;

use crate::bracket::Trials;
use crate::lanes::Lanes;
use crate::plan::Injection;
use crate::sweep::Sweep;
use crate::tree::Tree;
use crate::trial_loads::Lossless;

/// Convergence is quadratic, so the error after a relative step this small is rounding.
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

    /// The sweep, with flows and pivots up to date at the last solution, found at `lambda`.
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

    /// A series capacitor lets the subtree below it pass the nose that it would have on a stiff
    /// source. A pivot there turns negative together with the capacitor's own, and the pair
    /// leaves the Jacobian's determinant positive.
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
