//! A complex number in each SIMD lane, and vectors that hold one for each node.
//!
//! Such a vector has the real and then the imaginary part of each node, one node after another.

use std::ops::{Add, Mul, Sub};

use pulp::{Scalar, Simd};

use super::Phasor;
use super::tables::Pair;
use crate::lanes::Lanes;

#[derive(Clone, Copy)]
pub(super) struct Phasors<S: Simd> {
    pub re: Lanes<S>,
    pub im: Lanes<S>,
}

impl<S: Simd> Phasors<S> {
    #[inline(always)]
    pub fn splat(simd: S, value: Phasor) -> Self {
        Self { re: Lanes::splat(simd, value.re), im: Lanes::splat(simd, value.im) }
    }

    #[inline(always)]
    pub fn get(self, lane: usize) -> Phasor {
        Phasor::new(self.re.get(lane), self.im.get(lane))
    }

    /// The dot product of the two as plane vectors. Of a voltage and a current, it is the power.
    #[inline(always)]
    pub fn dot(self, other: Self) -> Lanes<S> {
        self.re.mul_add(other.re, self.im * other.im)
    }

    #[inline(always)]
    pub fn norm_sqr(self) -> Lanes<S> {
        self.dot(self)
    }

    /// `self + factor·other`.
    #[inline(always)]
    pub fn plus(self, factor: Phasor, other: Self) -> Self {
        let (g, b) = (self.re.like(factor.re), self.re.like(factor.im));
        Self {
            re: g.mul_add(other.re, self.re) - b * other.im,
            im: g.mul_add(other.im, b.mul_add(other.re, self.im)),
        }
    }
}

impl<S: Simd> Add for Phasors<S> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<S: Simd> Sub for Phasors<S> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<S: Simd> Mul for Phasors<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self {
            re: self.re * other.re - self.im * other.im,
            im: self.re.mul_add(other.im, self.im * other.re),
        }
    }
}

impl<S: Simd> Mul<Lanes<S>> for Phasors<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, factor: Lanes<S>) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }
}

/// Returns a node's phasor.
#[inline(always)]
pub(super) fn at<S: Simd>(vector: &[Lanes<S>], node: usize) -> Phasors<S> {
    let parts = &vector[2 * node..2 * node + 2];
    Phasors { re: parts[0], im: parts[1] }
}

#[inline(always)]
pub(super) fn put<S: Simd>(vector: &mut [Lanes<S>], node: usize, value: Phasors<S>) {
    vector[2 * node..2 * node + 2].copy_from_slice(&[value.re, value.im]);
}

#[inline(always)]
pub(super) fn add_at<S: Simd>(vector: &mut [Lanes<S>], node: usize, value: Phasors<S>) {
    put(vector, node, at(vector, node) + value);
}

/// Returns the first node's phasor minus the second's.
#[inline(always)]
pub(super) fn across<S: Simd>(vector: &[Lanes<S>], [plus, minus]: Pair) -> Phasors<S> {
    at(vector, plus) - at(vector, minus)
}

/// Adds a value to the first node's phasor, and subtracts it from the second's.
#[inline(always)]
pub(super) fn add_across<S: Simd>(vector: &mut [Lanes<S>], [plus, minus]: Pair, value: Phasors<S>) {
    add_at(vector, plus, value);
    put(vector, minus, at(vector, minus) - value);
}

/// Returns a phasor as the only lane of [`Phasors`].
pub(super) fn one_lane(value: Phasor) -> Phasors<Scalar> {
    Phasors::splat(Scalar, value)
}

/// Runs `pass`, compiled for the instruction set of the lanes. With one lane it is compiled for AVX2
/// if the CPU has it, which vectorises the small matrices instead.
///
/// Only what is inlined into `pass` is compiled so. Mark the closure `#[inline(always)]`, and use
/// plain loops in it, because the closures of iterators are not always inlined.
#[inline(always)]
pub(super) fn vectorised<S: Simd, R>(simd: S, pass: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if Lanes::<S>::COUNT == 1
        && let Some(avx2) = pulp::x86::V3::try_new()
    {
        return avx2.vectorize(pass);
    }
    simd.vectorize(pass)
}
