"""Bounded polytopes as their corners, in integers, by the double description method."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from operator import mul
from typing import NamedTuple, Self

DIMENSIONS = 4


class Corner(NamedTuple):
    point: tuple[int, ...]  # the coordinates' numerators, and then their positive denominator
    faces: int  # a bit for each of the polytope's half-spaces on whose boundary it lies


@dataclass(frozen=True)
class Polytope:
    corners: list[Corner]
    half_spaces: int

    @classmethod
    def cube(cls, reach: int) -> Self:
        """All coordinates are between `-reach` and `reach`, which is positive."""
        corners = [
            Corner(
                (*(reach if side else -reach for side in sides), 1),
                sum(1 << (2 * axis + side) for axis, side in enumerate(sides)),
            )
            for sides in product((0, 1), repeat=DIMENSIONS)
        ]
        return cls(corners, 2 * DIMENSIONS)

    def clipped(self, numbers: Iterable[Fraction | float]) -> "Polytope":
        """The part where `numbers @ (*x, 1) >= 0`."""
        plane, face = _whole(numbers), 1 << self.half_spaces
        corners, inside, outside = [], [], []
        for corner in self.corners:
            height = sum(map(mul, plane, corner.point))
            if height == 0:
                corners.append(Corner(corner.point, corner.faces | face))
            elif height > 0:
                corners.append(corner)
                inside.append((corner, height))
            else:
                outside.append((corner, -height))
        for (kept, above), (lost, below) in product(inside, outside):
            if self.is_edge(shared := kept.faces & lost.faces):
                point = [below * a + above * b for a, b in zip(kept.point, lost.point, strict=True)]
                common = math.gcd(*point)
                corners.append(Corner(tuple(value // common for value in point), shared | face))
        return Polytope(corners, self.half_spaces + 1)

    def is_edge(self, faces: int) -> bool:
        """Whether just two corners lie on all of these faces."""
        if faces.bit_count() < DIMENSIONS - 1:
            return False
        return sum(corner.faces & faces == faces for corner in self.corners) == 2

    def edges(self) -> Iterator[tuple[int, int]]:
        """The positions of each edge's corners."""
        for last, end in enumerate(self.corners):
            for first, start in enumerate(self.corners[:last]):
                if self.is_edge(start.faces & end.faces):
                    yield first, last


def _whole(numbers: Iterable[Fraction | float]) -> list[int]:
    ratios = [number.as_integer_ratio() for number in numbers]
    scale = math.lcm(*(denominator for _, denominator in ratios))
    return [numerator * (scale // denominator) for numerator, denominator in ratios]
