//! The transposed sweep against central differences.

use fastrand::Rng;

use crate::random::{Feeder, Plan, assert_near};

/// Returns the central differences of `values` by the P (`part` 0) or the Q (`part` 1) supplied at
/// a bus.
fn differences(
    plan: &Plan,
    bus: usize,
    part: usize,
    values: impl Fn(&Plan) -> Vec<f64>,
) -> Vec<f64> {
    let delta = 1e-5;
    let [above, below] = [delta, -delta].map(|change| {
        let [p_mw, q_mvar] = [0, 1].map(|k| vec![if k == part { change } else { 0.0 }]);
        values(&Plan::joined(&[plan.clone(), Plan { bus: vec![bus as i64], p_mw, q_mvar }]))
    });
    above.iter().zip(below).map(|(above, below)| (above - below) / (2.0 * delta)).collect()
}

fn cases() -> impl Iterator<Item = (u64, Feeder, Plan)> {
    (0..60).map(|seed| {
        let rng = &mut Rng::with_seed(seed);
        let feeder = Feeder::with_everything(rng);
        let plan = feeder.plan(rng, 0.4);
        (seed, feeder, plan)
    })
}

#[test]
fn of_the_nose_of_each_section() {
    for (seed, feeder, plan) in cases() {
        let (network, n) = (feeder.network(), feeder.buses.len());
        let found = plan.on(&network).nose_gradient().unwrap();
        let least = found.lambda_max.iter().copied().fold(f64::INFINITY, f64::min);
        assert_near(
            least,
            plan.lambda_max(&network, oidg_core::Method::Bisection, 1e-9),
            1e-8,
            seed,
        );
        let largest = found.gradient[..2 * network.bus_count()]
            .iter()
            .fold(0.0, |largest, slope| slope.abs().max(largest));
        for (bus, section) in network.section_of_buses().into_iter().enumerate() {
            for part in [0, 1] {
                let noses = |plan: &Plan| plan.on(&network).nose_gradient().unwrap().lambda_max;
                let expected = section.map_or(0.0, |s| differences(&plan, bus, part, noses)[s]);
                assert_near(found.gradient[part * n + bus], expected, 1e-4 * largest, (seed, bus));
            }
        }
    }
}

#[test]
fn of_voltages_flows_currents_and_the_loss() {
    for (seed, feeder, plan) in cases() {
        let (network, n) = (feeder.network(), feeder.buses.len());
        let all: Vec<usize> = (0..=oidg_core::MONITORED_PER_BUS * n).collect();
        let found = plan.on(&network).readings(0.9, &all).unwrap().unwrap();
        for (bus, part) in (0..n).flat_map(|bus| [(bus, 0), (bus, 1)]) {
            let values =
                |plan: &Plan| plan.on(&network).readings(0.9, &[]).unwrap().unwrap().values;
            for (quantity, expected) in
                differences(&plan, bus, part, values).into_iter().enumerate()
            {
                let slope = found.gradients[(oidg_core::GRADIENT_ROWS * quantity + part) * n + bus];
                assert_near(slope, expected, 1e-5, (seed, quantity, bus));
            }
        }
    }
}

#[test]
fn the_third_row_is_roughly_the_second_derivative() {
    for (seed, feeder, plan) in cases() {
        let (network, n) = (feeder.network(), feeder.buses.len());
        let loss = [oidg_core::MONITORED_PER_BUS * n];
        let at = |plan: &Plan| plan.on(&network).readings(0.2, &loss).unwrap().unwrap().gradients;
        let found = at(&plan);
        for bus in 0..n {
            let expected = differences(&plan, bus, 0, at)[bus];
            assert_near(found[2 * n + bus], expected, 0.35 * expected.abs() + 1e-9, (seed, bus));
        }
    }
}
