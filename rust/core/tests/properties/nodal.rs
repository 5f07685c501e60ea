//! The nodal solver against closed forms, Kirchhoff's laws, finite differences and the sweep.

use fastrand::Rng;
use num_complex::Complex64;
use oidg_core::nodal::{
    Circuit, CircuitTables, Element, NodalRuns, Pick, Regulator, Setting, Unit,
};
use oidg_core::{
    BatchOptions, Bounds, Branch, Bus, EXTREMES, Error, GRADIENT_ROWS, Limits, Method, SimdLevel,
};

use crate::circuits::{balanced, connection, random_units, unbalanced, units, without_couplers};
use crate::closed_forms::{METHODS, two_bus_nose, two_buses};
use crate::random::{Feeder, Plan, assert_near, bits, column, load};

const Z: Complex64 = Complex64::new(0.05, 0.1);
const S: Complex64 = Complex64::new(1.0, 0.5);

/// The load `S` behind the impedance `Z`, on three phases.
fn one_load(is_delta: bool, exponent: f64) -> Circuit {
    let mut tables = balanced(&two_buses(Z.re, Z.im, load(S.re, S.im)), 3);
    let (others, rated_pu) = if is_delta { ([4, 5, 3], 3.0_f64.sqrt()) } else { ([6; 3], 1.0) };
    tables.connections =
        (0..3).map(|k| connection([3 + k, others[k]], 1.0 / 3.0, exponent, rated_pu)).collect();
    Circuit::new(tables).unwrap()
}

fn nose(circuit: &Circuit, plan: &[Unit], method: Method, tol: f64) -> f64 {
    circuit.collapse(plan, (method, tol), &mut || true).unwrap().lambda_max
}

/// The fastest instruction set, on this many threads.
fn on(threads: usize) -> BatchOptions {
    BatchOptions { threads, simd: SimdLevel::available().next().unwrap() }
}

/// Returns the rows of `extremes` with their voltages, for bounds of 0.95 to 1.05 on everything.
fn extremes(
    circuit: &Circuit,
    runs: NodalRuns,
    voltages: usize,
    threads: usize,
) -> Result<Vec<f64>, Error> {
    let [lower, upper] = [0.95, 1.05].map(|bound| vec![bound; circuit.monitored_count()]);
    let bounds = Bounds { lower: &lower, upper: &upper };
    let mut rows = vec![0.0; runs.plans.len() * (EXTREMES.len() + voltages)];
    circuit.extremes(
        runs,
        Limits { bounds, ratings: &upper, with_before: true },
        on(threads),
        &mut rows,
    )?;
    Ok(rows)
}

#[test]
fn each_load_model_has_its_closed_form_voltage_in_wye_and_in_delta() {
    // With a source of 1 pu, |v + drop·v^(exponent − 1)| = 1.
    let drop = 1.3 * Z * S.conj();
    let half = 0.5 - drop.re;
    let constant_power = (half + (half * half - drop.norm_sqr()).sqrt()).sqrt();
    let constant_current = (1.0 - drop.im * drop.im).sqrt() - drop.re;
    let constant_impedance = 1.0 / (1.0 + drop).norm();
    for (exponent, expected) in
        [(0.0, constant_power), (1.0, constant_current), (2.0, constant_impedance)]
    {
        for is_delta in [false, true] {
            let flow = one_load(is_delta, exponent).power_flow(&[], 1.3).unwrap().unwrap();
            for v in &flow.v_pu[3..] {
                assert_near(v.norm(), expected, 1e-11, (exponent, is_delta));
            }
        }
    }
}

