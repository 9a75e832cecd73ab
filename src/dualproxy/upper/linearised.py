"""An instance's constraints to first order, as floats.

The values are rounded from the verifier's, so that Newton's method can take the residuals far
below what floating-point arithmetic could tell from 0.
"""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, SupportsFloat

import numpy as np
from scipy import sparse

from dualproxy.exact.upper.system import Equations, RatedEnd
from dualproxy.grid.arrays import Flags, Floats


class Rows(NamedTuple):
    """Functions of a step of the free variables: `value + slopes @ step`."""

    names: list[str]
    value: Floats
    slopes: sparse.csr_array

    def __call__(self, step: Floats) -> Floats:
        return self.value + self.slopes @ step

    def only(self, chosen: Flags) -> "Rows":
        names = [name for name, is_chosen in zip(self.names, chosen, strict=True) if is_chosen]
        return Rows(names, self.value[chosen], self.slopes[chosen])

    @property
    def can_move(self) -> Flags:
        return np.diff(self.slopes.indptr) > 0


class Linearised(NamedTuple):
    equations: Rows  # all of the system's, in its order
    rooms: Rows  # how far the point is inside each limit that a step can move it towards


def linearised(system: Equations, point: list[Fraction], is_free: Flags) -> Linearised:
    def matrix(rows: Sequence[Mapping[int, SupportsFloat]]) -> sparse.csr_array:
        values = [float(slope) for slopes in rows for slope in slopes.values()]
        places = [place for slopes in rows for place in slopes]
        starts = np.cumsum([0, *map(len, rows)])
        return sparse.csr_array((values, places, starts), shape=(len(rows), len(point)))[:, is_free]

    functions, rated_ends = system.over(point)
    equations = Rows(
        [equation.name for equation in system.linear],
        np.array([float(function.value) for function in functions]),
        matrix([function.slopes for function in functions]),
    )

    names, terms, lows, highs = zip(*system.ranges, strict=True)
    slopes = matrix(terms)
    totals = np.array([sum(float(f) * float(point[at]) for at, f in t.items()) for t in terms])
    thermal = [_thermal_room(end) for end in rated_ends]
    rooms = Rows(
        [f"{name} {side} limit" for side in ("lower", "upper") for name in names]
        + [end.name for end in rated_ends],
        np.concatenate([totals - lows, highs - totals, [room for room, _ in thermal]]),
        sparse.vstack([slopes, -slopes, matrix([row for _, row in thermal])], format="csr"),
    )
    return Linearised(equations, rooms.only(np.isfinite(rooms.value) & rooms.can_move))


def _thermal_room(end: RatedEnd) -> tuple[float, dict[int, float]]:
    """The most apparent power that is allowed less what flows, and the slopes of that."""
    active, reactive = float(end.active.value), float(end.reactive.value)
    apparent = math.hypot(active, reactive)
    cos, sin = (active / apparent, reactive / apparent) if apparent else (1.0, 0.0)
    slopes = {
        place: -cos * float(slope) - sin * float(end.reactive.slopes[place])
        for place, slope in end.active.slopes.items()
    }
    for place, slope in end.per_rate.slopes.items():
        slopes[place] += end.rate * float(slope)
    return end.rate * float(end.per_rate.value) - apparent, slopes
