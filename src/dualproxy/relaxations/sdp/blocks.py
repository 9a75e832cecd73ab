"""The sets of buses whose blocks of `W` a solver holds semidefinite.

Any blocks give a valid dual, since a sum of semidefinite blocks is semidefinite. So the proof knows
nothing of them. They decide only how tight a solve is, and how long it takes.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.network import Network
from dualproxy.relaxations.sdp.pattern import Pattern

# For each bus, the impedance between it and each of its neighbours.
_Links = list[dict[int, float]]


@dataclass(frozen=True, eq=False)
class Blocks:
    groups: tuple[Integers, ...]  # for each size, the smallest first, a row of buses for each block

    @classmethod
    def of(cls, blocks: Iterable[Collection[int]]) -> "Blocks":
        by_size = defaultdict(list)
        for block in blocks:
            by_size[len(block)].append(sorted(block))
        return cls(tuple(np.array(by_size[size], np.int64) for size in sorted(by_size)))

    def __iter__(self) -> Iterator[list[int]]:
        return (block for group in self.groups for block in group.tolist())

    @property
    def sizes(self) -> Integers:
        return np.array([group.shape[1] for group in self.groups for _ in range(len(group))], int)

    def subsets(self, size: int) -> Integers:
        """A row for each choice of this many buses from each block."""
        chosen = [
            group[:, list(combinations(range(group.shape[1]), size))].reshape(-1, size)
            for group in self.groups
            if group.shape[1] >= size
        ]
        return np.vstack([np.zeros((0, size), np.int64), *chosen])


def whole_cliques(pattern: Pattern) -> Blocks:
    """The maximal cliques. If their blocks are semidefinite, `W` can be completed to be so."""
    cliques = {bus: {bus, *below} for bus, below in enumerate(pattern.below) if below}
    for bus in pattern.order.tolist():
        for parent in pattern.below[bus][:1]:
            if parent in cliques and cliques[parent] <= cliques[bus]:
                cliques[parent] = cliques.pop(bus)
    return Blocks.of(cliques.values())


def small_blocks(
    network: Network, sizes: Integers, stars: Iterable[int] = (), partners: int = 1
) -> Blocks:
    """Blocks that fill every cycle of the grid with triangles, and keep it sparse.

    Buses are eliminated one by one. Each forms a block with its nearest neighbours, and a
    smaller one with each further neighbour and some nearer ones.

    Args:
        network: the grid.
        sizes: for each bus, the most buses in its block; at least 3.
        stars: the buses that also form a block with all of their neighbours in the grid.
        partners: how many nearer neighbours join a further one; at most each size less 2.
    """
    links: _Links = [{} for _ in range(network.buses)]
    ends = network.from_bus.tolist(), network.to_bus.tolist()
    for start, end, length in zip(*ends, branch_lengths(network).tolist(), strict=True):
        _link(links, start, end, length)
    blocks = []

    def add(bus: int, others: list[int], away: dict[int, float]) -> None:
        blocks.append(frozenset([bus, *others]))
        for first, second in combinations(others, 2):
            _link(links, first, second, away[first] + away[second])

    for bus, away in [(int(bus), dict(links[bus])) for bus in stars]:
        add(bus, list(away), away)
    for bus, away in _eliminated(links):
        nearest, inside = sorted(away, key=away.__getitem__), sizes[bus] - 1
        add(bus, nearest[:inside], away)
        for place, far in enumerate(nearest[inside:], start=inside):
            # A pair that is linked already adds no variable, so it counts as half as far.
            apart = {
                near: min(links[far].get(near, math.inf) / 2, away[far] + away[near])
                for near in nearest[:place]
            }
            add(bus, [far, *sorted(apart, key=apart.__getitem__)[:partners]], away)
    return Blocks.of(_maximal(blocks))


def branch_lengths(network: Network) -> Floats:
    """Each branch's impedance, per unit, and more for a transformer that turns the voltage."""
    turn = np.abs(network.tap * np.exp(1j * network.shift) - 1)
    return np.hypot(network.r, network.x) + turn / 10


def _link(links: _Links, first: int, second: int, length: float) -> None:
    if length < links[first].get(second, math.inf):
        links[first][second] = links[second][first] = length


def _eliminated(links: _Links) -> Iterator[tuple[int, dict[int, float]]]:
    """Takes out the bus with the fewest links, again and again. The caller links its neighbours."""
    queue = sorted((len(away), bus) for bus, away in enumerate(links))
    while queue:
        count, bus = heapq.heappop(queue)
        if count and count == len(away := links[bus]):
            links[bus] = {}
            for neighbour in away:
                del links[neighbour][bus]
            yield bus, away
            for neighbour in away:
                heapq.heappush(queue, (len(links[neighbour]), neighbour))


def _maximal(blocks: list[frozenset[int]]) -> Iterator[frozenset[int]]:
    """Those of two buses or more that lie within no other."""
    holding: dict[int, list[frozenset[int]]] = defaultdict(list)
    for block in sorted(blocks, key=len, reverse=True):
        if len(block) > 1 and not any(block <= other for other in holding[min(block)]):
            yield block
            for bus in block:
                holding[bus].append(block)
