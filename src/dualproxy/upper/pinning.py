"""Which variables stay at one value. All others are free, and share the work of the proof."""

import numpy as np

from dualproxy.exact.upper.system import Equations
from dualproxy.grid.arrays import Floats


def limits_of(system: Equations) -> Floats:
    """A row of the variables' lower limits, and one of their upper limits."""
    return np.array([(limits.low, limits.high) for limits in system.variables.ranges]).T


def pinned_values(system: Equations, dispatch: Floats, margin: float) -> Floats:
    """NaN for a free variable. One is pinned if it cannot keep `margin` from both of its limits.

    Then they are too close together, or an equation without a voltage in it forces it to one, as
    at a bus that is cut off with a generator and no load.
    """
    network = system.network
    low, high = limits_of(system)
    values = np.where(high - low < 4 * margin, dispatch.clip(low, high), np.nan)

    is_closed = ~np.isin(np.arange(network.branches), network.open_branches)
    is_joined = np.isin(
        np.arange(network.buses), [network.from_bus[is_closed], network.to_bus[is_closed]]
    )
    has_voltage = np.concatenate([is_joined | (network.gs != 0), is_joined | (network.bs != 0)])
    for row, (_, terms, constant) in enumerate(system.linear):
        if row < len(has_voltage) and has_voltage[row]:
            continue
        places, factors = list(terms), np.array(list(terms.values()), dtype=float)
        for towards in (factors > 0, factors < 0):
            extreme = np.where(towards, high[places], low[places])
            extreme = np.where(np.isnan(values[places]), extreme, values[places])
            if float(constant) + factors @ extreme == 0:
                values[places] = extreme
    return values
