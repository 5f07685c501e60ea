//! The nodal equations at one point: their residual, the factors of their Jacobian J, and solves
//! with those factors.
//!
//! A, B, C, E and T describe an edge, as in `circuit`. K is the derivative, by a bus's voltages, of
//! the current drawn by everything at and below that bus. The buses are eliminated from the leaves
//! up, which also reduces a right-hand side r. The voltage changes dV then follow from the source
//! down:
//!
//! ```text
//! G = (A + K)⁻¹        W = G·(B + K·T)        K_above += E − C·W
//! dV = G·r + (T − W)·dV_above                 r_above −= C·G·r
//! ```

use std::array::from_fn;

use super::blocks::{
    Block, Pass, invert, plus, sized, times, transposed_times, view, view_mut, with_avx2,
};
use super::circuit::{Circuit, Edge, add_to, as_block};
use super::controls::ControlState;
use super::tables::{Admittance, LoadConnection, Pair};
use super::{Phasor, across, add_across, at, dot};

/// A connection of a load, a generator or a unit, with its voltage at the last assembly.
#[derive(Debug, Clone, Copy)]
pub(super) struct ConnectionState {
    pub nodes: Pair,
    /// Its conductance and its susceptance are proportional to these powers κ of ρ = |u|².
    pub kappa: [f64; 2],
    pub rated_pu: f64,
    /// The MW and Mvar that it draws at 1 pu.
    pub power: [f64; 2],
    /// The derivative of `power` by λ.
    pub growth: [f64; 2],
    pub u: Phasor,
    pub rho_to_kappa: [f64; 2],
}

impl ConnectionState {
    pub fn new(connection: &LoadConnection, power: [f64; 2], growth: [f64; 2]) -> Self {
        let (nodes, kappa) =
            (connection.nodes, connection.exponents.map(|exponent| 0.5 * exponent - 1.0));
        Self {
            nodes,
            kappa,
            rated_pu: connection.rated_pu,
            power,
            growth,
            u: Phasor::ZERO,
            rho_to_kappa: [0.0; 2],
        }
    }

    /// Returns the admittance that draws (p, q) at 1 pu under this load model, at the present
    /// voltage, and its first two derivatives by ln ρ.
    #[inline(always)]
    pub fn admittances(&self, [p, q]: [f64; 2]) -> [Phasor; 3] {
        let (g, b, [k_p, k_q]) = (p * self.rho_to_kappa[0], -q * self.rho_to_kappa[1], self.kappa);
        [(g, b), (k_p * g, k_q * b), (k_p * k_p * g, k_q * k_q * b)].map(|(g, b)| Phasor::new(g, b))
    }

    #[inline(always)]
    fn move_to(&mut self, u: Phasor) {
        let rho = u.norm_sqr();
        self.u = u;
        self.rho_to_kappa = self.kappa.map(|kappa| match kappa {
            -1.0 => 1.0 / rho,
            -0.5 => 1.0 / rho.sqrt(),
            0.0 => 1.0,
            _ => rho.powf(kappa),
        });
    }
}

/// Which side of the nose a point is on, judged by the signs of the pivots.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stability {
    /// The determinant of a bus's block has changed its sign, so the point is beyond a fold.
    Unstable,
    /// Two pivots of one bus are negative, which leaves its determinant positive. This happens when
    /// only the symmetry of its phases keeps a feeder from collapsing.
    Fragile,
    /// No pivot is negative, or they are negative in pairs because of a series capacitor.
    Stable,
}

/// An operating point of one circuit, with the working memory to solve for it.
pub(super) struct System<'a> {
    pub circuit: &'a Circuit,
    /// The voltage of each node and last of ground, as real and imaginary parts.
    pub v: Vec<f64>,
    pub connections: Vec<ConnectionState>,
    /// The state of each regulator, and then of each capacitor.
    pub controls: Vec<ControlState>,
    /// The numbers of the controls that did not settle.
    pub hunting: Vec<usize>,
    /// −F at the last assembly.
    pub residual: Vec<f64>,
    /// The currents into both ends of each edge at the last assembly.
    pub currents: Vec<f64>,
    /// The blocks of the edges that have a regulator, at the present taps.
    pub tapped: Vec<f64>,
    /// The entries of Y of the switched capacitors, in their present states.
    pub switched_shunts: Vec<Admittance>,
    diagonals: Vec<f64>,
    factors: Vec<f64>,
}

