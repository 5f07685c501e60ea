//! Lets lanes whose taps and capacitors differ use the same factors.
//!
//! The factors have each control at one position, `in_factors`. What a lane's own state adds to that is
//! injected as currents, which are computed from the iteration before.
//!
//! For a capacitor, these are simply the currents of the steps that differ. That would diverge for a
//! regulator, whose admittance is large. So its change of tap, from τ₀ to τ, is written as a voltage
//! e in series with each tapped node, and a current j beside it:
//!
//! ```text
//! e = (τ₀ − τ)·z        j = (1/τ − 1/τ₀)·i        z_next = (V + e)/τ₀
//! ```
//!
//! Here z is the node's inner voltage and i is its current at a tap of 1, as in `currents`.

use pulp::Simd;

use super::circuit::Circuit;
use super::currents::TappedNode;
use super::phasors::{Phasors, across, add_at, at, put};
use super::system::{State, share_at};
use crate::lanes::Lanes;

impl Circuit {
    /// Adds the currents that stand for each lane's taps and capacitors.
    #[inline(always)]
    pub(super) fn inject_controls<S: Simd>(
        &self,
        simd: S,
        in_factors: &[f64],
        state: &State<S>,
        x: &mut [Lanes<S>],
    ) {
        let (none, one) = (Phasors::splat(simd, 0.0.into()), Lanes::splat(simd, 1.0));
        for (number, &base_tap) in in_factors[..self.tables.regulators.len()].iter().enumerate() {
            let (tap, base_tap) = (state.positions[number], one.like(base_tap));
            let (per_tap, per_base_tap) = (one / tap, one / base_tap);
            let e_per_z = (base_tap - tap) * per_base_tap;
            for terminal in &self.currents.of_controls[self.currents.of_control[number].clone()] {
                // The currents that come from the inner voltages, and from all the other nodes.
                let (mut of_inner, mut of_others) = (none, none);
                for term in self.currents.terms_of(terminal) {
                    let (nodes, u) = (term.nodes(), across(&state.v, term.nodes()));
                    if nodes[0] > self.ground() {
                        of_inner = of_inner.plus(term.value, u);
                    } else {
                        of_others = of_others.plus(term.value, u);
                    }
                }
                let mut drawn = of_inner * e_per_z;
                if self.is_tapped(number, terminal.node) {
                    drawn =
                        drawn * per_base_tap + (of_inner + of_others) * (per_tap - per_base_tap);
                }
                add_at(x, terminal.node, none - drawn);
            }
        }
        for (control, capacitor) in (self.tables.regulators.len()..).zip(&self.tables.capacitors) {
            for (closed_steps, entries) in capacitor.admittances.iter().enumerate() {
                let surplus = share_at(one.like(in_factors[control]), closed_steps)
                    - share_at(state.positions[control], closed_steps);
                for entry in entries {
                    add_at(
                        x,
                        entry.row,
                        none.plus(entry.value, at(&state.v, entry.column)) * surplus,
                    );
                }
            }
        }
    }

    /// Completes the voltages `x`, which were solved from `state`, with their inner voltages.
    #[inline(always)]
    pub(super) fn update_inner_voltages<S: Simd>(
        &self,
        in_factors: &[f64],
        state: &State<S>,
        x: &mut [Lanes<S>],
    ) {
        for &TappedNode { regulator, node, inner } in &self.currents.tapped_nodes {
            let (tap, base_tap) = (state.positions[regulator], in_factors[regulator]);
            let e = at(&state.v, inner) * (tap.like(base_tap) - tap);
            put(x, inner, (at(x, node) + e) * tap.like(1.0 / base_tap));
        }
    }
}
