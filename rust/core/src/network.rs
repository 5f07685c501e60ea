//! A network as users describe it, and its reduction to a [`Tree`].

use std::sync::OnceLock;

use crate::Error;
use crate::error::require;
use crate::sections::Section;
use crate::topology::Topology;
use crate::tree::{Node, Tree, found_once};

/// The powers at a bus. Loads grow with λ, but generation and shunts do not. At 1 pu, the shunt
/// draws `g_shunt_mw` and supplies `b_shunt_mvar`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Bus {
    pub p_load_mw: f64,
    pub q_load_mvar: f64,
    pub p_gen_mw: f64,
    pub q_gen_mvar: f64,
    pub g_shunt_mw: f64,
    pub b_shunt_mvar: f64,
}

/// MATPOWER's branch: an ideal transformer at `from`, then a π section.
#[derive(Debug, Clone, Copy)]
pub struct Branch {
    pub from: usize,
    pub to: usize,
    pub r_pu: f64,
    pub x_pu: f64,
    pub g_pu: f64,
    pub b_pu: f64,
    pub tap: f64,
    pub shift_deg: f64,
    pub in_service: bool,
}

impl Branch {
    /// A closed line without charging.
    pub fn line(from: usize, to: usize, r_pu: f64, x_pu: f64) -> Self {
        let (g_pu, b_pu, tap, shift_deg) = (0.0, 0.0, 1.0, 0.0);
        Self { from, to, r_pu, x_pu, g_pu, b_pu, tap, shift_deg, in_service: true }
    }
}

/// A bus whose voltage is held.
#[derive(Debug, Clone, Copy)]
pub struct Source {
    pub bus: usize,
    pub v_pu: f64,
    pub angle_deg: f64,
}

/// What is needed to turn the values at a tree's node back into those of the user's bus.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Terminal {
    /// The bus's node in the tree, which is 0 for every source.
    pub node: usize,
    /// The voltage at no load, without shunts.
    pub v_open_pu: f64,
    /// 1/v_open_pu² of the bus's parent, and of the bus itself.
    pub per_v_open2: [f64; 2],
    pub angle_open_deg: f64,
    /// Whether the branch that feeds this bus has its `from` end here.
    pub is_from_end: bool,
    /// The (P, Q) that each half of that branch's shunt draws per unit of the tree's v.
    pub half_shunt: (f64, f64),
}

/// The columns of [`Network::model`]. `v_open_pu` is a bus's voltage at no load, and the others go
/// with v = (V / `v_open_pu`)². `r` and `x` are the impedance of the branch that feeds the bus. Per
/// unit of v, `p_shunt` and `q_shunt` are drawn by all shunts at the bus together, and `p_end` and
/// `q_end` by each end of that branch.
pub const MODEL_COLUMNS: [&str; 7] =
    ["v_open_pu", "r", "x", "p_shunt", "q_shunt", "p_end", "q_end"];

/// A validated radial network. All solvers are its methods.
#[derive(Debug)]
pub struct Network {
    pub(crate) tree: Tree,
    pub(crate) topology: Topology,
    /// One for each bus.
    pub(crate) terminals: Vec<Terminal>,
    pub(crate) branch_count: usize,
    /// The feeder heads: the buses that a source feeds directly.
    pub(crate) heads: Vec<usize>,
    sections: OnceLock<Vec<Section>>,
    rounded: OnceLock<Tree<f32>>,
}

impl Network {
    /// Checks the tables and builds the network. The closed branches must form one tree under each
    /// source.
    pub fn new(
        base_mva: f64,
        buses: &[Bus],
        branches: &[Branch],
        sources: &[Source],
    ) -> Result<Self, Error> {
        let topology = Topology::find(buses.len(), branches, sources)?;
        Self::on(topology, base_mva, buses, branches, sources)
    }