impl<'a> System<'a> {
    pub fn new(circuit: &'a Circuit) -> Self {
        let held = circuit.tables.held.iter().flat_map(|v| [v.re, v.im]);
        let v: Vec<f64> = held.chain([0.0; 2]).collect();
        let mut system = Self {
            circuit,
            residual: vec![0.0; v.len()],
            v,
            connections: Vec::new(),
            controls: Vec::new(),
            hunting: Vec::new(),
            switched_shunts: Vec::new(),
            currents: vec![0.0; circuit.sizes.currents],
            tapped: vec![0.0; circuit.sizes.tapped],
            diagonals: vec![0.0; circuit.sizes.diagonals],
            factors: vec![0.0; circuit.sizes.factors],
        };
        system.reset_controls();
        system
    }

    /// Returns a slice that starts with an edge's A, B, C and E, one after another.
    #[inline(always)]
    pub fn blocks_of<'b>(circuit: &'b Circuit, tapped: &'b [f64], edge: &Edge) -> &'b [f64] {
        &(if edge.is_tapped { tapped } else { &circuit.blocks })[edge.blocks..]
    }

    /// Computes the connections' voltages, the edges' currents and the residual from `v`.
    pub fn assemble(&mut self) {
        with_avx2(Assembly(self));
    }

    #[inline(always)]
    fn add_currents(&mut self) {
        let circuit = self.circuit;
        self.residual.fill(0.0);
        for connection in &mut self.connections {
            connection.move_to(across(&self.v, connection.nodes));
            add_across(
                &mut self.residual,
                connection.nodes,
                -connection.admittances(connection.power)[0] * connection.u,
            );
        }
        for shunt in circuit.shunts.iter().chain(&self.switched_shunts) {
            let current = shunt.value * at(&self.v, shunt.column);
            add_across(&mut self.residual, [shunt.row, circuit.ground()], -current);
        }
        for edge in &circuit.edges {
            sized!(edge, self.add_edge_currents(edge));
        }
    }

    #[inline(always)]
    fn add_edge_currents<const N: usize, const M: usize>(&mut self, edge: &Edge) {
        let blocks = Self::blocks_of(self.circuit, &self.tapped, edge);
        let (v, above): (&[f64; N], &[f64; M]) =
            (view(&self.v, edge.own.start), view(&self.v, edge.above.start));
        let d: [f64; N] = from_fn(|row| v[row] - above[usize::from(edge.follows[row]) % M]);
        let own = times(times([0.0; N], view(blocks, 0), &d), view(blocks, N * N), above);
        let sent = times([0.0; M], view(blocks, N * (N + M)), &d);
        let sent = times(sent, view(blocks, N * (N + 2 * M)), above);
        *view_mut(&mut self.currents, edge.currents) = own;
        *view_mut(&mut self.currents, edge.currents + N) = sent;
        subtract_at(&mut self.residual, edge.own.start, &own);
        subtract_at(&mut self.residual, edge.above.start, &sent);
    }

    /// Factorises the Jacobian, and returns what its pivots show. It must follow `assemble`.
    pub fn factorise(&mut self) -> Stability {
        with_avx2(Factorisation(self))
    }

