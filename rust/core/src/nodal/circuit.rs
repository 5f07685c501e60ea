//! A circuit, checked and laid out for the solver.

use std::iter::repeat_n;

use super::active::ControlNodes;
use super::checks::check;
use super::currents::Currents;
use super::groups::Groups;
use super::numbering::Numbering;
use super::pattern::Pattern;
use super::references::References;
use super::tables::{Admittance, CircuitTables, LoadConnection};
use crate::Error;
use crate::error::require;

/// The solution from which every other starts. It has none of the units, not even existing ones.
#[derive(Debug, Clone)]
pub(super) struct BaseCase {
    pub v: Vec<f64>,
    /// The factor on the circuit's own powers in this solution: 1, or 0 if they have no solution.
    pub share: f64,
}

/// A validated circuit. All solvers are its methods.
#[derive(Debug)]
pub struct Circuit {
    /// The caller's tables, in the solver's own `numbering`.
    pub(super) tables: CircuitTables,
    pub(super) numbering: Numbering,
    /// The bus of each node.
    pub(super) bus_of: Vec<usize>,
    pub(super) groups: Groups,
    pub(super) pattern: Pattern,
    pub(super) control_nodes: ControlNodes,
    pub(super) currents: Currents,
    /// The entries of Y of the regulators' transformers.
    pub(super) tapped: Vec<Admittance>,
    /// The voltages that the sources hold, laid out as a solution.
    pub(super) held: Vec<f64>,
    /// The MW and Mvar that each connection draws at 1 pu in the base case.
    pub(super) base_powers: Vec<[f64; 2]>,
    /// The numbers of the connections that have any power in the base case.
    pub(super) loaded: Vec<usize>,
    /// `None` if the circuit has no solution even without any load or generation.
    pub(super) base: Option<BaseCase>,
    /// By bus, how much one MW there adds to the net load, which `references` defines.
    pub(super) load_weights: Vec<f64>,
    /// By bus, roughly the pu by which 1 MVA there changes its voltage.
    pub(super) path_impedances: Vec<f64>,
    pub(super) references: References,
}

impl Circuit {
    /// Checks the tables, lays them out, and solves the base case.
    pub fn new(mut tables: CircuitTables) -> Result<Self, Error> {
        let counts = tables.buses.iter().map(|bus| bus.node_count);
        let fits = counts.clone().all(|count| (1..=tables.held.len()).contains(&count));
        require(fits, "give each bus at least one node, and each node a voltage")?;
        let mut bus_of: Vec<usize> =
            counts.enumerate().flat_map(|(bus, n)| repeat_n(bus, n)).collect();
        check(&tables, &bus_of)?;
        let numbering = Numbering::apply(&mut tables, &mut bus_of);
        let base_power_of = |each: &LoadConnection| {
            let [p, q, p_gen, q_gen] = tables.buses[bus_of[each.nodes[0]]].powers;
            let [p, q] = if each.is_load { [p, q] } else { [p_gen, q_gen] };
            each.drawn_at_one_pu([each.fractions[0] * p, each.fractions[1] * q])
        };
        let base_powers: Vec<[f64; 2]> = tables.connections.iter().map(base_power_of).collect();
        let (groups, currents) =
            (Groups::new(&tables, &bus_of), Currents::new(&tables, &bus_of, &numbering.given_node));
        let mut held: Vec<f64> = tables.held.iter().flat_map(|v| [v.re, v.im]).collect();
        held.resize(2 * (bus_of.len() + 1 + currents.tapped_nodes.len()), 0.0);
        let loaded: Vec<_> =
            (0..base_powers.len()).filter(|&k| base_powers[k] != [0.0; 2]).collect();
        let (control_nodes, mut is_passive) =
            (ControlNodes::new(&tables, &bus_of), vec![true; groups.nodes.len()]);
        for node in
            loaded.iter().flat_map(|&k| &tables.connections[k].nodes).chain(&control_nodes.all)
        {
            groups.of_node.get(*node).into_iter().for_each(|&group| is_passive[group] = false);
        }
        for group in tables.units.iter().filter_map(|unit| groups.of_bus.get(unit.bus)) {
            is_passive[group.clone()].fill(false);
        }
        let mut circuit = Self {
            numbering,
            pattern: Pattern::new(&tables, &groups, &is_passive),
            control_nodes,
            tapped: tables.admittances.iter().copied().filter(|e| e.regulator.is_some()).collect(),
            tables,
            bus_of,
            groups,
            currents,
            held,
            loaded,
            base_powers,
            base: None,
            load_weights: Vec::new(),
            path_impedances: Vec::new(),
            references: References::default(),
        };
        circuit
            .check_plan(&Vec::from_iter(circuit.tables.units.iter().map(|own| own.as_unit())))?;
        circuit.load_weights = vec![0.0; circuit.bus_count()];
        circuit.path_impedances = circuit.find_path_impedances();
        if let Some([no_load, base]) = circuit.solve_base() {
            circuit.load_weights = circuit.net_load_weights(&no_load.v, &base.v);
            circuit.connect_across_centre_taps(&no_load.v);
            circuit.base = Some(base);
        }
        Ok(circuit)
    }

    pub fn bus_count(&self) -> usize {
        self.tables.buses.len()
    }

    #[inline(always)]
    pub(super) fn ground(&self) -> usize {
        self.bus_of.len()
    }

    /// Whether a node is on the winding of this regulator that has the taps.
    #[inline(always)]
    pub(super) fn is_tapped(&self, regulator: usize, node: usize) -> bool {
        self.bus_of[node] == self.tables.regulators[regulator].tapped_bus
    }
}
