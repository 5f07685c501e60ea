//! A unit with a control, in each lane: what it supplies, and how that changes with the voltage.
//!
//! It senses v, the mean of the magnitudes of the voltages across its connections. At its position
//! on the curves of `inverter_control` it supplies
//!
//! ```text
//! Q = q·(Q base)        P = min(available P, p·size, √(rating² − Q²))
//! ```
//!
//! and shares that equally among its connections. Its *spare* rating is √(rating² − P²), with the P
//! that volt-watt allows. That may be the Q base, and it caps Q if P has priority.
//!
//! In a solution an inverter's *deviation* is 0, unless it is at an end of its curve:
//!
//! ```text
//! deviation = gain·(v − target)
//! ```
//!
//! With curves, the gain is 1 and the target is the position itself. For a unit that holds a
//! voltage, the target is the set point and the gain is very large. Each iteration moves the
//! position by the deviation, so the voltage ends exactly at the set point: this is the method of
//! multipliers. Both kinds thus enter the Jacobian as a slope, and neither adds an equation.

use std::sync::Arc;

use pulp::Simd;

use super::inverter_control::{InverterControl, QBase};
use super::phasors::{Phasors, across};
use super::tables::Pair;
use crate::lanes::Lanes;

/// The most connections of a unit with a control.
pub(super) const MOST_CONNECTIONS: usize = 3;
/// The default rating may miss full P and full Q by this fraction.
const ROUNDING: f64 = 1e-14;
/// A larger mismatch says no more than that an inverter is on the wrong piece.
const LARGEST_MISMATCH_PU: f64 = 0.1;
/// A unit whose whole P would raise its voltage by about this much is sure to be curtailed.
const OVERSIZED_PU: f64 = 0.5;

/// How many times as firmly as the network a unit holds its voltage in the Jacobian. Derivatives
/// are off by about the inverse of that, and the rounding error of the unit's Q grows with its
/// square.
#[derive(Debug, Clone, Copy)]
pub(super) enum Stiffness {
    ForSolving = 3_000,
    ForDerivatives = 100_000,
}

/// What a unit has to offer in each lane. All are 0 in the lanes that do not have it.
#[derive(Clone, Copy)]
pub(super) struct Supply<S: Simd> {
    /// What it would supply without its control.
    pub p_mw: Lanes<S>,
    pub q_mvar: Lanes<S>,
    pub size_mw: Lanes<S>,
    pub rating_mva: Lanes<S>,
    /// 1 in the lanes that have the unit.
    pub is_present: Lanes<S>,
}

/// Where a unit is connected.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Site {
    pub bus: usize,
    pub pairs: [Pair; MOST_CONNECTIONS],
    pub count: usize,
    /// The voltage across a connection that counts as 1 pu.
    pub rated_pu: f64,
    /// Roughly the pu by which 1 MVA changes the voltage there. It is 0 at a source.
    pub impedance: f64,
}

/// What an inverter supplies at its position, and the slopes of that by the position.
#[derive(Clone, Copy)]
pub(super) struct Response<S: Simd> {
    pub power: [Lanes<S>; 2],
    pub slopes: [Lanes<S>; 2],
}

#[derive(Clone)]
pub(super) struct Inverter<S: Simd> {
    pub control: Arc<InverterControl>,
    pub site: Site,
    /// Its number among the units of its lanes, of which the existing ones come first.
    pub unit: usize,
    /// The place of its first connection among the demands.
    pub first_demand: usize,
    pub supply: Supply<S>,
    /// As of the last call of `respond`.
    pub response: Response<S>,
    /// It is 0 in the lanes where the inverter is off.
    pub gain: Lanes<S>,
    /// For a base of the spare rating, this is the most that it can be.
    q_base_mvar: Lanes<S>,
    /// Whether P and Q fit into the rating everywhere on its curves, as with the default rating.
    always_fits: bool,
    /// Roughly the change of its voltage for a move of 1 along its curve.
    pu_per_position: Lanes<S>,
    /// The fraction of its power that is applied, on the way to a solution or after a trip.
    share: f64,
}

