//! Units with a control lie on their curves, on every instruction set and any number of threads.

use std::sync::Arc;

use fastrand::Rng;
use oidg_core::EXTREMES;
use oidg_core::nodal::{
    Circuit, ControlSettings, InverterControl, NodalRuns, UNIT_FIGURES, Unit, UnitModel,
};

use super::batches::voltages;
use super::circuits::{random_units, unbalanced};
use super::{BASE_RUN, all_options, assert_all_near, extremes};

const RUNS: usize = 11;
const UNITS: usize = 2;
const RATING_PER_MW: f64 = 1.05;

/// Q falls from 0.6 of the rating to −0.6 of it between 0.9 and 1.1 pu. P falls from all of the
/// size to half of it between 1 and 1.05 pu.
fn model() -> UnitModel {
    let settings = ControlSettings {
        volt_var: vec![[0.9, 0.6], [1.1, -0.6]],
        volt_watt: vec![[1.0, 1.0], [1.05, 0.5]],
        ..ControlSettings::default()
    };
    let control = Some(Arc::new(InverterControl::new(settings).unwrap()));
    UnitModel { control, rating_mva: [0.0, RATING_PER_MW], connections: None }
}

/// The MW and Mvar that the curves of `model` give at this voltage.
fn on_curves(size_mw: f64, v_pu: f64) -> [f64; 2] {
    let rating_mva = RATING_PER_MW * size_mw;
    let q_mvar = rating_mva * (6.0 * (1.0 - v_pu)).clamp(-0.6, 0.6);
    let p_mw = size_mw * (1.0 - 10.0 * (v_pu - 1.0)).clamp(0.5, 1.0);
    [p_mw.min((rating_mva.powi(2) - q_mvar.powi(2)).sqrt()), q_mvar]
}

#[test]
fn solved_units_lie_on_their_curves_and_cause_the_solved_voltages() {
    let model = &model();
    for seed in 0..12 {
        let rng = &mut Rng::with_seed(seed);
        let tables = unbalanced(rng);
        let circuit = Circuit::new(tables.clone()).unwrap();
        let with_control = |unit| Unit { q_mvar: 0.0, model, ..unit };
        let plans: Vec<Vec<Unit>> = (0..RUNS)
            .map(|_| random_units(&tables, rng).into_iter().map(with_control).collect())
            .collect();
        let (steps, load_factors) = (&[0; RUNS], &[1.0; RUNS]);
        let runs = NodalRuns { plans: &plans, steps, load_factors, units_read: UNITS, ..BASE_RUN };
        let voltage_count = tables.monitored_voltages.len();
        let appended = voltage_count + UNITS * UNIT_FIGURES.len();
        for options in all_options() {
            let rows = extremes(&circuit, runs, appended, options).unwrap();
            for (plan, row) in plans.iter().zip(rows.chunks(EXTREMES.len() + appended)) {
                let (v_pu, of_units) = row[EXTREMES.len()..].split_at(voltage_count);
                let mut as_solved = Vec::new();
                for (unit, &[p_mw, q_mvar, sensed_pu]) in plan.iter().zip(of_units.as_chunks().0) {
                    let expected = on_curves(unit.size_mw, sensed_pu);
                    assert_all_near(&[p_mw, q_mvar], &expected, 1e-8, (seed, options));
                    as_solved.push(Unit::plain(unit.bus, p_mw, q_mvar));
                }
                let expected = voltages(&circuit, &tables, &as_solved, 1.0);
                assert_all_near(v_pu, &expected, 1e-8, (seed, options));
            }
        }
    }
}