#[test]
fn a_constant_power_load_has_the_two_bus_nose_and_no_solution_beyond_it() {
    let expected = two_bus_nose(Z.re, Z.im, S.re, S.im);
    let circuit = one_load(false, 0.0);
    let unit = Unit { bus: 1, p_mw: 0.5 * S.re, q_mvar: 0.5 * S.im };
    for (method, tol) in METHODS {
        assert_near(nose(&circuit, &[], method, tol), expected, tol, method);
        assert_near(nose(&circuit, &[unit], method, tol), expected + 0.5, tol, method);
    }
    assert!(circuit.power_flow(&[], 0.999 * expected).unwrap().is_some());
    assert!(circuit.power_flow(&[], 1.001 * expected).unwrap().is_none());
    assert!(nose(&circuit, &[Unit { q_mvar: -100.0, ..unit }], Method::Nose, 1e-6).is_nan());
}

#[test]
fn a_load_between_two_phases_has_the_nose_of_its_loop() {
    // The loop has √3 pu behind two phases of 3·Z each, which is the same as 1 pu behind 2·Z.
    let mut tables = balanced(&two_buses(Z.re, Z.im, load(S.re, S.im)), 3);
    tables.connections = vec![connection([3, 4], 1.0, 0.0, 3.0_f64.sqrt())];
    let found = nose(&Circuit::new(tables).unwrap(), &[], Method::Nose, 1e-8);
    assert_near(found, two_bus_nose(2.0 * Z.re, 2.0 * Z.im, S.re, S.im), 1e-8, "one delta load");
}

#[test]
fn a_constant_impedance_load_has_no_nose() {
    for (method, tol) in METHODS {
        assert_eq!(nose(&one_load(false, 2.0), &[], method, tol), f64::INFINITY);
    }
}

#[test]
fn a_balanced_circuit_agrees_with_the_sweep() {
    for seed in 0..60 {
        let rng = &mut Rng::with_seed(seed);
        let feeder = without_couplers(rng);
        let (network, plan) = (feeder.network(), feeder.plan(rng, 0.4));
        let expected = plan.on(&network).power_flow(0.9).unwrap().unwrap();
        let lambda_max = plan.lambda_max(&network, Method::Bisection, 1e-9);
        for phases in [1, 3] {
            let circuit = Circuit::new(balanced(&feeder, phases)).unwrap();
            let flow = circuit.power_flow(&units(&plan), 0.9).unwrap().unwrap();
            for (node, v) in flow.v_pu.iter().enumerate() {
                let (bus, phase) = (node / phases, node % phases);
                let angle = (expected.angle_deg[bus] - 120.0 * phase as f64).to_radians();
                let error = v - Complex64::from_polar(expected.v_pu[bus], angle);
                assert_near(error.norm(), 0.0, 1e-9, (seed, phases, node));
            }
            let found = nose(&circuit, &units(&plan), Method::Nose, 1e-7);
            assert_near(found, lambda_max, 1e-6, (seed, phases));
        }
    }
}

