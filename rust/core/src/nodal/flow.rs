//! The power flow: Newton's method from the base case, in smaller moves wherever that fails.

use super::circuit::{Circuit, Solution};
use super::system::{Drawing, Stability, System};
use super::{Leg, Unit, across};

/// As shares of a leg's voltage: the error that is left in the end, and on the way.
pub(super) const EXACT: f64 = 1e-12;
pub(super) const ROUGH: f64 = 3e-6;
/// A step below the first is rounding, and one below the second is if the steps stop shrinking.
const ROUNDING: f64 = 1e-11;
const STALLED: f64 = 1e-8;
/// At the nose itself each step only halves the error.
const MOST_STEPS: usize = 50;
/// The factors serve again after a step this small, and this much smaller than the last.
const SMALL_STEP: f64 = 0.02;
const FAST_RATIO: f64 = 0.08;
const LONGEST_STEP: f64 = 0.9;

/// How many moves may fail before there is taken to be no solution.
#[derive(Debug, Clone, Copy)]
pub(super) enum Patience {
    /// In a search, where a plan near the edge is of no use anyway.
    Little = 4,
    Much = 40,
}

/// What is drawn and supplied.
#[derive(Debug, Clone, Copy)]
pub(super) struct Demand<'a> {
    /// By bus, in place of the circuit's own.
    pub powers: Option<&'a [[f64; 4]]>,
    pub plan: &'a [Unit],
    pub load_factor: f64,
}

impl<'a> Demand<'a> {
    pub fn of(plan: &'a [Unit], load_factor: f64) -> Self {
        Self { powers: None, plan, load_factor }
    }
}

impl Circuit {
    pub(super) fn solve_base(&self) -> Option<Solution> {
        let mut system = System::new(self);
        system.newton(EXACT).then_some(())?;
        let idle = Solution { v: system.v.clone(), share: 0.0 };
        let is_solved = system.reach_from(&idle, Demand::of(&[], 1.0), Patience::Much);
        Some(if is_solved && system.newton(EXACT) {
            Solution { v: system.v, share: 1.0 }
        } else {
            idle
        })
    }
}

impl System<'_> {
    /// Solves a demand and lets the taps settle. The currents are then up to date.
    pub fn operate(&mut self, demand: Demand, patience: Patience) -> bool {
        self.reach_from_base(demand, patience) && self.settle_taps() && self.finish()
    }

    /// Solves a demand roughly, with the taps of the base case.
    pub fn reach_from_base(&mut self, demand: Demand, patience: Patience) -> bool {
        self.circuit.base.as_ref().is_some_and(|base| self.reach_from(base, demand, patience))
    }

    /// From a solution, to one whose loads are greater by `by` times their own. The taps stay.
    pub fn grow(&mut self, by: f64, patience: Patience) -> bool {
        let grown = |leg: &Drawing| [0, 1].map(|k| leg.power[k] + by * leg.growth[k]);
        let target: Vec<[f64; 2]> = self.legs.iter().map(grown).collect();
        self.reach(&target, patience) && self.finish()
    }

    fn finish(&mut self) -> bool {
        let is_solved = self.newton(EXACT);
        self.assemble();
        is_solved
    }

    fn reach_from(&mut self, base: &Solution, demand: Demand, patience: Patience) -> bool {
        let (circuit, mut target) = (self.circuit, Vec::new());
        self.v.copy_from_slice(&base.v);
        self.reset_taps();
        self.legs.clear();
        for leg in &circuit.tables.legs {
            let bus = circuit.bus_of[leg.nodes[0]];
            let own = &circuit.tables.buses[bus].powers;
            let (first, sign) = if leg.is_load { (0, 1.0) } else { (2, -1.0) };
            let [was, now] = [own, demand.powers.map_or(own, |powers| &powers[bus])]
                .map(|powers| [0, 1].map(|k| sign * leg.shares[k] * powers[first + k]));
            if was != [0.0; 2] || now != [0.0; 2] {
                let growth = if leg.is_load { now } else { [0.0; 2] };
                self.legs.push(Drawing::new(leg, was.map(|s| base.share * s), growth));
                target.push(if leg.is_load { now.map(|s| demand.load_factor * s) } else { now });
            }
        }
        for unit in demand.plan {
            let legs = &circuit.tables.buses[unit.bus].unit_legs;
            for &nodes in legs {
                let none = [0.0; 2];
                let leg =
                    Leg { nodes, is_load: false, shares: none, exponents: none, rated_pu: 1.0 };
                self.legs.push(Drawing::new(&leg, none, none));
                target.push([unit.p_mw, unit.q_mvar].map(|s| -s / legs.len() as f64));
            }
        }
        self.reach(&target, patience)
    }

    /// Takes the legs from their powers to these.
    fn reach(&mut self, target: &[[f64; 2]], patience: Patience) -> bool {
        let start: Vec<[f64; 2]> = self.legs.iter().map(|leg| leg.power).collect();
        let (mut solved_v, mut done, mut stride, mut failures) = (self.v.clone(), 0.0, 1.0_f64, 0);
        while start != target && done < 1.0 {
            let share = (done + stride).min(1.0);
            for ((leg, from), to) in self.legs.iter_mut().zip(&start).zip(target) {
                leg.power = [0, 1].map(|k| (1.0 - share) * from[k] + share * to[k]);
            }
            if self.newton(ROUGH) {
                done = share;
                solved_v.copy_from_slice(&self.v);
            } else if failures < patience as u32 {
                (stride, failures) = (0.5 * (share - done), failures + 1);
                self.v.copy_from_slice(&solved_v);
            } else {
                return false;
            }
        }
        true
    }

    /// Whether the steps settle, on the stable side. They are tested, and not the mismatches,
    /// which a switch's admittance would blow up.
    pub fn newton(&mut self, tolerance: f64) -> bool {
        let (mut last, mut is_fast) = (f64::INFINITY, false);
        let mut step = vec![0.0; self.v.len()];
        for count in 0..MOST_STEPS {
            self.assemble();
            if !is_fast && self.factorise() == Stability::Lost {
                return false;
            }
            step.copy_from_slice(&self.residual);
            self.solve(&mut step);
            let size = self.largest_share(&step);
            if !(size < LONGEST_STEP && (count < 4 || size < last)) {
                return size < STALLED;
            }
            self.v.iter_mut().zip(&step).for_each(|(v, dv)| *v += dv);
            let ratio = if count == 0 { 100.0 * size } else { 3.0 * size / last };
            if size * ratio.min(1.0) < tolerance || size < ROUNDING {
                return true;
            }
            (is_fast, last) = (size < SMALL_STEP && size < FAST_RATIO * last, size);
        }
        false
    }

    /// The most that a change of the voltages moves any leg's, as a share of it.
    pub fn largest_share(&self, change: &[f64]) -> f64 {
        let shares =
            self.legs.iter().map(|leg| across(change, leg.nodes).norm_sqr() / leg.u.norm_sqr());
        shares
            .fold(0.0, |most, share| if share > most || share.is_nan() { share } else { most })
            .sqrt()
    }
}
