//! The pattern of the sparse factors: the pivots in order, and where each of their blocks is stored.
//!
//! A pivot is a group of nodes, with voltages V. It is coupled to groups that are eliminated later.
//! Its strongest edge is its *main edge*, which on a tree leads to its parent. Each of its nodes
//! follows the node at the far end to which it is most strongly coupled, and the matrix T selects
//! those nodes. The currents into the main edge are written with the difference d = V − T·V_far:
//!
//! ```text
//! I = A·d + B·V_far        I_far = C·d + E·V_far
//! ```
//!
//! On a line, B and E hold only the charging. So even a switch of 1e8 S loses no digits to
//! cancellation. Every other coupling is a *link*, with the plain blocks U in the pivot's rows and
//! L in its columns. Links come from loops, from regulators, and from the elimination itself.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Phasor;
use super::blocks::{Corner, as_block};
use super::groups::{Edge, Groups, MOST_NODES, partner};
use super::ordering::{Vertex, elimination_order};
use super::tables::{Admittance, CircuitTables};

/// An edge above this many MVA at 1 pu is stiff. As a link, it would leave an error of more than
/// 1e-11 MVA.
const STIFF_MVA: f64 = 1e5;

/// The places of a group's nodes in a vector. It is kept small, because the solver streams them.
#[derive(Debug, Clone, Copy)]
pub(super) struct Span {
    start: u32,
    rows: u32,
}

impl Span {
    #[inline(always)]
    pub fn start(self) -> usize {
        self.start as usize
    }

    #[inline(always)]
    pub fn rows(self) -> usize {
        self.rows as usize
    }

    #[inline(always)]
    pub fn places(self) -> Range<usize> {
        self.start()..self.start() + self.rows()
    }
}

