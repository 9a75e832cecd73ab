//! The traits that Clarabel asks of a scalar.
//!
//! Linear and second-order cones need arithmetic, roots and comparisons, and those carry all
//! 106 bits. Transcendental functions, rounding and printing are only as precise as `f64`.

use std::fmt;
use std::num::FpCategory;
use std::ops::{AddAssign, DivAssign, MulAssign, Rem, RemAssign, SubAssign};

use num_traits::{Float, FloatConst, FromPrimitive, Num, NumCast, One, ToPrimitive, Zero};

use super::DoubleDouble;

macro_rules! assignment {
    ($($name:ident $method:ident $op:tt),*) => {$(
        impl<const FMA: bool> $name for DoubleDouble<FMA> {
            #[inline(always)]
            fn $method(&mut self, other: Self) {
                *self = *self $op other;
            }
        }
    )*};
}
assignment!(AddAssign add_assign +, SubAssign sub_assign -, MulAssign mul_assign *);
assignment!(DivAssign div_assign /, RemAssign rem_assign %);

macro_rules! constants {
    ($($name:ident = $value:expr),*) => {$(
        fn $name() -> Self {
            Self::new($value)
        }
    )*};
}

macro_rules! rounded_constants {
    ($($name:ident)*) => { constants!($($name = std::f64::consts::$name),*); };
}

macro_rules! rounded_functions {
    ($($name:ident($($other:ident)?))*) => {$(
        fn $name(self $(, $other: Self)?) -> Self {
            Self::new(Float::$name(self.hi $(, $other.hi)?))
        }
    )*};
}

macro_rules! properties_of_hi {
    ($($name:ident -> $output:ty),*) => {$(
        #[inline]
        fn $name(self) -> $output {
            Float::$name(self.hi)
        }
    )*};
}

impl<const FMA: bool> Float for DoubleDouble<FMA> {
    constants!(nan = f64::NAN, infinity = f64::INFINITY, neg_infinity = f64::NEG_INFINITY);
    constants!(neg_zero = -0.0, min_value = f64::MIN, max_value = f64::MAX);
    constants!(min_positive_value = f64::MIN_POSITIVE, epsilon = f64::EPSILON * f64::EPSILON);
    properties_of_hi!(is_nan -> bool, is_infinite -> bool, is_finite -> bool, is_normal -> bool);
    properties_of_hi!(is_sign_positive -> bool, is_sign_negative -> bool);
    properties_of_hi!(classify -> FpCategory, integer_decode -> (u64, i16, i8));
    rounded_functions!(floor() ceil() round() trunc() fract() signum() cbrt() powf(other));
    rounded_functions!(exp() exp2() exp_m1() ln() log2() log10() ln_1p() log(other));
    rounded_functions!(sin() cos() tan() asin() acos() atan() atan2(other));
    rounded_functions!(sinh() cosh() tanh() asinh() acosh() atanh());

    fn sin_cos(self) -> (Self, Self) {
        (self.sin(), self.cos())
    }

    #[inline]
    fn sqrt(self) -> Self {
        self.square_root()
    }

    #[inline]
    fn abs(self) -> Self {
        if self.hi < 0.0 {
            -self
        } else {
            self
        }
    }

    #[inline]
    fn max(self, other: Self) -> Self {
        if self < other || self.is_nan() {
            other
        } else {
            self
        }
    }

    #[inline]
    fn min(self, other: Self) -> Self {
        -(-self).max(-other)
    }

    #[inline]
    fn recip(self) -> Self {
        Self::one() / self
    }

    #[inline]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        self * factor + term
    }

    fn powi(self, exponent: i32) -> Self {
        let base = if exponent < 0 { self.recip() } else { self };
        num_traits::pow(base, exponent.unsigned_abs() as usize)
    }

    fn abs_sub(self, other: Self) -> Self {
        (self - other).max(Self::zero())
    }

    fn hypot(self, other: Self) -> Self {
        (self * self + other * other).sqrt()
    }
}

impl<const FMA: bool> FloatConst for DoubleDouble<FMA> {
    rounded_constants!(E FRAC_1_PI FRAC_2_PI FRAC_2_SQRT_PI FRAC_PI_2 FRAC_PI_3 FRAC_PI_4);
    rounded_constants!(FRAC_PI_6 FRAC_PI_8 LN_10 LN_2 LOG10_E LOG2_E PI);

    fn SQRT_2() -> Self {
        Self::new(2.0).sqrt()
    }

    fn FRAC_1_SQRT_2() -> Self {
        Self::new(0.5).sqrt()
    }
}

impl<const FMA: bool> Rem for DoubleDouble<FMA> {
    type Output = Self;

    fn rem(self, other: Self) -> Self {
        self - (self / other).trunc() * other
    }
}

impl<const FMA: bool> Zero for DoubleDouble<FMA> {
    constants!(zero = 0.0);

    fn is_zero(&self) -> bool {
        self.hi == 0.0
    }
}

impl<const FMA: bool> One for DoubleDouble<FMA> {
    constants!(one = 1.0);
}

impl<const FMA: bool> Num for DoubleDouble<FMA> {
    type FromStrRadixErr = <f64 as Num>::FromStrRadixErr;

    fn from_str_radix(text: &str, radix: u32) -> Result<Self, Self::FromStrRadixErr> {
        f64::from_str_radix(text, radix).map(Self::new)
    }
}

impl<const FMA: bool> ToPrimitive for DoubleDouble<FMA> {
    fn to_i64(&self) -> Option<i64> {
        self.hi.to_i64()
    }

    fn to_u64(&self) -> Option<u64> {
        self.hi.to_u64()
    }

    fn to_f64(&self) -> Option<f64> {
        Some(self.hi)
    }
}

impl<const FMA: bool> FromPrimitive for DoubleDouble<FMA> {
    fn from_i64(value: i64) -> Option<Self> {
        Some(Self::new(value as f64))
    }

    fn from_u64(value: u64) -> Option<Self> {
        Some(Self::new(value as f64))
    }

    fn from_f64(value: f64) -> Option<Self> {
        Some(Self::new(value))
    }
}

impl<const FMA: bool> NumCast for DoubleDouble<FMA> {
    fn from<T: ToPrimitive>(value: T) -> Option<Self> {
        value.to_f64().map(Self::new)
    }
}

impl<const FMA: bool> fmt::Display for DoubleDouble<FMA> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(&self.hi, formatter)
    }
}

impl<const FMA: bool> fmt::LowerExp for DoubleDouble<FMA> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        fmt::LowerExp::fmt(&self.hi, formatter)
    }
}
