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

use crate::lanes::{Lanes, Vectors};
use crate::plan::Injection;
use crate::power::Power;
use crate::sweep::Sweep;
use crate::tree::Tree;

/// A reverse flow can be heavy once the sum of |S|·|z| over all generation is above this, with z
/// the impedance from the source. On random feeders, no false fold was seen below 1.
const HEAVY: f64 = 0.4;

/// Whether a plan, with the feeder's own generation, is large enough for a heavy reverse flow.
#[inline(always)]
pub(crate) fn may_be_heavy(tree: &Tree, plan: impl IntoIterator<Item = Injection>) -> bool {
    let of_unit =
        |unit: Injection| (unit.p.powi(2) + unit.q.powi(2)).sqrt() * tree.distance[unit.node];
    tree.own_rise + plan.into_iter().map(of_unit).sum::<f64>() > HEAVY
}

/// Returns each lane's least μ. If that is 0, and the lane is at a fold, the fold is λmax. The
/// sweep must hold the terms of `linearise::<true>`. `prices` is scratch space for π.
#[inline(always)]
pub(crate) fn least_multiplier<S: Vectors<Real = f64>>(
    sweep: &Sweep<S>,
    prices: &mut Vec<Power<S>>,
) -> Lanes<S> {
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
