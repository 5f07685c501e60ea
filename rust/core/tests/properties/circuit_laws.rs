//! A solution must keep Ohm's and Kirchhoff's laws, written here in polar form.

use fastrand::Rng;

use crate::random::{Feeder, assert_near};

#[test]
fn flows_follow_from_the_voltages_and_balance_at_every_bus() {
    for seed in 0..300 {
        let rng = &mut Rng::with_seed(seed);
        let feeder = Feeder::with_everything(rng);
        let (network, plan) = (feeder.network(), feeder.plan(rng, 0.8));
        let flow = plan.on(&network).power_flow(0.9).unwrap().unwrap();

        let mut drawn: Vec<[f64; 2]> = (feeder.buses.iter().zip(&flow.v_pu))
            .map(|(bus, v)| {
                let p = 0.9 * bus.p_load_mw - bus.p_gen_mw + bus.g_shunt_mw * v * v;
                [p, 0.9 * bus.q_load_mvar - bus.q_gen_mvar - bus.b_shunt_mvar * v * v]
            })
            .collect();
        for (unit, &bus) in plan.bus.iter().enumerate() {
            drawn[bus as usize][0] -= plan.p_mw[unit];
            drawn[bus as usize][1] -= plan.q_mvar[unit];
        }
        for (k, branch) in feeder.branches.iter().enumerate().filter(|(_, b)| b.in_service) {
            let (v_from, v_to) = (flow.v_pu[branch.from] / branch.tap, flow.v_pu[branch.to]);
            let angle = flow.angle_deg[branch.from] - branch.shift_deg - flow.angle_deg[branch.to];
            for (bus, near, far, angle, p, q) in [
                (branch.from, v_from, v_to, angle, flow.p_from_mw[k], flow.q_from_mvar[k]),
                (branch.to, v_to, v_from, -angle, flow.p_to_mw[k], flow.q_to_mvar[k]),
            ] {
                drawn[bus][0] += p;
                drawn[bus][1] += q;
                // S·conj(z) = V·conj(V − V_far), for the series part of the flow.
                let (p, q) =
                    (p - branch.g_pu / 2.0 * near * near, q + branch.b_pu / 2.0 * near * near);
                let (sin, cos) = angle.to_radians().sin_cos();
                assert_near(
                    p * branch.r_pu + q * branch.x_pu,
                    near * (near - far * cos),
                    1e-12,
                    seed,
                );
                assert_near(p * branch.x_pu - q * branch.r_pu, near * far * sin, 1e-12, seed);
            }
        }
        for source in &feeder.sources {
            assert_eq!(
                (flow.v_pu[source.bus], flow.angle_deg[source.bus]),
                (source.v_pu, source.angle_deg)
            );
            drawn[source.bus] = [0.0; 2];
        }
        drawn.iter().flatten().for_each(|&mismatch| assert_near(mismatch, 0.0, 1e-12, seed));
    }
}