#[derive(Debug, Clone)]
pub(super) struct Pivot {
    pub own: Span,
    /// Where its diagonal block starts among the factors.
    pub diagonal: usize,
    pub main: Option<MainEdge>,
    /// Its places in `Pattern::links`.
    pub links: Range<usize>,
    /// Its first place in `Pattern::targets`.
    pub targets: usize,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct MainEdge {
    pub far: Span,
    /// T: for each of the pivot's rows, the row at the far end that it follows.
    pub follows: [u8; 2 * MOST_NODES],
    /// Where A, B and E start in `Pattern::constants`, one after another, and C in `Pattern::lowers`.
    pub constants: usize,
    pub lower: usize,
    /// Where its block X and the far end's diagonal block start among the factors.
    pub x: usize,
    pub far_diagonal: usize,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Link {
    pub far: Span,
    /// Where U and L start among the factors.
    pub upper: usize,
    pub lower: usize,
}

#[derive(Debug, Default)]
pub(super) struct Pattern {
    pub pivots: Vec<Pivot>,
    pub links: Vec<Link>,
    /// For a pivot with links, the block that each pair of its couplings updates. They are in the
    /// order of rows and then of columns, with the main edge first.
    pub targets: Vec<usize>,
    pub constants: Vec<f64>,
    /// The blocks C are kept apart, since a substitution reads no other constants.
    pub lowers: Vec<f64>,
    /// The constant entries of Y that are in no main edge.
    pub plain: Vec<(Corner, Phasor)>,
    /// The places in a vector of the sources' nodes and of ground.
    pub held: Vec<Range<usize>>,
    /// How many numbers the factors have, and how many of those start as blocks of the matrix.
    pub size: usize,
    pub matrix_size: usize,
    /// Where each group's diagonal block starts, and each block between two groups.
    diagonals: Vec<usize>,
    between: BTreeMap<[usize; 2], usize>,
}

impl Pattern {
    /// Orders the groups and lays out their blocks. The groups that are marked in `is_passive` are
    /// eliminated first, where that costs nothing.
    pub fn new(tables: &CircuitTables, groups: &Groups, is_passive: &[bool]) -> Self {
        let mut pattern = Self::default();
        let mut graph = vec![Vertex::default(); groups.nodes.len()];
        for (rank, &bus) in tables.order.iter().rev().enumerate() {
            for group in groups.of_bus[bus].clone() {
                let is_held = tables.buses[bus].parent.is_none();
                graph[group] =
                    Vertex { rank, is_held, is_passive: is_passive[group], ..Vertex::default() };
                pattern.held.extend(is_held.then(|| groups.places(group)));
            }
        }
        pattern.held.push(2 * groups.of_node.len()..2 * groups.of_node.len() + 2);
        // A load or a unit can join any two nodes of a bus, and a tap changes its entries of Y.
        let of_buses = groups
            .of_bus
            .iter()
            .flat_map(|own| own.clone().flat_map(|a| own.clone().map(move |b| [a, b])));
        let tapped = tables.admittances.iter().filter(|entry| entry.regulator.is_some());
        let of_entries = tapped
            .chain(&groups.loose)
            .map(|entry| [entry.row, entry.column].map(|node| groups.of_node[node]));
        let linked: Vec<[usize; 2]> = of_buses.chain(of_entries).filter(|[a, b]| a != b).collect();
        for &[a, b] in &linked {
            graph[a].join(b);
            graph[b].join(a);
        }
        let mut edges_at = vec![Vec::new(); graph.len()];
        for edge in &groups.edges {
            for [near, far] in [edge.ends, [edge.ends[1], edge.ends[0]]] {
                graph[near].join(far);
                graph[near].stiff.extend((edge.strength > STIFF_MVA).then_some(far));
                edges_at[near].push((far, edge));
            }
        }
        let mut is_done = vec![false; graph.len()];
        let held: Vec<usize> = (0..graph.len()).filter(|&group| graph[group].is_held).collect();
        let order = elimination_order(graph);
        // The blocks lie in memory in the order in which the solver reads them.
        pattern.diagonals = vec![0; is_done.len()];
        for &group in order.iter().chain(&held) {
            pattern.diagonals[group] = pattern.size;
            pattern.size += groups.places(group).len().pow(2);
        }
        for &pair in &linked {
            pattern.reserve(groups, pair);
        }
        pattern.add_plain(groups, &groups.loose);
        for group in order {
            is_done[group] = true;
            edges_at[group].retain(|&(far, _)| !is_done[far]);
            pattern.add_pivot(groups, group, &mut edges_at[group], &is_done);
        }
        pattern.matrix_size = pattern.size;
        for Pivot { own, main, .. } in &mut pattern.pivots {
            if let Some(main) = main {
                main.x = pattern.size;
                pattern.size += own.rows() * main.far.rows();
            }
        }
        pattern
    }

    /// Locates the 2×2 block of two nodes, which must be of one bus or of one regulator.
    #[inline(always)]
    pub fn corner(&self, groups: &Groups, row: usize, column: usize) -> Corner {
        let (down, along) = (groups.of_node[row], groups.of_node[column]);
        let start = if down == along { self.diagonals[down] } else { self.between[&[down, along]] };
        let (rows, first_column) = (groups.places(down), groups.nodes[along].start);
        let at = start + 2 * (column - first_column) * rows.len() + 2 * row - rows.start;
        Corner { at, rows: rows.len() }
    }

    /// Returns for each pivot whether a current into any of these nodes reaches it. The voltages of
    /// those nodes also depend on no other pivots.
    pub fn reach(&self, groups: &Groups, nodes: impl Iterator<Item = usize>) -> Vec<bool> {
        let mut is_reached = vec![false; groups.of_node.len()];
        for &group in nodes.filter_map(|node| groups.of_node.get(node)) {
            is_reached[groups.nodes[group].start] = true;
        }
        for pivot in &self.pivots {
            if is_reached[pivot.own.start() / 2] {
                let links = self.links[pivot.links.clone()].iter().map(|link| link.far);
                for far in links.chain(pivot.main.map(|main| main.far)) {
                    is_reached[far.start() / 2] = true;
                }
            }
        }
        self.pivots.iter().map(|pivot| is_reached[pivot.own.start() / 2]).collect()
    }

    /// The places among the factors of a pivot's blocks of the matrix.
    #[inline(always)]
    pub fn blocks_of(&self, pivot: &Pivot) -> impl Iterator<Item = Range<usize>> {
        let rows = pivot.own.rows();
        let of_links = self.links[pivot.links.clone()].iter().flat_map(move |link| {
            [link.upper, link.lower].map(|start| start..start + rows * link.far.rows())
        });
        std::iter::once(pivot.diagonal..pivot.diagonal + rows * rows).chain(of_links)
    }

    /// Returns where the block of two groups starts. If it is new, this makes room for it and for
    /// its mirror image.
    fn reserve(&mut self, groups: &Groups, [row, column]: [usize; 2]) -> usize {
        if row == column {
            return self.diagonals[row];
        }
        for key in [[row, column], [column, row]] {
            self.between.entry(key).or_insert_with(|| {
                let start = self.size;
                self.size += groups.places(row).len() * groups.places(column).len();
                start
            });
        }
        self.between[&[row, column]]
    }

    fn add_plain(&mut self, groups: &Groups, entries: &[Admittance]) {
        for entry in entries {
            self.reserve(groups, [entry.row, entry.column].map(|node| groups.of_node[node]));
            self.plain.push((self.corner(groups, entry.row, entry.column), entry.value));
        }
    }

    /// Appends a pivot, given its edges to the groups that remain.
    fn add_pivot(
        &mut self,
        groups: &Groups,
        group: usize,
        edges: &mut [(usize, &Edge)],
        is_done: &[bool],
    ) {
        edges.sort_by(|a, b| b.1.strength.total_cmp(&a.1.strength));
        edges.iter().skip(1).for_each(|(_, edge)| self.add_plain(groups, &edge.entries));
        let main = edges.first().map(|&(far, edge)| self.main_edge(groups, [group, far], edge));
        let linked = self.between.range([group, 0]..[group + 1, 0]).map(|(key, _)| key[1]);
        let linked: Vec<usize> = linked.filter(|&far| !is_done[far]).collect();
        self.pivots.push(Pivot {
            own: span(groups, group),
            diagonal: self.diagonals[group],
            main,
            links: self.links.len()..self.links.len() + linked.len(),
            targets: self.targets.len(),
        });
        if linked.is_empty() {
            return;
        }
        self.links.extend(linked.iter().map(|&far| Link {
            far: span(groups, far),
            upper: self.between[&[group, far]],
            lower: self.between[&[far, group]],
        }));
        let coupled: Vec<usize> =
            edges.first().map(|edge| edge.0).into_iter().chain(linked).collect();
        for &row in &coupled {
            for &column in &coupled {
                let target = self.reserve(groups, [row, column]);
                self.targets.push(target);
            }
        }
    }

    /// Appends the blocks A, B, C and E of an edge.
    fn main_edge(&mut self, groups: &Groups, [near, far]: [usize; 2], edge: &Edge) -> MainEdge {
        let (own, other) = (groups.places(near), groups.places(far));
        let (n, m, constants) = (own.len(), other.len(), self.constants.len());
        let mut follows = [0; 2 * MOST_NODES];
        for (row, node) in groups.nodes[near].clone().enumerate() {
            let followed = partner(&edge.entries, node, |to| groups.of_node[to] == far);
            let place = followed.map_or(0, |to| 2 * to - other.start) as u8;
            [follows[2 * row], follows[2 * row + 1]] = [place, place + 1];
        }
        self.constants.resize(constants + (n + m).pow(2), 0.0);
        for entry in &edge.entries {
            let (row, column) = (2 * entry.row, 2 * entry.column);
            let (start, rows) = if own.contains(&row) {
                (constants + row - own.start, n)
            } else {
                (constants + n * (n + m) + row - other.start, m)
            };
            let mut add_in = |column: usize| {
                let corner = Corner { at: start + column * rows, rows };
                corner.add(&mut self.constants, as_block(entry.value));
            };
            if own.contains(&column) {
                add_in(column - own.start);
                add_in(n + usize::from(follows[column - own.start]));
            } else {
                add_in(n + column - other.start);
            }
        }
        let (lower, first_of_c) = (self.lowers.len(), constants + n * (n + m));
        self.lowers.extend(self.constants.drain(first_of_c..first_of_c + m * n));
        MainEdge {
            lower,
            far: span(groups, far),
            follows,
            constants,
            x: 0,
            far_diagonal: self.diagonals[far],
        }
    }
}

fn span(groups: &Groups, group: usize) -> Span {
    let places = groups.places(group);
    Span { start: places.start as u32, rows: places.len() as u32 }
}
