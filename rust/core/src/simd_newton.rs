//! Newton's method in every SIMD lane at once, from a flat start.
//!
//! 1. Set v = 1 at every node.
//! 2. Sweep all lanes together. A lane drops out when it converges, when one of its pivots is not
//!    positive, or when one of its v would not stay positive.
//! 3. Give each lane that has not converged to the scalar solver in `newton`, which has a better
//!    start and allows more iterations.

use pulp::Simd;

use crate::bracket::Trials;
use crate::lanes::Lanes;
use crate::limits::Solved;
use crate::newton::Newton;
use crate::plan::Injection;
use crate::power::Power;
use crate::sweep::Sweep;

/// A lane that needs more sweeps than this is solved on its own.
const MOST_SWEEPS: usize = 8;
/// The residuals are computed only once an update is less than this many times the square root of
/// the allowed mismatch. Convergence is quadratic, so before that they would be too large.
const PROMISING_UPDATE: f64 = 100.0;
/// Plain sweeps can diverge far from 1 pu, so they keep each v within this range.
const PLAIN_V_RANGE: [f64; 2] = [0.6, 1.5];

impl<S: Simd> Sweep<'_, S> {
    /// Solves the first `lanes` lanes until the sum of |F| is less than `mismatch`, and leaves the
    /// flows up to date. Returns which lanes have a solution. No lane's result depends on another.
    #[inline(always)]
    pub(crate) fn solve_lanes(
        &mut self,
        lambda: Lanes<S>,
        lanes: usize,
        mismatch: f64,
    ) -> Solved<S> {
        self.solve_lanes_after(0, lambda, lanes, mismatch)
    }

    /// As `solve_lanes`, but Newton's method starts after this many plain backward/forward sweeps.
    /// They cost less than a Newton iteration, and gain about as much while v is far off.
    #[inline(always)]
    pub(crate) fn solve_lanes_after(
        &mut self,
        plain_sweeps: usize,
        lambda: Lanes<S>,
        lanes: usize,
        mismatch: f64,
    ) -> Solved<S> {
        let (zero, one) = (Lanes::splat(self.simd, 0.0), Lanes::splat(self.simd, 1.0));
        let promising = PROMISING_UPDATE * mismatch.sqrt();
        for state in &mut self.states {
            state.v = one;
        }
        for _ in 0..plain_sweeps {
            self.plain_sweep(lambda);
        }
        // A lane that has finished is frozen, so that further sweeps for other lanes leave it as it
        // is.
        let (mut active, mut solved, mut has_flows) = (one, zero, false);
        for _ in 0..MOST_SWEEPS {
            active = active * self.linearise::<false>(lambda);
            let update = self.correct(active);
            active = one.like(f64::INFINITY).if_above(update, active, zero);
            let is_near = one.like(promising).if_above(update, active, zero);
            has_flows = (0..lanes).any(|lane| is_near.get(lane) > 0.0);
            if has_flows {
                let is_done = one.like(mismatch).if_above(self.flow(lambda), is_near, zero);
                (active, solved) = (active - is_done, solved + is_done);
            }
            if (0..lanes).all(|lane| active.get(lane) == 0.0) {
                break;
            }
        }
        for lane in 0..lanes {
            if solved.get(lane) == 0.0 {
                solved.set(lane, f64::from(self.solve_alone(lane, lambda.get(lane))));
                has_flows = false;
            }
        }
        if !has_flows {
            self.flow(lambda);
        }
        Solved(solved)
    }

    /// Finds the flows at the present voltages, and then the voltages that those flows leave.
    #[inline(always)]
    fn plain_sweep(&mut self, lambda: Lanes<S>) {
        self.flow(lambda);
        let (simd, nodes, terms) = (self.simd, &self.tree.nodes, &self.terms);
        let [lowest, highest] = PLAIN_V_RANGE.map(|v| Lanes::splat(simd, v));
        self.tree.descend(
            &mut self.states,
            #[inline(always)]
            |j, state, above| {
                let [minus_2r, minus_2x, minus_z2] = nodes[j].drop_factors;
                // `l_slope` is 2(P, Q)/v, so the drop is v times this.
                let per_v = terms[j].l_slope.times(lambda.like(0.5));
                let of_l = per_v.dot(per_v) * lambda.like(minus_z2);
                let rise_per_v = Power::splat(simd, minus_2r, minus_2x).dot_add(per_v, of_l);
                state.v = (above.v + rise_per_v * state.v).max(lowest).min(highest);
            },
        );
    }

    /// Solves one lane with the scalar solver, and returns whether it has a solution.
    fn solve_alone(&mut self, lane: usize, load_factor: f64) -> bool {
        let added: Vec<Injection> = (self.tree.forward())
            .map(|(j, node)| {
                let generation = self.terms[j].generation;
                let (p, q) = (generation.p.get(lane), generation.q.get(lane));
                Injection { node: j, p: p - node.p_gen, q: q - node.q_gen }
            })
            .filter(|unit| unit.p != 0.0 || unit.q != 0.0)
            .collect();
        let mut newton = Newton::new(self.tree, &added);
        let is_solved = newton.solve(load_factor);
        for (state, v) in self.states.iter_mut().zip(newton.into_solved_v()) {
            state.v.set(lane, v);
        }
        is_solved
    }
}
