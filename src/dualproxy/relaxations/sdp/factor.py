"""The least of `V^H S V` over the voltage limits, bounded by a Cholesky factor that cannot fail.

For any `L`, `S = L L^H + R` and the first part is never negative. `L` is chosen so that `R` is
diagonal but for rounding. The last axis of every array runs over duals. All arithmetic that
leads to `L` is real and elementwise, so that a dual's factor is the same in any batch.
"""

from typing import NamedTuple

import numpy as np

from dualproxy.grid.arrays import Floats
from dualproxy.relaxations.sdp.pattern import Pattern
from dualproxy.relaxations.sdp.rounding import TINY, roundings


class Factor(NamedTuple):
    pivot: Floats  # the square of L's diagonal; 0 for the last bus of an island
    real: Floats  # of L's entries, as is imaginary
    imaginary: Floats
    remainder: Floats  # R's diagonal
    margin: Floats  # the most that rounding hides of `V^H R V`


def factorise(
    pattern: Pattern,
    vmax: Floats,
    coefficients: Floats,
    shift: Floats,
    expected: Floats,
    share: float = 0.0,
) -> Factor:
    """Factorise `S + diag(shift)`, where `V^H S V = coefficients @ W`.

    A pivot is trusted if it is above half the `expected` one, and above `share` of the dominant
    one, which outweighs the rest of its column. Any other is raised to the dominant one. That
    costs the bound something at this bus, and keeps the damage from growing on its way.
    """
    buses, vmax = pattern.buses, vmax[:, None]
    own = coefficients[:buses]
    diagonal = own + shift
    real, imaginary = np.split(coefficients[buses:] / 2, 2)
    pivots = np.zeros_like(diagonal)
    size = (np.abs(own) + np.abs(shift)) * vmax**2

    for level in pattern.levels:
        columns, re, im = level.by_column.places, real[level.entries], imaginary[level.entries]
        reach = np.sqrt(re * re + im * im) * vmax[pattern.row[level.entries]]
        dominant = level.by_column.matrix @ reach / vmax[columns] + TINY
        found = diagonal[columns]
        trusted = found > np.maximum(expected[columns] / 2, share * dominant + TINY)
        pivots[columns] = pivot = np.where(trusted, found, np.maximum(found, dominant))
        size[columns] += ((pivot + dominant) * vmax[columns]) ** 2 / pivot

        root = np.sqrt(pivot)[level.column_of]
        re /= root
        im /= root
        diagonal[level.by_row.places] -= level.by_row.matrix @ (re * re + im * im)
        a, b, c, d = re[level.later], im[level.later], re[level.earlier], im[level.earlier]
        real[level.by_pair.places] -= level.by_pair.matrix @ (a * c + b * d)
        imaginary[level.by_pair.places] -= level.by_pair.matrix @ (b * c - a * d)

    margin = roundings(4 * pattern.longest_row + 32) * size.sum(axis=0)
    return Factor(pivots, real, imaginary, diagonal - pivots - shift, margin)
