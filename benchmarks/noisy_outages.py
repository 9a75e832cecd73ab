"""Instances like OPFData's: 20% of noise on each load, and a random branch out."""

import itertools
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dualproxy.ac.check import check
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.grid.outages import meshed_branches, with_single_outages


class Optimum(NamedTuple):
    dispatch: Dispatches
    cost: float  # NaN if Ipopt found no feasible point
    cpu_seconds: float


def noisy_loads(network: Network, count: int, random: np.random.Generator) -> Loads:
    active, reactive = random.uniform(0.8, 1.2, (2, count, network.buses))
    return Loads(np.arange(count), network.pd * active, network.qd * reactive)


def draws(network: Network, seed: int) -> Iterator[Instances]:
    """One instance at a time, without end. No outage splits the grid."""
    for number in itertools.count():
        random = np.random.default_rng([seed, 1, number])
        branch = random.choice(meshed_branches(network), 1)
        yield with_single_outages(network, noisy_loads(network, 1, random), branch)


class WarmIpopt:
    """Its model is built, and each solve starts from the optimum at nominal load."""

    def __init__(self, network: Network, time_limit: float) -> None:
        self._start = LocalSolver(network).optimise(Instances.of(Loads.nominal(network)))
        self._solver = LocalSolver(network, time_limit)
        self.solve(Instances.of(Loads.nominal(network)))

    def solve(self, instance: Instances) -> Optimum:
        began = time.process_time()
        found = self._solver.optimise(instance, starts=self._start)
        seconds = time.process_time() - began
        return Optimum(found, float(check(self._solver.network, instance, found).cost[0]), seconds)
