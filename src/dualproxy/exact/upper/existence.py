"""That the equations have an exact solution in a box, by Brouwer's fixed-point theorem.

With each variable at `centre + radius * z`, the equations are `A z + h(z)` for a matrix A of whole
numbers, and `|h(z)| <= error` while `|z| <= 1`. If `A A^T - diag(margin)` is semidefinite and
`sum(error**2 / margin) <= 1`, then `z -> -A^T (A A^T)^-1 h(z)` maps the unit ball into itself. Its
fixed point solves the equations. See docs/proof.md.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction

from dualproxy.exact.upper.intervals import ONE, Interval, divided_up
from dualproxy.exact.upper.system import Function
from dualproxy.exact.vectors import Rejected

SparseColumn = dict[int, int]  # a matrix's entries times `ONE`, by the position of their equation
Triangle = list[defaultdict[int, int]]  # a symmetric matrix's entries up to each row's diagonal


def require_solution(
    names: list[str],
    at_centre: list[Function],
    over_box: list[Function],
    radii: list[Fraction],
    factor: list[SparseColumn],
) -> None:
    """The first three have an entry for each equation. `factor` may be any matrix at all."""
    free = {place: Interval.around(radius) for place, radius in enumerate(radii) if radius}
    columns: dict[int, SparseColumn] = {place: {} for place in free}
    errors: dict[int, int] = {}
    for row, (name, (residual, _), (_, slopes)) in enumerate(
        zip(names, at_centre, over_box, strict=True)
    ):
        scaled = {place: slope * free[place] for place, slope in slopes.items() if place in free}
        if scaled:
            # By the mean value theorem, with slopes that hold all over the box.
            errors[row] = residual.magnitude + sum(entry.radius for entry in scaled.values())
        elif residual.magnitude:
            raise Rejected(f"{name} does not hold exactly, and nothing in it is free to move")
        for place, entry in scaled.items():
            columns[place][row] = entry.middle

    margins = _margins(columns.values(), factor, len(names))
    for row in errors:
        if margins[row] <= 0:
            raise Rejected(f"{names[row]} is not shown to be independent of the other equations")
    if sum(divided_up(error**2 * ONE, margins[row]) for row, error in errors.items()) > ONE:
        raise Rejected("the equations are not shown to have a solution within the radii")


def _margins(
    matrix: Iterable[SparseColumn], factor: Iterable[SparseColumn], rows: int
) -> list[int]:
    """A diagonal that is below `A A^T - L L^T`, and so below `A A^T`, as a quadratic form.

    For any weights, `2 |x y| <= x**2 * u / v + y**2 * v / u`. With the lengths of A's rows as
    weights, a very short branch's rounding errors are not charged to its ordinary neighbours.
    """
    difference: Triangle = [defaultdict(int) for _ in range(rows)]
    _add_product(difference, matrix, 1)
    weights = [math.isqrt(difference[row][row]) + 1 for row in range(rows)]
    _add_product(difference, factor, -1)

    margins = [difference[row].pop(row) for row in range(rows)]
    for row, entries in enumerate(difference):
        for other, entry in entries.items():
            margins[row] -= divided_up(abs(entry) * weights[row], weights[other])
            margins[other] -= divided_up(abs(entry) * weights[other], weights[row])
    return margins


def _add_product(triangle: Triangle, columns: Iterable[SparseColumn], sign: int) -> None:
    """Adds `sign` times a matrix's product with its own transpose."""
    for column in columns:
        entries = sorted(column.items())
        for count, (row, value) in enumerate(entries, start=1):
            sums, signed = triangle[row], sign * value
            for other, its_value in entries[:count]:
                sums[other] += signed * its_value
