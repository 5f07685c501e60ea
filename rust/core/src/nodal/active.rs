//! Divides the pivots into those that every iteration solves, and those that it skips.
//!
//! A pivot is one diagonal block of the Jacobian. It is *active* if a load, a unit or a control is at
//! its nodes, or if the elimination passes a current on to it from an active one. The rest are
//! *passive*: their factors never change, and their voltages are filled in at the end. This is Kron
//! reduction, and on a real feeder it leaves about half of the buses.

use pulp::Simd;

use super::blocks::{Coefficient, part_mut, sized};
use super::circuit::Circuit;
use super::demand::Demand;
use super::factors::Factors;
use super::pattern::Pivot;
use super::phasors::vectorised;
use super::tables::{CircuitTables, Pair};
use crate::lanes::Lanes;

/// The nodes that stay active for the sake of the controls.
#[derive(Debug)]
pub(super) struct ControlNodes {
    /// Those at which a control acts or senses, and those of `watched`.
    pub all: Vec<usize>,
    /// Voltages that show whether the controls' effects have converged, even where there is no load.
    pub watched: Vec<Pair>,
}

impl ControlNodes {
    pub fn new(tables: &CircuitTables, bus_of: &[usize]) -> Self {
        let (regulators, capacitors) = (&tables.regulators, &tables.capacitors);
        let of_regulators = tables.admittances.iter().filter(|entry| entry.regulator.is_some());
        let of_capacitors = (capacitors.iter())
            .flat_map(|each| each.admittances.iter().flatten().chain(&each.currents));
        let mut all: Vec<usize> = (of_regulators.chain(of_capacitors))
            .map(|entry| [entry.row, entry.column])
            .chain(regulators.iter().flat_map(|each| [each.sensed, each.winding]))
            .chain(regulators.iter().flat_map(|each| each.phases.iter().copied()))
            .chain(capacitors.iter().flat_map(|each| each.voltages.iter().copied()))
            .flatten()
            .collect();
        let mut has_control = vec![false; tables.buses.len()];
        all.iter().filter_map(|&node| bus_of.get(node)).for_each(|&bus| has_control[bus] = true);
        let watched: Vec<Pair> = (tables.monitored_voltages.iter().map(|voltage| voltage.0))
            .filter(|nodes| has_control[bus_of[nodes[0]]])
            .chain(regulators.iter().map(|regulator| regulator.sensed))
            .collect();
        all.extend(watched.as_flattened());
        Self { all, watched }
    }
}

#[derive(Default)]
pub(super) struct Pivots {
    pub active: Vec<Pivot>,
    pub passive: Vec<Pivot>,
    /// The connections for which they were divided so.
    divided_for: Option<Vec<Pair>>,
}

impl Pivots {
    /// Divides a circuit's pivots for these demands. Returns false if they were already so divided.
    pub fn divide<S: Simd>(&mut self, circuit: &Circuit, demands: &[Demand<S>]) -> bool {
        let pairs = demands.iter().map(|demand| demand.nodes);
        if self.divided_for.as_ref().is_some_and(|known| pairs.clone().eq(known.iter().copied())) {
            return false;
        }
        let nodes = pairs.clone().flatten().chain(circuit.control_nodes.all.iter().copied());
        let is_reached = circuit.pattern.reach(&circuit.groups, nodes);
        self.active.clear();
        self.passive.clear();
        for (pivot, is_active) in circuit.pattern.pivots.iter().zip(is_reached) {
            (if is_active { &mut self.active } else { &mut self.passive }).push(pivot.clone());
        }
        self.divided_for = Some(pairs.collect());
        true
    }

    /// Sets a vector to 0 at the active pivots.
    #[inline(always)]
    pub fn clear_active<S: Simd>(&self, x: &mut [Lanes<S>]) {
        clear(&self.active, x);
    }

    /// Computes the voltages at the passive pivots from those at the active ones.
    pub fn fill_in<S: Simd, C: Coefficient<S>>(
        &self,
        simd: S,
        factors: Factors<C>,
        v: &mut [Lanes<S>],
    ) {
        vectorised(
            simd,
            #[inline(always)]
            || clear(&self.passive, v),
        );
        factors.substitute_back(simd, &self.passive, v);
    }
}

#[inline(always)]
fn clear<S: Simd>(pivots: &[Pivot], x: &mut [Lanes<S>]) {
    let zero = x[0].like(0.0);
    for pivot in pivots {
        sized!(pivot.own.rows(), N => {
            *part_mut(x, pivot.own.start()) = [zero; N];
        });
    }
}
