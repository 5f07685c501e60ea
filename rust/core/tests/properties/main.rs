//! The core against closed forms, the circuit laws, and itself by another route.

mod batches;
mod circuit_laws;
mod closed_forms;
mod gradients;
mod invariance;
mod random;
mod refusals;
mod series;
