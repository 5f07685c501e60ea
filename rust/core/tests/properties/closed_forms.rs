//! Feeders whose λmax is known exactly.

use oidg_core::{Branch, Bus, Method};

use crate::random::{Feeder, Plan, assert_near, load};

pub const METHODS: [(Method, f64); 3] =
    [(Method::Nose, 1e-7), (Method::Bisection, 1e-7), (Method::Step, 1e-3)];

/// The nose of one load behind one impedance.
pub fn two_bus_nose(r: f64, x: f64, p: f64, q: f64) -> f64 {
    0.5 / (r * p + x * q + r.hypot(x) * p.hypot(q))
}

fn assert_nose(feeder: &Feeder, plan: &Plan, expected: f64) {
    for (method, tol) in METHODS {
        assert_near(plan.lambda_max(&feeder.network(), method, tol), expected, tol, method);
    }
}

pub fn two_buses(r: f64, x: f64, bus: Bus) -> Feeder {
    Feeder::of(vec![Bus::default(), bus], vec![Branch::line(0, 1, r, x)])
}

#[test]
fn one_line_from_light_load_to_overload_and_with_reverse_flow() {
    for (p, q) in [(0.05, 0.02), (1.0, 0.5), (1.0, -0.8), (40.0, 10.0), (-1.0, 0.0)] {
        let expected = two_bus_nose(0.05, 0.1, p, q);
        assert_nose(&two_buses(0.05, 0.1, load(p, q)), &Plan::default(), expected);
    }
}

#[test]
fn dg_in_proportion_to_the_load_adds_its_share() {
    // The larger unit leaves no solution at today's load or below.
    for size in [0.5, 60.0] {
        let plan = Plan { bus: vec![1], p_mw: vec![size], q_mvar: vec![0.5 * size] };
        let expected = size + two_bus_nose(0.05, 0.1, 1.0, 0.5);
        assert_nose(&two_buses(0.05, 0.1, load(1.0, 0.5)), &plan, expected);
    }
}

#[test]
fn a_series_capacitor_carries_the_line_past_its_own_nose() {
    let buses = vec![Bus::default(), Bus::default(), load(1.0, 0.5)];
    let branches = vec![Branch::line(0, 1, 0.0, -0.06), Branch::line(1, 2, 0.05, 0.1)];
    assert_nose(&Feeder::of(buses, branches), &Plan::default(), two_bus_nose(0.05, 0.04, 1.0, 0.5));
}

#[test]
fn a_chain_of_a_million_buses_is_one_line() {
    let count = 1_000_000;
    let mut buses = vec![Bus::default(); count + 1];
    buses[count] = load(1.0, 0.5);
    let branches = (0..count).map(|bus| Branch::line(bus, bus + 1, 5e-8, 1e-7)).collect();
    let found =
        Plan::default().lambda_max(&Feeder::of(buses, branches).network(), Method::Nose, 1e-6);
    assert_near(found, two_bus_nose(0.05, 0.1, 1.0, 0.5), 1e-6, "chain");
}

#[test]
fn without_load_or_impedance_there_is_no_collapse() {
    assert_nose(&two_buses(0.05, 0.1, Bus::default()), &Plan::default(), f64::INFINITY);
    assert_nose(&two_buses(0.0, 0.0, load(1.0, 0.5)), &Plan::default(), f64::INFINITY);
}

#[test]
fn a_plan_without_any_operating_point_is_nan() {
    let network = two_buses(0.05, 0.1, load(1.0, 0.5)).network();
    for q_mvar in [-100.0, -1e300] {
        let plan = Plan { bus: vec![1], p_mw: vec![0.0], q_mvar: vec![q_mvar] };
        for (method, tol) in METHODS {
            assert!(plan.lambda_max(&network, method, tol).is_nan());
        }
    }
}
