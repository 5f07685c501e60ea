//! Sparse block elimination: the factors of a matrix, and solves with them.
//!
//! A, B, C, E, T, U and L are the blocks of a pivot, as in `pattern`. K is its diagonal block
//! without A, after all earlier pivots have been eliminated. Eliminating the pivot gives:
//!
//! ```text
//! G = (A + K)⁻¹        W = G·(B + K·T)        K_far += E − C·W
//! X = T − W for the main edge, and X = −G·U for a link
//! ```
//!
//! Every other pair of couplings i and j adds Lᵢ·Xⱼ to the block of their two groups, where the main
//! edge's L is C. A solve first passes the right-hand side r on, and then finds the voltages in the
//! reverse order:
//!
//! ```text
//! rᵢ −= Lᵢ·G·r        V = G·r + Σ Xⱼ·Vⱼ
//! ```
//!
//! G replaces K in memory, and a link's X replaces its U.

use pulp::Simd;

use super::blocks::{
    Block, Coefficient, added, block, block_mut, invert, negated, part, part_mut, sized, solved,
    solved_transposed, times, transposed_times,
};
use super::pattern::{MainEdge, Pattern, Pivot};
use super::phasors::vectorised;
use crate::lanes::Lanes;

/// The signs of the 2×2 pivots in each lane.
#[derive(Clone, Copy)]
pub(super) struct PivotSigns<S: Simd> {
    /// How many are negative. It is NaN if one is singular.
    pub negative: Lanes<S>,
    /// How many groups have an odd number of negative ones, and so a negative determinant.
    pub odd_groups: Lanes<S>,
}

impl<S: Simd> PivotSigns<S> {
    pub fn none(simd: S) -> Self {
        Self { negative: Lanes::splat(simd, 0.0), odd_groups: Lanes::splat(simd, 0.0) }
    }
}

/// Replaces the blocks of these pivots by their factors, and adds their signs to `signs`.
pub(super) fn factorise<S: Simd>(
    simd: S,
    pattern: &Pattern,
    pivots: &[Pivot],
    numbers: &mut [Lanes<S>],
    mut signs: PivotSigns<S>,
) -> PivotSigns<S> {
    vectorised(
        simd,
        #[inline(always)]
        || {
            for pivot in pivots {
                let [negative, is_odd] =
                    sized!(pivot.own.rows(), N => eliminate::<S, N>(pattern, pivot, numbers));
                signs.negative = signs.negative + negative;
                signs.odd_groups = signs.odd_groups + is_odd;
            }
            signs
        },
    )
}

#[inline(always)]
fn eliminate<S: Simd, const N: usize>(
    pattern: &Pattern,
    pivot: &Pivot,
    numbers: &mut [Lanes<S>],
) -> [Lanes<S>; 2] {
    let mut g: Block<_, N, N> = *block(numbers, pivot.diagonal);
    if let Some(main) = &pivot.main {
        let a: &Block<f64, N, N> = block(&pattern.constants, main.constants);
        for column in 0..N {
            g[column] = added(g[column], &a[column]);
        }
    }
    let signs = invert(&mut g);
    if let Some(main) = &pivot.main {
        sized!(main.far.rows(), M => pass_along::<S, N, M>(pattern, pivot, main, &g, numbers));
    }
    *block_mut(numbers, pivot.diagonal) = g;
    if !pivot.links.is_empty() {
        pass_over_links(pattern, pivot, &g, numbers);
    }
    signs
}

