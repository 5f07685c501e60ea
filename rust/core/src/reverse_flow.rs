//! Guards λmax against the further solutions that a heavy reverse flow brings.
//!
//! While power flows outwards, the operating point is the only solution at which all pivots are
//! positive. A reverse flow is *heavy* if it is near the limit of what the lines can carry. A
//! solution at low voltages can then have positive pivots too, because its losses use up the export.
//! It has a fold of its own, which a long move of the continuation can find in place of the nose.
//!
//! So for such a plan `newton` follows the curve in short moves, and the continuation's fold counts
//! only with a proof. Relaxing l·v = P² + Q² to an inequality makes the largest λ a convex problem
//! (Farivar and Low, doi:10.1109/TPWRS.2013.2255317). A fold is its optimum if no inequality has a
//! negative multiplier μ, that is, if more loss in a branch would nowhere help. No solution then
//! exists at any higher λ. With the symbols of `sweep`, one forward pass gives the multipliers:
//!
//! ```text
//! ν = −π_i·(the derivative by v_i of the P, Q sent into the branch), or 1 next to a source
//! μ = π_i·(r, x) + z²·ν
//! π = π_i + 2ν·(r, x) + 2μ·(P, Q)/v
//! ```
//!
//! ν is the multiplier of the branch's equation F, and π holds those of the node's P and Q.

use pulp::Simd;

use crate::lanes::Lanes;
use crate::plan::Injection;
use crate::power::Power;
use crate::sweep::Sweep;
use crate::tree::Tree;

/// A reverse flow can be heavy once the sum of |S|·|z| over all generation is above this, with z
/// the impedance from the source. The value is empirical: among six million random plans, the least
/// sum with a false fold was 0.89.
const HEAVY: f64 = 0.6;

/// Returns the sum of |S|·|z| over a plan's units and the feeder's own generation.
#[inline(always)]
pub(crate) fn generation_rise(tree: &Tree, plan: impl IntoIterator<Item = Injection>) -> f64 {
    let rise =
        |unit: Injection| (unit.p.powi(2) + unit.q.powi(2)).sqrt() * tree.distance[unit.node];
    tree.generation_rise + plan.into_iter().map(rise).sum::<f64>()
}

/// Whether the reverse flow may be heavy at a load factor, given a plan's [`generation_rise`].
#[inline(always)]
pub(crate) fn may_be_heavy(tree: &Tree, generation_rise: f64, lambda: f64) -> bool {
    generation_rise + lambda * tree.negative_load_rise > HEAVY
}

/// Judges the folds that the lanes of a sweep have reached.
pub(crate) struct FoldProof<S: Simd> {
    /// Scratch space for π.
    prices: Vec<Power<S>>,
    /// Each lane's least μ, once any lane of the present sweep has needed it.
    least_multipliers: Option<Lanes<S>>,
}

impl<S: Simd> FoldProof<S> {
    pub fn new() -> Self {
        Self { prices: Vec::new(), least_multipliers: None }
    }

    /// Forgets the multipliers, which must be done after each sweep.
    #[inline(always)]
    pub fn reset(&mut self) {
        self.least_multipliers = None;
    }

    /// Whether the fold of a lane's plan, at the load factor `fold`, counts as λmax.
    // Inlined, this slows down the continuation of every plan.
    #[inline(never)]
    pub fn is_nose(
        &mut self,
        sweep: &Sweep<S>,
        lane: usize,
        plan: impl IntoIterator<Item = Injection>,
        fold: f64,
    ) -> bool {
        if !may_be_heavy(sweep.tree, generation_rise(sweep.tree, plan), fold) {
            return true;
        }
        let least = self.least_multipliers.get_or_insert_with(|| {
            sweep.simd.vectorize(
                #[inline(always)]
                || least_multiplier(sweep, &mut self.prices),
            )
        });
        least.get(lane) >= 0.0
    }
}

/// Returns each lane's least μ, or 0 if none is negative. The sweep must hold the terms of
/// `linearise::<true>`.
#[inline(always)]
fn least_multiplier<S: Simd>(sweep: &Sweep<S>, prices: &mut Vec<Power<S>>) -> Lanes<S> {
    let (simd, tree) = (sweep.simd, sweep.tree);
    let mut least = Lanes::splat(simd, 0.0);
    prices.resize(tree.nodes.len(), Power::splat(simd, 0.0, 0.0));
    for (j, node) in tree.forward() {
        let (above, z) = (prices[node.parent], Power::splat(simd, node.r, node.x));
        let at_source = least.like(f64::from(tree.distance[node.parent] == 0.0));
        let nu = at_source - above.dot(sweep.sent_slope(j));
        let mu = above.dot_add(z, nu * nu.like(-node.drop_factors[2]));
        prices[j] = above.plus(z, nu + nu).plus(sweep.terms[j].l_slope, mu);
        least = least.min(mu);
    }
    least
}
