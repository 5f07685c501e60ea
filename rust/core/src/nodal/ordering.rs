//! Chooses the order in which groups of nodes are eliminated, by minimum degree.
//!
//! Eliminating a group joins all its neighbours to one another, so the group with the fewest goes
//! first. On a tree that is always a leaf, and no new block arises. Two further rules come before
//! the degree, which is why a general library for this does not serve:
//!
//! - A group with two stiff edges waits, because only one edge of a pivot keeps all its digits.
//! - A *passive* group, which has no load, goes first if it has at most two neighbours. The
//!   iterations of a power flow can then skip it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A group of nodes, as the ordering sees it.
#[derive(Debug, Clone, Default)]
pub(super) struct Vertex {
    pub neighbours: Vec<usize>,
    /// The neighbours to which it has a stiff edge, such as a switch.
    pub stiff: Vec<usize>,
    /// A group whose voltages are held is never eliminated.
    pub is_held: bool,
    pub is_passive: bool,
    /// Among equals, the lowest rank goes first.
    pub rank: usize,
}

impl Vertex {
    /// The lowest of these goes first.
    fn priority(&self) -> (bool, bool, usize, usize) {
        let degree = self.neighbours.len();
        (self.stiff.len() > 1, !(self.is_passive && degree <= 2), degree, self.rank)
    }

    pub fn join(&mut self, neighbour: usize) {
        if !self.neighbours.contains(&neighbour) {
            self.neighbours.push(neighbour);
        }
    }
}

/// Returns all groups that are not held, in the order in which to eliminate them.
pub(super) fn elimination_order(mut graph: Vec<Vertex>) -> Vec<usize> {
    let entry = |graph: &[Vertex], group: usize| Reverse((graph[group].priority(), group));
    let mut queue: BinaryHeap<_> = (0..graph.len()).map(|group| entry(&graph, group)).collect();
    let (mut order, mut is_done) = (Vec::new(), vec![false; graph.len()]);
    while let Some(Reverse((priority, group))) = queue.pop() {
        if is_done[group] || graph[group].is_held || priority != graph[group].priority() {
            continue;
        }
        is_done[group] = true;
        order.push(group);
        let Vertex { neighbours, is_passive, .. } = std::mem::take(&mut graph[group]);
        for &neighbour in &neighbours {
            let vertex = &mut graph[neighbour];
            vertex.neighbours.retain(|&other| other != group);
            vertex.stiff.retain(|&other| other != group);
            vertex.is_passive &= is_passive;
            neighbours.iter().filter(|&&other| other != neighbour).for_each(|&k| vertex.join(k));
            queue.push(entry(&graph, neighbour));
        }
    }
    order
}
