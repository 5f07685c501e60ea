//! The feeder as the solvers see it.
//!
//! Each squared voltage is divided by its value at no load, so taps and set voltages vanish and
//! all sources become node 0, the root, where v = 1. Impedances are in pu per MVA, so the MVA
//! base vanishes too. Nodes are in depth-first order: a parent comes before its children, and its
//! first child is the next node.

use std::ops::{Add, Range};
use std::sync::OnceLock;

/// A bus, and the branch that feeds it.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Node<Real = f64> {
    pub parent: usize,
    pub r: Real,
    pub x: Real,
    /// The load, drawn per unit of λ.
    pub p_load: Real,
    pub q_load: Real,
    /// The generation, which does not depend on λ.
    pub p_gen: Real,
    pub q_gen: Real,
    /// The shunts, drawn per unit of v.
    pub p_shunt: Real,
    pub q_shunt: Real,
    /// −2r, −2x and −(r² + x²). [`Tree::new`] fills them in.
    pub drop_factors: [Real; 3],
}

/// A backward pass keeps the sum of a junction's laterals in a slot until it reaches the junction.
/// These are the slots that one node uses.
#[derive(Debug, Clone, Copy, Default)]
struct JunctionSlots {
    /// The slot that this node collects from, if it has more than one child.
    collect: Option<u32>,
    /// The slot that this node adds to, unless it is a first child.
    deposit: Option<u32>,
}

/// A point from which a continuation starts: a load factor, and the v of each node.
#[derive(Debug)]
pub(crate) struct Start {
    pub lambda: f64,
    pub v: Vec<f64>,
}

#[derive(Debug)]
pub(crate) struct Tree<Real = f64> {
    pub nodes: Vec<Node<Real>>,
    junction_slots: Vec<JunctionSlots>,
    /// The chains of nodes in which each is the parent of the next, each with the parent of its
    /// first node.
    lines: Vec<(usize, Range<usize>)>,
    pub slot_count: usize,
    /// Whether any load lies behind an impedance. Without that, λmax is infinite.
    pub is_loaded: bool,
    /// Whether any reactance is negative, as in a series capacitor or in one branch of the star
    /// equivalent of a three-winding transformer.
    pub is_compensated: bool,
    pub has_shunts: bool,
    /// The sum of |z| from the root to each node.
    pub distance: Vec<f64>,
    /// The sums of (|P| + |Q|)·|z| over the feeder's own generation, and over its negative loads at
    /// λ = 1. They tell whether a `reverse_flow` may be heavy.
    pub generation_rise: f64,
    pub negative_load_rise: f64,
    /// The point where every continuation starts, found on first use.
    pub nose_start: OnceLock<Start>,
}

/// Returns the value in `cell`, calling `find` if it is empty. Unlike `get_or_init`, it holds no
/// lock while `find` runs, because a `fork` during that time would leave the child locked out.
pub(crate) fn found_once<T>(cell: &OnceLock<T>, find: impl FnOnce() -> T) -> &T {
    cell.get().unwrap_or_else(|| {
        let found = find();
        cell.get_or_init(|| found)
    })
}

impl Tree {
    pub fn new(mut nodes: Vec<Node>) -> Self {
        for Node { r, x, drop_factors, .. } in &mut nodes {
            *drop_factors = [-2.0 * *r, -2.0 * *x, -(r.powi(2) + x.powi(2))];
        }
        let mut junction_slots = vec![JunctionSlots::default(); nodes.len()];
        for (j, node) in nodes.iter().enumerate().skip(1) {
            if node.parent != j - 1 {
                junction_slots[node.parent].collect = Some(0);
            }
        }
        // A junction's slot is the number of junctions above it, which keeps the slots few.
        let mut slots_used = vec![0_u32; nodes.len()];
        slots_used[0] = 1;
        for (j, node) in nodes.iter().enumerate().skip(1) {
            let above = slots_used[node.parent];
            junction_slots[j].collect = junction_slots[j].collect.map(|_| above);
            junction_slots[j].deposit =
                junction_slots[node.parent].collect.filter(|_| node.parent != j - 1);
            slots_used[j] = above + u32::from(junction_slots[j].collect.is_some());
        }
        let draws = |node: &Node| node.p_load != 0.0 || node.q_load != 0.0;
        let distance = distances(&nodes);
        let rise = |supplied: fn(&Node) -> f64| {
            nodes.iter().zip(&distance).map(|(node, z)| supplied(node) * z).sum()
        };
        Self {
            is_loaded: nodes.iter().zip(&distance).any(|(n, &z)| z > 0.0 && draws(n)),
            generation_rise: rise(|n| n.p_gen.abs() + n.q_gen.abs()),
            negative_load_rise: rise(|n| -n.p_load.min(0.0) - n.q_load.min(0.0)),
            distance,
            is_compensated: nodes.iter().any(|node| node.x < 0.0),
            slot_count: slots_used.into_iter().max().unwrap_or(1) as usize,
            has_shunts: nodes.iter().any(|node| node.p_shunt != 0.0 || node.q_shunt != 0.0),
            nose_start: OnceLock::new(),
            lines: lines_of(&nodes),
            junction_slots,
            nodes,
        }
    }

