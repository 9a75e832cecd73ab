"""What a bus's demand is made of, where its case says so."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dualproxy.grid.arrays import Floats, Integers

if TYPE_CHECKING:
    from dualproxy.grid.network import Network

# Stored networks hold positions in this list, so a new table goes to its end.
DEMAND_TABLES = ("load", "sgen", "storage", "motor", "ward", "xward")


class OwnLoads(NamedTuple):
    """The network's buses and then those that are fused into them, each with only its own load."""

    bus_id: Integers
    pd: Floats  # MW
    qd: Floats  # MVAr
    position: Integers  # of the network's bus that it is part of


def own_loads(network: "Network") -> OwnLoads:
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
        return np.concatenate([np.where(np.abs(rest - own) < 1e-9, own, rest), fused])

    pd, qd = shared_out(network.pd, network.demand_pd), shared_out(network.qd, network.demand_qd)
    return OwnLoads(bus_id, pd, qd, np.concatenate([np.arange(network.buses), into]))
