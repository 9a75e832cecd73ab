"""Rationals that stand for irrational coefficients, each within `PRECISION` of its number."""

import math
from fractions import Fraction

_BITS = 256
PRECISION = Fraction(1, 2**_BITS)
INVERSE_ROOT_TWO = math.isqrt(2 ** (2 * _BITS - 1)) * PRECISION


def on_grid(value: Fraction) -> Fraction:
    """Rounded down to a multiple of PRECISION, which keeps the denominators of sums small."""
    return Fraction((value.numerator << _BITS) // value.denominator, 1 << _BITS)


def cosine_and_sine(angle: Fraction) -> tuple[Fraction, Fraction]:
    """Each within PRECISION**2, so that a tangent at any float is still within PRECISION."""
    sums, term, order = [Fraction(0)] * 4, Fraction(1), 0
    # What is left of either Taylor series is at most the first term left out.
    while abs(term) > PRECISION**2:
        sums[order % 4] += term
        order += 1
        term *= angle / order
    return sums[0] - sums[2], sums[1] - sums[3]
