"""Which bus each element of a network is attached to."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.network import Network


class Incidence:
    """The bus of each of some elements."""

    def __init__(self, bus: Integers, buses: int) -> None:
        self.bus, self._buses = bus, buses

    def total(self, values: Floats | Flags) -> Floats:
        """For each instance and bus, the sum of its elements' values."""
        count, size = len(values), len(values) * self._buses
        places = np.arange(0, size, self._buses)[:, None] + self.bus
        sums = np.bincount(places.ravel(), values.ravel(), size)
        return sums.astype(np.float64, copy=False).reshape(count, self._buses)

    def at_its_bus(self, values: Floats | Flags) -> Floats:
        """For each instance and element, the sum of the values of all elements at its bus."""
        return self.pick(self.total(values))

    def pick(self, values: NDArray[Any]) -> NDArray[Any]:
        """For each instance and element, its bus's value."""
        return values.take(self.bus, axis=1)


class Wiring:
    """What is attached where, which no instance changes.

    Ends are all branches' from ends, then their to ends. Sources are the generators, then the DC
    lines' from ends, then their to ends.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.near = Incidence(np.concatenate([network.from_bus, network.to_bus]), network.buses)
        self.far = Incidence(np.concatenate([network.to_bus, network.from_bus]), network.buses)
        source_bus = np.concatenate([network.gen_bus, network.dc_from_bus, network.dc_to_bus])
        self.sources = Incidence(source_bus, network.buses)
        self.generators = Incidence(network.gen_bus, network.buses)
        self.is_tied = np.isin(np.arange(network.generators), network.tied_gen)
        self.limits_current = np.tile(network.limits_current == 1, 2)  # for each end
