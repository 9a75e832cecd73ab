"""Ipopt's optima at a few typical loads, from which quick dispatches start."""

import threading
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dualproxy.ac.grids import Grids
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.ac.prices import Prices
from dualproxy.ac.vectors import to_point
from dualproxy.dispatching.controls import Controls, layout_of
from dualproxy.grid.arrays import Floats
from dualproxy.grid.costs import typical_price
from dualproxy.grid.instances import OUTAGES, Instances
from dualproxy.grid.network import Network

# Below this, in units of a typical price, a multiplier is only what Ipopt's barrier leaves.
_LEAST_PRICE = 1e-6
# The starts that are not stored are at the nominal loads times these.
_LEVELS = np.linspace(0.2, 1.6, 36)
_MOST_TRIES = 3
# A start is not worth Ipopt's long struggle with a load that it can hardly serve.
_LEAST_SECONDS, _SECONDS_A_BUS = 2.0, 4e-3
_CLUSTERING_ROUNDS = 3


class Start(NamedTuple):
    """Per unit, in radians, and in units of a typical price."""

    load: Floats  # active, and then reactive
    point: Floats  # Ipopt's variables
    reactive_prices: Floats  # of the buses; 0 where the reactive power is at no limit
    prices: Floats  # of the quantities' limits


class Starts:
    """Threads may share it. Which starts an instance gets depends on nothing but its loads.

    Args:
        network: the intact grid.
        stored: if there are none, starts are solved when they are first needed, at multiples of
            the nominal loads.
    """

    def __init__(self, network: Network, stored: Sequence[Start]) -> None:
        self.network = network
        self._known: dict[int, Start | None] = dict(enumerate(stored))
        nominal = np.concatenate([network.pd, network.qd]) / network.base_mva
        self._loads = (
            np.array([start.load for start in stored]) if stored else np.outer(_LEVELS, nominal)
        )
        self._half_squares = (self._loads**2).sum(axis=1) / 2
        self._solver, self._turn = solver_for_starts(network), threading.Lock()

    def nearest(self, load: Floats) -> Iterator[tuple[int, Start]]:
        """The few nearest to these active and then reactive loads per unit, with their numbers."""
        for number in np.argsort(self._half_squares - self._loads @ load)[:_MOST_TRIES].tolist():
            if number not in self._known:
                self._solve(number)
            if start := self._known[number]:
                yield number, start

    def _solve(self, number: int) -> None:
        with self._turn:
            if number not in self._known:
                pd, qd = np.split(self._loads[number] * self.network.base_mva, 2)
                self._known[number] = start_at(self._solver, Instances.single(pd, qd))


def solver_for_starts(network: Network) -> LocalSolver:
    return LocalSolver(network, max(_LEAST_SECONDS, _SECONDS_A_BUS * network.buses))


def start_at(solver: LocalSolver, instance: Instances) -> Start | None:
    """None if Ipopt finds no optimum."""
    network, (optimum, found) = solver.network, solver.optimise_with_prices(instance)
    if optimum.is_missing[0]:
        return None
    unit, grids = typical_price(network), Grids.of(network, instance)
    prices = Prices(
        *(np.where(np.abs(row) > _LEAST_PRICE * unit, row / unit, 0) for (row,) in found)
    )
    controls = Controls(grids, prices.reactive == 0)
    of_limits = layout_of(network).quantities.vector(
        reactive=prices.reactive * controls.holds,
        vm=prices.vm * ~controls.holds,
        rated=prices.thermal,
        across=prices.angle,
    )
    of_limits[controls.balances] = prices.active[controls.balances]
    load = np.concatenate([grids.pd[0], grids.qd[0]])
    return Start(load, to_point(network, optimum), prices.reactive, of_limits)


def typical_instances(pool: Instances, count: int) -> Instances:
    """The means of up to so many clusters of like loads, with no element out."""
    loads = np.hstack([pool.pd, pool.qd])
    groups = np.array_split(np.argsort(pool.pd.sum(axis=1)), min(count, len(pool)))
    for _ in range(_CLUSTERING_ROUNDS):
        means = np.array([loads[group].mean(axis=0) for group in groups])
        nearest = ((means**2).sum(axis=1) / 2 - loads @ means.T).argmin(axis=1)
        groups = [np.flatnonzero(nearest == cluster) for cluster in np.unique(nearest)]

    def mean_of(values: Floats) -> Floats:
        # A mean of equal values can differ from them, and then cross a limit that equals them.
        parts = (values[group] for group in groups)
        return np.array(
            [part.mean(axis=0).clip(part.min(axis=0), part.max(axis=0)) for part in parts]
        )

    changes = {
        name: mean_of(values) for name, values in pool.changes.items() if name not in OUTAGES
    }
    return Instances(np.arange(len(groups)), mean_of(pool.pd), mean_of(pool.qd), changes)
