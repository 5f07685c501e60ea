//! A batch gives what single power flows do, on every instruction set and any number of threads.
//!
//! A row holds no taps, but one step of a control moves a voltage by far more than the tolerance.
//! So equal voltages mean equal taps.

use fastrand::Rng;
use oidg_core::nodal::{Circuit, CircuitTables, LoadConnection, NodalRuns, ProfiledPower, Unit};
use oidg_core::{EXTREMES, Factors, Method};

use super::circuits::{
    add_controls, add_loops, double_circuit, random_units, regulated, unbalanced,
};
use super::kirchhoff::{bus_of, checked_flow};
use super::{BASE_RUN, all_options, assert_all_near, extremes, nose, on};
use crate::random::{assert_near, between, column};

/// Lanes share factors, so the last digits of a result depend on the runs beside it.
const SHARED_FACTORS: f64 = 1e-9;
const TOLERANCE: f64 = 1e-8;
/// A batch gets three threads if its runs times its nodes are this many. A nose counts as four
/// runs.
const THREADED_SIZE: usize = 100_000;

/// The circuit's own powers, as those of column 0 of a profile.
fn own_powers(tables: &CircuitTables) -> Vec<ProfiledPower> {
    let bus_of = bus_of(tables);
    let power = |(connection, each): (usize, &LoadConnection)| {
        let own = &bus_of[each.nodes[0]].powers[if each.is_load { 0 } else { 2 }..];
        let [p_mw, q_mvar] = [0, 1].map(|k| own[k] * each.fractions[k]);
        ProfiledPower { connection, column: 0, p_mw, q_mvar }
    };
    tables.connections.iter().enumerate().map(power).collect()
}

/// In turn: a tree, one with controls, loops with controls, and large buses with controls.
fn circuit_of(seed: u64, rng: &mut Rng) -> CircuitTables {
    let mut tables = if seed % 4 == 3 { double_circuit(rng) } else { unbalanced(rng) };
    if seed % 4 == 2 {
        add_loops(&mut tables, rng);
    }
    if !seed.is_multiple_of(4) {
        add_controls(&mut tables, rng);
    }
    tables
}

/// Plans of up to three units, which together supply up to twice the load.
fn large_plans(tables: &CircuitTables, count: usize, rng: &mut Rng) -> Vec<Vec<Unit<'static>>> {
    let load_mw: f64 = tables.buses.iter().map(|bus| bus.powers[0]).sum();
    let plan = |_| {
        let units = rng.usize(0..4);
        let unit = |_| {
            let p_mw = between(rng, 0.0, 2.0 * load_mw / units as f64);
            Unit::plain(rng.usize(1..tables.buses.len()), p_mw, p_mw * between(rng, -0.3, 0.5))
        };
        (0..units).map(unit).collect()
    };
    (0..count).map(plan).collect()
}

/// The circuit with its controls frozen where they settle at a load factor of 1.
fn held(circuit: &Circuit, tables: &CircuitTables, plan: &[Unit]) -> (Circuit, CircuitTables) {
    let positions = checked_flow(circuit, tables, plan, 1.0).unwrap().positions;
    let (mut frozen, (taps, steps)) = (tables.clone(), positions.split_at(tables.regulators.len()));
    for (regulator, &tap) in frozen.regulators.iter_mut().zip(taps) {
        (regulator.tap, regulator.most_tap_steps) = (tap, 0.0);
    }
    for (capacitor, &steps) in frozen.capacitors.iter_mut().zip(steps) {
        (capacitor.closed_steps, capacitor.acts) = (steps as usize, false);
    }
    (Circuit::new(frozen.clone()).unwrap(), frozen)
}

/// The monitored voltages of a single power flow that keeps the current law.
pub fn voltages(
    circuit: &Circuit,
    tables: &CircuitTables,
    plan: &[Unit],
    load_factor: f64,
) -> Vec<f64> {
    let v = checked_flow(circuit, tables, plan, load_factor).unwrap().v_pu;
    tables.monitored_voltages.iter().map(|&([node, _], _)| v[node].norm()).collect()
}

