//! Power flows through the steps of a profile, with steps across SIMD lanes and threads.
//!
//! A step's loads are made from its row of factors as its lane is filled, so nothing is ever held
//! by step and bus unless voltages are asked for.
//!
//! - `extremes` tells what a plan does at each step, and how far that is beyond the limits.
//! - `energy` sums the losses, with their gradient.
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
use crate::sweep::Sweep;
use crate::{Error, Network, Plans};

/// The residuals' sum at which a step counts as solved. Voltages are then within 1e-10 pu or so.
const MISMATCH: f64 = 2e-10;

/// Power at a bus that follows one column of factors.
#[derive(Debug, Clone, Copy)]
pub struct ProfiledInjection {
    pub bus: usize,
    pub column: usize,
    /// Drawn and scaled by a load factor, or else supplied.
    pub is_load: bool,
    pub p_mw: f64,
    pub q_mvar: f64,
}

/// A branch that is open at its far end. The network has what it draws as a shunt at `bus`.
#[derive(Debug, Clone, Copy)]
pub struct OpenEndLoss {
    pub bus: usize,
    /// What it loses at 1 pu: in its series impedance, and in all.
    pub loss_mw: [f64; 2],
}

/// The steps of one network. Their shares take the place of its own loads and generation.
#[derive(Debug, Clone, Copy)]
pub struct Steps<'a> {
    network: &'a Network,
    /// Side by side, these have a row for each step. Column 0 is the output of every new unit.
    tables: &'a [Factors<'a>],
    injections: &'a [ProfiledInjection],
    open_ends: &'a [OpenEndLoss],
}

/// Some columns of factors, row by row.
#[derive(Debug, Clone, Copy)]
pub struct Factors<'a> {
    pub values: &'a [f64],
    pub columns: usize,
}

impl Network {
    pub fn steps<'a>(
        &'a self,
        tables: &'a [Factors],
        injections: &'a [ProfiledInjection],
        open_ends: &'a [OpenEndLoss],
    ) -> Result<Steps<'a>, Error> {
        require(!tables.is_empty() && tables.iter().all(|t| t.columns > 0), "give some factors")?;
        let steps = Steps { network: self, tables, injections, open_ends };
        let is_whole = |table: &Factors| table.values.len() == steps.len() * table.columns;
        require(tables.iter().all(is_whole), "give a whole row of factors for each step")?;
        let is_known = |injection: &ProfiledInjection| {
            injection.bus < self.bus_count() && injection.column < steps.columns()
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
        self.tables[0].values.len() / self.tables[0].columns
    }

    fn columns(&self) -> usize {
        self.tables.iter().map(|table| table.columns).sum()
    }

    /// Each stub's node, and its losses per unit of the tree's v.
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

/// Solves a vector of steps at a time.
struct StepSolver<'a, S: Simd> {
    steps: Steps<'a>,
    sweep: Sweep<'a, S>,
    /// The steps in the lanes, by column.
    factors: Vec<Lanes<S>>,
    /// Each share's node, column, MW and Mvar: of the loads, and of the generation.
    injections: [Vec<(usize, usize, [f64; 2])>; 2],
    lanes: usize,
}

impl<'a, S: Simd> StepSolver<'a, S> {
    #[inline(always)]
    fn new(simd: S, steps: Steps<'a>) -> Self {
        let factors = vec![Lanes::splat(simd, 0.0); steps.columns()];
        let (tree, terminals) = (&steps.network.tree, &steps.network.terminals);
        let injections = [true, false].map(|is_load| {
            let own = steps.injections.iter().filter(|injection| injection.is_load == is_load);
            own.map(|s| (terminals[s.bus].node, s.column, [s.p_mw, s.q_mvar])).collect()
        });
        Self { steps, sweep: Sweep::new(simd, tree), factors, injections, lanes: 0 }
    }

    /// Puts these steps into the first lanes.
    #[inline(always)]
    fn load_steps(&mut self, steps: impl Iterator<Item = usize>) {
        self.lanes = 0;
        for (lane, step) in steps.enumerate() {
            let mut factors = &mut self.factors[..];
            for &Factors { values, columns } in self.steps.tables {
                let (own, rest) = factors.split_at_mut(columns);
                for (factor, &value) in own.iter_mut().zip(&values[step * columns..]) {
                    factor.set(lane, value);
                }
                factors = rest;
            }
            self.lanes += 1;
        }
    }

    /// Sets every node's power as the steps have it, without any plan.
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

    /// The loads are part of each lane's net generation, so the tree's own count for nothing.
    #[inline(always)]
    fn solve(&mut self) -> Solved<S> {
        self.sweep.solve_lanes(Lanes::splat(self.sweep.simd, 0.0), self.lanes, MISMATCH)
    }
}
