//! Bad input gives an error or no solution, and never a panic.

use oidg_core::nodal::{
    Capacitor, Circuit, CircuitTables, Element, Measured, NodalRuns, ProfiledPower, Unit,
};
use oidg_core::{Error, Factors, Method};

use super::circuits::{balanced, bank, one_load, regulated, tapped_feeder};
use super::{BASE_RUN, all_options, extremes, nose, on};

const POWER: ProfiledPower = ProfiledPower { connection: 2, column: 1, p_mw: 0.1, q_mvar: 0.0 };
const TWO_STEPS: Factors = Factors { values: &[1.0; 4], columns: 2 };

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
fn malformed_capacitors_are_refused() {
    let faults: [fn(&mut Capacitor); 7] = [
        |c| c.admittances.clear(),
        |c| c.admittances[1][0].column = 1,
        |c| c.admittances[1][0].row = 9,
        |c| c.closed_steps = 2,
        |c| c.voltages.clear(),
        |c| c.voltages[0] = [9, 3],
        |c| c.measured = Measured::Current,
    ];
    let built = |fault: fn(&mut Capacitor)| {
        let mut tables = regulated(|_| ());
        tables.capacitors.push(bank(&[[2, 3]], 1, 0.1));
        fault(&mut tables.capacitors[0]);
        Circuit::new(tables)
    };
    assert!(built(|_| ()).is_ok());
    for (number, fault) in faults.into_iter().enumerate() {
        assert!(matches!(built(fault), Err(Error::Invalid(_))), "fault {number}");
    }
}

#[test]
fn malformed_requests_are_refused() {
    let (circuit, unit) = (one_load(false, 0.0), Unit::plain(1, 0.1, 0.0));
    assert_eq!(
        circuit.power_flow(&[Unit { bus: 2, ..unit }], 1.0).unwrap_err(),
        Error::UnknownBus(2)
    );
    assert!(circuit.power_flow(&[Unit { p_mw: f64::NAN, ..unit }], 1.0).is_err());
    assert!(circuit.power_flow(&[], f64::INFINITY).is_err());
    assert!(circuit.readings(&[], 1.0, None, &[circuit.monitored_count() + 3], None).is_err());
    assert!(circuit.noses(&[vec![unit]], 0.0, on(1), &mut [0.0]).is_err());
    assert!(circuit.noses(&[vec![unit]], 1e-6, on(1), &mut []).is_err());
    let runs = NodalRuns { plans: &[vec![unit]], ..BASE_RUN };
    assert!(extremes(&circuit, runs, 0, on(1)).is_ok());
    assert!(extremes(&circuit, runs, circuit.monitored_count() + 1, on(1)).is_err());
    for runs in [
        NodalRuns { steps: &[1], ..runs },
        NodalRuns { steps: &[-1], ..runs },
        NodalRuns { load_factors: &[], ..runs },
    ] {
        assert!(extremes(&circuit, runs, 0, on(1)).is_err(), "{runs:?}");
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

#[test]
fn malformed_profiles_are_refused() {
    let circuit = one_load(false, 0.0);
    assert!(circuit.profile(&[TWO_STEPS], &[POWER], &[]).is_ok());
    let no_columns = Factors { values: &[], columns: 0 };
    let faults: [(&[Factors], ProfiledPower); 10] = [
        (&[], POWER),
        (&[no_columns], POWER),
        (&[TWO_STEPS, no_columns], POWER),
        (&[Factors { columns: 3, ..TWO_STEPS }], POWER),
        (&[TWO_STEPS, Factors { columns: 1, ..TWO_STEPS }], POWER),
        (&[TWO_STEPS, Factors { columns: 4, ..TWO_STEPS }], POWER),
        (&[TWO_STEPS], ProfiledPower { connection: 3, ..POWER }),
        (&[TWO_STEPS], ProfiledPower { connection: usize::MAX, ..POWER }),
        (&[TWO_STEPS], ProfiledPower { column: 2, ..POWER }),
        (&[TWO_STEPS, TWO_STEPS], ProfiledPower { column: 4, ..POWER }),
    ];
    for (number, (factors, power)) in faults.into_iter().enumerate() {
        let profile = circuit.profile(factors, &[POWER, power], &[]);
        assert!(matches!(profile, Err(Error::Invalid(_))), "fault {number}");
    }
}

#[test]
fn a_step_outside_the_profile_is_refused() {
    let circuit = one_load(false, 0.0);
    for (factors, count) in [([TWO_STEPS], 2), ([Factors { values: &[], columns: 2 }], 0)] {
        let profile = circuit.profile(&factors, &[POWER], &[]).unwrap();
        for step in [-1, 0, 1, 2, i64::MAX] {
            let runs = NodalRuns { profile: Some(&profile), steps: &[step], ..BASE_RUN };
            let readings = circuit.readings(&[], 1.0, Some((&profile, step as usize)), &[], None);
            let accepted = [extremes(&circuit, runs, 0, on(1)).is_ok(), readings.is_ok()];
            assert_eq!(accepted, [(0..count).contains(&step); 2], "step {step} of {count}");
        }
    }
}

#[test]
fn a_factor_that_is_not_finite_leaves_only_its_own_step_without_a_solution() {
    let circuit = one_load(false, 0.0);
    for bad in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
        let factors = [Factors { values: &[1.0, bad, 1.0, 1.0], columns: 2 }];
        let profile = circuit.profile(&factors, &[POWER], &[]).unwrap();
        assert!(circuit.readings(&[], 1.0, Some((&profile, 0)), &[], None).unwrap().is_none());
        let runs = NodalRuns {
            plans: &[vec![], vec![]],
            profile: Some(&profile),
            steps: &[0, 1],
            load_factors: &[1.0; 2],
            holds_taps: false,
            units_read: 0,
        };
        for options in all_options() {
            let rows = extremes(&circuit, runs, 0, options).unwrap();
            let (spoilt, sound) = rows.split_at(rows.len() / 2);
            assert!(spoilt.iter().all(|figure| figure.is_nan()), "{bad} {options:?}");
            assert!(sound.iter().all(|figure| figure.is_finite()), "{bad} {options:?}");
        }
    }
}

#[test]
fn a_profiled_power_that_is_not_finite_is_refused() {
    let circuit = one_load(false, 0.0);
    for power in [
        ProfiledPower { p_mw: f64::NAN, ..POWER },
        ProfiledPower { q_mvar: f64::INFINITY, ..POWER },
    ] {
        assert!(circuit.profile(&[TWO_STEPS], &[power], &[]).is_err(), "{power:?}");
    }
}

#[test]
fn the_profile_of_another_circuit_is_refused() {
    let (circuit, other) = (one_load(false, 0.0), Circuit::new(regulated(|_| ())).unwrap());
    let profile =
        other.profile(&[TWO_STEPS], &[ProfiledPower { connection: 5, ..POWER }], &[]).unwrap();
    assert!(circuit.readings(&[], 1.0, Some((&profile, 0)), &[], None).is_err());
    assert!(
        extremes(&circuit, NodalRuns { profile: Some(&profile), ..BASE_RUN }, 0, on(1)).is_err()
    );
}
