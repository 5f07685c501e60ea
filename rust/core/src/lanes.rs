//! A vector of numbers, one in each SIMD lane, with ordinary operators; and the choice of
//! instruction set.
//!
//! Every function that takes [`Lanes`] is `#[inline(always)]`, because code is compiled for the
//! chosen instruction set only if it is inlined into [`SimdLevel::run`].

use std::ops::{Add, Div, Mul, Sub};

use bytemuck::Pod;
use pulp::{Simd, WithSimd};

/// The vectors of an instruction set in one precision: `f64` for any [`Simd`], or [`Single`].
pub(crate) trait Vectors: Copy {
    type Real: Pod + Into<f64>;
    type Vector: Pod;

    fn rounded(value: f64) -> Self::Real;
    fn splat(self, value: Self::Real) -> Self::Vector;
    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn sub(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn div(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn mul_add(self, a: Self::Vector, b: Self::Vector, c: Self::Vector) -> Self::Vector;
    fn abs(self, a: Self::Vector) -> Self::Vector;
    fn sqrt(self, a: Self::Vector) -> Self::Vector;
    fn if_above(self, compared: [Self::Vector; 2], chosen: [Self::Vector; 2]) -> Self::Vector;
}

/// An instruction set on `f32`, which gives twice the lanes for the same work and memory.
#[derive(Clone, Copy)]
pub(crate) struct Single<S>(pub S);

macro_rules! vectors {
    ($kind:ty, $real:ty, $vector:ident, |$own:ident| $simd:expr; $splat:ident, $above:ident,
     $select:ident; $($method:ident($($argument:ident),*) = $instruction:ident),*) => {
        impl<S: Simd> Vectors for $kind {
            type Real = $real;
            type Vector = S::$vector;

            #[inline(always)]
            fn rounded(value: f64) -> $real {
                value as $real
            }
            #[inline(always)]
            fn splat($own, value: $real) -> S::$vector {
                $simd.$splat(value)
            }
            #[inline(always)]
            fn if_above($own, [a, b]: [S::$vector; 2], chosen: [S::$vector; 2]) -> S::$vector {
                $simd.$select($simd.$above(a, b), chosen[0], chosen[1])
            }
            $(#[inline(always)]
            fn $method($own, $($argument: S::$vector),*) -> S::$vector {
                $simd.$instruction($($argument),*)
            })*
        }
    };
}
vectors!(S, f64, f64s, |self| self; splat_f64s, greater_than_f64s, select_f64s;
    add(a, b) = add_f64s, sub(a, b) = sub_f64s, mul(a, b) = mul_f64s, div(a, b) = div_f64s,
    mul_add(a, b, c) = mul_add_e_f64s, abs(a) = abs_f64s, sqrt(a) = sqrt_f64s);
vectors!(Single<S>, f32, f32s, |self| self.0; splat_f32s, greater_than_f32s, select_f32s;
    add(a, b) = add_f32s, sub(a, b) = sub_f32s, mul(a, b) = mul_f32s, div(a, b) = div_f32s,
    mul_add(a, b, c) = mul_add_e_f32s, abs(a) = abs_f32s, sqrt(a) = sqrt_f32s);

/// One number in each lane. Lanes never mix, so a plan's result cannot depend on the other plans.
#[derive(Clone, Copy)]
pub(crate) struct Lanes<S: Vectors> {
    simd: S,
    values: S::Vector,
}

impl<S: Vectors> Lanes<S> {
    pub const COUNT: usize = size_of::<S::Vector>() / size_of::<S::Real>();

    #[inline(always)]
    pub fn splat(simd: S, value: impl Into<f64>) -> Self {
        Self { simd, values: simd.splat(S::rounded(value.into())) }
    }

    #[inline(always)]
    fn with(self, values: S::Vector) -> Self {
        Self { values, ..self }
    }

    #[inline(always)]
    pub fn get(&self, lane: usize) -> f64 {
        bytemuck::cast_slice::<_, S::Real>(std::slice::from_ref(&self.values))[lane].into()
    }

    #[inline(always)]
    pub fn set(&mut self, lane: usize, value: f64) {
        bytemuck::cast_slice_mut(std::slice::from_mut(&mut self.values))[lane] = S::rounded(value);
    }

    #[inline(always)]
    pub fn sum(&self) -> f64 {
        (0..Self::COUNT).map(|lane| self.get(lane)).sum()
    }

    /// `self * factor + term`, fused where the CPU can.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, term: Self) -> Self {
        self.with(self.simd.mul_add(self.values, factor.values, term.values))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.with(self.simd.abs(self.values))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        self.with(self.simd.sqrt(self.values))
    }

    /// Returns `value` in every lane, with the instruction set of `self`.
    #[inline(always)]
    pub fn like(self, value: f64) -> Self {
        Self::splat(self.simd, value)
    }

    /// Returns `then` in the lanes where `self > other`, and `otherwise` in the rest, which include
    /// those where either is NaN.
    #[inline(always)]
    pub fn if_above(self, other: Self, then: Self, otherwise: Self) -> Self {
        self.with(self.simd.if_above([self.values, other.values], [then.values, otherwise.values]))
    }

    /// Returns the larger value. If either is NaN it returns `other`, on every CPU.
    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        self.if_above(other, self, other)
    }

    /// Returns the smaller value. If either is NaN it returns `other`, on every CPU.
    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        other.if_above(self, self, other)
    }
}

macro_rules! operator {
    ($name:ident, $method:ident) => {
        impl<S: Vectors> $name for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.with(self.simd.$method(self.values, other.values))
            }
        }
    };
}
operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);
operator!(Div, div);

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

    /// The narrowest level that has a lane for each of `count` items, or else this one. Idle lanes
    /// are not free where the data outgrow the cache.
    pub(crate) fn narrowed_to(self, count: usize) -> Self {
        match self.0 {
            _ if count == 1 => Self(Level::Portable),
            #[cfg(target_arch = "x86_64")]
            Level::Avx512(simd) if count <= 4 => Self(Level::Avx2(*simd)),
            _ => self,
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
