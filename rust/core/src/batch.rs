//! Many plans at once, across SIMD lanes and threads.
//!
//! Threads live for one call, so there is no pool for `fork` to break or for callers to share.

use std::sync::Mutex;
use std::thread;

use pulp::{Simd, WithSimd};

use crate::error::require;
use crate::gauges::{Bounds, BusBounds};
use crate::lanes::{Lanes, SimdLevel};
use crate::loadability::check_tolerance;
use crate::newton::{Newton, SETTLED_STEP};
use crate::nose::{Climb, Outcome};
use crate::sweep::Sweep;
use crate::{Error, Network, Plans, bracket};

/// Plans times buses in a piece of work for one thread: about a millisecond.
const PIECE_SIZE: usize = 16_000;
/// A new thread can take a millisecond or two to reach a core, so it needs this many pieces to pay.
const LEAST_PIECES_PER_THREAD: usize = 4;
/// Lanes idle while the last plans of a piece finish, so a piece fills them several times.
const LEAST_PLANS_PER_PIECE: usize = 64;
/// A lane that needs more sweeps than this at today's load is solved on its own.
const MOST_LOCKSTEP_SWEEPS: usize = 10;

#[derive(Debug, Clone, Copy)]
pub struct BatchOptions {
    pub threads: usize,
    pub simd: SimdLevel,
}

/// What a search needs of a power flow; NaN if there is none.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Verdict {
    pub p_loss_mw: f64,
    /// How far the worst gauge is beyond its bound, in pu or as a share; negative within it.
    pub breach: f64,
}

impl Plans<'_> {
    /// Writes λmax of every plan, by the fast route. Returns how many fell back on bisection.
    pub fn lambda_max_batch(
        &self,
        tol: f64,
        options: BatchOptions,
        results: &mut [f64],
    ) -> Result<usize, Error> {
        check_tolerance(tol)?;
        self.spread(options.threads, results, |plans, results| {
            options.simd.run(Noses { plans, tol, results });
            let mut fallbacks = 0;
            for (plan, result) in results.iter_mut().enumerate().filter(|(_, r)| r.is_nan()) {
                let units: Vec<_> = plans.injections(plan).collect();
                *result = bracket::bisect(&mut Newton::new(&plans.network.tree, &units), tol);
                fallbacks += 1;
            }
            fallbacks
        })
    }

    /// Writes the verdict on every plan at today's load. Returns how many were solved on their own.
    pub fn verdict_batch(
        &self,
        bounds: Bounds,
        options: BatchOptions,
        results: &mut [Verdict],
    ) -> Result<usize, Error> {
        let bounds = &bounds.by_bus(self.network)?;
        self.spread(options.threads, results, |plans, results| {
            options.simd.run(PowerFlows { plans, bounds, results });
            let mut fallbacks = 0;
            for (plan, result) in results.iter_mut().enumerate().filter(|(_, r)| r.breach.is_nan())
            {
                let units: Vec<_> = plans.injections(plan).collect();
                let mut newton = Newton::new(&plans.network.tree, &units);
                if newton.solve(1.0) {
                    let found = verdict(&newton.into_linearised(1.0), plans.network, bounds);
                    *result = Verdict { p_loss_mw: found[0].get(0), breach: found[1].get(0) };
                }
                fallbacks += 1;
            }
            fallbacks
        })
    }

    /// Runs `work` on pieces of the batch, and sums what it returns.
    fn spread<T: Send>(
        &self,
        threads: usize,
        results: &mut [T],
        work: impl Fn(Plans, &mut [T]) -> usize + Sync,
    ) -> Result<usize, Error> {
        require(results.len() == self.len(), "give room for one result per plan")?;
        let least = (PIECE_SIZE / self.network.bus_count()).max(LEAST_PLANS_PER_PIECE);
        let threads = threads.min(self.len() / (LEAST_PIECES_PER_THREAD * least));
        if threads <= 1 {
            return Ok(work(*self, results));
        }
        // Several pieces a thread, so that one that is held up does not hold up the call.
        let piece = (self.len() / (32 * threads)).max(least);
        let pieces = Mutex::new(results.chunks_mut(piece).enumerate());
        let take_pieces = || {
            let mut total = 0;
            while let Some((number, results)) = pieces.lock().ok().and_then(|mut p| p.next()) {
                total += work(self.slice(number * piece..number * piece + results.len()), results);
            }
            total
        };
        Ok(thread::scope(|scope| {
            // If the system refuses a thread, the others take its share.
            let helpers: Vec<_> = (1..threads)
                .filter_map(|_| thread::Builder::new().spawn_scoped(scope, take_pieces).ok())
                .collect();
            let own = take_pieces();
            let joined = helpers.into_iter().map(|helper| helper.join());
            own + joined.map(|r| r.unwrap_or_else(|p| std::panic::resume_unwind(p))).sum::<usize>()
        }))
    }
}

