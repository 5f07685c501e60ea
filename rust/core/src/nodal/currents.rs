//! The currents into branches, sources and regulators, as sums over a solution's voltages.
//!
//! A tap τ is an ideal transformer in front of a winding. The voltage behind it, V/τ, is that
//! winding's *inner voltage*. A solution holds the inner voltages after ground, as if they were
//! further nodes. A transformer's currents follow from them and its entries of Y at a tap of 1.

use std::collections::BTreeMap;
use std::ops::Range;

use pulp::Simd;

use super::Phasor;
use super::groups::partner;
use super::numbering::inverse;
use super::phasors::{Phasors, across};
use super::system::State;
use super::tables::{Admittance, CircuitTables, Element, Pair};
use crate::lanes::Lanes;

/// A part of a current: an admittance times the voltage between two nodes.
#[derive(Debug, Clone, Copy)]
pub(super) struct Term {
    pub value: Phasor,
    nodes: [u32; 2],
    /// The regulator by whose tap it is divided, if it flows into a tapped winding.
    pub regulator: Option<u32>,
}

impl Term {
    #[inline(always)]
    pub fn nodes(&self) -> Pair {
        [self.nodes[0] as usize, self.nodes[1] as usize]
    }
}

/// One conductor at one end of an element.
#[derive(Debug, Clone)]
pub(super) struct Terminal {
    pub node: usize,
    terms: Range<usize>,
}

/// A place where the flow is monitored: one conductor at one end of a branch.
#[derive(Debug, Clone, Copy)]
pub struct MonitoredFlow {
    pub branch: usize,
    pub node: usize,
}

/// A node of a winding that has taps.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct TappedNode {
    pub regulator: usize,
    pub node: usize,
    /// The place of its inner voltage in a solution.
    pub inner: usize,
}

#[derive(Debug, Default)]
pub(super) struct Currents {
    /// In the order of the branches' numbers. `of_flow` has the terminal of each.
    pub monitored: Vec<MonitoredFlow>,
    pub of_flow: Vec<Terminal>,
    /// The numbers of those flows, branch by branch, in the order of their nodes and their terms.
    pub reading_order: Vec<usize>,
    /// For each bus with a source, the terminals whose power it takes in (+1) or sends out (−1).
    pub of_source: Vec<Vec<(Terminal, f64)>>,
    /// The terminals that the controls sense. A regulator has all those of its transformer.
    pub of_controls: Vec<Terminal>,
    /// For each control, the places of its own terminals among those.
    pub of_control: Vec<Range<usize>>,
    pub tapped_nodes: Vec<TappedNode>,
    terms: Vec<Term>,
}

impl Currents {
    /// `given_node` has the caller's number of each node, by which the terminals are ordered.
    pub fn new(tables: &CircuitTables, bus_of: &[usize], given_node: &[usize]) -> Self {
        let mut currents = Self::default();
        let mut by_element = BTreeMap::<Element, Vec<Admittance>>::new();
        let mut by_regulator = vec![Vec::new(); tables.regulators.len()];
        for &entry in &tables.admittances {
            by_element.entry(entry.element).or_default().push(entry);
            entry.regulator.into_iter().for_each(|number| by_regulator[number].push(entry));
        }
        by_element.remove(&Element::Shunt);
        let mut of_source = BTreeMap::<usize, Vec<_>>::new();
        let (mut elements, mut flows) = (Vec::from_iter(&by_element), Vec::new());
        elements.sort_by_cached_key(|(_, entries)| entries.iter().map(|entry| entry.row).max());
        for (element, entries) in elements {
            for terminal in currents.terminals(tables, bus_of, given_node, entries) {
                let (node, bus) = (terminal.node, bus_of[terminal.node]);
                let Element::Branch(branch) = *element else {
                    of_source.entry(bus).or_default().push((terminal, 1.0));
                    continue;
                };
                if tables.buses[bus].parent.is_none() {
                    of_source.entry(bus).or_default().push((terminal.clone(), -1.0));
                }
                flows.push((
                    flows.len(),
                    MonitoredFlow { branch, node: given_node[node] },
                    terminal,
                ));
            }
        }
        flows.sort_by_key(|(_, flow, _)| flow.branch);
        currents.reading_order = inverse(&Vec::from_iter(flows.iter().map(|flow| flow.0)));
        (currents.monitored, currents.of_flow) =
            flows.into_iter().map(|(_, flow, terminal)| (flow, terminal)).unzip();
        currents.of_source = of_source.into_values().collect();
        let by_capacitor = tables.capacitors.iter().map(|capacitor| &capacitor.currents);
        for entries in by_regulator.iter().chain(by_capacitor) {
            let terminals = currents.terminals(tables, bus_of, given_node, entries);
            let first = currents.of_controls.len();
            currents.of_control.push(first..first + terminals.len());
            currents.of_controls.extend(terminals);
        }
        currents
    }

