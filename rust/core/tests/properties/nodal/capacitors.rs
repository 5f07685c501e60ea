//! Where switched capacitors settle, against the closed form of an impedance behind a line.

use num_complex::Complex64;
use oidg_core::nodal::{Capacitor, Circuit, Element, Measured, NodalFlow, NodalRuns, Pair, Pick};

use super::circuits::{S, TAP_STEP, Z, balanced, bank, connection, regulated};
use super::kirchhoff::checked_flow;
use super::{BASE_RUN, all_options, extremes};
use crate::closed_forms::two_buses;
use crate::random::{assert_near, column, load};

const PHASES: [Pair; 3] = [[3, 6], [4, 6], [5, 6]];
/// The phases' parts of the load differ, so that it matters which one a control picks.
const SHARES: [f64; 3] = [0.3, 0.45, 0.25];
const STEP_MVAR: f64 = 0.1;

/// The impedance load `S` behind `Z`, with banks at the load that sense the current at the source.
fn circuit(mut capacitors: Vec<Capacitor>) -> Circuit {
    let mut tables = balanced(&two_buses(Z.re, Z.im, load(S.re, S.im)), 3);
    tables.connections = (0..3).map(|k| connection(PHASES[k], SHARES[k], 2.0, 1.0)).collect();
    for capacitor in &mut capacitors {
        capacitor.currents.clone_from(&tables.admittances);
        capacitor.currents.retain(|entry| entry.element == Element::Branch(1) && entry.row < 3);
    }
    tables.capacitors = capacitors;
    Circuit::new(tables).unwrap()
}

/// For each phase, the voltage at the load and the MVA from the source, with this many steps closed.
fn exact(load_factor: f64, steps: f64) -> [(f64, Complex64); 3] {
    SHARES.map(|share| {
        let y = load_factor * share * S.conj() + Complex64::new(0.0, steps * STEP_MVAR / 3.0);
        let v = (1.0 + 3.0 * Z * y).inv();
        (v.norm(), (y * v).conj())
    })
}

/// What a bank should measure.
fn measure(measured: Measured, pick: Pick, load_factor: f64, steps: usize) -> f64 {
    let phases = exact(load_factor, steps as f64);
    let picked = |[a, b, c]: [f64; 3]| match pick {
        Pick::Highest => a.max(b).max(c),
        Pick::Lowest => a.min(b).min(c),
        Pick::Mean => (a + b + c) / 3.0,
    };
    let mva: Complex64 = phases.iter().map(|phase| phase.1).sum();
    match measured {
        Measured::Voltage => picked(phases.map(|phase| phase.0)),
        // The source is at 1 pu.
        Measured::Current => picked(phases.map(|phase| phase.1.norm())),
        Measured::ReactivePower => mva.im,
        Measured::PowerFactor if mva.im < 0.0 => 2.0 - mva.arg().cos(),
        Measured::PowerFactor => mva.arg().cos(),
    }
}

fn v_pu(steps: usize) -> f64 {
    measure(Measured::Voltage, Pick::Mean, 1.0, steps)
}

/// Solves a power flow, and checks its voltages against the closed form for the steps that it reports.
fn settle(circuit: &Circuit, load_factor: f64) -> NodalFlow {
    let flow = circuit.power_flow(&[], load_factor).unwrap().unwrap();
    for (v, expected) in flow.v_pu[3..].iter().zip(exact(load_factor, flow.positions.iter().sum()))
    {
        assert_near(v.norm(), expected.0, 1e-11, load_factor);
    }
    flow
}

fn positions(capacitors: Vec<Capacitor>) -> Vec<f64> {
    let flow = settle(&circuit(capacitors), 1.0);
    assert_eq!(flow.hunting, []);
    flow.positions
}

/// A bank of one step that wants it closed, and is content once any one step is.
fn wants_one_step() -> Capacitor {
    Capacitor { on: v_pu(0).midpoint(v_pu(1)), off: 2.0, ..bank(&PHASES, 1, STEP_MVAR) }
}

