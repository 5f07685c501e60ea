//! Where a regulator settles, against the sweep of a feeder with that tap.

use oidg_core::nodal::{Circuit, CircuitTables, NodalRuns};
use oidg_core::{EXTREMES, Method};

use super::circuits::{TAP_STEP, regulated, tapped_feeder, units};
use super::{BASE_RUN, extremes, nose, on};
use crate::random::{Plan, assert_near};

/// Returns the settled tap and the buses' voltages, after checking them against the sweep.
fn settle(tables: CircuitTables, plan: &Plan, load_factor: f64) -> (f64, Vec<f64>) {
    let circuit = Circuit::new(tables).unwrap();
    let flow = circuit.power_flow(&units(plan), load_factor).unwrap().unwrap();
    let network = tapped_feeder(flow.positions[0]).network();
    let expected = plan.on(&network).power_flow(load_factor).unwrap().unwrap().v_pu;
    for (v, &expected) in flow.v_pu.iter().zip(&expected) {
        assert_near(v.norm(), expected, 1e-10, load_factor);
    }
    (flow.positions[0], expected)
}

#[test]
fn a_regulator_settles_within_its_band_on_a_whole_tap_step() {
    for (p_mw, load_factor, direction) in [(0.0, 0.5, 1.0), (0.0, 1.5, 1.0), (1.5, 0.2, -1.0)] {
        let plan = Plan { bus: vec![2], p_mw: vec![p_mw], q_mvar: vec![0.0] };
        let (tap, v_pu) = settle(regulated(|_| ()), &plan, load_factor);
        let tap_steps = (tap - 1.0) / TAP_STEP;
        assert_near(v_pu[2], 1.0, 0.008, load_factor);
        assert_near(tap_steps, tap_steps.round(), 1e-9, load_factor);
        assert!(direction * tap_steps > 0.5);
    }
}

#[test]
fn a_regulator_stops_at_its_last_tap_and_at_its_voltage_limit() {
    assert_near(settle(regulated(|_| ()), &Plan::default(), 3.0).0, 1.1, 1e-12, "last tap");
    let limited = regulated(|regulator| (regulator.tap, regulator.limit_pu) = (1.1, 1.03));
    let (_, v_pu) = settle(limited, &Plan::default(), 1.5);
    assert_near(v_pu[1], 1.03, TAP_STEP, "voltage limit");
}

#[test]
fn a_frozen_regulator_keeps_its_tap() {
    let frozen = regulated(|regulator| (regulator.tap, regulator.most_tap_steps) = (0.975, 0.0));
    assert_eq!(settle(frozen, &Plan::default(), 1.5).0, 0.975);
}

#[test]
fn the_nose_and_runs_that_hold_the_taps_use_those_of_a_load_factor_of_1() {
    let (circuit, none) = (Circuit::new(regulated(|_| ())).unwrap(), Plan::default());
    let held = tapped_feeder(settle(regulated(|_| ()), &none, 1.0).0).network();
    let expected = none.lambda_max(&held, Method::Bisection, 1e-9);
    assert_near(nose(&circuit, &[], Method::Nose, 1e-8), expected, 1e-7, "nose");
    for (holds_taps, expected) in [
        (true, none.on(&held).power_flow(1.6).unwrap().unwrap().v_pu[2]),
        (false, settle(regulated(|_| ()), &none, 1.6).1[2]),
    ] {
        let runs = NodalRuns { load_factors: &[1.6], holds_taps, ..BASE_RUN };
        let row = extremes(&circuit, runs, 3, on(1)).unwrap();
        assert_near(row[EXTREMES.len() + 2], expected, 1e-10, holds_taps);
    }
}
