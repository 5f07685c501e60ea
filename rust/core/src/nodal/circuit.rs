//! A circuit, checked and laid out for the solver.
//!
//! An edge joins a bus, with voltages V, to the bus above it. Each of its bus's nodes follows the
//! node above to which it is most strongly coupled, and the matrix T selects those nodes. The
//! currents into the edge's two ends are computed from the difference d = V − T·V_above:
//!
//! ```text
//! I = A·d + B·V_above        I_above = C·d + E·V_above
//! ```
//!
//! On a line, B and E hold only the charging. So even a switch of 1e8 S loses no digits to
//! cancellation.

use std::ops::Range;

use super::control_tables::Measured;
use super::tables::{Admittance, CircuitTables, Pair};
use super::{Phasor, Unit};
use crate::Error;
use crate::error::require;

pub(super) const MOST_NODES: usize = 4;

/// All elements between a bus and its parent.
#[derive(Debug, Clone)]
pub(super) struct Edge {
    pub bus: usize,
    /// The places of the bus's nodes in a vector, which has two numbers for each node.
    pub own: Range<usize>,
    /// The same for the parent's nodes.
    pub above: Range<usize>,
    /// T: for each place within `own`, the place within `above` that it follows.
    pub follows: [u8; 2 * MOST_NODES],
    /// Where A, B, C and E start: in `System::tapped` if the edge has a regulator, and otherwise in
    /// `Circuit::blocks`.
    pub blocks: usize,
    pub is_tapped: bool,
    /// Where the diagonal blocks of its bus and of the parent start in the working memory. The next
    /// two fields say the same of its factors and its currents.
    pub diagonals: [usize; 2],
    pub factors: usize,
    pub currents: usize,
}

impl Edge {
    pub fn rows(&self) -> usize {
        self.own.len() + self.above.len()
    }

    /// Adds `value` to the edge's blocks, at the row and column of an entry of Y.
    pub fn add(&self, blocks: &mut [f64], entry: &Admittance, value: Phasor) {
        let (n, m) = (self.own.len(), self.above.len());
        let (row, column) = (2 * entry.row, 2 * entry.column);
        let (start, rows, row) = if self.own.contains(&row) {
            (self.blocks, n, row - self.own.start)
        } else {
            (self.blocks + n * (n + m), m, row - self.above.start)
        };
        let mut put =
            |column: usize| add_to(blocks, start + column * rows + row, rows, as_block(value));
        if self.own.contains(&column) {
            put(column - self.own.start);
            put(n + usize::from(self.follows[column - self.own.start]));
        } else {
            put(n + column - self.above.start);
        }
    }
}

/// Returns the real 2×2 block, by column, that multiplies by this phasor.
pub(super) fn as_block(value: Phasor) -> [f64; 4] {
    [value.re, value.im, -value.im, value.re]
}

/// Adds a 2×2 block into a larger one that has `rows` rows, starting at the index `corner`.
#[inline(always)]
pub(super) fn add_to(blocks: &mut [f64], corner: usize, rows: usize, part: [f64; 4]) {
    for (offset, value) in [0, 1, rows, rows + 1].into_iter().zip(part) {
        blocks[corner + offset] += value;
    }
}

/// A place where the flow is monitored: one conductor at one end of the branch that feeds a bus.
#[derive(Debug, Clone, Copy)]
pub struct MonitoredFlow {
    pub fed_bus: usize,
    pub node: usize,
    pub(super) edge: usize,
    /// The number of its phasor in `System::currents`.
    pub(super) current: usize,
}

/// The solution from which every other starts.
#[derive(Debug, Clone)]
pub(super) struct BaseCase {
    pub v: Vec<f64>,
    /// The factor on the circuit's own powers in this solution: 1, or 0 if they have no solution.
    pub share: f64,
}

