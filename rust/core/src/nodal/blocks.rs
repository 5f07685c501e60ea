//! Small real matrices. A phasor is two numbers, so a bus of n nodes has blocks of 2n rows.

use bytemuck::Pod;
pub(super) use pulp::NullaryFnOnce as Pass;

/// Runs a pass over the edges, with AVX2 if the CPU has it. Only code that is inlined into the pass
/// is compiled for AVX2.
pub(super) fn with_avx2<P: Pass>(pass: P) -> P::Output {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = pulp::x86::V3::try_new() {
        return avx2.vectorize(pass);
    }
    pass.call()
}

/// A matrix, stored column by column.
pub(super) type Block<const ROWS: usize, const COLUMNS: usize> = [[f64; ROWS]; COLUMNS];

/// Returns the vector or block that starts at the index `at`.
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
pub(super) fn plus<const N: usize>(mut sum: [f64; N], factor: f64, vector: &[f64; N]) -> [f64; N] {
    for row in 0..N {
        sum[row] += factor * vector[row];
    }
    sum
}

/// `sum + block·vector`.
#[inline(always)]
pub(super) fn times<const ROWS: usize, const COLUMNS: usize>(
    mut sum: [f64; ROWS],
    block: &Block<ROWS, COLUMNS>,
    vector: &[f64; COLUMNS],
) -> [f64; ROWS] {
    for column in 0..COLUMNS {
        sum = plus(sum, vector[column], &block[column]);
    }
    sum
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
    for node in 0..N / 2 {
        let k = 2 * node;
        let (mut first, mut second) = (block[k], block[k + 1]);
        let [a, c, b, d] = [first[k], first[k + 1], second[k], second[k + 1]];
        let inverse = 1.0 / (a * d - b * c);
        if !inverse.is_finite() {
            return None;
        }
        negative += u32::from(inverse < 0.0);
        [first[k], first[k + 1], second[k], second[k + 1]] = [-1.0, 0.0, 0.0, -1.0];
        block[k] = plus(plus([0.0; N], c * inverse, &second), -d * inverse, &first);
        block[k + 1] = plus(plus([0.0; N], b * inverse, &first), -a * inverse, &second);
        let (first, second) = (block[k], block[k + 1]);
        for (at, column) in block.iter_mut().enumerate() {
            if at / 2 != k / 2 {
                let mut rest = *column;
                [rest[k], rest[k + 1]] = [0.0; 2];
                *column = plus(plus(rest, column[k], &first), column[k + 1], &second);
            }
        }
    }
    Some(negative)
}

/// Calls a method with the numbers of rows of an edge's two buses as its const parameters.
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
