//! Power flows at the time steps of a profile, with the steps spread over SIMD lanes and threads.
//!
//! A step is a row of factors, and every load and generator follows one column. The powers of a
//! step are computed when it enters a lane, so no table by step and bus is held, unless the caller
//! asks for the voltages.
//!
//! - `extremes` solves given injections at given steps, and checks the limits.
//! - `energy` sums the losses over all steps, with their gradient.
//! - `capacity` estimates how large a unit each bus could take at each step.

mod capacity;
mod energy;
mod extremes;

use pulp::Simd;

pub use capacity::{CAPACITY_CRITERIA, HostedUnit};
pub use extremes::Runs;

use crate::error::require;
use crate::lanes::Lanes;
use crate::limits::Solved;
use crate::power::Power;
use crate::profile::{FactorTable, Factors};
use crate::sweep::Sweep;
use crate::{Error, Network, Plans};

/// The sum of residuals at which a step counts as solved. Voltages are then within about 1e-10 pu.
const MISMATCH: f64 = 2e-10;

/// A load or a generator whose power at each step is (`p_mw`, `q_mvar`) times the factor in one
/// column.
#[derive(Debug, Clone, Copy)]
pub struct ProfiledInjection {
    pub bus: usize,
    pub column: usize,
    /// A load draws its power and is also scaled by the load factor. A generator supplies it.
    pub is_load: bool,
    pub p_mw: f64,
    pub q_mvar: f64,
}

/// The loss of a branch that is connected at `bus` and open at its other end. The network already
/// includes what the branch draws, as a shunt at that bus.
#[derive(Debug, Clone, Copy)]
pub struct OpenEndLoss {
    pub bus: usize,
    /// The loss at 1 pu: in the series impedance alone, and in total.
    pub loss_mw: [f64; 2],
}

/// A network with the time steps of a profile. The profile's injections replace the network's own
/// loads and generation.
#[derive(Debug, Clone, Copy)]
pub struct Steps<'a> {
    network: &'a Network,
    /// `energy` takes column 0 as the output of the new units.
    factors: FactorTable<'a>,
    injections: &'a [ProfiledInjection],
    open_ends: &'a [OpenEndLoss],
}

impl Network {
    /// Checks a profile against this network, and returns its time steps.
    pub fn steps<'a>(
        &'a self,
        tables: &'a [Factors],
        injections: &'a [ProfiledInjection],
        open_ends: &'a [OpenEndLoss],
    ) -> Result<Steps<'a>, Error> {
        let steps =
            Steps { network: self, factors: FactorTable::new(tables)?, injections, open_ends };
        let is_known = |injection: &ProfiledInjection| {
            injection.bus < self.bus_count() && injection.column < steps.factors.columns()
        };
        require(injections.iter().all(is_known), "an injection names no bus or no column")?;
        require(
            open_ends.iter().all(|open_end| open_end.bus < self.bus_count()),
            "an open end names no bus",
        )?;
        Ok(steps)
    }
}

impl Steps<'_> {
    fn len(&self) -> usize {
        self.factors.steps()
    }

    /// Yields the node of each open-ended branch, with its two losses in MW per unit of the tree's
    /// v.
    #[inline(always)]
    fn open_ends(&self) -> impl Iterator<Item = (usize, [f64; 2])> {
        self.open_ends.iter().map(|open_end| {
            let terminal = &self.network.terminals[open_end.bus];
            (terminal.node, open_end.loss_mw.map(|mw| mw * terminal.v_open_pu.powi(2)))
        })
    }

    fn check_plans(&self, plans: &Plans) -> Result<(), Error> {
        require(std::ptr::eq(plans.network, self.network), "the plans are of another network")
    }
}

/// Solves one time step in each lane.
struct StepSolver<'a, S: Simd> {
    steps: Steps<'a>,
    sweep: Sweep<'a, S>,
    /// For each column, the factor of the step in each lane.
    factors: Vec<Lanes<S>>,
    /// The node, the column and the (MW, Mvar) of each load, and then of each generator.
    injections: [Vec<(usize, usize, [f64; 2])>; 2],
    /// The number of lanes in use.
    lanes: usize,
}

impl<'a, S: Simd> StepSolver<'a, S> {
    #[inline(always)]
    fn new(simd: S, steps: Steps<'a>) -> Self {
        let factors = vec![Lanes::splat(simd, 0.0); steps.factors.columns()];
        let (tree, terminals) = (&steps.network.tree, &steps.network.terminals);
        let injections = [true, false].map(|is_load| {
            let own = steps.injections.iter().filter(|injection| injection.is_load == is_load);
            own.map(|s| (terminals[s.bus].node, s.column, [s.p_mw, s.q_mvar])).collect()
        });
        Self { steps, sweep: Sweep::new(simd, tree), factors, injections, lanes: 0 }
    }

    /// Puts the factors of these steps into the first lanes.
    #[inline(always)]
    fn load_steps(&mut self, steps: impl Iterator<Item = usize>) {
        self.lanes = 0;
        for (lane, step) in steps.enumerate() {
            self.steps.factors.put_row(step, lane, &mut self.factors);
            self.lanes += 1;
        }
    }

    /// Sets every node's net generation from the factors in the lanes, without any plan.
    #[inline(always)]
    fn set_powers(&mut self, load_factor: f64) {
        let (simd, terms) = (self.sweep.simd, &mut self.sweep.terms[..]);
        for terms in terms.iter_mut() {
            terms.generation = Power::splat(simd, 0.0, 0.0);
        }
        let factors = &self.factors[..];
        for (injections, sign) in self.injections.iter().zip([-load_factor, 1.0]) {
            let sign = Lanes::splat(simd, sign);
            for &(node, column, [p_mw, q_mvar]) in injections {
                let net = &mut terms[node].generation;
                *net = net.plus(Power::splat(simd, p_mw, q_mvar), sign * factors[column]);
            }
        }
    }

    /// Solves the lanes in use. The loads are already part of the net generation, so λ is 0 to
    /// leave out the tree's own loads.
    #[inline(always)]
    fn solve(&mut self) -> Solved<S> {
        self.sweep.solve_lanes(Lanes::splat(self.sweep.simd, 0.0), self.lanes, MISMATCH)
    }
}
