//! Raises a squared voltage ρ to the powers of a load model, in all lanes at once.
//!
//! Utilities' loads often have exponents such as 0.8 and 3, for conservation voltage reduction. The
//! C library's `pow` takes one lane at a time, and would cost more than all the rest of a power
//! flow. But ρ is nearly always close to 1 on a phase, or to 3 or 4 between two phases, and there
//! two short series give ρ^κ = exp(κ·ln ρ) to about 1e-15:
//!
//! ```text
//! ln ρ = 2·(s + s³/3 + s⁵/5 + …)    s = (ρ − 1)/(ρ + 1)
//! exp y = (1 + z + z²/2! + …)¹⁶     z = y/16
//! ```

use pulp::Simd;

use crate::lanes::Lanes;

/// A ρ above the first figure is divided by the second before the series is used.
const BETWEEN_PHASES: [f64; 2] = [1.87, 3.5];
/// The series hold for |s| and |κ| up to these. Any other lane is left to `pow`.
const LARGEST_S: f64 = 0.2;
const LARGEST_KAPPA: f64 = 2.0;
const LOG_TERMS: usize = 10;
const EXP_TERMS: usize = 12;

/// Returns ρ to each of the two powers κ. `per_rho` is 1/ρ.
#[inline(always)]
pub(super) fn raised<S: Simd>(rho: Lanes<S>, per_rho: Lanes<S>, kappa: [f64; 2]) -> [Lanes<S>; 2] {
    let mut logarithm = None;
    let first = raised_to(rho, per_rho, kappa[0], &mut logarithm);
    let is_same = kappa[0] == kappa[1];
    [first, if is_same { first } else { raised_to(rho, per_rho, kappa[1], &mut logarithm) }]
}

/// `logarithm` is filled in when it is first needed.
#[inline(always)]
fn raised_to<S: Simd>(
    rho: Lanes<S>,
    per_rho: Lanes<S>,
    kappa: f64,
    logarithm: &mut Option<Lanes<S>>,
) -> Lanes<S> {
    match kappa {
        -1.0 => per_rho,
        -0.5 => per_rho.sqrt(),
        0.0 => rho.like(1.0),
        0.5 => rho.sqrt(),
        _ => {
            let mut power = rho.like(f64::NAN);
            if Lanes::<S>::COUNT > 1 && kappa.abs() <= LARGEST_KAPPA {
                let known = match *logarithm {
                    Some(known) => known,
                    None => *logarithm.insert(ln(rho)),
                };
                power = exp(known * rho.like(kappa));
            }
            if power.sum().is_nan() {
                for lane in 0..Lanes::<S>::COUNT {
                    if power.get(lane).is_nan() {
                        power.set(lane, rho.get(lane).powf(kappa));
                    }
                }
            }
            power
        }
    }
}

/// Returns ln ρ, or NaN in a lane where the series does not hold.
#[inline(always)]
fn ln<S: Simd>(rho: Lanes<S>) -> Lanes<S> {
    let [threshold, scale] = BETWEEN_PHASES;
    let centre = rho.if_above(rho.like(threshold), rho.like(scale), rho.like(1.0));
    let offset = rho.if_above(rho.like(threshold), rho.like(scale.ln()), rho.like(0.0));
    let s = (rho - centre) / (rho + centre);
    let (square, mut sum) = (s * s, s.like(0.0));
    for term in (0..LOG_TERMS).rev() {
        sum = sum.mul_add(square, s.like(2.0 / (2 * term + 1) as f64));
    }
    s.like(LARGEST_S).if_above(s.abs(), sum.mul_add(s, offset), s.like(f64::NAN))
}

#[inline(always)]
fn exp<S: Simd>(y: Lanes<S>) -> Lanes<S> {
    const COEFFICIENTS: [f64; EXP_TERMS] = {
        let (mut all, mut term) = ([1.0; EXP_TERMS], 1);
        while term < EXP_TERMS {
            all[term] = all[term - 1] / (16 * term) as f64;
            term += 1;
        }
        all
    };
    let mut sum = y.like(0.0);
    for coefficient in COEFFICIENTS.into_iter().rev() {
        sum = sum.mul_add(y, y.like(coefficient));
    }
    for _ in 0..4 {
        sum = sum * sum;
    }
    sum
}

#[cfg(test)]
mod tests {
    use pulp::WithSimd;

    use super::*;
    use crate::SimdLevel;

    struct AgainstPow;

    impl WithSimd for AgainstPow {
        type Output = ();

        fn with_simd<S: Simd>(self, simd: S) {
            let rng = &mut fastrand::Rng::with_seed(0);
            for _ in 0..20_000 {
                let mut rho = Lanes::splat(simd, 0.0);
                (0..Lanes::<S>::COUNT).for_each(|lane| rho.set(lane, 0.01 + 7.0 * rng.f64()));
                let kappa = [6.0 * rng.f64() - 3.0, 0.5 * f64::from(rng.i32(-3..4))];
                for (found, kappa) in raised(rho, rho.like(1.0) / rho, kappa).iter().zip(kappa) {
                    for lane in 0..Lanes::<S>::COUNT {
                        let error = found.get(lane) / rho.get(lane).powf(kappa) - 1.0;
                        assert!(error.abs() < 1e-14, "{} ^ {kappa}: {error}", rho.get(lane));
                    }
                }
            }
        }
    }

    #[test]
    fn agrees_with_pow_inside_and_outside_the_range_of_the_series() {
        SimdLevel::available().for_each(|simd| simd.run(AgainstPow));
    }
}
