//! The factors that many power flows share.
//!
//! A *reference* is the Jacobian of the circuit without any new unit, with the controls as in the
//! base case, at one level of load. It is factorised when it is first needed, and then kept. Each
//! power flow uses the reference nearest to its own total load, so the choice depends on nothing
//! else in its batch.

use std::sync::OnceLock;

use pulp::Scalar;

use super::circuit::Circuit;
use super::demand::OperatingCondition;
use super::flow::{NewtonFlow, Retries};
use super::pattern::Pattern;
use super::system::System;
use super::tables::Pair;

/// Levels are this fraction of the base case's load apart.
const LEVEL_SPACING: f64 = 0.125;
const LEVEL_COUNT: usize = 65;

#[derive(Debug)]
pub(super) struct Reference {
    /// Its solution, from which the power flows start.
    pub v: Vec<f64>,
    pub numbers: Vec<f64>,
    /// The slope K of each connection of `Circuit::loaded`, by column.
    pub slopes: Vec<[f64; 4]>,
}

/// What all references have in common.
#[derive(Debug)]
pub(super) struct SharedLayout {
    /// Its order eliminates the passive groups first.
    pub pattern: Pattern,
    /// The nodes at which a control acts or senses.
    pub control_nodes: Vec<usize>,
    /// Voltages that show whether the controls' effects have converged, even where there is no load.
    pub watched: Vec<Pair>,
}

#[derive(Debug)]
pub(super) struct References {
    layout: OnceLock<SharedLayout>,
    by_level: Vec<OnceLock<Option<Reference>>>,
}

impl Default for References {
    fn default() -> Self {
        let by_level = (0..LEVEL_COUNT).map(|_| OnceLock::new()).collect();
        Self { layout: OnceLock::new(), by_level }
    }
}

impl Circuit {
    /// Returns the reference of a level, or else of the highest level below it that has a solution.
    pub(super) fn reference(&self, level: usize) -> Option<&Reference> {
        let mut levels = self.references.by_level[..=level].iter().enumerate().rev();
        levels.find_map(|(level, cell)| cell.get_or_init(|| self.factorised_at(level)).as_ref())
    }

    pub(super) fn shared_layout(&self) -> &SharedLayout {
        self.references.layout.get_or_init(|| {
            let control_nodes = self.control_nodes();
            let mut is_passive = vec![true; self.groups.nodes.len()];
            let loaded = self.loaded.iter().flat_map(|&k| self.tables.connections[k].nodes);
            for node in loaded.chain(control_nodes.iter().copied()) {
                self.groups.of_node.get(node).into_iter().for_each(|&k| is_passive[k] = false);
            }
            let mut has_control = vec![false; self.bus_count()];
            let buses = control_nodes.iter().filter_map(|&node| self.bus_of.get(node));
            buses.for_each(|&bus| has_control[bus] = true);
            let monitored = self.tables.monitored_voltages.iter().map(|voltage| voltage.0);
            let watched: Vec<Pair> = monitored
                .filter(|nodes| has_control[self.bus_of[nodes[0]]])
                .chain(self.tables.regulators.iter().map(|regulator| regulator.sensed))
                .collect();
            SharedLayout {
                pattern: Pattern::new(&self.tables, &self.groups, |group| is_passive[group]),
                control_nodes: [&control_nodes, watched.as_flattened()].concat(),
                watched,
            }
        })
    }

    fn control_nodes(&self) -> Vec<usize> {
        let (regulators, capacitors) = (&self.tables.regulators, &self.tables.capacitors);
        let of_capacitors = (capacitors.iter())
            .flat_map(|each| each.admittances.iter().flatten().chain(&each.currents));
        (self.tapped.iter().chain(of_capacitors).map(|entry| [entry.row, entry.column]))
            .chain(regulators.iter().flat_map(|each| [each.sensed, each.winding]))
            .chain(regulators.iter().flat_map(|each| each.phases.iter().copied()))
            .chain(capacitors.iter().flat_map(|each| each.voltages.iter().copied()))
            .flatten()
            .collect()
    }

    fn factorised_at(&self, level: usize) -> Option<Reference> {
        let (mut flow, load_factor) = (NewtonFlow::new(self), level as f64 * LEVEL_SPACING);
        flow.reach_from_base(OperatingCondition::of(&[], load_factor), Retries::Few)
            .then_some(())?;
        let mut system = System::new(Scalar, self, &self.shared_layout().pattern);
        system.state = flow.system.state.clone();
        system.connections = flow.system.connections.clone();
        system.load_factor = flow.system.load_factor;
        system.linearise();
        system.factorise().negative.get(0).is_finite().then_some(())?;
        let slopes = system.connections.iter().map(|each| {
            let [by_re, by_im] = each.slope.map(|column| column.get(0));
            [by_re.re, by_re.im, by_im.re, by_im.im]
        });
        Some(Reference {
            v: flow.voltages(),
            numbers: system.factors().numbers.iter().map(|number| number.get(0)).collect(),
            slopes: slopes.collect(),
        })
    }
}

/// Returns the level nearest to a multiple of the base case's load.
pub(super) fn level_of(relative_load: f64) -> usize {
    ((relative_load / LEVEL_SPACING).round() as usize).min(LEVEL_COUNT - 1)
}