/// Checks the voltages of each run against `expected`, which repeats if there are more runs.
fn assert_voltages(circuit: &Circuit, runs: NodalRuns, expected: &[Vec<f64>], seed: u64) {
    let count = expected[0].len();
    for options in all_options() {
        let rows = extremes(circuit, runs, count, options).unwrap();
        let pairs = rows.chunks(EXTREMES.len() + count).zip(expected.iter().cycle());
        for (run, (row, expected)) in pairs.enumerate() {
            assert_all_near(&row[EXTREMES.len()..], expected, TOLERANCE, (seed, options, run));
        }
    }
}

#[test]
fn a_result_depends_on_neither_the_threads_nor_the_runs_before_it() {
    let rng = &mut Rng::with_seed(3);
    for tables in [unbalanced(rng), regulated(|_| ())] {
        // There are enough runs for three threads.
        let (count, voltages) = (100_000 / tables.held.len(), tables.monitored_voltages.len());
        let mut plans: Vec<_> = (0..count).map(|_| random_units(&tables, rng)).collect();
        plans[7][0].q_mvar = -1e3;
        let values: Vec<f64> = (1..=12).map(|step| f64::from(step) / 12.0).collect();
        let (factors, powers) = ([Factors { values: &values, columns: 1 }], own_powers(&tables));
        let steps: Vec<i64> = (0..count).map(|_| rng.i64(0..12)).collect();
        let load_factors: Vec<f64> = (0..count).map(|_| 0.5 + rng.f64()).collect();
        let circuit = Circuit::new(tables).unwrap();
        let profile = circuit.profile(&factors, &powers, &[]).unwrap();
        let solve = |some: std::ops::Range<usize>, threads| {
            let runs = NodalRuns {
                plans: &plans[some.clone()],
                profile: Some(&profile),
                steps: &steps[some.clone()],
                load_factors: &load_factors[some],
                holds_taps: false,
                units_read: 0,
            };
            let mut noses = vec![0.0; runs.plans.len()];
            circuit.noses(runs.plans, 1e-6, on(threads), &mut noses).unwrap();
            [extremes(&circuit, runs, voltages, on(threads)).unwrap(), noses]
        };
        let (together, width) = (solve(0..count, 1), EXTREMES.len() + voltages);
        let rows = together[0].chunks(width).enumerate();
        assert!(
            rows.filter(|(_, row)| row[column("v_min_pu")].is_nan()).map(|(run, _)| run).eq([7])
        );
        for (threaded, together) in solve(0..count, 3).iter().zip(&together) {
            assert_all_near(threaded, together, SHARED_FACTORS, "threads");
        }
        for run in 0..30 {
            let [row, nose] = solve(run..run + 1, 1);
            assert_all_near(&row, &together[0][run * width..][..width], SHARED_FACTORS, run);
            assert_all_near(&nose, &together[1][run..=run], SHARED_FACTORS, run);
        }
    }
}

#[test]
fn runs_with_large_units_have_the_voltages_of_single_power_flows() {
    for seed in 0..12 {
        let rng = &mut Rng::with_seed(seed);
        let tables = circuit_of(seed, rng);
        let (circuit, count) =
            (Circuit::new(tables.clone()).unwrap(), THREADED_SIZE / tables.held.len());
        let plans = &large_plans(&tables, count, rng);
        let load_factors = &Vec::from_iter((0..count).map(|_| between(rng, 0.0, 1.5)));
        let expected: Vec<_> = (0..count)
            .map(|run| voltages(&circuit, &tables, &plans[run], load_factors[run]))
            .collect();
        let runs = NodalRuns { plans, steps: &vec![0; count], load_factors, ..BASE_RUN };
        assert_voltages(&circuit, runs, &expected, seed);
    }
}

