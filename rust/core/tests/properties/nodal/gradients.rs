//! The nodal solver's gradients against finite differences.

use fastrand::Rng;
use oidg_core::nodal::{Circuit, CircuitTables, Unit};
use oidg_core::{GRADIENT_ROWS, Method};

use super::circuits::{add_loops, double_circuit, random_units, unbalanced};
use super::nose;
use crate::random::assert_near;

/// A tree for the first 30 seeds, and then a circuit with loops, with large buses, or with both.
fn circuit_of(seed: u64, rng: &mut Rng) -> CircuitTables {
    let kind = (seed >= 30).then_some(seed % 3);
    let mut tables =
        if matches!(kind, Some(1 | 2)) { double_circuit(rng) } else { unbalanced(rng) };
    if matches!(kind, Some(0 | 2)) {
        add_loops(&mut tables, rng);
    }
    tables
}

/// Returns the central differences of `values` by the P (`part` 0) or Q (`part` 1) at a bus.
fn differences(
    plan: &[Unit],
    bus: usize,
    part: usize,
    delta: f64,
    values: impl Fn(&[Unit]) -> Vec<f64>,
) -> Vec<f64> {
    let [above, below] = [delta, -delta].map(|change| {
        let [p_mw, q_mvar] = [0, 1].map(|k| if k == part { change } else { 0.0 });
        values(&[plan, &[Unit::plain(bus, p_mw, q_mvar)]].concat())
    });
    above.iter().zip(below).map(|(above, below)| (above - below) / (2.0 * delta)).collect()
}

#[test]
fn the_gradients_of_all_readings_are_their_central_differences() {
    for seed in 0..48 {
        let rng = &mut Rng::with_seed(seed);
        let tables = circuit_of(seed, rng);
        let (plan, n) = (random_units(&tables, rng), tables.buses.len());
        let circuit = Circuit::new(tables).unwrap();
        let read = |plan: &[Unit], chosen: &[usize]| {
            circuit.readings(plan, 0.9, None, chosen, None).unwrap().unwrap()
        };
        let found = read(&plan, &Vec::from_iter(0..circuit.monitored_count() + 3));
        for (bus, part) in (0..n).flat_map(|bus| [(bus, 0), (bus, 1)]) {
            let expected = differences(&plan, bus, part, 1e-6, |plan| read(plan, &[]).values);
            for (entry, expected) in expected.into_iter().enumerate() {
                let slope = found.gradients[(GRADIENT_ROWS * entry + part) * n + bus];
                assert_near(slope, expected, 1e-5, (seed, entry, bus, part));
            }
        }
    }
}

#[test]
fn an_unbalanced_nose_agrees_with_bisection_and_its_gradient_with_central_differences() {
    for seed in 0..48 {
        let rng = &mut Rng::with_seed(seed);
        let mut tables = circuit_of(seed, rng);
        // With constant power, every curve has a nose.
        tables.connections.iter_mut().for_each(|each| each.exponents = [0.0; 2]);
        let (plan, n) = (random_units(&tables, rng), tables.buses.len());
        let circuit = Circuit::new(tables).unwrap();
        let (lambda_max, gradient) = circuit.nose_gradient(&plan, None).unwrap();
        assert!(lambda_max.is_finite());
        assert_near(lambda_max, nose(&circuit, &plan, Method::Bisection, 1e-8), 1e-6, seed);
        let largest = gradient[..2 * n].iter().fold(0.0, |most, slope| slope.abs().max(most));
        for (bus, part) in (0..n).flat_map(|bus| [(bus, 0), (bus, 1)]) {
            let noses = |plan: &[Unit]| vec![nose(&circuit, plan, Method::Nose, 1e-10)];
            let expected = differences(&plan, bus, part, 1e-4, noses)[0];
            assert_near(gradient[part * n + bus], expected, 1e-3 * largest, (seed, bus, part));
        }
    }
}
