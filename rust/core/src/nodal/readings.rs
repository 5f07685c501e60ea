//! The values that are read from a nodal solution, and their gradients by the injection at every
//! bus.
//!
//! The monitored quantities are, in order: the monitored voltages in pu, the MVA at each
//! [`MonitoredFlow`], and the current at each as MVA at 1 pu. The readings are those quantities,
//! followed by the three losses of [`crate::EXTREMES`].
//!
//! A gradient takes one solve with the transposed Jacobian. Its right-hand side, the seeds, holds
//! the partial derivatives of the reading by the nodes' voltages.

use super::circuit::{Circuit, Edge, MonitoredFlow};
use super::flow::{OperatingCondition, Retries};
use super::system::System;
use super::{Phasor, Unit, across, add_across, at, dot, magnitude};
use crate::error::require;
use crate::{Error, GRADIENT_ROWS, Readings};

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
}

impl Circuit {
    pub fn monitored_flows(&self) -> &[MonitoredFlow] {
        &self.monitored_flows
    }

    /// The number of monitored quantities.
    pub fn monitored_count(&self) -> usize {
        self.tables.monitored_voltages.len() + 2 * self.monitored_flows.len()
    }

    /// Solves a plan with all loads times `load_factor`. Returns `None` if there is no solution.
    pub fn power_flow(&self, plan: &[Unit], load_factor: f64) -> Result<Option<NodalFlow>, Error> {
        require(load_factor.is_finite(), "the load factor must be finite")?;
        self.check_plan(plan)?;
        let mut system = System::new(self);
        Ok(system.solve_condition(OperatingCondition::of(plan, load_factor), Retries::Many).then(
            || NodalFlow {
                v_pu: (0..self.ground()).map(|node| at(&system.v, node)).collect(),
                currents: self
                    .monitored_flows
                    .iter()
                    .map(|g| at(&system.currents, g.current))
                    .collect(),
                positions: system.controls.iter().map(|state| state.position()).collect(),
                hunting: system.hunting,
            },
        ))
    }

    /// Returns all readings, and the gradients of the `chosen` ones with the controls held. If `powers`
    /// are given, they replace those of each bus. Returns `None` if there is no solution.
    pub fn readings(
        &self,
        plan: &[Unit],
        (load_factor, powers): (f64, Option<&[[f64; 4]]>),
        chosen: &[usize],
    ) -> Result<Option<Readings>, Error> {
        self.check_plan(plan)?;
        require(chosen.iter().all(|&k| k < self.monitored_count() + LOSSES), "no such reading")?;
        require(powers.is_none_or(|p| p.len() == self.bus_count()), "give each bus its powers")?;
        let mut system = System::new(self);
        if !system.solve_condition(OperatingCondition { powers, plan, load_factor }, Retries::Many)
        {
            return Ok(None);
        }
        if !chosen.is_empty() {
            system.factorise();
        }
        let gradients = chosen.iter().flat_map(|&entry| system.gradient(entry)).collect();
        Ok(Some(Readings { values: system.read(), gradients }))
    }
}