/// Stores the X of a pivot's main edge, and adds E − C·W at its far end.
#[inline(always)]
fn pass_along<S: Simd, const N: usize, const M: usize>(
    pattern: &Pattern,
    pivot: &Pivot,
    main: &MainEdge,
    g: &Block<Lanes<S>, N, N>,
    numbers: &mut [Lanes<S>],
) {
    let constants = &pattern.constants[main.constants..];
    let (zero, b): (_, &Block<f64, N, M>) = (g[0][0].like(0.0), block(constants, N * N));
    let mut w = [[zero; N]; M];
    for (column, &follows) in block::<_, N, N>(numbers, pivot.diagonal).iter().zip(&main.follows) {
        let follows = usize::from(follows) % M;
        w[follows] = added(w[follows], column);
    }
    let c: &Block<f64, M, N> = block(&pattern.lowers, main.lower);
    let e: &Block<f64, M, M> = block(constants, N * (N + M));
    let far: &mut Block<_, M, M> = block_mut(numbers, main.far_diagonal);
    for column in 0..M {
        w[column] = negated(solved(g, added(w[column], &b[column])));
        far[column] = times(added(far[column], &e[column]), c, &w[column]);
    }
    for (row, &follows) in main.follows[..N].iter().enumerate() {
        let entry = &mut w[usize::from(follows) % M][row];
        *entry = *entry + zero.like(1.0);
    }
    *block_mut(numbers, main.x) = w;
}

/// Stores the X of each link, and adds Lᵢ·Xⱼ for every pair of couplings that has a link in it.
#[inline(always)]
fn pass_over_links<S: Simd, const N: usize>(
    pattern: &Pattern,
    pivot: &Pivot,
    g: &Block<Lanes<S>, N, N>,
    numbers: &mut [Lanes<S>],
) {
    let links = &pattern.links[pivot.links.clone()];
    for link in links {
        for column in 0..link.far.rows() {
            let u: &mut [_; N] = part_mut(numbers, link.upper + column * N);
            *u = negated(solved(g, *u));
        }
    }
    let first_link = usize::from(pivot.main.is_some());
    let count = first_link + links.len();
    // The rows at a coupling's far end, and where its L and its X start.
    let coupling = |number: usize| match &pivot.main {
        Some(main) if number == 0 => (main.far.rows(), main.lower, main.x),
        _ => {
            let link = links[number - first_link];
            (link.far.rows(), link.lower, link.upper)
        }
    };
    for pair in first_link..count * count {
        let ((rows, lower, _), (columns, _, x)) = (coupling(pair / count), coupling(pair % count));
        let (target, is_main) = (pattern.targets[pivot.targets + pair], pair / count < first_link);
        for column in 0..columns {
            let x: [_; N] = *part(numbers, x + column * N);
            sized!(rows, M => {
                let sum: [_; M] = *part(numbers, target + column * M);
                *part_mut(numbers, target + column * M) = if is_main {
                    times(sum, block(&pattern.lowers, lower), &x)
                } else {
                    times(sum, block(numbers, lower), &x)
                };
            });
        }
    }
}

/// The factors of one matrix that all lanes share, or of one matrix in each lane.
#[derive(Clone, Copy)]
pub(super) struct Factors<'a, C> {
    pub pattern: &'a Pattern,
    pub numbers: &'a [C],
}

