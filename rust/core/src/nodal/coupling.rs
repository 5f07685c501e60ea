//! Lets the inverters respond within the iterations of a `LaneFlow`, whose factors lack their
//! slopes.
//!
//! An inverter that simply followed the last voltage would overshoot, since its own power moves
//! that voltage. So each one *predicts* the voltage, from how much 1 MW and 1 Mvar of each inverter
//! change it:
//!
//! ```text
//! v_i = (v_i of the last iteration) + Σ_j (R_ij·ΔP_j + X_ij·ΔQ_j)
//! ```
//!
//! A few Gauss-Seidel passes find the positions that agree with these predictions. R and X come
//! from the shared factors, with one solve for each unit. They only set the speed of convergence,
//! and not the solution.
//!
//! With many units that would cost too much. Each then takes all others to move along with it by
//! half as much, which needs a single solve and converges more slowly.

use pulp::Simd;

use super::active::Pivots;
use super::factors::Factors;
use super::inverter::{Inverter, Site};
use super::phasors::{Phasors, across, add_across, vectorised};
use super::system::{State, larger};
use crate::lanes::Lanes;

/// Up to this many units with a control in a lane, R and X are found for every pair of them.
const MOST_COUPLED: usize = 24;
const MOST_PASSES: usize = 12;
/// The passes end with one that changes the voltages by less than this fraction of the most so far.
const SETTLED_FRACTION: f64 = 0.3;
const ROUNDING_PU: f64 = 1e-13;
/// Where P rises with the voltage, a move along the curve is at most 1/this times the deviation.
const LEAST_DAMPING: f64 = 0.5;

/// An inverter's site, and for each lane whether it has that inverter.
type SiteInLanes = (Site, Vec<bool>);

pub(super) struct Coupling<S: Simd> {
    /// R and X, by (inverter that acts, inverter that senses). With many units, only each one's
    /// own.
    slopes: Vec<[Lanes<S>; 2]>,
    is_pairwise: bool,
    /// The factors and the sites for which pairwise slopes were found, to spare doing it again.
    found_for: Option<(i32, Vec<SiteInLanes>)>,
    /// By inverter, the voltage of the last iteration and the predicted one.
    v_pu: Vec<[Lanes<S>; 2]>,
    /// Working memory for a change of the nodes' voltages.
    change: Vec<Lanes<S>>,
}

/// The linear circuit on which R and X are measured.
#[derive(Clone, Copy)]
pub(super) struct LinearCircuit<'a, S: Simd> {
    pub factors: Factors<'a, f64>,
    pub pivots: &'a Pivots,
    pub v: &'a [Lanes<S>],
    /// The level of its reference, or `None` for factors that are not kept.
    pub level: Option<i32>,
}

impl<S: Simd> Coupling<S> {
    pub fn new() -> Self {
        Self {
            slopes: Vec::new(),
            is_pairwise: true,
            found_for: None,
            v_pu: Vec::new(),
            change: Vec::new(),
        }
    }

    /// Finds R and X for these inverters.
    pub fn measure(&mut self, simd: S, inverters: &[Inverter<S>], linear: LinearCircuit<S>) {
        self.change.resize(linear.v.len(), Lanes::splat(simd, 0.0));
        let change = &mut self.change[..];
        let of_units = inverters.chunk_by(|a, b| a.unit == b.unit);
        let (mut slopes, count) = (std::mem::take(&mut self.slopes), inverters.len());
        self.is_pairwise = of_units.clone().count() <= MOST_COUPLED;
        let lanes_of = |each: &Inverter<S>| {
            (0..Lanes::<S>::COUNT).map(|lane| each.supply.is_present.get(lane) > 0.0).collect()
        };
        let key = linear.level.filter(|_| self.is_pairwise).map(|level| {
            (level, inverters.iter().map(|each| (each.site, lanes_of(each))).collect())
        });
        if !self.is_pairwise {
            slopes.clear();
            linear.respond_to(simd, inverters, true, change);
            linear.push_slopes(simd, inverters, true, change, &mut slopes);
        } else if key.is_none() || key != self.found_for {
            slopes.clear();
            // The inverters of one unit are in different lanes, so one solve serves them all.
            for of_unit in of_units {
                linear.respond_to(simd, of_unit, false, change);
                let first = slopes.len();
                linear.push_slopes(simd, inverters, false, change, &mut slopes);
                (1..of_unit.len()).for_each(|_| slopes.extend_from_within(first..first + count));
            }
        }
        (self.slopes, self.found_for) = (slopes, key);
    }

