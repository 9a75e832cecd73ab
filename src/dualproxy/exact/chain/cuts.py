"""Inequalities that follow from others because `|W|^2 = w_first * w_second` at every AC point."""

import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache

from dualproxy.exact.branches import tangents
from dualproxy.exact.chain.polytopes import Corner, Polytope
from dualproxy.exact.inequalities import Inequality
from dualproxy.exact.vectors import Rejected
from dualproxy.grid.network import Network

# A tangent that is rounded to a float is off by less than this, times 1 plus its size.
_TANGENT_ERROR = Fraction(1, 2**50)
# Cuts share most of their premises, so this many polytopes are kept for each branch.
_KEPT = 32


class Pairs:
    """Where two buses' `(w_first, w_second, Re W, Im W)` can lie."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._branches = defaultdict(list)
        for e, ends in enumerate(zip(network.from_bus, network.to_bus, strict=True)):
            self._branches[frozenset(map(int, ends))].append(e)
        self.polytope = lru_cache(_KEPT * (network.branches + 1))(self._polytope)

    def require_valid(self, cut: Inequality, premises: tuple[Inequality, ...]) -> None:
        """No AC point breaks the cut if all that does is inside the cone on which they lie."""
        beyond = self.polytope(cut.first, cut.second, premises).clipped(cut.opposite.numbers)
        if not all(map(_is_inside_cone, beyond.corners)):
            raise Rejected("a cut does not follow from its premises")

    def _polytope(self, first: int, second: int, premises: tuple[Inequality, ...]) -> Polytope:
        """Within the grid's limits on voltages and angles, and the premises."""
        if premises:
            wider = self.polytope(first, second, premises[:-1])
            return wider.clipped(_on_pair(premises[-1], first, second))
        reach = math.floor(Fraction(self._network.vmax[[first, second]].max()) ** 2) + 1
        polytope = Polytope.cube(reach)
        for numbers in self._limits(first, second, reach):
            polytope = polytope.clipped(numbers)
        return polytope

    def _limits(self, first: int, second: int, reach: int) -> Iterator[tuple[Fraction | int, ...]]:
        network = self._network
        for bus, (a, b) in ((first, (1, 0)), (second, (0, 1))):
            yield a, b, 0, 0, -(Fraction(network.vmin[bus]) ** 2)
            yield -a, -b, 0, 0, Fraction(network.vmax[bus]) ** 2
        for e in self._branches[frozenset((first, second))]:
            forwards = 1 if network.from_bus[e] == first else -1
            for side, tangent in tangents(network, e).items():
                sign, rounded = 1 if side == "max" else -1, Fraction(float(tangent))
                slack = _TANGENT_ERROR * (1 + abs(rounded)) * reach
                yield 0, 0, sign * rounded, -sign * forwards, slack


def _on_pair(premise: Inequality, first: int, second: int) -> tuple[Fraction | float, ...]:
    if (premise.first, premise.second) == (first, second):
        return premise.numbers
    if premise.first != premise.second or premise.first not in (first, second):
        raise Rejected("a cut has a premise about other buses")
    slopes = (premise.slope, 0) if premise.first == first else (0, premise.slope)
    return *slopes, 0, 0, premise.constant


def _is_inside_cone(corner: Corner) -> bool:
    """The polytope has no negative `w`, and so this is a convex condition."""
    w_first, w_second, re, im, _ = corner.point
    return re * re + im * im < w_first * w_second
