"""What a bus's demand is made of, where its case says so."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network

# Stored networks hold positions in this list, so a new table goes to its end.
DEMAND_TABLES = ("load", "sgen", "storage", "motor", "ward", "xward")
_ROUNDING = 1e-9  # MW or MVAr


class OwnLoads(NamedTuple):
    """The network's buses and then those that are fused into them, each with only its own load."""

    bus_id: Integers
    pd: Floats  # MW
    qd: Floats  # MVAr
    position: Integers  # of the network's bus that it is part of


def own_loads(network: Network) -> OwnLoads:
    """Without the buses that are fused into one that is switched off."""
    is_on = np.isin(network.fused_into, network.bus_id)
    bus_id = np.concatenate([network.bus_id, network.fused_bus_id[is_on]])
    order = np.argsort(bus_id)
    into, stands_at = (
        order[np.searchsorted(bus_id, numbers, sorter=order).clip(max=len(order) - 1)]
        for numbers in (network.fused_into[is_on], network.demand_bus_id)
    )

    def shared_out(whole: Floats, parts: Floats) -> Floats:
        own, fused = np.split(np.bincount(stands_at, parts, len(bus_id)), [network.buses])
        rest = whole - np.bincount(into, fused, network.buses)
        # A difference that should be 0, and is not by rounding, would have any power factor.
        return np.concatenate([np.where(np.abs(rest - own) < _ROUNDING, own, rest), fused])

    pd, qd = shared_out(network.pd, network.demand_pd), shared_out(network.qd, network.demand_qd)
    return OwnLoads(bus_id, pd, qd, np.concatenate([np.arange(network.buses), into]))


class DemandParts:
    """A net's fixed loads, sgens and so on. In any other case, each bus is one load.

    Attributes:
        index: of each in its table, or its bus's number.
        bus_id: the number of its own bus.
        position: of the network's bus that it is at.
        nominal: what each takes: a row of MW and one of MVAr.
        factor: what it takes for each MW or MVAr that its table states.
    """

    def __init__(self, network: Network) -> None:
        self._network, whole = network, np.array([network.pd, network.qd])
        if net := network.labels.net:
            self.index, self.bus_id = network.demand_index, network.demand_bus_id
            self.nominal = np.array([network.demand_pd, network.demand_qd])
            tables = np.take(DEMAND_TABLES, network.demand_table)
            self.is_load = tables == "load"
            self.factor = np.where(tables == "sgen", -1.0, 1.0) * net.scaling
        else:
            self.index = self.bus_id = network.bus_id
            self.nominal, self.factor = whole, np.ones(network.buses)
            self.is_load = np.ones(network.buses, bool)
        own, count = own_loads(network), len(self.index)
        position = dict(zip(own.bus_id.tolist(), own.position.tolist(), strict=True))
        self.position = np.array([position[bus] for bus in self.bus_id.tolist()], np.int64)
        self._at_buses = sparse.csr_array(
            (np.ones(count), (np.arange(count), self.position)), shape=(count, network.buses)
        )
        rest = whole - self.at_buses(self.nominal)
        self._rest = np.where(np.abs(rest) < _ROUNDING, 0, rest)

    def at_buses(self, values: Floats) -> Floats:
        """From a column for each part to one for each bus."""
        return np.ascontiguousarray(values @ self._at_buses)

    def instances(self, names: NDArray[Any], demand: Floats) -> Instances:
        """`demand` has a matrix like `nominal` for each instance."""
        pd, qd = (self._rest[side] + self.at_buses(demand[:, side]) for side in range(2))
        return Instances(names, pd, qd, demand=demand if self._network.labels.net else None)
