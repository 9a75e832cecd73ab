//! The scalar against exact rational arithmetic.

use dualproxy_native::double_double::{has_fma, DoubleDouble};
use num_rational::BigRational;
use num_traits::{Float, FromPrimitive, Signed};

type Portable = DoubleDouble<false>;

fn exact(value: Portable) -> BigRational {
    let part = |part| BigRational::from_float(part).unwrap();
    part(value.hi) + part(value.lo)
}

/// Pairs with all 106 bits in use: unrelated, and so close that their difference cancels.
fn pairs() -> Vec<(Portable, Portable)> {
    let mut state = 0x9E37_79B9_7F4A_7C15_u64;
    let mut uniform = move || {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 11) as f64 / (1u64 << 52) as f64 - 1.0
    };
    let mut number = move || {
        let hi = uniform() * 2f64.powi((40.0 * uniform()) as i32);
        Portable::new(hi) + Portable::new(hi * uniform() * f64::EPSILON)
    };
    let mut pair = |k: i32| {
        let (a, b) = (number(), number());
        (a, if k % 2 == 0 { b } else { a * Portable::new(2f64.powi(-k % 100)) - a })
    };
    (0..400).map(&mut pair).collect()
}

fn assert_close(found: BigRational, expected: BigRational, size: BigRational) {
    assert!((found - expected).abs() <= size * exact(Portable::new(2f64.powi(-102))));
}

#[test]
fn sums_are_exact_to_102_bits_of_their_operands() {
    for (a, b) in pairs() {
        let size = exact(a).abs() + exact(b).abs();
        assert_close(exact(a + b), exact(a) + exact(b), size.clone());
        assert_close(exact(a - b), exact(a) - exact(b), size);
    }
}

#[test]
fn products_quotients_and_roots_are_exact_to_102_bits() {
    for (a, b) in pairs() {
        let (product, quotient) = (exact(a) * exact(b), exact(a) / exact(b));
        assert_close(exact(a * b), product.clone(), product.abs());
        assert_close(exact(a / b), quotient.clone(), quotient.abs());
        assert_close(exact(a.abs().sqrt()).pow(2), exact(a).abs(), exact(a).abs());
    }
}

#[test]
fn order_is_that_of_the_exact_values() {
    for (a, b) in pairs() {
        for b in [b, -b, Portable { hi: a.hi, lo: a.lo / 2.0 }] {
            assert_eq!(a.partial_cmp(&b), exact(a).partial_cmp(&exact(b)));
            assert_eq!(exact(a.max(b)), exact(a).max(exact(b)));
            assert_eq!(exact(a.min(b)), exact(a).min(exact(b)));
        }
    }
}

#[test]
fn special_values_behave_as_in_f64() {
    let values = [0.0, 1.0, -2.0, 2f64.powi(1023), f64::INFINITY, f64::NEG_INFINITY, f64::NAN];
    let same = |found: Portable, expected: f64| {
        assert!(found.hi == expected || (found.is_nan() && expected.is_nan()), "{found:?}");
        assert!(found.lo.is_finite());
    };
    for x in values {
        let a = Portable::from_f64(x).unwrap();
        same(a.sqrt(), x.sqrt());
        for y in values {
            let b = Portable::new(y);
            same(a + b, x + y);
            same(a * b, x * y);
            same(a / b, x / y);
            same(a.max(b), x.max(y));
            same(a.min(b), x.min(y));
            assert_eq!(a < b, x < y);
        }
    }
}

#[test]
fn the_fma_instruction_gives_the_same_bits() {
    if !has_fma() {
        return;
    }
    let fast = |value: Portable| DoubleDouble::<true> { hi: value.hi, lo: value.lo };
    for (a, b) in pairs() {
        assert_eq!(fast(a) * fast(b), fast(a * b));
        assert_eq!(fast(a) / fast(b), fast(a / b));
        assert_eq!(fast(a).abs().sqrt(), fast(a.abs().sqrt()));
    }
}
