//! The nodal solver, for unbalanced feeders and for loads that depend on voltage.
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
//! All elements between two buses form one edge, so the edges form a tree and a Newton iteration
//! takes O(n). Voltages are in pu, and admittances in MVA at 1 pu. Read the modules in this order:
//!
//! - `tables` and `control_tables` are the input, and `circuit` checks them and lays them out.
//! - `system` assembles and factorises the equations, using the small matrices of `blocks`.
//! - `flow` solves them. `controls` lets the `regulators` and the switched `capacitors` act.
//! - `continuation` follows the PV curve to its nose.
//! - `readings` gives the monitored quantities and their gradients.
//! - `runs` solves many plans at many time steps.

mod blocks;
mod capacitors;
mod circuit;
mod continuation;
mod control_tables;
mod controls;
mod flow;
mod readings;
mod regulators;
mod runs;
mod system;
mod tables;

pub use circuit::{Circuit, MonitoredFlow};
pub use continuation::Collapse;
pub use control_tables::{Capacitor, Measured, Pick, Regulator, Reverse, ReverseMode, Setting};
pub use readings::NodalFlow;
pub use runs::NodalRuns;
pub use tables::{Admittance, CircuitTables, LoadConnection, NodalBus, Pair, Unit};

type Phasor = num_complex::Complex64;

/// Returns a node's phasor from a vector that holds a real and an imaginary part for each node.
#[inline(always)]
fn at(vector: &[f64], node: usize) -> Phasor {
    Phasor::new(vector[2 * node], vector[2 * node + 1])
}

/// Returns the first node's phasor minus the second's.
#[inline(always)]
fn across(vector: &[f64], [plus, minus]: Pair) -> Phasor {
    at(vector, plus) - at(vector, minus)
}

/// Adds a value to the first node's phasor, and subtracts it from the second's.
#[inline(always)]
fn add_across(vector: &mut [f64], [plus, minus]: Pair, value: Phasor) {
    vector[2 * plus] += value.re;
    vector[2 * plus + 1] += value.im;
    vector[2 * minus] -= value.re;
    vector[2 * minus + 1] -= value.im;
}

#[inline(always)]
fn dot(a: Phasor, b: Phasor) -> f64 {
    a.re * b.re + a.im * b.im
}

/// Returns |value|. `Complex::norm` guards against overflow, which is slow and not needed here.
#[inline(always)]
fn magnitude(value: Phasor) -> f64 {
    value.norm_sqr().sqrt()
}
