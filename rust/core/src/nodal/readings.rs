//! The values that are read from a nodal solution.
//!
//! The monitored quantities are, in order: the monitored voltages in pu, the MVA at each
//! [`MonitoredFlow`], and the current at each as MVA at 1 pu. The readings are those quantities,
//! followed by the three losses of [`crate::EXTREMES`].

use pulp::{Scalar, Simd};

use super::circuit::Circuit;
use super::currents::MonitoredFlow;
use super::demand::OperatingCondition;
use super::flow::NewtonFlow;
use super::inverter::Inverter;
use super::phasors::{across, at};
use super::system::State;
use super::{Offer, Phasor, Profile, UNIT_FIGURES, Unit};
use crate::error::require;
use crate::lanes::Lanes;
use crate::{Error, Readings};

pub(super) const LOSSES: usize = 3;

/// A solved power flow.
#[derive(Debug, Clone)]
pub struct NodalFlow {
    /// The voltage of each node.
    pub v_pu: Vec<Phasor>,
    /// The current into the branch at each [`MonitoredFlow`], as MVA at 1 pu.
    pub currents: Vec<Phasor>,
    /// The tap at which each regulator settled, and then the closed steps of each capacitor.
    pub positions: Vec<f64>,
    /// The places in `positions` of the controls that hunt, and so never settle.
    pub hunting: Vec<usize>,
    /// The [`UNIT_FIGURES`] of each existing unit, and then of each unit of the plan.
    pub units: Vec<[f64; UNIT_FIGURES.len()]>,
}

impl Circuit {
    pub fn monitored_flows(&self) -> &[MonitoredFlow] {
        &self.currents.monitored
    }

    /// The number of monitored quantities.
    pub fn monitored_count(&self) -> usize {
        self.tables.monitored_voltages.len() + 2 * self.currents.monitored.len()
    }

    /// Solves a plan with all loads times `load_factor`. Returns `None` if there is no solution.
    pub fn power_flow(&self, plan: &[Unit], load_factor: f64) -> Result<Option<NodalFlow>, Error> {
        require(load_factor.is_finite(), "the load factor must be finite")?;
        self.check_plan(plan)?;
        let mut flow = NewtonFlow::new(self);
        if !flow.solve_quickly(OperatingCondition::of(plan, load_factor)) {
            return Ok(None);
        }
        flow.system.linearise();
        let mut units = vec![[f64::NAN; UNIT_FIGURES.len()]; self.tables.units.len() + plan.len()];
        for each in &flow.system.inverters {
            units[each.unit] = unit_figures(each, &flow.system.state).map(|figure| figure.get(0));
        }
        let (State { v, positions, .. }, currents) = (&flow.system.state, &self.currents);
        Ok(Some(NodalFlow {
            v_pu: self.numbering.own_node[..self.ground()]
                .iter()
                .map(|&node| at(v, node).get(0))
                .collect(),
            currents: (currents.of_flow.iter())
                .map(|terminal| currents.current_into(terminal, v, positions).get(0))
                .collect(),
            positions: positions.iter().map(|position| position.get(0)).collect(),
            hunting: flow.controls.hunting,
            units,
        }))
    }

    /// Returns all readings, and the gradients of the `chosen` ones with the controls held. They
    /// are at a step of a profile, if one is given. Returns `None` if there is no solution.
    pub fn readings(
        &self,
        plan: &[Unit],
        load_factor: f64,
        at_step: Option<(&Profile, usize)>,
        chosen: &[usize],
        offer: Option<Offer>,
    ) -> Result<Option<Readings>, Error> {
        self.check_plan(plan)?;
        self.check_offer(offer)?;
        require(chosen.iter().all(|&k| k < self.monitored_count() + LOSSES), "no such reading")?;
        require(
            at_step.is_none_or(|(profile, step)| profile.has_step(self, step)),
            "no such step",
        )?;
        let (profile, step) = (at_step.map(|at| at.0), at_step.map_or(0, |at| at.1));
        let mut flow = NewtonFlow::new(self);
        if !flow.solve_quickly(OperatingCondition { profile, step, plan, load_factor }) {
            return Ok(None);
        }
        let system = &mut flow.system;
        if !chosen.is_empty() {
            system.linearise();
            system.factorise();
        }
        let gradients = chosen.iter().flat_map(|&entry| system.gradient(entry, offer)).collect();
        Ok(Some(Readings { values: self.read(&system.state), gradients }))
    }

