//! Solutions of unbalanced circuits against Kirchhoff's laws.

use fastrand::Rng;
use num_complex::Complex64;
use oidg_core::nodal::{Circuit, CircuitTables, Element};

use super::circuits::{add_controls, add_loops, double_circuit, random_units, unbalanced};
use super::kirchhoff::checked_flow;
use crate::random::assert_near;

/// Checks the current law at every node, and the flows and the losses that are read.
fn assert_laws(tables: &CircuitTables, rng: &mut Rng, seed: u64) {
    let (circuit, plan) = (Circuit::new(tables.clone()).unwrap(), random_units(tables, rng));
    let flow = checked_flow(&circuit, tables, &plan, 1.2).unwrap();
    let v = &flow.v_pu;
    let readings = circuit.readings(&plan, 1.2, None, &[], None).unwrap().unwrap().values;
    let (flows, mut loss_mw) = (circuit.monitored_flows(), 0.0);
    let (mva, amps) = readings[tables.monitored_voltages.len()..].split_at(flows.len());
    for (k, place) in flows.iter().enumerate() {
        let current: Complex64 = (tables.admittances.iter())
            .filter(|entry| {
                entry.element == Element::Branch(place.branch) && entry.row == place.node
            })
            .map(|entry| entry.value * v[entry.column])
            .sum();
        assert_near((flow.currents[k] - current).norm(), 0.0, 1e-11, (seed, k));
        assert_near(mva[k], 3.0 * (v[place.node] * current).norm(), 1e-11, (seed, k));
        assert_near(amps[k], 3.0 * current.norm(), 1e-11, (seed, k));
        loss_mw += (v[place.node] * current.conj()).re;
    }
    for k in 0..3 {
        let offset: f64 =
            tables.loss_offsets.iter().zip(v).map(|(mw, v)| mw[k] * v.norm_sqr()).sum();
        assert_near(readings[circuit.monitored_count() + k], loss_mw + offset, 1e-11, seed);
    }
}

#[test]
fn an_unbalanced_solution_keeps_kirchhoffs_laws() {
    for seed in 0..200 {
        let rng = &mut Rng::with_seed(seed);
        assert_laws(&unbalanced(rng), rng, seed);
    }
}

#[test]
fn a_network_with_loops_keeps_kirchhoffs_laws() {
    for seed in 0..200 {
        let rng = &mut Rng::with_seed(seed);
        let mut tables = unbalanced(rng);
        add_loops(&mut tables, rng);
        assert_laws(&tables, rng, seed);
    }
}

#[test]
fn buses_with_more_than_four_nodes_keep_kirchhoffs_laws() {
    for seed in 0..200 {
        let rng = &mut Rng::with_seed(seed);
        let mut tables = double_circuit(rng);
        assert!(tables.buses[1].node_count > 4);
        assert_laws(&tables, rng, seed);
        add_loops(&mut tables, rng);
        assert_laws(&tables, rng, seed);
    }
}

#[test]
fn the_current_law_holds_at_the_positions_where_the_controls_stop() {
    let mut moved = [0; 2];
    for seed in 0..200 {
        let rng = &mut Rng::with_seed(seed);
        let mut tables = if seed % 4 < 2 { unbalanced(rng) } else { double_circuit(rng) };
        if seed % 2 == 1 {
            add_loops(&mut tables, rng);
        }
        add_controls(&mut tables, rng);
        let (circuit, plan) = (Circuit::new(tables.clone()).unwrap(), random_units(&tables, rng));
        let positions = checked_flow(&circuit, &tables, &plan, 1.2).unwrap().positions;
        moved[0] += usize::from(positions[0] != tables.regulators[0].tap);
        moved[1] += usize::from(positions[tables.regulators.len()] != 0.0);
    }
    assert!(moved.iter().all(|&count| count > 40), "{moved:?}");
}
