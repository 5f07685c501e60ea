//! Feeders node by node: unbalanced ones, and any whose loads depend on voltage.
//!
//! ```text
//! F = Y·V + Cᵀ·i = 0        u = C·V        i = (p·|u|^(a−2) − j·q·|u|^(b−2))·u
//! ```
//!
//! Each load or generator is some legs, with a voltage u across each. All elements between two
//! buses are one edge, so the edges form a tree and Newton's method takes O(n). Voltages are in pu
//! and admittances in MVA at 1 pu. Read the modules in this order:
//!
//! - `tables` are the input, and `circuit` lays them out for the solver.
//! - `system` assembles and factorises the equations, in small `blocks`.
//! - `flow` solves them, and lets the `regulators` settle. `continuation` follows the curve to its nose.
//! - `readings` are the gauges and their gradients, and `runs` solve many plans at many steps.

mod blocks;
mod circuit;
mod continuation;
mod flow;
mod readings;
mod regulators;
mod runs;
mod system;
mod tables;

pub use circuit::{Circuit, MonitoredFlow};
pub use continuation::Collapse;
pub use readings::NodalFlow;
pub use runs::NodalRuns;
pub use tables::{Admittance, CircuitTables, LoadConnection, NodalBus, Pair, Regulator, Unit};

type Phasor = num_complex::Complex64;

/// The phasor at a node of a vector.
#[inline(always)]
fn at(vector: &[f64], node: usize) -> Phasor {
    Phasor::new(vector[2 * node], vector[2 * node + 1])
}

/// The difference between two nodes.
#[inline(always)]
fn across(vector: &[f64], [plus, minus]: Pair) -> Phasor {
    at(vector, plus) - at(vector, minus)
}

/// Adds a value at one node, and takes it off the other.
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

/// `norm` guards against overflow, which is slow and not needed here.
#[inline(always)]
fn magnitude(value: Phasor) -> f64 {
    value.norm_sqr().sqrt()
}
