//! Renumbers a circuit's nodes and connections in the order of its buses from the source.
//!
//! The solver goes through the buses in that order, or its reverse. So it then reads its vectors in
//! sequence, which matters once they outgrow the cache. The buses keep their numbers.

use super::tables::{Admittance, CircuitTables};

/// How the caller's numbers and the solver's correspond.
#[derive(Debug)]
pub(super) struct Numbering {
    /// By the caller's node, the solver's. Ground is last in both.
    pub own_node: Vec<usize>,
    /// By the solver's node, the caller's.
    pub given_node: Vec<usize>,
    /// By the caller's connection, the solver's.
    pub own_connection: Vec<usize>,
}

impl Numbering {
    /// Renumbers tables that have been checked, and `bus_of`, which has the bus of each node.
    pub fn apply(tables: &mut CircuitTables, bus_of: &mut Vec<usize>) -> Self {
        let (ground, rank_of_bus) = (bus_of.len(), inverse(&tables.order));
        let mut given_node: Vec<usize> = (0..=ground).collect();
        given_node[..ground].sort_by_key(|&node| rank_of_bus[bus_of[node]]);
        let own_node = inverse(&given_node);
        *bus_of = picked(bus_of, &given_node[..ground]);
        tables.held = picked(&tables.held, &given_node[..ground]);
        tables.loss_offsets = picked(&tables.loss_offsets, &given_node[..ground]);
        nodes_in(tables).for_each(|node| *node = own_node[*node]);
        let mut given_connection: Vec<usize> = (0..tables.connections.len()).collect();
        given_connection.sort_by_key(|&number| tables.connections[number].nodes[0]);
        tables.connections = picked(&tables.connections, &given_connection);
        Self { own_node, given_node, own_connection: inverse(&given_connection) }
    }
}

/// Every place where the tables name a node.
fn nodes_in(tables: &mut CircuitTables) -> impl Iterator<Item = &mut usize> {
    fn ends(entry: &mut Admittance) -> [&mut usize; 2] {
        [&mut entry.row, &mut entry.column]
    }
    let of_regulators = tables.regulators.iter_mut().flat_map(|each| {
        each.phases.iter_mut().chain([&mut each.sensed, &mut each.winding]).flatten()
    });
    let of_capacitors = tables.capacitors.iter_mut().flat_map(|each| {
        let entries = each.admittances.iter_mut().flatten().chain(&mut each.currents);
        entries.flat_map(ends).chain(each.voltages.iter_mut().flatten())
    });
    (tables.admittances.iter_mut().flat_map(ends))
        .chain(tables.buses.iter_mut().flat_map(|bus| bus.unit_connections.iter_mut().flatten()))
        .chain(tables.connections.iter_mut().flat_map(|each| &mut each.nodes))
        .chain(tables.monitored_voltages.iter_mut().flat_map(|voltage| &mut voltage.0))
        .chain(of_regulators)
        .chain(of_capacitors)
}

fn picked<T: Copy>(values: &[T], places: &[usize]) -> Vec<T> {
    places.iter().map(|&place| values[place]).collect()
}

/// Returns the place of each number in a permutation.
pub(super) fn inverse(permutation: &[usize]) -> Vec<usize> {
    let mut places = vec![0; permutation.len()];
    permutation.iter().enumerate().for_each(|(place, &number)| places[number] = place);
    places
}
