"""Batches of instances on their way into descents, and out of them."""

from collections.abc import Iterator

import numpy as np

from dualproxy.ac.grids import Grids
from dualproxy.ac.power_flow import reactive_outputs_at
from dualproxy.ac.vectors import no_points, to_dispatches
from dualproxy.dispatching.controls import layout_of
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances, equal_rows
from dualproxy.grid.network import Network

# With more controls, dense QPs are no quicker than Ipopt, and their matrices fill the memory.
_MOST_CONTROLS = 3000


def suits_quick_way(network: Network) -> bool:
    return layout_of(network).controls.size <= _MOST_CONTROLS


def load_of(network: Network, instances: Instances, row: int) -> Floats:
    """Active and then reactive, per unit."""
    return np.concatenate([instances.pd[row], instances.qd[row]]) / network.base_mva


def by_grid(network: Network, instances: Instances) -> Iterator[tuple[Grids, Integers]]:
    """Each different grid, with the rows that have it. There is none if the grid is too large."""
    if suits_quick_way(network):
        for rows in equal_rows(list(instances.changes.values()), len(instances)):
            yield Grids.of(network, instances[rows[:1]]), rows


class Found:
    """The states at which descents have ended, as vectors of Ipopt's variables."""

    def __init__(self, network: Network, instances: Instances) -> None:
        self._network, self._instances = network, instances
        self._layout, self._points = layout_of(network), no_points(network, len(instances))

    def put(self, row: int, values: Floats, voltages: Floats) -> None:
        """`values` are those of the controls."""
        self._points[row] = 0
        solved = self._layout.solved
        self._points[row, solved] = np.concatenate([voltages, values])[: len(solved)]

    def dispatches(self) -> Dispatches:
        """With each bus's reactive power shared among its sources."""
        rows, variables = np.flatnonzero(~np.isnan(self._points[:, 0])), self._layout.variables
        if len(rows):
            grids, points = Grids.of(self._network, self._instances[rows]), self._points[rows]
            solved = (points[:, variables[name]] for name in ("pg", "dc_p", "vm", "va"))
            self._points[rows[:, None], variables["reactive"]] = reactive_outputs_at(grids, *solved)
        return to_dispatches(self._network, self._points)
