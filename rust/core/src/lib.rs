//! Power flow and maximum loadability (λmax) of radial feeders.
//!
//! [`nodal`] solves unbalanced feeders, and loads that depend on voltage. All else is for balanced
//! feeders with constant-power loads. Read those modules in this order:
//!
//! - `topology` and `network` turn bus and branch tables into a `tree` without taps.
//! - `sweep` is the kernel: one Newton step in O(n), generic over SIMD `lanes`.
//! - `newton` repeats it at a fixed load, and `flows` reads the results off.
//! - `bracket` (bisection, stepping) and `nose` (the fast route) find λmax; `loadability` picks.
//!   `trial_loads` looks for any load that can be carried, and `mixed_precision` climbs to many noses at once.
//! - `monitored` are what limits apply to.
//! - `simd_newton` solves a power flow in every lane. `batch` spreads plans over lanes and `threads`,
//!   and `series` the steps of a profile.
//! - `mesh` solves the radial configurations of a network with ties.
//! - `sensitivity` gives gradients, from the sweep `transposed`, for each of the `sections`.
//!
//! Power is in MW, Mvar and MVA throughout. Buses and branches go by their row in the input.

mod batch;
mod bracket;
mod error;
mod flows;
mod lanes;
mod limits;
mod loadability;
mod mesh;
mod mixed_precision;
mod monitored;
mod network;
mod newton;
pub mod nodal;
mod nose;
mod plan;
mod power;
mod sections;
mod sensitivity;
mod series;
mod simd_newton;
mod sweep;
mod threads;
mod topology;
mod transposed;
mod tree;
mod trial_loads;

pub use batch::{BatchOptions, FlowResult};
pub use error::Error;
pub use flows::PowerFlow;
pub use lanes::SimdLevel;
pub use limits::{Bounds, EXTREMES, Limits};
pub use loadability::Method;
pub use mesh::{Configurations, Mesh, MeshFlowResult, OpenEnd, PlaceBounds};
pub use monitored::MONITORED_PER_BUS;
pub use network::{Branch, Bus, MODEL_COLUMNS, Network, Source};
pub use plan::Plans;
pub use sensitivity::{NoseGradient, Readings};
pub use series::{
    CAPACITY_CRITERIA, Factors, HostedUnit, OpenEndLoss, ProfiledInjection, Runs, Steps,
};
pub use topology::{Link, Topology};
pub use transposed::GRADIENT_ROWS;