#[test]
fn an_unbalanced_solution_keeps_kirchhoffs_laws() {
    for seed in 0..200 {
        let rng = &mut Rng::with_seed(seed);
        let tables = unbalanced(rng);
        let (circuit, plan) = (Circuit::new(tables.clone()).unwrap(), random_units(&tables, rng));
        let flow = circuit.power_flow(&plan, 1.2).unwrap().unwrap();
        let v = [&flow.v_pu[..], &[Complex64::ZERO]].concat();
        let buses = tables.buses.iter();
        let bus_of: Vec<_> = buses.flat_map(|bus| vec![bus; bus.node_count]).collect();

        let mut leaving = vec![Complex64::ZERO; v.len()];
        for entry in &tables.admittances {
            leaving[entry.row] += entry.value * v[entry.column];
        }
        let mut draw = |[plus, minus]: [usize; 2], power: Complex64| {
            let current = (power / (v[plus] - v[minus])).conj();
            leaving[plus] += current;
            leaving[minus] -= current;
        };
        for each in &tables.connections {
            let [p_load, q_load, p_gen, q_gen] = bus_of[each.nodes[0]].powers;
            let nominal =
                if each.is_load { [1.2 * p_load, 1.2 * q_load] } else { [-p_gen, -q_gen] };
            let u_pu = (v[each.nodes[0]] - v[each.nodes[1]]).norm() / each.rated_pu;
            let [p, q] =
                [0, 1].map(|k| nominal[k] * each.fractions[k] * u_pu.powf(each.exponents[k]));
            draw(each.nodes, Complex64::new(p, q));
        }
        for unit in &plan {
            let pairs = &tables.buses[unit.bus].unit_connections;
            let power = -Complex64::new(unit.p_mw, unit.q_mvar) / pairs.len() as f64;
            pairs.iter().for_each(|&pair| draw(pair, power));
        }
        assert_eq!(v[..3], tables.held[..3]);
        for (node, mismatch) in leaving[..flow.v_pu.len()].iter().enumerate().skip(3) {
            assert_near(mismatch.norm(), 0.0, 1e-9, (seed, node));
        }

        let readings = circuit.readings(&plan, (1.2, None), &[]).unwrap().unwrap().values;
        let (flows, mut loss_mw) = (circuit.monitored_flows(), 0.0);
        let (mva, amps) = readings[tables.monitored_voltages.len()..].split_at(flows.len());
        for (k, place) in flows.iter().enumerate() {
            let current: Complex64 = (tables.admittances.iter())
                .filter(|entry| {
                    entry.element == Element::Branch(place.branch) && entry.row == place.node
                })
                .map(|entry| entry.value * v[entry.column])
                .sum();
            assert_near((flow.currents[k] - current).norm(), 0.0, 1e-11, (seed, k));
            assert_near(mva[k], 3.0 * (v[place.node] * current).norm(), 1e-11, (seed, k));
            assert_near(amps[k], 3.0 * current.norm(), 1e-11, (seed, k));
            loss_mw += (v[place.node] * current.conj()).re;
        }
        for k in 0..3 {
            let offset: f64 =
                tables.loss_offsets.iter().zip(&v).map(|(mw, v)| mw[k] * v.norm_sqr()).sum();
            assert_near(readings[circuit.monitored_count() + k], loss_mw + offset, 1e-11, seed);
        }
    }
}

/// Returns the central differences of `values` by the P (`part` 0) or Q (`part` 1) at a bus.
fn differences(
    plan: &[Unit],
    bus: usize,
    part: usize,
    delta: f64,
    values: impl Fn(&[Unit]) -> Vec<f64>,
) -> Vec<f64> {
    let [above, below] = [delta, -delta].map(|change| {
        let [p_mw, q_mvar] = [0, 1].map(|k| if k == part { change } else { 0.0 });
        values(&[plan, &[Unit { bus, p_mw, q_mvar }]].concat())
    });
    above.iter().zip(below).map(|(above, below)| (above - below) / (2.0 * delta)).collect()
}

#[test]
fn the_gradients_of_all_readings_are_their_central_differences() {
    for seed in 0..30 {
        let rng = &mut Rng::with_seed(seed);
        let tables = unbalanced(rng);
        let (plan, n) = (random_units(&tables, rng), tables.buses.len());
        let circuit = Circuit::new(tables).unwrap();
        let read = |plan: &[Unit], chosen: &[usize]| {
            circuit.readings(plan, (0.9, None), chosen).unwrap().unwrap()
        };
        let found = read(&plan, &Vec::from_iter(0..circuit.monitored_count() + 3));
        for (bus, part) in (0..n).flat_map(|bus| [(bus, 0), (bus, 1)]) {
            let expected = differences(&plan, bus, part, 1e-6, |plan| read(plan, &[]).values);
            for (entry, expected) in expected.into_iter().enumerate() {
                let slope = found.gradients[(GRADIENT_ROWS * entry + part) * n + bus];
                assert_near(slope, expected, 1e-5, (seed, entry, bus, part));
            }
        }
    }
}

