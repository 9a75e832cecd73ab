"""The limits that have a price: their names, their order of importance, and how to lift them."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dualproxy.ac.prices import Prices
from dualproxy.grid import limits
from dualproxy.grid.arrays import Floats
from dualproxy.grid.limits import Limit, Range
from dualproxy.grid.network import Network

# One instance's multipliers of its limits, by the names and with the signs of `Prices`.
LimitPrices = Mapping[str, Floats]

# Of the typical price. An interior point leaves less than this on a limit that does not bind.
NEGLIGIBLE_PRICE = 1e-5
_SPAN_IF_FIXED = 0.1  # of a value, in place of its range
_VOLTAGE_LIFT = 0.2  # per unit


class _Quantity(NamedTuple):
    names: Range
    fields: tuple[str, str]  # the network's arrays of lower and of upper limits
    unit: str
    column: tuple[int, ...] = ()  # of those arrays, if they have two


_QUANTITIES = {
    "vm": _Quantity(limits.VOLTAGE, ("vmin", "vmax"), "pu"),
    "pg": _Quantity(limits.ACTIVE_POWER, ("pmin", "pmax"), "MW"),
    "qg": _Quantity(limits.REACTIVE_POWER, ("qmin", "qmax"), "MVAr"),
    "angle": _Quantity(limits.ANGLE_DIFFERENCE, ("angle_min", "angle_max"), "degree"),
    "dc_p": _Quantity(limits.DC_FLOW, ("dc_pmin", "dc_pmax"), "MW"),
    "dc_qf": _Quantity(limits.DC_REACTIVE_POWER[0], ("dc_qmin", "dc_qmax"), "MVAr", (0,)),
    "dc_qt": _Quantity(limits.DC_REACTIVE_POWER[1], ("dc_qmin", "dc_qmax"), "MVAr", (1,)),
}


class Binding(NamedTuple):
    """One limit of one element."""

    limit: Limit
    field: str  # the network's array that holds it
    place: tuple[int, ...]  # in that array; the first is the element's position
    side: int  # -1 for a lower limit, and 1 for an upper one
    price: float  # what widening it by one `unit` saves
    unit: str
    weight: float  # the price of its whole range, by which limits of different units compare

    def name(self, network: Network) -> str:
        return self.limit.at(network, self.place[:1])[0]


def limit_prices(network: Network, prices: Prices, row: int) -> LimitPrices:
    """Of one instance. Any generators beyond the network's own are left out."""
    named = {name: getattr(prices, name)[row] for name in ("thermal", *_QUANTITIES)}
    return named | {name: named[name][: network.generators] for name in ("pg", "qg")}


def binding_limits(network: Network, prices: LimitPrices, least: float) -> list[Binding]:
    """Those with a price per unit above `least`, the weightiest first."""
    found = list(_ratings(network, prices["thermal"], least))
    for name, quantity in _QUANTITIES.items():
        found += _of_quantity(network, quantity, prices[name], least)
    return sorted(found, key=lambda binding: -binding.weight)


def lifted(network: Network, bindings: Iterable[Binding]) -> Network:
    """With these limits out of the way. Some must stay finite, so all are only moved.

    A voltage limit moves by 0.2 per unit, one on an angle by half a turn, and one on power by the
    size of the network's whole load.
    """
    power = max(float(np.hypot(network.pd, network.qd).sum()) / network.base_mva, 1)
    arrays: dict[str, Any] = {}
    for binding in bindings:
        values = arrays.setdefault(binding.field, getattr(network, binding.field).copy())
        reach = {"pu": _VOLTAGE_LIFT, "degree": math.pi}.get(binding.unit, power)
        values[binding.place] += binding.side * reach
    if "vmin" in arrays:
        arrays["vmin"] = arrays["vmin"].clip(0)
    return replace(network, **arrays)


def _ratings(network: Network, of_ends: Floats, least: float) -> Iterator[Binding]:
    """One rating limits both ends, so it has both prices, and the name of the dearer end."""
    by_end = of_ends.reshape(2, -1)
    prices = by_end.sum(axis=0)
    for branch in np.flatnonzero((prices > least) & np.isfinite(network.rate)).tolist():
        limit = limits.rating_of(network, branch, int(by_end[:, branch].argmax()))
        price, weight = prices[branch] / network.base_mva, prices[branch] * network.rate[branch]
        yield Binding(limit, "rate", (branch,), 1, float(price), "MVA", float(weight))


def _of_quantity(
    network: Network, quantity: _Quantity, prices: Floats, least: float
) -> Iterator[Binding]:
    low, high = (getattr(network, name)[:, *quantity.column] for name in quantity.fields)
    value = np.where(prices > 0, high, low)
    span = np.where(np.isfinite(high - low), high - low, np.abs(value))
    span = np.where(high > low, span, _SPAN_IF_FIXED * np.abs(value))
    per_unit = {"pu": 1.0, "degree": 180 / math.pi}.get(quantity.unit, network.base_mva)
    # What is out of service, or a condenser's active power, is absent and not limited.
    exists = np.isfinite(value) & ((low != 0) | (high != 0))
    for element in np.flatnonzero((np.abs(prices) > least) & exists).tolist():
        is_upper, size = bool(prices[element] > 0), abs(float(prices[element]))
        yield Binding(
            limit=quantity.names[is_upper],
            field=quantity.fields[is_upper],
            place=(element, *quantity.column),
            side=1 if is_upper else -1,
            price=size / per_unit,
            unit=quantity.unit,
            weight=size * float(span[element]),
        )