#[test]
fn a_bank_switches_until_each_measured_quantity_is_within_its_setting() {
    // The sign is positive if a high value asks for more steps.
    for (measured, sign, setting) in [
        (Measured::Voltage, -1.0, 0.95),
        (Measured::Current, 1.0, 0.3),
        (Measured::ReactivePower, 1.0, 0.1),
        (Measured::PowerFactor, -1.0, 0.97),
        (Measured::PowerFactor, -1.0, 1.005),
    ] {
        let picks = [Pick::Highest, Pick::Lowest, Pick::Mean];
        for (pick, closes) in picks.into_iter().flat_map(|pick| [(pick, true), (pick, false)]) {
            // The other setting is out of reach, and the other quantity has another pick.
            let (on, off) = if closes { (setting, -9.0 * sign) } else { (9.0 * sign, setting) };
            let other = if pick == Pick::Mean { Pick::Highest } else { Pick::Mean };
            let (voltage_pick, current_pick) =
                if measured == Measured::Voltage { (pick, other) } else { (other, pick) };
            let circuit = circuit(vec![Capacitor {
                closed_steps: if closes { 0 } else { 3 },
                measured,
                on,
                off,
                least_mvar: [-9.0; 2],
                voltage_pick,
                current_pick,
                ..bank(&PHASES, 3, STEP_MVAR)
            }]);
            let (context, mut outcomes) = ((measured, setting, pick, closes), [false; 4]);
            for load_factor in (1..800).map(|k| f64::from(k) / 400.0) {
                let excess = |steps| sign * (measure(measured, pick, load_factor, steps) - setting);
                let expected = if closes {
                    (0..3).find(|&steps| excess(steps) <= 0.0).unwrap_or(3)
                } else {
                    (1..=3).rfind(|&steps| excess(steps) >= 0.0).unwrap_or(0)
                };
                let flow = settle(&circuit, load_factor);
                assert_eq!(flow.positions, [expected as f64], "{context:?} at {load_factor}");
                assert_eq!(flow.hunting, []);
                outcomes[expected] = true;
            }
            assert!(outcomes.iter().filter(|&&is_seen| is_seen).count() >= 3, "{context:?}");
        }
    }
}

#[test]
fn a_bank_decides_rightly_just_beside_its_setting() {
    for (offset, expected) in [(1e-8, 1), (-1e-8, 0)] {
        let capacitor = Capacitor { on: v_pu(0) + offset, ..wants_one_step() };
        assert_eq!(positions(vec![capacitor.clone()]), [expected as f64]);
        let circuit = circuit(vec![capacitor]);
        let runs = NodalRuns {
            plans: &vec![vec![]; 8],
            steps: &[0; 8],
            load_factors: &[1.0; 8],
            ..BASE_RUN
        };
        for options in all_options() {
            let found = extremes(&circuit, runs, 0, options).unwrap()[column("v_min_pu")];
            assert_near(
                found,
                measure(Measured::Voltage, Pick::Lowest, 1.0, expected),
                1e-9,
                options,
            );
        }
    }
}

#[test]
fn by_power_factor_a_step_closes_only_above_its_least_mvar() {
    let mvar = |steps| measure(Measured::ReactivePower, Pick::Mean, 1.0, steps);
    for (least_mvar, expected) in [
        ([mvar(0) + 0.01, 0.0], 0.0),
        ([mvar(0) - 0.01, mvar(1) + 0.01], 1.0),
        ([mvar(0) - 0.01, mvar(1) - 0.01], 2.0),
    ] {
        let (measured, open) = (Measured::PowerFactor, bank(&PHASES, 3, STEP_MVAR));
        assert_eq!(
            positions(vec![Capacitor { measured, on: 1.0, off: 2.0, least_mvar, ..open }]),
            [expected]
        );
    }
}

#[test]
fn a_voltage_beyond_the_override_comes_before_the_measured_quantity() {
    let content =
        Capacitor { measured: Measured::ReactivePower, on: 9.0, off: -9.0, ..wants_one_step() };
    for (closed_steps, override_pu, expected) in [
        (0, [v_pu(0) + 1e-3, 2.0], 1.0),
        (0, [v_pu(0) - 1e-3, 2.0], 0.0),
        (1, [0.0, v_pu(1) - 1e-3], 0.0),
        (1, [0.0, v_pu(1) + 1e-3], 1.0),
    ] {
        assert_eq!(
            positions(vec![Capacitor { closed_steps, override_pu, ..content.clone() }]),
            [expected]
        );
    }
}

