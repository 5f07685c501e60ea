//! Batches against single plans, and continuation against bisection, at every SIMD level.

use fastrand::Rng;
use oidg_core::{BatchOptions, Bounds, FlowResult, MONITORED_PER_BUS, Method, SimdLevel};

use crate::random::{Feeder, Plan, assert_near, batch, between, bits};

/// Checks the plans of many feeders, and that nearly all were solved without falling back on
/// bisection.
fn agrees_with_bisection(cases: u64, make: impl Fn(&mut Rng) -> (Feeder, Vec<Plan>)) {
    let (mut solved, mut fallbacks) = (0, 0);
    for seed in 0..cases {
        let (feeder, plans) = make(&mut Rng::with_seed(seed));
        let network = feeder.network();
        let exact: Vec<f64> =
            plans.iter().map(|p| p.lambda_max(&network, Method::Bisection, 1e-9)).collect();
        for (plan, &expected) in plans.iter().zip(&exact) {
            assert_near(
                plan.lambda_max(&network, Method::Nose, 1e-6),
                expected,
                1e-6,
                (seed, plan),
            );
        }
        for simd in SimdLevel::available() {
            let (noses, fell_back) = batch(&network, &plans, simd, 1);
            for (found, expected) in noses.into_iter().zip(&exact) {
                assert_near(found, *expected, 1e-6, (seed, simd.name()));
            }
            solved += plans.len();
            fallbacks += fell_back;
        }
    }
    assert!(50 * fallbacks < solved, "{fallbacks} of {solved} plans fell back");
}

fn with_plans(feeder: Feeder, rng: &mut Rng, share: f64) -> (Feeder, Vec<Plan>) {
    let plans = (0..21).map(|_| feeder.plan(rng, share)).collect();
    (feeder, plans)
}

#[test]
fn on_plain_trees() {
    agrees_with_bisection(400, |rng| {
        let bus_count = rng.usize(2..80);
        with_plans(Feeder::plain(rng, bus_count), rng, 0.4)
    });
}

#[test]
fn with_shunts_taps_and_several_sources() {
    agrees_with_bisection(400, |rng| with_plans(Feeder::with_everything(rng), rng, 0.4));
}

#[test]
fn on_twin_laterals_that_collapse_together() {
    agrees_with_bisection(600, |rng| {
        let shared_pu = rng.choice([0.0, 1e-10, 1e-6, 1e-4, 1e-2]).unwrap();
        let mismatch = rng.choice([0.0, 1e-9, 1e-6, 1e-4, 1e-2]).unwrap();
        let share = rng.choice([0.0, 1e-6, 1e-3]).unwrap();
        with_plans(Feeder::twins(rng, shared_pu, mismatch), rng, share)
    });
}

#[test]
fn when_dg_moves_the_collapse_to_another_lateral() {
    agrees_with_bisection(400, |rng| {
        // The second twin is the weaker, until the DG on it lifts it past the first.
        let shared_pu = rng.choice([0.0, 1e-4, 1e-2]).unwrap();
        let (feeder, mut plans) = with_plans(Feeder::twins(rng, shared_pu, 0.05), rng, 0.0);
        let second = feeder.buses.len() as i64 / 2 + 1..feeder.buses.len() as i64;
        for plan in &mut plans {
            plan.bus.fill_with(|| rng.i64(second.clone()));
            plan.p_mw.fill_with(|| between(rng, 0.0, 1.0));
        }
        (feeder, plans)
    });
}

