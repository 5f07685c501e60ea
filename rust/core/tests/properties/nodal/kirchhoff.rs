//! Kirchhoff's current law, computed from a circuit's tables without the solver.

use num_complex::Complex64;
use oidg_core::nodal::{Circuit, CircuitTables, NodalBus, NodalFlow, Pair, Unit};

use crate::random::assert_near;

/// The bus of each node.
pub fn bus_of(tables: &CircuitTables) -> Vec<&NodalBus> {
    tables.buses.iter().flat_map(|bus| vec![bus; bus.node_count]).collect()
}

/// Solves a power flow of the circuit that has these tables, and checks the law at every node.
#[track_caller]
pub fn checked_flow(
    circuit: &Circuit,
    tables: &CircuitTables,
    plan: &[Unit],
    load_factor: f64,
) -> Option<NodalFlow> {
    let flow = circuit.power_flow(plan, load_factor).unwrap()?;
    let leaving = currents_leaving(tables, plan, load_factor, &flow);
    for (node, bus) in bus_of(tables).into_iter().enumerate() {
        match bus.parent {
            None => assert_eq!(flow.v_pu[node], tables.held[node]),
            Some(_) => assert_near(leaving[node].norm(), 0.0, 1e-9, (node, plan, load_factor)),
        }
    }
    Some(flow)
}

/// The sum of the currents that leave each node, with the controls at the positions of `flow`.
fn currents_leaving(
    tables: &CircuitTables,
    plan: &[Unit],
    load_factor: f64,
    flow: &NodalFlow,
) -> Vec<Complex64> {
    let (v, bus_of) = ([&flow.v_pu[..], &[Complex64::ZERO]].concat(), bus_of(tables));
    let (taps, closed_steps) = flow.positions.split_at(tables.regulators.len());
    let banks = tables.capacitors.iter().zip(closed_steps);
    let closed = banks.flat_map(|(bank, &steps)| &bank.admittances[steps as usize]);
    let mut leaving = vec![Complex64::ZERO; v.len()];
    for entry in tables.admittances.iter().chain(closed) {
        let ratio = |node: usize| {
            let is_tapped = |&k: &usize| {
                std::ptr::eq(bus_of[node], &tables.buses[tables.regulators[k].tapped_bus])
            };
            entry.regulator.filter(is_tapped).map_or(1.0, |k| taps[k])
        };
        leaving[entry.row] +=
            entry.value * v[entry.column] / (ratio(entry.row) * ratio(entry.column));
    }
    let mut draw = |[plus, minus]: Pair, power: Complex64| {
        let current = (power / (v[plus] - v[minus])).conj();
        leaving[plus] += current;
        leaving[minus] -= current;
    };
    for each in &tables.connections {
        let [p_load, q_load, p_gen, q_gen] = bus_of[each.nodes[0]].powers;
        let nominal =
            if each.is_load { [p_load, q_load].map(|s| load_factor * s) } else { [-p_gen, -q_gen] };
        let u_pu = (v[each.nodes[0]] - v[each.nodes[1]]).norm() / each.rated_pu;
        let [p, q] = [0, 1].map(|k| nominal[k] * each.fractions[k] * u_pu.powf(each.exponents[k]));
        draw(each.nodes, Complex64::new(p, q));
    }
    for unit in plan {
        let pairs = &tables.buses[unit.bus].unit_connections;
        let power = -Complex64::new(unit.p_mw, unit.q_mvar) / pairs.len() as f64;
        pairs.iter().for_each(|&pair| draw(pair, power));
    }
    leaving
}
