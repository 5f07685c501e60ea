//! The nodal solver against closed forms and the sweep.

use fastrand::Rng;
use num_complex::Complex64;
use oidg_core::nodal::{Circuit, NodalRuns, Unit};
use oidg_core::{EXTREMES, Method};

use super::circuits::{
    S, Z, balanced, connection, one_load, series, tapped_feeder, units, without_couplers,
};
use super::{BASE_RUN, all_options, assert_all_near, extremes, nose};
use crate::closed_forms::{METHODS, two_bus_nose, two_buses};
use crate::random::{assert_near, between, load};

#[test]
fn each_load_model_has_its_closed_form_voltage_in_wye_and_in_delta() {
    // With a source of 1 pu, |v + drop·v^(exponent − 1)| = 1.
    let drop = 1.3 * Z * S.conj();
    let half = 0.5 - drop.re;
    let constant_power = (half + (half * half - drop.norm_sqr()).sqrt()).sqrt();
    let constant_current = (1.0 - drop.im * drop.im).sqrt() - drop.re;
    let constant_impedance = 1.0 / (1.0 + drop).norm();
    for (exponent, expected) in
        [(0.0, constant_power), (1.0, constant_current), (2.0, constant_impedance)]
    {
        for is_delta in [false, true] {
            let flow = one_load(is_delta, exponent).power_flow(&[], 1.3).unwrap().unwrap();
            for v in &flow.v_pu[3..] {
                assert_near(v.norm(), expected, 1e-11, (exponent, is_delta));
            }
        }
    }
}

#[test]
fn a_constant_power_load_has_the_two_bus_nose_and_no_solution_beyond_it() {
    let expected = two_bus_nose(Z.re, Z.im, S.re, S.im);
    let circuit = one_load(false, 0.0);
    let unit = Unit::plain(1, 0.5 * S.re, 0.5 * S.im);
    for (method, tol) in METHODS {
        assert_near(nose(&circuit, &[], method, tol), expected, tol, method);
        assert_near(nose(&circuit, &[unit], method, tol), expected + 0.5, tol, method);
    }
    assert!(circuit.power_flow(&[], 0.999 * expected).unwrap().is_some());
    assert!(circuit.power_flow(&[], 1.001 * expected).unwrap().is_none());
    assert!(nose(&circuit, &[Unit { q_mvar: -100.0, ..unit }], Method::Nose, 1e-6).is_nan());
}

#[test]
fn a_load_between_two_phases_has_the_nose_of_its_loop() {
    // The loop has √3 pu behind two phases of 3·Z each, which is the same as 1 pu behind 2·Z.
    let mut tables = balanced(&two_buses(Z.re, Z.im, load(S.re, S.im)), 3);
    tables.connections = vec![connection([3, 4], 1.0, 0.0, 3.0_f64.sqrt())];
    let found = nose(&Circuit::new(tables).unwrap(), &[], Method::Nose, 1e-8);
    assert_near(found, two_bus_nose(2.0 * Z.re, 2.0 * Z.im, S.re, S.im), 1e-8, "one delta load");
}

#[test]
fn a_constant_impedance_load_has_no_nose() {
    for (method, tol) in METHODS {
        assert_eq!(nose(&one_load(false, 2.0), &[], method, tol), f64::INFINITY);
    }
}

#[test]
fn a_balanced_circuit_agrees_with_the_sweep() {
    for seed in 0..60 {
        let rng = &mut Rng::with_seed(seed);
        let feeder = without_couplers(rng);
        let (network, plan) = (feeder.network(), feeder.plan(rng, 0.4));
        let expected = plan.on(&network).power_flow(0.9).unwrap().unwrap();
        let lambda_max = plan.lambda_max(&network, Method::Bisection, 1e-9);
        for phases in [1, 3] {
            let circuit = Circuit::new(balanced(&feeder, phases)).unwrap();
            let flow = circuit.power_flow(&units(&plan), 0.9).unwrap().unwrap();
            for (node, v) in flow.v_pu.iter().enumerate() {
                let (bus, phase) = (node / phases, node % phases);
                let angle = (expected.angle_deg[bus] - 120.0 * phase as f64).to_radians();
                let error = v - Complex64::from_polar(expected.v_pu[bus], angle);
                assert_near(error.norm(), 0.0, 1e-9, (seed, phases, node));
            }
            let found = nose(&circuit, &units(&plan), Method::Nose, 1e-7);
            assert_near(found, lambda_max, 1e-6, (seed, phases));
        }
    }
}

#[test]
fn every_instruction_set_has_the_two_bus_voltage_and_nose() {
    let (rng, circuit) = (&mut Rng::with_seed(0), one_load(false, 0.0));
    // A unit in proportion to the load takes its share off the load factor.
    let shares: Vec<f64> = (0..203).map(|_| between(rng, 0.0, 2.0)).collect();
    let unit = |share: f64| Unit::plain(1, share * S.re, share * S.im);
    let plans: Vec<_> = shares.iter().map(|&share| vec![unit(share)]).collect();
    let noses: Vec<_> = shares.iter().map(|s| s + two_bus_nose(Z.re, Z.im, S.re, S.im)).collect();
    let fractions = [0.1, 0.5, 0.9, 0.99, 0.9999, 1.0001, 1.5];
    let load_factors: Vec<_> = noses.iter().map(|n| n * rng.choice(fractions).unwrap()).collect();
    // The inner root is NaN beyond the nose.
    let v_pu = |(load_factor, share): (&f64, &f64)| {
        let drop = (load_factor - share) * Z * S.conj();
        let half = 0.5 - drop.re;
        (half + (half * half - drop.norm_sqr()).sqrt()).sqrt()
    };
    let expected: Vec<_> = load_factors.iter().zip(&shares).map(v_pu).collect();
    let steps = &vec![0; plans.len()];
    for options in all_options() {
        for holds_taps in [false, true] {
            let runs = NodalRuns {
                plans: &plans,
                steps,
                load_factors: &load_factors,
                holds_taps,
                ..BASE_RUN
            };
            let rows = extremes(&circuit, runs, 4, options).unwrap();
            let found: Vec<_> =
                rows.chunks(EXTREMES.len() + 4).map(|row| row[EXTREMES.len() + 3]).collect();
            assert_all_near(&found, &expected, 1e-8, (options, holds_taps));
        }
        let mut found = vec![0.0; plans.len()];
        circuit.noses(&plans, 1e-8, options, &mut found).unwrap();
        assert_all_near(&found, &noses, 1e-8, options);
    }
}

#[test]
fn a_ring_has_the_nose_of_its_two_paths_in_parallel() {
    let mut tables = balanced(&tapped_feeder(1.0), 3);
    let (around, direct) = (Complex64::new(0.002, 0.01) + Z, Complex64::new(0.2, 0.1));
    for phase in 0..3 {
        tables.admittances.extend(series(3, [phase, 6 + phase], [0, 0], (3.0 * direct).inv()));
    }
    let (circuit, z) = (Circuit::new(tables).unwrap(), around * direct / (around + direct));
    for (method, tol) in METHODS {
        assert_near(
            nose(&circuit, &[], method, tol),
            two_bus_nose(z.re, z.im, 0.5, 0.2),
            tol,
            method,
        );
    }
}
