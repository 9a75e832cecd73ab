"""Where `certify` takes its bounds from: a proxy, or a solve of each instance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dualproxy.bounding.certificates import Bounded
from dualproxy.explaining.causes import blamed_by_proxy, main_limit
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network
from dualproxy.proxies.interface import Proxy
from dualproxy.relaxations.interface import Relaxation
from dualproxy.solvers.instances import InstanceSolver, SolverOptions


class BoundSource(NamedTuple):
    description: str
    relaxation: Relaxation
    identity: object  # as JSON: what tells it from others, for a journal
    solves: bool  # each instance
    bounds: Callable[[Instances, bool], Bounded]  # with or without proofs
    most_threads: Callable[[int], int] = int  # of so many cores, those that memory allows
    proxy: Proxy | None = None


def proxy_bounds(proxy: Proxy, instances: Instances, with_proofs: bool) -> Bounded:
    if not with_proofs:
        return _with_floor(proxy.relaxation, instances, Bounded(proxy.bound(instances), []))
    bounds, proofs = zip(*proxy.certificates(instances), strict=True)
    return _with_floor(proxy.relaxation, instances, Bounded(np.array(bounds), proofs))


def from_proxy(network: Network, proxy: Proxy, origin: str = "the proxy") -> BoundSource:
    """`network` is the case's, by whose rows causes are named."""

    def bounds(instances: Instances, with_proofs: bool) -> Bounded:
        bounded = proxy_bounds(proxy, instances, with_proofs)
        return bounded._replace(blamed=blamed_by_proxy(network, proxy, instances, bounded.bound))

    description = f"{origin} ({proxy.method}, {proxy.relaxation.name} relaxation)"
    identity = [
        description,
        *map(proxy.provenance.get, ("solves", "seconds", "blend", "seconds_for_starts")),
    ]
    return BoundSource(description, proxy.relaxation, identity, False, bounds, proxy=proxy)


def from_solves(network: Network, name: str, options: SolverOptions | None = None) -> BoundSource:
    solver = InstanceSolver.named(network, name, "pair", options or SolverOptions())

    def bounds(instances: Instances, with_proofs: bool) -> Bounded:
        solves = [solver.solve(instances, row) for row in range(len(instances))]
        proofs = [solved.certificate() or {} for solved in solves if with_proofs]
        values = np.array([solved.bound for solved in solves])
        blamed = {
            row: main_limit(network, solved.relaxation, solved.outcome.dual)
            for row, solved in enumerate(solves)
            if solved.bound == np.inf and solved.outcome.dual is not None
        }
        return _with_floor(solver.relaxation, instances, Bounded(values, proofs, blamed))

    description = f"a solve of each instance ({name} relaxation)"
    return BoundSource(
        description, solver.relaxation, description, True, bounds, solver.most_threads
    )


def _with_floor(relaxation: Relaxation, instances: Instances, bounded: Bounded) -> Bounded:
    """Where no generator can earn money, a dual of zeros proves a bound of exactly 0.

    A margin for rounding would leave it just below, and so a cost of 0 with an infinite gap.
    """
    if not len(negative := np.flatnonzero(bounded.bound < 0)):
        return bounded
    bounds, proofs = bounded.bound.copy(), list(bounded.proofs)
    for network, rows in instances[negative].by_network(relaxation.network):
        if _never_earns(network):
            bounds[negative[rows]] = 0
            if proofs:
                shapes = relaxation.certificate(np.zeros(relaxation.dual_length))
                for row in negative[rows]:
                    proofs[row] = {name: np.zeros_like(values) for name, values in shapes.items()}
    return bounded._replace(bound=bounds, proofs=proofs)


def _never_earns(network: Network) -> bool:
    """By the signs alone, and so exactly: each generator's cost has a line that is at least 0."""
    slope = network.cost_slope
    is_safe = (network.cost_intercept >= 0) & (
        (slope == 0) | ((slope > 0) & (network.pmin >= 0)[:, None])
    )
    return bool(is_safe.any(axis=1).all())
