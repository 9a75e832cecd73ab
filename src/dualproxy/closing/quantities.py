"""The linear functions of `W` whose ranges are narrowed."""

import numpy as np

from dualproxy.exact.inequalities import Inequality
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.network import Network
from dualproxy.relaxations.sdp.entries import Entries

# The quantities of a pair of buses. The first two are the power through its strongest branch, over
# that branch's admittance. The third is the part of `W` that is in phase behind its transformer.
ACTIVE, REACTIVE, IN_PHASE, FIRST_VOLTAGE, SECOND_VOLTAGE = range(5)
LOWER, UPPER = range(2)


class Quantities:
    """Three for each pair of buses that a branch joins, and then `w / 2` for each bus.

    Each moves about as far as a voltage or an angle does, so that their ranges can be compared.
    A pair's point is `(w_first, w_second, Re W, Im W)`.
    """

    def __init__(self, network: Network) -> None:
        impedance = network.r + 1j * network.x
        strongest: dict[frozenset[int], int] = {}
        for e in np.argsort(np.abs(impedance), kind="stable"):
            if e not in network.open_branches:
                strongest.setdefault(frozenset((network.from_bus[e], network.to_bus[e])), e)
        branch = np.array(sorted(strongest.values()), dtype=np.int64)
        self.first, self.second = network.from_bus[branch], network.to_bus[branch]
        self.pairs, self.buses = len(branch), network.buses
        self.admittance = 1 / np.abs(impedance[branch])
        tap = (network.tap * np.exp(1j * network.shift))[branch]
        # For each pair, the coefficients of its own three quantities.
        self.directions = _directions(impedance[branch] * self.admittance, 1 / tap)
        self.voltages = slice(3 * self.pairs, 3 * self.pairs + self.buses)
        own = np.arange(3 * self.pairs).reshape(-1, 3)
        ends = self.voltages.start + np.column_stack([self.first, self.second])
        self.of_pair = np.hstack([own, ends])

    def __len__(self) -> int:
        return self.voltages.stop

    def pairs_with(self, quantity: int) -> Integers:
        return np.flatnonzero((self.of_pair == quantity).any(axis=1))

    def limit(self, quantity: int, end: int, value: float) -> Inequality:
        """That the quantity is at least this value, or for the `UPPER` end at most."""
        sign = 1.0 if end == LOWER else -1.0
        if (bus := quantity - self.voltages.start) >= 0:
            return Inequality(bus, bus, sign / 2, 0.0, 0.0, 0.0, -sign * value)
        pair, own = divmod(quantity, 3)
        return self.on_pair(pair, sign * np.append(self.directions[pair, own], -value))

    def on_pair(self, pair: int, numbers: Floats) -> Inequality:
        return Inequality(int(self.first[pair]), int(self.second[pair]), *numbers.tolist())

    def points(self, entries: Entries, products: Floats) -> Floats:
        """Each pair's point, from a solver's `W`."""
        entry, sign = entries.find(self.first, self.second)
        real, imaginary = np.split(products[self.buses :], 2)
        ends = products[self.first], products[self.second]
        return np.column_stack([*ends, real[entry], sign * imaginary[entry]])

    def values(self, entries: Entries, products: Floats) -> Floats:
        of_pairs = np.einsum("pqk,pk->pq", self.directions, self.points(entries, products))
        return np.append(of_pairs, products[: self.buses] / 2)


def _directions(unit_impedance: np.ndarray, turn: np.ndarray) -> Floats:
    zero, one = np.zeros(len(turn)), np.ones(len(turn))
    drop = np.column_stack([np.abs(turn) ** 2, -one, zero, zero]) / 2
    across = np.column_stack([zero, zero, turn.imag, turn.real])
    in_phase = np.column_stack([zero, zero, turn.real, -turn.imag])
    r, x = unit_impedance.real[:, None], unit_impedance.imag[:, None]
    return np.stack([r * drop + x * across, x * drop - r * across, in_phase], axis=1)
