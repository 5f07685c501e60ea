//! Tests of the core against closed forms, the circuit laws, and its own independent methods.

mod batches;
mod circuit_laws;
mod closed_forms;
mod gradients;
mod invariance;
mod limits;
mod mesh;
mod nodal;
mod random;
mod refusals;
mod series;
