"""The least of `V^H S V` over the voltage limits, bounded by a Cholesky factor that cannot fail.

For any `L`, `S = L L^H + R` and the first part is never negative. `L` is chosen so that `R` is
diagonal but for rounding. The last axis of every array runs over duals. rust/src/cholesky.rs
takes them one by one, so that a dual's factor is the same in any batch.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from dualproxy._native import Cholesky
from dualproxy.grid.arrays import Floats
from dualproxy.relaxations.sdp.pattern import Pattern
from dualproxy.relaxations.sdp.rounding import TINY, roundings

# Kept beside the patterns, which must stay fit to be pickled.
_COMPILED: WeakKeyDictionary[Pattern, Cholesky] = WeakKeyDictionary()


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
    buses, compiled, vmax = pattern.buses, _compiled(pattern), np.ascontiguousarray(vmax, float)
    own, shift = coefficients[:buses].T, shift.T
    diagonals, entries = (
        np.add(own, shift, order="C"),
        np.empty((len(own), len(pattern.row)), complex),
    )
    entries.real, entries.imag = np.hsplit(coefficients[buses:].T / 2, 2)
    pivots, sizes = np.zeros_like(diagonals), np.zeros(len(own))
    for dual, wanted in enumerate(np.ascontiguousarray(expected.T)):
        pivots[dual], size = compiled.factorise(
            diagonals[dual], entries[dual], vmax, wanted, (share, TINY)
        )
        sizes[dual] = (size + (np.abs(own[dual]) + np.abs(shift[dual])) * vmax**2).sum()

    margin = roundings(4 * pattern.longest_row + 32) * sizes
    return Factor(pivots.T, entries.real.T, entries.imag.T, (diagonals - pivots - shift).T, margin)


def _compiled(pattern: Pattern) -> Cholesky:
    if (compiled := _COMPILED.get(pattern)) is None:
        compiled = _COMPILED[pattern] = Cholesky(pattern.buses, pattern.row, pattern.column)
    return compiled
