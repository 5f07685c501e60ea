//! A number per SIMD lane with ordinary operators, and the choice of instruction set.
//!
//! Everything that takes [`Lanes`] is `#[inline(always)]`: code is compiled for the chosen
//! instructions only if it is inlined into [`SimdLevel::run`].

use std::ops::{Add, Div, Mul, Sub};

use pulp::{Simd, WithSimd};

/// One `f64` in each lane. Lanes never mix, so a plan cannot depend on its neighbours.
#[derive(Clone, Copy)]
pub(crate) struct Lanes<S: Simd> {
    simd: S,
    values: S::f64s,
}

impl<S: Simd> Lanes<S> {
    pub const COUNT: usize = S::F64_LANES;

    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self { simd, values: simd.splat_f64s(value) }
    }

    #[inline(always)]
    fn with(self, values: S::f64s) -> Self {
        Self { values, ..self }
    }

    #[inline(always)]
    pub fn get(&self, lane: usize) -> f64 {
        bytemuck::cast_slice(std::slice::from_ref(&self.values))[lane]
    }

    #[inline(always)]
    pub fn at(&mut self, lane: usize) -> &mut f64 {
        &mut bytemuck::cast_slice_mut(std::slice::from_mut(&mut self.values))[lane]
    }

    #[inline(always)]
    pub fn sum(&self) -> f64 {
        (0..Self::COUNT).map(|lane| self.get(lane)).sum()
    }

    /// `self * factor + term`, fused where the CPU can.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, term: Self) -> Self {
        self.with(self.simd.mul_add_e_f64s(self.values, factor.values, term.values))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.with(self.simd.abs_f64s(self.values))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        self.with(self.simd.sqrt_f64s(self.values))
    }

    /// `value` in every lane.
    #[inline(always)]
    pub fn like(self, value: f64) -> Self {
        Self::splat(self.simd, value)
    }

    /// `then` in the lanes where `self > other`; `otherwise` in the rest, NaN among them.
    #[inline(always)]
    pub fn if_above(self, other: Self, then: Self, otherwise: Self) -> Self {
        let above = self.simd.greater_than_f64s(self.values, other.values);
        self.with(self.simd.select_f64s(above, then.values, otherwise.values))
    }

    /// The larger value. A NaN in `other` is kept and one in `self` is dropped, on every CPU.
    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        self.if_above(other, self, other)
    }

    /// The smaller value, with NaN as for `max`.
    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        other.if_above(self, self, other)
    }
}

macro_rules! operator {
    ($name:ident, $method:ident, $instruction:ident) => {
        impl<S: Simd> $name for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.with(self.simd.$instruction(self.values, other.values))
            }
        }
    };
}
operator!(Add, add, add_f64s);
operator!(Sub, sub, sub_f64s);
operator!(Mul, mul, mul_f64s);
operator!(Div, div, div_f64s);

/// An instruction set that this CPU has.
#[derive(Debug, Clone, Copy)]
pub struct SimdLevel(Level);

#[derive(Debug, Clone, Copy)]
enum Level {
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    #[cfg(target_arch = "aarch64")]
    Neon(pulp::aarch64::Neon),
    Portable,
}

impl SimdLevel {
    /// The levels of this CPU, fastest first. The last is always the portable one.
    pub fn available() -> impl Iterator<Item = Self> {
        let detected = [
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(Level::Avx512),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(Level::Avx2),
            #[cfg(target_arch = "aarch64")]
            pulp::aarch64::Neon::try_new().map(Level::Neon),
            Some(Level::Portable),
        ];
        detected.into_iter().flatten().map(Self)
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Level::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Level::Avx2(_) => "avx2",
            #[cfg(target_arch = "aarch64")]
            Level::Neon(_) => "neon",
            Level::Portable => "portable",
        }
    }

    pub(crate) fn run<Job: WithSimd>(self, job: Job) -> Job::Output {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Level::Avx512(simd) => Simd::vectorize(simd, job),
            #[cfg(target_arch = "x86_64")]
            Level::Avx2(simd) => Simd::vectorize(simd, job),
            #[cfg(target_arch = "aarch64")]
            Level::Neon(simd) => Simd::vectorize(simd, job),
            Level::Portable => Simd::vectorize(pulp::Scalar, job),
        }
    }
}
