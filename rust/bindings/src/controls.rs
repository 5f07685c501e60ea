//! The settings of a circuit's regulators and switched capacitors, as Python hands them over.

use numpy::Complex64;
use oidg_core::nodal::{Capacitor, Measured, Pair, Pick, Regulator, Reverse, ReverseMode, Setting};
use pyo3::prelude::*;

use crate::circuit::{Table, admittance, pair, row};
use crate::network::{invalid, rows};

/// The attributes of Python's `oidg.solvers.control_tables.ControlTables`. The methods name the
/// columns of each table. A choice is given by its place in one of the lists below.
#[derive(FromPyObject)]
pub struct ControlTables<'py> {
    regulators: Table<'py>,
    regulator_modes: Table<'py>,
    capacitors: Table<'py>,
    capacitor_admittances: Table<'py>,
    sensed_voltages: Table<'py>,
    sensed_currents: Table<'py>,
}

const PICKS: [Pick; 3] = [Pick::Highest, Pick::Lowest, Pick::Mean];
const REVERSE_MODES: [Option<ReverseMode>; 4] = [
    None,
    Some(ReverseMode::OtherSide),
    Some(ReverseMode::Cogeneration),
    Some(ReverseMode::Neutral),
];
const MEASURED: [Measured; 4] =
    [Measured::Voltage, Measured::Current, Measured::ReactivePower, Measured::PowerFactor];

impl ControlTables<'_> {
    pub fn regulators(&self) -> PyResult<Vec<Regulator>> {
        let mut regulators: Vec<_> = rows(self.regulators.as_array())?.map(regulator).collect();
        for cells in rows::<_, 13>(self.regulator_modes.as_array())? {
            let [number, pick, z_pu, mode, is_reversed, rest @ ..] = cells;
            let [threshold_mw, delay_s, neutral_delay_s, set_pu, band_pu, r, x, reverse_z_pu] =
                rest;
            let own = at_row(&mut regulators, number)?;
            (own.pick, own.forward.z_pu) = (choice(&PICKS, pick)?, z_pu);
            let compensation = Complex64::new(r, x);
            own.reverse = choice(&REVERSE_MODES, mode)?.map(|mode| Reverse {
                mode,
                setting: Setting { set_pu, band_pu, compensation, z_pu: reverse_z_pu },
                is_reversed: is_reversed != 0.0,
                threshold_mw,
                delay_s,
                neutral_delay_s,
            });
        }
        for ([number, _], nodes) in self.sensed_voltages()?.filter(|([own, _], _)| *own >= 0.0) {
            at_row(&mut regulators, number)?.phases.push(nodes);
        }
        Ok(regulators)
    }

    pub fn capacitors(&self) -> PyResult<Vec<Capacitor>> {
        let banks = rows(self.capacitors.as_array())?.map(capacitor);
        let mut banks = banks.collect::<PyResult<Vec<_>>>()?;
        for [number, steps, i, j, g, b] in rows(self.capacitor_admittances.as_array())? {
            let by_steps = &mut at_row(&mut banks, number)?.admittances;
            at_row(by_steps, steps)?.push(admittance([-1.0, -1.0, i, j, g, b]));
        }
        for ([_, number], nodes) in self.sensed_voltages()?.filter(|([_, own], _)| *own >= 0.0) {
            at_row(&mut banks, number)?.voltages.push(nodes);
        }
        for [number, regulator, i, j, g, b] in rows(self.sensed_currents.as_array())? {
            at_row(&mut banks, number)?.currents.push(admittance([-1.0, regulator, i, j, g, b]));
        }
        banks.iter_mut().for_each(|bank| bank.currents.sort_by_key(|entry| entry.row));
        Ok(banks)
    }

    /// Each sensed voltage with its owner, as [regulator, capacitor], of which one is -1.
    fn sensed_voltages(&self) -> PyResult<impl Iterator<Item = ([f64; 2], Pair)>> {
        let cells = rows(self.sensed_voltages.as_array())?;
        Ok(cells.map(|[regulator, capacitor, a, b]| ([regulator, capacitor], pair(a, b))))
    }
}

fn regulator(cells: [f64; 17]) -> Regulator {
    let [bus, a, b, c, d, r, x, set_pu, band_pu, limit_pu, tap, rest @ ..] = cells;
    let [lowest, highest, tap_step, tap_per_pu, most_tap_steps, delay_s] = rest;
    Regulator {
        tapped_bus: bus as usize,
        sensed: pair(a, b),
        winding: pair(c, d),
        phases: Vec::new(),
        pick: Pick::Highest,
        forward: Setting { set_pu, band_pu, compensation: Complex64::new(r, x), z_pu: 0.0 },
        reverse: None,
        limit_pu,
        tap,
        taps: [lowest, highest, tap_step],
        tap_per_pu,
        most_tap_steps,
        delay_s,
    }
}

fn capacitor(cells: [f64; 15]) -> PyResult<Capacitor> {
    let [step_count, closed_steps, acts, measured, on, off, rest @ ..] = cells;
    let [first_mvar, further_mvar, low_pu, high_pu, voltage_pick, current_pick, rest @ ..] = rest;
    let [on_delay_s, off_delay_s, dead_time_s] = rest;
    Ok(Capacitor {
        // A `u8` keeps a wrong count from taking all the memory.
        admittances: vec![Vec::new(); usize::from(step_count as u8) + 1],
        closed_steps: row(closed_steps).unwrap_or(usize::MAX),
        acts: acts != 0.0,
        measured: choice(&MEASURED, measured)?,
        on,
        off,
        least_mvar: [first_mvar, further_mvar],
        override_pu: [low_pu, high_pu],
        voltages: Vec::new(),
        voltage_pick: choice(&PICKS, voltage_pick)?,
        currents: Vec::new(),
        current_pick: choice(&PICKS, current_pick)?,
        on_delay_s,
        off_delay_s,
        dead_time_s,
    })
}

fn at_row<T>(table: &mut [T], number: f64) -> PyResult<&mut T> {
    let found = row(number).and_then(|number| table.get_mut(number));
    found.ok_or_else(|| invalid("a table names a regulator, a capacitor or a step that is missing"))
}

fn choice<T: Copy>(choices: &[T], number: f64) -> PyResult<T> {
    let found = row(number).and_then(|number| choices.get(number));
    found.copied().ok_or_else(|| invalid("a control has an unknown mode"))
}
