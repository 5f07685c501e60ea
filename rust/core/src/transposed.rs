//! The adjoint method: one solve of the sweep's equations, transposed, gives the derivative of one
//! quantity by the load at every node.
//!
//! 1. The caller sets each node's [`Seed`] to the partial derivatives of the quantity by that
//!    node's v, P and Q.
//! 2. A backward pass sums the derivatives by v towards the source, dividing by each pivot D.
//! 3. A forward pass turns them into the total derivatives by each node's P and Q.
//!
//! The symbols are those of `sweep`.

use pulp::Simd;

use crate::lanes::Lanes;
use crate::power::Power;
use crate::sweep::Sweep;

/// A gradient has three rows, each with an entry for every bus: the derivative by the MW injected
/// there, the derivative by the Mvar, and an estimate of the second derivative by either.
pub const GRADIENT_ROWS: usize = 3;

/// The partial derivatives of a quantity by one node's v, and by its P and Q. They are the
/// right-hand side of the transposed equations.
#[derive(Clone, Copy)]
pub(crate) struct Seed<S: Simd> {
    pub v: Lanes<S>,
    pub flow: Power<S>,
    /// The part of the second derivative by P or Q that comes from the squares in l along the
    /// node's path. When power is shifted between nearby nodes, that part is nearly all of it.
    pub second_derivative: Lanes<S>,
}

impl<S: Simd> Seed<S> {
    #[inline(always)]
    pub fn none(simd: S) -> Self {
        let zero = Lanes::splat(simd, 0.0);
        Self { v: zero, flow: Power::splat(simd, 0.0, 0.0), second_derivative: zero }
    }

    /// Returns the node's [`GRADIENT_ROWS`], by the size of a unit that injects `output` times its
    /// size. It must follow [`Sweep::transposed`].
    #[inline(always)]
    pub fn by_injection(&self, output: Lanes<S>) -> [Lanes<S>; GRADIENT_ROWS] {
        let zero = output.like(0.0);
        [
            zero - self.flow.p * output,
            zero - self.flow.q * output,
            self.second_derivative * output * output,
        ]
    }
}

impl<S: Simd> Sweep<'_, S> {
    /// Solves the transposed equations in place, so that each seed's `flow` becomes the derivative
    /// by that node's load. It must follow `linearise::<true>`.
    #[inline(always)]
    pub(crate) fn transposed(&self, seeds: &mut [Seed<S>]) {
        let simd = self.simd;
        for (j, node) in self.tree.nodes.iter().enumerate().skip(1).rev() {
            let total = seeds[j].flow.dot_add(self.terms[j].slope, seeds[j].v);
            seeds[j].v = total * self.states[j].inverse_pivot;
            seeds[node.parent].v = seeds[node.parent].v + seeds[j].v;
        }
        seeds[0] = Seed::none(simd);
        for (j, node) in self.tree.forward() {
            let Seed { flow: above, second_derivative, .. } = seeds[node.parent];
            let [minus_2r, minus_2x, minus_z2] = node.drop_factors;
            let m = above.dot_add(self.sent_slope(j), seeds[j].v);
            let l_e = above.dot_add(Power::splat(simd, node.r, node.x), m * m.like(minus_z2));
            let through_drop = above.plus(Power::splat(simd, minus_2r, minus_2x), m);
            seeds[j].flow = seeds[j].flow + through_drop.plus(self.terms[j].l_slope, l_e);
            seeds[j].second_derivative = (l_e + l_e)
                .mul_add(self.states[j].inverse_v, seeds[j].second_derivative + second_derivative);
        }
    }

    /// Adds the partial derivatives of `weight·l` to a node's seed.
    #[inline(always)]
    pub(crate) fn seed_l(&self, seeds: &mut [Seed<S>], node: usize, weight: Lanes<S>) {
        let (seed, l_slope) = (&mut seeds[node], self.terms[node].l_slope);
        seed.v = seed.v - weight * weight.like(0.25) * l_slope.dot(l_slope);
        seed.flow = seed.flow.plus(l_slope, weight);
        seed.second_derivative =
            (weight + weight).mul_add(self.states[node].inverse_v, seed.second_derivative);
    }
}
