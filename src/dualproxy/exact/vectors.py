"""A certificate's floats as the rationals that they are."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

ZERO = Fraction(0)


class Rejected(Exception):
    """The certificate proves nothing; the message says why."""


def exact(values: Iterable[float]) -> list[Fraction]:
    return [Fraction(value) for value in values]


def checked(name: str, values: Iterable[float], length: int, signed: bool = True) -> list[Fraction]:
    """Rejects a vector of another length, a value that is not finite, or a forbidden sign."""
    values = list(values)
    if len(values) != length or not all(map(math.isfinite, values)):
        raise Rejected(f"{name} is not {length} finite numbers")
    if not signed and any(value < 0 for value in values):
        raise Rejected(f"{name} has a negative entry")
    return exact(values)


def dot(first: Sequence[Fraction], second: Sequence[Fraction]) -> Fraction:
    terms = zip(first, second, strict=True)
    return _sum([(a.numerator * b.numerator, a.denominator * b.denominator) for a, b in terms])


def total_size(values: Iterable[Fraction]) -> Fraction:
    """The sum of the absolute values."""
    return _sum([(abs(value.numerator), value.denominator) for value in values])


def _sum(ratios: Sequence[tuple[int, int]]) -> Fraction:
    """Over one denominator, since a fraction for each partial sum takes several times as long."""
    common = math.lcm(*{denominator for _, denominator in ratios})
    return Fraction(sum(above * (common // below) for above, below in ratios), common)
