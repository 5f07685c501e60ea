//! Checks a circuit's tables, so that the solver can index them without any test.

use super::control_tables::Measured;
use super::tables::{Admittance, CircuitTables, Element, NodalBus, Pair};
use crate::Error;
use crate::error::require;

/// Refuses tables whose buses, nodes and controls do not fit together.
pub(super) fn check(tables: &CircuitTables, bus_of: &[usize]) -> Result<(), Error> {
    let CircuitTables { buses, regulators, capacitors, .. } = tables;
    require(!buses.is_empty(), "give at least one bus")?;
    require(
        regulators.iter().all(|each| each.tapped_bus < buses.len()),
        "a regulator names no bus",
    )?;
    let mut is_placed = vec![false; buses.len()];
    for &bus in &tables.order {
        let follows = |own: &NodalBus| own.parent.is_none_or(|p| is_placed.get(p) == Some(&true));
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
        entry.row.max(entry.column) < bus_of.len()
            && entry.value.is_finite()
            && entry.regulator.is_none_or(|k| k < regulators.len())
    };
    require(tables.admittances.iter().all(fits), "an admittance names no node, or is not finite")?;
    let is_at_one_bus = |entry: &Admittance| {
        fits(entry) && bus_of[entry.row] == bus_of[entry.column] && entry.regulator.is_none()
    };
    require(
        tables.admittances.iter().filter(|e| e.element == Element::Shunt).all(is_at_one_bus),
        "a shunt is not at one bus",
    )?;
    capacitors.iter().try_for_each(|each| {
        let mut own = each.admittances.iter().flatten();
        require(own.all(is_at_one_bus), "a capacitor is not at one bus")?;
        require(
            each.closed_steps < each.admittances.len(),
            "a capacitor lacks a step that is closed",
        )?;
        let has_currents = each.measured == Measured::Voltage || !each.currents.is_empty();
        require(
            !each.voltages.is_empty() && has_currents && each.currents.iter().all(fits),
            "a capacitor lacks the voltage or the current that it senses",
        )
    })
}
