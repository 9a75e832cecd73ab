"""The generators' and DC lines' part of a bound: their least cost less revenue at given prices."""

import numpy as np

from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.costs import Costs, least_net_cost, within_limits
from dualproxy.grid.network import Network
from dualproxy.relaxations.sdp.rounding import roundings


def source_terms(network: Network, costs: Costs, prices: Floats) -> tuple[Floats, Floats]:
    """Terms of the bound, and a margin for each, with a row for each row of clamped prices."""
    active, reactive = np.hsplit(prices, 2)
    of_generators, margins = generator_terms(network, costs, active, reactive)
    terms, sizes = zip(
        _transfers(network, active),
        _reactive_power(reactive, network.dc_ends, network.dc_qmin, network.dc_qmax),
        strict=True,
    )
    return np.hstack([of_generators, *terms]), np.hstack([margins, _margins(sizes)])


def generator_terms(
    network: Network, costs: Costs, active: Floats, reactive: Floats
) -> tuple[Floats, Floats]:
    """The first of `source_terms`: for each generator's active, and then its reactive power."""
    terms, sizes = zip(
        _generation(network, costs, active[:, network.gen_bus], reactive[:, network.gen_bus]),
        _reactive_power(reactive, network.gen_bus, costs.qmin, costs.qmax),
        strict=True,
    )
    return np.hstack(terms), _margins(sizes)


def _margins(sizes: tuple[Floats, ...]) -> Floats:
    return roundings(64) * np.hstack(sizes)


def _generation(
    network: Network, costs: Costs, active: Floats, reactive: Floats
) -> tuple[Floats, Floats]:
    for_reactive = costs.q_per_p * reactive
    net_cost, output = least_net_cost(costs, active + for_reactive)
    reach = np.maximum(np.abs(costs.corner).max(axis=1), np.abs(output))
    steepest = costs.quadratic * reach + np.abs(network.cost_slope).max(axis=1) + np.abs(active)
    steepest += np.abs(for_reactive)
    return net_cost, steepest * reach + np.abs(network.cost_intercept).max(axis=1)


def _reactive_power(
    prices: Floats, bus: Integers, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    price = prices[:, bus.ravel()]
    least, most = within_limits(low.ravel(), high.ravel())
    revenue = price * np.where(price > 0, most, least)
    return -revenue, np.abs(revenue)


def _transfers(network: Network, prices: Floats) -> tuple[Floats, Floats]:
    paid, earned = prices[:, network.dc_from_bus], prices[:, network.dc_to_bus]
    net = paid - earned * (1 - network.dc_loss_share)
    least = np.minimum(net * network.dc_pmin, net * network.dc_pmax)
    reach = np.maximum(np.abs(network.dc_pmin), np.abs(network.dc_pmax))
    moved = reach * (1 + np.abs(network.dc_loss_share)) + np.abs(network.dc_loss_fixed)
    return least + earned * network.dc_loss_fixed, np.abs(paid) * reach + np.abs(earned) * moved