impl<S: Simd> Inverter<S> {
    #[inline(always)]
    pub fn new(
        control: &Arc<InverterControl>,
        site: Site,
        [unit, first_demand]: [usize; 2],
        mut supply: Supply<S>,
    ) -> Self {
        let (settings, Supply { p_mw, rating_mva, .. }) = (&control.settings, supply);
        let (zero, one) = (p_mw.like(0.0), p_mw.like(1.0));
        let mut is_on = supply.is_present;
        if !settings.works_without_output {
            is_on = p_mw.abs().if_above(zero, is_on, supply.size_mw.if_above(zero, zero, is_on));
        }
        supply.q_mvar = supply.q_mvar * is_on;
        let q_base_mvar = is_on
            * match settings.q_base {
                _ if !control.sets_q() => zero,
                QBase::Rating | QBase::SpareRating => rating_mva,
                QBase::OneMvar => one,
            };
        let pu_per_position =
            settings.holds.map_or(one, |_| q_base_mvar * one.like(site.impedance));
        let most_mvar = q_base_mvar * one.like(control.largest_q()) + supply.q_mvar.abs();
        let needed = p_mw.mul_add(p_mw, most_mvar * most_mvar) * one.like(1.0 - ROUNDING);
        let mut inverter = Self {
            control: Arc::clone(control),
            site,
            unit,
            first_demand,
            supply,
            response: Response { power: [zero; 2], slopes: [zero; 2] },
            gain: is_on,
            q_base_mvar,
            always_fits: needed.if_above(rating_mva * rating_mva, one, zero).sum() == 0.0,
            pu_per_position,
            share: 1.0,
        };
        inverter.set_stiffness(Stiffness::ForDerivatives);
        inverter
    }

    /// Sets the gain of a unit that holds a voltage. It has no effect on any other.
    #[inline(always)]
    pub fn set_stiffness(&mut self, stiffness: Stiffness) {
        if self.control.settings.holds.is_some() {
            let (zero, by) = (self.gain.like(0.0), self.pu_per_position);
            self.gain = by.if_above(zero, zero.like(f64::from(stiffness as u32)) / by, zero);
        }
    }

    /// The position from which a solution starts. An oversized volt-watt unit starts fully
    /// curtailed, because the circuit may have no solution with its whole P.
    #[inline(always)]
    pub fn rest(&self) -> Lanes<S> {
        let p_mw = self.supply.p_mw;
        let usual = p_mw.like(self.control.rest());
        if self.control.sets_q() {
            return usual;
        }
        let (rise_pu, end) = (p_mw * p_mw.like(self.site.impedance), p_mw.like(f64::MAX));
        rise_pu.if_above(p_mw.like(OVERSIZED_PU), self.control.clamped(end), usual)
    }

    /// Applies only this fraction of its power.
    pub fn set_share(&mut self, share: f64) {
        self.share = share;
    }

    /// Sets `response` for a position.
    #[inline(always)]
    pub fn respond(&mut self, position: Lanes<S>) {
        let (zero, share) = (position.like(0.0), position.like(self.share));
        let ([by_q, by_p], settings) = (self.control.shares_at(position), &self.control.settings);
        let (mut p, mut p_slope) = (self.supply.p_mw, zero);
        if self.control.has_volt_watt() {
            let size_mw = self.supply.size_mw;
            p_slope = p.if_above(by_p[0] * size_mw, by_p[1] * size_mw, zero);
            p = (by_p[0] * size_mw).min(p);
        }
        let mut q = by_q[0].mul_add(self.q_base_mvar, self.supply.q_mvar);
        let mut q_slope = by_q[1] * self.q_base_mvar;
        let gives_way = settings.q_base == QBase::SpareRating || settings.has_p_priority;
        if gives_way && !self.always_fits {
            let rating_mva = self.supply.rating_mva;
            (p_slope, p) = (p.if_above(rating_mva, zero, p_slope), rating_mva.min(p));
        }
        if settings.q_base == QBase::SpareRating {
            let [spare, spare_slope] = left_of(self.q_base_mvar, p, p_slope);
            (q, q_slope) = (by_q[0] * spare, by_q[1].mul_add(spare, by_q[0] * spare_slope));
        } else if gives_way && !self.always_fits {
            let [spare, spare_slope] = left_of(self.supply.rating_mva, p, p_slope);
            let sign = q.if_above(zero, zero.like(1.0), zero.like(-1.0));
            q_slope = q.abs().if_above(spare, sign * spare_slope, q_slope);
            q = sign * q.abs().min(spare);
        } else if !self.always_fits {
            let [room, room_slope] = left_of(self.supply.rating_mva, q, q_slope);
            (p_slope, p) = (p.if_above(room, room_slope, p_slope), room.min(p));
        }
        self.response =
            Response { power: [p * share, q * share], slopes: [p_slope * share, q_slope * share] };
    }

    /// The MW and Mvar that each of its connections draws.
    #[inline(always)]
    pub fn drawn_by_each(&self) -> [Lanes<S>; 2] {
        let [p, q] = self.response.power;
        let per_connection = p.like(-1.0 / self.site.count as f64);
        [p * per_connection, q * per_connection]
    }