impl System<'_> {
    /// Returns all readings of the present solution.
    pub fn read(&self) -> Vec<f64> {
        let Circuit { tables, monitored_flows, .. } = self.circuit;
        let mut values = Vec::with_capacity(self.circuit.monitored_count() + LOSSES);
        values.extend(
            tables
                .monitored_voltages
                .iter()
                .map(|&(pair, by)| by * magnitude(across(&self.v, pair))),
        );
        let (first, mut lost_mw) = (values.len(), 0.0);
        values.resize(self.circuit.monitored_count(), 0.0);
        let (powers, currents) = values[first..].split_at_mut(monitored_flows.len());
        for ((monitored, power), current) in monitored_flows.iter().zip(powers).zip(currents) {
            let (v, i) = (at(&self.v, monitored.node), at(&self.currents, monitored.current));
            *current = tables.phases * magnitude(i);
            *power = *current * magnitude(v);
            lost_mw += dot(v, i);
        }
        let mut losses = [lost_mw; LOSSES];
        for (node, offsets) in tables.loss_offsets.iter().enumerate() {
            losses = std::array::from_fn(|k| losses[k] + offsets[k] * at(&self.v, node).norm_sqr());
        }
        values.extend(losses);
        values
    }

    /// Returns the most MW that flow back into any one source. It is negative if all of them supply
    /// power.
    pub fn export_mw(&self) -> f64 {
        let buses = &self.circuit.tables.buses;
        let mut by_source: Vec<(usize, f64)> = Vec::new();
        for edge in self.circuit.edges.iter().filter(|e| self.circuit.held.contains(&e.above)) {
            let power = |v: &std::ops::Range<usize>, first: usize| -> f64 {
                self.v[v.clone()].iter().zip(&self.currents[first..]).map(|(v, i)| v * i).sum()
            };
            let taken_mw = if buses[edge.bus].has_branch {
                -power(&edge.above, edge.currents + edge.own.len())
            } else {
                power(&edge.own, edge.currents)
            };
            match by_source.iter_mut().find(|(source, _)| *source == edge.above.start) {
                Some((_, total_mw)) => *total_mw += taken_mw,
                None => by_source.push((edge.above.start, taken_mw)),
            }
        }
        by_source.into_iter().fold(f64::NEG_INFINITY, |most, (_, mw)| most.max(mw))
    }

    /// Returns the gradient of one entry of `read`. It must follow `factorise`.
    fn gradient(&self, entry: usize) -> Vec<f64> {
        let Circuit { tables, monitored_flows, edges, .. } = self.circuit;
        let (mut seeds, ground) = (vec![0.0; self.v.len()], self.circuit.ground());
        let unit = |value: Phasor| value / magnitude(value).max(f64::MIN_POSITIVE);
        let mut seed_flow = |monitored: &MonitoredFlow, by_v: Phasor, by_i: Phasor| {
            add_across(&mut seeds, [monitored.node, ground], by_v);
            self.seed_current(&mut seeds, &edges[monitored.edge], monitored, by_i);
        };
        if let Some(loss) = entry.checked_sub(self.circuit.monitored_count()) {
            for monitored in monitored_flows {
                seed_flow(
                    monitored,
                    at(&self.currents, monitored.current),
                    at(&self.v, monitored.node),
                );
            }
            for (node, offsets) in tables.loss_offsets.iter().enumerate() {
                add_across(&mut seeds, [node, ground], at(&self.v, node) * (2.0 * offsets[loss]));
            }
            return self.by_injection(seeds, 1.0);
        }
        if let Some(flow) = entry.checked_sub(tables.monitored_voltages.len()) {
            let monitored = &monitored_flows[flow % monitored_flows.len()];
            let (v, i) = (at(&self.v, monitored.node), at(&self.currents, monitored.current));
            let [by_v, by_i] = if flow < monitored_flows.len() {
                [magnitude(i), magnitude(v)]
            } else {
                [0.0, 1.0]
            };
            seed_flow(
                monitored,
                unit(v) * (tables.phases * by_v),
                unit(i) * (tables.phases * by_i),
            );
        } else {
            let (pair, factor) = tables.monitored_voltages[entry];
            add_across(&mut seeds, pair, unit(across(&self.v, pair)) * factor);
        }
        self.by_injection(seeds, 0.0)
    }

    /// Adds to `seeds` the partial derivatives of the dot product of `weight` with a monitored
    /// current.
    fn seed_current(
        &self,
        seeds: &mut [f64],
        edge: &Edge,
        monitored: &MonitoredFlow,
        weight: Phasor,
    ) {
        let (n, m, place) =
            (edge.own.len(), edge.above.len(), 2 * monitored.current - edge.currents);
        let blocks = Self::blocks_of(self.circuit, &self.tapped, edge);
        let (first, rows) = if place < n { (place, n) } else { (n * (n + m) + place - n, m) };
        for column in 0..n + m {
            let slope = dot(weight, at(&blocks[first + column * rows..], 0));
            if column < n {
                seeds[edge.own.start + column] += slope;
                seeds[edge.above.start + usize::from(edge.follows[column])] -= slope;
            } else {
                seeds[edge.above.start + column - n] += slope;
            }
        }
    }

    /// Returns [`GRADIENT_ROWS`] rows by bus, for the quantity whose partial derivatives by the
    /// voltages are `seeds`. `per_loss` is how much that quantity grows with each MW of loss, and
    /// enters only the second derivative.
    pub fn by_injection(&self, mut seeds: Vec<f64>, per_loss: f64) -> Vec<f64> {
        self.solve_transposed(&mut seeds);
        let (tables, count) = (&self.circuit.tables, self.circuit.bus_count());
        let mut rows = vec![0.0; GRADIENT_ROWS * count];
        for &bus in &tables.order {
            let own = &tables.buses[bus];
            let (mut slope, mut per_rho) = (Phasor::ZERO, 0.0);
            for &connection in &own.unit_connections {
                let u = across(&self.v, connection);
                slope += u * across(&seeds, connection).conj() / u.norm_sqr();
                per_rho = 1.0 / at(&self.v, connection[0]).norm_sqr().max(0.1);
            }
            slope /= own.unit_connections.len().max(1) as f64;
            let ([r, x], above) = (own.impedance, own.parent.map_or(0.0, |p| rows[2 * count + p]));
            (rows[bus], rows[count + bus]) = (slope.re, slope.im);
            rows[2 * count + bus] =
                above + 2.0 * per_rho * (r * (per_loss - slope.re) - x * slope.im);
        }
        rows
    }
}
