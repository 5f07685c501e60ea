//! A circuit as the caller describes it. Nodes are numbered bus by bus, and ground comes last.

use super::Phasor;

/// Two nodes of one bus, of which the second may be ground.
pub type Pair = [usize; 2];

#[derive(Debug, Clone)]
pub struct NodalBus {
    /// From one to four.
    pub node_count: usize,
    /// `None` at a source, whose voltages are held.
    pub parent: Option<usize>,
    /// False if what feeds it is a source's own impedance, which has no gauges and no loss.
    pub has_branch: bool,
    /// The MW and Mvar of its load, and of its generation.
    pub powers: [f64; 4],
    /// Roughly r and x of its branch in pu per MVA, for the bend of a gradient.
    pub impedance: [f64; 2],
    /// The legs among which a unit's power is shared.
    pub unit_connections: Vec<Pair>,
}

/// An entry of Y.
#[derive(Debug, Clone, Copy)]
pub struct Admittance {
    /// The bus that its edge feeds, or `None` for a shunt.
    pub edge: Option<usize>,
    /// The one whose transformer it is part of, at a tap of 1.
    pub regulator: Option<usize>,
    pub row: usize,
    pub column: usize,
    pub value: Phasor,
}

#[derive(Debug, Clone, Copy)]
pub struct LoadConnection {
    pub nodes: Pair,
    pub is_load: bool,
    /// Of its bus's P and Q, at `rated_pu` across it.
    pub fractions: [f64; 2],
    pub exponents: [f64; 2],
    pub rated_pu: f64,
}

/// A tap changer, which holds |u + z·i| within a band.
#[derive(Debug, Clone, Copy)]
pub struct Regulator {
    /// The bus of the winding that has the taps.
    pub tapped_bus: usize,
    /// Where u is measured. `winding` is that of the transformer, whose first node takes in i.
    pub sensed: Pair,
    pub winding: Pair,
    pub compensation: Phasor,
    pub set_pu: f64,
    pub band_pu: f64,
    /// The most that the winding's own voltage may be.
    pub limit_pu: f64,
    pub tap: f64,
    /// The lowest tap, the highest, and one step.
    pub taps: [f64; 3],
    /// The change of the tap that raises u by 1 pu, and the most steps in one move: 0 if frozen.
    pub tap_per_pu: f64,
    pub most_tap_steps: f64,
    /// Of those that want to move, the ones with the least delay do.
    pub delay_s: f64,
}

#[derive(Debug, Clone, Default)]
pub struct CircuitTables {
    pub buses: Vec<NodalBus>,
    /// Every bus after its parent.
    pub order: Vec<usize>,
    /// By node: its voltage if it is held.
    pub held: Vec<Phasor>,
    /// By node, the MW at 1 pu that turn the edges' loss into each of the three `EXTREMES` of it.
    pub loss_shifts: Vec<[f64; 3]>,
    pub admittances: Vec<Admittance>,
    pub connections: Vec<LoadConnection>,
    pub regulators: Vec<Regulator>,
    /// The voltage gauges, each with its factor.
    pub monitored_voltages: Vec<(Pair, f64)>,
    /// The factor on a flow gauge: 3 if a node is one phase of three.
    pub phases: f64,
    /// Whether there is a series capacitor, behind which pivots turn negative in pairs.
    pub is_compensated: bool,
}

/// A new unit.
#[derive(Debug, Clone, Copy)]
pub struct Unit {
    pub bus: usize,
    pub p_mw: f64,
    pub q_mvar: f64,
}