    /// As `new`, for a caller that has already found the topology of these tables.
    pub(crate) fn on(
        topology: Topology,
        base_mva: f64,
        buses: &[Bus],
        branches: &[Branch],
        sources: &[Source],
    ) -> Result<Self, Error> {
        require(base_mva > 0.0, "the MVA base must be positive")?;
        let mut terminals = vec![Terminal::default(); buses.len()];
        for source in sources {
            terminals[source.bus].v_open_pu = source.v_pu;
            terminals[source.bus].angle_open_deg = source.angle_deg;
        }
        let mut nodes = Vec::with_capacity(buses.len() + 1);
        nodes.push(Node::default());
        for &bus in &topology.depth_first {
            let Some(link) = topology.link[bus] else { continue };
            let (above, branch, own) = (terminals[link.parent], branches[link.branch], buses[bus]);
            let is_from_end = branch.from == bus;
            let (v_open_pu, shift_deg) = if is_from_end {
                (above.v_open_pu * branch.tap, branch.shift_deg)
            } else {
                (above.v_open_pu / branch.tap, -branch.shift_deg)
            };
            // The π section lies on the `to` side of the transformer.
            let v_section_pu = if is_from_end { above.v_open_pu } else { v_open_pu };
            let scale = base_mva * v_section_pu.powi(2);
            let half_shunt = (0.5 * scale * branch.g_pu, -0.5 * scale * branch.b_pu);
            nodes[above.node].p_shunt += half_shunt.0;
            nodes[above.node].q_shunt += half_shunt.1;
            terminals[bus] = Terminal {
                node: nodes.len(),
                v_open_pu,
                per_v_open2: [above.v_open_pu.powi(-2), v_open_pu.powi(-2)],
                angle_open_deg: above.angle_open_deg + shift_deg,
                is_from_end,
                half_shunt,
            };
            nodes.push(Node {
                parent: above.node,
                r: branch.r_pu / scale,
                x: branch.x_pu / scale,
                p_load: own.p_load_mw,
                q_load: own.q_load_mvar,
                p_gen: own.p_gen_mw,
                q_gen: own.q_gen_mvar,
                p_shunt: half_shunt.0 + own.g_shunt_mw * v_open_pu.powi(2),
                q_shunt: half_shunt.1 - own.b_shunt_mvar * v_open_pu.powi(2),
                ..Node::default()
            });
        }
        require(
            terminals.iter().all(|end| end.v_open_pu > 0.0) && nodes.iter().all(is_finite),
            "the network's values are beyond the range of floating point; check its units and taps",
        )?;
        let is_head =
            |&bus: &usize| terminals[bus].node > 0 && nodes[terminals[bus].node].parent == 0;
        Ok(Self {
            heads: (0..buses.len()).filter(is_head).collect(),
            tree: Tree::new(nodes),
            topology,
            terminals,
            branch_count: branches.len(),
            sections: OnceLock::new(),
            rounded: OnceLock::new(),
        })
    }

    pub fn bus_count(&self) -> usize {
        self.terminals.len()
    }

    /// For each bus, the coefficients of the solvers' equations, named by [`MODEL_COLUMNS`].
    pub fn model(&self) -> impl Iterator<Item = [f64; MODEL_COLUMNS.len()]> {
        self.terminals.iter().map(|terminal| {
            let Node { r, x, p_shunt, q_shunt, .. } = self.tree.nodes[terminal.node];
            let (p_end, q_end) = terminal.half_shunt;
            [terminal.v_open_pu, r, x, p_shunt, q_shunt, p_end, q_end]
        })
    }

    /// The tree in `f32`, which is built on first use.
    pub(crate) fn rounded_tree(&self) -> &Tree<f32> {
        found_once(&self.rounded, || self.tree.rounded())
    }

    pub(crate) fn sections(&self) -> &[Section] {
        self.sections.get_or_init(|| self.tree.sections())
    }
}

fn is_finite(node: &Node) -> bool {
    let Node { r, x, p_load, q_load, p_gen, q_gen, p_shunt, q_shunt, .. } = *node;
    [r * r + x * x, p_load, q_load, p_gen, q_gen, p_shunt, q_shunt].iter().all(|v| v.is_finite())
}
