"""Which range to narrow next, and where to branch. Nothing here affects what is proven."""

import copy
from typing import Self

import numpy as np

from dualproxy.closing.hulls import excess
from dualproxy.closing.quantities import IN_PHASE, UPPER, Quantities
from dualproxy.closing.regions import Region
from dualproxy.closing.subproblems import RelaxedPoint
from dualproxy.grid.arrays import Floats, Integers

# A pair gets cuts once it has this share of the blame.
_NOTICED = 0.003
# Solves are remembered for about this many more, and a limit rests for about as long.
_MEMORY = 60
# Absorbed power counts at no less than this share of its mean price.
_LEAST_PRICE = 0.02


class Priorities:
    """What the solves in one region have shown."""

    def __init__(self, quantities: Quantities) -> None:
        self._quantities = quantities
        # Each pair's share of the blame: at the least cost, and at the ends of ranges.
        self._blame, self._blame_at_ends = np.zeros((2, quantities.pairs))
        self._seen: list[Floats] = []
        self._cheapest = np.zeros(len(quantities))
        self._turn = 0
        self._last_turn = np.full((len(quantities), 2), -np.inf)
        self._last_gain = np.ones((len(quantities), 2))

    def copy(self) -> Self:
        return copy.deepcopy(self, {id(self._quantities): self._quantities})

    def wake(self) -> None:
        """After a split, limits that had stopped moving may move again."""
        self._last_gain += 0.1

    def note_least_cost(self, region: Region, solution: RelaxedPoint, ac_prices: Floats) -> None:
        """`ac_prices` are those of reactive power at the best dispatch, or zeros."""
        absorbed, gain = self._noted(region, solution, ac_prices)
        self._blame = _shares(absorbed) + _shares(gain) / 2
        self._cheapest = self._seen[-1]

    def note_limit(self, region: Region, solution: RelaxedPoint, width: float) -> None:
        absorbed, gain = self._noted(region, solution, 0.0)
        self._blame_at_ends *= 0.95
        self._blame_at_ends += _shares(absorbed) / 2 + _shares(gain) * min(
            1, 5 * gain.sum() / width
        )

    def note_gain(self, quantity: int, end: int, gain: float) -> None:
        """By what share of its width the range shrank."""
        self._last_gain[quantity, end] = gain

    def noticed(self) -> Integers:
        """The pairs that should have cuts."""
        return np.flatnonzero(self._all_blame() > _NOTICED)

    def next_limit(self, region: Region) -> tuple[int, int] | None:
        """The quantity and the end of its range, which then rest for a while."""
        importance, low, high = self._importance(region)
        seen = np.array(self._seen)
        # A range cannot shrink past a solution that is still feasible.
        unseen = np.column_stack([seen.min(axis=0) - low, high - seen.max(axis=0)])
        unseen = np.clip(unseen / (high - low)[:, None], 1e-3, 0.5)
        rested = (self._turn - self._last_turn) / _MEMORY * (3 * self._last_gain + 0.1)
        priority = importance[:, None] * unseen * np.minimum(rested, 1)
        priority[self._quantities.of_pair[:, IN_PHASE], UPPER] = 0
        self._turn += 1
        if not priority.max() > 0:
            return None
        quantity, end = map(int, np.unravel_index(priority.argmax(), priority.shape))
        self._last_turn[quantity, end] = self._turn
        return quantity, end

    def next_split(self, region: Region) -> tuple[int, float] | None:
        """A quantity, and a value near the one that it has at the least cost."""
        importance, low, high = self._importance(region)
        share = np.clip((self._cheapest - low) / (high - low), 0.01, 0.99)
        priority = importance * share * (1 - share)
        if not priority.max() > 0:
            return None
        best = int(priority.argmax())
        return best, float(low[best] + (high - low)[best] * (0.125 + 0.75 * share[best]))

    def _noted(
        self, region: Region, solution: RelaxedPoint, ac_prices: Floats | float
    ) -> tuple[Floats, Floats]:
        """For each pair, the value of the power that it absorbs, and what its cuts could gain.

        Where reactive power has no price, a solution absorbs it at will, and that does no harm.
        """
        quantities = self._quantities
        self._seen = [
            *self._seen[-_MEMORY:],
            quantities.values(solution.entries, solution.products),
        ]
        slack = np.maximum(excess(quantities.points(solution.entries, solution.products)), 0)
        worth = np.zeros(quantities.pairs)
        for pair, cuts in region.cuts.items():
            for cut in cuts:
                steepness = np.hypot(cut.inequality.re, cut.inequality.im)
                worth[pair] += solution.worth.get(cut, 0) * steepness
        at_buses = np.abs(ac_prices) + np.abs(solution.reactive_prices)
        absorbed = slack * quantities.admittance
        price = at_buses[quantities.first] + at_buses[quantities.second]
        price += _LEAST_PRICE * price @ _shares(absorbed) + 1e-12
        return absorbed * price, slack * worth / 2

    def _all_blame(self) -> Floats:
        return self._blame + _shares(self._blame_at_ends) / 2

    def _importance(self, region: Region) -> tuple[Floats, Floats, Floats]:
        """Each quantity's share of the blame, and its range.

        The room that a pair's cuts leave is about the squared width of its active power, plus the
        lesser of that of its reactive power and those of its voltages.
        """
        of_pair, is_known = self._quantities.of_pair, np.isfinite(region.ranges).all(axis=1)
        low, high = np.where(is_known[:, None], region.ranges, 0).T
        is_open = high - low > 1e-9
        high = np.maximum(high, low + 1e-9)
        active, reactive, _, first, second = ((high - low)[of_pair] ** 2).T
        magnitude = np.minimum(reactive, first + second)
        of_magnitude = magnitude / (active + magnitude)
        of_voltages = reactive / (reactive + first + second)
        shares = [
            1 - of_magnitude,
            of_magnitude * np.maximum(1 - of_voltages, 0.3),
            # No cut is of use while the two voltages may point in opposite directions.
            2.0 * (low[of_pair[:, IN_PHASE]] < 0),
            *[of_magnitude * of_voltages / 2] * 2,
        ]
        blame = np.column_stack(shares) * (self._all_blame() * is_known[of_pair[:, 0]])[:, None]
        return np.bincount(of_pair.ravel(), blame.ravel(), len(low)) * is_open, low, high


def _shares(amounts: Floats) -> Floats:
    return amounts / max(amounts.sum(), 1e-300)
