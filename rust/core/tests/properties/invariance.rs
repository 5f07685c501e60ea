//! Results must not depend on the order of the input's rows, or on the MVA base.

use fastrand::Rng;
use oidg_core::Method;

use crate::random::{Feeder, Plan, assert_near};

fn changes_nothing(change: impl Fn(&mut Rng, &mut Feeder, &mut Plan)) {
    let figures = |feeder: &Feeder, plan: &Plan| {
        let network = feeder.network();
        let flow = plan.on(&network).power_flow(1.0).unwrap().unwrap();
        let v_min_pu = flow.v_pu.iter().copied().fold(9.0, f64::min);
        [plan.lambda_max(&network, Method::Nose, 1e-9), flow.p_loss_mw.iter().sum(), v_min_pu]
    };
    for seed in 0..300 {
        let rng = &mut Rng::with_seed(seed);
        let mut feeder = Feeder::with_everything(rng);
        let mut plan = feeder.plan(rng, 0.4);
        let before = figures(&feeder, &plan);
        change(rng, &mut feeder, &mut plan);
        for (found, expected) in figures(&feeder, &plan).into_iter().zip(before) {
            assert_near(found, expected, 1e-9, seed);
        }
    }
}

#[test]
fn the_order_of_buses_and_branches() {
    changes_nothing(|rng, feeder, plan| {
        let mut new_row: Vec<usize> = (0..feeder.buses.len()).collect();
        rng.shuffle(&mut new_row);
        for (&row, bus) in new_row.iter().zip(feeder.buses.clone()) {
            feeder.buses[row] = bus;
        }
        for branch in &mut feeder.branches {
            (branch.from, branch.to) = (new_row[branch.from], new_row[branch.to]);
        }
        rng.shuffle(&mut feeder.branches);
        feeder.sources.iter_mut().for_each(|source| source.bus = new_row[source.bus]);
        plan.bus.iter_mut().for_each(|bus| *bus = new_row[*bus as usize] as i64);
    });
}

#[test]
fn the_mva_base() {
    changes_nothing(|rng, feeder, _| {
        feeder.base_mva = rng.choice([1e-3, 50.0 / 3.0, 1e4]).unwrap();
        for branch in &mut feeder.branches {
            branch.r_pu *= feeder.base_mva;
            branch.x_pu *= feeder.base_mva;
            branch.g_pu /= feeder.base_mva;
            branch.b_pu /= feeder.base_mva;
        }
    });
}