/// A validated circuit. All solvers are its methods.
#[derive(Debug)]
pub struct Circuit {
    pub(super) tables: CircuitTables,
    /// In an order that has parents first.
    pub(super) edges: Vec<Edge>,
    pub(super) blocks: Vec<f64>,
    pub(super) shunts: Vec<Admittance>,
    /// The entries of Y of the edges that have a regulator, each with the number of its edge.
    pub(super) tapped: Vec<(usize, Admittance)>,
    /// The bus of each node.
    pub(super) bus_of: Vec<usize>,
    /// The first node of each bus.
    pub(super) first_node: Vec<usize>,
    /// Where the diagonal block of each bus starts.
    pub(super) diagonal: Vec<usize>,
    /// The places in a vector of the sources' nodes and of ground.
    pub(super) held: Vec<Range<usize>>,
    /// The sizes of the working memory.
    pub(super) sizes: Sizes,
    pub(super) monitored_flows: Vec<MonitoredFlow>,
    /// `None` if the circuit has no solution even without any load or generation.
    pub(super) base: Option<BaseCase>,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Sizes {
    pub tapped: usize,
    pub diagonals: usize,
    pub factors: usize,
    pub currents: usize,
}

impl Circuit {
    /// Checks the tables, lays them out, and solves the base case.
    pub fn new(mut tables: CircuitTables) -> Result<Self, Error> {
        let counts = tables.buses.iter().map(|bus| bus.node_count);
        require(counts.clone().all(|n| (1..=MOST_NODES).contains(&n)), "a bus has 1 to 4 nodes")?;
        let bus_of: Vec<usize> =
            counts.clone().enumerate().flat_map(|(bus, n)| std::iter::repeat_n(bus, n)).collect();
        check(&tables, &bus_of)?;
        for connection in &mut tables.connections {
            // From here on, the fractions are those at 1 pu instead of at the rated voltage.
            connection.fractions = [0, 1].map(|k| {
                connection.fractions[k] / connection.rated_pu.powf(connection.exponents[k])
            });
        }
        let first_node = starts(counts.clone());
        let diagonal = starts(counts.map(|n| 4 * n * n));
        let sources = (0..tables.buses.len()).filter(|&bus| tables.buses[bus].parent.is_none());
        let held = (sources.map(|bus| 2 * first_node[bus]..2 * first_node[bus + 1]))
            .chain(std::iter::once(2 * bus_of.len()..2 * bus_of.len() + 2))
            .collect();
        let entries = std::mem::take(&mut tables.admittances);
        let mut circuit = Self {
            sizes: Sizes { diagonals: diagonal[tables.buses.len()], ..Sizes::default() },
            shunts: entries.iter().copied().filter(|entry| entry.edge.is_none()).collect(),
            tables,
            held,
            edges: Vec::new(),
            blocks: Vec::new(),
            tapped: Vec::new(),
            bus_of,
            first_node,
            diagonal,
            monitored_flows: Vec::new(),
            base: None,
        };
        let mut by_bus = vec![Vec::new(); circuit.bus_count()];
        for entry in entries {
            entry.edge.into_iter().for_each(|bus| by_bus[bus].push(entry));
        }
        for bus in circuit.tables.order.clone() {
            if let Some(parent) = circuit.tables.buses[bus].parent {
                circuit.add_edge(bus, parent, &by_bus[bus]);
            }
        }
        circuit.base = circuit.solve_base();
        Ok(circuit)
    }

    pub fn bus_count(&self) -> usize {
        self.tables.buses.len()
    }

    pub(super) fn ground(&self) -> usize {
        self.bus_of.len()
    }

    pub(super) fn check_plan(&self, plan: &[Unit]) -> Result<(), Error> {
        require(plan.iter().all(|u| (u.p_mw + u.q_mvar).is_finite()), "DG sizes must be finite")?;
        match plan.iter().find(|unit| unit.bus >= self.bus_count()) {
            Some(unit) => Err(Error::UnknownBus(unit.bus as i64)),
            None => Ok(()),
        }
    }

    /// Locates the 2×2 block of two nodes of one bus. Returns where it starts among the diagonal
    /// blocks, and the number of rows of that bus's block.
    #[inline(always)]
    pub(super) fn corner(&self, row: usize, column: usize) -> (usize, usize) {
        let bus = self.bus_of[row];
        let (first, rows) = (self.first_node[bus], 2 * self.tables.buses[bus].node_count);
        (self.diagonal[bus] + 2 * (column - first) * rows + 2 * (row - first), rows)
    }

