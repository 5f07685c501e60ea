//! Small real matrices. A phasor is two numbers, so a group of n nodes has blocks of 2n rows.

use pulp::Simd;

use super::Phasor;
use crate::lanes::Lanes;

/// An entry of a block: either one number that all lanes share, or a number for each lane.
pub(super) trait Coefficient<S: Simd>: Copy {
    fn in_lanes(self, like: Lanes<S>) -> Lanes<S>;
}

impl<S: Simd> Coefficient<S> for f64 {
    #[inline(always)]
    fn in_lanes(self, like: Lanes<S>) -> Lanes<S> {
        like.like(self)
    }
}

impl<S: Simd> Coefficient<S> for Lanes<S> {
    #[inline(always)]
    fn in_lanes(self, _: Lanes<S>) -> Lanes<S> {
        self
    }
}

/// A matrix, stored column by column.
pub(super) type Block<T, const ROWS: usize, const COLUMNS: usize> = [[T; ROWS]; COLUMNS];

/// Returns the vector that starts at the index `at`.
#[inline(always)]
pub(super) fn part<T, const N: usize>(numbers: &[T], at: usize) -> &[T; N] {
    &numbers[at..at + N].as_chunks().0[0]
}

#[inline(always)]
pub(super) fn part_mut<T, const N: usize>(numbers: &mut [T], at: usize) -> &mut [T; N] {
    &mut numbers[at..at + N].as_chunks_mut().0[0]
}

/// Returns the block that starts at the index `at`.
#[inline(always)]
pub(super) fn block<T, const ROWS: usize, const COLUMNS: usize>(
    numbers: &[T],
    at: usize,
) -> &Block<T, ROWS, COLUMNS> {
    part(numbers[at..at + ROWS * COLUMNS].as_chunks().0, 0)
}

#[inline(always)]
pub(super) fn block_mut<T, const ROWS: usize, const COLUMNS: usize>(
    numbers: &mut [T],
    at: usize,
) -> &mut Block<T, ROWS, COLUMNS> {
    part_mut(numbers[at..at + ROWS * COLUMNS].as_chunks_mut().0, 0)
}

/// `sum + factor·vector`.
#[inline(always)]
pub(super) fn plus<S: Simd, const N: usize>(
    mut sum: [Lanes<S>; N],
    factor: Lanes<S>,
    vector: &[impl Coefficient<S>; N],
) -> [Lanes<S>; N] {
    for row in 0..N {
        sum[row] = factor.mul_add(vector[row].in_lanes(factor), sum[row]);
    }
    sum
}

/// `a + b`.
#[inline(always)]
pub(super) fn added<S: Simd, const N: usize>(
    mut a: [Lanes<S>; N],
    b: &[impl Coefficient<S>; N],
) -> [Lanes<S>; N] {
    for row in 0..N {
        a[row] = a[row] + b[row].in_lanes(a[row]);
    }
    a
}

#[inline(always)]
pub(super) fn negated<S: Simd, const N: usize>(mut vector: [Lanes<S>; N]) -> [Lanes<S>; N] {
    for value in &mut vector {
        *value = value.like(0.0) - *value;
    }
    vector
}

/// `sum + block·vector`.
#[inline(always)]
pub(super) fn times<S: Simd, const ROWS: usize, const COLUMNS: usize>(
    mut sum: [Lanes<S>; ROWS],
    block: &Block<impl Coefficient<S>, ROWS, COLUMNS>,
    vector: &[Lanes<S>; COLUMNS],
) -> [Lanes<S>; ROWS] {
    for column in 0..COLUMNS {
        sum = plus(sum, vector[column], &block[column]);
    }
    sum
}

/// `sum + blockᵀ·vector`.
#[inline(always)]
pub(super) fn transposed_times<S: Simd, const ROWS: usize, const COLUMNS: usize>(
    mut sum: [Lanes<S>; COLUMNS],
    block: &Block<impl Coefficient<S>, ROWS, COLUMNS>,
    vector: &[Lanes<S>; ROWS],
) -> [Lanes<S>; COLUMNS] {
    for row in 0..ROWS {
        for column in 0..COLUMNS {
            let value = block[column][row].in_lanes(vector[row]);
            sum[column] = value.mul_add(vector[row], sum[column]);
        }
    }
    sum
}

