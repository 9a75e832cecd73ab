"""The main cause of each infeasible instance, cheaply enough for any batch: nothing is solved."""

from collections.abc import Mapping

import numpy as np

from dualproxy.ac.check import Texts
from dualproxy.explaining.islands import plain_causes
from dualproxy.explaining.rays import limits_of_ray
from dualproxy.grid.arrays import Floats
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network
from dualproxy.proxies.interface import Proxy
from dualproxy.relaxations.interface import Relaxation

NO_SINGLE_CAUSE = "no single cause"


def main_causes(
    network: Network, instances: Instances, bounds: Floats, blamed: Mapping[int, str]
) -> Texts:
    """Empty where the bound is finite. A plain cause comes before the limit that a ray `blamed`."""
    causes = np.full(len(instances), "", object)
    if len(rows := np.flatnonzero(np.isposinf(bounds))):
        for row, plain in zip(rows.tolist(), plain_causes(network, instances[rows]), strict=True):
            causes[row] = plain[0].text if plain else blamed.get(row, NO_SINGLE_CAUSE)
    return causes


def main_limit(network: Network, relaxation: Relaxation, ray: Floats) -> str:
    """By the rows of `network`. A proxy's relaxation has the same elements, but its own rows."""
    found = limits_of_ray(relaxation.network, relaxation, ray)
    return found[0].name(network) if found else NO_SINGLE_CAUSE


def blamed_by_proxy(
    network: Network, proxy: Proxy, instances: Instances, bounds: Floats
) -> dict[int, str]:
    """`main_limit` for each row whose bound, from this proxy, is +inf."""
    blamed: dict[int, str] = {}
    if not len(infeasible := np.flatnonzero(np.isposinf(bounds))):
        return blamed
    for grid, rows in instances[infeasible].by_network(proxy.relaxation.network):
        proofs = proxy.changed_proofs(grid, instances[infeasible[rows]])
        by_ray: dict[bytes, str] = {}  # a few rays prove most instances
        for place in np.flatnonzero(np.isposinf(proofs.bound)).tolist():
            ray = proofs.dual(place)
            if (key := ray.tobytes()) not in by_ray:
                by_ray[key] = main_limit(network, proofs.relaxation, ray)
            blamed[int(infeasible[rows[place]])] = by_ray[key]
    return blamed
