//! A step of a profile against a circuit that is built with that step's powers.

use fastrand::Rng;
use oidg_core::nodal::{Circuit, CircuitTables, NodalRuns, ProfiledPower};
use oidg_core::{EXTREMES, Factors};

use super::circuits::{add_controls, add_loops, random_units, unbalanced};
use super::kirchhoff::checked_flow;
use super::{BASE_RUN, all_options, assert_all_near, extremes, on};
use crate::random::between;

const STEPS: usize = 5;

/// A circuit, and a profile whose three columns are in two tables.
struct Case {
    tables: CircuitTables,
    values: [Vec<f64>; 2],
    powers: Vec<ProfiledPower>,
}

impl Case {
    /// The last bus has power only in the profile, and connection 0 only in the base case. Any
    /// other connection has up to two parts.
    fn new(seed: u64, rng: &mut Rng) -> Self {
        let mut tables = unbalanced(rng);
        if seed % 2 == 1 {
            add_loops(&mut tables, rng);
        }
        if seed % 4 >= 2 {
            add_controls(&mut tables, rng);
        }
        let last = tables.buses.last_mut().unwrap();
        last.powers = [0.0; 4];
        let (first_node, mut powers) = (last.unit_connections[0][0], Vec::new());
        for (connection, each) in tables.connections.iter().enumerate().skip(1) {
            for _ in 0..rng.usize(usize::from(each.nodes[0] >= first_node)..3) {
                let (p_mw, q_mvar) = (between(rng, 0.01, 0.06), between(rng, -0.01, 0.03));
                powers.push(ProfiledPower { connection, column: rng.usize(..3), p_mw, q_mvar });
            }
        }
        rng.shuffle(&mut powers);
        let mut values = [2, 1]
            .map(|columns| Vec::from_iter((0..STEPS * columns).map(|_| between(rng, 0.0, 1.5))));
        // At step 0 nothing has any power.
        values[0][..2].fill(0.0);
        values[1][0] = 0.0;
        Self { tables, values, powers }
    }

    fn factors(&self) -> [Factors<'_>; 2] {
        [(0, 2), (1, 1)].map(|(k, columns)| Factors { values: &self.values[k], columns })
    }

    /// Tables with the powers of one step. With 1 MW and 1 Mvar at each bus, a fraction is a power.
    fn at(&self, step: usize) -> CircuitTables {
        let row = [self.values[0][2 * step], self.values[0][2 * step + 1], self.values[1][step]];
        let mut tables = self.tables.clone();
        tables.buses.iter_mut().for_each(|bus| bus.powers = [1.0; 4]);
        tables.connections.iter_mut().for_each(|each| each.fractions = [0.0; 2]);
        for power in &self.powers {
            let [p, q] = &mut tables.connections[power.connection].fractions;
            *p += power.p_mw * row[power.column];
            *q += power.q_mvar * row[power.column];
        }
        tables
    }
}

#[test]
fn a_step_has_the_readings_and_the_gradients_of_a_circuit_with_its_powers() {
    for seed in 0..60 {
        let rng = &mut Rng::with_seed(seed);
        let case = Case::new(seed, rng);
        let (circuit, factors) = (Circuit::new(case.tables.clone()).unwrap(), case.factors());
        let profile = circuit.profile(&factors, &case.powers, &[]).unwrap();
        let (voltages, all) = (case.tables.monitored_voltages.len(), circuit.monitored_count());
        // The magnitude of a flow has no gradient at 0, so these are a voltage and a loss.
        let chosen = [voltages - 1, all];
        for step in 0..STEPS {
            let (tables, load_factor) = (case.at(step), between(rng, 0.5, 1.5));
            let (built, plan) = (Circuit::new(tables.clone()).unwrap(), random_units(&tables, rng));
            checked_flow(&built, &tables, &plan, load_factor).unwrap();
            let expected =
                built.readings(&plan, load_factor, None, &chosen, None).unwrap().unwrap();
            let found = circuit
                .readings(&plan, load_factor, Some((&profile, step)), &chosen, None)
                .unwrap()
                .unwrap();
            assert_all_near(&found.values, &expected.values, 1e-9, (seed, step));
            assert_all_near(&found.gradients, &expected.gradients, 1e-9, (seed, step));
        }
    }
}

#[test]
fn a_run_at_a_step_has_the_row_of_a_circuit_with_its_powers() {
    for seed in 0..40 {
        let rng = &mut Rng::with_seed(seed);
        let case = Case::new(seed, rng);
        let (circuit, factors) = (Circuit::new(case.tables.clone()).unwrap(), case.factors());
        let profile = circuit.profile(&factors, &case.powers, &[]).unwrap();
        let built = Vec::from_iter((0..STEPS).map(|step| Circuit::new(case.at(step)).unwrap()));
        let (count, voltages) = (37, case.tables.monitored_voltages.len());
        let runs = NodalRuns {
            plans: &Vec::from_iter((0..count).map(|_| random_units(&case.tables, rng))),
            profile: Some(&profile),
            steps: &Vec::from_iter((0..count).map(|_| rng.i64(0..STEPS as i64))),
            load_factors: &Vec::from_iter((0..count).map(|_| between(rng, 0.5, 1.5))),
            holds_taps: rng.bool(),
            units_read: 0,
        };
        let alone = |run: usize| {
            let (plans, load_factors) = (&runs.plans[run..=run], &runs.load_factors[run..=run]);
            let one = NodalRuns { plans, load_factors, holds_taps: runs.holds_taps, ..BASE_RUN };
            extremes(&built[runs.steps[run] as usize], one, voltages, on(1)).unwrap()
        };
        let expected = Vec::from_iter((0..count).map(alone));
        assert!(expected.iter().flatten().all(|figure| figure.is_finite()));
        for options in all_options() {
            let rows = extremes(&circuit, runs, voltages, options).unwrap();
            for (run, row) in rows.chunks(EXTREMES.len() + voltages).enumerate() {
                assert_all_near(row, &expected[run], 1e-8, (seed, options, run));
            }
        }
    }
}
