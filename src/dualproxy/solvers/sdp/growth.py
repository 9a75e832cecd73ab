"""Small blocks, and where they grow: at the branches whose `W` is furthest from rank one."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.relaxations.sdp.blocks import Blocks, small_blocks
from dualproxy.relaxations.sdp.injections import can_limit
from dualproxy.relaxations.sdp.layout import ordered_pattern
from dualproxy.relaxations.sdp.pattern import graph_of
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation

# Each is a size and a number of partners. The first costs about twice what triangles do, and closes
# much more of the gap.
_FIRST_SHAPES = ((5, 2), (5, 1), (4, 1), (3, 1))
_LARGEST = 14
# A round lets blocks grow by this many buses: near the worst branches, and elsewhere. The first
# that the budget allows is taken.
_STEPS = ((3, 2), (3, 1), (3, 0), (2, 0), (1, 0))
# The worst branches hold this share of all slack, but there is at most one for so many buses.
_SHARE, _BUSES_A_BRANCH = 0.8, 40
# With less slack than this, per unit, a branch is as good as exact.
_EXACT = 1e-5


class Plan(NamedTuple):
    """What `small_blocks` takes."""

    sizes: Integers
    is_star: Flags
    partners: int

    def blocks(self, network: Network) -> Blocks:
        return small_blocks(network, self.sizes, np.flatnonzero(self.is_star), self.partners)


def first_plans(network: Network) -> list[Plan]:
    """The tightest first."""
    nowhere = np.zeros(network.buses, bool)
    return [Plan(np.full(network.buses, size), nowhere, count) for size, count in _FIRST_SHAPES]


def grown_plans(
    plan: Plan, solved: SdpRelaxation, products: Floats, limits_injections: bool
) -> Iterator[Plan]:
    """What may follow `plan`, whose solve gave this `W`; the tightest first."""
    network = solved.network
    is_worst = _at_worst_branches(network, _slacks(solved, products))
    if not is_worst.any():
        return
    ends = np.array([network.from_bus, network.to_bus])
    around = sparse.csr_array((np.ones(ends.size), (ends.ravel(), ends[::-1].ravel())))
    around.resize(network.buses, network.buses)
    is_near = is_worst | (around @ is_worst > 0)
    for near, elsewhere in _STEPS:
        sizes = np.minimum(plan.sizes + np.where(is_near, near, elsewhere), _LARGEST)
        # An injection row needs a block of its bus and all the neighbours.
        has_room = np.diff(around.indptr) < np.minimum(sizes + 2, _LARGEST)
        wants_row = is_worst & has_room & can_limit(network) & limits_injections
        yield Plan(sizes, plan.is_star | wants_row, plan.partners)


def with_rows_within(plain: SdpRelaxation, blocks: Blocks, loads: Loads) -> SdpRelaxation:
    """With these blocks, and a row at each bus that shares one with all of its neighbours."""
    network = plain.network
    grid = graph_of(network.buses, network.from_bus, network.to_bus, np.zeros(0, np.int64))
    within = {bus for block in map(set, blocks) for bus in block if grid[bus] <= block}
    limited = np.intersect1d(list(within), np.flatnonzero(can_limit(network))).astype(np.int64)
    # In the order that suits the plain grid, these rows would fill the proof's factor.
    order = ordered_pattern(network, limited).order
    return replace(plain.limiting(limited, loads, order), small_blocks=blocks)


def _slacks(solved: SdpRelaxation, products: Floats) -> Floats:
    """For each branch, about the power that it absorbs beyond what voltages could, per unit."""
    network, pattern = solved.network, solved.pattern
    entry, _ = pattern.find(network.from_bus, network.to_bus)
    real, imaginary = np.split(products[pattern.buses :], 2)
    across = real[entry] ** 2 + imaginary[entry] ** 2
    determinant = products[network.from_bus] * products[network.to_bus] - across
    slacks = determinant / np.hypot(network.r, network.x)
    slacks[network.open_branches] = 0
    return np.where(slacks > _EXACT, slacks, 0)


def _at_worst_branches(network: Network, slacks: Floats) -> Flags:
    worst = np.argsort(-slacks, kind="stable")[: max(4, network.buses // _BUSES_A_BRANCH)]
    before = np.cumsum(slacks[worst]) - slacks[worst]
    worst = worst[before < _SHARE * slacks.sum()]
    return np.isin(np.arange(network.buses), [network.from_bus[worst], network.to_bus[worst]])
