"""A part of the operating points: the ranges of its quantities, and the cuts that they give."""

import copy
from contextlib import suppress
from typing import Self

import numpy as np

from dualproxy.closing.hulls import facets, hull_corners
from dualproxy.closing.proof import Cut, Fact, Side
from dualproxy.closing.quantities import FIRST_VOLTAGE, IN_PHASE, LOWER, UPPER, Quantities
from dualproxy.exact.chain.cuts import Pairs
from dualproxy.exact.vectors import Rejected
from dualproxy.grid.network import Network

_NOTHING = np.array([[0.0, 0.0, 0.0, 0.0, -1.0]])


class Region:
    def __init__(self, network: Network, quantities: Quantities) -> None:
        self.case: Side | None = None  # its name in the proof
        self._quantities, self._pairs = quantities, Pairs(network)
        # A pair's ranges are known once it has cuts.
        self.ranges = np.tile([-np.inf, np.inf], (len(quantities), 1))
        self.ranges[quantities.voltages] = np.column_stack([network.vmin, network.vmax]) ** 2 / 2
        self._sides: dict[tuple[int, int], Side] = {}
        # What the last bound rests on stays, so that new cuts never lower it.
        self.kept: list[Fact] = []
        self.cuts: dict[int, list[Cut]] = {}  # only of the pairs that were asked for

    def copy(self) -> Self:
        other = copy.copy(self)
        other.ranges, other.cuts = self.ranges.copy(), dict(self.cuts)
        other._sides = dict(self._sides)
        return other

    def facts(self) -> list[Fact]:
        """What a solver is given."""
        latest = [cut for cuts in self.cuts.values() for cut in cuts]
        kept = [fact for fact in self.kept if isinstance(fact, Cut)]
        return list(dict.fromkeys([*latest, *kept, *self._sides.values()]))

    def narrow(self, quantity: int, end: int, side: Side) -> None:
        self.case, constant = side, side.inequality.constant
        self.ranges[quantity, end] = -constant if end == LOWER else constant
        self._sides[quantity, end] = side
        for pair in self._quantities.pairs_with(quantity).tolist():
            if pair in self.cuts:
                self.cut(pair)

    def cut(self, pair: int) -> None:
        """Makes the pair's cuts for its present ranges, and keeps those that pass the check."""
        quantities = self._quantities
        keys = [(quantity, end) for quantity in quantities.of_pair[pair] for end in (LOWER, UPPER)]
        sides = [self._sides[key] for key in keys if key in self._sides]
        sides.sort(key=lambda side: side.split)
        premises = tuple(side.inequality for side in sides)
        ends = int(quantities.first[pair]), int(quantities.second[pair])
        corners = hull_corners(self._pairs.polytope(*ends, premises))

        self.cuts[pair] = []
        in_phase = quantities.directions[pair, IN_PHASE]
        for numbers in facets(corners, in_phase) if len(corners) else _NOTHING:
            with suppress(Rejected):
                self._pairs.require_valid(cut := quantities.on_pair(pair, numbers), premises)
                self.cuts[pair].append(Cut(cut, tuple(sides)))
        if len(corners):
            values = corners @ quantities.directions[pair].T
            own = quantities.of_pair[pair, :FIRST_VOLTAGE]
            self.ranges[own] = np.column_stack([values.min(axis=0), values.max(axis=0)])
