"""Limits on a bus's current that follow its generation, for one load. docs/sdp.md derives them."""

from typing import NamedTuple

import numpy as np

from dualproxy.grid.arrays import Floats
from dualproxy.grid.costs import Costs
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.matrices import selection
from dualproxy.relaxations.sdp.injections import InjectionLimits
from dualproxy.relaxations.sdp.rounding import TINY, roundings
from dualproxy.relaxations.sdp.sources import generator_terms


class Secants(NamedTuple):
    """Within its generators' limits, a bus's squared power is at most `intercept + slope @ g`.

    The axes run over loads, over active and reactive power where they apply, and over rows.
    """

    slope: Floats
    intercept: Floats
    size: Floats  # at least a third of any term of these

    @classmethod
    def of(cls, limits: InjectionLimits, loads: Loads) -> "Secants":
        bus, ends = limits.injections.bus, (limits.least, limits.most)
        load = np.stack([loads.pd[:, bus], loads.qd[:, bus]], axis=1, dtype=np.float64)
        load /= limits.network.base_mva
        slope = sum(ends) - 2 * load
        # This holds for any slope, so that the slope's own rounding needs no margin.
        intercept = np.maximum(*((end - load) ** 2 - slope * end for end in ends))
        size = (limits.reach + np.abs(load)) ** 2
        return cls(slope, intercept.sum(axis=1), size.sum(axis=1))


def secant_gains(
    limits: InjectionLimits, costs: Costs, prices: Floats, multipliers: Floats, loads: Loads
) -> Floats:
    """At most what each bus's part of a bound gains if its secant takes the place of its cap.

    `prices`, the injection rows' `multipliers` and `loads` have a row for each dual. The result's
    axes run over the lowest and the highest `w`, over duals and over buses.
    """
    network, bus, secants = limits.network, limits.injections.bus, Secants.of(limits, loads)
    prices = prices.reshape(len(prices), 2, network.buses)
    owner = selection(np.tile(network.gen_bus, 2), network.buses)
    before, margin_before = generator_terms(network, costs, *prices.swapaxes(0, 1))
    of_prices = (np.abs(prices[..., bus]) * limits.reach).sum(axis=1)

    gains = np.zeros((2, len(prices), network.buses))
    for gain, vm in zip(gains, (network.vmin, network.vmax), strict=True):
        over_w = multipliers / np.maximum(vm[bus] ** 2, TINY)
        paid = prices.copy()
        paid[..., bus] += over_w[:, None] * secants.slope
        after, margin = generator_terms(network, costs, *paid.swapaxes(0, 1))
        of_sum = roundings(2 * network.generators + 8) * (np.abs(after) + np.abs(before))
        of_generators = (after - before - (margin + margin_before + of_sum)) @ owner
        of_secant = roundings(64) * (of_prices + over_w * (secants.size + limits.cap))
        total = of_generators[:, bus] + over_w * (limits.cap - secants.intercept) - of_secant
        gain[:, bus] = np.where(multipliers > 0, total, 0)
    return gains
