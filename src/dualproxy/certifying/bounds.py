"""Where `certify` takes its bounds from: a proxy, a solve of each instance, or a new bank."""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dualproxy.certifying.certificates import Bounded
from dualproxy.certifying.pieces import arrays_of
from dualproxy.certifying.samples import random_sample
from dualproxy.files.journal import Journal
from dualproxy.files.study import Batch, Study
from dualproxy.grid.instances import BRANCH_DATA, BUS_DATA, Instances
from dualproxy.grid.network import Network
from dualproxy.parallel import usable_cores
from dualproxy.proxies.bank.explorer import pool_size
from dualproxy.proxies.bank.fitting import BankFit, default_solves
from dualproxy.proxies.interface import Proxy
from dualproxy.proxies.loading import load_proxy
from dualproxy.relaxations.interface import Relaxation
from dualproxy.solvers.instances import InstanceSolver, SolverOptions
from dualproxy.solvers.kinds import relaxation_of

# A solve of its own is tighter than a bank, so a bank must save at least this factor.
_WORTH_A_BANK = 2
_log = logging.getLogger(__name__)


class BoundSource(NamedTuple):
    description: str
    relaxation: Relaxation
    solves: bool  # each instance
    threads: int  # that may use it at once
    bounds: Callable[[Instances, bool], Bounded]  # with or without proofs


def proxy_bounds(proxy: Proxy, instances: Instances, with_proofs: bool) -> Bounded:
    if not with_proofs:
        return _with_floor(proxy.relaxation, instances, Bounded(proxy.bound(instances), []))
    bounds, proofs = zip(*proxy.certificates(instances), strict=True)
    return _with_floor(proxy.relaxation, instances, Bounded(np.array(bounds), proofs))


def from_proxy(proxy: Proxy, origin: str = "the proxy") -> BoundSource:
    def bounds(instances: Instances, with_proofs: bool) -> Bounded:
        return proxy_bounds(proxy, instances, with_proofs)

    description = f"{origin} ({proxy.method}, {proxy.relaxation.name} relaxation)"
    return BoundSource(description, proxy.relaxation, False, usable_cores(), bounds)


def from_solves(network: Network, name: str) -> BoundSource:
    solver = InstanceSolver.named(network, name, "pair", SolverOptions())

    def bounds(instances: Instances, with_proofs: bool) -> Bounded:
        solves = [solver.solve(instances, row) for row in range(len(instances))]
        proofs = [solved.certificate() or {} for solved in solves if with_proofs]
        values = np.array([solved.bound for solved in solves])
        return _with_floor(solver.relaxation, instances, Bounded(values, proofs))

    description = f"a solve of each instance ({name} relaxation)"
    return BoundSource(description, solver.relaxation, True, usable_cores(), bounds)


def cheapest_source(study: Study, name: str, journal: Journal) -> BoundSource:
    """Solves of the relaxation `name`: one for each instance, or fewer for a bank."""
    network = study.case.network
    pool = random_sample(study, pool_size(network), seed=0)
    solves = default_solves(name, network.buses, pool)
    # A dual is of little use on a grid with other admittances.
    has_other_grids = bool(pool.changes.keys() & {*BRANCH_DATA, *BUS_DATA})
    if has_other_grids or len(study) <= _WORTH_A_BANK * solves:
        return from_solves(network, name)
    bank = _fitted(network, name, pool, solves, journal)
    return from_proxy(bank, f"a bank fitted on {bank.provenance['solves']} of these instances")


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
                shapes = relaxation.certificate(np.zeros(relaxation.point_length))
                for row in negative[rows]:
                    proofs[row] = {name: np.zeros_like(values) for name, values in shapes.items()}
    return Bounded(bounds, proofs)


def _never_earns(network: Network) -> bool:
    """By the signs alone, and so exactly: each generator's cost has a line that is at least 0."""
    slope = network.cost_slope
    is_safe = (network.cost_intercept >= 0) & (
        (slope == 0) | ((slope > 0) & (network.pmin >= 0)[:, None])
    )
    return bool(is_safe.any(axis=1).all())


def _fitted(network: Network, name: str, pool: Instances, solves: int, journal: Journal) -> Proxy:
    finished, checkpoint = (
        journal.path_for(step, arrays_of(Batch(pool, None))) for step in ("bank", "fitting")
    )
    if finished and finished.exists():
        return load_proxy(finished)
    _log.info(f"Fitting a bank of {solves} {name} solves, which is cheaper than solving all.")
    fit = BankFit(relaxation_of(network, name, "pair", pool.loads), pool, solves, checkpoint)
    fit.run(usable_cores())
    bank = fit.bank(blend=0)
    if finished:
        bank.save(finished)
    return bank
