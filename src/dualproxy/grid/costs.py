"""The generators' costs, and what any dual needs to know of them and of their limits."""

from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np

from dualproxy.errors import InputError
from dualproxy.grid.arrays import Floats
from dualproxy.grid.network import Network


@dataclass(frozen=True, eq=False)
class Costs:
    """The generators as a dual sees them: each makes `pg` and `qg + q_per_p * pg`.

    With a fixed power factor, the limits of `qg` are 0, and those of `pg` hold the reactive ones.
    """

    pmin: Floats
    pmax: Floats
    qmin: Floats
    qmax: Floats
    q_per_p: Floats
    # Of the first cost line, which is the only one of a quadratic cost.
    quadratic: Floats
    slope: Floats
    intercept: Floats
    # Unless the cost is quadratic, one of these outputs minimises cost - price * output.
    corner: Floats
    corner_cost: Floats
    # Marginal costs at pmin and pmax. A price beyond them makes that limit's dual positive.
    marginal_min: Floats
    marginal_max: Floats
    # Rows lambda_p and lambda_q. Beyond these a source without a limit sends the bound to -inf.
    price_floor: Floats
    price_ceiling: Floats


def generation_cost(network: Network, output: Floats, **changed: Floats) -> Floats:
    """Each generator's cost in $/h; the last axis of `output` runs over generators.

    Each of `changed` stands in for the network's array of that name, and may have a leading axis.
    """
    names = "cost_quadratic", "cost_slope", "cost_intercept"
    quadratic, slope, intercept = (changed.get(name, getattr(network, name)) for name in names)
    return quadratic * output**2 + (slope * output[..., None] + intercept).max(axis=-1)


def free_of_cost(network: Network) -> Network:
    """The feasibility problem: a positive bound on it proves a load infeasible."""
    nothing = np.zeros((network.generators, 1))
    return replace(
        network, cost_quadratic=nothing[:, 0], cost_slope=nothing, cost_intercept=nothing
    )


def finite_or_zero(limit: Floats) -> Floats:
    return np.where(np.isfinite(limit), limit, 0.0)


def within_limits(low: Floats, high: Floats) -> Floats:
    """The two limits, stacked, with a finite value between them in place of an infinite one.

    A price that is clamped by `Costs` never prefers that value.
    """
    return finite_or_zero(np.stack([low, high])).clip(low, high)


def costs_of(network: Network) -> Costs:
    pmin, pmax = _active_limits(network)
    qmin, qmax, q_per_p = network.qmin.copy(), network.qmax.copy(), np.zeros(network.generators)
    qmin[network.tied_gen] = qmax[network.tied_gen] = 0
    q_per_p[network.tied_gen] = network.tied_ratio
    candidates = [finite_or_zero(pmin), *_kinks(network), finite_or_zero(pmax)]
    corner = np.sort(np.clip(candidates, pmin, pmax), axis=0)

    curved = network.cost_quadratic > 0
    twice_quadratic = 2 * network.cost_quadratic
    marginal_min = network.cost_slope[:, 0] + twice_quadratic * np.where(curved, pmin, 0)
    marginal_max = network.cost_slope[:, -1] + twice_quadratic * np.where(curved, pmax, 0)

    floor = np.full((2, network.buses), -np.inf)
    ceiling = np.full((2, network.buses), np.inf)
    bus = network.gen_bus
    np.maximum.at(floor[0], bus, np.where(np.isinf(pmin), marginal_min, -np.inf))
    np.minimum.at(ceiling[0], bus, np.where(np.isinf(pmax), marginal_max, np.inf))
    for buses, low, high in (
        (bus, qmin, qmax),
        (network.dc_ends, network.dc_qmin, network.dc_qmax),
    ):
        floor[1, buses[np.isinf(low)]] = 0
        ceiling[1, buses[np.isinf(high)]] = 0
    for unbounded in network.bus_id[floor[0] > ceiling[0]]:
        raise InputError(
            f"bus {unbounded}: one generator can make without limit what another is paid more "
            "to absorb without limit, so the cost has no minimum"
        )
    return Costs(
        pmin=pmin,
        pmax=pmax,
        qmin=qmin,
        qmax=qmax,
        q_per_p=q_per_p,
        quadratic=network.cost_quadratic,
        slope=network.cost_slope[:, 0],
        intercept=network.cost_intercept[:, 0],
        corner=np.ascontiguousarray(corner.T),
        corner_cost=np.ascontiguousarray(generation_cost(network, corner).T),
        marginal_min=marginal_min,
        marginal_max=marginal_max,
        price_floor=floor,
        price_ceiling=ceiling,
    )


