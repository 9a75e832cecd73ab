"""The entries of `W` that the proof has: a chordal extension of the grid."""

import heapq
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dualproxy.grid.arrays import Integers
from dualproxy.relaxations.sdp.entries import Entries

Graph = list[set[int]]


@dataclass(frozen=True, eq=False)
class Pattern(Entries):
    """The entries of a Cholesky factor that eliminates the buses in `order`."""

    order: Integers
    below: list[list[int]]  # for each bus, the rows of its column, in the order of elimination

    @cached_property
    def longest_row(self) -> int:
        return int(np.bincount(self.row).max(initial=0))


def graph_of(buses: int, from_bus: Integers, to_bus: Integers, stars: Integers) -> Graph:
    """Each bus's neighbours, once those of every bus in `stars` are joined to each other."""
    graph: Graph = [set() for _ in range(buses)]
    for start, end in zip(from_bus.tolist(), to_bus.tolist(), strict=True):
        _join(graph, {start, end})
    for neighbours in [set(graph[bus]) for bus in stars]:
        _join(graph, neighbours)
    return graph


def chordal_pattern(graph: Graph, order: Integers) -> Pattern:
    position = np.argsort(order).tolist()
    later = [
        {other for other in neighbours if position[other] > position[bus]}
        for bus, neighbours in enumerate(graph)
    ]
    below: list[list[int]] = [[] for _ in graph]
    height = [0] * len(graph)
    for bus in order.tolist():
        below[bus] = sorted(later[bus], key=position.__getitem__)
        if below[bus]:
            parent, *others = below[bus]
            later[parent].update(others)
            height[parent] = max(height[parent], height[bus] + 1)

    columns = np.argsort(height, kind="stable")
    column = np.repeat(columns, [len(below[bus]) for bus in columns])
    row = np.array([other for bus in columns for other in below[bus]], dtype=np.int64)
    return Pattern(len(graph), row, column, order, below)


def minimum_fill_order(graph: Graph) -> Integers:
    """Eliminate next the bus that adds the fewest entries, which keeps the cliques small."""
    graph = [set(neighbours) for neighbours in graph]
    # For each bus, the links among its neighbours. Counting them anew would take minutes.
    linked = [sum(len(around & graph[other]) for other in around) // 2 for around in graph]

    def rank(bus: int) -> tuple[int, int, int]:
        return math.comb(len(graph[bus]), 2) - linked[bus], len(graph[bus]), bus

    waiting = {bus: rank(bus) for bus in range(len(graph))}
    queue, order = sorted(waiting.values()), []
    while waiting:
        best = heapq.heappop(queue)
        if waiting.get(bus := best[-1]) != best:
            continue
        order.append(bus)
        del waiting[bus]
        around, changed = graph[bus], set(graph[bus])
        for first in around:
            for second in around - graph[first] - {first}:
                common = graph[first] & graph[second]
                for other in common:
                    linked[other] += 1
                for end, far in ((first, second), (second, first)):
                    linked[end] += len(common)
                    graph[end].add(far)
                changed |= common
        for neighbour in around:
            graph[neighbour].remove(bus)
            linked[neighbour] -= len(around) - 1
        for other in changed - {bus}:
            waiting[other] = rank(other)
            heapq.heappush(queue, waiting[other])
    return np.array(order, dtype=np.int64)


def _join(graph: Graph, buses: set[int]) -> None:
    for bus in buses:
        graph[bus] |= buses - {bus}
