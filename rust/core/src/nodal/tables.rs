//! A circuit as the caller describes it. Nodes are numbered bus by bus, and ground comes last.

use super::Phasor;
use super::control_tables::{Capacitor, Regulator};
use super::units::ExistingUnit;

/// Two nodes of one bus, of which the second may be ground.
pub type Pair = [usize; 2];

#[derive(Debug, Clone)]
pub struct NodalBus {
    /// The number of its conductors.
    pub node_count: usize,
    /// The bus that feeds it, or `None` at a source, whose voltages are held. In a network with
    /// loops, any spanning tree will do.
    pub parent: Option<usize>,
    /// The MW and Mvar of its load, and then those of its generation.
    pub powers: [f64; 4],
    /// The approximate r and x of its branch in pu per MVA. They serve only to estimate the second
    /// derivative in a gradient.
    pub impedance: [f64; 2],
    /// The connections among which a new unit at this bus divides its power equally.
    pub unit_connections: Vec<Pair>,
    /// The voltage across each of those that counts as 1 pu.
    pub unit_rated_pu: f64,
}

/// What an entry of Y belongs to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Element {
    /// The branch with this number. Its flows are monitored, and its loss is counted.
    Branch(usize),
    /// The internal impedance of a source at the bus of the entry's row.
    Source,
    Shunt,
}

/// An entry of Y. It may join any two nodes.
#[derive(Debug, Clone, Copy)]
pub struct Admittance {
    pub element: Element,
    /// The regulator whose transformer this entry belongs to, if any. `value` is then for a tap of
    /// 1.
    pub regulator: Option<usize>,
    pub row: usize,
    pub column: usize,
    pub value: Phasor,
}

/// A part of a bus's load or generation, connected between two nodes. A three-phase wye load has
/// three connections to its neutral or to ground, and a delta load has three between phases.
#[derive(Debug, Clone, Copy)]
pub struct LoadConnection {
    pub nodes: Pair,
    pub is_load: bool,
    /// The fractions of its bus's P and Q that it takes when the voltage across it is `rated_pu`.
    pub fractions: [f64; 2],
    /// The powers of the voltage with which its P and Q vary: 0 for constant power, 1 for constant
    /// current, and 2 for constant impedance.
    pub exponents: [f64; 2],
    pub rated_pu: f64,
}

impl LoadConnection {
    /// The MW and Mvar that it draws at 1 pu, given what it draws or supplies at `rated_pu`.
    pub(super) fn drawn_at_one_pu(&self, rated: [f64; 2]) -> [f64; 2] {
        let sign = if self.is_load { 1.0 } else { -1.0 };
        [0, 1].map(|k| sign * rated[k] / self.rated_pu.powf(self.exponents[k]))
    }
}

#[derive(Debug, Clone, Default)]
pub struct CircuitTables {
    pub buses: Vec<NodalBus>,
    /// All buses, in an order in which each comes after its parent.
    pub order: Vec<usize>,
    /// The voltage of each node. Only those of the sources' nodes are held.
    pub held: Vec<Phasor>,
    /// For each node, the MW at 1 pu to add to the branches' loss to get each of the three losses
    /// of [`crate::EXTREMES`].
    pub loss_offsets: Vec<[f64; 3]>,
    pub admittances: Vec<Admittance>,
    pub connections: Vec<LoadConnection>,
    pub regulators: Vec<Regulator>,
    pub capacitors: Vec<Capacitor>,
    /// The units that are solved one by one. Their power is no part of the buses' `powers`.
    pub units: Vec<ExistingUnit>,
    /// The nodes across which each monitored voltage is measured, and a factor on its magnitude.
    pub monitored_voltages: Vec<(Pair, f64)>,
    /// A factor on every monitored flow: 3 if a node is one phase of three, and otherwise 1.
    pub phases: f64,
    /// Whether there is a series capacitor, behind which pivots turn negative in pairs.
    pub is_compensated: bool,
}