/// The fast route. A lane takes the next plan as soon as it is done; NaN marks "gave up".
struct Noses<'a> {
    plans: Plans<'a>,
    tol: f64,
    results: &'a mut [f64],
}

impl WithSimd for Noses<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { plans, tol, results } = self;
        let mut climb = Climb::new(simd, &plans.network.tree, tol);
        let mut waiting = 0..plans.len();
        let mut in_lane: Vec<Option<usize>> = vec![None; Lanes::<S>::COUNT];
        loop {
            for (lane, slot) in in_lane.iter_mut().enumerate() {
                if let Some(plan) = *slot {
                    results[plan] = match climb.outcome(lane) {
                        Outcome::Climbing => continue,
                        Outcome::Nose(nose) => nose,
                        Outcome::GaveUp => f64::NAN,
                    };
                    climb.sweep.disconnect(lane, plans.injections(plan));
                }
                *slot = waiting.next();
                if let Some(plan) = *slot {
                    climb.begin(lane, plans.injections(plan));
                }
            }
            if in_lane.iter().all(Option::is_none) {
                return;
            }
            climb.advance();
        }
    }
}

/// Power flows at today's load from a flat start, a vector of plans at a time.
struct PowerFlows<'a> {
    plans: Plans<'a>,
    bounds: &'a [BusBounds],
    results: &'a mut [Verdict],
}

impl WithSimd for PowerFlows<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { plans, bounds, results } = self;
        let (zero, one) = (Lanes::splat(simd, 0.0), Lanes::splat(simd, 1.0));
        let (settled, lost) = (Lanes::splat(simd, SETTLED_STEP), Lanes::splat(simd, f64::INFINITY));
        let width = Lanes::<S>::COUNT;
        let mut sweep = Sweep::new(simd, &plans.network.tree);
        for (group, results) in results.chunks_mut(width).enumerate() {
            for lane in 0..results.len() {
                sweep.connect(lane, plans.injections(group * width + lane));
            }
            for state in &mut sweep.states {
                state.v = one;
            }
            // A lane that has settled is frozen, so its neighbours' extra sweeps do not touch it.
            let mut active = one;
            let mut stable = sweep.linearise::<false>(one);
            for _ in 0..MOST_LOCKSTEP_SWEEPS {
                let step = sweep.correct(active);
                active = settled.if_above(step, zero, active);
                stable = lost.if_above(step, stable * sweep.linearise::<false>(one), zero);
                if (0..results.len()).all(|lane| active.get(lane) * stable.get(lane) == 0.0) {
                    break;
                }
            }
            let unsolved = Lanes::splat(simd, f64::NAN);
            let mut found = verdict(&sweep, plans.network, bounds);
            for value in &mut found {
                *value = stable.if_above(active, *value, unsolved);
            }
            for (lane, result) in results.iter_mut().enumerate() {
                *result = Verdict { p_loss_mw: found[0].get(lane), breach: found[1].get(lane) };
                sweep.disconnect(lane, plans.injections(group * width + lane));
            }
        }
    }
}

/// The fields of [`Verdict`].
#[inline(always)]
fn verdict<S: Simd>(sweep: &Sweep<S>, network: &Network, bounds: &[BusBounds]) -> [Lanes<S>; 2] {
    let zero = Lanes::splat(sweep.simd, 0.0);
    let (mut loss, mut usage, mut breach) = (zero, zero, zero.like(f64::NEG_INFINITY));
    for (terminal, bounds) in network.terminals.iter().zip(bounds) {
        let read = sweep.read(terminal);
        loss = loss + read.p_loss_mw;
        usage = usage.max(read.usage(bounds.weights));
        let under = zero.like(bounds.v_min_pu) - read.v_pu;
        breach = breach.max(under.max(read.v_pu - zero.like(bounds.v_max_pu)));
    }
    [loss, breach.max(usage.sqrt() - zero.like(1.0))]
}
