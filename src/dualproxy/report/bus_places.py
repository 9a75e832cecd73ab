"""Places for the buses in a drawing, since a case has no coordinates.

Distances in the plane are made to match the numbers of branches between buses, by stress
majorisation. Only near buses and a few pivots count, so the work grows with the grid's size.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from dualproxy.grid.admittances import Complexes
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.network import Network

_PIVOTS, _NEAR_HOPS = 60, 3
_MOST_ITERATIONS, _MOST_TERMS = 300, 20_000_000  # of all iterations together


def bus_places(network: Network) -> Floats:
    """A row of x and y for each bus, with branches about 1 long, and the widest extent along x."""
    if network.buses == 1:
        return np.zeros((1, 2))
    graph = _joined_graph(network)
    pivots, hops = _pivots(graph)
    places = _first_places(hops)
    bus, other, distance, weight = _terms(graph, pivots, hops)
    total = np.bincount(bus, weight)
    for _ in range(min(_MOST_ITERATIONS, _MOST_TERMS // len(bus))):
        there = places[other]
        apart = places[bus] - there
        wanted = weight * (there + apart * (distance / (np.abs(apart) + 1e-9)))
        moved = (np.bincount(bus, wanted.real) + 1j * np.bincount(bus, wanted.imag)) / total
        places += 0.9 * (moved - places)  # all move at once, so a whole step would swing
    places -= places.mean()
    places *= np.exp(-0.5j * np.angle((places**2).sum()))
    return np.column_stack([places.real, places.imag])


def _joined_graph(network: Network) -> sparse.csr_array:
    """With open branches and DC lines. Any island is tied to the last bus of the largest."""
    start = np.concatenate([network.from_bus, network.dc_from_bus])
    end = np.concatenate([network.to_bus, network.dc_to_bus])

    def graph(start: Integers, end: Integers) -> sparse.csr_array:
        ends = np.array([start, end], np.int32)  # before 1.15, SciPy's paths take no other type
        one_way = sparse.csr_array((np.ones(len(start)), tuple(ends)), (network.buses,) * 2)
        return ((one_way + one_way.T) > 0).astype(float)

    _, islands = connected_components(graph(start, end))
    anchor = np.flatnonzero(islands == np.bincount(islands).argmax())[-1]
    firsts = np.delete(np.unique(islands, return_index=True)[1], islands[anchor])
    return graph(np.concatenate([start, firsts]), np.concatenate([end, 0 * firsts + anchor]))


def _pivots(graph: sparse.csr_array) -> tuple[Integers, Floats]:
    """Each is the bus furthest from those before it. With each one's distances to all buses."""
    pivots, hops, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(min(_PIVOTS, graph.shape[0])):
        pivots.append(int(nearest.argmax()))
        hops.append(shortest_path(graph, "D", unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, hops[-1])
    return np.array(pivots), np.array(hops)


def _first_places(hops: Floats) -> Complexes:
    """Classical scaling of the pivots' distances, as complex numbers."""
    squares = hops**2 - (hops**2).mean(axis=0)
    _, sizes, directions = np.linalg.svd(squares - squares.mean(axis=1)[:, None], False)
    x, y = np.sqrt(sizes[:2, None]) * directions[:2]
    # Buses with the same neighbours would otherwise never part.
    noise = np.random.default_rng(0).normal(0, 0.1, (2, len(x)))
    return (x + 1j * y) * hops.max() / np.ptp(x) + noise[0] + 1j * noise[1]


def _terms(
    graph: sparse.csr_array, pivots: Integers, hops: Floats
) -> tuple[Integers, Integers, Floats, Floats]:
    """Pairs of a bus and another, with their distance and its weight."""
    buses = graph.shape[0]
    step = graph + sparse.eye_array(buses)
    reached = times_reached = (step > 0).astype(float)
    for _ in range(_NEAR_HOPS - 1):
        reached = (reached @ step > 0).astype(float)
        times_reached = times_reached + reached
    near = sparse.coo_array(times_reached)
    apart = near.row != near.col
    pivot, far = np.nonzero(hops > _NEAR_HOPS)
    stands_for = np.bincount(hops.argmin(axis=0), minlength=len(pivots))[pivot]
    distance = np.concatenate([_NEAR_HOPS + 1 - near.data[apart], hops[pivot, far]])
    weight = np.concatenate([np.ones(apart.sum()), stands_for / 2 + 0.5]) / distance**2
    bus, other = np.append(near.row[apart], far), np.append(near.col[apart], pivots[pivot])
    return bus, other, distance, weight
