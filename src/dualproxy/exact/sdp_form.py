"""A real quadratic function of the complex voltages, in exact arithmetic.

Its numbers are held as whole multiples of a power of two, since integers are far quicker than
fractions.
"""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations

from dualproxy.exact.irrationals import PRECISION

# The sum of `(re + j im) * V[bus]` over its terms (bus, re, im).
Current = list[tuple[int, Fraction, Fraction]]

# Binary places: of every float, of a current's or a factor's numbers, and of the form's own.
_FLOAT = 1074
_GRID = PRECISION.denominator.bit_length() - 1
_FORM = _FLOAT + 2 * _GRID


class HermitianForm:
    """`diagonal @ |V|^2`, plus `Re(c * V[a] * conj(V[b]))` for some pairs of buses a < b.

    Each number in a current may be off by `error`. So, at voltages up to `vmax`, the function
    that was meant is within `inexact` of this one. Every weight must be the value of a float.
    """

    def __init__(self, vmax: Sequence[Fraction], error: Fraction) -> None:
        self._vmax = [-_rounded_down(-limit) for limit in vmax]
        self._highest = max(vmax)
        # A current's numbers are rounded to the grid, which adds to their error.
        self._error_of_a_term = 2 * (error + PRECISION) * self._highest
        self._diagonal = [0] * len(vmax)
        self._pairs: dict[tuple[int, int], list[int]] = defaultdict(lambda: [0, 0])
        # Sums over the currents, each times its weight and its number of terms.
        self._in_powers = self._sizes_in_squares = self._terms_in_squares = 0

    @property
    def diagonal(self) -> list[Fraction]:
        return [Fraction(value, 1 << _FORM) for value in self._diagonal]

    @property
    def inexact(self) -> Fraction:
        error, highest = self._error_of_a_term, self._highest
        first_order = highest * (self._in_powers + 2 * self._sizes_in_squares * PRECISION)
        return error * (first_order + error * self._terms_in_squares) / 2**_FLOAT

    def add_power(self, bus: int, current: Current, by_p: Fraction, by_q: Fraction) -> None:
        """Adds `by_p * p + by_q * q`, where `p + j q = V[bus] * conj(current)`."""
        p, q = _weight(by_p), _weight(by_q)
        for other, re, im in _on_grid(current):
            self._add(bus, other, (p * re - q * im) << _GRID, (-p * im - q * re) << _GRID)
        self._in_powers += (abs(p) + abs(q)) * len(current)

    def add_squared(self, current: Current, weight: Fraction) -> None:
        """Adds `weight * |current|^2`."""
        if not (times := _weight(weight)):
            return
        terms = _on_grid(current)
        for bus, re, im in terms:
            self._diagonal[bus] += times * (re * re + im * im)
        for (first, a, b), (second, c, d) in combinations(terms, 2):
            self._add(first, second, 2 * times * (a * c + b * d), 2 * times * (b * c - a * d))
        size = sum(abs(re) + abs(im) for _, re, im in terms)
        self._sizes_in_squares += abs(times) * len(terms) * size
        self._terms_in_squares += abs(times) * len(terms) ** 2

    def subtract_product(
        self,
        rows: Sequence[int],
        columns: Sequence[Fraction],
        real: Sequence[Fraction],
        imaginary: Sequence[Fraction],
    ) -> None:
        """Subtracts `|L^H V|^2`, where `L` is the sum of these entries.

        Any factor is valid, so its rounding to the grid is not charged.
        """
        by_column = defaultdict(list)
        for row, column, re, im in zip(rows, columns, real, imaginary, strict=True):
            by_column[column].append((row, _rounded_down(re), _rounded_down(im)))
        sums: dict[tuple[int, int], list[int]] = defaultdict(lambda: [0, 0])
        for entries in by_column.values():
            for row, a, b in entries:
                sums[row, row][0] += a * a + b * b
            for (first, a, b), (second, c, d) in combinations(entries, 2):
                total = sums[first, second]
                total[0] += 2 * (a * c + b * d)
                total[1] += 2 * (a * d - b * c)
        for pair, total in sums.items():
            self._add(*pair, -total[0] << _FLOAT, -total[1] << _FLOAT)

    def off_diagonal_reach(self) -> Fraction:
        """At least the size of all that is not in `diagonal`, at voltages up to `vmax`."""
        vmax, pairs = self._vmax, self._pairs.items()
        reach = sum((abs(re) + abs(im)) * (vmax[a] * vmax[b]) for (a, b), (re, im) in pairs)
        return Fraction(reach, 1 << (_FORM + 2 * _GRID))

    def _add(self, first: int, second: int, re: int, im: int) -> None:
        """Adds `Re((re + j im) * V[first] * conj(V[second]))`."""
        if first == second:
            self._diagonal[first] += re
        elif first < second:
            total = self._pairs[first, second]
            total[0] += re
            total[1] += im
        else:
            self._add(second, first, re, -im)


def _weight(value: Fraction) -> int:
    numerator, denominator = value.as_integer_ratio()
    if denominator.bit_count() != 1:
        raise ValueError(f"{value} is not the value of a float")
    return numerator << (_FLOAT + 1 - denominator.bit_length())


def _rounded_down(value: Fraction) -> int:
    numerator, denominator = value.as_integer_ratio()
    return (numerator << _GRID) // denominator


def _on_grid(current: Current) -> list[tuple[int, int, int]]:
    return [(bus, _rounded_down(re), _rounded_down(im)) for bus, re, im in current]
