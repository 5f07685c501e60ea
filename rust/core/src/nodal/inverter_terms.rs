//! The inverters' part in the equations of `system`.
//!
//! An inverter's connections are of constant power, except that this power follows the sensed
//! voltage v. With y′ as the derivative of a connection's admittance by v, its current gains
//!
//! ```text
//! y′·u·(v − target)
//! ```
//!
//! As v depends on all of the inverter's connections, this couples each of them to every other.

use pulp::Simd;

use super::phasors::{across, add_across};
use super::system::{System, larger};
use crate::lanes::Lanes;

/// A curve has ended at an inverter's corner if that is less than this fraction of λ away.
const AT_CORNER: f64 = 1e-6;

impl<S: Simd> System<'_, S> {
    /// Gives the inverters' connections the power of their positions.
    #[inline(always)]
    pub(super) fn let_inverters_respond(&mut self) {
        for (inverter, &position) in self.inverters.iter_mut().zip(&self.state.on_curves) {
            inverter.respond(position);
            for each in &mut self.connections[inverter.first_demand..][..inverter.site.count] {
                each.demand.power = inverter.drawn_by_each();
            }
        }
    }

    /// Adds the inverters' slopes to the Jacobian.
    #[inline(always)]
    pub(super) fn add_inverters(&mut self) {
        let (circuit, v) = (self.circuit, &self.state.v);
        for inverter in &self.inverters {
            for &rows in inverter.pairs() {
                let by_v = inverter.admittance_slope(across(v, rows)) * across(v, rows);
                for &columns in inverter.pairs() {
                    let direction = inverter.direction(across(v, columns));
                    let (by_re, by_im) = (by_v * direction.re, by_v * direction.im);
                    let slope = [by_re.re, by_re.im, by_im.re, by_im.im];
                    circuit.add_slope(&mut self.numbers, rows, columns, slope);
                }
            }
        }
    }

    /// Adds the constant part of the inverters' tangents to the currents x.
    #[inline(always)]
    pub(super) fn inject_targets(&self, x: &mut [Lanes<S>]) {
        for (inverter, &position) in self.inverters.iter().zip(&self.state.on_curves) {
            for &nodes in inverter.pairs() {
                let u = across(&self.state.v, nodes);
                add_across(
                    x,
                    nodes,
                    inverter.admittance_slope(u) * u * inverter.target_pu(position),
                );
            }
        }
    }

    /// Adds the inverters' part of the curvature's right-hand side to the currents x.
    #[inline(always)]
    pub(super) fn inject_curvature(&self, tangent: &[Lanes<S>], x: &mut [Lanes<S>]) {
        let v = &self.state.v;
        for inverter in &self.inverters {
            let (first, second) =
                (inverter.along_tangent(v, tangent), inverter.second_derivative(v, tangent));
            let (twice_first, minus_one) = (first + first, first.like(-1.0));
            for &nodes in inverter.pairs() {
                let (u, w) = (across(v, nodes), across(tangent, nodes));
                let by_ln_rho = (u.dot(w) + u.dot(w)) / u.norm_sqr();
                let turned = u * (second - twice_first * by_ln_rho) + w * twice_first;
                add_across(x, nodes, inverter.admittance_slope(u) * turned * minus_one);
            }
        }
    }

    /// The position that an inverter would take for the next voltages, if no corner stopped it.
    #[inline(always)]
    pub(super) fn wanted_position(&self, number: usize, next_v: &[Lanes<S>]) -> Lanes<S> {
        let (inverter, position) = (&self.inverters[number], self.state.on_curves[number]);
        position + inverter.deviation(position, inverter.along_tangent(&self.state.v, next_v))
    }

    /// Moves the inverters along their curves for the next voltages. Returns their largest mismatch
    /// before that, and whether any of them has passed a corner in the first lane.
    pub(super) fn move_inverters(&mut self, next_v: &[Lanes<S>]) -> (Lanes<S>, bool) {
        let (mut mismatch_pu, mut has_turned) = (Lanes::splat(self.simd, 0.0), false);
        for (number, inverter) in self.inverters.iter().enumerate() {
            let (from, wanted) =
                (self.state.on_curves[number], self.wanted_position(number, next_v));
            let to = inverter.control.moved(from, wanted);
            let turns = inverter.control.has_corner_between(from.get(0), to.get(0));
            // Along one piece, the next voltages already have the power of the new position. What
            // is left is the distance of v from its target.
            let own_pu = match turns {
                true => inverter.mismatch_pu(from, wanted),
                false => (to - from).abs() / inverter.gain.max(from.like(1.0)),
            };
            (mismatch_pu, has_turned) = (larger(mismatch_pu, own_pu), has_turned || turns);
            self.state.on_curves[number] = to;
        }
        (mismatch_pu, has_turned)
    }

    /// If the PV curve of the first lane ends here because an inverter passes a corner, this
    /// returns the gradient of λmax by the nodes' voltages. λmax then changes by as much as it
    /// takes to keep that inverter at its corner.
    pub(super) fn seeds_at_corner(&self, tangent: &[Lanes<S>]) -> Option<Vec<Lanes<S>>> {
        let v = &self.state.v;
        let distances = (self.inverters.iter().zip(&self.state.on_curves)).map(|(each, &at)| {
            let position = at + each.deviation(at, each.sensed_pu(v));
            let per_lambda = (each.gain * each.along_tangent(v, tangent)).get(0).abs();
            (each.control.to_corner(position.get(0)) / per_lambda, each)
        });
        let (_, inverter) = distances
            .filter(|(d_lambda, _)| *d_lambda < AT_CORNER * self.load_factor.get(0))
            .min_by(|a, b| a.0.total_cmp(&b.0))?;
        let mut seeds = vec![Lanes::splat(self.simd, 0.0); v.len()];
        let factor = self.load_factor.like(-1.0) / inverter.along_tangent(v, tangent);
        for &nodes in inverter.pairs() {
            add_across(&mut seeds, nodes, inverter.direction(across(v, nodes)) * factor);
        }
        Some(seeds)
    }
}