    /// Returns all readings of a solution.
    fn read(&self, state: &State<Scalar>) -> Vec<f64> {
        let (first, flow_count) =
            (self.tables.monitored_voltages.len(), self.currents.of_flow.len());
        let mut values: Vec<f64> = (0..first).map(|k| self.v_pu(state, k).get(0)).collect();
        values.resize(self.monitored_count(), 0.0);
        let losses_mw = self.read_flows(state, |number, [power, current]| {
            values[first + number] = power.get(0).sqrt();
            values[first + flow_count + number] = current.get(0).sqrt();
        });
        values.extend(losses_mw.map(|loss_mw| loss_mw.get(0)));
        values
    }

    /// One of the monitored voltages.
    #[inline(always)]
    pub(super) fn v_pu<S: Simd>(&self, state: &State<S>, number: usize) -> Lanes<S> {
        let (nodes, factor) = self.tables.monitored_voltages[number];
        let magnitude = across(&state.v, nodes).norm_sqr().sqrt();
        magnitude * magnitude.like(factor)
    }

    /// Hands `take` the number of each monitored flow, with the squares of its MVA and its current.
    /// Returns the losses.
    #[inline(always)]
    pub(super) fn read_flows<S: Simd>(
        &self,
        State { v, positions, .. }: &State<S>,
        mut take: impl FnMut(usize, [Lanes<S>; 2]),
    ) -> [Lanes<S>; LOSSES] {
        let (mut lost_mw, phases) = (v[0].like(0.0), self.tables.phases);
        for &number in &self.currents.reading_order {
            let terminal = &self.currents.of_flow[number];
            let (v, i) = (at(v, terminal.node), self.currents.current_into(terminal, v, positions));
            let squared_current = i.norm_sqr() * lost_mw.like(phases * phases);
            take(number, [squared_current * v.norm_sqr(), squared_current]);
            lost_mw = lost_mw + v.dot(i);
        }
        let mut losses_mw = [lost_mw; LOSSES];
        for (node, offsets) in self.tables.loss_offsets.iter().enumerate() {
            let rho = at(v, node).norm_sqr();
            for (loss_mw, &offset) in losses_mw.iter_mut().zip(offsets) {
                *loss_mw = rho.mul_add(rho.like(offset), *loss_mw);
            }
        }
        losses_mw
    }

    /// The most MW that flow back into the sources of any one bus. It is negative if all of them
    /// supply power.
    #[inline(always)]
    pub(super) fn export_mw<S: Simd>(&self, State { v, positions, .. }: &State<S>) -> Lanes<S> {
        let mut most_mw = v[0].like(f64::NEG_INFINITY);
        for terminals in &self.currents.of_source {
            let mut taken_mw = most_mw.like(0.0);
            for (terminal, sign) in terminals {
                let current = self.currents.current_into(terminal, v, positions);
                taken_mw = taken_mw + at(v, terminal.node).dot(current) * most_mw.like(*sign);
            }
            most_mw = taken_mw.max(most_mw);
        }
        most_mw
    }
}

/// Returns the [`UNIT_FIGURES`] of an inverter.
#[inline(always)]
pub(super) fn unit_figures<S: Simd>(inverter: &Inverter<S>, state: &State<S>) -> [Lanes<S>; 3] {
    let [p_mw, q_mvar] = inverter.response.power;
    [p_mw, q_mvar, inverter.sensed_pu(&state.v)]
}
