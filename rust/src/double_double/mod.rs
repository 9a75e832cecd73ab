//! A 106-bit scalar held as the unevaluated sum of two `f64`s.
//!
//! The crates that offer one lack Clarabel's traits, or get division, comparison or conversion wrong.

mod num_traits;

use std::ops::{Add, Div, Mul, Neg, Sub};

/// The number `hi + lo`, where `hi` is that sum rounded, so the derived order is the numbers'.
///
/// `FMA` picks the x86 fused multiply-add without a check in every product. Use `true` only
/// where [`has_fma`] holds. Both choices give the same bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct DoubleDouble<const FMA: bool> {
    pub hi: f64,
    pub lo: f64,
}

pub fn has_fma() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("fma");
    #[cfg(not(target_arch = "x86_64"))]
    false
}

impl<const FMA: bool> DoubleDouble<FMA> {
    pub const fn new(hi: f64) -> Self {
        Self { hi, lo: 0.0 }
    }

    /// `large + small`, exactly. If that is not finite, `large` already says what the result is.
    #[inline(always)]
    fn normalised(large: f64, small: f64) -> Self {
        let hi = large + small;
        if !hi.is_finite() {
            return Self::not_finite(large, small);
        }
        let lo = small - (hi - large);
        Self { hi, lo }
    }

    #[cold]
    fn not_finite(large: f64, small: f64) -> Self {
        Self::new(if small.is_finite() { large + small } else { large })
    }

    /// `a * b + c` with one rounding.
    #[inline(always)]
    fn fused(a: f64, b: f64, c: f64) -> f64 {
        #[cfg(target_arch = "x86_64")]
        if FMA {
            let mut sum = c;
            // SAFETY: touches only these registers, and `FMA` is true only on processors with it.
            unsafe {
                std::arch::asm!(
                    "vfmadd231sd {sum}, {a}, {b}",
                    sum = inout(xmm_reg) sum,
                    a = in(xmm_reg) a,
                    b = in(xmm_reg) b,
                    options(pure, nomem, nostack, preserves_flags),
                );
            }
            return sum;
        }
        a.mul_add(b, c)
    }

    /// One Newton step from the `f64` root.
    #[inline]
    fn square_root(self) -> Self {
        let root = self.hi.sqrt();
        let remainder = Self::fused(-root, root, self.hi) + self.lo;
        Self::normalised(root, if root > 0.0 { remainder / (2.0 * root) } else { 0.0 })
    }
}

impl<const FMA: bool> Add for DoubleDouble<FMA> {
    type Output = Self;

    /// The error is relative to the operands, not to their sum. That is backward stable, which
    /// is all a factorisation needs, and half the work of the fully accurate addition.
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        let sum = self.hi + other.hi;
        let other_part = sum - self.hi;
        let error = (self.hi - (sum - other_part)) + (other.hi - other_part);
        Self::normalised(sum, error + (self.lo + other.lo))
    }
}

impl<const FMA: bool> Neg for DoubleDouble<FMA> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        let (hi, lo) = (-self.hi, -self.lo);
        Self { hi, lo }
    }
}

impl<const FMA: bool> Sub for DoubleDouble<FMA> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl<const FMA: bool> Mul for DoubleDouble<FMA> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let product = self.hi * other.hi;
        let error = Self::fused(self.hi, other.hi, -product);
        let cross = Self::fused(self.hi, other.lo, self.lo * other.hi);
        Self::normalised(product, error + cross)
    }
}

impl<const FMA: bool> Div for DoubleDouble<FMA> {
    type Output = Self;

    #[inline(always)]
    fn div(self, other: Self) -> Self {
        let quotient = self.hi / other.hi;
        let remainder = Self::fused(-quotient, other.hi, self.hi) + self.lo;
        Self::normalised(quotient, Self::fused(-quotient, other.lo, remainder) / other.hi)
    }
}
