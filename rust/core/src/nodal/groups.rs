//! The admittance matrix, split into groups of nodes and the edges between them.
//!
//! A *group* is the nodes of one bus, or some of them if the bus has more than four. An *edge* is
//! all the branches that join the same two groups and touch no other.

use std::collections::BTreeMap;
use std::ops::Range;

use super::tables::{Admittance, CircuitTables, Element};

/// The most nodes in a group. A larger bus is split into groups of three.
pub(super) const MOST_NODES: usize = 4;

#[derive(Debug)]
pub(super) struct Groups {
    /// The nodes of each group.
    pub nodes: Vec<Range<usize>>,
    /// The group of each node.
    pub of_node: Vec<usize>,
    /// The groups of each bus.
    pub of_bus: Vec<Range<usize>>,
    pub edges: Vec<Edge>,
    /// The constant entries of Y that are in no edge: shunts, and branches among three groups or
    /// more.
    pub loose: Vec<Admittance>,
}

#[derive(Debug)]
pub(super) struct Edge {
    pub ends: [usize; 2],
    pub entries: Vec<Admittance>,
    /// The magnitude of its largest entry, in MVA at 1 pu.
    pub strength: f64,
}

impl Groups {
    pub fn new(tables: &CircuitTables, bus_of: &[usize]) -> Self {
        let (mut nodes, mut of_node) = (Vec::new(), Vec::new());
        let mut of_bus = vec![0..0; tables.buses.len()];
        for &number in &tables.order {
            let bus = &tables.buses[number];
            let (first_group, end) = (nodes.len(), of_node.len() + bus.node_count);
            let size = if bus.node_count > MOST_NODES { 3 } else { MOST_NODES };
            for first in (of_node.len()..end).step_by(size) {
                of_node.resize(end.min(first + size), nodes.len());
                nodes.push(first..of_node.len());
            }
            of_bus[number] = first_group..nodes.len();
        }
        let mut constant = tables.admittances.clone();
        constant.retain(|entry| entry.regulator.is_none());
        let element_of = |entry: &Admittance| match entry.element {
            Element::Branch(_) => (entry.element, 0),
            _ => (entry.element, bus_of[entry.row]),
        };
        constant.sort_by_key(element_of);
        let (mut between, mut loose) = (BTreeMap::<_, Vec<Admittance>>::new(), Vec::new());
        for entries in constant.chunk_by(|a, b| element_of(a) == element_of(b)) {
            let mut touched: Vec<usize> =
                entries.iter().flat_map(|e| [of_node[e.row], of_node[e.column]]).collect();
            touched.sort_unstable();
            touched.dedup();
            match <[usize; 2]>::try_from(touched) {
                Ok(ends) => between.entry(ends).or_default().extend(entries),
                Err(_) => loose.extend(entries),
            }
        }
        let edges = between.into_iter().map(|(ends, entries)| {
            let largest = entries.iter().map(|entry| entry.value.norm_sqr()).fold(0.0, f64::max);
            Edge { ends, entries, strength: largest.sqrt() }
        });
        Self { nodes, of_node, of_bus, edges: edges.collect(), loose }
    }

    /// The places of a group's nodes in a vector, which has two numbers for each node.
    pub fn places(&self, group: usize) -> Range<usize> {
        2 * self.nodes[group].start..2 * self.nodes[group].end
    }
}

/// Returns the node to which `node` is most strongly coupled by these entries, among those that
/// `is_candidate` accepts. On a line, that is the same conductor at the other end.
pub(super) fn partner(
    entries: &[Admittance],
    node: usize,
    is_candidate: impl Fn(usize) -> bool,
) -> Option<usize> {
    let coupled = entries.iter().filter(|entry| entry.row == node && is_candidate(entry.column));
    coupled.max_by(|a, b| a.value.norm_sqr().total_cmp(&b.value.norm_sqr())).map(|e| e.column)
}