def _active_limits(network: Network) -> tuple[Floats, Floats]:
    """At a fixed power factor the reactive limits narrow them, and are rounded outwards."""
    pmin, pmax = network.pmin.copy(), network.pmax.copy()
    tied, ratio = (
        values[network.tied_ratio != 0] for values in (network.tied_gen, network.tied_ratio)
    )
    with np.errstate(over="ignore"):
        reached = np.sort(np.stack([network.qmin[tied], network.qmax[tied]]) / ratio, axis=0)
        outwards = np.nextafter(reached, [[-np.inf], [np.inf]])
    pmin[tied], pmax[tied] = outwards.clip(pmin[tied], pmax[tied])
    return pmin, pmax


def _kinks(network: Network) -> list[Floats]:
    """For each cost line but the last, the output at which a later line rises above all so far.

    Neighbours' crossings would miss a kink where a line between two others is never the highest.
    """
    slope, intercept = network.cost_slope, network.cost_intercept
    above_all_from, kinks = np.full(slope.shape, -np.inf), []
    for line in range(slope.shape[1] - 1):
        rise, lead = slope - slope[:, [line]], intercept[:, [line]] - intercept
        crossing = np.divide(lead, rise, out=np.full(slope.shape, np.inf), where=rise > 0)
        above_all_from = np.maximum(above_all_from, crossing)
        kinks.append(finite_or_zero(above_all_from[:, line + 1 :].min(axis=1)))
    return kinks


def least_net_cost(costs: Any, price: Any, xp: ModuleType = np) -> tuple[Any, Any]:
    """Each generator's least `cost(pg) - price * pg`, and the best `pg` if its cost is quadratic.

    `costs` has the arrays of `Costs`. They and `price` are of the library `xp`: NumPy or PyTorch.
    """
    curved = costs.quadratic > 0
    vertex = (price - costs.slope) / xp.where(curved, 2 * costs.quadratic, 1)
    output = xp.where(curved, vertex.clip(costs.pmin, costs.pmax), 0)
    on_curve = (costs.quadratic * output + costs.slope - price) * output + costs.intercept
    at_corners = xp.amin(costs.corner_cost - price[..., None] * costs.corner, -1)
    return xp.where(curved, on_curve, at_corners), output


def generators_value(network: Network, prices: Floats) -> Floats:
    """For each row of the buses' active and reactive prices, the least total of the generators'
    cost less revenue, in $/h. It only guides choices, and has no margin for rounding."""
    costs = costs_of(network)
    active, reactive = prices[:, network.gen_bus], prices[:, network.buses + network.gen_bus]
    net_cost, _ = least_net_cost(costs, active + costs.q_per_p * reactive)
    low, high = within_limits(costs.qmin, costs.qmax)
    return (net_cost - np.maximum(reactive * low, reactive * high)).sum(axis=1)


def typical_price(network: Network) -> float:
    """The median marginal cost at mid-range, in $/h per unit: the natural size of a dual."""
    middle = (finite_or_zero(network.pmin) + finite_or_zero(network.pmax)) / 2
    marginal = np.abs(network.cost_slope.mean(axis=1) + 2 * network.cost_quadratic * middle)
    return float(np.median(marginal[marginal > 0])) if marginal.any() else 1.0