    /// Moves the inverters of the running lanes to where they agree with the predicted voltages.
    /// Returns the largest change of a voltage that is still to come from that.
    #[inline(always)]
    pub fn respond(
        &mut self,
        inverters: &mut [Inverter<S>],
        state: &mut State<S>,
        is_running: Lanes<S>,
    ) -> Lanes<S> {
        let zero = is_running.like(0.0);
        self.v_pu.clear();
        for each in inverters.iter() {
            self.v_pu.push([each.sensed_pu(&state.v); 2]);
        }
        let (mut most_pu, mut left_pu) = (zero, zero);
        for _ in 0..MOST_PASSES {
            let mut moved_pu = zero;
            left_pu = zero;
            for (number, (each, position)) in
                inverters.iter_mut().zip(&mut state.on_curves).enumerate()
            {
                let [change_pu, mismatch_pu] = self.move_one(number, each, position, is_running);
                (moved_pu, left_pu) = (change_pu.max(moved_pu), mismatch_pu.max(left_pu));
            }
            most_pu = moved_pu.max(most_pu);
            let allowed_pu = most_pu.mul_add(zero.like(SETTLED_FRACTION), zero.like(ROUNDING_PU));
            if moved_pu.max(left_pu).if_above(allowed_pu, is_running, zero).sum() == 0.0 {
                break;
            }
        }
        for &[before, predicted] in &self.v_pu {
            left_pu = larger(left_pu, (predicted - before).abs());
        }
        left_pu
    }

    /// Moves one inverter by one Newton iteration, and updates the predictions. Returns the change
    /// of its own voltage, and its mismatch if a corner has stopped it.
    #[inline(always)]
    fn move_one(
        &mut self,
        number: usize,
        inverter: &mut Inverter<S>,
        position: &mut Lanes<S>,
        is_running: Lanes<S>,
    ) -> [Lanes<S>; 2] {
        let (zero, count, before) = (is_running.like(0.0), self.v_pu.len(), inverter.response);
        let (slopes, sensing) = if self.is_pairwise {
            (&self.slopes[number * count..][..count], 0..count)
        } else {
            (&self.slopes[number..=number], number..number + 1)
        };
        let [r, x] = slopes[number - sensing.start];
        let feedback = inverter.gain * r.mul_add(before.slopes[0], x * before.slopes[1]);
        let damping = (zero.like(1.0) - feedback).max(zero.like(LEAST_DAMPING));
        let wanted = *position + inverter.deviation(*position, self.v_pu[number][1]) / damping;
        let wanted = is_running.if_above(zero, wanted, *position);
        *position = inverter.control.moved(*position, wanted);
        inverter.respond(*position);
        let after = inverter.response.power;
        let (dp, dq) = (after[0] - before.power[0], after[1] - before.power[1]);
        for ([_, predicted], &[r, x]) in self.v_pu[sensing].iter_mut().zip(slopes) {
            *predicted = r.mul_add(dp, x.mul_add(dq, *predicted));
        }
        [(r * dp).abs() + (x * dq).abs(), inverter.mismatch_pu(*position, wanted)]
    }
}

impl<S: Simd> LinearCircuit<'_, S> {
    /// Sets x to the change of the voltages when each of these inverters supplies 1 Mvar more. If
    /// they move `together`, each supplies its whole reach instead.
    fn respond_to(self, simd: S, inverters: &[Inverter<S>], together: bool, x: &mut [Lanes<S>]) {
        vectorised(
            simd,
            #[inline(always)]
            || {
                self.pivots.clear_active(x);
                for each in inverters {
                    let mvar = if together { each.reach_mva() } else { each.supply.is_present };
                    for &nodes in each.pairs() {
                        let u = across(self.v, nodes);
                        let factor = mvar / (u.norm_sqr() * mvar.like(each.site.count as f64));
                        add_across(x, nodes, lagging(u) * factor);
                    }
                }
            },
        );
        self.factors.solve(simd, &self.pivots.active, None, x);
    }

    /// Appends R and X at each inverter, from the change x that `respond_to` has found. As many MW
    /// would cause nearly the same change as those Mvar, turned by a right angle.
    fn push_slopes(
        self,
        simd: S,
        inverters: &[Inverter<S>],
        together: bool,
        x: &[Lanes<S>],
        slopes: &mut Vec<[Lanes<S>; 2]>,
    ) {
        vectorised(
            simd,
            #[inline(always)]
            || {
                let zero = Lanes::splat(simd, 0.0);
                for each in inverters {
                    let (mut r, mut x_pu) = (zero, zero);
                    for &nodes in each.pairs() {
                        let direction = each.direction(across(self.v, nodes));
                        r = r + lagging(direction).dot(across(x, nodes));
                        x_pu = x_pu + direction.dot(across(x, nodes));
                    }
                    if together {
                        let reach_mva = each.reach_mva();
                        let half = reach_mva.if_above(zero, zero.like(0.5) / reach_mva, zero);
                        (r, x_pu) = (r.abs() * half, x_pu.abs() * half);
                    }
                    slopes.push([r, x_pu]);
                }
            },
        );
    }
}

/// Returns −j times a phasor.
#[inline(always)]
fn lagging<S: Simd>(value: Phasors<S>) -> Phasors<S> {
    Phasors { re: value.im, im: value.re.like(0.0) - value.re }
}
