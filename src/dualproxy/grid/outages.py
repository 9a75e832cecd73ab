"""Outages of one element at a time (N-1).

An element is named by its position among a network's branches followed by its generators.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dualproxy.grid.arrays import Flags, Integers
from dualproxy.grid.instances import Changes, Instances
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.grid.voltage_limits import VOLTAGES, voltage_changes, voltage_setters

Outages = tuple[int, ...]
NO_OUTAGE = -1


def outages_in(network: Network, changes: Changes) -> Outages:
    """The elements that one instance's changes take out."""
    branches, generators = (
        np.flatnonzero(changes.get(name, ())).tolist() for name in ("branch_out", "gen_out")
    )
    return (*branches, *(network.branches + generator for generator in generators))


def changes_for(network: Network, outages: Outages) -> Changes:
    """The reverse of `outages_in`."""
    is_out = np.isin(np.arange(network.branches + network.generators), outages)
    changes = _with_outages(network, {}, is_out[None])
    return {name: values[0] for name, values in changes.items()}


def with_single_outages(network: Network, loads: Loads, elements: Integers) -> Instances:
    """Each load with one element out, or with none where that is NO_OUTAGE."""
    is_out = elements[:, None] == np.arange(network.branches + network.generators)
    instances = Instances.of(loads)
    return replace(instances, changes=_with_outages(network, instances.changes, is_out))


def with_every_outage(network: Network, loads: Loads) -> Instances:
    """The loads, repeated if need be, dealt out to each single outage and to the intact grid."""
    count = network.branches + network.generators
    # Outages that were not seen are bounded from the intact grid, so it gets a larger share.
    turns = np.concatenate([np.full(1 + count // 16, NO_OUTAGE), np.arange(count)])
    rows = np.arange(max(len(loads), len(turns)))
    return with_single_outages(network, loads[rows % len(loads)], turns[rows % len(turns)])


@lru_cache(maxsize=1)
def meshed_branches(network: Network) -> Integers:
    """The branches whose outage does not split the grid."""

    def islands(closed: Flags) -> int:
        ends = network.from_bus[closed], network.to_bus[closed]
        graph = sparse.coo_array((np.ones(closed.sum()), ends), shape=(network.buses,) * 2)
        return connected_components(graph, directed=False, return_labels=False)

    branches = np.arange(network.branches)
    intact = islands(branches >= 0)
    return np.flatnonzero([islands(branches != branch) == intact for branch in branches])


def without_implied_voltages(network: Network, changes: Changes) -> Changes:
    """The changes of a batch, without voltage limits that only follow from its outages."""
    others = {name: values for name, values in changes.items() if name not in VOLTAGES}
    if "gen_out" not in changes or not changes.keys() >= {*VOLTAGES}:
        return changes
    implied = voltage_changes(network, others)
    return others if all(np.array_equal(changes[n], implied[n]) for n in VOLTAGES) else changes


def _with_outages(network: Network, changes: Changes, is_out: Flags) -> Changes:
    branch_out, gen_out = np.split(is_out, [network.branches], axis=-1)
    changes = {
        **without_implied_voltages(network, changes),
        "branch_out": branch_out,
        "gen_out": gen_out,
    }
    return (
        {**changes, **voltage_changes(network, changes)}
        if voltage_setters(network).any()
        else changes
    )
