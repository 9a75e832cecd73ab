"""The generators and DC lines as a solver takes them: variables with limits and a cost."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.costs import Costs, typical_price
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.relaxations.matrices import selection, times, variable_blocks


class Supply(NamedTuple):
    """A vector `x` that costs `x' diag(quadratic) x / 2 + linear' x + constant`, in $/h.

    It has each generator's `pg`, and the `qg` that it chooses freely. Then come each DC line's
    flow, its reactive power at both ends, and each piecewise-linear cost, in typical prices.
    """

    lower: Floats
    upper: Floats
    quadratic: Floats
    linear: Floats
    constant: float
    price: float  # a typical one
    at_buses: sparse.csr_array  # gives the active and then the reactive power that each bus gets
    # Each piecewise-linear cost is above its lines: `above_lines @ x >= intercepts`.
    above_lines: sparse.csr_array
    intercepts: Floats

    def with_costs(self, powers: Floats) -> Floats:
        """The whole vector from all but its piecewise-linear costs."""
        x = np.pad(powers, (0, len(self.linear) - len(powers)))
        line, owner = self.above_lines[:, len(powers) :].nonzero()
        costs = np.full(len(x) - len(powers), -np.inf)
        np.maximum.at(costs, owner, (self.intercepts - self.above_lines @ x)[line])
        return np.append(powers, costs)


def supply_of(network: Network, costs: Costs) -> Supply:
    is_piecewise = network.cost_slope[:, 0] != network.cost_slope[:, -1]
    piecewise, price = np.flatnonzero(is_piecewise), typical_price(network)
    unlimited = np.full(len(piecewise), np.inf)
    lower = [costs.pmin, costs.qmin, network.dc_pmin, network.dc_qmin.ravel(), -unlimited]
    upper = [costs.pmax, costs.qmax, network.dc_pmax, network.dc_qmax.ravel(), unlimited]
    pg, qg, dc_p, dc_q, cost = variable_blocks([len(limits) for limits in lower])

    def at(bus: Integers) -> sparse.csr_array:
        return selection(bus, network.buses).T

    active = at(network.gen_bus) @ pg - at(network.dc_from_bus) @ dc_p
    active += at(network.dc_to_bus) @ times(1 - network.dc_loss_share, dc_p)
    reactive = at(network.gen_bus) @ (qg + times(costs.q_per_p, pg))
    reactive += at(network.dc_ends.ravel()) @ dc_q

    slopes, intercepts = network.cost_slope[piecewise], network.cost_intercept[piecewise]
    owner, line = np.nonzero(np.diff(slopes, prepend=-np.inf) > 0)
    return Supply(
        lower=np.concatenate(lower),
        upper=np.concatenate(upper),
        quadratic=pg.T @ (2 * costs.quadratic),
        linear=pg.T @ np.where(is_piecewise, 0, costs.slope) + price * cost.sum(axis=0),
        constant=float(costs.intercept[~is_piecewise].sum()),
        price=price,
        at_buses=sparse.vstack([active, reactive], "csr"),
        above_lines=cost[owner] - times(slopes[owner, line] / price, pg[piecewise[owner]]),
        intercepts=intercepts[owner, line] / price,
    )


def demand_of(network: Network, load: Loads) -> Floats:
    """What the rows of `Supply.at_buses` must cover besides the grid's flows, for a single load."""
    demand = np.concatenate([load.pd[0], load.qd[0]], dtype=np.float64) / network.base_mva
    np.add.at(demand, network.dc_to_bus, network.dc_loss_fixed)
    return demand
