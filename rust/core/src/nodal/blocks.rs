//! Small real matrices. A phasor is two numbers, so a bus of n nodes has blocks of 2n rows.

use bytemuck::Pod;

/// By column.
pub(super) type Block<const ROWS: usize, const COLUMNS: usize> = [[f64; ROWS]; COLUMNS];

/// The vector or block that starts at `at`.
#[inline(always)]
pub(super) fn view<T: Pod>(numbers: &[f64], at: usize) -> &T {
    &bytemuck::cast_slice(&numbers[at..at + size_of::<T>() / 8])[0]
}

#[inline(always)]
pub(super) fn view_mut<T: Pod>(numbers: &mut [f64], at: usize) -> &mut T {
    &mut bytemuck::cast_slice_mut(&mut numbers[at..at + size_of::<T>() / 8])[0]
}

/// `sum + factor·vector`.
#[inline(always)]
pub(super) fn plus<const N: usize>(sum: [f64; N], factor: f64, vector: &[f64; N]) -> [f64; N] {
    std::array::from_fn(|row| sum[row] + factor * vector[row])
}

/// `sum + block·vector`.
#[inline(always)]
pub(super) fn times<const ROWS: usize, const COLUMNS: usize>(
    sum: [f64; ROWS],
    block: &Block<ROWS, COLUMNS>,
    vector: &[f64; COLUMNS],
) -> [f64; ROWS] {
    block.iter().zip(vector).fold(sum, |sum, (column, &factor)| plus(sum, factor, column))
}

/// `blockᵀ·vector`.
#[inline(always)]
pub(super) fn transposed_times<const ROWS: usize, const COLUMNS: usize>(
    block: &Block<ROWS, COLUMNS>,
    vector: &[f64; ROWS],
) -> [f64; COLUMNS] {
    std::array::from_fn(|column| block[column].iter().zip(vector).map(|(a, b)| a * b).sum())
}

/// Inverts a block by Gauss-Jordan elimination, a node at a time. Returns how many of the nodes'
/// 2×2 pivots have a negative determinant, or `None` if one is singular.
#[inline(always)]
pub(super) fn invert<const N: usize>(block: &mut Block<N, N>) -> Option<u32> {
    let mut negative = 0;
    for k in (0..N).step_by(2) {
        let (mut first, mut second) = (block[k], block[k + 1]);
        let [a, c, b, d] = [first[k], first[k + 1], second[k], second[k + 1]];
        let inverse = 1.0 / (a * d - b * c);
        if !inverse.is_finite() {
            return None;
        }
        negative += u32::from(inverse < 0.0);
        [first[k], first[k + 1], second[k], second[k + 1]] = [-1.0, 0.0, 0.0, -1.0];
        block[k] = std::array::from_fn(|row| (c * second[row] - d * first[row]) * inverse);
        block[k + 1] = std::array::from_fn(|row| (b * first[row] - a * second[row]) * inverse);
        let (first, second) = (block[k], block[k + 1]);
        for (_, column) in block.iter_mut().enumerate().filter(|(at, _)| at / 2 != k / 2) {
            let (upper, lower) =
                (std::mem::take(&mut column[k]), std::mem::take(&mut column[k + 1]));
            *column = plus(plus(*column, upper, &first), lower, &second);
        }
    }
    Some(negative)
}

/// Calls a method that is generic over the rows of an edge's two buses.
macro_rules! sized {
    ($edge:expr, $own:ident.$method:ident($($argument:expr),*)) => {
        sized!(@ $edge, $own.$method($($argument),*), 2 2, 4 2, 6 2, 8 2, 2 4, 4 4, 6 4, 8 4, 2 6, 4 6, 6 6, 8 6, 2 8, 4 8, 6 8)
    };
    (@ $edge:expr, $own:ident.$method:ident $arguments:tt, $($n:literal $m:literal),*) => {
        match ($edge.own.len(), $edge.above.len()) {
            $(($n, $m) => $own.$method::<$n, $m> $arguments,)*
            _ => $own.$method::<8, 8> $arguments,
        }
    };
}
pub(super) use sized;