    #[inline(always)]
    fn eliminate_all(&mut self) -> Stability {
        let circuit = self.circuit;
        self.diagonals.fill(0.0);
        let mut add = |row: usize, column: usize, part: [f64; 4]| {
            let (corner, rows) = circuit.corner(row, column);
            add_to(&mut self.diagonals, corner, rows, part);
        };
        for connection in &self.connections {
            let [y, slope, _] = connection.admittances(connection.power);
            let (by_magnitude, [plus, minus]) =
                (slope * connection.u * (2.0 / connection.u.norm_sqr()), connection.nodes);
            let [by_re, by_im] = [
                y + by_magnitude * connection.u.re,
                y * Phasor::I + by_magnitude * connection.u.im,
            ];
            let part = [by_re.re, by_re.im, by_im.re, by_im.im];
            add(plus, plus, part);
            if minus != circuit.ground() {
                add(minus, minus, part);
                add(plus, minus, part.map(|x| -x));
                add(minus, plus, part.map(|x| -x));
            }
        }
        for shunt in circuit.shunts.iter().chain(&self.switched_shunts) {
            add(shunt.row, shunt.column, as_block(shunt.value));
        }
        let (mut negative, mut is_unstable) = (0, false);
        for edge in circuit.edges.iter().rev() {
            let Some(own) = sized!(edge, self.eliminate(edge)) else { return Stability::Unstable };
            negative += own;
            is_unstable |= own % 2 == 1;
        }
        match (circuit.tables.is_compensated, negative) {
            (_, 0) => Stability::Stable,
            (true, _) if negative % 2 == 0 => Stability::Stable,
            (false, _) if !is_unstable => Stability::Fragile,
            _ => Stability::Unstable,
        }
    }

    /// Eliminates an edge's bus, and stores G and T − W. Returns the number of negative pivots, or
    /// `None` if the block is singular.
    #[inline(always)]
    fn eliminate<const N: usize, const M: usize>(&mut self, edge: &Edge) -> Option<u32> {
        let blocks = Self::blocks_of(self.circuit, &self.tapped, edge);
        let (a, k): (&Block<N, N>, Block<N, N>) =
            (view(blocks, 0), *view(&self.diagonals, edge.diagonals[0]));
        let mut g: Block<N, N> = from_fn(|column| plus(a[column], 1.0, &k[column]));
        let negative = invert(&mut g)?;
        let mut w: Block<N, M> = *view(blocks, N * N);
        for (column, &follows) in k.iter().zip(&edge.follows) {
            let follows = usize::from(follows) % M;
            w[follows] = plus(w[follows], 1.0, column);
        }
        let c: &Block<M, N> = view(blocks, N * (N + M));
        let e: &Block<M, M> = view(blocks, N * (N + 2 * M));
        let above: &mut Block<M, M> = view_mut(&mut self.diagonals, edge.diagonals[1]);
        for column in 0..M {
            w[column] = times([0.0; N], &g, &w[column]).map(|x| -x);
            above[column] = times(plus(above[column], 1.0, &e[column]), c, &w[column]);
        }
        for (row, &follows) in edge.follows[..N].iter().enumerate() {
            w[usize::from(follows) % M][row] += 1.0;
        }
        *view_mut(&mut self.factors, edge.factors) = g;
        *view_mut(&mut self.factors, edge.factors + N * N) = w;
        Some(negative)
    }

    /// Replaces a vector x by J⁻¹·x.
    pub fn solve(&self, x: &mut [f64]) {
        with_avx2(Substitution(self, x));
    }

    #[inline(always)]
    fn substitute(&self, x: &mut [f64]) {
        for edge in self.circuit.edges.iter().rev() {
            sized!(edge, self.forward_substitute(edge, x));
        }
        self.clear_held(x);
        for edge in &self.circuit.edges {
            sized!(edge, self.back_substitute(edge, x));
        }
    }

    #[inline(always)]
    fn forward_substitute<const N: usize, const M: usize>(&self, edge: &Edge, x: &mut [f64]) {
        let c: &Block<M, N> = view(Self::blocks_of(self.circuit, &self.tapped, edge), N * (N + M));
        let g: &Block<N, N> = view(&self.factors, edge.factors);
        let own = times([0.0; N], g, view(x, edge.own.start));
        *view_mut(x, edge.own.start) = own;
        subtract_at(x, edge.above.start, &times([0.0; M], c, &own));
    }

