//! The nodal solver, for unbalanced feeders, loads that depend on voltage, and loops.
//!
//! It applies Newton's method to Kirchhoff's current law at every node:
//!
//! ```text
//! F = Y·V + Cᵀ·i = 0        u = C·V        i = (p·|u|^(a−2) − j·q·|u|^(b−2))·u
//! ```
//!
//! A node is one conductor of a bus, V holds the nodes' voltages, and Y is the admittance matrix.
//! Each load or generator consists of connections between two nodes, or between a node and ground,
//! with the incidence matrix C. A connection has the voltage u across it and draws the current i.
//! At 1 pu it draws p + jq, and a and b are the exponents of its load model.
//!
//! The equations are solved by sparse elimination, so the network may have loops. On a tree an
//! iteration takes O(n). Voltages are in pu, and admittances in MVA at 1 pu. The arithmetic is
//! written once, for SIMD lanes, and a single power flow uses one lane. Read in this order:
//!
//! - `tables` and `control_tables` are the input. `checks` checks it, `numbering` reorders it, and
//!   `circuit` holds it.
//! - `groups`, `ordering` and `pattern` plan the elimination. `factors` does it, with the small
//!   matrices of `blocks` and the complex numbers of `phasors`. `active` picks the part that
//!   each iteration needs.
//! - `demand`, `profile` and `system` are the equations, with `exponentiation` for the load
//!   models. `flow` solves one case by Newton's method.
//! - `units` connects the units. One with an `inverter_control` is an `inverter`, and
//!   `inverter_terms` puts it into the equations.
//! - `controls` lets the `regulators` and the switched `capacitors` act.
//! - `lane_flow` solves many cases with the shared factors of `references`. `compensation` gives
//!   each of them its own taps, `coupling` moves its inverters, and `convergence` judges it.
//! - `continuation` follows PV curves by the moves of `parabola`. `collapse` uses it for one plan,
//!   and `noses` for many.
//! - `currents`, `readings`, `gradients` and `summary` read a solution.
//! - `runs` solves many plans at many time steps, and `indices` gives their indices at today's
//!   load.

mod active;
mod blocks;
mod capacitors;
mod checks;
mod circuit;
mod collapse;
mod compensation;
mod continuation;
mod control_tables;
mod controls;
mod convergence;
mod coupling;
mod currents;
mod demand;
mod exponentiation;
mod factors;
mod flow;
mod gradients;
mod groups;
mod indices;
mod inverter;
mod inverter_control;
mod inverter_terms;
mod lane_flow;
mod noses;
mod numbering;
mod ordering;
mod parabola;
mod pattern;
mod phasors;
mod profile;
mod readings;
mod references;
mod regulators;
mod runs;
mod summary;
mod system;
mod tables;
mod units;

pub use circuit::Circuit;
pub use collapse::Collapse;
pub use control_tables::{Capacitor, Measured, Pick, Regulator, Reverse, ReverseMode, Setting};
pub use currents::MonitoredFlow;
pub use inverter_control::{ControlSettings, Curve, InverterControl, QBase};
pub use profile::{Profile, ProfiledPower, ProfiledUnit};
pub use readings::NodalFlow;
pub use runs::{NodalRuns, UNIT_FIGURES};
pub use tables::{Admittance, CircuitTables, Element, LoadConnection, NodalBus, Pair};
pub use units::{ExistingUnit, Offer, OwnConnections, PLAIN, Unit, UnitModel};

type Phasor = num_complex::Complex64;

#[inline(always)]
fn dot(a: Phasor, b: Phasor) -> f64 {
    a.re * b.re + a.im * b.im
}

/// Returns |value|. `Complex::norm` guards against overflow, which is slow and not needed here.
#[inline(always)]
fn magnitude(value: Phasor) -> f64 {
    value.norm_sqr().sqrt()
}
