"""Small grids with several local optima, and those optima from many starts."""

from dataclasses import replace

import numpy as np

from dualproxy.ac.check import check
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network
from networks import with_extensions


def ring(seed, extended=False):
    """Five buses with no angle limits, and more reactive power than they can easily absorb."""
    uniform = np.random.default_rng([seed, 3]).uniform
    buses, ones = np.arange(5), np.ones(5)
    network = Network(
        base_mva=100.0,
        bus_id=buses + 1,
        isolated_bus_id=[],
        pd=uniform(20, 90, 5),
        qd=uniform(-10, 20, 5),
        gs=0 * ones,
        bs=0 * ones,
        vmin=0.93 * ones,
        vmax=1.05 * ones,
        gen_bus=[0, 1, 2, 3],
        pmin=np.zeros(4),
        pmax=uniform(1.5, 4, 4),
        qmin=uniform(-0.3, 0, 4),
        qmax=uniform(1, 4, 4),
        cost_quadratic=uniform(0, 100, 4) * (seed % 2),
        cost_slope=uniform(500, 4000, (4, 1)),
        cost_intercept=np.zeros((4, 1)),
        from_bus=[0, 2, 2, 3, 4],
        to_bus=[1, 1, 3, 4, 0],
        r=uniform(0.01, 0.15, 5),
        x=uniform(0.2, 0.7, 5),
        charging=uniform(0.1, 0.5, 5),
        tap=uniform(0.98, 1.02, 5),
        shift=uniform(-0.05, 0.05, 5),
        rate=uniform(1.5, 4, 5),
        angle_min=-np.inf * ones,
        angle_max=np.inf * ones,
    )
    if not extended:
        return network
    return replace(with_extensions(network, seed), tied_gen=[1], tied_ratio=[uniform(-0.1, 0.1)])


def local_optima(network, starts=12):
    """The costs and complex voltages of Ipopt's distinct optima, the cheapest first."""
    uniform = np.random.default_rng(0).uniform
    instances = Instances.nominal(network)[[0] * starts]
    at_buses, at_generators = (starts, network.buses), (starts, network.generators)
    points = Dispatches(
        pg=uniform(network.pmin, network.pmax, at_generators) * network.base_mva,
        qg=np.zeros(at_generators),
        vm=uniform(network.vmin, network.vmax, at_buses),
        va=uniform(-40, 40, at_buses),
    )
    points = LocalSolver(network).optimise(instances, points)
    checks = check(network, instances, points)
    costs, points = checks.cost[checks.feasible], points[checks.feasible]
    _, distinct = np.unique(costs.round(1), return_index=True)
    return costs[distinct], (points.vm * np.exp(1j * np.radians(points.va)))[distinct]