    #[inline(always)]
    pub fn pairs(&self) -> &[Pair] {
        &self.site.pairs[..self.site.count]
    }

    /// The voltage v that it senses in a solution.
    #[inline(always)]
    pub fn sensed_pu(&self, v: &[Lanes<S>]) -> Lanes<S> {
        let mut sum = self.gain.like(0.0);
        for &nodes in self.pairs() {
            sum = sum + across(v, nodes).norm_sqr().sqrt();
        }
        sum * self.weight()
    }

    /// The gradient of v by the voltage u across one of its connections.
    #[inline(always)]
    pub fn direction(&self, u: Phasors<S>) -> Phasors<S> {
        u * (self.weight() / u.norm_sqr().sqrt())
    }

    /// What v comes to along its tangent at the voltages `at`, for the voltages `x`. As a magnitude
    /// is proportional to its phasor, this also turns a change of the voltages into that of v.
    #[inline(always)]
    pub fn along_tangent(&self, at: &[Lanes<S>], x: &[Lanes<S>]) -> Lanes<S> {
        let mut sum = self.gain.like(0.0);
        for &nodes in self.pairs() {
            sum = sum + self.direction(across(at, nodes)).dot(across(x, nodes));
        }
        sum
    }

    /// The second derivative of v as the voltages `at` move along the straight line `w`.
    #[inline(always)]
    pub fn second_derivative(&self, at: &[Lanes<S>], w: &[Lanes<S>]) -> Lanes<S> {
        let mut sum = self.gain.like(0.0);
        for &nodes in self.pairs() {
            let (u, w) = (across(at, nodes), across(w, nodes));
            let (rho, turn) = (u.norm_sqr(), u.re * w.im - u.im * w.re);
            sum = sum + turn * turn / (rho * rho.sqrt());
        }
        sum * self.weight()
    }

    /// The derivative by v of the admittance of a connection that has the voltage u across it.
    #[inline(always)]
    pub fn admittance_slope(&self, u: Phasors<S>) -> Phasors<S> {
        let [p_slope, q_slope] = self.response.slopes;
        let factor = self.gain / (u.norm_sqr() * u.re.like(self.site.count as f64));
        Phasors { re: u.re.like(0.0) - p_slope * factor, im: q_slope * factor }
    }

    /// The v at which it stays at this position.
    #[inline(always)]
    pub fn target_pu(&self, position: Lanes<S>) -> Lanes<S> {
        match self.control.settings.holds {
            Some((v_set_pu, _)) => position.like(v_set_pu),
            None => position,
        }
    }

    #[inline(always)]
    pub fn deviation(&self, position: Lanes<S>, v_pu: Lanes<S>) -> Lanes<S> {
        self.gain * (v_pu - self.target_pu(position))
    }

    /// About how much the voltage would change if it went from a position to the `wanted` one.
    #[inline(always)]
    pub fn mismatch_pu(&self, position: Lanes<S>, wanted: Lanes<S>) -> Lanes<S> {
        let distance = (self.control.clamped(wanted) - position).abs();
        position.like(LARGEST_MISMATCH_PU).min(distance * self.pu_per_position)
    }

    /// Whether in this lane it gives up P as it supplies more Q, because its rating is full.
    pub fn trades_p_for_q(&self, lane: usize) -> bool {
        self.response.slopes[0].get(lane) > 0.0
    }

    /// The MVA by which its control can change its power.
    #[inline(always)]
    pub fn reach_mva(&self) -> Lanes<S> {
        let has_volt_watt = self.gain.like(f64::from(self.control.has_volt_watt()));
        self.supply.size_mw.mul_add(has_volt_watt, self.q_base_mvar)
    }

    #[inline(always)]
    fn weight(&self) -> Lanes<S> {
        self.gain.like(1.0 / (self.site.count as f64 * self.site.rated_pu))
    }
}

/// What a rating leaves for one part of the power beside the other part, with its slope.
#[inline(always)]
fn left_of<S: Simd>(rating: Lanes<S>, used: Lanes<S>, slope: Lanes<S>) -> [Lanes<S>; 2] {
    let zero = rating.like(0.0);
    let left = (rating * rating - used * used).max(zero).sqrt();
    // The slope has no bound where the whole rating is used.
    let divisor = left.max(rating.mul_add(zero.like(1e-6), zero.like(f64::MIN_POSITIVE)));
    [left, left.if_above(zero, (zero - used * slope) / divisor, zero)]
}
