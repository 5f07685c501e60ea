//! The nodal power flow, by Newton's method from the base case.
//!
//! 1. Start from the voltages, the controls' states and the powers of the base case.
//! 2. Change the powers to those that are wanted, and solve to a coarse tolerance. If that fails,
//!    go back to the last solution and make the change in increments of half the size.
//! 3. Let the controls settle.
//! 4. Solve to the final tolerance.
//!
//! Updates and tolerances are relative: a change in a connection's voltage, divided by that
//! voltage.

use super::circuit::{BaseCase, Circuit};
use super::system::{ConnectionState, Stability, System};
use super::{LoadConnection, Unit, across};

/// The error allowed in a result.
pub(super) const FINAL_TOLERANCE: f64 = 1e-12;
/// The error allowed in the solutions on the way to a result.
pub(super) const COARSE_TOLERANCE: f64 = 3e-6;
/// An update below this is only rounding error.
const ROUNDING: f64 = 1e-11;
/// An update below this is also taken for rounding error if the updates have stopped shrinking.
const STALLED: f64 = 1e-8;
/// At the nose itself each iteration only halves the error.
const MOST_ITERATIONS: usize = 50;
/// The factors are reused after an update that is below this, and also less than `FAST_RATIO` times
/// the one before.
const SMALL_UPDATE: f64 = 0.02;
const FAST_RATIO: f64 = 0.08;
/// An update of this size or more counts as divergence.
const LARGEST_UPDATE: f64 = 0.9;

/// How many load increments may fail before it is concluded that there is no solution.
#[derive(Debug, Clone, Copy)]
pub(super) enum Retries {
    /// For a search, which has no use for a plan that is close to collapse.
    Few = 4,
    Many = 40,
}

/// The loads, the generation and the new units of one power flow.
#[derive(Debug, Clone, Copy)]
pub(super) struct OperatingCondition<'a> {
    /// If given, these replace the [`super::NodalBus::powers`] of each bus.
    pub powers: Option<&'a [[f64; 4]]>,
    pub plan: &'a [Unit],
    pub load_factor: f64,
}

impl<'a> OperatingCondition<'a> {
    pub fn of(plan: &'a [Unit], load_factor: f64) -> Self {
        Self { powers: None, plan, load_factor }
    }
}

impl Circuit {
    /// Solves the circuit without any power, and from there with its own powers. Returns the second
    /// solution if it exists, and otherwise the first.
    pub(super) fn solve_base(&self) -> Option<BaseCase> {
        let mut system = System::new(self);
        system.newton(FINAL_TOLERANCE).then_some(())?;
        let no_load = BaseCase { v: system.v.clone(), share: 0.0 };
        let is_solved =
            system.reach_from(&no_load, OperatingCondition::of(&[], 1.0), Retries::Many);
        Some(if is_solved && system.newton(FINAL_TOLERANCE) {
            BaseCase { v: system.v, share: 1.0 }
        } else {
            no_load
        })
    }
}

