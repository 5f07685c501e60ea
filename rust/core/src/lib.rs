//! Power flow and maximum loadability (λmax) of radial feeders.
//!
//! λ is a factor on every load, and λmax is its value at the nose of the PV curve, where the
//! voltage collapses. A plan is a set of new generating units (DG), each with a bus, a P and a Q.
//!
//! [`nodal`] solves unbalanced feeders, and loads that depend on voltage. The other modules are for
//! balanced feeders with constant-power loads. Read them in this order:
//!
//! - `topology` and `network` turn the bus and branch tables into a `tree` without taps.
//! - `sweep` is the kernel: one Newton iteration in O(n), generic over SIMD `lanes`.
//! - `newton` repeats it at a fixed load, and `flows` reads the results from the solution.
//!   `trial_loads` lists the load factors to try when no solution is known yet.
//! - `bracket` finds λmax by trial power flows, and `nose` finds it faster by continuation.
//!   `loadability` chooses between them, and `mixed_precision` finds the noses of many plans.
//!   `reverse_flow` keeps them all on the right curve when units are very large.
//! - `monitored` defines the quantities that limits apply to, and `limits` checks them. The nodal
//!   solver uses `limits` too.
//! - `simd_newton` solves one power flow in each lane. `batch` spreads plans over lanes and
//!   `threads`, and `series` does the same with the time steps of a profile.
//! - `indices` gives the losses and the voltage indices of many plans.
//! - `mesh` solves the radial configurations of a network that has tie branches.
//! - `sensitivity` gives gradients by solving the sweep's equations `transposed`. It gives that of
//!   λmax for each of the `sections`, which are the parts that collapse independently.
//!
//! Power is in MW, Mvar and MVA throughout. Buses and branches are numbered by their row in the
//! input. "Above" and "below" mean towards the source and away from it.

mod batch;
mod bracket;
mod error;
mod flows;
mod indices;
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
mod profile;
mod reverse_flow;
mod sections;
mod sensitivity;
mod series;
mod simd_newton;
mod sweep;
mod threads;
mod tolerances;
mod topology;
mod transposed;
mod tree;
mod trial_loads;

pub use batch::{BatchOptions, FlowResult};
pub use error::Error;
pub use flows::PowerFlow;
pub use indices::{INDICES, IndexRow, SumIndex};
pub use lanes::SimdLevel;
pub use limits::{Bounds, EXTREMES, Limits};
pub use loadability::Method;
pub use mesh::{Configurations, Mesh, MeshFlowResult, OpenEnd, PlaceBounds};
pub use monitored::MONITORED_PER_BUS;
pub use network::{Branch, Bus, MODEL_COLUMNS, Network, Source};
pub use plan::Plans;
pub use profile::Factors;
pub use sensitivity::{NoseGradient, Readings};
pub use series::{CAPACITY_CRITERIA, HostedUnit, OpenEndLoss, ProfiledInjection, Runs, Steps};
pub use tolerances::{SupplyBranches, Tolerances};
pub use topology::{Link, Topology};
pub use transposed::GRADIENT_ROWS;