    #[inline(always)]
    pub fn terms_of(&self, terminal: &Terminal) -> &[Term] {
        &self.terms[terminal.terms.clone()]
    }

    /// The current into a terminal, as MVA at 1 pu. `positions` starts with the regulators' taps.
    #[inline(always)]
    pub fn current_into<S: Simd>(
        &self,
        terminal: &Terminal,
        v: &[Lanes<S>],
        positions: &[Lanes<S>],
    ) -> Phasors<S> {
        let zero = v[0].like(0.0);
        let mut sum = Phasors { re: zero, im: zero };
        for term in self.terms_of(terminal) {
            let mut u = across(v, term.nodes());
            if let Some(regulator) = term.regulator {
                u = u * (zero.like(1.0) / positions[regulator as usize]);
            }
            sum = sum.plus(term.value, u);
        }
        sum
    }

    /// Lists the current into each terminal of `of_controls`.
    #[inline(always)]
    pub fn sense<S: Simd>(&self, state: &State<S>, sensed: &mut Vec<Phasors<S>>) {
        sensed.clear();
        for terminal in &self.of_controls {
            sensed.push(self.current_into(terminal, &state.v, &state.positions));
        }
    }

    /// Adds the terms of some entries of Y, and returns a terminal for each of their rows.
    fn terminals(
        &mut self,
        tables: &CircuitTables,
        bus_of: &[usize],
        given_node: &[usize],
        entries: &[Admittance],
    ) -> Vec<Terminal> {
        let (ground, mut by_row) = (bus_of.len(), entries.to_vec());
        by_row.sort_by_key(|entry| given_node[entry.row]);
        let (mut terminals, mut terms) = (Vec::new(), Vec::<(Pair, Option<usize>, Phasor)>::new());
        for of_row in by_row.chunk_by(|a, b| a.row == b.row) {
            let mut add = |nodes: Pair, regulator, value| {
                match terms.iter_mut().find(|term| (term.0, term.1) == (nodes, regulator)) {
                    Some(term) => term.2 += value,
                    None => terms.push((nodes, regulator, value)),
                };
            };
            for &Admittance { regulator, row, column, value, .. } in of_row {
                let tapped =
                    |node| regulator.filter(|&k| tables.regulators[k].tapped_bus == bus_of[node]);
                let is_across = |to: usize| bus_of[to] != bus_of[column];
                if let Some(regulator) = tapped(column) {
                    add([self.inner_node(regulator, column, ground), ground], tapped(row), value);
                } else if regulator.is_none()
                    && bus_of[column] == bus_of[row]
                    && let Some(far) = partner(entries, column, is_across)
                {
                    // The drop along a conductor is exact, so the two ends of a switch carry exactly
                    // opposite currents, and it adds no noise to the loss.
                    add([column, far], None, value);
                    add([far, ground], None, value);
                } else {
                    add([column, ground], tapped(row), value);
                }
            }
            let first = self.terms.len();
            self.terms.extend(terms.drain(..).filter(|term| term.2 != Phasor::ZERO).map(
                |(nodes, regulator, value)| Term {
                    value,
                    nodes: nodes.map(|node| node as u32),
                    regulator: regulator.map(|number| number as u32),
                },
            ));
            terminals.push(Terminal { node: of_row[0].row, terms: first..self.terms.len() });
        }
        terminals
    }

    /// Returns the place of a tapped node's inner voltage, and gives it one if it has none yet.
    fn inner_node(&mut self, regulator: usize, node: usize, ground: usize) -> usize {
        let is_it = |known: &&TappedNode| (known.regulator, known.node) == (regulator, node);
        self.tapped_nodes.iter().find(is_it).map(|known| known.inner).unwrap_or_else(|| {
            let inner = ground + 1 + self.tapped_nodes.len();
            self.tapped_nodes.push(TappedNode { regulator, node, inner });
            inner
        })
    }
}
