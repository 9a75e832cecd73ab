"""The least load that must be shed, as an optimal power flow of its own.

Each bus with a positive active load may lose any share of it, and then loses the same share of
its reactive load. Every network here has the instance's loads as its own.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.costs import free_of_cost
from dualproxy.grid.instances import Instances, changed_network
from dualproxy.grid.network import Network

# Far more than the few roundings of a load and of its power factor, relative to their sizes.
_ROUNDING = 2.0**-46
_UNDERFLOW = 1e-290
_STEEPEST_RATIO = 1e9


class Sheddable(NamedTuple):
    """The loads that may be shed, per unit and as rounded."""

    bus: Integers
    active: Floats
    reactive: Floats
    ratio: Floats

    @classmethod
    def of(cls, network: Network) -> "Sheddable":
        bus = np.flatnonzero(network.pd > 0)
        pd, qd = network.pd[bus], network.qd[bus]
        with np.errstate(over="ignore"):
            ratio = (qd / pd).clip(-_STEEPEST_RATIO, _STEEPEST_RATIO)
        return cls(bus, pd / network.base_mva, qd / network.base_mva, ratio)


def network_of(network: Network, instance: Instances) -> Network:
    """A single instance, as a network with its own loads."""
    changed = changed_network(network, instance.changes_at(0))
    return replace(changed, pd=instance.pd[0], qd=instance.qd[0])


def shedding_network(network: Network) -> Network:
    """Its cost is the MW shed: generators are free, and one more at each load stands for that."""
    loads = Sheddable.of(network)
    most = loads.active * (1 + _ROUNDING) + _UNDERFLOW
    # The tie alone limits the reactive power. A limit that bound with it would stall the solvers.
    reach = 1.01 * np.abs(loads.ratio) * most + 1e-4
    larger = _with_generators(free_of_cost(network), loads.bus, most, reach, network.base_mva)
    return replace(
        larger,
        tied_gen=np.concatenate([network.tied_gen, network.generators + np.arange(len(most))]),
        tied_ratio=np.concatenate([network.tied_ratio, loads.ratio]),
    )


def enclosing_network(network: Network) -> Network:
    """`shedding_network`, widened so that each way to shed is exactly one of its points.

    A load's ratio is rounded, so a free source beside it makes up the reactive power that is off.
    """
    loads = Sheddable.of(network)
    off = np.abs(loads.reactive - loads.ratio * loads.active) + _ROUNDING * np.abs(loads.reactive)
    return _with_generators(shedding_network(network), loads.bus, 0 * off, off + _UNDERFLOW, 0)


def _with_generators(
    network: Network, bus: Integers, pmax: Floats, qmax: Floats, slope: float
) -> Network:
    zeros = np.zeros(len(bus))
    added = {
        "gen_bus": bus,
        "pmin": zeros,
        "pmax": pmax,
        "qmin": -qmax,
        "qmax": qmax,
        "cost_quadratic": zeros,
        "cost_slope": zeros[:, None] + slope,
        "cost_intercept": zeros[:, None],
    }
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(network, name), values]) for name, values in added.items()
    }
    return replace(network, **joined)
