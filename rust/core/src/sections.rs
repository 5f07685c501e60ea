//! Sections: the parts of a tree whose voltages collapse independently of each other.

use std::ops::Range;
use std::sync::OnceLock;

use crate::transposed::GRADIENT_ROWS;
use crate::tree::{Node, Tree};

/// A bus is stiff if its impedance to the source is at most this fraction of the feeder's largest.
const STIFF_FRACTION: f64 = 1e-8;

/// A subtree that is joined to the rest only at a stiff bus, and so has a nose of its own.
#[derive(Debug)]
pub(crate) struct Section {
    /// Node `k` of `tree`, for k ≥ 1, is node `nodes.start + k - 1` of the whole tree.
    pub nodes: Range<usize>,
    pub tree: Tree,
    /// The section's nose without any plan, found on first use.
    pub bare: OnceLock<SectionNose>,
}

#[derive(Debug)]
pub(crate) struct SectionNose {
    pub lambda_max: f64,
    /// One entry for each node of the section except its root.
    pub gradient: Vec<[f64; GRADIENT_ROWS]>,
}

impl Tree {
    /// Returns the subtrees that are fed from a stiff bus and have some load.
    pub fn sections(&self) -> Vec<Section> {
        let distance = &self.distance;
        let stiff = STIFF_FRACTION * distance.iter().copied().fold(0.0, f64::max);
        let mut sections = Vec::new();
        for (head, node) in self.forward() {
            if distance[head] <= stiff || distance[node.parent] > stiff {
                continue;
            }
            let below = self.nodes[head + 1..].iter().take_while(|n| n.parent >= head).count();
            let nodes = head..head + 1 + below;
            let renumbered = self.nodes[nodes.clone()]
                .iter()
                .map(|n| Node { parent: (n.parent + 1).saturating_sub(head), ..*n });
            let tree = Tree::new([Node::default()].into_iter().chain(renumbered).collect());
            if tree.is_loaded {
                sections.push(Section { nodes, tree, bare: OnceLock::new() });
            }
        }
        sections
    }
}
