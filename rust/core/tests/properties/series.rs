//! The time steps of a profile, against a separate network for each step.

use fastrand::Rng;
use oidg_core::{
    BatchOptions, Bounds, EXTREMES, Factors, Limits, MONITORED_PER_BUS, ProfiledInjection, Runs,
    SimdLevel,
};

use crate::random::{Feeder, Plan, assert_near, between, bits};

const STEPS: usize = 11;

/// Returns rows of factors for (output, load, generation), and the injections that follow them.
fn profile(feeder: &Feeder, rng: &mut Rng) -> (Vec<f64>, Vec<ProfiledInjection>) {
    let injections = feeder.buses.iter().enumerate().flat_map(|(bus, own)| {
        [
            ProfiledInjection {
                bus,
                column: 1,
                is_load: true,
                p_mw: own.p_load_mw,
                q_mvar: own.q_load_mvar,
            },
            ProfiledInjection {
                bus,
                column: 2,
                is_load: false,
                p_mw: own.p_gen_mw,
                q_mvar: own.q_gen_mvar,
            },
        ]
    });
    ((0..3 * STEPS).map(|_| between(rng, 0.0, 1.0)).collect(), injections.collect())
}

/// Solves one step as a network of its own. Returns the voltages, and the MW that the branches
/// lose.
fn alone(feeder: &Feeder, plan: &Plan, row: &[f64]) -> (Vec<f64>, f64) {
    let (mut feeder, plan) = (feeder.clone(), plan.times(row[0]));
    for bus in &mut feeder.buses {
        (bus.p_gen_mw, bus.q_gen_mvar) = (row[2] * bus.p_gen_mw, row[2] * bus.q_gen_mvar);
    }
    let flow = plan.on(&feeder.network()).power_flow(row[1]).unwrap().unwrap();
    (flow.v_pu, flow.p_from_mw.iter().chain(&flow.p_to_mw).sum())
}

#[test]
fn voltages_and_energy_with_its_gradient_at_every_simd_level() {
    for seed in 0..40 {
        let rng = &mut Rng::with_seed(seed);
        let feeder = Feeder::with_everything(rng);
        let (network, n, plan) = (feeder.network(), feeder.buses.len(), feeder.plan(rng, 0.4));
        let (values, injections) = profile(&feeder, rng);
        let tables = [Factors { values: &values, columns: 3 }];
        let steps = network.steps(&tables, &injections, &[]).unwrap();
        let hours: Vec<f64> = (0..STEPS).map(|_| rng.f64()).collect();
        let energy = |plan: &Plan| -> f64 {
            values.chunks(3).zip(&hours).map(|(row, h)| h * alone(&feeder, plan, row).1).sum()
        };
        let [above, below] = [1e-5, -1e-5].map(|by| {
            let mut changed = plan.clone();
            changed.q_mvar[0] += by;
            energy(&changed)
        });
        let (none, order) =
            (vec![f64::INFINITY; MONITORED_PER_BUS * n], Vec::from_iter(0..STEPS as i64));
        let all = Plan::joined(&Vec::from_iter(values.chunks(3).map(|row| plan.times(row[0]))));
        let units = network.plans(STEPS, &all.bus, &all.p_mw, &all.q_mvar).unwrap();
        let runs = Runs { injections: units, steps: &order, load_factor: 1.0 };
        let limits = Limits {
            bounds: Bounds { lower: &none, upper: &none },
            ratings: &none,
            excuse: None,
            with_trip: false,
        };
        for simd in SimdLevel::available() {
            let mut found = vec![0.0; STEPS * (EXTREMES.len() + n)];
            steps.extremes(runs, limits, BatchOptions { threads: 1, simd }, &mut found).unwrap();
            for (found, row) in found.chunks(EXTREMES.len() + n).zip(values.chunks(3)) {
                for (&v_pu, expected) in
                    found[EXTREMES.len()..].iter().zip(alone(&feeder, &plan, row).0)
                {
                    assert_near(v_pu, expected, 1e-9, (seed, simd.name()));
                }
            }
            let lost = steps.energy(plan.on(&network), &hours, simd).unwrap().unwrap();
            assert_near(lost.values[0], energy(&plan), 1e-9, seed);
            assert_near(
                lost.gradients[n + plan.bus[0] as usize],
                (above - below) / 2e-5,
                1e-7,
                seed,
            );
        }
    }
}

#[test]
fn malformed_steps() {
    let network = Feeder::plain(&mut Rng::with_seed(0), 3).network();
    let table = |values, columns| [Factors { values, columns }];
    let injection = ProfiledInjection { bus: 3, column: 0, is_load: true, p_mw: 1.0, q_mvar: 0.0 };
    assert!(network.steps(&table(&[1.0; 3], 2), &[], &[]).is_err());
    assert!(network.steps(&table(&[], 0), &[], &[]).is_err());
    assert!(network.steps(&table(&[1.0], 1), &[injection], &[]).is_err());
}

#[test]
fn each_run_keeps_its_own_injections_and_step_on_any_number_of_threads() {
    // This many runs are enough for three threads.
    let (rng, count) = (&mut Rng::with_seed(0), 5_000);
    let feeder = Feeder::plain(rng, 40);
    let (network, (values, injections)) = (feeder.network(), profile(&feeder, rng));
    let tables = [Factors { values: &values, columns: 3 }];
    let steps = network.steps(&tables, &injections, &[]).unwrap();
    let plans = Plan::joined(&Vec::from_iter((0..count).map(|_| feeder.plan(rng, 0.4))));
    let order: Vec<i64> = (0..count).map(|_| rng.i64(0..STEPS as i64)).collect();
    let units = network.plans(count, &plans.bus, &plans.p_mw, &plans.q_mvar).unwrap();
    let ones = [1.0; MONITORED_PER_BUS * 40];
    let limits = Limits {
        bounds: Bounds { lower: &ones, upper: &ones },
        ratings: &ones,
        excuse: Some(Default::default()),
        with_trip: true,
    };
    let solve = |order: &[i64], threads| {
        let options = BatchOptions { threads, simd: SimdLevel::available().next().unwrap() };
        let mut rows = vec![0.0; order.len() * EXTREMES.len()];
        let runs = Runs { injections: units, steps: order, load_factor: 1.0 };
        steps.extremes(runs, limits, options, &mut rows).map(|()| bits(&rows))
    };
    assert_eq!(solve(&order, 3).unwrap(), solve(&order, 1).unwrap());
    assert!(solve(&order[1..], 1).is_err());
    assert!(solve(&vec![STEPS as i64; count], 1).is_err());
}
