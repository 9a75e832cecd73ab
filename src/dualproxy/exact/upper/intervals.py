"""Interval arithmetic on whole multiples of 2**-BITS, which is far faster than on fractions."""

from fractions import Fraction

from dualproxy.exact.vectors import ZERO

BITS = 256
ONE = 1 << BITS
# A Taylor series ends at the first term below this. It is charged, like every other error.
_NEGLIGIBLE = 1 << (BITS // 2)


class Interval:
    """The numbers within `radius / ONE` of `middle / ONE`.

    The result of an operation holds its exact result on any numbers of the operands.
    """

    __slots__ = ("middle", "radius")

    def __init__(self, middle: int, radius: int = 0) -> None:
        self.middle, self.radius = middle, radius

    @classmethod
    def around(cls, value: Fraction, error: Fraction = ZERO) -> "Interval":
        middle, left_over = divmod(value.numerator << BITS, value.denominator)
        return cls(middle, bool(left_over) + divided_up(error.numerator << BITS, error.denominator))

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.middle + other.middle, self.radius + other.radius)

    def __sub__(self, other: "Interval") -> "Interval":
        return Interval(self.middle - other.middle, self.radius + other.radius)

    def __mul__(self, other: "Interval") -> "Interval":
        spread = abs(self.middle) * other.radius + self.radius * (abs(other.middle) + other.radius)
        # Each of the two shifts drops less than 1.
        return Interval(self.middle * other.middle >> BITS, (spread >> BITS) + 2)

    def __float__(self) -> float:
        return self.middle / ONE

    def over(self, count: int) -> "Interval":
        """Divided by a positive whole number."""
        return Interval(self.middle // count, self.radius // count + 2)

    def widened(self, by: int) -> "Interval":
        return Interval(self.middle, self.radius + by)

    @property
    def magnitude(self) -> int:
        """The largest absolute value, times `ONE`."""
        return abs(self.middle) + self.radius

    @property
    def is_positive(self) -> bool:
        return self.middle > self.radius


def divided_up(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


def cosine_and_sine(angle: Interval) -> tuple[Interval, Interval]:
    middle, sums, term, order = Interval(angle.middle), [Interval(0)] * 4, Interval(ONE), 0
    while term.magnitude > _NEGLIGIBLE:
        sums[order % 4] += term
        order += 1
        term = (term * middle).over(order)
    # What is left of either series is at most the first term left out, and no slope is above 1.
    error = term.magnitude + angle.radius
    return (sums[0] - sums[2]).widened(error), (sums[1] - sums[3]).widened(error)
