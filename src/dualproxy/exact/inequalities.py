"""Inequalities that are linear in the products of two buses' voltages."""

from fractions import Fraction
from typing import NamedTuple, Self


class Inequality(NamedTuple):
    """`w_first * |V[first]|^2 + w_second * |V[second]|^2 + re * Re W + im * Im W + constant >= 0`,
    where `W = V[first] * conj(V[second])`. With `first == second`, it limits that bus's voltage.
    """

    first: int
    second: int
    w_first: float
    w_second: float
    re: float
    im: float
    constant: float

    @property
    def numbers(self) -> tuple[float, ...]:
        return self[2:]

    @property
    def opposite(self) -> Self:
        """Every point meets this or its opposite."""
        return type(self)(self.first, self.second, *(-number for number in self.numbers))

    @property
    def slope(self) -> Fraction:
        """The coefficient of `|V|^2`, if it is about one bus."""
        return Fraction(self.w_first) + Fraction(self.w_second) + Fraction(self.re)

    def narrowed(self, low: Fraction, high: Fraction) -> tuple[Fraction, Fraction]:
        """What is left of these limits of `|V[first]|^2`, or the nearer one if nothing is."""
        if self.first != self.second or not (slope := self.slope):
            return low, high
        limit = min(max(low, -Fraction(self.constant) / slope), high)
        return (limit, high) if slope > 0 else (low, limit)
