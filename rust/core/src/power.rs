//! Pairs of an active and a reactive part, so that the kernel states each equation once.

use std::ops::{Add, Sub};

use crate::lanes::{Lanes, Vectors};

#[derive(Clone, Copy)]
pub(crate) struct Power<S: Vectors> {
    pub p: Lanes<S>,
    pub q: Lanes<S>,
}

impl<S: Vectors> Power<S> {
    #[inline(always)]
    pub fn splat<R: Into<f64>>(simd: S, p: R, q: R) -> Self {
        Self { p: Lanes::splat(simd, p), q: Lanes::splat(simd, q) }
    }

    /// `self + other·factor`.
    #[inline(always)]
    pub fn plus(self, other: Self, factor: Lanes<S>) -> Self {
        Self { p: other.p.mul_add(factor, self.p), q: other.q.mul_add(factor, self.q) }
    }

    #[inline(always)]
    pub fn times(self, factor: Lanes<S>) -> Self {
        Self { p: self.p * factor, q: self.q * factor }
    }

    /// `self·other + term`, as a dot product.
    #[inline(always)]
    pub fn dot_add(self, other: Self, term: Lanes<S>) -> Lanes<S> {
        self.p.mul_add(other.p, self.q.mul_add(other.q, term))
    }

    #[inline(always)]
    pub fn dot(self, other: Self) -> Lanes<S> {
        self.p.mul_add(other.p, self.q * other.q)
    }
}

impl<S: Vectors> Add for Power<S> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { p: self.p + other.p, q: self.q + other.q }
    }
}

impl<S: Vectors> Sub for Power<S> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { p: self.p - other.p, q: self.q - other.q }
    }
}