    #[inline(always)]
    fn back_substitute<const N: usize, const M: usize>(&self, edge: &Edge, x: &mut [f64]) {
        let w: &Block<N, M> = view(&self.factors, edge.factors + N * N);
        *view_mut(x, edge.own.start) =
            times(*view(x, edge.own.start), w, view(x, edge.above.start));
    }

    /// Replaces a vector x by J⁻ᵀ·x.
    pub fn solve_transposed(&self, x: &mut [f64]) {
        for edge in self.circuit.edges.iter().rev() {
            sized!(edge, self.forward_substitute_transposed(edge, x));
        }
        self.clear_held(x);
        for edge in &self.circuit.edges {
            sized!(edge, self.back_substitute_transposed(edge, x));
        }
    }

    fn forward_substitute_transposed<const N: usize, const M: usize>(
        &self,
        edge: &Edge,
        x: &mut [f64],
    ) {
        let w: &Block<N, M> = view(&self.factors, edge.factors + N * N);
        let passed = transposed_times(w, view(x, edge.own.start));
        subtract_at(x, edge.above.start, &passed.map(|x| -x));
    }

    fn back_substitute_transposed<const N: usize, const M: usize>(
        &self,
        edge: &Edge,
        x: &mut [f64],
    ) {
        let c: &Block<M, N> = view(Self::blocks_of(self.circuit, &self.tapped, edge), N * (N + M));
        let from_above = transposed_times(c, view(x, edge.above.start));
        let g: &Block<N, N> = view(&self.factors, edge.factors);
        let own = plus(*view(x, edge.own.start), -1.0, &from_above);
        *view_mut(x, edge.own.start) = transposed_times(g, &own);
    }

    fn clear_held(&self, x: &mut [f64]) {
        for range in &self.circuit.held {
            x[range.clone()].fill(0.0);
        }
    }

    /// Sets x to −∂F/∂λ. It must follow `assemble`.
    pub fn growth(&self, x: &mut [f64]) {
        x.fill(0.0);
        for connection in &self.connections {
            add_across(
                x,
                connection.nodes,
                -connection.admittances(connection.growth)[0] * connection.u,
            );
        }
    }

    /// Sets x to minus the second derivative of F along the direction in which λ grows by 1 and the
    /// voltages by `tangent`.
    pub fn second_derivative(&self, tangent: &[f64], x: &mut [f64]) {
        x.fill(0.0);
        for connection in &self.connections {
            let (u, w, per_rho) =
                (connection.u, across(tangent, connection.nodes), 1.0 / connection.u.norm_sqr());
            // These are the first and the second derivative of ln ρ along that direction.
            let first = 2.0 * dot(u, w) * per_rho;
            let second = 2.0 * w.norm_sqr() * per_rho - first * first;
            let [_, slope, curvature] = connection.admittances(connection.power);
            let [grown, grown_slope, _] = connection.admittances(connection.growth);
            let times_u =
                curvature * (first * first) + slope * second + grown_slope * (2.0 * first);
            add_across(x, connection.nodes, -(times_u * u + (slope * first + grown) * w * 2.0));
        }
    }
}

#[inline(always)]
fn subtract_at<const N: usize>(vector: &mut [f64], start: usize, part: &[f64; N]) {
    let target: &mut [f64; N] = view_mut(vector, start);
    *target = plus(*target, -1.0, part);
}

// These three wrap a method each as a `Pass`, so that it is inlined into `with_avx2`.
struct Assembly<'s, 'a>(&'s mut System<'a>);
struct Factorisation<'s, 'a>(&'s mut System<'a>);
struct Substitution<'s, 'a>(&'s System<'a>, &'s mut [f64]);

impl Pass for Assembly<'_, '_> {
    type Output = ();
    #[inline(always)]
    fn call(self) {
        self.0.add_currents();
    }
}

impl Pass for Factorisation<'_, '_> {
    type Output = Stability;
    #[inline(always)]
    fn call(self) -> Stability {
        self.0.eliminate_all()
    }
}

impl Pass for Substitution<'_, '_> {
    type Output = ();
    #[inline(always)]
    fn call(self) {
        self.0.substitute(self.1);
    }
}