impl System<'_> {
    /// Solves a power flow and lets the controls settle. Returns whether there is a solution. If
    /// so, the currents are up to date.
    pub fn solve_condition(&mut self, condition: OperatingCondition, retries: Retries) -> bool {
        self.reach_from_base(condition, retries) && self.settle_controls() && self.finish()
    }

    /// Solves a power flow to the coarse tolerance, with the controls as in the base case.
    pub fn reach_from_base(&mut self, condition: OperatingCondition, retries: Retries) -> bool {
        self.circuit.base.as_ref().is_some_and(|base| self.reach_from(base, condition, retries))
    }

    /// Raises the load factor of a solution by `by`, and solves again with the controls held.
    pub fn grow(&mut self, by: f64, retries: Retries) -> bool {
        let grown = |connection: &ConnectionState| {
            [0, 1].map(|k| connection.power[k] + by * connection.growth[k])
        };
        let target: Vec<[f64; 2]> = self.connections.iter().map(grown).collect();
        self.reach(&target, retries) && self.finish()
    }

    fn finish(&mut self) -> bool {
        let is_solved = self.newton(FINAL_TOLERANCE);
        self.assemble();
        is_solved
    }

    fn reach_from(
        &mut self,
        base: &BaseCase,
        condition: OperatingCondition,
        retries: Retries,
    ) -> bool {
        let (circuit, mut target) = (self.circuit, Vec::new());
        self.v.copy_from_slice(&base.v);
        self.reset_controls();
        self.connections.clear();
        for connection in &circuit.tables.connections {
            let bus = circuit.bus_of[connection.nodes[0]];
            let own = &circuit.tables.buses[bus].powers;
            let (first, sign) = if connection.is_load { (0, 1.0) } else { (2, -1.0) };
            let [was, now] = [own, condition.powers.map_or(own, |powers| &powers[bus])]
                .map(|powers| [0, 1].map(|k| sign * connection.fractions[k] * powers[first + k]));
            if was != [0.0; 2] || now != [0.0; 2] {
                let growth = if connection.is_load { now } else { [0.0; 2] };
                self.connections.push(ConnectionState::new(
                    connection,
                    was.map(|s| base.share * s),
                    growth,
                ));
                target.push(if connection.is_load {
                    now.map(|s| condition.load_factor * s)
                } else {
                    now
                });
            }
        }
        for unit in condition.plan {
            let connections = &circuit.tables.buses[unit.bus].unit_connections;
            for &nodes in connections {
                let none = [0.0; 2];
                let connection = LoadConnection {
                    nodes,
                    is_load: false,
                    fractions: none,
                    exponents: none,
                    rated_pu: 1.0,
                };
                self.connections.push(ConnectionState::new(&connection, none, none));
                target.push([unit.p_mw, unit.q_mvar].map(|s| -s / connections.len() as f64));
            }
        }
        self.reach(&target, retries)
    }

    /// Changes the connections' powers to `target`, in smaller increments wherever Newton's method
    /// fails. Returns whether it got there.
    fn reach(&mut self, target: &[[f64; 2]], retries: Retries) -> bool {
        let start: Vec<[f64; 2]> =
            self.connections.iter().map(|connection| connection.power).collect();
        let (mut solved_v, mut done, mut increment, mut failures) =
            (self.v.clone(), 0.0, 1.0_f64, 0);
        while start != target && done < 1.0 {
            let share = (done + increment).min(1.0);
            for ((connection, from), to) in self.connections.iter_mut().zip(&start).zip(target) {
                connection.power = [0, 1].map(|k| (1.0 - share) * from[k] + share * to[k]);
            }
            if self.newton(COARSE_TOLERANCE) {
                done = share;
                solved_v.copy_from_slice(&self.v);
            } else if failures < retries as u32 {
                (increment, failures) = (0.5 * (share - done), failures + 1);
                self.v.copy_from_slice(&solved_v);
            } else {
                return false;
            }
        }
        true
    }

    /// Iterates from `v`, and returns whether it converged on the stable side of the nose. The test
    /// is on the updates, because the large admittance of a switch would inflate the mismatches.
    pub fn newton(&mut self, tolerance: f64) -> bool {
        let (mut last, mut reuses_factors) = (f64::INFINITY, false);
        let mut update = vec![0.0; self.v.len()];
        for count in 0..MOST_ITERATIONS {
            self.assemble();
            if !reuses_factors && self.factorise() == Stability::Unstable {
                return false;
            }
            update.copy_from_slice(&self.residual);
            self.solve(&mut update);
            let change = self.largest_relative_change(&update);
            if !(change < LARGEST_UPDATE && (count < 4 || change < last)) {
                return change < STALLED;
            }
            self.v.iter_mut().zip(&update).for_each(|(v, dv)| *v += dv);
            let ratio = if count == 0 { 100.0 * change } else { 3.0 * change / last };
            if change * ratio.min(1.0) < tolerance || change < ROUNDING {
                return true;
            }
            (reuses_factors, last) = (change < SMALL_UPDATE && change < FAST_RATIO * last, change);
        }
        false
    }

    /// Returns the largest |du|/|u| of any connection, for this change of the nodes' voltages.
    pub fn largest_relative_change(&self, change: &[f64]) -> f64 {
        let squares = self.connections.iter().map(|connection| {
            across(change, connection.nodes).norm_sqr() / connection.u.norm_sqr()
        });
        squares
            .fold(0.0, |most, share| if share > most || share.is_nan() { share } else { most })
            .sqrt()
    }
}