#[test]
fn runs_near_the_nose_have_the_voltages_of_single_power_flows_and_none_beyond_it() {
    for seed in 0..8 {
        let rng = &mut Rng::with_seed(seed);
        let mut tables = circuit_of(seed, rng);
        // With constant power, every curve has a nose.
        tables.connections.iter_mut().for_each(|each| each.exponents = [0.0; 2]);
        let (circuit, count) =
            (Circuit::new(tables.clone()).unwrap(), THREADED_SIZE / tables.held.len());
        let (plans, mut load_factors, mut expected) =
            (large_plans(&tables, 101, rng), vec![], vec![]);
        for plan in &plans {
            let (frozen, tables) = held(&circuit, &tables, plan);
            let fraction = rng.choice([0.3, 0.6, 0.8, 0.9, 0.99, 0.999, 1.001]).unwrap();
            let load_factor = fraction * nose(&frozen, plan, Method::Bisection, 1e-6);
            load_factors.push(load_factor);
            expected.push(if fraction < 1.0 {
                voltages(&frozen, &tables, plan, load_factor)
            } else {
                vec![f64::NAN; tables.monitored_voltages.len()]
            });
        }
        // These runs are slow, so only one circuit has enough of them for three threads.
        let count = if seed == 1 { count } else { plans.len() };
        let runs = NodalRuns {
            plans: &Vec::from_iter(plans.iter().cycle().take(count).cloned()),
            profile: None,
            steps: &vec![0; count],
            load_factors: &Vec::from_iter(load_factors.iter().cycle().take(count).copied()),
            holds_taps: true,
            units_read: 0,
        };
        assert_voltages(&circuit, runs, &expected, seed);
    }
}

#[test]
fn noses_with_large_units_are_those_of_single_plans() {
    for seed in 0..12 {
        let rng = &mut Rng::with_seed(seed);
        let mut tables = circuit_of(seed, rng);
        let has_constant_power = seed < 8;
        if has_constant_power {
            tables.connections.iter_mut().for_each(|each| each.exponents = [0.0; 2]);
        }
        let circuit = Circuit::new(tables.clone()).unwrap();
        let plans = large_plans(&tables, THREADED_SIZE / (4 * tables.held.len()), rng);
        let expected: Vec<_> =
            plans.iter().map(|plan| nose(&circuit, plan, Method::Nose, 1e-9)).collect();
        assert!(!expected.iter().any(|lambda_max| lambda_max.is_nan()));
        for (plan, &lambda_max) in
            plans.iter().zip(&expected).take(20).filter(|_| has_constant_power)
        {
            let (frozen, tables) = held(&circuit, &tables, plan);
            assert!(checked_flow(&frozen, &tables, plan, 0.9999 * lambda_max).is_some());
            assert_near(nose(&frozen, plan, Method::Bisection, 1e-8), lambda_max, 1e-6, seed);
        }
        for options in all_options() {
            let mut found = vec![0.0; plans.len()];
            circuit.noses(&plans, 1e-9, options, &mut found).unwrap();
            assert_all_near(&found, &expected, TOLERANCE, (seed, options));
        }
    }
}

#[test]
fn a_row_continues_with_as_many_of_the_readings_as_it_has_room_for() {
    for seed in 0..24 {
        let rng = &mut Rng::with_seed(seed);
        let tables = circuit_of(seed, rng);
        let (plans, voltages) = (&large_plans(&tables, 11, rng), tables.monitored_voltages.len());
        let circuit = Circuit::new(tables).unwrap();
        let read = |plan: &Vec<Unit>| {
            circuit.readings(plan, 1.1, None, &[], None).unwrap().unwrap().values
        };
        let (expected, all) = (Vec::from_iter(plans.iter().map(read)), circuit.monitored_count());
        let runs = NodalRuns { plans, steps: &[0; 11], load_factors: &[1.1; 11], ..BASE_RUN };
        for (appended, options) in [0, 1, voltages, voltages + 1, all]
            .into_iter()
            .flat_map(|k| all_options().map(move |o| (k, o)))
        {
            let rows = extremes(&circuit, runs, appended, options).unwrap();
            for (row, expected) in rows.chunks(EXTREMES.len() + appended).zip(&expected) {
                let (context, (figures, readings)) =
                    ((seed, appended, options), row.split_at(EXTREMES.len()));
                assert_all_near(readings, &expected[..appended], TOLERANCE, context);
                assert_all_near(&figures[..3], &expected[all..], TOLERANCE, context);
                let lowest = expected[..voltages].iter().copied().fold(f64::INFINITY, f64::min);
                assert_near(figures[column("v_min_pu")], lowest, TOLERANCE, context);
            }
        }
    }
}