/// Replaces a block by its inverse in product form: for each node, the two columns of one step of
/// Gauss-Jordan elimination. Returns how many of the nodes' 2×2 pivots have a negative determinant,
/// which is NaN if one is singular, and 1 if that number is odd.
///
/// The block of an ungrounded winding is nearly singular. An explicit inverse would lose eight
/// digits of every voltage there, but the steps lose them only in the voltage of the neutral point.
#[inline(always)]
pub(super) fn invert<S: Simd, const N: usize>(block: &mut Block<Lanes<S>, N, N>) -> [Lanes<S>; 2] {
    let (zero, one) = (block[0][0].like(0.0), block[0][0].like(1.0));
    let (mut negative, mut is_odd) = (zero, zero);
    for node in 0..N / 2 {
        let k = 2 * node;
        let (mut first, mut second) = (block[k], block[k + 1]);
        let [a, c, b, d] = [first[k], first[k + 1], second[k], second[k + 1]];
        let inverse = one / (a * d - b * c);
        let is_negative = zero.if_above(inverse, one, zero);
        negative = inverse.mul_add(zero, negative + is_negative);
        is_odd = (is_odd - is_negative).abs();
        [first[k], first[k + 1], second[k], second[k + 1]] = [zero - one, zero, zero, zero - one];
        let step = [
            times([zero; N], &[first, second], &[zero - d * inverse, c * inverse]),
            times([zero; N], &[first, second], &[b * inverse, zero - a * inverse]),
        ];
        [block[k], block[k + 1]] = step;
        for column in &mut block[k + 2..] {
            *column = eliminated(*column, node, &step);
        }
    }
    [negative, is_odd]
}

/// Applies the step of one node to a vector.
#[inline(always)]
fn eliminated<S: Simd, const N: usize>(
    mut vector: [Lanes<S>; N],
    node: usize,
    step: &Block<impl Coefficient<S>, N, 2>,
) -> [Lanes<S>; N] {
    let own = [vector[2 * node], vector[2 * node + 1]];
    [vector[2 * node], vector[2 * node + 1]] = [own[0].like(0.0); 2];
    times(vector, step, &own)
}

/// `inverse·vector`, for an inverse from [`invert`].
#[inline(always)]
pub(super) fn solved<S: Simd, const N: usize>(
    inverse: &Block<impl Coefficient<S>, N, N>,
    mut vector: [Lanes<S>; N],
) -> [Lanes<S>; N] {
    for node in 0..N / 2 {
        vector = eliminated(vector, node, part(inverse, 2 * node));
    }
    vector
}

/// `inverseᵀ·vector`, for an inverse from [`invert`].
#[inline(always)]
pub(super) fn solved_transposed<S: Simd, const N: usize>(
    inverse: &Block<impl Coefficient<S>, N, N>,
    mut vector: [Lanes<S>; N],
) -> [Lanes<S>; N] {
    for node in (0..N / 2).rev() {
        let own = transposed_times([vector[0].like(0.0); 2], part(inverse, 2 * node), &vector);
        [vector[2 * node], vector[2 * node + 1]] = own;
    }
    vector
}

/// The place of the 2×2 block of two nodes, inside a larger block.
#[derive(Debug, Clone, Copy)]
pub(super) struct Corner {
    pub at: usize,
    /// The number of rows of the larger block.
    pub rows: usize,
}

impl Corner {
    /// Adds a 2×2 block, given by column.
    #[inline(always)]
    pub fn add<T: Copy + std::ops::Add<Output = T>>(self, numbers: &mut [T], values: [T; 4]) {
        for column in 0..2 {
            let target: &mut [T; 2] = part_mut(numbers, self.at + column * self.rows);
            *target = [target[0] + values[2 * column], target[1] + values[2 * column + 1]];
        }
    }
}

/// Returns the real 2×2 block, by column, that multiplies by this phasor.
#[inline(always)]
pub(super) fn as_block(value: Phasor) -> [f64; 4] {
    [value.re, value.im, -value.im, value.re]
}

/// Evaluates `$body` with the constant `$n` set to a group's number of rows.
macro_rules! sized {
    ($rows:expr, $n:ident => $body:expr) => {
        sized!(@ $rows, $n, $body, 2 4 6)
    };
    (@ $rows:expr, $n:ident, $body:expr, $($size:literal)*) => {
        match $rows {
            $($size => {
                const $n: usize = $size;
                $body
            })*
            _ => {
                const $n: usize = 8;
                $body
            }
        }
    };
}
pub(super) use sized;