#[test]
fn an_unbalanced_nose_agrees_with_bisection_and_its_gradient_with_central_differences() {
    for seed in 0..30 {
        let rng = &mut Rng::with_seed(seed);
        let mut tables = unbalanced(rng);
        // With constant power, every curve has a nose.
        tables.connections.iter_mut().for_each(|each| each.exponents = [0.0; 2]);
        let (plan, n) = (random_units(&tables, rng), tables.buses.len());
        let circuit = Circuit::new(tables).unwrap();
        let (lambda_max, gradient) = circuit.nose_gradient(&plan).unwrap();
        assert!(lambda_max.is_finite());
        assert_near(lambda_max, nose(&circuit, &plan, Method::Bisection, 1e-8), 1e-6, seed);
        let largest = gradient[..2 * n].iter().fold(0.0, |most, slope| slope.abs().max(most));
        for (bus, part) in (0..n).flat_map(|bus| [(bus, 0), (bus, 1)]) {
            let noses = |plan: &[Unit]| vec![nose(&circuit, plan, Method::Nose, 1e-10)];
            let expected = differences(&plan, bus, part, 1e-4, noses)[0];
            assert_near(gradient[part * n + bus], expected, 1e-3 * largest, (seed, bus, part));
        }
    }
}

const TAP_STEP: f64 = 0.00625;

/// A source, a transformer with this tap on the side of bus 1, and a line to a load at bus 2.
fn tapped_feeder(tap: f64) -> Feeder {
    let transformer = Branch { tap, ..Branch::line(1, 0, 0.002, 0.01) };
    let buses = vec![Bus::default(), Bus::default(), load(0.5, 0.2)];
    Feeder::of(buses, vec![transformer, Branch::line(1, 2, Z.re, Z.im)])
}

/// That feeder with a regulator, which holds bus 2 at 1 pu by compensating for the line's drop.
fn regulated(change: impl Fn(&mut Regulator)) -> CircuitTables {
    let mut tables = balanced(&tapped_feeder(1.0), 1);
    for entry in tables.admittances.iter_mut().filter(|entry| entry.element == Element::Branch(1)) {
        entry.regulator = Some(0);
    }
    tables.regulators.push(Regulator {
        tapped_bus: 1,
        sensed: [1, 3],
        winding: [1, 3],
        phases: Vec::new(),
        pick: Pick::Highest,
        forward: Setting { set_pu: 1.0, band_pu: 0.016, compensation: Z, z_pu: 0.0 },
        reverse: None,
        limit_pu: f64::INFINITY,
        tap: 1.0,
        taps: [0.9, 1.1, TAP_STEP],
        tap_per_pu: 1.0,
        most_tap_steps: 16.0,
        delay_s: 15.0,
    });
    change(&mut tables.regulators[0]);
    tables
}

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
        let runs = NodalRuns {
            plans: &[vec![]],
            powers: &[],
            steps: &[0],
            load_factors: &[1.6],
            holds_taps,
        };
        let row = extremes(&circuit, runs, 3, 1).unwrap();
        assert_near(row[EXTREMES.len() + 2], expected, 1e-10, holds_taps);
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
        let at_step = |step| {
            tables.buses.iter().map(move |bus| bus.powers.map(|s| s * f64::from(step) / 12.0))
        };
        let powers: Vec<_> = (1..=12).flat_map(at_step).collect();
        let steps: Vec<i64> = (0..count).map(|_| rng.i64(0..12)).collect();
        let load_factors: Vec<f64> = (0..count).map(|_| 0.5 + rng.f64()).collect();
        let circuit = Circuit::new(tables).unwrap();
        let solve = |some: std::ops::Range<usize>, threads| {
            let runs = NodalRuns {
                plans: &plans[some.clone()],
                powers: &powers,
                steps: &steps[some.clone()],
                load_factors: &load_factors[some],
                holds_taps: false,
            };
            let mut noses = vec![0.0; runs.plans.len()];
            circuit.noses(runs.plans, 1e-6, on(threads), &mut noses).unwrap();
            [extremes(&circuit, runs, voltages, threads).unwrap(), noses]
        };
        let (together, width) = (solve(0..count, 1), EXTREMES.len() + voltages);
        let rows = together[0].chunks(width).enumerate();
        assert!(
            rows.filter(|(_, row)| row[column("v_min_pu")].is_nan()).map(|(run, _)| run).eq([7])
        );
        for (threaded, together) in solve(0..count, 3).iter().zip(&together) {
            assert_eq!(bits(threaded), bits(together));
        }
        for run in 0..30 {
            let [row, nose] = solve(run..run + 1, 1);
            assert_eq!(bits(&row), bits(&together[0][run * width..][..width]));
            assert_eq!(bits(&nose), bits(&together[1][run..=run]));
        }
    }
}