impl<C> Factors<'_, C> {
    /// Replaces the currents `x` by the voltages that they cause, at the given pivots. No other
    /// pivot may have a current. `held` has the voltages of the sources' nodes, which are otherwise 0.
    pub fn solve<S: Simd>(
        &self,
        simd: S,
        pivots: &[Pivot],
        held: Option<&[f64]>,
        x: &mut [Lanes<S>],
    ) where
        C: Coefficient<S>,
    {
        vectorised(
            simd,
            #[inline(always)]
            || {
                for pivot in pivots {
                    sized!(pivot.own.rows(), N => self.pass_on::<S, N>(pivot, x));
                }
                for places in &self.pattern.held {
                    for place in places.clone() {
                        x[place] = Lanes::splat(simd, held.map_or(0.0, |held| held[place]));
                    }
                }
            },
        );
        self.substitute_back(simd, pivots, x);
    }

    /// Adds Σ Xⱼ·Vⱼ at each of these pivots, from the last to the first.
    pub fn substitute_back<S: Simd>(&self, simd: S, pivots: &[Pivot], x: &mut [Lanes<S>])
    where
        C: Coefficient<S>,
    {
        vectorised(
            simd,
            #[inline(always)]
            || {
                for pivot in pivots.iter().rev() {
                    sized!(pivot.own.rows(), N => self.gather::<S, N>(pivot, x));
                }
            },
        );
    }

    #[inline(always)]
    fn pass_on<S: Simd, const N: usize>(&self, pivot: &Pivot, x: &mut [Lanes<S>])
    where
        C: Coefficient<S>,
    {
        let own: &mut [_; N] = part_mut(x, pivot.own.start());
        *own = solved(block(self.numbers, pivot.diagonal), *own);
        let passed = negated(*own);
        if let Some(main) = &pivot.main {
            sized!(main.far.rows(), M => {
                let far: &mut [_; M] = part_mut(x, main.far.start());
                *far = times(*far, block(&self.pattern.lowers, main.lower), &passed);
            });
        }
        for link in &self.pattern.links[pivot.links.clone()] {
            sized!(link.far.rows(), M => {
                let far: &mut [_; M] = part_mut(x, link.far.start());
                *far = times(*far, block(self.numbers, link.lower), &passed);
            });
        }
    }

    #[inline(always)]
    fn gather<S: Simd, const N: usize>(&self, pivot: &Pivot, x: &mut [Lanes<S>])
    where
        C: Coefficient<S>,
    {
        let mut own: [_; N] = *part(x, pivot.own.start());
        if let Some(main) = &pivot.main {
            own = sized!(main.far.rows(), M => {
                times(own, block::<_, N, M>(self.numbers, main.x), part(x, main.far.start()))
            });
        }
        for link in &self.pattern.links[pivot.links.clone()] {
            own = sized!(link.far.rows(), M => {
                times(own, block::<_, N, M>(self.numbers, link.upper), part(x, link.far.start()))
            });
        }
        *part_mut(x, pivot.own.start()) = own;
    }

    /// Solves with the transposed matrix, in place.
    pub fn solve_transposed<S: Simd>(&self, simd: S, x: &mut [Lanes<S>])
    where
        C: Coefficient<S>,
    {
        for pivot in &self.pattern.pivots {
            sized!(pivot.own.rows(), N => self.pass_on_transposed::<S, N>(pivot, x));
        }
        for places in &self.pattern.held {
            x[places.clone()].fill(Lanes::splat(simd, 0.0));
        }
        for pivot in self.pattern.pivots.iter().rev() {
            sized!(pivot.own.rows(), N => self.gather_transposed::<S, N>(pivot, x));
        }
    }

    fn pass_on_transposed<S: Simd, const N: usize>(&self, pivot: &Pivot, x: &mut [Lanes<S>])
    where
        C: Coefficient<S>,
    {
        let own: [_; N] = *part(x, pivot.own.start());
        let links =
            self.pattern.links[pivot.links.clone()].iter().map(|link| (link.far, link.upper));
        for (far, at) in links.chain(pivot.main.map(|main| (main.far, main.x))) {
            sized!(far.rows(), M => {
                let far: &mut [_; M] = part_mut(x, far.start());
                *far = transposed_times(*far, block(self.numbers, at), &own);
            });
        }
    }

    fn gather_transposed<S: Simd, const N: usize>(&self, pivot: &Pivot, x: &mut [Lanes<S>])
    where
        C: Coefficient<S>,
    {
        let mut rest: [_; N] = negated(*part(x, pivot.own.start()));
        if let Some(main) = &pivot.main {
            rest = sized!(main.far.rows(), M => {
                let c: &Block<f64, M, N> = block(&self.pattern.lowers, main.lower);
                transposed_times(rest, c, part(x, main.far.start()))
            });
        }
        for link in &self.pattern.links[pivot.links.clone()] {
            rest = sized!(link.far.rows(), M => {
                let l: &Block<C, M, N> = block(self.numbers, link.lower);
                transposed_times(rest, l, part(x, link.far.start()))
            });
        }
        let g: &Block<C, N, N> = block(self.numbers, pivot.diagonal);
        *part_mut(x, pivot.own.start()) = solved_transposed(g, negated(rest));
    }
}