    fn add_edge(&mut self, bus: usize, parent: usize, entries: &[Admittance]) {
        let [own, above] =
            [bus, parent].map(|b| 2 * self.first_node[b]..2 * self.first_node[b + 1]);
        let (mut follows, mut strongest) = ([0, 1, 0, 1, 0, 1, 0, 1], [0.0; MOST_NODES]);
        for entry in entries.iter().filter(|e| self.bus_of[e.row] == bus) {
            let (row, strength) = (2 * entry.row - own.start, entry.value.norm_sqr());
            if self.bus_of[entry.column] == parent && strength > strongest[row / 2] {
                let column = (2 * entry.column - above.start) as u8;
                (follows[row], follows[row + 1], strongest[row / 2]) =
                    (column, column + 1, strength);
            }
        }
        let is_tapped = entries.iter().any(|entry| entry.regulator.is_some());
        let edge = Edge {
            bus,
            follows,
            blocks: if is_tapped { self.sizes.tapped } else { self.blocks.len() },
            is_tapped,
            diagonals: [self.diagonal[bus], self.diagonal[parent]],
            factors: self.sizes.factors,
            currents: self.sizes.currents,
            own,
            above,
        };
        self.sizes.factors += edge.own.len() * edge.rows();
        self.sizes.currents += edge.rows();
        if is_tapped {
            self.sizes.tapped += edge.rows().pow(2);
            self.tapped.extend(entries.iter().map(|&entry| (self.edges.len(), entry)));
        } else {
            self.blocks.resize(edge.blocks + edge.rows().pow(2), 0.0);
            entries.iter().for_each(|entry| edge.add(&mut self.blocks, entry, entry.value));
        }
        let numbers = edge.own.clone().chain(edge.above.clone()).enumerate().step_by(2);
        for (place, number) in numbers.filter(|_| self.tables.buses[bus].has_branch) {
            if entries.iter().any(|entry| 2 * entry.row == number) {
                let (node, current) = (number / 2, (edge.currents + place) / 2);
                self.monitored_flows.push(MonitoredFlow {
                    fed_bus: bus,
                    node,
                    edge: self.edges.len(),
                    current,
                });
            }
        }
        self.edges.push(edge);
    }
}

/// Returns where each of these sizes starts if they are laid end to end, and last their total.
fn starts(sizes: impl Iterator<Item = usize>) -> Vec<usize> {
    let sums = sizes.scan(0, |sum, size| {
        *sum += size;
        Some(*sum)
    });
    std::iter::once(0).chain(sums).collect()
}

/// Refuses tables whose buses, nodes and controls do not fit together.
fn check(tables: &CircuitTables, bus_of: &[usize]) -> Result<(), Error> {
    let CircuitTables { buses, regulators, capacitors, .. } = tables;
    require(!buses.is_empty(), "give at least one bus")?;
    require(
        regulators.iter().all(|each| each.tapped_bus < buses.len()),
        "a regulator names no bus",
    )?;
    let mut is_placed = vec![false; buses.len()];
    for &bus in &tables.order {
        let follows =
            |own: &super::NodalBus| own.parent.is_none_or(|p| is_placed.get(p) == Some(&true));
        require(buses.get(bus).is_some_and(follows) && !is_placed[bus], "buses are out of order")?;
        is_placed[bus] = true;
    }
    require(is_placed.iter().all(|&placed| placed), "a bus is missing from the order")?;
    let by_node = [tables.held.len(), tables.loss_offsets.len()];
    require(by_node == [bus_of.len(); 2], "give a voltage and the losses of each node")?;
    let is_pair = |[plus, minus]: Pair| {
        plus < bus_of.len() && (minus == bus_of.len() || bus_of.get(minus) == bus_of.get(plus))
    };
    let mut pairs = (tables.connections.iter().map(|connection| connection.nodes))
        .chain(tables.monitored_voltages.iter().map(|voltage| voltage.0))
        .chain(buses.iter().flat_map(|bus| bus.unit_connections.iter().copied()))
        .chain(regulators.iter().flat_map(|each| [each.sensed, each.winding]))
        .chain(regulators.iter().flat_map(|each| each.phases.iter().copied()))
        .chain(capacitors.iter().flat_map(|each| each.voltages.iter().copied()));
    require(pairs.all(is_pair), "two nodes are not of one bus")?;
    require(
        tables.connections.iter().all(|connection| connection.rated_pu > 0.0),
        "a load's connection has no rated voltage",
    )?;
    let fits = |entry: &Admittance| {
        let ends = [entry.row, entry.column].map(|node| bus_of.get(node).copied());
        let is_placed = match entry.edge.map(|bus| (bus, buses.get(bus).and_then(|b| b.parent))) {
            None => ends[0].is_some() && ends[0] == ends[1] && entry.regulator.is_none(),
            Some((_, None)) => false,
            Some((bus, parent)) => ends.iter().all(|&end| end == Some(bus) || end == parent),
        };
        is_placed && entry.value.is_finite() && entry.regulator.is_none_or(|k| k < regulators.len())
    };
    require(
        tables.admittances.iter().all(fits),
        "an admittance is not between its branch's buses",
    )?;
    let is_sensed = |entry: &Admittance| {
        entry.row.max(entry.column) < bus_of.len()
            && entry.regulator.is_none_or(|k| k < regulators.len())
    };
    capacitors.iter().try_for_each(|each| {
        let mut own = each.admittances.iter().flatten();
        require(
            own.all(|entry| entry.edge.is_none() && fits(entry)),
            "a capacitor is not at one bus",
        )?;
        require(
            each.closed_steps < each.admittances.len(),
            "a capacitor lacks a step that is closed",
        )?;
        let has_currents = each.measured == Measured::Voltage || !each.currents.is_empty();
        require(
            !each.voltages.is_empty() && has_currents && each.currents.iter().all(is_sensed),
            "a capacitor lacks the voltage or the current that it senses",
        )
    })
}