#[test]
fn a_plan_without_an_operating_point_has_none_at_any_load_and_needs_no_bisection() {
    let (mut lost, mut fallbacks) = (0, 0);
    for seed in 0..60 {
        let rng = &mut Rng::with_seed(seed);
        let (feeder, plans) = with_plans(Feeder::with_everything(rng), rng, 150.0);
        let network = feeder.network();
        let (hopeless, others): (Vec<Plan>, Vec<Plan>) = (plans.into_iter())
            .partition(|plan| plan.lambda_max(&network, Method::Bisection, 1e-6).is_nan());
        for plan in hopeless.iter().take(2) {
            let mut loads = (-30..40).map(|k| 1.25_f64.powi(k));
            assert!(!loads.any(|load| plan.on(&network).power_flow(load).unwrap().is_some()));
        }
        for simd in SimdLevel::available() {
            let (noses, _) = batch(&network, &others, simd, 1);
            assert!(noses.iter().all(|nose| *nose > 0.0), "{seed}: {noses:?}");
            let (noses, fell_back) = batch(&network, &hopeless, simd, 1);
            lost += noses.iter().filter(|nose| nose.is_nan()).count();
            fallbacks += fell_back;
        }
    }
    assert!(lost > 500 && 10 * fallbacks < lost, "{fallbacks} of {lost} plans fell back");
}

#[test]
fn a_result_depends_on_neither_neighbours_nor_threads() {
    let rng = &mut Rng::with_seed(1);
    let feeder = Feeder::twins(rng, 1e-4, 1e-3);
    let network = feeder.network();
    let mut plans: Vec<Plan> = (0..60_000).map(|k| feeder.plan(rng, [1e-3, 0.5][k % 2])).collect();
    plans[7].q_mvar[0] = -1e9;
    for simd in SimdLevel::available() {
        let (together, _) = batch(&network, &plans, simd, 1);
        let unsolved: Vec<usize> = (0..plans.len()).filter(|&k| together[k].is_nan()).collect();
        assert_eq!(unsolved, [7]);
        assert_eq!(bits(&batch(&network, &plans, simd, 3).0), bits(&together));
        let alone: Vec<f64> =
            plans[..500].chunks(1).map(|p| batch(&network, p, simd, 1).0[0]).collect();
        assert_eq!(bits(&alone), bits(&together[..500]));
    }
}

#[test]
fn a_flow_batch_agrees_with_the_full_power_flow() {
    for seed in 0..150 {
        let rng = &mut Rng::with_seed(seed);
        let (feeder, plans) = with_plans(Feeder::with_everything(rng), rng, 0.6);
        let (network, all, n) = (feeder.network(), Plan::joined(&plans), feeder.buses.len());
        let batch = network.plans(plans.len(), &all.bus, &all.p_mw, &all.q_mvar).unwrap();
        // In turn the voltages, the powers and the currents have the tightest bounds.
        let [mva, current] = [[50.0, 50.0], [0.5, 50.0], [50.0, 0.5]][seed as usize % 3];
        let lower: Vec<f64> = (0..MONITORED_PER_BUS * n).map(|_| between(rng, 0.8, 1.0)).collect();
        let mut upper: Vec<f64> = (0..n).map(|_| between(rng, 1.0, 1.1)).collect();
        upper.extend([vec![mva; 2 * n], vec![current; 2 * n]].concat());
        for simd in SimdLevel::available() {
            let mut found = vec![FlowResult::default(); plans.len()];
            let bounds = Bounds { lower: &lower, upper: &upper };
            batch
                .flow_batch(&[0.9; 21], bounds, BatchOptions { threads: 1, simd }, &mut found)
                .unwrap();
            for (plan, found) in plans.iter().zip(found) {
                let flow = plan.on(&network).power_flow(0.9).unwrap().unwrap();
                let voltages = flow.v_pu.iter().enumerate();
                let mut violations: Vec<f64> =
                    voltages.map(|(bus, v)| (lower[bus] - v).max(v - upper[bus])).collect();
                for (row, branch) in feeder.branches.iter().enumerate() {
                    for (bus, s_mva) in [
                        (branch.from, flow.p_from_mw[row].hypot(flow.q_from_mvar[row])),
                        (branch.to, flow.p_to_mw[row].hypot(flow.q_to_mvar[row])),
                    ] {
                        violations.push((s_mva / mva).max(s_mva / flow.v_pu[bus] / current) - 1.0);
                    }
                }
                assert_near(found.p_loss_mw, flow.p_loss_mw.iter().sum(), 1e-12, seed);
                assert_near(
                    found.violation,
                    violations.into_iter().fold(-1.0, f64::max),
                    1e-11,
                    seed,
                );
            }
        }
    }
}
