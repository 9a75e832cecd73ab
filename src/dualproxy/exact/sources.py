"""What generators and DC lines add to the Lagrangian: their least cost less revenue."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

from dualproxy.exact.irrationals import on_grid
from dualproxy.exact.vectors import ZERO, Rejected
from dualproxy.grid.network import Network

BusPrices = Sequence[Fraction]
Endpoint = Fraction | float  # a float may be infinite


class Cost(NamedTuple):
    """`quadratic * p**2` plus the highest of some lines (slope, intercept)."""

    quadratic: Fraction
    lines: list[tuple[Fraction, Fraction]]


FREE = Cost(ZERO, [(ZERO, ZERO)])


def generator_cost(network: Network, g: int) -> Cost:
    lines = set(zip(network.cost_slope[g], network.cost_intercept[g], strict=True))
    return Cost(Fraction(network.cost_quadratic[g]), [(Fraction(a), Fraction(b)) for a, b in lines])


def least_net_cost(cost: Cost, price: Fraction, low: Endpoint, high: Endpoint) -> Fraction:
    """The minimum of `cost(p) - price * p` for p between `low` and `high`, rounded down."""
    quadratic, lines = cost
    low, high = _exact_if_finite(low), _exact_if_finite(high)
    slopes = [slope - price for slope, _ in lines]
    falls_for_ever = math.isinf(high) and max(slopes) < 0
    rises_for_ever = math.isinf(low) and min(slopes) > 0
    if not quadratic and (falls_for_ever or rises_for_ever):
        raise Rejected("a price would let a source without a limit earn without limit")
    if len(lines) == 1:
        output = -slopes[0] / (2 * quadratic) if quadratic else _cheapest_end(slopes[0], low, high)
        output = Fraction(min(max(output, low), high))
        return on_grid((quadratic * output + slopes[0]) * output + lines[0][1])
    outputs = [ZERO, *(Fraction(limit) for limit in (low, high) if math.isfinite(limit))]
    outputs += [(d - b) / (a - c) for (a, b), (c, d) in combinations(lines, 2) if a != c]
    outputs += [-slope / (2 * quadratic) for slope in slopes if quadratic]
    return on_grid(
        min(
            quadratic * p**2 + max(slope * p + intercept for slope, intercept in lines) - price * p
            for p in outputs
            if low <= p <= high
        )
    )


def _cheapest_end(slope: Fraction, low: Endpoint, high: Endpoint) -> Endpoint:
    return low if slope > 0 else high if slope < 0 else ZERO


def _exact_if_finite(limit: Endpoint) -> Endpoint:
    return Fraction(limit) if math.isfinite(limit) else float(limit)


def fixed_ratio(network: Network, g: int) -> Fraction | None:
    """`qg / pg`, if the generator has a fixed power factor."""
    return next(map(Fraction, network.tied_ratio[network.tied_gen == g]), None)


def active_limits(network: Network, g: int) -> tuple[Endpoint, Endpoint]:
    """At a fixed power factor, the reactive limits narrow them."""
    pmin, pmax = _exact_if_finite(network.pmin[g]), _exact_if_finite(network.pmax[g])
    if not (ratio := fixed_ratio(network, g)):
        return pmin, pmax
    low, high = sorted(_exact_if_finite(q) / ratio for q in (network.qmin[g], network.qmax[g]))
    return min(max(low, pmin), pmax), min(max(high, pmin), pmax)


def generator_value(
    network: Network, g: int, active: Fraction, reactive: Fraction, with_costs: bool
) -> Fraction:
    """One generator's least cost less revenue, at these prices of its `pg` and `qg`."""
    cost, limits = generator_cost(network, g) if with_costs else FREE, active_limits(network, g)
    if (ratio := fixed_ratio(network, g)) is not None:
        return least_net_cost(cost, active + ratio * reactive, *limits)
    of_reactive = least_net_cost(FREE, reactive, network.qmin[g], network.qmax[g])
    return least_net_cost(cost, active, *limits) + of_reactive


def dc_lines_value(network: Network, active: BusPrices, reactive: BusPrices) -> Fraction:
    """At the buses' active and reactive prices."""
    value = ZERO
    for line, (start, end) in enumerate(network.dc_ends):
        earned = active[end] * (1 - Fraction(network.dc_loss_share[line])) - active[start]
        value += least_net_cost(FREE, earned, network.dc_pmin[line], network.dc_pmax[line])
        value += active[end] * Fraction(network.dc_loss_fixed[line])
        limits = zip((start, end), network.dc_qmin[line], network.dc_qmax[line], strict=True)
        value += sum(least_net_cost(FREE, reactive[bus], low, high) for bus, low, high in limits)
    return value
