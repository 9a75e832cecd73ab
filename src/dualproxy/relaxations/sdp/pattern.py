"""The entries of `W` that the proof has: a chordal extension of the grid."""

import heapq
import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dualproxy.grid.arrays import Integers
from dualproxy.relaxations.sdp.entries import Entries

Graph = list[set[int]]


class Sums(NamedTuple):
    """Adds up terms by their place: `matrix @ terms` has one sum for each of `places`."""

    places: Integers
    matrix: sparse.csr_array

    @classmethod
    def by(cls, place: Integers) -> "Sums":
        places, sum_of = np.unique(place, return_inverse=True)
        ones = (np.ones(len(place)), (sum_of, np.arange(len(place))))
        return cls(places, sparse.csr_array(ones, shape=(len(places), len(place))))


class Level(NamedTuple):
    """Columns of a Cholesky factor that do not depend on each other, and what they update."""

    entries: slice
    by_column: Sums
    column_of: Integers  # for each of these entries, a position in `by_column.places`
    by_row: Sums
    later: Integers  # with `earlier`, each pair of entries of one column, counted from the first
    earlier: Integers
    by_pair: Sums


@dataclass(frozen=True, eq=False)
class Pattern(Entries):
    """The entries of a Cholesky factor that eliminates the buses in `order`."""

    order: Integers
    below: list[list[int]]  # for each bus, the rows of its column, in the order of elimination
    level_starts: Integers

    @cached_property
    def longest_row(self) -> int:
        return int(np.bincount(self.row).max(initial=0))

    @cached_property
    def levels(self) -> list[Level]:
        return [self._level(slice(*ends)) for ends in pairwise(self.level_starts.tolist())]

    def _level(self, entries: slice) -> Level:
        row, column = self.row[entries], self.column[entries]
        by_column = Sums.by(column)
        earlier, later = sparse.triu(by_column.matrix.T @ by_column.matrix, k=1).nonzero()
        return Level(
            entries=entries,
            by_column=by_column,
            column_of=np.searchsorted(by_column.places, column),
            by_row=Sums.by(row),
            later=later,
            earlier=earlier,
            by_pair=Sums.by(self.find(row[later], row[earlier])[0]),
        )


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
    _, starts = np.unique(np.array(height)[column], return_index=True)
    return Pattern(len(graph), row, column, order, below, np.append(starts, len(row)))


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