#[test]
fn malformed_tables_are_refused() {
    let faults: [fn(&mut CircuitTables); 21] = [
        |t| *t = CircuitTables::default(),
        |t| t.buses[1].node_count = 0,
        |t| t.buses[1].node_count = 5,
        |t| t.buses[1].parent = Some(2),
        |t| t.buses[1].parent = Some(9),
        |t| t.buses[1].unit_connections[0] = [1, 9],
        |t| t.order.reverse(),
        |t| t.order.truncate(2),
        |t| t.order.push(1),
        |t| t.held.truncate(2),
        |t| t.loss_offsets.clear(),
        |t| t.connections[0].nodes = [1, 2],
        |t| t.connections[0].rated_pu = 0.0,
        |t| t.monitored_voltages[0].0 = [3, 3],
        |t| t.admittances[0].column = 1,
        |t| t.admittances[0].value.re = f64::NAN,
        |t| t.admittances[0].regulator = Some(0),
        |t| t.admittances[2].row = 9,
        |t| t.regulators.clear(),
        |t| t.regulators[0].sensed = [9, 3],
        |t| t.regulators[0].tapped_bus = 9,
    ];
    for (number, fault) in faults.into_iter().enumerate() {
        let mut tables = regulated(|_| ());
        fault(&mut tables);
        assert!(matches!(Circuit::new(tables), Err(Error::Invalid(_))), "fault {number}");
    }
}

#[test]
fn malformed_requests_are_refused() {
    let (circuit, unit) = (one_load(false, 0.0), Unit { bus: 1, p_mw: 0.1, q_mvar: 0.0 });
    assert_eq!(
        circuit.power_flow(&[Unit { bus: 2, ..unit }], 1.0).unwrap_err(),
        Error::UnknownBus(2)
    );
    assert!(circuit.power_flow(&[Unit { p_mw: f64::NAN, ..unit }], 1.0).is_err());
    assert!(circuit.power_flow(&[], f64::INFINITY).is_err());
    assert!(circuit.readings(&[], (1.0, None), &[circuit.monitored_count() + 3]).is_err());
    assert!(circuit.readings(&[], (1.0, Some(&[[0.0; 4]])), &[]).is_err());
    assert!(circuit.noses(&[vec![unit]], 0.0, on(1), &mut [0.0]).is_err());
    assert!(circuit.noses(&[vec![unit]], 1e-6, on(1), &mut []).is_err());
    let runs = NodalRuns {
        plans: &[vec![unit]],
        powers: &[],
        steps: &[0],
        load_factors: &[1.0],
        holds_taps: false,
    };
    assert!(extremes(&circuit, runs, 0, 1).is_ok());
    assert!(extremes(&circuit, runs, 1, 1).is_err());
    for runs in [
        NodalRuns { steps: &[1], ..runs },
        NodalRuns { steps: &[-1], ..runs },
        NodalRuns { load_factors: &[], ..runs },
        NodalRuns { powers: &[[0.0; 4]; 3], ..runs },
    ] {
        assert!(extremes(&circuit, runs, 0, 1).is_err(), "{runs:?}");
    }
}

#[test]
fn a_node_that_is_connected_to_nothing_leaves_no_solution() {
    let mut tables = balanced(&tapped_feeder(1.0), 1);
    tables.admittances.retain(|entry| entry.element != Element::Branch(2));
    let circuit = Circuit::new(tables).unwrap();
    assert!(circuit.power_flow(&[], 1.0).unwrap().is_none());
    assert!(nose(&circuit, &[], Method::Nose, 1e-6).is_nan());
}