#[test]
fn a_frozen_bank_keeps_its_steps() {
    assert_eq!(positions(vec![wants_one_step()]), [1.0]);
    assert_eq!(positions(vec![Capacitor { acts: false, ..wants_one_step() }]), [0.0]);
}

#[test]
fn of_two_banks_the_one_with_the_shorter_delay_switches() {
    for (delays, switched) in
        [([10.0, 20.0], [1.0, 0.0]), ([20.0, 10.0], [0.0, 1.0]), ([10.0; 2], [1.0; 2])]
    {
        let closing = delays.map(|on_delay_s| Capacitor { on_delay_s, ..wants_one_step() });
        assert_eq!(positions(closing.into()), switched);
        let closed = Capacitor {
            closed_steps: 1,
            on: 0.0,
            off: v_pu(1).midpoint(v_pu(2)),
            ..wants_one_step()
        };
        let opening = delays.map(|off_delay_s| Capacitor { off_delay_s, ..closed.clone() });
        assert_eq!(positions(opening.into()), switched.map(|steps| 1.0 - steps));
    }
}

#[test]
fn a_bank_that_has_opened_waits_for_its_dead_time() {
    // The first two open together, which is one step too many. Then the first or the third closes.
    let off = v_pu(1).midpoint(v_pu(2));
    for (dead_time_s, expected) in [(0.0, [1.0, 0.0, 0.0]), (300.0, [0.0, 0.0, 1.0])] {
        let first =
            Capacitor { closed_steps: 1, off, on_delay_s: 10.0, dead_time_s, ..wants_one_step() };
        let second = Capacitor { on: 0.0, ..first.clone() };
        let third = Capacitor { on_delay_s: 20.0, dead_time_s, ..wants_one_step() };
        assert_eq!(positions(vec![first, second, third]), expected);
    }
}

#[test]
fn of_a_bank_and_a_regulator_the_one_with_the_shorter_delay_acts() {
    // Bus 2 starts at about 0.95 pu, and either control alone brings it into the regulator's band.
    for (on_delay_s, is_first) in [(10.0, true), (20.0, false)] {
        let mut tables = regulated(|_| ());
        tables.capacitors.push(Capacitor { on: 0.98, on_delay_s, ..bank(&[[2, 3]], 1, 0.45) });
        let flow = checked_flow(&Circuit::new(tables.clone()).unwrap(), &tables, &[], 1.0).unwrap();
        assert_near(flow.v_pu[2].norm(), 1.0, 0.008, on_delay_s);
        assert_eq!(flow.positions[0] < 1.0 + 0.5 * TAP_STEP, is_first);
        assert_eq!(flow.positions[1], f64::from(is_first));
    }
}

#[test]
fn a_bank_hunts_if_its_step_is_wider_than_its_band() {
    // The first bank closes once and stays closed, so it is not among those that hunt.
    let steady = Capacitor { on_delay_s: 1.0, ..wants_one_step() };
    let (on, off) = (v_pu(1) + 1e-3, v_pu(2) - 1e-3);
    assert_eq!(positions(vec![steady.clone(), Capacitor { on, ..wants_one_step() }]), [1.0; 2]);
    let circuit = circuit(vec![steady, Capacitor { on, off, ..wants_one_step() }]);
    let flow = settle(&circuit, 1.0);
    assert_eq!((flow.positions[0], flow.hunting), (1.0, vec![1]));

    // Lanes that hunt lie beside lanes that settle with both banks open, or both closed.
    let load_factors = &[0.5, 1.0, 1.5].repeat(5);
    let runs = NodalRuns { plans: &vec![vec![]; 15], steps: &[0; 15], load_factors, ..BASE_RUN };
    for options in all_options() {
        let rows = extremes(&circuit, runs, 0, options).unwrap();
        for (row, &load_factor) in rows.chunks(rows.len() / 15).zip(load_factors) {
            assert_eq!(row[column("hunting_controls")], f64::from(load_factor == 1.0));
            let expected = settle(&circuit, load_factor).v_pu[4].norm();
            assert_near(row[column("v_min_pu")], expected, 1e-9, (options, load_factor));
        }
    }
}