    /// The same tree in `f32`.
    pub fn rounded(&self) -> Tree<f32> {
        let rounded = |node: &Node| Node {
            parent: node.parent,
            r: node.r as f32,
            x: node.x as f32,
            p_load: node.p_load as f32,
            q_load: node.q_load as f32,
            p_gen: node.p_gen as f32,
            q_gen: node.q_gen as f32,
            p_shunt: node.p_shunt as f32,
            q_shunt: node.q_shunt as f32,
            drop_factors: node.drop_factors.map(|factor| factor as f32),
        };
        Tree {
            nodes: self.nodes.iter().map(rounded).collect(),
            junction_slots: self.junction_slots.clone(),
            lines: self.lines.clone(),
            slot_count: self.slot_count,
            is_loaded: self.is_loaded,
            is_compensated: self.is_compensated,
            has_shunts: self.has_shunts,
            distance: self.distance.clone(),
            generation_rise: self.generation_rise,
            negative_load_rise: self.negative_load_rise,
            nose_start: OnceLock::new(),
        }
    }
}

impl<Real> Tree<Real> {
    /// Visits all nodes but the root, children first. `visit` gets the node's number, the node,
    /// and the sum of what it returned for the node's children. Along a line that sum stays in
    /// registers; `slots` is scratch space of `slot_count` for the junctions.
    #[inline(always)]
    pub fn backward<T: Copy + Add<Output = T>>(
        &self,
        zero: T,
        slots: &mut [T],
        mut visit: impl FnMut(usize, &Node<Real>, T) -> T,
    ) {
        slots[0] = zero;
        let mut below = zero;
        for (j, (node, junction_slots)) in
            self.nodes.iter().zip(&self.junction_slots).enumerate().skip(1).rev()
        {
            if let Some(slot) = junction_slots.collect {
                below = below + std::mem::replace(&mut slots[slot as usize], zero);
            }
            below = visit(j, node, below);
            if let Some(slot) = junction_slots.deposit {
                slots[slot as usize] = slots[slot as usize] + below;
                below = zero;
            }
        }
    }

    /// All nodes but the root with their numbers, parents first.
    #[inline(always)]
    pub fn forward(&self) -> impl Iterator<Item = (usize, &Node<Real>)> {
        self.nodes.iter().enumerate().skip(1)
    }

    /// Visits the items of all nodes but the root, parents first. `visit` gets the node's number,
    /// its item, and a copy of its parent's item. Along a line, the parts of that copy that are
    /// used stay in registers.
    #[inline(always)]
    pub fn descend<T: Copy>(&self, items: &mut [T], mut visit: impl FnMut(usize, &mut T, T)) {
        for (parent, line) in &self.lines {
            let mut above = items[*parent];
            for (j, item) in line.clone().zip(&mut items[line.clone()]) {
                visit(j, item, above);
                above = *item;
            }
        }
    }
}

fn lines_of(nodes: &[Node]) -> Vec<(usize, Range<usize>)> {
    let mut lines: Vec<(usize, Range<usize>)> = Vec::new();
    for (j, node) in nodes.iter().enumerate().skip(1) {
        match lines.last_mut() {
            Some((_, line)) if node.parent == j - 1 => line.end += 1,
            _ => lines.push((node.parent, j..j + 1)),
        }
    }
    lines
}

/// The sum of |z| from the root to each node.
fn distances(nodes: &[Node]) -> Vec<f64> {
    let mut distance = vec![0.0; nodes.len()];
    for (j, node) in nodes.iter().enumerate().skip(1) {
        distance[j] = distance[node.parent] + (node.r * node.r + node.x * node.x).sqrt();
    }
    distance
}
